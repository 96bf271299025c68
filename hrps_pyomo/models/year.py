"""The year-level part of a model: sizes, tariff variables, and what they cost."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.contracts import Constraints
from hrps_pyomo.extensions.constraints import implied_caps, read_constraints
from hrps_pyomo.problem.design import COUNTS, SIZES, Design
from hrps_pyomo.problem.equipment import DEVICES
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.problem.tariff import Tariff
from hrps_pyomo.solvers.rows import rows

_STAND_IN_CAP = 1000  # times the site's scale, for a size that has a fixed cost and no cap


def add_sizes(model: pyo.ConcreteModel, problem: Problem) -> None:
    equipment = problem.equipment
    for name, low, high in zip(SIZES, equipment.smallest.tolist(), equipment.largest.tolist(), strict=True):
        model.add_component(name, pyo.Var(bounds=(low, high), initialize=low))


def aged_sizes(model: pyo.ConcreteModel, case: Case) -> Design:
    """The sizes as a case sees them."""
    sizes = zip(SIZES, case.ageing.tolist(), strict=True)
    return Design(*(left * model.component(name) for name, left in sizes))


def add_design_constraints(model: pyo.ConcreteModel, problem: Problem, extra: Constraints | None) -> None:
    """The hours of storage, and the user's own rows."""
    equipment, design = problem.equipment, Design(*map(model.component, SIZES))
    own = read_constraints(equipment, extra)
    for name, relations in (("storage_hours", equipment.hours), ("user_constraints", own)):
        if relations is not None:
            model.add_component(name, listed(relations(design)))
    if own is not None:
        # A size that a row keeps tiny would otherwise break that row within a solver's tolerance.
        caps = implied_caps(equipment, own)
        for size in np.flatnonzero(caps < np.minimum(equipment.largest, 1e-3 * problem.typical_sizes)):
            model.component(SIZES[size]).setub(float(caps[size]))


def add_whole_units(model: pyo.ConcreteModel, problem: Problem) -> Any:
    """A count for each size that comes in units, and a choice for each fixed cost. Returns those costs."""
    equipment = problem.equipment
    new = [
        model.component(name) - there for name, there in zip(SIZES, equipment.existing.tolist(), strict=True)
    ]
    for size in np.flatnonzero(equipment.units).tolist():
        model.add_component(COUNTS[size], count := pyo.Var(domain=pyo.NonNegativeIntegers, initialize=0))
        model.add_component(
            f"whole_{COUNTS[size]}", pyo.Constraint(expr=new[size] == equipment.units[size].item() * count)
        )
    costs = {name: cost for name, cost in zip(DEVICES, equipment.fixed_costs.tolist(), strict=True) if cost}
    if not costs:
        return 0.0
    limits = [level.limit or 0.0 for case in problem.cases for level in case.tariff.levels]
    ample = _STAND_IN_CAP * problem.typical_sizes * max([1.0, *np.divide(limits, problem.power_scale)])
    room = np.where(np.isfinite(equipment.largest), equipment.largest - equipment.existing, ample).tolist()
    device = {SIZES[size]: name for name in costs for size in DEVICES[name]}
    model.builds = pyo.Var(list(costs), domain=pyo.Binary, initialize=0)
    for name, built in zip(DEVICES, equipment.builds(equipment.smallest).tolist(), strict=True):
        if built and name in costs:
            model.builds[name].lb = model.builds[name].value = 1
    model.pays_fixed_cost = rows(
        list(device),
        lambda size: new[SIZES.index(size)] <= room[SIZES.index(size)] * model.builds[device[size]],
    )
    return sum(cost * model.builds[name] for name, cost in costs.items())


def add_tariff_levels(part: pyo.Block, tariff: Tariff, numbers: Sequence[int]) -> dict[int, Any]:
    """A variable for each of these levels, which it returns by number."""
    indices: dict[str, list[Any]] = {}
    for number in numbers:
        name, index = tariff.levels[number].key
        indices.setdefault(name, []).append(index)
    for name, members in indices.items():
        sets = [] if members == [None] else [members]
        part.add_component(name, pyo.Var(*sets, bounds=(0, None), initialize=0))
    variables = {}
    for number in numbers:
        level = tariff.levels[number]
        variables[number] = variable = part.component(level.key[0])[level.key[1]]
        if level.limit is not None:
            variable.bounds, variable.value = (level.limit, level.limit), level.limit
    return variables


def add_tariff_floors(part: pyo.Block, tariff: Tariff, levels: dict[int, Any]) -> Any:
    """The order of the subscribed powers, and the ratchets. Returns what the levels cost on the horizon."""
    if tariff.floors:
        part.tariff_floors = listed(
            levels[level] >= share * levels[source] - less for level, source, share, less in tariff.floors
        )
    return tariff.fixed_charge + sum(
        price * levels[i] for i, price in enumerate(tariff.prices.tolist()) if price
    )


def total_cost(
    model: pyo.ConcreteModel, problem: Problem, linear: list[Any], curved: list[Any]
) -> tuple[Any, Any]:
    """Equation (9), from each case's costs on the horizon: its linear part, and the rest.

    CVaR is the least, over a threshold, of that threshold plus the mean excess over it per `worst_share`.
    """
    equipment, futures, risk = problem.equipment, problem.futures, problem.futures.risk_weight
    sizes = zip(SIZES, equipment.life_costs.tolist(), equipment.existing.tolist(), strict=True)
    investment = sum(cost * (model.component(name) - there) for name, cost, there in sizes)  # (19)
    chances = futures.probabilities.tolist()

    def operating(costs: list[Any], future: int) -> Any:
        cases = zip(problem.cases, costs, strict=True)
        return pyo.quicksum(case.weight * cost for case, cost in cases if case.future == future)

    def mean(costs: list[Any]) -> Any:
        return pyo.quicksum((1 - risk) * chance * operating(costs, f) for f, chance in enumerate(chances))

    if not risk:
        return investment + mean(linear), mean(curved)
    model.risk_threshold = pyo.Var(initialize=0)
    model.risk_excess = pyo.Var(range(len(chances)), bounds=(0, None), initialize=0)
    model.worst_futures = rows(
        range(len(chances)),
        lambda f: operating(linear, f) + operating(curved, f) <= model.risk_threshold + model.risk_excess[f],
    )
    excess = sum(chance / futures.worst_share * model.risk_excess[f] for f, chance in enumerate(chances))
    return investment + mean(linear) + risk * (model.risk_threshold + excess), mean(curved)


def listed(relations: Iterable[Any]) -> pyo.Constraint:
    numbered = dict(enumerate(relations, start=1))
    return rows(list(numbered), numbered.get)
