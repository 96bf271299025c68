"""From a scenario's PV, wind and storage tables to the equipment that can be bought."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hrps_pyomo.problem.charges import ENDLESS
from hrps_pyomo.problem.design import SIZES
from hrps_pyomo.problem.equipment import Equipment, Measure, SizeRows
from hrps_pyomo.problem.finance import Asset, Finance
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.scenario.devices.plants import Pv, Wind
from hrps_pyomo.scenario.devices.storage import Storage

IN_MODEL_UNITS = (
    Measure(SIZES[0], "PV area", "m²", 1.0, "pv.max_area_m2"),
    Measure(SIZES[1], "Wind swept area", "m²", 1.0, "wind.max_area_m2"),
    Measure(SIZES[2], "Storage power", "kW", 1.0, "storage.max_power_kw"),
    Measure(SIZES[3], "Storage energy", "kWh", 1.0, "storage.max_energy_kwh"),
)
_IN_KW = (("pv_kwp", "PV", "kWp"), ("wind_kw", "Wind", "kW"))


class _Size(NamedTuple):
    """A device that the site lacks is held at zero."""

    asset: Asset
    existing: float = 0.0
    smallest: float = 0.0
    largest: float = 0.0
    unit: float = 0.0


def build_equipment(scenario: Scenario, finance: Finance) -> Equipment:
    pv, wind, storage = scenario.pv, scenario.wind, scenario.storage
    sizes = [_plant(pv, finance.years), _plant(wind, finance.years), *_storage(storage, finance.years)]
    existing, smallest, largest, units = np.array([size[1:] for size in sizes], dtype=float).T.copy()
    order_units = units.copy()
    order_units[1] = (wind and wind.rotor_area_m2) or 0.0
    equipment = Equipment(
        assets=tuple(size.asset for size in sizes),
        life_costs=np.array([finance.life_cost(size.asset) for size in sizes]),
        existing=existing,
        smallest=np.maximum(smallest, existing),
        largest=np.where(largest < ENDLESS, largest, math.inf),
        units=units,
        fixed_costs=np.array([0.0 if each is None else each.fixed_cost for each in (pv, wind, storage)]),
        hours=None if storage is None else _hours(storage),
        measures=(_measure(0, pv), _measure(1, wind), *IN_MODEL_UNITS[2:]),
        kw_per_m2=(pv.kw_per_m2 if pv else 0.0, wind.kw_per_m2 if wind else 0.0),
        order_units=order_units,
    )
    with np.errstate(invalid="ignore"):
        bounds = (
            equipment.rounded(equipment.smallest, np.ceil),
            equipment.rounded(equipment.largest, np.floor),
        )
    return equipment.within(*bounds)


def _plant(plant: Pv | Wind | None, years: int) -> _Size:
    if plant is None:
        return _Size(Asset(life_years=years))
    sizing, life = plant.sizing, plant.life_years or years
    asset = Asset(
        sizing.cost_per_m2,
        life,
        plant.om_fraction_per_year,
        plant.replacement_share,
        plant.degradation_per_year,
    )
    return _Size(asset, sizing.existing_m2, sizing.min_m2, sizing.max_m2, sizing.unit_m2)


def _storage(store: Storage | None, years: int) -> list[_Size]:
    if store is None:
        return [_Size(Asset(life_years=years))] * 2
    power = Asset(
        store.cost_per_kw,
        store.power_life_years or years,
        store.om_fraction_per_year,
        store.replacement_share,
    )
    energy = replace(
        power,
        unit_cost=store.cost_per_kwh,
        life_years=store.energy_life_years or years,
        loss_per_year=store.fade_per_year,
    )
    return [
        _Size(power, store.existing_power_kw, store.min_power_kw, store.max_power_kw, store.module_kw or 0.0),
        _Size(
            energy,
            store.existing_energy_kwh,
            store.min_energy_kwh,
            store.max_energy_kwh,
            store.module_kwh or 0.0,
        ),
    ]


def _hours(store: Storage) -> SizeRows | None:
    """min_hours · P ≤ E ≤ max_hours · P"""
    sides = (("min_hours", store.min_hours, 0.0, math.inf), ("max_hours", store.max_hours, -math.inf, 0.0))
    rows = [
        ([0.0, 0.0, -hours, 1.0], low, high, f"storage.{key} = {hours:g}")
        for key, hours, low, high in sides
        if hours is not None and hours < ENDLESS
    ]
    if not rows:
        return None
    weights, lower, upper, texts = zip(*rows, strict=True)
    return SizeRows(np.array(weights), np.array(lower), np.array(upper), texts)


def _measure(size: int, plant: Pv | Wind | None) -> Measure:
    if plant is None or not plant.in_kw:
        return IN_MODEL_UNITS[size]
    return Measure(*_IN_KW[size], plant.kw_per_m2, plant.sizing.cap_key)
