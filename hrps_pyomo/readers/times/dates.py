"""A column of dates or times becomes days and seconds, with the order of day and month settled."""

import re
from dataclasses import dataclass, field

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import DAY, FIRST_YEAR, HOUR, LAST_YEAR, MINUTE, counted
from hrps_pyomo.readers.date_formats import DateFormat, Span, date_format_of
from hrps_pyomo.readers.table import Column, Table, by_shape, raw_bytes
from hrps_pyomo.readers.zones import offset_of_mark

NO_DAY = np.iinfo(np.int32).min
# Where the year, the month and the day are written.
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
_ORDERS_IN_HEADINGS = {"dmy": r"(dd|tt|jj)\W?mm\W?(yy|jj|aa)", "mdy": r"mm\W?dd\W?yy", "ymd": r"yy\W?mm\W?dd"}


@dataclass
class Stamps:
    """Times as a file writes them, one for each value."""

    day: np.ndarray
    """Since 1970."""
    seconds: np.ndarray
    """Since that day's midnight; 24:00 is a whole day."""
    offset: np.ndarray
    """Seconds ahead of UTC, NaN where the stamp does not say."""
    length: np.ndarray | None = None
    """Seconds by the clock up to the interval's end, where the file gives it."""
    date_order: str | None = None
    warnings: list[Message] = field(default_factory=list)

    @property
    def wall(self) -> np.ndarray:
        return np.asarray(self.day * DAY + self.seconds)

    def take(self, rows: np.ndarray | slice) -> "Stamps":
        length = None if self.length is None else self.length[rows]
        return Stamps(
            self.day[rows], self.seconds[rows], self.offset[rows], length, self.date_order, self.warnings
        )


class _Fields:
    """The numbers in a column's stamps, before they are checked."""

    def __init__(self, count: int) -> None:
        self.date = np.zeros((3, count), dtype=np.int64)
        self.dated, self.order_free, self.bad = np.zeros((3, count), dtype=bool)
        self.seconds = np.zeros(count, dtype=np.int64)
        self.offset = np.full(count, np.nan)
        self.marks: list[tuple[str, np.ndarray]] = []

    def fill(self, rows: np.ndarray, shape: str, form: DateFormat, text: np.ndarray, at: np.ndarray) -> None:
        def number(span: Span | int | None) -> np.ndarray:
            value = np.full(len(rows), span if isinstance(span, int) else 0, dtype=np.int64)
            if isinstance(span, tuple):
                first = len(shape[: span[0]].encode())
                for position in range(first, first + span[1] - span[0]):
                    value = value * 10 + (text[at + position] - ord("0"))
            return value

        if form.date:
            first, second, third = map(number, form.date)
            # In 31012024, the century stands where 20240131 has its month.
            year_last = np.isin(second, (19, 20)) & ("9" * 8 in shape)
            self.date[:, rows] = np.where(
                year_last, (first // 100, first % 100, second * 100 + third), (first, second, third)
            )
            self.dated[rows], self.order_free[rows] = True, year_last | (not form.order_known)
        hour, minute, second = number(form.hour), number(form.minute), number(form.second)
        if form.fraction:
            second += number((form.fraction[0], form.fraction[0] + 1)) >= 5
        bad = (minute > 59) | (second > 60)
        if form.half:
            bad |= hour > 12
            hour = hour % 12 + 12 * (form.half == "p")
        self.seconds[rows] = seconds = hour * HOUR + minute * MINUTE + second
        self.bad[rows] = bad | (seconds > DAY)
        if form.offset:
            sign, hours, minutes = form.offset
            self.offset[rows] = sign * (number(hours) * HOUR + number(minutes) * MINUTE)
        if form.mark:
            self.marks.append((form.mark, rows))

    def days(self, order: str) -> np.ndarray:
        parts = self.date
        if self.order_free.any():
            parts = np.where(self.order_free, parts[list(_ORDERS[order])], parts)
        return np.where(self.dated, days_since_1970(*parts), 0)


def days_since_1970(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The day number of each date, or NO_DAY where there is no such date."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    real = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    firsts = np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="datetime64[M]")
    starts = firsts.astype("datetime64[D]").astype(np.int64)
    index = np.where(real, (year - FIRST_YEAR) * 12 + month - 1, 0)
    days = starts[index] + day - 1
    return np.where(real & (days < starts[index + 1]), days, NO_DAY)


def read_stamps(
    table: Table, column: Column, date_order: str | None, timezone: str, *, dated: bool
) -> Stamps:
    """The dates, times or both in a column. `timezone` only tells what a mark such as CST means."""
    count = len(column.cells)
    start, end = _Fields(count), _Fields(count)
    has_end = np.zeros(count, dtype=bool)
    text, at = raw_bytes(column.cells)
    for shape, rows in by_shape(column.cells):
        form = date_format_of(shape)
        if form is None or (dated and not form.date):
            raise unreadable(table, column, rows[0])
        start.fill(rows, shape, form, text, at[rows])
        if form.end:
            end.fill(rows, shape, form.end, text, at[rows])
            has_end[rows] = True
    if start.bad.any():
        raise unreadable(table, column, int(start.bad.argmax()))
    for mark, rows in start.marks:
        start.offset[rows] = offset_of_mark(mark, [each for each, _ in start.marks], timezone)

    order, warnings = _resolve_order(table, column, start, date_order) if dated else (None, [])
    stamps = Stamps(start.days(order or "dmy"), start.seconds, start.offset, None, order, warnings)
    if dated and (wrong := np.flatnonzero(stamps.day == NO_DAY)).size:
        raise unreadable(table, column, wrong[0], f' as date_order = "{order}"' if order else "")
    if dated and 0 < start.order_free.sum() < count:
        _undo_swaps(table, start, stamps)
    if has_end.all() and not dated and len(np.unique(end.seconds)) <= 2 < len(np.unique(start.seconds)):
        # "13:00-05:00" looks like an interval, but intervals do not all end together.
        stamps.offset = -end.seconds.astype(float)
    elif has_end.all():
        clock = end.seconds - start.seconds
        stamps.length = np.where(
            end.dated, (end.days(order or "dmy") - stamps.day) * DAY + clock, clock % DAY
        )
    elif (start.offset <= 0).all() and len(np.unique(start.offset)) > 3:
        # "2024-01-01 00:00-00:15" looks like an offset, but no clock has so many.
        stamps.length = (-start.offset.astype(np.int64) - start.seconds) % DAY
        stamps.offset = np.full(count, np.nan)
    elif (wrong := np.flatnonzero(np.abs(start.offset) > 14 * HOUR)).size:
        raise unreadable(table, column, wrong[0])
    return stamps


def _undo_swaps(table: Table, fields: _Fields, stamps: Stamps) -> None:
    """Swap day and month back where a spreadsheet in another locale took 02/01 for 1 February.

    It leaves 13/01 as text. In a whole year every date is still there once, so only the order shows it.
    """

    def in_order(days: np.ndarray) -> bool:
        return bool((np.diff(days) >= 0).all() or (np.diff(days) <= 0).all())

    year, month, day = fields.date
    swapped = np.where(fields.order_free, stamps.day, days_since_1970(year, day, month))
    if (swapped != NO_DAY).all() and in_order(swapped) and np.ptp(swapped) <= np.ptp(stamps.day):
        changed = np.flatnonzero(swapped != stamps.day)
        if changed.size and (not in_order(stamps.day) or np.ptp(swapped) < np.ptp(stamps.day)):
            text = (
                f"a spreadsheet swapped day and month in {counted(changed.size, 'date')}, the first at "
                f"{table.place(changed[0])}; swapped them back, which puts the rows in order"
            )
            stamps.warnings.append(Message(text, "date_order", "note"))
            stamps.day = swapped


def unreadable(table: Table, column: Column, row: int, how: str = "") -> InputError:
    cell = column.cells[int(row)].as_py()[:60]
    return InputError(
        f"cannot read {cell!r} at {table.place(row)} of {column} as a date or time{how}; correct it"
    )


def _resolve_order(
    table: Table, column: Column, fields: _Fields, stated: str | None
) -> tuple[str | None, list[Message]]:
    """The order of day, month and year: as stated, or the only one that fits, with any warning."""
    if not fields.order_free.any():
        return None, []
    if stated:
        return stated, []
    orders = ["dmy", "mdy"] + ["ymd"] * bool((fields.date[2, fields.order_free] < 100).all())
    days = {order: fields.days(order) for order in orders}
    possible = [order for order in orders if (days[order] != NO_DAY).all()]
    if not possible:
        best = min(orders, key=lambda order: (days[order] == NO_DAY).sum())
        raise unreadable(table, column, int(days[best].argmin()), f" in the order of the others ({best})")
    named = [order for order in possible if re.search(_ORDERS_IN_HEADINGS[order], column.heading, re.I)]
    if named or all(np.array_equal(days[order], days[possible[0]]) for order in possible):
        return (named or possible)[0], []

    # Read the wrong way, days that follow each other lie a month or a year apart.
    spans = {order: np.ptp(days[order]) + 1 for order in possible}
    best, second = sorted(possible, key=spans.__getitem__)[:2]
    row = int(np.argmax(days[best] != days[second]))
    cell = column.cells[row].as_py()
    doubt = f"{cell!r} at {table.place(row)} may be {_shown(days[best][row])} or {_shown(days[second][row])}"
    hours_follow = len(np.unique(days[best])) < len(days[best]) or len(table.columns) > 23
    if 5 * spans[best] < spans[second]:
        if "ymd" in (best, second):
            return best, []
        if hours_follow:
            text = f'{doubt}; read as date_order = "{best}", by which the days follow each other'
            return best, [Message(text, "date_order", "note")]
    choices = " or ".join(f'date_order = "{order}"' for order in possible)
    raise InputError(f"the order of day and month is ambiguous: {doubt}; set {choices}")


def _shown(day: int) -> str:
    date = np.datetime64(int(day), "D").item()
    return f"{date.day} {date:%B %Y}"
