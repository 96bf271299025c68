"""The rows that are not data: the headings, the notes, and the titles over the blocks of a report."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.date_formats import is_date, is_numeral, may_be_headings, names_time, names_unit
from hrps_pyomo.readers.units import factor_in, find_unit
from hrps_pyomo.readers.zones import WHEN_MADE, names_zone, speaks_of_zone, zones_in

_MARKER = re.compile(r"(?i)[^\w\s]+ ?(?:(?:begin|start|end|of|data|header|values)[\W_]*)+")
_UNIT_ROW_CELL = re.compile(
    r"[(\[].*[)\]]|[%°-].{0,2}|deg.?[cf]?|h?pa|k?var?h?|ts|rn|(?:([dmyjtahs])\1+\W*)+", re.I
)


def notes_and_headings(
    above: list[list[str]], anchor: int, used: list[int]
) -> tuple[list[list[str]], list[list[str]]]:
    """Divide the rows above the data into notes and headings. The first row of headings holds the names."""
    rows = [row for row in above if not re.fullmatch(r"[-=+|:#_*~. ]*", "".join(row))]
    markers = _marker_rows(rows, len(used))
    rows = _without_totals(rows[: len(rows) - len(markers)], anchor)
    first = len(rows) - _heading_rows(rows, anchor, used)
    notes, headings = rows[:first] + markers, rows[first:]
    units = [row for row in notes if headings and _gives_each_unit(row)]
    return [row for row in notes if row not in units], [*headings[:1], *units, *headings[1:]]


def _marker_rows(rows: list[list[str]], width: int) -> list[list[str]]:
    """Lines such as "<begin data>" that stand between the headings and the data."""

    def is_marker(row: list[str]) -> bool:
        cells = list(filter(None, row))
        if not row[0] or any(map(find_unit, cells)) or names_unit(row[0]):
            return False
        is_short = len(cells) == 1 or 2 * len(cells) <= width
        return bool(_MARKER.fullmatch(" ".join(cells))) or (is_short and not any(map(names_time, cells)))

    count = len(list(takewhile(is_marker, rows[:-4:-1])))
    # A row of units may lie between.
    above = rows[: len(rows) - count][-2:]
    has_headings = any(
        may_be_headings(row) and any(map(names_time, row)) and sum(map(bool, row)) >= min(width, 3)
        for row in above
    )
    return rows[len(rows) - count :] if has_headings else []


def _without_totals(rows: list[list[str]], anchor: int) -> list[list[str]]:
    """The rows without any sums and means that stand between the headings and the data."""
    for count, row in enumerate(rows[:-7:-1]):
        if names_time(row[anchor]):
            return rows[: len(rows) - count] if may_be_headings(row) else rows
        if factor_in(" ".join(row)) or not all(
            map(is_numeral, [cell for cell in row[anchor + 1 :] if cell] or [""])
        ):
            break
    return rows


def _gives_each_unit(row: list[str]) -> bool:
    """Whether a row over the names holds the unit of each column, rather than one for them all."""
    cells = [cell.strip("[]()") for cell in row[1:] if cell]
    labelled = not row[0] or (names_unit(row[0]) and len(cells) > 1)
    return labelled and any(map(find_unit, cells)) and all(len(cell) < 9 for cell in cells)


def _heading_rows(above: list[list[str]], anchor: int, used: list[int]) -> int:
    """How many of the rows just above the data are its headings and their units."""

    def names(row: list[str]) -> int:
        return sum(bool(row[j]) for j in used)

    def is_unit_row(row: list[str]) -> bool:
        beside = row[anchor + 1 :] if anchor < used[-1] else row[:anchor]
        units = [bool(find_unit(cell) or _UNIT_ROW_CELL.fullmatch(cell)) for cell in beside if cell]
        stamp = row[anchor]
        plain = (
            not stamp
            or _UNIT_ROW_CELL.fullmatch(stamp)
            or zones_in(stamp)
            or re.match("unit|einh", stamp, re.I)
        )
        return bool(plain) and (not stamp or 2 * sum(units) >= len(units))

    def is_full(row: list[str]) -> bool:
        return names(row) == len(used) and may_be_headings(row)

    if not above:
        return 0
    count = 1
    if names(above[-1]) == 1 and names_time(above[-1][anchor]):
        # pandas writes the name of the index under each level of headings.
        while count < min(len(above), 4) and all(above[-count - 1][j] for j in used if j != anchor):
            count += 1
    elif above[1:] and is_full(above[-2]) and _names_over_units(above[-2][anchor], above[-1], anchor):
        count = 2
    while count < min(len(above), 4) and is_unit_row(above[-count]):
        if names(above[-count - 1]) < max(2, names(above[-count])) and above[-count - 1][anchor]:
            break
        # Names such as "DD/MM/YYYY" and "MW" look like units, but only a title stands over them.
        if is_full(above[-count]) and not any(above[-count - 1][1:]):
            break
        count += 1
    # Over a table with no headings, the last note fills too few cells to be them.
    is_title = not any(above[-count][max(anchor, 1) :])
    is_meter_record = len(used) >= 24 and 2 * sum(map(bool, above[-count])) < len(used)
    return 0 if is_title or is_meter_record else count


def _names_over_units(stamp: str, below: list[str], anchor: int) -> bool:
    """Whether a row holds names over a row of units, and is not a note such as "Time zone, UTC"."""
    is_note = speaks_of_zone(stamp) or (
        stamp != below[anchor] and re.match("(?i)time|date|zeit|datum", below[anchor])
    )
    return names_time(stamp) and any(map(find_unit, below)) and not is_note


def align_headings(
    headings: list[list[str]], named: int, width: int, anchor: int, separator: str | None, widest: str
) -> list[list[str]]:
    """Shift the headings onto their columns where there are more or fewer of them, or refuse the file."""
    if separator == " " and headings[0][0] == "#":
        headings, named = [[*row[1:], ""] for row in headings], named - 1
    if separator and named + 1 == width and anchor == 1 and names_time(headings[0][0]):
        # R numbers its rows in a column with no heading.
        return [["", *row[:-1]] for row in headings]
    if separator == " " and named + 1 == width:
        # The date and the time stand under one heading.
        return [[*row[: anchor + 1], "", *row[anchor + 1 : -1]] for row in headings]
    is_cut = any(name.startswith(("(", "[")) and find_unit(name.strip("()[]")) for name in headings[0])
    if separator == " " and (named != width or (is_cut and any(headings[0][: anchor + 1]))):
        raise InputError(
            f"{widest} has {width} values under {named} words of headings; separate the columns with tabs, "
            "commas or semicolons, or take the spaces out of the headings"
        )
    if separator == "," and named < width:
        raise InputError(
            f"{widest} has more values than there are headings; if its numbers have commas in them, "
            "export the file with semicolons or with quotes"
        )
    return headings


def labels(headings: list[list[str]], j: int) -> tuple[str, ...]:
    texts = (" ".join(row[j].lstrip("#" if j == 0 else "").split()) for row in headings)
    return tuple(_decoded_once(text) for text in texts if text)


def _decoded_once(text: str) -> str:
    """Undo a double encoding, such as "mÂ²" for "m²"."""
    try:
        return text.encode("cp1252").decode()
    except UnicodeError:
        return text


def facts_in(notes: list[list[str]]) -> tuple[tuple[str, str], ...]:
    """Every pair that may be a name and its value: side by side, around a colon, or one above the other."""
    facts: list[tuple[str, str]] = []
    for row in notes:
        texts = [cell[:500] for cell in row if cell]
        facts += pairwise(texts)
        for text in (" ".join(texts)[:500], *texts):
            name, *value = re.split(r"[:=]", text, maxsplit=1)
            facts.append((name.strip("# "), "".join(value).strip()))
    for upper, lower in pairwise(notes):
        facts += [(name, value) for name, value in zip(upper, lower, strict=True) if name and value]
    return tuple(dict.fromkeys(facts))


DAY_KEY, BARE_KEY = "date", "block"


class Titles(NamedTuple):
    columns: dict[str, pa.StringArray]
    rows: set[int]
    """Those that they were read from."""


def read_titles(texts: dict[int, list[str]], body: np.ndarray, needs_day: bool) -> Titles:
    """Turn the titles over blocks, such as a day or a meter, into columns on the rows of data.

    `texts` holds the rows that are not data, by their number, down to the last block.
    """
    top = [row for number, row in texts.items() if number < body[0]]
    headings = [row for row in top if may_be_headings(row) and any(map(names_time, row))][-1:]
    said: dict[str, dict[int, str]] = {}
    for number, row in texts.items():
        day = _day_in(tuple(row)) if needs_day else None
        if day:
            said.setdefault(DAY_KEY, {})[number] = day
        if row not in headings:
            for key, value in _labels(row, bare=not day):
                said.setdefault(key, {})[number] = value

    titles, others = Titles({}, set()), np.fromiter(texts, np.int64)
    for key, values in said.items():
        numbers = np.fromiter(values, np.int64)
        if numbers[0] > body[0] or (len(numbers) == 1 and key != DAY_KEY):
            continue
        latest = np.searchsorted(numbers, body) - 1
        names = np.array(list(values.values()), dtype=object)
        used = np.unique(latest)
        if key != DAY_KEY and len(set(names[used])) < 2:
            continue
        # A remark among the rows is no title, unless it stands as the first block's does.
        firsts = body[np.searchsorted(body, numbers[used])]
        heights = np.searchsorted(others, firsts) - np.searchsorted(others, numbers[used])
        if key == BARE_KEY and len(set(heights)) > 1:
            continue
        titles.columns[key] = pa.array(names, pa.string()).take(latest)
        titles.rows.update(numbers[used].tolist())
    return titles


def _labels(row: list[str], bare: bool) -> Iterator[tuple[str, str]]:
    """Names and values, as in "Meter: A" or "Meter,A,Unit,kWh"; or a title alone, such as "Depot"."""
    cells = [part.strip("# ") for cell in row if cell for part in re.split(r"(?<=\D)[:=]", cell, maxsplit=1)]
    cells = list(filter(None, cells))
    if len(cells) == 1 and bare and re.search(r"[^\W\d]", cells[0]):
        yield BARE_KEY, cells[0]
    for key, value in zip(cells[:8:2], cells[1::2], strict=False):
        if key[0].isalpha() and (names_zone(key) or not names_time(key)) and not is_date(value):
            yield key, value


@lru_cache(maxsize=64)
def _day_in(row: tuple[str, ...]) -> str | None:
    """The one date that a title gives, other than that on which the report was made."""
    days: set[str] = set()
    cells = list(filter(None, row))
    for before, cell in zip(["", *cells], cells, strict=False):
        if WHEN_MADE.search(cell) or (WHEN_MADE.search(before) and not re.search(r"\d", before)):
            continue
        days.update(_dates_among(re.sub(r"[ T]0?0:00(:00)?$", "", cell)))
    # Spaces may have parted "15 January 2024" into cells.
    if not days and not WHEN_MADE.search(line := " ".join(cells)) and sum(map(is_numeral, cells)) < 4:
        days.update(_dates_among(line))
    return days.pop() if len(days) == 1 else None


def _dates_among(text: str) -> Iterator[str]:
    words = (
        [word.strip("()[]:;") for word in re.split(r"\s+|(?<=[^\W\d])[:=]", text)[:30]]
        if re.search(r"\d", text)
        else []
    )
    while words:
        phrases = ((count, " ".join(words[:count]).rstrip(",")) for count in range(min(5, len(words)), 0, -1))
        count, date = next(((n, each) for n, each in phrases if ":" not in each and is_date(each)), (1, ""))
        if date:
            yield date
        del words[:count]
