"""What the rolling-horizon controller does at every step: forecast, plan, keep its reserve, act and meter.

A long plan covers the whole look-ahead, and is made every hour. At each step in between, a short plan covers
an hour or two, after which the long plan says what stored energy is worth.
"""

import math
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.control.forecast import Forecast, fit_errors, generation, look_ahead
from hrps_pyomo.control.plant import (
    CHARGE,
    DISCHARGE,
    SPILLED,
    STORED,
    WorkingStore,
    nearest_possible,
    stored_after,
)
from hrps_pyomo.control.reserve import (
    Reserve,
    for_exports,
    for_limits,
    for_peaks,
    learn_margins,
    plan_for_reserve,
)
from hrps_pyomo.control.targets import (
    LIMIT,
    PEAK,
    Targets,
    apply_targets,
    meter,
    raise_unreachable_peaks,
    update_caps,
)
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.kernel.dynamic_programme import Scratch, Spans, find_values
from hrps_pyomo.kernel.recovery import best_responses, recover_flows
from hrps_pyomo.kernel.stage_cost import EXPORT, TOP, FixedDesign, Site
from hrps_pyomo.problem.design import Flows

# What is remembered of the last long plan: its first step, its end, and whether it had peaks and limits.
FIRST, STOP, HAS_PEAKS, HAS_LIMITS = range(4)


class Schedule(NamedTuple):
    """One plan, with a row for each step from the one at which it was made."""

    spans: Spans
    value: Array  # of stored energy
    price: Array
    flows: Flows


def empty_schedule(steps: int) -> Schedule:
    value, price, *flows = np.zeros((2 + len(Flows._fields), steps))
    return Schedule(Spans(np.zeros(2, dtype=np.int64), np.zeros(1), np.zeros(1)), value, price, Flows(*flows))


class State(NamedTuple):
    """All that the controller works with, beside the kernel's site, whose load is a row of `seen`."""

    store: WorkingStore
    forecast: Forecast
    targets: Targets
    reserve: Reserve
    long: Schedule
    short: Schedule
    last_plan: Indices
    seen: Array  # the series, as last forecast
    net: Array  # as expected, from the present step
    orders: Array
    first_kwh: float
    long_every: int  # steps
    short_steps: int  # from a long plan's start to the end of the short ones that follow it


@entry
def control(site: Site, design: FixedDesign, scratch: Scratch, state: State, first: int, stop: int) -> int:
    """Give the orders for the steps from `first` to `stop`.

    Returns the step that it reached, which is short of `stop` if the scratch is too small.
    """
    orders, must_plan = state.orders, True
    for now in range(first, stop):
        stored = orders[STORED, now - 1] if now else state.first_kwh
        charge, discharge, spilled = decide(site, design, scratch, state, now, stored, must_plan)
        if math.isnan(charge):
            return now
        orders[CHARGE, now], orders[DISCHARGE, now], orders[SPILLED, now] = charge, discharge, spilled
        orders[STORED, now] = stored_after(state.store, stored, charge, discharge)
        imported = state.net[0] + charge - discharge + (spilled if spilled > 0 else 0.0)
        must_plan = meter(state.targets, now, imported)
    return stop


@entry
def decide(
    site: Site, design: FixedDesign, scratch: Scratch, state: State, now: int, stored: float, must_plan: bool
) -> tuple[float, float, float]:
    """The charge, discharge and spill of the present step. They are NaN if the scratch is too small."""
    store, forecast, long, last = state.store, state.forecast, state.long, state.last_plan
    steps, day_starts = state.seen.shape[1], now % forecast.day == 0
    stop, near, is_uncertain = (
        min(now + forecast.look_ahead, steps),
        last[FIRST] + state.short_steps,
        now >= forecast.first_error,
    )
    is_due = near >= last[STOP] or (last[FIRST] < now and (day_starts or now % state.long_every == 0))
    # A plan that reaches the horizon's end holds for as long as its forecast comes true.
    is_long = must_plan or (is_due and (is_uncertain or last[STOP] < steps))
    if day_starts:
        fit_errors(forecast, now)
    net = state.net[: min(stop - now, forecast.day)]
    known = stop if is_long else min(stop, max(near, now + len(net)))
    look_ahead(forecast, now, known, state.seen)
    for t in range(now, known):
        site.generation[t] = generation(forecast, state.seen, t)
    for k in range(len(net)):
        net[k] = site.load[now + k] - site.generation[now + k]

    schedule, row, until, end = long, now - last[FIRST], stop, (math.nan, 0.0, math.nan)
    if is_long:
        _set_ceilings(design, state, now, stop, stored, net)
        row, last[FIRST], last[STOP] = 0, now, stop
        end = (
            _closing_end(store, stored, stop - now, state.first_kwh)
            if stop == steps
            else _open_end(site, now, stop)
        )
    elif is_uncertain:
        later = state.short_steps
        schedule, row, until = state.short, 0, near
        end = math.nan, store.retention * long.value[later], long.flows.stored_kwh[later - 1]
    if is_long or is_uncertain:
        if len(site.backup):
            plan_for_reserve(state.reserve, store, state.targets.caps, now, until, net, stored, site.backup)
        if not _plan(site, design, scratch, schedule, (now, until), stored, end):
            return math.nan, math.nan, math.nan
    flows = schedule.flows
    charge, discharge, spilled = flows.charge_kw[row], flows.discharge_kw[row], flows.spilled_kw[row]
    if is_uncertain:
        draw = _with_reserve(site, design, state, now, net, stored, charge - discharge, stop == steps)
        if draw != charge - discharge:
            (charge, discharge), spilled = nearest_possible(store, stored, draw), math.nan
    return charge, discharge, spilled


@inner
def _set_ceilings(design: FixedDesign, state: State, now: int, stop: int, stored: float, net: Array) -> None:
    targets, last = state.targets, state.last_plan
    tomorrow = min(state.seen.shape[1], now + state.forecast.day + state.long_every)
    apply_targets(targets, now, max(stop, tomorrow), design.ceilings)
    raise_unreachable_peaks(targets, state.store, stored, now, net, design.ceilings)
    last[HAS_PEAKS], last[HAS_LIMITS] = update_caps(targets, now, tomorrow, design.ceilings)


@inner
def _with_reserve(
    site: Site,
    design: FixedDesign,
    state: State,
    now: int,
    net: Array,
    stored: float,
    draw: float,
    is_closing: bool,
) -> float:
    """The planned draw, changed as little as the reserve asks. The limits have the last word."""
    store, reserve, caps, last = state.store, state.reserve, state.targets.caps, state.last_plan
    for kind, applies in ((PEAK, last[HAS_PEAKS]), (LIMIT, last[HAS_LIMITS])):
        if applies and now % state.forecast.day == 0:
            learn_margins(reserve, store, state.forecast, caps, now, kind)
    if last[HAS_PEAKS]:
        draw = for_peaks(reserve, store, caps, now, net, stored, draw)
    # The lowest draw that keeps the export limit, with all spilled that can be.
    unspillable = max(site.load[now], 0.0) - (0.0 if site.curtailment else site.generation[now])
    lowest = -design.ceilings[site.run[now], EXPORT, TOP] - unspillable
    if is_closing:  # a plan would pay any price for the last state of charge, even a peak or a breach
        draw = max(min(draw, caps[PEAK, now] - net[0]), min(0.0, lowest))
    if reserve.room > 0:
        draw = for_exports(reserve, store, stored, draw, lowest)
    if last[HAS_LIMITS] or len(site.backup):
        draw = for_limits(reserve, store, caps, now, net, stored, draw)
    return draw


@inner
def _plan(
    site: Site,
    design: FixedDesign,
    scratch: Scratch,
    schedule: Schedule,
    steps: tuple[int, int],
    stored: float,
    end: tuple[float, float, float],
) -> bool:
    """Fill a schedule with the kernel. Returns False if the scratch is too small.

    `end` has the last state of charge, or NaN if it is free; what a kWh left is then worth; and which to
    prefer, of the last states that cost the same.
    """
    starts, stored_start, stored_end, _ = schedule.spans
    starts[0], starts[1] = steps
    stored_start[0], stored_end[0] = stored, end[0]
    spans = Spans(starts, stored_start, stored_end, end[1])
    if not find_values(site, design, spans, scratch, schedule.value, schedule.price):
        return False
    best_responses(site, design, spans, scratch, schedule.value)
    stored_end[0] = end[2]
    recover_flows(site, design, spans, scratch.notes, math.inf, schedule.flows)
    return True


@inner
def _open_end(site: Site, now: int, stop: int) -> tuple[float, float, float]:
    """Value a kWh left at a plan's end so that a surplus is stored, but nothing is bought or kept for it."""
    buy = sell = math.inf
    for t in range(now, stop):
        buy, sell = min(buy, site.buy[t]), min(sell, site.sell[t])
    worth = site.store.discharge_efficiency * ((buy + sell) / 2 - site.store.wear_cost)
    return math.nan, max(0.0, worth), math.nan


@inner
def _closing_end(
    store: WorkingStore, stored: float, steps: int, first_kwh: float
) -> tuple[float, float, float]:
    """End the horizon as it began, as far as the power allows."""
    lowest = highest = stored
    for _ in range(steps):
        lowest = store.retention * lowest - store.dt * store.power / store.discharge_efficiency
        highest = store.retention * highest + store.dt * store.power * store.charge_efficiency
    last = min(max(first_kwh, lowest), highest)
    return last, 0.0, last
