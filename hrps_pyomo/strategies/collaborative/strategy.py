"""Collaborative optimisation: the double loop of the paper's equations (24) and (25)."""

from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from hrps_pyomo.arguments import require_choice, require_count
from hrps_pyomo.arrays import Indices
from hrps_pyomo.contracts import Gap, Outcome, Strategy, Task, require_continuous
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.feasible_region import first_guess
from hrps_pyomo.decomposition.outcomes import outcome_of
from hrps_pyomo.decomposition.subsolvers import open_subsolver, require_able, require_subsolver, subsolver_of
from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.runtime.budget import BudgetSpent
from hrps_pyomo.strategies.collaborative.gradient_sampling import Sampler
from hrps_pyomo.strategies.collaborative.outer_problem import OuterProblem
from hrps_pyomo.strategies.collaborative.outer_solvers import OUTER_SOLVERS

_WORTH_A_WARNING = 1e-3  # of the bound
_ROUNDING = 1e-8  # of the cost's scale


_FINE_STEP = 1e-4  # of the outer solver's differences after its first run
_WINDOW = 10  # rounds over which progress is judged
_HIGHEST_PENALTY = 1e4  # times the first


@dataclass(frozen=True, kw_only=True)
class Collaborative(Strategy):
    """Collaborative optimisation, the paper's double loop.

    A general NLP solver moves the sizes and the states of charge at midnight. Each of its evaluations solves
    every day's dispatch. It proves no bound, so its best status is "converged"; it warns if the cost may be
    more than 0.1% above the optimum.

    Parameters
    ----------
    subsolver : str or object
        What solves the days: "kernel", "ipopt" (the paper's first case), "highs" (its second), or another
        linear solver of Pyomo's `SolverFactory`.
    outer : {"slsqp", "ipopt"}
        The solver of the outer loop.
    tolerance : float, optional
        It has converged when no step or restart lowers the cost by this share. By default 1e-6, or 1e-4 with
        Ipopt inside, where a pass over the days takes far longer.
    max_rounds : int
        The number of iterations after which it stops, with the status "limit".
    sampling : bool
        Whether gradient sampling leads the outer loop out of kinks. Without it, the loop has plain finite
        differences alone, as in the paper.

    Examples
    --------
    >>> hrps.solve(scenario, hrps.Collaborative(subsolver="highs"))
    """

    name: ClassVar[str] = "collaborative"
    subsolver: Any = "kernel"
    outer: str = "slsqp"
    tolerance: float | None = None
    max_rounds: int = 5000
    sampling: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_subsolver(self.subsolver)
        require_choice("sampling", self.sampling, (True, False))
        require_choice("outer", self.outer, tuple(OUTER_SOLVERS))
        require_count("max_rounds", self.max_rounds)
        if self.tolerance is not None and not (isinstance(self.tolerance, Real) and 0 < self.tolerance < 1):
            raise InputError(f"tolerance must be a number between 0 and 1, not {self.tolerance!r}.")

    def require_solvable(self, problem: Problem) -> None:
        require_continuous("Collaborative", problem)
        if len(problem.cases) > 1:
            raise InputError(
                "Collaborative sizes for one year that repeats, so it cannot take futures, risk, "
                "growth_per_year, degradation_per_year, fade_per_year or build_years. Use the default "
                "strategy, Benders, or Monolithic."
            )
        stores = problem.stores_of(problem.cases[0])
        refused = [store.device.key("backup_minutes") for store in stores if store.backup_kw]
        if len(stores) > 1:
            refused = [f"several stores ({' and '.join(store.device.name for store in stores)})"]
        if refused:
            raise InputError(
                f"Collaborative cannot take {refused[0]}. Use the default strategy, or Monolithic."
            )
        require_able(self.subsolver, problem)
        if self.outer == "ipopt":
            require_able(self.outer, problem)

    def run(self, task: Task) -> Outcome | None:
        task.reviews.append(_ReferenceBound(task).warnings)
        layout, converged = Layout(task.problem, "day"), False
        with open_subsolver(subsolver_of(self.subsolver), layout, task) as subsolver:
            outer = OuterProblem(layout, subsolver, task)
            with suppress(BudgetSpent):
                outer.evaluate(outer.master.towards(first_guess(layout)))
                converged = self._descend(outer, task)
        return outer.best and outcome_of(layout, outer.best, None, not converged, None)

    @property
    def _tolerance(self) -> float:
        return self.tolerance or (1e-4 if self.subsolver == "ipopt" else 1e-6)

    def _descend(self, outer: OuterProblem, task: Task) -> bool:
        """The outer solver stalls at a kink: step out of it, and restart with finer differences."""
        if not self.sampling:  # it then runs once, with the small differences that general solvers take
            outer.step = _FINE_STEP
        sampler = Sampler(outer, 1e-5 if self.subsolver == "ipopt" else 1e-7)
        while len(task.rounds) < self.max_rounds:
            self._run_outer_solver(outer, task)
            stalled_at = outer.least.cost
            if self.sampling:
                outer.step = _FINE_STEP
                self._leave_the_kink(outer, sampler, task)
            outer.step_inside_limits()
            if self._exceeding_pays(outer):
                outer.raise_penalty()
            elif not self._improves(outer, stalled_at):
                break
        return len(task.rounds) < self.max_rounds

    def _leave_the_kink(self, outer: OuterProblem, sampler: Sampler, task: Task) -> None:
        """Until no step promises a gain, or the promise stops shrinking."""
        steps, gains = sampler.steps(), list[float]()
        while len(task.rounds) < self.max_rounds:
            possible = next(steps)
            gains.append(outer.least.cost - possible)
            _report(outer, task)
            stalled = len(gains) > _WINDOW and np.ptp(gains[-_WINDOW:]) < 0.01 * gains[-1]
            if stalled or gains[-1] <= self._negligible(outer):
                return

    def _exceeding_pays(self, outer: OuterProblem) -> bool:
        """The days may exceed a grid limit at a price, which must rise until they no longer do."""
        may_rise = outer.penalty < _HIGHEST_PENALTY * outer.layout.problem.first_penalty
        return may_rise and (outer.best is None or self._improves(outer, outer.best.cost))

    def _run_outer_solver(self, outer: OuterProblem, task: Task) -> None:
        costs: list[float] = []

        def proceed() -> bool:
            _report(outer, task)
            costs.append(outer.least.cost)
            stalled = len(costs) > _WINDOW and not self._improves(outer, costs[-1 - _WINDOW])
            return not stalled and len(task.rounds) < self.max_rounds

        if outer.colours:
            OUTER_SOLVERS[self.outer](
                outer, outer.variables(outer.least.point), _rows_that_matter(outer), proceed
            )

    def _improves(self, outer: OuterProblem, before: float) -> bool:
        return before - outer.least.cost > self._negligible(outer)

    def _negligible(self, outer: OuterProblem) -> float:
        return max(self._tolerance * abs(outer.least.cost), 1e-9 * outer.cost_unit)


def _report(outer: OuterProblem, task: Task) -> None:
    task.report(None, outer.best and outer.best.cost, outer.layout.design(outer.least.point))


def _rows_that_matter(outer: OuterProblem) -> Indices:
    """Two rows a day slow the outer solver, and a store that fills in a few hours does not need them."""
    point, store = outer.least.point, outer.store
    hours = 12 * store.charge_efficiency * store.retention ** (24 / outer.layout.problem.horizon.dt)
    is_quick = point[outer.energy] < hours * point[outer.power]
    return outer.design_rows if is_quick else np.append(outer.design_rows, outer.reach_rows)


class _ReferenceBound:
    """A lower bound from Benders, since the double loop cannot tell an optimum from a stall.

    It never steers the search, and appears only in a warning. It is found first, in at most half of the time,
    so that an early stop has a bound too.
    """

    def __init__(self, task: Task) -> None:
        problem, half = task.problem, task.budget.remaining / 2
        self.rounding = _ROUNDING * problem.cost_scale
        gap = Gap(self.rounding / 10, _WORTH_A_WARNING / 100)
        search = CuttingPlanes(
            Layout(problem, fastest_block(problem)), task.constraints, Settings(gap), budget=task.budget
        )
        while not (search.finished or task.budget.spent or task.budget.remaining < half):
            search.step()
        self.bound = search.lower_bound

    def warnings(self, cost: float) -> list[str]:
        remedy = "The default strategy, Benders, finds the optimum and proves it."
        if self.bound is None:
            text = f"There was no time to prove a bound, so the cost may be far above the optimum. {remedy}"
            return [Message(text, "no_bound")]
        proven = f"no design costs less than {self.bound:,.2f}. {remedy}"
        above = cost - self.bound
        if above <= max(_WORTH_A_WARNING * abs(self.bound), self.rounding):
            return []
        share = f" ({above / self.bound:,.2%})" if self.bound > self.rounding else ""
        return [Message(f"The cost may be up to {above:,.2f}{share} above the optimum: {proven}", "open_gap")]
