"""Every constraint of the model, checked without any solver."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import SolverError
from hrps_pyomo.extensions.extension import Extended
from hrps_pyomo.problem.design import Flows, StoreFlows
from hrps_pyomo.problem.devices.storage import StorageUnit
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Case, Problem

TOLERANCE = 1e-6  # of a row's scale
_ROUNDING = 2e-3  # of the bus's tolerance: what a plant that dwarfs the load leaves in every row
_OF_A_STATED_AMOUNT = 1e-4  # the most by which a limit or a reserve may be missed, however small it is


class Row(NamedTuple):
    """A constraint: by how much each step exceeds it, and by how much it may."""

    name: str
    excess: Array
    tolerance: Array | float
    unit: str = "kW"


class _Scale(NamedTuple):
    """The tolerances of one dispatch, in kW."""

    bus: float  # that of the largest power at the bus
    least: float

    def of_term(self, largest: float) -> float:
        """The tolerance of a row with this largest term."""
        return max(TOLERANCE * largest, self.least)

    def tightened(self, tolerance: float, amount: Array | float) -> Array:
        """The tolerance, made so tight that a stated limit or reserve cannot vanish in it."""
        tight = np.clip(_OF_A_STATED_AMOUNT * amount, _ROUNDING * self.bus, tolerance)
        return np.where(np.greater(amount, 0), tight, tolerance)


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
    """Put the sizes exactly within their bounds and on whole units, or fail if they are far off."""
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
        raise CheckFailure(f"{equipment.names[size]} = {sizes[size]:.9g} {fault}")
    for rows in filter(None, (equipment.rows, constraints)):
        for row in np.flatnonzero(rows.excess(exact, problem.typical_sizes) > TOLERANCE):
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
    supplies = _checked_supplies(problem, case, sizes, flows, subscribed_kw, own)
    kw = max(kw, TOLERANCE * np.abs(supplies).max(initial=0.0))
    # Solvers scale by the load, so no row is held to less than the load's tolerance.
    least = max(TOLERANCE * max(case.load.max(), -case.load.min()) or kw, _ROUNDING * kw)
    scale, stores = _Scale(kw, float(least)), zip(case.stores, flows.stores, strict=True)
    for name, excess, tolerance, unit in chain(
        _bus_rows(case, sizes, flows, subscribed, supplies.sum(axis=0) if len(supplies) else 0.0, scale),
        *(_storage_rows(store, sizes, own, problem.horizon.dt, scale) for store, own in stores),
    ):
        if (broken := np.flatnonzero(excess > tolerance)).size:
            raise CheckFailure(
                f"{name} is broken by {excess[broken[0]]:.6g} {unit} {_at(problem, case, broken)}"
            )


def power_tolerance(problem: Problem, case: Case, sizes: Array, flows: Flows) -> float:
    """The kW below which a flow is a solver's noise. Equipment may dwarf the load, so it counts too."""
    made = sum(area * each.output.max() for each in case.generators if (area := each.area.at(sizes)))
    moved = sum(
        min(store.power.at(sizes), max(own.charge_kw.max(), own.discharge_kw.max()))
        for store, own in zip(case.stores, flows.stores, strict=True)
    )
    return TOLERANCE * float(max(problem.power_scale, made, moved))


def _checked_supplies(
    problem: Problem,
    case: Case,
    sizes: Array,
    flows: Flows,
    subscribed_kw: Sequence[float],
    own: Array | None,
) -> Array:
    """An extension's supplies, a row for each, once its own bounds and rows are found to hold."""
    if case.extension is None:
        return np.zeros((0, problem.horizon.steps))
    if own is None or own.shape != case.extension.lower.shape or not np.isfinite(own).all():
        raise CheckFailure("it lacks a finite value for each of the extension's variables")
    extended = Extended(problem, case, sizes, flows, subscribed_kw, own)
    if fault := extended.fault(TOLERANCE):
        raise CheckFailure(fault)
    return np.reshape(list(extended.supplies.values()), (-1, problem.horizon.steps))


def _bus_rows(
    case: Case, sizes: Array, flows: Flows, subscribed: Array, supplied: Array | float, scale: _Scale
) -> Iterator[Row]:
    """The signs of the flows, the balance, spilling and the grid."""
    imported, tariff = flows.import_kw, case.tariff_at(sizes)
    for name, flow in flows._asdict().items():
        for row in np.atleast_2d(flow) if name != "stored_kwh" else ():
            if row.min() < 0:
                yield Row(f"{name} >= 0", -row, scale.bus)
    # The sums are formed in place, as a year of seconds makes each array 50 MB.
    surplus = case.generation(sizes)
    yield Row("the limit on spilling", _excess_spilling(case, flows, surplus), scale.bus)
    for term in (supplied, imported, *(own.discharge_kw for own in flows.stores)):
        surplus += term
    for term in (case.load, flows.spilled_kw, flows.export_kw, *(own.charge_kw for own in flows.stores)):
        surplus -= term
    yield Row("the power balance", np.abs(surplus, out=surplus), scale.bus)
    del surplus
    for limit, (name, excess) in zip(tariff.limits, tariff.over_limits(flows).items(), strict=True):
        if excess.max() > 0:
            tolerance = scale.of_term(getattr(flows, limit.flow).max())
            yield Row(name, excess, scale.tightened(tolerance, limit.bounds(tariff.given_capacities)))
    if (ban := tariff.ban_on_overruns) is not None:
        metered = tariff.meter_means(imported)
        if tariff.readings is not None:
            metered = np.repeat(metered, np.diff(tariff.readings))
        excess = metered - ban.bounds(tariff.least_capacities(imported, subscribed))
        yield Row("the ban on overruns of the subscribed power", excess, scale.of_term(imported.max()))


def _excess_spilling(case: Case, flows: Flows, made: Array) -> Array:
    """Only braking power may be spilled, and the plants' where it may be curtailed."""
    excess = np.minimum(case.load, 0.0)
    excess += flows.spilled_kw
    return np.subtract(excess, made, out=excess) if case.curtailment else excess


def _storage_rows(
    store: StorageUnit, sizes: Array, flows: StoreFlows, dt: float, scale: _Scale
) -> Iterator[Row]:
    """A store is judged by its own flows and state of charge, however large the plant beside it."""
    (charge, discharge, state), (lowest, highest) = flows, store.bounds(sizes)
    if not (store.has_minimum or charge.any() or discharge.any() or state.any()):
        return
    moved, rating = charge + discharge, store.power.at(sizes)
    power = scale.of_term(min(rating, moved.max()))
    energy = max(power, TOLERANCE * min(highest, state.max()))
    held = scale.tightened(energy, lowest + store.most_held - store.reserve) if store.most_held else energy
    drift = np.abs(state - store.retention * np.roll(state, 1) - dt * store.inflow(charge, discharge))
    of = f" of {store.device.name!r}" * bool(store.device.block)
    yield Row(f"the storage power limit{of}", moved - rating, power)
    yield Row(f"the state of charge's recursion{of}", drift, energy, "kWh")
    yield Row(f"the lowest state of charge{of}", lowest - state, held, "kWh")
    yield Row(f"the storage capacity{of}", state - highest, held, "kWh")
    if store.backup_kw:
        yield Row(f"the backup's energy{of}", store.minimum_by_step(sizes) - state, held, "kWh")
        shortfall = np.array([store.backup_kw - rating])
        yield Row(
            f"the backup's power{of}", shortfall, scale.tightened(scale.of_term(rating), store.backup_kw)
        )


def _check_numbers(problem: Problem, case: Case, flows: Flows, subscribed: Array) -> None:
    if not np.isfinite(subscribed).all():
        raise CheckFailure(f"a subscribed power is not finite in {subscribed.tolist()}")
    steps = problem.horizon.steps
    for name, flow in flows._asdict().items():
        rows, count = np.atleast_2d(flow), len(case.stores) if name in StoreFlows._fields else 1
        if rows.shape != (count, steps):
            stores = f" of {count} stores" * (count > 1)
            raise CheckFailure(f"{name} has {rows.size:,} values for {steps:,} steps{stores}")
        if not (finite := np.isfinite(rows)).all():
            raise CheckFailure(
                f"{name} is not finite {_at(problem, case, np.flatnonzero(~finite.all(axis=0)))}"
            )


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
