"""Benders decomposition: equations (26) to (36) of the paper."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from hrps_pyomo.arguments import require_choice, require_count
from hrps_pyomo.contracts import Cut, Outcome, Strategy, Task
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.decomposition.model_subsolver import fits_kernel
from hrps_pyomo.decomposition.subsolvers import (
    SingleCut,
    open_subsolver,
    require_able,
    require_subsolver,
    subsolver_of,
)
from hrps_pyomo.decomposition.warm_start import latest_iterates, operation_digest, remember
from hrps_pyomo.errors import InputError, UnboundedError
from hrps_pyomo.extensions.blocks import require_separable
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.blocks import BLOCKS, Cuts, Layout, fastest_block
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.runtime.budget import Budget, BudgetSpent

_ON_HIGHS = Message("The kernel takes one store, so HiGHS solved the subproblems.", "general_path", "note")


@dataclass(frozen=True, kw_only=True)
class Benders(Strategy):
    """Benders decomposition, the default strategy.

    A master problem chooses the sizes and the states of charge between blocks of the horizon. Each block is
    then a subproblem, which returns its cost and a cut. The result is optimal, with a proven lower bound.

    Parameters
    ----------
    block : {"day", "week", "month", "horizon"}, optional
        The length of a subproblem. By default the fastest on the kernel, and a day on other subsolvers.
    subsolver : str or object
        What solves the subproblems: "kernel", a dynamic programme for one store; "ipopt"; or, for linear
        costs, "highs" or any name or object of Pyomo's `SolverFactory` that gives duals.
    stabilise : bool
        Whether to try points between the best so far and the master's solution, which saves iterations.
    max_rounds : int
        The number of iterations after which it stops, with the status "limit".
    cuts : {"multi", "single"}
        Whether each iteration adds a cut for every block, or one cut that is their sum.
    options : dict, optional
        The subsolver's own options.
    log : bool
        Whether the subsolver prints its log.
    absolute_gap, relative_gap : float
        It stops when the bounds are within the larger of these: 1 in money, or 1e-7 of the cost.

    Examples
    --------
    >>> hrps.solve(scenario, hrps.Benders(block="day", subsolver="highs"))  # as in the paper
    """

    name: ClassVar[str] = "benders"
    honours_extensions: ClassVar[bool] = True
    block: str | None = None
    subsolver: Any = "kernel"
    stabilise: bool = True
    max_rounds: int = 5000
    cuts: str = "multi"
    options: Mapping[str, Any] | None = field(default=None, hash=False)
    log: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("block", self.block, (None, *BLOCKS))
        require_subsolver(self.subsolver, self.options)
        require_choice("stabilise", self.stabilise, (True, False))
        require_count("max_rounds", self.max_rounds)
        require_choice("cuts", self.cuts, ("multi", "single"))
        require_choice("log", self.log, (True, False))

    def require_solvable(self, problem: Problem) -> None:
        if problem.extension is not None:
            if self.subsolver in ("kernel", "ipopt") or not problem.is_linear:
                other = ', or hrps.Benders(subsolver="highs")' * problem.is_linear
                is_linear_solver = self.subsolver not in ("kernel", "ipopt")
                reason = "with a nonlinear cost" if is_linear_solver else f"on the subsolver {self.subsolver}"
                raise InputError(f"Benders {reason} cannot honour extend=. Use hrps.Monolithic(){other}.")
            require_separable(problem, self.block or "day")
        elif not fits_kernel(problem) and (self.subsolver == "ipopt" or not problem.is_linear):
            stores = " and ".join(store.device.name for store in problem.stores_of(problem.cases[0]))
            raise InputError(
                f"Benders takes several stores ({stores}) only with linear costs and a linear subsolver. "
                "Use hrps.Monolithic()."
            )
        require_able(self.subsolver, problem)

    def run(self, task: Task) -> Outcome | None:
        problem, solver = task.problem, self.subsolver
        if solver == "kernel" and not fits_kernel(problem):
            solver = "highs"
            task.warnings.append(_ON_HIGHS)
        layout = Layout(problem, self.block or (fastest_block(problem) if solver == "kernel" else "day"))
        with open_subsolver(subsolver_of(solver, self.options, self.log), layout, task) as subsolver:
            if self.cuts == "single":
                subsolver = SingleCut(layout, subsolver)
            settings = Settings(self.gap, self.stabilise)
            search = CuttingPlanes(layout, task.constraints, settings, subsolver, budget=task.budget)
            if task.warm_start is None or self.cuts == "single" or not fits_kernel(problem):
                self._iterate(search, task)
            else:
                key = "cuts", layout.block, operation_digest(problem)
                iterates = self._iterate(search, task, earlier := task.warm_start.get(key, []))
                remember(task.warm_start, key, latest_iterates(earlier + iterates))
        return search.outcome(stopped_early=not search.finished)

    def _iterate(
        self, search: CuttingPlanes, task: Task, earlier: list[Iterate] | None = None
    ) -> list[Iterate]:
        """Run the loop, and report each iteration. Given `earlier` iterates, it returns the new ones."""
        layout, iterates = search.layout, []
        with suppress(BudgetSpent):
            _bound_capacities(search, task.budget)
            if earlier:
                search.resume(earlier)
            for _ in range(self.max_rounds):
                iterate = search.step(task.budget)
                if earlier is not None:
                    iterates += latest_iterates([iterate])
                cuts = () if task.callback is None else _named(layout, iterate.found.cuts)
                upper_bound = None if search.best is None else search.best.cost
                task.report(search.lower_bound, upper_bound, layout.design(iterate.point), cuts)
                if search.finished or task.budget.spent:
                    break
                if not fits_kernel(task.problem):  # so the preflight has not proven it bounded
                    too_far = search.master.trust_region > 10 * search.master.size_limit
                    if (too_far & np.isinf(search.master.equipment.largest)).any():
                        raise UnboundedError("The sizes grow without end.")
        return iterates


def _bound_capacities(search: CuttingPlanes, budget: Budget) -> None:
    """Add cuts from a point where no capacity variable binds, which say that higher ones save nothing.

    The master has no bound on them where an extension can add to the load.
    """
    layout, region, point = search.layout, search.master.region, search.point.copy()
    if layout.problem.extension is None:
        return
    columns = np.arange(layout.tariff_columns[0].start, layout.tariff_columns[-1].stop)
    if (chosen := columns[region.lower[columns] < region.upper[columns]]).size:
        most_load = np.nan_to_num(layout.problem.extension.most_load, posinf=0.0)
        point[chosen] = 1e3 * max(layout.problem.power_scale, most_load, *point[layout.size_columns])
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
        if constant or stop > first
    )
