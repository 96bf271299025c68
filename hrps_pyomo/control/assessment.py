"""What a design costs under the controller, in every case, beside a baseline under the same controller."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hrps_pyomo.arrays import Array
from hrps_pyomo.control.forecast import GivenForecasts, borrowed_past_warnings
from hrps_pyomo.control.foresight import best_dispatch
from hrps_pyomo.control.plant import Dispatch, Plant, built_stores
from hrps_pyomo.control.reserve import reserve_for_limits
from hrps_pyomo.control.rolling import RollingHorizon
from hrps_pyomo.control.settlement import Run, settle
from hrps_pyomo.control.tracking import Tracking, planning_intervals
from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.optimisation.baseline import baselines
from hrps_pyomo.optimisation.given_design import require_design, with_design
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import Design
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.controller import Controller
from hrps_pyomo.results.costs import Account, account
from hrps_pyomo.results.operation import Operation
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.threads import in_threads
from hrps_pyomo.scenario import Scenario

Baselines = Sequence[Operation | None]  # by case; None where it cannot keep the limits


@dataclass(frozen=True, eq=False)
class Assessment:
    """A run of each case. Costs are those of the whole study, with the breaches if they have a price."""

    problem: Problem
    sizes: Array
    controller: Controller  # with the contracts that were signed
    runs: Sequence[Run]
    baselines: Baselines

    @cached_property
    def operations(self) -> list[Operation]:
        return [run.settled(self.problem.horizon, with_breaches=True) for run in self.runs]

    @cached_property
    def _paid(self) -> Account:
        return account(self.problem, self.sizes, [each.bill for each in self.operations])

    @cached_property
    def _unbuilt(self) -> Account:
        return account(self.problem, self.baseline_sizes, [each and each.bill for each in self.baselines])

    @property
    def baseline_sizes(self) -> Array:
        return next((each.sizes for each in self.baselines if each), self.problem.equipment.existing)

    @property
    def total_cost(self) -> float:
        """Weighed by probability and by risk, as a result's is."""
        return self._paid.total

    @property
    def baseline_cost(self) -> float | None:
        return self._unbuilt.total if all(self.baselines) else None

    @property
    def saving(self) -> float | None:
        """The expected saving, in which risk has no weight."""
        return float(self.problem.futures.probabilities @ self._savings) if all(self.baselines) else None

    @property
    def steps_over_limit(self) -> int:
        return sum(len(np.unique(run.breaches.steps)) for run in self.runs)

    @property
    def worst_excess_kw(self) -> float:
        return max(float(run.breaches.excess_kw.max(initial=0.0)) for run in self.runs)

    @property
    def by_future(self) -> pd.DataFrame:
        futures = self.problem.futures
        steps, worst = np.zeros(len(futures.names), dtype=int), np.zeros(len(futures.names))
        for case, run in zip(self.problem.cases, self.runs, strict=True):
            steps[case.future] += len(np.unique(run.breaches.steps))
            worst[case.future] = run.breaches.excess_kw.max(initial=worst[case.future])
        columns = {
            "probability": futures.probabilities,
            "total_cost": self._paid.by_future,
            "baseline_cost": self._unbuilt.by_future,
            "saving": self._savings,
            "steps_over_limit": steps,
            "worst_excess_kw": worst,
        }
        return pd.DataFrame(columns, pd.Index(futures.names, name="future"))

    @property
    def warnings(self) -> list[Message]:
        return borrowed_past_warnings(self.problem.horizon) if built_stores(self.problem, self.sizes) else []

    @property
    def _savings(self) -> Array:
        paid, unbuilt = self._paid.by_future, self._unbuilt.by_future
        # Building nothing saves 0, whatever the order of the sums.
        return np.where(np.isclose(paid, unbuilt, rtol=1e-12, atol=0), 0.0, unbuilt - paid)


def assess(
    problem: Problem,
    sizes: Array,
    controller: Controller,
    *,
    forecasts: GivenForecasts | None = None,
    baseline: Baselines | None = None,
) -> Assessment:
    """Run a design under the controller. Breaches are counted, and have no price.

    `baseline` may be that of an earlier assessment that differs only in the design or in equipment prices.
    """
    require_supported(problem, sizes)

    def run(case: Case) -> Run:
        contract = contract_of(controller, problem, case)
        plant = Plant(
            problem, case, sizes, best_dispatch(problem, case, sizes)[1] if contract is None else contract
        )
        return settle(plant, run_controller(plant, controller, forecasts))

    runs = in_threads(run, problem.cases)
    signed = with_contracts(controller, problem, [run.operation.subscribed_kw for run in runs])
    if baseline is None:
        baseline = controlled_baselines(problem, baselines(problem), runs, signed, forecasts)
    return Assessment(problem, sizes, signed, runs, baseline)


def run_controller(
    plant: Plant,
    controller: Controller,
    forecasts: GivenForecasts | None = None,
    budget: Budget | None = None,
) -> Dispatch:
    """The dispatch of the rolling-horizon controller, in the form that suits the plant's steps."""
    given: Mapping[int, Array] = {} if forecasts is None else forecasts.of(plant.study_case, plant.sizes)
    if (edges := planning_intervals(plant)) is None:
        return RollingHorizon(plant, controller, given).run(budget)
    return Tracking(plant, controller, given, edges).run(budget)


def controlled_baselines(
    problem: Problem,
    foreseen: Baselines,
    runs: Sequence[Run],
    controller: Controller,
    forecasts: GivenForecasts | None,
) -> Baselines:
    """The baselines with any store that exists run by the controller that gave these `runs`.

    A reserve that was set for the design's store would hobble a smaller one, and so flatter the design. The
    baseline therefore has a reserve of its own if it needs one, and the cheaper of its own contract and the
    design's.
    """
    plain = replace(controller, held_kwh=0.0, room_kwh=0.0, hourly_reserve_kwh=())

    def run(plant: Plant) -> Run:
        found = settle(plant, run_controller(plant, plain, forecasts))
        if not found.breaches.steps.size:
            return found
        careful = replace(plain, hourly_reserve_kwh=reserve_for_limits([plant]), room_kwh=controller.room_kwh)
        return settle(plant, run_controller(plant, careful, forecasts))

    return operated_baselines(problem, foreseen, runs, run)


def operated_baselines(
    problem: Problem, foreseen: Baselines, runs: Sequence[Run], run: Callable[[Plant], Run]
) -> Baselines:
    """The baselines that foresight gave, with any store that exists run by `run` instead."""
    unbuilt, horizon = problem.with_nothing_built(), problem.horizon
    has_duties = any(store.reserve or store.backup_kw for case in problem.cases for store in case.stores)

    def operated(number: int) -> Operation | None:
        best, own = foreseen[number], runs[number]
        if best is None or not built_stores(unbuilt, best.sizes):
            return best
        if (own.operation.sizes == best.sizes).all() and not has_duties:
            return own.settled(horizon)
        contracts = dict.fromkeys([best.subscribed_kw, own.operation.subscribed_kw])
        found = [run(Plant(unbuilt, unbuilt.cases[number], best.sizes, each)) for each in contracts]
        scores = [
            (each.breaches.excess_kw.sum(), sum(each.settled(horizon).bill.yearly.values())) for each in found
        ]
        return found[scores.index(min(scores))].settled(horizon)

    return in_threads(operated, range(len(foreseen)))


def contract_of(controller: Controller, problem: Problem, case: Case) -> tuple[float, ...] | None:
    """The controller's subscribed powers for a case; None if foresight is to choose them."""
    contract = controller.contract_for(
        case.tariff.class_names, problem.futures.names[case.future], case.years[0]
    )
    if contract is not None and list(contract) != sorted(contract):
        raise InputError(
            "The controller's subscribed powers must not fall from one class to the next, in the order "
            f"{', '.join(case.tariff.class_names)}. Raise the later ones."
        )
    return contract


def with_contracts(controller: Controller, problem: Problem, powers: Sequence[Sequence[float]]) -> Controller:
    """The controller with these subscribed powers, given by case."""
    contracts = [
        {
            "future": problem.futures.names[case.future],
            "year": case.years[0],
            "subscribed_kw": dict(zip(case.tariff.class_names, own, strict=True)),
        }
        for case, own in zip(problem.cases, powers, strict=True)
        if own
    ]
    return replace(controller, contracts=contracts or controller.contracts)


def with_backup_schedule(controller: Controller, problem: Problem, sizes: Array) -> Controller:
    """The controller with a reserve by hour of the week that gives the backup, if the site has one.

    An operator would set it from the timetable, as the backup is for trains that have yet to run.
    """
    if not any(store.backup_kw for case in problem.cases for store in case.stores):
        return controller
    plants = (Plant(problem, case, sizes, (np.inf,) * len(case.tariff.class_names)) for case in problem.cases)
    return replace(controller, hourly_reserve_kwh=reserve_for_limits(plants))


def with_any_design(scenario: Scenario, design: Design) -> tuple[Problem, Array]:
    """A scenario's problem and a design's sizes, even if its store is too small for the reserve or backup."""
    require_design(design)
    problem = build_problem(scenario, design)
    free = problem.with_cases(
        lambda case: replace(case, stores=tuple(s.without_duties() for s in case.stores))
    )
    fixed = with_design(free, design)
    return replace(fixed, cases=problem.cases), fixed.equipment.largest


def why_unsupported(problem: Problem, sizes: Array) -> str | None:
    """Why the controller cannot run a design, as a clause; None if it can."""
    if problem.extension is not None:
        return "the controller does not know the variables and constraints that extend= added"
    if len(names := [store.device.name for store in built_stores(problem, sizes)]) > 1:
        return f"the controller runs one store, and the design has {len(names)}: {', '.join(names)}"
    return None


def require_supported(problem: Problem, sizes: Array) -> None:
    if reason := why_unsupported(problem, sizes):
        remedy = (
            "Solve without extend=" if problem.extension else "Keep one store in the scenario or the design"
        )
        raise InputError(f"This design cannot be replayed: {reason}. {remedy}, and replay that.")
