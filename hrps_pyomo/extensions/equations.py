"""An extension's numbers, written into a full model or into one block's."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from hrps_pyomo.extensions.additions import join_balance
from hrps_pyomo.extensions.blocks import Share
from hrps_pyomo.extensions.extension import Sections
from hrps_pyomo.problem.design import Flows, StoreFlows
from hrps_pyomo.problem.problem import Case
from hrps_pyomo.solvers.rows import linear_sums, or_none, rows

OWN, SLACK = "extension_variables", "over_extension_kw"


def add_extension(block: pyo.Block, case: Case, penalty: float | None, share: Share | None = None) -> Any:
    """Write a case's extension, if it has one, or one block's `share` of it. Returns its running cost.

    With a `penalty`, each row may be broken at that price, per kW or the like, as the grid's limits may.
    """
    if (extension := case.extension) is None:
        return 0
    height, width = extension.matrix.shape
    here, numbers, has_constants = share or Share(np.ones(width, dtype=bool), np.arange(height), True)
    variables, costs = shared_variables(block, case), []

    own = np.flatnonzero(here[extension.first.own :])
    block.add_component(OWN, added := pyo.Var(own.tolist(), doc="The variables of extend=, by number"))
    bounds = zip(or_none(extension.lower[own]), or_none(extension.upper[own]), strict=True)
    for (number, variable), pair in zip(added.items(), bounds, strict=True):
        variable.bounds, variables[extension.first.own + number] = pair, variable
    for number in np.intersect1d(extension.free_integers, own).tolist():
        added[number].domain = pyo.Integers

    bodies = dict(zip(numbers.tolist(), linear_sums(extension.matrix[numbers], variables), strict=True))
    if penalty is not None:
        slack = pyo.Var(list(bodies), (1, -1), bounds=(0, None), doc="kW. A broken constraint of extend=")
        block.add_component(SLACK, slack)
        kw = block.model().problem.power_scale
        scales = extension.row_scales(extension.units(kw))[numbers] / kw
        for row, scale in zip(bodies, np.where(scales > 0, scales, 1.0).tolist(), strict=True):
            bodies[row] += scale * slack[row, 1] - scale * slack[row, -1]
        costs.append(penalty * pyo.quicksum(slack.values()))
    sides = zip(or_none(extension.row_lower[numbers]), or_none(extension.row_upper[numbers]), strict=True)
    relations = {
        row: (low, body, high) for (row, body), (low, high) in zip(bodies.items(), sides, strict=True)
    }
    block.extension_rows = rows(list(relations), relations.get, "The constraints of extend=")

    steps = slice(block.steps.first(), block.steps.last() + 1)
    for matrix, constants in extension.supplies.values():
        terms = zip(
            block.steps, linear_sums(matrix[steps], variables), constants[steps].tolist(), strict=True
        )
        join_balance(block, {t: power + constant for t, power, constant in terms})
    for matrix, constants in extension.costs.values():
        matrix = sparse.csr_array(matrix.multiply(here))
        matrix.eliminate_zeros()
        costs.append(linear_sums(matrix, variables)[0] + has_constants * constants.item())
    return pyo.quicksum(costs)


def flow_names(case: Case) -> list[str]:
    """The Pyomo names of a case's flows, in the order of an extension's columns."""
    stores = [store.device.prefix for store in case.stores]
    return [
        each + name for name in Flows._fields for each in (stores if name in StoreFlows._fields else [""])
    ]


def shared_variables(block: pyo.Block, case: Case) -> dict[int, Any]:
    """By column, the model's variables that an extension can use: sizes, flows and capacity variables."""
    model = block.model()
    first, purchases = Sections.of(model.problem, case), model.problem.equipment.purchases
    found = {column: model.find_component(each.key[0])[each.key[1]] for column, each in enumerate(purchases)}
    for start, name in zip(range(first.flows, first.capacities, first.steps), flow_names(case), strict=True):
        found |= {start + t: variable for t, variable in block.find_component(name).items()}
    for column, (name, index) in enumerate((each.key for each in case.tariff.capacities), first.capacities):
        if (component := block.component(name)) is not None and index in component:
            found[column] = component[index]
    return found
