"""Every constraint of the model, checked without any solver."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import SolverError
from hrps_pyomo.problem.design import POWER, SIZES, Flows
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.extension import Extended

TOLERANCE = 1e-6  # of a row's scale
# Beside a plant that dwarfs the load, rounding leaves this share of its power in every row.
_ROUNDING = 2e-9
_OF_A_STATED_AMOUNT = 1e-4  # the most by which a limit or a reserve may be missed, however small it is


class Row(NamedTuple):
    """A constraint: by how much each step exceeds it, and by how much it may."""

    name: str
    excess: Array
    tolerance: Array | float
    unit: str = "kW"


class CheckFailure(SolverError):
    """An answer that breaks a constraint; `fault` says which, and where."""

    def __init__(self, fault: str) -> None:
        super().__init__(fault)
        self.fault = fault

    def __str__(self) -> str:
        return (
            f"The solver's answer failed the independent check: {self.fault}. "
            "Try another strategy or subsolver, and please report the scenario."
        )


def checked_sizes(problem: Problem, sizes: Array, constraints: SizeRows | None = None) -> Array:
    """The sizes exactly within their bounds and on whole units; `SolverError` if they were far off."""
    equipment = problem.equipment
    if not np.isfinite(sizes).all():
        raise CheckFailure(f"a size is not finite in {sizes.tolist()}")
    slack = TOLERANCE * np.maximum(problem.power_scale, np.abs(sizes))
    inside = np.clip(sizes, equipment.smallest, equipment.largest) + 0.0
    exact = equipment.rounded(inside)
    for size in np.flatnonzero(np.abs(exact - sizes) > slack):
        low, high, unit = equipment.smallest[size], equipment.largest[size], equipment.units[size]
        fault = f"is outside its bounds, {low:.9g} to {high:.9g}"
        if abs(inside[size] - sizes[size]) <= slack[size]:
            fault = f"does not come in whole units of {unit:.9g}"
        raise CheckFailure(f"{SIZES[size]} = {sizes[size]:.9g} {fault}")
    for rows in (equipment.hours, constraints):
        for row in (
            () if rows is None else np.flatnonzero(rows.excess(exact, problem.typical_sizes) > TOLERANCE)
        ):
            assert rows is not None
            raise CheckFailure(f"the constraint {rows.texts[row]} is broken by the sizes {exact.tolist()}")
    return exact


def check(
    problem: Problem,
    case: Case,
    sizes: Array,
    flows: Flows,
    subscribed_kw: Sequence[float] = (),
    own: Array | None = None,
) -> None:
    """Raise `SolverError`, naming the constraint and its first step, unless the dispatch is feasible.

    own: the values of an extension's own variables.
    """
    subscribed = np.asarray(subscribed_kw, dtype=float)
    _check_numbers(problem, case, flows, subscribed)
    _check_contract(case, subscribed, kw := power_tolerance(problem, case, sizes, flows))
    supplies = _checked_supplies(problem, sizes, flows, subscribed_kw, own)
    kw = max(kw, TOLERANCE * np.abs(supplies).max(initial=0.0))
    for rows in (
        _bus_rows(case, sizes, flows, subscribed, supplies.sum(axis=0), kw),
        _storage_rows(case, sizes, flows, problem.horizon.dt, kw),
    ):
        for name, excess, tolerance, unit in rows:
            if (broken := np.flatnonzero(excess > tolerance)).size:
                raise CheckFailure(
                    f"{name} is broken by {excess[broken[0]]:.6g} {unit} {_at(problem, case, broken)}"
                )


def power_tolerance(problem: Problem, case: Case, sizes: Array, flows: Flows) -> float:
    """The kW below which a flow is a solver's noise. Equipment may dwarf the load, so it counts too."""
    made = sizes[:POWER] @ [case.pv_yield.max(), case.wind_yield.max()]
    moved = min(sizes[POWER], max(flows.charge_kw.max(), flows.discharge_kw.max()))
    return TOLERANCE * float(max(problem.power_scale, made, moved))


def _checked_supplies(
    problem: Problem, sizes: Array, flows: Flows, subscribed_kw: Sequence[float], own: Array | None
) -> Array:
    """An extension's supplies, a row for each, once its own bounds and rows are found to hold."""
    if problem.extension is None:
        return np.zeros((0, problem.horizon.steps))
    if own is None or own.shape != problem.extension.lower.shape or not np.isfinite(own).all():
        raise CheckFailure("it lacks a finite value for each of the extension's variables")
    extended = Extended(problem, sizes, flows, subscribed_kw, own)
    if fault := extended.fault(TOLERANCE):
        raise CheckFailure(fault)
    return np.reshape(list(extended.supplies.values()), (-1, problem.horizon.steps))


def _bus_rows(
    case: Case, sizes: Array, flows: Flows, subscribed: Array, supplied: Array, kw: float
) -> Iterator[Row]:
    """The balance, spilling and the grid. `kw` is the tolerance of the largest power at the bus."""
    spilled, charge, discharge, _, imported, exported = flows
    made, tariff = np.add(*case.made(sizes)), case.tariff
    for name, flow in flows._asdict().items():
        if name != "stored_kwh":
            yield Row(f"{name} >= 0", -flow, kw)
    fed = made + supplied - spilled + discharge - charge + imported - exported
    yield Row("the power balance", np.abs(fed - case.load), kw)
    yield Row("the limit on spilling", spilled - case.curtailment * made + np.minimum(case.load, 0.0), kw)
    for limit, (name, excess) in zip(tariff.limits, tariff.over_limits(flows).items(), strict=True):
        own = _tolerance(case, kw, getattr(flows, limit.flow).max())
        yield Row(name, excess, _of_stated(limit.heights(tariff.given_levels), own, kw))
    if (ban := tariff.ban_on_overruns) is not None:
        excess = imported - ban.heights(tariff.metered(imported, subscribed))
        yield Row("the ban on overruns of the subscribed power", excess, _tolerance(case, kw, imported.max()))


def _storage_rows(case: Case, sizes: Array, flows: Flows, dt: float, kw: float) -> Iterator[Row]:
    """A store is judged by its own flows and level, however large the plant beside it."""
    store, level, (floor, ceiling) = case.store, flows.stored_kwh, case.level_bounds(sizes)
    moved = flows.charge_kw + flows.discharge_kw
    power = _tolerance(case, kw, min(sizes[POWER], moved.max()))
    energy = max(power, TOLERANCE * min(ceiling, level.max()))
    gained = store.charge_efficiency * flows.charge_kw - flows.discharge_kw / store.discharge_efficiency
    drift = np.abs(level - store.keep * np.roll(level, 1) - dt * gained)
    held = _of_stated(floor, energy, kw) if store.reserve else energy
    yield Row("the storage power limit", moved - sizes[POWER], power)
    yield Row("the storage level's recursion", drift, energy, "kWh")
    yield Row("the lowest storage level", floor - level, held, "kWh")
    yield Row("the storage capacity", level - ceiling, held, "kWh")


def _tolerance(case: Case, kw: float, largest_term: float) -> float:
    """That of a row with this term. Solvers scale by the load, so no row is held to less than its share."""
    load = TOLERANCE * float(np.abs(case.load).max())
    return max(TOLERANCE * largest_term, load or kw, _ROUNDING / TOLERANCE * kw)


def _of_stated(amount: Array | float, tolerance: float, kw: float) -> Array:
    """The tolerance, tightened so that a small limit or reserve cannot vanish in it."""
    tight = np.clip(_OF_A_STATED_AMOUNT * amount, _ROUNDING / TOLERANCE * kw, tolerance)
    return np.where(np.greater(amount, 0), tight, tolerance)


def _check_numbers(problem: Problem, case: Case, flows: Flows, subscribed: Array) -> None:
    if not np.isfinite(subscribed).all():
        raise CheckFailure(f"a subscribed power is not finite in {subscribed.tolist()}")
    for name, flow in flows._asdict().items():
        if flow.shape != (problem.horizon.steps,):
            raise CheckFailure(f"{name} has {flow.size:,} values for {problem.horizon.steps:,} steps")
        if not (finite := np.isfinite(flow)).all():
            raise CheckFailure(f"{name} is not finite {_at(problem, case, np.flatnonzero(~finite))}")


def _check_contract(case: Case, subscribed: Array, kw: float) -> None:
    names = case.tariff.class_names
    if len(subscribed) != len(names):
        raise CheckFailure(f"there are {len(subscribed)} subscribed powers for {len(names)} classes")
    floor = 0.0
    for name, power in zip(names, subscribed, strict=True):
        if power < floor - kw:
            raise CheckFailure(
                f"the subscribed powers must rise from 0, but fall to {power:.9g} kW in {name!r}"
            )
        floor = power


def _at(problem: Problem, case: Case, steps: np.ndarray) -> str:
    others = f" and in {len(steps) - 1:,} more" if len(steps) > 1 else ""
    place = f" of {name}" if (name := problem.name_of(case)) else ""
    return f"at step {steps[0]} ({problem.horizon.time[steps[0]].isoformat()}){others}{place}"
