"""Near-optimal designs, from one Benders search whose cuts are kept after the optimum.

What the kernel cannot run, an extension or several stores, is searched in the full model instead.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.decomposition.branch_and_bound import Branch, branch_of
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.extensive_form import full_form
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.decomposition.master import FAR, MasterSolution
from hrps_pyomo.decomposition.outcomes import outcome_of
from hrps_pyomo.errors import InfeasibleError, InputError, SolverError, UnboundedError
from hrps_pyomo.optimisation.final_answer import finished
from hrps_pyomo.optimisation.fixed_sizes import all_operated
from hrps_pyomo.optimisation.preflight import require_an_optimum
from hrps_pyomo.optimisation.solve import solve_problem
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.devices.base import Size, WorkingSize
from hrps_pyomo.problem.equipment import Equipment, SizeRows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Problem
from hrps_pyomo.results.costs import account
from hrps_pyomo.results.feasibility import checked_sizes
from hrps_pyomo.results.operation import audited
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers.highs import HighsModel, Rows
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.strategies.monolithic import dispatch_in

MAX_ITERATIONS = 3000
TOLERANCE = 1e-6  # of a size's scale
_PATIENCE = 200  # iterations without progress, after which only rounding errors are left
_ROUNDING = 2e-10  # of the cost's scale: costs this close are equal


def bounds_of(equipment: Equipment, size: Size) -> tuple[float, float]:
    """The least and the greatest total that the scenario allows a size."""
    total = equipment.total(size)
    if len(total.columns) == 1:
        return total.at(equipment.smallest), total.at(equipment.largest)
    return max(total.at(equipment.smallest), size.smallest), min(total.at(equipment.largest), size.largest)


class Explorer(CuttingPlanes):
    """Solves the problem as `solve` does, and can then search other bounds on the sizes.

    Every search raises BudgetSpent at the time limit and after Ctrl-C.
    """

    def __init__(self, problem: Problem, rows: SizeRows | None, budget: Budget | None = None) -> None:
        require_an_optimum(problem, rows, budget)
        super().__init__(Layout(problem, fastest_block(problem)), rows, Settings(), budget=budget)
        self.problem, self.rows = problem, rows
        if (optimum := self.run(budget)) is None:
            raise SolverError("No design within the grid limits was found. Run `hrps solve` to see why.")
        self.optimum: Iterate = optimum
        shown, _ = finished(problem, rows, outcome_of(self.layout, optimum, self.lower_bound), Gap(), budget)
        self.optimal_sizes, self.first_trust_region = (
            problem.equipment.sizes_of(shown.design),
            self.master.trust_region.copy(),
        )
        self.settings = self.settings._replace(raise_penalty=False)

    def evaluate(self, point: Array, budget: Budget | None, accuracy: float | None = None) -> Iterate:
        """Evaluate a point. After the optimum, one that cannot keep the limits gets a feasibility cut.

        A penalty would not do: where a limit alone ends a range, none is high enough.
        """
        if self.budget is not None and self.budget.spent:
            raise BudgetSpent
        trial = super().evaluate(point, budget, accuracy)
        if trial.found.excess_kw and not self.settings.raise_penalty:
            if not self.limits.add_feasibility_cuts(point):
                while trial.found.excess_kw and self.limits.raise_penalty():
                    trial = super().evaluate(point, budget, accuracy)
            self.iterates.forget_penalised()
        return trial

    def restart(self, equipment: Equipment, gap: Gap | None = None) -> None:
        self.master.trust_region = (
            self.first_trust_region
        )  # one that an earlier search made vast would cost precision
        super().restart(equipment, gap)

    def holding(self, column: int, value: float) -> Equipment:
        """The equipment with one purchase fixed."""
        equipment, held = self.problem.equipment, np.arange(self.problem.equipment.width) == column
        return equipment.within(
            np.where(held, value, equipment.smallest), np.where(held, value, equipment.largest)
        )

    def checked(self, iterate: Iterate) -> tuple[Array, float]:
        """An iterate's sizes, and their total cost after the independent check."""
        sizes = checked_sizes(self.problem, iterate.point[self.layout.size_columns], self.rows) + 0.0
        operations = all_operated(self.problem, sizes, self.layout.plans(iterate.point, iterate.accuracy))
        return sizes, account(self.problem, sizes, [each.bill for each in operations]).total


class End(NamedTuple):
    """One end of a range lies between `reached`, by a design within the budget, and the proven `bound`."""

    reached: float
    bound: float
    closed: bool
    found: Any  # what reached it, for `checked`


class NearOptimal:
    """The master with its cost turned into a constraint, the budget, so that a size can be its objective.

    Cuts never overestimate the cost, so the master's optimum bounds the size. Points on the way to it are
    evaluated, which gives designs within the budget, and more cuts. With whole units or fixed costs, the
    designs with the same integer part form a convex set, and each such set is searched from its cheapest.
    """

    def __init__(self, explorer: Explorer, slack: float) -> None:
        self.explorer, self.master, self.equipment = explorer, explorer.master, explorer.problem.equipment
        first, form = explorer.optimum, self.master.solver.form
        self.cost_scale = max(explorer.problem.cost_scale, abs(first.cost))
        self.rounding = _ROUNDING * self.cost_scale
        # An error in the optimum moves the budget, and with it every end.
        gap = Gap(max(self.rounding, 0.1 * TOLERANCE * slack * abs(first.cost)), 0)
        explorer.restart(self.equipment, gap)
        self.optimum = explorer.run(explorer.budget) or first
        self.least_cost, self.optimal_sizes = self.optimum.cost, explorer.optimal_sizes
        self.budget = self.optimum.cost + slack * abs(self.optimum.cost)
        self._within = [each for each in (first, self.optimum) if self._is_within(each)]
        self._columns, weight = np.arange(len(form.cost)), explorer.problem.running_weight
        added = self.master.solver.add_rows(
            Rows(np.array([0, len(form.cost)]), self._columns, -form.cost / weight),
            np.array([(form.offset - self.budget - self.rounding / 10) / weight]),
            self.master.block_columns[0],
        )
        self._budget_row, self._objective, self._sizes = added.start, form.cost, explorer.layout.size_columns

    def end(self, size: Size, sign: int) -> End:
        """Minimise (−1) or maximise (+1) a size. A search that is stopped, or that fails, stays open."""
        self._bound, closed, total = (
            bounds_of(self.equipment, size)[sign > 0],
            None,
            self.equipment.total(size),
        )
        with suppress(BudgetSpent, SolverError):
            closed = self._search(total, sign)
        furthest = max(self._within, key=lambda each: sign * total.at(each.point))
        return closed or self._end_at(furthest, total, sign, closed=False)

    def checked(self, end: End) -> tuple[Array, float]:
        return self.explorer.checked(end.found)

    def _end_at(self, iterate: Iterate, total: WorkingSize, sign: int, closed: bool) -> End:
        reached = total.at(iterate.point)
        return End(reached, sign * max(sign * self._bound, sign * reached), closed, iterate)

    def _search(self, total: WorkingSize, sign: int) -> End | None:
        """Evaluate points between the furthest design within the budget and the master's, until they meet."""
        master, equipment, first = self.master, self.equipment, total.columns[0]
        scale = min(self.explorer.problem.typical_sizes[first], total.at(equipment.largest)) or 1.0
        limit, share, reward = self._bound, 0.5, sign * self.cost_scale / scale
        tried, widths = set[bytes](), list[float]()

        def reach(iterate: Iterate) -> float:
            return float(sign * total.at(iterate.point))

        self._set_objective(total, reward)
        for _ in range(MAX_ITERATIONS):
            furthest = max(self._within, key=reach)
            if (reached := total.at(furthest.point)) == limit:
                return End(limit, limit, True, furthest)
            if math.isinf(limit) and reached > self._endless(total):
                return End(math.inf, math.inf, True, furthest)
            solution = master.solve(self._relax if equipment.has_integers else None)
            target, active = solution.point, solution.active_bounds
            width = sign * (total.at(target) - reached) / max(scale, reached)
            if not active.any():
                self._bound = total.at(target)
                widths.append(width)
                if width <= TOLERANCE:
                    # A range that stops just short of the size's own minimum or cap should end exactly there.
                    if (
                        0 < abs(limit - reached) <= TOLERANCE * max(scale, reached)
                        and len(total.columns) == 1
                    ):
                        furthest = self._find_within(self.explorer.holding(first, limit)) or furthest
                    return self._end_at(furthest, total, sign, closed=True)
                if len(widths) > _PATIENCE and width > 0.99 * widths[-_PATIENCE]:
                    break
            if (
                width <= TOLERANCE
                or (active & (furthest.point[self._sizes] > 0.9 * master.trust_region)).any()
            ):
                master.widen(active)
                continue
            integers = self._integer_part(target)
            if known := [each for each in self._within if self._integer_part(each.point) == integers]:
                centre = min(known, key=lambda each: each.cost)
                error = 0.05 * width * (self.budget - centre.cost) + self.rounding / 4
                survives = self._advance(centre, max(known, key=reach), target, share, error, total)
                share = 1.0 if survives and share < 1 else 0.5
            elif integers in tried:  # its cheapest design costs the budget, to within rounding
                break
            else:
                tried.add(integers)
                self._find_within(self._with_integers_of(target[self._sizes]))
                self._set_objective(total, reward)
        return None

    def _relax(self, branch: Branch) -> MasterSolution | None:
        """Solve a branch. Its least cost comes first, as HiGHS is slow to prove a budget out of reach."""
        master, solver = self.master, self.master.solver
        solver.set_costs(self._columns, solver.form.cost)
        with solver.without_row(self._budget_row):
            cheapest = master.relax(branch)
        solver.set_costs(self._columns, self._objective)
        is_within = cheapest is not None and cheapest.bound <= self.budget + self.rounding / 10
        return master.relax(branch) if is_within else None

    def _advance(
        self, centre: Iterate, start: Iterate, target: Array, share: float, error: float, total: WorkingSize
    ) -> bool:
        """Evaluate a point on the way to the target. Returns False if its cuts put that over the budget."""
        region, started = self.master.region, total.at(start.point)
        iterate = self._evaluate(region.between(start.point, target, share) if share < 1 else target, error)
        if self._is_within(iterate):
            return True
        if not iterate.found.excess_kw and iterate.cost > centre.cost:
            # Go back towards the centre, until convexity puts the cost within the budget.
            back = (self.budget + self.rounding / 2 - centre.cost) / (iterate.cost - centre.cost)
            point = region.between(centre.point, iterate.point, min(max(back, 0.0), 1.0))
            if (total.at(point) - started) / (total.at(target) - started) > 0.2:
                self._evaluate(point, error)
        at_target = self.master.layout.total_cost(target, iterate.found.cuts.at(target))
        return at_target <= self.budget + self.rounding

    def _evaluate(self, point: Array, error: float) -> Iterate:
        iterate = self.explorer.evaluate(point, None, min(1e-4, error / self.explorer.problem.cost_scale))
        if self._is_within(iterate):
            self._within.append(iterate)
        return iterate

    def _find_within(self, equipment: Equipment) -> Iterate | None:
        """A design of this equipment well within the budget. If there is none, the cuts now prove it."""
        search = self.explorer
        self.master.set_costs(self._columns, self.master.solver.form.cost)
        with suppress(InfeasibleError), self.master.solver.without_row(self._budget_row):
            search.restart(equipment, Gap(self.rounding / 2, 0))
            while not search.finished and search.bound <= self.budget + self.rounding:
                search.step()
                if search.best and search.best.cost - search.bound <= self.budget - search.best.cost:
                    break
        if search.best is None or not self._is_within(search.best):
            return None
        self._within.append(search.best)
        return search.best

    def _with_integers_of(self, sizes: Array) -> Equipment:
        """The designs with this integer part. What pays a fixed cost keeps a tiny size, and so pays it."""
        equipment, branch = self.equipment, branch_of(self.equipment, sizes)
        tiny = (
            1e-8 * (sizes - branch.lower) * (branch.paid & (equipment.fixed_costs > 0))[equipment.project_of]
        )
        return equipment.within(branch.lower + tiny, branch.upper)

    def _integer_part(self, point: Array) -> bytes:
        return self.equipment.choice(point[self._sizes])

    def _is_within(self, iterate: Iterate) -> bool:
        return not iterate.found.excess_kw and iterate.cost <= self.budget + self.rounding

    def _set_objective(self, total: WorkingSize, reward: float) -> None:
        master, furthest = self.master, np.max([each.point[self._sizes] for each in self._within], axis=0)
        self._objective = np.where(np.isin(self._columns, master.columns[list(total.columns)]), -reward, 0.0)
        master.set_costs(self._columns, self._objective)
        master.trust_region = np.maximum(self.explorer.first_trust_region, furthest)
        master.gap = Gap(TOLERANCE * self.cost_scale, 0)
        master.choose_among(self.equipment)

    def _endless(self, total: WorkingSize) -> float:
        """A size that only a free device, or one that earns exactly its cost, reaches within the budget."""
        cost = self.equipment.life_costs[list(total.columns)].min()
        dwarfs_budget = 1e3 * max(self.cost_scale, abs(self.budget)) / cost if cost > 0 else 0.0
        return max(FAR * self.explorer.problem.typical_sizes[total.columns[0]], dwarfs_budget)


class NearOptimalInFull:
    """As `NearOptimal`, but each end is one solve of the full model, with the budget as a constraint."""

    def __init__(self, problem: Problem, rows: SizeRows | None, slack: float, time: Budget) -> None:
        if not problem.is_linear:
            raise InputError(
                "With extend= or several stores, ranges needs linear costs, but this scenario has "
                "grid.nonlinear or priced overruns. Use hrps.cost_curve, which takes them."
            )
        self.problem, self.rows, self.time = problem, rows, time
        optimum = solve_problem(problem, rows, Gap(0.1, 1e-8), time, baseline=False)
        if time.spent:
            raise BudgetSpent
        self.least_cost, self.optimal_sizes = optimum.total_cost, optimum.sizes
        self.budget = self.least_cost + slack * abs(self.least_cost)
        self.cost_scale = max(problem.cost_scale, abs(self.least_cost))
        form = full_form(problem, rows)
        most = np.array([self.budget + _ROUNDING * self.cost_scale - form.offset])
        self.solver = HighsModel(form.with_rows(sparse.csr_array(form.cost[None]), np.array([-np.inf]), most))
        self._sizes = self.solver.form.columns_at(each.key for each in problem.equipment.purchases)

    def end(self, size: Size, sign: int) -> End:
        equipment, form = self.problem.equipment, self.solver.form
        total, limit = equipment.total(size), bounds_of(equipment, size)[sign > 0]
        if (optimal := total.at(self.optimal_sizes)) == limit:
            return End(limit, limit, True, None)
        scale = min(self.problem.typical_sizes[total.columns[0]], total.at(equipment.largest))
        reward, columns = sign * self.problem.cost_scale / scale, np.arange(len(form.cost))
        self.solver.set_costs(
            columns, np.where(np.isin(columns, self._sizes[list(total.columns)]), -reward, 0.0)
        )
        try:
            solution = self.solver.run(self.time)
        except UnboundedError:
            return End(math.inf, math.inf, True, None)
        except (BudgetSpent, SolverError, InfeasibleError):
            return End(optimal, limit, False, None)
        reached = total.at(self._sizes_in(solution))
        bound = sign * min(sign * (reached + (solution.objective - solution.bound) / reward), sign * limit)
        # The model ties a fixed cost to a size that has no cap by a big M, which is no true bound.
        has_fixed_cost = equipment.fixed_costs[equipment.project_of[list(total.columns)]].any()
        if has_fixed_cost and math.isinf(limit) and reached > 100 * scale:
            bound = limit
        return End(reached, bound, abs(bound - reached) <= TOLERANCE * max(scale, reached), solution)

    def checked(self, end: End) -> tuple[Array, float]:
        """An end's sizes, and their total cost after the independent check."""
        if end.found is None:
            return self.optimal_sizes, self.least_cost
        problem, sizes, bills = self.problem, self._sizes_in(end.found), []
        for number, case in enumerate(problem.cases):
            flows, subscribed, own = dispatch_in(problem, number, end.found)
            bills.append(audited(problem, case, sizes, flows, subscribed, own=own).bill)
        return sizes, account(problem, sizes, bills).total

    def _sizes_in(self, solution: Solution) -> Array:
        equipment, sizes = self.problem.equipment, solution.at(self._sizes)[0]
        is_unbuilt = sizes < equipment.existing + NEGLIGIBLE * self.problem.typical_sizes
        return checked_sizes(self.problem, np.where(is_unbuilt, equipment.smallest, sizes), self.rows) + 0.0
