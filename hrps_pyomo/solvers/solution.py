"""A solver's answer, read by Pyomo variable, by name or by column."""

from dataclasses import dataclass
from html import escape
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.var import VarData

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.errors import InputError
from hrps_pyomo.solvers.standard_form import StandardForm, named


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A feasible point in the model's own units. A dual is the objective's slope in the bound that it prices.

    No point is better than `bound`, which is infinite if the solver proves none. `solve` returns only
    `optimal` solutions; `run` also returns the best point of a search that stopped early.
    """

    objective: float
    bound: float
    optimal: bool
    form: StandardForm
    _values: Array
    _reduced_costs: Array
    _duals: Array

    def __repr__(self) -> str:
        rows, columns = self.form.matrix.shape
        return (
            f"Solution({'optimal' if self.optimal else 'feasible'}, objective={self.objective:,.10g}, "
            f"bound={self.bound:,.10g}, variables={columns:,}, constraints={rows:,})"
        )

    def _repr_html_(self) -> str:
        """The objective, then each variable's value, or the range of its members' values."""
        lines = [("Objective", f"{self.objective:,.10g}"), ("Bound", f"{self.bound:,.10g}")]
        for name, (_, at) in self.form.columns.items():
            if len(values := self._values[at] + 0.0) > 1:
                lines.append((name, f"{len(at):,} values, from {values.min():,.6g} to {values.max():,.6g}"))
            elif len(values):
                lines.append((name, f"{values[0]:,.8g}"))
        cells = "".join(f"<tr><th>{escape(name)}</th><td>{text}</td></tr>" for name, text in lines)
        return (
            f"<table><caption>{'Optimal' if self.optimal else 'Feasible'} solution</caption>{cells}</table>"
        )

    def value(self, variable: Any) -> float:
        return float(self._values[column_of(self.form, variable)])

    def reduced_cost(self, variable: Any) -> float:
        """The objective's slope in a pinned variable."""
        column = column_of(self.form, variable)
        require_column_of_its_own(self.form, column, variable)
        return float(self._reduced_costs[column])

    def values(self, name: str) -> Array:
        """All members of the variable of this name."""
        return self._values[named(self.form.columns, name, "variable").at]

    def values_if_any(self, name: str) -> Array:
        """Likewise, but empty if the model has no such variable."""
        return self._values[self.form.columns_of(name)]

    def at(self, columns: Indices) -> tuple[Array, Array]:
        """Values and reduced costs by column of the standard form."""
        return self._values[columns], self._reduced_costs[columns]

    def duals(self, name: str) -> Array:
        """All active rows of the constraint of this name. A ranged row's is that of the side that binds."""
        return self._duals[named(self.form.rows, name, "constraint").at]

    def load_into(self, model: pyo.ConcreteModel) -> None:
        """Give the model's variables their optimal values."""
        targets = {component.name: component for component in model.component_objects(pyo.Var)}
        for name, (keys, _) in self.form.columns.items():
            if name not in targets or not all(key in targets[name] for key in keys):
                raise InputError(f"This model's {name} is not the solved one's. Load into that, or a clone.")
        for name, (keys, at) in self.form.columns.items():
            values = dict(zip(keys, self._values[at].tolist(), strict=True))
            targets[name].set_values(values, skip_validation=True)


def column_of(form: StandardForm, variable: Any) -> int:
    if not isinstance(variable, VarData):
        raise InputError(
            f"Expected one Pyomo variable, such as model.import_kw[0], not {type(variable).__name__}."
        )
    return form.column(variable.parent_component().name, variable.index())


def require_column_of_its_own(form: StandardForm, column: int, variable: Any) -> None:
    if form.folded[column]:
        raise InputError(
            f"{variable.name} was compiled as a number: it is fixed, and the model is not linear in it. "
            "To try another value, fix it there and compile the model again."
        )
