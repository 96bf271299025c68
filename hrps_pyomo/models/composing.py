"""The full model and a block's, composed from the same equations."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from hrps_pyomo.contracts import Constraints
from hrps_pyomo.extensions.additions import Additions
from hrps_pyomo.extensions.extending import add_extension
from hrps_pyomo.models.operation import add_balance, add_running_cost
from hrps_pyomo.models.storage import (
    add_no_storage,
    add_storage,
    require_formulation,
)
from hrps_pyomo.models.year import (
    add_design_constraints,
    add_sizes,
    add_tariff_floors,
    add_tariff_levels,
    add_whole_units,
    aged_sizes,
    total_cost,
)
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.extension_blocks import owners
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem
from hrps_pyomo.solvers.annotations import Units


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Python's collector would search a growing model again and again, for half of the time."""
    with PauseGC():
        yield


@_without_collecting()
def full_model(
    problem: Problem,
    formulation: str = "energy",
    constraints: Constraints | None = None,
    *,
    every_flow: bool = False,
    penalty: float | None = None,
) -> pyo.ConcreteModel:
    """With a `penalty`, the ceilings and an extension's rows may be broken, as in a day's model."""
    model = new_model("full model", problem, problem.running_weight * step_cost(problem))
    add_design_constraints(model, problem, constraints)
    fixed, linear, curved = add_whole_units(model, problem), [], []
    for case, part in zip(problem.cases, case_parts(model, problem), strict=True):
        levels = add_tariff_levels(part, case.tariff, range(len(case.tariff.levels)))
        charges = add_tariff_floors(part, case.tariff, levels)
        linear.append(
            charges
            + _add_steps(part, case, range(problem.horizon.steps), levels, formulation, penalty, every_flow)
        )
        curved.append(part.curved_cost)
    linear_cost, curved_cost = total_cost(model, problem, linear, curved)
    model.linear_cost = pyo.Expression(expr=fixed + linear_cost)
    model.total_cost = pyo.Objective(expr=model.linear_cost + curved_cost)
    if problem.extension is not None:
        add_extension(model, penalty)
    return model


def block_model(
    layout: Layout, block: int, case: Case, formulation: str = "energy", *, every_flow: bool = False
) -> pyo.ConcreteModel:
    problem, steps = layout.problem, layout.steps(block)
    model = new_model(f"{layout.block} {block}", problem, step_cost(problem))
    model.layout, model.block_number = layout, block
    model.additions.cost_weight = 1.0
    levels = add_tariff_levels(model, case.tariff, case.tariff.levels_in(steps))
    model.linear_cost = pyo.Expression(
        expr=_add_steps(
            model, case, steps, levels, formulation, problem.first_penalty, every_flow, cyclic=False
        )
    )
    model.running_cost = pyo.Objective(expr=model.linear_cost + model.curved_cost)
    if problem.extension is not None:
        add_extension(model, problem.first_penalty, owners(problem, layout.block), block)
    return model


def step_cost(problem: Problem) -> float:
    return problem.price_scale * problem.power_scale * problem.horizon.dt


def new_model(name: str, problem: Problem, cost_unit: float) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name=name)
    model.problem, model.curves = problem, []
    model.additions = Additions(problem.cases[0].weight if len(problem.cases) == 1 else None)
    risks = ("risk_threshold", "risk_excess") if problem.futures.risk_weight else ()
    model.units = Units(problem.power_scale, cost_unit, dict.fromkeys(risks, problem.cost_scale / 1000))
    add_sizes(model, problem)
    return model


def case_parts(model: pyo.ConcreteModel, problem: Problem) -> list[pyo.Block]:
    if len(problem.cases) == 1:
        return [model]
    model.case = pyo.Block(range(len(problem.cases)))
    for case, part in zip(problem.cases, model.case.values(), strict=True):
        part.future, part.years = problem.futures.names[case.future], case.years
    return list(model.case.values())


def _add_steps(
    part: pyo.Block,
    case: Case,
    steps: range,
    levels: dict[int, Any],
    formulation: str,
    penalty: float | None,
    every_flow: bool,
    cyclic: bool = True,
) -> Any:
    problem, sizes = part.model().problem, aged_sizes(part.model(), case)
    require_formulation(problem, len(steps), formulation)
    part.steps, part.time, part.dt = (
        pyo.RangeSet(steps[0], steps[-1]),
        problem.horizon.time,
        problem.horizon.dt,
    )
    every_flow |= problem.extension is not None
    draws: dict[int, Any] = {}
    if problem.equipment.has_storage:
        part.level_start = level_end = pyo.Var(bounds=(0, None))
        if not cyclic:
            part.level_end = level_end = pyo.Var(bounds=(0, None))
        draws = add_storage(part, case.store, sizes, formulation, level_end, every_flow)
    elif every_flow:
        add_no_storage(part)
    for norm in levels.keys() & set(case.tariff.norms.tolist()):  # the cost divides by it
        levels[norm].lb, levels[norm].value = NEGLIGIBLE * problem.power_scale, problem.power_scale
    add_balance(part, case, sizes, draws, every_flow)
    return add_running_cost(part, case, levels, penalty)
