"""`sweep`: solve many variants of a scenario, here or on workers, keeping each answer as it comes."""

import datetime as dt
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import pandas as pd

from hrps_pyomo.arguments import require_count
from hrps_pyomo.contracts import Constraints, Extend, Strategy
from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.optimisation.given_design import require_design
from hrps_pyomo.optimisation.strategy_run import require_extensible
from hrps_pyomo.problem.design import Design
from hrps_pyomo.results.migration import corrections
from hrps_pyomo.results.record import RULES
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.progress import StatusLine, is_watched
from hrps_pyomo.runtime.workers import Pool, WorkerLost, connect, open_pool
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.strategies import Benders, Monolithic
from hrps_pyomo.studies.runs import PENDING, Row, failed, require_runnable
from hrps_pyomo.studies.sweep.folder import SweepFolder, open_folder
from hrps_pyomo.studies.sweep.points import (
    Point,
    Points,
    Shelf,
    list_points,
    points_table,
    require_some_valid,
    variant_at,
)
from hrps_pyomo.studies.sweep.solver import Keys, PointSolver, figures_table, used_columns

# How far a sweep has come, as one line on standard error.


class Progress:
    def __init__(self, total: int, shown: bool) -> None:
        self.total, self._line = total, StatusLine(shown)
        self.done = self.reused = self.failed = 0
        self._first_solved: float | None = None
        self._show()

    def count(self, *, reused: bool, failed: bool) -> None:
        self.done, self.reused, self.failed = self.done + 1, self.reused + reused, self.failed + failed
        if not reused and self._first_solved is None:
            self._first_solved = time.monotonic()
        self._show(self._time_left())

    def finish(self) -> None:
        self._show()
        self._line.finish()

    def _time_left(self) -> str:
        """From the first answer on, so that the workers' start does not count."""
        timed = self.done - self.reused - 1
        if self._first_solved is None or timed < 3:
            return ""
        seconds = (time.monotonic() - self._first_solved) / timed * (self.total - self.done)
        return f", about {dt.timedelta(seconds=round(seconds))} left"

    def _show(self, outlook: str = "") -> None:
        notes = {"saved earlier": self.reused, "failed": self.failed}
        line = f"{self.done:,} of {self.total:,} points"
        line += "".join(f", {count:,} {note}" for note, count in notes.items() if count) + outlook
        self._line.show(line)


# A sweep's rows so far, kept in step with its folder and its progress line.


class Ledger:
    def __init__(
        self, points: list[Point], used: set[str], folder: SweepFolder | None, progress: bool
    ) -> None:
        """`used` names the columns that only some scenarios need. A point may add to it."""
        self.points, self.used, self.folder = points, used, folder
        self._varied, self._rows, self._outdated = points_table(points), [PENDING] * len(points), 0
        self._save_table()  # at once, so that an earlier sweep's table is never taken for this one's
        self._progress = Progress(len(points), progress)

    def saved_row(self, variant: Scenario, by_rules: dict[int, Keys]) -> Row | None:
        """The newest row for this point. An earlier release's serves if no correction changes its cost."""
        saved = {} if self.folder is None else self.folder.saved
        for rules, keys in sorted(by_rules.items(), reverse=True):
            if row := saved.get(keys.finished) or saved.get(keys.cut_short):
                if not corrections(variant, rules):
                    return row
                self._outdated += 1
                break
        return None

    def enter(self, place: int, row: Row, keys: Keys | None = None, *, reused: bool = False) -> None:
        self._rows[place] = row
        if self.folder is not None and keys is not None:
            self.folder.save_point(keys.cut_short if row["status"] == "limit" else keys.finished, row)
        self._progress.count(reused=reused, failed="error" in row)
        if time.monotonic() > self._table_due:
            with suppress(InputError):  # a spreadsheet may hold it for a while
                self._save_table()

    def table(self) -> pd.DataFrame:
        return pd.concat([self._varied, figures_table(self._rows, self.used)], axis=1)

    def warnings(self) -> list[Message]:
        text = (
            f"Corrections since an earlier release change the cost of {self._outdated:,} of the points that "
            "it saved here, so their rows are not reused."
        )
        found = [Message(text, "earlier_release", "note")] * bool(self._outdated)
        return found + ([] if self.folder is None else self.folder.warnings)

    def close(self) -> None:
        self._progress.finish()
        self._save_table()

    def _save_table(self) -> None:
        self._table_due = time.monotonic() + max(2.0, len(self.points) / 500)  # a long table takes long
        if self.folder is not None:
            self.folder.save_table(self.table())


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
