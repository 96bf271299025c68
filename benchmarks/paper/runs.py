"""Each method over growing horizons, timed and limited in CPU seconds, which a busy machine alters less."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import hrps_pyomo as hrps
from benchmarks.cases import shortened
from benchmarks.paper.whole_problem import Answer, WholeProblem, ipopt, slsqp
from benchmarks.records import Record
from hrps_pyomo.budget import Budget
from hrps_pyomo.strategies.contracts import Strategy

Solve = Callable[[hrps.Scenario, Budget], Answer]


class Method(NamedTuple):
    label: str
    figures: tuple[int, ...]
    solve: Solve
    limit: float  # CPU seconds for one run


def _by_strategy(strategy: Strategy) -> Solve:
    def solve(scenario: hrps.Scenario, budget: Budget) -> Answer:
        result = hrps.solve(scenario, strategy)
        # Stopped before its first round, a strategy returns a design that is not its own work.
        cost = None if result.history.empty else result.total_cost
        return Answer(result.status, cost, result.iterations, None)

    return solve


def _whole(solver: Callable[[WholeProblem, Budget], Answer], formulation: str) -> Solve:
    return lambda scenario, budget: solver(WholeProblem(scenario, formulation), budget)


_AS_PUBLISHED = hrps.Benders(block="day", subsolver="highs", stabilise=False)
METHODS = (
    Method("LP", (3, 6, 8), _by_strategy(hrps.Monolithic()), 60),
    Method("Collaborative, HiGHS inside", (6, 8), _by_strategy(hrps.Collaborative(subsolver="highs")), 30),
    Method("Collaborative, kernel inside", (6, 8), _by_strategy(hrps.Collaborative()), 45),
    Method("Collaborative, Ipopt inside", (6,), _by_strategy(hrps.Collaborative(subsolver="ipopt")), 30),
    Method("Benders as published", (8,), _by_strategy(_AS_PUBLISHED), 45),
    Method("Default", (8,), _by_strategy(hrps.Benders()), 10),
    Method("SLSQP, power (13)", (3,), _whole(slsqp, "power"), 15),
    Method("SLSQP, energy (16)", (3,), _whole(slsqp, "energy"), 15),
    Method("Ipopt, power (13)", (3,), _whole(ipopt, "power"), 15),
    Method("Ipopt, energy (16)", (3,), _whole(ipopt, "energy"), 15),
    Method("Ipopt, linear program (23)", (3,), _by_strategy(hrps.Monolithic(solver="ipopt")), 15),
)
HORIZONS = (1, 2, 3, 5, 9, 15, 30, 60, 120, 240, 365)
LAST_DAY = {3: 30, 6: 30, 8: 365}  # of each figure


def experiments(scenario: hrps.Scenario, quick: bool) -> Iterator[Record]:
    """A row per run. A method that hits its limit is not tried on longer horizons."""
    covered = len(scenario.data.grid.day_starts) - 1
    dropped = set()
    for days in (each for each in HORIZONS if each <= (min(3, covered) if quick else covered)):
        part = shortened(scenario, days)
        proven = hrps.solve(part, hrps.Benders(absolute_gap=0.01, relative_gap=1e-9))
        horizon = {"days": days, "start": str(part.time.start), "optimum": proven.total_cost}
        for method in METHODS:
            if method.label in dropped or days > max(LAST_DAY[figure] for figure in method.figures):
                continue
            row = run(method._replace(limit=1) if quick else method, part)
            if row["status"] == "limit":
                dropped.add(method.label)
            yield row | horizon | {"lower_bound": proven.lower_bound}


def run(method: Method, scenario: hrps.Scenario) -> Record:
    wall, cpu = time.perf_counter(), time.process_time()
    with _cpu_limit(method.limit) as budget:
        try:
            answer = method.solve(scenario, budget)
        except hrps.HrpsError as error:
            answer = Answer("failed", None, 0, str(error))
    return {
        "strategy": method.label,
        **answer._asdict(),
        "cpu_seconds": time.process_time() - cpu,
        "wall_seconds": time.perf_counter() - wall,
        "limit": method.limit,
    }


@contextmanager
def _cpu_limit(seconds: float) -> Iterator[Budget]:
    """`time_limit` counts wall time. This presses Ctrl-C instead, which also keeps the best design."""
    expired = []

    def expire(*_: object) -> None:
        expired.append(True)
        signal.raise_signal(signal.SIGINT)

    # A job started in the background ignores Ctrl-C.
    on_interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    on_timer = signal.signal(signal.SIGPROF, expire)
    try:
        with Budget() as budget:
            signal.setitimer(signal.ITIMER_PROF, seconds)
            try:
                yield budget
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
    finally:
        signal.signal(signal.SIGPROF, on_timer)
        signal.signal(signal.SIGINT, on_interrupt)
    if budget.interrupted and not expired:
        raise KeyboardInterrupt
