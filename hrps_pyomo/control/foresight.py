"""The best operation of a design that is already built."""

from dataclasses import replace

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.control.plant import Plant
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.kernel.cycle import steadiest_flows
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.design import Flows, Plan
from hrps_pyomo.problem.problem import Case, Problem

_PATIENCE = 60  # rounds without progress, after which rounding is all that is left


def foreseen(problem: Problem, case: Case, sizes: Array, plan: Plan) -> tuple[Flows, tuple[float, ...]]:
    """A plan's dispatch and its subscribed powers."""
    flows = steadiest_flows(problem, case, sizes, plan)
    return flows, case.tariff.subscription(flows.import_kw, np.array(plan.levels))


def foreseen_under_contract(plant: Plant) -> Flows:
    """The cheapest dispatch under subscribed powers that foresight did not choose."""
    case = replace(plant.case, future=0, tariff=plant.tariff)
    signed = replace(plant.problem, cases=(case,))
    layout, best = best_operation(signed, prohibitive(signed), Gap(0.1, 1e-8))
    return steadiest_flows(signed, case, plant.sizes, layout.plans(best.point, best.accuracy)[0])


def prohibitive(alone: Problem) -> float:
    """A price per kW and step over a limit, which nothing in the one case outweighs."""
    tariff = alone.cases[0].tariff
    return 10 * (
        alone.first_penalty + len(tariff.ceilings) * float(np.nan_to_num(tariff.tolls).max(initial=0.0))
    )


def best_operation(held: Problem, penalty: float, gap: Gap) -> tuple[Layout, Iterate]:
    """The cheapest storage levels and tariff levels. The cost includes any penalty paid."""
    layout = Layout(held, fastest_block(held))
    search = CuttingPlanes(layout, None, Settings(gap, raise_penalty=False))
    search.limits.penalty = penalty
    open_gaps: list[float] = []
    while True:
        search.step()
        least, proposal = search.trials.least, search.proposal
        assert least is not None and proposal is not None
        open_gaps.append(least.cost - proposal.objective)
        stalled = len(open_gaps) > _PATIENCE and open_gaps[-1] > 0.99 * open_gaps[-_PATIENCE]
        if stalled or open_gaps[-1] <= gap.allowed(least.cost):
            return layout, least
