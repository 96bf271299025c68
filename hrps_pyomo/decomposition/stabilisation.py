"""In-out stabilisation (Ben-Ameur and Neto, 2007): where the subproblems are solved next.

The master's solution swings from one side of the optimum to the other. The next point therefore lies between
it and a stability centre, which is the best iterate so far. Any feasible point gives valid cuts, so this
choice affects the speed alone.
"""

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.decomposition.master import Master, MasterSolution

_DEEP_CUT = 0.6  # a cut is deep if it raises the master's solution by this share of the gap
_SHORT_STEP, _LONG_STEP = 0.15, 0.6  # towards the master's solution, after a deep cut and a shallow one
_WARM_UP = 3  # iterations before there are enough cuts to average
_SETTLED = 3  # iterations for which the master must leave a variable on a bound


class Stabiliser:
    def __init__(self, master: Master, enabled: bool) -> None:
        self.master, self.layout, self.region, self.enabled = master, master.layout, master.region, enabled
        # Summed over a whole horizon, the steps' kinks blur into a smooth curve, unless a penalty adds a
        # steep one. Cuts from an earlier search were made at points that this one may not allow.
        self._is_smooth = len(self.layout.blocks) == 1 and not (
            master.problem.has_limits or master.equipment.has_integers or master.has_cuts
        )
        self._iterations, self._on_bound = 0, np.zeros(self.layout.width)

    def next_point(
        self, centre: Iterate | None, last: Iterate, previous: MasterSolution | None, solution: MasterSolution
    ) -> Array:
        """A point between the centre and the master's solution. `last` followed the `previous` solution."""
        if centre is None:
            return solution.point
        if previous is None:
            return self.region.between(centre.point, solution.point) if self.enabled else solution.point
        # The depth of the last cuts: how much they raise the estimated cost at the previous solution.
        costs = np.maximum(last.found.cuts.at(previous.point), previous.block_costs)
        depth = self.layout.total_cost(previous.point, costs) - previous.objective
        gap = centre.cost - previous.objective
        missed, was_full_step = depth <= 1e-3 * gap, last.point is previous.point
        if not self.enabled:
            # A half step serves only to leave a corner whose own cuts were too weak to remove it.
            is_stuck = missed and was_full_step
            return self.region.between(centre.point, solution.point) if is_stuck else solution.point
        if missed and not was_full_step:
            return solution.point  # the cuts did not remove the master's solution, so it may be optimal
        self._iterations += 1
        start, share = centre.point, 0.5
        if self._averages:
            # Weighted by the master's duals, the cuts' slopes cancel. So on a quadratic cost the points
            # where they were made average to the minimum, which is a better centre than any one of them.
            start, share = (
                self.master.weighted_point(),
                _SHORT_STEP if depth > _DEEP_CUT * gap else _LONG_STEP,
            )
        inside = self.region.between(start, solution.point, share)
        return self._onto_bounds(inside, previous.point, solution.point)

    @property
    def _averages(self) -> bool:
        return self._is_smooth and self._iterations >= _WARM_UP

    def _onto_bounds(self, inside: Array, before: Array, wanted: Array) -> Array:
        """Put on its bound each variable that the master keeps there, as half steps would never arrive."""
        region, states = self.region, self.layout.state_columns
        on_bound = (wanted == before) & ((wanted <= region.lower) | (wanted >= region.upper))
        self._on_bound = (self._on_bound + 1) * on_bound
        point = np.where(self._on_bound >= _SETTLED, wanted, inside)
        if self._averages and states.size and (energy := self.layout.state_bounds(wanted)[1]).all():
            point[states] = wanted[states] / energy * self.layout.state_bounds(point)[1]  # equally full
        elif (point == inside).all():
            return inside
        point = region.clip_to_bounds(point)
        return point if region.contains(point) else inside
