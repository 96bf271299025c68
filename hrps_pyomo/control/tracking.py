"""The controller for steps of seconds, and for steps that are shorter than the meter's interval.

No forecast tells when a train will brake, so the control is hierarchical. The rolling-horizon controller
plans on the means of the meter's intervals, or of quarter hours. Every minute it estimates the present
interval's mean again, and sets the state of charge at which the interval should end. At every step, a fast
rule stores any surplus and covers any deficit within a band above the line to that state.

The band is the buffer: the most braking energy that the store has yet had to hold. The plan has only the
rest of the store. A supercapacitor is all buffer, so it follows the self-consumption rule.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.control.forecast import BACKUP, LOAD, Forecast, is_in_seconds, series_of, with_series
from hrps_pyomo.control.loop import State, decide
from hrps_pyomo.control.plant import (
    CHARGE,
    DISCHARGE,
    SPILLED,
    STORED,
    Dispatch,
    Plant,
    WorkingStore,
    draw_to_reach,
    follow_rule,
    most_gained,
    nearest_possible,
    stored_after,
)
from hrps_pyomo.control.reserve import hourly_reserve, import_limit, recent_need
from hrps_pyomo.control.rolling import RollingHorizon
from hrps_pyomo.control.targets import LIMIT, PEAK, meter
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.kernel.dynamic_programme import Scratch
from hrps_pyomo.kernel.stage_cost import FixedDesign, Site, clip
from hrps_pyomo.problem.tariff import NONE, Ceiling, Tariff
from hrps_pyomo.results.controller import Controller

_INTERVAL_HOURS = 0.25  # where there is no meter
_FIRST_BUFFER_HOURS = 1 / 60  # at full power, until braking has been seen for a day
_LATE_HOURS = 5 / 60
# For each estimate of an interval's mean: the sum of the steps so far, and their mean less the forecast. Then
# the sums over past intervals that regress the forecast's error on that deviation.
SUM, DEVIATION, SQUARES, PRODUCTS = range(4)


def planning_intervals(plant: Plant) -> Indices | None:
    """The first step of each interval that is planned, then the number of steps. None if each step is."""
    horizon = plant.problem.horizon
    if plant.tariff.readings is not None or not is_in_seconds(horizon):
        return plant.tariff.readings
    return horizon.meter_intervals(60 * horizon.dt * round(_INTERVAL_HOURS / horizon.dt))


class Steps(NamedTuple):
    """The site at its own steps, for the fast rule."""

    store: WorkingStore
    edges: Indices  # of the intervals
    per_estimate: int  # steps
    series: Array  # what the plan's series are the means of
    net: Array
    buy: Array
    sell: Array
    wear_cost: float
    import_limit: Array
    export_limit: Array
    lowest_draw: Array  # that keeps the export limit, with all spilled that can be
    uncovered: Array  # by the steps left of an interval: the most net load that they had above the power
    lateness: int  # the steps by which trains may be later than they have been
    regression: Array  # by series and estimate: SUM, DEVIATION, SQUARES and PRODUCTS
    orders: Array
    buffer: float = 0.0  # kWh
    first_kwh: float = 0.0
    base: Array = np.zeros(1)  # the state of charge that the plan has, which leaves out the buffer's content


class Setpoint(NamedTuple):
    """What the plan asks of the present interval."""

    target: float  # the kWh at its end
    grid_kw: float  # the mean net import
    covers_all: bool  # whether the site is to import nothing
    spills_to_import: bool  # as pays at a negative price
    cap: float  # on the meter's mean


class Tracking(RollingHorizon):
    """The rolling-horizon controller on interval means, with the fast rule under it."""

    def __init__(
        self, plant: Plant, controller: Controller, given: Mapping[int, Array], edges: Indices
    ) -> None:
        self.site, self.edges, self.has_past = plant, edges, not is_in_seconds(plant.problem.horizon)
        store, case, limit = plant.store, plant.case, import_limit(plant)
        series = series_of(case)
        series[LOAD], content = self._after_buffer(case.load)
        self.buffers = np.maximum.accumulate(self._highest(content))
        given = {row: self._after_buffer(each)[0] if row == LOAD else each for row, each in given.items()}
        means = {
            row: self._highest(each) if row == BACKUP else self._means(each) for row, each in given.items()
        }
        # What a full store would have lost by keeping the limit: a train's worth, which no mean shows.
        drawn_down = np.empty(len(limit))
        _drawdown(store, limit - plant.net, drawn_down)
        self.drawn_down, self.has_limit = self._highest(drawn_down), bool(np.isfinite(limit).any())
        super().__init__(self._on_intervals(series), controller, means)
        self.forecast, self.knows_all, self.hourly = (
            self.forecast._replace(first_error=0),
            False,
            self.least.copy(),
        )
        export_limit = np.broadcast_to(plant.tariff.limit_kw("export_kw"), limit.shape).astype(float)
        unspillable = np.maximum(case.load, 0.0) - (0.0 if case.curtailment else plant.generation)
        count, per_estimate = int(edges[1] - edges[0]), max(1, round(1 / 60 / store.dt))
        self.steps = Steps(
            store,
            edges,
            per_estimate=per_estimate,
            series=series,
            net=plant.net,
            buy=case.import_price,
            sell=case.sell,
            wear_cost=float(plant.unit.wear_cost),
            import_limit=limit,
            export_limit=export_limit,
            lowest_draw=-export_limit - unspillable,
            uncovered=np.zeros(count + 1),
            lateness=0 if self.has_past else round(_LATE_HOURS / store.dt),
            regression=np.zeros((len(series), count // per_estimate + 1, 4)),
            orders=np.empty((4, len(limit))),
        )
        self._set_buffer(0)

    def _means(self, by_step: Array) -> Array:
        return np.add.reduceat(by_step, self.edges[:-1], axis=-1) / np.diff(self.edges)

    def _highest(self, by_step: Array) -> Array:
        return np.maximum.reduceat(by_step, self.edges[:-1])

    def _after_buffer(self, load: Array) -> tuple[Array, Array]:
        """The load that is left when braking energy is reused, and the kWh that this holds in the store."""
        store, orders = self.site.store, np.empty((4, len(load)))
        most = store.floor + store.power * store.dt * (self.edges[1] - self.edges[0])
        follow_rule(store._replace(energy=min(store.energy, most)), load, orders)
        # A surplus beyond the store's power cannot be stored, so it is left out of the mean.
        left = np.maximum(load, -store.power) + orders[CHARGE] - orders[DISCHARGE]
        return left, orders[STORED] - store.floor

    def _on_intervals(self, series: Array) -> Plant:
        """The same plant, with an interval for a step."""
        plant, firsts, count = self.site, self.edges[:-1], int(self.edges[1] - self.edges[0])
        horizon, case, (unit,) = plant.problem.horizon, plant.case, plant.case.stores
        starts = {
            name: np.searchsorted(self.edges, getattr(horizon, name))
            for name in ("day_starts", "month_starts", "year_starts")
        }
        backup = None if unit.backup_kwh is None else self._highest(unit.backup_kwh)
        prices = self._means(case.import_price)
        case = replace(
            with_series(case, self._means(series)),
            stores=(replace(unit, retention=unit.retention**count, backup_kwh=backup),),
            energy_prices={"energy_bought": prices},
            import_price=prices,
            sell=np.minimum(self._means(case.sell), prices),
            co2=np.zeros(len(firsts)),
            tariff=replace(
                case.tariff,
                ceilings=tuple(self._by_interval(case.tariff, each) for each in case.tariff.ceilings),
                readings=None,
            ),
        )
        horizon = replace(horizon, time=horizon.time[firsts], dt=count * horizon.dt, **starts)
        return Plant(
            replace(plant.problem, horizon=horizon, cases=(case,)), case, plant.sizes, plant.subscribed_kw
        )

    def _by_interval(self, tariff: Tariff, ceiling: Ceiling) -> Ceiling:
        """A ceiling on interval means. A limit is the lowest of its interval."""
        firsts = self.edges[:-1]
        if not ceiling.is_limit:
            norm = None if ceiling.norm is None else ceiling.norm[firsts]
            return replace(ceiling, capacity=ceiling.capacity[firsts], norm=norm, is_metered=False)
        lowest, number = -self._highest(-ceiling.bounds(tariff.given_capacities)), ceiling.capacity.max()
        offset = np.where(np.isfinite(lowest), lowest - tariff.given_capacities[number], 0.0)
        return replace(ceiling, capacity=np.where(np.isfinite(lowest), number, NONE), offset=offset)

    def _set_buffer(self, now: int) -> None:
        """Give the plan the store above the buffer."""
        store = self.plant.store
        first = 0.0 if self.has_past else store.power * _FIRST_BUFFER_HOURS
        # Braking that is seen on the first day does not undo the allowance made for it.
        seen = max(self.buffers[now - 1], first * bool(self.buffers[now - 1])) if now else first
        buffer = float(min(seen, store.energy - store.floor))
        self.store = store._replace(floor=min(store.floor + buffer, store.energy))
        self.steps = self.steps._replace(buffer=buffer)

    def _set_targets(self, now: int, months: slice) -> float:
        if not _has_room(self.store):
            return self.store.floor
        if self.has_past or now:
            return super()._set_targets(now, months)
        # With no past to go by, a store that has peaks or limits to keep starts full.
        is_chosen = np.array([each.limit is None for each in self.plant.tariff.capacities], dtype=bool)
        is_chosen[self.plant.tariff.norms] = False
        self.target[is_chosen] = self.controller.first_peak_kw
        has_duty = any(each.flow == "import_kw" for each in self.plant.tariff.ceilings)
        return self.store.energy if has_duty else self.store.floor

    def _hourly_reserve(self) -> Array:
        return self._highest(hourly_reserve(self.site, self.controller))

    @property
    def _has_floors(self) -> bool:
        return super()._has_floors or self.has_limit

    def _pauses(self) -> Sequence[int]:
        """Every day, and after the first braking, which changes what the first day holds for a limit."""
        days = list(range(0, self.horizon.steps, self.forecast.day))
        if not self.has_limit:
            return days
        return days + [int(step) + 1 for step in np.flatnonzero(self.buffers[:-1] > 0)[:1]]

    def _learn(self, state: State, now: int, stop: int) -> State:
        self._set_buffer(now)
        if self.has_limit:
            self.least[now:stop] = np.maximum(self.hourly[now:stop], self._for_single_trains(now, stop))
        state = super()._learn(state, now, stop)
        if not now:
            held = max(state.reserve.backup[0], self.least[0], self.hourly[-1])
            store = self.steps.store
            first = min(max(state.first_kwh - self.steps.buffer, store.floor + held), store.energy)
            self.steps = self.steps._replace(first_kwh=first, base=np.array([first]))
        reserve = state.reserve._replace(unknown=self.store.energy * self._is_first_day(now))
        first_kwh = min(self.steps.first_kwh + self.steps.buffer, self.store.energy)
        return state._replace(store=self.store, reserve=reserve, first_kwh=first_kwh)

    def _for_single_trains(self, now: int, stop: int) -> Array:
        """The kWh that the limit needed at about each time on recent days.

        On the first day it is all there is, until braking shows that a full store wastes energy.
        """
        forecast, store = self.forecast, self.site.store
        if self._is_first_day(now) and not (now and self.buffers[now - 1]):
            return np.full(stop - now, store.energy - store.floor)
        needs = self.drawn_down[forecast.source]
        needs[: forecast.past] *= self.has_past
        by_time = recent_need(forecast, needs, now, 0, self.controller.limit_margin)
        return by_time[np.arange(now, stop) % forecast.day]

    def _advance(
        self, site: Site, design: FixedDesign, scratch: Scratch, state: State, now: int, stop: int
    ) -> int:
        return _track(site, design, scratch, state, self.steps, now, stop)

    def _dispatch(self, state: State) -> Dispatch:
        return Dispatch(self.steps.first_kwh, self.site.flows(self.steps.orders))


@inner
def _has_room(store: WorkingStore) -> bool:
    """Whether the plan has any of the store."""
    return store.power > 0 and store.energy - store.floor > 1e-6 * store.energy


@entry
def _drawdown(store: WorkingStore, headroom: Array, drawn_down: Array) -> None:
    missing = 0.0
    for t in range(len(headroom)):
        drawn_down[t] = missing = clip(
            missing - most_gained(store, headroom[t]), 0.0, store.energy - store.floor
        )


@entry
def _track(
    site: Site, design: FixedDesign, scratch: Scratch, state: State, steps: Steps, first: int, stop: int
) -> int:
    """Give the orders for the intervals from `first` to `stop`. Returns the one that it reached."""
    store, orders, forecast, must_plan = steps.store, steps.orders, state.forecast, True
    for now in range(first, stop):
        start, end = steps.edges[now], steps.edges[now + 1]
        stored = orders[STORED, start - 1] if start else steps.first_kwh
        base = clip(
            clip(steps.base[0], stored - steps.buffer, stored), store.floor, store.energy - steps.buffer
        )
        setpoint, imported = Setpoint(base, 0.0, False, False, math.inf), 0.0
        for t in range(start, end):
            if (t - start) % steps.per_estimate == 0 and _has_room(state.store):
                _estimate(forecast, steps, now, t)
                planned = min(base + steps.buffer, state.store.energy)
                charge, discharge, spilled = decide(site, design, scratch, state, now, planned, must_plan)
                if math.isnan(charge):
                    return now
                target = stored_after(state.store, planned, charge, discharge) - steps.buffer
                setpoint, must_plan = _setpoint(state, now, target, charge - discharge, spilled), False
            draw = _fast_draw(steps, state, setpoint, now, t, stored, base, imported)
            charge, discharge = nearest_possible(store, stored, draw)
            stored, drawn = stored_after(store, stored, charge, discharge), steps.net[t] + charge - discharge
            spilled = math.nan
            if setpoint.spills_to_import and steps.buy[t] < 0:
                spilled = max(0.0, min(setpoint.grid_kw, steps.import_limit[t]) - drawn)
            orders[CHARGE, t], orders[DISCHARGE, t] = charge, discharge
            orders[STORED, t], orders[SPILLED, t] = stored, spilled
            imported += max(0.0, drawn + spilled if spilled > 0 else drawn)
        _close_interval(forecast, steps, now)
        steps.base[0], must_plan = setpoint.target, meter(state.targets, now, imported / (end - start))
    return stop


@inner
def _forecast_mean(forecast: Forecast, row: int, now: int) -> float:
    """An interval's mean as forecast before it begins, with what lasts of the last error."""
    column = forecast.past + now
    error = forecast.actual[row, column - 1] - forecast.expected[row, column - 1]
    return forecast.expected[row, column] + forecast.autocorrelation[row] * error


@inner
def _estimate(forecast: Forecast, steps: Steps, now: int, t: int) -> None:
    """Write the present interval's mean as it is estimated at step t.

    Past intervals tell how far to believe the steps so far: fully for a smooth load, and hardly at all for a
    train that is due at some time in the interval.
    """
    start, number = steps.edges[now], (t - steps.edges[now]) // steps.per_estimate
    count, measured = steps.edges[now + 1] - start, t + 1 - start
    for row in range(len(steps.series)):
        fit, expected = steps.regression[row, number], _forecast_mean(forecast, row, now)
        fit[SUM] = steps.regression[row, number - 1, SUM] if number else 0.0
        for step in range(max(start, t + 1 - steps.per_estimate), t + 1):
            fit[SUM] += steps.series[row, step]
        fit[DEVIATION] = fit[SUM] / measured - expected
        slope = measured / count
        if fit[SQUARES] > 0 and measured < count:
            slope = clip(fit[PRODUCTS] / fit[SQUARES], 0.0, 1.0)
        mean = expected + slope * fit[DEVIATION]
        forecast.actual[row, forecast.past + now] = mean if row == LOAD else max(mean, 0.0)


@inner
def _close_interval(forecast: Forecast, steps: Steps, now: int) -> None:
    """Write an interval's true means, and learn from it."""
    start, end, forgetting = steps.edges[now], steps.edges[now + 1], 1 - 1 / forecast.day
    for row in range(len(steps.series)):
        total = 0.0
        for t in range(start, end):
            total += steps.series[row, t]
        error = total / (end - start) - _forecast_mean(forecast, row, now)
        forecast.actual[row, forecast.past + now] = total / (end - start)
        for number in range(steps.regression.shape[1]):
            fit = steps.regression[row, number]
            fit[SQUARES] = forgetting * fit[SQUARES] + fit[DEVIATION] ** 2
            fit[PRODUCTS] = forgetting * fit[PRODUCTS] + fit[DEVIATION] * error
            fit[DEVIATION] = 0.0
    later = highest = 0.0
    for t in range(end - 1, start - 1, -1):
        later += max(0.0, steps.net[t] - steps.store.power)
        highest = max(highest, steps.net[t] - steps.store.power)
        steps.uncovered[end - t] = max((1 - 0.1 / forecast.memory) * steps.uncovered[end - t], later)
    # With no step left there is nothing to cover, so that entry holds the highest single step.
    steps.uncovered[0] = max((1 - 0.1 / forecast.memory) * steps.uncovered[0], highest)


@inner
def _setpoint(state: State, now: int, target: float, draw: float, spilled: float) -> Setpoint:
    net, caps = state.net[0], state.targets.caps
    grid = net + draw + (spilled if spilled > 0 else 0.0)
    grid = grid if abs(grid) > 1e-9 * (abs(net) + abs(draw)) else 0.0
    covers_all = grid <= 0 and (draw < 0 or net < 0)
    return Setpoint(
        target, grid, covers_all, spilled > 0 and grid > 0, min(caps[PEAK, now], caps[LIMIT, now])
    )


@inner
def _fast_draw(
    steps: Steps,
    state: State,
    setpoint: Setpoint,
    now: int,
    t: int,
    stored: float,
    base: float,
    imported: float,
) -> float:
    """The self-consumption rule's draw, kept within the band, the meter's cap, the reserve and the limits."""
    store, net, buy, sell = steps.store, steps.net[t], steps.buy[t], steps.sell[t]
    count, left = steps.edges[now + 1] - steps.edges[now], steps.edges[now + 1] - t - 1
    line = base + (setpoint.target - base) * (1 - left / count)
    lower = store.floor if setpoint.covers_all else min(line, max(stored, setpoint.target))
    exports, upper = setpoint.grid_kw < 0, store.energy
    if net > 0 and buy <= steps.wear_cost:  # reusing energy does not pay, so only the plan discharges
        lower = max(lower, min(line + steps.buffer, stored))
    if sell >= store.charge_efficiency * store.discharge_efficiency * (buy - steps.wear_cost):
        upper = max(line, stored) if not exports else line
    elif exports:
        upper = line + steps.buffer
    # A surplus that cannot be sold is stored whatever the plan says. The store exports only if the plan does.
    unsold = -net - (steps.export_limit[t] if sell > 0 else 0.0)
    least = unsold if exports and setpoint.target < base else max(unsold, min(-net, 0.0))
    draw = max(min(-net, draw_to_reach(store, stored, upper)), least, draw_to_reach(store, stored, lower))

    if setpoint.cap < math.inf:
        # Imports are allowed for as long as the store could still keep the mean if the worst yet came again.
        later = min(steps.uncovered[min(left + steps.lateness, count)], left * steps.uncovered[0])
        allowed = max(setpoint.cap * count, steps.uncovered[count]) - imported - later
        draw = min(draw, max(allowed, 0.0) - net)
    if state.reserve.room > 0:
        draw = min(draw, draw_to_reach(store, stored, store.energy - state.reserve.room))
    held = max(state.reserve.least[now], state.reserve.backup[now] + state.reserve.held)
    draw = max(draw, draw_to_reach(store, stored, store.floor + held), steps.lowest_draw[t])
    return min(draw, steps.import_limit[t] - net)
