"""What every solver offers: compile a model once, pin variables, re-solve, and read duals."""

import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.errors import InfeasibleError, InputError, SolverError, UnboundedError
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers.compiler import name_at
from hrps_pyomo.solvers.presolve import Bounds
from hrps_pyomo.solvers.scaling import scale
from hrps_pyomo.solvers.solution import Solution, column_of, require_column_of_its_own
from hrps_pyomo.solvers.standard_form import StandardForm, standard_form

_ROUNDING = 1e-7  # of a variable's unit: how far another solver's answer may stray from a bound


class CompiledModel(ABC):
    """A Pyomo model that is compiled once for a solver, and can then be solved many times.

    The solver sees it scaled: x over `_unit`, each row over `_row_unit`, and the objective over `_cost_unit`.
    """

    def __init__(self, model: pyo.ConcreteModel | StandardForm, relax: bool) -> None:
        form = model if isinstance(model, StandardForm) else self.compile(model)
        if not len(form.cost):
            raise InputError("The model has no variables, so there is nothing to solve.")
        self.form = replace(form, integer=np.zeros_like(form.integer)) if relax else form
        # A weak reference, since a year's Pyomo model is worth freeing.
        self._model = None if isinstance(model, StandardForm) else weakref.ref(model.model())
        self._unit, self._row_unit, self._cost_unit, self._matrix = scale(self.form)
        self._cost, self._lower, self._upper = (each.copy() for each in (form.cost, form.lower, form.upper))

    def solve(self, pinned: Iterable[tuple[Any, float]] = ()) -> Solution:
        """Solve the model to optimality, or raise InfeasibleError, UnboundedError or SolverError.

        Parameters
        ----------
        pinned : iterable of (variable, value)
            Variables to hold at these values, in this solve and in later ones. Their reduced costs are the
            objective's slopes in them.

        Returns
        -------
        Solution
        """
        pairs = dict(self._pin(pair) for pair in pinned)
        values = np.array(list(pairs.values()))
        self.set_bounds(np.array(list(pairs), dtype=np.int64), values, values)
        # Python sees Ctrl-C only when the solver calls back, and the solver must be left in good order.
        with Budget() as budget:
            try:
                solution = self.run(budget)
            except BudgetSpent:
                raise KeyboardInterrupt from None
        if budget.interrupted:
            raise KeyboardInterrupt
        if not solution.optimal:
            raise SolverError(self._why_not_optimal())
        return solution

    @staticmethod
    def compile(model: pyo.ConcreteModel) -> StandardForm:
        """The form that this solver takes in place of the model."""
        return standard_form(model)

    def set_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        self._lower[columns], self._upper[columns] = lower, upper

    def set_costs(self, columns: Indices, costs: Array) -> None:
        """Replace entries of `form.cost`, which is minimised."""
        self._cost[columns] = costs

    @abstractmethod
    def run(self, budget: Budget | None) -> Solution:
        """Solve within the budget. A search that stops early gives its best point, or raises BudgetSpent."""

    @abstractmethod
    def _why_not_optimal(self) -> str: ...

    def _current_form(self) -> StandardForm:
        """The form with the bounds and the costs that have been set since."""
        return replace(self.form, cost=self._cost.copy(), lower=self._lower.copy(), upper=self._upper.copy())

    def _scaled_bounds(self, zoom: float = 1.0) -> tuple[Bounds, Bounds]:
        """Those of the columns, and those of the rows."""
        rows = Bounds(self.form.row_lower, self.form.row_upper)
        return Bounds(self._lower, self._upper).over(zoom * self._unit), rows.over(zoom * self._row_unit)

    def _require_linear(self) -> None:
        if self.form.curves:
            raise InputError("The model is not linear, so it needs Ipopt.")

    def _require_continuous(self, solver: str) -> None:
        if (integers := np.flatnonzero(self.form.integer & (self._lower < self._upper))).size:
            raise InputError(
                f"{name_at(self.form.columns, integers[0])} is an integer variable, which {solver} cannot "
                "take. Use HighsModel, fix the variable, or pass relax=True to let it take any value."
            )

    def _pin(self, pair: Any) -> tuple[int, float]:
        try:
            variable, given = pair
            value = float(given)
        except (TypeError, ValueError):
            raise InputError(
                f"Each pin is a variable and a number, as in solve([(model.pv_area_m2, 500)]), not {pair!r}."
            ) from None
        column = column_of(self.form, variable)
        if self._model is not None and variable.model() is not self._model():
            raise InputError(f"This {variable.name} belongs to another model. Pin the compiled model's own.")
        if not math.isfinite(value):
            raise InputError(f"{variable.name} is pinned at {value}. Pin it at a finite number.")
        if value == self.form.lower[column] == self.form.upper[column]:
            return column, value
        require_column_of_its_own(self.form, column, variable)
        lower, upper = (float(side[column]) for side in self.form.declared)
        inside = min(max(value, lower), upper)
        size = max(self._unit[column], abs(inside), self.form.units.variable if self.form.units else 0.0)
        if abs(value - inside) > _ROUNDING * size:
            raise InputError(
                f"{variable.name} is pinned at {value:g}, outside its bounds of {lower:g} and {upper:g}. "
                "Pin it inside them, or widen them before compiling."
            )
        if not self.form.integer[column]:
            return column, inside
        if abs(inside - round(inside)) > _ROUNDING:
            raise InputError(f"{variable.name} is an integer, pinned at {value}. Pin it at a whole number.")
        return column, round(inside)

    def _unscaled(
        self, objective: float, bound: float, optimal: bool, values: Any, reduced_costs: Any, duals: Any
    ) -> Solution:
        price, offset = self.form.sense * self._cost_unit, self.form.sense * self.form.offset
        return Solution(
            float(objective * price + offset),
            float(bound * price + offset),
            optimal,
            self.form,
            np.asarray(values) * self._unit,
            np.asarray(reduced_costs) * price / self._unit,
            np.asarray(duals)[: len(self._row_unit)] * price / self._row_unit,
        )


def infeasible(solver: str) -> InfeasibleError:
    return InfeasibleError(f"{solver} found no solution that meets the model's constraints and bounds.")


def unbounded() -> UnboundedError:
    return UnboundedError("The model is unbounded. Bound its variables; a master needs a cut per block.")
