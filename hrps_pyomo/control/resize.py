"""A search for the sizes, contract and reserve that cost the rolling-horizon controller least.

The replayed cost is neither convex nor smooth, so nothing is proven. The search starts from the best of a few
designs that foresight would choose with ever smaller stores, then tries one change at a time, both ways.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.control.forecast import Forecasts
from hrps_pyomo.control.foresight import foreseen
from hrps_pyomo.control.plant import Plant
from hrps_pyomo.control.rolling import Reserve, RollingController
from hrps_pyomo.control.settlement import Run, judged, study_costs
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.errors import InfeasibleError, SolverError
from hrps_pyomo.optimisation.fixed_sizes import best_plans
from hrps_pyomo.optimisation.preflight import find_feasible
from hrps_pyomo.problem.blocks import SIZE_COLUMNS, Layout, fastest_block
from hrps_pyomo.problem.design import ENERGY, POWER, PV, SIZES, WIND, Plan
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.feasibility import CheckFailure, checked_sizes
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.threads import in_threads

# What resizing chooses, and the ways in which it may change a choice.

Contracts = tuple[tuple[float, ...], ...]  # each case's subscribed powers


class Choice(NamedTuple):
    sizes: tuple[float, ...]
    contracts: Contracts
    reserve: Reserve = Reserve()


@dataclass
class Move:
    """`change` takes a choice and a signed step, and gives None if there is no such choice."""

    change: Callable[[Choice, float], Choice | None]
    step: float
    promise: float = math.inf  # of a gain, judging by its last try


class Designs:
    """Those that the scenario and the user's constraints allow."""

    def __init__(self, problem: Problem, rows: SizeRows | None) -> None:
        self.problem, self.equipment, self.rows = problem, problem.equipment, rows

    def nearest(self, target: Array, insisted: list[int]) -> Array | None:
        """The other sizes give way before the `insisted` ones do."""
        equipment, count = self.equipment, len(SIZES)
        scale = np.where(equipment.units > 0, equipment.units, self.problem.typical_sizes)
        weights, lower, upper = self._rows()
        weights, shift = weights * scale, weights @ equipment.existing
        norms = np.abs(weights).max(axis=1)
        dear = np.where(np.isin(range(count), insisted), 100.0, 1.0) * scale / self.problem.typical_sizes
        # The variables are what is new of each size, then how far that is above and below the target.
        wanted, one = (target - equipment.existing) / scale, np.eye(count)
        bounds = (np.array([equipment.smallest, equipment.largest]) - equipment.existing) / scale
        found = milp(
            np.concatenate([np.zeros(count), dear, dear]),
            integrality=np.append(equipment.units > 0, np.zeros(2 * count)),
            bounds=Bounds(*np.hstack([bounds.round(9), np.repeat([[0.0], [np.inf]], 2 * count, axis=1)])),
            constraints=[
                LinearConstraint(np.hstack([one, -one, one]), wanted, wanted),
                LinearConstraint(
                    np.pad(weights / norms[:, None], ((0, 0), (0, 2 * count))),
                    (lower - shift) / norms,
                    (upper - shift) / norms,
                ),
            ],
            options={"node_limit": 10_000},  # whole units that just miss an equality would branch for ever
        )
        if found.x is None:
            return None
        sizes = equipment.existing + np.where(found.x[:count] > 1e-9, found.x[:count], 0.0) * scale
        sizes = np.where(np.isclose(sizes, target, 1e-9, 0), target, sizes)
        try:
            return checked_sizes(self.problem, self._holding_its_floor(sizes), self.rows)
        except CheckFailure:
            return None

    def _holding_its_floor(self, sizes: Array) -> Array:
        """The power that makes up for self-discharge is so small that a solver's tolerance can lose it."""
        for case in self.problem.cases:
            leak = (1 - case.store.keep) * case.level_bounds(sizes)[0] / self.problem.horizon.dt
            sizes[POWER] = max(sizes[POWER], (1 + 1e-6) * leak / case.store.charge_efficiency)
        return self.equipment.rounded(sizes, np.ceil)

    def _rows(self) -> tuple[Array, Array, Array]:
        """The hours, the user's rows, and a store that has room for its floor and can hold it."""
        rows: list[tuple[Array, float, float]] = []
        for each in filter(None, (self.equipment.hours, self.rows)):
            rows += zip(each.weights, each.lower, each.upper, strict=True)
        if (floor := self.problem.storage_rows) is not None:
            rows += zip(floor.weights, floor.lower, floor.upper, strict=True)
        rows.append((np.ones(self.equipment.width), 0.0, np.inf))  # so that there is always a row
        weights, lower, upper = map(np.array, zip(*(row for row in rows if row[0].any()), strict=True))
        return weights, lower, upper


def may_overflow(problem: Problem) -> bool:
    """Whether there can be a surplus that is neither spilled nor exported."""
    return any(
        not case.curtailment and np.isfinite(case.tariff.limit_kw("export_kw")).any()
        for case in problem.cases
    )


def moves(designs: Designs, promised: Array) -> list[Move]:
    """Those that can matter on this site, the likeliest first."""
    problem, equipment = designs.problem, designs.equipment
    free, tariffs = equipment.smallest < equipment.largest, [case.tariff for case in problem.cases]
    classes = max(len(tariff.subscribed) for tariff in tariffs)
    imports = [(each, tariff) for tariff in tariffs for each in tariff.ceilings if each.flow == "import_kw"]
    firm = [each.is_limit or each is tariff.ban_on_overruns for each, tariff in imports if each.norm is None]
    limits, peaks = (equipment.has_storage and kind in firm for kind in (True, False))

    def of_sizes(*sizes: int) -> Callable[[Choice, float], Choice | None]:
        return partial(_resized, designs, promised, list(sizes))

    found = [
        (limits, Move(partial(_with_energy, "held_kwh"), 0.25)),
        (equipment.has_storage and may_overflow(problem), Move(partial(_with_energy, "room_kwh"), 0.25)),
        (free[POWER] and free[ENERGY], Move(of_sizes(POWER, ENERGY), 0.3)),
        (classes, Move(partial(_subscribed, slice(None)), 0.08)),
        (peaks, Move(partial(_with_margin, "peak_margin"), 0.6)),
        (limits, Move(partial(_with_margin, "limit_margin"), 1.5)),
        *((free[size], Move(of_sizes(size), 0.25)) for size in (ENERGY, POWER, WIND, PV)),
        *((classes > 1, Move(partial(_subscribed, slice(k, k + 1)), 0.08)) for k in {0, classes - 1}),
    ]
    return [move for matters, move in found if matters]


def _resized(
    designs: Designs, promised: Array, which: list[int], choice: Choice, step: float
) -> Choice | None:
    equipment, sizes = designs.equipment, np.array(choice.sizes)
    new, once = sizes - equipment.existing, promised - equipment.existing
    scale = np.max([new, once / 4, designs.problem.typical_sizes / 50], axis=0)
    sizes[which] += np.sign(step) * np.maximum(abs(step) * scale, equipment.units)[which]
    allowed = designs.nearest(sizes, which)
    return None if allowed is None else choice._replace(sizes=tuple(allowed.tolist()))


def _subscribed(classes: slice, choice: Choice, step: float) -> Choice:
    """The powers must rise from class to class, so the others follow where they have to."""

    def changed(contract: tuple[float, ...]) -> tuple[float, ...]:
        powers = np.array(contract)
        powers[classes] = np.maximum(0.0, powers[classes] + step * max(contract, default=0.0))
        ordered = np.maximum.accumulate(powers) if step > 0 else np.minimum.accumulate(powers[::-1])[::-1]
        return tuple(ordered.tolist())

    return choice._replace(contracts=tuple(map(changed, choice.contracts)))


def _with_energy(name: str, choice: Choice, step: float) -> Choice:
    energy = choice.sizes[ENERGY]
    kwh = min(max(min(getattr(choice.reserve, name), energy) + step * energy, 0.0), energy)
    return choice._replace(reserve=choice.reserve._replace(**{name: kwh}))


def _with_margin(name: str, choice: Choice, step: float) -> Choice:
    margin = max(0.0, getattr(choice.reserve, name) + step)
    return choice._replace(reserve=choice.reserve._replace(**{name: margin}))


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
