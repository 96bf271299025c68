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
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.kernel.meter import open_dispatcher
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.results.costs import Bill, bill, wear_part
from hrps_pyomo.results.feasibility import power_tolerance
from hrps_pyomo.results.operation import Operation, billed

_SHORT_STORE_HOURS = 0.25
_BOUGHT = "energy_bought"


class Breaches(NamedTuple):
    """Each step over a limit, with the limit's name."""

    steps: Indices
    limits: np.ndarray
    excess_kw: Array


class Run(NamedTuple):
    """A dispatch of one case, settled. Its two further costs are over the horizon, and not discounted."""

    operation: Operation
    final_level_cost: float
    breach_cost: float
    breaches: Breaches
    first_kwh: float
    last_kwh: float

    def settled(self, horizon: Horizon, with_breaches: bool = False) -> Operation:
        """The operation, with the energy that is missing at the end bought in the last month."""
        paid, amount = self.operation.bill, self.final_level_cost + with_breaches * self.breach_cost
        monthly = paid.monthly[_BOUGHT] + amount * (np.arange(horizon.months) == horizon.months - 1)
        yearly = paid.yearly[_BOUGHT] + horizon.weight * amount
        return self.operation._replace(
            bill=Bill(paid.monthly | {_BOUGHT: monthly}, paid.yearly | {_BOUGHT: yearly})
        )


def settle(plant: Plant, dispatch: Dispatch, penalty: float | None = None) -> Run:
    """Bill a dispatch and list its breaches.

    With a `penalty` per kW and step, breaches have a cost. A forbidden overrun then costs the contract that
    would have covered it.
    """
    problem, tariff, flows = plant.problem, plant.case.tariff, dispatch.flows
    signed = tariff.least_capacities(flows.import_kw, plant.subscribed_kw)
    needed = np.maximum(plant.subscribed_kw, tariff.subscription(flows.import_kw, signed))
    capacities, breaches = tariff.least_capacities(flows.import_kw, needed), _breaches(plant, flows)
    breach_cost = 0.0
    if penalty is not None and breaches.steps.size:
        breach_cost = float(
            tariff.prices @ (capacities - signed) + penalty * problem.excess_kw(plant.case, flows)
        )
    owed = _missing_energy_cost(
        plant, dispatch, capacities, penalty if penalty and breach_cost else problem.first_penalty
    )
    operation = billed(
        plant.study, plant.study_case, plant.sizes, plant.with_every_store(flows), plant.subscribed_kw
    )
    return Run(operation, owed, breach_cost, breaches, dispatch.first_kwh, float(flows.stored_kwh[-1]))


def settle_against(
    plant: Plant, best: Flows, others: Sequence[Dispatch], gap: float
) -> tuple[float, list[Run]]:
    """A penalty at which no breach beats the `best` by over `gap`, and the runs of them all."""
    penalty = _least_penalty(plant, best, gap)
    dispatches = [Dispatch(float(best.stored_kwh[-1]), best), *others]
    while True:
        runs = [settle(plant, each, penalty) for each in dispatches]
        costs = [_discounted(plant, run.settled(plant.problem.horizon, True).bill) for run in runs]
        # With other peaks than foresight's, a breach may still pay.
        pays = any(cost < costs[0] - gap and run.breach_cost for run, cost in zip(runs, costs, strict=True))
        if not pays or penalty > PROHIBITIVE * plant.problem.first_penalty:
            return penalty, runs
        penalty *= 4


def _breaches(plant: Plant, flows: Flows) -> Breaches:
    over = {key.removeprefix("grid."): kw for key, kw in plant.tariff.over_limits(flows).items()}
    if (unit := plant.unit).reserve or unit.backup_kw:
        # Missing energy counts as the kW that the store could not give for the length of an outage.
        missing = (unit.minimum_by_step(plant.sizes) - flows.stored_kwh) / (unit.backup_hours or 1.0)
        over["backup" if unit.backup_kw else "reserve"] = np.maximum(
            missing, unit.backup_kw - plant.store.power
        )
    tolerance = power_tolerance(plant.problem, plant.case, plant.sizes, flows)
    steps, limits = np.nonzero(
        np.reshape([kw > tolerance for kw in over.values()], (len(over), len(plant.net))).T
    )
    excess = np.zeros(len(steps))
    for number, kw in enumerate(over.values()):
        excess[limits == number] = kw[steps[limits == number]]
    return Breaches(steps, np.array(list(over), dtype=str)[limits], excess)


def _discounted(plant: Plant, paid: Bill) -> float:
    """What a bill adds to its future's cost. Wear does not grow with the rest of the bill."""
    unit = plant.unit
    wear = paid.yearly[wear_part(unit.device)] * (unit.wear_cost / (unit.wear_price or 1.0) - 1)
    return plant.case.weight / plant.problem.horizon.weight * (sum(paid.yearly.values()) + wear)


def _missing_energy_cost(plant: Plant, dispatch: Dispatch, capacities: Array, penalty: float) -> float:
    """λ·(s − e), over the horizon. At these capacities the kernel prices the dispatch as the bill does."""
    first, last = dispatch.first_kwh, float(dispatch.flows.stored_kwh[-1])
    if abs(first - last) <= 1e-12 * plant.store.energy:
        return 0.0
    dispatcher = open_dispatcher(plant.problem, plant.case)
    design = dispatcher.with_some_power(dispatcher.fix(plant.sizes, capacities, penalty, 1e-8))
    ending, starting = _cycle(plant, first), _cycle(plant, last)
    days, store = plant.problem.horizon.day_starts, plant.store
    if plant.tariff.readings is not None and store.energy <= _SHORT_STORE_HOURS * store.power:
        # A meter makes each pass a linear programme, and such a store forgets its state within a day.
        ending, starting = ending._replace(starts=days[-2:]), starting._replace(starts=days[:2])
    from_first, from_last = (dispatcher.values(design, spans)[0] for spans in (ending, starting))
    values = from_first[-1], plant.store.retention * from_last[0]
    return float(min(value * (first - last) for value in values)) + 0.0


def _least_penalty(plant: Plant, best: Flows, gap: float) -> float:
    """A price per kW and step over a limit, at which foresight would gain no more than `gap` by a breach."""
    problem, case = plant.problem, plant.case
    if not case.tariff.limits:
        return problem.first_penalty
    dispatcher, penalty = open_dispatcher(problem, case), problem.price_scale * problem.horizon.dt
    capacities = case.tariff.least_capacities(best.import_kw, plant.subscribed_kw)

    def cost(flows: Flows) -> float:
        paid = _discounted(plant, bill(problem.horizon, case, flows, plant.subscribed_kw))
        return paid + case.weight * penalty * problem.excess_kw(case, flows)

    cycle, forced = _cycle(plant, float(best.stored_kwh[-1])), problem.excess_kw(case, best)
    while penalty < PROHIBITIVE * problem.first_penalty:
        flows = dispatcher.flows(dispatcher.fix(plant.sizes, capacities, penalty, 1e-8), cycle)
        if problem.excess_kw(case, flows) <= forced or cost(flows) >= cost(best) - gap:
            break
        penalty *= 4
    return penalty


def _cycle(plant: Plant, stored: float) -> Spans:
    return Spans(np.array([0, plant.problem.horizon.steps]), np.array([stored]), np.array([stored]))
