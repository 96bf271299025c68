"""Whole units and fixed costs, by branch and bound on the sizes.

Cuts only ever raise a branch's bound, so the tree is kept from round to round, and a round solves again only
the branches that may be the lowest. A fixed cost is a branch too, built or not, which needs no cap on a size.
"""

import heapq
import math
from collections.abc import Callable
from fractions import Fraction
from itertools import count
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from hrps_pyomo.arrays import Array, Mask
from hrps_pyomo.errors import InfeasibleError, SolverError
from hrps_pyomo.problem.blocks import SIZE_COLUMNS
from hrps_pyomo.problem.equipment import DEVICE_OF, DEVICES, Equipment, SizeRows
from hrps_pyomo.runtime.budget import Budget, BudgetSpent

_LATE_NODES = 200  # that may follow the time limit, so that an ordinary search still gives a design
_MOST_NODES = 20_000  # in a row that are not whole: constraints can hold a line that misses every unit


class Branch(NamedTuple):
    lower: Array
    upper: Array
    paid: Mask  # the devices whose fixed cost is due


class Relaxed(Protocol):
    """The optimum of a branch with its sizes in any amount."""

    @property
    def point(self) -> Array: ...  # which begins with the sizes

    @property
    def bound(self) -> float: ...


Found = TypeVar("Found", bound=Relaxed)


class BranchAndBound:
    def __init__(self, equipment: Equipment, rounding: Array) -> None:
        """A size within `rounding` of a whole unit, or of what exists, is taken to lie on it."""
        self.equipment, self.rounding, self._newest = equipment, rounding, count(0, -1)
        root = Branch(equipment.smallest, equipment.largest, equipment.builds(equipment.smallest))
        self._open, self._is_single = [(-math.inf, next(self._newest), root)], not equipment.has_integers

    def lowest(self, relax: Callable[[Branch], Found | None], budget: Budget | None = None) -> Found:
        """The whole point with the least bound, its sizes made exact. `relax` gives None if infeasible."""
        solved: dict[int, Found] = {}
        late = fractional = 0
        while self._open:
            _, number, branch = self._open[0]
            if number in solved:
                return solved[number]
            late += budget is not None and budget.spent
            if late > _LATE_NODES:
                raise BudgetSpent
            if (fractional := fractional + 1) > _MOST_NODES:
                raise SolverError(
                    f"No design in whole units was found in {_MOST_NODES:,} branches, so there is probably "
                    "none. Loosen the constraints that tie the sizes together, or give the sizes lower caps."
                )
            found = relax(branch)
            heapq.heappop(self._open)
            if found is None:
                continue
            if not (parts := self._split(branch, found.point[SIZE_COLUMNS])):
                solved[number], fractional = found, 0
                heapq.heappush(self._open, (found.bound, number, branch))
            for part in parts:
                heapq.heappush(self._open, (found.bound, next(self._newest), part))
        raise InfeasibleError("No design meets the constraints and the bounds on the sizes.")

    def _split(self, branch: Branch, sizes: Array) -> list[Branch]:
        """Two parts with all the branch's whole points but not these sizes; none if they are whole."""
        np.clip(sizes, branch.lower, branch.upper, out=sizes)
        if self._is_single:
            return []
        equipment = self.equipment
        unpaid = ((equipment.fixed_costs > 0) & ~branch.paid)[DEVICE_OF]
        owing = unpaid & (sizes > equipment.existing + self.rounding)
        if owing.any():
            device = np.arange(len(DEVICES)) == DEVICE_OF[int(owing.argmax())]
            without = np.where(device[DEVICE_OF], equipment.existing, branch.upper)
            return [branch._replace(upper=without), branch._replace(paid=branch.paid | device)]
        whole = np.where(unpaid, equipment.existing, equipment.rounded(sizes))
        off = np.abs(whole - sizes) > np.maximum(self.rounding, 1e-13 * sizes)
        if not off.any():
            sizes[:] = whole
            return []
        dearest = np.arange(len(sizes)) == np.argmax(off * (1 + equipment.life_costs * np.abs(whole - sizes)))
        below = (
            equipment.existing
            + np.floor((sizes - equipment.existing) / np.where(dearest, equipment.units, 1)) * equipment.units
        )
        return [
            branch._replace(upper=np.where(dearest, equipment.rounded(below), branch.upper)),
            branch._replace(
                lower=np.where(dearest, equipment.rounded(below + equipment.units), branch.lower)
            ),
        ]


def branch_of(equipment: Equipment, sizes: Array) -> Branch:
    """The designs that have the same whole units as these sizes, and pay the same fixed costs."""
    built = equipment.builds(sizes)
    held = (equipment.units > 0) | ((equipment.fixed_costs > 0) & ~built)[DEVICE_OF]
    return Branch(np.where(held, sizes, equipment.smallest), np.where(held, sizes, equipment.largest), built)


def require_whole_solutions(equipment: Equipment, *constraints: SizeRows | None) -> None:
    """Raise InfeasibleError for constraints that fall between whole units, which branching cannot prove.

    On sizes in whole units, a constraint's sum moves in steps: the greatest common divisor of its terms.
    """
    free, ranges = equipment.smallest < equipment.largest, dict[tuple[int, ...], tuple[float, float, str]]()
    for rows in filter(None, constraints):
        for weights, lower, upper, text in zip(rows.weights, rows.lower, rows.upper, rows.texts, strict=True):
            terms = (weights * equipment.units)[free]
            if not terms.any() or (weights[free] != 0)[terms == 0].any():
                continue
            first = terms[terms != 0][0]
            ratios = [Fraction(term / first).limit_denominator(10**4) for term in terms]
            if not np.allclose(np.array(ratios, dtype=float), terms / first, rtol=1e-13, atol=0):
                continue
            scale = math.lcm(*(ratio.denominator for ratio in ratios))
            counts = tuple(int(ratio * scale) for ratio in ratios)  # alike for parallel constraints
            low, high = sorted(
                (side - weights @ equipment.smallest) * scale / first for side in (lower, upper)
            )
            if counts in ranges:
                other_low, other_high, other = ranges[counts]
                low, high, text = max(low, other_low), min(high, other_high), f"{other} and {text}"
            ranges[counts] = low, high, text
            if low <= high and np.ceil(low - 1e-6) > np.floor(high + 1e-6):
                raise InfeasibleError(
                    f"No design is possible: no whole numbers of modules or turbines meet {text}. "
                    "Loosen that, or change the size of a unit."
                )
