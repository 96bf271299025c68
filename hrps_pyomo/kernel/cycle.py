"""The dispatch that a result shows: of the cheapest, one with the lowest peak and no idle cycling."""

import math

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.kernel.dispatcher import Dispatcher
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.kernel.meter import MeteredDispatcher, open_dispatcher
from hrps_pyomo.kernel.recovery import NOTES, TREND, best_responses, lowest_peak, recover_flows
from hrps_pyomo.kernel.regeneration import reordered, stored_after, trends
from hrps_pyomo.kernel.stage_cost import FixedDesign, floor_at
from hrps_pyomo.problem.design import Flows, Plan, StoreFlows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem

_RUN_UP_DAYS = 14  # within which a store that is not seasonal forgets its first state of charge
PROHIBITIVE = 1e6  # times the first penalty


def steadiest_flows(problem: Problem, case: Case, sizes: Array, plan: Plan) -> Flows:
    """Dispatch a whole case, at no more cost than any dispatch with the plan's capacities and first state."""
    firsts, states = zip(*plan.block_states or [(0, plan.stored_kwh)], strict=True)
    starts = np.append(firsts, problem.horizon.steps)
    dispatcher = open_dispatcher(problem, case, starts)
    design = dispatcher.fix(sizes, np.array(plan.levels), PROHIBITIVE * problem.first_penalty, plan.accuracy)
    floors = [floor_at(dispatcher.site, design, (first - 1) % starts[-1]) for first in firsts]
    stored = np.clip(states, floors, design.energy)
    if isinstance(dispatcher, MeteredDispatcher):
        flows = dispatcher.flows(design, Spans(starts, stored, np.roll(stored, -1)))
    else:
        flows = _best_cycle(dispatcher, design, float(stored[0]))
    if len(case.stores) == 1:
        return flows
    idle = StoreFlows(*np.zeros((3, problem.horizon.steps)))
    stores = [flows.stores[0] if each is dispatcher.store else idle for each in case.stores]
    return Flows.of(flows.spilled_kw, stores, flows.import_kw, flows.export_kw)


def _best_cycle(dispatcher: Dispatcher, design: FixedDesign, stored: float) -> Flows:
    problem, site, steps = dispatcher.problem, dispatcher.site, dispatcher.problem.horizon.steps
    if design.power > 0:
        # The plan's first state of charge may be one of many optima, so try the λ of a horizon that repeats.
        run_up = min(steps, round(_RUN_UP_DAYS * 24 / problem.horizon.dt))
        longer = reordered(site, np.s_[-run_up:], np.s_[:], np.s_[:run_up])
        value = dispatcher.values(design, _cycle(steps + 2 * run_up, stored), longer)[0][run_up:-run_up]
        del longer
        # The cycle is cut at its first regeneration point, where the state of charge is known.
        trend = np.append(trends(site, value[:-1], value[1:]), trends(site, value[-1:], value[:1]))
        point = np.array([(trend != 0).argmax()])
        known = float(stored_after(site, design, point, trend[point])[0]) if trend.any() else math.nan
        flows, missed = _steadiest(dispatcher, design, value, known, int(point[0] + 1) % steps)
        if missed <= NEGLIGIBLE * min(problem.power_scale * problem.horizon.dt, design.energy):
            return flows
    value, _ = dispatcher.values(design, _cycle(steps, stored))
    return _steadiest(dispatcher, design, value, stored, 0)[0]


def _steadiest(
    dispatcher: Dispatcher, design: FixedDesign, value: Array, stored: float, first: int
) -> tuple[Flows, float]:
    """Dispatch the cycle that starts at step `first` with `stored` kWh.

    Returns the flows, and the kWh by which they fail to respond to λ, which is then not the optimum's.
    """
    site, steps = dispatcher.site, len(value)
    scratch, seam = dispatcher.scratch(steps, NOTES), steps - first
    best_responses(site, design, _span(first, steps), scratch, value[first:])
    if first:
        best_responses(site, design, _span(0, first), scratch._replace(notes=scratch.notes[seam:]), value)
        scratch.notes[seam - 1, TREND] = trends(site, value[-1:], value[:1])[0]
    cap, stored, missed = lowest_peak(site, design, scratch.notes, stored)
    flows = np.empty((len(Flows._fields), first + steps))
    recover_flows(site, design, _cycle(steps, stored), scratch.notes, cap, Flows(*flows[:, first:]))
    flows[:, :first] = flows[:, steps:]
    return Flows(*flows[:, :steps]), missed


def _span(first: int, stop: int) -> Spans:
    return Spans(np.array([first, stop]), np.zeros(1), np.zeros(1))


def _cycle(steps: int, stored: float) -> Spans:
    return Spans(np.array([0, steps]), np.array([stored]), np.array([stored]))
