"""Blocks as standard forms, without a Pyomo model for each.

Blocks with the same steps' ceilings differ only in their load, yields and prices. One blank model is built
and compiled for them all, and each gets a copy with its own numbers.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.models.composing import block_model
from hrps_pyomo.models.operation import may_spill
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.design import POWER, SIZES
from hrps_pyomo.problem.problem import Case
from hrps_pyomo.solvers.standard_form import StandardForm


class BlockForms:
    """A copy keeps the step numbers of its blank, so read it by position."""

    def __init__(self, layout: Layout, compile: Callable[[pyo.ConcreteModel], StandardForm]) -> None:
        self.layout, self.compile = layout, compile
        self._blanks: dict[Hashable, StandardForm] = {}

    def of(self, block: int) -> StandardForm:
        layout, case = self.layout, self.layout.case(block)
        if layout.problem.extension is not None:  # its rows are any that the user likes
            return self.compile(block_model(layout, block, case))
        steps = slice(layout.steps(block).start, layout.steps(block).stop)
        spills = bool(may_spill(case, steps).any())
        by_step = (
            each for c in case.tariff.ceilings for each in (c.level, c.lift, c.norm) if each is not None
        )
        kind = (
            layout.case_number(block),
            steps.stop - steps.start,
            spills,
            *(each[steps].tobytes() for each in by_step),
        )
        if kind not in self._blanks:
            # Braking at a negative price may be spilled, so the blank spills in every step or in none.
            sign, nothing = np.full(len(case.load), -1.0 if spills else 1.0), np.zeros(len(case.load))
            blank = replace(case, load=sign, sell=sign, pv_yield=nothing, wind_yield=nothing)
            self._blanks[kind] = self.compile(block_model(layout, block, blank))
        return _filled(self._blanks[kind], case, steps, layout.problem.horizon.dt)


def _filled(blank: StandardForm, case: Case, steps: slice, dt: float) -> StandardForm:
    """The numbers that `add_balance` and `add_running_cost` take from each step."""
    cost, upper = blank.cost.copy(), blank.upper.copy()
    row_lower, row_upper = blank.row_lower.copy(), blank.row_upper.copy()
    cost[blank.columns_of("import_kw")] = dt * case.import_price[steps]
    cost[blank.columns_of("export_kw")] = -dt * case.sell[steps]
    rows, load = blank.rows["balance"].at, case.load[steps]
    row_lower[rows] = row_upper[rows] = load
    yields = case.ageing[:POWER, None] * [case.pv_yield[steps], case.wind_yield[steps]]
    if "spill_limit" in blank.rows:
        limits, spills = blank.rows["spill_limit"].at, may_spill(case, steps)
        row_upper[limits] = np.where(spills, np.maximum(-load, 0.0), np.inf)
        upper[blank.columns_of("spilled_kw")[~spills]] = 0.0
        rows, yields = np.append(rows, limits), np.hstack([yields, -yields * spills * case.curtailment])
    areas = np.repeat([blank.column(name) for name in SIZES[:POWER]], len(rows))
    form = blank.with_entries(np.tile(rows, POWER), areas, yields.ravel())
    return replace(form, cost=cost, upper=upper, row_lower=row_lower, row_upper=row_upper)
