"""Stores, whose power and energy are sized apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.devices.base import (
    ENDLESS,
    NOTHING,
    Device,
    Measure,
    Ratio,
    Service,
    Size,
    WorkingSize,
    asset_of,
    cap,
)
from hrps_pyomo.problem.finance import Asset
from hrps_pyomo.scenario import Scenario


@dataclass(frozen=True, eq=False)
class StorageUnit:
    """A store in one case. Its methods take numbers or Pyomo expressions alike."""

    device: Device
    power: WorkingSize = NOTHING  # P, in kW
    energy: WorkingSize = NOTHING  # E, in kWh
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    retention: float = 1.0  # the share of the stored energy that survives one step
    min_soc: float = 0.0
    reserve: float = 0.0  # kWh
    wear_price: float = 0.0  # per kWh discharged, which does not grow with the bill
    wear_cost: float = 0.0  # the same in the money of the case's bill, which the optimisation uses
    backup_kwh: Array | None = None  # what it holds above its minimum for an outage, at each step's end
    backup_kw: float = 0.0  # the least working power that the backup needs
    backup_hours: float = 0.0  # how far ahead `backup_kwh` looks

    @property
    def is_lossless(self) -> bool:
        """Whether converting costs nothing, so that one signed power describes a step, as in the paper."""
        return self.charge_efficiency == self.discharge_efficiency == 1 and self.wear_cost == 0

    @property
    def has_minimum(self) -> bool:
        """Whether the state of charge must stay above zero."""
        return bool(self.min_soc or self.reserve or self.backup_kw)

    def minimum(self, sizes: Array | Sequence[Any]) -> Any:
        """The lowest state of charge in kWh, apart from the backup."""
        return self.min_soc * self.energy.at(sizes) + self.reserve if self.min_soc else self.reserve

    def bounds(self, sizes: Array) -> tuple[float, float]:
        """The lowest state of charge apart from the backup, and the highest, in kWh."""
        return float(self.minimum(sizes)), float(self.energy.at(sizes))

    def minimum_by_step(self, sizes: Array) -> Array | float:
        """The lowest state of charge at the end of each step, with the backup."""
        return float(self.minimum(sizes)) + (0.0 if self.backup_kwh is None else self.backup_kwh)

    @property
    def most_held(self) -> float:
        """The kWh above min_soc for which it needs room: the reserve, and the backup at its highest."""
        return self.reserve + (0.0 if self.backup_kwh is None else float(self.backup_kwh.max()))

    def without_duties(self) -> Self:
        """The same store with no reserve and no backup."""
        return replace(self, reserve=0.0, backup_kwh=None, backup_kw=0.0)

    def inflow(self, charge: Any, discharge: Any) -> Any:
        """The kW into the store, from the kW at the bus."""
        return self.charge_efficiency * charge - discharge / self.discharge_efficiency

    def state_after(self, state: Any, inflow: Any, dt: float, steps: int) -> Any:
        """The state of charge after so many steps of one `inflow`, in kW."""
        retention, retained = self.retention, float(steps if self.retention == 1 else 1)
        if steps > 1 and 0 < retention < 1:
            # 1 + retention + retention² + …, in a form that loses no digits near 1
            retained = math.expm1(steps * math.log(retention)) / (retention - 1)
        return retention**steps * state + dt * retained * inflow


def describe(device: Device, table: Any, years: int) -> Device:
    power = _size(device, table, years, "power", "kW", "power_modules")
    energy = _size(device, table, years, "energy", "kWh", "storage_modules")
    energy = replace(energy, per_kw=4.0)
    if table is None:
        return replace(device, sizes=(power, energy))
    energy = replace(energy, asset=replace(energy.asset, loss_per_year=table.fade_per_year))
    sides = (("min_hours", table.min_hours, 0.0, math.inf), ("max_hours", table.max_hours, -math.inf, 0.0))
    ratios = (
        Ratio(energy, hours, power, lower, upper, f"{device.key(key)} = {hours:g}")
        for key, hours, lower, upper in sides
        if hours is not None and hours < ENDLESS
    )
    return replace(device, sizes=(power, energy), ratios=tuple(ratios))


def operate(device: Device, scenario: Scenario, service: Service) -> list[StorageUnit]:
    table: Any = scenario.equipment[device.name]
    charge_efficiency, discharge_efficiency = map(float, table.efficiencies)
    power, energy = map(service.working, device.sizes)
    unit = StorageUnit(
        device,
        power,
        energy,
        charge_efficiency,
        discharge_efficiency,
        retention=float((1 - table.self_discharge_per_day) ** (service.dt / 24)),
        min_soc=float(table.min_soc),
        reserve=float(table.reserve_kwh),
        wear_price=float(table.wear_cost_per_kwh),
    )
    load = scenario.data.load_kw
    if table.backup_minutes and (kw := service.traffic * table.backup_share * float(load.max())) > 0:
        at_starts = service.traffic * table.backup_kwh(load, service.dt)
        unit = replace(
            unit, backup_kwh=np.roll(at_starts, -1), backup_kw=kw, backup_hours=table.backup_minutes / 60
        )
    return [unit]


def _size(device: Device, table: Any, years: int, word: str, unit: str, count: str) -> Size:
    """The power or the energy, whose keys differ only in `word` and `unit`."""
    name, suffix = device.name, unit.lower()
    quantity, label = f"{word}_{suffix}", f"{name if device.block else 'Storage'} {word}"
    measure = Measure(f"{name}_{quantity}", label, unit, 1.0, device.key(f"max_{quantity}"))
    asset = Asset(life_years=years)
    size = Size(name, f"{name}.{quantity}", device.variable(quantity), f"{name}_{word}", measure, asset)
    if table is None:
        return replace(size, count=count)
    module = getattr(table, f"module_{suffix}") or 0.0
    return replace(
        size,
        asset=asset_of(
            table, getattr(table, f"cost_per_{suffix}"), getattr(table, f"{word}_life_years") or years
        ),
        existing=getattr(table, f"existing_{quantity}"),
        smallest=getattr(table, f"min_{quantity}"),
        largest=cap(getattr(table, f"max_{quantity}")),
        unit=module,
        order_unit=module,
        count=device.prefix + count,
    )
