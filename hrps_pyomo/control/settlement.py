"""What a controller's dispatch costs, stated so that it can never come out below the optimum.

Let V(s, e) be the least cost of the horizon from a state of charge s to one of e, with power over a limit at
a penalty that makes it useless even with foresight. Then V(s, s) ≥ optimum, and V is convex, so a controller
pays

    bill + breaches ≥ V(s, e) ≥ optimum − λ·(s − e)

where λ is the value of stored energy either at the end of V(s, s) or at the start of V(e, e). Adding the
smaller of the two λ·(s − e) therefore leaves the total at or above the optimum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.control.plant import Dispatch, Plant
from hrps_pyomo.kernel.cycle import PROHIBITIVE
from hrps_pyomo.kernel.dispatcher import Dispatcher
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import WEAR, Problem
from hrps_pyomo.results.costs import bill
from hrps_pyomo.results.feasibility import power_tolerance


class Costs(NamedTuple):
    """The parts of a controller's cost, discounted."""

    bill: float
    final_level_cost: float
    breach_cost: float


class Breaches(NamedTuple):
    """Each step over a limit, with the limit's name."""

    steps: Indices
    limits: np.ndarray
    excess_kw: Array


class Run(NamedTuple):
    """A dispatch of one case, settled."""

    costs: Costs
    breaches: Breaches
    dispatch: Dispatch | None  # kept only where it is shown


def settle(plant: Plant, dispatch: Dispatch, penalty: float) -> Run:
    """Bill a dispatch and list its breaches. A forbidden overrun costs the contract that would cover it."""
    problem, case, tariff, flows = plant.problem, plant.case, plant.case.tariff, dispatch.flows
    signed = tariff.least_capacities(flows.import_kw, plant.subscribed_kw)
    needed = np.maximum(plant.subscribed_kw, tariff.subscription(flows.import_kw, signed))
    capacities = tariff.least_capacities(flows.import_kw, needed)
    breach_cost = float(tariff.prices @ (capacities - signed) + penalty * problem.excess_kw(case, flows))
    owed = _missing_energy_cost(plant, dispatch, capacities, penalty)
    costs = Costs(_running_cost(plant, flows), case.weight * owed, case.weight * breach_cost)
    return Run(costs, _breaches(plant, flows), dispatch)


def settle_against(
    plant: Plant, best: Flows, others: Sequence[Dispatch], gap: float
) -> tuple[float, list[Run]]:
    """A penalty at which no dispatch beats the `best` by over `gap`, and the runs of them all."""
    penalty, dispatches = (
        _least_penalty(plant, best, gap),
        [Dispatch(float(best.stored_kwh[-1]), best), *others],
    )
    while True:
        runs = [settle(plant, each, penalty) for each in dispatches]
        costs = [sum(run.costs) for run in runs]
        # With other peaks than foresight's, a breach may still pay.
        if min(costs) >= costs[0] - gap or penalty > PROHIBITIVE * plant.problem.first_penalty:
            return penalty, runs
        penalty *= 4


def study_costs(problem: Problem, sizes: Array, runs: Sequence[Run]) -> Costs:
    """The whole study's costs, from a run of each case. Under risk, each is what it adds to those before."""
    by_future = np.zeros((len(problem.futures.names), len(Costs._fields)))
    np.add.at(by_future, [case.future for case in problem.cases], [run.costs for run in runs])
    totals = [problem.futures.value(costs) for costs in by_future.cumsum(axis=1).T]
    paid, *rest = np.diff(totals, prepend=0.0).tolist()
    return Costs(problem.equipment.cost(sizes) + paid, *rest)


def _breaches(plant: Plant, flows: Flows) -> Breaches:
    over = plant.tariff.over_limits(flows)
    excess = np.reshape(list(over.values()), (len(over), len(flows.import_kw))).T
    steps, limits = np.nonzero(excess > power_tolerance(plant.problem, plant.case, plant.sizes, flows))
    names = np.array([key.removeprefix("grid.") for key in over], dtype=str)
    return Breaches(steps, names[limits], excess[steps, limits])


def _running_cost(plant: Plant, flows: Flows) -> float:
    """What a dispatch adds to its future's cost. Wear does not grow with the rest of the bill."""
    horizon, case = plant.problem.horizon, plant.case
    yearly = bill(horizon, case, flows, plant.subscribed_kw).yearly
    yearly[WEAR] *= plant.unit.wear_cost / (plant.unit.wear_price or 1.0)
    return case.weight / horizon.weight * sum(yearly.values())


def _missing_energy_cost(plant: Plant, dispatch: Dispatch, capacities: Array, penalty: float) -> float:
    """λ·(s − e), over the horizon. At these capacities the kernel prices the dispatch as the bill does."""
    first, last = dispatch.first_kwh, float(dispatch.flows.stored_kwh[-1])
    if abs(first - last) <= 1e-12 * plant.store.energy:
        return 0.0
    dispatcher = Dispatcher(plant.problem, plant.case)
    design = dispatcher.with_some_power(dispatcher.fix(plant.sizes, capacities, penalty, 1e-8))
    from_first, from_last = (dispatcher.values(design, _cycle(plant, stored))[0] for stored in (first, last))
    values = from_first[-1], plant.store.retention * from_last[0]
    return float(min(value * (first - last) for value in values)) + 0.0


def _least_penalty(plant: Plant, best: Flows, gap: float) -> float:
    """A price per kW and step over a limit, at which foresight would gain no more than `gap` by a breach."""
    problem, case = plant.problem, plant.case
    if not case.tariff.limits:
        return problem.first_penalty
    dispatcher, penalty = Dispatcher(problem, case), problem.price_scale * problem.horizon.dt
    capacities = case.tariff.least_capacities(best.import_kw, plant.subscribed_kw)
    optimum, cycle = _running_cost(plant, best), _cycle(plant, float(best.stored_kwh[-1]))
    while True:
        flows = dispatcher.flows(dispatcher.fix(plant.sizes, capacities, penalty, 1e-8), cycle)
        paid = case.weight * penalty * problem.excess_kw(case, flows)
        if not (paid > 0 and _running_cost(plant, flows) + paid < optimum - gap):
            return penalty
        penalty *= 4


def _cycle(plant: Plant, stored: float) -> Spans:
    return Spans(np.array([0, plant.problem.horizon.steps]), np.array([stored]), np.array([stored]))
