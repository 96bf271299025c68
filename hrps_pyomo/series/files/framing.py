"""Among all the rows of a file: the data, its headings, and the notes above and below."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.series.clock import counted
from hrps_pyomo.series.files.delimited import Cells, gather
from hrps_pyomo.series.files.headings import facts_in, heading_rows, labels, over_their_columns
from hrps_pyomo.series.files.numbers import is_missing, is_number
from hrps_pyomo.series.files.shapes import by_shape, shape_of
from hrps_pyomo.series.files.spellings import spelling_of
from hrps_pyomo.series.files.table import Column, Table, spread

NO_STAMPS = (
    "found no rows with a date and a value; each row needs a time stamp such as 2024-01-31 13:00, "
    "or a date followed by that day's values"
)
_MOST_NOTES = 200
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def is_date(cell: str) -> bool:
    spelling = spelling_of(shape := shape_of(cell))
    return bool(spelling and spelling.date and (not shape.startswith("9" * 8) or _COMPACT_DATE.match(cell)))


def is_time(cell: str) -> bool:
    spelling = spelling_of(shape := shape_of(cell))
    return bool(spelling and spelling.hour and not spelling.date and not is_number(shape))


def frame(cells: Cells, format: str, separator: str | None) -> Table:
    """The rows of data are those with a date in the column where most rows have one."""
    word = "line" if separator else "row"
    if turned := _days_in_columns(cells):
        cells, word = turned, "column"
    anchor, dated = _anchor(cells)
    cells = _with_dates_carried_down(cells, anchor) if dated else cells
    is_data = np.zeros(len(cells.lines), dtype=bool)
    for shape, rows in by_shape(cells.columns[anchor]):
        spelling = spelling_of(shape)
        is_data[rows] = bool(spelling and spelling.date) if dated else is_number(shape)
    if dated:
        # A meter's number has the shape of 2024013113, but seldom its century.
        numbered = pc.match_substring_regex(cells.columns[anchor], "^(?:[03-9]|1[0-8]|2[1-9])[0-9]{7}")
        is_data &= ~numbered.to_numpy(zero_copy_only=False)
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

    edges = [*zip(above_rows[-1:], above[-1:], strict=True), *zip(below_rows[:1], below[:1], strict=True)]
    for row, texts in edges:
        if _is_spoilt_row(texts, anchor, cells.columns[anchor][first].as_py()):
            raise _unreadable(texts[anchor], f"{word} {cells.lines[row]}")
    warnings = _skipped_rows(cells, others[(others > first) & (others < body[-1])], above, anchor, word)

    used = [j for j, each in enumerate(filled) if each[body].any()]
    count = heading_rows(above, anchor, used)
    notes, headings = above[: len(above) - count], above[len(above) - count :]
    if headings:
        named = int(cells.widths[above_rows[-count]])
        widest = f"line {cells.lines[body[filled[used[-1]][body]][0]]}"
        headings = over_their_columns(headings, named, used[-1] + 1, anchor, separator, widest)
    elif separator == ",":
        _check_split_numbers(cells, body)
    width = max([used[-1], *(j for row in headings for j, text in enumerate(row) if text)]) + 1
    columns = tuple(Column(j + 1, labels(headings, j), cells.columns[j].take(body)) for j in range(width))
    facts = facts_in(notes) + facts_in(below)
    return Table(columns, cells.lines[body], format, separator, facts, warnings, word)


def _days_in_columns(cells: Cells) -> Cells | None:
    """The cells turned over, if dates run across the top and a day's times down the side."""
    if not 24 <= len(cells.lines) <= 1500 or sum(map(is_time, cells.columns[0].to_pylist())) < 23:
        return None
    rows = cells.rows(range(len(cells.lines)))
    dated = [i for i, row in enumerate(rows[:50]) if sum(map(is_date, row[:4])) > 1 and not is_time(row[0])]
    if len(dated) != 1:
        return None
    kept = [rows[dated[0]], *(row for row in rows if is_time(row[0]))]
    return gather(enumerate(map(list, zip(*kept, strict=True)), 1))


def _anchor(cells: Cells) -> tuple[int, bool]:
    """The column that marks a row as data, and whether it holds dates rather than years or other numbers."""
    dates: Counter[int] = Counter()
    numbers: Counter[int] = Counter()
    for row in cells.rows(spread(len(cells.lines), 100)):
        numeric = [j for j, cell in enumerate(row[:50]) if is_number(shape_of(cell))]
        dates.update(j for j, cell in enumerate(row[:50]) if is_date(cell))
        numbers.update(numeric[:1] if len(numeric) > 1 and not _lacks_date(row[:50], numeric[0]) else ())
    if dates and 2 * max(dates.values()) >= max(numbers.values(), default=0):
        return max(sorted(dates), key=dates.__getitem__), True
    if not numbers:
        raise InputError(NO_STAMPS)
    return numbers.most_common(1)[0][0], False


def _lacks_date(row: list[str], first_number: int) -> bool:
    """A time comes before any number, so the date is in a row above."""
    return any(map(is_time, row[:first_number]))


def _with_dates_carried_down(cells: Cells, anchor: int) -> Cells:
    """Merged cells give the date on a day's first row only, and a time beside it on every row."""
    dates = cells.columns[anchor]
    blank = pc.binary_length(dates).to_numpy() == 0
    if blank.mean() < 0.75 or anchor + 1 == len(cells.columns):
        return cells
    timed = np.zeros(len(blank), dtype=bool)
    for shape, rows in by_shape(cells.columns[anchor + 1]):
        timed[rows] = is_time(shape)
    rows = np.arange(len(blank))
    carried = dates.take(np.where(blank & timed, np.maximum.accumulate(np.where(blank, 0, rows)), rows))
    return replace(cells, columns=[*cells.columns[:anchor], carried, *cells.columns[anchor + 1 :]])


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


def _is_spoilt_row(row: list[str], anchor: int, good: str) -> bool:
    """Whether a row begins as the stamps do, and has values or is cut short."""
    shape, usual = shape_of(row[anchor]), shape_of(good)
    alike = good[:1].isdigit() and not is_number(usual) and shape[:5] == usual[:5]
    return alike and (usual.startswith(shape) or any(is_number(shape_of(cell)) for cell in row))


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
        is_other_record = 4 * sum(map(bool, texts)) < len(texts) >= 24
        if (texts[anchor][:1].isdigit() or not any(texts[: anchor + 1])) and not is_other_record:
            raise _unreadable(texts[anchor], f"{word} {cells.lines[row]}")
        if _may_be_headings(texts) and above and texts[anchor] == above[-1][anchor] and texts[anchor]:
            raise InputError(f"other headings begin at {word} {cells.lines[row]}; keep one table in a file")
        skipped.append(cells.lines[row])
    if not skipped:
        return ()
    return (f"skipped {counted(len(skipped), word)} with no date, the first at {word} {skipped[0]}",)


def _check_split_numbers(cells: Cells, body: np.ndarray) -> None:
    """With no headings to count against, unquoted commas in numbers show as rows of unequal length."""
    widths = cells.widths[body]
    if widths.max() < 23 and (odd := np.flatnonzero(widths != widths[0])).size:
        raise InputError(
            f"line {cells.lines[body[odd[0]]]} has {widths[odd[0]]} fields where the first has {widths[0]}; "
            "give every line the same fields, and put numbers that hold commas in quotes"
        )
