"""An extension's numbers, written into a full model or into one block's."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.extensions.additions import add_cost, add_supply
from hrps_pyomo.extensions.blocks import Owners
from hrps_pyomo.extensions.extension import Extension
from hrps_pyomo.problem.design import SIZES, Flows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.solvers.rows import rows

OWN, SLACK = "extension_variables", "over_extension_kw"


def add_extension(
    model: pyo.ConcreteModel, penalty: float | None, owners: Owners | None = None, block: int = 0
) -> None:
    """All of the problem's extension, or what `owners` gives to one block.

    With a `penalty`, each row may be broken at that price, per kW or the like, as the grid's limits may.
    """
    problem: Problem = model.problem
    extension = problem.extension
    assert extension is not None
    height, width = extension.matrix.shape
    owners = owners or Owners(np.zeros(width, dtype=np.int64), np.zeros(height, dtype=np.int64))
    here = owners.columns == block
    variables = _variables(model, extension, np.flatnonzero(here[extension.first_own :]))

    numbers = np.flatnonzero(owners.rows == block)
    bodies = dict(zip(numbers.tolist(), _sums(extension.matrix[numbers], variables), strict=True))
    if penalty is not None:
        model.add_component(SLACK, slack := pyo.Var(list(bodies), (1, -1), bounds=(0, None)))
        scales = extension.row_scales(extension.units(problem.power_scale)) / problem.power_scale
        for row, scale in zip(bodies, np.where(scales > 0, scales, 1.0)[numbers].tolist(), strict=True):
            bodies[row] += scale * slack[row, 1] - scale * slack[row, -1]
        model.linear_cost.set_value(model.linear_cost.expr + penalty * pyo.quicksum(slack.values()))
    lower, upper = _sides(extension.row_lower), _sides(extension.row_upper)
    model.extension_rows = rows(list(bodies), lambda row: (lower[row], bodies[row], upper[row]))

    steps = slice(model.steps.first(), model.steps.last() + 1)
    for name, (matrix, constants) in extension.supplies.items():
        terms = zip(_sums(matrix[steps], variables), constants[steps].tolist(), strict=True)
        add_supply(model, name, [power + constant for power, constant in terms])
    for name, (matrix, constants) in extension.costs.items():
        matrix = sparse.csr_array(matrix.multiply(here))
        matrix.eliminate_zeros()
        add_cost(model, name, _sums(matrix, variables)[0] + (block == 0) * constants.item())


def _variables(model: pyo.ConcreteModel, extension: Extension, own: Indices) -> dict[int, Any]:
    """The model's variable for each of the extension's columns that it has."""
    found = dict(enumerate(map(model.component, SIZES)))
    for number, name in enumerate(Flows._fields):
        first = len(SIZES) + number * extension.steps
        found |= {first + t: variable for t, variable in model.component(name).items()}
    for column, level in enumerate(model.problem.cases[0].tariff.levels, extension.first_level):
        if (component := model.component(level.key[0])) is not None and level.key[1] in component:
            found[column] = component[level.key[1]]
    model.add_component(OWN, pyo.Var(own.tolist()))
    bounds = zip(_sides(extension.lower[own]), _sides(extension.upper[own]), strict=True)
    for (number, variable), (lower, upper) in zip(model.component(OWN).items(), bounds, strict=True):
        variable.bounds, found[extension.first_own + number] = (lower, upper), variable
    for number in np.intersect1d(extension.free_integers, own).tolist():
        model.component(OWN)[number].domain = pyo.Integers
    return found


def _sums(matrix: sparse.csr_array, variables: dict[int, Any]) -> list[Any]:
    entries = zip(matrix.data.tolist(), map(variables.__getitem__, matrix.indices.tolist()), strict=True)
    terms, ends = list(map(MonomialTermExpression, entries)), matrix.indptr.tolist()
    return [LinearExpression(terms[first:stop]) for first, stop in pairwise(ends)]


def _sides(bounds: Array) -> list[float | None]:
    return np.where(np.isfinite(bounds), bounds, None).tolist()  # type: ignore[call-overload]
