"""Times with no date, as simulators export them: the time elapsed, or the time of day.

They are read as seconds from zero, which is midnight on the first day of whatever horizon they are laid on.
"""

import re

import numpy as np
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import DAY, HOUR, MINUTE, counted, show_elapsed
from hrps_pyomo.readers.numbers import read_numbers
from hrps_pyomo.readers.samples import MOST_VALUES
from hrps_pyomo.readers.table import Column, Table, words_of
from hrps_pyomo.readers.times.dates import read_stamps, unreadable
from hrps_pyomo.readers.times.timeline import RepeatedTimeError

_SECONDS_IN = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "sek", "second", "seconds", "sekunde", "sekunden", "secondes"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), float(MINUTE)),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "stunde", "stunden", "heures"), float(HOUR)),
}
_ELAPSED = re.compile(
    r"(sim|run|simulation)?time|timestamp|elapsed|(simulations)?zeit|temps|tiempo|tempo|tijd"
)
_CLOCK = r"^(?:(?P<d>\d+) days?,? )?(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?$"


def is_clock_text(cell: str) -> bool:
    """Whether a cell is a time that may run past a day, such as "25:10:00" or "1 days 01:10:00"."""
    return bool(re.match(_CLOCK, cell))


def seconds_per_unit(column: Column) -> float | None:
    """The length of the unit of time in a heading such as "Time (min)", "t_s" or "seconds"."""
    words = words_of(column.heading)
    units = [_SECONDS_IN[word] for word in words if word in _SECONDS_IN]
    return units[-1] if units and (len(words) == len(units) or names_elapsed(column)) else None


def names_elapsed(column: Column) -> bool:
    """Whether a heading says that it holds a time. A "t" must stand alone: "T2m" is a temperature."""
    words = [word for word in words_of(column.name) if word not in _SECONDS_IN]
    return (words == ["t"] and "°" not in column.heading) or any(map(_ELAPSED.fullmatch, words))


def elapsed_seconds(table: Table, column: Column, decimal: str | None) -> tuple[np.ndarray, list[Message]]:
    """The seconds in a column of numbers, by the unit in its heading."""
    others = [each for each in table.columns if each is not column]
    numbers = read_numbers(table, [column], decimal, neighbours=others).values[:, 0]
    if (wrong := np.flatnonzero(~(numbers >= 0))).size:
        raise unreadable(table, column, wrong[0])
    if unit := seconds_per_unit(column):
        return numbers * unit, []
    text = f'{column} is read as seconds; if it counts something else, head it like "time (min)"'
    return numbers, [Message(text, "time_unit", "warning")]


def seconds_of_day(table: Table, column: Column) -> tuple[np.ndarray, list[Message]]:
    """The seconds in a column of clock times, which go on into the next day after midnight."""
    parts = pc.extract_regex(column.cells, _CLOCK)
    if parts.null_count:
        seconds = read_stamps(table, column, None, "UTC", dated=False).seconds.astype(float)
    else:
        texts = (pc.replace_substring(pc.utf8_lpad(parts.field(name), 1, "0"), ",", ".") for name in "dhms")
        numbers = np.array([text.cast("float64").to_numpy() for text in texts])
        in_minutes = re.search(r"(?i)(?<!h:)\bm(m|in):s", column.heading)
        seconds = np.array([DAY, HOUR, MINUTE, 1]) @ numbers / (MINUTE if in_minutes else 1)
    steps = np.diff(seconds)
    newest_first = np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)
    past_midnight = (-steps if newest_first else steps) < -DAY / 2
    days = np.r_[0, np.cumsum(past_midnight)]
    seconds += DAY * (days[-1] - days if newest_first else days)
    if np.ptp(seconds) < DAY * 1.5:
        return seconds, []
    text = (
        f"the times start again {counted(days[-1], 'time')}, and are read as days that follow each other; "
        "if they are several series, choose one with where"
    )
    return seconds, [Message(text, "days_inferred", "warning")] if days[-1] else []


def undated_intervals(
    seconds: np.ndarray, values: np.ndarray, edge: str | None
) -> tuple[np.ndarray, np.ndarray, str | None, list[Message]]:
    """The edges, which may be fractions of a second, the values, what the times mark, and any warnings."""
    if len(seconds) > 1 and np.median(np.diff(seconds)) < 0:
        seconds, values = seconds[::-1], values[::-1]
    seconds, values, warnings = _once_each(seconds, values)
    if len(seconds) < 2:
        raise InputError("one time does not show the step; give at least two rows")
    if seconds[-1] > 3660 * DAY:
        raise InputError(
            f"the times run to {seconds[-1] / DAY:,.0f} days; count them from the start of the run"
        )
    # Seconds that were written as minutes or hours come back a little off.
    usual = float(np.median(np.diff(seconds)))
    if usual > 0.9 and np.abs(seconds - np.round(seconds)).max() <= min(0.05 * usual, 0.25):
        seconds = np.round(seconds)
    gaps = np.diff(seconds)
    step = float(np.quantile(gaps, 0.5, method="lower"))
    if edge is None and np.isclose(seconds[0], step) and seconds[-1] % DAY == 0:
        text = 'the times run from one step to a whole day, so they are read as stamps = "end"'
        edge, warnings = "end", [*warnings, Message(f"{text}; set stamps to be sure", "stamp_edge", "note")]

    is_regular = np.isclose(gaps, step, rtol=0.01).mean() >= 0.9
    if not is_regular:
        text = "the step varies, so each value holds over the whole time between two rows"
        warnings.append(Message(text, "step_changes", "note"))
    edges = np.r_[seconds[0] - step, seconds] if edge == "end" else np.r_[seconds, seconds[-1] + step]
    if is_regular and (holes := np.flatnonzero(np.diff(edges) > 1.5 * step)).size:
        cuts = edges[holes + 1] - step if edge == "end" else edges[holes] + step
        edges, values = np.insert(edges, holes + 1, cuts), np.insert(values, holes + (edge != "end"), np.nan)
    return np.round(edges - step / 2 * (edge == "middle"), 6), values, edge, warnings


def _once_each(seconds: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[Message]]:
    """Keep the last of the rows at one time: a solver with a variable step writes both sides of a jump."""
    steps = np.diff(seconds)
    again = np.flatnonzero(steps <= 0)
    if not again.size:
        return seconds, values, []
    if steps.min() < 0 or again.size > 0.3 * len(seconds):
        at = int(steps.argmin())
        raise RepeatedTimeError(f"{show_elapsed(seconds[at])} is followed by {show_elapsed(seconds[at + 1])}")
    first = show_elapsed(seconds[again[0]])
    text = f"kept the last value at {counted(again.size, 'repeated time')}, the first {first}"
    return np.delete(seconds, again), np.delete(values, again), [Message(text, "repeated_rows", "note")]


def in_whole_seconds(
    edges: np.ndarray, values: np.ndarray, is_energy: bool
) -> tuple[np.ndarray, np.ndarray, list[Message]]:
    """Edges in whole seconds. Finer values are averaged over each second, or added up if energies."""
    if not (edges % 1).any():
        return edges.astype(np.int64), values, []
    first, last = int(np.floor(edges[0])), int(np.ceil(edges[-1]))
    if last - first > MOST_VALUES:
        raise InputError(f"fractions of a second are read for {MOST_VALUES:,} seconds; round the times")
    whole = np.arange(first, last + 1)
    cuts = np.union1d(edges, whole[1:-1])
    source, lengths = np.searchsorted(edges, cuts[:-1], side="right") - 1, np.diff(cuts)
    second = np.floor(cuts[:-1]).astype(np.int64) - first
    weights = lengths / (np.diff(edges)[source] if is_energy else np.bincount(second, lengths)[second])
    text = "values at fractions of a second are brought to whole seconds, which keeps their energy"
    return whole, np.bincount(second, values[source] * weights), [Message(text, "whole_seconds", "note")]
