"""The best operation of sizes that are fixed: those of the baseline, or of a strategy's design."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.errors import InfeasibleError
from hrps_pyomo.kernel.cycle import steadiest_flows
from hrps_pyomo.optimisation.preflight import find_feasible
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.design import Flows, Plan, StoreFlows
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.problem.tariff import Tariff
from hrps_pyomo.results.feasibility import CheckFailure
from hrps_pyomo.results.operation import Operation, audited
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.threads import in_threads

_BISECTIONS = 50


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


def best_plans(problem: Problem, sizes: Array, gap: Gap, budget: Budget | None = None) -> list[Plan]:
    """The best operation of these sizes in every case; CheckFailure if one cannot keep its limits."""
    held, plans = problem.held_at(sizes), []
    for case in held.cases:
        try:
            plans.append(_best_plan(held, case, gap, budget))
        except InfeasibleError as error:
            raise CheckFailure(f"its design cannot be run. {error}".rstrip(".")) from None
    return plans


def baselines(problem: Problem, budget: Budget | None = None) -> list[Operation | None]:
    """Each case's best operation and contract with nothing new; None if it cannot keep its limits."""
    unbuilt = problem.with_nothing_built()
    return [_baseline(unbuilt, case, budget) for case in unbuilt.cases]


def _baseline(unbuilt: Problem, case: Case, budget: Budget | None) -> Operation | None:
    sizes = unbuilt.equipment.existing
    has_equipment = any(size.existing for size in unbuilt.equipment.columns)
    if not has_equipment and (case.load > case.tariff.limit_kw("import_kw") * (1 + 1e-12)).any():
        return None
    if has_equipment:
        with suppress(InfeasibleError):
            return operated(unbuilt, case, sizes, _best_plan(unbuilt, case, Gap(), budget))
        return None
    braking, drawn, idle = np.maximum(-case.load, 0.0), np.maximum(case.load, 0.0), np.zeros(len(case.load))
    sold = np.minimum(braking, case.tariff.limit_kw("export_kw")) * (case.sell >= 0)
    flows = Flows.of(braking - sold, [StoreFlows(idle, idle, idle)] * len(case.stores), drawn, sold)
    return audited(unbuilt, case, sizes, flows, best_subscription(case.tariff, drawn))


def _best_plan(held: Problem, case: Case, gap: Gap, budget: Budget | None) -> Plan:
    """The best plan of one case, which is a problem of its own once the sizes are fixed."""
    alone = held.only(case)
    feasible = (
        find_feasible(alone, None, budget)
        if alone.has_limits and any(map(alone.equipment.can_have, alone.equipment.devices))
        else None
    )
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


def best_subscription(tariff: Tariff, import_kw: Array) -> tuple[float, ...]:
    """The cheapest subscribed powers for given imports, by pooling adjacent violators.

    Each class's cost is convex in its own power, so classes that would come out of order share one.
    """
    if not tariff.norms.size:
        return tariff.subscription(import_kw, tariff.given_capacities)
    ceiling = tariff.ceilings[-1]
    norm_of = ceiling.norm
    assert norm_of is not None

    def best_power(first: int, stop: int) -> float:
        powers = tariff.subscribed[first:stop]
        steps = (ceiling.capacity >= powers[0]) & (ceiling.capacity <= powers[-1])
        drawn, norms, price = import_kw[steps], norm_of[steps], tariff.prices[powers].sum()
        low, high = 0.0, float(drawn.max(initial=0.0))
        for _ in range(_BISECTIONS):
            power = (low + high) / 2
            over = np.maximum(drawn - power, 0.0)
            sums, squares = (np.bincount(norms, each, len(tariff.capacities)) for each in (over, over**2))
            charged = squares > 0
            if tariff.exact_penalties[charged] @ (sums[charged] / np.sqrt(squares[charged])) <= price:
                high = power
            else:
                low, drawn, norms = power, drawn[over > 0], norms[over > 0]
        return high if low else 0.0

    pools: list[tuple[int, float]] = []  # each one's first class, and its power
    for stop in range(1, len(tariff.subscribed) + 1):
        first, power = stop - 1, best_power(stop - 1, stop)
        while pools and pools[-1][1] > power:
            first = pools.pop()[0]
            power = best_power(first, stop)
        pools.append((first, power))
    firsts, powers = zip(*pools, strict=True)
    return tuple(np.repeat(powers, np.diff([*firsts, len(tariff.subscribed)])).tolist())
