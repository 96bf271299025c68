"""Which columns tell the time, and in what way."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.series.files.framing import NO_STAMPS, is_date
from hrps_pyomo.series.files.numbers import holds_numbers, is_number
from hrps_pyomo.series.files.shapes import shape_of, squeezed, words_of
from hrps_pyomo.series.files.spellings import month_number, spelling_of
from hrps_pyomo.series.files.table import Column, Table, before_bracket
from hrps_pyomo.series.files.zones import MARKS, names_zone, zones_in

PERIODS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
_PARTS = {
    "year": r"year|yr|yyyy|annee|an|jahr|ano|anno|jaar",
    "month": r"month|mo|mon|mm|mois|monat|mes|mese|maand",
    "day": r"day|dy|dd|jour|tag|dia|giorno|dag",
    "minute": r"minutes?|min|mi|mn|mm|minuto|minuut",
}
_PERIOD = re.compile(
    r"(settlement|trading|delivery|opr|start|end)?(hour|hr|hh|he|h|heure|stunde|hora|ora|uur|period[eo]?|sp|tp"
    r"|interval|halfhour|time|hhmm|hrmn|zeit|uhrzeit|viertelstunde)"
    r"(ending|end|beginning|starting|start|ofday|number|no|id|utc|[a-z]st|cet)?"
)
_TIME_WORDS = re.compile(r"time|date|stamp|epoch|unix|zeit|datum|horodat|fecha|^(ts|t|dt|utc|start|end)$")
_END_WORDS = frozenset(
    ("end", "ending", "ended", "to", "until", "fin", "bis", "ende", "hasta", "fine", "tot", "he")
)
_START_WORDS = frozenset(("start", "starting", "begin", "beginning", "from", "debut", "von", "beginn", "ab"))


@dataclass
class Layout:
    """One of `date`, `count` and `parts` gives the day; `time`, `period` or `per_day` may divide it."""

    date: Column | None = None
    count: Column | None = None
    """Seconds since 1970, or a spreadsheet's days."""
    parts: dict[str, Column] = field(default_factory=dict)
    time: Column | None = None
    period: Column | None = None
    """An hour, or the number of a period within the day."""
    end: Column | None = None
    zone: Column | None = None
    per_day: list[Column] = field(default_factory=list)
    """The values of a file with one row a day."""
    unused: list[Column] = field(default_factory=list)
    """Other dates and times, which are not values either."""

    @property
    def columns(self) -> list[Column]:
        found = (self.date, self.count, *self.parts.values(), self.time, self.period, self.end, self.zone)
        return [each for each in found if each]

    @property
    def heading(self) -> str:
        return " ".join(each.heading for each in self.columns if each not in (self.end, self.zone))


def says_end(heading: str) -> bool:
    words = set(words_of(heading))
    ends = bool(words & _END_WORDS) or bool(
        re.search(r"(hour|period|interval|time)end|^end", squeezed(heading))
    )
    return ends and not says_start(heading)


def says_start(heading: str) -> bool:
    return bool(set(words_of(heading)) & _START_WORDS)


def find_layout(table: Table, named: str | int | tuple[str | int, ...] | None) -> Layout:
    """`named` narrows the search to the columns that the user says hold the time."""
    names = named if isinstance(named, tuple) else () if named is None else (named,)
    columns = [table.find(name) for name in names] or list(table.columns)
    dates = [each for each in columns if _mostly(each, is_date)]
    times = [each for each in columns if each not in dates and _mostly(each, _is_time)]
    layout = Layout(unused=dates + times)
    rest = [each for each in columns if each not in layout.unused]
    layout.parts = _parts(rest)
    rest = [each for each in rest if each not in layout.parts.values()]
    counts = [each for each in rest if _counts_time(each, bool(names) or (each.position == 1 and not dates))]
    layout.unused += [*counts, *layout.parts.values()]

    date, date_end = _start_and_end(dates)
    count, count_end = _start_and_end(counts)
    whole = {"month", "day"} <= set(layout.parts)
    if count and not whole and not (date and (times or _has_times(date))):
        layout.count, layout.end, layout.parts = count, count_end, {}
    elif date and (_has_times(date) or not whole or _distinct(date) > 1):
        layout.date, layout.end = date, date_end if _has_times(date) else None
        layout.parts = {name: each for name, each in layout.parts.items() if name == "minute"}
    elif not whole:
        raise InputError(f"{NO_STAMPS}; name the columns that hold the time with time_column")

    if (layout.date and _has_times(layout.date)) or (count and layout.count and not _whole_days(count)):
        layout.parts = {}
        layout.unused += [each for each in rest if _is_period(each)]
    elif times:
        (layout.time, layout.end) = _start_and_end(times)
    else:
        periods = [each for each in rest if _is_period(each) or (names and holds_numbers(each))]
        layout.period = max((each for each in periods if each is not count), key=_distinct, default=None)
        if not layout.period and whole and not any(each.name for each in columns):
            layout.period = _unnamed_hour(layout, rest)
        if not layout.period:
            layout.per_day = _values_of_a_day([each for each in table.columns if each not in layout.unused])
    layout.zone = next((each for each in table.columns if _holds_zones(each)), None)
    return layout


def _mostly(column: Column, test: Callable[[str], bool]) -> bool:
    return 2 * sum(map(test, column.sample)) > len(column.sample)


def _is_time(cell: str) -> bool:
    spelling = spelling_of(shape := shape_of(cell))
    return bool(spelling and spelling.hour and not spelling.date and not is_number(shape))


def _has_times(column: Column) -> bool:
    """Whether a column of dates also tells the hour: spreadsheets write every date with a midnight."""
    clocks = set()
    for cell in column.sample:
        if (spelling := spelling_of(shape_of(cell))) and spelling.hour:
            clocks.add((cell[spelling.hour[0] : (spelling.minute or spelling.hour)[1]], spelling.half))
    return len(clocks) > 1


def _distinct(column: Column) -> int:
    return int(pc.count_distinct(column.cells).as_py())


def _start_and_end(columns: list[Column]) -> tuple[Column | None, Column | None]:
    """The column that best tells rows apart, and one that may close the intervals which it opens."""
    if len(columns) < 2:
        return (columns[0] if columns else None), None
    counts = {each: _distinct(each) for each in columns}
    # The local clock shows one hour twice, so nearly as many stamps is as good.
    fine = [each for each in columns if counts[each] >= 0.9 * max(counts.values())]

    def rank(column: Column) -> tuple[bool, bool, bool]:
        spelling = spelling_of(shape_of(column.sample[0]))
        zoned = bool(spelling and (spelling.offset or spelling.mark)) or zones_in(column.heading) == ("UTC",)
        return says_end(column.heading), not zoned, not says_start(column.heading)

    start = min(fine, key=rank)
    alike = [each for each in fine if each is not start and zones_in(each.heading) == zones_in(start.heading)]
    ends = [
        each for each in alike if says_end(each.heading) or (not each.name and each.position > start.position)
    ]
    return start, ends[0] if ends else None


def _plain_numbers(column: Column) -> np.ndarray:
    try:
        return np.array([float(cell.replace(",", ".")) for cell in column.sample] or [np.nan])
    except ValueError:
        return np.array([np.nan])


def _integers_within(column: Column, low: int, high: int) -> bool:
    numbers = _plain_numbers(column)
    return bool(((numbers >= low) & (numbers <= high) & (numbers == np.round(numbers))).all())


def _bare_name(column: Column) -> str:
    return squeezed(before_bracket(column.name))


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
        if name and (named_months or _integers_within(column, 0, 2200 if name == "year" else 60)):
            parts[name] = column
    return parts


def _unnamed_hour(layout: Layout, rest: list[Column]) -> Column | None:
    if not 2 <= len(rest) < 23 or not _integers_within(rest[0], 0, 25):
        return None
    if len(rest) > 2 and _integers_within(rest[1], 0, 59) and not (_plain_numbers(rest[1]) % 5).any():
        layout.parts["minute"] = rest[1]
    return rest[0]


def _is_period(column: Column) -> bool:
    return bool(_PERIOD.fullmatch(_bare_name(column))) and _integers_within(column, 0, 2400)


def _counts_time(column: Column, expected: bool) -> bool:
    named = any(_TIME_WORDS.search(word) for word in words_of(column.name))
    if not named and not expected:
        return False
    numbers = _plain_numbers(column)
    if ((numbers > 20_000) & (numbers < 80_000)).all():
        return named or bool((np.diff(numbers) > 0).all() and np.median(np.diff(numbers[:20])) < 1)
    epoch = any(((numbers > 3e8 * tick) & (numbers < 4.2e9 * tick)).all() for tick in (1, 1e3, 1e6, 1e9))
    return epoch and len(set(numbers)) > 1


def _whole_days(count: Column) -> bool:
    return _integers_within(count, 20_000, 80_000)


def _holds_zones(column: Column) -> bool:
    marks = all(cell.upper() in MARKS and cell.upper() not in ("Z", "EST", "WEST") for cell in column.sample)
    return bool(column.sample) and (names_zone(column.name) or (marks and len(set(column.sample)) <= 2))


def _values_of_a_day(columns: list[Column]) -> list[Column]:
    """Columns headed by times, or numbered through a day, or with no headings and as many as a day has."""
    timed = [each for each in columns if heading_time(each)]
    if len(timed) >= 23:
        return _largest_family(timed, lambda name: re.sub(r"\d+|[ap]\.?m", "", name.lower()))
    numbered = _largest_family(
        [each for each in columns if len(re.findall(r"\d+", each.name)) == 1],
        lambda name: re.sub(r"\s*\d+", "#", name.lower()),
    )
    numbers = [int(re.findall(r"\d+", each.name)[0][:9]) for each in numbered]
    if numbers and numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
        return numbered if periods_in_a_day(len(numbered)) else []
    if any(each.name for each in columns):
        return []
    run: list[Column] = []
    for column in columns:
        if holds_numbers(column):
            run.append(column)
        elif periods_in_a_day(len(run)):
            break
        else:
            run = []
    # A lone first number is the record's type, on the other side of the date.
    run = run[1:] if len(run) > 1 and run[1].position - run[0].position > 1 else run
    return run if periods_in_a_day(len(run)) else []


def _largest_family(columns: list[Column], family: Callable[[str], str]) -> list[Column]:
    families = defaultdict(list)
    for column in columns:
        families[family(column.name)].append(column)
    numeric = [each for each in families.values() if any(map(holds_numbers, each))]
    large = [each for each in numeric if len(each) >= 23]
    if len(large) > 1:
        raise InputError(
            f"each row holds a day of several series, from {large[0][0]} and from {large[1][0]}; keep one of them"
        )
    return large[0] if large else []


def periods_in_a_day(columns: int) -> int | None:
    """The periods of an ordinary day, given columns for those or for a day of 25 hours."""
    return next((count for count in PERIODS_IN_A_DAY if columns in (count, count + count // 24)), None)


def heading_time(column: Column) -> str | None:
    """The time or interval in a heading such as "00:30" or "kWh 00:00-00:30"."""
    found = re.search(
        r"\d{1,2}[:h]\d\d.*(?:\d|[ap]\.?m\.?)|\d{1,2}[:h]\d\d|\d{1,2} ?[ap]m", column.name, re.I
    )
    if found and _is_time(found[0]):
        return found[0]
    hours = re.fullmatch(r"(\d\d?) ?[-–] ?(\d\d?) ?h?", column.name)
    return f"{hours[1]}:00 - {hours[2]}:00" if hours else None
