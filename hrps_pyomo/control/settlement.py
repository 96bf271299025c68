"""A controller's run through one case, and what the runs of all cases add up to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.control.plant import Plant
from hrps_pyomo.kernel.cycle import PROHIBITIVE
from hrps_pyomo.kernel.dispatcher import Dispatcher
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.costs import WEAR, bill
from hrps_pyomo.results.feasibility import power_tolerance

# Make a controller's bill comparable with the optimum, so that it can never come out lower.
#
# Let V(s, e) be the least cost of the horizon from level s to level e, with power over a limit at a price that
# makes it useless even with foresight. Then V(s, s) ≥ optimum, and V is convex, so a controller pays
#
#     bill + breaches ≥ V(s, e) ≥ optimum − λ·(s − e)
#
# where λ is the value of stored energy either at the end of V(s, s) or at the start of V(e, e). Adding the
# smaller of the two λ·(s − e) therefore leaves the total at or above the optimum.


class Settlement(NamedTuple):
    """The parts of a controller's cost, discounted."""

    bill: float
    final_level_cost: float
    breach_cost: float


def deterrent(plant: Plant, foreseen: Flows, allowed: float) -> float:
    """A price per kW and step over a limit, at which foresight would gain no more than `allowed`."""
    problem, case = plant.problem, plant.case
    if not case.tariff.limits:
        return problem.first_penalty
    dispatcher, penalty = Dispatcher(problem, case), problem.price_scale * problem.horizon.dt
    levels, level = (
        case.tariff.metered(foreseen.import_kw, plant.subscribed_kw),
        foreseen.stored_kwh[-1:].copy(),
    )
    optimum = running_cost(plant, foreseen)

    def gains(flows: Flows) -> bool:
        excess = case.weight * penalty * problem.excess_kw(case, flows)
        return excess > 0 and running_cost(plant, flows) + excess < optimum - allowed

    cycle = Spans(np.array([0, problem.horizon.steps]), level, level)
    while gains(dispatcher.flows(dispatcher.fix(plant.sizes, levels, penalty, 1e-8), cycle)):
        penalty *= 4
    return penalty


def settle(plant: Plant, first_level: float, flows: Flows, penalty: float) -> Settlement:
    """A forbidden overrun costs the larger contract that would have covered it."""
    problem, case, tariff = plant.problem, plant.case, plant.case.tariff
    signed = tariff.metered(flows.import_kw, plant.subscribed_kw)
    needed = np.maximum(plant.subscribed_kw, tariff.subscription(flows.import_kw, signed))
    levels = tariff.metered(flows.import_kw, needed)
    breaches = case.weight * float(
        tariff.prices @ (levels - signed) + penalty * problem.excess_kw(case, flows)
    )
    paid, last_level = running_cost(plant, flows), float(flows.stored_kwh[-1])
    missing = first_level - last_level
    if abs(missing) <= 1e-12 * plant.store.energy:
        return Settlement(paid, 0.0, breaches)
    # At these levels the kernel prices this dispatch exactly as the bill does.
    dispatcher = Dispatcher(problem, case)
    given = dispatcher.with_some_power(dispatcher.fix(plant.sizes, levels, penalty, 1e-8))
    from_first, from_last = (
        dispatcher.values(given, Spans(np.array([0, problem.horizon.steps]), level, level))[0]
        for level in np.array([[first_level], [last_level]])
    )
    owed = min(from_first[-1] * missing, case.store.keep * from_last[0] * missing)
    return Settlement(paid, case.weight * float(owed) + 0.0, breaches)


def running_cost(plant: Plant, flows: Flows) -> float:
    """What a dispatch adds to its future's cost. Wear does not grow with the rest of the bill."""
    horizon, case = plant.problem.horizon, plant.case
    yearly = bill(horizon, case, flows, plant.subscribed_kw).yearly
    yearly[WEAR] *= case.store.wear_cost / (case.wear_cost or 1.0)
    return case.weight / horizon.weight * sum(yearly.values())


class Breaches(NamedTuple):
    steps: Indices
    limits: np.ndarray
    excess_kw: Array


class Run(NamedTuple):
    settlement: Settlement
    breaches: Breaches
    first_level: float
    flows: Flows | None  # kept only where it is shown


def judged(plant: Plant, first_level: float, flows: Flows, penalty: float, keep_flows: bool) -> Run:
    over = plant.tariff.over_limits(flows)
    excess = np.reshape(list(over.values()), (len(over), len(flows.import_kw))).T
    steps, limits = np.nonzero(excess > power_tolerance(plant.problem, plant.case, plant.sizes, flows))
    names = np.array([key.removeprefix("grid.") for key in over], dtype=str)
    breaches = Breaches(steps, names[limits], excess[steps, limits])
    return Run(
        settle(plant, first_level, flows, penalty), breaches, first_level, flows if keep_flows else None
    )


def judged_against(
    plant: Plant, foreseen: Flows, others: Sequence[tuple[float, Flows]], allowed: float, keep_flows: bool
) -> tuple[float, list[Run]]:
    """The price of a breach, and the runs of foresight and of the others, which cost no less."""
    penalty, dispatches = (
        deterrent(plant, foreseen, allowed),
        [(float(foreseen.stored_kwh[-1]), foreseen), *others],
    )
    while True:
        runs = [judged(plant, *each, penalty, keep_flows) for each in dispatches]
        costs = [sum(run.settlement) for run in runs]
        # With other peaks than foresight's, a breach may still pay.
        if min(costs) >= costs[0] - allowed or penalty > PROHIBITIVE * plant.problem.first_penalty:
            return penalty, runs
        penalty *= 4


def study_costs(problem: Problem, sizes: Array, runs: Sequence[Run]) -> Settlement:
    """With a run for each case. Under risk, each part is what it adds to those before it."""
    by_future = np.zeros((len(problem.futures.names), len(Settlement._fields)))
    np.add.at(by_future, [case.future for case in problem.cases], [run.settlement for run in runs])
    totals = [problem.futures.value(costs) for costs in by_future.cumsum(axis=1).T]
    bill, *rest = np.diff(totals, prepend=0.0).tolist()
    return Settlement(problem.equipment.cost(sizes) + bill, *rest)
