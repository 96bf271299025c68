"""`solve`: check the problem, run a strategy, and have its answer checked and billed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from hrps_pyomo.arguments import require_count, require_time_limit
from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Constraints, Extend, Gap, Outcome, Round, Strategy, Task, settings_of
from hrps_pyomo.decomposition.merged_steps import can_merge
from hrps_pyomo.decomposition.model_subsolver import fits_kernel
from hrps_pyomo.decomposition.warm_start import operation_digest, remember
from hrps_pyomo.errors import InputError, SolverError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.kernel.loader import load_kernel
from hrps_pyomo.messages import Message, as_message
from hrps_pyomo.models.builders import with_extension
from hrps_pyomo.optimisation import general_path
from hrps_pyomo.optimisation.appraiser import KernelAppraiser
from hrps_pyomo.optimisation.baseline import baselines, has_equipment
from hrps_pyomo.optimisation.diagnosis import explained
from hrps_pyomo.optimisation.final_answer import finished
from hrps_pyomo.optimisation.given_design import require_design, with_design
from hrps_pyomo.optimisation.preflight import find_feasible, require_an_optimum
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.strategy_run import require_extensible, require_strategy, run_strategy
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import Design, Plan
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.assembly import result_fields
from hrps_pyomo.results.costs import account
from hrps_pyomo.results.frozen import frozen
from hrps_pyomo.results.operation import Operation
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.strategies import Benders, Monolithic
from hrps_pyomo.strategies.merged import MergedSteps

INTERRUPTED = Message("Stopped by Ctrl-C: this is the best design found so far.", "interrupted")
_MOST_KEPT_STEPS = 600_000  # of a baseline that is kept for a warm start, with its dispatch


def solve(
    scenario: Scenario,
    strategy: Strategy | None = None,
    *,
    constraints: Constraints | None = None,
    design: Design | None = None,
    extend: Extend | None = None,
    time_limit: float | None = None,
    callback: Callable[[Round], Any] | None = None,
    workers: int = 1,
    client: Any = None,
    warm_start: dict[Any, Any] | None = None,
) -> Result:
    """Find the cheapest sizes and dispatch of a scenario.

    Parameters
    ----------
    scenario : Scenario
    strategy : Strategy, optional
        The method. The default is `Benders()`, or `Monolithic()` with `extend` or several stores.
    constraints : callable, optional
        A function of the design that returns linear constraints on its sizes.
    design : Design, optional
        Sizes to price on this scenario, such as another result's. Only their operation is then chosen.
    extend : callable, optional
        A function that adds variables, constraints or costs to the full Pyomo model.
    time_limit : float, optional
        The seconds after which the best design so far is returned. Ctrl-C does the same.
    callback : callable, optional
        Called after each iteration with its number, both bounds, the design that it tried, and its cuts.
    workers : int
        The number of local processes over which the subproblems are spread.
    client : dask.distributed.Client, optional
        A cluster over which they are spread instead.
    warm_start : dict, optional
        Give several solves the same dict, empty at first. Those that differ only in the prices or bounds of
        the equipment then share their cuts and their baseline.

    Returns
    -------
    Result
        The design, its dispatch and its costs, checked and billed without the solver.

    Examples
    --------
    >>> result = hrps.solve(hrps.example(), constraints=lambda design: [design.pv_area_m2 <= 20_000])
    >>> result.status
    'optimal'
    """
    _require_arguments(scenario, strategy, constraints, design, time_limit, callback, workers, warm_start)
    if strategy is not None:
        require_extensible(strategy, extend)
    for future in scenario.future_scenarios:
        future.scenario.data  # noqa: B018  (reading series is not part of `seconds`, nor is loading the kernel)
    load_kernel()
    with Budget(time_limit) as budget:
        problem = with_extension(build_problem(scenario, design), extend)
        rows = read_constraints(problem.equipment, constraints)
        if design is not None:
            problem = with_design(problem, design)
        found = solve_problem(
            problem,
            rows,
            strategy,
            budget,
            callback=callback,
            workers=workers,
            client=client,
            warm_start=warm_start,
        )
        outcome, task, strategy = found.outcome, found.task, found.strategy
        if design is not None and outcome.marginal_values:  # the sizes have no caps to loosen
            limits = {key: worth for key, worth in outcome.marginal_values.items() if key.startswith("grid.")}
            outcome = replace(outcome, marginal_values=limits)
        figures = result_fields(
            problem, outcome, found.operations, found.baselines, strategy.gap, task.rounds
        )
        reviewed = [as_message(text) for review in task.reviews for text in review(figures["total_cost"])]
        figures["warnings"] = (*reviewed, *figures["warnings"])
        return Result(
            **figures,
            scenario=scenario,
            strategy=strategy.name,
            settings=frozen(settings_of(strategy)),
            constraints=() if rows is None else rows.texts,
            size_rows=rows,
            design_given=design is not None,
            seconds=budget.elapsed,
        )


class Solved(NamedTuple):
    """A problem's answer, checked and billed, before it is made into a `Result`."""

    strategy: Strategy
    task: Task
    outcome: Outcome
    operations: list[Operation]  # by case
    baselines: list[Operation | None]

    @property
    def sizes(self) -> Array:
        return self.operations[0].sizes

    @property
    def total_cost(self) -> float:
        return account(self.task.problem, self.sizes, [each.bill for each in self.operations]).total

    @property
    def baseline_cost(self) -> float | None:
        """None if the baseline cannot keep the limits, or was not asked for."""
        if not (found := [each for each in self.baselines if each]) or len(found) < len(self.baselines):
            return None
        return account(self.task.problem, found[0].sizes, [each.bill for each in found]).total


def solve_problem(
    problem: Problem,
    rows: SizeRows | None = None,
    strategy: Strategy | Gap | None = None,
    budget: Budget | None = None,
    *,
    baseline: bool = True,
    **options: Any,
) -> Solved:
    """`solve` for a problem in place of a scenario. A `Gap` as the strategy asks for the default with it.

    The `options` are fields of `Task`: callback, workers, client and warm_start.
    """
    budget, appraised, notes = budget or Budget(), dict[Design, tuple[Plan, ...]](), list[str]()
    if not isinstance(strategy, Strategy):
        strategy, notes = default_strategy(problem, strategy or Gap())
    strategy.require_solvable(problem)
    appraiser = partial(KernelAppraiser, strategy.gap, appraised)
    task = Task(problem, rows, budget, warnings=notes, open_appraiser=appraiser, **options)
    with _answer_or_error(budget):
        with explained(problem, rows, budget):
            if fits_kernel(problem):
                require_an_optimum(problem, rows, budget)
            unbuilt = _baselines(task, strategy.gap) if baseline else []
            outcome = run_strategy(strategy, task) or _stand_in(task, rows)
        if outcome.flows is None and not outcome.plans:
            outcome = replace(outcome, plans=appraised.get(outcome.design, ()))
        if outcome.stopped_early:
            task.warnings.append(_why_stopped(task))
        outcome = replace(outcome, warnings=(*outcome.warnings, *map(as_message, task.warnings)))
        return Solved(strategy, task, *finished(problem, rows, outcome, strategy.gap, budget), unbuilt)


def default_strategy(problem: Problem, gap: Gap) -> tuple[Strategy, list[str]]:
    """The fastest exact strategy for a problem, with a note if a user would not expect it."""
    whole = Monolithic(absolute_gap=gap.absolute, relative_gap=gap.relative)
    if problem.extension is not None:
        return whole, []
    if not fits_kernel(problem) and problem.horizon.steps > 1000 and can_merge(problem):
        text = "The site has several stores, so it was solved as one model, on merged steps."
        return MergedSteps(absolute_gap=gap.absolute, relative_gap=gap.relative), [
            Message(text, "general_path", "note")
        ]
    if not fits_kernel(problem):
        text = "The site has several stores, so it was solved as one model, by Monolithic."
        return whole, [Message(text, "general_path", "note")]
    if _has_many_charges(problem):
        text = "The tariff has many charges on power, so it was solved as one model, by Monolithic."
        return whole, [Message(text, "general_path", "note")]
    return Benders(absolute_gap=gap.absolute, relative_gap=gap.relative), []


def _has_many_charges(problem: Problem) -> bool:
    """Whether one linear programme would beat Benders, whose iterations grow with each month's variables."""
    tariffs = [case.tariff for case in problem.cases]
    chosen = max(len(each.capacities) - len(each.limits) for each in tariffs)
    charges = max(len(each.ceilings) - len(each.limits) for each in tariffs)
    # Seconds for one case, fitted to years and months of hourly steps with 4 to 24 demand charges.
    by_cuts, as_one = 6e-4 * chosen * charges**1.5, 2e-4 * problem.horizon.steps
    return by_cuts > max(as_one, 1.0) and problem.is_linear and not problem.equipment.has_integers


@contextmanager
def _answer_or_error(budget: Budget) -> Iterator[None]:
    """Say so if time ran out in a search that no answer can do without."""
    try:
        yield
    except BudgetSpent:
        if budget.interrupted:
            raise KeyboardInterrupt from None
        raise SolverError(
            "The time limit passed before any feasible design was found. Allow more time, or loosen the "
            "constraints and the grid limits."
        ) from None


def _baselines(task: Task, gap: Gap) -> list[Operation | None]:
    """The baseline's operation in each case. The prices and caps of most equipment do not change it."""
    problem, memory, unbuilt = task.problem, task.warm_start, task.problem.with_nothing_built()
    if not fits_kernel(unbuilt):
        operations, warnings = general_path.baselines(problem, gap, task.budget)
        task.warnings += warnings
        return operations
    key = None
    if memory is not None and unbuilt.equipment.is_held and problem.horizon.steps <= _MOST_KEPT_STEPS:
        key = "baseline", operation_digest(unbuilt), *(case.weight for case in unbuilt.cases)
    found: list[Operation | None] = (memory or {}).get(key) or baselines(problem, task.budget)
    if task.budget.spent and has_equipment(problem):
        task.warnings.append(general_path.UNPROVEN)
    elif memory is not None and key is not None:
        remember(memory, key, found)
    return found


def _stand_in(task: Task, rows: SizeRows | None) -> Outcome:
    """A feasible design, for a strategy that was stopped before it had one."""
    warning = Message(
        "The strategy had found no feasible design yet, so this is one that merely meets the constraints.",
        "not_optimised",
    )
    bound = task.rounds[-1].lower_bound if task.rounds else None
    design = (
        general_path.any_design(task.problem, rows, task.budget)
        if not fits_kernel(task.problem)
        else find_feasible(task.problem, rows, task.budget).design
    )
    return Outcome(design, lower_bound=bound, stopped_early=True, warnings=(warning,))


def _why_stopped(task: Task) -> Message:
    if task.budget.interrupted:
        return INTERRUPTED
    limit = "the time limit" if task.budget.spent else f"{len(task.rounds):,} rounds"
    return Message(f"Stopped at {limit}: this is the best design found so far.", "stopped")


def _require_arguments(
    scenario: object,
    strategy: object,
    constraints: object,
    design: object,
    time_limit: object,
    callback: object,
    workers: object,
    warm_start: object,
) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"solve takes a Scenario, not {type(scenario).__name__}. Open a file with hrps.load(path)."
        )
    if strategy is not None:
        require_strategy(strategy)
    if design is not None:
        require_design(design)
    for name, function in (("constraints", constraints), ("callback", callback)):
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function of one argument, not {type(function).__name__}.")
    if not (warm_start is None or isinstance(warm_start, dict)):
        raise InputError(f"warm_start must be a dict, which is empty at first, not {warm_start!r}.")
    require_time_limit(time_limit)
    require_count("workers", workers)
