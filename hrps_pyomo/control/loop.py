"""The rolling-horizon controller's loop: look, plan, guard, act, meter."""

import math
from typing import NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.control.forecast import Sight, learn, look_ahead
from hrps_pyomo.control.plant import (
    CHARGE,
    DISCHARGE,
    SPILLED,
    STORED,
    Battery,
    level_after,
    nearest_possible,
)
from hrps_pyomo.control.reserve import (
    Guard,
    for_exports,
    for_limits,
    for_peaks,
    generation,
    learn_margins,
    net_load,
)
from hrps_pyomo.control.targets import (
    LIMIT,
    PEAK,
    SPARE,
    Aims,
    give_way,
    hang_ceilings,
    meter,
    note_tops,
)
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.kernel.dynamic_programme import Scratch, Spans, find_values
from hrps_pyomo.kernel.recovery import best_responses, recover_flows
from hrps_pyomo.kernel.stage_cost import EXPORT, TOP, FixedDesign, Site
from hrps_pyomo.problem.design import Flows

# A plan for the steps ahead, from the kernel.


class Sheet(NamedTuple):
    """One plan, with a row for each step from the one at which it was made."""

    spans: Spans
    value: Array
    price: Array
    flows: Flows


@inner
def plan(
    site: Site,
    given: FixedDesign,
    scratch: Scratch,
    sheet: Sheet,
    steps: tuple[int, int],
    level: float,
    end: tuple[float, float, float],
) -> bool:
    """False if the scratch is too small.

    `end` has the last level, or NaN if it is free; what a kWh left is then worth; and which to prefer, of
    the last levels that cost the same.
    """
    starts, level_start, level_end, _ = sheet.spans
    starts[0], starts[1] = steps
    level_start[0], level_end[0] = level, end[0]
    spans = Spans(starts, level_start, level_end, end[1])
    if not find_values(site, given, spans, scratch, sheet.value, sheet.price):
        return False
    best_responses(site, given, spans, scratch, sheet.value)
    level_end[0] = end[2]
    recover_flows(site, given, spans, scratch.notes, math.inf, sheet.flows)
    return True


@inner
def open_end(site: Site, now: int, stop: int) -> tuple[float, float, float]:
    """A kWh left at the end of a plan is worth storing a surplus for, but not buying or hoarding for."""
    buy = sell = math.inf
    for t in range(now, stop):
        buy, sell = min(buy, site.buy[t]), min(sell, site.sell[t])
    worth = site.store.discharge_efficiency * ((buy + sell) / 2 - site.store.wear_cost)
    return math.nan, max(0.0, worth), math.nan


@inner
def closing_end(store: Battery, level: float, steps: int, first_level: float) -> tuple[float, float, float]:
    """The horizon should end as it began, as far as the power allows."""
    lowest = highest = level
    for _ in range(steps):
        lowest = store.keep * lowest - store.dt * store.power / store.discharge_efficiency
        highest = store.keep * highest + store.dt * store.power * store.charge_efficiency
    last = min(max(first_level, lowest), highest)
    return last, 0.0, last


class Desk(NamedTuple):
    """All that the controller works with. The site's load is a row of `seen`."""

    store: Battery
    sight: Sight
    aims: Aims
    guard: Guard
    long: Sheet
    short: Sheet
    seen: Array
    net: Array  # as expected, from the present step
    orders: Array
    first_level: float
    stride: int  # the steps from one long plan to the next
    near: int  # and those from a long plan to where the short ones end


@entry
def control(site: Site, given: FixedDesign, scratch: Scratch, desk: Desk, first: int, last: int) -> int:
    """Give the orders for the steps from `first` to `last`. Returns the step that it reached.

    A long plan covers the look-ahead. Until the next one, each step is planned again for an hour or two,
    after which the long plan says what stored energy is worth.
    """
    store, sight, aims, guard, long, short, seen, _, orders, first_level, stride, _ = desk
    steps, planned_at, planned_to, lost_aim, peaks, limits = seen.shape[1], first, first, True, False, False
    for now in range(first, last):
        level = orders[STORED, now - 1] if now else first_level
        stop, dawn, wary = min(now + sight.reach, steps), now % sight.day == 0, now >= sight.first_error
        near = planned_at + desk.near
        # A plan that reaches the end stands for as long as its forecast comes true.
        stands = not wary and not lost_aim and planned_to == steps
        anew = not stands and (lost_aim or dawn or now % stride == 0 or near >= planned_to)
        if dawn:
            learn(sight, now)
        net = desk.net[: min(stop - now, sight.day)]
        known = stop if anew else min(stop, max(near, now + len(net)))
        look_ahead(sight, now, known, seen)
        for t in range(now, known):
            site.generation[t] = generation(guard, seen, t)
        for k in range(len(net)):
            net[k] = net_load(guard, seen, now + k)

        sheet, until, end = short, near, (math.nan, 0.0, math.nan)
        if anew:
            ahead = min(steps, max(stop, now + sight.day + stride))
            hang_ceilings(aims, now, ahead, given.ceilings)
            give_way(aims, store, level, now, net, given.ceilings, guard.tops[SPARE])
            peaks, limits = note_tops(
                aims, now, min(ahead, now + sight.day + stride), given.ceilings, guard.tops
            )
            sheet, until, planned_at, planned_to = long, stop, now, stop
            end = (
                closing_end(store, level, stop - now, first_level)
                if stop == steps
                else open_end(site, now, stop)
            )
        elif wary:
            row = near - planned_at
            end = math.nan, store.keep * long.value[row], long.flows.stored_kwh[row - 1]
        if anew or wary:
            if not plan(site, given, scratch, sheet, (now, until), level, end):
                return now
            flows, row = sheet.flows, 0
        else:
            flows, row = long.flows, now - planned_at
        charge, discharge, spilled = flows.charge_kw[row], flows.discharge_kw[row], flows.spilled_kw[row]

        if wary:
            for kind, applies in ((PEAK, peaks), (LIMIT, limits)):
                if dawn and applies:
                    learn_margins(guard, store, sight, now, min(steps, now + sight.day), kind)
            draw = charge - discharge
            if peaks:
                draw = for_peaks(guard, store, now, net, level, draw)
            lowest = _lowest_draw(site, given, now, net[0])
            if stop == steps:  # a plan would pay any price for the last level, even a peak or a breach
                draw = max(min(draw, guard.tops[PEAK, now] - net[0]), min(0.0, lowest))
            if guard.room > 0:
                draw = for_exports(guard, store, level, draw, lowest)
            if limits:
                draw = for_limits(guard, store, now, net, level, draw)
            if draw != charge - discharge:
                (charge, discharge), spilled = nearest_possible(store, level, draw), math.nan
        orders[CHARGE, now], orders[DISCHARGE, now], orders[SPILLED, now] = charge, discharge, spilled
        orders[STORED, now] = level_after(store, level, charge, discharge)
        lost_aim = meter(aims, now, net[0] + charge - discharge + (spilled if spilled > 0 else 0.0))
    return last


@inner
def _lowest_draw(site: Site, given: FixedDesign, now: int, net: float) -> float:
    """That keeps the export limit, with all spilled that can be."""
    load = site.load[now]
    after_spilling = max(load, 0.0) - (0.0 if site.curtailment else load - net)
    return -given.ceilings[site.run[now], EXPORT, TOP] - after_spilling
