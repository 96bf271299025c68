"""Plots of the tables that `sweep`, `ranges` and `cost_curve` return."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hrps_pyomo.errors import InputError
from hrps_pyomo.report import style
from hrps_pyomo.report.labels import label_of


def require_columns(table: Any, *names: object, source: str) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Expected the table that {source} returns, not {type(table).__name__}.")
    for name in names:
        if name not in list(table.columns):
            raise InputError(
                f"The table has no column {name!r}. It has {', '.join(map(str, table.columns))}."
            )
    if table.empty:
        raise InputError(f"The table has no rows. Give one that {source} returns.")


def numbers(table: pd.DataFrame, name: str) -> pd.Series:
    """A column as floats; NaN where a run gave none."""
    try:
        return table[name].astype("Float64").astype(float)
    except (TypeError, ValueError):
        raise InputError(f"The column {name!r} does not hold numbers. Choose one that does.") from None


def currency_of(table: pd.DataFrame | pd.Series, given: str | None) -> str:
    return given or table.attrs.get("currency", "currency")


def as_curve(curve: Any) -> pd.Series:
    """Costs by rising size, from `hrps.cost_curve` or from a Series."""
    if isinstance(curve, pd.Series):
        return curve.astype(float).sort_index()
    require_columns(curve, "total_cost", source="hrps.cost_curve")
    if curve.attrs.get("size") not in list(curve.columns):
        raise InputError(
            "The table does not say which size was held, as that of hrps.cost_curve does. "
            'Give the costs by size, as in table.set_index("storage_energy_kwh")["total_cost"].'
        )
    return numbers(curve.set_index(curve.attrs["size"]), "total_cost").sort_index()


_ROOM_FOR_NUMBERS = 8  # cells along a side of a map
_WIDEST_RANGE = 400.0  # % of the optimum: a longer bar would flatten the others


def plot_sweep(
    table: pd.DataFrame,
    y: str = "total_cost",
    *,
    x: str | None = None,
    currency: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a column of a sweep against one varied key, with a line for each combination of the others.

    Parameters
    ----------
    table : pandas.DataFrame
        From `hrps.sweep`. A point without an answer leaves a break in its line.
    y : str
        The column to plot.
    x : str, optional
        The varied key along the horizontal axis. By default, the first.
    currency : str, optional
        For the labels. By default, the table's own.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> plot_sweep(hrps.sweep(scenario, {"storage.cost_per_kwh": [100, 200, 300]}), "npv")
    """
    keys, currency = _varied_keys(table, y, x), currency_of(table, currency)
    x = x or keys[0]
    others = [key for key in keys if key != x]
    runs = pd.DataFrame({"x": _comparable(table[x]), "y": numbers(table, y)})
    ax, is_numeric = style.axes(ax), pd.api.types.is_numeric_dtype(runs["x"])
    if not is_numeric:
        runs["x"], names = pd.factorize(runs["x"])
    lines = [", ".join(f"{key} = {_shown(row[key])}" for key in others) for row in table.to_dict("records")]
    for (name, own), look in zip(runs.groupby(np.array(lines), sort=False), style.line_looks(), strict=False):
        own = own.sort_values("x")
        ax.plot(own["x"], own["y"], label=style.literal(name), **look)
    style.measure(ax, "x", label_of(x, currency), grid=False)
    if not is_numeric:
        ax.set_xticks(range(len(names)), map(style.literal, names))
    style.measure(ax, "y", label_of(y, currency))
    _note_if_outdated(ax, table)
    style.legend(ax)
    return ax


def plot_sweep_map(
    table: pd.DataFrame,
    value: str = "total_cost",
    *,
    x: str | None = None,
    currency: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a column of a sweep as a colour over its two varied keys.

    Parameters
    ----------
    table : pandas.DataFrame
        From `hrps.sweep`. A point without an answer stays blank.
    value : str
        The column to plot.
    x : str, optional
        The varied key along the horizontal axis. By default, the first.
    currency : str, optional
        For the labels. By default, the table's own.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> plot_sweep_map(table, "storage_energy_kwh")
    """
    keys, currency = _varied_keys(table, value, x), currency_of(table, currency)
    x = x or keys[0]
    others = [key for key in keys if key != x]
    others = [key for key in others if _comparable(table[key]).nunique() > 1] or others[:1]
    if len(others) != 1:
        raise InputError(
            f"A map needs two varied keys, but the table varies {', '.join([x, *others])}. "
            "Select the rows of one value of each further key, or use plot_sweep."
        )
    places = [_comparable(table[key]) for key in (others[0], x)]
    (row, down), (column, across) = (pd.factorize(each, sort=each.dtype == float) for each in places)
    cells = np.full((len(down), len(across)), np.nan)
    cells[row, column] = numbers(table, value)

    ax = style.axes(ax)
    picture = ax.imshow(cells, cmap=style.SEQUENTIAL, origin="lower", aspect="auto", interpolation="nearest")
    if max(cells.shape) <= _ROOM_FOR_NUMBERS:
        for (j, i), cell in np.ndenumerate(cells):
            if not np.isnan(cell):
                colour = "white" if np.less(picture.norm(cell), 0.55) else style.INK
                style.tag(ax, style.brief(cell), (i, j), (0, 0), ha="center", color=colour)
    for axis, key, ticks in ((ax.xaxis, x, across), (ax.yaxis, others[0], down)):
        kept = range(0, len(ticks), 1 + (len(ticks) - 1) // _ROOM_FOR_NUMBERS)
        axis.set_ticks(kept, [style.literal(_shown(ticks[place])) for place in kept])
        axis.set_label_text(style.literal(label_of(key, currency)), fontsize="small")
    style.colour_bar(ax, picture, label_of(value, currency))
    _note_if_outdated(ax, table)
    return ax


def plot_ranges(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot how far each size can move at little extra cost, as a share of its optimum.

    Parameters
    ----------
    table : pandas.DataFrame
        From `hrps.ranges`. A size whose optimum is zero is drawn from 0 to 100%.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> plot_ranges(hrps.ranges(result, slack=0.01))
    """
    columns = ("smallest", "optimal", "largest")
    require_columns(table, *columns, source="hrps.ranges")
    low, best, high = (numbers(table, name).to_numpy() for name in columns)
    finite_high = np.where(np.isfinite(high), high, 0.0)
    percent = np.where(best > 1e-6 * finite_high, best, finite_high) / 100
    percent[percent == 0] = 1.0
    edge = 1.25 * np.clip((finite_high / percent).max(), 100.0, _WIDEST_RANGE)
    left, right, rows = low / percent, np.minimum(high / percent, edge), np.arange(len(table))

    ax = style.axes(ax, (6.4, 1.2 + 0.55 * len(table)))
    ax.barh(rows, right - left, 0.28, left, color=style.SKY, label="Near-optimal range")
    ax.plot(best / percent, rows, "D", color=style.BLUE, markersize=6, label="Optimum")
    for row in rows.tolist():
        style.tag(ax, style.brief(best[row]), (best[row] / percent[row], row), (0, 13), ha="center")
        if high[row] > low[row]:
            largest = style.brief(high[row]) if np.isfinite(high[row]) else "no limit"
            largest = f"on to {largest}" if edge < high[row] / percent[row] < np.inf else largest
            style.tag(ax, style.brief(low[row]), (left[row], row), (-6, 0), ha="right")
            style.tag(ax, largest, (right[row], row), (6, 0))
    ax.set_yticks(rows, [style.literal(label_of(name)) for name in table.index])
    ax.set(ylim=(len(table) - 0.5, -0.7), xlim=(-0.15 * edge, 1.2 * max(np.nanmax(right), 100.0)))
    ax.set_xticks([tick for tick in ax.get_xticks() if 0 <= tick <= ax.get_xlim()[1]])
    style.measure(ax, "x", "Share of the optimal size (%)")
    style.legend(ax)
    return ax


def plot_cost_curve(
    curve: pd.DataFrame | pd.Series, *, currency: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the least total cost at each value of one size.

    Parameters
    ----------
    curve : pandas.DataFrame or pandas.Series
        The table of `hrps.cost_curve`, or costs indexed by the size.
    currency : str, optional
        For the labels. By default, the table's own.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> plot_cost_curve(hrps.cost_curve(result, "storage_energy_kwh"))
    """
    costs, ax = as_curve(curve), style.axes(ax)
    ax.plot(costs.index, costs, "o-", color=style.BLUE, markersize=4)
    if costs.notna().any():
        cheapest = (float(costs.idxmin()), costs.min())
        text = f"Cheapest: {style.brief(cheapest[1])} at {style.brief(cheapest[0])}"
        ax.plot(*cheapest, "D", color=style.VERMILION, markersize=7, label=text)
    ax.locator_params(axis="x", nbins=6)
    style.measure(ax, "x", label_of(costs.index.name or "Size"), grid=False)
    style.measure(ax, "y", label_of(costs.name or "total_cost", currency_of(curve, currency)))
    style.legend(ax)
    return ax


def _note_if_outdated(ax: Axes, table: pd.DataFrame) -> None:
    """Mark the plot of a sweep that an earlier release saved. In 0.1.0's tables only a warning shows that."""
    warnings = map(str, table.get("warnings", ()))
    if table.attrs.get("outdated") or any("is charged as a whole month" in text for text in warnings):
        note = "Figures of an earlier release, since corrected. Run the sweep again."
        below: Any = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "ha": "center", "va": "top"}
        ax.annotate(note, (0.5, 0), (0, -4), fontsize="small", color=style.VERMILION, **below)


def _varied_keys(table: pd.DataFrame, shown: str, x: str | None) -> list[str]:
    """A sweep's keys are the columns before `status`."""
    require_columns(table, "status", shown, *([x] if x else []), source="hrps.sweep")
    keys = list(table.columns[: list(table.columns).index("status")])
    if not keys:
        raise InputError("The table has no varied key before its column 'status'. Give that of hrps.sweep.")
    return keys if x is None or x in keys else keys[1:]


def _comparable(values: pd.Series) -> pd.Series:
    """Floats if all are finite numbers, else text: a key may also take files, switches or no limit."""
    is_numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    if is_numeric and np.isfinite(floats := values.astype("Float64").astype(float)).all():
        return floats
    return values.astype(object).map(_shown)


def _shown(value: Any) -> str:
    return f"{value:,.10g}" if isinstance(value, float) else str(value)
