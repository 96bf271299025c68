"""Blocks as standard forms, without a Pyomo model for each.

Blocks with the same steps' ceilings differ only in their load, yields and prices. One blank model is built
and compiled for them all, and each gets a copy with its own numbers.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.arrays import Mask
from hrps_pyomo.models.formulations import block_model
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.solvers.standard_form import StandardForm


class BlockForms:
    """A copy keeps the step numbers of its blank, so read it by position."""

    def __init__(
        self, layout: Layout, compile: Callable[[pyo.ConcreteModel], StandardForm], every_flow: bool = False
    ) -> None:
        self.layout, self.compile, self.every_flow = layout, compile, every_flow
        self._blanks: dict[Hashable, StandardForm] = {}

    def of(self, block: int) -> StandardForm:
        layout, case = self.layout, self.layout.case(block)
        if layout.problem.extension is not None:  # its rows are any that the user likes
            return self.compile(block_model(layout, block, case))
        steps = slice(layout.steps(block).start, layout.steps(block).stop)
        may_spill = case.may_spill(steps) | self.every_flow
        spills = bool(may_spill.any())
        by_step = (
            each for c in case.tariff.ceilings for each in (c.capacity, c.offset, c.norm) if each is not None
        )
        backups = (store.backup_kwh for store in case.stores if store.backup_kwh is not None)
        readings = np.zeros(0) if (all_ := case.tariff.readings) is None else all_[all_ >= steps.start]
        kind = (
            layout.case_number(block),
            steps.stop - steps.start,
            spills,
            *(each[steps].tobytes() for each in (*by_step, *backups)),
            (readings[readings < steps.stop] - steps.start).tobytes(),
        )
        if kind not in self._blanks:
            # Braking at a negative price may be spilled, so the blank spills in every step or in none.
            sign = np.full(len(case.load), -1.0 if spills else 1.0)
            blank = replace(case, load=sign, sell=sign, generators=())
            self._blanks[kind] = self.compile(block_model(layout, block, blank, every_flow=self.every_flow))
        return _filled(self._blanks[kind], case, steps, may_spill, layout.problem)


def _filled(blank: StandardForm, case: Case, steps: slice, spills: Mask, problem: Problem) -> StandardForm:
    """The blank with the numbers that the equations of `models/grid.py` take from each step."""
    dt, purchases = problem.horizon.dt, problem.equipment.purchases
    cost, upper = blank.cost.copy(), blank.upper.copy()
    row_lower, row_upper = blank.row_lower.copy(), blank.row_upper.copy()
    cost[blank.columns_of("import_kw")] = dt * case.import_price[steps]
    cost[blank.columns_of("export_kw")] = -dt * case.sell[steps]
    rows, load = blank.rows["balance"].at, case.load[steps]
    plants = sorted({column for each in case.generators for column in each.area.columns})
    outputs, constant = np.zeros((len(plants), len(load))), np.zeros(len(load))
    for each in case.generators:
        outputs += each.area.weights(len(purchases))[plants, None] * each.output[steps]
        constant += each.area.constant * each.output[steps]
    row_lower[rows] = row_upper[rows] = load - constant
    if "spill_limit" in blank.rows:
        limits = blank.rows["spill_limit"].at
        row_upper[limits] = np.where(spills, np.maximum(-load, 0.0) + case.curtailment * constant, np.inf)
        upper[blank.columns_of("spilled_kw")[~spills]] = 0.0
        rows, outputs = np.append(rows, limits), np.hstack([outputs, -outputs * spills * case.curtailment])
    areas = np.repeat(np.array([blank.column(*purchases[each].key) for each in plants], np.int64), len(rows))
    form = blank.with_entries(np.tile(rows, len(plants)), areas, outputs.ravel())
    return replace(form, cost=cost, upper=upper, row_lower=row_lower, row_upper=row_upper)
