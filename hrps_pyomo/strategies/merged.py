"""The default for several stores on short steps: one linear programme on merged steps."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Dispatch, Outcome, Strategy, Task
from hrps_pyomo.decomposition.branch_and_bound import Branch, BranchAndBound
from hrps_pyomo.decomposition.merged_steps import MergedProgramme
from hrps_pyomo.decomposition.outcomes import marginal_values
from hrps_pyomo.errors import InfeasibleError, SolverError, UnboundedError
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.problem.problem import NEGLIGIBLE, Problem
from hrps_pyomo.results.costs import account
from hrps_pyomo.results.operation import audited
from hrps_pyomo.solvers.piqp import PiqpModel
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.strategies.monolithic import Monolithic

_TIE_BREAKS = (1e-5, 1e-7, 0.0)  # costs of discharging, as shares of a usual price, against idle cycling
_MOST_REFINEMENTS = 40


class _Relaxed(NamedTuple):
    point: Array
    bound: float
    solution: Solution


@dataclass(frozen=True, kw_only=True)
class MergedSteps(Strategy):
    """Solve the problem on merged steps, and refine them. If that proves no optimum, solve every step."""

    name: ClassVar[str] = "merged steps"

    def require_solvable(self, problem: Problem) -> None:
        """The default chooses it only for a problem that `merged_steps.can_merge`."""

    def run(self, task: Task) -> Outcome | None:
        programme = MergedProgramme(task.problem, task.constraints)
        try:
            for tie_break in _TIE_BREAKS:
                if outcome := self._attempt(task, programme, tie_break):
                    return outcome
        except (SolverError, UnboundedError):  # a relaxation that is unbounded proves nothing
            pass
        task.warnings.append(Message("Merging failed, so every step was solved.", "general_path", "note"))
        return Monolithic(absolute_gap=self.absolute_gap, relative_gap=self.relative_gap).run(task)

    def _attempt(self, task: Task, programme: MergedProgramme, tie_break: float) -> Outcome | None:
        """The optimum, or None if the tie-break has cost more than the gap."""
        problem, layout, equipment = task.problem, programme.layout, task.problem.equipment
        found, dispatches = _refined(task, programme, equipment, tie_break)
        plain = _optimum(task, programme, equipment, 0.0)
        # An interior-point method leaves a trace of what should not be built.
        extra = found.point - equipment.smallest
        if (traces := (extra > 0) & (extra < 1e-6 * problem.typical_sizes) & (tie_break > 0)).any():
            without = equipment.within(
                equipment.smallest, np.where(traces, equipment.smallest, equipment.largest)
            )
            try:
                found, dispatches = _refined(task, programme, without, tie_break)
            except InfeasibleError:
                return None
        pairs = list(zip(problem.cases, dispatches, strict=True))
        bills = [audited(problem, case, found.point, *each[:2]).bill for case, each in pairs]
        cost, bound = account(problem, found.point, bills).total, self.gap.shaded(plain.bound)
        design = equipment.design(found.point)
        task.report(bound, cost, design)
        if cost - bound > 0.9 * self.gap.allowed(cost):
            return None
        slopes = plain.solution.at(plain.solution.form.columns_at(layout.keys))[1].tolist()
        shadow_prices = marginal_values(problem, plain.point, dict(zip(layout.names, slopes, strict=True)))
        plans = tuple(case.plan_of(*each[:2]) for case, each in pairs)
        outcome = Outcome(design, *dispatches[0][:2], bound, marginal_values=shadow_prices, plans=plans)
        return replace(outcome, dispatches=tuple(dispatches))


def _refined(
    task: Task, programme: MergedProgramme, equipment: Equipment, tie_break: float
) -> tuple[_Relaxed, list[Dispatch]]:
    """Solve and refine until the optimum can be carried out step by step."""
    for _ in range(_MOST_REFINEMENTS):
        found = _optimum(task, programme, equipment, tie_break)
        if dispatches := programme.spread(found.solution):
            return found, dispatches
    raise SolverError("The merged steps did not settle.")


def _optimum(task: Task, programme: MergedProgramme, equipment: Equipment, tie_break: float) -> _Relaxed:
    """The optimum on the steps as they are now merged, in whole units."""
    solver = PiqpModel(programme.form(tie_break), relax=True)
    form, has_fixed_cost = solver.form, equipment.fixed_costs > 0
    sizes = form.columns_at(each.key for each in equipment.purchases)

    def relax(branch: Branch) -> _Relaxed | None:
        solver.set_bounds(sizes, branch.lower, np.minimum(branch.upper, form.upper[sizes]))
        solver.set_bounds(form.columns_of("builds"), *[branch.paid[has_fixed_cost].astype(float)] * 2)
        try:
            solution = solver.run(task.budget)
        except InfeasibleError:
            return None
        return _Relaxed(solution.at(sizes)[0], solution.bound, solution)

    return BranchAndBound(equipment, NEGLIGIBLE * task.problem.typical_sizes).lowest(relax, task.budget)
