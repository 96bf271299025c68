"""A lower bound on an extended model with a nonlinear cost, which the kernel cannot give.

A convex cost lies above its tangents, so HiGHS proves a bound on the model that has those in its place.
"""

from contextlib import suppress

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.contracts import Gap, Task
from hrps_pyomo.errors import UnboundedError
from hrps_pyomo.models.builders import build_full_model
from hrps_pyomo.problem.problem import NEGLIGIBLE
from hrps_pyomo.runtime.budget import BudgetSpent
from hrps_pyomo.solvers.annotations import Curve
from hrps_pyomo.solvers.highs import HighsModel, Rows
from hrps_pyomo.solvers.solution import Solution

_ROUNDS = 40
_AROUND = (0.9, 1.0, 1.1)  # times Ipopt's answer: where the first tangents touch


def bound_from_tangents(task: Task, near: Solution, gap: Gap) -> float | None:
    """`near` is Ipopt's answer on the same model."""
    model, bound = build_full_model(task.problem, constraints=task.constraints), None
    tangents = _Tangents(model)
    with suppress(BudgetSpent):
        for share in _AROUND:
            tangents.touch(near, share)
        for _ in range(_ROUNDS):
            try:
                found = tangents.solver.run(task.budget)
            except UnboundedError:
                if near.optimal:
                    return None
                raise
            bound = gap.shaded(found.bound)
            if not model.curves or near.objective - bound <= 0.5 * gap.allowed(near.objective):
                break
            tangents.touch(found)
    return bound


class _Tangents:
    """Each step's curved cost is a variable, which rows hold above the tangents."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        problem = model.problem
        self.curves: list[Curve] = model.curves
        self.tiny = NEGLIGIBLE * problem.power_scale
        terms = []
        for curve in self.curves:
            for name, used in (("import_cost", curve.cost is not None), ("overrun_cost", bool(curve.norms))):
                if used:
                    model.add_component(name, variable := pyo.Var(model.steps))
                    model.units.by_name[name] = model.units.objective / problem.running_weight
                    terms += variable.values()
        model.curved_cost.set_value(pyo.quicksum(terms))
        self.solver = HighsModel(model, relax=True)

    def touch(self, at: Solution, share: float = 1.0) -> None:
        form = self.solver.form
        for curve in self.curves:
            if curve.cost is not None:
                power = np.maximum(share * at.values("import_kw"), self.tiny)
                cost, slope, _ = curve.cost.derivatives(power)
                terms = [(form.columns_of("import_kw"), curve.hours * slope)]
                self._add("import_cost", terms, curve.hours * (cost - slope * power))
            if curve.norms:
                # overrun² / (2·norm) ≥ ratio·overrun − ratio²·norm / 2 for any ratio. The best is at most 1.
                norms = np.array([form.column("overrun_norm_kw", key) for key in curve.norms])
                among = np.searchsorted(form.columns_of("overrun_norm_kw"), norms)
                norm = np.maximum(at.values("overrun_norm_kw")[among], self.tiny)
                ratio = np.clip(share * at.values("overrun_kw") / norm, 0.0, 2.0)
                terms = [
                    (form.columns_of("overrun_kw"), curve.prices * ratio),
                    (norms, -curve.prices * ratio**2 / 2),
                ]
                self._add("overrun_cost", terms, np.zeros(len(ratio)))

    def _add(self, name: str, terms: list[tuple[Indices, Array]], constants: Array) -> None:
        """cost − Σ slope · variable ≥ constant, in each step."""
        costs = self.solver.form.columns_of(name)
        columns = np.column_stack([costs, *(at for at, _ in terms)])
        values = np.column_stack([np.ones(len(costs)), *(-slopes for _, slopes in terms)])
        starts = np.arange(len(costs) + 1) * columns.shape[1]
        self.solver.add_rows(Rows(starts, columns.ravel(), values.ravel()), constants, costs)
