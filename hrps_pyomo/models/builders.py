"""The three models that a user can build, and `extend=` on them.

Where the problem has several futures or years, each has its variables in a block, `model.case[k]`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.contracts import Constraints, Extend
from hrps_pyomo.errors import InputError
from hrps_pyomo.extensions.calling import call, require_function
from hrps_pyomo.extensions.capturing import captured
from hrps_pyomo.models.composing import block_model, case_parts, full_model, new_model, step_cost
from hrps_pyomo.models.storage import (
    add_level_bounds,
    inflow,
    level_after,
    lowest_level,
)
from hrps_pyomo.models.year import (
    add_design_constraints,
    add_tariff_floors,
    add_tariff_levels,
    add_whole_units,
    aged_sizes,
    listed,
    total_cost,
)
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.builder import as_problem
from hrps_pyomo.problem.extension_blocks import require_separable
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.solvers.rows import rows


def build_full_model(
    scenario: Scenario | Problem,
    *,
    formulation: str = "energy",
    constraints: Constraints | None = None,
    extend: Extend | None = None,
) -> pyo.ConcreteModel:
    """Sizes and dispatch of the whole horizon in one model: the paper's (23), or (22) in power form.

    The objective is `total_cost`. `extend` is called on the model, which then has every flow as a variable.
    """
    problem = as_problem(scenario)
    if extend is not None:
        _require_one_case(problem)
    model = full_model(problem, formulation, constraints, every_flow=extend is not None)
    if extend is not None:
        call(extend, model)
    return model


def build_day_model(
    scenario: Scenario | Problem,
    day: int = 0,
    *,
    block: str = "day",
    formulation: str = "energy",
    extend: Extend | None = None,
) -> pyo.ConcreteModel:
    """The dispatch of one day, counted from 0, or of one longer `block`: the paper's (24).

    The objective is `running_cost`, over these steps alone and undiscounted. Fix or pin the variables that
    `linked_variables` lists; their reduced costs are the slopes of a Benders cut. Every grid ceiling can be
    exceeded at a price (the `over_…` variables), so only an unreachable `level_end` is infeasible.
    With several futures or years, the count runs on through the days of one after another.
    `extend` is called on this model, so its sums over `model.steps` cover this block alone.
    """
    problem = as_problem(scenario)
    layout = Layout(problem, block)
    if day not in layout.blocks:
        raise InputError(f"There is no {block} {day!r}: count from 0 to {layout.blocks[-1]}.")
    model = block_model(layout, day, layout.case(day), formulation, every_flow=extend is not None)
    if extend is not None:
        call(extend, model)
    return model


def build_master_model(
    scenario: Scenario | Problem,
    *,
    block: str = "day",
    constraints: Constraints | None = None,
    extend: Extend | None = None,
) -> pyo.ConcreteModel:
    """Sizes, tariff variables and the level at each block's end: the paper's (35).

    `block_cost[b]` stands for the running cost of block b, and is unbounded until `cuts` holds a cut for it.
    The objective is `total_cost`. The variables start at the smallest design.
    `extend` is the function that the blocks get: it is refused if it ties them together, and the tariff
    variables are then left without an upper bound, since a further load could need any.
    """
    problem = with_extension(as_problem(scenario), extend)
    require_separable(problem, block)
    layout, unit = Layout(problem, block), step_cost(problem) * problem.horizon.steps / 1000
    model = new_model("master", problem, problem.running_weight * unit)
    model.units.by_name["block_cost"] = unit
    add_design_constraints(model, problem, constraints)
    fixed, linear = add_whole_units(model, problem), []
    model.blocks = pyo.RangeSet(0, layout.blocks[-1])
    if problem.equipment.has_storage:
        model.level_kwh = pyo.Var(model.blocks, bounds=(0, None))
    model.block_cost = pyo.Var(model.blocks, initialize=0)
    for case, part, blocks in zip(
        problem.cases, case_parts(model, problem), layout.by_case(layout.blocks), strict=True
    ):
        levels = add_tariff_levels(part, case.tariff, range(len(case.tariff.levels)))
        linear.append(
            add_tariff_floors(part, case.tariff, levels) + pyo.quicksum(model.block_cost[b] for b in blocks)
        )
        if problem.extension is None:
            _add_useful_ceilings(part, case, levels)
        if problem.equipment.has_storage:
            _add_reachable_levels(part, layout, blocks)
    model.cuts = pyo.ConstraintList()
    model.linear_cost = pyo.Expression(expr=fixed + total_cost(model, problem, linear, [0] * len(linear))[0])
    model.total_cost = pyo.Objective(expr=model.linear_cost)
    return model


def linked_variables(master: pyo.ConcreteModel, day: pyo.ConcreteModel) -> list[tuple[Any, Any]]:
    """Pairs of a master's variable and the day model's copy of it."""
    layout = day.layout
    return [
        (master.find_component(layout.keys[column][0])[layout.keys[column][1]], day.component(name)[index])
        for column, (name, index) in layout.links(day.block_number)
    ]


def with_extension(problem: Problem, extend: Extend | None) -> Problem:
    """The problem with what the function adds to its full model. This is the function's only call."""
    if extend is None:
        return problem
    require_function(extend)
    _require_one_case(problem)
    problem = replace(problem, extension=captured(full_model(problem, every_flow=True), extend))
    if (case := problem.cases[0]).nonlinear is not None:
        case.nonlinear.require_convex(problem.highest_import(case))  # a further load widens the range
    return problem


def extension_digest(scenario: Scenario, extend: Extend) -> str:
    """A text that changes when, and only when, the function adds something else to this scenario's model."""
    extension = with_extension(as_problem(scenario), extend).extension
    assert extension is not None
    return extension.digest()


def _require_one_case(problem: Problem) -> None:
    if len(problem.cases) > 1:
        cause = (
            "several [[futures]]. Solve one future at a time"
            if len(problem.futures.names) > 1
            else "years that differ. Leave out load.growth_per_year and the devices' degradation"
        )
        raise InputError(f"extend= needs a scenario with one dispatch, but this one has {cause}.")


def _add_reachable_levels(part: pyo.Block, layout: Layout, blocks: range) -> None:
    """Exactly the levels that some dispatch can join, which the paper's master leaves out."""
    model, case, dt = part.model(), layout.case(blocks.start), layout.problem.horizon.dt
    store, sizes, level = case.store, aged_sizes(model, case), model.level_kwh
    floor = lowest_level(store, sizes)
    level.set_values(dict.fromkeys(blocks, pyo.value(floor)))
    add_level_bounds(part, store, sizes, {block: level[block] for block in blocks})
    charging, discharging = inflow(store, sizes.storage_power_kw, 0), inflow(store, 0, sizes.storage_power_kw)

    def after(block: int, flat_out: Any) -> Any:
        return level_after(
            store, dt, level[layout.previous[block]], [flat_out], repeats=len(layout.steps(block))
        )

    part.highest_reach = rows(blocks, lambda b: level[b] <= after(b, charging))
    part.lowest_reach = rows(blocks, lambda b: level[b] >= after(b, discharging))
    if (store.min_soc or store.reserve) and store.keep < 1:
        part.holds_floor = pyo.Constraint(expr=level_after(store, dt, floor, [charging]) >= floor)


def _add_useful_ceilings(part: pyo.Block, case: Case, levels: dict[int, Any]) -> None:
    """No tariff variable gains from exceeding what the site can import. This keeps the master bounded."""
    if not (chosen := [i for i, level in enumerate(case.tariff.levels) if level.limit is None]):
        return
    model, norms = part.model(), set(case.tariff.norms.tolist())
    most = max(float(case.load.max()), 0.0) + model.storage_power_kw
    longest_month = int(np.diff(model.problem.horizon.month_starts).max())
    part.useful_ceilings = listed(
        levels[i] <= (longest_month**0.5 if i in norms else 1) * most for i in chosen
    )
