"""The figures and tables, from saved rows."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import hrps_pyomo as hrps
from benchmarks.cases import shortened
from benchmarks.paper.runs import LAST_DAY, METHODS
from benchmarks.records import Record
from benchmarks.tables import markdown_table, number
from hrps_pyomo.models import build_full_model
from hrps_pyomo.report import plot_comparison, plot_sparsity

_EXACT = 1e-8  # smaller errors are drawn here


def draw_sparsity(scenario: hrps.Scenario, file: Path) -> None:
    figure = Figure(figsize=(7, 5), layout="constrained")
    for ax, formulation in zip(figure.subplots(1, 2), ("power", "energy"), strict=True):
        plot_sparsity(build_full_model(shortened(scenario, 1), formulation=formulation), ax=ax)
        ax.set_title(f"{formulation.capitalize()} formulation", fontsize="medium")
        ax.set_anchor("N")
    _save(figure, file)


def rows_in(which: int, rows: list[Record]) -> list[Record]:
    """The rows that a figure shows, in the order of `METHODS`."""
    labels = [method.label for method in METHODS if which in method.figures]
    within = [row for row in rows if row["days"] <= LAST_DAY[which]]
    return [row for label in labels for row in within if row["strategy"] == label]


def draw_comparison(rows: list[Record], file: Path) -> None:
    runs = _runs(rows)
    runs = runs.assign(excess=runs["excess"].clip(lower=_EXACT))
    failed = runs[runs["status"] == "failed"]
    # A solver that gives up has still spent its time, and may hold a feasible design.
    drawn = runs.replace({"status": {"failed": "converged"}})
    labels = {"excess": f"Relative excess cost (floor {_EXACT:g})", "seconds": "CPU seconds"}
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    for ax, (column, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        plot_comparison(drawn, column, ax=ax)
        if len(failed):
            ax.plot(failed["days"], failed[column], "ko", fillstyle="none", markersize=12, label="failed")
        ax.set_yscale("log")
        ax.minorticks_off()
        ax.set_ylabel(label)
        ax.get_legend().remove()
    ax.yaxis.set_major_formatter("{x:g}")  # the seconds
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    _save(figure, file)


def sizes_table(sizes: list[Record]) -> str:
    header = [key.replace("_", " ").capitalize() for key in sizes[0]]
    cells = ([value if isinstance(value, str) else f"{value:,}" for value in row.values()] for row in sizes)
    return markdown_table(header, cells)


def runs_table(rows: list[Record]) -> str:
    """Each cell is the time and, where there is one, the relative excess over the optimum."""
    runs = _runs(rows)
    cells = runs.assign(cell=runs.apply(_cell, axis=1)).pivot(index="days", columns="strategy", values="cell")
    cells = cells[runs["strategy"].unique()].fillna("")
    return markdown_table(["Days", *cells.columns], cells.itertuples())


def write_rows(rows: list[Record], file: Path) -> None:
    """One line for each run, short enough to keep in the repository."""
    table = _runs(rows)[["strategy", "days", "status", "iterations", "seconds", "excess"]]
    table.rename(columns={"seconds": "cpu_seconds"}).to_csv(file, index=False, float_format="%.2g")


def _cell(run: pd.Series) -> str:
    notes = [run["status"]] if run["status"] in ("limit", "failed") else []
    if not np.isnan(run["excess"]) and abs(run["excess"]) > 1e-7:
        notes.append(f"{run['excess']:+.0e}".replace("e-0", "e-"))
    return number(run["seconds"], " s") + (f" ({', '.join(notes)})" if notes else "")


def _runs(rows: list[Record]) -> pd.DataFrame:
    runs = pd.DataFrame(rows).astype({"total_cost": float})
    return runs.assign(excess=(runs["total_cost"] - runs["optimum"]) / runs["optimum"].abs())


def _save(figure: Figure, file: Path) -> None:
    figure.savefig(file, dpi=100)
    with Image.open(file) as picture:
        small = picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(file, optimize=True)
