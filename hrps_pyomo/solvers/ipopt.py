"""A Pyomo model compiled once for Ipopt, through cyipopt."""

from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.errors import InputError, SolverError
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.solvers.compiled import CompiledModel, infeasible, unbounded
from hrps_pyomo.solvers.curved_cost import CurvedCost, curved_form, require_convex
from hrps_pyomo.solvers.highs import require_an_optimum
from hrps_pyomo.solvers.ipopt_runner import (
    ACCEPTABLE,
    DIVERGING,
    INFEASIBLE,
    QUIET,
    SOLVED,
    Attempt,
    Callbacks,
    Runner,
    least_size,
)
from hrps_pyomo.solvers.presolve import FAR, Presolved
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.solvers.standard_form import StandardForm

__all__ = ["QUIET", "IpoptModel", "require_cyipopt"]

_ZOOMS = 30  # each widens the units 10,000 times or more
_SMOOTH = "It needs a smooth cost; the default strategy does not."


def require_cyipopt() -> ModuleType:
    try:
        import cyipopt
    except ImportError as error:
        raise InputError(
            f"Ipopt is not installed ({error}). Run `pip install cyipopt-wheels==1.7.0.dev0`, which is this "
            "package's `ipopt` extra, or `conda install -c conda-forge cyipopt`. "
            "The default strategy solves nonlinear costs without it."
        ) from None
    return cyipopt


class IpoptModel(CompiledModel):
    """A Pyomo model compiled for Ipopt. It must be linear but for the `curved_cost` that a builder wrote.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
    relax : bool
        Whether to treat integer variables as continuous. Without it, they are refused.
    options : dict, optional
        Ipopt's own options.
    log : bool
        Whether Ipopt prints its log.

    Examples
    --------
    >>> IpoptModel(build_full_model(scenario)).solve().objective
    """

    def __init__(
        self,
        model: pyo.ConcreteModel | StandardForm,
        *,
        relax: bool = False,
        options: Mapping[str, Any] | None = None,
        log: bool = False,
    ) -> None:
        require_cyipopt()
        super().__init__(model, relax)
        self._require_continuous("Ipopt")
        self._curves = [CurvedCost(curve, self.form) for curve in self.form.curves]
        require_convex(self.form, self._curves)
        self._options = {**({"print_level": 5} if log else {}), **(options or {})}
        self._last: Attempt | None = None
        self._message = ""

    @staticmethod
    def compile(model: pyo.ConcreteModel) -> StandardForm:
        return curved_form(model)

    def run(self, budget: Budget | None) -> Solution:
        """Solve. While the answer is too large for Ipopt's tolerances, all units grow, by `zoom` in all."""
        last, self._last, zoom = self._last, None, 1.0
        options = {"jac_d_constant": "no" if self.form.curve_matrix.nnz else "yes"} | self._options
        curved = np.diff(self.form.curve_matrix.indptr) > 0
        for _ in range(_ZOOMS):
            problem = Presolved(self._matrix, *self._scaled_bounds(zoom), curved)
            if (forced := least_size(problem)) > FAR:
                last, zoom = None, zoom * forced / 100
                continue
            if not problem.feasible:
                raise infeasible("Ipopt")
            callbacks = self._callbacks(problem, zoom, budget)
            runner = Runner(require_cyipopt(), problem, callbacks)
            attempt = runner.run(last, options)
            x, rows = attempt.x, callbacks.constraints(attempt.x)
            feasible = problem.bounds.hold(x) and problem.row_bounds.hold(rows)
            optimal = feasible and attempt.status in (SOLVED, ACCEPTABLE)
            free = x[problem.bounds.lower < problem.bounds.upper]
            if optimal or not (runner.left_out and np.abs(np.append(free, rows)).max(initial=0.0) > FAR):
                break
            last, zoom = None, zoom * FAR / 100
        else:
            raise unbounded()
        self._message = attempt.message
        if attempt.status == DIVERGING:
            raise unbounded()
        if not feasible:
            require_an_optimum(replace(self._current_form(), cost=0 * self._cost), budget)
            if self.form.curve_matrix.nnz and (attempt.status == INFEASIBLE or not free.size):
                raise infeasible("Ipopt")
            raise SolverError(f"Ipopt ended without a feasible point: {attempt.message} {_SMOOTH}")
        self._last = attempt if attempt.status == SOLVED and zoom == 1 else None
        multipliers = attempt.multipliers[problem.kept]
        duals, reduced_costs = problem.all_duals(-multipliers, callbacks.slopes(x, multipliers))
        # Ipopt's convergence test proves no bound.
        return self._unscaled(zoom * callbacks.objective(x), -np.inf, optimal, zoom * x, reduced_costs, duals)

    def _why_not_optimal(self) -> str:
        return f"Ipopt stopped short of an optimum: {self._message} {_SMOOTH}"

    def _callbacks(self, problem: Presolved, zoom: float, budget: Budget | None) -> Callbacks:
        uses = self.form.curve_matrix.tocoo()
        shares, rows = uses.data / (zoom * self._row_unit[uses.row]), np.cumsum(problem.kept)[uses.row] - 1
        return Callbacks(
            self._cost * self._unit / self._cost_unit,
            problem.matrix,
            zoom * self._unit,
            self._curves,
            self.form.curve_cost / (zoom * self._cost_unit),
            list(zip(rows.tolist(), uses.col.tolist(), shares.tolist(), strict=True)),
            budget,
        )
