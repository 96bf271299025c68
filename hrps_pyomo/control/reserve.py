"""The controller's reserve: energy that it does not trade, because the forecast may be wrong.

It has three parts. Margins for peaks and limits are learnt from past forecast errors. A backup is kept as
past days needed it. The reserve by hour of the week is a setting, which resizing derives from a design.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.control.forecast import Forecast, net_load
from hrps_pyomo.control.plant import Plant, WorkingStore, draw_to_reach, most_gained, needed_before
from hrps_pyomo.control.targets import LIMIT, PEAK, SPARE
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.results.controller import HOURS_A_WEEK, Controller

_SIMILAR_HOURS = 3  # an error may come again within so long of the same time of day
_SPARE = 0.1  # of a need that is learnt from past days, added for each unit of `limit_margin`


class Reserve(NamedTuple):
    factors: tuple[float, float]  # for peaks and for limits: times what the worst past error needed
    held: float  # kWh for the import limits, on top of that
    room: float  # kWh left empty for the export limit
    margins: Array  # kWh, by kind and time of day
    backup: Array  # by step, the kWh above the floor that neither a peak nor a limit may use
    least: Array  # by step, the kWh above the floor that only a limit may use
    unknown: float = 0.0  # kWh added to both margins while there is no past to learn from


def recent_need(forecast: Forecast, needs: Array, today: int, delay: int, limit_margin: float) -> Array:
    """By time of day, the most that the remembered days needed at about that time, with some to spare.

    `needs` has the forecast's columns. Each is known only `delay` steps after its own.
    """
    day, stop = forecast.day, max(0, forecast.past + today - delay)
    columns, highest = np.arange(max(0, stop - forecast.memory), stop), np.zeros(day)
    np.maximum.at(highest, (columns - forecast.past) % day, needs[columns])
    return (1 + _SPARE * limit_margin) * maximum_filter1d(highest, 2 * similar_steps(day) + 1, mode="wrap")


def similar_steps(day: int) -> int:
    return _SIMILAR_HOURS * day // 24


def hourly_reserve(plant: Plant, controller: Controller) -> Array:
    """The controller's reserve by hour of the week, in each step of the plant's case."""
    if not (weeks := controller.hourly_reserve_kwh):
        return np.zeros(len(plant.net))
    week = np.max([weeks[min(year, len(weeks)) - 1] for year in plant.case.years], axis=0)
    return week[_hours_of_week(plant.problem.horizon)]


def reserve_for_limits(plants: Iterable[Plant]) -> list[Array]:
    """For each year of the study, a reserve by hour of the week with which these plants keep their limits.

    Going backwards through a case gives the least state of charge at each step from which foresight could
    keep the import limits and the backup. A controller that charges as fast as the limits allow whenever it
    has less keeps them too. An hour's reserve is the highest such state at that time, or an hour either
    side, on any like day: Monday to Friday, Saturday, or Sunday.
    """
    weeks: dict[int, Array] = {}
    hours = None
    for plant in plants:
        hours = _hours_of_week(plant.problem.horizon) if hours is None else hours
        needed, week = np.empty(len(hours)), np.full(HOURS_A_WEEK, -1.0)
        backup = np.zeros(len(hours)) if plant.backup_kwh is None else plant.backup_kwh
        _least_stored(plant.store, import_limit(plant) - plant.net, backup, needed)
        np.maximum.at(week, hours, needed - plant.store.floor)
        days = week.reshape(7, 24)
        is_seen = days.max(axis=1) >= 0
        days[~is_seen] = days.max(axis=0)
        days[:5] = days[:5].max(axis=0)
        week = np.maximum(maximum_filter1d(week, 3, mode="wrap"), 0.0)
        weeks |= {year: np.maximum(weeks.get(year, 0.0), week) for year in plant.case.years}
    rows = [weeks[year] for year in sorted(weeks)]
    while len(rows) > 1 and (rows[-1] == rows[-2]).all():
        rows.pop()
    return rows


def import_limit(plant: Plant) -> Array:
    """The lowest of the limits that hold in every step, and not only for the meter's mean."""
    limit = np.full(len(plant.net), np.inf)
    for ceiling in plant.tariff.limits:
        if ceiling.flow == "import_kw" and not ceiling.is_metered:
            limit = np.minimum(limit, ceiling.bounds(plant.tariff.given_capacities))
    return limit


def _hours_of_week(horizon: Horizon) -> Indices:
    hours = horizon.time.tz_localize(None).to_numpy().astype("datetime64[h]").astype(np.int64)
    return (hours + 3 * 24) % HOURS_A_WEEK  # 1970 began on a Thursday


@entry
def _least_stored(store: WorkingStore, headroom: Array, backup: Array, needed: Array) -> None:
    """Fill the least state of charge at each step's end. The horizon is a cycle, hence two passes."""
    least = store.floor
    for _ in range(2):
        for t in range(len(needed) - 1, -1, -1):
            needed[t] = least = min(max(least, store.floor + backup[t]), store.energy)
            least = needed_before(store, least, headroom[t])


@inner
def learn_margins(
    reserve: Reserve, store: WorkingStore, forecast: Forecast, caps: Array, today: int, kind: int
) -> None:
    """By time of day, find the most kWh that past forecast errors would have needed under today's caps."""
    day, worst, margins = forecast.day, reserve.margins[SPARE], reserve.margins[kind]
    for time in range(day):
        worst[time] = 0.0
    real = expected = store.floor
    time = 0
    for t in range(forecast.past + today - 1, max(0, forecast.past + today - forecast.memory) - 1, -1):
        time = time - 1 if time else day - 1
        worst[time], cap = max(worst[time], real - expected), caps[kind, min(today + time, caps.shape[1] - 1)]
        real = needed_before(store, real, cap - net_load(forecast, forecast.actual, t))
        expected = needed_before(store, expected, cap - net_load(forecast, forecast.expected, t))
    around = int(_SIMILAR_HOURS / store.dt)
    for time in range(day):
        margins[time] = 0.0
        for other in range(time - around, time + around + 1):
            margins[time] = max(margins[time], reserve.factors[kind] * worst[other % day])


@inner
def for_peaks(
    reserve: Reserve, store: WorkingStore, caps: Array, now: int, net: Array, stored: float, draw: float
) -> float:
    """The draw, raised towards the reserve for the peaks as far as they allow."""
    wanted = _needed(store, net, caps[PEAK, now:], reserve.backup[now:])
    wanted += reserve.margins[PEAK, now % reserve.margins.shape[1]] + reserve.unknown
    return max(draw, min(draw_to_reach(store, stored, wanted), caps[PEAK, now] - net[0]))


@inner
def for_exports(reserve: Reserve, store: WorkingStore, stored: float, draw: float, lowest: float) -> float:
    """The draw, lowered to make room, but to no less than the `lowest` that the export limit allows."""
    return max(min(draw, draw_to_reach(store, stored, store.energy - reserve.room)), lowest)


@inner
def for_limits(
    reserve: Reserve, store: WorkingStore, caps: Array, now: int, net: Array, stored: float, draw: float
) -> float:
    """The draw, raised towards the reserve for the import limits, and kept within them."""
    margin = reserve.margins[LIMIT, now % reserve.margins.shape[1]] + reserve.unknown
    needed = _needed(store, net, caps[LIMIT, now:], reserve.backup[now:]) + reserve.held
    # The margin is only a precaution: it is worth keeping energy for, but not setting a new peak to buy.
    careful = min(draw_to_reach(store, stored, needed + margin), max(0.0, caps[PEAK, now] - net[0]))
    needed = max(needed, store.floor + reserve.least[now])
    return min(max(draw, careful, draw_to_reach(store, stored, needed)), caps[LIMIT, now] - net[0])


@inner
def plan_for_reserve(
    reserve: Reserve,
    store: WorkingStore,
    caps: Array,
    now: int,
    stop: int,
    net: Array,
    stored: float,
    floors: Array,
) -> None:
    """Make the reserve a floor of the plan, so that it is bought when that is cheap.

    Where the limits would stop the store from reaching it, the floor is the most that they allow.
    """
    for t in range(now, stop):
        headroom = caps[LIMIT, t] - net[t - now] if t - now < len(net) else store.power
        stored = min(max(store.retention * stored + most_gained(store, headroom), store.floor), store.energy)
        floors[t] = min(max(reserve.backup[t], reserve.least[t]), stored - store.floor)


@inner
def _needed(store: WorkingStore, net: Array, caps: Array, backup: Array) -> float:
    """The least state of charge after the first step that keeps the later ones under their caps."""
    needed = store.floor + backup[len(net) - 1]
    for t in range(len(net) - 1, 0, -1):
        needed = max(needed_before(store, needed, caps[t] - net[t]), store.floor + backup[t - 1])
    return needed
