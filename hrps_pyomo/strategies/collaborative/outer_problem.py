"""The outer problem of collaborative optimisation, equation (25), as a general NLP solver wants it.

Its variables y are the linking variables, scaled. Each day's last state of charge is a share of the usable
energy, so that it fits any size of store.
"""

from itertools import count

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.contracts import Subsolver, Task
from hrps_pyomo.decomposition.feasible_region import first_guess
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.decomposition.master import Master
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.runtime.budget import BudgetSpent

_ACCURACY = 1e-8


class OuterProblem:
    """Costs, finite-difference gradients and constraints. It remembers the best point asked about."""

    def __init__(self, layout: Layout, subsolver: Subsolver, task: Task) -> None:
        problem = layout.problem
        self.layout, self.subsolver, self.budget = layout, subsolver, task.budget
        self.constraints = task.constraints
        self.master = master = Master(layout, task.constraints, task.budget)
        self.region, self.costs = master.region, master.solver.form.cost[master.columns]
        self.states, self.store = (
            layout.state_columns.ravel(),
            problem.cases[0].stores[[*problem.active_stores, 0][0]],
        )
        self.power, self.energy = (problem.equipment.columns[size][0] for size in self.store.device.sizes)
        self.min_soc, self.reserve = self.store.min_soc, self.store.reserve
        self.penalty = problem.first_penalty
        self.step = 1e-2  # of the finite differences, as a share of each variable's scale
        self.best: Iterate | None = None  # the cheapest that respects the limits
        self._least: Iterate | None = None
        self._last: Iterate | None = None

        self.touches = _days_touched(layout)
        # A day's cost is about 1, and so is its curvature in each y.
        self.cost_unit = problem.running_weight * 24 * problem.price_scale * problem.power_scale / 10
        natural = np.full(layout.width, problem.power_scale)
        natural[layout.size_columns], natural[self.states] = problem.typical_sizes, 1.0
        self.stretch = np.sqrt(np.maximum(self.touches.sum(axis=1), 1))
        self.unit = natural / self.stretch
        self.lower, self.upper = self.region.lower / self.unit, self.region.upper / self.unit
        self.lower[self.energy] = max(
            self.lower[self.energy], self.reserve / (1 - self.min_soc) / self.unit[self.energy]
        )
        self.upper[self.states] = self.stretch[self.states]
        self.colours = colours(self.touches, np.flatnonzero(self.lower < self.upper))
        self.reach_rows = self.region.rows("highest_reach", "lowest_reach")
        self.design_rows = self.region.rows(
            "user_constraints", "storage_hours", "tariff_floors", "holds_floor"
        )

    def point(self, y: Array) -> Array:
        point = y * self.unit
        point[self.states] = self._floor(point) + self._usable(point) * point[self.states]
        return point

    def variables(self, point: Array) -> Array:
        shares = point.copy()
        usable = self._usable(point)
        shares[self.states] = (point[self.states] - self._floor(point)) / usable if usable > 0 else 0.5
        return np.clip(shares / self.unit, self.lower, self.upper)

    def cost(self, y: Array) -> float:
        return self.evaluate(self._feasible(y)).cost / self.cost_unit

    def gradient(self, y: Array) -> Array:
        """Central differences, which average the slopes on the two sides of a kink.

        Variables that share no day move together, so a year takes about 7 pairs of passes and not 369.
        """
        y = np.clip(y, self.lower, self.upper)
        here, gradient = self.evaluate(self._feasible(y)), np.zeros(len(y))
        for columns in self.colours:
            below, above = (self._feasible_moves(here.point, y, columns, side) for side in (-1, 1))
            low, high = (
                self.day_costs(self._feasible(y + moves)) if moves.any() else here.found.costs
                for moves in (below, above)
            )
            running = self.layout.problem.running_weight * (high - low)
            width = (above - below)[columns]
            slope = (self.touches[columns] @ running) / np.where(width > 0, width, np.inf)
            gradient[columns] = slope + (self.costs * self.unit)[columns]
        return gradient / self.cost_unit

    def row_values(self, y: Array, rows: Indices) -> Array:
        return self.region.matrix[rows] @ self.point(y)

    def row_jacobian(self, y: Array, rows: Indices) -> sparse.csr_array:
        shares, states, everything = y * self.unit, self.states, np.arange(len(y))
        own = self.unit.copy()
        own[states] *= self._usable(shares)
        by_energy = (self.min_soc + (1 - self.min_soc) * shares[states]) * self.unit[self.energy]
        where = np.append(everything, states), np.append(everything, np.full(len(states), self.energy))
        return self.region.matrix[rows] @ sparse.csr_array((np.append(own, by_energy), where))

    def evaluate(self, point: Array) -> Iterate:
        """Equation (24) for every day, at a point that may become the answer."""
        last = self._last
        if last is not None and last.penalty == self.penalty and np.array_equal(last.point, point):
            return last
        self._last = iterate = self._solve_days(point)
        excess = self.region.excess(point)[self.design_rows].max(initial=0)
        if self._least is None or excess <= 1e-9 * self.layout.problem.power_scale:
            if self._least is None or iterate.cost < self._least.cost:
                self._least = iterate
            if not iterate.found.excess_kw and (self.best is None or iterate.cost < self.best.cost):
                self.best = iterate
        return iterate

    def day_costs(self, point: Array) -> Array:
        """For a finite difference, which is not kept: it may cross a user's row."""
        return self._solve_days(point).found.costs

    @property
    def least(self) -> Iterate:
        """The cheapest point, counting penalties."""
        assert self._least is not None
        return self._least

    def step_inside_limits(self) -> None:
        """The cheapest point may miss a grid limit very slightly. Look for one beside it that does not."""
        if not self.least.found.excess_kw:
            return
        start = self.least.point
        ample = self.master.towards(2 * start + first_guess(self.layout))
        for target in (ample, *([self.best.point] if self.best else [])):
            for share in np.logspace(-8, -1, 8):
                if not self.evaluate(self.region.between(start, target, share)).found.excess_kw:
                    break

    def raise_penalty(self) -> None:
        point, self._least = self.least.point, self.best
        self.penalty *= 10
        self.evaluate(point)

    def _solve_days(self, point: Array) -> Iterate:
        if self.budget.spent and self._least is not None:
            raise BudgetSpent
        found = self.subsolver.evaluate(point, self.penalty, _ACCURACY, self.budget)
        return Iterate(point, self.layout.total_cost(point, found.costs), found, self.penalty, _ACCURACY)

    def _feasible(self, y: Array) -> Array:
        """The point of y, with its states drawn towards the lowest until every day can reach its end."""
        point = self.region.clip_to_bounds(self.point(y))
        excess = self.region.excess(point)[self.reach_rows]
        over = excess > 1e-10 * self.layout.problem.power_scale
        if over.any():
            flat = point.copy()
            flat[self.states] = self._floor(point)
            room = np.maximum(-self.region.excess(flat)[self.reach_rows][over], 0.0)
            point = flat + (room / (room + excess[over])).min() * (point - flat)
        return point

    def _feasible_moves(self, point: Array, y: Array, columns: Indices, side: int) -> Array:
        """A step to one side, cut short at the bounds. A state stays put if a day could not reach it."""
        moved = y.copy()
        moved[columns] = np.clip(y + side * self.step * self.stretch, self.lower, self.upper)[columns]
        if self.states.size:
            excess = self.region.excess(point + self.point(moved) - self.point(y))[self.reach_rows]
            days_over = (excess > 1e-10 * self.layout.problem.power_scale).reshape(2, -1).any(axis=0)
            blocked = self.states[self.touches[self.states] @ days_over > 0]
            moved[blocked] = y[blocked]
        return moved - y

    def _floor(self, point: Array) -> float:
        return float(self.min_soc * point[self.energy] + self.reserve)

    def _usable(self, point: Array) -> float:
        return float(point[self.energy]) - self._floor(point)


def _days_touched(layout: Layout) -> sparse.csr_array:
    """1 where a linking variable (row) enters a day's problem (column)."""
    pairs = sorted({(column, day) for day in layout.blocks for column, _ in layout.links(day)})
    return sparse.csr_array(
        (np.ones(len(pairs)), tuple(np.array(pairs).T)), (layout.width, len(layout.blocks))
    )


def colours(touches: sparse.csr_array, columns: Indices) -> list[Indices]:
    """Groups of variables in which no two share a day, by greedy colouring (Curtis, Powell, Reid, 1974)."""
    groups: dict[int, list[int]] = {}
    taken: dict[int, set[int]] = {}
    for column in columns.tolist():
        days = set(touches.indices[touches.indptr[column] : touches.indptr[column + 1]].tolist())
        colour = next(colour for colour in count() if days.isdisjoint(taken.setdefault(colour, set())))
        groups.setdefault(colour, []).append(column)
        taken[colour] |= days
    return [np.array(group) for group in groups.values()]
