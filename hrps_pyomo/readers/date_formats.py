"""Whether a cell holds a date or a time, and where the year, the hour and the rest lie within it."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from hrps_pyomo.readers.numbers import is_number
from hrps_pyomo.readers.table import normalised, shape_of, words_of
from hrps_pyomo.readers.zones import MARKS

Span = tuple[int, int]

_MONTHS = (
    "january janvier januar janner enero gennaio januari janeiro",
    "february fevrier februar febrero febbraio februari fevereiro",
    "march mars marz mrz maerz marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday lundi mardi mercredi jeudi vendredi samedi "
    "dimanche montag dienstag mittwoch donnerstag freitag samstag sonntag lunes martes miercoles jueves "
    "viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato domenica"
)
_FILLERS = frozenset(
    ("t", "st", "nd", "rd", "th", "er", "of", "de", "at", "um", "a", "uhr", "年", "月", "日")
)

_HALF = r"\s*(?P<half>[ap])(?:\.?\s?m\b\.?|$)"
# Marks of an hour that occurs twice; the order of the rows tells which is which.
_REPEAT_MARK = r"\s*(?:b|dst|\*)$"
_TIMES = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"^9{8}[t:_ -]?(?P<hour>99)(?:(?P<minute>99)(?P<second>99)?)?(?![9:.h])(?!\s*[ap]\.?m)",
        r"^9{8}(?P<hour>99):(?P<minute>99)$",
        r"(?:(?<!9)|(?<=9{4}:))(?<!(?<!9{4}):)(?P<hour>9{1,2})(?:[ab]?:|\s?h\s?)(?P<minute>99)(?!9)"
        rf"(?::(?P<second>99)(?:[.,:](?P<fraction>9+))?)?(?:{_HALF}|\s*(?:uhr|h)\b|{_REPEAT_MARK})?",
        r"(?<=9[ t_])(?P<hour>99?)([._-])(?P<minute>99)\2(?P<second>99)(?:[.,](?P<fraction>9+))?"
        rf"(?:{_HALF})?$",
        rf"(?<![9.])(?P<hour>9{{1,2}})(?:\.(?P<minute>99))?(?:(?=.*m){_HALF}|\s?(?:uhr|h)\b)",
        r"(?<=9[ t_])(?P<hour>9{1,2})(?:\.?(?P<minute>99))?$",
    )
)
_ZONE = re.compile(
    r"\s*\(?(?:(?:utc|gmt)?\s?(?P<sign>[+−-])(?P<hours>9{1,2}?)(?::?(?P<minutes>99))?(?!9)"
    rf"|(?P<mark>{'|'.join(MARKS)})\b)\)?(?:\s*\[[\w/+-]+\]|\s+[a-z]{{3,4}}$|\s+\([a-z ]+\))?",
    re.IGNORECASE,
)
_BETWEEN = re.compile(r"\s+(?:to|bis|à|au|a)\s+|\s*[-–—/~]\s*", re.IGNORECASE)


@dataclass(frozen=True)
class DateFormat:
    """Where each part of a stamp lies within a shape. A month that is named is given as its number."""

    date: tuple[Span, Span | int, Span] | None = None
    order_known: bool = True
    """If so `date` is year, month, day; otherwise it is as written."""
    hour: Span | None = None
    minute: Span | None = None
    second: Span | None = None
    fraction: Span | None = None
    half: str | None = None
    offset: tuple[int, Span, Span | None] | None = None
    mark: str | None = None
    end: "DateFormat | None" = None


@lru_cache(maxsize=8192)
def date_format_of(shape: str) -> DateFormat | None:
    """How a shape spells a date, a time, both, or an interval between two such; None if it does not."""
    if len(shape) > 100 or "9" not in shape:
        return None
    if whole := _single(shape, 0):
        return whole
    if hours := re.fullmatch(r"(99?)\s?[-–]\s?(99?)\s?h?", shape):
        return DateFormat(hour=hours.span(1), end=DateFormat(hour=hours.span(2)))
    for between in _BETWEEN.finditer(shape):
        start, end = _single(shape[: between.start()], 0), _single(shape[between.end() :], between.end())
        if start and end and start.hour and end.hour and (start.date or not end.date):
            return replace(start, end=end)
    return None


def _single(shape: str, at: int) -> DateFormat | None:
    """The format of one stamp, which starts `at` that position in the whole shape."""

    def span(found: re.Match[str], name: str) -> Span | None:
        return (at + found.start(name), at + found.end(name)) if found.groupdict().get(name) else None

    for pattern in _TIMES:
        if not (time := pattern.search(shape)):
            continue
        zone = _ZONE.match(shape, time.end())
        first, last = time.start("hour"), (zone or time).end()
        rest = shape[:first] + " " * (last - first) + shape[last:]
        date = _date(rest, at)
        # With no date, "00:00-00:15" is an interval and not an offset.
        if date is None and (rest.strip() or (zone and zone["sign"] == "-" and ":" in zone[0])):
            continue
        hours = zone and span(zone, "hours")
        return replace(
            date or DateFormat(),
            hour=span(time, "hour"),
            minute=span(time, "minute"),
            second=span(time, "second"),
            fraction=span(time, "fraction"),
            half=(time.groupdict().get("half") or "").lower() or None,
            offset=(1 if zone["sign"] == "+" else -1, hours, span(zone, "minutes"))
            if zone and hours
            else None,
            mark=zone["mark"].upper() if zone and zone["mark"] else None,
        )
    return _date(shape, at)


def _date(shape: str, at: int) -> DateFormat | None:
    if re.search(r"[^\w\s.,/:'()-]|9,9|9:9", shape):
        return None
    tokens = [each for each in re.finditer(r"9+|[^\W\d_]+", shape) if normalised(each[0]) not in _FILLERS]
    for side in (0, -1):
        if len(tokens) in (2, 4) and _is_weekday(tokens[side][0]):
            del tokens[side]
    spans = [(at + each.start(), at + each.end()) for each in tokens]
    kinds = "".join(
        {1: "n", 2: "n", 4: "Y", 8: "C"}.get(len(t[0]), "?") if t[0][0] == "9" else "M" for t in tokens
    )
    if kinds == "C" and not re.search(r"[.,-]", shape):
        first = spans[0][0]
        return DateFormat(((first, first + 4), (first + 4, first + 6), (first + 6, first + 8)))
    if kinds in ("Ynn", "nnY", "nnn"):
        return DateFormat((spans[0], spans[1], spans[2]), order_known=kinds == "Ynn")
    if kinds in ("nMY", "nMn", "MnY", "Mnn", "YMn") and (month := month_number(tokens[kinds.index("M")][0])):
        del spans[kinds.index("M")]
        year, day = spans if kinds == "YMn" else spans[::-1]
        return DateFormat((year, month, day))
    return None


@lru_cache(maxsize=256)
def month_number(name: str) -> int | None:
    start = normalised(name)
    found = [i for i, names in enumerate(_MONTHS, 1) if any(each.startswith(start) for each in names.split())]
    return found[0] if len(start) >= 3 and len(found) == 1 else None


def _is_weekday(name: str) -> bool:
    return len(name) >= 2 and any(each.startswith(normalised(name)) for each in _WEEKDAYS.split())


_TIME_WORDS = re.compile(
    r"^(time|date|stamp|epoch|unix|elapsed|simtime|zeit|datum|horodat|fecha)|^(ts|t|dt|utc|start|end|yy|year|seconds|temps)$"
)
_UNIT_KEYS = re.compile(r"units?|unite|einheit|masseinheit|uom|unidad|unita|eenheid|unit(of)?measure(ment)?")
_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
# 31012024 or 01312024, with any time after it; but ten or thirteen digits count from 1970.
YEAR_LAST = rf"(?:{_DAY}{_MONTH}|{_MONTH}{_DAY}){_YEAR}(?:\d{{4}}|\d{{6}})?(?:\D|$)"
_COMPACT_DATE = re.compile(f"{_YEAR}{_MONTH}{_DAY}|{YEAR_LAST}")


def is_date(cell: str) -> bool:
    form = date_format_of(shape := shape_of(cell))
    return bool(form and form.date and (not shape.startswith("9" * 8) or _COMPACT_DATE.match(cell)))


def is_time(cell: str) -> bool:
    form = date_format_of(shape := shape_of(cell))
    return bool(form and form.hour and not form.date and not is_number(shape))


def is_numeral(cell: str) -> bool:
    return is_number(shape_of(cell))


def names_time(heading: str) -> bool:
    return any(_TIME_WORDS.search(word) for word in words_of(heading))


def names_unit(heading: str) -> bool:
    return bool(_UNIT_KEYS.fullmatch(normalised(heading)))


def may_be_headings(row: list[str]) -> bool:
    """Whether a row has several texts, no date, and no numbers but those of a day's periods."""
    texts = [cell for cell in row if cell]
    numbers = list(filter(is_numeral, texts))
    counts_periods = len(numbers) >= 23 and all(map(str.isdecimal, numbers))
    return len(texts) > 1 and (not numbers or counts_periods) and not any(map(is_date, texts))
