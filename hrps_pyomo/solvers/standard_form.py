"""A Pyomo model as arrays: the form that solvers take and that sparsity plots show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.errors import InputError
from hrps_pyomo.solvers.annotations import Curve, Units
from hrps_pyomo.solvers.compiler import Compiler, Positions


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise cost @ x + offset with row_lower ≤ matrix @ x ≤ row_upper and lower ≤ x ≤ upper.

    With curves c(x), the objective gains curve_cost @ c(x) and the rows gain curve_matrix @ c(x).
    No solver writes to these arrays, so copies made by `dataclasses.replace` can share them.
    """

    cost: Array
    offset: float
    sense: int  # the model's own objective is this times the form's: −1 for a maximum
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array  # a fixed variable has its value as both bounds
    upper: Array
    declared: tuple[Array, Array]  # the bounds, fixed or not
    integer: Mask
    folded: Mask  # fixed variables whose values have become coefficients
    columns: dict[str, Positions]
    rows: dict[str, Positions]
    units: Units | None
    curves: list[Curve]
    curve_cost: Array
    curve_matrix: sparse.csr_array
    _lookup: dict[str, dict[Any, int]] = field(default_factory=dict, init=False, repr=False)

    def columns_of(self, name: str) -> Indices:
        """Empty if the model has no such variable."""
        return self.columns[name].at if name in self.columns else np.zeros(0, dtype=np.int64)

    def column(self, name: str, index: Any = None) -> int:
        if name not in self._lookup:
            keys, at = named(self.columns, name, "variable")
            self._lookup[name] = dict(zip(keys, at.tolist(), strict=True))
        if index not in self._lookup[name]:
            raise InputError(f"The model had no {name}[{index}] when it was compiled.")
        return self._lookup[name][index]

    def columns_at(self, keys: Iterable[tuple[str, Any]]) -> Indices:
        """The column of each (name, index)."""
        return np.array([self.column(*key) for key in keys], dtype=np.int64)

    def with_columns(
        self, names: dict[str, Positions], lower: Array, upper: Array, integer: Mask | None = None
    ) -> "StandardForm":
        """A copy with more variables after its own, which cost nothing and stand in no row."""
        count, matrix = len(lower), self.matrix.copy()
        matrix.resize((matrix.shape[0], matrix.shape[1] + count))
        return replace(
            self,
            cost=np.append(self.cost, np.zeros(count)),
            matrix=matrix,
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            declared=(np.append(self.declared[0], lower), np.append(self.declared[1], upper)),
            integer=np.append(self.integer, np.zeros(count, dtype=bool) if integer is None else integer),
            folded=np.append(self.folded, np.zeros(count, dtype=bool)),
            columns=self.columns | names,
        )

    def with_rows(self, matrix: sparse.csr_array, lower: Array, upper: Array) -> "StandardForm":
        """A copy with more linear rows after its own, which have no names."""
        curves = sparse.csr_array((len(lower), len(self.curves)))
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
            curve_matrix=sparse.vstack([self.curve_matrix, curves], format="csr"),
        )

    def without_rows(self, rows: Indices) -> "StandardForm":
        """A copy in which these linear rows are empty and free."""
        gone = np.isin(np.arange(len(self.row_lower)), rows)
        matrix = sparse.csr_array(sparse.diags_array(1.0 - gone) @ self.matrix)
        matrix.eliminate_zeros()
        lower, upper = np.where(gone, -np.inf, self.row_lower), np.where(gone, np.inf, self.row_upper)
        return replace(self, matrix=matrix, row_lower=lower, row_upper=upper)

    def without_curves(self) -> "StandardForm":
        """A copy in which every nonlinear cost is zero."""
        return replace(self, curves=[], curve_cost=np.zeros(0), curve_matrix=self.curve_matrix[:, :0])

    def with_entries(self, rows: Indices, columns: Indices, values: Array) -> "StandardForm":
        """A copy with these entries of the matrix, whether or not they were zero. Name each place once."""
        old, width = self.matrix.tocoo(), np.int64(self.matrix.shape[1])
        kept = ~np.isin(old.row * width + old.col, rows * width + columns)
        places = np.append(old.row[kept], rows), np.append(old.col[kept], columns)
        matrix = sparse.csr_array((np.append(old.data[kept], values), places), shape=old.shape)
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix)


def named(components: dict[str, Positions], name: str, kind: str) -> Positions:
    if not isinstance(name, str):
        raise InputError(f"Give the {kind}'s name as text, not a {type(name).__name__}.")
    if name not in components:
        nearest = ", ".join(get_close_matches(name, components, 3, 0.0)) or "none"
        raise InputError(f"The compiled model has no active {kind} {name!r}. The nearest names: {nearest}.")
    return components[name]


class ModelSize(NamedTuple):
    """A model's size as the paper's Table 2 counts it: bounds on one variable are not rows."""

    variables: int
    equalities: int
    inequalities: int
    nonzeros: int
    pattern: sparse.csr_array  # True where a row uses a variable; both in the order they were declared


def model_size(model: pyo.ConcreteModel) -> ModelSize:
    """The size and sparsity pattern of any model whose constraints are linear."""
    form = standard_form(model, objective=0)
    equalities = int((form.row_lower == form.row_upper).sum())
    rows, variables = form.matrix.shape
    return ModelSize(variables, equalities, rows - equalities, form.matrix.nnz, form.matrix.astype(bool))


def standard_form(
    model: pyo.ConcreteModel, objective: Any = None, curves: Sequence[Curve] = ()
) -> StandardForm:
    """Compile the model, with an `objective` to minimise in place of its own if one is given.

    It must be linear in its variables and in the `curved_cost` of each of `curves`. Every variable gets a
    column, in the order of declaration, and every active constraint one row, even if it is constant.
    """
    if not (isinstance(model, BlockData) and model.parent_component().is_constructed()):
        raise InputError(f"Expected a Pyomo ConcreteModel, not {type(model).__name__}. Use a builder's.")
    objective, sense = _own_objective(model) if objective is None else (objective, 1)
    curves = [curve for curve in curves if curved_cost(model, curve) is not None]
    with PauseGC():
        compiled = Compiler(model, objective, [curved_cost(model, curve) for curve in curves])
        lower, upper, fixed, integer = compiled.bounds()
    whole, count, free = compiled.matrix, len(lower), np.isnan(fixed)
    cost = sense * whole[-1:].toarray()[0]
    used = np.unique(whole.indices[whole.indices >= count])
    units = getattr(model, "units", None)
    return StandardForm(
        cost=cost[:count],
        offset=sense * float(compiled.offset),
        sense=sense,
        matrix=whole[:-1, :count],
        row_lower=compiled.row_lower,
        row_upper=compiled.row_upper,
        lower=np.where(free, lower, fixed),
        upper=np.where(free, upper, fixed),
        declared=(lower, upper),
        integer=integer,
        folded=compiled.folded,
        columns=compiled.columns,
        rows=compiled.rows,
        units=units if isinstance(units, Units) else None,
        curves=[curves[column - count] for column in used],
        curve_cost=cost[used],
        curve_matrix=whole[:-1, count:][:, used - count],
    )


def curved_cost(model: pyo.ConcreteModel, curve: Curve) -> Any:
    return model.find_component(curve.prefix + "curved_cost")


def _own_objective(model: pyo.ConcreteModel) -> tuple[Any, int]:
    active = list(model.component_data_objects(pyo.Objective, active=True))
    if not active:
        raise InputError("The model has no active objective. Add one, or call activate() on one.")
    if len(active) > 1:
        names = ", ".join(each.name for each in active)
        raise InputError(f"The model has several active objectives: {names}. Deactivate all but one.")
    return active[0].expr, int(active[0].sense)
