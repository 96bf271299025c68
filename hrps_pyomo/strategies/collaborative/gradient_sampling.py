"""Gradient sampling (Burke, Lewis and Overton, 2005), which leads the outer loop out of a kink.

At a kink no single gradient points downhill. Gradients from its several sides do, taken together: a linear
programme finds the step that is best against them all. Like the outer solver, this asks the days for their
costs alone, and takes finite differences.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.decomposition.master import Master, MasterSolution
from hrps_pyomo.problem.blocks import Cuts
from hrps_pyomo.strategies.collaborative.outer_problem import OuterProblem, colours

_REACH = 0.1  # of a step, as a share of each size and of its typical value
_ASIDE = 20  # differences: how far from a point its gradient is taken


class Sampler:
    """`difference` is a share of each variable's scale, well above the noise in the days' costs."""

    def __init__(self, outer: OuterProblem, difference: float) -> None:
        self.outer, layout = outer, outer.layout
        self.scale = np.full(layout.width, layout.problem.power_scale)
        self.scale[layout.size_columns] = layout.problem.typical_sizes
        self.scale[outer.energy] = layout.problem.power_scale
        self.difference, self.random = difference, np.random.default_rng(0)
        self.moving = outer.region.lower < outer.region.upper
        self.moving[[outer.power, outer.energy]] = layout.problem.equipment.has_storage
        self.colours = colours(outer.touches, np.flatnonzero(self.moving))
        self.programme = Master(layout, outer.constraints, outer.budget)

    def steps(self) -> Iterator[float]:
        """Try one step after another, yielding the least cost that the gradients leave possible nearby."""
        outer, reach, difference, possible = self.outer, _REACH, self.difference, -np.inf
        point = outer.least.point
        while True:
            self.programme.add(*self._tangents(point, difference))
            centre, before = outer.least, possible
            solution = self._best_step(centre.point[outer.layout.size_columns], reach)
            possible = solution.objective
            learnt = abs(possible - before) > 1e-3 * (centre.cost - possible)
            if not learnt and point is not centre.point and np.allclose(point, solution.point, 1e-9):
                # The last sample fell beyond a kink that is closer still.
                difference = max(difference / 10, self.difference / 1000)
            else:
                difference = self.difference
            point = solution.point
            if outer.evaluate(point).cost < (centre.cost + possible) / 2:
                reach = min(2 * reach, 1.0)
            elif learnt:
                point = outer.evaluate(outer.region.between(outer.least.point, point)).point
            yield possible

    def _best_step(self, sizes: Array, reach: float) -> MasterSolution:
        problem = self.outer.layout.problem
        equipment, radius = problem.equipment, reach * (sizes + problem.typical_sizes)
        near = equipment.within(np.maximum(equipment.smallest, sizes - radius), sizes + radius)
        self.programme.widen(self.programme.trust_region < near.largest)
        self.programme.choose_among(near)
        return self.programme.solve()

    def _tangents(self, point: Array, difference: float) -> tuple[Cuts, Array]:
        """Each day's tangent plane, at a random point close by, which is unlikely to lie on a kink."""
        outer, step = self.outer, difference * self.scale * self.moving
        sample = self._beside(point, _ASIDE * step)
        costs, slopes = outer.day_costs(sample), sparse.csr_array(outer.touches.T.shape)
        for columns in self.colours:
            moved, per_unit = sample.copy(), np.zeros(len(step))
            moved[columns] += step[columns]
            per_unit[columns] = 1 / step[columns]
            rises = outer.day_costs(moved) - costs
            slopes += sparse.diags_array(rises) @ outer.touches.T @ sparse.diags_array(per_unit)
        # Differences across a kink make a plane that may pass above the cost: lower it out of the way.
        probe = step * self.random.random(len(step))
        error = np.abs(outer.day_costs(sample + probe) - costs - slopes @ probe)
        doubt = np.where(error > 1e-3 * (abs(slopes) @ step), 10 * error / difference, 0.0)
        return Cuts(costs - slopes @ sample - doubt, sparse.csr_array(slopes)), sample

    def _beside(self, point: Array, distance: Array) -> Array:
        """The store grows by more than its states move, so that every day can still reach its end."""
        outer, shift = self.outer, distance * (1 + self.random.random(len(point)))
        shift[[outer.power, outer.energy]] *= np.array([1, 3]) / (1 - outer.min_soc)
        shift[outer.states] += outer.min_soc * shift[outer.energy]
        return point + shift
