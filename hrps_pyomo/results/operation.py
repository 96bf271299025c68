"""One case's dispatch, checked and billed, with all that a result keeps of it once the flows are gone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.design import ENERGY, Flows, Plan
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.costs import Bill, bill
from hrps_pyomo.results.extension import Extended, exact
from hrps_pyomo.results.feasibility import CheckFailure, check, power_tolerance


class Use(NamedTuple):
    """Energies in kWh, and what else adds up, per year."""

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
    cycles: float
    co2_tonnes: float


class Operation(NamedTuple):
    flows: Flows | None  # kept for the first case alone
    plan: Plan
    subscribed_kw: tuple[float, ...]
    bill: Bill
    use: Use
    peak_kw: float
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
    """Check a dispatch, tidy it and bill it. `plan` is the one that gave it, if any did."""
    check(problem, case, sizes, flows, subscribed_kw, own)
    subscribed = tuple((np.maximum.accumulate([0.0, *subscribed_kw])[1:] + 0.0).tolist())
    noise, added = power_tolerance(problem, case, sizes, flows), None
    if problem.extension is None or own is None:
        flows = tidied(case, flows)
    else:
        own = exact(problem.extension, own)
        flows = tidied(case, flows, _may_net(problem, sizes, flows, subscribed, own))
        check(problem, case, sizes, flows, subscribed, own)  # a big M magnifies the rounding of an integer
        added = Extended(problem, sizes, flows, subscribed, own).monthly_costs
    return Operation(
        flows if case is problem.cases[0] else None,
        plan or case.plan_of(flows, subscribed),
        subscribed,
        bill(problem.horizon, case, flows, subscribed, added),
        _use(problem, case, sizes, flows),
        float(flows.import_kw.max()),
        (*_both_ways(problem, case, flows, noise), *_through_the_meter(problem, flows, noise)),
        own,
    )


def _may_net(problem: Problem, sizes: Array, flows: Flows, subscribed: Sequence[float], own: Array) -> bool:
    """An extension can need opposite flows, or pay for them."""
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
    """A read-only copy without negative noise, and without opposite flows that cancel exactly.

    Solvers leave such pairs where prices tie. Netting them breaks none of the model's own constraints.
    """
    tidy = Flows(*(np.maximum(flow, 0.0) + 0.0 for flow in flows))
    pairs = [(tidy.import_kw, tidy.export_kw)]
    if case.store.charge_efficiency == case.store.discharge_efficiency == 1:
        pairs.append((tidy.charge_kw, tidy.discharge_kw))
    for one_way, other_way in pairs if net else ():
        both = np.minimum(one_way, other_way)
        one_way -= both
        other_way -= both
    for flow in tidy:
        flow.setflags(write=False)
    return tidy


def _use(problem: Problem, case: Case, sizes: Array, flows: Flows) -> Use:
    def per_year(power: Array) -> float:
        return problem.horizon.weight * problem.horizon.dt * float(power.sum())

    drawn, braking = np.maximum(case.load, 0.0), np.maximum(-case.load, 0.0)
    pv, wind = case.made(sizes)
    # Own power serves the trains first and the store next. The store gives back the mix that it took in.
    own = np.maximum(pv + wind + braking - flows.spilled_kw, 0.0)
    direct = np.minimum(own, drawn)
    charged, own_charge = per_year(flows.charge_kw), per_year(np.minimum(own - direct, flows.charge_kw))
    through_store = per_year(np.minimum(flows.discharge_kw, drawn - direct)) * own_charge / (charged or 1.0)
    # Spilling counts against braking before PV and wind, and the store takes it before the grid does.
    unburnt = np.maximum(braking - flows.spilled_kw, 0.0)
    braking_exported = np.minimum(np.maximum(unburnt - flows.charge_kw, 0.0), flows.export_kw)
    emptied, capacity = per_year(flows.discharge_kw) / case.store.discharge_efficiency, sizes[ENERGY]
    return Use(
        demand=per_year(drawn),
        pv=per_year(pv),
        wind=per_year(wind),
        spilled=per_year(flows.spilled_kw),
        imported=per_year(flows.import_kw),
        exported=per_year(flows.export_kw),
        braking=per_year(braking),
        braking_reused=per_year(unburnt - braking_exported),
        braking_exported=per_year(braking_exported),
        braking_sold=per_year(braking_exported[case.sell > 0]),
        own_supply=per_year(direct) + through_store,
        cycles=float(emptied / capacity) if capacity else 0.0,
        co2_tonnes=per_year(case.co2 * flows.import_kw) / 1000,
    )


def _both_ways(problem: Problem, case: Case, flows: Flows, noise: float) -> tuple[str, ...]:
    both, horizon = np.minimum(flows.charge_kw, flows.discharge_kw), problem.horizon
    steps = np.flatnonzero(both > noise)
    if not steps.size:
        return ()
    place = f" of {name}" if (name := problem.name_of(case)) else ""
    text = (
        f"The storage is charging and discharging in one step in {steps.size:,} of {horizon.steps:,} steps"
        f"{place}, first at {horizon.time[steps[0]].isoformat()}: {horizon.dt * both[steps].sum():,.1f} "
        "kWh go in and out again. This burns energy in its losses, which costs nothing or pays when prices "
        "are negative or a surplus has nowhere to go. A real store would have to alternate within the step."
    )
    return (Message(text, "simultaneous_charge", "warning"),)


def _through_the_meter(problem: Problem, flows: Flows, noise: float) -> tuple[str, ...]:
    if not (steps := np.flatnonzero(np.minimum(flows.import_kw, flows.export_kw) > noise)).size:
        return ()
    text = (
        f"The extension makes the site import and export at once in {steps.size:,} steps, first at "
        f"{problem.horizon.time[steps[0]].isoformat()}. A meter would see only the difference."
    )
    return (Message(text, "simultaneous_import"),)
