"""The value of the stochastic solution (VSS), and the expected value of perfect information (EVPI)."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from hrps_pyomo.errors import InfeasibleError, InputError, UnboundedError
from hrps_pyomo.messages import Message
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import Design
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.frozen import FrozenDict
from hrps_pyomo.results.text import number, text_table
from hrps_pyomo.runtime.files import json_ready
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.scenario.sources import LIMIT_KEYS, SERIES_KEYS
from hrps_pyomo.studies.near_optimal import Explorer
from hrps_pyomo.studies.runs import scenario_of


def mean_year(scenario: Scenario, problem: Problem) -> tuple[Problem, list[str]]:
    """Build the expected-value problem, and list the keys that have no mean.

    Load, output and prices are averaged by probability, step by step. Output is averaged rather than
    weather, because a turbine makes less of the mean wind than of the real winds.
    """
    certain, unaveraged = _with_mean_settings(scenario)
    firsts, chances = [case for case in problem.cases if 1 in case.years], problem.futures.probabilities
    load, import_price, sell = (
        chances @ np.array([getattr(case, name) for case in firsts])
        for name in ("load", "import_price", "sell")
    )

    def averaged(case: Case) -> Case:
        same_year = [each.generators for each in problem.cases if case.years[0] in each.years]
        outputs = (
            chances @ np.array([each.output for each in alike]) for alike in zip(*same_year, strict=True)
        )
        return replace(
            case,
            load=load * (1 + certain.load.growth_per_year) ** (case.years[0] - 1),
            generators=tuple(
                replace(each, output=mean) for each, mean in zip(case.generators, outputs, strict=True)
            ),
            energy_prices={"energy_bought": import_price},
            import_price=import_price,
            sell=np.minimum(sell, import_price),
        )

    return build_problem(certain).with_cases(averaged), unaveraged


def _with_mean_settings(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The likeliest future, with the mean of each limit, charge and growth rate that differs among them."""
    _, chances, branches = zip(*scenario.future_scenarios, strict=True)
    likeliest, settings = branches[int(np.argmax(chances))], [branch.settings() for branch in branches]
    changes: dict[str, Any] = {"grid.cap_sell_at_buy": True}  # its own prices are about to be replaced
    unaveraged = []
    for key in dict.fromkeys(key for each in settings for key in each):
        values = [each.get(key) for each in settings]
        is_averaged_elsewhere = key.startswith((*SERIES_KEYS, "pv", "wind", "time", "grid.cap_sell_at_buy"))
        if is_averaged_elsewhere or all(value == values[0] for value in values):
            continue
        if all(type(value) in (int, float) for value in values):
            changes[key] = float(np.dot(chances, values))
        else:
            unaveraged.append(".".join(key.split(".")[:2]))
    for key in LIMIT_KEYS:
        limits = np.array([getattr(branch.data, key.removeprefix("grid.")) for branch in branches])
        if (limits != limits[0]).any():
            mean = np.average(limits, axis=0, weights=chances)
            changes[key] = (
                float(mean[0]) if (mean == mean[0]).all() else pd.Series(mean, likeliest.data.grid.index)
            )
    return likeliest.replace(changes), list(dict.fromkeys(unaveraged))


@dataclass(frozen=True, repr=False)
class ValueOfFutures:
    """What `value_of_futures` found. Each cost weighs the futures as the total cost does, risk included."""

    currency: str
    total_cost: float  # of the result
    mean_year_design: Design | None  # None if the mean year has no optimum
    mean_year_cost: float  # of that design in all the futures; infinite if it cannot keep a limit
    mean_year_loss: float
    known_costs: FrozenDict[float]  # of each future, with a design of its own
    known_future_cost: float
    value_of_knowing: float
    warnings: tuple[str, ...]

    def summary(self) -> str:
        def amount(value: float, instead: str) -> str:
            return f"{number(value)} {self.currency}" if math.isfinite(value) else instead

        missed = "no such design" if self.mean_year_design is None else "misses a limit"
        rows = [
            ["Total cost, designed for all the futures", amount(self.total_cost, "")],
            ["Total cost, designed for the mean year", amount(self.mean_year_cost, missed)],
            [
                "Total cost, designed for a future known in advance",
                amount(self.known_future_cost, "no bound"),
            ],
            ["Planning for the mean year would lose", amount(self.mean_year_loss, "-")],
            ["Knowing the future would be worth", amount(self.value_of_knowing, "no bound")],
        ]
        return "\n".join([text_table(rows), *(f"Warning: {text}" for text in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        """As JSON has it: None for a figure that is not finite."""
        document = {each.name: getattr(self, each.name) for each in fields(self)}
        design = self.mean_year_design
        return json_ready(document | {"mean_year_design": design and design.to_dict()})

    __repr__ = summary


def value_of_futures(result: Result) -> ValueOfFutures:
    """Find what sizing for the mean year would lose (VSS), and what knowing the future is worth (EVPI).

    Parameters
    ----------
    result : Result
        The optimum of a scenario with two or more futures. Every design tried keeps its constraints.

    Returns
    -------
    ValueOfFutures
        `mean_year_loss` is the VSS, and `value_of_knowing` is the EVPI.

    Examples
    --------
    >>> print(hrps.value_of_futures(hrps.solve(scenario)).summary())
    """
    if not isinstance(result, Result):
        raise InputError(f"value_of_futures takes a result of hrps.solve, not {type(result).__name__}.")
    scenario, warnings = scenario_of(result, "The values of futures"), list[str]()
    if len(scenario.futures) < 2:
        raise InputError(
            "value_of_futures needs a scenario with at least two [[futures]]. Add them, and solve."
        )
    if result.status != "optimal":
        text = "The result is not proven optimal. Both figures are measured from its cost as it is."
        warnings.append(Message(text, "not_optimal"))
    design, mean_year_cost = _planned_for_the_mean(result, warnings)
    known = {name: _known_cost(result, name, alone, warnings) for name, _, alone in scenario.future_scenarios}
    costs = np.array(list(known.values()))
    known_cost = result.problem.futures.value(costs) if np.isfinite(costs).all() else -math.inf
    # Below zero, a difference between two optima is their gaps alone.
    least = 0.0 if result.status == "optimal" else -math.inf
    return ValueOfFutures(
        currency=scenario.currency,
        total_cost=result.total_cost,
        mean_year_design=design,
        mean_year_cost=mean_year_cost,
        mean_year_loss=max(mean_year_cost - result.total_cost, least),
        known_costs=FrozenDict(known),
        known_future_cost=known_cost,
        value_of_knowing=max(result.total_cost - known_cost, 0.0),
        warnings=tuple(warnings),
    )


def _planned_for_the_mean(result: Result, warnings: list[str]) -> tuple[Design | None, float]:
    problem, unaveraged = mean_year(result.scenario, result.problem)
    if unaveraged:
        text = (
            f"The futures differ in {', '.join(unaveraged)} by more than numbers. "
            "There the mean year follows the likeliest future, or the first of them."
        )
        warnings.append(Message(text, "no_mean_year", "warning"))
    try:
        design = problem.equipment.design(Explorer(problem, result.size_rows).optimal_sizes)
    except (InfeasibleError, UnboundedError) as error:
        warnings.append(Message(f"The mean year has no best design. {error}", "no_mean_year"))
        return None, math.nan
    try:
        return design, solve(result.scenario, design=design).total_cost
    except InfeasibleError as error:
        text = f"The design for the mean year fails in the real futures. {error}"
        warnings.append(Message(text, "mean_year_infeasible"))
        return design, math.inf


def _known_cost(result: Result, name: str, alone: Scenario, warnings: list[str]) -> float:
    try:
        return solve(alone, constraints=result.size_rows).total_cost
    except UnboundedError as error:
        warnings.append(Message(f"If the future {name!r} were certain: {error}", "unbounded_future"))
        return -math.inf
