"""The whole problem as one model: the paper's (22) and (23)."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hrps_pyomo.arguments import require_choice
from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Dispatch, Gap, Outcome, Strategy, Task, require_continuous
from hrps_pyomo.decomposition.branch_and_bound import Branch, BranchAndBound
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.extensive_form import full_form
from hrps_pyomo.decomposition.model_subsolver import fits_kernel
from hrps_pyomo.decomposition.outcomes import limit_names, marginal_values
from hrps_pyomo.decomposition.subsolvers import require_able
from hrps_pyomo.errors import InfeasibleError, InputError
from hrps_pyomo.extensions.equations import OWN
from hrps_pyomo.messages import Message
from hrps_pyomo.models.builders import require_formulation
from hrps_pyomo.models.storage import FORMULATIONS
from hrps_pyomo.problem.blocks import Layout, case_prefix, fastest_block
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.problem.problem import NEGLIGIBLE, Problem
from hrps_pyomo.runtime.budget import BudgetSpent
from hrps_pyomo.solvers import HighsModel, IpoptModel
from hrps_pyomo.solvers.compiled import CompiledModel
from hrps_pyomo.solvers.dispatch import read_flows
from hrps_pyomo.solvers.highs import METHODS
from hrps_pyomo.solvers.piqp import PiqpModel, suits_piqp
from hrps_pyomo.solvers.pyomo_solver import PyomoSolverModel, require_solver, solver_name
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.solvers.standard_form import StandardForm
from hrps_pyomo.solvers.tangents import tangent_bound

_OWN_SOLVERS = (None, "highs", "piqp", "ipopt")


class _Solved(NamedTuple):
    point: Array
    bound: float
    solution: Solution


@dataclass(frozen=True, kw_only=True)
class Monolithic(Strategy):
    """Solve one model of the sizes and every step: the paper's (23), or (22).

    Parameters
    ----------
    formulation : {"energy", "power"}
        Whether the store's variables are its states of charge (sparse) or its powers (dense).
    solver : str or object, optional
        "highs", "piqp", "ipopt", or any other name or object of Pyomo's `SolverFactory`. By default, PIQP
        solves a large linear model without integers, HiGHS any other linear one, and Ipopt the rest.
    method : {"auto", "simplex", "interior"}
        HiGHS's method. "auto" takes the interior-point method for large models.
    options : dict, optional
        The options of the solver that is named.
    log : bool
        Whether the solver prints its log, in which the model is scaled.
    absolute_gap, relative_gap : float
        The answer is optimal if its proven bound is within the larger of these.

    Examples
    --------
    >>> hrps.solve(scenario, hrps.Monolithic(formulation="power"))
    >>> hrps.solve(scenario, hrps.Monolithic(solver="cbc", options={"ratioGap": 1e-4}, log=True))
    """

    name: ClassVar[str] = "monolithic"
    honours_extensions: ClassVar[bool] = True
    formulation: str = "energy"
    solver: Any = None
    method: str = "auto"
    options: Mapping[str, Any] | None = field(default=None, hash=False)
    log: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("formulation", self.formulation, FORMULATIONS)
        require_choice("method", self.method, METHODS)
        require_choice("log", self.log, (True, False))
        if self.solver not in _OWN_SOLVERS:
            require_solver(self.solver)
        if self.options is not None and not (isinstance(self.options, Mapping) and self.solver is not None):
            raise InputError(
                "options must be a dict, for a solver that is named, as in "
                f'Monolithic(solver="highs", options={{"presolve": "off"}}), not {self.options!r}.'
            )

    def require_solvable(self, problem: Problem) -> None:
        solver = self.solver or ("highs" if problem.is_linear else "ipopt")
        if solver in ("ipopt", "piqp"):
            method = f"Monolithic on {'Ipopt' if solver == 'ipopt' else 'PIQP'}"
            for extension in (case.extension for case in problem.cases):
                if extension is not None and (integers := extension.free_integers).size:
                    remedy = "Make it continuous, or the scenario's costs linear"
                    raise InputError(
                        f"The extension's {extension.own_name(int(integers[0]))} is an integer variable, "
                        f"which {method} cannot take. {'Use HiGHS' if problem.is_linear else remedy}."
                    )
            require_continuous(method, problem)
        if solver == "piqp" and not problem.is_linear:
            raise InputError('PIQP takes linear costs only. Use solver="ipopt", or the default strategy.')
        if solver in ("highs", "ipopt"):
            require_able(solver, problem)
        require_formulation(problem, problem.horizon.steps, self.formulation)

    def run(self, task: Task) -> Outcome | None:
        problem = task.problem
        form = full_form(problem, task.constraints, self.formulation)
        if task.budget.spent:
            return None
        form, branched = _without_guessed_caps(form, problem.equipment)
        try:
            point, bound, solution = _lowest(self._compiled(form), branched, task)
        except BudgetSpent:
            return None
        design, lower_bound = problem.equipment.design(point), self._lower_bound(task, bound, solution)
        task.report(lower_bound, solution.objective, design)
        outcome = Outcome(
            design, lower_bound=lower_bound, stopped_early=not solution.optimal and task.budget.spent
        )
        if solution.optimal:
            outcome = replace(outcome, marginal_values=_marginal_values(problem, point, solution))
        dispatches = tuple(dispatch_in(problem, number, solution) for number in range(len(problem.cases)))
        if len(dispatches) == 1:
            return replace(outcome, **dispatches[0]._asdict())
        plans = (case.plan_of(*each[:2]) for case, each in zip(problem.cases, dispatches, strict=True))
        return replace(outcome, plans=tuple(plans), dispatches=dispatches)

    def _compiled(self, form: StandardForm) -> CompiledModel:
        solver, options, log = self.solver, self.options, self.log
        if solver is None and form.curves:
            solver = "ipopt"
        elif solver is None:
            solver = "piqp" if self.method == "auto" and self.relative_gap and suits_piqp(form) else "highs"
        if solver == "highs":
            return HighsModel(form, self.method, options=options, log=log)
        if solver == "piqp":
            gap = min(self.relative_gap, Gap.relative) / 5
            return PiqpModel(form, relax=True, relative_gap=gap, options=options, log=log)
        if solver == "ipopt":
            return IpoptModel(form, relax=True, options=options, log=log)
        return PyomoSolverModel(form, solver, options, log)

    def _lower_bound(self, task: Task, bound: float, solution: Solution) -> float | None:
        """The solver's bound. A local solver has none, so the kernel's cuts supply one, or else tangents."""
        problem = task.problem
        if bound > -np.inf:
            return self.gap.shaded(bound)
        if problem.is_linear and self.solver != "ipopt":
            text = f"The solver {solver_name(self.solver)!r} gave no duals or bound: no optimum is proven."
            task.warnings.append(Message(text, "no_bound", "warning"))
            return None
        if not fits_kernel(problem) or any(case.tariff.readings is not None for case in problem.cases):
            close_enough = 0.4 * self.gap.allowed(solution.objective)
            found = tangent_bound(solution, close_enough, problem.step_cost_scale, task.budget)
            return None if found is None else self.gap.shaded(found)
        settings = Settings(Gap(self.absolute_gap / 4, self.relative_gap / 4))
        with suppress(BudgetSpent):
            layout = Layout(problem, fastest_block(problem))
            search = CuttingPlanes(layout, task.constraints, settings, budget=task.budget)
            while not (search.finished or task.budget.spent):
                search.step()
            return search.lower_bound
        return None


def _without_guessed_caps(form: StandardForm, equipment: Equipment) -> tuple[StandardForm, Equipment]:
    """Drop the rows that tie a fixed cost to a size without a cap, since their big M is only a guess.

    Also returns the equipment with those fixed costs alone, to branch on.
    """
    uncapped = (np.bincount(equipment.project_of, np.isinf(equipment.largest)) > 0) & (
        equipment.fixed_costs > 0
    )
    if uncapped.any():
        names, at = form.rows["pays_fixed_cost"]
        form = form.without_rows(
            at[np.isin(names, np.array(equipment.names)[uncapped[equipment.project_of]])]
        )
    return form, replace(equipment.continuous_relaxation(), fixed_costs=equipment.fixed_costs * uncapped)


def _lowest(compiled: CompiledModel, branched: Equipment, task: Task) -> _Solved:
    """The solver's optimum; for each fixed cost that it cannot see, the better of built and not built."""
    form, equipment = compiled.form, task.problem.equipment
    sizes = form.columns_at(each.key for each in equipment.purchases)
    unseen = np.flatnonzero(branched.fixed_costs)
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
    has_fixed_cost = (equipment.fixed_costs > 0)[equipment.project_of]
    unbuilt = has_fixed_cost & (solved.point < equipment.existing + 10 * rounding)
    point = np.where(unbuilt, equipment.existing, equipment.rounded(solved.point))
    for bound in (
        equipment.largest,
        equipment.smallest,
    ):  # which an interior-point method never quite reaches
        point = np.where(np.abs(point - bound) < 1e-3 * rounding, bound, point)
    return solved._replace(point=point)


def _marginal_values(problem: Problem, point: Array, solution: Solution) -> dict[str, float] | None:
    """None if the solver gave no duals."""
    limits = list(limit_names(problem))
    keys = [*(each.key for each in problem.equipment.purchases), *((name, None) for name in limits)]
    slopes = solution.at(solution.form.columns_at(keys))[1]
    by_name = dict(zip([*problem.equipment.names, *limits], slopes.tolist(), strict=True))
    return None if np.isnan(slopes).any() else marginal_values(problem, point, by_name)


def dispatch_in(problem: Problem, number: int, solution: Solution) -> Dispatch:
    """One case's dispatch in a solution of the full model."""
    case, prefix = problem.cases[number], case_prefix(problem, number)
    flows = read_flows(case, problem.horizon.dt, solution, prefix)
    keys = ((prefix + each.key[0], each.key[1]) for each in case.tariff.capacities)
    capacities = solution.at(solution.form.columns_at(keys))[0]
    own = None if case.extension is None else solution.values_if_any(prefix + OWN)
    return Dispatch(flows, case.tariff.subscription(flows.import_kw, capacities), own)
