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
from hrps_pyomo.results.controller import Controller, require_controller
from hrps_pyomo.results.migration import corrections
from hrps_pyomo.results.record import RULES
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.progress import StatusLine, is_watched
from hrps_pyomo.runtime.workers import Pool, WorkerLost, connect, open_pool
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.studies.runs import PENDING, Row, failed, require_runnable
from hrps_pyomo.studies.sweep.folder import SweepFolder, open_folder
from hrps_pyomo.studies.sweep.points import (
    Point,
    Points,
    SharedSeries,
    list_points,
    points_table,
    require_some_valid,
    variant_at,
)
from hrps_pyomo.studies.sweep.solver import KEPT, Keys, PointSolver, figures_table, used_columns


def sweep(
    scenario: Scenario,
    points: Points,
    *,
    strategy: Strategy | None = None,
    constraints: Constraints | None = None,
    design: Design | None = None,
    extend: Extend | None = None,
    controller: Controller | None = None,
    time_limit: float | None = None,
    workers: int = 1,
    client: Any = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Solve many variants of a scenario, and return a table with a row for each.

    Parameters
    ----------
    scenario : Scenario
        What each point changes.
    points : dict, list of dict or DataFrame
        Lists of values by dotted key, for every combination; or the changes of each point, as
        `Scenario.replace` takes them; or a table with a column for each key.
    strategy, constraints, design, extend, time_limit : optional
        As in `solve`, for each point.
    controller : Controller, optional
        Also run each point's design under this controller, which adds `kept_cost`, `kept_saving` and
        `steps_over_limit`. A `design` that cannot keep a limit then has the status "over_limit".
    workers : int
        The number of processes on this machine.
    client, scheduler : optional
        A Dask client, or a Dask scheduler's address, to use in place of `workers`.
    out : path, optional
        A folder for `sweep.csv`. Points that are already saved there are not solved again.
    progress : bool, optional
        Whether to show a progress line. By default it is shown on a terminal and in Jupyter.

    Returns
    -------
    DataFrame
        The varied keys, `status`, the costs, the sizes and the main indicators, in the order of the points.
        A point that fails has its message in `error`. After Ctrl-C, unfinished points are "pending".

    Examples
    --------
    >>> week = hrps.example().replace({"time.days": 7})
    >>> hrps.sweep(week, {"storage.cost_per_kwh": [100, 400]})["status"].tolist()
    ['optimal', 'optimal']
    """
    require_runnable(scenario, [] if strategy is None else [strategy], time_limit, extend)
    if strategy is not None:
        require_extensible(strategy, extend)
    if controller is not None:
        require_controller(controller)
        if extend is not None:
            raise InputError("The controller does not know what extend= adds. Give one of the two.")
    _require_one_place(workers, client, scheduler)
    if design is not None:
        require_design(design)
    listed, shared = list_points(points), SharedSeries.of(scenario)
    base = shared.adopt(scenario)
    solver = PointSolver(shared, strategy, constraints, design, extend, time_limit, controller)
    solver.constraint_rows(scenario)  # refuses constraints that no point could use
    require_some_valid(base, listed)

    with ExitStack() as stack:
        folder = None if out is None else stack.enter_context(open_folder(out))
        if scheduler is not None:
            client = stack.enter_context(connect(scheduler))
        pool = stack.enter_context(open_pool(workers, client)) if workers > 1 or client is not None else None
        budget = stack.enter_context(Budget())
        used = [*used_columns(base, None), *KEPT * (controller is not None)]
        table = SweepTable(listed, used, folder, is_watched() if progress is None else progress)
        stack.callback(table.close)
        with suppress(BudgetSpent):
            for job, row in _answers(solver, _jobs(base, solver, table, budget), pool, budget):
                table.enter(job.place, row, job.keys)
    frame = table.frame()
    frame.attrs = {"currency": scenario.currency, "warnings": table.warnings()}
    return frame.set_axis(points.index) if isinstance(points, pd.DataFrame) else frame


class _Job(NamedTuple):
    place: int
    keys: Keys | None  # None without a folder


def _jobs(
    base: Scenario, solver: PointSolver, table: "SweepTable", budget: Budget
) -> Iterator[tuple[_Job, Scenario]]:
    """Yield the points that need a solve, one at a time to save memory, and enter the rows of the others."""
    for place, point in enumerate(table.points):
        if budget.interrupted:
            return
        keys = row = None
        try:
            variant = variant_at(base, point)
            used = used_columns(variant, solver.design)
            if table.folder is not None:
                by_rules = solver.keys(variant)
                keys, row = by_rules[RULES], table.saved_row(variant, by_rules)
        except Exception as error:
            table.enter(place, failed(error))
            continue
        table.used |= dict.fromkeys(used)
        if row:
            table.enter(place, row, reused=True)
        else:
            yield _Job(place, keys), variant


def _answers(
    solver: PointSolver, jobs: Iterator[tuple[_Job, Scenario]], pool: Pool | None, budget: Budget
) -> Iterator[tuple[_Job, Row]]:
    if pool is not None:
        packed = ((job, solver.shared.pack(variant)) for job, variant in jobs)
        for job, answer in pool.share(solver, packed, budget):
            yield job, failed(answer) if isinstance(answer, WorkerLost) else answer
        return
    for job, variant in jobs:
        row = solver(variant)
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


class SweepTable:
    """A sweep's rows so far. Each new row is saved in the folder, and counted on the progress line.

    `used` names the columns that only some scenarios need. A point may add to it.
    """

    def __init__(self, points: list[Point], used: list[str], folder: SweepFolder | None, shown: bool) -> None:
        self.points, self.used, self.folder, self._line = (
            points,
            dict.fromkeys(used),
            folder,
            StatusLine(shown),
        )
        self._varied, self._rows = points_table(points), [PENDING] * len(points)
        self._done = self._reused = self._failed = self._outdated = 0
        self._first_solved: float | None = None
        self._save()  # at once, so that an earlier sweep's table is never taken for this one's
        self._show()

    def saved_row(self, variant: Scenario, by_rules: dict[int, Keys]) -> Row | None:
        """The newest saved row of a point. An earlier release's serves if no correction changes its cost."""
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
        self._done += 1
        self._reused += reused
        self._failed += "error" in row
        if not reused and self._first_solved is None:
            self._first_solved = time.monotonic()
        self._show(self._time_left())
        if time.monotonic() > self._save_due:
            with suppress(InputError):  # a spreadsheet may hold the file for a while
                self._save()

    def frame(self) -> pd.DataFrame:
        return pd.concat([self._varied, figures_table(self._rows, self.used)], axis=1)

    def warnings(self) -> list[Message]:
        text = (
            f"Corrections since an earlier release change the cost of {self._outdated:,} of the points that "
            "it saved here, so their rows are not reused."
        )
        found = [Message(text, "earlier_release", "note")] * bool(self._outdated)
        return found + ([] if self.folder is None else self.folder.warnings)

    def close(self) -> None:
        self._show()
        self._line.finish()
        self._save()

    def _save(self) -> None:
        self._save_due = time.monotonic() + max(2.0, len(self.points) / 500)  # a long table takes long
        if self.folder is not None:
            self.folder.save_table(self.frame())

    def _time_left(self) -> str:
        """Estimated from the first answer on, so that the workers' start does not count."""
        timed = self._done - self._reused - 1
        if self._first_solved is None or timed < 3:
            return ""
        seconds = (time.monotonic() - self._first_solved) / timed * (len(self.points) - self._done)
        return f", about {dt.timedelta(seconds=round(seconds))} left"

    def _show(self, time_left: str = "") -> None:
        notes = {"saved earlier": self._reused, "failed": self._failed}
        counts = "".join(f", {count:,} {note}" for note, count in notes.items() if count)
        self._line.show(f"{self._done:,} of {len(self.points):,} points{counts}{time_left}")
