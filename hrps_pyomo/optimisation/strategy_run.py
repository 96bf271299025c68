"""Run a strategy, which may be a user's own, and name its mistakes before they reach the check."""

import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from numbers import Real
from typing import Any

from hrps_pyomo.contracts import Outcome, Round, Strategy, Task
from hrps_pyomo.errors import HrpsError, InputError, SolverError
from hrps_pyomo.messages import as_message
from hrps_pyomo.problem.design import FIELDS, Design, Flows
from hrps_pyomo.runtime.budget import BudgetSpent


def require_strategy(strategy: object) -> None:
    if not isinstance(strategy, Strategy):
        raise InputError(
            "strategy must be hrps.Benders(), hrps.Monolithic() or hrps.Collaborative(), or an instance of "
            f"your own subclass of hrps.Strategy, not {strategy!r}."
        )
    kind = type(strategy)
    if not (isinstance(name := getattr(strategy, "name", None), str) and name):
        raise InputError(f'The strategy {kind.__name__} has no name. Write name = "..." in its class.')
    annotations = inspect.get_annotations(kind)
    settings = {key for key, hint in annotations.items() if "ClassVar" not in str(hint)} - {"name"}
    if "__dataclass_fields__" not in vars(kind) and (settings or "__init__" in vars(kind)):
        raise InputError(
            f"The strategy {kind.__name__} is not a dataclass, so a result could not record its settings. "
            "Declare them as fields, under @dataclass(frozen=True, kw_only=True)."
        )


def require_extensible(strategy: Strategy, extend: object) -> None:
    if extend is not None and not strategy.honours_extensions:
        raise InputError(f"The strategy {strategy.name!r} cannot honour extend=. Use hrps.Monolithic().")


def run_strategy(strategy: Strategy, task: Task) -> Outcome | None:
    """The strategy's outcome, with its design stated in full."""
    outcome, equipment = None, task.problem.equipment
    with _naming_failures(strategy, task), suppress(BudgetSpent):
        outcome = strategy.run(task)
    if fault := _fault(outcome, task):
        raise SolverError(f"The strategy {strategy.name!r} returned {fault}.")
    if outcome is None:
        return None
    sizes = equipment.sizes_of(outcome.design)
    if clash := equipment.contradictions(outcome.design):
        raise SolverError(
            f"The strategy {strategy.name!r} returned a design that contradicts itself. {clash[0]}"
        )
    return replace(outcome, design=equipment.design(sizes), warnings=tuple(map(as_message, outcome.warnings)))


@contextmanager
def _naming_failures(strategy: Strategy, task: Task) -> Iterator[None]:
    """An error in a user's `run` is put down to that strategy. One in the callback passes as it is."""
    callback, from_callback = task.callback, []

    def watched(function: Callable[[Round], Any]) -> Callable[[Round], Any]:
        def call(step: Round) -> Any:
            try:
                return function(step)
            except Exception as error:
                from_callback.append(error)
                raise

        return call

    task.callback = callback and watched(callback)
    try:
        yield
    except (HrpsError, MemoryError):
        raise
    except Exception as error:
        if error in from_callback or strategy.run.__module__.startswith("hrps_pyomo."):
            raise
        raise SolverError(f"The strategy {strategy.name!r} raised {type(error).__name__}: {error}") from error


def _fault(outcome: object, task: Task) -> str | None:
    """What is wrong with the value that `run` returned, if anything."""
    if outcome is None:
        had_none = task.rounds and task.rounds[-1].upper_bound is None
        return None if task.budget.spent or had_none else "None with time left. Return hrps.Outcome(design)"
    if not isinstance(outcome, Outcome):
        return f"a {type(outcome).__name__}. Return hrps.Outcome(design, lower_bound=...)"
    design, bound = outcome.design, outcome.lower_bound
    if not (
        isinstance(design, Design)
        and all(isinstance(getattr(design, name), Real) for name in FIELDS.values())
    ):
        return f"the design {design!r}, which is not an hrps.Design of four numbers"
    if not (bound is None or (isinstance(bound, Real) and float(bound) < math.inf)):
        return f"the lower_bound {bound!r}, which is neither a finite number nor None"
    if outcome.flows is not None and not (
        isinstance(outcome.flows, tuple) and len(outcome.flows) == len(Flows._fields)
    ):
        return f"flows that are not the arrays {', '.join(Flows._fields)}. Give the bound as lower_bound=..."
    if isinstance(outcome.warnings, str):
        return "one text as its warnings. Give a tuple of them"
    return None
