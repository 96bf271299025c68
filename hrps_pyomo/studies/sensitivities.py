"""How the saving moves with the main prices and costs, with the design fixed and with it chosen again.

Prices are scaled in the problem, where a file, a tariff record and a future's own prices are all alike.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hrps_pyomo.contracts import Gap
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.errors import UnboundedError
from hrps_pyomo.formulas.formula import Formula
from hrps_pyomo.optimisation.baseline import baselines
from hrps_pyomo.optimisation.fixed_sizes import all_operated, best_plans
from hrps_pyomo.optimisation.preflight import require_an_optimum
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.report.wording import device_name
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.costs import account

SWING, RATE_SWING = 0.2, 0.02
_GAP = Gap(relative=1e-6)


class Variant(NamedTuple):
    factor: str
    side: str  # "low" or "high"
    change: str
    problem: Problem


def sensitivities(result: Answer, resized: Answer | None, tell: Callable[[str], None]) -> dict[str, Any]:
    """A row for each factor and side. `fixed_cost` is that of the result's design, and so on."""
    designs = {"fixed_cost": result} | ({} if resized is None else {"resized_cost": resized})
    rows = []
    for factor, side, change, problem in _variants(result):
        tell(f"{factor}: {change}")
        row = {"factor": factor, "side": side, "change": change, "baseline_cost": _baseline(result, problem)}
        costs = {name: _held(each, result.problem, problem) for name, each in designs.items()}
        free = _chosen_again(problem, result.size_rows)
        if free["free_cost"] is not None:  # it stops within a gap, which the fixed design may be inside
            free["free_cost"] = min(free["free_cost"], costs["fixed_cost"])
        rows.append(row | costs | free)
    return {"rows": rows}


def _variants(result: Answer) -> Iterator[Variant]:
    problem, scenario = result.problem, result.scenario
    equipment, cases = problem.equipment, problem.cases
    is_for_sale = (equipment.largest > equipment.existing) & (equipment.life_costs > 0)
    for side, scale in (("low", 1 - SWING), ("high", 1 + SWING)):
        change = f"{SWING:.0%} {side}er"
        energy = tuple(_with_energy_prices(case, scale) for case in cases)
        yield Variant("Energy prices", side, change, replace(problem, cases=energy))
        if any(case.tariff.prices.any() for case in cases):
            power = tuple(_with_power_prices(case, scale) for case in cases)
            yield Variant("Charges on power", side, change, replace(problem, cases=power))
        for device in equipment.devices:
            sizes = equipment.columns_of(device)
            if is_for_sale[sizes].any():
                costs = equipment.life_costs.copy()
                costs[sizes] *= scale
                dearer = problem.with_equipment(replace(equipment, life_costs=costs))
                yield Variant(f"Cost of {device_name(device)}", side, change, dearer)
    rate = problem.finance.discount_rate
    for side, other in (
        ("low", max(rate - RATE_SWING, min(rate, 0.0))),
        ("high", min(rate + RATE_SWING, 0.99)),
    ):
        if other != rate:
            discounted = build_problem(scenario.replace({"economics.discount_rate": other}))
            if result.design_given:
                discounted = discounted.with_equipment(discounted.equipment.held_at(equipment.largest))
            yield Variant("Discount rate", side, f"{100 * other:.4g}%", discounted)


def _with_energy_prices(case: Case, scale: float) -> Case:
    """Buying and selling together, so that neither overtakes the other."""
    prices = case.energy_prices | {"energy_bought": scale * case.energy_prices["energy_bought"]}
    return replace(
        case,
        energy_prices=prices,
        import_price=np.sum(list(prices.values()), axis=0),
        sell=scale * case.sell,
        nonlinear=case.nonlinear and Formula(f"{scale!r} * ({case.nonlinear.text})"),
    )


def _with_power_prices(case: Case, scale: float) -> Case:
    capacities = tuple(each._replace(price=scale * each.price) for each in case.tariff.capacities)
    return replace(case, tariff=replace(case.tariff, capacities=capacities))


def _baseline(result: Answer, varied: Problem) -> float | None:
    if result.baseline_cost is None or varied.cases is result.problem.cases:
        return result.baseline_cost
    return account(
        varied, varied.equipment.existing, [each and each.bill for each in baselines(varied)]
    ).total


def _held(design: Answer, problem: Problem, varied: Problem) -> float:
    sizes = problem.equipment.sizes_of(design.design)
    if varied.cases is problem.cases:  # it is run as before
        return design.total_cost + varied.equipment.cost(sizes) - problem.equipment.cost(sizes)
    operations = all_operated(varied, sizes, best_plans(varied, sizes, _GAP))
    return account(varied, sizes, [each.bill for each in operations]).total


def _chosen_again(problem: Problem, rows: SizeRows | None) -> dict[str, Any]:
    """Nothing where ever more equipment would pay."""
    try:
        require_an_optimum(problem, rows)
        best = CuttingPlanes(Layout(problem, fastest_block(problem)), rows, Settings(_GAP)).run()
    except UnboundedError:
        best = None
    if best is None:
        return {"free_cost": None}
    equipment = problem.equipment
    totals = {size.measure: equipment.total(size).at(best.point) for size in equipment.columns}
    return {"free_cost": best.cost} | {each.name: each.per_size * total for each, total in totals.items()}
