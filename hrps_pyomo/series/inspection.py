"""How a file is understood, as a document, with the line that reads it the same way in a scenario."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.clock import MINUTE, TimezoneError, fixed_zone_name
from hrps_pyomo.readers.columns import declared_capacity, parts_of_sunlight, value_columns
from hrps_pyomo.readers.meanings import is_irrelevant, is_output, is_selling_price, lookalike
from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.reader import Reading, read_file, select_rows
from hrps_pyomo.readers.samples import runs
from hrps_pyomo.readers.table import Column, Table, before_bracket
from hrps_pyomo.readers.units import Quantity
from hrps_pyomo.series.plausibility import midday_warnings, size_warnings
from hrps_pyomo.series.repairs import gap_remedy, gap_repairs

_KEYS = {
    Quantity.POWER: "power",
    Quantity.IRRADIANCE: "irradiance",
    Quantity.SPEED: "speed",
    Quantity.PRICE: "buy_price",
    Quantity.OUTPUT: "output",
    Quantity.CARBON: "co2_kg_per_kwh",
}


def _likely_quantity(table: Table, reading: Reading, spec: FileSeries, among_others: bool) -> Quantity | str:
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
        is_irrelevant(column) or is_any_share or lookalike(table, column, unit.quantity)
    ):
        return (
            f"by its name this is not what a scenario means by {_KEYS[unit.quantity]}; "
            "for a line all the same, give both --column and --unit"
        )
    return unit.quantity


def _explicit_spec(spec: FileSeries, table: Table, reading: Reading, repairs: dict[str, str]) -> FileSeries:
    """The options with what was found written out, and with the repairs that a scenario would ask for."""
    timing = reading.timing
    found = {
        "file": _from_here(spec.file),
        "column": _column_option(table, reading),
        "unit": reading.unit and reading.unit.name,
        "stamps": timing.stamps if timing.stamps in ("middle", "end") else None,
        "date_order": timing.date_order,
        **repairs,
    }
    return spec.model_copy(update={key: value for key, value in found.items() if value is not None})


def _scenario_line(spec: FileSeries, quantity: Quantity, column: Column) -> str:
    key = "sell_price" if quantity is Quantity.PRICE and is_selling_price(column) else _KEYS[quantity]
    options = spec.model_dump(exclude_unset=True, exclude_none=True) | {"file": spec.file.as_posix()}
    return f"{key} = {{ {', '.join(f'{name} = {_toml(value)}' for name, value in options.items())} }}"


def _column_option(table: Table, reading: Reading) -> str | int | tuple[str | int, ...] | None:
    if reading.per_day:
        return None
    names = tuple(_short_name(table, each) for each in reading.columns)
    return names if len(names) > 1 else names[0]


def _short_name(table: Table, column: Column) -> str | int:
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
    """The path from the working folder, so that a scenario can be moved with its files."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


_MOST_COLUMNS, _MOST_GAPS = 60, 100
# One zone for each rule of summer time that is in wide use.
_CHANGING_CLOCKS = (
    "Europe/Paris",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


class Curve(NamedTuple):
    """A series to draw, on the clock to draw it by."""

    name: str
    edges: np.ndarray
    values: np.ndarray
    unit: str
    clock: str


def inspect_file(spec: FileSeries, site: str | None = None) -> tuple[dict[str, Any], list[Curve]]:
    """Describe how a file is read: each column of values, or the one that `spec` chooses.

    `site` stands for a scenario's time.timezone. The curves are those with a line, or all if none has.
    """
    try:
        table, layout = select_rows(spec)
        columns = value_columns(table, layout, spec)
        if spec.column is not None or layout.per_day or len(columns) < 2:
            found = [_described(spec, table, site, among_others=False)]
            series = [found[0][0]]
        else:
            series, found = _each_described(spec, table, columns[:_MOST_COLUMNS], site)
    except InputError as error:
        raise InputError(f"{spec.file.name}: {error}") from None
    first = found[0][0]
    shared = (
        "publisher",
        "timezone",
        "stamps",
        "date_order",
        "step_minutes",
        "step_seconds",
        "start",
        "end",
        "typical_year",
        "undated",
    )
    document = {
        "file": str(spec.file),
        "format": table.format,
        "rows": len(table.lines),
        "columns": [each.name or each.position for each in table.columns],
        "time_columns": [
            each.name or each.position for each in sorted(layout.columns, key=lambda c: c.position)
        ],
        "values_per_row": len(layout.per_day) or 1,
        **(first if len(series) == 1 else {key: first[key] for key in shared}),
        "series": series,
    }
    return document, [curve for entry, curve in found if entry["line"]] or [curve for _, curve in found]


def _read(spec: FileSeries, site: str | None) -> Reading:
    try:
        return read_file(spec, None, site or "UTC", "EUR")
    except TimezoneError:
        if spec.timezone or site:
            raise
        for zone in _CHANGING_CLOCKS:
            try:
                read_file(spec, None, zone, "EUR")
            except InputError:
                continue
            raise TimezoneError(
                f"the stamps name no zone, and their clock changes as that of {zone} does; "
                f"give the zone, as with --timezone {zone}"
            ) from None
        raise


def _each_described(
    spec: FileSeries, table: Table, columns: list[Column], site: str | None
) -> tuple[list[dict[str, Any]], list[tuple[dict[str, Any], Curve]]]:
    """Describe each column. One that cannot be read is listed with its fault, unless none can."""
    series, found = [], []
    if parts := tuple(each.position for each in parts_of_sunlight(table, columns)):
        found.append(_described(spec.model_copy(update={"column": parts}), table, site, True))
        series.append(found[-1][0])
    for column in columns:
        try:
            found.append(_described(spec.model_copy(update={"column": column.position}), table, site, True))
            series.append(found[-1][0])
        except TimezoneError:
            raise
        except InputError as error:
            series.append({"column": _short_name(table, column), "error": str(error)})
    if not found:
        raise InputError(series[0]["error"])
    return series, found


def _described(
    spec: FileSeries, table: Table, site: str | None, among_others: bool
) -> tuple[dict[str, Any], Curve]:
    reading, line = _read(spec, site), None
    warnings, unit = list[str](reading.samples.warnings), reading.unit
    if isinstance(quantity := _likely_quantity(table, reading, spec, among_others), Quantity):
        # The figures shown are those that the line gives in a scenario.
        repairs = gap_repairs(reading.samples.edges, np.isnan(reading.samples.values))
        repairs |= {"align": "calendar"} if reading.samples.typical_year else {}
        pasted = _explicit_spec(spec, table, reading, repairs)
        reading = read_file(pasted, quantity, site or "UTC", "EUR")
        line = _scenario_line(pasted, quantity, reading.columns[0])
    samples, timing = reading.samples, reading.timing
    edges, known, seconds = samples.edges, ~np.isnan(samples.values), np.diff(samples.edges)
    clock = site or timing.timezone or spec.timezone or fixed_zone_name(samples.utc_offset)
    written = samples.values * spec.after_factor(samples.factor).scale
    converted = samples.unit.convert(written, seconds)
    # An energy per interval says little until it is a power.
    values = converted if samples.unit.per_interval else written
    shown_in = unit and (samples.unit.quantity.value if samples.unit.per_interval else samples.unit.name)
    gaps = edges[runs(~known)]

    if isinstance(quantity, Quantity):
        warnings += _advice(reading, converted, clock)
    else:
        warnings.append(quantity)
    if samples.undated:
        warnings.append(
            "the times have no date: a scenario lays them from midnight on time.start; "
            "add repeat = true to lay them over a longer horizon"
        )
    if timing.timezone_assumed and not site:
        warnings.append(
            "the stamps name no zone: they are shown as UTC here, and a scenario reads them in its "
            "time.timezone; if theirs is another, give it with --timezone"
        )
    column = _column_option(table, reading)
    entry = {
        "column": column,
        "unit": unit and unit.name,
        "publisher": reading.publisher.name or None,
        "timezone": timing.timezone,
        "stamps": timing.stamps or "start",
        "date_order": timing.date_order,
        "decimal": reading.decimal,
        "step_minutes": _minutes(samples.step_seconds),
        "step_seconds": samples.step_seconds,
        "start": samples.show(edges[0], clock).replace(" ", "T"),
        "end": samples.show(edges[-1], clock).replace(" ", "T"),
        "undated": samples.undated,
        "typical_year": samples.typical_year,
        "count": int(known.sum()),
        "gap_count": len(gaps),
        "gaps": [
            {"start": samples.show(start, clock).replace(" ", "T"), "minutes": _minutes(end - start)}
            for start, end in gaps[:_MOST_GAPS]
        ],
        "mean": float(np.average(values[known], weights=seconds[known])),
        "min": float(values[known].min()),
        "max": float(values[known].max()),
        "statistics_unit": shown_in,
        "warnings": warnings,
        "line": line,
    }
    name = spec.file.name if column is None else f"{spec.file.name}: {column}"
    return entry, Curve(name, edges, values, shown_in or "unit unknown", clock)


def _advice(reading: Reading, converted: np.ndarray, clock: str) -> list[str]:
    """What a scenario would say of these values, and what it needs beside the line."""
    unit, edges, gaps = reading.samples.unit, reading.samples.edges, np.isnan(converted)
    advice = list[str](size_warnings(converted[~gaps], unit.quantity, unit.currency or ""))
    if unit.quantity is Quantity.IRRADIANCE and clock != "UTC" and not reading.samples.undated:
        advice += midday_warnings(edges, converted, clock)
    if gaps.any():
        repairs = " and ".join(f'{key} = "{value}"' for key, value in gap_repairs(edges, gaps).items())
        advice.append(f"the line mends the gaps with {repairs}" if repairs else gap_remedy(edges, gaps))
    if unit.currency not in (None, "EUR"):
        code = "USD" if unit.currency == "$" else unit.currency
        advice.append(f'the scenario needs currency = "{code}", or the exchange rate as scale')
    return advice


def _minutes(seconds: int) -> float:
    return float(seconds / MINUTE) if seconds % MINUTE else int(seconds // MINUTE)
