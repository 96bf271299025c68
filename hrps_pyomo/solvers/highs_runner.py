"""One HiGHS instance and its runs: options, retries after a doubtful verdict, time limits and Ctrl-C."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import FrameType
from typing import Any

import highspy
import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.runtime.budget import Budget

Status = highspy.HighsModelStatus
Options = dict[str, Any]

_OPTIONS: Options = {
    "output_flag": False,
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "infinite_bound": highspy.kHighsInf,  # scaling can lift a finite cap above HiGHS's usual 1e20
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "hipo_system": "augmented",  # the sizes' columns would make the normal equations dense
    "hipo_ordering": "amd",  # Metis takes longer, and does no better on a chain of steps
    "parallel": "off",  # these factors are too sparse to gain from threads
    "threads": 1,
    "start_crossover_tolerance": 1e-6,  # the crossover is cheaper than HiPO's last iterations
    "ipm_iteration_limit": 1000,
    "mip_max_nodes": 1_000_000,
}
# A stale basis, presolve, or HiGHS's own scaling of nearly zero slopes can leave the verdict open or wrong.
_RETRIES: tuple[tuple[int, Options], ...] = (  # each with a scaling strategy
    (2, {"presolve": "on"}),
    (2, {"presolve": "off"}),
    (0, {"presolve": "off"}),
    (4, {"presolve": "off"}),
    (4, {"presolve": "off", "simplex_strategy": 4}),  # primal
)
# Values of 1e10 cannot meet a tolerance of 1e-9, which leaves the verdict open until all are scaled down.
_COARSER = (10, 20, 30)
_UNDECIDED = (Status.kUnknown, Status.kIterationLimit, Status.kNotset, Status.kSolveError)
STOPPED = (Status.kInterrupt, Status.kTimeLimit)


class HighsRunner:
    """Runs `highs`, which holds the model. Every run ends, and stops at the budget and on Ctrl-C."""

    def __init__(self, options: Options | None = None) -> None:
        """The user's `options` prevail over ours, in every run."""
        _swallow_banner()
        self.highs = highspy.Highs()
        for option, setting in _OPTIONS.items():
            self.highs.setOptionValue(option, setting)
        self._users_options = options or {}
        for option, setting in self._users_options.items():
            if not _accepts(self.highs, option, setting):
                raise InputError(f"HiGHS refuses the option {option} = {setting!r}. Correct it.")
        self._halvings = 0  # of all values, which the last run needed

    def run(self, budget: Budget | None, first: Options) -> Any:
        """Run with the `first` options, then by simplex in other ways, until the verdict is sure."""
        highs = self.highs
        if self._halvings:  # a re-solve most likely has large values too
            status = self.run_once(budget, first | {"user_bound_scale": -self._halvings})
            is_large = status == Status.kOptimal and _largest_value(highs) > 1e3 * 2**self._halvings
            if status in STOPPED or (is_large and not _misses_a_row(highs)):
                return status
            self._halvings = 0
            highs.clearSolver()
        status, refuted = self.run_once(budget, first), False
        for scaling, options in _RETRIES:
            if status == Status.kIterationLimit:  # cycling on large values, which other options do not cure
                status = self._run_coarser(budget, options)
            if status in (Status.kOptimal, *STOPPED):
                return status
            if status == Status.kInfeasible and _ray_proves_infeasible(highs):
                return status
            refuted |= status == Status.kInfeasible
            # The scaling stays until the next fresh start. Changed under a kept basis, it makes HiGHS 1.16
            # call a wrong point optimal.
            highs.clearSolver()
            highs.setOptionValue("simplex_scale_strategy", scaling)
            status = self.run_once(budget, options)
            if status in _UNDECIDED and not refuted:
                status = self._run_coarser(budget, options)
        if status not in (Status.kOptimal, *STOPPED):  # no other scaling helped, so none is kept
            highs.clearSolver()
            highs.setOptionValue("simplex_scale_strategy", _RETRIES[0][0])
        return Status.kInfeasible if refuted and status in _UNDECIDED else status

    def run_once(self, budget: Budget | None, options: Options) -> Any:
        """One run, with options that hold for it alone. Returns HiGHS's status."""
        highs = self.highs
        # The simplex method seldom needs more than a few iterations for each row, unless it cycles.
        most = min(1000 + 30 * (highs.getNumRow() + highs.getNumCol()), highspy.kHighsIInf)
        options = options | {"simplex_iteration_limit": most}
        if budget is not None:  # presolve and long factorisations do not call back
            options.setdefault("time_limit", highs.getRunTime() + budget.remaining)
        options = {
            option: setting for option, setting in options.items() if option not in self._users_options
        }
        usual = {option: highs.getOptionValue(option)[1] for option in options}
        for option, setting in options.items():
            highs.setOptionValue(option, setting)
        try:
            with _own_scheduler(), _interruptible(highs, budget):
                highs.run()
        finally:
            for option, setting in usual.items():
                highs.setOptionValue(option, setting)
        return highs.getModelStatus()

    def _run_coarser(self, budget: Budget | None, options: Options) -> Any:
        """Scale all values down, further and further, until HiGHS gives a verdict."""
        for halvings in _COARSER:
            self.highs.clearSolver()
            status = self.run_once(budget, options | {"user_bound_scale": -halvings})
            if status == Status.kOptimal:
                if _misses_a_row(self.highs):
                    return Status.kInfeasible
                self._halvings = halvings
            if status not in _UNDECIDED:
                return status
        return Status.kUnknown


@cache
def interior_solver() -> str:
    """HiPO comes with highspy's extras. Without them, HiGHS refuses its name and has the slower IPX."""
    return "hipo" if _accepts(HighsRunner().highs, "solver", "hipo") else "ipm"


def _accepts(highs: highspy.Highs, option: str, setting: Any) -> bool:
    try:
        return highs.setOptionValue(option, setting) == highspy.HighsStatus.kOk
    except TypeError:
        return False


def _ray_proves_infeasible(highs: Any) -> bool:
    """Farkas: the rows, weighted by HiGHS's dual ray, ask for more than any point within the bounds gives."""
    if not highs.getDualRayExist()[1]:
        return False
    ray, lp = np.array(highs.getDualRay()[2]), highs.getLp()
    matrix = lp.a_matrix_
    major = np.repeat(np.arange(len(matrix.start_) - 1), np.diff(matrix.start_))
    minor = np.array(matrix.index_, dtype=np.int64)
    rows, columns = (minor, major) if matrix.format_ == highspy.MatrixFormat.kColwise else (major, minor)
    terms = ray[rows] * np.array(matrix.value_)
    slopes, sizes = (np.bincount(columns, each, lp.num_col_) for each in (terms, np.abs(terms)))
    slopes[np.abs(slopes) <= 1e-12 * sizes] = 0.0
    asked = np.where(ray > 0, lp.row_lower_, lp.row_upper_)[ray != 0] * ray[ray != 0]
    given = np.where(slopes > 0, lp.col_upper_, lp.col_lower_)[slopes != 0] * slopes[slopes != 0]
    parts = np.append(asked, -given)
    return bool(parts.sum() > 1e-9 * np.abs(parts).sum() + 1e-7 * np.abs(ray).sum())


def _largest_value(highs: highspy.Highs) -> float:
    return float(np.abs(highs.getSolution().col_value).max(initial=1.0))


def _misses_a_row(highs: highspy.Highs) -> bool:
    """Whether the point misses a row by more than rounding, which a model that is scaled down lets pass."""
    return bool(highs.getInfo().max_primal_infeasibility > 1e-7 * _largest_value(highs))


@contextmanager
def _own_scheduler() -> Iterator[None]:
    """Give the run a task scheduler of its own, and leave none behind.

    HiGHS keeps one for each calling thread, sized by the first run. It would refuse a later run that asks for
    another number of threads, and in a forked process it would wait for workers that were not copied.
    """
    try:
        highspy.Highs.resetGlobalScheduler(False)
    except RuntimeError:  # a forked process cannot detach its parent's workers; a second call drops them
        highspy.Highs.resetGlobalScheduler(False)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(False)


@contextmanager
def _interruptible(highs: highspy.Highs, budget: Budget | None) -> Iterator[None]:
    """Stop a run when the budget is spent, or when the handler of Ctrl-C raises an exception.

    Python handles a signal only when HiGHS calls back, and HiGHS loses an exception that is raised there. So
    the exception is held until the run has stopped.
    """
    raised: list[BaseException] = []
    handler: Any = signal.getsignal(signal.SIGINT)
    holds = callable(handler) and threading.current_thread() is threading.main_thread()

    def on_signal(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)

    def on_iteration(event: Any) -> None:
        event.interrupt((budget is not None and budget.spent) or bool(raised))

    hooks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
    if holds:
        signal.signal(signal.SIGINT, on_signal)
    try:
        for hook in hooks:
            hook.subscribe(on_iteration)
        yield
    finally:
        for hook in hooks:
            hook.unsubscribe(on_iteration)
        if holds:
            signal.signal(signal.SIGINT, handler)
    if raised:
        raise raised[0]


@cache
def _swallow_banner() -> None:
    """HiGHS 1.16.0 greets standard output from its first constructor, before it can be told to be quiet."""
    version = highspy.HIGHS_VERSION_MAJOR, highspy.HIGHS_VERSION_MINOR, highspy.HIGHS_VERSION_PATCH
    if version != (1, 16, 0):
        return
    with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        output = os.dup(1)
        try:
            os.dup2(nowhere.fileno(), 1)
            highspy.Highs()
        finally:
            os.dup2(output, 1)
            os.close(output)
