"""A rolling-horizon controller, in three layers.

Monthly, it picks the tariff levels to aim for, here. At every step, it plans the look-ahead with the kernel
and applies the first step. Over that, it keeps in reserve the energy that its past forecast errors would have
needed. Those two layers are in `compiled`.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.control.forecast import SERIES, Outlook
from hrps_pyomo.control.foresight import best_operation, prohibitive
from hrps_pyomo.control.loop import Desk, Sheet, control
from hrps_pyomo.control.plant import Plant
from hrps_pyomo.control.reserve import Guard
from hrps_pyomo.control.targets import Aims, horizon_of, paid_for, tariff_of
from hrps_pyomo.kernel.dispatcher import Dispatcher
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.kernel.recovery import NOTES
from hrps_pyomo.problem.design import Flows

_LEARNING_DAYS = (7, 14)  # the past grows fast at first, so the month's aims are set again
_SHORT_PLAN_HOURS = 2
_STEPS_AT_A_TIME = 2_000_000  # planned in one compiled call, which Ctrl-C cannot stop


class Reserve(NamedTuple):
    """What the controller holds back for the ceilings."""

    peak_margin: float = 1.0  # times the energy that its worst past error would have needed under a peak
    limit_margin: float = 2.0  # likewise under a ceiling that must not be exceeded
    held_kwh: float = 0.0  # kept for those on top of that
    room_kwh: float = 0.0  # left empty for a surplus that the export limit would not take


class RollingController:
    """It reads the future only through `outlook`, and of the optimum knows only design and contract."""

    def __init__(self, plant: Plant, forecasts: Mapping[str, Array], hours: float, reserve: Reserve) -> None:
        self.plant, self.horizon, self.reserve = plant, plant.problem.horizon, reserve
        self.outlook = Outlook(self.horizon, plant.case, forecasts, hours)
        self.aimed, self.metered = plant.tariff.given_levels.copy(), np.zeros(len(plant.tariff.levels))
        # Only a true view of the whole horizon deserves an exact answer.
        self.is_sure = min(self.outlook.reach, self.outlook.sight.first_error) == self.horizon.steps

    def run(self) -> tuple[float, Flows]:
        """The level before the first step, and the dispatch."""
        plant, steps, reviews = self.plant, self.horizon.steps, self._reviews()
        dispatcher, desk = self._set_up(self._set_aims(0, reviews.pop(0)))
        penalty = prohibitive(dispatcher.problem)
        given = dispatcher.fix(plant.sizes, self.aimed, penalty, 1e-9 if self.is_sure else 1e-5)
        site = dispatcher.site._replace(
            buy=plant.case.import_price, sell=plant.case.sell, load=desk.seen[0], generation=np.zeros(steps)
        )
        days = max(1, _STEPS_AT_A_TIME * desk.stride // (self.outlook.reach * self.outlook.day))
        pauses = () if self.is_sure else range(0, steps, days * self.outlook.day)
        for now, stop in pairwise(sorted({0, *reviews, *pauses, steps})):
            if now in reviews:
                self._set_aims(now, reviews[now])
            while True:
                scratch = dispatcher.scratch(self.outlook.reach, NOTES)
                if (now := control(site, given, scratch, desk, now, stop)) == stop:
                    break
                dispatcher.enlarge()
        return desk.first_level, plant.flows(desk.orders)

    def _reviews(self) -> dict[int, slice]:
        """By step, the months whose aims are set then: each on the day before it comes into sight."""
        horizon, day = self.horizon, self.outlook.day
        dawns = (
            np.maximum(horizon.month_starts[:-1] - max(self.outlook.reach, 2 * day), 0) // day * day
        ).tolist()
        reviews = {dawn: slice(dawns.index(dawn), month + 1) for month, dawn in enumerate(dawns)}
        if all(level.limit is not None for level in self.plant.tariff.levels):
            return {0: reviews[0]}
        for dawn in (day * days for days in _LEARNING_DAYS):
            if dawn < horizon.steps and not self.is_sure:
                reviews[dawn] = slice(int(horizon.step_month[dawn]), sum(each <= dawn for each in dawns))
        return reviews

    def _set_aims(self, now: int, months: slice) -> float:
        """Run these months as they are expected to be, and take their levels. Returns the store's first."""
        plant, horizon = self.plant, self.horizon
        first, stop = horizon.month_starts[[months.start, months.stop]].tolist()
        tariff, numbers = tariff_of(plant.tariff, first, stop, horizon.steps)
        case = replace(self.outlook.believed(now, first, stop), tariff=tariff)
        believed = replace(plant.problem, horizon=horizon_of(horizon, months), cases=(case,))
        gap = Gap(0.01, 1e-9) if self.is_sure else Gap(1e-4 * believed.cost_scale, 0.0)
        layout, best = best_operation(believed, prohibitive(believed), gap)
        plan = layout.plans(best.point, best.accuracy)[0]
        self.aimed[numbers] = np.maximum(plan.levels, paid_for(plant.tariff, self.metered)[numbers])
        return plan.stored_kwh

    def _set_up(self, first_level: float) -> tuple[Dispatcher, Desk]:
        """Even the kernel's scales and knots come from what is believed at the start."""
        plant, outlook, store, steps = self.plant, self.outlook, self.plant.store, self.horizon.steps
        case = replace(outlook.believed(0, 0, steps), tariff=plant.tariff)
        dispatcher = Dispatcher(replace(plant.problem, cases=(case,)), case)
        table, (_, _, held, room) = dispatcher.table, self.reserve
        tops, margins = np.zeros((3, steps)), np.zeros((3, outlook.day))
        return dispatcher, Desk(
            store,
            outlook.sight._replace(first_error=0) if held or room else outlook.sight,
            Aims(table.run_of, table.level, table.norm, table.lift, table.is_limit, self.aimed, self.metered),
            Guard(plant.pv_area, plant.wind_area, self.reserve[:2], held, room, tops, margins),
            long=_sheet(outlook.reach),
            short=_sheet(outlook.reach),
            seen=np.zeros((len(SERIES), steps)),
            net=np.zeros(outlook.day),
            orders=np.empty((4, steps)),
            first_level=min(max(min(first_level, store.energy - room), store.floor + held), store.energy),
            stride=max(1, round(1 / store.dt)),
            near=max(2, round(_SHORT_PLAN_HOURS / store.dt)),
        )


def _sheet(steps: int) -> Sheet:
    value, price, *flows = np.zeros((2 + len(Flows._fields), steps))
    return Sheet(Spans(np.zeros(2, dtype=np.int64), np.zeros(1), np.zeros(1)), value, price, Flows(*flows))
