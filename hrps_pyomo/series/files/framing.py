"""Among all the rows of a file: the data, its headings, and the notes above and below."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.series.clock import counted
from hrps_pyomo.series.files.delimited import Cells
from hrps_pyomo.series.files.numbers import is_missing, is_number
from hrps_pyomo.series.files.shapes import by_shape, shape_of
from hrps_pyomo.series.files.spellings import spelling_of
from hrps_pyomo.series.files.table import Column, Table, spread
from hrps_pyomo.series.files.zones import zones_in
from hrps_pyomo.series.units import find_unit

NO_STAMPS = (
    "found no rows with a date and a value; each row needs a time stamp such as 2024-01-31 13:00, "
    "or a date followed by that day's values"
)
_MOST_NOTES = 200
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_UNIT_ROW_CELL = re.compile(
    r"[(\[].*[)\]]|[%°-].{0,2}|deg.?[cf]?|h?pa|k?var?h?|ts|rn|(?:([dmyjtahs])\1+\W*)+", re.I
)


def is_date(cell: str) -> bool:
    spelling = spelling_of(shape := shape_of(cell))
    return bool(spelling and spelling.date and (not shape.startswith("9" * 8) or _COMPACT_DATE.match(cell)))


def frame(cells: Cells, format: str, separator: str | None) -> Table:
    """The rows of data are those with a date in the column where most rows have one."""
    anchor, dated = _anchor(cells)
    is_data = np.zeros(len(cells.lines), dtype=bool)
    for shape, rows in by_shape(cells.columns[anchor]):
        spelling = spelling_of(shape)
        is_data[rows] = bool(spelling and spelling.date) if dated else is_number(shape)
    filled = [pc.binary_length(each).to_numpy() > 0 for each in cells.columns]
    counts = np.sum(filled, axis=0)
    first = _first_data_row(cells, is_data, counts > 0)
    is_data[:first] = False
    body = np.flatnonzero(is_data)
    # A date alone below the table says when the file was made.
    if len(body) > 1 and body[-1] - body[-2] > 1 and counts[body[-1]] == 1:
        is_data[body[-1]], body = False, body[:-1]
    others = np.flatnonzero(~is_data & (counts > 0))
    above_rows, below_rows = others[others < first][-_MOST_NOTES:], others[others > body[-1]][:_MOST_NOTES]
    above, below = cells.rows(above_rows), cells.rows(below_rows)

    word = "line" if separator else "row"
    edges = [*zip(above_rows[-1:], above[-1:], strict=True), *zip(below_rows[:1], below[:1], strict=True)]
    for row, texts in edges:
        if _is_spoilt_stamp(texts[anchor], cells.columns[anchor][first].as_py()):
            raise _unreadable(texts[anchor], f"{word} {cells.lines[row]}")
    warnings = _skipped_rows(cells, others[(others > first) & (others < body[-1])], above, anchor, word)

    used = [j for j, each in enumerate(filled) if each[body].any()]
    count = _heading_rows(above, anchor, used)
    notes, headings = above[: len(above) - count], above[len(above) - count :]
    if headings:
        named = int(cells.widths[above_rows[-count]])
        if separator == " " and named == used[-1]:
            # The date and the time stand under one heading.
            headings = [[*row[: anchor + 1], "", *row[anchor + 1 : -1]] for row in headings]
        elif separator == " " and headings[0][0] == "#":
            headings = [[*row[1:], ""] for row in headings]
        elif separator == "," and used[-1] >= named:
            line = cells.lines[body[filled[used[-1]][body]][0]]
            raise InputError(
                f"line {line} has more values than there are headings; if its numbers have commas in them, "
                "export the file with semicolons or with quotes"
            )
    if separator == ",":
        _check_split_numbers(cells, body, bool(headings))
    width = max([used[-1], *(j for row in headings for j, text in enumerate(row) if text)]) + 1
    columns = tuple(Column(j + 1, _labels(headings, j), cells.columns[j].take(body)) for j in range(width))
    return Table(columns, cells.lines[body], format, separator, facts_in(notes) + facts_in(below), warnings)


def _anchor(cells: Cells) -> tuple[int, bool]:
    """The column that marks a row as data, and whether it holds dates rather than years or other numbers."""
    dates: Counter[int] = Counter()
    numbers: Counter[int] = Counter()
    for row in cells.rows(spread(len(cells.lines), 100)):
        numeric = [j for j, cell in enumerate(row[:50]) if is_number(shape_of(cell))]
        dates.update(j for j, cell in enumerate(row[:50]) if is_date(cell))
        numbers.update(numeric[:1] if len(numeric) > 1 else ())
    if dates and 2 * max(dates.values()) >= max(numbers.values(), default=0):
        return max(sorted(dates), key=dates.__getitem__), True
    if not numbers:
        raise InputError(NO_STAMPS)
    return numbers.most_common(1)[0][0], False


def _first_data_row(cells: Cells, is_data: np.ndarray, filled: np.ndarray) -> int:
    """A date or two above the headings belong to the notes."""
    rows = np.flatnonzero(filled)
    bounds = np.flatnonzero(np.diff(is_data[rows], prepend=False, append=False)).reshape(-1, 2)
    for (start, end), (following, _) in pairwise(bounds[:_MOST_NOTES]):
        between = cells.rows(rows[end:following][-_MOST_NOTES:])
        if end - start > 2 or not any(map(_may_be_headings, between)):
            return int(rows[start])
        # Headings above it that are as full as those below make it data after all.
        if start and _may_be_headings(row := cells.rows([rows[start - 1]])[0]) and row in between:
            return int(rows[start])
    return int(rows[bounds[:_MOST_NOTES][-1, 0]])


def _may_be_headings(row: list[str]) -> bool:
    texts = [cell for cell in row if cell]
    numbers = [cell for cell in texts if is_number(shape_of(cell))]
    counts_periods = len(numbers) >= 23 and all(map(str.isdecimal, numbers))
    return len(texts) > 1 and (not numbers or counts_periods) and not any(map(is_date, texts))


def _is_spoilt_stamp(cell: str, good: str) -> bool:
    """Whether a cell begins as the stamps do."""
    return not is_number(shape_of(good)) and shape_of(cell)[:5] == shape_of(good)[:5] and good[0].isdigit()


def _unreadable(cell: str, place: str) -> InputError:
    found = f"cannot read the date {cell[:40]!r} at {place}" if cell else f"{place} has values but no date"
    return InputError(f"{found}; write it like the others, or delete that row")


def _skipped_rows(
    cells: Cells, rows: np.ndarray, above: list[list[str]], anchor: int, word: str
) -> tuple[str, ...]:
    """Repeated headings are passed over, and subtotals and remarks are counted; a bad stamp is refused."""
    skipped = []
    for row, texts in zip(rows, cells.rows(rows), strict=True):
        if texts in above or texts[0].startswith("#") or all(map(is_missing, texts)):
            continue
        if texts[anchor][:1].isdigit() or (not any(texts[: anchor + 1]) and any(map(str.strip, texts))):
            raise _unreadable(texts[anchor], f"{word} {cells.lines[row]}")
        if _may_be_headings(texts) and above and texts[anchor] == above[-1][anchor] and texts[anchor]:
            raise InputError(f"other headings begin at {word} {cells.lines[row]}; keep one table in a file")
        skipped.append(cells.lines[row])
    if not skipped:
        return ()
    return (f"skipped {counted(len(skipped), word)} with no date, the first at {word} {skipped[0]}",)


def _check_split_numbers(cells: Cells, body: np.ndarray, has_headings: bool) -> None:
    """With no headings to count against, unquoted commas in numbers show as rows of unequal length."""
    widths = cells.widths[body]
    if not has_headings and widths.max() < 23 and (odd := np.flatnonzero(widths != widths[0])).size:
        raise InputError(
            f"line {cells.lines[body[odd[0]]]} has {widths[odd[0]]} fields where the first has {widths[0]}; "
            "give every line the same fields, and put numbers that hold commas in quotes"
        )


def _heading_rows(above: list[list[str]], anchor: int, used: list[int]) -> int:
    """How many of the rows just above the data are its headings and their units."""

    def names(row: list[str]) -> int:
        return sum(bool(row[j]) for j in used)

    def is_unit_row(row: list[str]) -> bool:
        units = [
            bool(find_unit(cell) or _UNIT_ROW_CELL.fullmatch(cell)) for cell in row[anchor + 1 :] if cell
        ]
        stamp = row[anchor]
        plain = (
            not stamp
            or _UNIT_ROW_CELL.fullmatch(stamp)
            or zones_in(stamp)
            or re.match("unit|einh", stamp, re.I)
        )
        return bool(plain) and (not stamp or 2 * sum(units) >= len(units))

    if not above:
        return 0
    count = 1
    while count < min(len(above), 4) and is_unit_row(above[-count]):
        if names(above[-count - 1]) < max(2, names(above[-count])) and above[-count - 1][anchor]:
            break
        count += 1
    # A title over a table with no headings fills the first cell only.
    return count if any(above[-count][1:]) else 0


def _labels(headings: list[list[str]], j: int) -> tuple[str, ...]:
    texts = (" ".join(row[j].lstrip("#" if j == 0 else "").split()) for row in headings)
    return tuple(text for text in texts if text)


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
