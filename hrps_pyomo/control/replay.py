"""`replay`: run a design through its horizon without foresight, and see how much of its saving is left."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hrps_pyomo.arguments import require_count, require_time_limit
from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.control.assessment import (
    Assessment,
    contract_of,
    controlled_baselines,
    operated_baselines,
    require_supported,
    run_controller,
    with_any_design,
    with_backup_schedule,
    with_contracts,
)
from hrps_pyomo.control.forecast import GivenForecasts, borrowed_past_warnings
from hrps_pyomo.control.foresight import best_dispatch, best_under_contract, foreseen
from hrps_pyomo.control.plant import Plant
from hrps_pyomo.control.resize import MOST_REPLAYS, Resizing, Score
from hrps_pyomo.control.settlement import Run, settle, settle_against
from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message, as_message
from hrps_pyomo.optimisation.baseline import baselines
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.problem.design import Design, Flows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.controller import Controller, require_controller
from hrps_pyomo.results.costs import account
from hrps_pyomo.results.record import dispatch_columns
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.files import json_ready
from hrps_pyomo.runtime.progress import StatusLine, is_watched
from hrps_pyomo.runtime.threads import in_threads
from hrps_pyomo.scenario import Scenario

CONTROLLERS = FORESIGHT, ROLLING, RULE = "perfect foresight", "rolling horizon", "self-consumption rule"

_KNOWN_HOURS = 48  # prices are published no further ahead
_RESERVE = ("peak_margin", "limit_margin", "held_kwh", "room_kwh")


class Replay(pd.DataFrame):
    """The table of `replay`, with a row for each controller.

    Attributes
    ----------
    design : Design
        What was replayed, after any resizing.
    controller : Controller
        The rolling-horizon controller's settings, with the subscribed powers that were signed.
    dispatch : dict of DataFrame
        Each controller's steps.
    breaches : DataFrame
        The steps over a limit.
    """

    _metadata: ClassVar[list[str]] = ["design", "controller", "dispatch", "breaches"]
    design: Design
    controller: Controller
    dispatch: dict[str, pd.DataFrame]
    breaches: pd.DataFrame

    def to_dict(self, *args: Any, **options: Any) -> Any:
        """The document that `hrps replay --json` prints. With any argument, it is pandas' own `to_dict`."""
        if args or options:
            return super().to_dict(*args, **options)
        breaches = self.breaches.assign(time=[stamp.isoformat() for stamp in self.breaches["time"]])
        rows = self.reset_index().to_dict("records")
        document = {"format": 1, **self.attrs, "controller": self.controller.to_dict(), "rows": rows}
        return json_ready(document | {"breaches": breaches.to_dict("records")})


def replay(
    scenario_or_result: Scenario | Result,
    *,
    design: Design | None = None,
    controller: Controller | None = None,
    forecast: Scenario | Mapping[str, Any] | None = None,
    look_ahead_hours: float | None = None,
    resize: bool = False,
    progress: bool | None = None,
    time_limit: float | None = None,
    most_replays: int = MOST_REPLAYS,
) -> Replay:
    """Bill a design under perfect foresight, a rolling-horizon controller and a self-consumption rule.

    Parameters
    ----------
    scenario_or_result : Scenario or Result
        A result gives its design, its subscribed powers and any controller that it was saved with. A
        scenario is solved first, unless there is a `design`.
    design : Design, optional
        Any sizes. If they cannot keep a limit, the steps over it are counted.
    controller : Controller, optional
        The settings of the rolling-horizon controller.
    forecast : Scenario or dict, optional
        A scenario whose load and weather are the forecast, or series by key, such as
        `{"load.power": expected_kw}`. Any series that is not given is forecast by repeating the past.
    look_ahead_hours : float, optional
        In place of the controller's own, which is 24 by default.
    resize : bool
        Search for the sizes, contract and reserve that cost the rolling-horizon controller least with no
        step over a limit, and replay those. The search proves no optimum.
    progress : bool, optional
        Whether to show the search's progress. By default it is shown on a terminal and in Jupyter.
    time_limit : float, optional
        Seconds for the solve and the search. Then, or after Ctrl-C, the best design so far is replayed.
    most_replays : int
        How many designs the search may replay.

    Returns
    -------
    Replay
        A row for each controller. It also has `design`, `controller`, `dispatch` and `breaches`.

    Examples
    --------
    >>> replayed = hrps.replay(hrps.solve(scenario))
    >>> replayed.loc["rolling horizon", ["saving", "steps_over_limit"]]
    """
    given = scenario_or_result
    _require_arguments(given, resize)
    require_time_limit(time_limit)
    require_count("most_replays", most_replays)
    scenario, result = (given, None) if isinstance(given, Scenario) else (given.scenario, given)
    if controller is None and result and design is None:
        controller = result.controller
    is_default, controller = (
        controller is None and forecast is None,
        Controller() if controller is None else controller,
    )
    require_controller(controller)
    if look_ahead_hours is not None:
        controller = replace(controller, look_ahead_hours=look_ahead_hours)
    forecasts = GivenForecasts(scenario, forecast)
    with Budget(time_limit) as budget:
        if design is None:
            result = result or solve(scenario, time_limit=time_limit)
            problem, sizes, warnings = result.problem, result.sizes, result.warnings
        else:
            problem, sizes = with_any_design(scenario, design)
            warnings = tuple(map(as_message, problem.warnings))
        require_supported(problem, sizes)
        if resize:
            if result is None or result.design_given:
                optimum = solve(
                    scenario, constraints=result.size_rows if result else None, time_limit=budget.remaining
                )
            else:
                optimum = result
            search = Resizing(optimum, controller, forecasts, budget, most_replays)
            table = _resized(search, optimum, is_watched() if progress is None else progress)
            promised = result if result and design is None else optimum
            table.attrs |= {
                "promised_design": dict(vars(promised.design)),
                "promised_sizes": dict(promised.design.sizes),
                "promised_subscribed_kw": dict(promised.subscribed_kw),
                "promised_cost": promised.total_cost,
            }
            return table
    if is_default:
        controller = with_backup_schedule(controller, problem, sizes)
    table = _replayed(problem, sizes, controller, forecasts, result if design is None else None)
    table.attrs = {"currency": scenario.currency, **table.attrs}
    table.attrs["warnings"][:0] = warnings
    return table


def _replayed(
    problem: Problem,
    sizes: Array,
    controller: Controller,
    forecasts: GivenForecasts,
    result: Result | None = None,
) -> Replay:
    """The table of a design. An optimal `result` of that design spares finding its best dispatches again."""

    def of_case(number: int) -> tuple[float, list[Run]]:
        case = problem.cases[number]
        contract = contract_of(controller, problem, case)
        best, own = _best_of(result, number) or (
            (None, contract) if contract else best_dispatch(problem, case, sizes)
        )
        plant = Plant(problem, case, sizes, contract or own or ())
        if best is None or plant.subscribed_kw != own:
            best = best_under_contract(plant)
        others = run_controller(plant, controller, forecasts), plant.under_the_rule()
        return settle_against(
            plant, best, others, Gap().allowed(problem.cost_scale if result is None else result.total_cost)
        )

    penalties, by_case = zip(*in_threads(of_case, range(len(problem.cases))), strict=True)
    runs = dict(zip(CONTROLLERS, zip(*by_case, strict=True), strict=True))
    signed = with_contracts(controller, problem, [run.operation.subscribed_kw for run in runs[ROLLING]])
    unbuilt = baselines(problem)
    by_controller = {
        FORESIGHT: unbuilt,
        ROLLING: controlled_baselines(problem, unbuilt, runs[ROLLING], signed, forecasts),
        RULE: operated_baselines(
            problem, unbuilt, runs[RULE], lambda plant: settle(plant, plant.under_the_rule())
        ),
    }
    found = {
        name: Assessment(problem, sizes, signed, runs[name], by_controller[name]) for name in CONTROLLERS
    }
    table = _table(found)
    table["forecast"] = ["perfect", "given" if forecasts.is_given else "persistence", "none"]
    table["look_ahead_hours"] = [math.inf, controller.look_ahead_hours, 0.0]
    table.design, table.controller = problem.equipment.design(sizes), signed
    table.attrs = {
        "design": dict(vars(table.design)),
        "sizes": dict(table.design.sizes),
        "purchases": {key: dict(by_year) for key, by_year in table.design.purchases.items()},
        "subscribed_kw": dict(
            zip(problem.cases[0].tariff.class_names, runs[ROLLING][0].operation.subscribed_kw, strict=True)
        ),
        "baseline_cost": found[FORESIGHT].baseline_cost,
        "breach_price_per_kwh": max(penalties) / problem.horizon.dt if problem.has_limits else None,
        "knows_future": forecasts.is_given or controller.look_ahead_hours > _KNOWN_HOURS,
        "warnings": borrowed_past_warnings(problem.horizon),
    }
    return table


def _best_of(result: Result | None, number: int) -> tuple[Flows, tuple[float, ...]] | None:
    """A result's own dispatch and contract in a case, if it is proven optimal and has only the one store."""
    if (
        result is None
        or result.status != "optimal"
        or not result.plans
        or len(result.problem.cases[0].stores) > 1
    ):
        return None
    if number == 0:
        return result.flows, tuple(result.subscribed_kw.values())
    return foreseen(result.problem, result.problem.cases[number], result.sizes, result.plans[number])


def _resized(search: Resizing, optimum: Result, shown: bool) -> Replay:
    currency = optimum.scenario.currency
    with StatusLine(shown) as line:

        def tell(count: int, best: Score) -> None:
            found = (
                "none keeps the limits yet"
                if best.excess_kw
                else f"the best costs {best.cost:,.0f} {currency}"
            )
            line.show(f"{count} of at most {search.most_replays} designs replayed, {found}")

        line.show("Resizing. Ctrl-C keeps the best design so far.")
        sizes, controller = search.run(tell)
        stops = _if_stopped(search.budget)
        table = _replayed(optimum.problem, sizes, controller, search.forecasts)
    warnings = [*optimum.warnings, *table.attrs["warnings"], *stops]
    table.attrs = {"currency": currency, **table.attrs} | {
        "warnings": warnings + _search_warnings(table, optimum, len(search.scores)),
        "lower_bound": optimum.lower_bound,
        "reserve": {name: getattr(controller, name) for name in _RESERVE},
        "designs_tried": len(search.scores),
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
    elif row["total_cost"] - row["baseline_cost"] > Gap().allowed(row["total_cost"]):
        text = "Building nothing would cost less, but minimums, a backup or constraints forbid it."
        found.append(Message(text, "forced_loss"))
    return found


def _table(found: Mapping[str, Assessment]) -> Replay:
    """The rows of the controllers. The steps and the states of charge are those of the first case."""
    problem, sizes = found[FORESIGHT].problem, found[FORESIGHT].sizes
    rows = [_row(each, found[FORESIGHT]) for each in found.values()]
    table = Replay(rows, pd.Index(list(found), name="controller"))
    table.dispatch = {}
    for name, each in found.items():
        flows = each.runs[0].operation.flows
        assert flows is not None
        columns = dispatch_columns(problem, problem.cases[0], sizes, flows)
        table.dispatch[name] = pd.DataFrame(columns, problem.horizon.time.rename("time"), copy=True)
    breaches = [_breaches(problem, name, each.runs) for name, each in found.items()]
    table.breaches = pd.concat(breaches, ignore_index=True)
    return table


def _row(own: Assessment, best: Assessment) -> dict[str, Any]:
    problem, share, notes = own.problem, math.nan, []
    if own.saving is None or best.saving is None:
        notes.append("With nothing built the grid limits cannot be kept, so there is no saving to share.")
    elif best.saving <= Gap().allowed(best.total_cost):
        notes.append("The design promises no saving, so there is none to share.")
    else:
        share = own.saving / best.saving
    if own.steps_over_limit:
        notes.append(
            "It exceeds a limit, so the site could not run this way. breach_cost stands in for that."
        )
    # Under risk, each part of the cost is what it adds to those before it.
    paid = account(problem, own.sizes, [run.operation.bill for run in own.runs]).total
    settled = account(problem, own.sizes, [run.settled(problem.horizon).bill for run in own.runs]).total
    baseline = math.nan if own.baseline_cost is None else own.baseline_cost
    return {
        "total_cost": own.total_cost,
        "saving": math.nan if own.saving is None else own.saving,
        "share_of_saving": share,
        "steps_over_limit": own.steps_over_limit,
        "worst_excess_kw": own.worst_excess_kw,
        "bill": paid,
        "final_level_cost": settled - paid,
        "breach_cost": own.total_cost - settled,
        "note": " ".join(notes),
        "first_level_kwh": own.runs[0].first_kwh,
        "last_level_kwh": own.runs[0].last_kwh,
        "baseline_cost": baseline,
    } | ({"risk_weighted_saving": baseline - own.total_cost} if problem.futures.risk_weight else {})


def _breaches(problem: Problem, controller: str, runs: Sequence[Run]) -> pd.DataFrame:
    steps, limits, excess = map(np.concatenate, zip(*(run.breaches for run in runs), strict=True))
    columns = {"controller": np.full(len(steps), controller), "time": problem.horizon.time[steps]}
    columns |= {"limit": limits, "excess_kw": excess}
    if len(runs) > 1:
        counts = [len(run.breaches.steps) for run in runs]
        columns["future"] = np.repeat([problem.futures.names[case.future] for case in problem.cases], counts)
        columns["year"] = np.repeat([case.years[0] for case in problem.cases], counts)
    return pd.DataFrame(columns)


def _require_arguments(given: object, resize: object) -> None:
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
    if not isinstance(resize, bool | np.bool_):
        raise InputError(f"resize must be True or False, not {resize!r}.")
