"""The best operation of a design with perfect foresight. It may exceed a limit that no dispatch can keep."""

from dataclasses import replace

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.control.plant import Plant, alone
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.kernel.cycle import steadiest_flows
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.design import Flows, Plan
from hrps_pyomo.problem.problem import Case, Problem

_GAP = Gap(0.1, 1e-8)
_PATIENCE = 60  # iterations without progress, after which only rounding errors are left


def foreseen(problem: Problem, case: Case, sizes: Array, plan: Plan) -> tuple[Flows, tuple[float, ...]]:
    """A plan's dispatch and its subscribed powers."""
    flows = steadiest_flows(problem, case, sizes, plan)
    return flows, case.tariff.subscription(flows.import_kw, np.array(plan.levels))


def best_dispatch(problem: Problem, case: Case, sizes: Array) -> tuple[Flows, tuple[float, ...]]:
    """The cheapest dispatch of the store that is built, and the subscribed powers that go with it."""
    fixed = alone(problem, case, sizes)
    return foreseen(fixed, fixed.cases[0], sizes, best_plan(fixed, _GAP))


def best_under_contract(plant: Plant) -> Flows:
    """The cheapest dispatch under subscribed powers that foresight did not choose."""
    case = replace(plant.case, tariff=plant.tariff)
    signed = replace(plant.problem, cases=(case,))
    return steadiest_flows(signed, case, plant.sizes, best_plan(signed, _GAP))


def prohibitive_penalty(fixed: Problem) -> float:
    """A price per kW and step over a limit, which nothing in the problem's one case outweighs."""
    tariff = fixed.cases[0].tariff
    dearest_peak = float(np.nan_to_num(tariff.exact_penalties).max(initial=0.0))
    return 10 * (fixed.first_penalty + len(tariff.ceilings) * dearest_peak)


def best_plan(fixed: Problem, gap: Gap) -> Plan:
    """The cheapest plan of one case with fixed sizes, where power over a limit pays a prohibitive penalty."""
    layout = Layout(fixed, fastest_block(fixed))
    search = CuttingPlanes(layout, None, Settings(gap, raise_penalty=False))
    search.limits.penalty = prohibitive_penalty(fixed)
    open_gaps: list[float] = []
    while True:
        search.step()
        least, solution = search.iterates.best_penalised, search.solution
        assert least is not None and solution is not None
        open_gaps.append(least.cost - solution.objective)
        stalled = len(open_gaps) > _PATIENCE and not open_gaps[-1] <= 0.99 * open_gaps[-_PATIENCE]
        if stalled or open_gaps[-1] <= gap.allowed(least.cost):
            return layout.plans(least.point, least.accuracy)[0]
