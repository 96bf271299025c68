"""A store with power rating P and energy rating E, in the paper's two formulations.

`drawn_t` is the kW that the store takes from the bus, which is the paper's −P_sto. `stored_t` is its state of
charge at the end of step t, in kWh. `level_start` is the paper's E_ini.

Energy formulation (23): the states of charge are the variables.

    drawn_t = (stored_t − retention · stored_(t−1)) / dt          (8d)
    −P ≤ drawn_t ≤ P                                              (14)
    0 ≤ stored_t ≤ E                                              (5d)
    stored_last = level_start                                     (6d)

Power formulation (22): the powers are the variables, and a state of charge is their running sum.

    −P ≤ drawn_t ≤ P                                              (4d)
    stored_t = level_start + dt · Σ_(s ≤ t) drawn_s               (7d)
    0 ≤ stored_t ≤ E                                              (10)
    stored_last = level_start                                     (11)

The paper's store has no losses, so its retention is 1. With conversion losses or a cost of wear, charging and
discharging are two variables, and drawn_t = charge_t − discharge_t:

    stored_t = retention · stored_(t−1) + dt · (η_c · charge_t − discharge_t / η_d)     (X4)
    charge_t + discharge_t ≤ P                                                          (X5)

Any store may also have to keep some energy:

    stored_t ≥ min_soc · E + reserve + backup_t                                         (X6)
    P ≥ the highest load that is backed up                                              (X15)

`backup_t` is the energy that the load would need if the grid failed at the end of step t.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.arrays import Array
from hrps_pyomo.models.sizes import Sizes
from hrps_pyomo.models.structure import device_container
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.devices.storage import StorageUnit
from hrps_pyomo.solvers.rows import listed, rows

ByStep = dict[int, Any]


class Store(NamedTuple):
    """A store in a model: the container of its components, its data, and its working sizes."""

    container: pyo.Block
    unit: StorageUnit
    power: Any  # P
    energy: Any  # E
    minimum: Any  # the lowest state of charge, apart from the backup
    dt: float

    @classmethod
    def of(cls, parent: pyo.Block, unit: StorageUnit, sizes: Sizes) -> "Store":
        container, dt = device_container(parent, unit.device), parent.model().problem.horizon.dt
        return cls(container, unit, unit.power.at(sizes), unit.energy.at(sizes), unit.minimum(sizes), dt)

    def lowest(self, t: int) -> Any:
        """The right-hand side of (X6)."""
        return self.minimum if self.unit.backup_kwh is None else self.minimum + self.unit.backup_kwh[t].item()


# The two formulations. Each runs the store from `level_start` to `end`, and returns drawn_t. With
# `every_flow`, the charge, the discharge and the state of charge are variables even where fewer would do.


def add_energy_formulation(store: Store, steps: Any, end: Any, every_flow: bool) -> ByStep:
    """The store of problem (23)."""
    stored = add_state_of_charge(store, steps)
    if store.unit.is_lossless and not every_flow:
        drawn = power_from_states(store, stored)  # (8d)
        add_power_limits(store, steps, drawn)  # (14)
    else:
        drawn, inflow = add_charge_and_discharge(store, steps)  # (X5)
        add_storage_balance(store, steps, stored, inflow)  # (X4)
    add_energy_limits(store, steps, stored)  # (5d)
    add_final_state(store, stored[steps.last()], end)  # (6d)
    return drawn


def add_power_formulation(store: Store, steps: Any, end: Any, every_flow: bool) -> ByStep:
    """The store of problem (22)."""
    if store.unit.is_lossless and not every_flow:
        drawn = inflow = add_storage_power(store, steps)
        add_power_limits(store, steps, drawn)  # (4d)
    else:
        drawn, inflow = add_charge_and_discharge(store, steps)  # (X5)
    stored = running_sums(store, inflow)  # (7d)
    if every_flow:
        stored = name_running_sums(store, steps, stored)
    add_energy_limits(store, steps, stored)  # (10)
    add_final_state(store, stored[steps.last()], end)  # (11)
    return drawn


Formulation = Callable[[Store, Any, Any, bool], ByStep]
FORMULATIONS: dict[str, Formulation] = {"energy": add_energy_formulation, "power": add_power_formulation}


# Variables.


def add_end_states(store: Store, cyclic: bool) -> Any:
    """The state of charge before the first step. Returns the one after the last: in a cycle, the same."""
    container = store.container
    container.level_start = pyo.Var(
        bounds=(0, None), doc="kWh. The state of charge at the start, E_ini: (6d)"
    )
    if cyclic:
        return container.level_start
    container.level_end = pyo.Var(
        bounds=(0, None), doc="kWh. The state of charge at the end, E_ini,d+1: (33)"
    )
    return container.level_end


def add_state_of_charge(store: Store, steps: Any) -> ByStep:
    doc = "kWh. The state of charge at the step's end, E_sto: (5d)"
    store.container.stored_kwh = pyo.Var(steps, bounds=(0, None), doc=doc)
    return dict(store.container.stored_kwh.items())


def add_storage_power(store: Store, steps: Any) -> ByStep:
    store.container.storage_kw = pyo.Var(steps, doc="kW. What the store draws from the bus, -P_sto: (4d)")
    return dict(store.container.storage_kw.items())


def add_charge_and_discharge(store: Store, steps: Any) -> tuple[ByStep, ByStep]:
    """(X5). Returns the kW drawn from the bus, and the kW that reach the store after losses."""
    container = store.container
    container.charge_kw = charge = pyo.Var(steps, bounds=(0, None), doc="kW. Charging, at the bus: (X4)")
    container.discharge_kw = discharge = pyo.Var(
        steps, bounds=(0, None), doc="kW. Discharging, at the bus: (X4)"
    )
    container.power_rating = rows(
        steps, lambda t: charge[t] + discharge[t] <= store.power, "kW. Both flows share the rating: (X5)"
    )
    drawn = {t: charge[t] - discharge[t] for t in steps}
    return drawn, {t: store.unit.inflow(charge[t], discharge[t]) for t in steps}


# Equations.


def power_from_states(store: Store, stored: ByStep) -> ByStep:
    """(8d): the power is whatever explains the change in the state of charge."""
    return {t: (stored[t] - store.unit.retention * _before(store, stored, t)) / store.dt for t in stored}


def running_sums(store: Store, inflow: ByStep) -> ByStep:
    """(7d): each state of charge as the first one plus all the inflows so far, less self-discharge."""
    retention, first = store.unit.retention, min(inflow)
    return {
        t: retention ** (t - first + 1) * store.container.level_start
        + pyo.quicksum(store.dt * retention ** (t - s) * inflow[s] for s in range(first, t + 1))
        for t in inflow
    }


def name_running_sums(store: Store, steps: Any, sums: ByStep) -> ByStep:
    """(7d) as constraints, which give each running sum a variable."""
    stored = add_state_of_charge(store, steps)
    store.container.storage_balance = rows(steps, lambda t: stored[t] == sums[t], "kWh. A running sum: (7d)")
    return stored


def add_storage_balance(store: Store, steps: Any, stored: ByStep, inflow: ByStep) -> None:
    """(X4): the state of charge follows from the one before and the step's flows."""
    store.container.storage_balance = rows(
        steps,
        lambda t: stored[t] == store.unit.retention * _before(store, stored, t) + store.dt * inflow[t],
        "kWh. The state of charge, with losses: (X4)",
    )


def add_power_limits(store: Store, steps: Any, drawn: ByStep) -> None:
    """(4d), or (14) on the states of charge."""
    container, power = store.container, store.power
    container.charge_rating = rows(steps, lambda t: drawn[t] <= power, "kW. Charging within P: (4d), (14)")
    container.discharge_rating = rows(
        steps, lambda t: -drawn[t] <= power, "kW. Discharging within P: (4d), (14)"
    )


def add_energy_limits(store: Store, index: Any, stored: ByStep, step_of: Callable[[int], int] = int) -> None:
    """(5d), or (10) on running sums, and (X6). `step_of` gives the step of an index that is not one."""
    container = store.container
    container.level_ceiling = rows(index, lambda t: stored[t] <= store.energy, "kWh. At most E: (5d), (10)")
    # A variable has a minimum of zero as its own bound.
    if store.unit.has_minimum or not all(each.is_variable_type() for each in stored.values()):
        container.level_floor = rows(
            index, lambda t: stored[t] >= store.lowest(step_of(t)), "kWh. The minimum: (10), (X6)"
        )


def add_backup_sizes(store: Store) -> None:
    """(X15), and room for the backup at its highest. What exists before the first purchase is checked."""
    unit = store.unit
    if unit.backup_kwh is not None and unit.power.columns:
        needs = store.power >= unit.backup_kw, store.energy >= store.minimum + unit.backup_kwh.max().item()
        store.container.backup_sizes = listed(needs, "kW and kWh. The power and the room for a backup: (X15)")


def add_final_state(store: Store, last: Any, end: Any) -> None:
    """(6d) or (11) in a cycle, and (33) in a day's problem."""
    store.container.final_level = pyo.Constraint(
        expr=last == end, doc="kWh. The last state: (6d), (11), (33)"
    )


def add_idle_store(store: Store, steps: Any) -> None:
    """The flows of a store of size zero, so that a user's constraints need not ask whether there is one."""
    container = store.container
    container.charge_kw, container.discharge_kw, container.stored_kwh = (
        pyo.Var(steps, bounds=(0, None), doc=f"{unit}. Zero, as there is no store: (5d)")
        for unit in ("kW", "kW", "kWh")
    )
    container.no_storage = rows(
        steps,
        lambda t: container.charge_kw[t] + container.discharge_kw[t] + container.stored_kwh[t] <= 0,
        "There is no store: (4d), (5d)",
    )


def wear_costs(store: Store, steps: Any) -> list[Any]:
    """The cost of each step's discharge."""
    price = store.dt * store.unit.wear_cost
    return [price * store.container.discharge_kw[t] for t in steps] if price else []


def _before(store: Store, stored: ByStep, t: int) -> Any:
    return stored.get(t - 1, store.container.level_start)


# The store in the master problem (35).


def add_linking_states(model: pyo.ConcreteModel, unit: StorageUnit) -> Any:
    """The paper's E_ini,d: the state of charge where one block ends and the next begins."""
    doc = "kWh. The state of charge at the block's end, E_ini,d+1: (35)"
    states = device_container(model, unit.device).level_kwh = pyo.Var(model.blocks, bounds=(0, None), doc=doc)
    return states


def add_reachable_states(store: Store, states: Any, layout: Layout, blocks: range) -> None:
    """(X7): each block's last state can be reached from its first, so that every subproblem is feasible.

    The paper's master leaves these out, and would need feasibility cuts in their place.
    """
    container, unit = store.container, store.unit
    states.set_values({b: pyo.value(store.lowest(layout.steps(b)[-1])) for b in blocks})
    add_energy_limits(store, blocks, {b: states[b] for b in blocks}, lambda b: layout.steps(b)[-1])
    add_backup_sizes(store)
    charging, discharging = unit.inflow(store.power, 0), unit.inflow(0, store.power)

    def after(b: int, inflow: Any, steps: int | None = None) -> Any:
        return unit.state_after(states[layout.previous[b]], inflow, store.dt, steps or len(layout.steps(b)))

    container.highest_reach = rows(
        blocks, lambda b: states[b] <= after(b, charging), "kWh. Charging at P: (X7)"
    )
    container.lowest_reach = rows(
        blocks, lambda b: states[b] >= after(b, discharging), "kWh. Discharging: (X7)"
    )
    if unit.has_minimum and unit.retention < 1 and unit.power.columns:
        container.holds_floor = pyo.Constraint(
            expr=unit.state_after(store.minimum, charging, store.dt, 1) >= store.minimum,
            doc="kWh. P makes up for self-discharge at the lowest state of charge: (X7)",
        )
    if unit.backup_kwh is not None:
        tight = (
            (b, k) for b in blocks for k in _steepest_rises(unit, unit.backup_kwh, layout.steps(b), store.dt)
        )
        container.backup_reach = listed(
            (after(b, charging, k + 1) >= store.lowest(layout.steps(b)[k]) for b, k in tight),
            "kWh. Charging at P keeps up with the backup within the block: (X7)",
        )


def _steepest_rises(unit: StorageUnit, backup_kwh: Array, steps: range, dt: float) -> list[int]:
    """The places in a block at which a store that charges at full power may fall short of its backup.

    Against the energy retained of one kW's charging, its state of charge is a straight line. A line passes
    above all of the backup if it passes above the corners of the backup's upper convex hull.
    """
    need, count = backup_kwh[steps.start : steps.stop], np.arange(1, len(steps) + 1)
    if unit.retention == 1:
        retained = dt * count
        may_bind = need - backup_kwh[steps.start - 1] > retained * unit.inflow(unit.backup_kw, 0)
    else:
        retained = dt * (1 - unit.retention**count) / (1 - unit.retention)
        may_bind = need >= np.minimum(np.maximum.accumulate(need), np.maximum.accumulate(need[::-1])[::-1])
    hull: list[int] = []
    for k in np.flatnonzero(may_bind).tolist():
        while len(hull) > 1:
            a, b = hull[-2:]
            if (need[b] - need[a]) * (retained[k] - retained[a]) > (need[k] - need[a]) * (
                retained[b] - retained[a]
            ):
                break
            hull.pop()
        hull.append(k)
    return hull
