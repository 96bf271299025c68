"""One Benders search, kept after the optimum to answer further questions from the cuts it has."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Constraints, Gap
from hrps_pyomo.decomposition.branch_and_bound import Branch, branch_of
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.decomposition.master import FAR, MasterSolution
from hrps_pyomo.decomposition.outcomes import outcome_of
from hrps_pyomo.errors import InfeasibleError, SolverError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.optimisation.final_answer import finished
from hrps_pyomo.optimisation.fixed_sizes import all_operated
from hrps_pyomo.optimisation.preflight import require_an_optimum
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.problem.blocks import SIZE_COLUMNS, Layout, fastest_block
from hrps_pyomo.problem.builder import as_problem
from hrps_pyomo.problem.design import SIZES
from hrps_pyomo.problem.equipment import DEVICE_OF, Equipment, SizeRows, sizes_of
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.costs import account
from hrps_pyomo.results.feasibility import checked_sizes
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.solvers.highs import Rows
from hrps_pyomo.studies.runs import scenario_of


def posed(
    site: Scenario | Result, constraints: Constraints | None
) -> tuple[Scenario, Problem, SizeRows | None]:
    """What is to be explored. A result brings the constraints that it was solved with."""
    scenario = scenario_of(site, "Ranges and cost curves") if isinstance(site, Result) else site
    problem = as_problem(scenario)
    rows = read_constraints(problem.equipment, constraints)
    if isinstance(site, Result) and (kept := site.size_rows) is not None:
        both = [kept] if rows is None else [kept, rows]
        rows = read_constraints(problem.equipment, lambda design: [r for each in both for r in each(design)])
    return scenario, problem, rows


class Explorer(CuttingPlanes):
    """Solves the problem as `solve` does, and can then search other bounds on the sizes.

    Every search raises BudgetSpent at the time limit and after Ctrl-C.
    """

    def __init__(self, problem: Problem, rows: SizeRows | None, budget: Budget | None = None) -> None:
        require_an_optimum(problem, rows, budget)
        super().__init__(Layout(problem, fastest_block(problem)), rows, Settings(), budget=budget)
        self.problem, self._rows = problem, rows
        if (optimum := self.run(budget)) is None:
            raise SolverError("No design within the grid limits was found. Run `hrps solve` to see why.")
        self.optimum: Iterate = optimum
        shown, _ = finished(problem, rows, outcome_of(self.layout, optimum, self.lower_bound), Gap(), budget)
        self.optimal_sizes, self.first_trust_region = sizes_of(shown.design), self.master.box.copy()
        self.settings = self.settings._replace(raise_penalty=False)

    def evaluate(self, point: Array, budget: Budget | None, accuracy: float | None = None) -> Iterate:
        """After the optimum, a trial shows an excess only if that is forced, and is then cut off.

        A penalty would not do: where a limit alone ends a range, none is high enough.
        """
        if self.budget is not None and self.budget.spent:
            raise BudgetSpent
        trial = super().evaluate(point, budget, accuracy)
        if trial.found.excess_kw and not self.settings.raise_penalty:
            if not self.limits.add_feasibility_cuts(point):
                while trial.found.excess_kw and self.limits.raise_penalty():
                    trial = super().evaluate(point, budget, accuracy)
            self.trials.forget_penalised()
        return trial

    def restart(self, equipment: Equipment, gap: Gap | None = None) -> None:
        self.master.box = self.first_trust_region  # one that an earlier search made vast would cost precision
        super().restart(equipment, gap)

    def holding(self, size: int, value: float) -> Equipment:
        equipment, held = self.problem.equipment, np.arange(len(SIZES)) == size
        return equipment.within(
            np.where(held, value, equipment.smallest), np.where(held, value, equipment.largest)
        )

    def priced(self, trial: Iterate, names: tuple[str, ...]) -> dict[str, Any]:
        """These fields of a trial's design, and its total cost after the independent check."""
        sizes = checked_sizes(self.problem, trial.point[SIZE_COLUMNS], self._rows) + 0.0
        operations = all_operated(self.problem, sizes, self.layout.plans(trial.point, trial.accuracy))
        design = self.problem.equipment.design(sizes)
        cost = account(self.problem, sizes, [each.bill for each in operations]).total
        return {name: getattr(design, name) for name in names} | {"total_cost": cost}


# The furthest that one size can go among the designs within a budget.

MAX_ROUNDS = 3000
_PATIENCE = 200  # iterations without progress, after which only rounding errors are left
TOLERANCE = 1e-6  # of a size's scale
_ROUNDING = 2e-10  # of the turnover: costs this close are equal


class End(NamedTuple):
    """One end of a range lies between `reached`, by a design within the budget, and the proven `bound`."""

    reached: float
    bound: float
    closed: bool
    trial: Iterate


class NearOptimal:
    """The master with its cost turned into a constraint, so that a size can be its objective.

    Whole units and fixed costs cut the good designs into pieces. Each piece is convex, so it is searched
    from a centre of its own. The master's tree says which piece may reach furthest.
    """

    def __init__(self, explorer: Explorer, slack: float) -> None:
        self.explorer, self.master, self.equipment = explorer, explorer.master, explorer.problem.equipment
        first, form = explorer.optimum, self.master.solver.form
        self.turnover = max(explorer.problem.cost_scale, abs(first.cost))
        self.rounding = _ROUNDING * self.turnover
        # An error in the optimum moves the budget, and with it every end.
        explorer.restart(
            self.equipment, Gap(max(self.rounding, 0.1 * TOLERANCE * slack * abs(first.cost)), 0)
        )
        self.optimum = explorer.run(explorer.budget) or first
        self.budget = self.optimum.cost + slack * abs(self.optimum.cost)
        self._inside = [trial for trial in (first, self.optimum) if self._admits(trial)]
        self._columns, weight = np.arange(len(form.cost)), explorer.problem.running_weight
        added = self.master.solver.add_rows(
            Rows(np.array([0, len(form.cost)]), self._columns, -form.cost / weight),
            np.array([(form.offset - self.budget - self.rounding / 10) / weight]),
            self.master.block_columns[0],
        )
        self._budget_row, self._rewards = added.start, form.cost

    def end(self, size: int, sign: int) -> End:
        """Push a size down (−1) or up (+1). A search that is stopped, or that HiGHS fails in, stays open."""
        self._bound, closed = (self.equipment.largest if sign > 0 else self.equipment.smallest)[size], None
        with suppress(BudgetSpent, SolverError):
            closed = self._push(size, sign)
        inner = max(self._inside, key=lambda trial: sign * trial.point[size])
        reached = inner.point[size]
        return closed or End(reached, sign * max(sign * self._bound, sign * reached), False, inner)

    def _push(self, size: int, sign: int) -> End | None:
        """Try points between the furthest design and the master's, until the two meet."""
        master, equipment = self.master, self.equipment
        scale = min(self.explorer.problem.typical_sizes[size], equipment.largest[size]) or 1.0
        limit, share, reward, tried = self._bound, 0.5, sign * self.turnover / scale, set()

        def reach(trial: Iterate) -> float:
            return float(sign * trial.point[size])

        self._aim(size, reward)
        widths: list[float] = []
        for _ in range(MAX_ROUNDS):
            inner = max(self._inside, key=reach)
            reached = inner.point[size]
            if reached == limit:
                return End(limit, limit, True, inner)
            if math.isinf(limit) and reached > self._endless(size):
                return End(math.inf, math.inf, True, inner)
            proposal = master.solve(self._relax if equipment.has_integers else None)
            target, held = proposal.point, proposal.active_bounds
            if not held.any():
                self._bound = target[size]
            width = sign * (target[size] - reached) / max(scale, reached)
            if width <= TOLERANCE and not held.any():
                # A range that stops a hair short of the size's own minimum or cap should end exactly there.
                if 0 < abs(limit - reached) <= TOLERANCE * max(scale, reached):
                    inner = self._enter(self.explorer.holding(size, limit)) or inner
                return End(inner.point[size], sign * max(sign * self._bound, reach(inner)), True, inner)
            if width <= TOLERANCE or (held & (inner.point[SIZE_COLUMNS] > 0.9 * master.box)).any():
                master.widen(held)
                continue
            widths.append(width)
            if len(widths) > _PATIENCE and width > 0.99 * widths[-_PATIENCE] > 0 and not held.any():
                break
            piece = self._piece(target)
            if known := [trial for trial in self._inside if self._piece(trial.point) == piece]:
                centre = min(known, key=lambda trial: trial.cost)
                error = 0.05 * width * (self.budget - centre.cost) + self.rounding / 4
                stood = self._advance(centre, max(known, key=reach), target, share, error, size)
                share = 1.0 if stood and share < 1 else 0.5  # all the way, if the master's point survived
            elif piece in tried:  # its cheapest design costs the budget, to within rounding
                break
            else:
                tried.add(piece)
                self._enter(self._around(target[SIZE_COLUMNS]))
                self._aim(size, reward)
        return None

    def _relax(self, branch: Branch) -> MasterSolution | None:
        """The branch's least cost comes first: HiGHS can take minutes to find a budget out of reach."""
        master, solver = self.master, self.master.solver
        solver.set_costs(self._columns, solver.form.cost)
        with solver.without_row(self._budget_row):
            cheapest = master.relax(branch)
        solver.set_costs(self._columns, self._rewards)
        is_within = cheapest is not None and cheapest.bound <= self.budget + self.rounding / 10
        return master.relax(branch) if is_within else None

    def _advance(
        self, centre: Iterate, start: Iterate, target: Array, share: float, error: float, size: int
    ) -> bool:
        """Try a point on the way to the target. False if its cuts put the target over the budget."""
        region, way = self.master.region, target[size] - start.point[size]
        trial = self._evaluate(region.between(start.point, target, share) if share < 1 else target, error)
        if self._admits(trial):
            return True
        if not trial.found.excess_kw and trial.cost > centre.cost:
            # Towards the centre, until convexity puts the cost within the budget.
            back = (self.budget + self.rounding / 2 - centre.cost) / (trial.cost - centre.cost)
            point = region.between(centre.point, trial.point, min(max(back, 0.0), 1.0))
            if (point[size] - start.point[size]) / way > 0.2:
                self._evaluate(point, error)
        at_target = self.master.layout.total_cost(target, trial.found.cuts.at(target))
        return at_target <= self.budget + self.rounding

    def _evaluate(self, point: Array, error: float) -> Iterate:
        trial = self.explorer.evaluate(point, None, min(1e-4, error / self.explorer.problem.cost_scale))
        if self._admits(trial):
            self._inside.append(trial)
        return trial

    def _enter(self, equipment: Equipment) -> Iterate | None:
        """A design of this equipment well within the budget. If there is none, the cuts now prove it."""
        search = self.explorer
        self.master.set_costs(self._columns, self.master.solver.form.cost)
        with suppress(InfeasibleError), self.master.solver.without_row(self._budget_row):
            search.restart(equipment, Gap(self.rounding / 2, 0))
            while not search.finished and search.bound <= self.budget + self.rounding:
                search.step()
                if search.best and search.best.cost - search.bound <= self.budget - search.best.cost:
                    break
        if search.best is None or not self._admits(search.best):
            return None
        self._inside.append(search.best)
        return search.best

    def _around(self, sizes: Array) -> Equipment:
        """The piece that these sizes lie in. What pays a fixed cost there keeps a sliver, and so pays it."""
        branch = branch_of(self.equipment, sizes)
        sliver = 1e-8 * (sizes - branch.lower) * (branch.paid & (self.equipment.fixed_costs > 0))[DEVICE_OF]
        return self.equipment.within(branch.lower + sliver, branch.upper)

    def _piece(self, point: Array) -> bytes:
        return self.equipment.choice(point[SIZE_COLUMNS])

    def _admits(self, trial: Iterate) -> bool:
        return not trial.found.excess_kw and trial.cost <= self.budget + self.rounding

    def _aim(self, size: int, reward: float) -> None:
        master, furthest = self.master, np.max([trial.point[SIZE_COLUMNS] for trial in self._inside], axis=0)
        self._rewards = -reward * (self._columns == master.columns[size])
        master.set_costs(self._columns, self._rewards)
        master.box = np.maximum(self.explorer.first_trust_region, furthest)
        master.gap = Gap(TOLERANCE * self.turnover, 0)
        master.choose_among(self.equipment)

    def _endless(self, size: int) -> float:
        """A size that only a free device, or one that earns exactly its cost, reaches within the budget."""
        cost = self.equipment.life_costs[size]
        dwarfs_budget = 1e3 * max(self.turnover, abs(self.budget)) / cost if cost else 0.0
        return max(FAR * self.explorer.problem.typical_sizes[size], dwarfs_budget)
