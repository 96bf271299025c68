"""The subproblems (24) as Pyomo models, compiled once for a general solver.

A block may break an extension's constraints at the penalty, as it may the grid's limits. That relaxes it, so
its cut is valid at any point. Where it cannot keep them at all, it gives a feasibility cut too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Evaluation
from hrps_pyomo.decomposition.block_forms import BlockForms
from hrps_pyomo.decomposition.kernel_subsolver import KernelSubsolver
from hrps_pyomo.errors import UnboundedError
from hrps_pyomo.extensions.equations import OWN, SLACK
from hrps_pyomo.problem.blocks import Cuts, Layout
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Problem
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers import HighsModel, IpoptModel
from hrps_pyomo.solvers.compiled import CompiledModel
from hrps_pyomo.solvers.dispatch import read_flows, read_prices
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.solvers.standard_form import StandardForm

_STEEPEST = 1e6  # times the penalty


def fits_kernel(problem: Problem) -> bool:
    """Whether the kernel can dispatch the problem. It takes one store, and no extension."""
    return problem.extension is None and len(problem.active_stores) <= 1


class Subproblem:
    """One block's compiled model, with its copies of the linking variables."""

    def __init__(self, layout: Layout, block: int, solver: CompiledModel) -> None:
        self.problem, self.case, self.steps = layout.problem, layout.case(block), layout.steps(block)
        self.solver, form = solver, solver.form
        self.in_point, self.in_model = np.array(
            [(at, form.column(*key)) for at, key in layout.links(block)]
        ).T
        overs = (form.columns_of(f"over_{limit.name}_kw") for limit in self.case.tariff.limits)
        self._slacks = np.concatenate([form.columns_of(SLACK), *overs])
        self._penalty: float | None = None  # the one that the solver now has
        self._steeper = 1.0

    def solve(self, point: Array, penalty: float, budget: Budget | None) -> Solution:
        """The optimum with the copies pinned at the point."""
        if budget is not None and budget.spent:
            raise BudgetSpent
        pinned = np.maximum(point[self.in_point], self.solver.form.lower[self.in_model])
        self._make_reachable(pinned)
        self.solver.set_bounds(self.in_model, pinned, pinned)
        while True:
            if self._penalty != self._steeper * penalty:
                self._penalty = self._steeper * penalty
                self.solver.set_costs(self._slacks, np.full(len(self._slacks), self._penalty))
            try:
                return self.solver.run(budget)
            except UnboundedError:
                # An extension's variable earns more than the penalty, and only a constraint limits it.
                if self._steeper >= _STEEPEST:
                    raise
                self._steeper *= 10

    def violation_kw(self, solution: Solution) -> float:
        """By how much a solution breaks the limits and an extension's constraints."""
        slacks = solution.at(self._slacks)[0]
        return float(slacks[slacks > NEGLIGIBLE * self.problem.power_scale].sum())

    def least_violation(self, budget: Budget | None) -> Solution:
        """The phase-one problem at the last point, with an objective in kW."""
        form = self.solver.form
        columns, costs = np.arange(len(form.cost)), np.zeros(len(form.cost))
        costs[self._slacks] = price = self.problem.price_scale * self.problem.horizon.dt
        self.solver.set_costs(columns, costs)
        try:
            found = self.solver.run(budget)
        finally:
            self.solver.set_costs(columns, form.cost)
            self._penalty = None
        objective, slopes = (found.objective - form.offset) / price, found.at(columns)[1] / price
        return replace(found, objective=objective, _reduced_costs=slopes)

    def _make_reachable(self, pinned: Array) -> None:
        """Raise a power rating very slightly if the master's rounding left a final state out of reach."""
        stores, dt, steps = self.problem.stores_of(self.case), self.problem.horizon.dt, len(self.steps)
        states = pinned[len(pinned) - 2 * len(stores) :].reshape(-1, 2)
        for store, (start, end) in zip(stores, states, strict=True):
            change = end - store.state_after(start, 0.0, dt, steps)
            inflow = store.inflow(1.0, 0.0) if change > 0 else store.inflow(0.0, 1.0)
            missing = change / store.state_after(0.0, inflow, dt, steps) - store.power.at(pinned)
            if missing > 0 and store.power.columns:
                pinned[store.power.columns[-1]] += missing / store.power.shares[-1]


OpenSolver = Callable[[StandardForm], CompiledModel]
Solved = Sequence[tuple[Subproblem, Solution]]


def cuts_of(solved: Solved, width: int) -> Cuts:
    """The cuts (34), as cost ≥ C(x̂) + r · (x − x̂), where x̂ is the point at which the blocks were solved.

    r holds the reduced costs of the pinned variables. Each is the sum of the multipliers that (34) writes out
    in front of that variable.
    """
    constants, slopes = [], []
    for model, solution in solved:
        pinned, reduced_costs = solution.at(model.in_model)
        constants.append(solution.bound - reduced_costs @ pinned)
        slopes.append(reduced_costs)
    rows = np.repeat(np.arange(len(slopes)), [len(each) for each in slopes])
    where = rows, np.concatenate([model.in_point for model, _ in solved])
    return Cuts(np.array(constants), sparse.csr_array((np.concatenate(slopes), where), (len(slopes), width)))


class ModelSubsolver:
    """Consecutive blocks on a solver of linear programmes, by default HiGHS."""

    compile = staticmethod(HighsModel.compile)

    def __init__(self, layout: Layout, blocks: range, solver: OpenSolver = HighsModel) -> None:
        self.layout, self.blocks, self.solver = layout, blocks, solver
        self.forms = BlockForms(layout, self.compile)
        self.models: list[Subproblem] = []

    def evaluate(self, point: Array, penalty: float, accuracy: float, budget: Budget | None) -> Evaluation:
        problem, solved = self.layout.problem, []
        for number, block in enumerate(self.blocks):
            if number == len(self.models):  # built on first use, so that a time limit can cut in
                self.models.append(Subproblem(self.layout, block, self.solver(self.forms.of(block))))
            solved.append((self.models[number], self.models[number].solve(point, penalty, budget)))
        costs, cuts = np.array([each.objective for _, each in solved]), self.cuts(point, penalty, solved)
        parts = [read_flows(model.case, problem.horizon.dt, solution) for model, solution in solved]
        flows = Flows.joined(parts) if len(problem.cases) == 1 else None
        if fits_kernel(problem):
            excess = sum(
                problem.excess_kw(model.case, part, slice(model.steps.start, model.steps.stop), point)
                for model, part in zip(self.models, parts, strict=True)
            )
            return Evaluation(costs, cuts, excess, flows)

        own, excess, infeasible = (
            np.zeros(len(problem.extension.lower)) if flows and problem.extension else None,
            0.0,
            [],
        )
        for model, solution in solved:
            if own is not None and OWN in model.solver.form.columns:
                own[model.solver.form.columns[OWN].keys] = solution.values(OWN)
            excess += (violation := model.violation_kw(solution))
            if violation and model.violation_kw(least := model.least_violation(budget)):
                infeasible.append((model, least))
        return Evaluation(
            costs, cuts, excess, flows, own, cuts_of(infeasible, len(point)) if infeasible else None
        )

    def cuts(self, point: Array, penalty: float, solved: Solved) -> Cuts:
        return cuts_of(solved, len(point))


class IpoptSubsolver(ModelSubsolver):
    """The same models on Ipopt. Its multipliers are inexact, so they go through the weak-duality formula."""

    compile = staticmethod(IpoptModel.compile)

    def __init__(self, layout: Layout, blocks: range, solver: OpenSolver = IpoptModel) -> None:
        super().__init__(layout, blocks, solver)
        self.duality = KernelSubsolver(layout, blocks)

    def cuts(self, point: Array, penalty: float, solved: Solved) -> Cuts:
        problem = self.layout.problem
        prefix = "".join(store.device.prefix for store in problem.stores_of(problem.cases[0]))
        prices = [read_prices(problem.horizon.dt, solution, prefix) for _, solution in solved]
        return self.duality.cuts_from(point, penalty, *np.concatenate(prices, axis=1))
