"""The dispatch that a result shows: of the cheapest, one with the lowest peak and no idle cycling."""

import math

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.kernel.dispatcher import Dispatcher
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.kernel.recovery import NOTES, lowest_peak, note_options, pick_idlest
from hrps_pyomo.kernel.regeneration import reordered, turns
from hrps_pyomo.kernel.stage_cost import Given, Site
from hrps_pyomo.problem.design import Flows, Plan
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem

_RUN_UP_DAYS = 14  # within which a store that is not seasonal forgets the level it began with
PROHIBITIVE = 1e6  # times the first penalty


def steadiest_flows(problem: Problem, case: Case, sizes: Array, plan: Plan) -> Flows:
    """It costs no more than any dispatch with the plan's tariff levels and its first storage level."""
    dispatcher, steps = Dispatcher(problem, case), problem.horizon.steps
    given = dispatcher.given(sizes, np.array(plan.levels), PROHIBITIVE * problem.first_penalty, plan.accuracy)
    level = min(max(plan.stored_kwh, given.floor), given.energy)
    if given.power > 0:
        # The plan's level may be one of many that cost the same, so try the λ of a horizon that repeats.
        run_up = min(steps, round(_RUN_UP_DAYS * 24 / problem.horizon.dt))
        longer = reordered(dispatcher.site, np.s_[-run_up:], np.s_[:], np.s_[:run_up])
        value = dispatcher.values(given, _cycle(steps + 2 * run_up, level), longer)[0][run_up:-run_up]
        turn = turns(dispatcher.site, value, np.roll(value, -1))
        # After a turn the store is full or empty, so the cycle can be cut there.
        first = int((turn != 0).argmax()) + 1
        known = {1: given.energy, -1: given.floor, 0: math.nan}[turn[first - 1]]
        site = reordered(dispatcher.site, np.s_[first:], np.s_[:first])
        flows, missed = _lowest_and_idlest(dispatcher, site, given, np.roll(value, -first), known)
        if missed <= NEGLIGIBLE * min(problem.power_scale * problem.horizon.dt, given.energy):
            return Flows(*(np.roll(flow, first) for flow in flows))
    value, _ = dispatcher.values(given, _cycle(steps, level))
    return _lowest_and_idlest(dispatcher, dispatcher.site, given, value, level)[0]


def _lowest_and_idlest(
    dispatcher: Dispatcher, site: Site, given: Given, value: Array, level: float
) -> tuple[Flows, float]:
    """The flows, and the kWh by which they fail to respond to λ, which is then not the optimum's."""
    steps = len(value)
    scratch, flows = dispatcher.scratch(steps, NOTES), Flows(*np.empty((len(Flows._fields), steps)))
    note_options(site, given, _cycle(steps, 0.0), scratch, value)
    cap, level, missed = lowest_peak(site, given, scratch.notes, level)
    pick_idlest(site, given, _cycle(steps, level), scratch.notes, cap, flows)
    return flows, missed


def _cycle(steps: int, level: float) -> Spans:
    return Spans(np.array([0, steps]), np.array([level]), np.array([level]))
