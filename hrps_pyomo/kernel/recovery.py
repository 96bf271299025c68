"""Recover a dispatch from the value of stored energy λ.

A dispatch is optimal when each step is a best response to λ, and the store is full where λ rises and empty
where it falls. A forward pass finds the states of charge that such steps can reach. A backward pass then
picks, of all the optimal dispatches, one that moves the store least.
"""

import math

from hrps_pyomo.arrays import Array
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.kernel.dynamic_programme import Scratch, Spans
from hrps_pyomo.kernel.stage_cost import (
    FixedDesign,
    Site,
    clip,
    energy_below,
    floor_at,
    stage_cost,
    step_at,
    supply_curve,
)
from hrps_pyomo.problem.design import Flows

# The notes of a step. A best response adds from LEAST to MOST kWh to the store. After the step, λ rises if
# TREND is +1 and falls if it is −1, and the state of charge can be from LOWEST to HIGHEST.
LEAST, MOST, TREND, LOWEST, HIGHEST, FLOOR, NET, SPILLABLE, BURN_UNTIL, SPILL_UNTIL = range(10)
NOTES = 10
TIE = 1e-10  # prices this close, relatively, are equal
_BISECTIONS = 44


@entry
def best_responses(site: Site, design: FixedDesign, spans: Spans, scratch: Scratch, value: Array) -> None:
    """Note the best responses to λ of every step of the spans."""
    store, notes = site.store, scratch.notes
    most_out = site.dt * design.power / store.discharge_efficiency
    for span in range(len(spans.stored_start)):
        for t in range(spans.starts[span], spans.starts[span + 1]):
            row, step = t - spans.starts[0], step_at(site, design, t)
            rows, spill_until = supply_curve(site, design, step, scratch.curve)
            count, burn_until = stage_cost(store, site.dt, design.power, scratch.curve, rows, scratch.cost)
            tie = TIE * (abs(value[row]) + site.price_scale)
            notes[row, LEAST] = energy_below(scratch.cost, count, value[row] - tie) - most_out
            notes[row, MOST] = energy_below(scratch.cost, count, value[row] + tie) - most_out
            later = spans.end_value if math.isnan(spans.stored_end[span]) else value[row]
            if t + 1 < spans.starts[span + 1]:
                later = store.retention * value[row + 1]
            notes[row, TREND] = 1.0 if later > value[row] + tie else -1.0 if later < value[row] - tie else 0.0
            notes[row, FLOOR] = floor_at(site, design, t)
            notes[row, NET], notes[row, SPILLABLE] = step.net, step.spillable
            notes[row, BURN_UNTIL], notes[row, SPILL_UNTIL] = burn_until, spill_until


@entry
def recover_flows(
    site: Site, design: FixedDesign, spans: Spans, all_notes: Array, cap: float, flows: Flows
) -> None:
    """Fill the flows of every step of the spans from its best responses, with imports of at most `cap`."""
    retention = site.store.retention
    for span in range(len(spans.stored_start)):
        first = spans.starts[span] - spans.starts[0]
        notes = all_notes[first : spans.starts[span + 1] - spans.starts[0]]
        _reach(site, design, notes, spans.stored_start[span], cap)
        stored = spans.stored_end[span]
        if math.isnan(stored):
            stored = notes[len(notes) - 1, HIGHEST]
        for row in range(len(notes) - 1, -1, -1):
            before = spans.stored_start[span]
            if row > 0:
                smallest = clip(0.0, notes[row, LEAST], _most_under(site, notes, row, cap))
                before = clip(
                    (stored - smallest) / retention, notes[row - 1, LOWEST], notes[row - 1, HIGHEST]
                )
            change = stored - retention * before
            if abs(change) < 1e-13 * design.energy:
                change = 0.0
            charge, discharge, spilled, net_import = _step_flows(site, design, notes, row, change / site.dt)
            t = first + row
            flows.charge_kw[t], flows.discharge_kw[t], flows.spilled_kw[t] = charge, discharge, spilled
            flows.import_kw[t], flows.export_kw[t] = max(0.0, net_import), max(0.0, -net_import)
            flows.stored_kwh[t], stored = stored, before


@entry
def lowest_peak(site: Site, design: FixedDesign, notes: Array, stored: float) -> tuple[float, float, float]:
    """Find the lowest peak of import among the optimal dispatches of a cycle.

    The cycle starts at `stored` kWh, or at the best state of charge if that is NaN. Between two regeneration
    points each stretch is on its own, so the cap is raised, by bisection, only for one that cannot keep it.
    Returns the cap, the first state of charge, and the kWh by which no dispatch responds to λ.
    """
    cap = top = 0.0
    for row in range(len(notes)):
        cap = max(cap, _step_flows(site, design, notes, row, notes[row, LEAST] / site.dt)[3])
        top = max(top, notes[row, NET] + design.power)
    first, start, missed = 0, stored, 0.0
    for row in range(len(notes)):
        if notes[row, TREND] == 0 and row + 1 < len(notes):
            continue
        end = (
            stored if row + 1 == len(notes) else design.energy if notes[row, TREND] > 0 else notes[row, FLOOR]
        )
        stretch = notes[first : row + 1]
        rounding = _missed(site, design, stretch, start, end, math.inf)
        allowed = rounding + 1e-12 * (design.energy + site.dt * cap)
        if _missed(site, design, stretch, start, end, cap) > allowed:
            low, cap = cap, max(cap, top)
            for _ in range(_BISECTIONS):
                middle = (low + cap) / 2
                fits = _missed(site, design, stretch, start, end, middle) <= allowed
                low, cap = (low, middle) if fits else (middle, cap)
        first, start, missed = row + 1, end, missed + rounding
    if math.isnan(stored):
        _reach(site, design, notes, design.energy, cap)
        stored = notes[len(notes) - 1, HIGHEST]
    return cap, stored, missed


@inner
def _most_under(site: Site, notes: Array, row: int, cap: float) -> float:
    """The most kWh that a step may store while it imports at most `cap`."""
    room = site.dt * (cap - notes[row, NET])
    fits = room * site.store.charge_efficiency if room > 0 else room / site.store.discharge_efficiency
    return clip(fits, notes[row, LEAST], notes[row, MOST])


@inner
def _reach(site: Site, design: FixedDesign, notes: Array, start: float, cap: float) -> float:
    """Note the states of charge within reach. Returns the kWh by which those that λ asks for are missed."""
    retention, ceiling = site.store.retention, design.energy
    lowest = highest = start
    missed = 0.0
    for row in range(len(notes)):
        trend, floor = notes[row, TREND], notes[row, FLOOR]
        lowest = retention * lowest + notes[row, LEAST]
        highest = retention * highest + _most_under(site, notes, row, cap)
        missed += max(0.0, (ceiling if trend > 0 else floor) - highest)
        missed += max(0.0, lowest - (floor if trend < 0 else ceiling))
        lowest, highest = clip(lowest, floor, ceiling), clip(highest, floor, ceiling)
        lowest, highest = highest if trend > 0 else lowest, lowest if trend < 0 else highest
        notes[row, LOWEST], notes[row, HIGHEST] = lowest, highest
    return missed


@inner
def _missed(site: Site, design: FixedDesign, notes: Array, start: float, end: float, cap: float) -> float:
    """The kWh by which a stretch misses its states of charge. If `start` is NaN, it is the best cycle."""
    last = len(notes) - 1
    if math.isnan(start):
        _reach(site, design, notes, design.energy, cap)
        start = end = notes[last, HIGHEST]
    missed = _reach(site, design, notes, start, cap)
    return missed + max(0.0, end - notes[last, HIGHEST], notes[last, LOWEST] - end)


@inner
def _step_flows(
    site: Site, design: FixedDesign, notes: Array, row: int, inflow: float
) -> tuple[float, float, float, float]:
    """The cheapest charge, discharge, spill and net import that put `inflow` kW into the store."""
    eta_c, eta_d, power = site.store.charge_efficiency, site.store.discharge_efficiency, design.power
    charge, discharge = clip(inflow / eta_c, 0.0, power), clip(-inflow * eta_d, 0.0, power)
    if notes[row, BURN_UNTIL] > charge - discharge:
        round_trip = eta_c * eta_d
        wanted = (notes[row, BURN_UNTIL] - charge + discharge) / (1 - round_trip)
        burnt = clip((power - charge - discharge) / (1 + round_trip), 0.0, wanted)
        charge, discharge = charge + burnt, discharge + burnt * round_trip
    drawn, spillable = notes[row, NET] + charge - discharge, notes[row, SPILLABLE]
    net_import = clip(notes[row, SPILL_UNTIL], drawn, drawn + spillable)
    return charge, discharge, min(net_import - drawn, spillable), net_import
