"""`add_supply` and `add_cost`: how a user's own variables join the balance and the bill."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import EQUIPMENT_PARTS, RUNNING_PARTS

_LONGEST_NAME = 60
_FLOWS = [name.removesuffix("_kw") for name in Flows._fields if name.endswith("_kw")]
_TAKEN_SUPPLIES = {"load", "pv", "wind", *_FLOWS, "grid", "storage", "baseline_import"}
_TAKEN_COSTS = {*EQUIPMENT_PARTS, *RUNNING_PARTS, "fixed", "risk", "total", "total_cost"} | {
    *("month", "baseline_total", "import_kwh", "export_kwh", "peak_kw")  # of the monthly bill
}


@dataclass
class Additions:
    """A builder's `model.additions`: the supplies and the costs that it has been given."""

    cost_weight: float | None  # of a running cost in the objective; None where that has no one answer
    applied: bool = True  # to the model. If not, they are only noted
    supplies: dict[str, dict[int, Any]] = field(default_factory=dict)
    costs: dict[str, Any] = field(default_factory=dict)


def add_supply(model: pyo.ConcreteModel, name: str, power_kw: Any) -> None:
    """Let power join the balance at the bus. A negative value is a further load.

    name: the dispatch shows it as `<name>_kw`.
    power_kw: a Var, an Expression or a dict, by step; steps that it lacks get none. A list has a value for
        each of `model.steps`, and a single term holds in all of them.
    """
    additions = _additions(model, "add_supply")
    if model.component("balance") is None:
        raise InputError(
            f"add_supply({name!r}) needs a model with `steps`: a day's, or the full model of a scenario "
            "with one future and no change from year to year."
        )
    _require_new_name("supply", name, _TAKEN_SUPPLIES, additions.supplies, f"the column {name}_kw")
    additions.supplies[name] = by_step = _by_step(model, name, power_kw)
    for t, power in by_step.items() if additions.applied else ():
        row = model.balance[t]
        row.set_value((row.body + power, row.upper))


def add_cost(model: pyo.ConcreteModel, name: str, cost: Any) -> None:
    """Add a running cost to the bill, which scales it to a year, grows it with prices and discounts it.

    name: its key in `result.costs`.
    cost: one linear expression, in currency over the model's steps. A negative value is an income.
    """
    additions = _additions(model, "add_cost")
    if additions.cost_weight is None:
        raise InputError(
            f"add_cost({name!r}) cannot weigh a cost over several futures or years. Add it to the objective."
        )
    _require_new_name("cost", name, _TAKEN_COSTS, additions.costs, "a part of the bill")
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
    """Case does not tell names apart, as it does not in a spreadsheet's look-ups."""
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
