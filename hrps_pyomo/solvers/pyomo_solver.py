"""Any solver of Pyomo's `SolverFactory`, such as GLPK, CBC, Gurobi or CPLEX, behind the common interface.

The solver gets a scaled copy of the model. Pyomo's interfaces differ in what they report, and some misreport
it, so the point is checked, a linear programme's bound is worked out from its duals, and HiGHS confirms a
verdict of infeasible or unbounded.
"""

import math
import shutil
import signal
import subprocess
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError, SolverError
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers.certificate import dual_bound, is_feasible
from hrps_pyomo.solvers.compiled import CompiledModel
from hrps_pyomo.solvers.curved_cost import CurvedCost, curved_form, require_convex
from hrps_pyomo.solvers.highs import require_an_optimum
from hrps_pyomo.solvers.presolve import Bounds
from hrps_pyomo.solvers.rows import linear_sums, or_none
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.solvers.standard_form import StandardForm

_TOLERANCE = 1e-6  # most solvers' own, and CBC writes only eight digits
_TINY = 1e-11  # a smaller scaled coefficient is rounding, and sends GLPK's own scaling astray
_INSTALL = {
    "glpk": "run `apt install glpk-utils`, `brew install glpk` or `conda install -c conda-forge glpk`",
    "cbc": "run `apt install coinor-cbc`, `brew install cbc` or `conda install -c conda-forge coin-or-cbc`",
    "scip": "run `conda install -c conda-forge scip`",
    "gurobi": "run `pip install gurobipy`, and set up its licence",
    "cplex": "put the program `cplex` on the PATH, or run `pip install cplex` and use 'cplex_direct'",
    "xpress": "run `pip install xpress`",
    "mosek": "run `pip install mosek`, and set up its licence",
}
# Pyomo does not pass its own `timelimit` on to these.
_TIME_OPTIONS = {"gurobi": "TimeLimit", "cplex": "timelimit", "mosek": "dparam.optimizer_max_time"}
_CONVERGED = ("optimal", "locallyOptimal", "globallyOptimal")
_LIMITS = ("maxTimeLimit", "maxIterations", "userInterrupt", "licensingProblems")


def solver_name(solver: Any) -> str:
    """The name of a solver that is given by name or as an object."""
    name = solver if isinstance(solver, str) else getattr(solver, "name", None)
    return name if isinstance(name, str) else type(solver).__name__


def require_solver(solver: Any) -> Any:
    """The object for a solver's name, or the object itself. InputError says how to install a missing one."""
    if not isinstance(solver, str) and not (hasattr(solver, "solve") and hasattr(solver, "available")):
        raise InputError(f"A solver must be a name or an object from Pyomo's SolverFactory, not {solver!r}.")
    name = solver_name(solver)
    if isinstance(solver, str) and name.partition(":")[0] not in pyo.SolverFactory and not shutil.which(name):
        known = [each for each in pyo.SolverFactory if not each.startswith("_")]
        nearest = ", ".join(get_close_matches(name.lower(), known, 3, 0.0))
        raise InputError(f"Pyomo knows no solver {name!r}. The nearest names are {nearest}.")
    with LoggingIntercept(module="pyomo"):  # the error below says it all
        found = pyo.SolverFactory(solver) if isinstance(solver, str) else solver
        if found.available(exception_flag=False):
            return found
    remedy = _by_family(_INSTALL, name) or "put its program on the PATH, or install its Python package"
    raise InputError(f"The solver {name!r} is not installed, or has no licence. To install it, {remedy}.")


class PyomoSolverModel(CompiledModel):
    """A Pyomo model that is solved by any of Pyomo's solvers.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
    solver : str or object
        A name for `pyomo.environ.SolverFactory`, or what that returns.
    options : dict, optional
        The solver's own options.
    log : bool
        Whether the solver prints its log, in which the costs are scaled.
    relax : bool
        Whether to treat integer variables as continuous.
    needs_duals : bool
        Whether a solver that gives no duals is an error. Otherwise they are NaN.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel | StandardForm,
        solver: Any,
        options: Mapping[str, Any] | None = None,
        log: bool = False,
        *,
        relax: bool = False,
        needs_duals: bool = False,
    ) -> None:
        self._solver, self.name = require_solver(solver), solver_name(solver)
        super().__init__(model, relax)
        self._options, self._log, self._needs_duals = dict(options or {}), log, needs_duals
        self._curves = [CurvedCost(curve, self.form) for curve in self.form.curves]
        require_convex(self.form, self._curves)
        self._verdict = ""
        self._copy = self._scaled_copy()

    @staticmethod
    def compile(model: pyo.ConcreteModel) -> StandardForm:
        return curved_form(model)

    def run(self, budget: Budget | None) -> Solution:
        """Solve. Duals are NaN, and the bound is −∞, where the solver gives none."""
        cost, (bounds, sides) = self._cost * self._unit / self._cost_unit, self._scaled_bounds()
        searches = bool((self.form.integer & (bounds.lower < bounds.upper)).any())
        self._update_copy(cost, bounds, searches)
        x, duals, claimed, converged = self._call(budget, bounds)
        curved = np.array([each.at(x * self._unit).value for each in self._curves])
        shift = self.form.curve_matrix @ curved / self._row_unit
        if not is_feasible(
            self._matrix, bounds, Bounds(sides.lower - shift, sides.upper - shift), x, _TOLERANCE
        ):
            raise self._failure(budget)
        x = np.clip(np.where(self.form.integer, np.round(x), x), *bounds)
        objective = cost @ x + self.form.curve_cost @ curved / self._cost_unit
        if self._curves:  # a local solver's convergence proves no bound
            bound, duals = -np.inf, duals * np.nan
        elif np.isnan(duals).any():
            bound = claimed
        else:
            bound = dual_bound(cost, self._matrix, bounds, sides, x, duals, _TOLERANCE)
        optimal = converged and (bound == -np.inf or objective - bound <= 1e-4 * max(abs(objective), 1.0))
        if self._needs_duals and not self._curves:
            if np.isnan(duals).any():
                raise InputError(f"The solver {self.name!r} gives no duals, which cuts need. Use another.")
            if not optimal or bound == -np.inf:
                raise self._failure(budget)
        return self._unscaled(
            objective, min(bound, objective), optimal, x, cost - self._matrix.T @ duals, duals
        )

    def _scaled_copy(self) -> pyo.ConcreteModel:
        """The variables `x` and the rows `row`, by number. A free or constant row is left out."""
        matrix, sides, copy = self._matrix, self._scaled_bounds()[1], pyo.ConcreteModel(name="hrps")
        copy.x = pyo.Var(range(matrix.shape[1]))
        x = list(copy.x.values())
        matrix = matrix.multiply(abs(matrix) > _TINY).tocsr()
        matrix.eliminate_zeros()
        bodies = {row: body for row, body in enumerate(linear_sums(matrix, x)) if body.nargs()}
        unscaled = (
            [unit * each for unit, each in zip(self._unit.tolist(), x, strict=True)] if self._curves else []
        )
        copy.curved = pyo.Expression(
            range(len(self._curves)), rule=dict(enumerate(each.expression(unscaled) for each in self._curves))
        )
        uses = self.form.curve_matrix.tocoo()
        for row, k, factor in zip(uses.row.tolist(), uses.col.tolist(), uses.data.tolist(), strict=True):
            bodies[row] = bodies.get(row, 0) + factor / float(self._row_unit[row]) * copy.curved[k]
        lower, upper = map(or_none, sides)
        rows = {
            row: body == lower[row] if lower[row] == upper[row] else (lower[row], body, upper[row])
            for row, body in bodies.items()
            if (lower[row], upper[row]) != (None, None)
        }
        copy.row = pyo.Constraint(list(rows), rule=rows)
        copy.cost = pyo.Objective(expr=0)
        return copy

    def _update_copy(self, cost: Array, bounds: Bounds, searches: bool) -> None:
        """A pinned variable gets equal bounds. Fixing it would make it a constant."""
        copy, x = self._copy, list(self._copy.x.values())
        whole = (self.form.integer & searches).tolist()
        for variable, lower, upper, is_whole in zip(x, *map(or_none, bounds), whole, strict=True):
            variable.domain, variable.bounds = pyo.Integers if is_whole else pyo.Reals, (lower, upper)
            variable.value = None
        linear = [MonomialTermExpression(each) for each in zip(cost.tolist(), x, strict=True) if each[0]]
        weights = (self.form.curve_cost / self._cost_unit).tolist()
        curved = sum(weight * each for weight, each in zip(weights, copy.curved.values(), strict=True))
        copy.cost.set_value(LinearExpression(linear) + curved + self.form.offset / self._cost_unit)
        copy.del_component("dual")
        if not (searches or self._curves):
            copy.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def _call(self, budget: Budget | None, bounds: Bounds) -> tuple[Array, Array, float, bool]:
        """The solver's point, its duals or NaN, the bound that it claims, and whether it converged."""
        copy, arguments = (
            self._copy,
            {"tee": self._log, "load_solutions": False, "options": dict(self._options)},
        )
        if budget is not None and budget.spent:
            raise BudgetSpent
        if budget is not None and budget.remaining < 1e9:
            seconds = math.ceil(budget.remaining)
            if name := _by_family(_TIME_OPTIONS, self.name):
                arguments["options"] = {name: seconds} | self._options
            else:
                arguments["timelimit"] = seconds
        try:
            with _interruptible(budget), LoggingIntercept(module="pyomo"), TempfileManager:
                if hasattr(self._solver, "set_instance") and hasattr(self._solver, "add_block"):
                    self._solver.set_instance(copy)
                results = self._solver.solve(copy, **arguments)
                self._verdict = str(results.solver.termination_condition)
                if has_point := len(results.solution) > 0 and results.solver.status != pyo.SolverStatus.error:
                    copy.solutions.load_from(results)
        except (BudgetSpent, subprocess.TimeoutExpired):
            raise BudgetSpent from None
        except Exception as error:  # each interface has errors of its own
            if budget is not None and budget.spent:
                raise BudgetSpent from None
            kinds = " Not every solver takes a nonlinear cost." * bool(self._curves)
            raise SolverError(
                f"The solver {self.name!r} failed: {str(error)[:300].rstrip('.')}.{kinds} Check its options, "
                "or set log=True to see why."
            ) from error
        if not has_point:
            raise self._failure(budget)
        x = np.array([variable.value for variable in copy.x.values()], dtype=float)
        x = np.where(np.isnan(x), np.clip(0.0, *bounds), x)  # such as those that nothing uses
        duals = np.full(self._matrix.shape[0], np.nan)
        if copy.component("dual") is not None and (len(copy.dual) or not len(copy.row)):
            duals[:] = 0.0
            duals[list(copy.row)] = [copy.dual.get(row, 0.0) for row in copy.row.values()]
        claimed = results.problem.lower_bound
        claimed = claimed if isinstance(claimed, int | float) and math.isfinite(claimed) else -np.inf
        converged = self._verdict in _CONVERGED
        return x, duals, claimed - self.form.offset / self._cost_unit, converged

    def _failure(self, budget: Budget | None) -> Exception:
        """The error for a run without an answer. HiGHS raises it if the model has none."""
        if budget is not None and budget.spent:
            return BudgetSpent()
        if self._verdict not in _LIMITS:
            require_an_optimum(self._current_form(), budget)
        return SolverError(self._why_not_optimal())

    def _why_not_optimal(self) -> str:
        return (
            f"The solver {self.name!r} ended with the status {self._verdict!r}, and no answer that passes "
            "the check. Change its options, or set log=True to see why."
        )


def _by_family(table: dict[str, str], name: str) -> str | None:
    """The entry for a solver, whichever of Pyomo's interfaces to it is named."""
    return next((entry for family, entry in table.items() if name.lower().startswith(family)), None)


@contextmanager
def _interruptible(budget: Budget | None) -> Iterator[None]:
    """Let the first Ctrl-C raise, which ends a solver's program, and then mark the budget as spent."""
    handler = signal.getsignal(signal.SIGINT)
    if not (budget and isinstance(handler, Budget) and threading.current_thread() is threading.main_thread()):
        yield
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        budget.interrupted = handler.interrupted = True
        raise BudgetSpent from None
    finally:
        signal.signal(signal.SIGINT, handler)
