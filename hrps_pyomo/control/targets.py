"""A few months cut out of a horizon and its tariff, for a controller that cannot see the others."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.control.plant import Battery, lowest_top
from hrps_pyomo.kernel.compiler import inner
from hrps_pyomo.kernel.stage_cost import EXPORT, TOP, WIDTH
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.problem.tariff import NONE, Tariff


def horizon_of(horizon: Horizon, months: slice) -> Horizon:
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
    """The ceilings of these steps, and the numbers that their levels have in the whole tariff."""
    if stop - first == steps:
        return tariff, np.arange(len(tariff.levels))
    numbers = np.array(tariff.levels_in(range(first, stop)), dtype=np.int64)
    renumbered = np.full(len(tariff.levels) + 1, NONE)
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
        if (each.level[window] != NONE).any()
    )
    levels = (tariff.levels[number]._replace(price=float(prices[number])) for number in numbers)
    return Tariff(tuple(levels), tuple(ceilings)), numbers


def paid_for(tariff: Tariff, metered: Array) -> Array:
    """How high each level can go at no further cost, now that these have been metered."""
    levels = metered.copy()
    for level, source, share, less in tariff.floors:
        levels[level] = max(levels[level], share * levels[source] - less)
    free: dict[int, float] = {}
    for level, source, share, less in tariff.floors:
        if not tariff.levels[source].price:
            free[source] = min(free.get(source, np.inf), (levels[level] + less) / share)
    levels[list(free)] = list(free.values())
    return levels


def _own_prices(tariff: Tariff, first: int, stop: int) -> Array:
    """What each level costs these steps, if the later ones turn out like them.

    A level that rests on others is paid for by those that lift it most. One that lasts beyond these steps
    is shared with the later ones, which must hold it too.
    """
    prices = np.array([level.price for level in tariff.levels])
    shares = np.zeros((len(prices), len(prices)))
    for level, source, share, _ in tariff.floors:
        shares[level, source] = share
    lifts_most = (shares > 0) & (shares == shares.max(axis=1, keepdims=True, initial=0.0))
    prices += prices @ (shares * lifts_most / np.maximum(lifts_most.sum(axis=1, keepdims=True), 1))
    for ceiling in tariff.ceilings:
        if ceiling.norm is None and not ceiling.is_limit:
            here, left = (
                np.bincount(ceiling.level[first:end] + 1, minlength=len(prices) + 1)[1:]
                for end in (stop, None)
            )
            prices *= np.where(here > 0, here / np.maximum(left, 1), 1.0)
    return prices


# The ceilings as a controller holds them: each level at its aim, or at what the meter has seen.

PEAK, LIMIT, SPARE = range(3)  # rows of tops: those that are billed, those that must hold, and working space


class Aims(NamedTuple):
    run: Indices  # this and the next four are a `CeilingTable`'s
    level: Indices
    norm: Indices
    lift: Array
    is_limit: Mask
    aimed: Array  # by level, never below what is metered
    metered: Array


@inner
def meter(aims: Aims, now: int, imported: float) -> bool:
    """A peak or an overrun that has happened is paid for, whatever follows. True if a peak's aim is lost."""
    run, lost = aims.run[now], False
    for column in range(EXPORT + 1, aims.level.shape[1]):
        level, norm = aims.level[run, column], aims.norm[run, column]
        if level == NONE or aims.is_limit[run, column]:
            continue
        if norm == NONE:
            aims.metered[level] = max(aims.metered[level], imported)
            lost |= imported > aims.aimed[level] * (1 + 1e-9)
        else:
            overrun = max(0.0, imported - aims.aimed[level] - aims.lift[run, column])
            level, aims.metered[norm] = norm, math.hypot(aims.metered[norm], overrun)
        aims.aimed[level] = max(aims.aimed[level], aims.metered[level])
    return lost


@inner
def hang_ceilings(aims: Aims, now: int, stop: int, ceilings: Array) -> None:
    """Put the aims into the kernel's table, for these steps."""
    for run in range(aims.run[now], aims.run[stop - 1] + 1):
        for column in range(EXPORT + 1, aims.level.shape[1]):
            level, norm = aims.level[run, column], aims.norm[run, column]
            if level != NONE:
                ceilings[run, column, TOP] = aims.aimed[level] + aims.lift[run, column]
            if norm != NONE:
                ceilings[run, column, WIDTH] = aims.aimed[norm]


@inner
def give_way(
    aims: Aims, store: Battery, level: float, now: int, net: Array, ceilings: Array, tops: Array
) -> None:
    """A peak that cannot be held over `net` is given up evenly, not by emptying the store first."""
    for column in range(EXPORT + 1, aims.level.shape[1]):
        peak = NONE
        for k in range(len(net)):
            run = aims.run[now + k]
            if peak == NONE and aims.norm[run, column] == NONE and not aims.is_limit[run, column]:
                peak = aims.level[run, column]
            tops[k] = aims.aimed[peak] if peak != NONE and aims.level[run, column] == peak else math.inf
        if peak == NONE:
            continue
        least = lowest_top(store, level, net, tops)
        if least > aims.aimed[peak]:
            for run in range(aims.run[now], aims.run[now + len(net) - 1] + 1):
                if aims.level[run, column] == peak:
                    ceilings[run, column, TOP] = least


@inner
def note_tops(aims: Aims, now: int, stop: int, ceilings: Array, tops: Array) -> tuple[bool, bool]:
    """Each step's lowest peak and lowest limit, and whether there is any of either kind."""
    any_peak = any_limit = False
    for t in range(now, stop):
        run, peak, limit = aims.run[t], math.inf, math.inf
        for column in range(EXPORT + 1, aims.level.shape[1]):
            if aims.is_limit[run, column]:
                limit = min(limit, ceilings[run, column, TOP])
            elif aims.norm[run, column] == NONE:  # an overrun's price rises gently, so the plan can weigh it
                peak = min(peak, ceilings[run, column, TOP])
        tops[PEAK, t], tops[LIMIT, t] = peak, limit
        any_peak, any_limit = any_peak or peak < math.inf, any_limit or limit < math.inf
    return any_peak, any_limit
