"""From the value of stored energy to a dispatch.

A dispatch is optimal when each step is a best response to λ, and the store is full where λ rises and
empty where it falls. Forwards, find the levels that such steps can reach; backwards, pick the idlest.
"""

import math

from hrps_pyomo.arrays import Array
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.kernel.dynamic_programme import Scratch, Spans, clip
from hrps_pyomo.kernel.stage_cost import Given, Site, energy_below, step_at, storage_offer, supply_curve
from hrps_pyomo.problem.design import Flows

# A step may add from LEAST to MOST kWh to the store. TURN is +1 if λ rises after it, −1 if it falls.
LEAST, MOST, TURN, LOWEST, HIGHEST, NET, SPILLABLE, BURN_UNTIL, SPILL_UNTIL = range(9)
NOTES = 9
TIE = 1e-10  # prices this close, relatively, are equal


@inner
def _note_options(site: Site, given: Given, spans: Spans, block: int, scratch: Scratch, value: Array) -> None:
    store, notes = site.store, scratch.notes
    most_out = site.dt * given.power / store.discharge_efficiency
    for t in range(spans.starts[block], spans.starts[block + 1]):
        row, step = t - spans.starts[0], step_at(site, given, t)
        rows, spill_until = supply_curve(site, given, step, scratch.curve)
        count, burn_until = storage_offer(site, given.power, scratch.curve, rows, scratch.offer)
        tie = TIE * (abs(value[row]) + site.price_scale)
        notes[row, LEAST] = energy_below(scratch.offer, count, value[row] - tie) - most_out
        notes[row, MOST] = energy_below(scratch.offer, count, value[row] + tie) - most_out
        later = spans.end_value if math.isnan(spans.level_end[block]) else value[row]
        if t + 1 < spans.starts[block + 1]:
            later = store.keep * value[row + 1]
        notes[row, TURN] = 1.0 if later > value[row] + tie else -1.0 if later < value[row] - tie else 0.0
        notes[row, NET], notes[row, SPILLABLE] = step.net, step.spillable
        notes[row, BURN_UNTIL], notes[row, SPILL_UNTIL] = burn_until, spill_until


@entry
def note_options(site: Site, given: Given, spans: Spans, scratch: Scratch, value: Array) -> None:
    """Note the best responses to λ of every step of the spans."""
    for block in range(len(spans.level_start)):
        _note_options(site, given, spans, block, scratch, value)


@inner
def most_under(site: Site, notes: Array, row: int, cap: float) -> float:
    """The most kWh that a step may store while it imports at most `cap`."""
    room = site.dt * (cap - notes[row, NET])
    fits = room * site.store.charge_efficiency if room > 0 else room / site.store.discharge_efficiency
    return clip(fits, notes[row, LEAST], notes[row, MOST])


@inner
def reach(site: Site, given: Given, notes: Array, start: float, cap: float) -> float:
    """Note the levels within reach. Returns the kWh by which the bounds that λ asks for are missed."""
    keep, floor, ceiling = site.store.keep, given.floor, given.energy
    lowest = highest = start
    missed = 0.0
    for row in range(len(notes)):
        turn = notes[row, TURN]
        lowest, highest = (
            keep * lowest + notes[row, LEAST],
            keep * highest + most_under(site, notes, row, cap),
        )
        missed += max(0.0, (ceiling if turn > 0 else floor) - highest)
        missed += max(0.0, lowest - (floor if turn < 0 else ceiling))
        lowest, highest = clip(lowest, floor, ceiling), clip(highest, floor, ceiling)
        lowest, highest = highest if turn > 0 else lowest, lowest if turn < 0 else highest
        notes[row, LOWEST], notes[row, HIGHEST] = lowest, highest
    return missed


@inner
def step_flows(
    site: Site, given: Given, notes: Array, row: int, inflow: float
) -> tuple[float, float, float, float]:
    """The cheapest charge, discharge, spill and net import that put `inflow` kW into the store."""
    eta_c, eta_d, power = site.store.charge_efficiency, site.store.discharge_efficiency, given.power
    charge, discharge = clip(inflow / eta_c, 0.0, power), clip(-inflow * eta_d, 0.0, power)
    if notes[row, BURN_UNTIL] > charge - discharge:
        round_trip = eta_c * eta_d
        wanted = (notes[row, BURN_UNTIL] - charge + discharge) / (1 - round_trip)
        burnt = clip((power - charge - discharge) / (1 + round_trip), 0.0, wanted)
        charge, discharge = charge + burnt, discharge + burnt * round_trip
    drawn, spillable = notes[row, NET] + charge - discharge, notes[row, SPILLABLE]
    net_import = clip(notes[row, SPILL_UNTIL], drawn, drawn + spillable)
    return charge, discharge, min(net_import - drawn, spillable), net_import


@entry
def pick_idlest(site: Site, given: Given, spans: Spans, all_notes: Array, cap: float, flows: Flows) -> None:
    """Fill the flows of every step of the spans, from the noted options and with imports of at most `cap`."""
    keep = site.store.keep
    for block in range(len(spans.level_start)):
        first = spans.starts[block] - spans.starts[0]
        notes = all_notes[first : spans.starts[block + 1] - spans.starts[0]]
        reach(site, given, notes, spans.level_start[block], cap)
        level = (
            notes[len(notes) - 1, HIGHEST] if math.isnan(spans.level_end[block]) else spans.level_end[block]
        )
        for row in range(len(notes) - 1, -1, -1):
            before = spans.level_start[block]
            if row > 0:
                idlest = clip(0.0, notes[row, LEAST], most_under(site, notes, row, cap))
                before = clip((level - idlest) / keep, notes[row - 1, LOWEST], notes[row - 1, HIGHEST])
            change = level - keep * before
            if abs(change) < 1e-13 * given.energy:
                change = 0.0
            charge, discharge, spilled, net_import = step_flows(site, given, notes, row, change / site.dt)
            t = first + row
            flows.charge_kw[t], flows.discharge_kw[t], flows.spilled_kw[t] = charge, discharge, spilled
            flows.import_kw[t], flows.export_kw[t] = max(0.0, net_import), max(0.0, -net_import)
            flows.stored_kwh[t], level = level, before


# Of all the cheapest dispatches, find the lowest peak.
#
# They are those that respond best to one λ. Between two turns of λ, where the store is full or empty, each
# stretch is on its own, so the cap on imports rises only for a stretch that cannot keep to it.

_HALVINGS = 44


@inner
def _missed(site: Site, given: Given, notes: Array, start: float, end: float, cap: float) -> float:
    """By how many kWh the stretch misses its levels. If `start` is NaN, it is a cycle from the best level."""
    last = len(notes) - 1
    if math.isnan(start):
        reach(site, given, notes, given.energy, cap)
        start = end = notes[last, HIGHEST]
    missed = reach(site, given, notes, start, cap)
    return missed + max(0.0, end - notes[last, HIGHEST], notes[last, LOWEST] - end)


@entry
def lowest_peak(site: Site, given: Given, notes: Array, level: float) -> tuple[float, float, float]:
    """For a cycle from `level`, or from any if it is NaN: the cap, the level, and the kWh that λ misses."""
    cap = top = 0.0
    for row in range(len(notes)):
        cap = max(cap, step_flows(site, given, notes, row, notes[row, LEAST] / site.dt)[3])
        top = max(top, notes[row, NET] + given.power)
    first, start, missed = 0, level, 0.0
    for row in range(len(notes)):
        if notes[row, TURN] == 0 and row + 1 < len(notes):
            continue
        end = level if row + 1 == len(notes) else given.energy if notes[row, TURN] > 0 else given.floor
        stretch = notes[first : row + 1]
        rounding = _missed(site, given, stretch, start, end, math.inf)
        allowed = rounding + 1e-12 * (given.energy + site.dt * cap)
        if _missed(site, given, stretch, start, end, cap) > allowed:
            low, cap = cap, max(cap, top)
            for _ in range(_HALVINGS):
                middle = (low + cap) / 2
                fits = _missed(site, given, stretch, start, end, middle) <= allowed
                low, cap = (low, middle) if fits else (middle, cap)
        first, start, missed = row + 1, end, missed + rounding
    if math.isnan(level):
        reach(site, given, notes, given.energy, cap)
        level = notes[len(notes) - 1, HIGHEST]
    return cap, level, missed
