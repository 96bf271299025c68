"""The whole problem as one model: the paper's (22) and (23)."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.arguments import require_choice
from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap, Outcome, Strategy, Task, require_continuous
from hrps_pyomo.decomposition.branch_and_bound import Branch, BranchAndBound
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.outcomes import limit_names, marginal_values
from hrps_pyomo.decomposition.subsolvers import require_able
from hrps_pyomo.errors import InfeasibleError, InputError
from hrps_pyomo.extensions.equations import OWN
from hrps_pyomo.models.builders import build_full_model, require_formulation
from hrps_pyomo.models.storage import FORMULATIONS
from hrps_pyomo.problem.blocks import Layout, case_prefix, fastest_block
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.problem.problem import NEGLIGIBLE, Problem
from hrps_pyomo.runtime.budget import BudgetSpent
from hrps_pyomo.solvers import HighsModel, IpoptModel
from hrps_pyomo.solvers.compiled import CompiledModel
from hrps_pyomo.solvers.dispatch import read_flows
from hrps_pyomo.solvers.highs import METHODS
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.strategies.tangents import bound_from_tangents


class _Solved(NamedTuple):
    point: Array
    bound: float
    solution: Solution


@dataclass(frozen=True, kw_only=True)
class Monolithic(Strategy):
    """Solve one Pyomo model of the sizes and every step: the paper's (23), or (22).

    Parameters
    ----------
    formulation : {"energy", "power"}
        Whether the store's variables are its states of charge (sparse) or its powers (dense).
    solver : {"highs", "ipopt"}, optional
        By default HiGHS for linear costs, and Ipopt otherwise.
    method : {"auto", "simplex", "interior"}
        HiGHS's method. "auto" takes the interior-point method for large models.

    Examples
    --------
    >>> hrps.solve(scenario, hrps.Monolithic(formulation="power"))
    """

    name: ClassVar[str] = "monolithic"
    honours_extensions: ClassVar[bool] = True
    formulation: str = "energy"
    solver: str | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("formulation", self.formulation, FORMULATIONS)
        require_choice("solver", self.solver, (None, "highs", "ipopt"))
        require_choice("method", self.method, METHODS)

    def require_solvable(self, problem: Problem) -> None:
        if self._solver(problem) == "ipopt":
            if problem.extension is not None and (integers := problem.extension.free_integers).size:
                remedy = (
                    "Use HiGHS" if problem.is_linear else "Make it continuous, or the scenario's costs linear"
                )
                raise InputError(
                    f"The extension's {problem.extension.own_name(int(integers[0]))} is an integer variable, "
                    f"which Monolithic on Ipopt cannot take. {remedy}."
                )
            require_continuous("Monolithic on Ipopt", problem)
        require_able(self._solver(problem), problem)
        require_formulation(problem, problem.horizon.steps, self.formulation)

    def run(self, task: Task) -> Outcome | None:
        problem, on_highs = task.problem, self._solver(task.problem) == "highs"
        model = build_full_model(problem, formulation=self.formulation, constraints=task.constraints)
        if task.budget.spent:
            return None
        branched = _unlink_uncapped(model, problem.equipment)
        compiled = HighsModel(model, self.method) if on_highs else IpoptModel(model, relax=True)
        del model
        try:
            point, bound, solution = _lowest(compiled, branched, task)
        except BudgetSpent:
            return None
        design = problem.equipment.design(point)
        lower_bound = self.gap.shaded(bound) if on_highs else self._proven_bound(task, solution)
        task.report(lower_bound, solution.objective, design)
        outcome = Outcome(
            design,
            lower_bound=lower_bound,
            stopped_early=on_highs and not solution.optimal and task.budget.spent,
        )
        if solution.optimal:
            keys = [each.key for each in problem.equipment.purchases]
            keys += [(name, None) for name in limit_names(problem)]
            slopes = solution.at(compiled.form.columns_at(keys))[1].tolist()
            by_name = dict(zip([*problem.equipment.names, *limit_names(problem)], slopes, strict=True))
            outcome = replace(outcome, marginal_values=marginal_values(problem, point, by_name))
        if len(problem.cases) == 1:
            flows, subscribed, own = operation_in(problem, 0, solution)
            return replace(
                outcome, flows=flows, subscribed_kw=subscribed, own=own if task.extension else None
            )
        plans = (
            case.plan_of(*operation_in(problem, k, solution)[:2]) for k, case in enumerate(problem.cases)
        )
        return replace(outcome, plans=tuple(plans))

    def _solver(self, problem: Problem) -> str:
        return self.solver or ("highs" if problem.is_linear else "ipopt")

    def _proven_bound(self, task: Task, solution: Solution) -> float | None:
        """Ipopt's convergence test proves no bound, so the kernel's cuts supply one, or else HiGHS does."""
        if task.extension is not None:
            return bound_from_tangents(task, solution, self.gap)
        gap = Gap(self.absolute_gap / 4, self.relative_gap / 4)
        layout = Layout(task.problem, fastest_block(task.problem))
        with suppress(BudgetSpent):
            search = CuttingPlanes(layout, task.constraints, Settings(gap), budget=task.budget)
            while not (search.finished or task.budget.spent):
                search.step()
            return search.lower_bound
        return None


def _unlink_uncapped(model: pyo.ConcreteModel, equipment: Equipment) -> Equipment:
    """Drop the rows that tie a fixed cost to a size without a cap, since their big M is only a guess.

    Returns the equipment with those fixed costs alone, to branch on.
    """
    uncapped = np.bincount(equipment.project_of, np.isinf(equipment.largest)) > 0
    for column in np.flatnonzero(((equipment.fixed_costs > 0) & uncapped)[equipment.project_of]):
        model.pays_fixed_cost[equipment.names[column]].deactivate()
    return replace(equipment.continuous_relaxation(), fixed_costs=equipment.fixed_costs * uncapped)


def _lowest(compiled: CompiledModel, branched: Equipment, task: Task) -> _Solved:
    """The solver's optimum; for each fixed cost that it cannot see, the better of built and not built."""
    form, equipment = compiled.form, task.problem.equipment
    sizes, unseen = (
        form.columns_at(each.key for each in equipment.purchases),
        np.flatnonzero(branched.fixed_costs),
    )
    builds = form.columns_at(("builds", equipment.projects[project].name) for project in unseen)

    def relax(branch: Branch) -> _Solved | None:
        if unseen.size:
            compiled.set_bounds(sizes, branch.lower, np.minimum(branch.upper, form.upper[sizes]))
            compiled.set_bounds(builds, *[branch.paid[unseen].astype(float)] * 2)
        try:
            solution = compiled.run(task.budget)
        except InfeasibleError:
            return None
        return _Solved(solution.at(sizes)[0], solution.bound, solution)

    rounding = NEGLIGIBLE * task.problem.typical_sizes
    solved = BranchAndBound(branched, rounding).lowest(relax, task.budget)
    unbuilt = (solved.point < equipment.existing + 10 * rounding) & (equipment.fixed_costs > 0)[
        equipment.project_of
    ]
    return solved._replace(point=np.where(unbuilt, equipment.existing, equipment.rounded(solved.point)))


def operation_in(problem: Problem, number: int, solution: Solution) -> tuple[Flows, tuple[float, ...], Array]:
    """One case's dispatch, its subscribed powers, and the values of an extension's variables."""
    case, prefix = problem.cases[number], case_prefix(problem, number)
    flows = read_flows(case, problem.horizon.dt, solution, prefix)
    keys = ((prefix + each.key[0], each.key[1]) for each in case.tariff.capacities)
    capacities = solution.at(solution.form.columns_at(keys))[0]
    return flows, case.tariff.subscription(flows.import_kw, capacities), solution.values_if_any(OWN)
