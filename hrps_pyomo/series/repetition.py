"""Lays a day or a week over a longer horizon, and times with no date from the horizon's first day."""

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import DAY, HOUR, fixed_zone_name, show_duration, to_utc, wall_clock
from hrps_pyomo.readers.samples import MOST_VALUES, Samples
from hrps_pyomo.series.grid import TimeGrid
from hrps_pyomo.series.intervals import Intervals


def with_dates(samples: Samples, values: np.ndarray, grid: TimeGrid) -> Intervals:
    """Undated `values` from the start of the horizon: by the time elapsed, or by the local clock."""
    if samples.undated == "elapsed":
        return Intervals(samples.edges + grid.edges[0], values)
    clock, edges = samples.clock or grid.timezone, samples.edges + _first_midnight(grid)
    first, last = to_utc(edges[[0, -1]], clock)[0]
    if edges[-1] - edges[0] == last - first < 100 * DAY:
        return Intervals(edges - edges[0] + first, values)
    return _by_clock(Intervals(edges, values), "UTC", edges[-1] - edges[0], clock, first, last)


def repeated(samples: Samples, values: np.ndarray, grid: TimeGrid) -> tuple[Intervals, list[Message]]:
    """`values` again and again over the horizon, each at its own time of day and, in a week, its weekday."""
    clock = samples.clock or grid.timezone
    if samples.undated:
        own, own_clock = Intervals(samples.edges + _first_midnight(grid), values), "UTC"
    else:
        clock = fixed_zone_name(samples.utc_offset) if samples.unit.quantity.follows_the_sun else clock
        own, own_clock = Intervals(samples.edges, values), clock
    period, warnings = _period(samples, int(np.ptp(wall_clock(own.edges[[0, -1]], own_clock))))
    # A step more on each side, so that weather is interpolated up to the horizon's ends.
    margin = samples.step_seconds
    return _by_clock(own, own_clock, period, clock, grid.edges[0] - margin, grid.edges[-1] + margin), warnings


def _period(samples: Samples, span: int) -> tuple[int, list[Message]]:
    """The seconds after which a series that lasts `span` seconds starts again."""
    step = samples.step_seconds
    if samples.undated == "elapsed" and span < DAY and -step <= samples.edges[0] <= 0:
        # A simulator often writes a last row at the very end of its run.
        for cycle in (span - step, span) if (span - step) % 60 == 0 else (span, span - step):
            if cycle > step and DAY % cycle == 0:
                text = f"the series lasts {show_duration(cycle)}, and is repeated day and night"
                return cycle, [Message(text, "repeated", "note")] if cycle < DAY else []
    days, warnings = max(1, round(span / DAY)), []
    if days > 7 and not samples.undated:
        days -= days % 7
    if span - days * DAY > step:
        text = (
            f"repeat takes the first {show_duration(days * DAY)} of the series, and leaves out the last "
            f"{show_duration(span - days * DAY)}; give whole days, or whole weeks"
        )
        warnings.append(Message(text, "repeat_leaves_out", "warning"))
    if days > 1 and days % 7 and not samples.unit.quantity.follows_the_sun:
        text = f"a cycle of {days} days moves them to other weekdays; give one day, or a whole week"
        warnings.append(Message(text, "weekdays_moved", "warning"))
    return days * DAY, warnings


def _by_clock(own: Intervals, own_clock: str, period: int, clock: str, first: int, last: int) -> Intervals:
    """From `first` to `last`, the value that `own` has at the same time on the clock, modulo `period`."""
    # Cells are equal intervals within which neither the value nor the clock changes.
    cell = int(np.gcd.reduce(np.diff(own.edges), initial=period))
    cell = cell if clock.startswith("UTC") else int(np.gcd(cell, HOUR))
    if max(last - first, period) // cell > MOST_VALUES:
        raise InputError(
            f"values of {show_duration(cell)} would number over {MOST_VALUES:,} on this horizon; "
            "average the series over the step first, or lower time.days"
        )
    origin = wall_clock(own.edges[:1], own_clock)[0]
    source = (
        np.searchsorted(own.edges, to_utc(origin + np.arange(0, period, cell), own_clock)[0], "right") - 1
    )
    cycle = np.append(own.values, np.nan)[source]

    first -= (wall_clock(np.array([first]), clock)[0] - origin) % cell
    edges = np.arange(first, last + cell, cell)
    return Intervals(edges, cycle[(wall_clock(edges[:-1], clock) - origin) // cell % len(cycle)])


def _first_midnight(grid: TimeGrid) -> int:
    """As the local clock shows it, in seconds since 1970."""
    return int(np.datetime64(grid.start, "s").astype(np.int64))
