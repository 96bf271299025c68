"""Tables laid out for the eye are given a date on every row."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hrps_pyomo.series.files.cells import is_date, is_time
from hrps_pyomo.series.files.delimited import Cells, gather
from hrps_pyomo.series.files.shapes import by_shape
from hrps_pyomo.series.files.table import spread


def days_in_columns(cells: Cells) -> Cells | None:
    """The cells turned over, if dates run across the top and a day's times down the side."""
    if not 24 <= len(cells.lines) <= 1500 or sum(map(is_time, cells.columns[0].to_pylist())) < 23:
        return None
    rows = cells.rows(range(len(cells.lines)))
    dated = [i for i, row in enumerate(rows[:50]) if sum(map(is_date, row[:4])) > 1 and not is_time(row[0])]
    if len(dated) != 1:
        return None
    kept = [rows[dated[0]], *(row for row in rows if is_time(row[0]))]
    return gather(enumerate(map(list, zip(*kept, strict=True)), 1))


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


def with_dates_from_above(cells: Cells) -> Cells:
    """A date on a row of its own, then that day's times under it in the same column."""
    column = cells.columns[0]
    sample = column.take(spread(len(column), 40)).to_pylist()
    if 2 * sum(map(is_time, sample)) <= len(sample):
        return cells
    timed, dated = np.zeros((2, len(column)), dtype=bool)
    for _, rows in by_shape(column):
        first = column[rows[0]].as_py()
        timed[rows], dated[rows] = is_time(first), is_date(first)
    for other in cells.columns[1:]:
        dated &= pc.binary_length(other).to_numpy() == 0
    latest = np.maximum.accumulate(np.where(dated, np.arange(len(column)), -1))
    if (latest[timed] < 0).any():
        return cells
    dates = pc.replace_substring_regex(column, " 00:00(:00)?$", "").take(np.maximum(latest, 0))
    # One date over several days' times is a title, and the repeats are refused later.
    stamps = pc.if_else(pa.array(timed), pc.binary_join_element_wise(dates, column, " "), column)
    return replace(cells, columns=[pc.if_else(pa.array(dated), "", stamps), *cells.columns[1:]])
