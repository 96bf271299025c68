"""The total cost: the investment, and the running costs of all cases.

    investment = Σ_sizes life cost · (size − existing) + fixed costs                     (19)
    operating_f = Σ_(cases of future f) weight · running cost
    total = investment + (1 − risk) · mean(operating) + risk · CVaR(operating)           (9), (X13)

A case's weight generalises the paper's n_y: it scales the horizon to a year, and discounts the case's years.
CVaR is written as Rockafellar and Uryasev (2000) do: the least, over a threshold, of that threshold plus the
mean excess over it divided by `worst_share`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from hrps_pyomo.models.sizes import Sizes
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.solvers.rows import rows


class Cost(NamedTuple):
    """A cost in two parts, so that solvers can tell the linear one from the convex rest."""

    linear: Any
    curved: Any = 0


def investment(model: pyo.ConcreteModel, sizes: Sizes) -> Any:
    """(19), without the fixed costs."""
    equipment = model.problem.equipment
    terms = zip(equipment.life_costs.tolist(), sizes, equipment.existing.tolist(), strict=True)
    return sum(cost * (size - existing) for cost, size, existing in terms if cost)


def add_total_cost(model: pyo.ConcreteModel, invested: Any, running: Sequence[Cost]) -> None:
    """The objective (9), from the investment and each case's running cost on the horizon."""
    problem: Problem = model.problem
    risk, probabilities = problem.futures.risk_weight, problem.futures.probabilities.tolist()
    linear, curved = (_by_future(problem, costs) for costs in zip(*running, strict=True))
    mean_linear, mean_curved = (
        pyo.quicksum(
            (1 - risk) * p * cost for p, cost in zip(probabilities, costs, strict=True) if (1 - risk) * p
        )
        for costs in (linear, curved)
    )
    tail = risk * add_cvar(model, [a + b for a, b in zip(linear, curved, strict=True)]) if risk else 0
    model.linear_cost = pyo.Expression(expr=invested + mean_linear + tail, doc="The linear part of (9)")
    model.total_cost = pyo.Objective(expr=model.linear_cost + mean_curved, doc="The total cost: (9)")


def add_cvar(model: pyo.ConcreteModel, operating: list[Any]) -> Any:
    """(X13). Returns the conditional value at risk of the futures' operating costs."""
    problem: Problem = model.problem
    futures, probabilities = range(len(operating)), problem.futures.probabilities.tolist()
    model.risk_threshold = pyo.Var(initialize=0, doc="Money. The value at risk: (X13)")
    model.risk_excess = pyo.Var(futures, bounds=(0, None), initialize=0, doc="Money. Cost above it: (X13)")
    model.units.by_name.update(dict.fromkeys(("risk_threshold", "risk_excess"), problem.cost_scale / 1000))
    model.worst_futures = rows(
        futures,
        lambda f: operating[f] <= model.risk_threshold + model.risk_excess[f],
        "Money. Each future's excess over the value at risk: (X13)",
    )
    share = problem.futures.worst_share
    return model.risk_threshold + sum(
        p / share * model.risk_excess[f] for f, p in enumerate(probabilities) if p
    )


def _by_future(problem: Problem, costs: Sequence[Any]) -> list[Any]:
    """The weighted sum of each future's cases."""
    terms: list[list[Any]] = [[] for _ in problem.futures.names]
    for case, cost in zip(problem.cases, costs, strict=True):
        terms[case.future].append(case.weight * cost)
    return list(map(pyo.quicksum, terms))
