"""Calling a user's function on a model, and noticing what it may not do."""

import traceback
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import Component

from hrps_pyomo.contracts import Extend
from hrps_pyomo.errors import InputError


class _Watched(pyo.ConcreteModel):
    """Pyomo lets a component replace another of the same name, and only logs it."""

    def __setattr__(self, name: str, value: Any) -> None:
        there = vars(self).get(name, value)
        if there is not value and (isinstance(value, Component) or name in vars(self)["_described"]):
            raise InputError(f"The extension sets model.{name}, which the model has already. Rename it.")
        super().__setattr__(name, value)


def call(extend: Extend, model: pyo.ConcreteModel) -> None:
    """InputError for a clash of names, and for an error in the function, which stays as its cause."""
    require_function(extend)
    name = getattr(extend, "__name__", type(extend).__name__)
    vars(model)["_described"] = {"time", "dt", "problem", "units", "curves", "additions"}
    model.__class__ = _Watched
    try:
        returned = extend(model)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The extension {name} failed{_place(error)}: {error!r}") from error
    finally:
        model.__class__ = pyo.ConcreteModel
        del vars(model)["_described"]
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
