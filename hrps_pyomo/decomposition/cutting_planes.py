"""The loop of Benders decomposition, as in the paper's Figure 7.

    repeat
        solve each block's subproblem (24) at the point x      its cost is an upper bound
        add each block's cut (34) to the master
        solve the master (35)                                  its optimum is a lower bound
        move x towards the master's solution
    until the two bounds meet                                  in place of (36)

A cost is an upper bound only if x keeps the grid limits, and the master's optimum is a lower bound only if
its trust region is not active. The cut (34) is written in `model_subsolver.cuts_of` for a general solver, and
in `kernel_subsolver.CutFormula` for the default one.

The package's docstring lists the safeguards around this loop, with their references.
"""

import math
from contextlib import suppress
from typing import NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Constraints, Evaluation, Gap, Outcome, Subsolver
from hrps_pyomo.decomposition.feasible_region import first_guess
from hrps_pyomo.decomposition.grid_limits import GridLimits
from hrps_pyomo.decomposition.iterates import Iterate, Iterates
from hrps_pyomo.decomposition.master import Master, MasterSolution
from hrps_pyomo.decomposition.outcomes import master_values, outcome_of
from hrps_pyomo.decomposition.stabilisation import Stabiliser
from hrps_pyomo.decomposition.subsolvers import default_subsolver, stacked
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.runtime.budget import Budget, BudgetSpent

_STALL = 60  # iterations without progress in either bound, after which only rounding errors are left
_LATE_ITERATIONS = 20  # that may follow the time limit: an answer needs a feasible design and a baseline
_HIGH_RISK_WEIGHT = 0.5  # above which the cheaper futures weigh too little for a penalty to act soon
_RELAXATION_GAP = 1e-4  # of the cost's scale: the gap at which the continuous relaxation ends


class Settings(NamedTuple):
    gap: Gap = Gap()
    stabilise: bool = True
    raise_penalty: bool = True  # of the grid limits, until they are kept


class CuttingPlanes:
    """The state of the loop: the master with its cuts, the iterates so far, and the next point.

    The subsolver is by default the kernel. Once the `budget` is spent, the search goes on for
    a few iterations and then raises `BudgetSpent`.
    """

    iterates: Iterates
    solution: MasterSolution | None  # the last one
    _stabiliser: Stabiliser
    _stalled: int  # iterations since the last progress

    def __init__(
        self,
        layout: Layout,
        constraints: Constraints | None,
        settings: Settings,
        subsolver: Subsolver | None = None,
        *,
        budget: Budget | None = None,
    ) -> None:
        self.layout, self.settings, self.budget = layout, settings, budget
        self.subsolver = subsolver or default_subsolver(layout)
        self.master = Master(layout, constraints, budget)
        self.limits = GridLimits(self.master)
        self.point = self.master.towards(first_guess(layout))
        self.bound, self._tolerance_factor = -math.inf, 1.0
        self._start(layout.problem.equipment, layout.problem.equipment.continuous_relaxation(), None)

    def step(self, budget: Budget | None = None) -> Iterate:
        """One iteration. A `budget` that is given here stops the subproblems as soon as it is spent."""
        self._require_time()
        iterate = self.evaluate(self.point, budget)  # the subproblems (24), and their cuts (34)
        previous, solution = self.solution, self.master.solve()  # the master (35)
        self.solution = solution
        self._raise_lower_bound(solution)

        self._enlarge_trust_region(solution)
        self._raise_penalty(iterate, solution)
        centre = self.iterates.centre(solution.point)
        self.point = self._stabiliser.next_point(centre, iterate, previous, solution)
        self._end_relaxation(solution)
        return iterate

    def evaluate(self, point: Array, budget: Budget | None, accuracy: float | None = None) -> Iterate:
        """Solve the subproblems at a point, add their cuts to the master, and update the upper bound."""
        accuracy, penalty = self._accuracy() if accuracy is None else accuracy, self.limits.penalty
        found = self.subsolver.evaluate(point, penalty, accuracy, budget)

        self.master.add(found.cuts, point)
        if found.feasibility_cuts is not None:
            self.master.add_feasibility_cuts(found.feasibility_cuts)

        iterate = Iterate(point, self.layout.total_cost(point, found.costs), found, penalty, accuracy)
        upper_bound = math.inf if self.best is None else self.best.cost
        self.iterates.add(iterate)
        self._stalled += 1
        if self.best is iterate:
            self._note_progress(upper_bound - iterate.cost, iterate.cost)
        self._calibrate_accuracy(found, point, accuracy)
        return iterate

    @property
    def converged(self) -> bool:
        """Whether incumbent − bound ≤ 0.8 · the allowed gap. The rest is room for the independent bill."""
        return self.best is not None and self.best.cost - self.bound <= 0.8 * self._allowed(self.best.cost)

    @property
    def finished(self) -> bool:
        return self.converged or self._stalled > _STALL

    @property
    def best(self) -> Iterate | None:
        """The incumbent, whose cost is the upper bound."""
        return self.iterates.best

    @property
    def lower_bound(self) -> float | None:
        """The best `bound` that the master has proven, less a margin for rounding, as a result states it."""
        return None if self.bound == -math.inf else self.settings.gap.shaded(self.bound)

    def run(self, budget: Budget | None = None) -> Iterate | None:
        """Iterate to the end, or until the search's own budget stops it, and return the incumbent."""
        try:
            while not self.finished:
                self.step(budget)
        except BudgetSpent:
            if budget is not None or self.best is None:
                raise
        return self.best

    def restart(self, equipment: Equipment, gap: Gap | None = None) -> None:
        """Search other bounds on the sizes with the cuts so far; InfeasibleError if they hold no design."""
        self.settings, self.bound = self.settings._replace(gap=gap or self.settings.gap), -math.inf
        self._start(equipment, equipment, self.best)
        self.point = self.master.solve().point

    def resume(self, earlier: list[Iterate]) -> None:
        """Take over the cuts of a search whose blocks had the same running costs, and its best point."""
        self.limits.penalty = max(self.limits.penalty, *(each.penalty for each in earlier))
        self.master.add(stacked([each.found.cuts for each in earlier]), *(each.point for each in earlier))
        if feasibility := [each.found.feasibility_cuts for each in earlier if each.found.feasibility_cuts]:
            self.master.add_feasibility_cuts(stacked(feasibility))
        feasible = (each for each in earlier if not each.found.excess_kw)
        priced = [
            each._replace(cost=self.layout.total_cost(each.point, each.found.costs)) for each in feasible
        ]
        for each in sorted(priced, key=lambda each: each.cost):
            if self.best is None and self.master.region.contains(each.point, 1e-9):
                self.iterates.add(each)
        wanted = self.master.solve().point
        centre = self.iterates.centre(wanted)
        self.point = wanted if centre is None else self.master.region.between(centre.point, wanted)

    def outcome(self, stopped_early: bool = False) -> Outcome | None:
        """The incumbent as a strategy returns it, or None if there is none."""
        if self.best is None:
            return None
        shadow_prices = None
        with suppress(BudgetSpent):
            shadow_prices = master_values(self.master, self.best.point) if self.converged else None
        return outcome_of(self.layout, self.best, self.lower_bound, stopped_early, shadow_prices)

    # The safeguards.

    def _enlarge_trust_region(self, solution: MasterSolution) -> None:
        """Move out each active bound that the iterates have come near, or within which no more is gained."""
        if solution.active_bounds.any() and (least := self.iterates.best_penalised) is not None:
            near_edge = least.point[self.layout.size_columns] > self.master.trust_region / 2
            solved = least.cost - solution.objective <= self._allowed(solution.objective)
            if (sizes := solution.active_bounds & (near_edge | solved | (self._stalled > _STALL / 2))).any():
                self.master.widen(sizes)
                self._stalled = 0

    def _raise_penalty(self, iterate: Iterate, solution: MasterSolution) -> None:
        """Raise the penalty while exceeding a grid limit pays, and add feasibility cuts where it cannot."""
        if not (self.settings.raise_penalty and iterate.found.excess_kw):
            return
        if not self.layout.problem.futures.probabilities.all():  # a stress future pays no penalty
            is_cut_off = bool(iterate.found.feasibility_cuts) or self.limits.add_feasibility_cuts(
                iterate.point
            )
            if is_cut_off:
                self.iterates.forget_penalised()
                self._stalled = min(self._stalled, _STALL // 2)
                return
        if not self.limits.is_too_cheap(iterate, solution):
            return
        if risen := self.limits.raise_penalty():
            self.iterates.forget_penalised()
            self._stalled = 0
        if not risen or self.layout.problem.futures.risk_weight > _HIGH_RISK_WEIGHT:
            self.limits.add_feasibility_cuts(iterate.point)

    def _end_relaxation(self, solution: MasterSolution) -> None:
        """Ask for whole units once the continuous relaxation is nearly solved. Its cuts stay valid."""
        if self._is_relaxed and (least := self.iterates.best_penalised) is not None:
            gap = max(_RELAXATION_GAP * self.layout.problem.cost_scale, self._allowed(least.cost))
            if least.cost - solution.objective <= gap or self._stalled > _STALL / 2:
                self._start(self._equipment, self._equipment, self.best)
                self.point = self.master.solve().point

    def _accuracy(self) -> float:
        """The error allowed in the subproblems, over the cost's scale: a tenth of the gap, times a factor."""
        if (least := self.iterates.best_penalised) is None or self.solution is None:
            return 1e-4
        gap = max(least.cost - self.solution.objective, self._allowed(least.cost))
        return min(1e-3, 0.1 * self._tolerance_factor * gap / self.layout.problem.cost_scale)

    def _calibrate_accuracy(self, found: Evaluation, point: Array, accuracy: float) -> None:
        """Allow more error next time if the true one was far below the allowance, which is a worst case."""
        problem = self.layout.problem
        if not problem.is_linear:
            error = problem.running_weight / len(problem.cases) * (found.costs - found.cuts.at(point)).sum()
            spare = 0.5 * accuracy * problem.cost_scale / max(error, 1e-16 * problem.cost_scale)
            self._tolerance_factor = min(max(spare, 1.0), 2 * self._tolerance_factor, 1e3)

    # Bookkeeping.

    def _start(self, allowed: Equipment, searched: Equipment, incumbent: Iterate | None) -> None:
        """Begin a search among `searched`, which is the `allowed` equipment or its continuous relaxation."""
        self._equipment, self._is_relaxed = allowed, searched is not allowed
        self.master.gap = self.settings.gap
        self.master.choose_among(searched)
        self.iterates, self.solution = Iterates(allowed, searched), None
        if incumbent is not None:
            self.iterates.add(incumbent)
        self._stabiliser = Stabiliser(self.master, self.settings.stabilise)
        self._stalled = self._late = 0

    def _require_time(self) -> None:
        self._late += self.budget is not None and self.budget.spent
        if self._late > _LATE_ITERATIONS:
            raise BudgetSpent

    def _raise_lower_bound(self, solution: MasterSolution) -> None:
        if solution.bound > self.bound:
            self._note_progress(solution.bound - self.bound, solution.objective)
            self.bound = solution.bound

    def _note_progress(self, gain: float, cost: float) -> None:
        if gain > 1e-3 * self._allowed(cost) + 1e-13 * abs(cost):
            self._stalled = 0

    def _allowed(self, cost: float) -> float:
        return self.settings.gap.allowed(cost)
