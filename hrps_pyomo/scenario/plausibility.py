"""Warnings about settings that are valid but probably not meant, or that have no effect.

They are never errors: a sweep may pass through such values, and released scenario files must still load.
The checks that belong to one kind of device are in that device's `warnings` method.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.formulas.formula import Formula
from hrps_pyomo.messages import Message
from hrps_pyomo.scenario.data import ScenarioData
from hrps_pyomo.scenario.devices.base import Context
from hrps_pyomo.scenario.devices.plant import Plant
from hrps_pyomo.scenario.fields import Table, no_effect
from hrps_pyomo.scenario.io.cache import Reading
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.sources import SeriesSum
from hrps_pyomo.scenario.tables import probabilities
from hrps_pyomo.series import STRONG_CURRENCIES, Calendar

RISK = "risk_setting"  # the code of every warning about [risk], which belongs to no one future
_POWER_CAPS = ("max_kwp", "max_kw", "max_power_kw", "export_limit_kw", "import_limit_kw")
_HIGHEST_PRICE_PER_KWH = 10.0


def plausibility_warnings(
    scenario: Settings, data: ScenarioData, readings: dict[str, Reading]
) -> Iterator[Message]:
    """Every warning about the settings of one scenario or future."""
    for table, settings in _tables(scenario):
        yield from _unusual_values(table, settings, scenario.currency, float(data.load_kw.max()))
    for name, device in scenario.equipment.items():
        table, output = scenario.table_of(name), data.yields.get(name)
        reading = readings.get(output.key) if output else None
        samples, series = reading.samples if reading else None, output.series if output else np.zeros(1)
        yield from device.warnings(Context(table, scenario.economics.years, series, samples))
        if isinstance(device, Plant) and output:
            yield from _net_meter(table, device, output.values, data)
    yield from _signs(data)
    yield from _lists(scenario)
    yield from _default_timezone(
        scenario, [each for key, each in readings.items() if key.startswith("load.")]
    )
    yield from _nonlinear_scale(scenario, data)
    yield from _idle_keys(scenario, data)


def _tables(node: Any, key: str = "") -> Iterator[tuple[str, Table]]:
    """Each table at or below `node`, with its dotted key."""
    if isinstance(node, Table):
        yield key, node
    if isinstance(node, Table | tuple | Mapping):
        items = enumerate(node) if isinstance(node, tuple) else dict(node).items()
        for name, value in items:
            yield from _tables(value, f"{key}.{name}".lstrip("."))


def _unusual_values(table: str, settings: Table, currency: str, peak_kw: float) -> Iterator[Message]:
    """Numbers outside their key's usual range. Zero, infinity and defaults are always taken as meant."""
    knows_prices = currency.upper() in STRONG_CURRENCIES
    for key, value in settings:
        if not isinstance(value, float) or value in (0, math.inf, type(settings).model_fields[key].default):
            continue
        usual = settings.USUAL.get(key)
        if usual and (knows_prices or not usual.is_money) and not usual.low <= value <= usual.high:
            side = "high" if value > usual.high else "low"
            code = RISK if table == "risk" else "unusual_value"
            yield Message(f"{table}.{key} = {value:,.6g} is unusually {side}. {usual.hint}", code)
        if key in _POWER_CAPS and value < peak_kw / 200:
            yield Message(
                f"{table}.{key} = {value:g} is tiny beside a load that peaks at {peak_kw:,.0f} kW. It is in "
                "kW, not MW.",
                "unusual_value",
            )


def _net_meter(table: str, plant: Plant, yield_per_m2: Array, data: ScenarioData) -> Iterator[Message]:
    """A load that falls by about one kW for each kW that the existing plant makes was metered behind it."""
    if not plant.sizing.existing_m2:
        return
    made, load = plant.sizing.existing_m2 * yield_per_m2, data.load_kw
    # Traffic and sun both follow the clock, so where the weather varies, compare equal hours of equal days.
    hours = data.grid.wall // 3600
    groups = hours % (7 * 24 if data.grid.days >= 28 else 24)
    counts = np.maximum(np.bincount(groups), 1)
    x, y = (each - (np.bincount(groups, each) / counts)[groups] for each in (made, load))
    if x.std() <= 0.05 * made.std():
        x, y = made - made.mean(), load - load.mean()
    if x.std() <= 1e-9 * made.max():
        return
    slope = (x @ y) / (x @ x)
    # Steps within an hour are not independent samples.
    error = (y - slope * x).std() / x.std() / math.sqrt(min(len(x), 24 * data.grid.days))
    if slope < -max(0.5, 4 * error):
        yield Message(
            f"load.power falls by {-slope:.2f} kW for each kW that {table}.existing_{plant.KW} makes, as a "
            "meter does that is net of this plant. Its output would then count twice. Add the output back "
            f"to the load, or remove existing_{plant.KW}.",
            "net_meter",
        )


def _signs(data: ScenarioData) -> Iterator[Message]:
    series = (
        ("load.power", data.load_kw, "What the trains draw is positive, and braking is negative"),
        ("grid.buy_price", data.buy_price, "A price that the site pays is positive"),
        ("grid.sell_price", data.sell_price, "A price that the site earns is positive"),
    )
    for key, values, rule in series:
        if values.mean() < 0 and (values > 0).mean() < 0.25:
            yield Message(f"{key} is mostly negative. {rule}: check the sign.", "reversed_sign")


def _lists(scenario: Settings) -> Iterator[Message]:
    for key in scenario.series_keys:
        terms = source.terms if isinstance(source := scenario.setting(key), SeriesSum) else ()
        if len(terms) > 2 and all(isinstance(term, float) for term in terms):
            yield Message(
                f"{key} lists {len(terms)} numbers, which are added up to one constant. For values that "
                "change with time, give periods or a file.",
                "unusual_value",
            )
    index = scenario.economics.price_index
    if index and not 0.2 <= index[0] <= 5:
        yield Message(
            f"economics.price_index starts at {index[0]:g}. Each value multiplies that year's bill, so "
            "today's prices are 1, and not 100 or a rate of growth.",
            "unusual_value",
        )


def _default_timezone(scenario: Settings, loads: list[Reading]) -> Iterator[Message]:
    if "timezone" in scenario.time.model_fields_set:
        return
    calendars = [each for _, each in _tables(scenario) if isinstance(each, Calendar)]
    is_elsewhere = any(each.samples.utc_offset for each in loads) or any(each.holidays for each in calendars)
    if is_elsewhere and any(each.hours for each in calendars):
        yield Message(
            "time.timezone is not given, so the tariff's hours are read as UTC, though the load's stamps or "
            'the holidays belong to another zone. Set it, as in timezone = "Europe/Paris".',
            "wrong_timezone",
        )


def _nonlinear_scale(scenario: Settings, data: ScenarioData) -> Iterator[Message]:
    cost, typical_kw = scenario.grid.nonlinear, float(np.maximum(data.load_kw, 0).mean())
    if cost is None or scenario.currency.upper() not in STRONG_CURRENCIES:
        return
    if (marginal := float(Formula(cost.text).marginal(typical_kw))) > _HIGHEST_PRICE_PER_KWH:
        yield Message(
            f"grid.nonlinear adds {marginal:,.4g} {scenario.currency} per kWh at the mean load of "
            f"{typical_kw:,.0f} kW. It is a cost per hour of p in kW, not MW.",
            "unusual_value",
        )


def _idle_keys(scenario: Settings, data: ScenarioData) -> Iterator[Message]:
    risk = scenario.risk
    if scenario.grid.co2_price_per_tonne and not data.co2_kg_per_kwh.any():
        yield no_effect("grid.co2_price_per_tonne", "grid.co2_kg_per_kwh is 0")
    if risk.weight and np.count_nonzero(probabilities(scenario.futures)) < 2:
        yield no_effect(
            "risk.weight", "it takes two [[futures]] or more with a probability above 0 to have a risk", RISK
        )
    elif risk.weight and risk.worst_share == 1:
        yield no_effect("risk.weight", "a risk.worst_share of 1 is the mean of all futures", RISK)
    elif not risk.weight and risk.worst_share != 1:
        yield no_effect("risk.worst_share", "risk.weight is 0", RISK)
    if scenario.economics.depreciation_years != 1 and not scenario.economics.tax_rate:
        yield no_effect("economics.depreciation_years", "economics.tax_rate is 0")
    if scenario.economics.years == 1:
        yield from (no_effect(key, "economics.years is 1") for key in scenario.yearly_rates())
