"""The loop of Benders decomposition, as in the paper's Figure 7. `step` is one round."""

import math
from contextlib import suppress
from typing import NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Constraints, Evaluation, Gap, Outcome, Subsolver
from hrps_pyomo.decomposition.feasible_region import first_guess
from hrps_pyomo.decomposition.grid_limits import GridLimits
from hrps_pyomo.decomposition.iterates import Iterate, Iterates
from hrps_pyomo.decomposition.kernel_subsolver import KernelSubsolver
from hrps_pyomo.decomposition.master import Master, MasterSolution
from hrps_pyomo.decomposition.outcomes import master_values, outcome_of
from hrps_pyomo.decomposition.stabilisation import Stabiliser
from hrps_pyomo.problem.blocks import SIZE_COLUMNS, Layout
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.runtime.budget import Budget, BudgetSpent

_PATIENCE = 60  # rounds without any progress, after which rounding is all that is left
_LATE_ROUNDS = 20  # that may follow the time limit, since an answer needs a feasible design and a baseline
_NEARLY = 1e-4  # of the cost's scale: the gap from which sizes must be whole


class Settings(NamedTuple):
    gap: Gap = Gap()
    stabilise: bool = True
    raise_penalty: bool = True


class CuttingPlanes:
    """The state of the loop. The subsolver defaults to the kernel."""

    trials: Iterates
    proposal: MasterSolution | None
    _stabiliser: Stabiliser

    def __init__(
        self,
        layout: Layout,
        constraints: Constraints | None,
        settings: Settings,
        subsolver: Subsolver | None = None,
        *,
        budget: Budget | None = None,
    ) -> None:
        self.layout, self.settings = layout, settings
        self.subsolver = subsolver or KernelSubsolver(layout, layout.blocks)
        self.master = Master(layout, constraints, budget)
        self.budget, self._late_rounds = budget, 0
        self.limits = GridLimits(self.master)
        self.point = self.master.towards(first_guess(layout))
        self.bound, self._leeway = -math.inf, 1.0
        self._search(layout.problem.equipment, layout.problem.equipment.in_any_amount(), None)

    def step(self, budget: Budget | None = None) -> Iterate:
        self._late_rounds += self.budget is not None and self.budget.spent
        if self._late_rounds > _LATE_ROUNDS:
            raise BudgetSpent
        trial = self.evaluate(self.point, budget)  # the blocks (24), and their cuts (34)
        previous, proposal = self.proposal, self.master.solve()  # the year (35)
        self.proposal = proposal
        self._raise_bound(proposal)
        self._widen_box(proposal)
        self._enforce_limits(trial, proposal)
        self.point = self._stabiliser.next_point(
            self.trials.centre(proposal.point), trial, previous, proposal
        )
        self._insist_on_whole_units(proposal)
        return trial

    @property
    def closed(self) -> bool:
        """Equation (36), a little inside the gap so that the independent bill still lies within it."""
        return self.best is not None and self.best.cost - self.bound <= 0.8 * self._allowed(self.best.cost)

    @property
    def finished(self) -> bool:
        return self.closed or self._idle_rounds > _PATIENCE

    def run(self, budget: Budget | None = None) -> Iterate | None:
        """To the end, or a few rounds past the search's own time limit. Returns the best trial."""
        try:
            while not self.finished:
                self.step(budget)
        except BudgetSpent:
            if budget is not None or self.best is None:
                raise
        return self.best

    def evaluate(self, point: Array, budget: Budget | None, accuracy: float | None = None) -> Iterate:
        """Solve the blocks at a point, give the master their cuts, and keep the point if it is the best."""
        accuracy = self._accuracy() if accuracy is None else accuracy
        found = self.subsolver.evaluate(point, self.limits.penalty, accuracy, budget)
        self.master.add(found.cuts, point)
        self.limits.forbid(found.forbidden)
        self._learn_waste(found, point, accuracy)
        trial = Iterate(
            point, self.layout.total_cost(point, found.costs), found, self.limits.penalty, accuracy
        )
        before = math.inf if self.best is None else self.best.cost
        self.trials.add(trial)
        self._idle_rounds += 1
        if self.best is trial:
            self._note_progress(before - trial.cost, trial.cost)
        return trial

    def restart(self, equipment: Equipment, gap: Gap | None = None) -> None:
        """Search other bounds on the sizes with the cuts so far; InfeasibleError if they hold no design."""
        self.settings, self.bound = self.settings._replace(gap=gap or self.settings.gap), -math.inf
        self._search(equipment, equipment, self.best)
        self.point = self.master.solve().point

    @property
    def best(self) -> Iterate | None:
        return self.trials.best

    @property
    def lower_bound(self) -> float | None:
        return None if self.bound == -math.inf else self.settings.gap.shaded(self.bound)

    def outcome(self, stopped_early: bool = False) -> Outcome | None:
        if self.best is None:
            return None
        worth = None
        with suppress(BudgetSpent):
            worth = master_values(self.master, self.best.point) if self.closed else None
        return outcome_of(self.layout, self.best, self.lower_bound, stopped_early, worth)

    # The safeguards.

    def _search(self, allowed: Equipment, searched: Equipment, kept: Iterate | None) -> None:
        self._equipment, self._in_any_amount = allowed, searched is not allowed
        self.master.gap = self.settings.gap
        self.master.choose_among(searched)
        self.trials = Iterates(allowed, searched)
        if kept is not None:
            self.trials.add(kept)
        self.proposal = None
        self._late_rounds = 0
        self._stabiliser, self._idle_rounds = Stabiliser(self.master, self.settings.stabilise), 0

    def _raise_bound(self, proposal: MasterSolution) -> None:
        if proposal.bound > self.bound:
            self._note_progress(proposal.bound - self.bound, proposal.objective)
            self.bound = proposal.bound

    def _widen_box(self, proposal: MasterSolution) -> None:
        """The master's optimum is a bound once its box no longer holds it back."""
        if proposal.active_bounds.any() and (least := self.trials.least) is not None:
            near_edge = least.point[SIZE_COLUMNS] > self.master.box / 2
            settled = least.cost - proposal.objective <= self._allowed(proposal.objective)
            stalled = self._idle_rounds > _PATIENCE / 2
            if (wider := proposal.active_bounds & (near_edge | settled | stalled)).any():
                self.master.widen(wider)
                self._idle_rounds = 0

    def _enforce_limits(self, trial: Iterate, proposal: MasterSolution) -> None:
        if not (self.settings.raise_penalty and self.limits.is_too_cheap(trial, proposal)):
            return
        risen = self.limits.raise_penalty()
        if risen:
            self.trials.forget_penalised()
            self._idle_rounds = 0
        if not risen or self.layout.problem.futures.risk_weight > 0.5:
            self.limits.add_feasibility_cuts(trial.point)

    def _insist_on_whole_units(self, proposal: MasterSolution) -> None:
        """Cuts are found faster with sizes in any amount, and they hold for whole units too."""
        if self._in_any_amount and (least := self.trials.least) is not None:
            nearly = max(_NEARLY * self.layout.problem.cost_scale, self._allowed(least.cost))
            if least.cost - proposal.objective <= nearly or self._idle_rounds > _PATIENCE / 2:
                self._search(self._equipment, self._equipment, self.best)
                self.point = self.master.solve().point

    def _accuracy(self) -> float:
        """Coarse knots will do while the bounds are far apart."""
        if (least := self.trials.least) is None or self.proposal is None:
            return 1e-4
        open_gap = max(least.cost - self.proposal.objective, self._allowed(least.cost))
        return min(1e-3, 0.1 * self._leeway * open_gap / self.layout.problem.cost_scale)

    def _learn_waste(self, found: Evaluation, point: Array, accuracy: float) -> None:
        """Knots are fitted for the worst step, and waste far less than that allows."""
        problem = self.layout.problem
        if not problem.is_linear:
            wasted = problem.running_weight / len(problem.cases) * (found.costs - found.cuts.at(point)).sum()
            spare = 0.5 * accuracy * problem.cost_scale / max(wasted, 1e-16 * problem.cost_scale)
            self._leeway = min(max(spare, 1.0), 2 * self._leeway, 1e3)

    def _note_progress(self, gain: float, cost: float) -> None:
        if gain > 1e-3 * self._allowed(cost) + 1e-13 * abs(cost):
            self._idle_rounds = 0

    def _allowed(self, cost: float) -> float:
        return self.settings.gap.allowed(cost)
