"""Which column holds the values, and in what unit."""

import re

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.cells.numbers import holds_numbers
from hrps_pyomo.readers.cells.shapes import listed, squeezed, words_of
from hrps_pyomo.readers.cells.table import WEATHER_NAMES, Column, Table, before_bracket
from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.times.layouts import Layout
from hrps_pyomo.readers.units import Quantity, unit_in_heading
from hrps_pyomo.readers.values.declared import declared_unit
from hrps_pyomo.readers.values.meanings import is_money, is_no_series, is_on_plane, lookalike, part_of_light

_NAMES_NO_VALUE = re.compile(
    r"\b(id|code|serial|number|mpan|mprn|prm|pdl|ean|lat|latitude|lon|longitude)\b|^(week|record)$"
)


def value_columns(table: Table, layout: Layout, spec: FileSeries) -> list[Column]:
    """The columns of numbers that tell neither the time nor which rows to keep."""
    taken = {*layout.columns, *layout.unused, *layout.per_day, *map(table.find, spec.where or ())}
    return [
        each
        for each in table.columns
        if each not in taken and not each.from_titles and holds_numbers(each) and not _numbers_rows(each)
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
        named = [
            table.find(name) for name in (spec.column if isinstance(spec.column, tuple) else [spec.column])
        ]
        for column in named:
            if column in layout.columns:
                raise InputError(f"{column} tells the time; set column to one that holds values")
            if named.count(column) > 1:
                raise InputError(f"{column} is listed twice; name it once, with scale = 2 to double it")
        return named
    found = value_columns(table, layout, spec)
    if len(found) > 1 and quantity and quantity.is_weather:
        names = set(WEATHER_NAMES[quantity.name.lower()])
        found = [
            each for each in found if {squeezed(each.name), squeezed(before_bracket(each.name))} & names
        ] or found
    if quantity is Quantity.IRRADIANCE and (parts := parts_of_sunlight(table, found)):
        return parts
    found = _likeliest(table, found, quantity)
    if len(found) == 1:
        return found
    if not found:
        raise InputError("no column beside the time holds numbers; check the file, or name one with column")
    choices = listed([each.name for each in found]) if all(each.name for each in found) else None
    numbers = ", ".join(str(each.position) for each in found[:12])
    raise InputError(f"several columns hold numbers; set column to one of {choices or numbers}")


def parts_of_sunlight(table: Table, columns: list[Column]) -> list[Column]:
    """The beam, diffuse and reflected light on one plane, where no column holds their sum."""
    parts: dict[str | None, list[Column]] = {}
    for each in columns:
        declared = declared_unit(table, [each], frozenset(), alone=False)
        part = part_of_light(table, each)
        is_light = declared and declared.unit.quantity is Quantity.IRRADIANCE
        if part or (is_light and not lookalike(table, each, Quantity.IRRADIANCE)):
            parts.setdefault(part, []).append(each)
    if None in parts or len(parts.get("beam", ())) != 1 or len(parts.get("diffuse", ())) != 1:
        return []
    found, on_plane = parts["beam"] + parts["diffuse"], is_on_plane(table, parts["beam"][0])
    # Level ground gets none of the light that it reflects.
    found += parts.get("reflected", [])[:1] if on_plane else []
    return found if all(is_on_plane(table, each) == on_plane for each in found) else []


def _likeliest(table: Table, columns: list[Column], quantity: Quantity | None) -> list[Column]:
    """The columns in a unit of `quantity`, if the file says of every other that it holds something else."""
    columns = without_labels(columns)
    if len(columns) < 2:
        return columns
    fitting = []
    for each in columns:
        declared = declared_unit(table, [each], frozenset(), alone=False)
        if declared and declared.unit.quantity is quantity:
            fitting.append(each)
        elif each.name and not (
            declared or is_no_series(each) or (is_money(each) and quantity is not Quantity.PRICE)
        ):
            return columns
    if quantity and quantity.is_weather:
        fitting = [each for each in fitting if not lookalike(table, each, quantity)] or fitting
    return fitting or columns


def without_labels(columns: list[Column]) -> list[Column]:
    """Numbers of meters, stations and weeks are not values, unless there is nothing else."""

    def is_label(column: Column) -> bool:
        named = _NAMES_NO_VALUE.search(" ".join(words_of(column.name)))
        return bool(named) and not unit_in_heading(column.heading)

    return [each for each in columns if not is_label(each)] or columns


def remedy_for_repeats(table: Table, layout: Layout, values: list[Column]) -> str:
    for column in sorted(table.columns, key=lambda each: not each.from_titles):
        if column not in (*layout.columns, *layout.unused, *values):
            kinds = column.cells.unique()
            if 1 < len(kinds) <= len(table.lines) / 2 and _parts_evenly(column, len(kinds)):
                names = kinds.to_pylist()
                example = f'where = {{ "{column.name or column.position}" = "{names[0]}" }}'
                return f"choose the rows of one series, as with {example}; {column} holds {listed(names)}"
    return (
        "delete one of them; or if the clocks go back then, set timezone to the zone of the stamps, "
        'such as "Europe/Paris"; or if the hour is in another column, name both with time_column'
    )


def _parts_evenly(column: Column, kinds: int) -> bool:
    """Whether a column looks like the name of a site or a channel rather than a flag or a measurement."""
    if column.from_titles:
        return True
    counts = column.cells.value_counts().field("counts").to_numpy()
    return kinds <= 1000 and bool(np.median(counts) >= 0.6 * counts.max())
