"""Dispatch under a meter by Dantzig–Wolfe decomposition, for the cases in which merged steps are not exact.

The dynamic programme dispatches the block at trial shadow prices of the meter. Each dispatch gives one column
for each interval: its cost, its mean import, and its first and last state of charge. A small linear programme
mixes the columns of each interval, so that the states of charge join up and the ceilings hold. That mix is a
dispatch, since the constraints are convex, and the programme's duals are the next trial prices. They are kept
in a box around the best so far (Marsten, Hogan and Blankenship's boxstep method).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel.stage_cost import PENALTY, TOP, WIDTH
from hrps_pyomo.kernel.stage_programme import overrun_costs, solve_to_optimality
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.solvers.highs_runner import HighsRunner

_FIRST_BOX = 0.01  # of a shadow price plus the typical price
_MOST_TRIALS = 400


class Columns(NamedTuple):
    """One dispatch, by interval. Costs and states of charge are divided by the hours of one step."""

    cost: Array
    metered_kw: Array
    excess_kw: Array
    stored: Array  # at the interval's end


class Mix(NamedTuple):
    """The best mix of the dispatches at `trials`, and the best shadow prices among those."""

    trials: list[Array]
    weights: Array  # by trial and interval
    mixed: Columns
    shadow_prices: Array


def best_mix(
    dispatch: Callable[[Array], Columns],
    ceilings: Array,
    readings: Indices,
    first_prices: Array,
    units: tuple[float, float],
    tolerance: float,
    budget: Budget | None,
) -> Mix:
    """Generate columns until the mix costs at most `tolerance` more than the Lagrangian bound.

    `ceilings` has a row for each of the meter's `readings`, which number their intervals. `units` are a
    typical kW, and the typical cost of a kW in one interval.
    """
    (kw, price), (top, width, penalty) = units, (ceilings[:, each] for each in (TOP, WIDTH, PENALTY))
    trials, found, centre, bound = [first_prices], [dispatch(first_prices)], first_prices, -np.inf
    master, box = _Master(readings, found[0], kw, price), _FIRST_BOX * (first_prices + price)
    while True:
        trial, columns = trials[-1], found[-1]
        allowed_kw = top + width * trial / np.maximum(penalty, 1e-300)  # the best response of an overrun
        overrun, over_kw = overrun_costs(ceilings, allowed_kw), columns.metered_kw[readings] - allowed_kw
        value = columns.cost.sum() + overrun.sum() + trial @ over_kw
        at_edge = np.abs(trial - centre) >= (1 - 1e-9) * box
        if value > bound:
            centre, bound, box = trial, value, np.where(at_edge, 2 * box, box)
        master.add(columns, overrun, over_kw)
        weights, duals = master.solve(
            np.maximum(centre - box, 0.0), np.minimum(centre + box, penalty), budget
        )
        mixed = Columns(*np.einsum("ti,tki->ki", weights, found))
        cost = mixed.cost.sum() + overrun_costs(ceilings, mixed.metered_kw[readings]).sum()
        if cost - bound <= tolerance or len(trials) == _MOST_TRIALS:
            return Mix(trials, weights, mixed, centre)
        trial = np.clip(duals, 0.0, penalty)
        if np.allclose(trial, trials[-1], rtol=1e-13, atol=1e-13 * price):  # nothing new lies within the box
            if (box >= penalty).all():
                return Mix(trials, weights, mixed, centre)
            box = 4 * box
        trials.append(trial)
        found.append(dispatch(trial))


class _Master:
    """The programme that mixes columns. They are stated as differences from the first, to keep digits.

    Its rows are the meter's readings, each interval's weights, and the joins between intervals.
    """

    def __init__(self, readings: Indices, first: Columns, kw: float, price: float) -> None:
        self._readings, self._first, self._kw, self._price = readings, first, kw, price
        self._runner, count, intervals = HighsRunner(), len(readings), len(first.cost)
        sides = np.concatenate([np.zeros(count), np.ones(intervals), np.zeros(intervals - 1)])
        none = np.zeros(0, dtype=np.int32)
        self._runner.highs.addRows(len(sides), sides, sides, 0, none, none, np.zeros(0))
        # A reading may lie over or under its ceiling. The prices of those two are the edges of the box.
        slack = sparse.eye_array(count)
        self._append(np.zeros(2 * count), sparse.hstack([-slack, slack], format="csc"))

    def add(self, columns: Columns, overrun: Array, over_kw: Array) -> None:
        readings, count, first = self._readings, len(self._readings), self._first
        each = np.arange(len(columns.cost))
        joins, moved = count + len(each) + each[:-1], (columns.stored - first.stored)[:-1] / self._kw
        values = np.concatenate([over_kw / self._kw, np.ones(len(each)), moved, -moved])
        rows = np.concatenate([np.arange(count), count + each, joins, joins])
        matrix = sparse.csc_array((values, (rows, np.concatenate([readings, each, each[:-1], each[1:]]))))
        costs = columns.cost - first.cost + np.bincount(readings, overrun, len(each))
        self._append(costs / (self._kw * self._price), matrix)

    def solve(self, lowest: Array, highest: Array, budget: Budget | None) -> tuple[Array, Array]:
        """The weights by trial and interval, and the readings' duals, which lie within these bounds."""
        highs, slacks = self._runner.highs, 2 * len(self._readings)
        costs = np.append(highest, -lowest) / self._price
        highs.changeColsCost(slacks, np.arange(slacks, dtype=np.int32), costs)
        solution = solve_to_optimality(self._runner, budget)
        weights = np.maximum(np.reshape(solution.col_value[slacks:], (-1, len(self._first.cost))), 0.0)
        return weights / weights.sum(axis=0), -self._price * np.array(
            solution.row_dual[: len(self._readings)]
        )

    def _append(self, costs: Array, matrix: sparse.csc_array) -> None:
        count, starts, rows = len(costs), matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        bounds = np.zeros(count), np.full(count, np.inf)
        self._runner.highs.addCols(count, costs, *bounds, matrix.nnz, starts, rows, matrix.data)
