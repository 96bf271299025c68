"""An extension's numbers, written into a full model or into one block's."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from hrps_pyomo.extensions.additions import add_cost, add_supply
from hrps_pyomo.extensions.blocks import Owners
from hrps_pyomo.extensions.extension import Sections
from hrps_pyomo.problem.design import Flows, StoreFlows
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.solvers.rows import linear_sums, or_none, rows

OWN, SLACK = "extension_variables", "over_extension_kw"


def add_extension(
    model: pyo.ConcreteModel, penalty: float | None, owners: Owners | None = None, block: int = 0
) -> None:
    """Write all of the problem's extension into the model, or the part that `owners` gives to one block.

    With a `penalty`, each row may be broken at that price, per kW or the like, as the grid's limits may.
    """
    problem: Problem = model.problem
    extension = problem.extension
    assert extension is not None
    height, width = extension.matrix.shape
    owners = owners or Owners(np.zeros(width, dtype=np.int64), np.zeros(height, dtype=np.int64))
    here, variables = owners.columns == block, shared_variables(model, problem.cases[0])

    own = np.flatnonzero(here[extension.first.own :])
    model.add_component(OWN, added := pyo.Var(own.tolist(), doc="The variables of extend=, by number"))
    bounds = zip(or_none(extension.lower[own]), or_none(extension.upper[own]), strict=True)
    for (number, variable), sides in zip(added.items(), bounds, strict=True):
        variable.bounds, variables[extension.first.own + number] = sides, variable
    for number in np.intersect1d(extension.free_integers, own).tolist():
        added[number].domain = pyo.Integers

    numbers = np.flatnonzero(owners.rows == block)
    bodies = dict(zip(numbers.tolist(), linear_sums(extension.matrix[numbers], variables), strict=True))
    if penalty is not None:
        slack = pyo.Var(list(bodies), (1, -1), bounds=(0, None), doc="kW. A broken constraint of extend=")
        model.add_component(SLACK, slack)
        scales = extension.row_scales(extension.units(problem.power_scale)) / problem.power_scale
        for row, scale in zip(bodies, np.where(scales > 0, scales, 1.0)[numbers].tolist(), strict=True):
            bodies[row] += scale * slack[row, 1] - scale * slack[row, -1]
        model.linear_cost.set_value(model.linear_cost.expr + penalty * pyo.quicksum(slack.values()))
    lower, upper = or_none(extension.row_lower), or_none(extension.row_upper)
    model.extension_rows = rows(
        list(bodies), lambda row: (lower[row], bodies[row], upper[row]), "The constraints of extend="
    )

    steps = slice(model.steps.first(), model.steps.last() + 1)
    for name, (matrix, constants) in extension.supplies.items():
        terms = zip(linear_sums(matrix[steps], variables), constants[steps].tolist(), strict=True)
        add_supply(model, name, [power + constant for power, constant in terms])
    for name, (matrix, constants) in extension.costs.items():
        matrix = sparse.csr_array(matrix.multiply(here))
        matrix.eliminate_zeros()
        add_cost(model, name, linear_sums(matrix, variables)[0] + (block == 0) * constants.item())


def shared_variables(model: pyo.ConcreteModel, case: Case) -> dict[int, Any]:
    """By column, the model's variables that an extension can use: sizes, flows and capacity variables."""
    first, purchases = Sections.of(model.problem, case), model.problem.equipment.purchases
    found = {column: model.find_component(each.key[0])[each.key[1]] for column, each in enumerate(purchases)}
    prefixes = [store.device.prefix for store in case.stores]
    flows = (
        each + name for name in Flows._fields for each in (prefixes if name in StoreFlows._fields else [""])
    )
    for start, name in zip(range(first.flows, first.capacities, first.steps), flows, strict=True):
        found |= {start + t: variable for t, variable in model.find_component(name).items()}
    for column, (name, index) in enumerate((each.key for each in case.tariff.capacities), first.capacities):
        if (component := model.component(name)) is not None and index in component:
            found[column] = component[index]
    return found
