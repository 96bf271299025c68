"""The public builders, which check their arguments and call `formulations.py`."""

import os
from contextlib import suppress
from functools import partial
from typing import Any

import pyomo.environ as pyo

from hrps_pyomo.arguments import require_choice
from hrps_pyomo.contracts import Constraints, Extend
from hrps_pyomo.errors import InfeasibleError, InputError
from hrps_pyomo.extensions.blocks import require_separable
from hrps_pyomo.extensions.capture import extended
from hrps_pyomo.extensions.user_function import call
from hrps_pyomo.models.formulations import block_model, full_model, master_model
from hrps_pyomo.models.storage import FORMULATIONS
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.builder import as_problem
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.solvers.highs import HighsModel

_BYTES_PER_NONZERO = 200  # Pyomo's term, the compiled matrix and the solver's copies


def build_full_model(
    scenario: Scenario | Problem,
    *,
    formulation: str = "energy",
    constraints: Constraints | None = None,
    extend: Extend | None = None,
) -> pyo.ConcreteModel:
    """Build the sizes and the dispatch of the whole horizon as one model: the paper's (23) or (22).

    Parameters
    ----------
    scenario : Scenario
    formulation : {"energy", "power"}
        Whether the store's variables are its states of charge, as in (23), or its powers, as in (22).
    constraints : callable, optional
        A function of the design that returns linear constraints on the sizes.
    extend : callable, optional
        A function that is called on the model, which then has every flow as a variable. With several futures
        or years, it is called on a model of each, and its variables become `case[k].extension_variables`.

    Returns
    -------
    pyomo.environ.ConcreteModel
        Its objective is `total_cost`. With several futures or years, each has a block, `model.case[k]`.

    Examples
    --------
    >>> model = build_full_model(hrps.example().replace({"time.days": 1}))
    >>> pyo.SolverFactory("highs").solve(model)
    """
    problem = as_problem(scenario)
    require_formulation(problem, problem.horizon.steps, formulation)
    if extend is not None and len(problem.cases) > 1:
        return full_model(with_extension(problem, extend), formulation, constraints)
    model = full_model(problem, formulation, constraints, every_flow=extend is not None)
    if extend is not None:
        call(extend, model, problem, problem.cases[0])
    return model


def build_day_model(
    scenario: Scenario | Problem,
    day: int = 0,
    *,
    block: str = "day",
    formulation: str = "energy",
    extend: Extend | None = None,
) -> pyo.ConcreteModel:
    """Build the dispatch of one day, or of one longer block: the paper's subproblem (24).

    Hold the variables that `linked_variables` lists at the master's values. Their reduced costs are then the
    slopes of a Benders cut. `HighsModel.solve` pins them. With one of Pyomo's own solvers, give each equal
    bounds; do not fix them, because Pyomo makes a fixed variable a constant, which has no reduced cost.

    Parameters
    ----------
    scenario : Scenario
    day : int
        The block's number, from 0. With several futures or years, the count runs on through them all.
    block : {"day", "week", "month", "horizon"}
    formulation : {"energy", "power"}
    extend : callable, optional
        A function that is called on this model, so its sums over `model.steps` cover this block alone.

    Returns
    -------
    pyomo.environ.ConcreteModel
        Its objective is `running_cost`, over these steps alone and undiscounted. Every ceiling of the grid
        can be exceeded at a price, so only a state of charge that is out of reach makes it infeasible.

    Examples
    --------
    >>> master, day = build_master_model(scenario), build_day_model(scenario, 0)
    >>> HighsModel(day).solve((copy, x.value) for x, copy in linked_variables(master, day))
    """
    layout = Layout(as_problem(scenario), block)
    if day not in layout.blocks:
        raise InputError(f"There is no {block} {day!r}: count from 0 to {layout.blocks[-1]}.")
    require_formulation(layout.problem, len(layout.steps(day)), formulation)
    model = block_model(layout, day, layout.case(day), formulation, every_flow=extend is not None)
    if extend is not None:
        call(extend, model, layout.problem, layout.case(day))
    return model


def build_master_model(
    scenario: Scenario | Problem,
    *,
    block: str = "day",
    constraints: Constraints | None = None,
    extend: Extend | None = None,
) -> pyo.ConcreteModel:
    """Build the sizes, the tariff's variables and the states of charge between blocks: the master (35).

    Parameters
    ----------
    scenario : Scenario
    block : {"day", "week", "month", "horizon"}
    constraints : callable, optional
        A function of the design that returns linear constraints on the sizes.
    extend : callable, optional
        The function that the blocks are given. It is refused if it ties them together.

    Returns
    -------
    pyomo.environ.ConcreteModel
        Its objective is `total_cost`. `block_cost[b]` stands for the running cost of block b, and is
        unbounded until `cuts` holds a cut for it. The variables start at the smallest design that meets the
        constraints, where every block can be solved.

    Examples
    --------
    >>> master = build_master_model(scenario)
    >>> master.cuts.add(master.block_cost[0] >= 1000 - 0.01 * master.storage_energy_kwh)
    """
    problem = with_extension(as_problem(scenario), extend)
    require_separable(problem, block)
    model = master_model(Layout(problem, block), constraints)
    if any(row.slack() < 0 for row in model.component_data_objects(pyo.Constraint)):
        with suppress(InfeasibleError):  # the user's own solve will say so
            HighsModel(model).solve((cost, 0.0) for cost in model.block_cost.values()).load_into(model)
    return model


def linked_variables(master: pyo.ConcreteModel, day: pyo.ConcreteModel) -> list[tuple[Any, Any]]:
    """List the linking variables of one block.

    Parameters
    ----------
    master, day : pyomo.environ.ConcreteModel
        From `build_master_model` and `build_day_model`, for the same scenario and kind of block.

    Returns
    -------
    list
        Pairs of a variable of the master and the day model's copy of it.
    """
    layout = day.layout
    return [
        (
            master.find_component(layout.keys[column][0])[layout.keys[column][1]],
            day.find_component(name)[index],
        )
        for column, (name, index) in layout.links(day.block_number)
    ]


def require_formulation(problem: Problem, steps: int, formulation: str) -> None:
    """Refuse an unknown formulation, or running sums that would take over half of the memory."""
    require_choice("formulation", formulation, tuple(FORMULATIONS))
    if formulation == "energy":
        return
    stores = (store for case in problem.cases for store in problem.stores_of(case))
    nonzeros = steps**2 * sum(1 if store.is_lossless and not problem.extension else 2 for store in stores)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8e9
    needed, allowed = nonzeros * _BYTES_PER_NONZERO, memory / 2
    if needed > allowed:
        days = int(steps * (allowed / needed) ** 0.5 * problem.horizon.dt / 24)
        raise InputError(
            f'formulation "power" has over {nonzeros:,} nonzeros for {steps:,} steps and would need '
            f"about {needed / 1e9:,.0f} GB of memory; this machine can spare {allowed / 1e9:,.0f} GB. "
            f'Use formulation "energy", which has the same optimum, or at most {days} days.'
        )


def with_extension(problem: Problem, extend: Extend | None) -> Problem:
    """The problem with what the function adds to each case's full model. These are its only calls."""
    return problem if extend is None else extended(problem, extend, partial(full_model, every_flow=True))


def extension_digest(scenario: Scenario, extend: Extend) -> str:
    """A text that changes when, and only when, the function adds something else to this scenario's model."""
    cases = with_extension(as_problem(scenario), extend).cases
    return "".join(case.extension.digest() for case in cases if case.extension is not None)
