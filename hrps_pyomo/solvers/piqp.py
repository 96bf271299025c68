"""Large linear programmes on PIQP, a proximal interior-point solver, with HiGHS to fall back on.

PIQP is several times faster than HiGHS on a year of steps, but its verdict can be wrong. So its answer counts
only if its point is feasible and its duals prove a bound within the gap.

Reference: Schwan, Jiang, Kuhn and Jones (2023), PIQP: A proximal interior-point quadratic programming solver.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import piqp
import pyomo.environ as pyo
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.errors import InputError, SolverError
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers import piqp_process
from hrps_pyomo.solvers.certificate import dual_bound, is_feasible
from hrps_pyomo.solvers.compiled import CompiledModel
from hrps_pyomo.solvers.highs import HighsModel
from hrps_pyomo.solvers.presolve import Presolved
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.solvers.standard_form import StandardForm

_SETTINGS = {"eps_abs": 1e-9, "eps_rel": 1e-11, "eps_duality_gap_abs": 1e-9, "max_iter": 200}
_TOLERANCE = 1e-8  # of the check on the point and on the duals
_RISKY_PRODUCT = 2**30  # of a column's entries and the model's rows and columns
_MANY_ROWS = 10_000
_QUICK_NONZEROS = 300_000  # up to here a solve takes about a second, and needs no process of its own


class PiqpModel(CompiledModel):
    """A linear Pyomo model without integers, compiled for PIQP. Its optimum need not be a vertex.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
    relax : bool
        Whether to treat integer variables as continuous. Without it, they are refused.
    relative_gap : float
        How close the proven bound must be for PIQP's answer to count. Otherwise HiGHS solves the model.
    options : dict, optional
        PIQP's settings, by name.
    log : bool
        Whether PIQP prints its log.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel | StandardForm,
        *,
        relax: bool = False,
        relative_gap: float = 2e-8,
        options: Mapping[str, Any] | None = None,
        log: bool = False,
    ) -> None:
        super().__init__(model, relax)
        self._require_linear()
        self._require_continuous("PIQP")
        self._squares, self._relative_gap = np.zeros(len(self._cost)), relative_gap
        self._settings = {
            **_SETTINGS,
            "eps_duality_gap_rel": relative_gap / 10,
            "verbose": log,
            **(options or {}),
        }
        for name, setting in self._settings.items():
            try:
                setattr(piqp.SparseSolver().settings, name, setting)
            except (AttributeError, TypeError):
                raise InputError(
                    f"PIQP has no setting {name} = {setting!r}. Correct it in options."
                ) from None

    def set_squares(self, columns: Indices, weights: Array) -> None:
        """Add Σ weight · x² / 2 to the objective, in place of these columns' earlier weights."""
        self._squares[columns] = weights

    def run(self, budget: Budget | None) -> Solution:
        problem = Presolved(self._matrix, *self._scaled_bounds(), np.zeros(self._matrix.shape[0], dtype=bool))
        if problem.feasible and (solution := self._checked_answer(problem, budget)) is not None:
            return solution
        if budget is not None and budget.spent:
            raise BudgetSpent
        form = self._current_form()
        if not self._squares.any():
            return HighsModel(form, log=self._settings["verbose"]).run(budget)
        HighsModel(replace(form, cost=0 * form.cost)).run(budget)  # which says if it is infeasible
        raise SolverError(self._why_not_optimal())

    def _checked_answer(self, problem: Presolved, budget: Budget | None) -> Solution | None:
        cost = self._cost * self._unit / self._cost_unit
        squares = self._squares * self._unit**2 / self._cost_unit
        if (answer := self._call(problem, cost, squares, budget)) is None:
            return None
        x, duals = answer
        if not is_feasible(self._matrix, *self._scaled_bounds(), x, _TOLERANCE):
            return None
        # A convex objective lies above its tangent at x.
        slopes, quadratic = cost + squares * x, float(squares @ x**2) / 2
        objective = float(cost @ x) + quadratic
        bound = dual_bound(slopes, problem.matrix, problem.bounds, problem.row_bounds, x, duals, _TOLERANCE)
        bound -= quadratic
        total = abs(objective + self.form.offset / self._cost_unit)
        if not abs(objective - bound) <= self._relative_gap * max(total, 1.0):
            return None
        duals, reduced_costs = problem.all_duals(duals, slopes)
        return self._unscaled(objective, min(bound, objective), True, x, reduced_costs, duals)

    def _call(
        self, problem: Presolved, cost: Array, squares: Array, budget: Budget | None
    ) -> tuple[Array, Array] | None:
        """PIQP's point and its duals of the kept rows, whatever its verdict."""
        free = problem.bounds.lower < problem.bounds.upper
        if not free.any() or (budget is not None and budget.spent):
            return None
        bounds, sides = problem.bounds.near(), problem.row_bounds.near()
        matrix, links = _with_long_columns_split(problem.matrix[:, free])
        equal, zeros = sides.lower == sides.upper, np.zeros(links.shape[0])
        unequal = ~equal & (np.isfinite(sides.lower) | np.isfinite(sides.upper))
        arguments = {
            "P": sparse.csc_matrix(sparse.diags_array(np.append(squares[free], zeros))),
            "c": np.append(cost[free], zeros),
            "A": sparse.csc_matrix(sparse.vstack([matrix[equal], links])),
            "b": np.append(sides.lower[equal], zeros),
            "G": sparse.csc_matrix(matrix[unequal]),
            "h_l": sides.lower[unequal],
            "h_u": sides.upper[unequal],
            "x_l": np.append(bounds.lower[free], zeros - np.inf),
            "x_u": np.append(bounds.upper[free], zeros + np.inf),
        }
        found: Any
        if matrix.nnz <= _QUICK_NONZEROS:
            found = piqp_process.solve(arguments, self._settings)
        elif (found := piqp_process.solve_apart(arguments, self._settings, budget)) is None:
            return None
        if not all(np.isfinite(each).all() for each in found):
            return None
        x, duals = problem.bounds.lower.copy(), np.zeros(len(equal))
        x[free], duals[equal], duals[unequal] = found[0][: free.sum()], found[1][: equal.sum()], found[2]
        return np.clip(x, *problem.bounds), duals

    def _why_not_optimal(self) -> str:
        return "PIQP found no optimum that its duals prove. Check the model for extreme values or weights."


def _with_long_columns_split(matrix: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The matrix with each long column shared among copies of its variable, and the rows copy − variable = 0.

    PIQP 0.7 crashes while it orders a large model with columns of some thousand entries, such as a month's
    peak has. Longer ones, such as a size has, do no harm.
    """
    (height, width), by_column = matrix.shape, matrix.tocsc()
    counts, most = np.diff(by_column.indptr), _RISKY_PRODUCT // (height + width) + 1
    copies = np.where((counts > most) & (counts < 11 * np.sqrt(height + width)), (counts - 1) // most, 0)
    column = np.repeat(np.arange(width), counts)
    part = np.minimum((np.arange(len(column)) - by_column.indptr[column]) // most, copies[column])
    column = np.where(part > 0, width + (np.cumsum(copies) - copies)[column] + part - 1, column)
    originals = sparse.eye_array(width, format="csr")[np.repeat(np.arange(width), copies)]
    links = sparse.hstack([-originals, sparse.eye_array(copies.sum())], format="csr")
    return sparse.csr_array((by_column.data, (by_column.indices, column)), (height, links.shape[1])), links


def suits_piqp(form: StandardForm) -> bool:
    """Whether a linear model is large, sparse and continuous, so that PIQP is likely to beat HiGHS on it."""
    rows, has_integers = len(form.row_lower), (form.integer & (form.lower < form.upper)).any()
    return bool(rows >= _MANY_ROWS and form.matrix.nnz < 20 * rows and not has_integers)
