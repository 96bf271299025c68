"""The column that marks a row as data."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.cells.kinds import NO_STAMPS, YEAR_LAST, is_date, is_numeral, is_time
from hrps_pyomo.readers.cells.shapes import by_shape
from hrps_pyomo.readers.cells.spellings import spelling_of
from hrps_pyomo.readers.cells.table import spread
from hrps_pyomo.readers.files.delimited import Cells

# A time of day whose date stands over its block; or a number, such as a year or an hour.
Kind: TypeAlias = Literal["date", "time", "number"]


def find_anchor(cells: Cells) -> tuple[int, Kind]:
    dates, times, numbers = Counter[int](), Counter[int](), Counter[int]()
    for row in cells.rows(spread(len(cells.lines), 100)):
        numeric = [j for j, cell in enumerate(row[:50]) if is_numeral(cell)]
        dated = [j for j, cell in enumerate(row[:50]) if is_date(cell)]
        timed = [j for j in range(numeric[0] if numeric else 0) if _is_within_day(row[j])]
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
    column = cells.columns[anchor]
    if kind != "date":
        return _where(column, _is_within_day if kind == "time" else is_numeral)
    is_data = np.zeros(len(column), dtype=bool)
    for shape, rows in by_shape(column):
        is_data[rows] = bool((spelling := spelling_of(shape)) and spelling.date)
    # A meter's number has the shape of 2024013113, but seldom its century.
    numbered = pc.match_substring_regex(column, "^(?:[03-9]|1[0-8]|2[1-9])[0-9]{7}")
    numbered = pc.and_not(numbered, pc.match_substring_regex(column, f"^{YEAR_LAST}"))
    return np.asarray(is_data & ~numbered.to_numpy(zero_copy_only=False))


def _is_within_day(cell: str) -> bool:
    return is_time(cell) or bool(re.fullmatch(r"(?:H|HE|Hour|TP|SP|Period) ?\d{1,3}[abAB]?", cell))


def _where(column: pa.StringArray, test: Callable[[str], bool]) -> np.ndarray:
    found = np.zeros(len(column), dtype=bool)
    for _, rows in by_shape(column):
        found[rows] = test(column[rows[0]].as_py())
    return found
