"""Calling a user's `extend=` function on a model, and refusing what it may not do."""

import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.contracts import Extend
from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.problem import Case, Problem


def call(extend: Extend, model: pyo.ConcreteModel, problem: Problem, case: Case) -> None:
    """Call the function on a case's model. An error in it becomes an InputError, and stays as the cause."""
    require_function(extend)
    name = getattr(extend, "__name__", type(extend).__name__)
    model.future, model.years, model.load_kw = (
        problem.futures.names[case.future],
        case.years,
        case.load.copy(),
    )
    model.additions.in_call = True
    try:
        returned = extend(model)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The extension {name} failed{_place(error)}: {error!r}") from error
    finally:
        model.additions.in_call = False
    if _would_be_lost(returned, model):
        kind = "copy" if isinstance(returned, pyo.ConcreteModel) else type(returned).__name__
        raise InputError(
            f"The extension {name} returned a {kind}, which is not part of the model. "
            "Put it on the model that the function is given: model.rule = pyo.Constraint(expr=...)."
        )


def require_function(extend: object) -> None:
    if not callable(extend):
        raise InputError(
            f"extend must be a function of one argument, the model, not {type(extend).__name__}."
        )


def _would_be_lost(returned: Any, model: pyo.ConcreteModel) -> bool:
    """Rows returned as `constraints=` returns them, another model, or a generator that never ran."""
    if isinstance(returned, list | tuple):
        return any(_would_be_lost(each, model) for each in returned)
    if hasattr(returned, "parent_block"):
        return returned.model() is not model
    return hasattr(returned, "is_expression_type") or hasattr(returned, "__next__")


def _place(error: Exception) -> str:
    """The last line that ran in the function's own file."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""


_ONLY_ADDS = (
    "An extension may add variables, constraints, supplies and costs, and narrow a variable's bounds."
)


class Snapshot:
    """The model before the function saw it."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self.model, self.components = model, {each.name: each for each in model.component_objects()}
        self.constraints = list(model.component_objects(pyo.Constraint))
        stated = (pyo.Constraint, pyo.Objective, pyo.Expression)
        self.sizes = {name: len(each) for name, each in self.components.items()}
        self.expressions = [(each, each.expr) for each in model.component_data_objects(stated)]
        self.variables = [(each, each.bounds, each.domain) for each in model.component_data_objects(pyo.Var)]

    def include(self, size: Any, bounds: tuple[float, float | None]) -> None:
        """Count a variable of `add_size` among the model's own."""
        self.variables.append((size, bounds, pyo.Reals))

    def require_unchanged(self) -> None:
        if not self.model.active:
            raise InputError(f"The extension deactivates the whole model. {_ONLY_ADDS}")
        for name, component in self.components.items():
            if self.model.find_component(name) is not component or len(component) != self.sizes[name]:
                raise InputError(
                    f"The extension removes or replaces model.{name}, or a part of it. {_ONLY_ADDS}"
                )
        for objective in self.model.component_data_objects(pyo.Objective, active=True):
            if objective is not self.model.total_cost:
                raise InputError(f"The extension adds the objective {objective.name}. Use add_cost instead.")
        for stated, expression in self.expressions:
            if stated.expr is not expression or not stated.active or getattr(stated, "sense", 1) != 1:
                remedy = "Use add_supply" if stated.ctype is pyo.Constraint else "Use add_cost"
                joins = f" {remedy} to add a term." * (
                    stated.name.startswith("balance") or "cost" in stated.name
                )
                raise InputError(f"The extension changes or deactivates {stated.name}. {_ONLY_ADDS}{joins}")

    def narrowed(self) -> Iterator[tuple[Any, float | None, float | None]]:
        """Each of the model's own variables that now has less room, with the bounds that have changed."""
        for variable, bounds, domain in self.variables:
            if variable.domain is not domain and variable.is_continuous() != (domain is pyo.Reals):
                raise InputError(
                    f"The extension changes the domain of {variable.name}. "
                    "Tie it to an integer variable of your own with a constraint."
                )
            if variable.fixed and not (variable.value is not None and np.isfinite(variable.value)):
                raise InputError(f"{variable.name} is fixed at {variable.value}. Fix it at a finite number.")
            if variable.bounds != bounds or variable.fixed:
                before, (lower, upper) = _numbers(bounds), _numbers(variable.bounds)
                if variable.fixed:
                    lower = upper = float(variable.value)
                if lower < before[0] or upper > before[1]:
                    raise InputError(
                        f"The extension lets {variable.name} outside its bounds, {before[0]:g} to "
                        f"{before[1]:g}. It may only narrow them: widen them in the scenario."
                    )
                yield (variable, lower if lower > before[0] else None, upper if upper < before[1] else None)


def _numbers(bounds: tuple[float | None, float | None]) -> tuple[float, float]:
    return -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]
