"""`sweep`: solve many variants of a scenario, here or on workers, keeping each answer as it comes."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import pandas as pd

from hrps_pyomo.arguments import require_count
from hrps_pyomo.contracts import Constraints, Extend, Strategy
from hrps_pyomo.errors import InputError
from hrps_pyomo.optimisation.given_design import require_design
from hrps_pyomo.optimisation.strategy_run import require_extensible
from hrps_pyomo.problem.design import Design
from hrps_pyomo.results.record import RULES
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.progress import is_watched
from hrps_pyomo.runtime.workers import Pool, WorkerLost, connect, open_pool
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.strategies import Benders, Monolithic
from hrps_pyomo.studies.runs import Row, failed, require_runnable
from hrps_pyomo.studies.sweep.folder import open_folder
from hrps_pyomo.studies.sweep.ledger import Ledger
from hrps_pyomo.studies.sweep.points import (
    Points,
    list_points,
    require_some_valid,
    variant_at,
)
from hrps_pyomo.studies.sweep.solver import Keys, PointSolver, used_columns
from hrps_pyomo.studies.sweep.variants import Shelf


def sweep(
    scenario: Scenario,
    points: Points,
    *,
    strategy: Strategy | None = None,
    constraints: Constraints | None = None,
    design: Design | None = None,
    extend: Extend | None = None,
    time_limit: float | None = None,
    workers: int = 1,
    client: Any = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Solve the scenario at each point: one row per point, in their order.

    points: a dict of values by dotted key, for every combination; a list of dicts of changes, as
        `Scenario.replace` takes them; or a DataFrame with a column per key.
    strategy, constraints, design, extend, time_limit: as in `solve`, for each point.
    workers: how many processes on this machine. Or use Dask, through a `client` or a `scheduler`'s address.
    out: a folder for `sweep.csv`. Points already saved there are not solved again.
    progress: whether to show it. By default, on a terminal and in Jupyter.

    A point that fails has its message in `error`. After Ctrl-C, unfinished points have the status "pending".
    """
    if strategy is None:
        strategy = Benders() if extend is None else Monolithic()
    require_runnable(scenario, [strategy], time_limit, extend)
    require_extensible(strategy, extend)
    _require_one_place(workers, client, scheduler)
    if design is not None:
        require_design(design)
    listed, shelf = list_points(points), Shelf.of(scenario)
    base, solver = (
        shelf.adopt(scenario),
        PointSolver(shelf, strategy, constraints, design, extend, time_limit),
    )
    solver.constraint_rows(scenario)  # refuses constraints that no point could use
    require_some_valid(base, listed)

    with ExitStack() as stack:
        folder = None if out is None else stack.enter_context(open_folder(out))
        if scheduler is not None:
            client = stack.enter_context(connect(scheduler))
        pool = stack.enter_context(open_pool(workers, client)) if workers > 1 or client is not None else None
        budget = stack.enter_context(Budget())
        ledger = Ledger(listed, used_columns(base), folder, is_watched() if progress is None else progress)
        stack.callback(ledger.close)
        with suppress(BudgetSpent):
            for job, row in _answers(solver, _jobs(base, solver, ledger, budget), pool, budget):
                ledger.enter(job.place, row, job.keys)
    table = ledger.table()
    table.attrs = {"currency": scenario.currency, "warnings": ledger.warnings()}
    return table.set_axis(points.index) if isinstance(points, pd.DataFrame) else table


class _Job(NamedTuple):
    place: int
    keys: Keys | None  # None without a folder


def _jobs(
    base: Scenario, solver: PointSolver, ledger: Ledger, budget: Budget
) -> Iterator[tuple[_Job, bytes]]:
    """The points that need a solve, made one at a time so that memory stays flat. The others are entered."""
    for place, point in enumerate(ledger.points):
        if budget.interrupted:
            return
        keys = row = None
        try:
            variant = variant_at(base, point)
            if ledger.folder is not None:
                by_rules = solver.keys(variant)
                keys, row = by_rules[RULES], ledger.saved_row(variant, by_rules)
        except Exception as error:
            ledger.enter(place, failed(error))
            continue
        ledger.used |= used_columns(variant)
        if row:
            ledger.enter(place, row, reused=True)
        else:
            yield _Job(place, keys), solver.shelf.pack(variant)


def _answers(
    solver: PointSolver, jobs: Iterator[tuple[_Job, bytes]], pool: Pool | None, budget: Budget
) -> Iterator[tuple[_Job, Row]]:
    if pool is not None:
        for job, answer in pool.share(solver, jobs, budget):
            yield job, failed(answer) if isinstance(answer, WorkerLost) else answer
        return
    for job, packed in jobs:
        row = solver(packed)
        if budget.interrupted:  # which may have cut this solve short
            return
        yield job, row


def _require_one_place(workers: int, client: Any, scheduler: str | None) -> None:
    require_count("workers", workers)
    if (workers > 1) + (client is not None) + (scheduler is not None) > 1:
        raise InputError(
            "Give only one of workers, client and scheduler: workers starts processes on this machine, "
            "while Dask uses all the workers that its scheduler has."
        )
