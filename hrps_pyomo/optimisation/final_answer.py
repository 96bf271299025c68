"""From a strategy's outcome to the answer that is shown: checked, with ties broken, and cleaned up.

A search stops within its gap, so it can leave a trace of equipment that should not be built at all. Such a
size is put on its minimum if the answer then stays as provably good as it was.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hrps_pyomo.arrays import Array, Mask
from hrps_pyomo.contracts import Gap, Outcome
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.model_subsolver import fits_kernel
from hrps_pyomo.errors import InfeasibleError, InputError
from hrps_pyomo.optimisation import general_path
from hrps_pyomo.optimisation.fixed_sizes import all_operated, best_plans, operated
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.design import Flows, Plan
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.costs import account
from hrps_pyomo.results.feasibility import CheckFailure, checked_sizes
from hrps_pyomo.results.operation import Operation, audited
from hrps_pyomo.runtime.budget import Budget, BudgetSpent


def finished(
    problem: Problem, rows: SizeRows | None, outcome: Outcome, gap: Gap, budget: Budget | None = None
) -> tuple[Outcome, list[Operation]]:
    """The outcome with its final design, and that design's operation in every case."""
    equipment, budget = problem.equipment, budget or Budget()
    sizes = checked_sizes(problem, equipment.sizes_of(outcome.design), rows)
    if not fits_kernel(problem):
        cleaner = None
        if (traces := _traces(problem, sizes, gap)).any():
            with suppress(CheckFailure):
                cleaner = checked_sizes(problem, np.where(traces, equipment.smallest, sizes), rows)
        sizes, operations = general_path.finished(problem, outcome, sizes, cleaner, gap, budget)
        return replace(outcome, design=equipment.design(sizes)), operations
    operations = _operations(problem, sizes, outcome, gap, budget)
    cost = _cost(problem, sizes, operations)
    room = gap.allowed(cost) - (0.0 if outcome.lower_bound is None else cost - outcome.lower_bound)
    time_left = None if outcome.stopped_early else budget
    for cleaner, plans in _without_traces(problem, rows, sizes, operations, gap, time_left):
        with suppress(CheckFailure):
            instead = all_operated(problem, checked_sizes(problem, cleaner, rows), plans)
            is_as_good = _cost(problem, cleaner, instead) <= cost + 0.9 * max(room, 0.0)
            if is_as_good and _keeps_limits(problem, instead):
                sizes, operations = cleaner, instead
                break
    return replace(outcome, design=equipment.design(sizes)), operations


def _operations(
    problem: Problem, sizes: Array, outcome: Outcome, gap: Gap, budget: Budget
) -> list[Operation]:
    """The strategy's own dispatch or plans if it gave them, and else the best for its sizes."""
    if outcome.flows is None:
        finer = Gap(gap.absolute / 10, gap.relative / 10)
        return all_operated(problem, sizes, best_plans(problem, sizes, finer, budget, outcome.plans))
    if len(problem.cases) > 1:
        raise InputError(
            "An Outcome's flows serve one case, but there are several futures or years. Leave them out."
        )
    case, flows = problem.cases[0], Flows(*(np.asarray(each, dtype=float) for each in outcome.flows))
    given = audited(problem, case, sizes, flows, outcome.subscribed_kw, *outcome.plans)
    if not outcome.plans:  # a general solver leaves ties as they fall
        cost = _cost(problem, sizes, [given])
        with suppress(CheckFailure):
            steadier = operated(problem, case, sizes, given.plan)
            if _cost(problem, sizes, [steadier]) <= cost + max(
                0.05 * gap.allowed(cost), 1e-12 * problem.cost_scale
            ):
                return [steadier]
    return [given]


def _without_traces(
    problem: Problem,
    rows: SizeRows | None,
    sizes: Array,
    operations: list[Operation],
    gap: Gap,
    budget: Budget | None,
) -> Iterator[tuple[Array, list[Plan]]]:
    """Designs to try, in which each size that lies just above its minimum lies on it.

    With a budget, the other sizes are searched again too.
    """
    equipment, traces = problem.equipment, _traces(problem, sizes, gap)
    if not traces.any():
        return
    yield np.where(traces, equipment.smallest, sizes), [each.plan for each in operations]
    if budget is None or problem.futures.risk_weight >= 0.99:
        return
    # The other sizes may have to make up for them.
    without = problem.with_equipment(
        equipment.within(equipment.smallest, np.where(traces, equipment.smallest, equipment.largest))
    )
    layout = Layout(without, fastest_block(without))
    with suppress(InfeasibleError, BudgetSpent, CheckFailure):
        search = CuttingPlanes(layout, rows, Settings(Gap(gap.absolute / 4, gap.relative / 4)), budget=budget)
        most = _cost(problem, sizes, operations)
        while not (search.finished or budget.spent) and search.bound <= most + gap.allowed(most):
            search.step()
        if search.best is not None:
            found, plans = (
                search.best.point[layout.size_columns],
                layout.plans(search.best.point, search.best.accuracy),
            )
            yield found, best_plans(problem, found, gap, budget, plans)


def _traces(problem: Problem, sizes: Array, gap: Gap) -> Mask:
    """The sizes that lie above their minimum by a negligible amount."""
    equipment, typical = problem.equipment, problem.typical_sizes
    with np.errstate(divide="ignore", invalid="ignore"):
        worth_little = 100 * gap.allowed(problem.cost_scale) / equipment.life_costs
    slight = np.fmax(1e-4 * typical, np.fmin(1e-2 * typical, worth_little))
    traces: Mask = (
        (sizes > equipment.smallest) & (sizes < equipment.smallest + slight) & (equipment.units == 0)
    )
    if (floor := problem.storage_rows) is not None:
        # However small, what holds the lowest state of charge is needed.
        short = floor.weights @ np.where(traces, equipment.smallest, sizes) < floor.lower
        traces &= ~(floor.weights[short] > 0).any(axis=0)
    return traces


def _keeps_limits(problem: Problem, operations: list[Operation]) -> bool:
    """More strictly than the check, which lets a solver's noise pass."""
    flows = operations[0].flows
    return flows is None or not problem.excess_kw(problem.cases[0], flows, sizes=operations[0].sizes)


def _cost(problem: Problem, sizes: Array, operations: list[Operation]) -> float:
    return account(problem, sizes, [each.bill for each in operations]).total
