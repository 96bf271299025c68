"""A search for the sizes, contract and reserve that cost the rolling-horizon controller least.

The replayed cost is neither convex nor smooth, so nothing is proven. The search starts from the best of a few
designs that foresight would choose with ever smaller stores, then tries one change at a time, both ways.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.errors import InfeasibleError, SolverError
from hrps_pyomo.optimisation.fixed_sizes import best_plans
from hrps_pyomo.optimisation.preflight import find_feasible
from hrps_pyomo.problem.blocks import SIZE_COLUMNS, Layout, fastest_block
from hrps_pyomo.problem.design import ENERGY, POWER, Plan
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.feasibility import CheckFailure, checked_sizes
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.threads import in_threads
from hrps_pyomo.studies.replay.choices import Choice, Contracts, Designs, Move, may_overflow, moves
from hrps_pyomo.studies.replay.forecasts import Forecasts
from hrps_pyomo.studies.replay.operating import foreseen
from hrps_pyomo.studies.replay.plant import Plant
from hrps_pyomo.studies.replay.rolling import Reserve, RollingController
from hrps_pyomo.studies.replay.runs import Run, judged, study_costs

MOST_REPLAYS = 48
_STORE_SHARES = (0.6, 0.3, 0.1, 0.0)
_NOT_WORTH_TRYING = 1e-6  # of the cost


class Score(NamedTuple):
    """Compared in this order: no saving makes up for a breach."""

    excess_kw: float  # over the limits, summed over the steps
    cost: float


class Resizing:
    """`tell` is called after each replay, with their count and the best score."""

    def __init__(
        self,
        problem: Problem,
        rows: SizeRows | None,
        forecasts: Forecasts,
        hours: float,
        budget: Budget,
        tell: Callable[[int, Score], None],
    ) -> None:
        self.problem, self.designs = problem, Designs(problem, rows)
        self.forecasts, self.hours, self.budget, self.tell = forecasts, hours, budget, tell
        self.scores: dict[Choice, Score] = {}

    @property
    def best(self) -> Choice:
        return min(self.scores, key=self.scores.__getitem__)

    def search(self, optimum: Choice) -> Choice:
        """From the optimum with foresight. Ctrl-C ends it early, though not before the simplest designs."""
        promised = np.array(optimum.sizes)
        self._try([optimum, *self._smallest()])
        for seed in self._with_smaller_stores(promised):
            self._try([seed])
        self._try_with_whole_reserves()
        changes = moves(self.designs, promised)
        while changes and self._goes_on:
            move = max(changes, key=lambda each: each.promise)
            if move.promise <= _NOT_WORTH_TRYING * abs(self.scores[self.best].cost):
                break
            self._poll(move)
        return self.best

    @property
    def _goes_on(self) -> bool:
        return len(self.scores) < MOST_REPLAYS - 1 and not self.budget.spent

    def _try_with_whole_reserves(self) -> None:
        """Kept full, a store holds any import limit that foresight could; kept empty, any export limit."""
        names = ["held_kwh", *["room_kwh"] * may_overflow(self.problem)]
        for choice, score in sorted(self.scores.items(), key=lambda tried: tried[1].cost):
            if (
                self._goes_on
                and Score(0.0, score.cost) < self.scores[self.best]
                and (kwh := choice.sizes[ENERGY])
            ):
                self._try([choice._replace(reserve=Reserve(**{name: kwh})) for name in names])

    def _poll(self, move: Move) -> None:
        """Try a step each way. The step grows if one gains, and else it shrinks."""
        centre = self.best
        sides = [move.change(centre, sign * move.step) or centre for sign in (1, -1)]
        self._try(sides)
        before, (up, down) = self.scores[centre], (self.scores[side] for side in sides)
        if self.best == centre:
            move.step *= 0.4
            # Where one side exceeds a limit, the slope says little of what can be had.
            slope = abs(up.cost - down.cost) * (0.01 if up.excess_kw != down.excess_kw else 0.1)
            move.promise = min(move.promise / 2, slope)
        else:
            move.step *= 1.3
            move.promise = np.inf if before.excess_kw else before.cost - self.scores[self.best].cost

    def _try(self, choices: Sequence[Choice]) -> None:
        new, cases = [each for each in dict.fromkeys(choices) if each not in self.scores], self.problem.cases
        runs = in_threads(
            lambda pair: self._run(*pair), [(each, k) for each in new for k in range(len(cases))]
        )
        for place, choice in enumerate(new):
            own = runs[place * len(cases) : (place + 1) * len(cases)]
            costs = study_costs(self.problem, np.array(choice.sizes), own)
            excess = sum(float(run.breaches.excess_kw.sum()) for run in own)
            self.scores[choice] = Score(excess, costs.bill + costs.final_level_cost)
            self.tell(len(self.scores), self.scores[self.best])

    def _run(self, choice: Choice, number: int) -> Run:
        case = self.problem.cases[number]
        plant = Plant(self.problem, case, np.array(choice.sizes), choice.contracts[number])
        run = RollingController(plant, self.forecasts.of(case), self.hours, choice.reserve).run()
        return judged(plant, *run, self.problem.price_scale * self.problem.horizon.dt, keep_flows=False)

    def _smallest(self) -> Iterator[Choice]:
        """Nothing new, or as little as is allowed, if even foresight can keep the limits with that."""
        if (sizes := self.designs.nearest(self.problem.equipment.existing, [])) is not None:
            with suppress(CheckFailure, BudgetSpent):
                yield chosen(self.problem, sizes, best_plans(self.problem, sizes, Gap(), self.budget))

    def _with_smaller_stores(self, promised: Array) -> Iterator[Choice]:
        equipment, rows, caps = self.problem.equipment, self.designs.rows, promised
        with suppress(InfeasibleError, SolverError, CheckFailure, BudgetSpent):
            for share in _STORE_SHARES:
                smaller = equipment.rounded(
                    equipment.smallest + share * (promised - equipment.smallest), np.floor
                )
                if (smaller[POWER:] == caps[POWER:]).all() or not self._goes_on:
                    continue
                caps = np.append(equipment.largest[:POWER], np.maximum(smaller, equipment.smallest)[POWER:])
                capped = self.problem.with_equipment(equipment.within(equipment.smallest, caps))
                if capped.has_limits:
                    find_feasible(capped, rows, self.budget)
                layout = Layout(capped, fastest_block(capped))
                search = CuttingPlanes(layout, rows, Settings(Gap(1.0, 1e-4)), budget=self.budget)
                while not search.finished and not self.budget.spent:
                    search.step()
                if (best := search.best) is not None and not self.budget.spent:
                    sizes = checked_sizes(capped, best.point[SIZE_COLUMNS], rows)
                    yield chosen(capped, sizes, layout.plans(best.point, best.accuracy))


def chosen(problem: Problem, sizes: Array, plans: Sequence[Plan]) -> Choice:
    """These sizes, with the contracts that foresight would sign."""
    contracts: Contracts = tuple(
        foreseen(problem, case, sizes, plan)[1] if case.tariff.class_names else ()
        for case, plan in zip(problem.cases, plans, strict=True)
    )
    return Choice(tuple(sizes.tolist()), contracts)
