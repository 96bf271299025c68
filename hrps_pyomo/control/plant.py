"""The built site in one case, as a controller drives it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.problem.tariff import Tariff

# The built store: what it can do in one step, and the energy that it needs to hold a ceiling.
#
# `net` is load less production, and `draw` the power that the store takes from the bus.

CHARGE, DISCHARGE, STORED, SPILLED = range(4)  # the rows of a controller's orders


class Battery(NamedTuple):
    dt: float
    power: float
    floor: float  # the lowest level, with `storage.reserve_kwh` in it
    energy: float
    charge_efficiency: float
    discharge_efficiency: float
    keep: float


@inner
def level_after(store: Battery, level: float, charge: float, discharge: float) -> float:
    gain = store.charge_efficiency * charge - discharge / store.discharge_efficiency
    return min(max(store.keep * level + store.dt * gain, store.floor), store.energy)


@inner
def draw_to_reach(store: Battery, level: float, target: float) -> float:
    gain = (target - store.keep * level) / store.dt
    return gain / store.charge_efficiency if gain > 0 else gain * store.discharge_efficiency


@inner
def nearest_possible(store: Battery, level: float, draw: float) -> tuple[float, float]:
    """The charge and discharge that come closest to this draw."""
    draw = min(max(draw, draw_to_reach(store, level, store.floor)), draw_to_reach(store, level, store.energy))
    return min(max(0.0, draw), store.power), min(max(0.0, -draw), store.power)


@inner
def _most_gained(store: Battery, room: float) -> float:
    """The kWh into the store in a step whose net load is `room` below its ceiling."""
    efficiency = store.charge_efficiency if room >= 0 else 1 / store.discharge_efficiency
    return store.dt * efficiency * min(max(room, -store.power), store.power)


@inner
def needed_before(store: Battery, needed: float, room: float) -> float:
    """The least level from which a step holds its ceiling and ends with `needed`."""
    return min(store.energy, max(store.floor, (needed - _most_gained(store, room)) * (1 / store.keep)))


@inner
def needed_after_first(store: Battery, net: Array, tops: Array) -> float:
    """The least level at the end of the first step that keeps the others under their tops."""
    needed = store.floor
    for t in range(len(net) - 1, 0, -1):
        needed = needed_before(store, needed, tops[t] - net[t])
    return needed


@inner
def _holds(store: Battery, level: float, net: Array, tops: Array, least: float) -> bool:
    for t in range(len(net)):
        room = max(tops[t], least) - net[t]
        level = min(store.energy, store.keep * level + _most_gained(store, room))
        if level < store.floor - 1e-9 * store.energy or room < -store.power * (1 + 1e-9):
            return False
    return True


@inner
def lowest_top(store: Battery, level: float, net: Array, tops: Array) -> float:
    """The least kW to which the tops must be raised for a store at `level` to hold them all."""
    low = high = 0.0
    if _holds(store, level, net, tops, low):
        return low
    for t in range(len(net)):
        high = max(high, net[t] + store.power)
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (low, middle) if _holds(store, level, net, tops, middle) else (middle, high)
    return high


@entry
def follow_rule(store: Battery, net: Array, orders: Array) -> None:
    """Self-consumption: start empty, store any surplus, cover any deficit, ignore prices."""
    level = store.floor
    for t in range(len(net)):
        charge, discharge = nearest_possible(store, level, -net[t])
        level = level_after(store, level, charge, discharge)
        orders[CHARGE, t], orders[DISCHARGE, t] = charge, discharge
        orders[STORED, t], orders[SPILLED, t] = level, math.nan


class Plant:
    """A design and its contract. It takes orders for the store, and the grid does the rest."""

    def __init__(self, problem: Problem, case: Case, sizes: Array, subscribed_kw: tuple[float, ...]) -> None:
        self.problem, self.case = problem.held_at(sizes).only(case), case
        self.sizes, self.subscribed_kw = sizes, subscribed_kw
        self.tariff = _signed(case.tariff, subscribed_kw)
        self.pv_area, self.wind_area = (
            float(sum(each.area.at(sizes) for each in case.generators if each.device.name == name))
            for name in ("pv", "wind")
        )
        power, energy = float(case.stores[0].power.at(sizes)), float(case.stores[0].energy.at(sizes))
        store, floor = case.store, min(float(case.level_bounds(sizes)[0]), energy)
        efficiencies = store.charge_efficiency, store.discharge_efficiency
        self.store = Battery(float(problem.horizon.dt), power, floor, energy, *efficiencies, store.keep)
        self.made = np.add(*case.made(sizes))
        self.net = case.load - self.made

    def flows(self, orders: Array) -> Flows:
        """Complete a dispatch. Where the spill is NaN, spill what cannot be exported, or only at a loss."""
        case, (charge, discharge, stored, spilled) = self.case, orders
        drawn = self.net + charge - discharge
        unsold = -drawn - np.where(case.sell < 0, 0.0, case.tariff.limit_kw("export_kw"))
        spillable = case.curtailment * self.made + np.maximum(0.0, -case.load)
        spilled = np.clip(np.where(np.isnan(spilled), unsold, spilled), 0.0, spillable)
        imported = drawn + spilled
        return Flows(
            spilled, charge, discharge, stored, np.maximum(imported, 0.0), np.maximum(-imported, 0.0)
        )

    def under_the_rule(self) -> tuple[float, Flows]:
        """The level before the first step, and the dispatch of self-consumption."""
        orders = np.empty((4, len(self.net)))
        follow_rule(self.store, self.net, orders)
        return self.store.floor, self.flows(orders)


def _signed(tariff: Tariff, subscribed_kw: tuple[float, ...]) -> Tariff:
    """The subscribed powers are no longer chosen, so a ban on overruns is one more limit."""
    signed = dict(zip(tariff.subscribed.tolist(), subscribed_kw, strict=True))
    levels = (
        level._replace(key=("signed_kw", number), price=0.0, limit=signed[number])
        if number in signed
        else level
        for number, level in enumerate(tariff.levels)
    )
    ceilings = (
        replace(each, name="subscribed", is_limit=True) if each is tariff.ban_on_overruns else each
        for each in tariff.ceilings
    )
    return Tariff(tuple(levels), tuple(ceilings), tuple(f for f in tariff.floors if f.capacity not in signed))
