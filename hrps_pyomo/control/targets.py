"""The peaks that the controller aims for.

Before each month it optimises that month as it expects it, and takes the tariff's capacity variables as its
targets. A peak that has been metered is paid for whatever follows, so it becomes the new target.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.control.plant import WorkingStore, most_gained
from hrps_pyomo.kernel.compiler import inner
from hrps_pyomo.kernel.stage_cost import EXPORT, TOP, WIDTH
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.problem.tariff import NONE, Tariff

PEAK, LIMIT, SPARE = range(3)  # the rows of `caps`: those that are billed, those that must hold, and a spare


def horizon_of(horizon: Horizon, months: slice) -> Horizon:
    """These months alone."""
    first, stop = horizon.month_starts[[months.start, months.stop]]
    starts = {
        name: np.unique(np.clip(getattr(horizon, name), first, stop)) - first
        for name in ("day_starts", "month_starts", "year_starts")
    }
    by_month = {
        name: getattr(horizon, name)[months] for name in ("calendar_months", "month_shares", "month_counts")
    }
    return replace(horizon, time=horizon.time[first:stop], **starts, **by_month)


def tariff_of(tariff: Tariff, first: int, stop: int, steps: int) -> tuple[Tariff, Indices]:
    """The ceilings of these steps, and the numbers that their capacities have in the whole tariff."""
    if stop - first == steps:
        return tariff, np.arange(len(tariff.capacities))
    numbers = np.array(tariff.capacities_in(range(first, stop)), dtype=np.int64)
    renumbered = np.full(len(tariff.capacities) + 1, NONE)
    renumbered[numbers] = np.arange(len(numbers))
    prices, window = _own_prices(tariff, first, stop), slice(first, stop)
    ceilings = (
        replace(
            each,
            capacity=renumbered[each.capacity[window]],
            offset=None if each.offset is None else each.offset[window],
            norm=None if each.norm is None else renumbered[each.norm[window]],
        )
        for each in tariff.ceilings
        if (each.capacity[window] != NONE).any()
    )
    capacities = (tariff.capacities[number]._replace(price=float(prices[number])) for number in numbers)
    return Tariff(tuple(capacities), tuple(ceilings)), numbers


def paid_for(tariff: Tariff, metered: Array) -> Array:
    """How high each capacity can go at no further cost, now that these have been metered."""
    capacities = metered.copy()
    for capacity, source, share, less in tariff.constraints:
        capacities[capacity] = max(capacities[capacity], share * capacities[source] - less)
    free: dict[int, float] = {}
    for capacity, source, share, less in tariff.constraints:
        if not tariff.capacities[source].price:
            free[source] = min(free.get(source, np.inf), (capacities[capacity] + less) / share)
    capacities[list(free)] = list(free.values())
    return capacities


def _own_prices(tariff: Tariff, first: int, stop: int) -> Array:
    """What each capacity costs these steps, if the later ones turn out like them.

    A capacity that is linked to others, as by a ratchet, is paid for by those with the highest share in it.
    One that lasts beyond these steps is shared with the later ones, which must keep it too.
    """
    prices = np.array([capacity.price for capacity in tariff.capacities])
    shares = np.zeros((len(prices), len(prices)))
    for capacity, source, share, _ in tariff.constraints:
        shares[capacity, source] = share
    is_highest = (shares > 0) & (shares == shares.max(axis=1, keepdims=True, initial=0.0))
    prices += prices @ (shares * is_highest / np.maximum(is_highest.sum(axis=1, keepdims=True), 1))
    for ceiling in tariff.ceilings:
        if ceiling.norm is None and not ceiling.is_limit:
            here, left = (
                np.bincount(ceiling.capacity[first:end] + 1, minlength=len(prices) + 1)[1:]
                for end in (stop, None)
            )
            prices *= np.where(here > 0, here / np.maximum(left, 1), 1.0)
    return prices


class Targets(NamedTuple):
    """The tariff's ceilings, with a target and a meter reading for each capacity variable."""

    run: Indices  # this and the next four are a `CeilingTable`'s
    capacity: Indices
    norm: Indices
    offset: Array
    is_limit: Mask
    target: Array  # never below what is metered
    metered: Array
    caps: Array  # by kind and step: the lowest of the ceilings on imports


@inner
def meter(targets: Targets, now: int, imported: float) -> bool:
    """Record a step's import in the peaks and the overruns. Returns True if it exceeds a peak's target."""
    run, missed = targets.run[now], False
    for column in range(EXPORT + 1, targets.capacity.shape[1]):
        capacity, norm = targets.capacity[run, column], targets.norm[run, column]
        if capacity == NONE or targets.is_limit[run, column]:
            continue
        if norm == NONE:
            targets.metered[capacity] = max(targets.metered[capacity], imported)
            missed |= imported > targets.target[capacity] * (1 + 1e-9)
        else:
            overrun = max(0.0, imported - targets.target[capacity] - targets.offset[run, column])
            capacity, targets.metered[norm] = norm, math.hypot(targets.metered[norm], overrun)
        targets.target[capacity] = max(targets.target[capacity], targets.metered[capacity])
    return missed


@inner
def apply_targets(targets: Targets, now: int, stop: int, ceilings: Array) -> None:
    """Put the targets into the kernel's table of ceilings, for these steps."""
    for run in range(targets.run[now], targets.run[stop - 1] + 1):
        for column in range(EXPORT + 1, targets.capacity.shape[1]):
            capacity, norm = targets.capacity[run, column], targets.norm[run, column]
            if capacity != NONE:
                ceilings[run, column, TOP] = targets.target[capacity] + targets.offset[run, column]
            if norm != NONE:
                ceilings[run, column, WIDTH] = targets.target[norm]


@inner
def raise_unreachable_peaks(
    targets: Targets, store: WorkingStore, stored: float, now: int, net: Array, ceilings: Array
) -> None:
    """Raise each peak that the store cannot keep over `net` to the lowest that it can.

    Otherwise the plan would empty the store first, and meet the rest of the peak with nothing.
    """
    caps = targets.caps[SPARE]
    for column in range(EXPORT + 1, targets.capacity.shape[1]):
        peak = NONE
        for k in range(len(net)):
            run = targets.run[now + k]
            if peak == NONE and targets.norm[run, column] == NONE and not targets.is_limit[run, column]:
                peak = targets.capacity[run, column]
            applies = peak != NONE and targets.capacity[run, column] == peak
            caps[k] = targets.target[peak] if applies else math.inf
        if peak == NONE:
            continue
        lowest = _lowest_cap(store, stored, net, caps)
        if lowest > targets.target[peak]:
            for run in range(targets.run[now], targets.run[now + len(net) - 1] + 1):
                if targets.capacity[run, column] == peak:
                    ceilings[run, column, TOP] = lowest


@inner
def update_caps(targets: Targets, now: int, stop: int, ceilings: Array) -> tuple[bool, bool]:
    """Note each step's lowest peak and lowest limit. Returns whether there is any of either kind."""
    any_peak = any_limit = False
    for t in range(now, stop):
        run, peak, limit = targets.run[t], math.inf, math.inf
        for column in range(EXPORT + 1, targets.capacity.shape[1]):
            if targets.is_limit[run, column]:
                limit = min(limit, ceilings[run, column, TOP])
            elif targets.norm[run, column] == NONE:  # an overrun's price rises gently, so the plan weighs it
                peak = min(peak, ceilings[run, column, TOP])
        targets.caps[PEAK, t], targets.caps[LIMIT, t] = peak, limit
        any_peak, any_limit = any_peak or peak < math.inf, any_limit or limit < math.inf
    return any_peak, any_limit


@inner
def _lowest_cap(store: WorkingStore, stored: float, net: Array, caps: Array) -> float:
    """The least kW to which the caps must be raised for the store to keep them all, by bisection."""
    low = high = 0.0
    if _keeps(store, stored, net, caps, low):
        return low
    for t in range(len(net)):
        high = max(high, net[t] + store.power)
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (low, middle) if _keeps(store, stored, net, caps, middle) else (middle, high)
    return high


@inner
def _keeps(store: WorkingStore, stored: float, net: Array, caps: Array, lowest_cap: float) -> bool:
    for t in range(len(net)):
        headroom = max(caps[t], lowest_cap) - net[t]
        stored = min(store.energy, store.retention * stored + most_gained(store, headroom))
        if stored < store.floor - 1e-9 * store.energy or headroom < -store.power * (1 + 1e-9):
            return False
    return True
