"""Tests of a design in years that it was not sized for: harder ones, and futures that were left out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.report import wording
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.studies.alternatives import sized_for_a_controller
from hrps_pyomo.studies.variants import Candidate, with_stress

MORE_TRAFFIC = 0.1
FEWEST_FUTURES = 3  # of which one can be left out
_WEATHER = {"pv": "no sun", "wind": "no wind"}


def limit_may_bind(problem: Problem) -> bool:
    """Whether the trains alone, with more traffic, would draw or return more than a grid limit allows."""
    unbuilt = problem.equipment.existing
    for case in problem.cases:
        tariff, load = case.tariff_at(unbuilt), (1 + MORE_TRAFFIC) * case.load
        if (load > tariff.limit_kw("import_kw")).any():
            return True
        if not case.curtailment and np.isfinite(tariff.limit_kw("export_kw")).any():
            return True
    return False


def stress_tests(problem: Problem, advised: Candidate, tell: Callable[[str], None]) -> dict[str, Any]:
    """Run the design with no sun, with no wind, with more traffic, and with all of these at once."""
    equipment = problem.equipment
    built = {
        device.kind
        for device in equipment.devices
        if any(equipment.total(size).at(advised.sizes) for size in device.sizes)
    }
    kinds = tuple(kind for kind in _WEATHER if kind in built)
    tests = {_WEATHER[kind]: with_stress(problem, (kind,)) for kind in kinds}
    tests[f"{MORE_TRAFFIC:.0%} more traffic"] = with_stress(problem, traffic=1 + MORE_TRAFFIC)
    if kinds:
        tests[wording.listed(list(tests)) + " at once"] = with_stress(problem, kinds, 1 + MORE_TRAFFIC)
    rows = []
    for name, stressed in tests.items():
        tell(name)
        rows.append({"test": name.capitalize()} | advised.score(stressed).to_dict())
    return {"rows": rows}


def unseen_futures(result: Result, has_controller: bool, tell: Callable[[str], None]) -> dict[str, Any]:
    """Size without every third future, and run that design in each of those left out."""
    scenario = result.scenario
    weighted = [each for each in scenario.future_scenarios if each.probability]
    unseen = weighted[FEWEST_FUTURES - 1 :: FEWEST_FUTURES]
    names = {each.name for each in unseen}
    tell("sizing")
    seen = solve(_without_futures(scenario, names), constraints=result.size_rows)
    sized = sized_for_a_controller(seen) if has_controller else Candidate(seen.sizes, None)
    scores = []
    for future in unseen:
        tell(future.name)
        scores.append(sized.score(build_problem(future.scenario)))
    chances = np.array([each.probability for each in unseen])
    savings = np.array([each.saving for each in scores], dtype=float)
    return {
        "rows": [
            {"future": future.name, "probability": future.probability} | score.to_dict()
            for future, score in zip(unseen, scores, strict=True)
        ],
        "builds": wording.purchases(seen.problem.equipment, seen.problem.equipment.design(sized.sizes)),
        "design": seen.problem.equipment.design(sized.sizes).to_dict(),
        "saving": None if np.isnan(savings).any() else float(np.average(savings, weights=chances)),
        "keeps_limits": all(each.keeps_limits for each in scores),
        "worst_excess_kw": max(each.worst_excess_kw for each in scores),
    }


def _without_futures(scenario: Scenario, names: set[str]) -> Scenario:
    """The scenario with the probabilities of its other futures scaled to add up to 1."""
    chances = {each.name: each.probability for each in scenario.future_scenarios if each.name not in names}
    futures = [
        {"name": each.name, "probability": chances[each.name] / sum(chances.values()), "set": each.set}
        for each in scenario.futures
        if each.name in chances
    ]
    return scenario.replace({"futures": futures})
