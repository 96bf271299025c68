"""The points that the master allows before any cut, and how to stay among them."""

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.problem.blocks import SIZE_COLUMNS, Layout
from hrps_pyomo.problem.design import POWER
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
        """Those of the constraints with these names, in any case's block."""
        found = (rows.at for name, rows in self._rows.items() if name.rpartition(".")[2] in names)
        return np.concatenate([np.zeros(0, dtype=np.int64), *found])

    def excess(self, point: Array) -> Array:
        """How far each row is from being met; negative where it has room."""
        values = self.matrix @ point
        return np.maximum(values - self.row_upper, self.row_lower - values)

    def holds(self, point: Array) -> bool:
        return bool((self.excess(point) <= 1e-12 * (self._magnitudes @ np.abs(point))).all())

    def between(self, start: Array, end: Array, share: float = 0.5) -> Array:
        return self.tidy(start + share * (end - start))

    def towards(self, start: Array, target: Array) -> Array:
        """The target, or else a point most of the way from `start` to the first row that stands between."""
        direction = self.tidy(target) - start
        rows, change = self.matrix @ start, self.matrix @ direction
        moving = np.abs(change) > 1e-12 * (self._magnitudes @ np.abs(direction))
        room = np.where(change > 0, self.row_upper, self.row_lower)[moving] - rows[moving]
        share = np.clip((room / change[moving]).min(initial=np.inf), 0.0, np.inf)
        return self.tidy(start + (1.0 if share >= 1 else 0.9 * share) * direction)

    def tidy(self, point: Array) -> Array:
        """Put a point exactly inside the bounds that a solver meets only to its tolerance."""
        point, layout = np.minimum(np.maximum(point, self.lower), self.upper), self.layout
        store, (floor, ceiling) = layout.problem.cases[0].store, layout.level_bounds(point)
        if store.keep < 1:
            # A leaking store only tends to this level, so cuts made exactly there are infinitely steep.
            steady = layout.problem.horizon.dt * store.charge_efficiency * point[POWER] / (1 - store.keep)
            ceiling = np.minimum(ceiling, (1 - 1e-5) * steady)
        point[layout.level_columns] = np.maximum(np.minimum(point[layout.level_columns], ceiling), floor)
        return point


def first_guess(layout: Layout) -> Array:
    """A point well inside the bounds, whose cuts say more than those of a corner."""
    problem, equipment, point = layout.problem, layout.problem.equipment, np.zeros(layout.width)
    middle = (equipment.smallest + equipment.largest) / 2
    point[SIZE_COLUMNS] = np.maximum(equipment.smallest, np.minimum(problem.typical_sizes / 3, middle))
    point[layout.level_columns] = np.mean(layout.level_bounds(point), axis=0)
    for case, columns in zip(problem.cases, layout.tariff_columns, strict=True):
        if case.tariff.levels:
            drawn = np.maximum(case.load, 0.0)
            point[columns] = case.tariff.metered(
                drawn, np.full(len(case.tariff.subscribed), 0.7 * drawn.max())
            )
            point[columns][case.tariff.norms] = 0.3 * drawn.max()
    return point
