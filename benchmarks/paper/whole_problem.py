"""The paper's problems (13) and (16), handed whole to a general NLP solver as in its Figure 3.

They are the linear programs (22) and (23) with the balance solved for the grid's power. That leaves n + 5
variables, and an objective with a kink wherever the site turns from buying to selling.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize

from hrps_pyomo import Scenario
from hrps_pyomo.arrays import Array
from hrps_pyomo.models import build_full_model
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.threads import one_blas_thread
from hrps_pyomo.solvers.ipopt import QUIET, require_cyipopt
from hrps_pyomo.solvers.standard_form import standard_form

_MAX_ITERATIONS = 10**6  # the time limit ends a run
_FEASIBLE = 1e-6  # of the peak load


class Answer(NamedTuple):
    status: str
    total_cost: float | None
    iterations: int
    error: str | None


class WholeProblem:
    """Variables are in units of the peak load, and `cost` in units of what that load costs in one step."""

    def __init__(self, scenario: Scenario, formulation: str) -> None:
        model = build_full_model(scenario, formulation=formulation)
        form, problem = standard_form(model), model.problem
        bought, sold = form.columns_of("import_kw"), form.columns_of("export_kw")
        kept = np.setdiff1d(np.arange(len(form.cost)), [bought, sold])
        balance = form.rows["balance"].at
        rows = np.setdiff1d(np.arange(len(form.row_lower)), balance)
        if form.matrix[rows][:, np.append(bought, sold)].nnz:
            raise ValueError("Problems (13) and (16) have no grid limits or power charges.")

        unit, step_cost_scale = (
            problem.power_scale,
            problem.price_scale * problem.horizon.dt * problem.running_weight,
        )
        self.cost_unit, prices = unit * step_cost_scale, form.cost / step_cost_scale
        self._own, self._buy, self._sell = prices[kept], prices[bought], -prices[sold]
        sign = form.matrix[balance, bought]  # the compiler may have turned a row round
        self._supply = sparse.diags_array(sign) @ form.matrix[balance][:, kept]
        self._load = sign * form.row_lower[balance] / unit
        self.matrix = form.matrix[rows][:, kept]
        self.row_lower, self.row_upper = form.row_lower[rows] / unit, form.row_upper[rows] / unit
        self.lower, self.upper = form.lower[kept] / unit, form.upper[kept] / unit
        self.start = np.clip(0.0, self.lower, self.upper)  # nothing built
        self._least = np.inf

    def cost(self, x: Array) -> float:
        grid = self._load - self._supply @ x
        return float(self._own @ x + np.where(grid > 0, self._buy, self._sell) @ grid)

    def gradient(self, x: Array) -> Array:
        grid = self._load - self._supply @ x
        return self._own - np.where(grid > 0, self._buy, self._sell) @ self._supply

    def tried(self, x: Array) -> float:
        """The cost at a solver's point. The cheapest feasible one is its answer, wherever it ends."""
        cost, rows = self.cost(x), self.matrix @ x
        breaches = (self.row_lower - rows, rows - self.row_upper, self.lower - x, x - self.upper)
        if cost < self._least and max(each.max() for each in breaches) <= _FEASIBLE:
            self._least = cost
        return cost

    def answer(self, converged: bool, stopped: bool, iterations: int, message: str) -> Answer:
        cost = self._least * self.cost_unit if np.isfinite(self._least) else None
        if converged and cost is not None:
            return Answer("converged", cost, iterations, None)
        return (
            Answer("limit", cost, iterations, None)
            if stopped
            else Answer("failed", cost, iterations, message)
        )


def slsqp(whole: WholeProblem, budget: Budget) -> Answer:
    def stop_when_spent(x: Array) -> None:
        if budget.spent:
            raise StopIteration

    matrix, low, high = whole.matrix.toarray(), whole.row_lower, whole.row_upper
    found = minimize(
        whole.tried,
        whole.start,
        jac=whole.gradient,
        method="SLSQP",
        bounds=Bounds(whole.lower, whole.upper),
        constraints=[LinearConstraint(matrix[at], low[at], high[at]) for at in (low == high, low != high)],
        callback=stop_when_spent,
        options={"maxiter": _MAX_ITERATIONS},
    )
    return whole.answer(found.success, budget.spent, found.nit, found.message)


def ipopt(whole: WholeProblem, budget: Budget) -> Answer:
    """With a quasi-Newton Hessian: the exact one is zero between the kinks."""
    entries, iterations = whole.matrix.tocoo(), [0]

    def proceed(mode: int, iteration: int, *progress: float) -> bool:
        iterations.append(iteration)
        return not budget.spent

    callbacks = SimpleNamespace(
        objective=whole.tried,
        gradient=whole.gradient,
        constraints=lambda x: whole.matrix @ x,
        jacobianstructure=lambda: (entries.row, entries.col),
        jacobian=lambda x: entries.data,
        intermediate=proceed,
    )
    rows, columns = whole.matrix.shape
    nlp = require_cyipopt().Problem(
        columns, rows, callbacks, whole.lower, whole.upper, whole.row_lower, whole.row_upper
    )
    options = {
        **QUIET,
        "hessian_approximation": "limited-memory",
        "jac_c_constant": "yes",
        "jac_d_constant": "yes",
        "mumps_pivot_order": 6,
        "max_iter": _MAX_ITERATIONS,
        # No gradient vanishes at a kink, so it stops when the cost has stood still for 15 iterations.
        "acceptable_tol": 1e20,
        "acceptable_obj_change_tol": 1e-7,
    }
    for option, setting in options.items():
        nlp.add_option(option, setting)
    with one_blas_thread():
        _, report = nlp.solve(whole.start)
    return whole.answer(
        report["status"] in (0, 1), budget.spent, iterations[-1], report["status_msg"].decode()
    )
