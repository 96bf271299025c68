"""The site as it is built: what its store can do in one step, and the dispatch that follows from orders.

`net` is load less generation, `draw` the power that the store takes from the bus, and `stored` its state of
charge in kWh.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.problem.design import Flows, StoreFlows
from hrps_pyomo.problem.devices.storage import StorageUnit
from hrps_pyomo.problem.finance import Futures
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.problem.tariff import Tariff

CHARGE, DISCHARGE, STORED, SPILLED = range(4)  # the rows of a controller's orders


class WorkingStore(NamedTuple):
    """A store's working sizes and losses, in the types that Numba takes."""

    dt: float
    power: float
    floor: float  # the lowest state of charge
    energy: float
    charge_efficiency: float
    discharge_efficiency: float
    retention: float


class Dispatch(NamedTuple):
    """What a controller did: the state of charge before the first step, and the flows."""

    first_kwh: float
    flows: Flows


class Plant:
    """A design and its subscribed powers, in one case. It takes orders for the store; the grid does the rest.

    `problem` and `case` are that case alone, with the one store that is built and with the limits as any
    reinforcement or inverter raises them. In `tariff` the subscribed powers are signed, so that a ban on
    overruns is one more limit.
    """

    def __init__(self, problem: Problem, case: Case, sizes: Array, subscribed_kw: tuple[float, ...]) -> None:
        self.study, self.study_case, self.sizes, self.subscribed_kw = problem, case, sizes, subscribed_kw
        self.unit = next(iter(built_stores(problem, sizes, case)), case.stores[0])
        self.problem = alone(problem, case, sizes)
        (self.case,) = self.problem.cases
        self.tariff = _signed(self.case.tariff, subscribed_kw)
        self.generation = case.generation(sizes)
        self.net = case.load - self.generation
        (unit,) = self.case.stores
        losses = unit.charge_efficiency, unit.discharge_efficiency, unit.retention
        floor, energy = unit.bounds(sizes)
        power = float(unit.power.at(sizes))
        self.store = WorkingStore(float(problem.horizon.dt), power, min(floor, energy), energy, *losses)
        self.backup_kwh = unit.backup_kwh

    def with_every_store(self, flows: Flows) -> Flows:
        """The dispatch as the whole study's case has it, where any other store is idle."""
        idle = StoreFlows(*np.zeros((3, len(self.net))))
        stores = [flows.stores[0] if each is self.unit else idle for each in self.study_case.stores]
        return Flows.of(flows.spilled_kw, stores, flows.import_kw, flows.export_kw)

    def flows(self, orders: Array) -> Flows:
        """Complete a dispatch. Where the spill is NaN, spill what cannot be exported, or only at a loss."""
        case, (charge, discharge, stored, spilled) = self.case, orders
        drawn = self.net + charge - discharge
        unsold = -drawn - np.where(case.sell < 0, 0.0, self.tariff.limit_kw("export_kw"))
        spillable = case.curtailment * self.generation + np.maximum(0.0, -case.load)
        spilled = np.clip(np.where(np.isnan(spilled), unsold, spilled), 0.0, spillable)
        imported = drawn + spilled
        return Flows(
            spilled, charge, discharge, stored, np.maximum(imported, 0.0), np.maximum(-imported, 0.0)
        )

    def under_the_rule(self) -> Dispatch:
        """Self-consumption: start empty, store any surplus, cover any deficit, and ignore prices.

        The largest backup that is ever needed counts as the store's minimum.
        """
        store, orders = self.store, np.empty((4, len(self.net)))
        if self.backup_kwh is not None:
            store = store._replace(floor=min(store.floor + float(self.backup_kwh.max()), store.energy))
        follow_rule(store, self.net, orders)
        return Dispatch(store.floor, self.flows(orders))


def built_stores(problem: Problem, sizes: Array, case: Case | None = None) -> list[StorageUnit]:
    """The stores of which the design has anything, in any year."""
    total = problem.equipment.total
    stores = (case or problem.cases[0]).stores
    return [each for each in stores if any(total(size).at(sizes) > 0 for size in each.device.sizes)]


def alone(problem: Problem, case: Case, sizes: Array) -> Problem:
    """One case with these sizes fixed, and with no more duties for the store than it can meet."""
    unit = next(iter(built_stores(problem, sizes, case)), case.stores[0])
    power, energy = unit.power.at(sizes), unit.energy.at(sizes)
    room = (1 - unit.min_soc) * energy
    reserve = min(unit.reserve, room)
    backup = None if unit.backup_kwh is None else np.minimum(unit.backup_kwh, room - reserve)
    unit = replace(unit, reserve=reserve, backup_kwh=backup, backup_kw=min(unit.backup_kw, power))
    leak = (1 - unit.retention) * (unit.min_soc * energy + unit.reserve)
    if leak > (1 + 1e-6) * problem.horizon.dt * unit.charge_efficiency * power:
        unit = replace(unit.without_duties(), min_soc=0.0)
    fixed = replace(case, future=0, stores=(unit,), tariff=case.tariff_at(sizes))
    certain = Futures((problem.futures.names[case.future],), np.ones(1))
    return replace(problem.held_at(sizes), futures=certain, cases=(fixed,))


def _signed(tariff: Tariff, subscribed_kw: tuple[float, ...]) -> Tariff:
    signed = dict(zip(tariff.subscribed.tolist(), subscribed_kw, strict=True))
    capacities = (
        each._replace(key=("signed_kw", number), price=0.0, limit=signed[number])
        if number in signed
        else each
        for number, each in enumerate(tariff.capacities)
    )
    ceilings = (
        replace(each, name="subscribed", is_limit=True) if each is tariff.ban_on_overruns else each
        for each in tariff.ceilings
    )
    constraints = (each for each in tariff.constraints if each.capacity not in signed)
    return Tariff(tuple(capacities), tuple(ceilings), tuple(constraints), readings=tariff.readings)


@inner
def stored_after(store: WorkingStore, stored: float, charge: float, discharge: float) -> float:
    gain = store.charge_efficiency * charge - discharge / store.discharge_efficiency
    return min(max(store.retention * stored + store.dt * gain, store.floor), store.energy)


@inner
def draw_to_reach(store: WorkingStore, stored: float, target: float) -> float:
    """The draw that takes the store to `target` kWh in one step, whatever its power."""
    gain = (target - store.retention * stored) / store.dt
    return gain / store.charge_efficiency if gain > 0 else gain * store.discharge_efficiency


@inner
def nearest_possible(store: WorkingStore, stored: float, draw: float) -> tuple[float, float]:
    """The charge and discharge that come closest to this draw."""
    lowest, highest = draw_to_reach(store, stored, store.floor), draw_to_reach(store, stored, store.energy)
    draw = min(max(draw, lowest), highest)
    return min(max(0.0, draw), store.power), min(max(0.0, -draw), store.power)


@inner
def most_gained(store: WorkingStore, headroom: float) -> float:
    """The most kWh into the store in a step whose net load is `headroom` kW below the cap on imports."""
    efficiency = store.charge_efficiency if headroom >= 0 else 1 / store.discharge_efficiency
    return store.dt * efficiency * min(max(headroom, -store.power), store.power)


@inner
def needed_before(store: WorkingStore, needed: float, headroom: float) -> float:
    """The least state of charge from which a step keeps its cap and ends with `needed`."""
    before = (needed - most_gained(store, headroom)) * (1 / store.retention)
    return min(store.energy, max(store.floor, before))


@entry
def follow_rule(store: WorkingStore, net: Array, orders: Array) -> None:
    """Fill the orders of self-consumption."""
    stored = store.floor
    for t in range(len(net)):
        charge, discharge = nearest_possible(store, stored, -net[t])
        stored = stored_after(store, stored, charge, discharge)
        orders[CHARGE, t], orders[DISCHARGE, t] = charge, discharge
        orders[STORED, t], orders[SPILLED, t] = stored, math.nan
