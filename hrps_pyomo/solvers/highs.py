"""A linear Pyomo model, with or without integers, compiled once for HiGHS."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.errors import InfeasibleError, InputError, SolverError
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers.compiled import CompiledModel, infeasible, unbounded
from hrps_pyomo.solvers.highs_runner import STOPPED, HighsRunner, Options, Status, interior_solver
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.solvers.standard_form import StandardForm

METHODS = ("auto", "simplex", "interior")
_MANY_ROWS = 40_000  # from about here, HiPO is faster than a simplex with no basis
_INTEGER_GAP = 1e-7  # relative: what rounding the integers may cost
_TOO_MANY_NODES = (
    "HiGHS's branch and bound reached its limit on nodes before it proved an optimum. "
    "Give the integer variables tighter bounds, or use fewer of them."
)


class Rows(NamedTuple):
    """The three arrays of a compressed sparse row matrix, without the time that SciPy takes to check them."""

    indptr: Indices
    indices: Indices
    data: Array


class _RoundingFails(SolverError):
    """The search's point is feasible only with integers that are not quite whole."""


class HighsModel(CompiledModel):
    """A linear Pyomo model, with or without integers, compiled for HiGHS. Later changes to it are not seen.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
    method : {"auto", "simplex", "interior"}
        "simplex" starts each solve from the last basis. "interior" runs an interior-point method and crosses
        over to a vertex. "auto" takes that for a large model's first solve, and simplex otherwise.
    relax : bool
        Whether to treat integer variables as continuous.
    options : dict, optional
        HiGHS's own options.
    log : bool
        Whether HiGHS prints its log.

    Examples
    --------
    >>> model = build_full_model(scenario)
    >>> HighsModel(model).solve([(model.pv_area_m2, 500)]).reduced_cost(model.pv_area_m2)
    """

    def __init__(
        self,
        model: pyo.ConcreteModel | StandardForm,
        method: str = "auto",
        *,
        relax: bool = False,
        options: Mapping[str, Any] | None = None,
        log: bool = False,
    ) -> None:
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
        super().__init__(model, relax)
        self._require_linear()
        self._runner = HighsRunner({"output_flag": log, **(options or {})})
        form, self._method, self._highs = self.form, method, self._runner.highs
        self._integers = np.flatnonzero(form.integer)
        self._require(self._highs.addVars(len(form.cost), form.lower / self._unit, form.upper / self._unit))
        self.set_costs(np.arange(len(form.cost)), form.cost)
        self._add_scaled(self._matrix, form.row_lower / self._row_unit, form.row_upper / self._row_unit)
        self._found: Any = None
        self._cut_short = False  # whether the last integer search ended at a limit

    def set_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        unit, at = self._unit[columns], columns.astype(np.int32)
        self._require(self._highs.changeColsBounds(len(at), at, lower / unit, upper / unit))

    def set_costs(self, columns: Indices, costs: Array) -> None:
        scaled = costs * self._unit[columns] / self._cost_unit
        self._require(self._highs.changeColsCost(len(columns), columns.astype(np.int32), scaled))

    def add_rows(self, rows: Rows, lower: Array, like_column: int | Indices) -> range:
        """Add `rows` @ x ≥ `lower`, each as precisely as its `like_column`. Returns their numbers."""
        row_unit = np.broadcast_to(self._unit[like_column], len(lower))
        data = rows.data * self._unit[rows.indices] / np.repeat(row_unit, np.diff(rows.indptr))
        self._add_scaled(Rows(rows.indptr, rows.indices, data), lower / row_unit, np.full(len(lower), np.inf))
        count = self._highs.getNumRow()
        return range(count - len(lower), count)

    @contextmanager
    def without_row(self, number: int) -> Iterator[None]:
        _, lower, upper, _ = self._highs.getRow(number)
        self._highs.changeRowBounds(number, -np.inf, np.inf)
        try:
            yield
        finally:
            self._highs.changeRowBounds(number, lower, upper)

    def row_duals(self) -> Array:
        """Of the last solve, the added rows' too, as scaled."""
        return np.array(self._found.row_dual)

    def run(self, budget: Budget | None) -> Solution:
        """An integer search that the budget stops gives its best point and its bound, with NaN for duals."""
        if not self._integers.size:
            return self._run_linear(budget, self._is_for_interior())
        with suppress(_RoundingFails):
            solution = self._run_integer(budget, {})
            if solution.optimal or self._cut_short:
                return solution
        return self._run_integer(budget, {"mip_feasibility_tolerance": 1e-10, "presolve": "off"})

    def _is_for_interior(self) -> bool:
        if self._method != "auto":
            return self._method == "interior"
        return self._found is None and self._highs.getNumRow() >= _MANY_ROWS and interior_solver() == "hipo"

    def _run_linear(self, budget: Budget | None, interior: bool, bound: float | None = None) -> Solution:
        """The crossover ends on a basis, so the interior-point method's objective is a bound too."""
        status = self._runner.run(budget, {"solver": interior_solver()} if interior else {})
        if status != Status.kOptimal:
            raise self._failure(status)
        found = self._found = self._highs.getSolution()
        objective = self._highs.getObjectiveValue()
        bound = objective if bound is None else min(bound, objective)
        optimal = objective - bound <= _INTEGER_GAP * max(abs(objective), 1.0)
        return self._unscaled(objective, bound, optimal, found.col_value, found.col_dual, found.row_dual)

    def _run_integer(self, budget: Budget | None, options: Options) -> Solution:
        """Search, then fix the integers and solve again: that gives whole numbers, a vertex and duals."""
        highs, at, interior = self._highs, self._integers.astype(np.int32), self._is_for_interior()
        options = options | {"solver": "choose", "mip_lp_solver": interior_solver() if interior else "choose"}
        if budget is not None:  # the search has a clock of its own, which starts at zero
            options["time_limit"] = budget.remaining
        highs.changeColsIntegrality(len(at), at, np.ones(len(at), dtype=np.uint8))
        try:
            status = self._runner.run_once(budget, options)
            info, values = highs.getInfo(), np.array(highs.getSolution().col_value)
            has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
            objective, bound = info.objective_function_value, info.mip_dual_bound
        finally:
            highs.changeColsIntegrality(len(at), at, np.zeros(len(at), dtype=np.uint8))
        if status == Status.kUnboundedOrInfeasible:
            self._run_linear(budget, interior)  # says which; if it has an optimum, no integers fit
            status = Status.kInfeasible
        if not (has_point and status in (Status.kOptimal, Status.kSolutionLimit, *STOPPED)):
            raise self._failure(status)
        values[at] = np.round(values[at])
        unknown = np.full(len(values), np.nan), np.full(len(self._row_unit), np.nan)
        self._cut_short = status != Status.kOptimal
        if status == Status.kOptimal:
            lower, upper = highs.getCols(len(at), at)[3:5]
            self.set_bounds(self._integers, values[at], values[at])
            try:
                return self._run_linear(budget, interior, bound)
            except BudgetSpent:
                self._cut_short = True
            except InfeasibleError:
                raise _RoundingFails(self._why_not_optimal()) from None
            finally:
                self.set_bounds(self._integers, lower, upper)
        return self._unscaled(objective, bound, False, values, *unknown)

    def _why_not_optimal(self) -> str:
        if self._cut_short:
            return _TOO_MANY_NODES
        return (
            "HiGHS's optimum does not survive rounding its integers. An integer's coefficient is probably "
            "far larger than it needs to be: make it as small as the model allows."
        )

    def _failure(self, status: Any) -> Exception:
        if status in STOPPED:
            return BudgetSpent()
        if status == Status.kSolutionLimit:
            return SolverError(_TOO_MANY_NODES)
        if status == Status.kInfeasible:
            return infeasible("HiGHS")
        if status == Status.kUnbounded:
            return unbounded()
        return SolverError(
            f"HiGHS stopped with the status {self._highs.modelStatusToString(status)!r}. "
            "Check the scenario for extreme values, or try another strategy."
        )

    def _add_scaled(self, matrix: Rows, lower: Array, upper: Array) -> None:
        starts, columns = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        self._require(
            self._highs.addRows(len(lower), lower, upper, len(columns), starts, columns, matrix.data)
        )

    @staticmethod
    def _require(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model's numbers. Check the scenario for extreme values.")


def require_an_optimum(form: StandardForm, budget: Budget | None) -> None:
    """Raise InfeasibleError or UnboundedError if HiGHS proves it, as a check on another solver's verdict.

    Of a nonlinear model, it can test only whether the linear rows are feasible.
    """
    if form.curves:
        linear = form.without_rows(form.curve_matrix.tocoo().row).without_curves()
        form = replace(linear, cost=0 * form.cost)
    HighsModel(form).run(budget)
