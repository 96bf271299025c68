"""The rolling-horizon (model predictive) controller, in three layers.

Before each month it picks the peaks to aim for (`targets`). At every step it plans the look-ahead with the
kernel, and applies the first step (`loop`). It overrides that step to keep the energy that its past forecast
errors would have needed (`reserve`).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.contracts import Gap
from hrps_pyomo.control.forecast import BACKUP, LOAD, expected_case, make_forecast
from hrps_pyomo.control.foresight import best_plan, prohibitive_penalty
from hrps_pyomo.control.loop import State, control, empty_schedule
from hrps_pyomo.control.plant import Dispatch, Plant
from hrps_pyomo.control.reserve import Reserve, hourly_reserve, recent_need
from hrps_pyomo.control.targets import Targets, horizon_of, paid_for, tariff_of
from hrps_pyomo.kernel.dispatcher import Dispatcher
from hrps_pyomo.kernel.dynamic_programme import Scratch
from hrps_pyomo.kernel.recovery import NOTES
from hrps_pyomo.kernel.stage_cost import FixedDesign, Site
from hrps_pyomo.problem.problem import Case
from hrps_pyomo.results.controller import Controller
from hrps_pyomo.runtime.budget import Budget, BudgetSpent

_LEARNING_DAYS = (7, 14)  # the past grows fast at first, so the month's targets are set again
_SHORT_PLAN_HOURS = 2
_STEPS_AT_A_TIME = 2_000_000  # planned in one compiled call, which Ctrl-C cannot stop


class RollingHorizon:
    """One run of the controller. It reads later steps only through `forecast`."""

    has_past = True

    def __init__(self, plant: Plant, controller: Controller, given: Mapping[int, Array]) -> None:
        self.plant, self.horizon, self.controller, self.store = (
            plant,
            plant.problem.horizon,
            controller,
            plant.store,
        )
        hours, steps = controller.look_ahead_hours, self.horizon.steps
        self.forecast = make_forecast(self.horizon, plant.case, plant.sizes, given, hours, self.has_past)
        self.target = plant.tariff.given_capacities.copy()
        self.metered = np.zeros(len(self.target))
        self.least = self._hourly_reserve()
        self.given_backup = given.get(BACKUP, np.zeros(steps))
        is_backup_known = (
            plant.backup_kwh is None or (plant.backup_kwh <= self.given_backup * (1 + 1e-9)).all()
        )
        if controller.held_kwh or controller.room_kwh or controller.hourly_reserve_kwh or not is_backup_known:
            self.forecast = self.forecast._replace(first_error=0)  # so that the reserve is always kept
        # Only a true view of the whole horizon deserves an exact answer.
        self.knows_all = min(self.forecast.look_ahead, self.forecast.first_error) == steps

    def run(self, budget: Budget | None = None) -> Dispatch:
        """Run the whole horizon. Raises BudgetSpent once the budget is."""
        plant, forecast, steps, reviews = self.plant, self.forecast, self.horizon.steps, self._reviews()
        dispatcher, state = self._set_up(self._set_targets(0, reviews.pop(0)))
        penalty = prohibitive_penalty(dispatcher.problem)
        design = dispatcher.fix(plant.sizes, self.target, penalty, 1e-9 if self.knows_all else 1e-5)
        site = dispatcher.site._replace(
            buy=plant.case.import_price,
            sell=plant.case.sell,
            load=state.seen[LOAD],
            generation=np.zeros(steps),
            backup=np.zeros(steps if self._has_floors else 0),
        )
        pauses = () if self.knows_all else self._pauses()
        for now, stop in pairwise(sorted({0, *reviews, *pauses, steps})):
            if budget is not None and budget.spent:
                raise BudgetSpent
            state = self._learn(state, now, min(steps, stop + forecast.look_ahead))
            if now in reviews:
                self._set_targets(now, reviews[now])
            design = design._replace(floor=state.store.floor)
            while (
                now := self._advance(
                    site, design, dispatcher.scratch(forecast.look_ahead, NOTES), state, now, stop
                )
            ) < stop:
                dispatcher.enlarge()
        return self._dispatch(state)

    # What a controller for shorter steps does otherwise.

    def _advance(
        self, site: Site, design: FixedDesign, scratch: Scratch, state: State, now: int, stop: int
    ) -> int:
        return control(site, design, scratch, state, now, stop)

    def _dispatch(self, state: State) -> Dispatch:
        return Dispatch(state.first_kwh, self.plant.flows(state.orders))

    def _hourly_reserve(self) -> Array:
        return hourly_reserve(self.plant, self.controller)

    @property
    def _has_floors(self) -> bool:
        return self.plant.backup_kwh is not None or bool(self.controller.hourly_reserve_kwh)

    def _pauses(self) -> Sequence[int]:
        """The steps at which a compiled call begins. A backup is learnt between calls, so every day."""
        planned_in_a_day = min(24, self.forecast.day) * self.forecast.look_ahead
        days = max(1, _STEPS_AT_A_TIME // planned_in_a_day) if self.plant.backup_kwh is None else 1
        return range(0, self.horizon.steps, days * self.forecast.day)

    def _learn(self, state: State, now: int, stop: int) -> State:
        """Update the state between compiled calls, for the steps up to `stop`."""
        if self.plant.backup_kwh is not None:
            state.reserve.backup[now:stop] = self._expected_backup(now, np.arange(now, stop))
        return state

    # The backup and the targets.

    def _is_first_day(self, now: int) -> bool:
        """Whether there is not yet a day to learn from."""
        return not self.has_past and now < self.forecast.day

    def _expected_backup(self, now: int, steps: Indices) -> Array:
        """What the given forecast needs, and on top of that the most by which recent days needed more."""
        forecast, room = self.forecast, self.store.energy - self.store.floor
        if self._is_first_day(now):
            return np.full(len(steps), room)
        errors = recent_need(
            forecast, self._backup_errors, now, self._backup_steps, self.controller.limit_margin
        )
        return np.minimum(self.given_backup[steps] + errors[steps % forecast.day], room)

    @cached_property
    def _backup_steps(self) -> int:
        """How long after a step the backup that it needed is known."""
        return math.ceil(self.plant.unit.backup_hours / self.horizon.dt) + 1

    @cached_property
    def _backup_errors(self) -> Array:
        assert self.plant.backup_kwh is not None
        source, past = self.forecast.source, self.forecast.past
        errors = (self.plant.backup_kwh - self.given_backup)[source]
        # The horizon is a cycle, so its last needs tell of its first steps, which the past must not.
        errors[:past] *= self.has_past & (source[:past] < self.horizon.steps - self._backup_steps)
        return errors

    def _expected(self, now: int, first: int, stop: int) -> Case:
        """The steps from `first` to `stop` as they are expected, with the store's present floor."""
        plant, (unit,) = self.plant, self.plant.case.stores
        backup = None if plant.backup_kwh is None else self._expected_backup(now, np.arange(first, stop))
        unit = replace(unit, backup_kwh=backup, reserve=unit.reserve + self.store.floor - plant.store.floor)
        return replace(expected_case(self.forecast, plant.case, now, first, stop), stores=(unit,))

    def _reviews(self) -> dict[int, slice]:
        """By step, the months whose targets are set then: each on the day before the look-ahead meets it."""
        horizon, day = self.horizon, self.forecast.day
        notice = max(self.forecast.look_ahead, 2 * day)
        dates = (np.maximum(horizon.month_starts[:-1] - notice, 0) // day * day).tolist()
        reviews = {date: slice(dates.index(date), month + 1) for month, date in enumerate(dates)}
        if all(capacity.limit is not None for capacity in self.plant.tariff.capacities):
            return {0: reviews[0]}
        for date in (day * days for days in (_LEARNING_DAYS if self.has_past else (1, 2, *_LEARNING_DAYS))):
            if date < horizon.steps and not self.knows_all:
                reviews[date] = slice(int(horizon.step_month[date]), sum(each <= date for each in dates))
        return reviews

    def _set_targets(self, now: int, months: slice) -> float:
        """Optimise these months as they are expected to be. Returns their first state of charge."""
        plant, horizon = self.plant, self.horizon
        first, stop = horizon.month_starts[[months.start, months.stop]].tolist()
        tariff, numbers = tariff_of(plant.tariff, first, stop, horizon.steps)
        case = replace(self._expected(now, first, stop), tariff=tariff)
        expected = replace(plant.problem, horizon=horizon_of(horizon, months), cases=(case,))
        plan = best_plan(
            expected, Gap(0.01, 1e-9) if self.knows_all else Gap(1e-4 * expected.cost_scale, 0.0)
        )
        self.target[numbers] = np.maximum(plan.levels, paid_for(plant.tariff, self.metered)[numbers])
        return plan.stored_kwh

    def _set_up(self, first_kwh: float) -> tuple[Dispatcher, State]:
        """The kernel and the loop's state. Even the kernel's scales come from what is first expected."""
        plant, forecast, store, steps = self.plant, self.forecast, self.store, self.horizon.steps
        case = replace(self._expected(0, 0, steps), tariff=plant.tariff)
        dispatcher = Dispatcher(replace(plant.problem, cases=(case,)), case)
        table, settings = dispatcher.table, self.controller
        held, room = settings.held_kwh, settings.room_kwh
        factors = settings.peak_margin, settings.limit_margin
        backup = 0.0 if plant.backup_kwh is None else self._expected_backup(0, np.array([-1]))[0]
        lowest = store.floor + max(held + backup, self.least[-1])
        ceilings = table.run_of, table.capacity, table.norm, table.offset, table.is_limit
        return dispatcher, State(
            store,
            forecast,
            Targets(*ceilings, self.target, self.metered, caps=np.zeros((3, steps))),
            Reserve(factors, held, room, np.zeros((3, forecast.day)), np.zeros(steps), self.least),
            long=empty_schedule(forecast.look_ahead),
            short=empty_schedule(forecast.look_ahead),
            last_plan=np.zeros(4, dtype=np.int64),
            seen=np.zeros((len(forecast.areas), steps)),
            net=np.zeros(forecast.day),
            orders=np.empty((4, steps)),
            first_kwh=min(max(min(first_kwh, store.energy - room), lowest), store.energy),
            long_every=max(1, round(1 / store.dt)),
            short_steps=max(2, round(_SHORT_PLAN_HOURS / store.dt)),
        )
