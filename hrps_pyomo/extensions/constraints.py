"""The user's `constraints=`: read once, checked, and kept as plain numbers."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.repn import generate_standard_repn

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Constraints
from hrps_pyomo.errors import InfeasibleError, InputError
from hrps_pyomo.problem.design import FIELDS, Design
from hrps_pyomo.problem.devices.base import ENDLESS
from hrps_pyomo.problem.equipment import Equipment, SizeRows

_EXAMPLE = "constraints=lambda design: [design.pv_area_m2 + 5 * design.wind_area_m2 <= 60_000]"


def read_constraints(equipment: Equipment, constraints: Constraints | None) -> SizeRows | None:
    """What the function says of the sizes; None if it says nothing."""
    if constraints is None or isinstance(constraints, SizeRows):
        return constraints
    if not callable(constraints):
        raise InputError(f"constraints must be a function of one argument, not {type(constraints).__name__}.")
    sizes = [pyo.Var(name=name) for name in equipment.names]
    for size in sizes:
        size.construct()
    found = [_as_numbers(row, sizes) for row in _relations(constraints, equipment.design(sizes))]
    binding = [row for row in found if row[0].any() and (row[1], row[2]) != (-math.inf, math.inf)]
    return SizeRows.of(binding)


def implied_caps(equipment: Equipment, rows: SizeRows) -> Array:
    """The most that each size can be, by any one row with the other sizes at their most helpful."""
    weights = np.concatenate([rows.weights, -rows.weights])
    with np.errstate(all="ignore"):
        terms = np.where(weights > 0, weights * equipment.smallest, weights * equipment.largest)
        room = np.append(rows.upper, -rows.lower) - np.where(weights != 0, terms, 0.0).sum(axis=1)
        caps = np.where(weights > 0, equipment.smallest + np.maximum(room, 0.0)[:, None] / weights, np.inf)
    return np.minimum(equipment.largest, caps.min(axis=0))


def _relations(constraints: Constraints, design: Design) -> Iterator[Any]:
    try:
        made = constraints(design)
        rows = list(made) if isinstance(made, Iterable) else [made]
    except Exception as error:
        raise InputError(
            f"constraints failed: {error}\nIt is given {', '.join(FIELDS.values())} and sizes. "
            f"For example: {_EXAMPLE}"
        ) from error
    for row in rows:
        if isinstance(row, bool | np.bool_):
            if not row:
                raise InfeasibleError("One of the constraints is plainly False. Correct or remove it.")
            continue
        is_relation = isinstance(row, EqualityExpression | InequalityExpression | RangedExpression)
        strict = getattr(row, "strict", False)
        if not is_relation or (any(strict) if isinstance(strict, tuple) else strict):
            raise InputError(f"constraints must use <=, >= or ==, but one is {row}. For example: {_EXAMPLE}")
        if row.polynomial_degree() not in (0, 1):
            raise InputError(
                f"constraints must be linear in the sizes for an optimum to be proven, but one is {row}. "
                "Multiply a ratio out, or approximate a curve by several linear constraints."
            )
        if isinstance(row, RangedExpression) and any(map(pyo.is_potentially_variable, row.args[::2])):
            yield from (row.args[0] <= row.args[1], row.args[1] <= row.args[2])
        else:
            yield row


def _as_numbers(row: Any, sizes: list[Any]) -> tuple[Array, float, float, str]:
    if isinstance(row, RangedExpression):
        body, low, high = row.args[1], pyo.value(row.args[0]), pyo.value(row.args[2])
    else:
        body, low, high = (
            row.args[0] - row.args[1],
            0.0 if isinstance(row, EqualityExpression) else -math.inf,
            0.0,
        )
    linear, weights = generate_standard_repn(body), np.zeros(len(sizes))
    places = {id(size): place for place, size in enumerate(sizes)}
    for variable, weight in zip(linear.linear_vars, linear.linear_coefs, strict=True):
        if id(variable) not in places:
            raise InputError(
                f"constraints may use only the sizes, but {row} uses {variable.name}. Use extend=."
            )
        weights[places[id(variable)]] += weight
    constant = float(linear.constant)
    if not np.isfinite(weights).all() or np.isnan([constant, low, high]).any():
        raise InputError(
            f"constraints must hold finite numbers, but one is {row}. Correct what made that value."
        )
    low, high = (side if math.isinf(side) else side - constant for side in (low, high))
    scale = ENDLESS * (np.abs(weights).max() or 1.0)
    never = low > high or low >= scale or high <= -scale or not (weights.any() or low <= 0 <= high)
    if never:
        raise InfeasibleError(f"No design can meet the constraint {row}. Correct or remove it.")
    return weights, -math.inf if low <= -scale else low, math.inf if high >= scale else high, str(row)
