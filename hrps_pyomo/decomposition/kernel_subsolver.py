"""Solve Benders' subproblems with the kernel. The cases run on threads.

The kernel returns two multipliers for each step: the value of stored energy λ, and the price of power at the
bus π. They give a cut by weak duality. At the point where they were found, that cut is also the block's cost,
by strong duality, so no dispatch need be computed. Where a cost is approximated, a duality gap is added.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Evaluation
from hrps_pyomo.errors import InputError
from hrps_pyomo.kernel import duality
from hrps_pyomo.kernel.dispatcher import FINEST_ACCURACY, Dispatcher
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.kernel.meter import MeteredDispatcher, open_dispatcher
from hrps_pyomo.kernel.regeneration import reordered, stretches_with
from hrps_pyomo.kernel.stage_cost import FixedDesign
from hrps_pyomo.problem.blocks import Cuts, Layout
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.tariff import NONE
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.threads import in_threads


class KernelSubsolver:
    """The default subsolver. It is exact for linear costs, and within a stated accuracy for others."""

    def __init__(self, layout: Layout, blocks: range) -> None:
        if layout.problem.extension is not None:
            raise InputError("The kernel cannot honour extend=. Use hrps.Monolithic().")
        self.cases = [CaseKernel(layout, each) for each in layout.by_case(blocks)]
        patterns = [case.formula.pattern for case in self.cases]
        self._pattern = patterns[0] if len(patterns) == 1 else sparse.vstack(patterns, format="csr")

    def evaluate(self, point: Array, penalty: float, accuracy: float, budget: Budget | None) -> Evaluation:
        found = in_threads(lambda case: case.evaluate(point, penalty, accuracy, budget), self.cases)
        cuts, duality_gap = self._joined(found), np.concatenate([each.duality_gap for each in found])
        return Evaluation(cuts.at(point) + duality_gap, cuts, sum(each.excess_kw for each in found), None)

    def cuts_from(self, point: Array, penalty: float, value: Array, price: Array) -> Cuts:
        """Valid cuts from another solver's λ and π for the same blocks, however inexact they are."""
        found, first = [], 0
        for case in self.cases:
            design = case.dispatcher.with_some_power(case.fix(point, penalty, FINEST_ACCURACY))
            stop = first + case.formula.starts[-1] - case.formula.starts[0]
            if isinstance(case.dispatcher, MeteredDispatcher):  # λ and π do not tell the meter's prices
                found.append(case.evaluate(point, penalty, FINEST_ACCURACY))
            else:
                shadow = case.dispatcher.shadow_prices(design, case.formula.starts[0], price[first:stop])
                found.append(case.cuts(value[first:stop], price[first:stop], shadow))
            first = stop
        return self._joined(found)

    def _joined(self, found: list["CaseCuts"]) -> Cuts:
        slopes = copy.copy(self._pattern)  # SciPy is slow to check the same pattern again
        slopes.data = np.concatenate([each.slopes for each in found])
        return Cuts(np.concatenate([each.constants for each in found]), slopes)


class CaseCuts(NamedTuple):
    """The cuts of one case's blocks."""

    constants: Array
    slopes: Array  # the entries of the formula's pattern
    duality_gap: Array  # what the dispatch costs above the cuts, where anything is approximated
    excess_kw: float = 0.0


class CaseKernel:
    """The kernel on consecutive blocks of one case."""

    def __init__(self, layout: Layout, blocks: range) -> None:
        self.layout, self.blocks, self.case = layout, blocks, layout.case(blocks.start)
        self.tariff_columns = layout.tariff_columns[layout.case_number(blocks.start)]
        self.dispatcher = open_dispatcher(layout.problem, self.case, layout.starts)
        self.formula = CutFormula(layout, blocks, self.dispatcher)

    def fix(self, point: Array, penalty: float, accuracy: float) -> FixedDesign:
        return self.dispatcher.fix(point, point[self.tariff_columns], penalty, accuracy)

    def spans(self, point: Array) -> Spans:
        start, end = self.layout.states(point, self.blocks)  # with no rows where there is no store
        return Spans(self.formula.starts, start.sum(axis=0), end.sum(axis=0))

    def flows(self, point: Array, penalty: float, accuracy: float = FINEST_ACCURACY) -> Flows:
        return self.dispatcher.flows(self.fix(point, penalty, accuracy), self.spans(point))

    def evaluate(
        self, point: Array, penalty: float, accuracy: float, budget: Budget | None = None
    ) -> CaseCuts:
        dispatcher, spans = self.dispatcher, self.spans(point)
        design = dispatcher.with_some_power(self.fix(point, penalty, accuracy))
        if isinstance(dispatcher, MeteredDispatcher):
            found = dispatcher.optimum(design, spans, accuracy, budget)
            cuts = self.cuts(found.value, found.price, found.shadow)
            duality_gap = np.maximum(found.costs - self.formula.at(cuts.constants, cuts.slopes, point), 0.0)
            return cuts._replace(duality_gap=duality_gap, excess_kw=found.excess_kw)
        value, price = dispatcher.values(design, spans)
        shadow = dispatcher.shadow_prices(design, spans.starts[0], price)
        cuts = self.cuts(value, price, shadow)
        # A limit can be exceeded only where its shadow price has reached the penalty.
        highest = shadow.ceilings[dispatcher.table.is_limit, duality.HIGHEST].max(initial=0.0)
        if self.formula.dt * highest <= 0.999 * penalty:
            return cuts
        site, first = dispatcher.site, spans.starts[0]
        steps, half = slice(first, spans.starts[-1]), penalty / site.dt / 2
        dear = np.flatnonzero((price > site.buy[steps] + half) | (price < site.sell[steps] - half))
        rows, around = stretches_with(site, design, spans, value, dear)
        flows = dispatcher.flows(design, around, value[rows], reordered(site, first + rows))
        return cuts._replace(excess_kw=self.layout.problem.excess_kw(self.case, flows, first + rows, point))

    def cuts(self, value: Array, price: Array, shadow: duality.ShadowPrices) -> CaseCuts:
        """Valid cuts from any multipliers."""
        constants, slopes = self.formula.cuts(value, price, shadow)
        if self.dispatcher.knots is None:
            return CaseCuts(constants, slopes, np.zeros(len(constants)))
        conjugate, duality_gap = map(self.formula.total, self.dispatcher.knots.conjugate(shadow.nonlinear))
        return CaseCuts(constants - conjugate, slopes, duality_gap)


class CutFormula:
    """The bound of `kernel.duality`, as one row of the master for each block.

    A row has slopes in the sizes of the plants and the store, in the block's last and first state of charge,
    in the capacity variables and norms of its ceilings, and in the sizes that raise a limit. `pattern` holds
    those columns, which never change.
    """

    def __init__(self, layout: Layout, blocks: range, dispatcher: Dispatcher) -> None:
        self.dispatcher, self.dt, table = dispatcher, layout.problem.horizon.dt, dispatcher.table
        first, rows = blocks.start % layout.per_case, np.arange(len(blocks))
        self.starts = layout.starts[first : first + len(blocks) + 1]
        self.firsts, self.lasts = self.starts[:-1] - self.starts[0], self.starts[1:] - 1 - self.starts[0]
        self.has_store = bool(layout.state_columns.size)

        # The sums of `sum_terms` are slopes in the working sizes, which are affine in the point's sizes.
        case, width = dispatcher.case, layout.problem.equipment.width
        working = {duality.PLANTS + k: each.area for k, each in enumerate(case.generators)}
        if self.has_store:
            working |= {duality.POWER: dispatcher.store.power, duality.ENERGY: dispatcher.store.energy}
        sizes = np.array(sorted({column for each in working.values() for column in each.columns}), np.int64)
        self.terms, self.constants = list(working), np.array([each.constant for each in working.values()])
        self.weights = np.reshape([each.weights(width) for each in working.values()], (-1, width))[:, sizes]
        places = [(np.repeat(rows, len(sizes)), np.tile(sizes, len(rows)))]
        if self.has_store:
            places += [(rows, layout.state_columns[0, each]) for each in (blocks, layout.previous[blocks])]

        run_row = np.searchsorted(self.starts, table.firsts, side="right") - 1
        ours = ((run_row >= 0) & (run_row < len(blocks)))[:, None]
        self.ceilings = np.flatnonzero(ours & (table.capacity != NONE))
        self.norms = np.flatnonzero(ours & (table.norm != NONE))
        self.ceiling_rows = run_row[self.ceilings // table.capacity.shape[1]]
        offset = layout.tariff_columns[layout.case_number(blocks.start)].start
        places.append((self.ceiling_rows, offset + table.capacity.flat[self.ceilings]))
        places.append((run_row[self.norms // table.capacity.shape[1]], offset + table.norm.flat[self.norms]))
        # A reinforcement or an inverter raises a limit, so it has that limit's slope.
        added = np.reshape([each.added.weights(width) for each in case.tariff.capacities], (-1, width))
        added = added[table.capacity.flat[self.ceilings]]
        self.raised, columns = np.nonzero(added)
        self.raised_by = added[self.raised, columns]
        places.append((self.ceiling_rows[self.raised], columns))
        self.offsets, self.norm_penalty = table.offset.flat[self.ceilings], table.penalty.flat[self.norms]

        flat = np.concatenate([row * layout.width + column for row, column in places])
        taken, self._slots = np.unique(flat, return_inverse=True)
        shape, self._rows = (len(rows), layout.width), taken // layout.width
        self.pattern = sparse.csr_array((np.ones(len(taken)), np.divmod(taken, layout.width)), shape=shape)

    def at(self, constants: Array, slopes: Array, point: Array) -> Array:
        """The height of each block's cut at a point."""
        return constants + np.bincount(self._rows, slopes * point[self.pattern.indices], len(constants))

    def total(self, per_hour: Array) -> Array:
        """Σ dt · per_hour, by block."""
        return self.dt * np.add.reduceat(per_hour, self.firsts)

    def cuts(self, value: Array, price: Array, shadow: duality.ShadowPrices) -> tuple[Array, Array]:
        """Each block's constant, without the conjugate f*, and the entries of `pattern`."""
        site, yields = self.dispatcher.site, self.dispatcher.yields
        sums = np.empty((len(self.firsts), duality.PLANTS + len(yields)))
        duality.sum_terms(site, self.starts, value, price, yields, sums)
        constants = sums[:, duality.CONSTANT] + sums[:, self.terms] @ self.constants
        slopes = [(sums[:, self.terms] @ self.weights).ravel()]
        if self.has_store:
            slopes += [value[self.lasts], -site.store.retention * value[self.firsts]]
        if self.ceilings.size:
            by_ceiling = self.dt * shadow.ceilings.reshape(-1, 3)
            by_capacity = -by_ceiling[self.ceilings, duality.SUM]
            by_norm = -by_ceiling[self.norms, duality.SQUARES] / np.maximum(2 * self.norm_penalty, 1e-300)
            slopes += [by_capacity, by_norm, by_capacity[self.raised] * self.raised_by]
            constants = constants + np.bincount(self.ceiling_rows, by_capacity * self.offsets, len(constants))
        return constants, np.asarray(np.bincount(self._slots, np.concatenate(slopes)), dtype=float)
