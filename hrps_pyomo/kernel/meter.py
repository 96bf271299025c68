"""Dispatch under a meter that bills the mean import of intervals of several steps.

A ceiling on that mean ties the steps of an interval together, which the dynamic programme cannot do. Its
shadow price μ_w is therefore found by a linear programme on merged steps. With μ_w added to the price of the
imports of interval w, the ceiling is relaxed in Lagrange's sense, and the dynamic programme gives a cut. That
cut is valid for any μ_w ≥ 0, and is tight at the optimal one.

With self-discharge, a backup or a nonlinear cost, merged steps are only an approximation. Their μ is then the
start for `column_generation`.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple
from weakref import proxy

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel import duality
from hrps_pyomo.kernel.column_generation import Columns, Mix, best_mix
from hrps_pyomo.kernel.dispatcher import FINEST_ACCURACY, Dispatcher
from hrps_pyomo.kernel.dynamic_programme import Spans, merges_steps
from hrps_pyomo.kernel.stage_cost import EXPORT, PENALTY, TOP, FixedDesign, Site
from hrps_pyomo.kernel.stage_programme import (
    CHARGE,
    DISCHARGE,
    STORED,
    StageProgramme,
    StageSolution,
    overrun_costs,
)
from hrps_pyomo.kernel.stages import EXPORTED, IMPORTED, OVER_EXPORT, OVER_IMPORT, SPILLED
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem
from hrps_pyomo.problem.tariff import NONE
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.threads import in_threads

_TIE_BREAK = 1e-8  # of the typical price, added to imports: the meter needs the lower of two equal dispatches
_MOST_STAGES_KEPT = 50_000  # in HiGHS between solves, for all blocks and cases together


def open_dispatcher(problem: Problem, case: Case, breaks: Indices | None = None) -> Dispatcher:
    """The dispatcher that is exact for this case's tariff."""
    is_metered = any(each.is_metered for each in case.tariff.ceilings) and case.tariff.readings is not None
    return (MeteredDispatcher if is_metered else Dispatcher)(problem, case, breaks)


class Optimum(NamedTuple):
    """Spans solved under a meter: the multipliers of a cut, and the cost of a dispatch."""

    value: Array
    price: Array
    shadow: duality.ShadowPrices
    costs: Array  # by span
    excess_kw: float


class MeteredDispatcher(Dispatcher):
    """A dispatcher for a tariff with metered ceilings. Its spans must have fixed ends."""

    def __init__(self, problem: Problem, case: Case, breaks: Indices | None = None) -> None:
        super().__init__(problem, case, breaks)
        self.site = self.site._replace(buy=case.import_price.copy())  # to which μ is added
        self._blocks: dict[tuple[int, int], _Block] = {}

    def values(self, design: FixedDesign, spans: Spans, site: Site | None = None) -> tuple[Array, Array]:
        assert site is None, "the meter's intervals are those of the case's own steps"
        return self.optimum(design, spans)[:2]

    def flows(
        self, design: FixedDesign, spans: Spans, value: Array | None = None, site: Site | None = None
    ) -> Flows:
        assert site is None, "the meter's intervals are those of the case's own steps"
        flows = np.empty((len(Flows._fields), spans.starts[-1] - spans.starts[0]))

        def dispatch(block: _Block) -> None:
            block.solve(FINEST_ACCURACY, None)
            block.programme.release()
            flows[:, block.rows] = block.flows()

        in_threads(dispatch, self._blocks_at(design, spans))
        return Flows(*flows)

    def optimum(
        self,
        design: FixedDesign,
        spans: Spans,
        accuracy: float = FINEST_ACCURACY,
        budget: Budget | None = None,
    ) -> Optimum:
        """Solve the spans, so that their costs exceed the cut by at most the share `accuracy`."""
        blocks = self._blocks_at(design, spans)
        value, price = multipliers = np.empty((2, spans.starts[-1] - spans.starts[0]))

        def solve(block: _Block) -> tuple[float, float, Array]:
            cost, excess_kw, shadow_prices = block.solve(accuracy, budget)
            block.charge_imports(shadow_prices)
            multipliers[:, block.rows] = self.multipliers(self.site, block.limits, [block.span])[0]
            share = block.lengths.sum() / self.problem.horizon.steps / len(self.problem.cases)
            if len(block.solution.starts) > share * _MOST_STAGES_KEPT:
                block.programme.release()
            return cost, excess_kw, shadow_prices

        costs, excess_kw, of_meter = zip(*in_threads(solve, blocks), strict=True)
        shadow, ceilings = (
            self.shadow_prices(blocks[0].limits, spans.starts[0], price),
            np.zeros_like(design.ceilings),
        )
        ceilings[:, ~self.table.is_metered] = shadow.ceilings
        for block, prices in zip(blocks, of_meter, strict=True):
            np.add.at(ceilings[..., duality.SUM], block.places, prices)
            np.add.at(ceilings[..., duality.SQUARES], block.places, prices**2)
        return Optimum(value, price, shadow._replace(ceilings=ceilings), np.array(costs), sum(excess_kw))

    def _blocks_at(self, design: FixedDesign, spans: Spans) -> list["_Block"]:
        """The spans' blocks, each told the design and its two states of charge."""
        limits = design._replace(ceilings=np.ascontiguousarray(design.ceilings[:, ~self.table.is_metered]))
        blocks = []
        for k, (first, stop) in enumerate(pairwise(spans.starts.tolist())):
            block = self._blocks[first, stop] = self._blocks.get((first, stop)) or _Block(self, first, stop)
            block.limits, block.ceilings = limits, design.ceilings[block.places]
            block.span = Spans(
                spans.starts[k : k + 2], spans.stored_start[k : k + 1], spans.stored_end[k : k + 1]
            )
            block.rows = slice(*(block.span.starts - spans.starts[0]))
            blocks.append(block)
        return blocks


class _Block:
    """One span under the meter. A *reading* is one ceiling in one interval."""

    limits: FixedDesign  # the design without its metered ceilings
    ceilings: Array  # those, by reading
    span: Spans
    rows: slice  # its place among the spans that are solved with it
    solution: StageSolution
    mix: Mix | None

    def __init__(self, dispatcher: MeteredDispatcher, first: int, stop: int) -> None:
        table, starts = dispatcher.table, dispatcher.case.tariff.readings
        assert starts is not None
        self.dispatcher, self.problem, self.case = proxy(dispatcher), dispatcher.problem, dispatcher.case
        intervals = np.concatenate([[first], starts[(starts > first) & (starts < stop)], [stop]])
        runs = table.run_of[intervals[:-1]]
        self.readings, column = np.nonzero((table.capacity[runs] != NONE) & table.is_metered)
        self.places = runs[self.readings], column  # in the table of ceilings
        self.steps, self.firsts, self.lengths = slice(first, stop), intervals[:-1] - first, np.diff(intervals)
        has_norms = bool((table.norm[self.places] != NONE).any())
        self.programme = StageProgramme(intervals, self.readings, has_norms, self.problem.power_scale)

    def solve(self, accuracy: float, budget: Budget | None) -> tuple[float, float, Array]:
        """The cost of a dispatch, its kW over the limits, and the shadow price of each reading."""
        site, kw = self.dispatcher.site._replace(buy=self.case.import_price), self.problem.power_scale
        tolerance = max(accuracy, FINEST_ACCURACY) / 2 * site.price_scale * kw * self.lengths.sum()
        ends = self.span.stored_start[0], self.span.stored_end[0]
        found = self.solution = self.programme.solve(
            site, self.limits, self.ceilings, ends, tolerance, budget
        )
        if merges_steps(site, self.dispatcher.with_some_power(self.limits)):
            self.mix, over_kw = None, found.variables[[OVER_IMPORT, OVER_EXPORT]].ravel()
            cost, metered_kw, prices = found.cost, found.metered_kw, found.shadow_prices
        else:
            units = kw, site.price_scale * self.lengths.mean()
            generate = partial(best_mix, self._columns, self.ceilings, self.readings)
            _, _, mixed, prices = self.mix = generate(found.shadow_prices, units, tolerance, budget)
            over_kw, metered_kw = mixed.excess_kw, mixed.metered_kw[self.readings]
            cost = mixed.cost.sum() + overrun_costs(self.ceilings, metered_kw).sum()
        is_limit = self.dispatcher.table.is_limit[self.places]
        over_kw = np.append(over_kw, (metered_kw - self.ceilings[:, TOP])[is_limit])
        return site.dt * float(cost), float(over_kw[over_kw > NEGLIGIBLE * kw].sum()), prices

    def charge_imports(self, shadow_prices: Array, extra: float = 0.0) -> None:
        """Set the site's buying price in this block to the tariff's, plus μ and `extra`."""
        added = np.bincount(self.readings, shadow_prices, len(self.lengths)) / self.lengths + extra
        buy = self.dispatcher.site.buy[self.steps]
        np.add(self.case.import_price[self.steps], np.repeat(added, self.lengths), out=buy)

    def flows(self) -> Flows:
        """The dispatch of the last solve, step by step."""
        flows = self._unmerged_flows() if self.mix is None else self._mixed_flows(self.mix)
        both_ways = np.minimum(flows.import_kw, flows.export_kw)
        return flows._replace(import_kw=flows.import_kw - both_ways, export_kw=flows.export_kw - both_ways)

    def _unmerged_flows(self) -> Flows:
        """The dynamic programme's dispatch of each stage, between the solution's states of charge."""
        (starts, variables, _, prices, _), site = self.solution, self.dispatcher.site
        states = np.append(self.span.stored_start, variables[STORED])
        self.charge_imports(prices, _TIE_BREAK * site.price_scale)
        flows = self._dispatch(Spans(starts, states[:-1], states[1:]))
        # A step that is paid to import is a stage of its own. μ may just cancel that pay, and then only the
        # linear programme knows how much to import.
        is_paid = self.case.import_price[starts[:-1]] < 0
        rows, kw = starts[:-1][is_paid] - starts[0], variables[:, is_paid]
        flows.charge_kw[rows], flows.discharge_kw[rows] = kw[CHARGE], kw[DISCHARGE]
        flows.import_kw[rows], flows.export_kw[rows] = (
            kw[IMPORTED] + kw[OVER_IMPORT],
            kw[EXPORTED] + kw[OVER_EXPORT],
        )
        flows.spilled_kw[rows] = kw[SPILLED]
        return flows

    def _mixed_flows(self, mix: Mix) -> Flows:
        flows = np.zeros((len(Flows._fields), self.lengths.sum()))
        for trial, weights in zip(mix.trials, mix.weights, strict=True):
            if weights.any():
                self.charge_imports(trial)
                flows += np.repeat(weights, self.lengths) * self._dispatch(self.span)
        return Flows(*flows)

    def _dispatch(self, spans: Spans) -> Flows:
        dispatcher = self.dispatcher
        value = dispatcher.multipliers(dispatcher.site, self.limits, [spans])[0][0]
        return dispatcher.responses(dispatcher.site, self.limits, spans, value)

    def _columns(self, shadow_prices: Array) -> Columns:
        """The best dispatch at these shadow prices, summed by interval and priced without them."""
        self.charge_imports(shadow_prices)
        site, knots, flows = self.dispatcher.site, self.dispatcher.knots, self._dispatch(self.span)
        cost = self.case.import_price[self.steps] * flows.import_kw - site.sell[self.steps] * flows.export_kw
        cost += site.store.wear_cost * flows.discharge_kw
        if knots is not None:
            inside = np.minimum(flows.import_kw, knots.kw[-1])
            cost += knots.cost(inside) + knots.price[-1] * (flows.import_kw - inside)
        runs, limits, excess = site.run[self.steps], self.limits.ceilings, np.zeros(len(cost))
        for column in range(limits.shape[1]):
            over = (flows.export_kw if column == EXPORT else flows.import_kw) - limits[runs, column, TOP]
            broken = np.flatnonzero(over > NEGLIGIBLE * self.problem.power_scale)
            cost[broken] += over[broken] * limits[runs[broken], column, PENALTY]
            excess[broken] += over[broken]
        cost, imported, excess = (
            np.add.reduceat(each, self.firsts) for each in (cost, flows.import_kw, excess)
        )
        stored = flows.stored_kwh[self.firsts + self.lengths - 1] / site.dt
        return Columns(cost, imported / self.lengths, excess, stored)
