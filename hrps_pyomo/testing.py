"""`check_strategy`: hold a strategy to the contract, on small synthetic sites whose optima are known."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from types import FrameType

import pandas as pd

from hrps_pyomo.contracts import Appraisal, Appraiser, Outcome, Round, Strategy, Task
from hrps_pyomo.errors import InputError
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.optimisation.strategy_run import require_strategy, run_strategy
from hrps_pyomo.optimisation.worked_sites import WorkedSite, worked_sites
from hrps_pyomo.problem.design import FIELDS, Design
from hrps_pyomo.results.feasibility import CheckFailure

__all__ = ["check_strategy"]

_ROUNDING = 1e-7  # of the optimum: less than any site's default gap
_LOOSE_GAP = 0.05  # at which a search ends short of the optimum, so that a bound equal to its cost is false
# Work that may follow the moment when time is up. It is counted, so the machine's speed has no say.
_LATE_ROUNDS, _LATE_DESIGNS, _DESIGNS_OF_A_ROUND = 2, 3, 200
_STOP = "Look at task.budget.spent in every round, and then return with stopped_early=True"


def check_strategy(strategy: Strategy, *, patience: float = 120) -> pd.DataFrame:
    """Raise AssertionError if the strategy breaks the contract on any of a few small sites.

    It fails for a false bound, an infeasible design or dispatch, an ignored constraint or an ignored time
    limit. It may refuse some sites with InputError, and it need not claim a bound or reach the optimum.

    Parameters
    ----------
    strategy : Strategy
        An instance of the strategy to check.
    patience : float
        The seconds after which one run is taken never to end.

    Returns
    -------
    pandas.DataFrame
        For each site, the status, the rounds, the cost that was found and the true optimum.

    Examples
    --------
    >>> check_strategy(hrps.Benders(block="day"))
    """
    try:
        require_strategy(strategy)
    except InputError as error:
        raise AssertionError(str(error)) from None
    sites = worked_sites()
    # The time limit comes first: a strategy that only a limit could stop would never finish a site.
    for trial in (_check_time_limit, _check_loose_gap, _check_constraints):
        for site in sites:
            with suppress(InputError):
                trial(strategy, site, patience)
                break
    rows: dict[str, tuple[str, int, float, float]] = {}
    refusals = []
    for site in sites:
        try:
            result = _Watch(strategy, site, patience).solve()
            rows[site.name] = result.status, result.iterations, result.total_cost, site.optimum
        except InputError as error:
            rows[site.name] = "refused", 0, math.nan, site.optimum
            refusals.append(error)
    if len(refusals) == len(sites):
        raise AssertionError(f"{strategy.label} refuses every site, so nothing was checked: {refusals[0]}")
    return pd.DataFrame.from_dict(rows, "index", columns=["status", "rounds", "total_cost", "optimum"])


def _check_time_limit(strategy: Strategy, site: WorkedSite, patience: float) -> None:
    watch = _Watch(strategy, site, patience, rounds_in_time=0)
    if watch.solve().total_cost < site.optimum * (1 + 1e-3) and watch.answered:
        raise watch.broken(f"ignores the time limit: with no time at all, it went on to the optimum. {_STOP}")
    _Watch(strategy, site, patience, rounds_in_time=2).solve()


def _check_loose_gap(strategy: Strategy, site: WorkedSite, patience: float) -> None:
    _Watch(replace(strategy, relative_gap=_LOOSE_GAP), site, patience).solve()


def _check_constraints(strategy: Strategy, site: WorkedSite, patience: float) -> None:
    """Add a constraint that binds, so that refusing the one site that has some does not spare a strategy."""
    if site.constraints is None:
        free = solve(site.scenario).design
        least = 1.5 * sum(getattr(free, name) for name in FIELDS.values())

        def larger(design: Design) -> list[object]:
            return [sum(getattr(design, name) for name in FIELDS.values()) >= least]

        optimum = solve(site.scenario, constraints=larger).total_cost
        site = WorkedSite(f"{site.name}, with a constraint", site.scenario, optimum, larger)
    _Watch(strategy, site, patience).solve()


class _Halt(BaseException):
    """Ends a run from outside. A strategy's `except Exception` does not catch it."""


@dataclass
class _Watch:
    """One solve of a site, and all that the strategy claims and does in it."""

    strategy: Strategy
    site: WorkedSite
    patience: float
    rounds_in_time: int | None = None  # after so many, the time limit falls
    late_rounds: int = 0
    late_designs: int = 0
    answered: bool = False  # if not, `solve` finds a design in its place

    def solve(self) -> Result:
        """InputError if the strategy refuses the site."""
        strategy = self.strategy

        class Watched(Strategy):
            """Sees the outcome before `solve` tidies it."""

            name = strategy.name
            require_solvable, run = staticmethod(strategy.require_solvable), staticmethod(self.run)

        watched = Watched(absolute_gap=strategy.absolute_gap, relative_gap=strategy.relative_gap)
        try:
            return solve(self.site.scenario, watched, constraints=self.site.constraints)
        except _Halt as halt:
            raise self.broken(str(halt) or f"did not end within {self.patience:g} seconds. {_STOP}") from None
        except CheckFailure as failure:
            raise self.broken(f"gives an infeasible answer: {failure.fault}") from None
        except InputError:
            raise
        except Exception as error:
            raise self.broken(f"fails, though the site has an optimum. {error}".rstrip(".")) from error

    def run(self, task: Task) -> Outcome | None:
        self._budget, open_appraiser = task.budget, task.open_appraiser
        task.callback, task.open_appraiser = self._on_round, lambda own: _Counted(open_appraiser(own), self)
        self._deadline = time.perf_counter() + self.patience
        self._end_time_after(0)
        with _halted_after(self.patience):  # here, since `solve` may first have to compile the kernel
            outcome = run_strategy(self.strategy, task)
        if outcome is None and self.rounds_in_time is None:
            raise _Halt("found no feasible design, with no time limit")
        if outcome is not None:
            self.answered = True
            self._require_true(outcome.lower_bound, "its outcome")
            if self.late_designs > _LATE_DESIGNS and not outcome.stopped_early:
                raise _Halt(f"ignores the time limit: it evaluated {self.late_designs} more designs. {_STOP}")
        return outcome

    def on_design(self) -> None:
        self._require_patience()
        self.late_designs += self._budget.spent
        if self.late_designs > _DESIGNS_OF_A_ROUND:
            raise _Halt(f"ignores the time limit: it evaluated {self.late_designs} more designs. {_STOP}")

    def broken(self, fault: str) -> AssertionError:
        return AssertionError(f"On the site {self.site.name!r}, {self.strategy.label} {fault}.")

    def _on_round(self, step: Round) -> None:
        self._require_patience()
        optimum, upper = self.site.optimum, step.upper_bound
        self._require_true(step.lower_bound, f"round {step.number}")
        if upper is not None and not upper >= optimum * (1 - 10 * _ROUNDING):
            raise _Halt(
                f"reports a false upper bound in round {step.number}: {upper:,.4f}, where no design that is "
                f"feasible and keeps the constraints costs less than {optimum:,.4f}"
            )
        self.late_rounds += self._budget.spent
        if self.late_rounds > _LATE_ROUNDS:
            raise _Halt(f"ignores the time limit: it ran {self.late_rounds} more rounds. {_STOP}")
        self._end_time_after(step.number)

    def _require_patience(self) -> None:
        if time.perf_counter() > self._deadline:
            raise _Halt

    def _end_time_after(self, rounds: int) -> None:
        if rounds == self.rounds_in_time:
            self._budget.deadline = self._budget.started

    def _require_true(self, bound: float | None, where: str) -> None:
        if bound is not None and not bound <= self.site.optimum * (1 + _ROUNDING):
            raise _Halt(
                f"claims a false lower bound in {where}: {bound:,.4f}, where a design costs "
                f"{self.site.optimum:,.4f}. Give None unless the bound is proven"
            )


@dataclass
class _Counted:
    appraiser: Appraiser
    watch: _Watch

    def model(self) -> object:
        return self.appraiser.model()

    def split(self, block: str) -> object:
        return self.appraiser.split(block)

    def evaluate(self, design: Design) -> Appraisal:
        self.watch.on_design()
        return self.appraiser.evaluate(design)


@contextmanager
def _halted_after(seconds: float) -> Iterator[None]:
    """Interrupt the block with `_Halt` after so many seconds. Only the main thread can receive a signal."""
    previous, is_late = signal.getsignal(signal.SIGINT), threading.Event()
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def interrupt() -> None:
        is_late.set()
        signal.raise_signal(signal.SIGINT)

    def on_signal(number: int, frame: FrameType | None) -> None:
        if is_late.is_set():
            raise _Halt
        previous(number, frame)  # the user's own Ctrl-C

    timer = threading.Timer(seconds, interrupt)
    signal.signal(signal.SIGINT, on_signal)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        signal.signal(signal.SIGINT, previous)
