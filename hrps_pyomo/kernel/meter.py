"""Dispatch under a meter that bills the mean import of intervals of several steps.

A ceiling on that mean ties the steps of an interval together, which the dynamic programme cannot do. Its
shadow price μ_w is therefore found by a linear programme on merged steps. With μ_w added to the price of the
imports of interval w, the ceiling is relaxed in Lagrange's sense, and the dynamic programme gives a cut. That
cut is valid for any μ_w ≥ 0, and is tight at the programme's.

With self-discharge, merged steps are only an approximation. The dispatch is then the dynamic programme's,
and the intervals that keep the duality gap open are given to the linear programme step by step.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.kernel import duality, stages
from hrps_pyomo.kernel.dispatcher import FINEST_ACCURACY, Dispatcher
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.kernel.stage_cost import EXPORT, PENALTY, TOP, WIDTH, FixedDesign, Site
from hrps_pyomo.kernel.stage_programme import (
    CHARGE,
    DISCHARGE,
    STORED,
    StageProgramme,
    StageSolution,
    overrun_costs,
    overrun_gaps,
)
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem
from hrps_pyomo.problem.tariff import NONE
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.threads import in_threads

_TIE_BREAK = (
    1e-8  # of the typical price, added to imports: of two equal dispatches, the meter needs the lower
)

_WORTH_APPROXIMATING = 10  # steps in an interval
_MOST_STAGES_KEPT = 50_000  # in HiGHS between solves, for all blocks and cases together


def open_dispatcher(problem: Problem, case: Case, breaks: Indices | None = None) -> Dispatcher:
    """The dispatcher that is exact for this case's tariff."""
    is_metered = any(each.is_metered for each in case.tariff.ceilings) and case.tariff.readings is not None
    return (MeteredDispatcher if is_metered else Dispatcher)(problem, case, breaks)


class Optimum(NamedTuple):
    """Spans solved under a meter: multipliers for a cut, and what a dispatch that exists costs."""

    value: Array
    price: Array
    shadow: duality.ShadowPrices
    costs: Array  # by span
    excess_kw: float


class _Block:
    """One span: its programme, where its readings stand in the table of ceilings, and its last solution."""

    solution: StageSolution
    design: FixedDesign

    def __init__(self, dispatcher: "MeteredDispatcher", first: int, stop: int) -> None:
        table, readings = dispatcher.table, dispatcher.case.tariff.readings
        assert readings is not None
        self.steps = slice(first, stop)
        intervals = np.concatenate([[first], readings[(readings > first) & (readings < stop)], [stop]])
        runs = table.run_of[intervals[:-1]]
        interval, column = np.nonzero((table.capacity[runs] != NONE) & table.is_metered)
        self.places, self.lengths = (runs[interval], column), np.diff(intervals)
        has_norms = bool((table.norm[self.places] != NONE).any())
        self.programme = StageProgramme(intervals, interval, has_norms, dispatcher.problem.power_scale)

    @property
    def binding(self) -> Mask:
        """The intervals whose import depends on μ: it is neither zero nor a whole penalty."""
        prices = self.solution.shadow_prices
        return self.by_interval((prices > 0) & (prices < self.design.ceilings[self.places][:, PENALTY])) > 0

    def by_interval(self, by_reading: Array) -> Array:
        return np.bincount(self.programme.readings, by_reading, len(self.lengths))

    def around(self, intervals: Mask, reach: int = 0) -> Mask:
        """The steps of these intervals, out to the next regeneration points and `reach` more of them."""
        starts, stored, design = self.solution.starts, self.solution.variables[STORED, :-1], self.design
        near = 1e-9 * design.energy
        is_regeneration = (stored <= design.floor + near) | (stored >= design.energy - near)
        points = starts[np.concatenate([[True], is_regeneration, [True]])]
        firsts = np.searchsorted(points, self.programme.intervals[:-1][intervals], side="right") - 1 - reach
        stops = np.searchsorted(points, self.programme.intervals[1:][intervals]) + reach
        opened, closed = (
            np.bincount(each.clip(0, len(points) - 1), minlength=len(points)) for each in (firsts, stops)
        )
        return np.repeat(np.cumsum(opened - closed)[:-1] > 0, np.diff(points))

    def unmerge(self, intervals: Mask, reach: int) -> bool:
        """Give the programme the steps `around` these intervals one by one. Returns whether any is new."""
        new = self.around(intervals, reach) & ~self.programme.unmerged
        self.programme.unmerged |= new
        return bool(new.any())

    def metered(self, import_kw: Array) -> Array:
        """The mean import of each reading, from that of the block's steps."""
        sums = np.add.reduceat(import_kw, self.programme.intervals[:-1] - self.steps.start)
        return (sums / self.lengths)[self.programme.readings]


class MeteredDispatcher(Dispatcher):
    """A dispatcher for a tariff with metered ceilings. Its spans must have fixed ends."""

    def __init__(self, problem: Problem, case: Case, breaks: Indices | None = None) -> None:
        super().__init__(problem, case, breaks)
        self.site = self.site._replace(buy=case.import_price.copy())  # to which μ is added
        self._blocks: dict[tuple[int, int], _Block] = {}
        assert case.tariff.readings is not None
        leaks, steps = self.site.store.retention < 1, np.diff(case.tariff.readings).max()
        # A floor or a marginal price that differs by step leaves nothing to merge.
        self._merges = case.nonlinear is None and not len(self.site.backup)
        self._merges &= not leaks or steps >= _WORTH_APPROXIMATING
        self._is_exact = not (leaks and self._merges)

    def values(self, design: FixedDesign, spans: Spans, site: Site | None = None) -> tuple[Array, Array]:
        assert site is None, "the meter's intervals are those of the case's own steps"
        return self.optimum(design, spans)[:2]

    def flows(
        self, design: FixedDesign, spans: Spans, value: Array | None = None, site: Site | None = None
    ) -> Flows:
        assert site is None, "the meter's intervals are those of the case's own steps"
        blocks = self._blocks_of(spans)
        if self._is_exact:
            self._solve(design, spans, blocks, FINEST_ACCURACY, None)
        else:
            self.optimum(design, spans)
        flows = Flows(*np.empty((len(Flows._fields), spans.starts[-1] - spans.starts[0])))

        def recover(number: int) -> None:
            rows = slice(*(spans.starts[number : number + 2] - spans.starts[0]))
            parts = self._recovered(design, blocks[number], spans.stored_start[number])
            for whole, part in zip(flows, parts, strict=True):
                whole[rows] = part

        in_threads(recover, range(len(blocks)))
        return flows

    def optimum(
        self,
        design: FixedDesign,
        spans: Spans,
        accuracy: float = FINEST_ACCURACY,
        budget: Budget | None = None,
    ) -> Optimum:
        """Solve the spans, so that their costs exceed the cut by at most the share `accuracy`."""
        blocks = self._blocks_of(spans)
        value, price = multipliers = np.empty((2, spans.starts[-1] - spans.starts[0]))
        for block in blocks:
            if not self._is_exact and block.programme.unmerged.any():  # forget those that no longer matter
                block.programme.unmerged &= block.around(block.binding, 1)
        reach = 0
        while True:
            self._solve(design, spans, blocks, accuracy, budget, multipliers)
            shadow = self._shadow_prices(design, spans, blocks, price)
            if self._is_exact:
                costs = np.array([block.solution.cost for block in blocks])
                excess = sum(self._excess(design, block) for block in blocks)
                return Optimum(value, price, shadow, costs, excess)
            found = in_threads(
                lambda each: self._priced(design, *each), zip(blocks, spans.stored_start, strict=True)
            )
            costs, excess = np.array([each[0] for each in found]), sum(each[1] for each in found)
            gap = costs.sum() - self._bound(design, spans, value, price, shadow)
            tolerance = self._tolerance(spans.starts[-1] - spans.starts[0], accuracy)
            if gap <= tolerance or all(block.programme.unmerged.all() for block in blocks):
                return Optimum(value, price, shadow, costs, excess)
            at_fault = [
                (gaps > tolerance / 100) | block.binding
                for block, (_, _, gaps) in zip(blocks, found, strict=True)
            ]
            while not sum(block.unmerge(each, reach) for block, each in zip(blocks, at_fault, strict=True)):
                reach = 1 + 4 * reach
                for each in at_fault:  # the cause may lie anywhere, so widen from each block's start too
                    each[0] |= reach > 1

    def _blocks_of(self, spans: Spans) -> list[_Block]:
        edges = list(pairwise(spans.starts.tolist()))
        for first, stop in set(edges) - self._blocks.keys():
            block = self._blocks[first, stop] = _Block(self, first, stop)
            block.programme.unmerged[:] = not self._merges
        return [self._blocks[each] for each in edges]

    def _limits(self, design: FixedDesign) -> FixedDesign:
        """The design without its metered ceilings."""
        return design._replace(ceilings=np.ascontiguousarray(design.ceilings[:, ~self.table.is_metered]))

    def _tolerance(self, steps: int, accuracy: float) -> float:
        scale = self.problem.price_scale * self.problem.power_scale * self.site.dt * steps
        return max(accuracy, FINEST_ACCURACY) * float(scale)

    def _solve(
        self,
        design: FixedDesign,
        spans: Spans,
        blocks: list[_Block],
        accuracy: float,
        budget: Budget | None,
        multipliers: Array | None = None,
    ) -> None:
        """Solve each block's programme, add its μ to the site's buying price, and fill λ and π if asked."""
        site, limits = self.site._replace(buy=self.case.import_price), self._limits(design)
        keep = multipliers is not None  # a solve for a cut is followed by others

        def solve(number: int) -> None:
            block, ends = blocks[number], (spans.stored_start[number], spans.stored_end[number])
            tolerance = self._tolerance(block.lengths.sum(), accuracy) / 2
            block.design, ceilings = design, design.ceilings[block.places]
            block.solution = block.programme.solve(
                site, limits, ceilings, self.knots, ends, tolerance, budget
            )
            share = block.lengths.sum() / self.problem.horizon.steps / len(self.problem.cases)
            if not keep or len(block.solution.starts) > share * _MOST_STAGES_KEPT:
                block.programme.release()
            added = np.repeat(block.by_interval(block.solution.shadow_prices) / block.lengths, block.lengths)
            np.add(site.buy[block.steps], added, out=self.site.buy[block.steps])
            if multipliers is not None:
                edges = spans.starts[number : number + 2]
                span = Spans(edges, *np.reshape(ends, (2, 1)))
                multipliers[:, slice(*(edges - spans.starts[0]))] = self._solved(self.site, limits, [span])[0]

        in_threads(solve, range(len(blocks)))

    def _shadow_prices(
        self, design: FixedDesign, spans: Spans, blocks: list[_Block], price: Array
    ) -> duality.ShadowPrices:
        """Those of the limits from the bus prices, and those of the meter from the programmes."""
        of_limits = self.shadow_prices(self._limits(design), spans.starts[0], price)
        ceilings = np.zeros(design.ceilings.shape)
        ceilings[:, ~self.table.is_metered] = of_limits.ceilings
        for block in blocks:
            np.add.at(ceilings[..., duality.SUM], block.places, block.solution.shadow_prices)
            np.add.at(ceilings[..., duality.SQUARES], block.places, block.solution.shadow_prices**2)
        return of_limits._replace(ceilings=ceilings)

    def _excess(self, design: FixedDesign, block: _Block) -> float:
        """The kW over the limits in the programme's solution."""
        over = block.solution.variables[[stages.OVER_IMPORT, stages.OVER_EXPORT]].ravel()
        return self._summed_excess(design, block, over, block.solution.metered_kw)

    def _summed_excess(self, design: FixedDesign, block: _Block, by_step: Array, metered_kw: Array) -> float:
        by_reading = (metered_kw - design.ceilings[block.places][:, TOP])[self.table.is_limit[block.places]]
        over = np.append(by_step, by_reading)
        return float(over[over > NEGLIGIBLE * self.problem.power_scale].sum())

    def _recovered(self, design: FixedDesign, block: _Block, stored: float) -> Flows:
        """The block's steps, dispatched by the dynamic programme between the solution's states of charge."""
        starts, variables = block.solution.starts, block.solution.variables
        fixed = np.ones(len(starts), dtype=bool)
        if not self._is_exact:  # the states are approximate, so they are kept only where the meter needs them
            needed = block.programme.unmerged | block.around(block.binding)
            needed = needed[starts[:-1] - starts[0]]
            fixed[1:-1] = needed[:-1] | needed[1:]
        states = np.append(stored, variables[STORED])[fixed]
        spans, limits = Spans(starts[fixed], states[:-1], states[1:]), self._limits(design)
        buy = self.site.buy[block.steps].copy()
        self.site.buy[block.steps] += _TIE_BREAK * self.site.price_scale
        flows = super().flows(limits, spans, self._solved(self.site, limits, [spans])[0][0])
        self.site.buy[block.steps] = buy
        # At a price below zero, μ may just cancel it, and only the programme knows how much to import then.
        is_paid = self.case.import_price[starts[:-1]] + self.site.knot_price[0] < 0
        chosen = is_paid & fixed[:-1] & fixed[1:] & (np.diff(starts) == 1)
        rows, kw = starts[:-1][chosen] - starts[0], variables[:, chosen]
        flows.charge_kw[rows], flows.discharge_kw[rows] = kw[CHARGE], kw[DISCHARGE]
        drawn = kw[stages.IMPORTED] + kw[stages.OVER_IMPORT] - kw[stages.EXPORTED] - kw[stages.OVER_EXPORT]
        flows.import_kw[rows], flows.export_kw[rows] = np.maximum(drawn, 0.0), np.maximum(-drawn, 0.0)
        flows.spilled_kw[rows] = kw[stages.SPILLED]
        return flows

    # The rest serves a store with self-discharge.

    def _priced(self, design: FixedDesign, block: _Block, stored: float) -> tuple[float, float, Array]:
        """The cost of the recovered dispatch, its kW over the limits, and each interval's duality gap."""
        site, flows, limits = self.site, self._recovered(design, block, stored), self._limits(design).ceilings
        cost = (
            self.case.import_price[block.steps] @ flows.import_kw - site.sell[block.steps] @ flows.export_kw
        )
        cost += site.store.wear_cost * flows.discharge_kw.sum()
        runs, overs = site.run[block.steps], []
        for column in range(limits.shape[1]):
            over = (flows.export_kw if column == EXPORT else flows.import_kw) - limits[runs, column, TOP]
            broken = np.flatnonzero(over > NEGLIGIBLE * self.problem.power_scale)
            cost += over[broken] @ limits[runs[broken], column, PENALTY]
            overs.append(over[broken])
        ceilings, metered = design.ceilings[block.places], block.metered(flows.import_kw)
        cost += overrun_costs(ceilings, metered).sum()
        gaps = block.by_interval(overrun_gaps(ceilings, metered, block.solution.shadow_prices))
        excess = self._summed_excess(design, block, np.concatenate(overs), metered)
        return site.dt * float(cost), excess, site.dt * gaps

    def _bound(
        self, design: FixedDesign, spans: Spans, value: Array, price: Array, shadow: duality.ShadowPrices
    ) -> float:
        """The bound of `duality` on all the spans, at this design."""
        site, starts = self.site, spans.starts - spans.starts[0]
        sums = np.empty((len(spans.stored_start), duality.PLANTS + 1))
        duality.sum_terms(site, spans.starts, value, price, site.generation[None], sums)
        ends = (
            value[starts[1:] - 1] @ spans.stored_end
            - site.store.retention * value[starts[:-1]] @ spans.stored_start
        )
        priced = shadow.ceilings[..., duality.SUM] > 0
        ceilings, prices = design.ceilings[priced], shadow.ceilings[priced]
        paid = prices[:, duality.SUM] @ ceilings[:, TOP]
        paid += prices[:, duality.SQUARES] @ (ceilings[:, WIDTH] / ceilings[:, PENALTY]) / 2
        return float(sums.sum(axis=0) @ [1.0, design.power, design.energy, 1.0] + ends - site.dt * paid)
