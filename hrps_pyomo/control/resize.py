"""A search for the sizes, contract and reserve that cost the rolling-horizon controller least.

The replayed cost is neither convex nor smooth, so nothing is proven. The search starts from the best of a few
designs that foresight would choose with ever smaller stores. It then goes on as a compass search, which tries
one change at a time, both ways, and shrinks a step that gains nothing.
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
from hrps_pyomo.control.forecast import GivenForecasts
from hrps_pyomo.control.foresight import foreseen
from hrps_pyomo.control.plant import Plant
from hrps_pyomo.control.rolling import Controller, RollingHorizon
from hrps_pyomo.control.settlement import Run, settle, study_costs
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.errors import InfeasibleError, SolverError
from hrps_pyomo.optimisation.fixed_sizes import best_plans
from hrps_pyomo.optimisation.preflight import find_feasible
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.design import Plan
from hrps_pyomo.problem.devices.base import Size
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.feasibility import CheckFailure, checked_sizes
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.threads import in_threads

MOST_REPLAYS = 48
_STORE_SHARES = (0.6, 0.3, 0.1, 0.0)
_NOT_WORTH_TRYING = 1e-6  # of the cost


class Candidate(NamedTuple):
    sizes: tuple[float, ...]
    contracts: tuple[tuple[float, ...], ...]  # each case's subscribed powers
    controller: Controller


class Score(NamedTuple):
    """Compared in this order: no saving makes up for a breach."""

    excess_kw: float  # over the limits, summed over the steps
    cost: float


@dataclass
class Move:
    """A direction of search. `change` takes a candidate and a signed step, and gives None if it cannot."""

    change: Callable[[Candidate, float], Candidate | None]
    step: float
    expected_gain: float = math.inf  # judging by its last try


class Resizing:
    """The state of the search. `tell` is called after each replay, with their count and the best score."""

    def __init__(
        self,
        problem: Problem,
        rows: SizeRows | None,
        forecasts: GivenForecasts,
        budget: Budget,
        tell: Callable[[int, Score], None],
    ) -> None:
        self.problem, self.rows, self.forecasts, self.budget, self.tell = (
            problem,
            rows,
            forecasts,
            budget,
            tell,
        )
        self.scores: dict[Candidate, Score] = {}

    @property
    def best(self) -> Candidate:
        return min(self.scores, key=self.scores.__getitem__)

    def search(self, optimum: Candidate) -> Candidate:
        """Search from the optimum with foresight. It and the smallest design are tried even if time is up."""
        self.promised, self.controller = np.array(optimum.sizes), optimum.controller
        self._try([optimum, *self._smallest()])
        for start in self._with_smaller_stores():
            self._try([start])
        self._try_with_whole_reserves()
        moves = self._moves()
        while moves and self._goes_on:
            move = max(moves, key=lambda each: each.expected_gain)
            if move.expected_gain <= _NOT_WORTH_TRYING * abs(self.scores[self.best].cost):
                break
            self._poll(move)
        return self.best

    @property
    def _goes_on(self) -> bool:
        return len(self.scores) < MOST_REPLAYS - 1 and not self.budget.spent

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
            move.expected_gain = min(move.expected_gain / 2, slope)
        else:
            move.step *= 1.3
            move.expected_gain = np.inf if before.excess_kw else before.cost - self.scores[self.best].cost

    def _try(self, candidates: Sequence[Candidate]) -> None:
        new, count = (
            [each for each in dict.fromkeys(candidates) if each not in self.scores],
            len(self.problem.cases),
        )
        runs = in_threads(lambda pair: self._run(*pair), [(each, k) for each in new for k in range(count)])
        for place, candidate in enumerate(new):
            own = runs[place * count : (place + 1) * count]
            costs = study_costs(self.problem, np.array(candidate.sizes), own)
            excess = sum(float(run.breaches.excess_kw.sum()) for run in own)
            self.scores[candidate] = Score(excess, costs.bill + costs.final_level_cost)
            self.tell(len(self.scores), self.scores[self.best])

    def _run(self, candidate: Candidate, number: int) -> Run:
        problem, case = self.problem, self.problem.cases[number]
        plant = Plant(problem, case, np.array(candidate.sizes), candidate.contracts[number])
        dispatch = RollingHorizon(plant, candidate.controller, self.forecasts.of(case)).run()
        return settle(plant, dispatch, problem.price_scale * problem.horizon.dt)._replace(dispatch=None)

    # Where the search starts.

    def _smallest(self) -> Iterator[Candidate]:
        """Nothing new, or as little as is allowed, if even foresight can keep the limits with that."""
        if (sizes := nearest_allowed(self.problem, self.rows, self.problem.equipment.existing)) is not None:
            with suppress(CheckFailure, BudgetSpent):
                yield self._signed(self.problem, sizes, best_plans(self.problem, sizes, Gap(), self.budget))

    def _with_smaller_stores(self) -> Iterator[Candidate]:
        """The optima with the store capped at shares of the promised one, until one is infeasible."""
        equipment, caps = self.problem.equipment, self.promised
        is_store = np.array([each.size in self._store_sizes for each in equipment.purchases])
        with suppress(InfeasibleError, SolverError, CheckFailure, BudgetSpent):
            for share in _STORE_SHARES:
                smaller = equipment.smallest + share * (self.promised - equipment.smallest)
                smaller = np.maximum(equipment.rounded(smaller, np.floor), equipment.smallest)
                if (smaller == caps)[is_store].all() or not self._goes_on:
                    continue
                caps = np.where(is_store, smaller, equipment.largest)
                capped = self.problem.with_equipment(equipment.within(equipment.smallest, caps))
                if capped.has_limits:
                    find_feasible(capped, self.rows, self.budget)
                layout = Layout(capped, fastest_block(capped))
                search = CuttingPlanes(layout, self.rows, Settings(Gap(1.0, 1e-4)), budget=self.budget)
                while not search.finished and not self.budget.spent:
                    search.step()
                if (best := search.best) is not None and not self.budget.spent:
                    sizes = checked_sizes(capped, best.point[: equipment.width], self.rows)
                    yield self._signed(capped, sizes, layout.plans(best.point, best.accuracy))

    def _signed(self, problem: Problem, sizes: Array, plans: Sequence[Plan]) -> Candidate:
        """These sizes, with the contracts that foresight would sign."""
        contracts = tuple(
            foreseen(problem, case, sizes, plan)[1] if case.tariff.class_names else ()
            for case, plan in zip(problem.cases, plans, strict=True)
        )
        return Candidate(tuple(sizes.tolist()), contracts, self.controller)

    def _try_with_whole_reserves(self) -> None:
        """Kept full, a store holds any import limit that foresight could; kept empty, any export limit."""
        names = ["held_kwh", *["room_kwh"] * self._may_overflow]
        for candidate, score in sorted(self.scores.items(), key=lambda tried: tried[1].cost):
            if self._goes_on and Score(0.0, score.cost) < self.scores[self.best] and self._energy(candidate):
                self._try([self._with_energy(name, candidate, 1.0) for name in names])

    # How it moves.

    def _moves(self) -> list[Move]:
        """Those that can matter on this site, the likeliest first."""
        equipment, tariffs = self.problem.equipment, [case.tariff for case in self.problem.cases]
        classes = max(len(tariff.subscribed) for tariff in tariffs)
        imports = [
            (each, tariff) for tariff in tariffs for each in tariff.ceilings if each.flow == "import_kw"
        ]
        firm = [
            each.is_limit or each is tariff.ban_on_overruns for each, tariff in imports if each.norm is None
        ]
        limits, peaks = (equipment.has_storage and kind in firm for kind in (True, False))
        free = [
            size
            for size, at in equipment.columns.items()
            if (equipment.smallest < equipment.largest)[at].any()
        ]
        store = [size for size in free if size in self._store_sizes]
        found = [
            (limits, Move(partial(self._with_energy, "held_kwh"), 0.25)),
            (
                equipment.has_storage and self._may_overflow,
                Move(partial(self._with_energy, "room_kwh"), 0.25),
            ),
            (len(store) > 1, Move(partial(self._with_sizes, store), 0.3)),
            (classes, Move(partial(_with_subscribed, slice(None)), 0.08)),
            (peaks, Move(partial(_with_margin, "peak_margin"), 0.6)),
            (limits, Move(partial(_with_margin, "limit_margin"), 1.5)),
            *((True, Move(partial(self._with_sizes, [size]), 0.25)) for size in reversed(free)),
            *(
                (classes > 1, Move(partial(_with_subscribed, slice(k, k + 1)), 0.08))
                for k in {0, classes - 1}
            ),
        ]
        return [move for matters, move in found if matters]

    def _with_sizes(self, which: list[Size], candidate: Candidate, step: float) -> Candidate | None:
        """Change each purchase of these sizes by a share of itself, or the first if nothing is bought."""
        equipment, sizes = self.problem.equipment, np.array(candidate.sizes)
        new = np.maximum(sizes - equipment.existing, (self.promised - equipment.existing) / 4)
        columns = []
        for size in which:
            columns += [column for column in equipment.columns[size] if new[column]] or equipment.columns[
                size
            ][:1]
        change = np.maximum(abs(step) * np.maximum(new, self.problem.typical_sizes / 50), equipment.units)
        sizes[columns] += np.sign(step) * change[columns]
        allowed = nearest_allowed(self.problem, self.rows, sizes, columns)
        return None if allowed is None else candidate._replace(sizes=tuple(allowed.tolist()))

    def _with_energy(self, name: str, candidate: Candidate, step: float) -> Candidate:
        """Change one of the controller's energies by a share of the store's."""
        energy = self._energy(candidate)
        kwh = min(max(min(getattr(candidate.controller, name), energy) + step * energy, 0.0), energy)
        return candidate._replace(controller=candidate.controller._replace(**{name: kwh}))

    def _energy(self, candidate: Candidate) -> float:
        return max(store.energy.at(candidate.sizes) for case in self.problem.cases for store in case.stores)

    @property
    def _store_sizes(self) -> list[Size]:
        return [size for store in self.problem.cases[0].stores for size in store.device.sizes]

    @property
    def _may_overflow(self) -> bool:
        """Whether there can be a surplus that is neither spilled nor exported."""
        return any(
            not case.curtailment and np.isfinite(case.tariff.limit_kw("export_kw")).any()
            for case in self.problem.cases
        )


def _with_subscribed(classes: slice, candidate: Candidate, step: float) -> Candidate:
    """Change these subscribed powers. They must rise from class to class, so the others follow if need be."""

    def changed(contract: tuple[float, ...]) -> tuple[float, ...]:
        powers = np.array(contract)
        powers[classes] = np.maximum(0.0, powers[classes] + step * max(contract, default=0.0))
        ordered = np.maximum.accumulate(powers) if step > 0 else np.minimum.accumulate(powers[::-1])[::-1]
        return tuple(ordered.tolist())

    return candidate._replace(contracts=tuple(map(changed, candidate.contracts)))


def _with_margin(name: str, candidate: Candidate, step: float) -> Candidate:
    margin = max(0.0, getattr(candidate.controller, name) + step)
    return candidate._replace(controller=candidate.controller._replace(**{name: margin}))


def nearest_allowed(
    problem: Problem, rows: SizeRows | None, target: Array, firm: Sequence[int] = ()
) -> Array | None:
    """The sizes nearest the target that the scenario and the user's rows allow. The `firm` ones move last."""
    equipment, count = problem.equipment, problem.equipment.width
    scale = np.where(equipment.units > 0, equipment.units, problem.typical_sizes)
    distance = np.where(np.isin(range(count), firm), 100.0, 1.0) * scale / problem.typical_sizes
    # The variables are what is new of each size, then how far that is above and below the target.
    wanted, one = (target - equipment.existing) / scale, np.eye(count)
    bounds = (np.array([equipment.smallest, equipment.largest]) - equipment.existing) / scale
    constraints = [LinearConstraint(np.hstack([one, -one, one]), wanted, wanted)]
    for each in filter(None, (equipment.rows, problem.storage_rows, rows)):
        weights, shift = each.weights * scale, each.weights @ equipment.existing
        norms = np.abs(weights).max(axis=1)
        padded = np.pad(weights / norms[:, None], ((0, 0), (0, 2 * count)))
        constraints.append(
            LinearConstraint(padded, (each.lower - shift) / norms, (each.upper - shift) / norms)
        )
    found = milp(
        np.concatenate([np.zeros(count), distance, distance]),
        integrality=np.append(equipment.units > 0, np.zeros(2 * count)),
        bounds=Bounds(*np.hstack([bounds.round(9), np.repeat([[0.0], [np.inf]], 2 * count, axis=1)])),
        constraints=constraints,
        options={"node_limit": 10_000},  # whole units that just miss an equality would branch for ever
    )
    if found.x is None:
        return None
    sizes = equipment.existing + np.where(found.x[:count] > 1e-9, found.x[:count], 0.0) * scale
    sizes = np.where(np.isclose(sizes, target, 1e-9, 0), target, sizes)
    if (floor := problem.storage_rows) is not None:
        # The power that makes up for self-discharge is so small that the solver's tolerance can lose it.
        for weights, least in zip(floor.weights, floor.lower, strict=True):
            if (short := least - weights @ sizes) > 0:
                sizes[weights.argmax()] += (1 + 1e-6) * short / weights.max()
    try:
        return checked_sizes(problem, equipment.rounded(sizes, np.ceil), rows)
    except CheckFailure:
        return None
