"""Finds the table among the cells of a file: its rows of data, its headings and its notes.

The *anchor* is the column whose dates, times or numbers mark a row as data. Tables that are laid out for the
eye, such as those with a day in each column, are first rearranged so that each row has its date.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import counted
from hrps_pyomo.readers.date_formats import (
    YEAR_LAST,
    date_format_of,
    is_date,
    is_numeral,
    is_time,
    may_be_headings,
    names_time,
)
from hrps_pyomo.readers.files.delimited import Cells, cells_from_rows
from hrps_pyomo.readers.files.headings import (
    DAY_KEY,
    align_headings,
    facts_in,
    labels,
    notes_and_headings,
    read_titles,
)
from hrps_pyomo.readers.files.standards import is_nem12, read_nem12
from hrps_pyomo.readers.numbers import is_missing, is_number
from hrps_pyomo.readers.table import NO_STAMPS, Column, Table, by_shape, normalised, sample_rows, shape_of
from hrps_pyomo.readers.times.periods import counts_periods
from hrps_pyomo.readers.times.undated import is_clock_text

# A time of day whose date stands over its block; or a number, such as a year or an hour.
Kind: TypeAlias = Literal["date", "time", "number"]


def find_anchor(cells: Cells) -> tuple[int, Kind]:
    """The anchor's position, and whether it holds dates, times of day or numbers."""
    dates, times, numbers = Counter[int](), Counter[int](), Counter[int]()
    for row in cells.rows(sample_rows(len(cells.lines), 100)):
        numeric = [j for j, cell in enumerate(row[:50]) if is_numeral(cell)]
        dated = [j for j, cell in enumerate(row[:50]) if is_date(cell)]
        timed = [j for j in range(numeric[0] if numeric else 0) if _is_within_day(row[j])]
        if len(numeric) == 1 and not timed:
            timed = [j for j, cell in enumerate(row[:50]) if is_time(cell)]
        dates.update(dated)
        times.update(() if dated else timed[:1])
        numbers.update(numeric[:1] if len(numeric) > 1 and not timed else ())
    most_dates, most_times, most_numbers = (max(each.values(), default=0) for each in (dates, times, numbers))
    if most_times > max(most_dates, most_numbers):
        j = times.most_common(1)[0][0]
        # Merged cells give the date beside the first time of each day.
        merged = j and (_where(cells.columns[j - 1], is_date) & _where(cells.columns[j], is_time)).any()
        return (j - 1, "date") if merged else (j, "time")
    if dates and 2 * most_dates >= most_numbers:
        return max(sorted(dates), key=dates.__getitem__), "date"
    if not numbers:
        raise InputError(NO_STAMPS)
    return numbers.most_common(1)[0][0], "number"


def data_rows(cells: Cells, anchor: int, kind: Kind) -> np.ndarray:
    """Whether each row holds data, judged by its cell in the anchor."""
    column = cells.columns[anchor]
    if kind != "date":
        return _where(column, _is_within_day if kind == "time" else is_numeral)
    is_data = np.zeros(len(column), dtype=bool)
    for shape, rows in by_shape(column):
        is_data[rows] = bool((form := date_format_of(shape)) and form.date)
    # A meter's number has the shape of 2024013113, but seldom its century.
    numbered = pc.match_substring_regex(column, "^(?:[03-9]|1[0-8]|2[1-9])[0-9]{7}")
    numbered = pc.and_not(numbered, pc.match_substring_regex(column, f"^{YEAR_LAST}"))
    return np.asarray(is_data & ~numbered.to_numpy(zero_copy_only=False))


def _is_within_day(cell: str) -> bool:
    return (
        is_time(cell)
        or is_clock_text(cell)
        or bool(re.fullmatch(r"(?:H|HE|Hour|TP|SP|Period) ?\d{1,3}[abAB]?", cell))
    )


def _where(column: pa.StringArray, test: Callable[[str], bool]) -> np.ndarray:
    found = np.zeros(len(column), dtype=bool)
    for _, rows in by_shape(column):
        found[rows] = test(column[rows[0]].as_py())
    return found


def days_in_columns(cells: Cells) -> Cells | None:
    """The cells turned over, if dates run across the top and a day's times or periods down the side."""

    def is_period(cell: str) -> bool:
        return is_time(cell) or (len(cell) < 4 and cell.isdecimal())

    if not 24 <= len(cells.lines) <= 1500 or sum(map(is_period, cells.columns[0].to_pylist())) < 23:
        return None
    top = cells.rows(range(min(len(cells.lines), 50)))
    dated = [row for row in top if sum(map(is_date, row[:4])) > 1]
    if len(dated) != 1 or is_period(dated[0][0]):
        return None
    kept = [dated[0], *(row for row in cells.rows(range(len(cells.lines))) if is_period(row[0]))]
    # Numbered rows of an ordinary table, under a note that gives its first and last day.
    if any(map(is_date, kept[1])) or len({row[0] for row in kept}) < 0.9 * len(kept):
        return None
    return cells_from_rows(enumerate(map(list, zip(*kept, strict=True)), 1))


def with_am_pm_joined(cells: Cells) -> Cells:
    """Join a column of AM and PM to the times before it."""
    columns = list(cells.columns)
    for j in range(1, min(len(columns), 50)):
        sample = columns[j].take(sample_rows(len(cells.lines), 20)).to_pylist()
        if 2 * sum(cell.upper() in ("AM", "PM") for cell in sample) > len(sample):
            half = pc.match_substring_regex(columns[j], "(?i)^[ap]m$")
            joined = pc.binary_join_element_wise(columns[j - 1], columns[j], " ")
            columns[j - 1] = pc.if_else(half, joined, columns[j - 1])
    return replace(cells, columns=columns)


def with_zeros_restored(cells: Cells) -> Cells:
    """Restore the leading zero of dates such as 01022024, which a spreadsheet saves as 1022024."""
    columns = list(cells.columns)
    for j, column in enumerate(columns[:5]):
        sample = column.take(sample_rows(len(column), 40)).to_pylist()
        short = [cell for cell in sample if len(cell) == 7 and cell.isdecimal()]
        if (
            short
            and all(is_date(f"0{cell}") for cell in short)
            and any(map(names_time, column[:50].to_pylist()))
        ):
            columns[j] = pc.replace_substring_regex(column, r"^(\d{7})$", r"0\1")
    return replace(cells, columns=columns)


def with_dates_carried_down(cells: Cells, anchor: int) -> Cells:
    """Repeat each date down its day's rows, where merged cells give it on the first only."""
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


def series_in_rows(cells: Cells) -> Cells | None:
    """Each block turned over, if a day's periods run across the top and names down the side."""
    if len(cells.columns) < 24 or not any(
        map(_heads_periods, top := cells.rows(range(min(len(cells.lines), 50))))
    ):
        return None
    if any(is_date(cell) for row in top if _is_series(row) for cell in row) or not any(map(_is_series, top)):
        return None
    transposed: list[tuple[int, list[str]]] = []
    block: list[list[str]] = []
    first_line = 0
    for line, row in zip(
        [*cells.lines.tolist(), 0], [*cells.rows(range(len(cells.lines))), ["-"]], strict=True
    ):
        if block and (_is_series(row) or not any(row)) and not _heads_periods(row):
            block += [row] * any(row)
            continue
        if block:
            transposed += [(first_line, each) for each in _transposed(block)]
        block, first_line = [row] if _heads_periods(row) else [], line
        if line and not block:
            transposed.append((line, row[: max((j + 1 for j, cell in enumerate(row) if cell), default=0)]))
    return cells_from_rows(transposed)


def _heads_periods(row: list[str]) -> bool:
    cells = list(filter(None, row[1:]))
    if len(cells) < 23 or not all(row[1:24]):
        return False
    numbers = [re.sub(r"(?i)^[a-z ]*0*", "", cell) or "0" for cell in cells[:23]]
    counts = numbers in ([str(first + i) for i in range(23)] for first in (0, 1))
    return counts or cells[:2] == ["H1Q1", "H1Q2"] or all(map(is_time, cells[:23]))


def _is_series(row: list[str]) -> bool:
    return bool(row[0]) and not is_numeral(row[0]) and sum(map(is_numeral, row[1:30])) >= 20


def _transposed(block: list[list[str]]) -> list[list[str]]:
    names, *periods = map(list, zip(*block, strict=True))
    periods = [row for row in periods if re.search(r"\d", row[0])]
    for row in periods:
        if quarter := re.fullmatch(r"H(\d\d?)Q([1-4])", row[0]):
            row[0] = str(4 * int(quarter[1]) + int(quarter[2]) - 4)
        elif not is_time(row[0]):
            row[0] = re.sub(r"\D", "", row[0])
    # The corner may hold the day.
    title = [[names[0]]] if is_date(names[0]) else []
    return [*title, ["time" if is_time(periods[0][0]) else "period", *names[1:]], *periods]


_MOST_NOTES, _MOST_DATED_NOTES = 200, 20


def find_table(cells: Cells, format: str, separator: str | None) -> Table:
    """Separate the cells into headings, notes and rows of data."""
    if is_nem12(cells):
        return read_nem12(cells, separator)
    word = "line" if separator else "row"
    if transposed := days_in_columns(cells):
        cells, word = transposed, "column"
    elif transposed := series_in_rows(cells):
        cells, separator = transposed, separator and ";"
    cells = with_zeros_restored(with_am_pm_joined(cells))
    anchor, kind = find_anchor(cells)
    cells = with_dates_carried_down(cells, anchor) if kind == "date" else cells
    is_data = data_rows(cells, anchor, kind)
    filled = [pc.binary_length(each).to_numpy() > 0 for each in cells.columns]
    counts = np.sum(filled, axis=0)
    first = _first_data_row(cells, is_data, counts > 0, anchor)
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
        if _is_damaged_row(texts, anchor, cells.rows([first])[0]):
            raise _unreadable(texts[anchor], f"{word} {cells.lines[row]}")
    inner = others[(others > first) & (others < body[-1])]
    by_row = dict(zip([*above_rows.tolist(), *inner.tolist()], above + cells.rows(inner), strict=True))
    needs_day = kind == "time" or (
        kind == "number" and counts_periods(Column(1, (), cells.columns[anchor].take(body)))
    )
    titles = read_titles(by_row, body, needs_day)
    warnings = _skipped_rows(
        cells, {row: by_row[row] for row in inner if row not in titles.rows}, above, anchor, word
    )

    used = [j for j, each in enumerate(filled) if each[body].any()]
    # The first block's title may stand under the headings.
    top = list(above_rows)
    while top and top[-1] in titles.rows:
        top.pop()
    notes, headings = notes_and_headings(above[: len(top)], anchor, used)
    notes += above[len(top) :]
    if separator == " ":
        _check_short_rows(cells, body)
    if headings:
        named = int(cells.widths[above_rows[above.index(headings[0])]])
        widest = f"line {cells.lines[body[filled[used[-1]][body]][0]]}"
        headings = align_headings(headings, named, used[-1] + 1, anchor, separator, widest)
    elif separator == ",":
        _check_split_numbers(cells, body)
    width = max([used[-1], *(j for row in headings for j, text in enumerate(row) if text)]) + 1
    columns = tuple(Column(j + 1, labels(headings, j), cells.columns[j].take(body)) for j in range(width))
    added = enumerate(titles.columns.items(), width + 1)
    columns += tuple(Column(j, (name,), each, from_titles=name != DAY_KEY) for j, (name, each) in added)
    facts = facts_in(notes) + facts_in(below)
    remarks = tuple(" ".join(filter(None, row))[:1000].lstrip("# ") for row in notes + below)
    return Table(columns, cells.lines[body], format, separator, facts, remarks, warnings, word)


def _first_data_row(cells: Cells, is_data: np.ndarray, filled: np.ndarray, anchor: int) -> int:
    """The first row of data, after any dates in the notes and any short table of another kind."""
    rows = np.flatnonzero(filled)
    bounds = np.flatnonzero(np.diff(is_data[rows], prepend=False, append=False)).reshape(-1, 2)
    for (start, end), (following, _) in pairwise(bounds[:_MOST_NOTES]):
        between = cells.rows(rows[end:following][-_MOST_NOTES:])
        shapes = {shape_of(cells.columns[anchor][rows[i]].as_py()) for i in (end - 1, following)}
        most = _MOST_DATED_NOTES if len(shapes) > 1 and any(names_time(row[anchor]) for row in between) else 2
        if end - start > most or not any(map(may_be_headings, between)):
            return int(rows[start])
        # Headings above it that are as full as those below make it data after all.
        if start and may_be_headings(row := cells.rows([rows[start - 1]])[0]) and row in between:
            return int(rows[start])
    return int(rows[bounds[:_MOST_NOTES][-1, 0]])


def _is_damaged_row(row: list[str], anchor: int, good_row: list[str]) -> bool:
    """Whether a row is like a good one but for its date, or begins as the stamps do and is cut short."""
    good, others = good_row[anchor], [*row[:anchor], *row[anchor + 1 :]]
    has_time = any(is_time(one) and is_time(other) for one, other in zip(row, good_row, strict=True))
    if is_numeral(good) and is_date(good) and has_time and any(map(is_numeral, others)):
        return True
    shape, usual = shape_of(row[anchor]), shape_of(good)
    alike = good[:1].isdigit() and not is_number(usual) and shape[:5] == usual[:5]
    return alike and (usual.startswith(shape) or any(is_number(shape_of(cell)) for cell in row))


def _unreadable(cell: str, place: str) -> InputError:
    found = f"cannot read the date {cell[:40]!r} at {place}" if cell else f"{place} has values but no date"
    return InputError(f"{found}; write it like the others, or delete that row")


def _skipped_rows(
    cells: Cells, rows: dict[int, list[str]], above: list[list[str]], anchor: int, word: str
) -> tuple[Message, ...]:
    """Warn of subtotals and remarks among the data, pass over repeated headings, and refuse a bad stamp."""
    skipped = []
    repeated = {normalised("".join(texts)) for texts in above}
    for row, texts in rows.items():
        if normalised("".join(texts)) in repeated or texts[0].startswith("#") or all(map(is_missing, texts)):
            continue
        is_other_record = 4 * sum(map(bool, texts)) < len(texts) >= 24
        if (texts[anchor][:1].isdigit() or not any(texts[: anchor + 1])) and not is_other_record:
            raise _unreadable(texts[anchor], f"{word} {cells.lines[row]}")
        heads_stamps = names_time(texts[anchor]) or (above and texts[anchor] == above[-1][anchor] != "")
        if may_be_headings(texts) and heads_stamps:
            raise InputError(f"other headings begin at {word} {cells.lines[row]}; keep one table in a file")
        skipped.append(cells.lines[row])
    if not skipped:
        return ()
    text = f"skipped {counted(len(skipped), word)} with no date, the first at {word} {skipped[0]}"
    return (Message(text, "skipped_rows", "note"),)


def _check_short_rows(cells: Cells, body: np.ndarray) -> None:
    """Refuse a short row in text separated by spaces, since nothing tells which cell is blank."""
    widths = cells.widths[body]
    longest, shortest = cells.rows(body[[widths.argmax(), widths.argmin()]])
    if widths.min() < widths.max() < 23 and all(
        map(is_numeral, (longest[widths.max() - 1], shortest[widths.min() - 1]))
    ):
        raise InputError(
            f"line {cells.lines[body[widths.argmin()]]} has {widths.min()} fields where others have "
            f"{widths.max()}, so it is not clear which is blank; "
            "write NaN in its place, or separate the columns with commas"
        )


def _check_split_numbers(cells: Cells, body: np.ndarray) -> None:
    """Refuse rows of unequal length under no headings: their numbers may hold unquoted commas."""
    widths = cells.widths[body]
    if widths.max() < 23 and (odd := np.flatnonzero(widths != widths[0])).size:
        raise InputError(
            f"line {cells.lines[body[odd[0]]]} has {widths[odd[0]]} fields where the first has {widths[0]}; "
            "give every line the same fields, and put numbers that hold commas in quotes"
        )
