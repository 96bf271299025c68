"""`compare`: several strategies on several horizons of one scenario."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from hrps_pyomo.arguments import require_count
from hrps_pyomo.contracts import Extend, Strategy
from hrps_pyomo.errors import HrpsError, InputError
from hrps_pyomo.models.builders import with_extension
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.optimisation.strategy_run import require_extensible
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.files import json_ready
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.strategies import Benders, Collaborative, Monolithic
from hrps_pyomo.studies.runs import PENDING, Row, failed, is_list, require_runnable

COLUMNS = {
    "strategy": str,
    "days": int,
    "status": str,
    "total_cost": float,
    "relative_cost": float,
    "lower_bound": float,
    "gap": float,
    "rounds": "Int64",
    "seconds": float,
    "error": str,
}
_HORIZONS = (1, 7, 30)


def compare(
    scenario: Scenario,
    strategies: Strategy | Iterable[Strategy] | None = None,
    days: int | Iterable[int] | None = None,
    *,
    extend: Extend | None = None,
    time_limit: float | None = 60.0,
    callback: Callable[[Row], Any] | None = None,
) -> pd.DataFrame:
    """Solve the first days of a scenario with several strategies, and compare their costs and times.

    Parameters
    ----------
    scenario : Scenario
        The site to solve.
    strategies : Strategy or list of Strategy, optional
        By default, Benders on the kernel, Benders by days as published, Monolithic and Collaborative,
        leaving out those that cannot take the scenario or the extension.
    days : int or list of int, optional
        The horizons. By default 1, 7 and 30, each cut to the scenario's own length.
    extend : callable, optional
        As in `solve`, for each run.
    time_limit : float, optional
        Seconds for each run.
    callback : callable, optional
        Called with each run's row as it ends.

    Returns
    -------
    pandas.DataFrame
        A row for each horizon and strategy. `relative_cost` is 1 for the cheapest run of a horizon. A run
        that fails has its message in `error`. After Ctrl-C, the runs not begun have the status "pending".
        `plot_comparison(table, "bounds")` draws each run's bounds.

    Examples
    --------
    >>> table = hrps.compare(hrps.example(), [hrps.Benders(), hrps.Monolithic()], days=[1, 7])
    """
    given = None if strategies is None else _listed("strategies", strategies)
    require_runnable(scenario, given or (), time_limit, extend)
    covered = len(scenario.data.grid.day_starts) - 1
    horizons = [min(each, covered) for each in _HORIZONS] if days is None else _listed("days", days)
    for horizon in horizons:
        require_count("days", horizon)
    usual = given or _usual_strategies(scenario)
    runs = [
        (each, strategy)
        for each in dict.fromkeys(horizons)
        for strategy in given or _able(usual, scenario, each, extend)
    ]

    rows = []
    with Budget() as budget:
        for horizon, strategy in runs:
            row = {"strategy": strategy.label, "days": horizon, "error": ""}
            if budget.interrupted:
                rows.append(row | PENDING)
                continue
            rows.append(row | _run(scenario, strategy, horizon, extend, time_limit))
            if callback is not None:
                callback({name: value for name, value in rows[-1].items() if name != "history"})
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    table.attrs["histories"] = [
        {name: row[name] for name in ("strategy", "days", "history")} for row in rows if "history" in row
    ]
    return table.assign(relative_cost=_relative(table["total_cost"], table["days"]))


def _listed(name: str, values: Any) -> list[Any]:
    listed = list(values) if is_list(values) else [values]
    if not listed:
        raise InputError(f"{name} is empty. Give at least one, or leave it out for the usual ones.")
    return listed


def _usual_strategies(scenario: Scenario) -> list[Strategy]:
    subsolver = "highs" if build_problem(scenario).is_linear else "ipopt"
    return [Benders(), Benders(block="day", subsolver=subsolver), Monolithic(), Collaborative()]


def _able(strategies: list[Strategy], scenario: Scenario, days: int, extend: Extend | None) -> list[Strategy]:
    """The strategies that can solve these days. If none can, all are returned, so that each row says why."""
    able = []
    with suppress(HrpsError):
        problem = with_extension(build_problem(scenario.replace({"time.days": days})), extend)
        for strategy in strategies:
            with suppress(InputError):
                require_extensible(strategy, extend)
                strategy.require_solvable(problem)
                able.append(strategy)
    return able or strategies


def _run(
    scenario: Scenario, strategy: Strategy, days: int, extend: Extend | None, time_limit: float | None
) -> Row:
    started = time.perf_counter()
    try:
        result = solve(scenario.replace({"time.days": days}), strategy, extend=extend, time_limit=time_limit)
    except Exception as error:
        return failed(error) | {"seconds": time.perf_counter() - started}
    figures = {name: getattr(result, name) for name in ("status", "total_cost", "lower_bound", "gap")}
    history = json_ready(result.history[["round", "lower_bound", "upper_bound", "seconds"]].to_dict("list"))
    return figures | {"rounds": result.iterations, "seconds": result.seconds, "history": history}


def _relative(costs: pd.Series, days: pd.Series) -> pd.Series:
    """Cost over the best, written so that dearer is still above 1 where the site earns money."""
    best = costs.groupby(days).transform("min")
    return (1 + (costs - best) / best.abs()).mask(costs == best, 1.0)
