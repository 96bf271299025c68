"""The rolling-horizon (model predictive) controller, in three layers.

Before each month it picks the peaks to aim for (`targets`). At every step it plans the look-ahead with the
kernel, and applies the first step (`loop`). It overrides that step to keep the energy that its past forecast
errors would have needed (`reserve`).
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.control.forecast import LOAD, expected_case, make_forecast
from hrps_pyomo.control.foresight import best_plan, prohibitive_penalty
from hrps_pyomo.control.loop import State, control, empty_schedule
from hrps_pyomo.control.plant import Dispatch, Plant
from hrps_pyomo.control.reserve import Reserve
from hrps_pyomo.control.targets import Targets, horizon_of, paid_for, tariff_of
from hrps_pyomo.kernel.dispatcher import Dispatcher
from hrps_pyomo.kernel.recovery import NOTES

_LEARNING_DAYS = (7, 14)  # the past grows fast at first, so the month's targets are set again
_SHORT_PLAN_HOURS = 2
_STEPS_AT_A_TIME = 2_000_000  # planned in one compiled call, which Ctrl-C cannot stop


class Controller(NamedTuple):
    """The controller's settings."""

    look_ahead_hours: float = 24.0
    peak_margin: float = 1.0  # times the energy that its worst past error would have needed under a peak
    limit_margin: float = 2.0  # likewise under a ceiling that must not be exceeded
    held_kwh: float = 0.0  # kept for those on top of that
    room_kwh: float = 0.0  # left empty for a surplus that the export limit would not take


class RollingHorizon:
    """One run of the controller. It reads later steps only through `forecast`."""

    def __init__(self, plant: Plant, controller: Controller, given: Mapping[int, Array]) -> None:
        self.plant, self.horizon, self.controller = plant, plant.problem.horizon, controller
        self.forecast = make_forecast(
            self.horizon, plant.case, plant.sizes, given, controller.look_ahead_hours
        )
        self.target = plant.tariff.given_capacities.copy()
        self.metered = np.zeros(len(self.target))
        # Only a true view of the whole horizon deserves an exact answer.
        self.knows_all = min(self.forecast.look_ahead, self.forecast.first_error) == self.horizon.steps

    def run(self) -> Dispatch:
        plant, forecast, steps, reviews = self.plant, self.forecast, self.horizon.steps, self._reviews()
        dispatcher, state = self._set_up(self._set_targets(0, reviews.pop(0)))
        penalty = prohibitive_penalty(dispatcher.problem)
        design = dispatcher.fix(plant.sizes, self.target, penalty, 1e-9 if self.knows_all else 1e-5)
        site = dispatcher.site._replace(
            buy=plant.case.import_price,
            sell=plant.case.sell,
            load=state.seen[LOAD],
            generation=np.zeros(steps),
        )
        days = max(1, _STEPS_AT_A_TIME * state.long_every // (forecast.look_ahead * forecast.day))
        pauses = () if self.knows_all else range(0, steps, days * forecast.day)
        for now, stop in pairwise(sorted({0, *reviews, *pauses, steps})):
            if now in reviews:
                self._set_targets(now, reviews[now])
            while (
                now := control(site, design, dispatcher.scratch(forecast.look_ahead, NOTES), state, now, stop)
            ) < stop:
                dispatcher.enlarge()
        return Dispatch(state.first_kwh, plant.flows(state.orders))

    def _reviews(self) -> dict[int, slice]:
        """By step, the months whose targets are set then: each on the day before the look-ahead meets it."""
        horizon, day = self.horizon, self.forecast.day
        notice = max(self.forecast.look_ahead, 2 * day)
        dates = (np.maximum(horizon.month_starts[:-1] - notice, 0) // day * day).tolist()
        reviews = {date: slice(dates.index(date), month + 1) for month, date in enumerate(dates)}
        if all(capacity.limit is not None for capacity in self.plant.tariff.capacities):
            return {0: reviews[0]}
        for date in (day * days for days in _LEARNING_DAYS):
            if date < horizon.steps and not self.knows_all:
                reviews[date] = slice(int(horizon.step_month[date]), sum(each <= date for each in dates))
        return reviews

    def _set_targets(self, now: int, months: slice) -> float:
        """Optimise these months as they are expected to be. Returns their first state of charge."""
        plant, horizon = self.plant, self.horizon
        first, stop = horizon.month_starts[[months.start, months.stop]].tolist()
        tariff, numbers = tariff_of(plant.tariff, first, stop, horizon.steps)
        case = replace(expected_case(self.forecast, plant.case, now, first, stop), tariff=tariff)
        expected = replace(plant.problem, horizon=horizon_of(horizon, months), cases=(case,))
        plan = best_plan(
            expected, Gap(0.01, 1e-9) if self.knows_all else Gap(1e-4 * expected.cost_scale, 0.0)
        )
        self.target[numbers] = np.maximum(plan.levels, paid_for(plant.tariff, self.metered)[numbers])
        return plan.stored_kwh

    def _set_up(self, first_kwh: float) -> tuple[Dispatcher, State]:
        """The kernel and the loop's state. Even the kernel's scales come from what is first expected."""
        plant, forecast, store, steps = self.plant, self.forecast, self.plant.store, self.horizon.steps
        case = replace(expected_case(forecast, plant.case, 0, 0, steps), tariff=plant.tariff)
        dispatcher = Dispatcher(replace(plant.problem, cases=(case,)), case)
        table, settings = dispatcher.table, self.controller
        held, room = settings.held_kwh, settings.room_kwh
        ceilings = table.run_of, table.capacity, table.norm, table.offset, table.is_limit
        return dispatcher, State(
            store,
            forecast._replace(first_error=0) if held or room else forecast,
            Targets(*ceilings, self.target, self.metered, caps=np.zeros((3, steps))),
            Reserve((settings.peak_margin, settings.limit_margin), held, room, np.zeros((3, forecast.day))),
            long=empty_schedule(forecast.look_ahead),
            short=empty_schedule(forecast.look_ahead),
            last_plan=np.zeros(4, dtype=np.int64),
            seen=np.zeros((len(forecast.areas), steps)),
            net=np.zeros(forecast.day),
            orders=np.empty((4, steps)),
            first_kwh=min(max(min(first_kwh, store.energy - room), store.floor + held), store.energy),
            long_every=max(1, round(1 / store.dt)),
            short_steps=max(2, round(_SHORT_PLAN_HOURS / store.dt)),
        )
