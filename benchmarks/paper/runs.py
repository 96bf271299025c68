"""Each method over growing horizons, until it hits its time limit."""

import math
import os
import time
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import hrps_pyomo as hrps
from benchmarks.cases import shortened
from benchmarks.paper.whole_problem import Answer, WholeProblem, ipopt, slsqp
from benchmarks.records import Record
from hrps_pyomo.contracts import Strategy
from hrps_pyomo.optimisation.solve import solve_problem
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.runtime.budget import Budget

Solve = Callable[[hrps.Scenario, Budget], Answer]


class CpuBudget(Budget):
    """A limit on CPU time, which other work on the machine changes far less than it does the clock."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._limit, self._first = seconds, _cpu_seconds()

    @property
    def elapsed(self) -> float:
        return _cpu_seconds() - self._first

    @property
    def remaining(self) -> float:
        """Infinite until it is spent, since a solver would take a number for seconds on the clock."""
        return 0.0 if self.interrupted or self.elapsed > self._limit else math.inf


class Method(NamedTuple):
    name: str
    label: str
    figures: tuple[int, ...]
    solve: Solve
    limit: float  # CPU seconds for one run


def _by(strategy: Strategy) -> Solve:
    def solve(scenario: hrps.Scenario, budget: Budget) -> Answer:
        found = solve_problem(build_problem(scenario), None, strategy, budget)
        rounds, bound = len(found.task.rounds), found.outcome.lower_bound
        proven = bound is not None and found.total_cost - bound <= strategy.gap.allowed(found.total_cost)
        status = "optimal" if proven else "limit" if found.outcome.stopped_early else "converged"
        # Stopped before its first round, a strategy returns a design that is not its own work.
        return Answer(status, found.total_cost if rounds else None, rounds, None)

    return solve


def _whole(solver: Callable[[WholeProblem, Budget], Answer], formulation: str) -> Solve:
    return lambda scenario, budget: solver(WholeProblem(scenario, formulation), budget)


def _double_loop(subsolver: str) -> Solve:
    return _by(hrps.Collaborative(subsolver=subsolver, sampling=False))


_AS_PUBLISHED = hrps.Benders(block="day", subsolver="highs", stabilise=False)
# A plain method is as near to the paper's as we can make it. The others have our own improvements.
METHODS = (
    Method("lp", "Plain: LP on HiGHS", (3, 6, 8), _by(hrps.Monolithic(solver="highs")), 60),
    Method("co-highs", "Plain: double loop, HiGHS inside", (6, 8), _double_loop("highs"), 20),
    Method("co-ipopt", "Plain: double loop, Ipopt inside", (6,), _double_loop("ipopt"), 15),
    Method("benders", "Plain: Benders by days", (8,), _by(_AS_PUBLISHED), 60),
    Method("slsqp-power", "Plain: SLSQP, power (13)", (3,), _whole(slsqp, "power"), 15),
    Method("slsqp-energy", "Plain: SLSQP, energy (16)", (3,), _whole(slsqp, "energy"), 15),
    Method("ipopt-power", "Plain: Ipopt, power (13)", (3,), _whole(ipopt, "power"), 15),
    Method("ipopt-energy", "Plain: Ipopt, energy (16)", (3,), _whole(ipopt, "energy"), 15),
    Method("ipopt-lp", "Ours: Ipopt on the LP (23)", (3,), _by(hrps.Monolithic(solver="ipopt")), 15),
    Method("co-kernel", "Ours: Collaborative()", (6, 8), _by(hrps.Collaborative()), 20),
    Method("monolithic", "Ours: Monolithic()", (8,), _by(hrps.Monolithic()), 60),
    Method("default", "Ours: Benders()", (8,), _by(hrps.Benders()), 10),
)
HORIZONS = (1, 2, 3, 5, 9, 15, 30, 60, 120, 240, 365)
LAST_DAY = {3: 30, 6: 30, 8: 365}  # of each figure
_ALWAYS_TRIED = 2  # days, so that even the slowest method draws a line


def experiment(method: Method, scenario: hrps.Scenario, longest: int) -> Iterator[Record]:
    """A row per horizon of up to `longest` days. Long ones are left out once a run hits the limit."""
    covered = len(scenario.data.grid.day_starts) - 1
    last = min(longest, covered, max(LAST_DAY[figure] for figure in method.figures))
    for days in (each for each in HORIZONS if each <= last):
        part, optimum = _proven(scenario, days)
        row = _run(method, part)
        yield {"strategy": method.label, "days": days, **row, "optimum": optimum}
        if row["status"] == "limit" and days >= _ALWAYS_TRIED:
            return


@cache
def _proven(scenario: hrps.Scenario, days: int) -> tuple[hrps.Scenario, float]:
    """The scenario cut to `days`, and its optimum."""
    part = shortened(scenario, days)
    result = hrps.solve(part, hrps.Benders(absolute_gap=0.01, relative_gap=1e-9))
    if result.status != "optimal":
        raise hrps.SolverError(f"The optimum of {days} days was not proven: {result.status}.")
    return part, result.total_cost


def _run(method: Method, scenario: hrps.Scenario) -> Record:
    with CpuBudget(method.limit) as budget:
        try:
            answer = method.solve(scenario, budget)
        except Exception as error:
            answer = Answer("failed", None, 0, f"{type(error).__name__}: {error}")
    if budget.interrupted:
        raise KeyboardInterrupt
    return {**answer._asdict(), "seconds": budget.elapsed}


def _cpu_seconds() -> float:
    """Of this process, and of those that it has waited for."""
    return time.process_time() + os.times().children_user + os.times().children_system
