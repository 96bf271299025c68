"""Plots of how the site runs. Where equipment is bought late, they show a year in which it works."""

import datetime as dt
import math
from collections.abc import Iterator
from itertools import cycle
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.devices.base import Device
from hrps_pyomo.report import style
from hrps_pyomo.report.labels import COLUMNS, label_of
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.record import storage_column, working_links
from hrps_pyomo.results.summary import nothing

_COLOURS = {"wind": style.SKY, "pv": style.ORANGE, "storage": style.GREEN}
_OTHER_COLOURS = (style.VERMILION, style.INDIGO, style.OLIVE, style.WINE, style.YELLOW, style.INK)
_DURATION_POINTS = 1500
_MOST_POINTS = 4000  # of steps under a minute; more are drawn as means
_MAP_SECONDS = 300  # the height of a map's cell, for steps under a minute


class _Layer(NamedTuple):
    """One flow in the stack: its column, and whether it feeds the bus (1) or draws from it (−1)."""

    column: str
    label: str
    colour: str
    alpha: float
    sign: int


def dispatch(
    result: Answer,
    start: str | dt.date | None = None,
    days: int = 7,
    *,
    minutes: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The flows over some days or minutes, above panels of each store's state of charge and of the prices.

    What feeds the bus is stacked above zero, and what it feeds besides the trains below.

    Parameters
    ----------
    start : str, date or datetime, optional
        A date, by default the first. With `minutes` it is a time on the site's clock, by default just
        before the highest load.
    days : int
        How many days to show.
    minutes : float, optional
        Show only so many minutes, which at a step of seconds shows single trains.
    """
    result = result.shown
    horizon, noise = result.problem.horizon, 1e-6 * result.problem.power_scale
    window = _days(result, start, days) if minutes is None else _minutes(result, start, minutes)
    together = _steps_per_point(window.stop - window.start, horizon.dt)
    firsts = np.append(np.arange(window.start, window.stop, together), window.stop)
    edges = date2num(horizon.time[firsts[:-1]].tz_convert(None).to_numpy())
    edges = np.append(edges, edges[-1] + (firsts[-1] - firsts[-2]) * horizon.dt / 24)
    columns, prices, colours = result.dispatch_columns(), result.price_columns(), device_colours(result)

    def points(values: Array) -> Array:
        """The means of the window's values, and the last again to draw its step to the end."""
        return _held(np.add.reduceat(values, firsts[:-1] - window.start) / np.diff(firsts))

    stores = [each for each in result.case.stores if each.energy.at(result.sizes) > noise]
    width, height = style.WIDE
    size = width, height + 0.8 * max(len(stores) - 1, 0)
    ax, *lower = style.panels(style.axes(ax, size), (3.2, *[1] * len(stores), 1))
    bases = {1: np.zeros(len(edges)), -1: np.zeros(len(edges))}
    for column, label, colour, alpha, sign in _layers(result, colours):
        flow = columns[column][window]
        is_supply = column.removesuffix("_kw") in result.supplies
        if (power := points(np.maximum(sign * flow, 0.0) if is_supply else flow)).max() > noise:
            base, bases[sign] = bases[sign], bases[sign] + sign * power
            look = {"color": colour, "alpha": alpha, "linewidth": 0, "label": label}
            ax.fill_between(edges, base, bases[sign], step="post", **look)  # type: ignore[arg-type]
    load = points(columns["load_kw"][window])
    ax.step(edges, load, where="post", color=style.INK, linewidth=0.6, label="Train load")
    style.measure(ax, "y", "Power (kW)")
    style.legend(ax)

    for panel, store in zip(lower, stores, strict=False):
        states = columns[storage_column(store.device, "stored_kwh")][firsts - 1]
        colour, capacity = colours[store.device.name], store.energy.at(result.sizes)
        panel.fill_between(edges, states, color=colour, alpha=0.25, linewidth=0)
        panel.plot(edges, states, color=colour, linewidth=1)
        panel.axhline(capacity, color=style.GREY, linestyle=":", linewidth=1)
        if store.backup_kwh is not None:
            kept = store.minimum(result.sizes) + store.backup_kwh[firsts - 1]
            panel.plot(edges, kept, "--", color=style.INK, linewidth=0.7, label="Kept for backup")
            style.legend(panel)
        panel.set_ylim(0, 1.08 * capacity)
        name = style.shortened(store.device.name, 12) if store.device.block else "Stored"
        style.measure(panel, "y", f"{name}\n(kWh)")
    paid = points(prices["buy_price"][window] + prices["delivery_price"][window])
    _draw_prices(lower[-1], edges, paid, points(prices["sell_price"][window]), result.scenario.currency)
    ax.set_xlim(edges[0], edges[-1])
    style.calendar(lower[-1], horizon.time.tz)
    first, last = horizon.time[window.start].date(), horizon.time[window.stop - 1].date()
    label = (
        f"{first}" if first == last else f"{first} to {last}"
    ) + f", {result.scenario.time.timezone} time"
    label += f"; means over {60 * together * horizon.dt:.3g} min" * (together > 1)
    lower[-1].set_xlabel(label + year_note(result), fontsize="small")
    return ax


def year_map(result: Answer, column: str = "grid_kw", *, ax: Axes | None = None) -> Axes:
    """Every step as a colour, by day and by hour of the local clock.

    column: one of `dispatch` or `prices`, "grid_kw" (import − export) or "storage_kw" (discharge − charge).
    """
    result = result.shown
    problem, table = result.problem, result.dispatch_columns() | result.price_columns()
    differences = {"grid_kw": ("import_kw", "export_kw"), "storage_kw": ("discharge_kw", "charge_kw")}
    if not isinstance(column, str) or column not in table | differences:
        raise InputError(f"column must be one of {', '.join(table | differences)}, not {column!r}.")
    values = table[column] if column in table else np.subtract(*map(table.__getitem__, differences[column]))
    cells = _by_time_of_day(result, values)

    ax = style.axes(ax)
    low, high = np.nanmin(cells), np.nanmax(cells)
    reach, first = max(-low, high) or 1.0, date2num(problem.horizon.time[0].date())
    signed = low < -1e-6 * reach
    picture = ax.imshow(
        cells,
        cmap=style.DIVERGING if signed else style.SEQUENTIAL,
        vmin=-reach if signed else 0,
        vmax=reach,
        origin="lower",
        aspect="auto",
        interpolation="nearest"
        if problem.horizon.days < 200
        else None,  # smoothing would blur wide days together
        extent=(first, first + problem.horizon.days, 0, 24),
    )
    if problem.horizon.days < 100:
        named = np.arange(0, problem.horizon.days, 1 + problem.horizon.days // 7)
        ax.set_xticks(
            first + named + 0.5, problem.horizon.time[problem.horizon.day_starts[named]].strftime("%a\n%d %b")
        )
    else:
        style.calendar(ax)
    style.measure(ax, "y", "Hour of the day", grid=False)
    ax.set_yticks(range(0, 25, 6))
    style.colour_bar(ax, picture, label_of(column, result.scenario.currency))
    if result.year > 1:
        ax.set_xlabel(f"Year {result.year} of the study", fontsize="small")
    return ax


def duration(result: Answer, *, ax: Axes | None = None) -> Axes:
    """The power drawn from the grid, highest first, before and after. Exports are negative."""
    result = result.shown
    ax, problem, flows = style.axes(ax), result.problem, result.flows
    kept = np.unique(np.linspace(0, problem.horizon.steps - 1, _DURATION_POINTS).round().astype(int))
    hours = problem.horizon.dt * np.append(kept, problem.horizon.steps)
    curves = (
        (f"{nothing(result).capitalize()} built", result.baseline_import_kw.to_numpy(), style.GREY),
        ("This design", flows.import_kw - flows.export_kw, style.BLUE),
    )
    for label, power, colour in curves:
        ranked = _held(np.sort(power)[::-1][kept])
        ax.step(hours, ranked, where="post", color=colour, linewidth=1.8, label=label)
        ax.fill_between(hours, ranked, step="post", color=colour, alpha=0.15, linewidth=0)
    limits = np.unique(result.case.tariff_at(result.sizes).limit_kw("import_kw"))
    if limits[0] <= 1.5 * ax.get_ylim()[1]:
        label = "Import limit" if len(limits) == 1 else "Lowest import limit"
        ax.axhline(limits[0], color=style.VERMILION, linestyle="--", lw=1, label=label)
    ax.margins(x=0.01)
    ax.locator_params(axis="x", nbins=6)
    style.measure(ax, "x", f"Time at or above this power (hours){year_note(result)}", grid=False)
    style.measure(ax, "y", label_of("grid_kw"))
    style.legend(ax)
    return ax


def capacity(result: Answer, *, ax: Axes | None = None) -> Axes:
    """What can supply the trains in each year of the study, against their peak load.

    The grid's lowest limit, the reinforcements and the stores' power are stacked as they work, after ageing.
    Panels beneath give the stores' energy, and the ratings of plants and inverters. With several futures,
    the load is the highest and the limit the lowest.
    """
    problem, sizes, colours = result.problem, result.sizes, device_colours(result)
    years, equipment = np.arange(1, problem.finance.years + 1), problem.equipment
    peaks, limits, reinforced = np.zeros(len(years)), np.full(len(years), np.inf), set[str]()
    for case in problem.cases:
        rows = np.array(case.years) - 1
        peaks[rows] = np.maximum(peaks[rows], case.load.max())
        lowest = np.min(case.tariff_at(equipment.existing).limit_kw("import_kw"))
        limits[rows] = np.minimum(limits[rows], lowest)
        reinforced |= working_links(problem, case, sizes, "import_kw").keys()
    services = [equipment.service(year, problem.horizon.dt) for year in years.tolist()]
    firm = [("Grid connection", limits, style.GREY)] if np.isfinite(limits).all() else []
    others: dict[str, list[tuple[str, Array, str]]] = {}
    for device in sorted(equipment.devices, key=lambda each: each.name not in reinforced):
        for size in device.sizes:
            working = size.rating * np.array([each.working(size).at(sizes) for each in services], dtype=float)
            if working.max() > 1e-6 * problem.power_scale:
                unit = "kW" if size.model_unit == "m²" else size.measure.unit
                supplies = device.name in reinforced or (device.kind == "storage" and size is device.sizes[0])
                bars = firm if supplies else others.setdefault(unit, [])
                bars.append((_name(device), working, colours[device.name]))
    ax, *lower = style.panels(style.axes(ax, (6.4, 3.4 + 1.3 * len(others))), (2.5, *[1] * len(others)))
    for panel, bars in zip([ax, *lower], [firm, *others.values()], strict=True):
        base = np.zeros(len(years))
        for label, working, colour in bars:
            panel.bar(years, working, 0.85, base, color=colour, alpha=0.8, label=label)
            base = base + working
    ax.plot(years, peaks, "o-", color=style.INK, linewidth=1.4, markersize=3, label="Peak load")
    if not np.isfinite(limits).all():
        ax.plot([], [], " ", label="The grid has no limit")
    ax.set_ylim(bottom=0)
    for panel, label in zip(
        [ax, *lower],
        ["Power (kW)", *(("Energy" if unit == "kWh" else "Rating") + f"\n({unit})" for unit in others)],
        strict=True,
    ):
        style.measure(panel, "y", label.replace("\n()", ""))
        style.legend(panel)
    ax.set_xlim(0.4, len(years) + 0.6)
    style.count([ax, *lower][-1], "Year")
    return ax


def device_colours(result: Answer) -> dict[str, str]:
    """A colour for each device and each of an extension's supplies, the same in every plot."""
    names = dict.fromkeys([*(each.name for each in result.problem.equipment.devices), *result.supplies])
    return dict(zip((name for name in names if name not in _COLOURS), cycle(_OTHER_COLOURS))) | _COLOURS


def year_note(result: Answer) -> str:
    """The end of an axis label, which says that a later year is shown."""
    return f"; year {result.year} of the study" * (result.year > 1)


def _name(device: Device) -> str:
    return {"pv": "PV", "wind": "Wind", "storage": "Storage"}.get(device.name) or _legend_text(device.name)


def _legend_text(name: str) -> str:
    # Matplotlib leaves a label that starts with an underscore out of the legend.
    return style.literal(style.shortened(name.replace("_", " "), 30))


def _layers(result: Answer, colours: dict[str, str]) -> Iterator[_Layer]:
    """The flows from the axis outwards: first those that feed the bus, then those that draw from it."""
    case = result.case
    plants = dict.fromkeys(each.device for each in case.generators)
    for plant in sorted(plants, key=lambda each: each.kind != "wind"):
        yield _Layer(f"{plant.name}_kw", _name(plant), colours[plant.name], 1.0, 1)
    for sign, flow in ((1, "discharge"), (-1, "charge")):
        for device in (store.device for store in case.stores):
            label = f"{_name(device)} {flow}" if device.block else flow.capitalize()
            yield _Layer(
                storage_column(device, f"{flow}_kw"), label, colours[device.name], 0.7 + 0.3 * sign, sign
            )
        for name in result.supplies:
            label = _legend_text(name) + " (drawn)" * (sign < 0)
            yield _Layer(f"{name}_kw", label, colours[name], 0.65 + 0.2 * sign, sign)
        grid = [("import_kw", style.GREY, 0.7)]
        if sign < 0:
            grid = [("export_kw", style.BLUE, 1.0), ("spilled_kw", style.PURPLE, 0.7)]
        yield from (_Layer(name, COLUMNS[name][0], colour, alpha, sign) for name, colour, alpha in grid)


def _draw_prices(ax: Axes, edges: Array, buy: Array, sell: Array, currency: str) -> None:
    ax.step(edges, buy, where="post", color=style.VERMILION, linewidth=1.2, label="Buy")
    ax.step(edges, sell, "--", where="post", color=style.BLUE, lw=1, label="Sell")
    ax.margins(y=0.15)
    style.measure(ax, "y", f"Price\n({currency}/kWh)")
    style.legend(ax)


def _held(values: Array) -> Array:
    """The last value again, to draw its step to the end."""
    return np.pad(values, (0, 1), mode="edge")


def _by_time_of_day(result: Answer, values: Array) -> Array:
    """The mean by slot of the local clock and by day. A repeated hour is averaged; a skipped one is NaN."""
    horizon = result.problem.horizon
    seconds = round(3600 * horizon.dt)
    seconds = seconds if seconds >= 60 else _MAP_SECONDS
    slots = 86_400 // seconds
    cell = horizon.time.tz_localize(None).to_numpy("datetime64[s]").view(np.int64) % 86_400 // seconds
    cell += slots * np.repeat(np.arange(horizon.days), np.diff(horizon.day_starts))
    totals, counts = (np.bincount(cell, weights, slots * horizon.days) for weights in (values, None))
    return (totals / np.where(counts > 0, counts, np.nan)).reshape(horizon.days, slots).T


def _steps_per_point(steps: int, dt: float) -> int:
    """How many steps are drawn as one: more than one only where a plot could not tell them apart."""
    if steps <= (_MOST_POINTS if dt < 1 / 60 else 50 * _MOST_POINTS):
        return 1
    least = 60 * dt * steps / _MOST_POINTS
    minutes = next((each for each in (1, 2, 5, 10, 15, 30) if each >= least), 60 * math.ceil(least / 60))
    return max(1, round(minutes / 60 / dt))


def _days(result: Answer, start: str | dt.date | None, days: int) -> slice:
    """The steps of these days, cut short at the end of the horizon."""
    horizon = result.problem.horizon
    dates = horizon.time[horizon.day_starts[:-1]].date.tolist()
    if isinstance(days, bool) or not isinstance(days, Integral) or days < 1:
        raise InputError(f"days must be a whole number from 1 up, not {days!r}.")
    try:
        first = 0 if start is None else dates.index(dt.datetime.fromisoformat(str(start)).date())
    except ValueError:
        raise InputError(f'start must be a date from "{dates[0]}" to "{dates[-1]}", not {start!r}.') from None
    return slice(horizon.day_starts[first], horizon.day_starts[min(first + days, horizon.days)])


def _minutes(result: Answer, start: str | dt.date | None, minutes: float) -> slice:
    """The steps of these minutes, cut short at the end of the horizon."""
    horizon = result.problem.horizon
    if isinstance(minutes, bool) or not isinstance(minutes, Real) or not 0 < float(minutes) < math.inf:
        raise InputError(f"minutes must be a number above 0, not {minutes!r}.")
    steps, time = min(horizon.steps, max(1, round(minutes / 60 / horizon.dt))), horizon.time
    if start is None:
        first = int(np.clip(result.case.load.argmax() - steps // 2, 0, horizon.steps - steps))
        return slice(first, first + steps)
    try:
        moment = pd.Timestamp(dt.datetime.fromisoformat(str(start)))
        if moment.tz is None:
            moment = moment.tz_localize(time.tz, ambiguous=True, nonexistent="shift_forward")
        first = math.floor((moment - time[0]).total_seconds() / round(3600 * horizon.dt))
    except (ValueError, OverflowError):
        first = -1
    if not 0 <= first < horizon.steps:
        span = f'"{time[0]:%Y-%m-%d %H:%M}" to "{time[-1]:%Y-%m-%d %H:%M}"'
        raise InputError(f"start must be a time from {span}, not {start!r}.")
    return slice(first, min(first + steps, horizon.steps))
