"""The baseline, which is found without a solver, against a solve with nothing to build."""

import pytest
from pytest import approx

import hrps_pyomo as hrps
from tests.sites import random_site


@pytest.mark.parametrize("seed", range(12))
def test_the_baselines_contract_is_the_cheapest(seed):
    classes = [
        {"name": "morning", "power_price_per_kw_year": 40, "hours": ["06:00-09:00"]},
        {"name": "never", "power_price_per_kw_year": 35, "months": [12]},
        {"name": "day", "power_price_per_kw_year": (30, 10)[seed % 2], "hours": ["09:00-22:00"]},
        {"name": "night", "power_price_per_kw_year": (10, 5, 0)[seed % 3]},
    ]
    contract = {"classes": classes, "overrun_factor": (0.001, 0.003, 0.01, 0.04)[seed % 4]}
    unbuilt = {"pv": None, "wind": None, "storage": None, "grid.subscription": contract}
    scenario = random_site(seed, limits=False, days=9, start="2024-05-27").replace(unbuilt)
    result = hrps.solve(scenario)
    assert result.lower_bound - 1e-6 <= result.baseline_cost == approx(result.total_cost, rel=2e-7, abs=1)
