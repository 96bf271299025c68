"""`Task.evaluate` and `Task.sizes_model`: the total cost as a function of the sizes alone.

With the sizes fixed, the Benders loop chooses the other linking variables. Its master's optimum is convex in
the sizes and lies below the total cost, so its reduced costs make a cut. The blocks' cuts are kept from one
design to the next.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Appraisal, Cut, Gap, Task
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.master import FEASIBILITY_SCALE
from hrps_pyomo.decomposition.model_subsolver import fits_kernel
from hrps_pyomo.decomposition.split import Split
from hrps_pyomo.errors import InfeasibleError, InputError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.models.sizes import add_fixed_costs, add_size_constraints, add_sizes, add_whole_units
from hrps_pyomo.models.structure import new_model
from hrps_pyomo.optimisation.fixed_sizes import all_operated, best_plans
from hrps_pyomo.optimisation.preflight import phase_one
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.design import Design, Plan
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.problem.problem import NEGLIGIBLE
from hrps_pyomo.results.costs import account
from hrps_pyomo.results.feasibility import TOLERANCE
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.solvers.rows import listed


class KernelAppraiser:
    """Serves a task's methods. `plans` receives each feasible design's operation, for the final answer."""

    def __init__(self, gap: Gap, plans: dict[Design, tuple[Plan, ...]], task: Task) -> None:
        self.problem, self.plans, self.budget = task.problem, plans, task.budget
        self.gap = Gap(gap.absolute / 10, gap.relative / 10)
        self.constraints = read_constraints(task.problem.equipment, task.constraints)
        self.floor_rows = task.problem.storage_rows
        # What the loops see: any sizes within the bounds, with no integer to branch on.
        free = self.problem.equipment.continuous_relaxation()
        free = replace(free, rows=None, fixed_costs=np.zeros(len(free.projects)))
        self.relaxed = self.problem.with_equipment(free)

    def model(self) -> pyo.ConcreteModel:
        model = new_model("sizes", self.problem, self.problem.cost_scale / 1000)
        sizes = add_sizes(model)
        add_size_constraints(model, sizes, self.constraints)
        if self.floor_rows is not None:
            model.holds_floor = listed(self.floor_rows.relations(sizes))
        add_whole_units(model, sizes)
        model.fixed_cost = pyo.Expression(expr=add_fixed_costs(model, sizes))
        return model

    def split(self, block: str) -> Split:
        return Split(self.problem, self.constraints, block)

    def evaluate(self, design: Design) -> Appraisal:
        if self.problem.extension is not None:
            raise InputError("task.evaluate runs on the kernel, which cannot honour extend=. Use Monolithic.")
        if not fits_kernel(self.problem):
            raise InputError("task.evaluate runs on the kernel, which takes one store. Use task.split().")
        equipment, asked = self.problem.equipment, _sizes(self.problem.equipment, design)
        sizes = np.clip(asked, equipment.smallest, equipment.largest) + 0.0
        # A solver's noise must not decide on a fixed cost, or count as part of a unit.
        noise = NEGLIGIBLE * self.problem.typical_sizes
        for exact in (equipment.rounded(sizes), equipment.smallest):
            sizes = np.where(np.abs(exact - sizes) <= noise, exact, sizes)
        if (cut := self._bound_cut(asked, sizes) or self._row_cut(sizes)) is not None:
            return Appraisal(design, math.inf, cut)
        sizes, design = self._on_the_floor(sizes), equipment.design(sizes)
        if (cut := self._limit_cut(sizes)) is not None:
            return Appraisal(design, math.inf, cut)
        cost, cut, self.plans[design] = self._operate(sizes)
        return Appraisal(design, cost + float(equipment.fixed_costs @ equipment.builds(sizes)), cut)

    def _bound_cut(self, asked: Array, inside: Array) -> Cut | None:
        outside = np.abs(asked - inside) > TOLERANCE * np.maximum(self.problem.power_scale, np.abs(asked))
        slopes = np.sign(asked - inside) * outside
        return _cut(self.problem.equipment, 0.0, slopes, inside) if outside.any() else None

    def _row_cut(self, sizes: Array) -> Cut | None:
        for rows in filter(None, (self.problem.equipment.rows, self.constraints, self.floor_rows)):
            excess = rows.excess(sizes, self.problem.typical_sizes)
            if excess[row := excess.argmax()] > TOLERANCE / 2:
                total, weights = rows.weights[row] @ sizes, rows.weights[row]
                sign, side = (1, rows.upper[row]) if total > rows.upper[row] else (-1, rows.lower[row])
                return _cut(self.problem.equipment, sign * (total - side), sign * weights, sizes)
        return None

    def _on_the_floor(self, sizes: Array) -> Array:
        """Enlarge sizes that miss the lowest state of charge by rounding alone."""
        if (rows := self.floor_rows) is not None:
            sizes = sizes.copy()
            for weights, least in zip(rows.weights, rows.lower, strict=True):
                size = weights.argmax()
                sizes[size] += max(least - weights @ sizes, 0.0) / weights[size]
        return sizes

    def _limit_cut(self, sizes: Array) -> Cut | None:
        """A feasibility cut if the sizes cannot keep the grid limits, from the problem without prices."""
        if not self.problem.has_limits:
            return None
        search, problem = self._least_excess, self._least_excess.layout.problem
        search.restart(search.layout.problem.equipment.held_at(sizes))
        while search.best is None and not search.finished:
            least = min(
                search.step().cost,
                search.iterates.best_penalised.cost if search.iterates.best_penalised else math.inf,
            )
            if least <= search.bound * (1 + 1e-6):
                break
        if search.best is not None:
            return None
        per_kw = search.limits.penalty * problem.running_weight / len(problem.cases)
        return _tangent(search, sizes, FEASIBILITY_SCALE / per_kw)

    def _operate(self, sizes: Array) -> tuple[float, Cut, tuple[Plan, ...]]:
        search, best = self._cheapest, None
        search.restart(self.relaxed.equipment.held_at(sizes))
        cut = _tangent(search, sizes)
        with suppress(InfeasibleError):  # only where the sizes keep the limits with nothing to spare
            best = search.run()
            cut = _tangent(search, sizes)
        if best is not None:
            return best.cost, cut, search.layout.plans(best.point, best.accuracy)
        plans = best_plans(self.relaxed, sizes, self.gap, self.budget)
        bills = [each.bill for each in all_operated(self.relaxed, sizes, plans)]
        return account(self.relaxed, sizes, bills).total, cut, tuple(plans)

    @cached_property
    def _cheapest(self) -> CuttingPlanes:
        return _started(Layout(self.relaxed, fastest_block(self.relaxed)), Settings(self.gap), self.budget)

    @cached_property
    def _least_excess(self) -> CuttingPlanes:
        settings = Settings(Gap(0.0, 1e-6), raise_penalty=False)
        return _started(Layout(phase_one(self.relaxed), "horizon"), settings, self.budget)


def _started(layout: Layout, settings: Settings, budget: Budget) -> CuttingPlanes:
    """A search with one cut for each block, without which the master is unbounded."""
    search = CuttingPlanes(layout, None, settings, budget=budget)
    search.evaluate(search.point, None)
    return search


def _tangent(search: CuttingPlanes, sizes: Array, factor: float = 1.0) -> Cut:
    solution = search.master.solve()
    return _cut(
        search.master.equipment,
        factor * solution.objective,
        factor * solution.reduced_costs[search.layout.size_columns],
        sizes,
    )


def _cut(equipment: Equipment, value: float, slopes: Array, sizes: Array) -> Cut:
    constant = float(value - slopes @ sizes)
    if abs(constant) < 1e-13 * abs(value):  # rounding, which a solver's scaling would take for a magnitude
        constant = 0.0
    return Cut(0, constant, dict(zip(equipment.names, slopes.tolist(), strict=True)), equipment)


def _sizes(equipment: Equipment, design: Design) -> Array:
    if isinstance(design, Design) and np.isfinite(sizes := equipment.sizes_of(design)).all():
        if clash := equipment.contradictions(design):
            raise TypeError(f"evaluate was given a design that contradicts itself. {clash[0]}")
        return sizes
    raise TypeError(f"evaluate takes a Design of four finite numbers, not {design!r}.")
