"""A few months cut out of a horizon and its tariff, for a controller that cannot see the others."""

from dataclasses import replace

import numpy as np

from hrps_pyomo.arrays import Array, Indices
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
            level=renumbered[each.level[window]],
            lift=None if each.lift is None else each.lift[window],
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
