"""`add_supply` and `add_cost`: how a user's own variables join the balance and the bill."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component

from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import RUNNING_PARTS

_LONGEST_NAME = 60
_DESCRIBED = ("time", "dt", "problem", "units", "curves", "additions")  # a model's plain attributes
_FLOWS = [name.removesuffix("_kw") for name in Flows._fields if name.endswith("_kw")]
_TAKEN_SUPPLIES = {"load", *_FLOWS, "grid", "baseline_import"}
_TAKEN_COSTS = {*RUNNING_PARTS, "fixed", "risk", "total", "total_cost"} | {
    *("month", "baseline_total", "import_kwh", "export_kwh", "peak_kw")  # of the monthly bill
}


@dataclass
class Additions:
    """A builder's `model.additions`: the supplies and the costs that it has been given."""

    cost_weight: float | None  # of a running cost in the objective; None where that has no one answer
    applied: bool = True  # to the model. If not, they are only noted
    supplies: dict[str, dict[int, Any]] = field(default_factory=dict)
    costs: dict[str, Any] = field(default_factory=dict)
    in_call: bool = False  # whether a user's function has the model


class Model(pyo.ConcreteModel):
    """A Pyomo model on which a user's function cannot replace a component, which Pyomo would only log."""

    def __setattr__(self, name: str, value: Any) -> None:
        taken = vars(self).get(name, value) is not value and (
            isinstance(value, Component) or name in _DESCRIBED
        )
        if taken and self.additions.in_call:
            raise InputError(f"The extension sets model.{name}, which the model has already. Rename it.")
        super().__setattr__(name, value)


def add_supply(model: pyo.ConcreteModel, name: str, power_kw: Any) -> None:
    """Let power join the balance at the bus. A negative value is a further load.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        The model that `extend=` is given, or that a builder returns.
    name : str
        The dispatch shows the supply as `<name>_kw`.
    power_kw : Var, Expression, dict, list or number
        The power by step; steps that it lacks get none. A single term holds in every step.

    Examples
    --------
    >>> model.diesel_kw = pyo.Var(model.steps, bounds=(0, 400))
    >>> add_supply(model, "diesel", model.diesel_kw)
    """
    additions = _additions(model, "add_supply")
    if model.component("balance") is None:
        raise InputError(
            f"add_supply({name!r}) needs a model with `steps`: a day's, or the full model of a scenario "
            "with one future and no change from year to year."
        )
    taken = _TAKEN_SUPPLIES | {device.name.lower() for device in model.problem.equipment.devices}
    _require_new_name("supply", name, taken, additions.supplies, f"the column {name}_kw")
    additions.supplies[name] = by_step = _by_step(model, name, power_kw)
    for t, power in by_step.items() if additions.applied else ():
        row = model.balance[t]
        row.set_value((row.body + power, row.upper))


def add_cost(model: pyo.ConcreteModel, name: str, cost: Any) -> None:
    """Add a running cost to the bill, which scales it to a year, grows it with prices and discounts it.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        The model that `extend=` is given, or that a builder returns.
    name : str
        Its key in `result.costs`.
    cost : linear expression or number
        The money over all of the model's steps. A negative value is an income.

    Examples
    --------
    >>> add_cost(model, "fuel", sum(0.2 * model.dt * model.diesel_kw[t] for t in model.steps))
    """
    additions = _additions(model, "add_cost")
    if additions.cost_weight is None:
        raise InputError(
            f"add_cost({name!r}) cannot weigh a cost over several futures or years. Add it to the objective."
        )
    taken = _TAKEN_COSTS | {size.part.lower() for size in model.problem.equipment.columns}
    _require_new_name("cost", name, taken, additions.costs, "a part of the bill")
    if not _is_term(cost):
        raise InputError(
            f"The cost {name!r} must be one number or expression, not {type(cost).__name__}. "
            "Add up its steps: sum(price * model.dt * model.own_kw[t] for t in model.steps)."
        )
    additions.costs[name] = cost
    if additions.applied:
        model.linear_cost.set_value(model.linear_cost.expr + additions.cost_weight * cost)


def _additions(model: object, caller: str) -> Additions:
    found = getattr(model, "additions", None) if isinstance(model, BlockData) else None
    if not isinstance(found, Additions):
        raise InputError(
            f"{caller} takes the model that extend= is given or that a builder returns, "
            f"not {getattr(model, 'name', type(model).__name__)!r}."
        )
    return found


def _require_new_name(kind: str, name: object, taken: set[str], own: dict[str, Any], what: str) -> None:
    """Refuse a name that is no plain text or is taken. Case is ignored, as in a spreadsheet's look-ups."""
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) == len(name)):
        raise InputError(
            f"A {kind}'s name must be one line of text, with no space at its ends, not {name!r}."
        )
    if len(name) > _LONGEST_NAME:
        raise InputError(f"The {kind}'s name {name!r} is over {_LONGEST_NAME} characters long. Shorten it.")
    if name.lower() in taken:
        raise InputError(f"The {kind} {name!r} clashes with {what} that results have already. Rename it.")
    if name.lower() in map(str.lower, own):
        raise InputError(f"The {kind} {name!r} is added twice. Give each its own name, or add their sum.")


def _by_step(model: pyo.ConcreteModel, name: str, power: Any) -> dict[int, Any]:
    steps = range(model.steps.first(), model.steps.last() + 1)
    if _is_term(power):
        return dict.fromkeys(steps, power)
    if isinstance(power, list | tuple | np.ndarray) and len(power) == len(steps):
        power = dict(zip(steps, power, strict=True))
    if not hasattr(power, "items"):
        raise InputError(
            f"The supply {name!r} must be a Var, an Expression or a dict by step, or a list of "
            f"{len(steps):,} values, not this {type(power).__name__}."
        )
    found = {}
    for t, term in power.items():
        if not (isinstance(t, int | np.integer) and int(t) in steps):
            raise InputError(
                f"The supply {name!r} has the index {t!r}, which is not one of model.steps, "
                f"{steps[0]} to {steps[-1]}."
            )
        if not _is_term(term):
            raise InputError(f"The supply {name!r} must be a number or an expression, but is {term} at {t}.")
        found[int(t)] = float(term) if isinstance(term, Real) else term
    return found


def _is_term(value: Any) -> bool:
    return isinstance(value, Real) or (hasattr(value, "is_numeric_type") and value.is_numeric_type())
