"""`replay`: run a design through its horizon without foresight, and see how much of its saving is left."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hrps_pyomo.arguments import require_time_limit
from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.control.forecast import GivenForecasts, borrowed_past_warnings
from hrps_pyomo.control.foresight import foreseen, foreseen_under_contract
from hrps_pyomo.control.plant import Plant
from hrps_pyomo.control.resize import MOST_REPLAYS, Candidate, Resizing, Score
from hrps_pyomo.control.rolling import Controller, RollingHorizon
from hrps_pyomo.control.settlement import Costs, Run, settle_against, study_costs
from hrps_pyomo.errors import InputError, SolverError
from hrps_pyomo.messages import Message
from hrps_pyomo.optimisation.fixed_sizes import best_plans
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.problem.design import Flows, Plan
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.feasibility import CheckFailure
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.files import json_ready
from hrps_pyomo.runtime.progress import StatusLine, is_watched
from hrps_pyomo.runtime.threads import in_threads
from hrps_pyomo.scenario import Scenario

CONTROLLERS = FORESIGHT, ROLLING, RULE = "perfect foresight", "rolling horizon", "self-consumption rule"

Foresight = Callable[[int], tuple[Flows, tuple[float, ...]]]  # a case's best dispatch, and its contract


class Replay(pd.DataFrame):
    """A row per controller. `dispatch[controller]` has its steps, and `breaches` lists those over a limit."""

    _metadata: ClassVar[list[str]] = ["dispatch", "breaches"]
    dispatch: dict[str, pd.DataFrame]
    breaches: pd.DataFrame

    def to_dict(self, *args: Any, **options: Any) -> Any:
        """The document that `hrps replay --json` prints. With any argument, it is pandas' own `to_dict`."""
        if args or options:
            return super().to_dict(*args, **options)
        breaches = self.breaches.assign(time=[stamp.isoformat() for stamp in self.breaches["time"]])
        rows = self.reset_index().to_dict("records")
        return json_ready({"format": 1, **self.attrs, "rows": rows, "breaches": breaches.to_dict("records")})


def replay(
    scenario_or_result: Scenario | Result,
    *,
    forecast: Scenario | Mapping[str, Any] | None = None,
    look_ahead_hours: float = 24.0,
    resize: bool = False,
    progress: bool | None = None,
    time_limit: float | None = None,
) -> Replay:
    """Bill a design under perfect foresight, a rolling-horizon controller and a self-consumption rule.

    Parameters
    ----------
    scenario_or_result : Scenario or Result
        A result gives its design and its subscribed powers. A scenario is solved first.
    forecast : Scenario or dict, optional
        A scenario whose load and weather are the forecast, or series by key, such as
        `{"load.power": expected_kw}`. Any series that is not given is forecast by repeating the past.
    look_ahead_hours : float
        How far the controller sees prices and the forecast. `math.inf` is the whole horizon.
    resize : bool
        Search for the sizes, contract and reserve that cost the rolling-horizon controller least with no
        step over a limit, and replay those. The search proves no optimum.
    progress : bool, optional
        Whether to show the search's progress. By default it is shown on a terminal and in Jupyter.
    time_limit : float, optional
        Seconds for the solve and the search. Then, or after Ctrl-C, the best design so far is replayed.

    Returns
    -------
    Replay
        A DataFrame with a row for each controller, and with the attributes `dispatch` and `breaches`.

    Examples
    --------
    >>> replayed = hrps.replay(hrps.solve(scenario))
    >>> replayed.loc["rolling horizon", ["saving", "steps_over_limit"]]
    """
    given = scenario_or_result
    _require_arguments(given, look_ahead_hours, resize)
    require_time_limit(time_limit)
    forecasts = GivenForecasts(given if isinstance(given, Scenario) else given.scenario, forecast)
    controller = Controller(float(look_ahead_hours))
    with Budget(time_limit) as budget:
        result = solve(given, time_limit=time_limit) if isinstance(given, Scenario) else given
        if resize:
            return _resized(
                result, forecasts, controller, is_watched() if progress is None else progress, budget
            )
    return _replayed(result, result.sizes, _foresight_of(result), forecasts, controller)


def _replayed(
    result: Result, sizes: Array, foresight: Foresight, forecasts: GivenForecasts, controller: Controller
) -> Replay:
    problem, gap = result.problem, Gap().allowed(result.total_cost)

    def of_case(number: int) -> tuple[tuple[float, ...], float, list[Run]]:
        case, (best, contract) = problem.cases[number], foresight(number)
        plant = Plant(problem, case, sizes, contract)
        others = RollingHorizon(plant, controller, forecasts.of(case)).run(), plant.under_the_rule()
        penalty, runs = settle_against(plant, best, others, gap)
        return contract, penalty, [run._replace(dispatch=None) if number else run for run in runs]

    contracts, penalties, runs = zip(*in_threads(of_case, range(len(problem.cases))), strict=True)
    table = _table(
        problem, sizes, dict(zip(CONTROLLERS, zip(*runs, strict=True), strict=True)), result.baseline_cost
    )
    table.attrs = {
        "currency": result.scenario.currency,
        "design": dict(vars(problem.equipment.design(sizes))),
        "subscribed_kw": dict(zip(result.subscribed_kw, contracts[0], strict=True)),
        "baseline_cost": result.baseline_cost,
        "breach_price_per_kwh": max(penalties) / problem.horizon.dt if problem.has_limits else None,
        "warnings": [*result.warnings, *borrowed_past_warnings(problem.horizon)],
    }
    return table


def _resized(
    result: Result, forecasts: GivenForecasts, controller: Controller, shown: bool, budget: Budget
) -> Replay:
    optimum = result
    if result.design_given:  # which says nothing of the cheapest design, nor of the sizes' bounds
        optimum = solve(result.scenario, constraints=result.size_rows, time_limit=budget.remaining)
    problem, currency, line = optimum.problem, result.scenario.currency, StatusLine(shown)

    def tell(count: int, best: Score) -> None:
        found = (
            "none keeps the limits yet" if best.excess_kw else f"the best costs {best.cost:,.0f} {currency}"
        )
        line.show(f"{count} of at most {MOST_REPLAYS} designs replayed, {found}")

    with line:
        line.show("Resizing. Ctrl-C keeps the best design so far.")
        signed = _foresight_of(optimum)
        contracts = tuple(
            signed(k)[1] if case.tariff.class_names else () for k, case in enumerate(problem.cases)
        )
        resizing = Resizing(problem, optimum.size_rows, forecasts, budget, tell)
        best = resizing.search(Candidate(tuple(optimum.sizes.tolist()), contracts, controller))
        sizes, stops = np.array(best.sizes), _if_stopped(budget)

        def foresight(number: int) -> tuple[Flows, tuple[float, ...]]:
            contract = best.contracts[number]
            return foreseen_under_contract(Plant(problem, problem.cases[number], sizes, contract)), contract

        table = _replayed(optimum, sizes, foresight, forecasts, best.controller)
    table.attrs["warnings"] += [*stops, *_search_warnings(table, optimum, len(resizing.scores))]
    table.attrs |= {
        "promised_design": dict(vars(result.design)),
        "promised_subscribed_kw": dict(result.subscribed_kw),
        "promised_cost": result.total_cost,
        "lower_bound": optimum.lower_bound,
        "reserve": {name: getattr(best.controller, name) for name in Controller._fields[1:]},
        "designs_tried": len(resizing.scores),
        "interrupted": bool(stops),
        "keeps_limits": not table.loc[ROLLING, "steps_over_limit"],
    }
    return table


def _if_stopped(budget: Budget) -> list[Message]:
    cause = "by Ctrl-C" if budget.interrupted else "at the time limit"
    return [Message(f"Stopped {cause}: this is the best design found so far.", "stopped")] * budget.spent


def _search_warnings(table: Replay, optimum: Result, tried: int) -> list[Message]:
    row, bound, currency = table.loc[ROLLING], optimum.lower_bound, optimum.scenario.currency
    text = f"This is the best of {tried} designs replayed, not a proven optimum."
    if bound is not None:
        text += f" With perfect foresight, none costs less than {bound:,.0f} {currency}."
    found = [Message(text, "resized", "note")]
    if row["steps_over_limit"]:
        text = (
            "No design tried keeps the limits under this controller. This one exceeds them least. "
            "Raise a limit or a cap on the sizes, or give a better forecast."
        )
        found.append(Message(text, "limits_not_kept"))
    elif row["saving"] < -Gap().allowed(row["total_cost"]) and not optimum.problem.equipment.existing.any():
        text = "Building nothing would cost less, but minimums or constraints forbid it."
        found.append(Message(text, "forced_loss"))
    return found


def _foresight_of(result: Result) -> Foresight:
    """A result's own dispatches, or better ones if it is not proven optimal."""
    problem, is_best = result.problem, result.status == "optimal" and bool(result.plans)
    sizes = result.sizes
    try:
        plans: Sequence[Plan] = result.plans if is_best else best_plans(problem, sizes, Gap())
    except CheckFailure:
        raise SolverError(
            "The result's design only just keeps the grid limits. Replay an optimal result."
        ) from None

    def foresight(number: int) -> tuple[Flows, tuple[float, ...]]:
        if is_best and number == 0:
            return result.flows, tuple(result.subscribed_kw.values())
        return foreseen(problem, problem.cases[number], sizes, plans[number])

    return foresight


def _table(
    problem: Problem, sizes: Array, runs: Mapping[str, Sequence[Run]], baseline: float | None
) -> Replay:
    """The table, from each controller's run of every case. The steps are those of the first case."""
    costs = {name: study_costs(problem, sizes, own) for name, own in runs.items()}
    rows, dispatch, case = [], {}, problem.cases[0]
    plants = {f"{name}_kw": case.generation(sizes, name) for name in ("pv", "wind")}
    for name, own in runs.items():
        assert own[0].dispatch is not None
        first_kwh, flows = own[0].dispatch
        ends = {"first_level_kwh": first_kwh, "last_level_kwh": flows.stored_kwh[-1]}
        rows.append(_row(costs[name], sum(costs[FORESIGHT]), baseline, own) | ends)
        columns = {"load_kw": case.load, **plants, **flows._asdict()}
        dispatch[name] = pd.DataFrame(columns, problem.horizon.time.rename("time"), copy=True)
    table = Replay(rows, pd.Index(list(runs), name="controller"))
    table.dispatch = dispatch
    table.breaches = pd.concat([_breaches(problem, *each) for each in runs.items()], ignore_index=True)
    return table


def _row(costs: Costs, optimum: float, baseline: float | None, runs: Sequence[Run]) -> dict[str, Any]:
    total, share, notes = sum(costs), math.nan, []
    if baseline is not None and math.isclose(total, baseline, rel_tol=1e-12):
        total = baseline  # building nothing saves 0, whatever the order of the sums
    steps_over = sum(len(np.unique(run.breaches.steps)) for run in runs)
    if baseline is None:
        notes.append("With nothing built the grid limits cannot be kept, so there is no saving to share.")
    elif baseline - optimum <= Gap().allowed(optimum):
        notes.append("The design promises no saving, so there is none to share.")
    else:
        share = (baseline - total) / (baseline - optimum)
    if steps_over:
        notes.append(
            "It exceeds a limit, so the site could not run this way. breach_cost stands in for that."
        )
    return {
        "total_cost": total,
        "saving": math.nan if baseline is None else baseline - total,
        "share_of_saving": share,
        "steps_over_limit": steps_over,
        "worst_excess_kw": max(float(run.breaches.excess_kw.max(initial=0.0)) for run in runs),
        **costs._asdict(),
        "note": " ".join(notes),
    }


def _breaches(problem: Problem, controller: str, runs: Sequence[Run]) -> pd.DataFrame:
    steps, limits, excess = map(np.concatenate, zip(*(run.breaches for run in runs), strict=True))
    columns = {"controller": np.full(len(steps), controller), "time": problem.horizon.time[steps]}
    columns |= {"limit": limits, "excess_kw": excess}
    if len(runs) > 1:
        counts = [len(run.breaches.steps) for run in runs]
        columns["future"] = np.repeat([problem.futures.names[case.future] for case in problem.cases], counts)
        columns["year"] = np.repeat([case.years[0] for case in problem.cases], counts)
    return pd.DataFrame(columns)


def _require_arguments(given: object, hours: Any, resize: object) -> None:
    if not isinstance(given, Scenario | Result):
        raise InputError(
            f"replay takes a Scenario or a Result, not {type(given).__name__}. "
            "Open a file with hrps.load(path), or a saved folder with hrps.read_result(path)."
        )
    if isinstance(given, Result) and given.extended:
        raise InputError(
            "replay cannot run a result that was solved with extend=, because its controllers do not know "
            "the extension's variables and constraints. Solve the scenario without extend=, and replay that."
        )
    if isinstance(hours, bool) or not (isinstance(hours, Real) and float(hours) > 0):
        raise InputError(f"look_ahead_hours must be a number above 0, such as 24, not {hours!r}.")
    if not isinstance(resize, bool | np.bool_):
        raise InputError(f"resize must be True or False, not {resize!r}.")
