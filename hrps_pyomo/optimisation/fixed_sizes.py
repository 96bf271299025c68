"""The best operation of sizes that are fixed."""

from collections.abc import Sequence

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.errors import InfeasibleError
from hrps_pyomo.kernel.cycle import steadiest_flows
from hrps_pyomo.optimisation.preflight import find_feasible, is_plainly_feasible
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.design import Plan
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.feasibility import CheckFailure
from hrps_pyomo.results.operation import Operation, audited
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.threads import in_threads


def operated(problem: Problem, case: Case, sizes: Array, plan: Plan) -> Operation:
    """The dispatch of a plan in one case, checked and billed."""
    flows = steadiest_flows(problem, case, sizes, plan)
    return audited(
        problem, case, sizes, flows, case.tariff.subscription(flows.import_kw, np.array(plan.levels)), plan
    )


def all_operated(problem: Problem, sizes: Array, plans: Sequence[Plan]) -> list[Operation]:
    """Likewise in every case."""
    return in_threads(
        lambda pair: operated(problem, pair[0], sizes, pair[1]), zip(problem.cases, plans, strict=True)
    )


def best_plans(
    problem: Problem, sizes: Array, gap: Gap, budget: Budget | None = None, found: Sequence[Plan] = ()
) -> list[Plan]:
    """The best operation of these sizes in every case; CheckFailure if one cannot keep its limits.

    The plans that a search `found` are kept, unless it had no reason to run their cases well: in a stress
    future, or where only the dearest futures count.
    """
    held, futures, plans = problem.held_at(sizes), problem.futures, []
    for number, case in enumerate(held.cases):
        is_settled = found and futures.risk_weight < 0.99 and futures.probabilities[case.future] > 0
        try:
            plans.append(found[number] if is_settled else best_plan(held, case, gap, budget))
        except InfeasibleError as error:
            raise CheckFailure(f"its design cannot be run. {error}".rstrip(".")) from None
    return plans


def best_plan(held: Problem, case: Case, gap: Gap, budget: Budget | None) -> Plan:
    """The best plan of one case, which is a problem of its own once the sizes are fixed."""
    alone = held.only(case)
    is_open = alone.has_limits and not is_plainly_feasible(alone)
    feasible = find_feasible(alone, None, budget) if is_open else None
    layout = Layout(alone, fastest_block(alone))
    best = CuttingPlanes(
        layout, None, Settings(Gap(gap.absolute / len(held.cases), gap.relative)), budget=budget
    ).run()
    if best is not None:
        return layout.plans(best.point, best.accuracy)[0]
    # The sizes only just keep the limits. Any dispatch that keeps them will have to do.
    flows = steadiest_flows(
        alone.without_prices(),
        case.without_prices(),
        held.equipment.largest,
        (feasible or find_feasible(alone, None, budget)).plans[0],
    )
    return case.plan_of(flows, (float(flows.import_kw.max()),) * len(case.tariff.subscribed))
