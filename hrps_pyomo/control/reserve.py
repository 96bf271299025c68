"""The controller's reserve: energy that it does not trade, because the forecast may be wrong."""

from typing import NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.control.forecast import Forecast, net_load
from hrps_pyomo.control.plant import WorkingStore, draw_to_reach, needed_before
from hrps_pyomo.control.targets import LIMIT, PEAK, SPARE
from hrps_pyomo.kernel.compiler import inner

_SIMILAR_HOURS = 3  # an error may come again within so long of the same time of day


class Reserve(NamedTuple):
    factors: tuple[float, float]  # for peaks and for limits: times what the worst past error needed
    held: float  # kWh for the import limits, on top of that
    room: float  # kWh left empty for the export limit
    margins: Array  # kWh, by kind and time of day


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
    wanted = _needed(store, net, caps[PEAK, now:]) + reserve.margins[PEAK, now % reserve.margins.shape[1]]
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
    margin = reserve.margins[LIMIT, now % reserve.margins.shape[1]]
    needed = _needed(store, net, caps[LIMIT, now:]) + reserve.held
    # The margin is only a precaution: it is worth keeping energy for, but not setting a new peak to buy.
    careful = min(draw_to_reach(store, stored, needed + margin), max(0.0, caps[PEAK, now] - net[0]))
    return min(max(draw, careful, draw_to_reach(store, stored, needed)), caps[LIMIT, now] - net[0])


@inner
def _needed(store: WorkingStore, net: Array, caps: Array) -> float:
    """The least state of charge after the first step that keeps the later ones under their caps."""
    needed = store.floor
    for t in range(len(net) - 1, 0, -1):
        needed = needed_before(store, needed, caps[t] - net[t])
    return needed
