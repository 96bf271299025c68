"""Which column holds the values, and in what unit."""

import re

from hrps_pyomo.errors import InputError
from hrps_pyomo.series.files.layouts import Layout
from hrps_pyomo.series.files.numbers import holds_numbers
from hrps_pyomo.series.files.shapes import listed, squeezed
from hrps_pyomo.series.files.table import WEATHER_NAMES, Column, Table, before_bracket
from hrps_pyomo.series.specs import FileSeries
from hrps_pyomo.series.units import Quantity, Unit, find_unit, parse_unit, unit_choices, unit_in_heading

_UNIT_KEYS = re.compile(r"units?|unite|einheit|masseinheit|uom|unidad|unita|eenheid|unit(of)?measure(ment)?")


def value_columns(table: Table, layout: Layout, spec: FileSeries) -> list[Column]:
    """The columns of numbers that tell neither the time nor which rows to keep."""
    taken = {*layout.columns, *layout.unused, *layout.per_day, *map(table.find, spec.where or ())}
    return [
        each
        for each in table.columns
        if each not in taken and holds_numbers(each) and not _numbers_rows(each)
    ]


def _numbers_rows(column: Column) -> bool:
    """The index that pandas and R write first."""
    counting = [str(i) for i in range(21)]
    return column.position == 1 and not column.name and column.sample[:20] in (counting[:20], counting[1:])


def choose_columns(table: Table, layout: Layout, spec: FileSeries, quantity: Quantity | None) -> list[Column]:
    if layout.per_day:
        first, last = layout.per_day[0], layout.per_day[-1]
        if spec.column is not None and squeezed(str(spec.column)) != squeezed(first.name).rstrip(
            "0123456789"
        ):
            raise InputError(
                f"each row is a day, with its values from {first} to {last}; "
                "leave out column, and choose rows with where"
            )
        return layout.per_day
    if spec.column is not None:
        if (column := table.find(spec.column)) in layout.columns:
            raise InputError(f"{column} tells the time; set column to one that holds values")
        return [column]
    found = value_columns(table, layout, spec)
    if len(found) > 1 and quantity and quantity.is_weather:
        names = set(WEATHER_NAMES[quantity.name.lower()])
        found = [
            each for each in found if {squeezed(each.name), squeezed(before_bracket(each.name))} & names
        ] or found
    if len(found) == 1:
        return found
    if not found:
        raise InputError("no column beside the time holds numbers; check the file, or name one with column")
    choices = listed([each.name for each in found]) if all(each.name for each in found) else None
    numbers = ", ".join(str(each.position) for each in found[:12])
    raise InputError(f"several columns hold numbers; set column to one of {choices or numbers}")


def declared_unit(table: Table, columns: list[Column], in_cells: frozenset[str]) -> tuple[Unit, str] | None:
    """The unit that the file gives these values, and where it says so."""
    column = columns[0]
    if in_cells:
        return _only_unit(sorted(in_cells), "the cells")
    for label in reversed(column.labels):
        if unit := find_unit(label) or unit_in_heading(label):
            return unit, f"the heading {label!r}"
    beside = [each for each in table.columns if each.sample and all(map(find_unit, each.sample))]
    if len(beside) > 1:
        beside = [each for each in beside if each.position == column.position + 1]
    # One column of units among several of values may speak for any of them.
    for each in beside:
        if abs(each.position - column.position) == 1 or _UNIT_KEYS.fullmatch(squeezed(each.name)):
            others = [c for c in table.columns if c not in columns and abs(c.position - each.position) == 1]
            if abs(each.position - column.position) == 1 or not any(map(holds_numbers, others)):
                return _only_unit([cell for cell in each.cells.unique().to_pylist() if cell], str(each))
    for name, value in table.facts:
        if column.name and name == column.name and (unit := unit_in_heading(value)):
            return unit, f"the note on {name!r}"
    noted = {
        find_unit(value.strip("[]()")) for name, value in table.facts if _UNIT_KEYS.fullmatch(squeezed(name))
    }
    if not any(each.name for each in table.columns):
        noted |= {find_unit(name) for name, _ in table.facts if len(name) > 1}
    units = [unit for unit in noted if unit]
    return (units[0], "the note above the table") if len(units) == 1 else None


def _only_unit(names: list[str], place: str) -> tuple[Unit, str]:
    units = {find_unit(name) for name in names}
    if len(units) > 1 or (unit := units.pop()) is None:
        raise InputError(
            f"there are several units in {place}: {listed(names)}; keep one, with where if you can"
        )
    return unit, place


def settle_unit(
    stated: str | None, declared: tuple[Unit, str] | None, quantity: Quantity | None, currency: str
) -> Unit | None:
    """The stated unit, which must agree with the file's; None if there is none and none is needed."""
    given = parse_unit(stated, quantity, currency) if stated else None
    if declared is None:
        if given is None and quantity:
            raise InputError(f"the file names no unit; set unit to one of {unit_choices(quantity, currency)}")
        return given
    unit, place = declared
    quantity = quantity or (given.quantity if given else None)
    # "Price per MWh" leaves open whether it counts cents.
    if quantity is Quantity.PRICE and unit.name.removeprefix("per ") in ("kWh", "MWh"):
        if given and given.name.endswith(unit.name[-3:]):
            return given
        if given is None and unit.quantity is quantity:
            return unit
    if quantity and quantity is not unit.quantity:
        raise InputError(
            f"{place} says {unit.name}, which is not a unit of {quantity.name.lower()}; check column"
        )
    if given and not given.agrees_with(unit):
        raise InputError(
            f'unit = "{stated}" contradicts {place}, which says {unit.name}; write unit = "{unit.name}", '
            "with scale if the file is wrong"
        )
    return given if given and (given.currency or not unit.currency) else unit
