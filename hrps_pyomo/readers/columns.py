"""The choice of the column of values, and of its unit and factor, from the file and the user's options."""

import re
from typing import NamedTuple

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import HOUR, TimezoneError
from hrps_pyomo.readers.meanings import (
    Declared,
    declared_unit,
    is_irrelevant,
    is_money,
    is_on_plane,
    lookalike,
    part_of_light,
)
from hrps_pyomo.readers.numbers import holds_numbers
from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.table import (
    WEATHER_NAMES,
    Column,
    Table,
    before_bracket,
    listed,
    normalised,
    words_of,
)
from hrps_pyomo.readers.times.layouts import Layout
from hrps_pyomo.readers.units import (
    Quantity,
    Unit,
    currency_in,
    factor_in,
    find_unit,
    parse_unit,
    same_currency,
    unit_choices,
    unit_in_heading,
)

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
    """Whether a column is the row index that pandas and R write first."""
    counting = [str(i) for i in range(21)]
    return column.position == 1 and not column.name and column.sample[:20] in (counting[:20], counting[1:])


def choose_columns(table: Table, layout: Layout, spec: FileSeries, quantity: Quantity | None) -> list[Column]:
    """The columns to read: those that the user names, or else the only ones that can hold `quantity`."""
    if layout.per_day:
        first, last = layout.per_day[0], layout.per_day[-1]
        if spec.column is not None and normalised(str(spec.column)) != normalised(first.name).rstrip(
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
            each for each in found if {normalised(each.name), normalised(before_bracket(each.name))} & names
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
            declared or is_irrelevant(each) or (is_money(each) and quantity is not Quantity.PRICE)
        ):
            return columns
    if quantity and quantity.is_weather:
        fitting = [each for each in fitting if not lookalike(table, each, quantity)] or fitting
    return fitting or columns


def without_labels(columns: list[Column]) -> list[Column]:
    """The columns but those that number meters, stations or weeks, unless nothing else is left."""

    def is_label(column: Column) -> bool:
        named = _NAMES_NO_VALUE.search(" ".join(words_of(column.name)))
        return bool(named) and not unit_in_heading(column.heading)

    return [each for each in columns if not is_label(each)] or columns


def explain_repeats(error: InputError, table: Table, layout: Layout, values: list[Column]) -> InputError:
    """The error about two values for one time, with the remedy that fits this table."""
    for column in sorted(table.columns, key=lambda each: not each.from_titles):
        if column not in (*layout.columns, *layout.unused, *values):
            kinds = column.cells.unique()
            if 1 < len(kinds) <= len(table.lines) / 2 and _parts_evenly(column, len(kinds)):
                names = kinds.to_pylist()
                example = f'where = {{ "{column.name or column.position}" = "{names[0]}" }}'
                remedy = f"choose the rows of one series, as with {example}"
                return InputError(f"{error}; {remedy}; {column} holds {listed(names)}")
    if layout.is_undated:
        return InputError(f"{error}; give one row for each time, in order, or name the time with time_column")
    return TimezoneError(
        f"{error}; delete one of them; or if the clocks go back then, set timezone to the zone of the "
        'stamps, such as "Europe/Paris"; or if the hour is in another column, name both with time_column'
    )


def _parts_evenly(column: Column, kinds: int) -> bool:
    """Whether a column looks like the name of a site or a channel rather than a flag or a measurement."""
    if column.from_titles:
        return True
    counts = column.cells.value_counts().field("counts").to_numpy()
    return kinds <= 1000 and bool(np.median(counts) >= 0.6 * counts.max())


_SIZE = (
    r"(?:nominal|peak|rated|installed|nameplate) (?:\w+ )?(?:power|capacity)"
    r"|(?:system|array|plant) (?:size|capacity)|\bcapacity"
    r"|nennleistung|anlagenleistung|puissance (?:cr[êe]te|install[ée]e)"
)
_AMOUNT, _WATTS = r"(?P<amount>\d+(?:[.,]\d+)?)(?![\d.,]| \d)", r"(?P<unit>[kM]?W)[pc]?(?: ?dc)?"
_CAPACITIES = (
    rf"(?:{_SIZE})[^:\d\n]*?[(\[]{_WATTS}[)\]][:=\s]*{_AMOUNT}",
    rf"(?:{_SIZE})[:=\s]+{_AMOUNT} ?{_WATTS}\b",
    r'\bparams\b.*\bcapacity"*:?[\s"]*(?P<amount>\d+(?:[.,]\d+)?)',
)
_SCALE_KEYS = re.compile(r"scal(e|ing)(factor)?|skalierung(sfaktor)?|facteurdechelle")
_MULTIPLIER_KEYS = re.compile(r"(meter)?multiplier|(wandler)?faktor|factor|ctratio")


class Factor(NamedTuple):
    value: float = 1.0
    warnings: tuple[Message, ...] = ()


def stated_unit(spec: FileSeries, quantity: Quantity | None, currency: str) -> Unit | None:
    if not spec.unit:
        return None
    unit = find_unit(spec.unit)
    is_plant = quantity is Quantity.OUTPUT and unit and unit.quantity is Quantity.POWER
    return unit if is_plant else parse_unit(spec.unit, quantity, currency)


def is_misnamed(declared: Declared, given: Unit, column: Column) -> bool:
    """Whether a price stands under a heading such as "MW" or "Price (MWh)", which only `unit` can correct."""
    is_bare = find_unit(column.heading) or is_money(column)
    return bool(is_bare) and given.quantity is Quantity.PRICE and declared.unit.quantity is Quantity.POWER


def resolve_unit(
    given: Unit | None,
    declared: Declared | None,
    column: Column,
    quantity: Quantity | None,
    currency: str,
    step: int,
) -> Unit | None:
    """The unit to read the values in, or None if none is needed. A stated unit must agree with the file's."""
    quantity = quantity or (given.quantity if given else None)
    _check_money(column, quantity, given)
    if declared is None:
        if given is None and quantity:
            raise InputError(
                f"the file names no unit that is known for {column}; "
                f"set unit to one of {unit_choices(quantity, currency)}"
            )
        return given
    unit, place, _ = declared
    if given and _completes(given, unit, step):
        return unit if quantity is Quantity.IRRADIANCE and unit.quantity is quantity else given
    if not unit.is_complete:
        if quantity is None:
            return None
        raise InputError(
            f"{place} counts something unknown in each {unit.name[2:]}; "
            f'check column, or for prices set unit, as in "{currency}{unit.name[1:]}"'
        )
    is_plant = quantity is Quantity.OUTPUT and unit.quantity is Quantity.POWER
    if quantity and quantity is not unit.quantity and not is_plant:
        raise InputError(
            f"{place} says {unit.name}, which is not a unit of {quantity.name.lower()}; check column"
        )
    if given and not given.agrees_with(unit):
        raise InputError(
            f'unit = "{given.name}" contradicts {place}, which says {unit.name}; write unit = "{unit.name}", '
            "with scale if the file is wrong"
        )
    return given if given and (given.currency or not unit.currency) else unit


def _completes(given: Unit, declared: Unit, step: int) -> bool:
    """Whether the stated unit differs from the file's only by what the file leaves open."""
    if given.quantity in (Quantity.PRICE, Quantity.CARBON):
        # "Price per MWh" leaves open whether it counts cents.
        per = declared.name.removeprefix("per ").removeprefix("?/")
        return per in ("kWh", "MWh") and given.name.endswith(per)
    if given.quantity is Quantity.OUTPUT:
        return given.name.startswith(f"{declared.name}/")
    # A share of a plant's size, which scale turns into anything.
    if declared.quantity is Quantity.OUTPUT:
        return True
    # Hourly sunlight is called Wh/m2 by some and W/m2 by others, and the numbers are the same.
    alike = (given.quantity, given.times, given.over) == (declared.quantity, declared.times, declared.over)
    return alike and given.quantity is Quantity.IRRADIANCE and step == HOUR


def _check_money(column: Column, quantity: Quantity | None, given: Unit | None) -> None:
    """Refuse a column of money for another quantity, or in another currency than the stated one."""
    in_cells = next(filter(None, map(currency_in, column.sample[:20])), None)
    if in_cells and quantity not in (None, Quantity.PRICE):
        raise InputError(f"{column} holds money, such as {column.sample[0]!r}; choose another column")
    named = (None if unit_in_heading(column.heading) else currency_in(column.heading)) or in_cells
    if given and not same_currency(given.currency, named):
        raise InputError(
            f'unit = "{given.name}" contradicts {column}, which is in {named}; write '
            f'unit = "{named}/{given.name[-3:]}", with the exchange rate as scale if you need one'
        )


def declared_capacity(table: Table) -> float | None:
    """The kW of the plant whose power a file gives, as PVGIS, PVWatts and Renewables.ninja note it."""
    notes = "\n".join(table.remarks)
    for pattern in _CAPACITIES:
        if found := re.search(pattern, notes, re.IGNORECASE | re.MULTILINE):
            amount, unit = found["amount"], parse_unit(found.groupdict().get("unit"), Quantity.POWER)
            # "1,500" reads two ways.
            if not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", amount) or (
                "." in amount and table.separator == ","
            ):
                return float(amount.replace(",", ".")) * unit.times / unit.over or None
    return None


def declared_losses(table: Table) -> float | None:
    """The share of a plant's output that the file says is taken off already."""
    notes = "\n".join(table.remarks)
    if found := re.search(
        r"(?i)system loss(?:es)? ?(\(%\))?[\":=\s]*(\d+(?:[.,]\d+)?) ?(%)?", notes.replace("_", " ")
    ):
        number = float(found[2].replace(",", "."))
        return number / 100 if found[1] or found[3] or number >= 1 else number
    return None


def per_installed_kw(table: Table, unit: Unit, declared: Declared | None, scale: float) -> tuple[Unit, float]:
    """The unit of a plant's output for each kW, and the kW by which to divide its values."""
    capacity = declared_capacity(table)
    if unit.quantity is Quantity.POWER:
        if capacity is None:
            raise InputError(
                f"the values are in {unit.name}, but the file does not say for what size of plant; write "
                f'unit = "{unit.name}/kW", with scale = 1 / its kW, such as scale = 0.002 for 500 kW'
            )
        return parse_unit(f"{unit.name}/kW", Quantity.OUTPUT), capacity
    is_power = declared and declared.unit.quantity is Quantity.POWER
    # A scale of about 1 / capacity divides by it already.
    if (
        declared
        and is_power
        and capacity
        and capacity != 1
        and (scale == 1 or not 0.5 < scale * capacity < 2)
    ):
        raise InputError(
            f"the values are those of a plant of {capacity:g} kW; "
            f'write unit = "{declared.unit.name}", and they are divided by that'
        )
    return unit, 1.0


def declared_factor(table: Table, column: Column, declared: Declared | None, spec: FileSeries) -> Factor:
    """The factor that the file writes beside its unit. One that may also divide must be given as `scale`."""
    texts = [column.heading, *table.legend(column), declared.text if declared else ""]
    factors = [(text, *found) for text in texts if (found := factor_in(text))]
    warnings = []
    for name, value in table.facts:
        if re.fullmatch(r"\d+(?:[.,]\d+)?", value) and (number := float(value.replace(",", "."))) not in (
            0,
            1,
        ):
            if _SCALE_KEYS.fullmatch(normalised(name)):
                factors.append((f"{name}: {value}", number, False))
            elif _MULTIPLIER_KEYS.fullmatch(normalised(name)) and spec.scale == 1:
                text = f"the file notes {name!r} as {value}; if the values lack it, give it as scale"
                warnings.append(Message(text, "multiplier", "note"))
    if not factors:
        return Factor(warnings=tuple(warnings[:1]))
    text, factor, sure = factors[0]
    said = f"{text[:80]!r} holds a factor of {factor:g}"
    if sure:
        text = f"{said}, which is applied once: a scale near {factor:g} stands for it"
        return Factor(factor, (Message(text, "factor_applied", "note"),))
    if spec.scale == 1 and "scale" not in spec.model_fields_set:
        raise InputError(
            f"{said}, which reads more than one way; set scale = {factor:g} to multiply the values by it, "
            f"scale = {1 / factor:g} to divide them, or scale = 1 to take them as they are"
        )
    return Factor()
