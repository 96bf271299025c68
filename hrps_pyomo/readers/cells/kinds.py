"""What one cell holds."""

import re

from hrps_pyomo.readers.cells.numbers import is_number
from hrps_pyomo.readers.cells.shapes import shape_of, squeezed, words_of
from hrps_pyomo.readers.cells.spellings import spelling_of

NO_STAMPS = (
    "found no rows with a date and a value; each row needs a time stamp such as 2024-01-31 13:00, "
    "or a date followed by that day's values"
)
_TIME_WORDS = re.compile(
    r"^(time|date|stamp|epoch|unix|zeit|datum|horodat|fecha)|^(ts|t|dt|utc|start|end|yy|year)$"
)
_UNIT_KEYS = re.compile(r"units?|unite|einheit|masseinheit|uom|unidad|unita|eenheid|unit(of)?measure(ment)?")
_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
# 31012024 or 01312024, with any time after it; but ten or thirteen digits count from 1970.
YEAR_LAST = rf"(?:{_DAY}{_MONTH}|{_MONTH}{_DAY}){_YEAR}(?:\d{{4}}|\d{{6}})?(?:\D|$)"
_COMPACT_DATE = re.compile(f"{_YEAR}{_MONTH}{_DAY}|{YEAR_LAST}")


def is_date(cell: str) -> bool:
    spelling = spelling_of(shape := shape_of(cell))
    return bool(spelling and spelling.date and (not shape.startswith("9" * 8) or _COMPACT_DATE.match(cell)))


def is_time(cell: str) -> bool:
    spelling = spelling_of(shape := shape_of(cell))
    return bool(spelling and spelling.hour and not spelling.date and not is_number(shape))


def is_numeral(cell: str) -> bool:
    return is_number(shape_of(cell))


def names_time(heading: str) -> bool:
    return any(_TIME_WORDS.search(word) for word in words_of(heading))


def names_unit(heading: str) -> bool:
    return bool(_UNIT_KEYS.fullmatch(squeezed(heading)))


def may_be_headings(row: list[str]) -> bool:
    texts = [cell for cell in row if cell]
    numbers = list(filter(is_numeral, texts))
    counts_periods = len(numbers) >= 23 and all(map(str.isdecimal, numbers))
    return len(texts) > 1 and (not numbers or counts_periods) and not any(map(is_date, texts))
