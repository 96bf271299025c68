"""How a user's variables join the balance, the bill and the design: `add_supply`, `add_cost`, `add_size`."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component

from hrps_pyomo.errors import InputError
from hrps_pyomo.extensions.extension import (
    AddedSize,
    SupplyTraits,
    checked_number,
    checked_size,
    with_added_sizes,
)
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import RUNNING_PARTS

_LONGEST_NAME = 60
_DESCRIBED = ("time", "dt", "problem", "units", "curves", "additions")  # a model's plain attributes
_FOR_CONVENIENCE = ("future", "years", "load_kw")  # which a function may replace
_FLOWS = [name.removesuffix("_kw") for name in Flows._fields if name.endswith("_kw")]
_TAKEN_SUPPLIES = {"load", *_FLOWS, "grid", "baseline_import", "metered"}
_TAKEN_COSTS = {*RUNNING_PARTS, "fixed", "grants", "tax", "risk", "total", "total_cost"} | {
    *("month", "baseline_total", "import_kwh", "export_kwh", "peak_kw")  # of the monthly bill
}


@dataclass
class Additions:
    """A builder's `model.additions`: the supplies, costs and sizes that it has been given."""

    cost_weight: float | None  # of a running cost in the objective; None where that has no one answer
    applied: bool = True  # to the model. If not, they are only noted
    supplies: dict[str, dict[int, Any]] = field(default_factory=dict)
    costs: dict[str, Any] = field(default_factory=dict)
    traits: dict[str, SupplyTraits] = field(default_factory=dict)
    sizes: list[AddedSize] = field(default_factory=list)
    in_call: bool = False  # whether a user's function has the model


class Model(pyo.ConcreteModel):
    """A Pyomo model on which a user's function cannot replace a component, which Pyomo would only log."""

    def __setattr__(self, name: str, value: Any) -> None:
        taken = vars(self).get(name, value) is not value and (
            isinstance(value, Component) or name in _DESCRIBED
        )
        if taken and name not in _FOR_CONVENIENCE and self.additions.in_call:
            raise InputError(f"The extension sets model.{name}, which the model has already. Rename it.")
        super().__setattr__(name, value)


def add_supply(
    model: pyo.ConcreteModel,
    name: str,
    power_kw: Any,
    *,
    co2_kg_per_kwh: float = 0.0,
    self_supply: bool = True,
) -> None:
    """Let power join the balance at the bus. A negative value is a further load.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        The model that `extend=` is given, or that a builder returns.
    name : str
        The dispatch shows the supply as `<name>_kw`.
    power_kw : Var, Expression, dict, list or number
        The power by step; steps that it lacks get none. A single term holds in every step.
    co2_kg_per_kwh : float
        The carbon dioxide of each kWh that it gives, for the indicators. Price it with `add_cost`.
    self_supply : bool
        Whether what it gives counts as self-supply.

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
    devices = (each for each in model.problem.equipment.devices if each.kind != "extension")
    suffixes = ("", "_charge", "_discharge")
    taken = _TAKEN_SUPPLIES | {device.name.lower() + suffix for device in devices for suffix in suffixes}
    _require_new_name("supply", name, taken, additions.supplies, f"the column {name}_kw")
    co2 = checked_number(f"co2_kg_per_kwh of the supply {name!r}", co2_kg_per_kwh)
    additions.supplies[name] = _by_step(model, name, power_kw)
    additions.traits[name] = SupplyTraits(co2, bool(self_supply))
    if additions.applied:
        join_balance(model, additions.supplies[name])


def join_balance(block: pyo.Block, power_kw: dict[int, Any]) -> None:
    """Add a term to the supply side of the balance in these steps."""
    for t, power in power_kw.items():
        row = block.balance[t]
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
    _require_new_name("cost", name, _taken_costs(model), additions.costs, "a part of the bill")
    if not _is_term(cost):
        raise InputError(
            f"The cost {name!r} must be one number or expression, not {type(cost).__name__}. "
            "Add up its steps: sum(price * model.dt * model.own_kw[t] for t in model.steps)."
        )
    additions.costs[name] = cost
    if additions.applied:
        model.linear_cost.set_value(model.linear_cost.expr + additions.cost_weight * cost)


def add_size(
    model: pyo.ConcreteModel,
    name: str,
    cost: float,
    *,
    life_years: float | None = None,
    om_fraction_per_year: float = 0.0,
    lower: float = 0.0,
    upper: float | None = None,
) -> Any:
    """Add equipment of your own to size. It is bought at the start, and the baseline has none of it.

    The size is common to all futures and years, and links the blocks in Benders decomposition.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        The model that `extend=` is given, or that a builder returns.
    name : str
        Of its variable, and its key in `design.sizes` and `costs`. An ending `_kw` or `_kwh` gives its unit.
    cost : float
        The price of one unit.
    life_years : float, optional
        After this it is bought again, and its unused life is salvage. By default it lasts for the study.
    om_fraction_per_year : float
        The yearly upkeep, as a share of the price.
    lower, upper : float, optional
        The bounds on the size.

    Returns
    -------
    pyomo.environ.Var
        The size, to use in your constraints and supplies.

    Examples
    --------
    >>> size = add_size(model, "diesel_kw", cost=400, life_years=20, upper=5000)
    >>> model.rating = pyo.Constraint(model.steps, rule=lambda m, t: m.burnt_kw[t] <= size)
    """
    additions = _additions(model, "add_size")
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
        raise InputError(f'A size\'s name must be a plain word, such as "diesel_kw", not {name!r}.')
    equipment = model.problem.equipment
    taken = _taken_costs(model) | {each.name.lower() for each in (*equipment.measures, *equipment.devices)}
    _require_new_name("size", name, taken | set(map(str.lower, additions.costs)), {}, "a size or a cost")
    if hasattr(model, name):
        raise InputError(f"The size {name!r} needs model.{name}, which the model has already. Rename it.")
    size = checked_size(name, cost, life_years, om_fraction_per_year, lower, upper)
    variable = pyo.Var(bounds=(size.lower, size.upper), initialize=size.lower, doc="A size of add_size")
    model.add_component(name, variable)
    additions.sizes.append(size)
    vars(model)["problem"] = with_added_sizes(model.problem, [size])  # past the guard on its name
    if hasattr(model, "block_number"):  # in a day's model, it is a linking variable
        model.layout = Layout(model.problem, model.layout.block)
    elif additions.applied:
        model.linear_cost.set_value(
            model.linear_cost.expr + model.problem.equipment.life_costs[-1].item() * variable
        )
    return variable


def _taken_costs(model: pyo.ConcreteModel) -> set[str]:
    equipment = model.problem.equipment
    wear = (f"{each.name}_wear" for each in equipment.devices if each.kind == "storage")
    return _TAKEN_COSTS | {name.lower() for name in (*(size.part for size in equipment.columns), *wear)}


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
