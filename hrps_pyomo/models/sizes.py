"""The sizes of the devices: the paper's S_PV, S_W, P_max and E_max, and those of any other device.

    smallest ≤ size ≤ largest                         the bounds of (23)
    size − existing = unit · count                    (X1) whole units
    size − existing ≤ room · builds                   (X2) a fixed cost is due if anything is built
    min_hours · P ≤ E ≤ max_hours · P                 (X3) and the user's constraints on the sizes

A size that can be bought in several years has a variable for each purchase, and their sum as an expression.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.contracts import Constraints
from hrps_pyomo.extensions.constraints import implied_caps, read_constraints
from hrps_pyomo.models.structure import device_container
from hrps_pyomo.problem.devices.base import Device
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.solvers.rows import listed, rows

Sizes = list[Any]  # a Pyomo variable for each column of `Equipment`
_STAND_IN_CAP = 1000  # times the site's scale, for a size that has a fixed cost and no cap


def add_sizes(model: pyo.ConcreteModel) -> Sizes:
    """A variable for each purchase, within its bounds and starting at the lower one."""
    equipment, sizes = model.problem.equipment, []
    for device in equipment.devices:
        for size in device.sizes:
            what = f"{size.model_unit}. The size of {device.name}"
            if len(device.build_years) == 1:
                sizes.append(_add(model, device, size.variable, pyo.Var(doc=f"{what}, in all: (23)")))
                continue
            bought = pyo.Var(device.build_years, doc=f"{what}, as bought in each build year: (23)")
            sizes += _add(model, device, f"{size.variable}_bought", bought).values()
            total = pyo.Expression(expr=equipment.total(size).at(sizes), doc=f"{what}, in all")
            _add(model, device, size.variable, total)
    for variable, low, high in zip(
        sizes, equipment.smallest.tolist(), equipment.largest.tolist(), strict=True
    ):
        variable.bounds, variable.value = (low, high), low
    return sizes


def add_size_constraints(model: pyo.ConcreteModel, sizes: Sizes, constraints: Constraints | None) -> None:
    """(X3): the hours of storage, the bounds on totals that are bought in several years, and the user's."""
    problem: Problem = model.problem
    equipment = problem.equipment
    if equipment.rows is not None:
        model.storage_hours = listed(
            equipment.rows.relations(sizes), "kWh. The hours of storage, and bounds on totals: (X3)"
        )
    if (users := read_constraints(equipment, constraints)) is not None:
        model.user_constraints = listed(users.relations(sizes), "As given in constraints=: (X3)")
        # A size that a row keeps tiny would otherwise break that row within a solver's tolerance.
        caps = implied_caps(equipment, users)
        for column in np.flatnonzero(caps < np.minimum(equipment.largest, 1e-3 * problem.typical_sizes)):
            sizes[column].setub(float(caps[column]))


def add_whole_units(model: pyo.ConcreteModel, sizes: Sizes) -> None:
    """(X1): what is new of a size is a whole number of turbines or modules."""
    equipment = model.problem.equipment
    for device in equipment.devices:
        for size in device.sizes:
            columns = equipment.columns[size]
            if not (unit := equipment.units[columns[0]].item()):
                continue
            index = [device.build_years] if len(columns) > 1 else []
            count = pyo.Var(*index, domain=pyo.NonNegativeIntegers, initialize=0, doc="New units: (X1)")
            _add(model, device, size.count, count)
            new = [sizes[column] - equipment.existing[column].item() for column in columns]
            whole = {key: each == unit * count[key] for key, each in zip(count, new, strict=True)}
            row = pyo.Constraint(*index, rule=whole, doc=f"{size.key} comes in whole units: (X1)")
            _add(model, device, f"whole_{size.count.removeprefix(device.prefix)}", row)


def add_fixed_costs(model: pyo.ConcreteModel, sizes: Sizes) -> Any:
    """(X2): a binary variable for each device and build year that has a fixed cost. Returns those costs."""
    problem: Problem = model.problem
    equipment = problem.equipment
    names = [project.name for project in equipment.projects]
    costs = {name: cost for name, cost in zip(names, equipment.fixed_costs.tolist(), strict=True) if cost}
    if not costs:
        return 0.0
    model.builds = pyo.Var(list(costs), domain=pyo.Binary, initialize=0, doc="1 if any of it is new: (X2)")
    for name, is_forced in zip(names, equipment.builds(equipment.smallest).tolist(), strict=True):
        if is_forced and name in costs:
            model.builds[name].lb = model.builds[name].value = 1

    limits = [each.limit or 0.0 for case in problem.cases for each in case.tariff.capacities]
    ample = _STAND_IN_CAP * problem.typical_sizes * max([1.0, *np.divide(limits, problem.power_scale)])
    room = np.where(np.isfinite(equipment.largest), equipment.largest - equipment.existing, ample).tolist()
    columns = zip(
        equipment.names, sizes, equipment.existing.tolist(), room, equipment.project_of, strict=True
    )
    links = {
        name: size - existing <= most * model.builds[names[project]]
        for name, size, existing, most, project in columns
        if names[project] in costs
    }
    model.pays_fixed_cost = rows(list(links), links.get, "Nothing is new unless its fixed cost is paid: (X2)")
    return sum(cost * model.builds[name] for name, cost in costs.items())


def _add(model: pyo.ConcreteModel, device: Device, name: str, component: Any) -> Any:
    device_container(model, device).add_component(name.removeprefix(device.prefix), component)
    return component
