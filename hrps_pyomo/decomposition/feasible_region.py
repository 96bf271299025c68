"""The points that the master allows before any cut, and steps that stay among them."""

from functools import cached_property

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.solvers.standard_form import StandardForm


class FeasibleRegion:
    """lower ≤ point ≤ upper and row_lower ≤ matrix @ point ≤ row_upper"""

    def __init__(self, layout: Layout, form: StandardForm, columns: Indices) -> None:
        self.layout, self._rows = layout, form.rows
        self.lower, self.upper = form.lower[columns], form.upper[columns]
        self.matrix = form.matrix[:, columns]
        self._magnitudes = abs(self.matrix)
        # A row with any other variable, such as a count of modules, says nothing of a point alone.
        whole = np.diff(self.matrix.indptr) == np.diff(form.matrix.indptr)
        self.row_lower = np.where(whole, form.row_lower, -np.inf)
        self.row_upper = np.where(whole, form.row_upper, np.inf)

    def rows(self, *names: str) -> Indices:
        """The rows of the constraints with these names, in any case and for any device."""
        found = (rows.at for name, rows in self._rows.items() if name.rpartition(".")[2] in names)
        return np.concatenate([np.zeros(0, dtype=np.int64), *found])

    def excess(self, point: Array) -> Array:
        """How far each row is from being met; negative where it has room."""
        values = self.matrix @ point
        return np.maximum(values - self.row_upper, self.row_lower - values)

    def contains(self, point: Array, tolerance: float = 1e-12) -> bool:
        """Whether the point keeps every bound, and every row to within this share of its terms."""
        inside = ((self.lower <= point) & (point <= self.upper)).all()
        return bool(inside and (self.excess(point) <= tolerance * (self._magnitudes @ np.abs(point))).all())

    def between(self, start: Array, end: Array, share: float = 0.5) -> Array:
        return self.clip_to_bounds(start + share * (end - start))

    def towards(self, start: Array, target: Array) -> Array:
        """The target, or else a point most of the way from `start` to the first row that stands between."""
        direction = self.clip_to_bounds(target) - start
        rows, change = self.matrix @ start, self.matrix @ direction
        moving = np.abs(change) > 1e-12 * (self._magnitudes @ np.abs(direction))
        room = np.where(change > 0, self.row_upper, self.row_lower)[moving] - rows[moving]
        share = np.clip((room / change[moving]).min(initial=np.inf), 0.0, np.inf)
        return self.clip_to_bounds(start + (1.0 if share >= 1 else 0.9 * share) * direction)

    def clip_to_bounds(self, point: Array) -> Array:
        """Put a point exactly inside the bounds that a solver meets only to its tolerance."""
        point, states = np.minimum(np.maximum(point, self.lower), self.upper), self.layout.state_columns
        lowest, highest = self.layout.state_bounds(point)
        if self._steady_states is not None:
            # A leaking store only tends to its steady state, so a cut exactly there is infinitely steep.
            weights, constants = self._steady_states
            highest = np.minimum(
                highest, (1 - 1e-5) * (weights @ point[self.layout.size_columns] + constants)
            )
        point[states] = np.maximum(np.minimum(point[states], highest), lowest)
        return point

    @cached_property
    def _steady_states(self) -> tuple[Array, Array] | None:
        """By store and block, the state at which full power only offsets self-discharge: affine in sizes."""
        problem, width = self.layout.problem, self.layout.problem.equipment.width
        table = np.zeros((len(problem.active_stores), len(problem.cases), width + 1))
        table[..., width] = np.inf
        for number, case in enumerate(problem.cases):
            for row, store in zip(table[:, number], problem.stores_of(case), strict=True):
                if store.retention < 1:
                    hours = problem.horizon.dt * store.charge_efficiency / (1 - store.retention)
                    row[:] = hours * np.append(store.power.weights(width), store.power.constant)
        table = np.repeat(table, self.layout.per_case, axis=1)
        return None if np.isinf(table[..., width]).all() else (table[..., :width], table[..., width])


def first_guess(layout: Layout) -> Array:
    """A starting point well inside the bounds, whose cuts say more than those of a corner."""
    problem, equipment, point = layout.problem, layout.problem.equipment, np.zeros(layout.width)
    purchases = np.array([len(equipment.columns[each.size]) for each in equipment.purchases])
    some = np.minimum(problem.likely_sizes / 3, (equipment.smallest + equipment.largest) / 2) / purchases
    point[layout.size_columns] = np.maximum(equipment.smallest, some)
    point[layout.state_columns] = np.mean(layout.state_bounds(point), axis=0)
    for case, columns in zip(problem.cases, layout.tariff_columns, strict=True):
        if case.tariff.capacities:
            drawn = np.maximum(case.load, 0.0)
            subscribed = np.full(len(case.tariff.subscribed), 0.7 * drawn.max())
            point[columns] = case.tariff.least_capacities(drawn, subscribed)
            point[columns][case.tariff.norms] = 0.3 * drawn.max()
    return point
