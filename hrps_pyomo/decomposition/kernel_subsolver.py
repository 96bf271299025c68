"""Blocks on the dynamic programme, with cuts by weak duality. Cases run on threads."""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Evaluation
from hrps_pyomo.errors import InputError
from hrps_pyomo.kernel.dispatcher import FINEST_ACCURACY, Dispatcher
from hrps_pyomo.kernel.duality import HIGHEST, CutFormula
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.kernel.regeneration import reordered, stretches_with
from hrps_pyomo.kernel.stage_cost import Given
from hrps_pyomo.problem.blocks import SIZE_COLUMNS, Cuts, Layout
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.threads import in_threads


class Priced(NamedTuple):
    """The blocks of one case."""

    constants: Array
    slopes: Array  # in the places of the formula's pattern
    waste: Array  # what the dispatch on the knots costs above the cuts
    highest_limit_rent: float  # per kW and step
    excess_kw: float = 0.0


class CaseKernel:
    """Consecutive blocks of one case."""

    def __init__(self, layout: Layout, blocks: range) -> None:
        self.layout, self.blocks, self.case = layout, blocks, layout.case(blocks.start)
        self.tariff_columns = layout.tariff_columns[layout.case_number(blocks.start)]
        self.dispatcher = Dispatcher(layout.problem, self.case, layout.starts)
        self.formula = CutFormula(layout, blocks, self.dispatcher.table)

    def given(self, point: Array, penalty: float, accuracy: float) -> Given:
        return self.dispatcher.given(point[SIZE_COLUMNS], point[self.tariff_columns], penalty, accuracy)

    def spans(self, point: Array) -> Spans:
        return Spans(self.formula.starts, *self.layout.levels(point, self.blocks))

    def flows(self, point: Array, penalty: float, accuracy: float = FINEST_ACCURACY) -> Flows:
        return self.dispatcher.flows(self.given(point, penalty, accuracy), self.spans(point))

    def evaluate(self, point: Array, penalty: float, accuracy: float) -> Priced:
        given, spans = (
            self.dispatcher.with_some_power(self.given(point, penalty, accuracy)),
            self.spans(point),
        )
        value, price = self.dispatcher.values(given, spans)
        priced = self.priced(given, value, price)
        # A limit can be exceeded only where its rent has reached the penalty.
        if priced.highest_limit_rent <= 0.999 * penalty:
            return priced
        site, first = self.dispatcher.site, spans.starts[0]
        steps, half = slice(first, spans.starts[-1]), penalty / site.dt / 2
        dear = np.flatnonzero((price > site.buy[steps] + half) | (price < site.sell[steps] - half))
        rows, around = stretches_with(site, given, spans, value, dear)
        flows = self.dispatcher.flows(given, around, value[rows], reordered(site, first + rows))
        return priced._replace(excess_kw=self.layout.problem.excess_kw(self.case, flows, first + rows))

    def priced(self, given: Given, value: Array, price: Array) -> Priced:
        """True cuts from any multipliers."""
        dispatcher, formula = self.dispatcher, self.formula
        rents = dispatcher.rents(given, formula.starts[0], price)
        constants, slopes = formula.cuts(dispatcher.site, value, price, rents)
        waste, highest = np.zeros(len(constants)), 0.0
        if dispatcher.knots is not None:
            conjugate, waste = map(formula.total, dispatcher.knots.conjugate(rents.nonlinear))
            constants = constants - conjugate
        if self.case.tariff.limits:
            highest = formula.dt * rents.ceilings[dispatcher.table.is_limit, HIGHEST].max(initial=0.0)
        return Priced(constants, slopes, waste, highest)


class KernelSubsolver:
    def __init__(self, layout: Layout, blocks: range) -> None:
        if layout.problem.extension is not None:
            raise InputError("The kernel cannot honour extend=. Use hrps.Monolithic().")
        self.cases = [CaseKernel(layout, each) for each in layout.by_case(blocks)]
        patterns = [case.formula.pattern for case in self.cases]
        self._pattern = patterns[0] if len(patterns) == 1 else sparse.vstack(patterns, format="csr")

    def evaluate(self, point: Array, penalty: float, accuracy: float, budget: Budget | None) -> Evaluation:
        found = in_threads(lambda case: case.evaluate(point, penalty, accuracy), self.cases)
        cuts, waste = self._cuts(found), np.concatenate([each.waste for each in found])
        return Evaluation(cuts.at(point) + waste, cuts, sum(each.excess_kw for each in found), None)

    def cuts_from(self, point: Array, penalty: float, value: Array, price: Array) -> Cuts:
        """From another solver's λ and π for the same blocks, however inexact."""
        edges = np.cumsum([0, *(case.formula.starts[-1] - case.formula.starts[0] for case in self.cases)])
        givens = (
            case.dispatcher.with_some_power(case.given(point, penalty, FINEST_ACCURACY))
            for case in self.cases
        )
        return self._cuts(
            [
                case.priced(given, value[first:stop], price[first:stop])
                for case, given, first, stop in zip(self.cases, givens, edges, edges[1:], strict=False)
            ]
        )

    def _cuts(self, found: list[Priced]) -> Cuts:
        slopes = copy.copy(self._pattern)  # SciPy is slow to check the same places again
        slopes.data = np.concatenate([each.slopes for each in found])
        return Cuts(np.concatenate([each.constants for each in found]), slopes)
