"""The storage's equations, in the energy or the power formulation. Numbers are the paper's."""

import math
import os
from typing import Any

import pyomo.environ as pyo

from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.design import Design
from hrps_pyomo.problem.problem import Problem, Store
from hrps_pyomo.solvers.rows import rows

FORMULATIONS = ("energy", "power")
_BYTES_PER_NONZERO = 200  # Pyomo's term, the compiled matrix and the solver's copies


def level_after(store: Store, dt: float, level: Any, inflows: list[Any], repeats: int = 1) -> Any:
    """The level after each of `inflows` (kW into the store) has run for `repeats` steps: equation (7d)."""
    keep, count = store.keep**repeats, len(inflows)
    hours = dt * _geometric_sum(store.keep, repeats)
    return keep**count * level + pyo.quicksum(
        hours * keep ** (count - 1 - k) * inflow for k, inflow in enumerate(inflows)
    )


def _geometric_sum(ratio: float, terms: int) -> float:
    """1 + ratio + ratio² + …, in a form that loses no digits near a ratio of 1."""
    if terms == 1 or ratio == 0:
        return 1.0
    return terms if ratio == 1 else math.expm1(terms * math.log(ratio)) / (ratio - 1)


def inflow(store: Store, charge: Any, discharge: Any) -> Any:
    """kW into the store, from kW at the bus."""
    return store.charge_efficiency * charge - discharge / store.discharge_efficiency


def lowest_level(store: Store, sizes: Design) -> Any:
    return store.min_soc * sizes.storage_energy_kwh + store.reserve


def add_level_bounds(part: pyo.Block, store: Store, sizes: Design, levels: dict[int, Any]) -> None:
    """min_soc · E + reserve ≤ level ≤ E: (5d), or (10) on running sums. A floor of zero is a bound."""
    part.level_ceiling = rows(list(levels), lambda t: levels[t] <= sizes.storage_energy_kwh)
    if store.min_soc or store.reserve or not all(level.is_variable_type() for level in levels.values()):
        part.level_floor = rows(list(levels), lambda t: levels[t] >= lowest_level(store, sizes))


def add_storage(
    part: pyo.Block, store: Store, sizes: Design, formulation: str, level_end: Any, every_flow: bool
) -> dict[int, Any]:
    """Run the store from `part.level_start` to `level_end`. Returns the net kW it draws in each step.

    With `every_flow`, the charge, the discharge and the level are variables even where fewer would do.
    """
    steps, dt, power = part.steps, part.dt, sizes.storage_power_kw
    two_flows = every_flow or not store.converts_freely
    if formulation == "energy" or every_flow:
        part.stored_kwh = pyo.Var(steps, bounds=(0, None))
        stored = dict(part.stored_kwh.items())
        before = {t: stored.get(t - 1, part.level_start) for t in steps}

    if two_flows:
        part.charge_kw = pyo.Var(steps, bounds=(0, None))
        part.discharge_kw = pyo.Var(steps, bounds=(0, None))
        part.power_rating = rows(steps, lambda t: part.charge_kw[t] + part.discharge_kw[t] <= power)
        drawn = {t: part.charge_kw[t] - part.discharge_kw[t] for t in steps}
        inflows = {t: inflow(store, part.charge_kw[t], part.discharge_kw[t]) for t in steps}
    else:
        if formulation == "energy":  # (8d): the power is whatever explains the change of level
            drawn = {t: (stored[t] - level_after(store, dt, before[t], [0])) / dt for t in steps}
        else:
            part.storage_kw = pyo.Var(steps)
            drawn = dict(part.storage_kw.items())
        part.charge_rating = rows(steps, lambda t: drawn[t] <= power)  # (4d), or (14) on the levels
        part.discharge_rating = rows(steps, lambda t: -drawn[t] <= power)
        inflows = drawn

    if formulation == "power":
        history = list(inflows.values())
        stored = {t: level_after(store, dt, part.level_start, history[: k + 1]) for k, t in enumerate(steps)}
        if every_flow:
            part.storage_balance = rows(steps, lambda t: part.stored_kwh[t] == stored[t])
            stored = dict(part.stored_kwh.items())
    elif two_flows:
        part.storage_balance = rows(
            steps, lambda t: stored[t] == level_after(store, dt, before[t], [inflows[t]])
        )
    add_level_bounds(part, store, sizes, stored)
    part.final_level = pyo.Constraint(expr=stored[steps.last()] == level_end)  # (6d), or (11)
    return drawn


def add_no_storage(part: pyo.Block) -> None:
    """The store's flows, held at zero, so that a user's rows need not ask whether there is one."""
    part.charge_kw, part.discharge_kw, part.stored_kwh = (
        pyo.Var(part.steps, bounds=(0, None)) for _ in range(3)
    )
    part.no_storage = rows(
        part.steps, lambda t: part.charge_kw[t] + part.discharge_kw[t] + part.stored_kwh[t] <= 0
    )


def require_formulation(problem: Problem, steps: int, formulation: str) -> None:
    """Refuse an unknown formulation, or running sums that would take over half of the memory."""
    if formulation not in FORMULATIONS:
        raise InputError(f"formulation must be one of {', '.join(FORMULATIONS)}, not {formulation!r}.")
    if formulation == "energy" or not problem.equipment.has_storage:
        return
    per_pair = sum(1 if case.store.converts_freely and not problem.extension else 2 for case in problem.cases)
    needed, allowed = per_pair * steps**2 * _BYTES_PER_NONZERO, _memory_bytes() / 2
    if needed > allowed:
        days = int(steps * (allowed / needed) ** 0.5 * problem.horizon.dt / 24)
        raise InputError(
            f'formulation "power" has {per_pair * steps**2:,} nonzeros for {steps:,} steps and would need '
            f"about {needed / 1e9:,.0f} GB of memory; this machine can spare {allowed / 1e9:,.0f} GB. "
            f'Use formulation "energy", which has the same optimum, or at most {days} days.'
        )


def _memory_bytes() -> float:
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return 8e9
