"""The line that reads a column in a scenario, where the file or the user says what the column is."""

import json
from pathlib import Path
from typing import Any

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.cells.table import Column, Table, before_bracket
from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.reader import Reading
from hrps_pyomo.readers.units import Quantity
from hrps_pyomo.readers.values.meanings import is_no_series, is_output, is_selling_price, lookalike
from hrps_pyomo.readers.values.settling import declared_capacity

_KEYS = {
    Quantity.POWER: "power",
    Quantity.IRRADIANCE: "irradiance",
    Quantity.SPEED: "speed",
    Quantity.PRICE: "buy_price",
    Quantity.OUTPUT: "output",
    Quantity.CARBON: "co2_kg_per_kwh",
}


def likely_quantity(table: Table, reading: Reading, spec: FileSeries, among_others: bool) -> Quantity | str:
    """What the values are for a scenario, or why that cannot be told."""
    column, unit = reading.columns[0], reading.unit
    if unit is None:
        return "the file names no unit that a scenario takes; for a line, give one with --unit"
    if among_others and not reading.unit_is_declared:
        return "nothing tells which of the columns is in that unit; for a line, choose it with --column"
    if unit.quantity is Quantity.POWER and declared_capacity(table) and is_output(table, column):
        return Quantity.OUTPUT
    is_any_share = unit.name in ("%", "p.u.") and not is_output(table, column)
    insisted = spec.column is not None and spec.unit and not among_others
    is_sum = len(reading.columns) > 1 and not reading.per_day
    if not (insisted or is_sum) and (
        is_no_series(column) or is_any_share or lookalike(table, column, unit.quantity)
    ):
        return (
            f"by its name this is not what a scenario means by {_KEYS[unit.quantity]}; "
            "for a line all the same, give both --column and --unit"
        )
    return unit.quantity


def completed(spec: FileSeries, table: Table, reading: Reading, repairs: dict[str, str]) -> FileSeries:
    """With what was found written out, and what a scenario would stop to ask for."""
    timing = reading.timing
    found = {
        "file": _from_here(spec.file),
        "column": column_option(table, reading),
        "unit": reading.unit and reading.unit.name,
        "stamps": timing.stamps if timing.stamps in ("middle", "end") else None,
        "date_order": timing.date_order,
        **repairs,
    }
    return spec.model_copy(update={key: value for key, value in found.items() if value is not None})


def as_line(spec: FileSeries, quantity: Quantity, column: Column) -> str:
    key = "sell_price" if quantity is Quantity.PRICE and is_selling_price(column) else _KEYS[quantity]
    options = spec.model_dump(exclude_unset=True, exclude_none=True) | {"file": spec.file.as_posix()}
    return f"{key} = {{ {', '.join(f'{name} = {_toml(value)}' for name, value in options.items())} }}"


def column_option(table: Table, reading: Reading) -> str | int | tuple[str | int, ...] | None:
    if reading.per_day:
        return None
    names = tuple(short_name(table, each) for each in reading.columns)
    return names if len(names) > 1 else names[0]


def short_name(table: Table, column: Column) -> str | int:
    for name in (
        before_bracket(column.name).strip() if " " in column.name else "",
        column.name,
        column.heading,
    ):
        try:
            if name and table.find(name).position == column.position:
                return name
        except InputError:
            continue
    return column.position


def _from_here(path: Path) -> Path:
    """A scenario that names its files from its own folder can be moved with them."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
