"""A lower bound on a model with a nonlinear cost, by outer approximation.

A convex cost lies above its tangents, so HiGHS proves a bound on the model that has those in its place.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.errors import UnboundedError
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers.compiler import Positions
from hrps_pyomo.solvers.curved_cost import CurvedCost
from hrps_pyomo.solvers.highs import HighsModel, Rows
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.solvers.standard_form import StandardForm

_ROUNDS = 40
_AROUND = (0.9, 1.0, 1.1)  # times the given answer: where the first tangents touch


def tangent_bound(near: Solution, close_enough: float, term_size: float, budget: Budget) -> float | None:
    """A bound on the model of which `near` is a solution, refined until it is `close_enough` to that.

    `term_size` is the order of magnitude of one step's cost.
    """
    curves, bound = [CurvedCost(curve, near.form) for curve in near.form.curves], None
    form, terms = _with_a_column_for_each_term(near.form, curves, term_size)
    solver, columns = HighsModel(form, relax=True), np.arange(len(near.form.cost))

    def touch(at: Solution, share: float = 1.0) -> None:
        """term − slopes @ x ≥ constant, for each term of each curve."""
        for curve, own in zip(curves, terms, strict=True):
            slopes, constants = curve.tangents(at.at(columns)[0], share)
            slopes.resize((len(own), len(form.cost)))
            rows = _selecting(own, len(form.cost)) - slopes
            solver.add_rows(Rows(rows.indptr, rows.indices, rows.data), constants, own)

    with suppress(BudgetSpent):
        for share in _AROUND:
            touch(near, share)
        for _ in range(_ROUNDS):
            try:
                found = solver.run(budget)
            except UnboundedError:
                if near.optimal:
                    return None
                raise
            bound = found.bound
            if not curves or near.objective - bound <= close_enough:
                break
            touch(found)
    return bound


def _with_a_column_for_each_term(
    form: StandardForm, curves: list[CurvedCost], term_size: float
) -> tuple[StandardForm, list[Indices]]:
    """The linear form in which each curve is the sum of its terms' columns, and those columns."""
    counts, first = [curve.terms for curve in curves], len(form.cost)
    at, curve_of = first + np.arange(sum(counts)), np.repeat(np.arange(len(curves)), counts)
    free: Array = np.full(len(at), np.inf)
    wide = form.without_curves().with_columns({"cost_terms": Positions(at.tolist(), at)}, -free, free)
    assert form.units is not None
    wide = replace(
        wide,
        cost=np.append(form.cost, form.curve_cost[curve_of]),
        matrix=sparse.hstack([form.matrix, form.curve_matrix[:, curve_of]], format="csr"),
        units=form.units._replace(by_name=form.units.by_name | {"cost_terms": term_size}),
    )
    return wide, [at[curve_of == k] for k in range(len(curves))]


def _selecting(columns: Indices, width: int) -> sparse.csr_array:
    return sparse.csr_array(
        (np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), width)
    )
