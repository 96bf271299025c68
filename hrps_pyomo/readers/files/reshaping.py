"""Tables laid out for the eye are given a date on every row."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from hrps_pyomo.readers.cells.kinds import is_date, is_numeral, is_time, names_time
from hrps_pyomo.readers.cells.shapes import by_shape
from hrps_pyomo.readers.cells.table import spread
from hrps_pyomo.readers.files.delimited import Cells, gather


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
    return gather(enumerate(map(list, zip(*kept, strict=True)), 1))


def with_halves_joined(cells: Cells) -> Cells:
    """AM and PM in a column of their own belong to the times before them."""
    columns = list(cells.columns)
    for j in range(1, min(len(columns), 50)):
        sample = columns[j].take(spread(len(cells.lines), 20)).to_pylist()
        if 2 * sum(cell.upper() in ("AM", "PM") for cell in sample) > len(sample):
            half = pc.match_substring_regex(columns[j], "(?i)^[ap]m$")
            joined = pc.binary_join_element_wise(columns[j - 1], columns[j], " ")
            columns[j - 1] = pc.if_else(half, joined, columns[j - 1])
    return replace(cells, columns=columns)


def with_zeros_restored(cells: Cells) -> Cells:
    """A spreadsheet takes the date 01022024 for a number, and saves 1022024."""
    columns = list(cells.columns)
    for j, column in enumerate(columns[:5]):
        sample = column.take(spread(len(column), 40)).to_pylist()
        short = [cell for cell in sample if len(cell) == 7 and cell.isdecimal()]
        if (
            short
            and all(is_date(f"0{cell}") for cell in short)
            and any(map(names_time, column[:50].to_pylist()))
        ):
            columns[j] = pc.replace_substring_regex(column, r"^(\d{7})$", r"0\1")
    return replace(cells, columns=columns)


def with_dates_carried_down(cells: Cells, anchor: int) -> Cells:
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


def series_in_rows(cells: Cells) -> Cells | None:
    """Each block turned over, if a day's periods run across the top and names down the side."""
    if len(cells.columns) < 24 or not any(
        map(_heads_periods, top := cells.rows(range(min(len(cells.lines), 50))))
    ):
        return None
    if any(is_date(cell) for row in top if _is_series(row) for cell in row) or not any(map(_is_series, top)):
        return None
    turned: list[tuple[int, list[str]]] = []
    block: list[list[str]] = []
    first_line = 0
    for line, row in zip(
        [*cells.lines.tolist(), 0], [*cells.rows(range(len(cells.lines))), ["-"]], strict=True
    ):
        if block and (_is_series(row) or not any(row)) and not _heads_periods(row):
            block += [row] * any(row)
            continue
        if block:
            turned += [(first_line, each) for each in _turned(block)]
        block, first_line = [row] if _heads_periods(row) else [], line
        if line and not block:
            turned.append((line, row[: max((j + 1 for j, cell in enumerate(row) if cell), default=0)]))
    return gather(turned)


def _heads_periods(row: list[str]) -> bool:
    cells = list(filter(None, row[1:]))
    if len(cells) < 23 or not all(row[1:24]):
        return False
    numbers = [re.sub(r"(?i)^[a-z ]*0*", "", cell) or "0" for cell in cells[:23]]
    counts = numbers in ([str(first + i) for i in range(23)] for first in (0, 1))
    return counts or cells[:2] == ["H1Q1", "H1Q2"] or all(map(is_time, cells[:23]))


def _is_series(row: list[str]) -> bool:
    return bool(row[0]) and not is_numeral(row[0]) and sum(map(is_numeral, row[1:30])) >= 20


def _turned(block: list[list[str]]) -> list[list[str]]:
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
