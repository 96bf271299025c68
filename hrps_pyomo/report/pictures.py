"""The report's plots, as pictures that live inside the page."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from hrps_pyomo.report import style, wording
from hrps_pyomo.report.advice import Advice, Option, runner_up
from hrps_pyomo.report.chapters import spans, swings
from hrps_pyomo.report.parts import Parts
from hrps_pyomo.report.plots import ResultPlots
from hrps_pyomo.report.table_plots import plot_ranges
from hrps_pyomo.results.answer import Answer

_NARROW, _HALF, _LOW, _WHOLE = (3.7, 2.9), (4.7, 3.2), (9.6, 3.7), (9.6, 5.0)  # inches
_CLOSE_UP_MINUTES = 15
# Text stays text, so the browser supplies any script. The salt makes the same result give the same file.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "hrps", "savefig.dpi": 160, "font.size": 11}


class Picture(NamedTuple):
    title: str
    caption: str
    address: str
    wide: bool


def pictures(advice: Advice, parts: Parts) -> dict[str, list[Picture]]:
    """Every plot of the report, by chapter."""
    result, answer, found = advice.result, advice.subject.figures, parts.documents
    plot, has_baseline = ResultPlots(answer), answer.baseline_cost is not None
    beside = f", beside the same with {wording.baseline(answer)}." if has_baseline else "."
    balance = (
        "Each year's saving, less what the equipment costs in that year."
        if has_baseline
        else "What the site pays in each year, for equipment and for energy."
    )
    drawn = {
        "Money": [
            _draw(plot.costs, "Where the money goes", f"Each part of the total cost{beside}"),
            _draw(plot.cash_flow, "Cash flow", balance),
        ],
        "Bill": [_draw(plot.monthly_bill, "The bill by month", "What each month pays to run the site.")],
        "Operation": _operation(answer),
    }
    if any(each.year for each in answer.problem.equipment.purchases):
        caption = "What works in each year, beside what the trains need."
        drawn["Money"].append(_draw(plot.capacity, "Capacity against need", caption, _LOW))
    if advice.subject.replayed is not None and advice.subject.purchases:
        drawn["Decision"] = [_draw(partial(outcomes, advice, parts), "The choice", "", _NARROW)]
    if len(answer.futures) > 1:
        size = _LOW[0], 1.2 + 0.25 * min(len(answer.futures), 25)
        drawn["Futures"] = [_draw(plot.futures, "The spread", "The same design, in each future.", size)]
    if "sensitivities" in found:
        table = swings(advice, parts)
        size = _LOW[0], 1.2 + 0.4 * table["factor"].nunique()
        drawn["Sensitivities"] = [
            _draw(partial(tornado, advice, table), "What matters most", "The widest bar comes first.", size)
        ]
    if "ranges" in found:
        drawn["Ranges"] = [_draw(partial(plot_ranges, spans(result, found["ranges"])), "The ranges", "")]
    closing = "The least possible cost lies between the two lines."
    if result.history["lower_bound"].isna().all():
        closing = "The cost of the best design found, in each iteration."
    if result.iterations > 1:
        drawn["Proof"] = [_draw(ResultPlots(result).convergence, "The search", closing)]
    return drawn


def _operation(answer: Answer) -> list[Picture]:
    plot, shown = ResultPlots(answer), answer.shown
    flows = (
        "Above zero is what feeds the substation; below, what it stores, sells or spills. "
        "The difference is the trains' load."
    )
    ranked = "Every step, sorted by its power. Below zero the site exports."
    drawn = [
        _draw(plot.duration, "Power from the grid", ranked),
        _draw(plot.year_map, "The grid, day by day", "Each column is one day, from midnight at the bottom."),
        *(
            _draw(partial(plot.dispatch, start), title, flows, _WHOLE)
            for title, start in _weeks(shown).items()
        ),
    ]
    if answer.problem.horizon.dt < 1 / 60:
        close_up = partial(plot.dispatch, minutes=_CLOSE_UP_MINUTES)
        drawn.append(
            _draw(close_up, "The minutes around the highest load", "Single trains show here.", _WHOLE)
        )
    for column, values in shown.dispatch_columns().items():
        if column.endswith("stored_kwh") and values.any():
            store = column.removesuffix("stored_kwh").removesuffix("_")
            title = f"The store “{store}”, day by day" if store else "The storage, day by day"
            drawn.append(
                _draw(partial(plot.year_map, column), title, "Bright where it is full, dark where empty.")
            )
    return drawn


def _weeks(result: Answer) -> dict[str, Any]:
    """The first days of the weeks that show the design at its two extremes."""
    problem, flows = result.problem, result.flows
    if problem.horizon.days <= 7:
        return {"Every step of the horizon": None}
    daily = np.add.reduceat(flows.import_kw - flows.export_kw, problem.horizon.day_starts[:-1])
    weekly = np.convolve(daily, np.ones(7), mode="valid")
    most, least = int(weekly.argmax()), int(weekly.argmin())
    weeks = {"The week that draws the most from the grid": most}
    if abs(most - least) >= 7:
        weeks["The week that draws the least"] = least
    return {
        title: problem.horizon.time[problem.horizon.day_starts[day]].date() for title, day in weeks.items()
    }


def _draw(plot: Callable[..., Any], title: str, caption: str, size: tuple[float, float] = _HALF) -> Picture:
    """Without pyplot, so that no window opens and a notebook shows nothing."""
    svg = io.BytesIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=size, layout="constrained")
        plot(ax=figure.add_subplot())
        for fill in figure.findobj(PolyCollection):
            fill.set_rasterized(True)  # thousands of corners each
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    address = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return Picture(title, caption, address, size[0] > _HALF[0])


def outcomes(advice: Advice, parts: Parts, *, ax: Axes) -> Axes:
    """Plot the design's saving beside the bound and the runner-up. Without a baseline, plot their costs."""
    ax, subject = style.axes(ax), advice.subject
    figure = "total_cost" if subject.saving is None else "saving"
    bars = [
        ("Advised" if advice.builds else "Not advised", subject.replayed, style.BLUE),
        ("Runner-up", runner_up(parts) if advice.builds else None, style.GREY),
        (
            "Bound, with\nforesight",
            {"total_cost": advice.result.total_cost, "saving": Option(advice.result).saving},
            style.SKY,
        ),
    ]
    labels, values, colours = zip(
        *((label, row[figure], colour) for label, row, colour in bars if row and row[figure] is not None),
        strict=True,
    )
    ax.bar_label(
        ax.bar(labels, values, 0.6, color=colours),
        [style.brief(round(each)) for each in values],
        fontsize="small",
    )
    ax.margins(y=0.12)
    ax.axhline(0, color=style.INK, linewidth=0.6)
    style.measure(ax, "y", _quantity(advice))
    return ax


def tornado(advice: Advice, table: pd.DataFrame, *, ax: Axes) -> Axes:
    """Plot, for each factor, a bar to each side of the unchanged figure."""
    ax, centre = style.axes(ax), table.attrs["centre"]
    places, factors = pd.factorize(table["factor"])
    for side, shift, colour in (("low", -0.19, style.BLUE), ("high", 0.19, style.VERMILION)):
        own = (table["side"] == side).to_numpy()
        widths = np.nan_to_num(table["shown"][own] - centre)
        ax.barh(places[own] + shift, widths, 0.36, centre, color=colour, label=f"{side.capitalize()}er")
    changes = table.groupby("factor")["change"].agg(", ".join)
    labels = [style.literal(f"{style.shortened(factor, 32)} ({changes[factor]})") for factor in factors]
    ax.set_yticks(range(len(factors)), labels)
    ax.set_ylim(len(factors) - 0.5, -0.5)
    ax.use_sticky_edges = False
    ax.axvline(centre, color=style.INK, linewidth=1)
    if advice.subject.saving is not None and table["shown"].min() < 0:
        left, right = ax.get_xlim()
        ax.axvspan(left, min(right, 0), color=style.GREY, alpha=0.15, linewidth=0, zorder=0, label="A loss")
        ax.set_xlim(left, right)
    style.measure(ax, "x", _quantity(advice))
    style.legend(ax)
    return ax


def _quantity(advice: Advice) -> str:
    return (
        f"{'Total cost' if advice.subject.saving is None else 'Saving'} ({advice.result.scenario.currency})"
    )
