"""The operation of one case: its dispatch checked, billed and summed up."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.extensions.extension import Extended, exact
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.design import Flows, Plan
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.costs import Bill, bill
from hrps_pyomo.results.feasibility import TOLERANCE, CheckFailure, check, power_tolerance


class Energies(NamedTuple):
    """The kWh of a year, and its carbon dioxide."""

    demand: float
    pv: float
    wind: float
    spilled: float
    imported: float
    exported: float
    braking: float
    braking_reused: float
    braking_exported: float
    braking_sold: float  # the part of that which is paid for
    own_supply: float  # of the demand
    co2_tonnes: float


class Operation(NamedTuple):
    """All that a result needs of one case."""

    sizes: Array
    flows: Flows | None  # kept only for the cases that a result shows
    plan: Plan
    subscribed_kw: tuple[float, ...]
    bill: Bill
    energies: Energies
    cycles: dict[str, float]  # a year, of each store that is there
    peak_kw: float
    metered_peak_kw: float  # the highest mean over one of the meter's intervals
    warnings: tuple[str, ...]
    own: Array | None = None  # the values of an extension's own variables


def audited(
    problem: Problem,
    case: Case,
    sizes: Array,
    flows: Flows,
    subscribed_kw: Sequence[float],
    plan: Plan | None = None,
    *,
    own: Array | None = None,
) -> Operation:
    """Check a dispatch, remove its rounding noise and bill it. `plan` is the one that gave it, if any did."""
    check(problem, case, sizes, flows, subscribed_kw, own)
    subscribed = tuple((np.maximum.accumulate([0.0, *subscribed_kw])[1:] + 0.0).tolist())
    if problem.extension is None or own is None:
        return billed(problem, case, sizes, tidied(case, flows), subscribed, plan)
    own = exact(problem.extension, own)
    flows = tidied(case, flows, _may_net(problem, sizes, flows, subscribed, own))
    check(problem, case, sizes, flows, subscribed, own)  # a big M magnifies the rounding of an integer
    return billed(problem, case, sizes, flows, subscribed, plan, own=own)


def billed(
    problem: Problem,
    case: Case,
    sizes: Array,
    flows: Flows,
    subscribed_kw: Sequence[float],
    plan: Plan | None = None,
    *,
    own: Array | None = None,
) -> Operation:
    """Bill a dispatch and sum it up without checking it, as a controller's may exceed a limit."""
    subscribed, noise = tuple(subscribed_kw), power_tolerance(problem, case, sizes, flows)
    extended = None if own is None else Extended(problem, sizes, flows, subscribed, own)
    return Operation(
        sizes,
        flows if _may_be_shown(problem, case, sizes) else None,
        plan or case.plan_of(flows, subscribed),
        subscribed,
        bill(problem.horizon, case, flows, subscribed, extended.monthly_costs if extended else None),
        _energies(problem, case, sizes, flows, extended),
        _cycles(problem, case, sizes, flows),
        float(flows.import_kw.max()),
        float(case.tariff.meter_means(flows.import_kw).max()),
        (*_simultaneous_charge(problem, case, flows, noise), *_simultaneous_import(problem, flows, noise)),
        own,
    )


def year_in_service(problem: Problem, sizes: Array) -> int:
    """The first year of the study, from 1, in which every device that is bought works."""
    first: dict[str, int] = {}
    for project in compress(problem.equipment.projects, problem.equipment.builds(sizes)):
        first.setdefault(project.device.name, project.year)
    return 1 + max(first.values(), default=0)


def has_own_baseline(problem: Problem) -> bool:
    """Whether the imports with nothing built can differ from the load."""
    return any(size.existing for size in problem.equipment.columns) or problem.extension is not None


def _may_be_shown(problem: Problem, case: Case, sizes: Array) -> bool:
    if case is problem.cases[0]:
        return True
    year = case.years[0]
    if case.future != problem.cases[0].future or all(
        each.year != year - 1 for each in problem.equipment.projects
    ):
        return False
    # A baseline does not know which year the design will show.
    return year == year_in_service(problem, sizes) or has_own_baseline(problem)


def _may_net(problem: Problem, sizes: Array, flows: Flows, subscribed: Sequence[float], own: Array) -> bool:
    """Whether opposite flows may be netted. An extension can need them, or pay for them."""
    netted = tidied(problem.cases[0], flows)
    try:
        check(problem, problem.cases[0], sizes, netted, subscribed, own)
    except CheckFailure:
        return False
    after, before = (
        np.sum(list(Extended(problem, sizes, each, subscribed, own).monthly_costs.values()))
        for each in (netted, tidied(problem.cases[0], flows, net=False))
    )
    return bool(after <= before + 1e-12 * abs(before))


def tidied(case: Case, flows: Flows, net: bool = True) -> Flows:
    """Copy a dispatch without its negative noise, and without opposite flows that cancel exactly.

    Solvers leave such pairs where prices tie. Netting them breaks none of the model's own constraints.
    """
    tidy = Flows(*(np.maximum(flow, 0.0) + 0.0 for flow in flows))
    pairs = [(tidy.import_kw, tidy.export_kw)]
    for store, own in zip(case.stores, tidy.stores, strict=True):
        if store.charge_efficiency == store.discharge_efficiency == 1:
            pairs.append((own.charge_kw, own.discharge_kw))
    for one_way, other_way in pairs if net else ():
        both = np.minimum(one_way, other_way)
        one_way -= both
        other_way -= both
    for flow in tidy:
        flow.setflags(write=False)
    return tidy


def _energies(
    problem: Problem, case: Case, sizes: Array, flows: Flows, extended: Extended | None
) -> Energies:
    def per_year(power: Array) -> float:
        return problem.horizon.weight * problem.horizon.dt * float(power.sum())

    def made_by(kind: str) -> float:
        plants = (each for each in case.generators if each.device.kind == kind)
        return float(sum(each.area.at(sizes) * per_year(each.output) for each in plants))

    drawn, braking = np.maximum(case.load, 0.0), np.maximum(-case.load, 0.0)
    charge, discharge = (each.sum(axis=0) if each.ndim > 1 else each for each in flows[1:3])
    # Own power serves the trains first and the stores next. They give back the mix that they took in.
    supplied = sum(np.maximum(kw, 0.0) for kw in extended.supplies.values()) if extended else 0.0
    own = np.maximum(case.generation(sizes) + supplied + braking - flows.spilled_kw, 0.0)
    direct = np.minimum(own, drawn)
    charged, own_charge = per_year(charge), per_year(np.minimum(own - direct, charge))
    through_store = per_year(np.minimum(discharge, drawn - direct)) * own_charge / (charged or 1.0)
    # Spilling counts against braking before PV and wind, and the stores take it before the grid does.
    unburnt = np.maximum(braking - flows.spilled_kw, 0.0)
    braking_exported = np.minimum(np.maximum(unburnt - charge, 0.0), flows.export_kw)
    return Energies(
        demand=per_year(drawn),
        pv=made_by("pv"),
        wind=made_by("wind"),
        spilled=per_year(flows.spilled_kw),
        imported=per_year(flows.import_kw),
        exported=per_year(flows.export_kw),
        braking=per_year(braking),
        braking_reused=per_year(unburnt - braking_exported),
        braking_exported=per_year(braking_exported),
        braking_sold=per_year(braking_exported[case.sell > 0]),
        own_supply=per_year(direct) + through_store,
        co2_tonnes=per_year(case.co2 * flows.import_kw) / 1000,
    )


def _cycles(problem: Problem, case: Case, sizes: Array, flows: Flows) -> dict[str, float]:
    """The energy taken from each store in a year, over the rated energy that has been bought by then."""
    hours, cycles = problem.horizon.weight * problem.horizon.dt, {}
    for store, own in zip(case.stores, flows.stores, strict=True):
        rated = problem.equipment.total(store.device.sizes[1], case.years[0] - 1).at(sizes)
        if rated > TOLERANCE * min(problem.power_scale, np.abs(case.load).max() or 1.0):
            cycles[store.device.name] = float(
                hours * own.discharge_kw.sum() / store.discharge_efficiency / rated
            )
    return cycles


def _simultaneous_charge(problem: Problem, case: Case, flows: Flows, noise: float) -> tuple[str, ...]:
    both, horizon = np.atleast_2d(np.minimum(flows.charge_kw, flows.discharge_kw)), problem.horizon
    if both.max() <= noise:
        return ()
    both = both.sum(axis=0)
    steps = np.flatnonzero(both > noise)
    place = f" of {name}" if (name := problem.name_of(case)) else ""
    text = (
        f"The storage is charging and discharging in one step in {steps.size:,} of {horizon.steps:,} steps"
        f"{place}, first at {horizon.time[steps[0]].isoformat()}: {horizon.dt * both[steps].sum():,.1f} "
        "kWh go in and out again. This burns energy in its losses, which costs nothing or pays when prices "
        "are negative or a surplus has nowhere to go. A real store would have to alternate within the step."
    )
    return (Message(text, "simultaneous_charge", "warning"),)


def _simultaneous_import(problem: Problem, flows: Flows, noise: float) -> tuple[str, ...]:
    if not (steps := np.flatnonzero(np.minimum(flows.import_kw, flows.export_kw) > noise)).size:
        return ()
    text = (
        f"The extension makes the site import and export at once in {steps.size:,} steps, first at "
        f"{problem.horizon.time[steps[0]].isoformat()}. A meter would see only the difference."
    )
    return (Message(text, "simultaneous_import"),)
