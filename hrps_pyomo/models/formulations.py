"""The paper's four problems, each as a list of calls to the functions that write its equations.

(23)  full_model(problem, "energy")   the sizes and the whole horizon, with states of charge as variables
(22)  full_model(problem, "power")    the same, with the store's powers as variables
(24)  block_model(...)                one day's operation, for given linking variables: the subproblem
(35)  master_model(...)               the linking variables, with cuts in place of the days: the master
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from hrps_pyomo.contracts import Constraints
from hrps_pyomo.extensions.blocks import share_of
from hrps_pyomo.extensions.equations import add_extension
from hrps_pyomo.models import finance, generators, grid, storage, tariff
from hrps_pyomo.models.finance import Cost
from hrps_pyomo.models.sizes import Sizes, add_fixed_costs, add_size_constraints, add_sizes, add_whole_units
from hrps_pyomo.models.structure import add_steps, by_step, case_containers, new_model
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.solvers.annotations import Curve


def full_model(
    problem: Problem,
    formulation: str = "energy",
    constraints: Constraints | None = None,
    *,
    every_flow: bool = False,
    penalty: float | None = None,
) -> pyo.ConcreteModel:
    """Problem (23), or (22) in the power formulation. For the last two arguments, see `add_operation`."""
    model = new_model("full model", problem, problem.running_weight * problem.step_cost_scale, every_flow)
    with PauseGC():  # Python's collector would search the growing model again and again
        sizes, invested = add_investment(model, constraints)
        running = []
        for case, container in zip(problem.cases, case_containers(model), strict=True):
            capacities = tariff.add_capacity_variables(container, case.tariff)
            tariff.add_capacity_constraints(container, case.tariff, capacities)  # (X10)
            add_steps(container, range(problem.horizon.steps))
            linear, curved = add_operation(
                container, case, sizes, capacities, formulation, every_flow, penalty, cyclic=True
            )
            linear += tariff.capacity_costs(case.tariff, capacities) + add_extension(container, case, penalty)
            running.append(Cost(linear, curved))
        finance.add_total_cost(model, invested, running)  # (9)
    return model


def block_model(
    layout: Layout, number: int, case: Case, formulation: str = "energy", *, every_flow: bool = False
) -> pyo.ConcreteModel:
    """Problem (24), for a day or a longer block. It has its own copy of each linking variable."""
    problem, steps, penalty = layout.problem, layout.steps(number), layout.problem.first_penalty
    model = new_model(f"{layout.block} {number}", problem, problem.step_cost_scale, every_flow)
    model.layout, model.block_number, model.additions.cost_weight = layout, number, 1.0
    sizes = add_sizes(model)
    capacities = tariff.add_capacity_variables(model, case.tariff, case.tariff.capacities_in(steps))
    add_steps(model, steps)
    linear, curved = add_operation(
        model, case, sizes, capacities, formulation, every_flow, penalty, cyclic=False
    )
    linear += add_extension(model, case, penalty, share_of(layout, number))
    model.linear_cost = pyo.Expression(expr=linear, doc="The linear part of (24)")
    model.running_cost = pyo.Objective(
        expr=model.linear_cost + curved, doc="The block's cost, C_ener,d: (24)"
    )
    return model


def master_model(layout: Layout, constraints: Constraints | None = None) -> pyo.ConcreteModel:
    """Problem (35), before its first cut."""
    problem = layout.problem
    block_cost_scale = problem.step_cost_scale * problem.horizon.steps / 1000
    model = new_model("master", problem, problem.running_weight * block_cost_scale)
    model.units.by_name["block_cost"] = block_cost_scale
    sizes, invested = add_investment(model, constraints)
    model.blocks = pyo.RangeSet(0, layout.blocks[-1], doc="The days, or longer blocks, of all cases")
    states = [storage.add_linking_states(model, unit) for unit in problem.stores_of(problem.cases[0])]
    model.block_cost = pyo.Var(model.blocks, initialize=0, doc="Money. The estimate of a block's cost: (35)")
    running = []
    for case, container, numbers in zip(
        problem.cases, case_containers(model), layout.by_case(layout.blocks), strict=True
    ):
        capacities = tariff.add_capacity_variables(container, case.tariff)
        tariff.add_capacity_constraints(container, case.tariff, capacities)  # (X10)
        if problem.extension is None:  # a further load could need any capacity
            tariff.add_capacity_bounds(container, case, capacities, sizes)  # (X12)
        for unit, own_states in zip(problem.stores_of(case), states, strict=True):
            storage.add_reachable_states(
                storage.Store.of(container, unit, sizes), own_states, layout, numbers
            )  # (X7)
        estimates = pyo.quicksum(model.block_cost[b] for b in numbers)
        running.append(Cost(tariff.capacity_costs(case.tariff, capacities) + estimates))
    model.cuts = pyo.ConstraintList(doc="Money. The optimality cuts, which bound block_cost from below: (34)")
    finance.add_total_cost(model, invested, running)
    return model


def add_investment(model: pyo.ConcreteModel, constraints: Constraints | None) -> tuple[Sizes, Any]:
    """The sizes and their constraints. Returns the variables, and what they cost (19)."""
    sizes = add_sizes(model)
    add_size_constraints(model, sizes, constraints)  # (X3)
    add_whole_units(model, sizes)  # (X1)
    fixed_costs = add_fixed_costs(model, sizes)  # (X2)
    return sizes, fixed_costs + finance.investment(model, sizes)


def add_operation(
    container: pyo.Block,
    case: Case,
    sizes: Sizes,
    capacities: tariff.Capacities,
    formulation: str,
    every_flow: bool,
    penalty: float | None,
    *,
    cyclic: bool,
) -> Cost:
    """The flows and constraints of the steps, which (22), (23) and (24) share. Returns their cost.

    cyclic: each store ends as it began. Otherwise it ends at a variable of its own, `level_end`.
    every_flow: each flow is a variable even where fewer would do, so that an extension can use it.
    penalty: per kW and step over a grid limit. With one, every ceiling may be exceeded at a price.
    """
    problem: Problem = container.model().problem
    every_flow |= problem.extension is not None
    drawn, wear = [], []
    for number, unit in enumerate(case.stores):
        store = storage.Store.of(container, unit, sizes)
        if number in problem.active_stores:
            end = storage.add_end_states(store, cyclic)
            drawn.append(storage.FORMULATIONS[formulation](store, container.steps, end, every_flow))
            if cyclic:
                storage.add_backup_sizes(store)  # (X15)
            wear += storage.wear_costs(store, container.steps)
        elif every_flow:
            storage.add_idle_store(store, container.steps)
    generated = generators.generation(container, case, sizes)  # (1), (2)
    grid.add_grid_flows(container)  # (17)
    spilled = grid.add_spilling(container, case, generated, every_flow)  # (X8)
    grid.add_balance(container, case, generated, spilled, drawn)  # (20), (21)
    tariff.add_meter(container, case.tariff)  # (X14)
    overruns = tariff.add_overruns(container, case.tariff, capacities)  # (X11)
    penalties = tariff.add_ceilings(container, case.tariff, capacities, sizes, penalty)  # (X9)
    linear = pyo.quicksum(grid.energy_costs(container, case) + wear + penalties)  # (18)
    return Cost(linear, _add_curved_cost(container, case, grid.nonlinear_costs(container, case), overruns))


def _add_curved_cost(container: pyo.Block, case: Case, nonlinear: list[Any], overruns: dict[int, Any]) -> Any:
    """The costs that are not linear as one expression, with the same in numbers for Ipopt. 0 if none."""
    terms = [*nonlinear, *overruns.values()]
    container.curved_cost = pyo.Expression(expr=pyo.quicksum(terms), doc="The convex costs: (9), (X11)")
    if not terms:
        return 0
    norm = by_step(container, case.tariff.norm_by_step) if overruns else {}
    norms = np.array([norm[t] for t in overruns], dtype=np.int64)
    keys = [case.tariff.capacities[i].key[1] for i in norms]
    prefix = "" if container is container.model() else f"{container.name}."
    container.model().curves.append(
        Curve(prefix, case.nonlinear, container.dt, keys, case.tariff.exact_penalties[norms])
    )
    return container.curved_cost
