"""Plots of the solution methods: bounds, cuts, the constraint matrix, and one strategy against another."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import FuncFormatter, LogLocator

from hrps_pyomo.contracts import Gap
from hrps_pyomo.errors import InputError
from hrps_pyomo.report import style
from hrps_pyomo.report.labels import label_of
from hrps_pyomo.report.table_plots import as_curve, currency_of, numbers, require_columns
from hrps_pyomo.results.answer import Answer

_SPARSITY_CELLS = 300  # along the longer side
_BOUND_AXES = {"iterations": ("round", "Iteration"), "seconds": ("seconds", "Time (s)")}
_CLOSED_GAP = 1e-6  # relative. The axis of the bounds is linear below it, and logarithmic above


def convergence(result: Answer, *, ax: Axes | None = None) -> Axes:
    """Both bounds at each round, over a panel of the gap between them where the strategy proves one."""
    ax, history, currency = style.axes(ax, (6.4, 4.6)), result.history, result.scenario.currency
    rounds, has_gap = history["round"], history["gap"].notna().any()
    ax, *lower = style.panels(ax, (3, 2)) if has_gap else [ax]
    look: dict[str, Any] = {"markersize": 4, "markevery": 1 + len(history) // 60, "linewidth": 1.4}
    bounds = (
        ("upper_bound", "Best design so far", "o-", style.VERMILION),
        ("lower_bound", "Lower bound", "s-", style.BLUE),
    )
    for name, label, marks, colour in bounds:
        if history[name].notna().any():
            ax.plot(rounds, history[name], marks, color=colour, label=label, **look)
    if not ax.lines:
        style.remark(ax, "No round ended with a bound")
    # The first bounds can be so far off that they would flatten everything else.
    total = result.total_cost
    above = history["upper_bound"].fillna(total).max() - total
    span = max(1.5 * min(above, abs(total) or above), 0.2 * abs(total))
    if history["lower_bound"].min() < total - span < history["lower_bound"].max() or above > span:
        ax.set_ylim(total - span, total + 0.75 * span)
    elif np.ptp(ax.get_ylim()) < 1e-4 * abs(total):  # only rounding is left to show
        ax.set_ylim(total - 0.01 * abs(total), total + 0.01 * abs(total))
    style.measure(ax, "y", f"Total cost\n({currency})")
    ax.locator_params(axis="y", nbins=4)
    style.legend(ax)
    if has_gap:
        gap = Gap(
            result.settings.get("absolute_gap", Gap.absolute),
            result.settings.get("relative_gap", Gap.relative),
        )
        lower[0].plot(rounds, history["gap"], "o-", color=style.INK, label="Gap", **look)
        _finish_gap(lower[0], gap.allowed(total), history["gap"].max(), currency)
    style.count([ax, *lower][-1], "Round")
    ax.set_xlim(0.5, max(len(history), 1) + 0.5)
    return ax


def _finish_gap(ax: Axes, allowed: float, largest: float, currency: str) -> None:
    """A logarithmic scale that still has room for a gap of zero."""
    ax.axhline(allowed, color=style.GREEN, linestyle="--", linewidth=1, label="Optimal below")
    lowest = np.floor(np.log10(allowed or 1.0))
    stride = np.ceil((np.log10(2 * max(largest, allowed, 1.0)) - lowest) / 2)
    # Four ticks, evenly spaced, are all that a low panel has room for.
    ticks = [0.0, *10 ** (lowest + stride * np.arange(3))]
    ax.set_yscale("symlog", linthresh=ticks[1], linscale=0.9 * stride)
    ax.set_yticks(ticks)
    ax.set_ylim(0, ticks[-1])
    ax.minorticks_off()
    style.measure(ax, "y", f"Gap\n({currency})")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: style.brief(gap).replace(".0M", "M")))
    style.legend(ax)


def plot_cuts(
    curve: pd.DataFrame | pd.Series,
    cuts: Iterable[tuple[float, float, float]],
    *,
    currency: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot cuts closing in on the true cost along one size.

    Parameters
    ----------
    curve : pandas.DataFrame or pandas.Series
        The table of `hrps.cost_curve`, or costs indexed by the size.
    cuts : iterable of (size, cost, slope)
        For each iteration, the size that was tried, the cost there, and a subgradient of the cost.
    currency : str, optional
        For the labels. By default, the table's own.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> plot_cuts(curve, [(0, 9.1e6, -310.0), (20_000, 8.7e6, 120.0)])
    """
    true = as_curve(curve)
    try:
        tried, costs, slopes = np.array(list(cuts), dtype=float).T
    except (TypeError, ValueError):
        raise InputError("cuts must hold at least one cut, each as (size, cost, slope).") from None
    ax = style.axes(ax)
    sizes = np.linspace(min(true.index[0], tried.min()), max(true.index[-1], tried.max()), 600)
    lines = costs + slopes * (sizes[:, None] - tried)
    envelope = lines.max(axis=1)
    ax.plot(true.index, true, color=style.INK, linewidth=2, label="True cost")
    ax.plot(sizes, envelope, "--", color=style.VERMILION, linewidth=1.6, label="Highest cut")
    ax.plot(tried, costs, "o", color=style.BLUE, markersize=5, label="Tried, by round")
    ax.margins(x=0.03, y=0.12)
    ax.set_ylim(ax.get_ylim())
    ax.plot(sizes, lines, color=style.SKY, linewidth=0.8, zorder=1)
    numbered: list[float] = []
    for number, at in enumerate(zip(tried, costs, strict=True), start=1):
        if all(abs(at[0] - other) >= 0.02 * np.ptp(sizes) for other in numbered):  # late rounds crowd
            style.tag(ax, str(number), at, (0, 9), ha="center", color=style.BLUE)
            numbered.append(at[0])
    ax.locator_params(axis="x", nbins=6)
    style.measure(ax, "x", label_of(true.index.name or "Size"), grid=False)
    style.measure(ax, "y", label_of(true.name or "total_cost", currency_of(curve, currency)), grid=False)
    style.legend(ax)
    return ax


def plot_sparsity(model: Any, *, ax: Axes | None = None) -> Axes:
    """Plot which variables each constraint uses.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel, its `model_size`, or a matrix
        The model whose constraint matrix is drawn.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> plot_sparsity(model)
    """
    import pyomo.environ as pyo
    from scipy import sparse

    from hrps_pyomo.models import model_size

    counted = model_size(model) if isinstance(model, pyo.ConcreteModel) else model
    try:
        matrix = sparse.coo_array(getattr(counted, "pattern", counted))
        (rows, columns), (row, column) = matrix.shape, matrix.nonzero()
    except (TypeError, ValueError):
        raise InputError(f"Expected a Pyomo model or a matrix, not {type(model).__name__}.") from None
    # A cell is dark if any entry in it is, so that a year's diagonals do not fade away.
    per_cell = 1 + max(rows, columns) // _SPARSITY_CELLS
    used = np.zeros((1 + rows // per_cell, 1 + columns // per_cell), dtype=bool)
    used[row // per_cell, column // per_cell] = True
    ax = style.axes(ax, (4.4, 5.0))
    extent = (0, per_cell * used.shape[1], per_cell * used.shape[0], 0)
    ax.imshow(used, cmap=ListedColormap(["white", style.BLUE]), vmin=0, vmax=1, extent=extent)
    ax.spines[:].set(visible=True, color=style.GREY)
    ax.locator_params(nbins=4, integer=True)
    style.measure(ax, "x", f"{columns:,} variables, {len(row):,} nonzeros", grid=False)
    style.measure(ax, "y", f"{rows:,} constraints", grid=False)
    return ax


def plot_comparison(
    table: pd.DataFrame | Mapping[str, Answer] | Sequence[Answer],
    y: str = "seconds",
    *,
    x: str | None = None,
    currency: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Compare several runs: their bounds as they close, or one figure of each.

    Parameters
    ----------
    table : pandas.DataFrame, or a list or dict of Result
        The table of `hrps.compare`, or results of one scenario, whose bounds are drawn. A dict names them.
    y : str
        A column of the table: a bar for each strategy, or a line each if there are several horizons.
        "bounds" draws the bounds of the runs on the longest horizon.
    x : {"iterations", "seconds"}, optional
        What the bounds are drawn against. By default both, side by side.
    currency : str, optional
        For the labels. By default, the table's own.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With two panels, the left one.

    Examples
    --------
    >>> plot_comparison({cuts: hrps.solve(week, hrps.Benders(cuts=cuts)) for cuts in ("multi", "single")})
    """
    if not isinstance(table, pd.DataFrame) or y == "bounds":
        return _bounds(_histories(table), x, ax)
    require_columns(table, "strategy", "days", "status", y, source="hrps.compare")
    runs = table.assign(
        value=numbers(table, y).where(table["status"].isin(["optimal", "converged", "limit"]))
    )
    label = label_of(y, currency_of(table, currency))
    if runs["days"].nunique() > 1:
        return _against_days(style.axes(ax, (7.2, 4.4)), runs, label)
    ax = style.axes(ax, (7.2, 1.0 + 0.4 * len(runs)))
    colours = {"optimal": style.BLUE, "converged": style.SKY}
    ax.barh(
        range(len(runs)),
        runs["value"].fillna(0),
        0.7,
        color=[colours.get(status, style.GREY) for status in runs["status"]],
    )
    for row, (value, status) in enumerate(zip(runs["value"], runs["status"], strict=True)):
        text = status if np.isnan(value) else f"{style.brief(value)} ({status})"
        style.tag(ax, text, (value if value > 0 else 0.0, row))
    ax.set_yticks(range(len(runs)), map(style.literal, runs["strategy"]))
    ax.set_ylim(len(runs) - 0.5, -0.5)
    ax.margins(x=0.4)
    style.measure(ax, "x", label)
    return ax


def _against_days(ax: Axes, runs: pd.DataFrame, label: str) -> Axes:
    for (name, own), look in zip(runs.groupby("strategy", sort=False), style.line_looks(), strict=False):
        own = own.sort_values("days")
        ax.plot(own["days"], own["value"], label=style.literal(name), **look)
    if len(stopped := runs[runs["status"] == "limit"]):
        cross = {"markersize": 11, "color": style.INK, "label": "stopped at a limit"}
        ax.plot(stopped["days"], stopped["value"], "x", **cross)  # type: ignore[arg-type]
    ax.set_xscale("log")
    ax.set_xticks(sorted(runs["days"].dropna().unique()))
    style.measure(ax, "x", "Horizon (days)", grid=False)
    style.measure(ax, "y", label)
    if 0 < 10 * runs["value"].min() < runs["value"].max():
        ax.set_yscale("log")
        is_narrow = runs["value"].max() < 1000 * runs["value"].min()
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: style.brief(value)))
    ax.minorticks_off()
    style.legend(ax)
    return ax


def _histories(runs: Any) -> dict[str, pd.DataFrame]:
    """Each run's bounds by iteration, under its name."""
    if isinstance(runs, pd.DataFrame):
        require_columns(runs, "strategy", "days", source="hrps.compare")
        shown = set(
            runs.loc[runs["days"] == runs["days"].max(), ["strategy", "days"]].itertuples(index=False)
        )
        kept = [each for each in runs.attrs.get("histories", ()) if (each["strategy"], each["days"]) in shown]
        if not kept:
            raise InputError(
                "The table holds no bounds. Give it as hrps.compare returned it, or give results."
            )
        return {each["strategy"]: pd.DataFrame(each["history"], dtype=float) for each in kept}
    results = list(runs.values()) if isinstance(runs, Mapping) else runs
    if not (isinstance(results, Sequence) and results and all(isinstance(each, Answer) for each in results)):
        raise InputError("Expected the table that hrps.compare returns, or a list or dict of results.")
    names = [str(name) for name in runs] if isinstance(runs, Mapping) else [each.strategy for each in results]
    if len(set(names)) < len(names):
        names = [f"{number}. {name}" for number, name in enumerate(names, start=1)]
    return {name: each.history for name, each in zip(names, results, strict=True)}


def _bounds(histories: dict[str, pd.DataFrame], x: str | None, ax: Axes | None) -> Axes:
    """Draw each bound's distance from the best cost, so that early and late iterations can both be read."""
    if x is not None and x not in _BOUND_AXES:
        raise InputError(f'x must be "iterations" or "seconds", not {x!r}.')
    ax = style.axes(ax, (6.4 if x else 9.6, 4.6))
    panels = {x or "iterations": ax}
    if x is None and (cell := ax.get_subplotspec()) is not None:
        halves = cell.subgridspec(1, 2)
        ax.set_subplotspec(halves[0])
        panels["seconds"] = style.axes(ax.figure.add_subplot(halves[1], sharey=ax))
        panels["seconds"].tick_params(labelleft=False)
    best = pd.concat(histories.values())["upper_bound"].min()
    for against, panel in panels.items():
        column, label = _BOUND_AXES[against]
        for (name, history), look in zip(histories.items(), style.line_looks(), strict=False):
            look |= {"markersize": 4, "markevery": 1 + len(history) // 25, "linewidth": 1.3}
            upper, lower = (
                (history[f"{side}_bound"] - best) / (abs(best) or 1) for side in ("upper", "lower")
            )
            named = style.literal(name) if panel is ax else None
            del look["linestyle"]
            panel.plot(history[column], upper, label=named, **look)
            panel.plot(history[column], lower, linestyle="--", markerfacecolor="white", **look)
        panel.axhline(0, color=style.INK, linewidth=0.6)
        panel.set_yscale("symlog", linthresh=_CLOSED_GAP)
        panel.grid(True, axis="y", color=style.GREY, alpha=0.25, linewidth=0.6)
        ends = [history[column].max() for history in histories.values() if len(history) > 1]
        style.count(panel, label) if against == "iterations" else style.measure(panel, "x", label, grid=False)
        if ends and max(ends) > 20 * min(ends) > 0:
            panel.set_xscale("log")
            panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: style.brief(value)))
        panel.minorticks_off()
    ticks = [1e-6, 1e-4, 1e-2, 1.0]
    ax.set_yticks([*(-tick for tick in ticks), 0, *ticks])
    ax.set_ylim(-3, 3)
    ax.yaxis.set_major_formatter(
        FuncFormatter(lambda share, _: f"{100 * share:+g}%".replace("-", "−") if share else "0")
    )
    ax.set_ylabel("Distance from the best cost\n(solid: upper bound; dashed: lower bound)", fontsize="small")
    style.legend(ax)
    return ax
