"""The dynamic programme: the value of stored energy λ and the bus price π at every step.

Forwards, the least cost of reaching each level is kept as a stack. A step merges in its offer, then both
ends are trimmed to the level's bounds, at prices `low` and `high`. Backwards, λ_t = clip(keep · λ_(t+1)).
"""

import math
from typing import NamedTuple

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel import stage_cost as runs
from hrps_pyomo.kernel import value_function as stacks
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.kernel.heap import CHEAPEST, DEAREST
from hrps_pyomo.kernel.stage_cost import Given, Site, idle_price, push, step_at, storage_offer, supply_curve


class Spans(NamedTuple):
    """Consecutive blocks. Where `level_end` is NaN the end is free, and a kWh left is worth `end_value`."""

    starts: Indices
    level_start: Array
    level_end: Array
    end_value: float = 0.0


class Scratch(NamedTuple):
    curve: Array
    offer: Array
    stack: Array
    heap: Array | None
    notes: Array  # a row per step, passed from the forward to the backward sweep


LOW, HIGH, DISCHARGING, IDLE, CHARGING = range(5)


@inner
def clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@inner
def _offer_run(site: Site, given: Given, t: int, stop: int, offer: Array, notes: Array) -> tuple[int, int]:
    """The offer of the run of two-price steps that begins at t. Returns its rows and the number of steps."""
    first = step = step_at(site, given, t)
    power, at_sell, at_buy, steps = given.power, 0.0, 0.0, 0
    while True:
        surplus = clip(-step.net, -power, power)
        at_sell, at_buy = at_sell + (power + surplus), at_buy + (power - surplus)
        notes[steps, LOW], notes[steps, HIGH] = -math.inf, math.inf
        notes[steps, DISCHARGING] = step.sell if surplus > -power else step.buy
        notes[steps, IDLE] = step.sell if surplus >= 0 else step.buy
        notes[steps, CHARGING] = step.buy if surplus < power else step.sell
        steps += 1
        if t + steps == stop:
            break
        step = step_at(site, given, t + steps)
        if not runs.continues(first, step):
            break
    count = push(offer, 0, first.sell, first.sell, site.dt * at_sell)
    return push(offer, count, first.buy, first.buy, site.dt * at_buy), steps


@inner
def _forward(site: Site, given: Given, spans: Spans, block: int, scratch: Scratch) -> bool:
    curve, offer, stack, heap, notes = scratch
    store, published = site.store, runs.is_published(site, given)
    most_out = site.dt * given.power / store.discharge_efficiency
    most_in = site.dt * given.power * store.charge_efficiency
    lowest = highest = spans.level_start[block]
    ends = 1, 1, 0
    # Self-discharge shrinks the whole stack; it is held in units of `decay` so as not to be rewritten.
    decay = 1.0
    t, stop = spans.starts[block], spans.starts[block + 1]
    while t < stop:
        row, steps = t - spans.starts[0], 1
        if published and runs.has_two_prices(step_at(site, given, t)):
            count, steps = _offer_run(site, given, t, stop, offer, notes[row:])
        else:
            rows, _ = supply_curve(site, given, step_at(site, given, t), curve)
            count, _ = storage_offer(site, given.power, curve, rows, offer)
            notes[row, DISCHARGING], notes[row, CHARGING] = curve[0, 2], curve[rows - 1, 3]
            notes[row, IDLE] = idle_price(curve, rows)
        t, row = t + steps, row + steps - 1

        ends, fits = stacks.make_room(stack, heap, ends, count)
        if not fits:
            return False
        decay *= store.keep
        if decay < 1e-6:
            stacks.rescale(stack, heap, ends, decay)
            decay = 1.0
        head, tail = stacks.add(stack, ends[0], ends[1], offer, count, decay)
        ends = head, tail, ends[2]

        floor, ceiling = given.floor, given.energy
        if t == stop and not math.isnan(spans.level_end[block]):
            floor = ceiling = spans.level_end[block]
        lowest, highest = store.keep * lowest - steps * most_out, store.keep * highest + steps * most_in
        low, high, growth = -math.inf, math.inf, 1 / decay
        if lowest < floor:
            ends, low = stacks.trim(stack, heap, ends, CHEAPEST, (floor - lowest) * growth)
            lowest = floor
        if highest > ceiling:
            ends, high = stacks.trim(stack, heap, ends, DEAREST, (highest - ceiling) * growth)
            highest = ceiling
        notes[row, LOW], notes[row, HIGH] = low * growth, high * growth
    return True


@inner
def _backward(site: Site, spans: Spans, block: int, notes: Array, value: Array, price: Array) -> None:
    store = site.store
    first, last = spans.starts[block] - spans.starts[0], spans.starts[block + 1] - 1 - spans.starts[0]
    # Any value between the last trims is right for a fixed end; the local price gives a balanced cut.
    later = spans.end_value if math.isnan(spans.level_end[block]) else notes[last, IDLE]
    for t in range(last, first - 1, -1):
        value[t] = clip(later, notes[t, LOW], notes[t, HIGH])
        later = store.keep * value[t]
        charge_below = store.charge_efficiency * value[t]
        discharge_above = value[t] / store.discharge_efficiency + store.wear_cost
        if charge_below > discharge_above:
            charge_below = discharge_above = (charge_below + discharge_above) / 2
        wanted = clip(notes[t, IDLE], charge_below, discharge_above)
        price[t] = clip(wanted, notes[t, DISCHARGING], notes[t, CHARGING])


@entry
def find_values(site: Site, given: Given, spans: Spans, scratch: Scratch, value: Array, price: Array) -> bool:
    """Fill λ and π for every step of the spans. False if the scratch stack is too short."""
    for block in range(len(spans.level_start)):
        if not _forward(site, given, spans, block, scratch):
            return False
        _backward(site, spans, block, scratch.notes, value, price)
    return True
