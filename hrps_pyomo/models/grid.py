"""The bus, and the energy that it takes from the grid and gives back.

    generated_t − spilled_t − drawn_t + import_t − export_t = load_t           (20), (21)
    spilled_t ≤ braking_t + generated_t                                        (X8)
    cost = Σ_t dt · (buy_t · import_t − sell_t · export_t)                     (18)
         + Σ_t dt · f(import_t)                                                (9), for a convex cost f

The import and the export are the two parts of the grid's power (17). The paper's export is negative; ours is
positive. Braking is a negative load. Generation may be spilled only where the scenario allows curtailment.
"""

from itertools import compress
from typing import Any

import pyomo.environ as pyo

from hrps_pyomo.models.storage import ByStep
from hrps_pyomo.models.structure import by_step
from hrps_pyomo.problem.problem import Case
from hrps_pyomo.solvers.rows import rows

_FUNCTIONS = {"exp": pyo.exp, "log": pyo.log, "sqrt": pyo.sqrt, "abs": abs}


def add_grid_flows(container: pyo.Block) -> None:
    """(17)"""
    container.import_kw = pyo.Var(container.steps, bounds=(0, None), doc="kW. From the grid, P_grid+: (17)")
    container.export_kw = pyo.Var(
        container.steps, bounds=(0, None), doc="kW. To the grid, the opposite of P_grid-: (17)"
    )


def add_spilling(container: pyo.Block, case: Case, generated: ByStep, every_flow: bool) -> ByStep:
    """(X8), in the steps where spilling can pay, or in all with `every_flow`. Returns the kW spilled."""
    can_pay = case.may_spill(slice(container.steps.first(), container.steps.last() + 1))
    if not (steps := list(compress(container.steps, can_pay | every_flow))):
        return {}
    load = by_step(container, case.load)
    container.spilled_kw = pyo.Var(steps, bounds=(0, None), doc="kW. Curtailed, or burnt while braking: (X8)")
    container.spill_limit = rows(
        steps,
        lambda t: container.spilled_kw[t] <= (generated[t] if case.curtailment else 0) + max(0, -load[t]),
        "kW. No more is spilled than there is: (X8)",
    )
    return dict(container.spilled_kw.items())


def add_balance(
    container: pyo.Block, case: Case, generated: ByStep, spilled: ByStep, drawn: list[ByStep]
) -> None:
    """(20) or (21). `drawn` has an entry for each store."""
    load = by_step(container, case.load)

    def balance(t: int) -> Any:
        supplied = generated[t] - spilled.get(t, 0)
        for store in drawn:
            supplied = supplied - store[t]
        return supplied + container.import_kw[t] - container.export_kw[t] == load[t]

    container.balance = rows(container.steps, balance, "kW. The power balance at the bus: (20), (21)")


def energy_costs(container: pyo.Block, case: Case) -> list[Any]:
    """The terms of (18)."""
    buy, sell, dt = by_step(container, case.import_price), by_step(container, case.sell), container.dt
    bought = [dt * price * container.import_kw[t] for t, price in buy.items() if price]
    return bought + [-dt * price * container.export_kw[t] for t, price in sell.items() if price]


def nonlinear_costs(container: pyo.Block, case: Case) -> list[Any]:
    """The terms of (9) that a convex cost of the imported power adds."""
    if (cost := case.nonlinear) is None:
        return []
    return [container.dt * cost.apply(container.import_kw[t], _FUNCTIONS) for t in container.steps]
