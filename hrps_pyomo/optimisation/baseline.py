"""The baseline: the site with nothing new but the reinforcement that it needs, under its best contract."""

from contextlib import suppress

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.master import Master
from hrps_pyomo.errors import InfeasibleError
from hrps_pyomo.optimisation.fixed_sizes import best_plan, operated
from hrps_pyomo.optimisation.preflight import find_feasible
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.design import Flows, StoreFlows
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem
from hrps_pyomo.problem.tariff import Tariff
from hrps_pyomo.results.operation import Operation, audited
from hrps_pyomo.runtime.budget import Budget

_BISECTIONS = 50


def baselines(problem: Problem, budget: Budget | None = None) -> list[Operation | None]:
    """The baseline's operation in each case; None where it cannot keep the limits."""
    unbuilt = problem.with_nothing_built()
    if not unbuilt.equipment.is_held:
        try:
            unbuilt = unbuilt.held_at(_cheapest_reinforcement(unbuilt, budget))
        except InfeasibleError:
            return [None] * len(unbuilt.cases)
    return [_baseline(unbuilt, case, budget) for case in unbuilt.cases]


def has_equipment(problem: Problem) -> bool:
    """Whether anything exists that the baseline can operate."""
    return any(size.existing for size in problem.equipment.columns)


def _cheapest_reinforcement(unbuilt: Problem, budget: Budget | None) -> Array:
    """The baseline's sizes. InfeasibleError if no reinforcement that is allowed is enough."""
    if has_equipment(unbuilt):  # an existing store can stand in for some of it
        feasible, layout = find_feasible(unbuilt, None, budget), Layout(unbuilt, fastest_block(unbuilt))
        best = CuttingPlanes(layout, None, Settings(Gap(0.1, 1e-8)), budget=budget).run()
        return best.point[layout.size_columns] if best else unbuilt.equipment.sizes_of(feasible.design)
    # The imports are the load, so each case simply needs so many more kW.
    equipment, needs = unbuilt.equipment, []
    for case in unbuilt.cases:
        shortfall = float(np.max(case.load - case.tariff.at(equipment.existing).limit_kw("import_kw")))
        if shortfall > NEGLIGIBLE * unbuilt.power_scale:
            (added,) = (each.added for each in case.tariff.capacities if each.key[0] == "import_limit_kw")
            if not added.at(equipment.largest) > 0:
                raise InfeasibleError("The load outgrows the import limit before any reinforcement is built.")
            needs.append((added.weights(equipment.width), shortfall, np.inf, "the import limit"))
    if not needs:
        return equipment.existing
    master = Master(Layout(unbuilt.only(unbuilt.cases[0]), "horizon"), SizeRows.of(needs), budget)
    return master.cheapest(equipment, equipment.life_costs)[: equipment.width]


def _baseline(held: Problem, case: Case, budget: Budget | None) -> Operation | None:
    sizes = held.equipment.largest
    if has_equipment(held):
        with suppress(InfeasibleError):
            return operated(held, case, sizes, best_plan(held, case, Gap(), budget))
        return None
    tariff = case.tariff.at(sizes)
    if (case.load > tariff.limit_kw("import_kw") + NEGLIGIBLE * held.power_scale).any():
        return None
    braking, drawn, idle = np.maximum(-case.load, 0.0), np.maximum(case.load, 0.0), np.zeros(len(case.load))
    sold = np.minimum(braking, tariff.limit_kw("export_kw")) * (case.sell >= 0)
    flows = Flows.of(braking - sold, [StoreFlows(idle, idle, idle)] * len(case.stores), drawn, sold)
    return audited(held, case, sizes, flows, best_subscription(tariff, drawn))


def best_subscription(tariff: Tariff, import_kw: Array) -> tuple[float, ...]:
    """The cheapest subscribed powers for given imports, by pooling adjacent violators.

    Each class's cost is convex in its own power, so classes that would come out of order share one.
    """
    if not tariff.norms.size:
        return tariff.subscription(import_kw, tariff.given_capacities)
    ceiling = tariff.ceilings[-1]
    norm_of = ceiling.norm
    assert norm_of is not None
    metered, capacity, norm_of = (
        tariff.meter_means(import_kw),
        ceiling.capacity[tariff.reading_steps],
        norm_of[tariff.reading_steps],
    )

    def best_power(first: int, stop: int) -> float:
        powers = tariff.subscribed[first:stop]
        steps = (capacity >= powers[0]) & (capacity <= powers[-1])
        drawn, norms, price = metered[steps], norm_of[steps], tariff.prices[powers].sum()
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
