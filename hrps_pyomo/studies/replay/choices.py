"""What resizing chooses, and the ways in which it may change a choice."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.design import ENERGY, POWER, PV, SIZES, WIND
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.feasibility import CheckFailure, checked_sizes
from hrps_pyomo.studies.replay.rolling import Reserve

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
        dt = self.problem.horizon.dt
        for each in filter(None, (self.equipment.hours, self.rows)):
            rows += zip(each.weights, each.lower, each.upper, strict=True)
        for case in self.problem.cases:
            store, (power, energy) = case.store, np.diag(case.ageing)[[POWER, ENERGY]]
            leak = 1 - store.keep
            refill = dt * store.charge_efficiency * power - leak * store.min_soc * energy
            rows += [
                (refill, leak * store.reserve, np.inf),
                ((1 - store.min_soc) * energy, store.reserve, np.inf),
            ]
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
