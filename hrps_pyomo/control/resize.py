"""A search for the sizes, contract and reserve that cost the rolling-horizon controller least.

The replayed cost is neither convex nor smooth, so nothing is proven. The search starts from the best of a few
designs that foresight would choose with ever smaller stores. It then goes on as a compass search, which tries
one change at a time, both ways, and shrinks a step that gains nothing.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.control.assessment import require_supported, run_controller, with_contracts
from hrps_pyomo.control.forecast import GivenForecasts, is_in_seconds
from hrps_pyomo.control.foresight import best_dispatch
from hrps_pyomo.control.plant import Plant, built_stores
from hrps_pyomo.control.reserve import reserve_for_limits
from hrps_pyomo.control.settlement import settle
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.errors import InfeasibleError, SolverError
from hrps_pyomo.optimisation.baseline import baselines
from hrps_pyomo.optimisation.fixed_sizes import best_plans
from hrps_pyomo.optimisation.preflight import find_feasible
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.devices.base import Size
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.controller import Controller
from hrps_pyomo.results.costs import Bill, account
from hrps_pyomo.results.feasibility import CheckFailure, checked_sizes
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.threads import in_threads

MOST_REPLAYS = 48
_STORE_SHARES = (0.6, 0.3, 0.1, 0.0)
_ROUGHLY = Gap(1.0, 1e-4)
_NOT_WORTH_TRYING = 1e-6  # of the cost


class Candidate(NamedTuple):
    sizes: tuple[float, ...]
    contracts: tuple[tuple[float, ...], ...]  # each case's subscribed powers
    controller: Controller
    has_hourly_reserve: bool = False  # which is then derived from the sizes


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
    """The state of a search that starts from the optimum with foresight."""

    def __init__(
        self,
        optimum: Result,
        controller: Controller,
        forecasts: GivenForecasts,
        budget: Budget,
        most_replays: int,
    ) -> None:
        problem, equipment = optimum.problem, optimum.problem.equipment
        require_supported(problem, optimum.sizes)
        # The controller runs one store, so any other that is on offer stays unbought.
        built = built_stores(problem, optimum.sizes)
        others = [store.device for store in problem.cases[0].stores if store not in built]
        closed = np.isin(range(equipment.width), [k for each in others for k in equipment.columns_of(each)])
        if len(problem.active_stores) > 1:
            caps = np.where(closed, equipment.smallest, equipment.largest)
            problem = problem.with_equipment(equipment.within(equipment.smallest, caps))
        self.problem, self.rows, self.promised = problem, optimum.size_rows, optimum.sizes
        self.controller, self.forecasts, self.budget, self.most_replays = (
            controller,
            forecasts,
            budget,
            most_replays,
        )
        self.scores: dict[Candidate, Score] = {}

    @property
    def best(self) -> Candidate:
        return min(self.scores, key=self.scores.__getitem__)

    def run(self, tell: Callable[[int, Score], None]) -> tuple[Array, Controller]:
        """The best sizes and their controller. `tell` gets the count and the best score after each replay.

        The optimum and the smallest design are replayed even if time is up.
        """
        self.tell = tell
        self._try([self._with_foresight(self.promised), *self._smallest()], None)
        with suppress(BudgetSpent):
            for start in self._with_smaller_stores():
                self._try([start], self.budget)
            self._try_with_safe_reserves()
            moves = self._moves()
            while moves and self._goes_on:
                move = max(moves, key=lambda each: each.expected_gain)
                if move.expected_gain <= _NOT_WORTH_TRYING * abs(self.scores[self.best].cost):
                    break
                self._poll(move)
        best = self.best
        return np.array(best.sizes), with_contracts(self._controller_of(best), self.problem, best.contracts)

    @property
    def _goes_on(self) -> bool:
        return len(self.scores) < self.most_replays - 1 and not self.budget.spent

    def _poll(self, move: Move) -> None:
        """Try a step each way. The step grows if one gains, and else it shrinks."""
        centre = self.best
        sides = [move.change(centre, sign * move.step) or centre for sign in (1, -1)]
        self._try(sides, self.budget)
        before, (up, down) = self.scores[centre], (self.scores[side] for side in sides)
        if self.best == centre:
            move.step *= 0.4
            # Where one side exceeds a limit, the slope says little of what can be had.
            slope = abs(up.cost - down.cost) * (0.01 if up.excess_kw != down.excess_kw else 0.1)
            move.expected_gain = min(move.expected_gain / 2, slope)
        else:
            move.step *= 1.3
            move.expected_gain = np.inf if before.excess_kw else before.cost - self.scores[self.best].cost

    def _try(self, candidates: Sequence[Candidate], budget: Budget | None) -> None:
        problem, count = self.problem, len(self.problem.cases)
        new = {each: self._controller_of(each) for each in candidates if each not in self.scores}
        jobs = [
            (candidate, k, controller, budget) for candidate, controller in new.items() for k in range(count)
        ]
        runs = in_threads(lambda job: self._run(*job), jobs)
        for place, candidate in enumerate(new):
            bills, excess = zip(*runs[place * count : (place + 1) * count], strict=True)
            self.scores[candidate] = Score(
                sum(excess), account(problem, np.array(candidate.sizes), bills).total
            )
            self.tell(len(self.scores), self.scores[self.best])

    def _run(
        self, candidate: Candidate, number: int, controller: Controller, budget: Budget | None
    ) -> tuple[Bill, float]:
        plant = self._plant(candidate, number)
        run = settle(plant, run_controller(plant, controller, self.forecasts, budget))
        return run.settled(self.problem.horizon).bill, float(run.breaches.excess_kw.sum())

    def _plant(self, candidate: Candidate, number: int) -> Plant:
        return Plant(
            self.problem, self.problem.cases[number], np.array(candidate.sizes), candidate.contracts[number]
        )

    def _controller_of(self, candidate: Candidate) -> Controller:
        if not candidate.has_hourly_reserve:
            return candidate.controller
        plants = (self._plant(candidate, number) for number in range(len(self.problem.cases)))
        return replace(candidate.controller, hourly_reserve_kwh=reserve_for_limits(plants))

    # Where the search starts.

    def _smallest(self) -> Iterator[Candidate]:
        """The allowed design nearest to the baseline's, if foresight can keep the limits with it."""
        with suppress(CheckFailure, BudgetSpent):
            unbuilt = next(filter(None, baselines(self.problem, self.budget)), None)
            target = self.problem.equipment.existing if unbuilt is None else unbuilt.sizes
            if (sizes := nearest_allowed(self.problem, self.rows, target)) is not None:
                best_plans(self.problem, sizes, _ROUGHLY, self.budget)
                yield self._with_foresight(sizes)

    def _with_smaller_stores(self) -> Iterator[Candidate]:
        """The optima with the store capped at shares of the promised one, until one is infeasible."""
        equipment, caps = self.problem.equipment, self.promised
        is_store = np.array([each.size in self._store_sizes for each in equipment.purchases])
        with suppress(InfeasibleError, SolverError, CheckFailure):
            for share in _STORE_SHARES:
                smaller = equipment.smallest + share * (self.promised - equipment.smallest)
                smaller = np.maximum(equipment.rounded(smaller, np.floor), equipment.smallest)
                if (smaller == caps)[is_store].all() or not self._goes_on:
                    continue
                caps = np.where(is_store, smaller, equipment.largest)
                capped = self.problem.with_equipment(equipment.within(equipment.smallest, caps))
                if capped.has_limits:
                    find_feasible(capped, self.rows, self.budget)
                search = CuttingPlanes(
                    Layout(capped, fastest_block(capped)), self.rows, Settings(_ROUGHLY), budget=self.budget
                )
                while not search.finished and not self.budget.spent:
                    search.step()
                if (best := search.best) is not None and not self.budget.spent:
                    yield self._with_foresight(
                        checked_sizes(capped, best.point[: equipment.width], self.rows)
                    )

    def _with_foresight(self, sizes: Array) -> Candidate:
        """These sizes with the contracts that foresight would sign, and its first peak if one is needed."""
        problem, controller = self.problem, self.controller
        contracts = tuple(
            best_dispatch(problem, case, sizes)[1] if case.tariff.class_names else ()
            for case in problem.cases
        )
        if self._needs_first_peak and built_stores(problem, sizes):
            working = (each for each in problem.cases if any(store.power.at(sizes) for store in each.stores))
            case = next(working, problem.cases[0])
            metered = case.tariff.meter_means(best_dispatch(problem, case, sizes)[0].import_kw)
            controller = replace(
                controller, first_peak_kw=float(metered[: len(metered) // problem.horizon.months].max())
            )
        return Candidate(tuple(sizes.tolist()), contracts, controller)

    def _try_with_safe_reserves(self) -> None:
        """Replay the cheap designs that exceed a limit again, with reserves that should keep it.

        The reserve by hour keeps any limit on a step's import that foresight could. A full store does so for
        a ban on metered overruns too, and an empty one for an export limit.
        """
        for candidate, score in sorted(self.scores.items(), key=lambda tried: tried[1].cost):
            hourly = candidate._replace(has_hourly_reserve=True)
            full, empty = (self._with_energy(name, candidate, 1.0) for name in ("held_kwh", "room_kwh"))
            for safer in ([hourly], [full, *[empty] * self._may_overflow]) if self._energy(candidate) else ():
                keeps_limits = hourly in self.scores and not self.scores[hourly].excess_kw
                if self._goes_on and Score(0.0, score.cost) < self.scores[self.best] and not keeps_limits:
                    self._try(safer, self.budget)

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
        has_backup = any(store.backup_kw for store in self.problem.cases[0].stores)
        is_held = self.best.controller.held_kwh or not self.best.has_hourly_reserve
        free = [
            size
            for size, at in equipment.columns.items()
            if (equipment.smallest < equipment.largest)[at].any()
        ]
        store = [size for size in free if size in self._store_sizes]
        found = [
            (limits and is_held, Move(partial(self._with_energy, "held_kwh"), 0.25)),
            (
                equipment.has_storage and self._may_overflow,
                Move(partial(self._with_energy, "room_kwh"), 0.25),
            ),
            (len(store) > 1, Move(partial(self._with_sizes, store), 0.3)),
            (classes, Move(partial(_with_subscribed, slice(None)), 0.08)),
            (peaks, Move(partial(_with_margin, "peak_margin"), 0.6)),
            (limits or has_backup, Move(partial(_with_margin, "limit_margin"), 1.5)),
            (self._needs_first_peak, Move(_with_first_peak, 0.05)),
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
        return _with_setting(candidate, name, kwh)

    def _energy(self, candidate: Candidate) -> float:
        return max(store.energy.at(candidate.sizes) for case in self.problem.cases for store in case.stores)

    @property
    def _store_sizes(self) -> list[Size]:
        return [size for store in self.problem.cases[0].stores for size in store.device.sizes]

    @property
    def _needs_first_peak(self) -> bool:
        peaks = (each for case in self.problem.cases for each in case.tariff.ceilings if each.norm is None)
        return is_in_seconds(self.problem.horizon) and any(not each.is_limit for each in peaks)

    @property
    def _may_overflow(self) -> bool:
        """Whether there can be a surplus that is neither spilled nor exported."""
        return any(
            not case.curtailment and np.isfinite(case.tariff_at(self.promised).limit_kw("export_kw")).any()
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


def _with_setting(candidate: Candidate, name: str, value: Any) -> Candidate:
    return candidate._replace(controller=replace(candidate.controller, **{name: value}))


def _with_margin(name: str, candidate: Candidate, step: float) -> Candidate:
    return _with_setting(candidate, name, max(0.0, getattr(candidate.controller, name) + step))


def _with_first_peak(candidate: Candidate, step: float) -> Candidate:
    return _with_setting(candidate, "first_peak_kw", candidate.controller.first_peak_kw * math.exp(step))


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
