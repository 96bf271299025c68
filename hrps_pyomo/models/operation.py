"""What happens in each step: the balance at the bus, the grid's ceilings, and the running cost."""

from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.arrays import Mask
from hrps_pyomo.problem.design import Design
from hrps_pyomo.problem.problem import Case
from hrps_pyomo.problem.tariff import NONE, Ceiling
from hrps_pyomo.solvers.annotations import Curve
from hrps_pyomo.solvers.rows import by_step, rows

_FUNCTIONS = {"exp": pyo.exp, "log": pyo.log, "sqrt": pyo.sqrt, "abs": abs}


def may_spill(case: Case, steps: slice) -> Mask:
    """Where there can be a surplus, and exporting it may cost or be limited."""
    makes = case.curtailment & (case.pv_yield[steps] + case.wind_yield[steps] > 0)
    export_limited = any(ceiling.flow == "export_kw" for ceiling in case.tariff.ceilings)
    found: Mask = ((case.load[steps] < 0) | makes) & ((case.sell[steps] < 0) | export_limited)
    return found


def add_balance(
    part: pyo.Block, case: Case, sizes: Design, storage_draws: dict[int, Any], every_flow: bool
) -> None:
    """Equations (1), (2), (17) and (21), with spilling: only where it can pay, unless `every_flow`."""
    steps = part.steps
    load, pays = by_step(part, case.load), may_spill(case, slice(steps.first(), steps.last() + 1))
    pv, wind = by_step(part, case.pv_yield), by_step(part, case.wind_yield)

    def made(t: int) -> Any:
        return pv[t] * sizes.pv_area_m2 + wind[t] * sizes.wind_area_m2

    part.import_kw = pyo.Var(steps, bounds=(0, None))
    part.export_kw = pyo.Var(steps, bounds=(0, None))
    spilled: dict[int, Any] = {}
    if spill_steps := list(compress(steps, pays | every_flow)):
        part.spilled_kw = pyo.Var(spill_steps, bounds=(0, None))
        spilled = dict(part.spilled_kw.items())
        part.spill_limit = rows(
            spill_steps, lambda t: spilled[t] <= (made(t) if case.curtailment else 0) + max(0, -load[t])
        )
    part.balance = rows(
        steps,
        lambda t: (
            made(t) - spilled.get(t, 0) - storage_draws.get(t, 0) + part.import_kw[t] - part.export_kw[t]
            == load[t]
        ),
    )


def add_running_cost(part: pyo.Block, case: Case, levels: dict[int, Any], penalty: float | None) -> Any:
    """Equation (18) and the rest of the steps' bill. Returns its linear part; `curved_cost` is the rest.

    With a `penalty` per kW and step for the grid limits, every ceiling may be exceeded at a price.
    """
    steps, dt, bought, tariff = part.steps, part.dt, part.import_kw, case.tariff
    buy, sell = by_step(part, case.import_price), by_step(part, case.sell)
    linear = [dt * buy[t] * bought[t] for t in steps] + [-dt * sell[t] * part.export_kw[t] for t in steps]
    if case.store.wear_cost and part.component("discharge_kw") is not None:
        linear += [dt * case.store.wear_cost * part.discharge_kw[t] for t in steps]
    curved = (
        [] if case.nonlinear is None else [dt * case.nonlinear.apply(bought[t], _FUNCTIONS) for t in steps]
    )
    tolls = np.nan_to_num(tariff.tolls, nan=penalty or 0.0).tolist()
    norms: dict[int, int] = {}
    for ceiling in tariff.ceilings:
        if ceiling.norm is not None:
            part.overrun_kw, norms = pyo.Var(steps, bounds=(0, None)), by_step(part, ceiling.norm)
            curved += [tolls[i] / 2 * part.overrun_kw[t] ** 2 / levels[i] for t, i in norms.items()]
        linear += _add_ceiling(part, ceiling, levels, None if penalty is None else tolls)
    part.curved_cost = pyo.Expression(expr=pyo.quicksum(curved))
    if curved:
        prefix = "" if part is part.model() else f"{part.name}."
        keys, prices = [tariff.levels[i].key[1] for i in norms.values()], [tolls[i] for i in norms.values()]
        part.model().curves.append(Curve(prefix, case.nonlinear, dt, keys, np.array(prices)))
    return pyo.quicksum(linear)


def _add_ceiling(
    part: pyo.Block, ceiling: Ceiling, levels: dict[int, Any], tolls: list[float] | None
) -> list[Any]:
    """flow ≤ level + lift + overrun + what is over it. Returns the cost of that last, which needs `tolls`."""
    level = by_step(part, ceiling.level)
    if not (steps := [t for t in part.steps if level[t] != NONE]):
        return []
    flow, lift = part.component(ceiling.flow), {} if ceiling.lift is None else by_step(part, ceiling.lift)
    overrun = {} if ceiling.norm is None else dict(part.overrun_kw.items())
    over: dict[int, Any] = {}
    if tolls is not None:
        part.add_component(f"over_{ceiling.name}_kw", variable := pyo.Var(steps, bounds=(0, None)))
        over = dict(variable.items())
    part.add_component(
        f"within_{ceiling.name}",
        rows(
            steps, lambda t: flow[t] <= levels[level[t]] + lift.get(t, 0) + overrun.get(t, 0) + over.get(t, 0)
        ),
    )
    priced_by = level if ceiling.norm is None else by_step(part, ceiling.norm)
    return [] if tolls is None else [tolls[priced_by[t]] * over[t] for t in steps]
