"""Where Benders evaluates next. Any feasible point gives true cuts, so this decides speed and nothing else.

The master's own point swings from one side of the optimum to the other. A point between it and a centre,
the best guess so far, gives cuts where they matter.
"""

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.decomposition.master import Master, MasterSolution
from hrps_pyomo.problem.design import ENERGY

_DEEP_CUT = 0.6  # of the gap, at the master's point
_SHORT_STEP, _LONG_STEP = 0.15, 0.6  # towards that point, after a deep cut and after a shallow one
_WARM_UP = 3  # rounds before there are enough cuts to average
_SETTLED = 3  # rounds for which the master has held a variable at a bound


class Stabiliser:
    def __init__(self, master: Master, enabled: bool) -> None:
        self.master, self.region, self.enabled = master, master.region, enabled
        layout = master.layout
        # Summed over a whole horizon, the steps' kinks blur into a curve, unless a penalty adds a wall.
        # Cuts from an earlier search were made at points that this one may not allow.
        self._is_smooth = len(layout.blocks) == 1 and not (
            layout.problem.has_limits or master.equipment.has_integers or master.has_cuts
        )
        self._rounds, self._held = 0, np.zeros(layout.width)

    def next_point(
        self, centre: Iterate | None, last: Iterate, previous: MasterSolution | None, proposal: MasterSolution
    ) -> Array:
        """`last` is the trial that answered the `previous` proposal."""
        if centre is None:
            return proposal.point
        if previous is None:
            return self.region.between(centre.point, proposal.point) if self.enabled else proposal.point
        costs = np.maximum(last.found.cuts.at(previous.point), previous.block_costs)
        rise = self.master.layout.total_cost(previous.point, costs) - previous.objective
        gap = centre.cost - previous.objective
        stood, at_proposal = rise <= 1e-3 * gap, last.point is previous.point
        if not self.enabled:
            # Halfway serves only to leave a corner whose own cuts were too weak to remove it.
            return (
                self.region.between(centre.point, proposal.point) if stood and at_proposal else proposal.point
            )
        if stood and not at_proposal:
            return proposal.point
        self._rounds += 1
        start, share = centre.point, 0.5
        if self._is_smooth and self._rounds >= _WARM_UP:
            # Weighted by the master's duals, the cuts' slopes cancel. On a quadratic cost, so weighted, the
            # points where they were made average to the minimum.
            start, share = self.master.weighted_point(), _SHORT_STEP if rise > _DEEP_CUT * gap else _LONG_STEP
        return self._onto_bounds(
            self.region.between(start, proposal.point, share), previous.point, proposal.point
        )

    def _onto_bounds(self, inside: Array, before: Array, wanted: Array) -> Array:
        """What the master keeps on a bound is taken from it: halving the way there would never arrive."""
        region, levels = self.region, self.master.layout.level_columns
        on_bound = (wanted == before) & ((wanted <= region.lower) | (wanted >= region.upper))
        self._held = (self._held + 1) * on_bound
        point = np.where(self._held >= _SETTLED, wanted, inside)
        if self._is_smooth and self._rounds >= _WARM_UP and wanted[ENERGY] > 0:
            point[levels] = wanted[levels] / wanted[ENERGY] * point[ENERGY]
        elif (point == inside).all():
            return inside
        point = region.tidy(point)
        return point if region.holds(point) else inside
