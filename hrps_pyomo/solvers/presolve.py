"""The presolve that interior-point solvers lack, for models whose variables have been pinned.

A row with one free variable becomes a bound, and a row with none is dropped. Two rows that bound the same sum
from either side become one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices, Mask

FEASIBLE = 1e-7  # in scaled units
FAR = 1e6  # units: an interior-point method cannot meet its tolerances on much larger numbers
_PASSES = 3


class Bounds(NamedTuple):
    lower: Array
    upper: Array

    def over(self, unit: Array | float) -> "Bounds":
        return Bounds(self.lower / unit, self.upper / unit)

    def near(self) -> "Bounds":
        """Without those beyond `FAR`, which would swamp an interior-point method's measure of progress."""
        lower, upper, free = self.lower, self.upper, self.lower < self.upper
        return Bounds(
            np.where(free & (lower < -FAR), -np.inf, lower), np.where(free & (upper > FAR), np.inf, upper)
        )

    def hold(self, values: Array) -> bool:
        return bool((np.maximum(self.lower - values, values - self.upper) <= FEASIBLE).all())


class _Moved(NamedTuple):
    """Rows that became one side of their variables' bounds."""

    side: int  # the sign of the reduced cost that such a bound causes
    rows: Indices
    columns: Indices
    entries: Array


class Presolved:
    """A presolved problem. It has the same columns, with tighter `bounds`.

    `matrix` and `row_bounds` cover the `kept` rows only. `curved` marks rows that also have nonlinear terms.
    """

    def __init__(self, whole: sparse.csr_array, bounds: Bounds, row_bounds: Bounds, curved: Mask) -> None:
        self._whole, self._moves = whole, list[_Moved]()
        self.bounds, self.kept = Bounds(bounds.lower.copy(), bounds.upper.copy()), np.ones(len(curved), bool)
        self.feasible = bool((bounds.lower <= bounds.upper).all())
        row = np.repeat(np.arange(len(curved)), np.diff(whole.indptr))
        for passes_left in reversed(range(_PASSES + 1)):
            is_free = self.bounds.lower < self.bounds.upper
            free, shift = is_free[whole.indices], whole @ np.where(is_free, 0.0, self.bounds.lower)
            sides = Bounds(row_bounds.lower - shift, row_bounds.upper - shift)
            counts = np.bincount(row[free], minlength=len(curved)) + 2 * curved
            single = free & (self.kept & (counts == 1))[row] & (np.abs(whole.data) > 1e-3)
            if not (passes_left and single.any()):
                break
            self._tighten(row[single], whole.indices[single], whole.data[single], sides)
        empty = counts == 0
        self.feasible &= Bounds(sides.lower[empty], sides.upper[empty]).hold(np.zeros(empty.sum()))
        self.feasible &= bool((sides.lower <= sides.upper).all())
        self.kept &= ~empty
        self._mirrored = self._join_mirrors(sides, is_free, curved)
        self.row_bounds = Bounds(sides.lower[self.kept], sides.upper[self.kept])
        used, starts = free & self.kept[row], np.append(0, np.cumsum((counts - 2 * curved)[self.kept]))
        shape = len(starts) - 1, whole.shape[1]
        self.matrix = sparse.csr_array((whole.data[used], whole.indices[used], starts), shape=shape)

    def all_duals(self, kept_duals: Array, slopes: Array) -> tuple[Array, Array]:
        """Every row's dual and the reduced costs: a row that became a bound takes that bound's price."""
        duals, transposed = np.zeros(len(self.kept)), self._whole.T
        duals[self.kept] = kept_duals
        first, second = self._mirrored
        duals[first], duals[second] = np.minimum(duals[first], 0.0), np.minimum(-duals[first], 0.0)
        for side, rows, columns, entries in reversed(self._moves):
            reduced = (slopes - transposed @ duals)[columns]
            duals[rows] += np.where(side * reduced > 0, reduced / entries, 0.0)
        return duals, slopes - transposed @ duals

    def _join_mirrors(self, sides: Bounds, is_free: Mask, curved: Mask) -> tuple[Indices, Indices]:
        """s ≤ a and −s ≤ b become −b ≤ s ≤ a in the first row. Returns the first rows and the second."""
        rows = np.flatnonzero(self.kept & ~curved & np.isneginf(sides.lower))
        marks = (self._whole @ (is_free * np.sqrt(np.arange(2.0, len(is_free) + 2))))[rows]
        order = np.argsort(np.abs(marks), kind="stable")
        pairs = np.flatnonzero(marks[order[:-1]] == -marks[order[1:]])
        pairs = pairs[np.diff(pairs, prepend=-2) > 1]  # no row in two of them
        first, second = rows[order[pairs]], rows[order[pairs + 1]]
        alike = abs(self._whole[first] + self._whole[second]) @ is_free == 0
        # Without room between them, they would make an equation, of which Ipopt can have too many.
        joined = alike & (sides.upper[first] + sides.upper[second] > FEASIBLE)
        first, second = first[joined], second[joined]
        sides.lower[first], self.kept[second] = -sides.upper[second], False
        return first, second

    def _tighten(self, rows: Indices, columns: Indices, entries: Array, sides: Bounds) -> None:
        ends = sides.lower[rows] / entries, sides.upper[rows] / entries
        lower, upper = self.bounds
        before = Bounds(lower.copy(), upper.copy())
        for side, bound, end in ((1, lower, np.minimum(*ends)), (-1, upper, np.maximum(*ends))):
            tighter = np.flatnonzero(side * end > side * bound[columns])
            tighter = tighter[np.argsort(-side * end[tighter])]
            tightest = tighter[np.unique(columns[tighter], return_index=True)[1]]
            bound[columns[tightest]] = end[tightest]
            self._moves.append(_Moved(side, rows[tightest], columns[tightest], entries[tightest]))
        self.feasible &= bool((lower - upper <= FEASIBLE).all() and (sides.lower <= sides.upper).all())
        crossed = lower > upper  # by rounding
        lower[crossed] = upper[crossed] = np.clip(upper, *before)[crossed]
        self.kept[rows] = False
