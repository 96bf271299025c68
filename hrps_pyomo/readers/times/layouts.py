"""Which columns tell the time, and in what way."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.date_formats import date_format_of, is_date, is_time, month_number, names_time
from hrps_pyomo.readers.numbers import holds_numbers
from hrps_pyomo.readers.table import NO_STAMPS, Column, Table, before_bracket, normalised, shape_of
from hrps_pyomo.readers.times.edges import says_end, says_start
from hrps_pyomo.readers.times.periods import (
    counts_periods,
    divides_hours,
    names_period,
    period_text,
    values_of_a_day,
)
from hrps_pyomo.readers.times.undated import is_clock_text, names_elapsed, seconds_per_unit
from hrps_pyomo.readers.units import unit_in_heading
from hrps_pyomo.readers.zones import MARKS, names_zone, zones_in

_PARTS = {
    "year": r"year|yr|yy|yyyy|annee|an|jahr|ano|anno|jaar",
    "month": r"month|mo|mon|mm|mois|monat|mes|mese|maand",
    "day": r"day|dy|dd|jour|tag|dia|giorno|dag",
    "day of year": r"doy|dayofyear|yday|jday|julianday",
    "minute": r"minutes?|min|mi|mn|mm|minuto|minuut",
}
# Spreadsheets and databases put a time of day on the first day of their calendar.
_DAY_ZERO = r"^(?:1899-12-3[01]|1900-01-0[01]|[0-9]{1,2}[./][0-9]{1,2}[./](?:1899|1900))[ T]"


@dataclass
class Layout:
    """The columns that tell the time.

    One of `date`, `count` and `parts` gives the day; `time`, `period` or `per_day` may divide it.
    With no day, the table has only a `time` of day, or the time `elapsed`.
    """

    date: Column | None = None
    count: Column | None = None
    """Seconds since 1970, or a spreadsheet's days."""
    parts: dict[str, Column] = field(default_factory=dict)
    elapsed: Column | None = None
    time: Column | None = None
    period: Column | None = None
    """An hour, or the number of a period within the day."""
    part_of_hour: Column | None = None
    end: Column | None = None
    zone: Column | None = None
    per_day: list[Column] = field(default_factory=list)
    """The values of a file with one row a day."""
    unused: list[Column] = field(default_factory=list)
    """Other dates and times, which are not values either."""
    other_stamps: Column | None = None
    """Another column of stamps that nothing tells apart from `date`."""

    @property
    def columns(self) -> list[Column]:
        within_day = (self.elapsed, self.time, self.period, self.part_of_hour)
        found = (self.date, self.count, *self.parts.values(), *within_day, self.end, self.zone)
        return [each for each in found if each]

    @property
    def is_undated(self) -> bool:
        return not (self.date or self.count or self.parts)

    @property
    def heading(self) -> str:
        return " ".join(each.heading for each in self.columns if each not in (self.end, self.zone))


def find_layout(table: Table, named: str | int | tuple[str | int, ...] | None) -> Layout:
    """Find the columns that tell the time, among those `named` by the user if there are any."""
    names = named if isinstance(named, tuple) else () if named is None else (named,)
    columns = [table.find(name) for name in names] or list(table.columns)
    dates = [each for each in columns if _mostly(each, is_date)]
    times = [each for each in columns if each not in dates and _mostly(each, is_time)]
    layout = Layout(unused=dates + times)
    for each in [each for each in dates[:] if dates[1:] and all(re.match(_DAY_ZERO, c) for c in each.sample)]:
        dates.remove(each)
        times.append(replace(each, cells=pc.replace_substring_regex(each.cells, _DAY_ZERO, "")))
    rest = [each for each in columns if each not in layout.unused]
    layout.parts = _parts(rest)
    rest = [each for each in rest if each not in layout.parts.values()]
    counts = [each for each in rest if _counts_time(each, bool(names) or each.position == 1, bool(dates))]
    layout.unused += [*counts, *layout.parts.values()]

    date, date_end = _start_and_end(dates)
    count, count_end = _start_and_end(counts)
    whole = {"month", "day"} <= set(layout.parts) or {"year", "day of year"} <= set(layout.parts)
    if count and not whole and not (date and (times or _has_times(date))):
        layout.count, layout.end, layout.parts = count, count_end, {}
    elif date and (_has_times(date) or not whole or _distinct(date) > 1):
        layout.date, layout.end = date, date_end if _has_times(date) else None
        layout.other_stamps = _other_stamps(date, [each for each in dates if each not in (date, date_end)])
        layout.parts = {name: each for name, each in layout.parts.items() if name == "minute"}
    elif not whole:
        return _undated_layout(columns, times, bool(names))

    if (layout.date and _has_times(layout.date)) or (count and layout.count and not _whole_days(count)):
        layout.parts = {}
        layout.unused += [each for each in rest if _is_period(each)]
    elif times:
        # A date and a time on different clocks do not belong together.
        clock = zones_in(layout.date.heading) if layout.date else ()
        layout.time, layout.end = _start_and_end([t for t in times if zones_in(t.heading) == clock] or times)
    else:
        _find_periods(table, layout, [each for each in rest if each is not count], bool(names))
    layout.zone = next((each for each in table.columns if _holds_zones(each)), None)
    return layout


def _undated_layout(columns: list[Column], times: list[Column], named: bool) -> Layout:
    times = times or [each for each in columns if _mostly(each, is_clock_text)]
    counters = [each for each in columns if holds_numbers(each) and not unit_in_heading(each.heading)]
    counters = [each for each in counters if named or seconds_per_unit(each) or names_elapsed(each)]
    time, elapsed = _start_and_end(times)[0], max(counters, key=_distinct, default=None)
    if time:
        return Layout(time=time, unused=times + counters)
    if elapsed:
        return Layout(elapsed=elapsed, unused=counters)
    raise InputError(f"{NO_STAMPS}; name the columns that hold the time with time_column")


def _find_periods(table: Table, layout: Layout, rest: list[Column], named: bool) -> None:
    """Find the periods of a table with no times of day: numbered in a column, or laid across the row."""
    day = layout.date or layout.count
    shared = not day or _distinct(day) < len(table.lines)
    periods = [each for each in rest if (shared and _is_period(each)) or (named and holds_numbers(each))]
    layout.period = max(periods, key=_distinct, default=None)
    if not layout.period and not day and not any(each.name for each in table.columns):
        layout.period = _unnamed_hour(layout, rest)
    if not layout.period:
        layout.per_day = values_of_a_day([each for each in table.columns if each not in layout.unused])
    if not layout.period and not layout.per_day and shared:
        layout.period = next(filter(counts_periods, rest), None)
    if layout.period and _distinct(layout.period) <= 26 and "minute" not in layout.parts:
        layout.part_of_hour = next((each for each in rest if divides_hours(each)), None)


def _mostly(column: Column, test: Callable[[str], bool]) -> bool:
    return 2 * sum(map(test, column.sample)) > len(column.sample)


def _has_times(column: Column) -> bool:
    """Whether a column of dates also tells the hour: spreadsheets write every date with a midnight."""
    clocks = set()
    for cell in column.sample:
        if (form := date_format_of(shape_of(cell))) and form.hour:
            clocks.add((cell[form.hour[0] : (form.minute or form.hour)[1]], form.half))
    return len(clocks) > 1


def _distinct(column: Column) -> int:
    return int(pc.count_distinct(column.cells).as_py())


def _start_and_end(columns: list[Column]) -> tuple[Column | None, Column | None]:
    """The column that best tells rows apart, and one that may close the intervals which it opens."""
    if len(columns) < 2:
        return (columns[0] if columns else None), None
    counts = {each: _distinct(each) for each in columns}
    # The local clock shows one hour twice, so nearly as many stamps is as good.
    most = max(count - says_end(each.heading) for each, count in counts.items())
    # The dates of ends reach one day further than those of starts.
    fine = [each for each in columns if counts[each] >= 0.9 * most]

    def rank(column: Column) -> tuple[bool, ...]:
        form = date_format_of(shape_of(column.sample[0]))
        zoned = bool(form and (form.offset or form.mark)) or zones_in(column.heading) == ("UTC",)
        return _is_solar(column), says_end(column.heading), not zoned, not says_start(column.heading)

    start = min(fine, key=rank)
    alike = [each for each in fine if each is not start and zones_in(each.heading) == zones_in(start.heading)]
    ends = [
        each for each in alike if says_end(each.heading) or (not each.name and each.position > start.position)
    ]
    return start, ends[0] if ends else None


def _is_solar(column: Column) -> bool:
    """Whether a column is in true solar time (WOZ in German files), which is no clock's."""
    return bool(re.search("woz|solartime", normalised(column.heading)))


def _other_stamps(chosen: Column, others: list[Column]) -> Column | None:
    if says_start(chosen.heading) or zones_in(chosen.heading) or not _has_times(chosen):
        return None
    alike = (each for each in others if each.sample != chosen.sample and not says_end(each.heading))
    alike = (each for each in alike if not _is_solar(each))
    return next((each for each in alike if _distinct(each) >= 0.9 * _distinct(chosen)), None)


def _plain_numbers(column: Column) -> np.ndarray:
    try:
        return np.array([float(cell.replace(",", ".")) for cell in column.sample] or [np.nan])
    except ValueError:
        return np.array([np.nan])


def _integers_within(column: Column, low: int, high: int) -> bool:
    numbers = _plain_numbers(column)
    return bool(((numbers >= low) & (numbers <= high) & (numbers == np.round(numbers))).all())


def _bare_name(column: Column) -> str:
    return normalised(before_bracket(column.name))


def _parts(columns: list[Column]) -> dict[str, Column]:
    if not any(each.name for each in columns) and len(columns) > 3:
        year, month, day = columns[:3]
        if (
            _integers_within(year, 1900, 2200)
            and _integers_within(month, 1, 12)
            and _integers_within(day, 1, 31)
        ):
            return {"year": year, "month": month, "day": day}
    parts: dict[str, Column] = {}
    for column in columns:
        names = [name for name, pattern in _PARTS.items() if re.fullmatch(pattern, _bare_name(column))]
        name = next((name for name in names if name not in parts), None)
        named_months = name == "month" and column.sample and all(map(month_number, column.sample))
        if name and (named_months or _integers_within(column, 0, 2200 if "year" in name else 60)):
            parts[name] = column
    return parts


def _unnamed_hour(layout: Layout, rest: list[Column]) -> Column | None:
    if not 2 <= len(rest) < 23 or not _integers_within(rest[0], 0, 25) or _distinct(rest[0]) > 25:
        return None
    if len(rest) > 2 and _integers_within(rest[1], 0, 59) and not (_plain_numbers(rest[1]) % 5).any():
        layout.parts["minute"] = rest[1]
    return rest[0]


def _is_period(column: Column) -> bool:
    if not names_period(column):
        return False
    bare = replace(column, cells=period_text(pa.array(column.sample, pa.string())))
    numbers = _plain_numbers(bare)
    return _integers_within(bare, 0, 2400) or bool(((numbers >= 0) & (numbers <= 24)).all())


def _counts_time(column: Column, expected: bool, beside_dates: bool) -> bool:
    """Whether a column counts seconds since 1970, or a spreadsheet's days."""
    named = names_time(column.name)
    if not named and (beside_dates or not expected):
        return False
    numbers = _plain_numbers(column)
    if not beside_dates and ((numbers > 20_000) & (numbers < 80_000)).all():
        # The seconds of a day, from 05:33 to 22:13, lie in the same range as a spreadsheet's days.
        if (
            seconds_per_unit(column)
            or np.ptp(numbers) > 15_000
            or np.median(np.diff(numbers[:20])) in (2, 5, 10)
        ):
            return False
        return named or bool((np.diff(numbers) > 0).all() and np.median(np.diff(numbers[:20])) < 1)
    epoch = any(((numbers > 3e8 * tick) & (numbers < 4.2e9 * tick)).all() for tick in (1, 1e3, 1e6, 1e9))
    return epoch and len(set(numbers)) > 1


def _whole_days(count: Column) -> bool:
    return _integers_within(count, 20_000, 80_000)


def _holds_zones(column: Column) -> bool:
    marks = all(cell.upper() in MARKS and cell.upper() not in ("Z", "EST", "WEST") for cell in column.sample)
    offsets = all(re.fullmatch(r"(UTC|GMT)?[+-][01]\d:[034][05]|(UTC|GMT)[+-]\d+", c) for c in column.sample)
    few = len(set(column.sample)) <= 2
    return bool(column.sample) and (names_zone(column.name) or (few and (marks or offsets)))
