"""One run of Ipopt on a scaled and presolved problem: its callbacks, its options and its warm start."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.errors import InputError
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.runtime.threads import one_blas_thread
from hrps_pyomo.solvers.curved_cost import CurvedCost
from hrps_pyomo.solvers.presolve import FAR, Presolved


class Callbacks:
    """The problem as the functions that cyipopt calls.

    It minimises cost @ x + weights @ c with the rows matrix @ x, where c = curves(unit · x).
    Each (row, k, factor) of `uses` adds factor · c[k] to that row.
    """

    def __init__(
        self,
        cost: Array,
        matrix: sparse.csr_array,
        unit: Array,
        curves: list[CurvedCost],
        weights: Array,
        uses: list[tuple[int, int, float]],
        budget: Budget | None,
    ) -> None:
        self._cost, self._matrix, self._unit, self._budget = cost, matrix, unit, budget
        self._curves, self._weights, self._uses = curves, weights, uses
        self._gradient_units = [unit[curve.columns] for curve in curves]
        self._hessian_units = [unit[curve.hessian_rows] * unit[curve.hessian_columns] for curve in curves]
        self._point: bytes | None = None
        self._found: list[Any] = []

    def objective(self, x: Array) -> float:
        curved = sum(weight * found.value for weight, found in zip(self._weights, self._at(x), strict=True))
        return float(self._cost @ x + curved)

    def gradient(self, x: Array) -> Array:
        return self._with_slopes(x, self._weights)

    def constraints(self, x: Array) -> Array:
        rows = self._matrix @ x
        for row, k, factor in self._uses:
            rows[row] += factor * self._at(x)[k].value
        return rows

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        linear = self._matrix.tocoo()
        rows = [np.full(len(self._curves[k].columns), row) for row, k, _ in self._uses]
        columns = [self._curves[k].columns for _, k, _ in self._uses]
        return np.concatenate([linear.row, *rows]), np.concatenate([linear.col, *columns])

    def jacobian(self, x: Array) -> Array:
        curved = [factor * self._gradient_units[k] * self._at(x)[k].gradient for _, k, factor in self._uses]
        return np.concatenate([self._matrix.data, *curved])

    def hessianstructure(self) -> tuple[Indices, Indices]:
        # cyipopt takes an empty structure for a dense one, so there is always one entry.
        rows, columns = [c.hessian_rows for c in self._curves], [c.hessian_columns for c in self._curves]
        return np.concatenate([*rows, [0]]), np.concatenate([*columns, [0]])

    def hessian(self, x: Array, multipliers: Array, factor: float) -> Array:
        parts = zip(self._prices(multipliers, factor), self._hessian_units, self._at(x), strict=True)
        return np.concatenate([*(price * unit * found.hessian for price, unit, found in parts), [0.0]])

    def intermediate(self, *progress: Any) -> bool:
        return self._budget is None or not self._budget.spent

    def slopes(self, x: Array, multipliers: Array) -> Array:
        """The Lagrangian's gradient, but for the share of the rows' linear terms."""
        return self._with_slopes(x, self._prices(multipliers, 1.0))

    def _prices(self, multipliers: Array, factor: float) -> Array:
        """Each curve's weight in the Lagrangian."""
        prices = factor * self._weights
        for row, k, share in self._uses:
            prices[k] += share * multipliers[row]
        return prices

    def _with_slopes(self, x: Array, prices: Array) -> Array:
        gradient = self._cost.copy()
        for curve, price, unit, found in zip(
            self._curves, prices, self._gradient_units, self._at(x), strict=True
        ):
            gradient[curve.columns] += price * unit * found.gradient
        return gradient

    def _at(self, x: Array) -> list[Any]:
        """Ipopt asks for the value, the gradient and the Hessian of each point in turn."""
        if self._curves and (point := x.tobytes()) != self._point:
            unscaled = x * self._unit
            self._point, self._found = point, [curve.at(unscaled) for curve in self._curves]
        return self._found


SOLVED, ACCEPTABLE, INFEASIBLE, DIVERGING, _INTERRUPTED = 0, 1, 2, 4, 5  # Ipopt's ApplicationReturnStatus
QUIET = {"sb": "yes", "print_level": 0}
_OPTIONS = {
    **QUIET,
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "constr_viol_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-9,
    "bound_relax_factor": 1e-11,
    "mu_strategy": "adaptive",
    "nlp_scaling_method": "none",
    "jac_c_constant": "yes",
    "mumps_pivot_order": 6,  # QAMD, which sets aside the sizes' dense columns
    "max_iter": 1000,
}
# Twice as fast and a little less sure. A start with `_OPTIONS` alone follows if it fails.
_QUICK = {"mu_oracle": "probing", "mumps_scaling": 0, "mumps_permuting_scaling": 0, "min_refinement_steps": 0}
# A start from the last solution gets few iterations and no safeguards.
_WARM = {
    **_QUICK,
    "warm_start_init_point": "yes",
    "max_iter": 30,
    "corrector_type": "affine",
    "adaptive_mu_globalization": "never-monotone-mode",
    "accept_every_trial_step": "yes",
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


class Attempt(NamedTuple):
    """Where one run of Ipopt ended."""

    status: int
    message: str
    x: Array
    multipliers: Array  # of every row of the model
    bound_multipliers: tuple[Array, Array]


class Runner:
    """Runs Ipopt from the last answer if there is one, and from a cold start if that fails.

    Bounds that are far away are left out, since they would swamp Ipopt's measure of progress.
    """

    def __init__(self, cyipopt: ModuleType, problem: Presolved, callbacks: Callbacks) -> None:
        self._cyipopt, self._problem, self._callbacks = cyipopt, problem, callbacks
        self._bounds, self._row_bounds = problem.bounds.near(), problem.row_bounds.near()
        given, near = (*problem.bounds, *problem.row_bounds), (*self._bounds, *self._row_bounds)
        self.left_out = any((one != other).any() for one, other in zip(given, near, strict=True))

    def run(self, last: Attempt | None, options: dict[str, Any]) -> Attempt:
        lower, upper = self._bounds
        if (lower == upper).all():
            nothing = np.zeros(len(lower))
            return Attempt(SOLVED, "", lower, np.zeros(len(self._problem.kept)), (nothing, nothing))
        if self.left_out:
            options = options | {"diverging_iterates_tol": 100 * FAR}
        if last is not None:
            x = np.clip(last.x, lower, upper)
            push = float(np.clip(np.abs(x - last.x).max() / 10, 1e-8, 1e-3))
            warm = options | _WARM | {f"warm_start_{name}": push for name in _PUSHES}
            attempt = self._attempt(warm, x, last.multipliers[self._problem.kept], *last.bound_multipliers)
            if attempt.status == SOLVED:
                return attempt
        start = np.clip(0.1, lower, upper)
        attempt = self._attempt(options | _QUICK, start)
        return attempt if attempt.status == SOLVED else self._attempt(options, start)

    def _attempt(self, options: dict[str, Any], *start: Array) -> Attempt:
        rows, columns = self._problem.matrix.shape
        nlp = self._cyipopt.Problem(columns, rows, self._callbacks, *self._bounds, *self._row_bounds)
        for option, setting in (_OPTIONS | options).items():
            try:
                nlp.add_option(option, setting)
            except TypeError:
                raise InputError(f"Ipopt refuses the option {option} = {setting!r}. Correct it.") from None
        with one_blas_thread():  # more threads are no faster, and change the rounding
            report = nlp.solve(*start)[1]
        if report["status"] == _INTERRUPTED:
            raise BudgetSpent
        multipliers = np.zeros(len(self._problem.kept))
        multipliers[self._problem.kept] = report["mult_g"]
        x, at_bounds = np.clip(report["x"], *self._bounds), (report["mult_x_L"], report["mult_x_U"])
        return Attempt(report["status"], report["status_msg"].decode(), x, multipliers, at_bounds)


def least_size(problem: Presolved) -> float:
    """How large the bounds force some free variable or row to be."""
    lower, upper = problem.bounds
    forced = np.maximum(lower, -upper)[lower < upper], problem.row_bounds.lower, -problem.row_bounds.upper
    return float(np.concatenate(forced).max(initial=0.0))
