"""Benders decomposition: equations (26) to (36) of the paper."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hrps_pyomo.arguments import require_choice, require_count
from hrps_pyomo.contracts import Cut, Outcome, Strategy, Task
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.subsolvers import SUBSOLVERS, open_subsolver, require_able
from hrps_pyomo.errors import InputError, UnboundedError
from hrps_pyomo.extensions.blocks import require_separable
from hrps_pyomo.problem.blocks import BLOCKS, Cuts, Layout, fastest_block
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.runtime.budget import Budget, BudgetSpent


@dataclass(frozen=True, kw_only=True)
class Benders(Strategy):
    """Benders decomposition, the default strategy.

    A master problem chooses the sizes and the states of charge between blocks of the horizon. Each block is
    then a subproblem, which returns its cost and a cut. The result is optimal, with a proven lower bound.

    Parameters
    ----------
    block : {"day", "week", "month", "horizon"}, optional
        The length of a subproblem. By default the fastest on the kernel, and a day on other subsolvers.
    subsolver : {"kernel", "highs", "ipopt"}
        What solves the subproblems. The kernel is a dynamic programme; HiGHS takes linear costs only.
    stabilise : bool
        Whether to try points between the best so far and the master's solution, which saves iterations.
    max_rounds : int
        The number of iterations after which it stops, with the status "limit".
    absolute_gap, relative_gap : float
        It stops when the bounds are within the larger of these: 1 in money, or 1e-7 of the cost.

    Examples
    --------
    >>> hrps.solve(scenario, hrps.Benders(block="day", subsolver="highs"))  # as in the paper
    """

    name: ClassVar[str] = "benders"
    honours_extensions: ClassVar[bool] = True
    block: str | None = None
    subsolver: str = "kernel"
    stabilise: bool = True
    max_rounds: int = 5000

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("block", self.block, (None, *BLOCKS))
        require_choice("subsolver", self.subsolver, tuple(SUBSOLVERS))
        require_choice("stabilise", self.stabilise, (True, False))
        require_count("max_rounds", self.max_rounds)

    def require_solvable(self, problem: Problem) -> None:
        if problem.extension is not None:
            if self.subsolver != "highs" or not problem.is_linear:
                other = ', or hrps.Benders(subsolver="highs")' * problem.is_linear
                reason = (
                    "with a nonlinear cost"
                    if self.subsolver == "highs"
                    else f"on the subsolver {self.subsolver}"
                )
                raise InputError(f"Benders {reason} cannot honour extend=. Use hrps.Monolithic(){other}.")
            require_separable(problem, self.block or "day")
        require_able(self.subsolver, problem)

    def run(self, task: Task) -> Outcome | None:
        block = self.block or (fastest_block(task.problem) if self.subsolver == "kernel" else "day")
        layout = Layout(task.problem, block)
        with open_subsolver(self.subsolver, layout, task) as subsolver:
            settings = Settings(self.gap, self.stabilise)
            search = CuttingPlanes(layout, task.constraints, settings, subsolver, budget=task.budget)
            for _ in range(self.max_rounds):
                try:
                    if task.extension and not task.rounds:
                        _bound_capacities(search, task.budget)
                    iterate = search.step(task.budget)
                except BudgetSpent:
                    break
                cuts = () if task.callback is None else _named(layout, iterate.found.cuts)
                upper_bound = None if search.best is None else search.best.cost
                task.report(search.lower_bound, upper_bound, layout.design(iterate.point), cuts)
                if search.finished or task.budget.spent:
                    break
                # The preflight cannot prove an extended problem bounded.
                too_far = search.master.trust_region > 10 * search.master.far
                if task.extension and (too_far & np.isinf(search.master.equipment.largest)).any():
                    raise UnboundedError("The sizes grow without end.")
        return search.outcome(stopped_early=not search.finished)


def _bound_capacities(search: CuttingPlanes, budget: Budget) -> None:
    """Add cuts from a point where no capacity variable binds, which say that higher ones save nothing.

    The master has no bound on them where an extension can add to the load.
    """
    layout, region, point = search.layout, search.master.region, search.point.copy()
    columns, extension = layout.tariff_columns[0], layout.problem.extension
    if extension is not None and (chosen := region.lower[columns] < region.upper[columns]).any():
        most_load = np.nan_to_num(extension.most_load, posinf=0.0)
        point[columns][chosen] = 1e3 * max(layout.problem.power_scale, most_load, *point[layout.size_columns])
        found = search.subsolver.evaluate(point, search.limits.penalty, 1.0, budget)
        search.master.add(found.cuts, search.point)


def _named(layout: Layout, cuts: Cuts) -> tuple[Cut, ...]:
    """The cuts as a callback sees them, with each slope under its variable's name."""
    names = [layout.names[column] for column in cuts.slopes.indices]
    slopes, rows = cuts.slopes.data.tolist(), cuts.slopes.indptr.tolist()
    return tuple(
        Cut(block, constant, dict(zip(names[first:stop], slopes[first:stop], strict=True)))
        for block, (constant, first, stop) in enumerate(
            zip(cuts.constants.tolist(), rows, rows[1:], strict=False)
        )
    )
