"""The dynamic programme, which finds the value of stored energy λ and the bus price π at every step.

Forwards, each step adds its stage cost to the value function, which is then trimmed to the bounds on the
state of charge. The slopes at the two cuts are low_t and high_t. Backwards,

    λ_t = clip(retention · λ_(t+1), low_t, high_t)

and π_t is the price at which the step's best response to λ_t meets its supply curve.

Consecutive steps with the same prices, and with the same price at the store's rest, move the state of charge
in one direction whatever λ is. Its bounds then matter only after the last of them, so they are merged into
one stage, whose supply curve has the mean of their breakpoints. This is exact.
"""

import math
from typing import NamedTuple

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel import value_function
from hrps_pyomo.kernel.compiler import entry, inner, unsigned
from hrps_pyomo.kernel.heap import CHEAPEST, DEAREST
from hrps_pyomo.kernel.stage_cost import (
    EXPORT,
    FIRST,
    PENALTY,
    TOP,
    FixedDesign,
    Site,
    Step,
    clip,
    floor_at,
    idle_price,
    stage_cost,
    step_at,
    supply_curve,
)


class Spans(NamedTuple):
    """Consecutive stretches of steps, each between two given states of charge.

    Where `stored_end` is NaN the end is free, and a kWh that is left is worth `end_value`.
    """

    starts: Indices
    stored_start: Array
    stored_end: Array
    end_value: float = 0.0


class Scratch(NamedTuple):
    """Working arrays, since compiled code allocates none."""

    curve: Array  # a supply curve
    cost: Array  # a stage cost
    entries: Array  # the value function
    heap: Array | None
    notes: Array  # a row per step, passed from the forward to the backward pass


# The notes of a stage, in the row of its last step: the slopes at the two cuts, the bus price at full
# discharge, at rest and at full charge, and the number of steps if they were merged.
LOW, HIGH, DISCHARGING, IDLE, CHARGING, MERGED = range(6)
STAGE_NOTES = 6


@entry
def find_values(
    site: Site, design: FixedDesign, spans: Spans, scratch: Scratch, value: Array, price: Array
) -> bool:
    """Fill λ and π for every step of the spans. Returns False if the scratch is too small."""
    for span in range(len(spans.stored_start)):
        if not _forward(site, design, spans, span, scratch):
            return False
        _backward(site, design, spans, span, scratch.notes, value, price)
    return True


@inner
def _forward(site: Site, design: FixedDesign, spans: Spans, span: int, scratch: Scratch) -> bool:
    curve, cost, entries, heap, notes = scratch
    store, may_merge = site.store, merges_steps(site, design)
    most_out = site.dt * design.power / store.discharge_efficiency
    most_in = site.dt * design.power * store.charge_efficiency
    lowest = highest = spans.stored_start[span]
    ends = 1, 1, 0
    # Self-discharge shrinks the whole value function. Holding it in units of `decay` spares rewriting it.
    decay = 1.0
    t, stop = spans.starts[span], spans.starts[span + 1]
    while t < stop:
        step, rows, merged = step_at(site, design, t), 0, 0
        if may_merge:
            rows, merged = _merged_curve(site, design, step, t, stop, curve)
        steps = max(merged, 1)
        t, row = t + steps, unsigned(t + steps - 1 - spans.starts[0])
        notes[row, MERGED] = merged
        if merged:
            notes[row, IDLE] = (
                step.buy if step.net > 0 else step.sell if step.net >= -step.export_limit else 0.0
            )
        else:
            rows, _ = supply_curve(site, design, step, curve)
            notes[row, DISCHARGING], notes[row, CHARGING] = curve[0, 2], curve[rows - 1, 3]
            notes[row, IDLE] = idle_price(curve, rows)
        count, _ = stage_cost(store, steps * site.dt, design.power, curve, rows, cost)

        ends, fits = value_function.make_room(entries, heap, ends, count)
        if not fits:
            return False
        decay *= store.retention
        if decay < 1e-6:
            value_function.rescale(entries, heap, ends, decay)
            decay = 1.0

        floor, ceiling = floor_at(site, design, t - 1), design.energy
        if t == stop and not math.isnan(spans.stored_end[span]):
            floor = ceiling = spans.stored_end[span]
        lowest = store.retention * lowest - steps * most_out
        highest = store.retention * highest + steps * most_in
        below, above = floor - lowest, highest - ceiling  # the kWh to trim at each end
        first, last, below, above = value_function.skip_trimmed(
            entries, ends, cost, count, decay, below, above
        )
        head, tail = value_function.add(entries, ends[0], ends[1], cost[first:], last - first, decay)
        ends = head, tail, ends[2]
        low, high, growth = -math.inf, math.inf, 1 / decay
        if below > 0:
            ends, low = value_function.trim(entries, heap, ends, CHEAPEST, below * growth)
            lowest, highest = floor, max(highest, floor)
        if above > 0:
            ends, high = value_function.trim(entries, heap, ends, DEAREST, above * growth)
            highest = ceiling
        if last < count:  # rounding may have left nothing else to trim
            high = min(high, decay * cost[unsigned(last), FIRST])
        notes[row, LOW], notes[row, HIGH] = low * growth, high * growth
    return True


@inner
def _backward(
    site: Site, design: FixedDesign, spans: Spans, span: int, notes: Array, value: Array, price: Array
) -> None:
    store, offset = site.store, spans.starts[0]
    first, last = spans.starts[span] - offset, spans.starts[span + 1] - 1 - offset
    # Any value between the last two cuts is right for a fixed end; the local price gives a balanced cut.
    later = spans.end_value if math.isnan(spans.stored_end[span]) else notes[last, IDLE]
    while last >= first:
        i = unsigned(last)
        now, merged = clip(later, notes[i, LOW], notes[i, HIGH]), int(notes[i, MERGED])
        charge_below = store.charge_efficiency * now
        discharge_above = now / store.discharge_efficiency + store.wear_cost
        if charge_below > discharge_above:
            charge_below = discharge_above = (charge_below + discharge_above) / 2
        wanted = clip(notes[i, IDLE], charge_below, discharge_above)
        if merged:
            step = step_at(site, design, offset + last)
            for row in range(last - merged + 1, last + 1):
                k = unsigned(row)
                value[k], price[k] = now, _merged_price(site, design, step, offset + row, wanted)
        else:
            value[i], price[i] = now, clip(wanted, notes[i, DISCHARGING], notes[i, CHARGING])
        later, last = store.retention * now, last - max(merged, 1)


@inner
def merges_steps(site: Site, design: FixedDesign) -> bool:
    """Whether steps may be merged: with self-discharge, backup or a nonlinear cost, their order matters."""
    return site.store.retention == 1 and len(site.backup) == 0 and len(site.knot_kw) == 1 and design.power > 0


@inner
def _merged_curve(
    site: Site, design: FixedDesign, first: Step, t: int, stop: int, curve: Array
) -> tuple[int, int]:
    """Fill the supply curve of the steps that act as one stage with `first`, which is step t.

    Such a step knows four prices: over the export limit, spilling, export and import. Returns the curve's
    rows and the number of steps, which is 0 if `first` can reach another price.
    """
    power, limit = design.power, first.export_limit
    over, top = first.sell - design.ceilings[first.run, EXPORT, PENALTY], math.inf
    for k in range(1, design.ceilings.shape[1]):
        top = min(top, design.ceilings[first.run, unsigned(k), TOP] - power)
    if first.sell < 0 or (over > 0 and limit < math.inf) or first.net > top:
        return 0, 0
    if first.net + first.spillable < -limit:
        return 0, 0
    step, steps = first, 0
    at_over = at_zero = at_sell = at_buy = 0.0  # the kW at each price, summed over the steps
    while True:
        # The net charging powers below which the step exports, spills, and exceeds the export limit.
        exports, spills = clip(-step.net, -power, power), -power
        if limit < math.inf:
            spills = clip(-step.net - limit, -power, power)
            exceeds = max(-step.net - limit - step.spillable, -power)
            at_over, at_zero = at_over + (exceeds + power), at_zero + (spills - exceeds)
        at_sell, at_buy, steps = at_sell + (exports - spills), at_buy + (power - exports), steps + 1
        if t + steps == stop:
            break
        step = step_at(site, design, t + steps)
        same_prices = (step.buy == first.buy) & (step.sell == first.sell) & (step.run == first.run)
        same_side = ((step.net > 0) == (first.net > 0)) & ((step.net < -limit) == (first.net < -limit))
        if not same_prices & same_side & (step.net <= top) & (step.net + step.spillable >= -limit):
            break
    rows, start, share = 0, -power, 1 / steps
    for width, price in ((at_over, over), (at_zero, 0.0), (at_sell, first.sell), (at_buy, first.buy)):
        i, end = unsigned(rows), start + share * width
        curve[i, 0], curve[i, 1], curve[i, 2], curve[i, 3] = start, end, price, price
        rows, start = rows + (width > 0), end
    return rows, steps


@inner
def _merged_price(site: Site, design: FixedDesign, stage: Step, t: int, wanted: float) -> float:
    """The bus price nearest to `wanted` that step t of a merged stage can reach."""
    step, power, limit = step_at(site, design, t), design.power, stage.export_limit
    lowest = stage.buy if step.net >= power else stage.sell
    highest = stage.buy if -step.net < power else stage.sell
    if limit < math.inf:
        over = stage.sell - design.ceilings[stage.run, EXPORT, PENALTY]
        spills = -step.net - limit
        lowest = over if spills - step.spillable > -power else 0.0 if spills > -power else lowest
        highest = 0.0 if spills >= power else highest
    return clip(wanted, lowest, highest)
