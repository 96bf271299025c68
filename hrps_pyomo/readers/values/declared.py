"""Where a file gives the unit of a column: its cells, its heading, another column, a legend or a title."""

import re
from typing import NamedTuple

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.cells.kinds import names_unit
from hrps_pyomo.readers.cells.numbers import holds_numbers
from hrps_pyomo.readers.cells.shapes import listed, squeezed
from hrps_pyomo.readers.cells.table import Column, Table
from hrps_pyomo.readers.publishers import publisher_of
from hrps_pyomo.readers.units import Quantity, Unit, find_unit, unit_in_heading
from hrps_pyomo.readers.values.meanings import is_money, is_no_series

# "(kW)", "[in kW]" or "in kW"; never the rating in "500 kW".
_UNIT_IN_TITLE = re.compile(
    r"(?:[(\[][^()\[\]]+[)\]]"
    r"|\b(?:in|en|в) [^\s:=]+(?: [^\s:=]+){0,3}?"
    r"(?=[,;.] |\.?$| - | for | from ))(?!\s*[:=]?\s*\d)"
)
_OF_ALL = re.compile(r"(?i)\b(?:values|data|figures|werte|angaben|valeurs|valores)\b")


class Declared(NamedTuple):
    unit: Unit
    place: str
    text: str = ""
    """The words that give it, which may hold a factor too."""


def declared_unit(
    table: Table, columns: list[Column], in_cells: frozenset[str], alone: bool
) -> Declared | None:
    """The unit of these values. They are `alone` if the file has no others."""
    if in_cells:
        return _only_unit(sorted(in_cells), "the cells")
    column = columns[0]
    found = _of_publisher(table, column) or _in_heading(column) or _in_legend(table, column)
    if found is None and not is_no_series(column):
        # What the file says of its values at large does not hold for the costs or temperatures beside them.
        found = _in_another_column(table, columns, alone) or _in_notes(table, alone)
        if found and found.unit.quantity is not Quantity.PRICE and is_money(column):
            return None
    if found and found.unit.name.startswith("per "):
        for each in table.columns:
            if squeezed(each.name) == "currency" and len(codes := set(each.sample)) == 1:
                return found._replace(unit=find_unit(f"{codes.pop()} {found.unit.name}") or found.unit)
    return found


def _in_heading(column: Column) -> Declared | None:
    for label in reversed(column.labels):
        if unit := find_unit(label) or unit_in_heading(label):
            return Declared(unit, f"the heading {label!r}")
    return None


def _in_legend(table: Table, column: Column) -> Declared | None:
    for text in table.legend(column):
        if unit := unit_in_heading(text):
            return Declared(unit, f"the note on {column.name!r}")
    return None


def _of_publisher(table: Table, column: Column) -> Declared | None:
    publisher = publisher_of(table, column)
    unit = find_unit(publisher.units.get(column.name.lower(), ""))
    return Declared(unit, f"the convention of {publisher.name}") if unit else None


def _in_another_column(table: Table, columns: list[Column], alone: bool) -> Declared | None:
    def bare(cell: str) -> str:
        """The unit in "Active import (kW)"."""
        return re.sub(r".*[(\[](.*)[)\]]$", r"\1", cell) if alone else cell

    def holds_units(each: Column) -> bool:
        if names_unit(each.name):
            return any(unit_in_heading(bare(cell)) for cell in set(each.sample))
        # A lone W is also a compass point, and the status of a measured value in German meter data.
        return bool(each.sample) and all(
            cell.lower() != "w" and find_unit(bare(cell)) for cell in each.sample
        )

    position = columns[0].position
    beside = list(filter(holds_units, table.columns))
    if len(beside) > 1:
        beside = [each for each in beside if each.position == position + 1]
    for each in beside:
        # Between two columns of values, units belong to the one before; away from any, to them all.
        near = [
            c.position
            for c in table.columns
            if abs(c.position - each.position) == 1
            and holds_numbers(c)
            and not is_no_series(c)
            and (is_money(c) == is_money(columns[0]))
        ]
        if alone or near[:1] == [position] or (names_unit(each.name) and not near):
            names = dict.fromkeys(bare(cell) for cell in each.cells.unique().to_pylist() if cell)
            return _only_unit(list(names), str(each))
    return None


def _in_notes(table: Table, alone: bool) -> Declared | None:
    texts = [value for name, value in table.facts if names_unit(name) and len(value) < 25]
    if not any(each.name for each in table.columns):
        texts += [name for name, _ in table.facts if len(name) > 1 and find_unit(name)]
    noted = {unit: text for text in texts if (unit := unit_in_heading(text))}
    if not noted:
        legends = [text for each in table.columns for text in table.legend(each)]
        for line in (line for line in table.remarks[:10] if not line.endswith(tuple(legends))):
            for text in _UNIT_IN_TITLE.findall(line):
                # Over several columns, a title speaks for them all if it says so, or in a list of prices.
                unit = unit_in_heading(text)
                if unit and (alone or unit.quantity is Quantity.PRICE or _OF_ALL.search(line)):
                    noted[unit] = text
    if len(noted) != 1:
        return None
    unit, text = noted.popitem()
    return Declared(unit, "the note above the table", text)


def _only_unit(names: list[str], place: str) -> Declared:
    units = {find_unit(name) or name for name in names}
    if len(units) > 1 or not (unit := find_unit(names[0]) or unit_in_heading(names[0])):
        raise InputError(
            f"there are several units in {place}: {listed(names)}; keep one, with where if you can"
        )
    return Declared(unit, place, names[0])
