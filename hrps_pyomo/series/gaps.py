"""Missing values within the horizon: refused, or filled as the user says."""

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.clock import (
    DAY,
    HOUR,
    as_index,
    counted,
    readings,
    show_duration,
    show_time,
    wall_clock,
)
from hrps_pyomo.readers.samples import runs, usual_step
from hrps_pyomo.series.grid import TimeGrid

# A straight line across a longer gap would wipe out the shape of the day.
_LONGEST_INTERPOLATED = 6 * HOUR


def gap_repairs(edges: np.ndarray, missing: np.ndarray) -> dict[str, str]:
    """The options that suit these gaps, where any do."""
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
) -> tuple[np.ndarray, np.ndarray, list[str]]:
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
    return edges, values, [f"filled {counted(missing.sum(), 'missing value')} {how}: {gaps}"]


def within(edges: np.ndarray, grid: TimeGrid) -> np.ndarray:
    """Whether each interval overlaps the horizon."""
    return np.asarray((edges[1:] > grid.edges[0]) & (edges[:-1] < grid.edges[-1]))


def _split_gaps(edges: np.ndarray, values: np.ndarray, grid: TimeGrid) -> tuple[np.ndarray, np.ndarray]:
    """Absent rows are one long interval: cut it as the rows would have."""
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
        there = (
            np.searchsorted(edges, readings(wall[wanted] + shift * 7 * DAY, timezone)[0], side="right") - 1
        )
        inside = (there >= 0) & (there < len(values))
        found[wanted[inside]] = values[there[inside]]
        if not np.isnan(found).any():
            return found
    place = show_time(edges[np.searchsorted(edges, times[np.isnan(found)][0], side="right") - 1], timezone)
    raise InputError(f"no other week has a value for the gap at {place}; choose another fill")
