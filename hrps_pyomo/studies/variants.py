"""Variants of a problem with other prices, weather or traffic, and what a given design costs on them.

They are made from the problem's arrays, where a file, a tariff record and a future's own series are alike.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.control.assessment import Assessment, assess
from hrps_pyomo.errors import InfeasibleError
from hrps_pyomo.formulas.formula import Formula
from hrps_pyomo.optimisation.solve import solve_problem
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.controller import Controller
from hrps_pyomo.results.costs import account


class Score(NamedTuple):
    """How a design fares. Its cost is infinite if even perfect foresight cannot keep the limits."""

    total_cost: float  # with any premium for risk
    baseline_cost: float | None = None
    saving: float | None = None  # the mean over the futures
    steps_over_limit: int = 0
    worst_excess_kw: float = 0.0

    @classmethod
    def of(cls, run: Assessment) -> "Score":
        return cls(run.total_cost, run.baseline_cost, run.saving, run.steps_over_limit, run.worst_excess_kw)

    @property
    def keeps_limits(self) -> bool:
        return bool(np.isfinite(self.total_cost)) and not self.steps_over_limit

    @property
    def rank(self) -> tuple[bool, float, float]:
        """The lower the better. No saving makes up for exceeding a limit."""
        return (
            not self.keeps_limits,
            self.worst_excess_kw if np.isfinite(self.total_cost) else np.inf,
            self.total_cost,
        )

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"keeps_limits": self.keeps_limits}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design and the controller that runs it. Without a controller, it is run with perfect foresight."""

    sizes: Array
    controller: Controller | None

    def score(self, problem: Problem) -> Score:
        if self.controller is not None:
            return Score.of(assess(problem, self.sizes, self.controller))
        try:
            found = solve_problem(problem.with_equipment(problem.equipment.held_at(self.sizes)))
        except InfeasibleError:
            return Score(np.inf)
        if found.baseline_cost is None:
            return Score(found.total_cost)
        own, baseline = (
            account(problem, runs[0].sizes, [each.bill for each in runs]).by_future
            for runs in (found.operations, list(filter(None, found.baselines)))
        )
        return Score(
            found.total_cost, found.baseline_cost, float(problem.futures.probabilities @ (baseline - own))
        )


def with_price_level(problem: Problem, factor: float) -> Problem:
    """Scale the prices of buying and selling together, so that neither overtakes the other."""

    def scaled(case: Case) -> Case:
        nonlinear = case.nonlinear and Formula(f"{factor!r} * ({case.nonlinear.text})")
        priced = _with_prices(case, factor * case.energy_prices["energy_bought"], factor * case.sell)
        return replace(priced, nonlinear=nonlinear)

    return problem.with_cases(scaled)


def with_price_spread(problem: Problem, factor: float) -> Problem:
    """Scale each price's distance from its day's mean, which leaves that mean as it is."""

    def spread(prices: Array) -> Array:
        means = _daily_means(problem.horizon, prices)
        return means + factor * (prices - means)

    return problem.with_cases(
        lambda case: _with_prices(case, spread(case.energy_prices["energy_bought"]), spread(case.sell))
    )


def with_power_charges(problem: Problem, factor: float) -> Problem:
    """Scale the peak and demand charges, and the prices of subscribed power and of overruns."""

    def scaled(case: Case) -> Case:
        capacities = tuple(each._replace(price=factor * each.price) for each in case.tariff.capacities)
        return replace(case, tariff=replace(case.tariff, capacities=capacities))

    return problem.with_cases(scaled)


def with_stress(problem: Problem, idle_kinds: tuple[str, ...] = (), traffic: float = 1.0) -> Problem:
    """No output from the plants of some kinds, and a scaled load. A stress future stays as it is."""

    def stressed(case: Case) -> Case:
        if not problem.futures.probabilities[case.future]:
            return case
        generators = tuple(
            replace(each, output=np.zeros_like(each.output)) if each.device.kind in idle_kinds else each
            for each in case.generators
        )
        return replace(case, generators=generators, load=traffic * case.load)

    return problem.with_cases(stressed)


def _with_prices(case: Case, bought: Array, sell: Array) -> Case:
    prices = case.energy_prices | {"energy_bought": bought}
    import_price = np.sum(list(prices.values()), axis=0)
    return replace(case, energy_prices=prices, import_price=import_price, sell=np.minimum(sell, import_price))


def _daily_means(horizon: Horizon, values: Array) -> Array:
    """In each step, the mean of its day."""
    counts = np.diff(horizon.day_starts)
    return np.repeat(np.add.reduceat(values, horizon.day_starts[:-1]) / counts, counts)
