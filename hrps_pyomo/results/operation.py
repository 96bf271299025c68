"""The operation of one case: its dispatch checked, billed and summed up."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.extensions.extension import Extended, exact
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.design import Flows, Plan
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.costs import Bill, bill
from hrps_pyomo.results.feasibility import TOLERANCE, CheckFailure, check, power_tolerance

_STEPS_AT_ONCE = 1 << 13  # temporary arrays this short stay in the cache, even with millions of steps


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
    if case.extension is None or own is None:
        return billed(problem, case, sizes, tidied(case, flows), subscribed, plan)
    own = exact(case.extension, own)
    flows = tidied(case, flows, _may_net(problem, case, sizes, flows, subscribed, own))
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
    extended = None if own is None else Extended(problem, case, sizes, flows, subscribed, own)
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


def shown_year(problem: Problem, sizes: Array) -> int:
    """The year of the study that the plots show: year 1, unless a device is first bought later.

    Then it is the first year in which every device works, or the last if the load grows, since equipment
    that is bought for growth stands idle at first.
    """
    first: dict[str, int] = {}
    for project in compress(problem.equipment.projects, problem.equipment.builds(sizes)):
        first.setdefault(project.device.name, project.year)
    if (year := 1 + max(first.values(), default=0)) == 1:
        return year
    cases = [case for case in problem.cases if case.future == problem.cases[0].future]
    return cases[-1].years[0] if cases[-1].load.max() > cases[0].load.max() else year


def has_own_baseline(problem: Problem) -> bool:
    """Whether the imports with nothing built can differ from the load."""
    return any(size.existing for size in problem.equipment.columns) or problem.extension is not None


def _may_be_shown(problem: Problem, case: Case, sizes: Array) -> bool:
    if case is problem.cases[0]:
        return True
    if case.future != problem.cases[0].future:
        return False
    # A baseline does not know which year the design will show, so it keeps each that could be.
    year, build_years = case.years[0], {each.year for each in problem.equipment.projects} - {0}
    could_be = year - 1 in build_years or (bool(build_years) and year == problem.finance.years)
    return could_be and (has_own_baseline(problem) or year == shown_year(problem, sizes))


def _may_net(
    problem: Problem, case: Case, sizes: Array, flows: Flows, subscribed: Sequence[float], own: Array
) -> bool:
    """Whether opposite flows may be netted. An extension can need them, or pay for them."""
    netted = tidied(case, flows)
    try:
        check(problem, case, sizes, netted, subscribed, own)
    except CheckFailure:
        return False
    after, before = (
        np.sum(list(Extended(problem, case, sizes, each, subscribed, own).monthly_costs.values()))
        for each in (netted, tidied(case, flows, net=False))
    )
    return bool(after <= before + 1e-12 * abs(before))


def tidied(case: Case, flows: Flows, net: bool = True) -> Flows:
    """Copy a dispatch without its negative noise, and without opposite flows that cancel exactly.

    Solvers leave such pairs where prices tie. Netting them breaks none of the model's own constraints.
    """
    # Zeros that are never written to take no memory.
    tidy = Flows(
        *(np.where(flow > 0, flow, 0.0) if flow.max() > 0 else np.zeros(flow.shape) for flow in flows)
    )
    pairs = [(tidy.import_kw, tidy.export_kw)]
    for store, own in zip(case.stores, tidy.stores, strict=True):
        if store.charge_efficiency == store.discharge_efficiency == 1:
            pairs.append((own.charge_kw, own.discharge_kw))
    for one_way, other_way in pairs if net else ():
        steps = np.flatnonzero((one_way > 0) & (other_way > 0))
        both = np.minimum(one_way[steps], other_way[steps])
        one_way[steps] -= both
        other_way[steps] -= both
    for flow in tidy:
        flow.setflags(write=False)
    return tidy


def _energies(
    problem: Problem, case: Case, sizes: Array, flows: Flows, extended: Extended | None
) -> Energies:
    hours, kwh = problem.horizon.weight * problem.horizon.dt, defaultdict[str, float](float)
    supplies = [extended.own_supply_kw] if extended else []
    for first in range(0, problem.horizon.steps, _STEPS_AT_ONCE):
        steps = slice(first, first + _STEPS_AT_ONCE)
        for name, kw in _powers(case, sizes, flows, supplies, steps).items():
            kwh[name] += hours * float(kw.sum())
    kwh["co2_tonnes"] += hours * float(extended.co2_kg_per_hour.sum()) / 1000 if extended else 0.0
    # The stores give back the mix of own and bought energy that they took in.
    through_store = kwh["from_store"] * kwh["own_charge"] / (kwh["charge"] or 1.0)
    figures = {name: kwh[name] for name in Energies._fields}
    return Energies(**figures | {"own_supply": kwh["direct"] + through_store})


def _powers(case: Case, sizes: Array, flows: Flows, supplies: list[Array], steps: slice) -> dict[str, Any]:
    """The powers in these steps that add up to `Energies`."""
    spilled, charge, discharge, _, imported, exported = (flow[..., steps] for flow in flows)
    charge, discharge = (each.sum(axis=0) if each.ndim > 1 else each for each in (charge, discharge))
    drawn, braking = np.maximum(case.load[steps], 0.0), np.maximum(-case.load[steps], 0.0)
    made: dict[str, Any] = {}
    for plant in case.generators:
        made[plant.device.kind] = (
            made.get(plant.device.kind, 0.0) + plant.area.at(sizes) * plant.output[steps]
        )
    supplied = sum(made.values()) + sum(kw[steps] for kw in supplies)
    # Own power serves the trains first and the stores next.
    own = np.maximum(supplied + braking - spilled, 0.0)
    direct = np.minimum(own, drawn)
    # Spilling counts against braking before the plants, and the stores take it before the grid does.
    unburnt = np.maximum(braking - spilled, 0.0)
    braking_exported = np.minimum(np.maximum(unburnt - charge, 0.0), exported)
    return made | {
        "demand": drawn,
        "spilled": spilled,
        "imported": imported,
        "exported": exported,
        "braking": braking,
        "braking_reused": unburnt - braking_exported,
        "braking_exported": braking_exported,
        "braking_sold": braking_exported * (case.sell[steps] > 0),
        "co2_tonnes": case.co2[steps] * imported / 1000,
        "direct": direct,
        "charge": charge,
        "own_charge": np.minimum(own - direct, charge),
        "from_store": np.minimum(discharge, drawn - direct),
    }


def _cycles(problem: Problem, case: Case, sizes: Array, flows: Flows) -> dict[str, float]:
    """The energy taken from each store in a year, over the rated energy that has been bought by then."""
    hours, cycles = problem.horizon.weight * problem.horizon.dt, {}
    for store, own in zip(case.stores, flows.stores, strict=True):
        rated = problem.equipment.total(store.device.sizes[1], case.years[0] - 1).at(sizes)
        if rated > TOLERANCE * min(problem.power_scale, max(case.load.max(), -case.load.min()) or 1.0):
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
