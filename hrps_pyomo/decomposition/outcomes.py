"""The Outcome of an iterate, and the shadow prices of the caps and limits that bind there."""

from collections.abc import Mapping

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Outcome
from hrps_pyomo.decomposition.branch_and_bound import branch_of
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.decomposition.master import Master
from hrps_pyomo.decomposition.model_subsolver import fits_kernel
from hrps_pyomo.kernel.cycle import steadiest_flows
from hrps_pyomo.problem.blocks import Layout, case_prefix
from hrps_pyomo.problem.problem import Problem


def outcome_of(
    layout: Layout,
    iterate: Iterate,
    lower_bound: float | None = None,
    stopped_early: bool = False,
    shadow_prices: dict[str, float] | None = None,
) -> Outcome:
    """An iterate as a strategy returns it. Of several cases it holds only the plans, to save memory."""
    problem, plans = layout.problem, layout.plans(iterate.point, iterate.accuracy)
    design, case = layout.design(iterate.point), problem.cases[0]
    if len(plans) > 1 and not fits_kernel(problem):
        return Outcome(design, None, (), lower_bound, stopped_early, shadow_prices)
    if len(plans) > 1:
        return Outcome(design, None, (), lower_bound, stopped_early, shadow_prices, plans=plans)
    flows = iterate.found.flows or steadiest_flows(
        problem, case, iterate.point[layout.size_columns], plans[0]
    )
    subscribed = case.tariff.subscription(flows.import_kw, np.array(plans[0].levels))
    return Outcome(
        design,
        flows,
        subscribed,
        lower_bound,
        stopped_early,
        shadow_prices,
        plans=() if iterate.found.flows else plans,
        own=iterate.found.own,
    )


def master_values(master: Master, best: Array) -> dict[str, float] | None:
    """The marginal values at the master's optimum, with the best point's whole units held."""
    found = master.relax(branch_of(master.equipment, best[master.layout.size_columns]))
    if found is None:
        return None
    slopes = dict(zip(master.layout.names, found.reduced_costs.tolist(), strict=True))
    return marginal_values(master.problem, found.point[master.layout.size_columns], slopes)


def limit_names(problem: Problem) -> dict[str, str]:
    """The scenario key of each variable that is held at a grid limit."""
    return {
        f"{case_prefix(problem, number)}{limit.name}_kw": f"grid.{limit.name}_kw"
        for number, case in enumerate(problem.cases)
        for limit in case.tariff.limits
    }


def marginal_values(problem: Problem, sizes: Array, slopes: Mapping[str, float]) -> dict[str, float]:
    """What one more unit of each binding cap or limit saves, from the total cost's slope in its variable."""
    noise = 1e-6 * problem.running_weight * problem.price_scale * problem.horizon.dt
    equipment, worth = problem.equipment, dict.fromkeys(limit_names(problem).values(), 0.0)
    for name, key in limit_names(problem).items():
        worth[key] -= slopes[name]
    at_cap = (sizes >= equipment.largest * (1 - 1e-6)) & (equipment.units == 0)
    at_cap &= [len(equipment.columns[each.size]) == 1 for each in equipment.purchases]
    for size in np.flatnonzero(at_cap & ((equipment.largest > 0) | (equipment.life_costs > 0))):
        measure = equipment.measures[size]
        worth[measure.cap_key] = -slopes[equipment.names[size]] / measure.per_size
    return {key: saving for key, saving in worth.items() if saving > noise}
