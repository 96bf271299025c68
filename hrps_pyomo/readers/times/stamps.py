"""Gives each value its stamp, from the columns that tell the time. A day may have 23 or 25 hours."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import DAY, HOUR, MINUTE, TimezoneError, counted, standard_offset, to_utc
from hrps_pyomo.readers.date_formats import month_number
from hrps_pyomo.readers.numbers import read_numbers
from hrps_pyomo.readers.samples import runs
from hrps_pyomo.readers.table import Column, Table
from hrps_pyomo.readers.times.dates import NO_DAY, Stamps, days_since_1970, read_stamps, unreadable
from hrps_pyomo.readers.times.layouts import Layout
from hrps_pyomo.readers.times.periods import (
    PERIODS_IN_A_DAY,
    heading_time,
    period_text,
    periods_up_to,
    with_doubled_hour,
)
from hrps_pyomo.readers.zones import MARKS, names_zone, offset_of_mark, zones_in_notes


def from_periods(
    days: Stamps, periods: np.ndarray, most: int, values: np.ndarray, timezone: str, *, across: bool = False
) -> tuple[Stamps, np.ndarray]:
    """Stamps from numbered periods, and which values to keep.

    Periods count the time since midnight, unless a day on which the clocks change shows otherwise. An
    ordinary day has at `most` so many. Laid `across` a row, those that a day lacks are blank.
    """
    dates, date = np.unique(days.day, return_inverse=True)
    midnight, next_midnight = (to_utc(each * DAY, timezone)[0] for each in (dates, dates + 1))

    def highest(rows: np.ndarray) -> np.ndarray:
        last = np.zeros(len(dates), dtype=np.int64)
        np.maximum.at(last, date[rows], periods[rows] + 1)
        return last

    present = ~np.isnan(values) | (not across)
    count, warnings = _periods_of_each_day(dates, highest(present), next_midnight - midnight, most)
    step = DAY // count
    in_day = (next_midnight - midnight) // step
    # Where there is room for a long day, periods past a day's end may be padded with zeros.
    padding = (values == 0) & (periods >= in_day[date]) & (periods.max() >= most)
    last = highest(~np.isnan(values) & ~padding)
    if (over := np.flatnonzero(last > np.maximum(in_day, count))).size:
        raise TimezoneError(
            f"{_shown(dates[over[0]])} has {last[over[0]]} periods, but only "
            f"{in_day[over[0]]} fit in that day in {timezone}; "
            "set timezone to the zone in which the file was made"
        )
    elapsed = np.where(in_day < count, last <= in_day, last > count)[date]
    offset = np.where(elapsed, (dates * DAY - midnight)[date], days.offset)
    stamps = replace(days, seconds=periods * step[date], offset=offset, length=step[date])
    stamps.warnings = [*days.warnings, *warnings]
    kept = np.flatnonzero(periods < np.where(elapsed, in_day[date], count[date]))
    return stamps.take(kept), kept


def counts_short_day(days: Stamps, periods: np.ndarray, timezone: str) -> bool:
    """Whether a day of 23 hours is numbered straight through, where a clock would skip an hour."""
    dates = np.unique(days.day)
    seconds = to_utc((dates + 1) * DAY, timezone)[0] - to_utc(dates * DAY, timezone)[0]
    return any(set(periods[days.day == day]) == set(range(23)) for day in dates[seconds < DAY])


def _periods_of_each_day(
    dates: np.ndarray, last: np.ndarray, seconds: np.ndarray, most: int
) -> tuple[np.ndarray, list[Message]]:
    """How many periods each day has, which changes where a market went from hours to quarter hours."""
    count, warnings = np.full(len(dates), most), []
    for fewer in (each for each in PERIODS_IN_A_DAY[::-1] if each < most):
        whole = seconds // (DAY // fewer)
        exact = (last == whole) | (last == fewer)
        for start, end in runs(last <= np.maximum(whole, fewer)):
            if not (found := np.flatnonzero(exact[start:end]) + start).size:
                continue
            said = f"{_shown(dates[found[0]])} has {last[found[0]]} periods, where other days have {most}"
            if found.size > 1 or found[0] == 0:
                count[start:end] = fewer
                text = f"{said}; the step changes, being longer on {counted(end - start, 'day')}"
                warnings.append(Message(text, "step_changes", "note"))
            elif found[0] < len(dates) - 1:
                raise InputError(
                    f"{said}: they may be longer ones, or the first few; give that day {most} rows"
                )
            else:
                text = f"{said}; they are read as the first part of that day"
                warnings.append(Message(text, "part_day", "note"))
    return count, warnings[:3]


def without_spare_cells(stamps: Stamps, again: np.ndarray, values: np.ndarray, timezone: str) -> np.ndarray:
    """The cells to keep. A column for the hour that occurs twice holds a blank or 0 on other days."""
    first, second = to_utc(stamps.wall[again], timezone)
    zero = values == 0
    zero[again] &= first >= second
    return np.flatnonzero(~(again & (np.isnan(values) | zero)))


def _shown(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


# The year given to a typical year's dates; the one before it is a leap year.
TYPICAL_YEAR = 2001
_EXCEL_DAY_OF_1970 = 25569


def read_days(table: Table, layout: Layout, date_order: str | None, timezone: str) -> tuple[Stamps, bool]:
    """Each row's date, with its time if the same columns give it; and whether they are a typical year."""
    if layout.date:
        stamps = read_stamps(table, layout.date, date_order, timezone, dated=True)
    elif layout.count:
        stamps = _from_count(table, layout.count)
    else:
        stamps = _from_parts(table, layout.parts)
    if layout.end and not layout.time:
        end = (
            _from_count(table, layout.end)
            if layout.count
            else read_stamps(table, layout.end, stamps.date_order, timezone, dated=True)
        )
        stamps.length = end.wall - stamps.wall
    if layout.zone:
        stamps.offset = np.where(np.isnan(stamps.offset), _offsets(layout.zone, timezone), stamps.offset)
    if (typical := _as_one_year(stamps.day)) is not None:
        return replace(stamps, day=typical), True
    return stamps, "month" in layout.parts and "year" not in layout.parts


def divide_days(
    table: Table, layout: Layout, days: Stamps, values: np.ndarray, timezone: str
) -> tuple[Stamps, np.ndarray]:
    """A stamp for each value, and which of the values, taken row by row, have one."""
    every = np.arange(values.size)
    if layout.time:
        times = read_stamps(table, layout.time, None, timezone, dated=False)
        if layout.end:
            times.length = (
                read_stamps(table, layout.end, None, timezone, dated=False).seconds - times.seconds
            ) % DAY
        # An offset on the date is that of its midnight, and is wrong after the clocks change.
        offset = np.where(np.isnan(times.offset) & bool(layout.zone), days.offset, times.offset)
        return replace(days, seconds=times.seconds, offset=offset, length=times.length), every
    if layout.period:
        return _from_numbers(table, layout, layout.period, days, values.ravel(), timezone)
    if not layout.per_day:
        return days, every

    rows, width = values.shape
    stamps = days.take(np.repeat(np.arange(rows), width))
    if not layout.zone:
        stamps.offset = np.full(values.size, np.nan)
    if (numbers := with_doubled_hour(layout.per_day)) is not None:
        periods, again = np.tile(numbers - 1, rows), np.tile(np.diff(numbers, prepend=0) == 0, rows)
        stamps = replace(stamps, seconds=periods * HOUR, length=np.full(values.size, HOUR))
        kept = without_spare_cells(stamps, again, values.ravel(), timezone)
        return stamps.take(kept), kept
    if not all(map(heading_time, layout.per_day)):
        count = periods_up_to(width) or width
        return from_periods(
            stamps, np.tile(np.arange(width), rows), count, values.ravel(), timezone, across=True
        )
    headings = Column(1, ("headings",), pa.array([heading_time(each) for each in layout.per_day]))
    header = replace(table, lines=np.full(width, table.lines[0] - 1))
    times = read_stamps(header, headings, None, timezone, dated=False)
    if times.seconds[-1] == 0 and times.seconds[-2] >= 23 * HOUR:
        times.seconds[-1] = DAY
    if times.seconds[0] > HOUR and (np.diff(times.seconds) < -22 * HOUR).any():
        raise InputError("the times in the headings run past midnight; give each row one calendar day")
    stamps.seconds = np.tile(times.seconds, rows)
    stamps.length = None if times.length is None else np.tile(times.length, rows)
    repeated = np.tile([second in times.seconds[:j] for j, second in enumerate(times.seconds)], rows)
    kept = without_spare_cells(stamps, repeated, values.ravel(), timezone)
    return stamps.take(kept), kept


def _from_numbers(
    table: Table, layout: Layout, column: Column, days: Stamps, values: np.ndarray, timezone: str
) -> tuple[Stamps, np.ndarray]:
    """The time of day from a column of hours, of times such as 1330, or of numbered periods."""
    bare = replace(column, cells=period_text(column.cells))
    numbers = read_numbers(table, [bare]).values[:, 0]
    if (numbers % 1 > 0).any() and (numbers <= 24).all():
        seconds = _from_fractions(numbers)
    else:
        numbers = _integers(table, bare)
        periods = numbers - min(numbers.min(), 1)
        if layout.part_of_hour:
            parts = _integers(table, layout.part_of_hour)
            parts, in_hour = parts - parts.min(), int(np.ptp(parts)) + 1
            return from_periods(days, periods * in_hour + parts, 24 * in_hour, values, timezone)
        if "minute" in layout.parts and (minutes := _integers(table, layout.parts["minute"])).any():
            # Minutes within hour 24 show that the hours are numbered from 1.
            from_one = numbers.min() == 1 and minutes[numbers == 24].any()
            seconds = (numbers - from_one) * HOUR + minutes * MINUTE
        elif numbers.max() >= 1500 and (numbers % 100 < 60).all():
            seconds = numbers // 100 * HOUR + numbers % 100 * MINUTE
        elif numbers.max() <= 23 + (numbers.min() == 0) and not counts_short_day(days, periods, timezone):
            seconds = numbers * HOUR
        elif count := periods_up_to(periods.max() + 1):
            return from_periods(days, periods, count, values, timezone)
        else:
            raise InputError(
                f"{column} counts from {numbers.min()} to {numbers.max()}, not the hours, half hours or "
                "quarter hours of a day; give whole days, or a column of clock times"
            )
    if (wrong := np.flatnonzero((seconds < 0) | (seconds > DAY))).size:
        raise unreadable(table, column, wrong[0])
    return replace(days, seconds=seconds), np.arange(len(seconds))


def _from_fractions(numbers: np.ndarray) -> np.ndarray:
    """Seconds of the day from fractions: 13:30 may be 0.5625 of a day, 13.5 hours, or 13.30."""
    hundredths = np.round(numbers % 1 * 100, 6)
    if numbers.max() <= 1:
        minutes = numbers * (DAY / MINUTE)
    elif (hundredths % 1 == 0).all() and hundredths.max() < 60 and (hundredths % 25).any():
        minutes = numbers // 1 * 60 + hundredths
    else:
        minutes = numbers * 60
    return np.round(minutes).astype(np.int64) * MINUTE


def _integers(table: Table, column: Column) -> np.ndarray:
    numbers = read_numbers(table, [column]).values[:, 0]
    if (wrong := np.flatnonzero((numbers != np.round(numbers)) | (numbers < 0) | (numbers > 9999))).size:
        raise unreadable(table, column, wrong[0])
    return numbers.astype(np.int64)


def _from_count(table: Table, column: Column) -> Stamps:
    numbers = read_numbers(table, [column]).values[:, 0]
    usual = np.nanmedian(numbers)
    in_days = usual < 1e5
    seconds = (
        (numbers - _EXCEL_DAY_OF_1970) * DAY if in_days else numbers / 1000 ** (np.log10(usual / 1e8) // 3)
    )
    if (wrong := np.flatnonzero(~(np.abs(seconds - 2e9) < 4e9))).size:
        raise unreadable(table, column, wrong[0])
    day, second = np.divmod(np.round(seconds).astype(np.int64), DAY)
    return Stamps(day, second, np.full(len(day), np.nan if in_days else 0.0))


def _from_parts(table: Table, parts: dict[str, Column]) -> Stamps:
    if not {"month", "day"} <= set(parts):
        year, day = _integers(table, parts["year"]), _integers(table, parts["day of year"])
        first, last = (days_since_1970(year, np.array(m), np.array(d)) for m, d in ((1, 1), (12, 31)))
        if (wrong := np.flatnonzero((first == NO_DAY) | (day < 1) | (first + day - 1 > last))).size:
            raise unreadable(table, parts["day of year"], wrong[0])
        return Stamps(first + day - 1, np.zeros_like(day), np.full(len(day), np.nan))
    day = _integers(table, parts["day"])
    if month_number(parts["month"].sample[0]):
        month = np.array([month_number(cell) or 0 for cell in parts["month"].cells.to_pylist()])
    else:
        month = _integers(table, parts["month"])
    leap = ((month == 2) & (day == 29)).any()
    year = _integers(table, parts["year"]) if "year" in parts else np.full(len(day), TYPICAL_YEAR - leap)
    days = days_since_1970(year, month, day)
    if (days == NO_DAY).any():
        row = int(days.argmin())
        raise InputError(
            f"{year[row]}-{month[row]}-{day[row]} at {table.place(row)} is not a date; correct it"
        )
    return Stamps(days, np.zeros_like(days), np.full(len(days), np.nan))


def _offsets(column: Column, timezone: str) -> np.ndarray:
    """A column of marks such as EST and EDT, or of offsets; NaN where it names a whole zone."""
    coded = column.cells.dictionary_encode()
    names = [name.upper() for name in coded.dictionary.to_pylist()]
    offsets = np.full(len(names), np.nan)
    for i, name in enumerate(names):
        if name in MARKS and (len(names) > 1 or name in ("UTC", "Z")):
            offsets[i] = offset_of_mark(name, names, timezone)
        elif len(
            found := zones_in_notes([(column.name if names_zone(column.name) else "time zone", name)])
        ) == 1 and found[0].startswith("UTC"):
            offsets[i] = standard_offset(found[0], 0)
    return np.asarray(offsets[coded.indices.to_numpy()])


def _as_one_year(day: np.ndarray) -> np.ndarray | None:
    """The days moved into one year, if they run through the calendar with months from different years."""
    if np.count_nonzero(np.abs(np.diff(day)) > 300) < 2:
        return None
    months = day.astype("datetime64[D]").astype("datetime64[M]")
    month, date = months.astype(np.int64) % 12 + 1, day - months.astype("datetime64[D]").astype(np.int64) + 1
    leap_day = (month == 2) & (date == 29)
    # One stamp on 29 February is the midnight that ends the 28th.
    year = np.full(len(day), TYPICAL_YEAR - int(leap_day.sum() > 1))
    moved = days_since_1970(year, month, np.ones_like(date)) + date - 1
    if moved[-1] == moved[0] and moved[-2] > moved[0] + 300:
        moved[-1] = moved[-2] + 1
    steps = np.diff(moved)
    in_order = (steps >= 0).all() or (steps <= 0).all()
    return moved if in_order and len(np.unique(moved)) > 300 else None
