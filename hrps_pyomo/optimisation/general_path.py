"""The operation of given sizes on a general solver, for an extended problem, which the kernel cannot run."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap, Outcome
from hrps_pyomo.errors import InfeasibleError, SolverError
from hrps_pyomo.messages import Message
from hrps_pyomo.models.builders import build_full_model
from hrps_pyomo.problem.design import Design, Flows
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.costs import account
from hrps_pyomo.results.feasibility import CheckFailure
from hrps_pyomo.results.operation import Operation, audited
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers import HighsModel, IpoptModel
from hrps_pyomo.solvers.rows import rows
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.strategies.monolithic import operation_in

# What breaks ties, as shares of a usual price: first the peak, then any needless flow.
_NUDGES = (1e-5, 1e-7)
_NEEDLESS = {"charge_kw": 1.0, "discharge_kw": 1.0, "spilled_kw": 1.0, "export_kw": 0.5}
_LEAST_SEARCH = 5.0  # seconds that a search for integers gets, however little time is left

UNPROVEN = Message(
    "The best operation with nothing built was not proven, so the baseline may be too dear.",
    "baseline_unproven",
)


def baseline(problem: Problem, budget: Budget, gap: Gap) -> tuple[Operation | None, list[str]]:
    """Nothing new, with its warnings. None if the limits or the extension's rows cannot then be kept."""
    unbuilt, sizes = problem.with_nothing_built(), problem.equipment.existing
    try:
        if not unbuilt.is_linear:
            any_design(unbuilt, None)  # only HiGHS can prove that there is none
        found, proven = best_operation(unbuilt, sizes, budget.remaining / 2)
    except InfeasibleError:
        return None, []
    room = 0.05 * gap.allowed(cost_of(unbuilt, sizes, found))
    return steadied(unbuilt, sizes, found, sizes, room) or found, [] if proven else [UNPROVEN]


def best_operation(problem: Problem, sizes: Array, seconds: float) -> tuple[Operation, bool]:
    """The operation, and whether it is proven the best. Only a search for integers heeds the `seconds`."""
    assert problem.extension is not None
    model = build_full_model(held := problem.held_at(sizes))
    solver = HighsModel(model) if problem.is_linear else IpoptModel(model)
    if not problem.extension.free_integers.size:
        solution = solver.run(None)
        return _audited(held, sizes, solution), solution.optimal
    seconds = max(seconds, _LEAST_SEARCH)
    while True:
        with Budget(seconds) as budget, suppress(BudgetSpent):
            solution = solver.run(budget)
            return _audited(held, sizes, solution), solution.optimal
        if budget.interrupted:
            raise KeyboardInterrupt
        seconds *= 2


def steadied(
    problem: Problem, sizes: Array, given: Operation, instead: Array, room: float
) -> Operation | None:
    """On the sizes `instead`, the lowest peak and no idle flows, if it costs at most `room` more."""
    most = cost_of(problem, sizes, given) + max(room, 1e-12 * problem.cost_scale)
    with suppress(InfeasibleError, SolverError):
        if not problem.is_linear and (instead != sizes).any():  # the imports must change, at a curved cost
            given = best_operation(problem, instead, 0.0)[0]
        for found in _nudged(problem.held_at(instead), instead, given):
            if cost_of(problem, instead, found) <= most:
                return found
    return None


def any_design(problem: Problem, constraints: SizeRows | None) -> Design:
    """Small sizes with which the extended model is feasible, whatever they cost to run."""
    model = build_full_model(problem, constraints=constraints)
    model.curved_cost.set_value(0.0)
    if (links := model.component("pays_fixed_cost")) is not None:
        links.deactivate()
    keys = [each.key for each in problem.equipment.purchases]
    typical = zip(keys, problem.typical_sizes.tolist(), strict=True)
    shares = (model.find_component(name)[index] / size for (name, index), size in typical)
    model.total_cost.set_value(model.units.objective * sum(shares))
    solution = HighsModel(model).run(None)
    return problem.equipment.design(solution.at(solution.form.columns_at(keys))[0])


def operation_of(problem: Problem, sizes: Array, outcome: Outcome, seconds: float) -> Operation:
    """The strategy's own dispatch if it gave a whole one, and else the best for its sizes."""
    if outcome.flows is not None and outcome.own is not None:
        flows = Flows(*(np.asarray(each, dtype=float) for each in outcome.flows))
        own = np.asarray(outcome.own, dtype=float)
        return audited(problem, problem.cases[0], sizes, flows, outcome.subscribed_kw, own=own)
    try:
        return best_operation(problem, sizes, seconds)[0]
    except InfeasibleError:
        raise CheckFailure("its design cannot be run within the limits and the extension's rules") from None


def cost_of(problem: Problem, sizes: Array, operation: Operation) -> float:
    return account(problem, sizes, [operation.bill]).total


def _nudged(held: Problem, sizes: Array, given: Operation) -> Iterator[Operation]:
    """Linear solves with a slight cost on what ties should avoid. Integers and curved costs stay as given."""
    assert held.extension is not None and given.flows is not None and given.own is not None
    lower, upper = (
        np.where(held.extension.integer, given.own, side)
        for side in (held.extension.lower, held.extension.upper)
    )
    model = build_full_model(replace(held, extension=replace(held.extension, lower=lower, upper=upper)))
    model.highest_import_kw = pyo.Var(bounds=(0, None))
    model.under_highest = rows(model.steps, lambda t: model.import_kw[t] <= model.highest_import_kw)
    model.curved_cost.set_value(0.0)
    solver = HighsModel(model)
    form, noise = solver.form, 1e-8 * held.power_scale
    if not held.is_linear:
        imported = given.flows.import_kw
        solver.set_bounds(form.columns_of("import_kw"), np.maximum(imported - noise, 0.0), imported + noise)
    weights = np.zeros(len(form.cost))
    for name, weight in (_NEEDLESS | {"highest_import_kw": 4.0 * held.horizon.steps}).items():
        weights[form.columns_of(name)] = weight * model.units.objective / held.power_scale
    for nudge in _NUDGES:
        solver.set_costs(np.arange(len(weights)), form.cost + nudge * weights)
        flows, subscribed, own = operation_in(held, 0, solver.run(None))
        if held.cases[0].tariff.norms.size:
            subscribed = given.subscribed_kw
        yield audited(held, held.cases[0], sizes, flows, subscribed, own=own)


def _audited(held: Problem, sizes: Array, solution: Solution) -> Operation:
    flows, subscribed, own = operation_in(held, 0, solution)
    return audited(held, held.cases[0], sizes, flows, subscribed, own=own)
