"""Table 2: the size of the built models, beside the paper's formulas."""

import numpy as np

import hrps_pyomo as hrps
from benchmarks.cases import shortened
from benchmarks.records import Record
from hrps_pyomo.models import build_full_model, model_size


def count(scenario: hrps.Scenario, formulation: str, days: int) -> Record:
    model = build_full_model(shortened(scenario, days), formulation=formulation)
    size, problem = model_size(model), model.problem
    n, scenario_data = problem.horizon.steps, shortened(scenario, days).data
    return {
        "formulation": formulation,
        "steps": n,
        "variables": size.variables,
        "equalities": size.equalities,
        "inequalities": size.inequalities,
        "nonzeros": size.nonzeros,
        "paper_nonzeros": 14 * n + (4 if formulation == "energy" else n**2),
        "steps_without_sun": n - int(np.count_nonzero(scenario_data.pv_yield)),
        "steps_without_wind": n - int(np.count_nonzero(scenario_data.wind_yield)),
    }


def table_2(scenario: hrps.Scenario, longest: int) -> list[Record]:
    """The power formulation of a year does not fit in memory."""
    covered = len(scenario.data.grid.day_starts) - 1
    horizons = {"power": (1, 3, 9), "energy": (1, 9, covered)}
    return [
        count(scenario, formulation, days)
        for formulation, lengths in horizons.items()
        for days in sorted(set(lengths))
        if days <= min(longest, covered)
    ]
