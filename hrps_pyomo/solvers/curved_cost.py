"""A model's nonlinear cost, `curved_cost`, in NumPy, with its exact gradient and sparse Hessian.

Pyomo's own route to Ipopt needs a library that pip does not supply.
"""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.solvers.annotations import Curve
from hrps_pyomo.solvers.compiler import name_at
from hrps_pyomo.solvers.standard_form import StandardForm, curved_cost, standard_form

FUNCTIONS = {"exp": pyo.exp, "log": pyo.log, "sqrt": pyo.sqrt, "abs": abs}  # that a formula may call


class Derivatives(NamedTuple):
    value: float
    gradient: Array  # by `CurvedCost.columns`
    hessian: Array  # by `CurvedCost.hessian_rows` and `hessian_columns`


class CurvedCost:
    """Σ hours·f(import) + Σ price·overrun² / (2·norm). Ipopt adds up entries that share a place."""

    def __init__(self, curve: Curve, form: StandardForm) -> None:
        self._curve, none = curve, np.zeros(0, dtype=np.int64)
        self._tiny = 1e-12 * (1.0 if form.units is None else form.units.variable)
        self._imports = none if curve.cost is None else form.columns_of(curve.prefix + "import_kw")
        self._overruns = form.columns_of(curve.prefix + "overrun_kw") if len(curve.norms) else none
        norms = np.array(
            [form.column(curve.prefix + "overrun_norm_kw", key) for key in curve.norms], np.int64
        )
        self._norms, (distinct, self._norm_of) = norms, np.unique(norms, return_inverse=True)
        self.columns = np.concatenate([self._imports, self._overruns, distinct])
        pairs = np.maximum(self._overruns, norms), np.minimum(self._overruns, norms)  # the lower half
        self.hessian_rows = np.concatenate([self.columns, pairs[0]])
        self.hessian_columns = np.concatenate([self.columns, pairs[1]])

    def at(self, x: Array) -> Derivatives:
        curve, value = self._curve, 0.0
        slopes: list[Any] = []
        curvatures: list[Any] = []
        if curve.cost is not None:
            # Ipopt may step a hair outside a bound, where p ** 1.5 has no value.
            cost, slope, curvature = curve.cost.derivatives(np.maximum(x[self._imports], self._tiny))
            value, slopes, curvatures = (
                curve.hours * cost.sum(),
                [curve.hours * slope],
                [curve.hours * curvature],
            )
        if self._overruns.size:
            overrun, norm = x[self._overruns], np.maximum(x[self._norms], self._tiny)
            ratio, steepness = overrun / norm, curve.prices / norm
            slope = curve.prices * ratio
            value += float(slope @ overrun) / 2
            slopes += [slope, -np.bincount(self._norm_of, slope * ratio / 2)]
            curvatures += [steepness, np.bincount(self._norm_of, steepness * ratio**2), -steepness * ratio]
        return Derivatives(float(value), np.concatenate(slopes), np.concatenate(curvatures))

    @property
    def terms(self) -> int:
        return len(self._imports) + len(self._overruns)

    def tangents(self, x: Array, share: float) -> tuple[sparse.csr_array, Array]:
        """Slopes and constants with term ≥ slopes @ x + constant, which touch at `share` of x's flows."""
        curve, tiny, count = self._curve, 1e3 * self._tiny, len(self._imports)
        slopes, constants = np.zeros(0), np.zeros(self.terms)
        if curve.cost is not None:
            power = np.maximum(share * x[self._imports], tiny)
            cost, slope, _ = curve.cost.derivatives(power)
            slopes, constants[:count] = curve.hours * slope, curve.hours * (cost - slope * power)
        # overrun² / (2·norm) ≥ ratio·overrun − ratio²·norm / 2 for any ratio. The best is at most 1.
        ratio = np.clip(share * x[self._overruns] / np.maximum(x[self._norms], tiny), 0.0, 2.0)
        slopes = np.concatenate([slopes, curve.prices * ratio, -curve.prices * ratio**2 / 2])
        rows = np.r_[: self.terms, count : self.terms]
        columns = np.concatenate([self._imports, self._overruns, self._norms])
        return sparse.csr_array((slopes, (rows, columns)), shape=(self.terms, len(x))), constants

    def expression(self, x: list[Any]) -> Any:
        """The same cost as a Pyomo expression, given one for each column."""
        curve, terms = self._curve, []
        if curve.cost is not None:
            terms += [curve.hours * curve.cost.apply(x[column], FUNCTIONS) for column in self._imports]
        overruns = zip(np.asarray(curve.prices).tolist(), self._overruns, self._norms, strict=True)
        return pyo.quicksum(terms + [price / 2 * x[over] ** 2 / x[norm] for price, over, norm in overruns])


def curved_form(model: pyo.ConcreteModel) -> StandardForm:
    """Compile, leaving whole each `curved_cost` that is still what its builder describes."""
    described = getattr(model, "curves", None)
    curves = [each for each in described if isinstance(each, Curve)] if isinstance(described, list) else []
    form = standard_form(model, curves=curves)
    if edited := _edited(model, form):
        return standard_form(model, curves=[curve for curve in curves if curve.prefix not in edited])
    return form


def require_convex(form: StandardForm, costs: list[CurvedCost]) -> None:
    """Raise InputError unless the model is convex, since only then is Ipopt's local optimum the optimum."""
    remedy = "That is not convex, so no optimum could be trusted."
    for curve, cost, weight in zip(form.curves, costs, form.curve_cost, strict=True):
        if weight < 0:
            raise InputError(f"The objective rewards {curve.prefix}curved_cost. {remedy} Minimise it.")
        if (negative := cost.columns[form.lower[cost.columns] < 0]).size:
            raise InputError(
                f"{name_at(form.columns, negative[0])} may be negative, where {curve.prefix}curved_cost "
                "is not known to be convex. Give it a lower bound of zero."
            )
    uses = form.curve_matrix.tocoo()
    from_below = np.isfinite(np.where(uses.data > 0, form.row_lower[uses.row], form.row_upper[uses.row]))
    if from_below.any():
        row, curve = uses.row[from_below][0], form.curves[uses.col[from_below][0]]
        raise InputError(
            f"The constraint {name_at(form.rows, row)} bounds {curve.prefix}curved_cost from below. "
            f"{remedy} Bound it from above only."
        )


def _edited(model: BlockData, form: StandardForm) -> list[str]:
    """The prefixes of the curves whose Pyomo expression has another value at an arbitrary point."""
    if not form.curves:
        return []
    variables = list(model.component_data_objects(pyo.Var))
    before = [(variable.value, variable.stale) for variable in variables]
    size = 1.0 if form.units is None else form.units.variable
    point = size * np.random.default_rng(0).uniform(0.1, 1, len(variables))
    position = {id(variable): k for k, variable in enumerate(variables)}
    members = [each for name in form.columns for each in model.find_component(name).values()]
    at = np.concatenate([at for _, at in form.columns.values()])
    x = np.empty(len(form.cost))
    x[at] = point[[position[id(each)] for each in members]]
    costs = [CurvedCost(curve, form) for curve in form.curves]
    if not np.isfinite([cost.at(x).value for cost in costs]).all():  # a steep cost behind an import limit
        x, point = x / 1e6, point / 1e6
    try:
        for variable, value in zip(variables, point.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        return [
            curve.prefix
            for curve, cost in zip(form.curves, costs, strict=True)
            if not _has_value(curved_cost(model, curve), cost.at(x).value)
        ]
    finally:
        for variable, (value, stale) in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)
            variable.stale = stale


def _has_value(expression: pyo.Expression, expected: float) -> bool:
    try:
        return bool(abs(expression() - expected) <= 1e-10 * abs(expected))
    except (ArithmeticError, TypeError, ValueError):
        return False
