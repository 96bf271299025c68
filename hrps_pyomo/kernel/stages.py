"""Merge the steps of a meter's intervals into stages, for the linear programme of `stage_programme`.

With the sizes fixed, a step draws z = net load + u from the grid, where −P ≤ u ≤ P is the store's net
charging power. That draw falls into five parts: import, import over the limit, export, spill, and export
over the limit. Each part is monotone in z, so it lies between its values at u = −P and u = P.

Consecutive steps with the same prices, whose net load falls in the same part, all move the store in the same
direction. They are one stage, and the sums of their bounds describe it exactly.
"""

import math

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.kernel.stage_cost import EXPORT, PENALTY, TOP, FixedDesign, Site, Step, clip, step_at

IMPORTED, OVER_IMPORT, EXPORTED, SPILLED, OVER_EXPORT = range(5)
PARTS = 5
# A stage's row of sums, in kW: the least of each part, the most of each part, and the net load.
LEAST, MOST, NET = 0, PARTS, 2 * PARTS
COLUMNS = NET + 1
Parts = tuple[float, float, float, float, float]


@entry
def merge_steps(site: Site, design: FixedDesign, intervals: Indices, starts: Indices, sums: Array) -> int:
    """Fill the first step and the sums of each stage, and return the number of stages.

    `intervals` has the first step of each interval, and the end. `design` holds the grid's limits and no
    other ceiling.
    """
    count, power = 0, design.power
    for interval in range(len(intervals) - 1):
        t, stop = intervals[interval], intervals[interval + 1]
        while t < stop:
            starts[count] = t
            first = step = step_at(site, design, t)
            limit = design.ceilings[first.run, 1, TOP] if design.ceilings.shape[1] > 1 else math.inf
            side, net = _side(first, limit), 0.0
            # At a price below zero, spilling or burning energy may pay, and steps may move either way.
            over = first.sell - design.ceilings[first.run, EXPORT, PENALTY]
            ordered = first.buy >= 0 and (over <= 0 or first.export_limit == math.inf)
            merges = ordered and side != OVER_EXPORT
            merges = merges and (side != EXPORTED or first.sell >= 0)
            low = high = 0.0, 0.0, 0.0, 0.0, 0.0
            while True:
                low = _added(low, _parts(step, limit, step.net - power))
                high = _added(high, _parts(step, limit, step.net + power))
                net, t = net + step.net, t + 1
                if t == stop or not merges:
                    break
                step = step_at(site, design, t)
                same_prices = (step.buy == first.buy) & (step.sell == first.sell) & (step.run == first.run)
                if not same_prices & (_side(step, limit) == side):
                    break
            if not ordered:
                low = 0.0, 0.0, 0.0, 0.0, 0.0
                most = abs(net) + power + first.spillable
                imported, exported = min(limit, most), min(first.export_limit, most)
                high = imported, most - imported, exported, first.spillable, most - exported
            for part in range(PARTS):
                sums[count, LEAST + part] = min(low[part], high[part])
                sums[count, MOST + part] = max(low[part], high[part])
            sums[count, NET] = net
            count += 1
    return count


@inner
def _parts(step: Step, limit: float, draw: float) -> Parts:
    """The cheapest parts of a draw. A surplus is spilled before it is exported only if exporting costs."""
    surplus = max(-draw, 0.0)
    exported = clip(surplus if step.sell >= 0 else surplus - step.spillable, 0.0, step.export_limit)
    spilled = min(surplus - exported, step.spillable)
    over_export = max(surplus - step.export_limit - step.spillable, 0.0)
    return clip(draw, 0.0, limit), max(draw - limit, 0.0), exported, spilled, over_export


@inner
def _side(step: Step, limit: float) -> int:
    """The part in which the last kW of the net load falls."""
    if step.net >= 0:
        return OVER_IMPORT if step.net > limit else IMPORTED
    if -step.net > step.export_limit + step.spillable:
        return OVER_EXPORT
    spills = -step.net > step.export_limit if step.sell >= 0 else -step.net <= step.spillable
    return SPILLED if spills else EXPORTED


@inner
def _added(a: Parts, b: Parts) -> Parts:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4]
