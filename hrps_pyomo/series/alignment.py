"""Laying another year, or a typical one, on the horizon: by month and day, or by whole weeks."""

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import (
    DAY,
    HOUR,
    as_index,
    counted,
    fixed_zone_name,
    show_time,
    to_utc,
    wall_clock,
)
from hrps_pyomo.readers.samples import Samples
from hrps_pyomo.series.grid import TimeGrid
from hrps_pyomo.series.intervals import Intervals

WEEK = 7 * DAY


def aligned(
    samples: Samples, values: np.ndarray, grid: TimeGrid, *, keep_weekdays: bool
) -> tuple[Intervals, list[Message]]:
    """Give each moment of the horizon one of `values`: that of the same time of day in the nearest year."""
    edges, quantity = samples.edges, samples.unit.quantity
    if samples.undated:
        raise InputError("the series has no dates to align; leave out align, or write repeat = true")
    is_natural = quantity.follows_the_sun
    clock = fixed_zone_name(samples.utc_offset) if is_natural else grid.timezone
    if keep_weekdays and samples.typical_year:
        raise InputError('a typical year has no weekdays to keep; use align = "calendar"')
    cell = int(np.gcd.reduce(np.diff(edges), initial=DAY))
    if cell > HOUR and not clock.startswith("UTC"):
        cell = int(np.gcd(cell, HOUR))
    # One cell more on each side, so that weather is interpolated up to the horizon's ends.
    first = grid.edges[0] - (grid.edges[0] - edges[0]) % cell - cell
    new_edges = np.arange(first, grid.edges[-1] + 2 * cell, cell)
    starts = new_edges[:-1]
    needed = (new_edges[1:] > grid.edges[0]) & (starts < grid.edges[-1])
    if keep_weekdays:
        source, warnings = _by_weeks(edges, starts, needed, clock)
    else:
        source, warnings = _by_dates(Intervals(edges, values), starts, needed, clock)
    if (absent := np.flatnonzero(needed & (source < 0))).size:
        raise InputError(
            f"no year of the series has the date and time of {show_time(starts[absent[0]], grid.timezone)}; "
            f"it covers {show_time(edges[0], grid.timezone)} to {show_time(edges[-1], grid.timezone)}; "
            "give a whole year, or change time.start and time.days"
        )
    if not (keep_weekdays or is_natural or samples.typical_year or samples.step_seconds > DAY):
        warnings += _moved_weekdays(edges[source[needed]], starts[needed], values[source[needed]], clock)
    return Intervals(new_edges, np.where(source < 0, np.nan, values[source])), warnings


def _by_dates(
    own: Intervals, starts: np.ndarray, needed: np.ndarray, clock: str
) -> tuple[np.ndarray, list[Message]]:
    """For each moment, the interval with the same date and time. A missing 29 February takes the 28th."""
    wall = wall_clock(starts, clock)
    source = _same_date(own.edges, starts, wall, clock)
    year, month, day = _date_parts(wall)
    leap_day = (month == 1) & (day == 28)
    lacking = leap_day & ((source < 0) | np.isnan(own.values[source]))
    if lacking.any() and lacking[leap_day].mean() > 0.5:
        source[lacking] = _same_date(own.edges, starts[lacking] - DAY, wall[lacking] - DAY, clock)
        if years := len(np.unique(year[lacking & needed])):
            repeated = f"28 February is repeated ({counted(years, 'day')})"
            return source, [Message(f"the series has no 29 February, so {repeated}", "leap_day", "note")]
    return source, []


def _by_weeks(
    edges: np.ndarray, starts: np.ndarray, needed: np.ndarray, clock: str
) -> tuple[np.ndarray, list[Message]]:
    """For each moment, the interval a whole number of weeks away that is nearest to the same date."""
    wall = wall_clock(starts, clock)
    year, month, _ = _date_parts(wall)
    first, last = wall_clock(edges[[0, -1]] - [0, 1], clock)
    first_year, last_year = _date_parts(np.array([first, last]))[0]
    source, borrowed = np.full(len(wall), -1), np.zeros(len(wall), dtype=bool)
    for here in np.unique(year):
        moments = np.flatnonzero(year == here)
        opening = moments[needed[moments].argmax()]
        for other in sorted(range(first_year, last_year + 1), key=lambda each: abs(each - here)):
            apart = _month_starts(other, month) - _month_starts(here, month)
            shift = round(apart[opening] / WEEK) * WEEK
            same_date, moved = wall[moments] + apart[moments], wall[moments] + shift
            # Whole weeks carry a few days past an end of the series: those take the week inside.
            inwards = ((moved < first) * 1 - (moved > last)) * ((same_date >= first) & (same_date <= last))
            instants = to_utc(moved + inwards * WEEK, clock)[0] if other != here else starts[moments]
            found = (instants >= edges[0]) & (instants < edges[-1])
            source[moments[found]] = np.searchsorted(edges, instants[found], side="right") - 1
            borrowed[moments[found]] = inwards[found] != 0
            moments = moments[~found]
    if not (days := len(np.unique(wall[borrowed & needed] // DAY))):
        return source, []
    text = (
        f"moved by whole weeks, the series lacks {counted(days, 'day')} at one end, "
        "taken from the neighbouring week"
    )
    return source, [Message(text, "borrowed_days", "note")]


def _moved_weekdays(taken: np.ndarray, laid: np.ndarray, values: np.ndarray, clock: str) -> list[Message]:
    day = wall_clock(laid, clock) // DAY
    moved = np.flatnonzero((day - wall_clock(taken, clock) // DAY) % 7)
    if not moved.size or np.ptp(values) == 0:
        return []
    was, now = (as_index(wall_clock(each[moved[:1]], clock)).day_name()[0] for each in (taken, laid))
    text = (
        f'align = "calendar" moves {counted(len(np.unique(day[moved])), "day")} to another weekday, the '
        f'first from a {was} to a {now}; set align = "weekday" to keep working days and weekends apart'
    )
    return [Message(text, "weekdays_moved", "note")]


def _same_date(edges: np.ndarray, instants: np.ndarray, wall: np.ndarray, clock: str) -> np.ndarray:
    """The interval that holds each date and time in the nearest year that has it, or −1."""
    year, month, day = _date_parts(wall)
    source, distance = np.full(len(wall), -1), np.full(len(wall), np.inf)
    first_year, last_year = _date_parts(wall_clock(edges[[0, -1]], clock))[0]
    for other in range(first_year, last_year + 1):
        months = (12 * other + month).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + day.astype("timedelta64[D]")
        moved = to_utc(dates.astype(np.int64) * DAY + wall % DAY, clock)[0]
        moved = np.where(year == other, instants, moved)
        exists = (dates.astype("datetime64[M]") == months) & (moved >= edges[0]) & (moved < edges[-1])
        nearer = exists & (abs(year - other) < distance)
        source[nearer] = np.searchsorted(edges, moved[nearer], side="right") - 1
        distance[nearer] = abs(year - other)[nearer]
    return source


def _date_parts(wall: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Years since 1970, and months and days counted from 0."""
    dates = (wall // DAY).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    return year, month, (dates - months).astype(np.int64)


def _month_starts(year: int, months: np.ndarray) -> np.ndarray:
    return (12 * year + months).astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)
