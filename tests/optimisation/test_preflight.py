"""The quick proof of feasibility, against sums by hand and against a plain solver on the full model."""

from contextlib import suppress

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.models import build_full_model
from hrps_pyomo.optimisation.preflight import find_feasible, is_plainly_feasible, serves
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.solvers import HighsModel
from tests.sites import random_study, series, site

# 400 kW over the limit in the last two hours of the day and the first two, and 100 kW under it otherwise.
ACROSS_MIDNIGHT = [1400] * 2 + [900] * 20 + [1400] * 2


@pytest.mark.parametrize(
    ("power", "energy", "store", "served"),
    [
        (400, 1600, {}, True),
        (399, 1600, {}, False),
        (400, 1599, {}, False),
        (400, 2001, {"min_soc": 0.2}, True),
        (400, 1999, {"min_soc": 0.2}, False),
        (400, 9000, {"charge_efficiency": 0.81}, True),
        (400, 9000, {"charge_efficiency": 0.79}, False),
        (400, 1700, {"discharge_efficiency": 0.9}, False),
        (400, 1600, {"self_discharge_per_day": 0.01}, False),
    ],
)
def test_a_store_must_bridge_the_shortfall_and_fill_again(power, energy, store, served):
    storage = {"cost_per_kwh": 100, "cost_per_kw": 100, **store}
    scenario = site(series(ACROSS_MIDNIGHT), storage=storage).replace({"grid.import_limit_kw": 1000})
    (case,) = build_problem(scenario).cases
    assert serves(case, np.array([0, 0, power, energy], dtype=float), 1.0) == served


def solver_finds_a_design(problem):
    model = build_full_model(problem.without_prices())
    try:
        return HighsModel(model).solve().optimal
    except hrps.InfeasibleError:
        return False


def test_it_never_passes_a_site_that_has_no_design():
    verdicts = set()
    for seed in range(20):
        scenario = random_study(seed)
        for share in (0.3, 0.8):
            limit = share * scenario.data.load_kw.max()
            problem, found = build_problem(scenario.replace({"grid.import_limit_kw": limit})), False
            with suppress(hrps.InfeasibleError):
                found = bool(find_feasible(problem, None))
            assert found == solver_finds_a_design(problem)
            verdicts.add((is_plainly_feasible(problem), found))
    assert verdicts - {(False, True)} == {(True, True), (False, False)}
