"""The grid's charges on the time grid, from the scenario's keys and its tariff record together."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hrps_pyomo import series
from hrps_pyomo.messages import Message, prefixed
from hrps_pyomo.scenario.data import ScenarioData
from hrps_pyomo.scenario.devices import Connection, Plant, Storage
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.tariff import urdb
from hrps_pyomo.scenario.tariff.grid import LaidCharge, laid_charges
from hrps_pyomo.scenario.validation import named


class Billing(NamedTuple):
    """The prices and charges of one scenario."""

    data: ScenarioData  # with a record's prices
    charges: tuple[LaidCharge, ...]
    fixed_per_month: float
    fixed_per_day: float
    warnings: tuple[str, ...]


def lay_billing(scenario: Settings, data: ScenarioData, record: urdb.Record | None) -> Billing:
    """Lay the demand charges on the time grid, and add the prices and charges of a tariff record."""
    grid = scenario.grid
    charges = laid_charges(grid.demand_charges, data.grid)
    warnings = tuple(_charge_warnings(scenario, charges, data))
    if record is None:
        return Billing(data, charges, grid.fixed_charge_per_month, 0.0, warnings)
    site = _site(scenario, data)
    with named(place := "grid.tariff: "):
        rates = urdb.lay_record(record, data.grid, _reach_kw(scenario, data))
        warnings += tuple(prefixed(place, line) for line in urdb.record_warnings(record, rates, site))
    sell_price = data.sell_price if site.own_sell_price else rates.sell_price
    return Billing(
        replace(
            data, series=data.series | {"grid.buy_price": rates.buy_price, "grid.sell_price": sell_price}
        ),
        charges + rates.charges,
        grid.fixed_charge_per_month + rates.fixed_per_month,
        rates.fixed_per_day,
        warnings,
    )


def _charge_warnings(scenario: Settings, laid: tuple[LaidCharge, ...], data: ScenarioData) -> Iterator[str]:
    for place, (charge, on_grid) in enumerate(zip(scenario.grid.demand_charges, laid, strict=True)):
        key = f"grid.demand_charges.{place} ({charge.name!r})"
        yield from series.calendar_warnings({key: charge}, data.grid)
        if not on_grid.steps.any():
            yield Message(
                f"{key} matches no step of the horizon, so it costs nothing.", "no_effect", "warning"
            )


def _site(scenario: Settings, data: ScenarioData) -> urdb.Site:
    devices = scenario.equipment.values()
    generates = any(isinstance(each, Plant) and each.sizing.max_m2 > 0 for each in devices)
    has_surplus = generates or any(isinstance(each, Storage) for each in devices) or data.load_kw.min() < 0
    return urdb.Site(
        data.grid,
        data.load_kw,
        scenario.currency,
        generates,
        exports=bool(has_surplus and (data.export_limit_kw.any() or _added_kw(scenario, "export"))),
        own_sell_price="sell_price" in scenario.grid.model_fields_set,
        metering_minutes=scenario.grid.metering_minutes,
        has_peak_charge=bool(scenario.grid.peak_charge_per_kw_month),
    )


def _reach_kw(scenario: Settings, data: ScenarioData) -> float:
    """The most that the site can import, in any step of any year."""
    growth = max(1.0, (1 + scenario.load.growth_per_year) ** (scenario.economics.years - 1))
    charging = sum(each.max_power_kw for each in scenario.equipment.values() if isinstance(each, Storage))
    limit = data.import_limit_kw + _added_kw(scenario, "import")
    return float(np.minimum(growth * np.maximum(data.load_kw, 0) + charging, limit).max())


def _added_kw(scenario: Settings, flow: str) -> float:
    """The most that devices can add to the limit on a flow."""
    devices = scenario.devices.values()
    return sum(each.max_kw for each in devices if isinstance(each, Connection) and each.flow == flow)
