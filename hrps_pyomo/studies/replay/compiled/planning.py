"""A plan for the steps ahead, from the kernel."""

import math
from typing import NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.kernel.compiler import inner
from hrps_pyomo.kernel.dynamic_programme import Scratch, Spans, find_values
from hrps_pyomo.kernel.recovery import best_responses, recover_flows
from hrps_pyomo.kernel.stage_cost import FixedDesign, Site
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.studies.replay.compiled.battery import Battery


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
