"""Finds the periods of a day: numbered down one column, or with a column for each."""

import re
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.date_formats import is_time
from hrps_pyomo.readers.numbers import holds_numbers
from hrps_pyomo.readers.table import Column, before_bracket, normalised

PERIODS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
# After the heading of an hour that occurs twice: "3B", "H2DST", "02:00*", or the "H2.1" of pandas.
_REPEAT_MARK = re.compile(r"(?i)(?<=\d)(?:[ _(-]*(?:[abxr*']|dst|bis|rep\w*|dup\w*|extra)\)?|\.1|_2| \(2\))$")


def values_of_a_day(columns: list[Column]) -> list[Column]:
    """Columns headed by times, or numbered through a day, or with no headings and as many as a day has."""
    timed = [each for each in columns if heading_time(each)]
    if len(timed) >= 23 and (not timed[0].name.isdecimal() or _are_hours_and_minutes(timed)):
        return _largest_family(timed, lambda name: re.sub(r"\d+|[ap]\.?m", "", _stem(name)))
    numbered = _largest_family(
        [each for each in columns if len(re.findall(r"\d+", _stem(each.name))) == 1],
        lambda name: re.sub(r"\s*\d+", "#", _stem(name)),
    )
    if (
        with_doubled_hour(in_turn := sorted(numbered, key=lambda each: (_number(each), each.name)))
        is not None
    ):
        return in_turn
    if numbered:
        return _in_order(numbered)
    if any(each.name for each in columns):
        return []
    # A letter after each value may tell its quality.
    numeric = list(filter(holds_numbers, columns))
    for count in PERIODS_IN_A_DAY[::-1]:
        if len(numeric) >= count and {*np.diff([each.position for each in numeric[-count:]])} == {2}:
            return numeric[-count:]
    run: list[Column] = []
    for column in columns:
        if holds_numbers(column) and (not run or column.position == run[-1].position + 1):
            run.append(column)
        elif periods_in_a_day(len(run)):
            break
        else:
            run = [column] if holds_numbers(column) else []
    return run if periods_in_a_day(len(run)) else []


def _stem(name: str) -> str:
    return _REPEAT_MARK.sub("", name).lower()


def _number(column: Column) -> int:
    return int(re.findall(r"\d+", column.name)[0][:9])


def _are_hours_and_minutes(columns: list[Column]) -> bool:
    """Whether headings are times, such as 0030 and 0100, and not numbers, such as 0001 and 0002."""
    return max(int(each.name) for each in columns if each.name.isdecimal()) >= 2300


def with_doubled_hour(columns: list[Column]) -> np.ndarray | None:
    """The hour of each column, if they run from 1 to 24 with one given twice, as 3A and 3B."""
    found = [re.fullmatch(r"\D*(\d\d?)", _stem(each.name)) for each in columns]
    numbers = [int(each[1]) for each in found if each]
    whole = len(numbers) == len(columns) == 25 and list(dict.fromkeys(numbers)) == list(range(1, 25))
    return np.array(numbers) if whole else None


def _in_order(columns: list[Column]) -> list[Column]:
    """The columns in the order of their numbers, since a pivot table sorts them as text: TP1, TP10, TP11…"""
    numbers = {each: _number(each) for each in columns}
    ordered = sorted(columns, key=numbers.__getitem__)
    first = min(numbers[ordered[0]], 1)
    # A file of the one day on which the clocks go forward lacks an hour's columns.
    is_short_day = len(columns[0].cells) == 1 and len(columns) in (23, 46, 92)
    in_turn = sorted(numbers.values()) == list(range(first, first + len(columns)))
    if not in_turn or not (periods_in_a_day(len(columns)) or is_short_day):
        raise InputError(
            f"the {len(columns)} columns from {ordered[0].name!r} to {ordered[-1].name!r} "
            "are not the periods of a whole day; give one for each, such as 24, 48 or 96, numbered in turn"
        )
    return ordered


def _largest_family(columns: list[Column], family: Callable[[str], str]) -> list[Column]:
    families = defaultdict(list)
    for column in columns:
        families[family(column.name)].append(column)
    numeric = [each for each in families.values() if any(map(holds_numbers, each))]
    large = [each for each in numeric if len(each) >= 23]
    if len(large) > 1:
        raise InputError(
            f"each row holds a day of several series, from {large[0][0]} and from {large[1][0]}; "
            "keep one of them"
        )
    return large[0] if large else []


def periods_in_a_day(columns: int) -> int | None:
    """The periods of an ordinary day, given columns for those or for a day of 25 hours."""
    return next((count for count in PERIODS_IN_A_DAY if columns in (count, count + count // 24)), None)


def periods_up_to(count: int) -> int | None:
    """The periods of an ordinary day, given how many the longest day has."""
    return next((n for n in PERIODS_IN_A_DAY if n - n // 24 <= count <= n + n // 24), None)


def heading_time(column: Column) -> str | None:
    """The time or interval in a heading such as "00:30" or "kWh 00:00-00:30"."""
    if compact := re.fullmatch(r"([01]\d|2[0-4])([0-5][05])", column.name):
        return f"{compact[1]}:{compact[2]}"
    found = re.search(r"\d(?:.*(?:\d|[ap]\.?m\b))?", column.name, re.IGNORECASE)
    return next(
        (text for text in (column.name, _stem(column.name), found and found[0]) if text and is_time(text)),
        None,
    )


_PERIOD = re.compile(
    r"(settlement|trading|delivery|opr|start|end)?(hour|hr|hh|he|h|heure|stunde|hora|ora|uur|period[eo]?|sp|tp"
    r"|interval|halfhour|time|hhmm|hrmn|zeit|uhrzeit|viertelstunde)"
    r"(ending|end|beginning|starting|start|ofday|number|no|id|utc|[a-z]st|cet)?"
)
_PART_OF_HOUR = re.compile(r"interval|period|quart|cuarto|viertel|kwartier|half")


def names_period(column: Column) -> bool:
    return bool(_PERIOD.fullmatch(normalised(before_bracket(column.name))))


def period_text(cells: pa.StringArray) -> pa.StringArray:
    """The number in "H01" or "HE 1", and in "3B" or "02X", which mark an hour that occurs twice."""
    return pc.replace_substring_regex(cells, r"(?i)^(?:[a-z]{1,6} ?)?([0-9]+)(?:[.,]0+)? ?[abx*]?$", r"\1")


def counts_periods(column: Column) -> bool:
    """Whether a column under any heading counts through a day, again and again."""
    if (numbers := _whole_numbers(column)) is None or numbers.min() > 1:
        return False
    in_turn = np.mean(np.abs(np.diff(numbers)) == 1) > 0.85
    return bool(in_turn and periods_up_to(int(np.ptp(numbers)) + 1))


def divides_hours(column: Column) -> bool:
    """Whether a column numbers the parts of an hour. Its heading must say so: 1 and 2 may be channels."""
    if not _PART_OF_HOUR.search(normalised(column.name)) or (numbers := _whole_numbers(column)) is None:
        return False
    return bool(numbers.min() <= 1 and np.ptp(numbers) + 1 in (2, 4, 6, 12))


def _whole_numbers(column: Column) -> np.ndarray | None:
    text = period_text(column.cells)
    if len(text) < 2 or not pc.all(pc.match_substring_regex(text, "^[0-9]{1,4}$")).as_py():
        return None
    return np.asarray(text.cast(pa.int64()).to_numpy())
