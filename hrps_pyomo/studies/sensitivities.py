"""How a design's saving moves with the main prices and costs, and at which prices it breaks even."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.errors import UnboundedError
from hrps_pyomo.optimisation.solve import solve_problem
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.report.wording import device_name
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.studies.variants import (
    Candidate,
    Score,
    with_power_charges,
    with_price_level,
    with_price_spread,
)

SWING, RATE_SWING = 0.2, 0.02
HIGHEST_FACTOR = 4.0  # on prices, in the search for a break-even
_FACTOR_TOLERANCE = 0.002
_GAP = Gap(relative=1e-6)


class Variant(NamedTuple):
    factor: str
    side: str  # "low" or "high"
    change: str
    problem: Problem
    running_scale: float | None = None  # on all running costs, where the dispatch stays as it was


def sensitivities(
    result: Answer, resized: Answer | None, advised: Candidate, score: Score, tell: Callable[[str], None]
) -> dict[str, Any]:
    """Change one price or cost at a time, and run the advised design again under its controller.

    A row has that run's `total_cost`, `saving` and breaches. Its other costs are with foresight: of the
    baseline, of the result's design (`fixed_cost`), of the resized one, and of the best for the change
    (`free_cost`), whose sizes follow.
    """
    designs = {"fixed_cost": result} | ({} if resized is None else {"resized_cost": resized})
    rows, warm_start = [], dict[Any, Any]()
    for variant in _variants(result):
        factor, side, change, problem, _ = variant
        tell(f"{factor}: {change}")
        run, best = _run(result, advised, score, variant), _best(result, problem, warm_start)
        costs = {name: _foreseen_cost(each, result.problem, variant) for name, each in designs.items()}
        if best["free_cost"] is not None:  # the search stops within a gap, which a fixed design may be inside
            best["free_cost"] = min(best["free_cost"], costs["fixed_cost"])
        rows.append({"factor": factor, "side": side, "change": change} | run._asdict() | costs | best)
    return {"rows": rows, "total_cost": score.total_cost, "saving": score.saving}


def break_even(
    problem: Problem, advised: Candidate, score: Score, tell: Callable[[str], None]
) -> dict[str, Any]:
    """Find the level of energy prices, and their daily spread, at which the design saves nothing."""
    case = problem.cases[
        int(np.argmax([problem.futures.probabilities[each.future] for each in problem.cases]))
    ]
    prices, days = case.energy_prices["energy_bought"], problem.horizon.day_starts[:-1]
    spread = np.maximum.reduceat(prices, days) - np.minimum.reduceat(prices, days)
    measures = {
        "Mean energy price": (float(prices.mean()), with_price_level),
        "Daily spread of prices": (float(spread.mean()), with_price_spread),
    }
    rows = []
    for measure, (now, vary) in measures.items():
        if now > 1e-9:
            tell(measure)

            @cache
            def saving(factor: float, vary: Callable[[Problem, float], Problem] = vary) -> float:
                return (score if factor == 1 else advised.score(vary(problem, factor))).saving or 0.0

            factor = _root(saving)
            rows.append(
                {"measure": measure, "now": now, "factor": factor, "break_even": factor and factor * now}
            )
    return {"rows": rows, "highest_factor": HIGHEST_FACTOR}


def _root(saving: Callable[[float], float]) -> float | None:
    """A factor at which the saving changes sign: below 1 if there is one, or else above."""
    for end in (0.0, HIGHEST_FACTOR):
        if saving(end) * saving(1.0) < 0:
            return float(brentq(saving, end, 1.0, xtol=_FACTOR_TOLERANCE))
    return None


def _variants(result: Answer) -> Iterator[Variant]:
    problem, equipment = result.problem, result.problem.equipment
    is_for_sale = (equipment.largest > equipment.existing) & (equipment.life_costs > 0)
    for side, scale in (("low", 1 - SWING), ("high", 1 + SWING)):
        change = f"{SWING:.0%} {side}er"
        yield Variant("Energy prices", side, change, with_price_level(problem, scale))
        if any(case.tariff.prices.any() for case in problem.cases):
            yield Variant("Charges on power", side, change, with_power_charges(problem, scale))
        for device in equipment.devices:
            if is_for_sale[equipment.columns_of(device)].any():
                priced = problem.with_equipment(equipment.with_prices(device, scale))
                yield Variant(f"Cost of {device_name(device)}", side, change, priced, 1.0)
    rate = problem.finance.discount_rate
    lower, higher = max(rate - RATE_SWING, min(rate, 0.0)), min(rate + RATE_SWING, 0.99)
    for side, other in (("low", lower), ("high", higher)):
        if other != rate:
            scenario = result.scenario.replace({"economics.discount_rate": other})
            discounted = build_problem(scenario, result.design if result.design_given else None)
            if result.design_given:
                discounted = discounted.with_equipment(discounted.equipment.held_at(result.sizes))
            common_scale = _common_scale(problem, discounted)
            yield Variant("Discount rate", side, f"{100 * other:.4g}%", discounted, common_scale)


def _common_scale(problem: Problem, discounted: Problem) -> float | None:
    """The one factor by which another discount rate scales every running cost, if there is one."""
    pairs = list(zip(problem.cases, discounted.cases, strict=True))
    scales = [new.weight / old.weight for old, new in pairs if old.weight]
    wear = [
        (a.wear_cost, b.wear_cost) for old, new in pairs for a, b in zip(old.stores, new.stores, strict=True)
    ]
    is_common = len(scales) == len(pairs) and np.allclose(scales, scales[0], rtol=1e-12, atol=0)
    is_same_wear = all(np.isclose(old, new, rtol=1e-12, atol=0) for old, new in wear)
    return scales[0] if is_common and is_same_wear else None


def _rescaled(cost: float, sizes: Array, problem: Problem, variant: Variant) -> float:
    """A total cost on a variant that leaves the dispatch as it was."""
    assert variant.running_scale is not None
    running = cost - problem.equipment.cost(sizes)
    return variant.problem.equipment.cost(sizes) + variant.running_scale * running


def _run(result: Answer, advised: Candidate, score: Score, variant: Variant) -> Score:
    """The advised design's score on a variant. A baseline that buys something may choose anew."""
    problem, scale = result.problem, variant.running_scale
    if scale is None or any(device.in_baseline for device in problem.equipment.devices):
        return advised.score(variant.problem)
    cost = _rescaled(score.total_cost, advised.sizes, problem, variant)
    if score.baseline_cost is None or score.saving is None:
        return score._replace(total_cost=cost)
    saving = -_rescaled(-score.saving, advised.sizes, problem, variant)
    return score._replace(total_cost=cost, baseline_cost=scale * score.baseline_cost, saving=saving)


def _foreseen_cost(design: Answer, problem: Problem, variant: Variant) -> float:
    if variant.running_scale is not None:
        return _rescaled(design.total_cost, design.sizes, problem, variant)
    held = variant.problem.with_equipment(variant.problem.equipment.held_at(design.sizes))
    return solve_problem(held, None, _GAP, baseline=False).total_cost


def _best(result: Answer, problem: Problem, warm_start: dict[Any, Any]) -> dict[str, Any]:
    """The cost and the sizes of the optimum, and the baseline's cost. None where ever more would pay."""
    try:
        best = solve_problem(problem, result.size_rows, _GAP, warm_start=warm_start)
    except UnboundedError:
        return {
            "baseline_cost": Candidate(result.sizes, None).score(problem).baseline_cost,
            "free_cost": None,
        }
    totals = {
        size.measure: problem.equipment.total(size).at(best.sizes) for size in problem.equipment.columns
    }
    sizes = {measure.name: measure.per_size * total for measure, total in totals.items()}
    return {"baseline_cost": best.baseline_cost, "free_cost": best.total_cost} | sizes
