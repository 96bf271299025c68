"""Columns that number the hours or the periods of a day."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hrps_pyomo.readers.cells.shapes import squeezed
from hrps_pyomo.readers.cells.table import Column, before_bracket
from hrps_pyomo.readers.times.day_rows import periods_up_to

_PERIOD = re.compile(
    r"(settlement|trading|delivery|opr|start|end)?(hour|hr|hh|he|h|heure|stunde|hora|ora|uur|period[eo]?|sp|tp"
    r"|interval|halfhour|time|hhmm|hrmn|zeit|uhrzeit|viertelstunde)"
    r"(ending|end|beginning|starting|start|ofday|number|no|id|utc|[a-z]st|cet)?"
)
_PART_OF_HOUR = re.compile(r"interval|period|quart|cuarto|viertel|kwartier|half")


def names_period(column: Column) -> bool:
    return bool(_PERIOD.fullmatch(squeezed(before_bracket(column.name))))


def period_text(cells: pa.StringArray) -> pa.StringArray:
    """The number in "H01" or "HE 1", and in "3B" or "02X", which mark an hour that occurs twice."""
    return pc.replace_substring_regex(cells, r"(?i)^(?:[a-z]{1,6} ?)?([0-9]+)(?:[.,]0+)? ?[abx*]?$", r"\1")


def counts_periods(column: Column) -> bool:
    """Whether a column under any heading counts through a day, again and again."""
    if (numbers := _whole_numbers(column)) is None or numbers.min() > 1:
        return False
    in_turn = np.mean(np.abs(np.diff(numbers)) == 1) > 0.85
    return bool(in_turn and periods_up_to(int(np.ptp(numbers)) + 1))


def divides_hours(column: Column) -> bool:
    """The heading must say so: a column of 1 and 2 may as well be a meter's channels."""
    if not _PART_OF_HOUR.search(squeezed(column.name)) or (numbers := _whole_numbers(column)) is None:
        return False
    return bool(numbers.min() <= 1 and np.ptp(numbers) + 1 in (2, 4, 6, 12))


def _whole_numbers(column: Column) -> np.ndarray | None:
    text = period_text(column.cells)
    if len(text) < 2 or not pc.all(pc.match_substring_regex(text, "^[0-9]{1,4}$")).as_py():
        return None
    return np.asarray(text.cast(pa.int64()).to_numpy())
