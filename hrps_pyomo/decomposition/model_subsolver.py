"""The subproblems as Pyomo models, compiled once for HiGHS or Ipopt."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Evaluation
from hrps_pyomo.decomposition.block_forms import BlockForms
from hrps_pyomo.decomposition.kernel_subsolver import KernelSubsolver
from hrps_pyomo.extensions.equations import SLACK
from hrps_pyomo.problem.blocks import Cuts, Layout
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers import HighsModel, IpoptModel
from hrps_pyomo.solvers.compiled import CompiledModel
from hrps_pyomo.solvers.reading import read_flows, read_prices
from hrps_pyomo.solvers.solution import Solution


class CompiledBlock:
    """One block's Pyomo model, compiled once, with its copies of the linking variables."""

    def __init__(self, layout: Layout, block: int, solver: CompiledModel) -> None:
        self.problem, self.case, self.steps = layout.problem, layout.case(block), layout.steps(block)
        self.solver = solver
        form = self.solver.form
        self.in_point, self.in_model = np.array(
            [(at, form.column(*key)) for at, key in layout.links(block)]
        ).T
        overs = (form.columns_of(f"over_{limit.name}_kw") for limit in self.case.tariff.limits)
        self.overs = np.concatenate([form.columns_of(SLACK), *overs])
        self.penalty: float | None = None  # the one that the solver now has

    def solve(self, point: Array, penalty: float, budget: Budget | None) -> Solution:
        if budget is not None and budget.spent:
            raise BudgetSpent
        pinned = np.maximum(point[self.in_point], self.solver.form.lower[self.in_model])
        self._make_reachable(pinned)
        self.solver.set_bounds(self.in_model, pinned, pinned)
        if penalty != self.penalty:
            self.solver.set_costs(self.overs, np.full(len(self.overs), penalty))
            self.penalty = penalty
        # Watching the budget slows HiGHS's iterations, so a day is simply left to finish.
        return self.solver.run(budget if len(self.steps) > 2000 else None)

    def flows(self, solution: Solution) -> Flows:
        return read_flows(self.case.store, self.problem.horizon.dt, self.solver.form, solution)

    def excess_kw(self, solution: Solution, flows: Flows) -> float:
        return self.problem.excess_kw(self.case, flows, slice(self.steps.start, self.steps.stop))

    def _make_reachable(self, pinned: Array) -> None:
        """Add the trace of power by which the master's rounding can leave a final state out of reach."""
        stores, dt, steps = self.problem.stores_of(self.case), self.problem.horizon.dt, len(self.steps)
        for store, (start, end) in zip(
            stores, pinned[len(pinned) - 2 * len(stores) :].reshape(-1, 2), strict=True
        ):
            change = end - store.state_after(start, 0.0, dt, steps)
            inflow = store.inflow(1.0, 0.0) if change > 0 else store.inflow(0.0, 1.0)
            missing = change / store.state_after(0.0, inflow, dt, steps) - store.power.at(pinned)
            if missing > 0 and store.power.columns:
                pinned[store.power.columns[-1]] += missing / store.power.shares[-1]


def cuts_of(solved: Sequence[tuple[CompiledBlock, Solution]], width: int) -> Cuts:
    """A cut's slopes are the reduced costs of the pinned variables."""
    constants, slopes = [], []
    for model, solution in solved:
        pinned, reduced_costs = solution.at(model.in_model)
        constants.append(solution.objective - reduced_costs @ pinned)
        slopes.append(reduced_costs)
    rows = np.repeat(np.arange(len(slopes)), [len(each) for each in slopes])
    where = rows, np.concatenate([model.in_point for model, _ in solved])
    return Cuts(np.array(constants), sparse.csr_array((np.concatenate(slopes), where), (len(slopes), width)))


class HighsSubsolver:
    """The Pyomo day models on HiGHS."""

    solver: type[HighsModel | IpoptModel] = HighsModel
    block_kind = CompiledBlock

    def __init__(self, layout: Layout, blocks: range) -> None:
        self.layout, self.blocks = layout, blocks
        self.forms = BlockForms(layout, self.solver.compile)
        self.models: list[CompiledBlock] = []

    def evaluate(self, point: Array, penalty: float, accuracy: float, budget: Budget | None) -> Evaluation:
        solutions = []
        for number, block in enumerate(self.blocks):
            if number == len(self.models):  # built on first use, so that a time limit can cut in
                self.models.append(self.block_kind(self.layout, block, self.solver(self.forms.of(block))))
            solutions.append(self.models[number].solve(point, penalty, budget))
        return self.evaluation(point, penalty, solutions)

    def evaluation(self, point: Array, penalty: float, solutions: list[Solution]) -> Evaluation:
        problem, pairs = self.layout.problem, list(zip(self.models, solutions, strict=True))
        parts = [model.flows(solution) for model, solution in pairs]
        excess = sum(
            model.excess_kw(solution, part) for (model, solution), part in zip(pairs, parts, strict=True)
        )
        flows = Flows.joined(parts) if len(problem.cases) == 1 else None
        costs = np.array([solution.objective for solution in solutions])
        return Evaluation(costs, self.cuts(point, penalty, solutions), excess, flows)

    def cuts(self, point: Array, penalty: float, solutions: list[Solution]) -> Cuts:
        return cuts_of(list(zip(self.models, solutions, strict=True)), len(point))


class IpoptSubsolver(HighsSubsolver):
    """The same models on Ipopt. Its multipliers are inexact, so they go through the weak-duality formula."""

    solver = IpoptModel

    def __init__(self, layout: Layout, blocks: range) -> None:
        super().__init__(layout, blocks)
        self.duality = KernelSubsolver(layout, blocks)

    def cuts(self, point: Array, penalty: float, solutions: list[Solution]) -> Cuts:
        dt = self.layout.problem.horizon.dt
        prices = [
            read_prices(dt, model.solver.form, each)
            for model, each in zip(self.models, solutions, strict=True)
        ]
        return self.duality.cuts_from(point, penalty, *np.concatenate(prices, axis=1))
