"""The subsolvers by name, and where they run: in this process, or spread over workers."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Evaluation, Subsolver, Task
from hrps_pyomo.decomposition.kernel_subsolver import KernelSubsolver
from hrps_pyomo.decomposition.model_subsolver import IpoptSubsolver, ModelSubsolver, fits_kernel
from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.blocks import Cuts, Layout
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.solvers import HighsModel, IpoptModel
from hrps_pyomo.solvers.ipopt import require_cyipopt
from hrps_pyomo.solvers.pyomo_solver import PyomoSolverModel, require_solver, solver_name

if TYPE_CHECKING:
    from hrps_pyomo.runtime.workers import Pool

OpenSubsolver = Callable[[Layout, range], Subsolver]
SUBSOLVERS: dict[str, OpenSubsolver] = {
    "kernel": KernelSubsolver,
    "highs": ModelSubsolver,
    "ipopt": IpoptSubsolver,
}


def default_subsolver(layout: Layout) -> Subsolver:
    """The kernel where it can solve the blocks, and else HiGHS."""
    return (KernelSubsolver if fits_kernel(layout.problem) else ModelSubsolver)(layout, layout.blocks)


def require_subsolver(solver: Any, options: Any = None) -> None:
    """Refuse what names no solver. Whether it is installed is asked only when it is to run."""
    if isinstance(solver, str):
        is_named = solver in SUBSOLVERS or solver.partition(":")[0] in pyo.SolverFactory
        known = is_named or shutil.which(solver) is not None
    else:
        known = hasattr(solver, "solve") and hasattr(solver, "available")
    if not known:
        raise InputError(
            f"subsolver must be one of {', '.join(SUBSOLVERS)}, or a name or an object of Pyomo's "
            f"SolverFactory, such as glpk or gurobi, not {solver!r}."
        )
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"options must be a dict of the solver's options, not {options!r}.")
    if options and solver == "kernel":
        raise InputError(
            "The kernel has no options. Leave them out, or name the subsolver that they are for."
        )


def require_able(solver: Any, problem: Problem) -> None:
    """Refuse a solver that is not installed, or that would have to linearise the cost."""
    if solver == "ipopt":
        require_cyipopt()
    elif solver != "kernel":
        if solver != "highs":
            require_solver(solver)
        if not problem.is_linear:
            curved = any(case.nonlinear is not None for case in problem.cases)
            cost = "grid.nonlinear" if curved else "the root_sum_square overrun charge"
            raise InputError(
                f"{solver_name(solver)} solves linear costs only{' as a subsolver' * (solver != 'highs')}, "
                f"and {cost} is nonlinear. Use ipopt in its place, or the default strategy (Benders on the "
                "kernel)."
            )


def subsolver_of(solver: Any, options: Mapping[str, Any] | None = None, log: bool = False) -> OpenSubsolver:
    """What opens the subsolver of some blocks, given a name or an object of Pyomo's SolverFactory."""
    if solver == "kernel":
        return KernelSubsolver
    if solver == "ipopt":
        return partial(IpoptSubsolver, solver=partial(IpoptModel, options=options, log=log))
    if solver == "highs":
        return partial(ModelSubsolver, solver=partial(HighsModel, options=options, log=log))
    general = partial(PyomoSolverModel, solver=solver, options=options, log=log, needs_duals=True)
    return partial(ModelSubsolver, solver=general)


# A solver finds some seasons harder than others, so each worker gets several stretches of the year.
_STRETCHES = 6

ONE_BLOCK = Message(
    "The horizon is solved as one block, which cannot be spread, so no workers were used. They pay with "
    "many blocks on the subsolver highs or ipopt, and in sweeps.",
    "workers_unused",
    "note",
)


@contextmanager
def open_subsolver(opener: OpenSubsolver, layout: Layout, task: Task) -> Iterator[Subsolver]:
    """The subsolver of all the blocks, on the task's workers if it has any."""
    spread = task.workers > 1 or task.client is not None
    if spread and len(layout.blocks) > 1:
        from hrps_pyomo.runtime.workers import open_pool

        with open_pool(task.workers, task.client) as pool:
            yield SpreadSubsolver(opener, layout, pool)
        return
    if spread:
        task.warnings.append(ONE_BLOCK)
    yield opener(layout, layout.blocks)


class Shard:
    """One worker's stretches of blocks. Their models are compiled there, once."""

    def __init__(self, opener: OpenSubsolver, layout: Layout, stretches: list[range]) -> None:
        self.opener, self.layout, self.stretches = opener, layout, stretches
        self.subsolvers: list[Subsolver] = []

    def __call__(self, question: tuple[Array, float, float, float]) -> dict[int, Evaluation]:
        point, penalty, accuracy, seconds = question
        budget = Budget(seconds)
        if not self.subsolvers:
            self.subsolvers = [self.opener(self.layout, blocks) for blocks in self.stretches]
        return {
            blocks.start: subsolver.evaluate(point, penalty, accuracy, budget)
            for blocks, subsolver in zip(self.stretches, self.subsolvers, strict=True)
        }


class SpreadSubsolver:
    """All the blocks, as shards on a pool's workers. Only the point travels to them in each iteration."""

    def __init__(self, opener: OpenSubsolver, layout: Layout, pool: "Pool") -> None:
        self.pool = pool
        dealt = partition(len(layout.blocks), pool.size, 1 if opener is KernelSubsolver else _STRETCHES)
        pool.settle([Shard(opener, layout, stretches) for stretches in dealt])

    def evaluate(self, point: Array, penalty: float, accuracy: float, budget: Budget | None) -> Evaluation:
        budget = budget or Budget()
        answers = self.pool.ask_all((point, penalty, accuracy, budget.remaining), budget)
        by_first_block = {first: part for answer in answers for first, part in answer.items()}
        return _joined([by_first_block[first] for first in sorted(by_first_block)])


def partition(blocks: int, workers: int, stretches: int) -> list[list[range]]:
    """Up to so many stretches for each worker, dealt in turn. Their totals differ by at most one block."""
    workers = min(workers, blocks)
    count = workers * min(stretches, blocks // workers)
    length, longer = divmod(blocks, count)
    edges = [place * length + min(place, longer) for place in range(count + 1)]
    ranges = [range(first, stop) for first, stop in pairwise(edges)]
    return [ranges[worker::workers] for worker in range(workers)]


def _joined(parts: list[Evaluation]) -> Evaluation:
    """The evaluations of consecutive stretches of blocks, as one."""
    flows = [part.flows for part in parts if part.flows is not None]
    own = [part.own for part in parts if part.own is not None]
    feasibility = [part.feasibility_cuts for part in parts if part.feasibility_cuts is not None]
    return Evaluation(
        np.concatenate([part.costs for part in parts]),
        stacked([part.cuts for part in parts]),
        sum(part.excess_kw for part in parts),
        Flows.joined(flows) if flows else None,
        np.sum(own, axis=0) if own else None,
        stacked(feasibility) if feasibility else None,
    )


def stacked(cuts: list[Cuts]) -> Cuts:
    slopes = sparse.vstack([each.slopes for each in cuts], format="csr")
    return Cuts(np.concatenate([each.constants for each in cuts]), slopes)


class SingleCut:
    """A subsolver whose cuts are summed into one, as in the L-shaped method (Van Slyke and Wets, 1969).

    One block stands for the weighted sum of all, and the others cost nothing. A risk measure needs each
    future's cost, so it gets one sum for each future.
    """

    def __init__(self, layout: Layout, subsolver: Subsolver) -> None:
        futures, cases = layout.problem.futures, [layout.case(block) for block in layout.blocks]
        future, weights = np.array([case.future for case in cases]), np.array([case.weight for case in cases])
        if not futures.risk_weight:
            future, weights = 0 * future, weights * futures.probabilities[future]
        heaviest = np.array([np.argmax(weights * (future == each)) for each in range(future.max() + 1)])[
            future
        ]
        self.subsolver, shape = subsolver, (len(cases), len(cases))
        self._sums = sparse.csr_array((weights / weights[heaviest], (heaviest, np.arange(len(cases)))), shape)

    def evaluate(self, point: Array, penalty: float, accuracy: float, budget: Budget | None) -> Evaluation:
        found, sums = self.subsolver.evaluate(point, penalty, accuracy, budget), self._sums
        cuts = Cuts(sums @ found.cuts.constants, sums @ found.cuts.slopes)
        return found._replace(costs=sums @ found.costs, cuts=cuts)
