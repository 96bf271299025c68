"""Cells become numbers, whichever marks they use for decimals and thousands."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.table import Column, Table, by_shape, shape_of
from hrps_pyomo.readers.units import find_unit

_MISSING = re.compile(
    r"[-–—?.*/]*|#?n[/.]?[ade]\.?|nan|null|none|nil|missing|#nv|#[a-z/09]+[!?]|k\.a\.|\\n|<na>", re.IGNORECASE
)
_INFINITE = re.compile(r"\+?(?:inf(?:inity)?|∞)", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–])?\s?(?:[€£$]\s?(?P<inner_sign>[-−])?)?"
    r"(?P<digits>(?:9[9.,'’\s]*9|9[.,]?|[.,]9+|9+[.,])(?P<exponent>[eE][-+]?9+)?)"
    r"(?P<last_sign>-)?\s?(?P<unit>[^\s9().,-][^()]{0,9})?(?(open)\))"
)
_WITH_DECIMAL = {
    mark: re.compile(rf"(?:9*|9{{1,3}}(?:[{other}'’\s]99)*(?:[{other}'’\s]999)+)(?:[{mark}]9*)?(?:[eE].*)?")
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class _Form:
    """How the cells of one shape write a number."""

    digits: tuple[int, int]
    negative: bool
    decimals: str
    """The decimal marks with which it can be read."""
    mark: str
    """The mark that could be either, as in "1.234"."""
    scientific: bool
    unit: str


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray
    """Rows by columns, NaN where missing."""
    decimal: str
    units: frozenset[str]
    """Those written in the cells, as in "12 kW"."""
    warnings: tuple[Message, ...]


@lru_cache(maxsize=4096)
def _form(shape: str) -> _Form | None:
    if len(shape) > 60 or not (found := _NUMBER.fullmatch(shape)):
        return None
    digits, unit = found["digits"], (found["unit"] or "").replace("m9", "m2")
    decimals = "".join(mark for mark, pattern in _WITH_DECIMAL.items() if pattern.fullmatch(digits))
    unit = unit if unit.strip("€£$ ") else ""
    if not decimals or (unit and not find_unit(unit)):
        return None
    mark = re.sub(r"[^.,]", "", digits) if len(decimals) == 2 else ""
    if found["exponent"] and mark:
        decimals, mark = mark, ""
    negative = found["sign"] not in (None, "+") or any(found.group("open", "inner_sign", "last_sign"))
    return _Form(found.span("digits"), negative, decimals, mark, bool(found["exponent"]), unit)


def is_number(shape: str) -> bool:
    return _form(shape) is not None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def holds_numbers(column: Column) -> bool:
    cells = [cell for cell in column.sample if not is_missing(cell)]
    if column.sample and not cells:
        cells = [cell for cell in column.cells.unique()[:100].to_pylist() if not is_missing(cell)]
    return 2 * sum(is_number(shape_of(cell)) or bool(_INFINITE.fullmatch(cell)) for cell in cells) > len(
        cells
    )


def read_numbers(
    table: Table,
    columns: Sequence[Column],
    decimal: str | None = None,
    missing: float | str | None = None,
    neighbours: Iterable[Column] = (),
    allow_inf: bool = False,
) -> Numbers:
    """The columns' values. `neighbours` may show which mark is the decimal one when these do not."""
    cells = pa.concat_arrays([column.cells for column in columns])
    if isinstance(missing, str):
        cells = pc.if_else(pc.equal(cells, missing), "", cells)

    def cell_at(row: int) -> str:
        column, line = divmod(int(row), len(table.lines))
        return f"{cells[row].as_py()[:40]!r} at {table.place(line)} of {columns[column]}"

    groups = []
    infinite = np.zeros(len(cells), dtype=bool)
    for shape, rows in by_shape(cells):
        if form := _form(shape):
            groups.append((form, rows))
        elif allow_inf and _INFINITE.fullmatch(shape):
            infinite[rows] = True
        elif not is_missing(shape):
            raise InputError(
                f"{cell_at(rows[0])} is not a number; correct it, "
                "or if it marks a missing value give it as missing"
            )
    warnings: tuple[Message, ...] = ()
    decimal = decimal or _evident_decimal(cells, groups)
    if decimal is None and (doubtful := [(form, rows) for form, rows in groups if form.mark]):
        form, rows = doubtful[0]
        shown = _decimal_of_neighbours(neighbours)
        decimal = shown or _likely_decimal(cells, groups, form.mark, table.separator)
        if decimal is None:
            raise InputError(
                f"the {form.mark!r} in {cell_at(rows[0])} may mark decimals or thousands; "
                'say which mark is the decimal one with decimal = "." or decimal = ","'
            )
        if (decimal, table.separator) != (".", ",") and not shown:
            role = "decimals" if decimal == form.mark else "thousands"
            text = f"the {form.mark!r} in {cell_at(rows[0])} is taken to mark {role}; set decimal to be sure"
            warnings = (Message(text, "decimal_mark", "note"),)
    decimal = decimal or "."

    values = np.full(len(cells), np.nan)
    for form, rows in groups:
        mark = form.decimals[0] if form.scientific and decimal not in form.decimals else decimal
        text = pc.utf8_slice_codeunits(cells.take(rows), *form.digits)
        if mark not in form.decimals or (form.mark not in ("", mark) and _starts_with_zero(text)):
            raise InputError(
                f"{cell_at(rows[0])} does not have the decimal mark {decimal!r}; "
                "write the whole column one way, or correct decimal"
            )
        for thousands in set(shape_of(text[0].as_py())) - set("9eE+-" + mark):
            text = pc.replace_substring(text, thousands, "")
        size = pc.cast(text if mark == "." else pc.replace_substring(text, ",", "."), pa.float64()).to_numpy()
        values[rows] = 0.0 - size if form.negative else size
    if (huge := np.flatnonzero(np.abs(values) > 1e30)).size and missing != values[huge[0]]:
        raise InputError(f"{cell_at(huge[0])} is too large; correct it, or give it as missing")
    values[infinite] = np.inf
    if isinstance(missing, float):
        values[values == missing] = np.nan
    units = frozenset(form.unit for form, _ in groups if form.unit)
    return Numbers(values.reshape(len(columns), -1).T, decimal, units, warnings)


def _starts_with_zero(text: pa.StringArray) -> bool:
    return bool(pc.any(pc.starts_with(text, "0")).as_py())


def _evident_decimal(cells: pa.StringArray, groups: list[tuple[_Form, np.ndarray]]) -> str | None:
    """The mark shown by most of the cells that read one way only, such as "1,5" or "0.125"."""
    votes = dict.fromkeys(".,", 0)
    for form, rows in groups:
        if len(form.decimals) == 1 and not form.scientific:
            votes[form.decimals] += len(rows)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    for form, rows in groups:
        if form.mark and _starts_with_zero(pc.utf8_slice_codeunits(cells.take(rows), *form.digits)):
            return form.mark
    return None


def _decimal_of_neighbours(columns: Iterable[Column]) -> str | None:
    marks = set()
    for column in filter(holds_numbers, columns):
        cells = pa.array(column.sample, pa.string())
        groups = [(form, rows) for shape, rows in by_shape(cells) if (form := _form(shape))]
        marks.add(_evident_decimal(cells, groups))
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def _likely_decimal(
    cells: pa.StringArray, groups: list[tuple[_Form, np.ndarray]], mark: str, separator: str | None
) -> str | None:
    """Guess the decimal mark from habits of writing, where each mark has three digits after it."""
    if len({form.mark for form, _ in groups} - {""}) > 1:
        return None
    marked = cells.take(np.concatenate([rows for form, rows in groups if form.mark]))
    whole = pc.any(pc.match_substring_regex(cells, r"^-?[1-9][0-9]{0,2}$")).as_py()
    ungrouped = pc.any(pc.match_substring_regex(cells, r"^-?[0-9]{4,}$")).as_py()
    usual = mark == "." if separator != ";" else mark == ","
    if whole and not ungrouped:
        # "950" beside "1,200": decimals would be written either always or without a last zero.
        keeps_zeros = pc.any(pc.ends_with(marked, "0")).as_py()
        if keeps_zeros and not (usual and separator in (",", ";")):
            return "," if mark == "." else "."
        return mark if (mark, separator) == (".", ",") and not keeps_zeros else None
    return mark if usual and separator else None
