"""The subsolvers by name, and where they run: in this process, or spread over workers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Evaluation, Subsolver, Task
from hrps_pyomo.decomposition.kernel_subsolver import KernelSubsolver
from hrps_pyomo.decomposition.model_subsolver import HighsSubsolver, IpoptSubsolver
from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.blocks import Cuts, Layout
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.solvers.ipopt import require_cyipopt

if TYPE_CHECKING:
    from hrps_pyomo.runtime.workers import Pool

SUBSOLVERS: dict[str, Callable[[Layout, range], Subsolver]] = {
    "kernel": KernelSubsolver,
    "highs": HighsSubsolver,
    "ipopt": IpoptSubsolver,
}


def require_able(solver: str, problem: Problem) -> None:
    """Refuse a solver that is not installed, or that would have to linearise the cost."""
    if solver == "ipopt":
        require_cyipopt()
    if solver == "highs" and not problem.is_linear:
        curved = any(case.nonlinear is not None for case in problem.cases)
        cost = "grid.nonlinear" if curved else "the root_sum_square overrun charge"
        raise InputError(
            f"highs solves linear costs only, and {cost} is nonlinear. "
            "Use ipopt in its place, or the default strategy (Benders on the kernel)."
        )


# A solver finds some seasons harder than others, so each worker gets several stretches of the year.
_STRETCHES = 6

ONE_BLOCK = Message(
    "The horizon is solved as one block, which cannot be spread, so no workers were used. They pay with "
    "many blocks on the subsolver highs or ipopt, and in sweeps.",
    "workers_unused",
    "note",
)


@contextmanager
def open_subsolver(name: str, layout: Layout, task: Task) -> Iterator[Subsolver]:
    """The subsolver of all the blocks, on the task's workers if it has any."""
    spread = task.workers > 1 or task.client is not None
    if spread and len(layout.blocks) > 1:
        from hrps_pyomo.runtime.workers import open_pool

        with open_pool(task.workers, task.client) as pool:
            yield SpreadSubsolver(name, layout, pool)
        return
    if spread:
        task.warnings.append(ONE_BLOCK)
    yield SUBSOLVERS[name](layout, layout.blocks)


class Shard:
    """One worker's stretches of blocks. Their models are compiled there, once."""

    def __init__(self, name: str, layout: Layout, stretches: list[range]) -> None:
        self.name, self.layout, self.stretches = name, layout, stretches
        self.subsolvers: list[Subsolver] = []

    def __call__(self, question: tuple[Array, float, float, float]) -> dict[int, Evaluation]:
        point, penalty, accuracy, seconds = question
        budget = Budget(seconds)
        if not self.subsolvers:
            self.subsolvers = [SUBSOLVERS[self.name](self.layout, blocks) for blocks in self.stretches]
        return {
            blocks.start: subsolver.evaluate(point, penalty, accuracy, budget)
            for blocks, subsolver in zip(self.stretches, self.subsolvers, strict=True)
        }


class SpreadSubsolver:
    """All the blocks, as shards on a pool's workers. Only the point travels to them in each iteration."""

    def __init__(self, name: str, layout: Layout, pool: "Pool") -> None:
        self.pool = pool
        dealt = deal(len(layout.blocks), pool.size, 1 if name == "kernel" else _STRETCHES)
        pool.settle([Shard(name, layout, stretches) for stretches in dealt])

    def evaluate(self, point: Array, penalty: float, accuracy: float, budget: Budget | None) -> Evaluation:
        budget = budget or Budget()
        answers = self.pool.ask_all((point, penalty, accuracy, budget.remaining), budget)
        by_first_block = {first: part for answer in answers for first, part in answer.items()}
        return _joined([by_first_block[first] for first in sorted(by_first_block)])


def deal(blocks: int, workers: int, stretches: int) -> list[list[range]]:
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
    forbidden = [part.forbidden for part in parts if part.forbidden is not None]
    return Evaluation(
        np.concatenate([part.costs for part in parts]),
        _stacked([part.cuts for part in parts]),
        sum(part.excess_kw for part in parts),
        Flows.joined(flows) if flows else None,
        np.sum(own, axis=0) if own else None,
        _stacked(forbidden) if forbidden else None,
    )


def _stacked(cuts: list[Cuts]) -> Cuts:
    slopes = sparse.vstack([each.slopes for each in cuts], format="csr")
    return Cuts(np.concatenate([each.constants for each in cuts]), slopes)
