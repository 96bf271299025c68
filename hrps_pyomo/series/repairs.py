"""Makes samples cover the horizon: scales them, fills or refuses gaps, and reports each repair."""

import math

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import (
    DAY,
    HOUR,
    as_index,
    counted,
    show_duration,
    show_time,
    to_utc,
    wall_clock,
)
from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.samples import Samples, runs, usual_step
from hrps_pyomo.readers.units import Quantity, Unit, same_currency
from hrps_pyomo.series.alignment import aligned
from hrps_pyomo.series.grid import TimeGrid
from hrps_pyomo.series.intervals import Intervals
from hrps_pyomo.series.repetition import repeated, with_dates

# A straight line across a longer gap would wipe out the shape of the day.
_LONGEST_INTERPOLATED = 6 * HOUR


def gap_repairs(edges: np.ndarray, missing: np.ndarray) -> dict[str, str]:
    """The options, `fill` or `align`, that suit these gaps, where any do."""
    spans = edges[runs(missing)]
    lengths = spans[:, 1] - spans[:, 0]
    # Whatever the file's clock, the middle of its 29 February falls on that date in UTC.
    middles = as_index(spans.sum(axis=1) // 2)
    near = (middles.day_of_year == 60) & middles.is_leap_year
    is_leap_day = near & (lengths == DAY)
    repairs = {"align": "calendar"} if is_leap_day.any() else {}
    longest = lengths[~is_leap_day].max(initial=0)
    if 0 < longest <= _LONGEST_INTERPOLATED:
        return repairs | {"fill": "interpolate"}
    has_other_weeks = edges[-1] - edges[0] >= 14 * DAY + longest
    return repairs | {"fill": "previous_week"} if longest and has_other_weeks else repairs


def gap_remedy(edges: np.ndarray, missing: np.ndarray) -> str:
    repairs = gap_repairs(edges, missing)
    if "align" in repairs:
        return 'the file leaves out 29 February; add align = "calendar", which repeats the 28th'
    short = '"interpolate", "previous", ' if repairs.get("fill") == "interpolate" else ""
    return f'complete the file, or set fill = {short}"previous_week", "zero" or a number'


def describe_gaps(edges: np.ndarray, missing: np.ndarray, timezone: str) -> str:
    spans = edges[runs(missing)]
    lengths = spans[:, 1] - spans[:, 0]
    first = f"{show_duration(lengths[0])} from {show_time(spans[0, 0], timezone)}"
    if len(spans) == 1:
        return f"a gap of {first}"
    return f"{len(spans):,} gaps, {show_duration(lengths.sum())} in all, the first of {first}"


def fill_gaps(
    edges: np.ndarray, values: np.ndarray, grid: TimeGrid, fill: str | float | None, from_file: bool
) -> tuple[np.ndarray, np.ndarray, list[Message]]:
    """Edges and values with no NaN within the horizon, and a count of what was filled."""
    missing = np.isnan(values) & within(edges, grid)
    if not missing.any():
        return edges, values, []
    gaps = describe_gaps(edges, missing, grid.timezone)
    if fill is None:
        remedy = gap_remedy(edges, missing) if from_file else "fill it first, as with Series.interpolate()"
        raise InputError(f"no values for {gaps}; {remedy}")
    if np.isnan(values).all():
        raise InputError("every value is missing, so there is nothing to fill the gaps from")
    edges, values = _split_gaps(edges, values, grid)
    known, middles = ~np.isnan(values), (edges[:-1] + edges[1:]) / 2
    missing = ~known & within(edges, grid)
    if fill == "interpolate":
        values[missing] = np.interp(middles[missing], middles[known], values[known])
    elif fill == "previous":
        last_known = np.searchsorted(middles[known], middles[missing]) - 1
        values[missing] = values[known][np.maximum(last_known, 0)]
    elif fill == "previous_week":
        values[missing] = _from_other_weeks(edges, values, middles[missing].astype(np.int64), grid.timezone)
    else:
        values[missing] = fill
    how = f'by fill = "{fill}"' if isinstance(fill, str) else "with the constant that fill gives"
    if fill in ("interpolate", "previous") and np.diff(edges[runs(missing)]).max() >= DAY:
        gaps += '; this flattens whole days, which fill = "previous_week" would not'
    text = f"filled {counted(missing.sum(), 'missing value')} {how}: {gaps}"
    return edges, values, [Message(text, "gaps_filled", "note")]


def within(edges: np.ndarray, grid: TimeGrid) -> np.ndarray:
    """Whether each interval overlaps the horizon."""
    return np.asarray((edges[1:] > grid.edges[0]) & (edges[:-1] < grid.edges[-1]))


def _split_gaps(edges: np.ndarray, values: np.ndarray, grid: TimeGrid) -> tuple[np.ndarray, np.ndarray]:
    """Cut each gap, which absent rows leave as one long interval, into intervals of the usual step."""
    step = usual_step(np.diff(edges)[~np.isnan(values)])
    long = np.flatnonzero(np.isnan(values) & (np.diff(edges) > step) & within(edges, grid))
    cuts = np.unique(np.concatenate([edges, *(np.arange(edges[i], edges[i + 1], step) for i in long)]))
    return cuts, values[np.searchsorted(edges, cuts[:-1], side="right") - 1]


def _from_other_weeks(edges: np.ndarray, values: np.ndarray, times: np.ndarray, timezone: str) -> np.ndarray:
    """The value at the same hour of the nearest earlier week that has one, or else of a later week."""
    found, wall = np.full(len(times), np.nan), wall_clock(times, timezone)
    weeks = int(edges[-1] - edges[0]) // (7 * DAY) + 1
    for shift in (*range(-1, -weeks - 1, -1), *range(1, weeks + 1)):
        wanted = np.flatnonzero(np.isnan(found))
        there = np.searchsorted(edges, to_utc(wall[wanted] + shift * 7 * DAY, timezone)[0], side="right") - 1
        inside = (there >= 0) & (there < len(values))
        found[wanted[inside]] = values[there[inside]]
        if not np.isnan(found).any():
            return found
    place = show_time(edges[np.searchsorted(edges, times[np.isnan(found)][0], side="right") - 1], timezone)
    raise InputError(f"no other week has a value for the gap at {place}; choose another fill")


# Pyranometers read a little below zero at night, and an idle plant draws a little.
_NOISE_FLOORS = {Quantity.IRRADIANCE: -50.0, Quantity.OUTPUT: -0.05, Quantity.SPEED: 0.0}


def from_samples(
    samples: Samples, options: FileSeries | None, grid: TimeGrid, currency: str, repeat: bool
) -> tuple[Intervals, list[Message]]:
    """Intervals in the model's unit, with no gap within the horizon, and a warning for every repair."""
    unit, edges = samples.unit, samples.edges
    options = options and options.after_factor(samples.factor)
    warnings = [*samples.warnings, *check_currency(unit, currency, options)]
    values = unit.convert(_adjusted(samples.values, options), np.diff(edges))
    fill = options.fill if options else None
    if fill == "zero" or isinstance(fill, float):
        stated = np.array([0.0 if fill == "zero" else fill])
        fill = float(unit.convert(_adjusted(stated, options), samples.step_seconds)[0])

    if options and options.align:
        (edges, values), moved = aligned(samples, values, grid, keep_weekdays=options.align == "weekday")
        warnings += moved
    elif repeat and not samples.typical_year:
        (edges, values), moved = repeated(samples, values, grid)
        warnings += moved
    else:
        edges, values = _cover_horizon(samples, values, grid, options)
    edges, values, filled = fill_gaps(edges, values, grid, fill, from_file=options is not None)
    warnings += filled
    if unit.quantity in _NOISE_FLOORS:
        values, zeroed = _without_negatives(edges, values, unit.quantity, grid)
        warnings += zeroed
    return Intervals(edges, values), warnings


def _adjusted(values: np.ndarray, options: FileSeries | None) -> np.ndarray:
    if options is None:
        return values
    with np.errstate(over="ignore", invalid="ignore"):
        values = values * options.scale + options.add if options.add else values * options.scale
    if options.min is None and options.max is None:
        return values
    return np.clip(values, options.min, options.max)


def check_currency(unit: Unit, currency: str, options: FileSeries | None) -> list[Message]:
    if same_currency(unit.currency, currency):
        return []
    if options and not math.isclose(options.scale, 1):
        text = f"scale = {options.scale:g} is taken as the exchange rate from {unit.currency} to {currency}"
        return [Message(text, "exchange_rate", "note")]
    exchange = ", or give the exchange rate as scale" if options else ""
    code = "USD" if unit.currency == "$" else unit.currency
    raise InputError(
        f"the prices are in {unit.currency} but the scenario is in {currency}; "
        f'set currency = "{code}"{exchange}'
    )


def _cover_horizon(
    samples: Samples, values: np.ndarray, grid: TimeGrid, options: FileSeries | None
) -> tuple[np.ndarray, np.ndarray]:
    """Refuse a series that is too short. Less than a day, as between time zones, is a gap to fill."""
    edges, values = with_dates(samples, values, grid) if samples.undated else (samples.edges, values)
    start, end = grid.edges[[0, -1]]
    if samples.typical_year:
        raise InputError('this is a typical year, with no dates of its own; add align = "calendar"')
    short = max(edges[0] - start, end - edges[-1])
    if short <= 0:
        return edges, values
    if options is None or options.fill is None or short >= DAY:
        remedy = "change time.start and time.days"
        if samples.undated or edges[-1] - edges[0] < 8 * DAY:
            remedy += ", or add repeat = true to lay it over the whole horizon"
        if options and samples.undated:
            remedy += ', or set fill = "zero" for the hours that it lacks' if short < DAY else ""
        elif options:
            remedy += ', or add align = "calendar" to take the same dates from another year'
            remedy += ", or check timezone and stamps, or set fill" if short < DAY else ""
        raise InputError(
            f"the series covers {samples.span(grid.timezone)}, which is short of the horizon, "
            f"{show_time(start, grid.timezone)} to {show_time(end, grid.timezone)}; {remedy}"
        )
    if edges[0] > start:
        edges, values = np.r_[start, edges], np.r_[np.nan, values]
    if edges[-1] < end:
        edges, values = np.r_[edges, end], np.r_[values, np.nan]
    return edges, values


def _without_negatives(
    edges: np.ndarray, values: np.ndarray, quantity: Quantity, grid: TimeGrid
) -> tuple[np.ndarray, list[Message]]:
    negative = values < 0
    if not negative.any():
        return values, []
    used = negative & within(edges, grid)
    if (wrong := np.flatnonzero(used & (values < _NOISE_FLOORS[quantity]))).size:
        raise InputError(
            f"{quantity.name.lower()} cannot be negative, but it is {values[wrong[0]]:g} {quantity.value} at "
            f"{show_time(edges[wrong[0]], grid.timezone)} ({counted(wrong.size, 'such value')}); "
            "if that number marks a missing value, give it as missing and set fill; or set min = 0"
        )
    text = f"set {counted(used.sum(), 'small negative value')} to zero"
    return np.where(negative, 0.0, values), [Message(text, "negatives_zeroed", "note")] if used.any() else []
