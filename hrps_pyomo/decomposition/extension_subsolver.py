"""Blocks with their parts of an extension, on HiGHS.

A block may break the extension's rows at the penalty, as it may the grid's limits. That relaxes it, so its
cut is true at any point. Where it cannot keep them at all, it gives a feasibility cut too.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Evaluation
from hrps_pyomo.decomposition.model_subsolver import CompiledBlock, HighsSubsolver, cuts_of
from hrps_pyomo.errors import UnboundedError
from hrps_pyomo.extensions.equations import OWN
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import NEGLIGIBLE
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.solvers.solution import Solution

_STEEPEST = 1e6  # times the penalty


class ExtendedBlock(CompiledBlock):
    _steeper = 1.0
    _budget: Budget | None = None

    def solve(self, point: Array, penalty: float, budget: Budget | None) -> Solution:
        """A variable that earns more than the penalty, and that only a row holds back, needs a higher one."""
        self._budget = budget
        while self._steeper < _STEEPEST:
            with suppress(UnboundedError):
                return super().solve(point, self._steeper * penalty, budget)
            self._steeper *= 10
        return super().solve(point, self._steeper * penalty, budget)

    def excess_kw(self, solution: Solution, flows: Flows | None = None) -> float:
        over = solution.at(self.overs)[0]
        return float(over[over > NEGLIGIBLE * self.problem.power_scale].sum())

    def least_excess(self) -> Solution:
        """At the last point, with an objective in kW."""
        form = self.solver.form
        columns, costs = np.arange(len(form.cost)), np.zeros(len(form.cost))
        costs[self.overs] = price = self.problem.price_scale * self.problem.horizon.dt
        self.solver.set_costs(columns, costs)
        try:
            found = self.solver.run(self._budget)
        finally:
            self.solver.set_costs(columns, form.cost)
            self.penalty = None
        return replace(
            found,
            objective=(found.objective - form.offset) / price,
            _reduced_costs=found.at(columns)[1] / price,
        )


class ExtendedSubsolver(HighsSubsolver):
    block_kind = ExtendedBlock
    models: list[ExtendedBlock]  # type: ignore[assignment]

    def evaluation(self, point: Array, penalty: float, solutions: list[Solution]) -> Evaluation:
        assert self.layout.problem.extension is not None
        own, broken = np.zeros(len(self.layout.problem.extension.lower)), []
        for model, solution in zip(self.models, solutions, strict=True):
            if OWN in model.solver.form.columns:
                own[model.solver.form.columns[OWN].keys] = solution.values(OWN)
            if model.excess_kw(solution) and model.excess_kw(least := model.least_excess()):
                broken.append((model, least))
        forbidden = cuts_of(broken, len(point)) if broken else None
        return super().evaluation(point, penalty, solutions)._replace(own=own, forbidden=forbidden)
