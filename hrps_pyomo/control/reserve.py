"""The controller's reserve: energy that it does not trade, because the forecast may be wrong."""

from typing import NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.control.forecast import LOAD, PV_YIELD, WIND_YIELD, Sight
from hrps_pyomo.control.plant import (
    Battery,
    draw_to_reach,
    needed_after_first,
    needed_before,
)
from hrps_pyomo.control.targets import LIMIT, PEAK, SPARE
from hrps_pyomo.kernel.compiler import inner

_SURPRISE_HOURS = 3  # the next surprise comes within so long of the same time of day


class Guard(NamedTuple):
    pv_area: float
    wind_area: float
    cautions: tuple[float, float]  # by kind: times what the worst error would have needed
    held: float  # kWh for the import limits, on top of that
    room: float  # kWh left empty for the export limit
    tops: Array  # by kind and step
    margins: Array  # by kind and time of day


@inner
def generation(guard: Guard, series: Array, t: int) -> float:
    return guard.pv_area * series[PV_YIELD, t] + guard.wind_area * series[WIND_YIELD, t]


@inner
def net_load(guard: Guard, series: Array, t: int) -> float:
    return series[LOAD, t] - generation(guard, series, t)


@inner
def learn_margins(guard: Guard, store: Battery, sight: Sight, dawn: int, stop: int, kind: int) -> None:
    """By time of day, the most that the forecast would have left the store short, under today's tops."""
    day, worst, margins = sight.day, guard.margins[SPARE], guard.margins[kind]
    for hour in range(day):
        worst[hour] = 0.0
    real = expected = store.floor
    hour = 0
    for t in range(sight.past + dawn - 1, max(0, sight.past + dawn - sight.memory) - 1, -1):
        hour = hour - 1 if hour else day - 1
        worst[hour], top = max(worst[hour], real - expected), guard.tops[kind, min(dawn + hour, stop - 1)]
        real = needed_before(store, real, top - net_load(guard, sight.actual, t))
        expected = needed_before(store, expected, top - net_load(guard, sight.forecast, t))
    around, times = int(_SURPRISE_HOURS / store.dt), guard.cautions[kind]
    for hour in range(day):
        margins[hour] = 0.0
        for other in range(hour - around, hour + around + 1):
            margins[hour] = max(margins[hour], times * worst[other % day])


@inner
def for_peaks(guard: Guard, store: Battery, now: int, net: Array, level: float, draw: float) -> float:
    """The draw, raised towards the peaks' reserve as far as they allow."""
    margin = guard.margins[PEAK, now % guard.margins.shape[1]]
    reserve = needed_after_first(store, net, guard.tops[PEAK, now:]) + margin
    return max(draw, min(draw_to_reach(store, level, reserve), guard.tops[PEAK, now] - net[0]))


@inner
def for_exports(guard: Guard, store: Battery, level: float, draw: float, lowest: float) -> float:
    """The draw, lowered to make room, but to no less than the `lowest` that the export limit allows."""
    return max(min(draw, draw_to_reach(store, level, store.energy - guard.room)), lowest)


@inner
def for_limits(guard: Guard, store: Battery, now: int, net: Array, level: float, draw: float) -> float:
    """The draw, raised towards the limits' reserve and kept within them."""
    margin = guard.margins[LIMIT, now % guard.margins.shape[1]]
    needed = needed_after_first(store, net, guard.tops[LIMIT, now:]) + guard.held
    # A mere precaution is worth holding energy back for, but not setting a new peak to buy it.
    careful = min(draw_to_reach(store, level, needed + margin), max(0.0, guard.tops[PEAK, now] - net[0]))
    return min(max(draw, careful, draw_to_reach(store, level, needed)), guard.tops[LIMIT, now] - net[0])
