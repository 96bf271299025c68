"""One Benders search, kept after the optimum to answer further questions from the cuts it has."""

from typing import Any

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Constraints, Gap
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.iterates import Trial
from hrps_pyomo.decomposition.outcomes import outcome_of
from hrps_pyomo.errors import SolverError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.optimisation.final_answer import finished
from hrps_pyomo.optimisation.fixed_sizes import all_operated
from hrps_pyomo.optimisation.preflight import require_an_optimum
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.problem.blocks import SIZE_COLUMNS, Layout, fastest_block
from hrps_pyomo.problem.builder import as_problem
from hrps_pyomo.problem.design import SIZES
from hrps_pyomo.problem.equipment import Equipment, SizeRows, sizes_of
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.billing import account
from hrps_pyomo.results.feasibility import checked_sizes
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.scenario import Scenario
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
        self.optimum: Trial = optimum
        shown, _ = finished(problem, rows, outcome_of(self.layout, optimum, self.lower_bound), Gap(), budget)
        self.optimal_sizes, self.first_box = sizes_of(shown.design), self.master.box.copy()
        self.settings = self.settings._replace(raise_penalty=False)

    def evaluate(self, point: Array, budget: Budget | None, accuracy: float | None = None) -> Trial:
        """After the optimum, a trial shows an excess only if that is forced, and is then cut off.

        A penalty would not do: where a limit alone ends a range, none is high enough.
        """
        if self.budget is not None and self.budget.spent:
            raise BudgetSpent
        trial = super().evaluate(point, budget, accuracy)
        if trial.found.excess_kw and not self.settings.raise_penalty:
            if not self.limits.cut_off(point):
                while trial.found.excess_kw and self.limits.raise_penalty():
                    trial = super().evaluate(point, budget, accuracy)
            self.trials.forget_penalised()
        return trial

    def restart(self, equipment: Equipment, gap: Gap | None = None) -> None:
        self.master.box = self.first_box  # one that an earlier search made vast would cost precision
        super().restart(equipment, gap)

    def holding(self, size: int, value: float) -> Equipment:
        equipment, held = self.problem.equipment, np.arange(len(SIZES)) == size
        return equipment.within(
            np.where(held, value, equipment.smallest), np.where(held, value, equipment.largest)
        )

    def priced(self, trial: Trial, names: tuple[str, ...]) -> dict[str, Any]:
        """These fields of a trial's design, and its total cost after the independent check."""
        sizes = checked_sizes(self.problem, trial.point[SIZE_COLUMNS], self._rows) + 0.0
        operations = all_operated(self.problem, sizes, self.layout.plans(trial.point, trial.accuracy))
        design = self.problem.equipment.design(sizes)
        cost = account(self.problem, sizes, [each.bill for each in operations]).total
        return {name: getattr(design, name) for name in names} | {"total_cost": cost}
