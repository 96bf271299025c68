"""Whole units and fixed costs, by best-first branch and bound on the sizes (Land and Doig, 1960).

A cut can only raise a branch's bound. So the tree is kept from one iteration to the next, and only the
branches that may be the lowest are solved again. A fixed cost is a branch too, built or not built, which
needs no big M and so no cap on the size.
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
from hrps_pyomo.problem.equipment import Equipment, SizeRows
from hrps_pyomo.runtime.budget import Budget, BudgetSpent

_LATE_NODES = 200  # that may follow the time limit, so that an ordinary search still gives a design
_MOST_NODES = 20_000  # in a row that are not whole: constraints can hold a line that misses every unit


class Branch(NamedTuple):
    """A node of the tree: bounds on the sizes, and the fixed costs that are paid."""

    lower: Array
    upper: Array
    paid: Mask  # by project


class Relaxed(Protocol):
    """The optimum of a branch's continuous relaxation."""

    @property
    def point(self) -> Array: ...  # which begins with the sizes

    @property
    def bound(self) -> float: ...


Found = TypeVar("Found", bound=Relaxed)


class BranchAndBound:
    """The open branches. A size within `rounding` of a whole unit, or of what exists, lies on it."""

    def __init__(self, equipment: Equipment, rounding: Array) -> None:
        self.equipment, self.rounding, self._newest = equipment, rounding, count(0, -1)
        root = Branch(equipment.smallest, equipment.largest, equipment.builds(equipment.smallest))
        self._open, self._is_continuous = [(-math.inf, next(self._newest), root)], not equipment.has_integers

    def lowest(self, relax: Callable[[Branch], Found | None], budget: Budget | None = None) -> Found:
        """The integer point with the least bound. `relax` solves a branch, or gives None if infeasible."""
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
            if not (parts := self._split(branch, found.point[: self.equipment.width])):
                solved[number], fractional = found, 0
                heapq.heappush(self._open, (found.bound, number, branch))
            for part in parts:
                heapq.heappush(self._open, (found.bound, next(self._newest), part))
        raise InfeasibleError("No design meets the constraints and the bounds on the sizes.")

    def _split(self, branch: Branch, sizes: Array) -> list[Branch]:
        """Two branches that exclude these sizes. None if the sizes are integer: they are then made exact."""
        np.clip(sizes, branch.lower, branch.upper, out=sizes)
        if self._is_continuous:
            return []
        equipment, project_of = self.equipment, self.equipment.project_of
        unpaid = ((equipment.fixed_costs > 0) & ~branch.paid)[project_of]
        if (owing := unpaid & (sizes > equipment.existing + self.rounding)).any():
            project = np.arange(len(branch.paid)) == project_of[owing.argmax()]
            unbuilt = np.where(project[project_of], equipment.existing, branch.upper)
            return [branch._replace(upper=unbuilt), branch._replace(paid=branch.paid | project)]
        whole = np.where(unpaid, equipment.existing, equipment.rounded(sizes))
        distance = np.abs(whole - sizes)
        if not (fractional := distance > np.maximum(self.rounding, 1e-13 * sizes)).any():
            sizes[:] = whole
            return []
        column = np.argmax(fractional * (1 + equipment.life_costs * distance))  # the dearest to round
        existing, unit = equipment.existing[column], equipment.units[column]
        below = math.floor((sizes[column] - existing) / unit)
        upper, lower = branch.upper.copy(), branch.lower.copy()
        upper[column], lower[column] = existing + below * unit, existing + (below + 1) * unit
        return [branch._replace(upper=upper), branch._replace(lower=lower)]


def branch_of(equipment: Equipment, sizes: Array) -> Branch:
    """The designs that have the same whole units as these sizes, and pay the same fixed costs."""
    built = equipment.builds(sizes)
    held = (equipment.units > 0) | ((equipment.fixed_costs > 0) & ~built)[equipment.project_of]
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
