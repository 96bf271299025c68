"""`solve`: check the problem, run a strategy, and have its answer checked and billed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

from hrps_pyomo.arguments import require_count
from hrps_pyomo.contracts import Constraints, Extend, Gap, Outcome, Round, Strategy, Task, settings_of
from hrps_pyomo.errors import InputError, SolverError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.kernel.loader import load_kernel
from hrps_pyomo.messages import Message, as_message
from hrps_pyomo.models.builders import with_extension
from hrps_pyomo.optimisation.appraiser import KernelAppraiser
from hrps_pyomo.optimisation.diagnosis import explained
from hrps_pyomo.optimisation.final_answer import finished
from hrps_pyomo.optimisation.fixed_sizes import baselines
from hrps_pyomo.optimisation.general_path import UNPROVEN, any_design, baseline
from hrps_pyomo.optimisation.given_design import with_design
from hrps_pyomo.optimisation.preflight import find_feasible, require_an_optimum
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.strategy_run import require_extensible, require_strategy, run_strategy
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import Design, Plan
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.results.assembly import result_fields
from hrps_pyomo.results.frozen import frozen
from hrps_pyomo.results.operation import Operation
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.strategies import Benders, Monolithic

INTERRUPTED = Message("Stopped by Ctrl-C: this is the best design found so far.", "interrupted")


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
) -> Result:
    """Find the cheapest sizes and dispatch of a scenario.

    Parameters
    ----------
    scenario : Scenario
    strategy : Strategy, optional
        The method. The default is `Benders()`, or `Monolithic()` with `extend`.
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
    if strategy is None:
        strategy = Benders() if extend is None else Monolithic()
    _require_arguments(scenario, strategy, constraints, time_limit, callback, workers)
    require_extensible(strategy, extend)
    for future in scenario.future_scenarios:
        future.scenario.data  # noqa: B018  (reading series is not part of `seconds`, nor is loading the kernel)
    load_kernel()
    with Budget(time_limit) as budget, _answer_or_error(budget):
        problem = with_extension(build_problem(scenario), extend)
        rows = read_constraints(problem.equipment, constraints)
        if design is not None:
            problem = with_design(problem, design)
        strategy.require_solvable(problem)
        appraised: dict[Design, tuple[Plan, ...]] = {}
        appraiser = partial(KernelAppraiser, strategy.gap, appraised)
        task = Task(problem, rows, budget, callback, workers, client, open_appraiser=appraiser)
        with explained(problem, rows):
            unbuilt = _baselines(task, rows, strategy.gap)
            outcome = run_strategy(strategy, task) or _stand_in(task, rows)
        if outcome.flows is None and not outcome.plans:
            outcome = replace(outcome, plans=appraised.get(outcome.design, ()))
        if outcome.stopped_early:
            task.warnings.append(_why_stopped(task))
        if design is not None and outcome.marginal_values:  # the sizes have no caps to loosen
            limits = {key: worth for key, worth in outcome.marginal_values.items() if key.startswith("grid.")}
            outcome = replace(outcome, marginal_values=limits)
        outcome = replace(outcome, warnings=(*outcome.warnings, *map(as_message, task.warnings)))
        outcome, operations = finished(problem, rows, outcome, strategy.gap, budget)
        figures = result_fields(problem, outcome, operations, unbuilt, strategy.gap, task.rounds)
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


def _baselines(task: Task, rows: SizeRows | None, gap: Gap) -> list[Operation | None]:
    """Each case with nothing built. Without an extension, first make sure that there is an optimum."""
    if task.extension is None:
        require_an_optimum(task.problem, rows, task.budget)
        found = baselines(task.problem, task.budget)
        if task.budget.spent and any(size.existing for size in task.problem.equipment.columns):
            task.warnings.append(UNPROVEN)
        return found
    unbuilt, warnings = baseline(task.problem, task.budget, gap)
    task.warnings += warnings
    return [unbuilt]


def _stand_in(task: Task, rows: SizeRows | None) -> Outcome:
    """A feasible design, for a strategy that was stopped before it had one."""
    warning = Message(
        "The strategy had found no feasible design yet, so this is one that merely meets the constraints.",
        "not_optimised",
    )
    bound = task.rounds[-1].lower_bound if task.rounds else None
    design = (
        any_design(task.problem, rows)
        if task.extension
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
    time_limit: object,
    callback: object,
    workers: object,
) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"solve takes a Scenario, not {type(scenario).__name__}. Open a file with hrps.load(path)."
        )
    require_strategy(strategy)
    for name, function in (("constraints", constraints), ("callback", callback)):
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function of one argument, not {type(function).__name__}.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"time_limit must be a number of seconds, not {time_limit!r}.")
    require_count("workers", workers)
