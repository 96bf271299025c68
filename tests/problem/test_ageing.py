"""What exists keeps ageing, and panels age before their inverter clips. The answers are worked by hand."""

import pytest
from pytest import approx

import hrps_pyomo as hrps
from tests.sites import site

STRATEGIES = [hrps.Benders(), hrps.Benders(subsolver="highs"), hrps.Monolithic()]
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda each: each.label)


def by_year(result, column):
    years = range(1, result.scenario.economics.years + 1)
    return [result.dispatch_of(year=year)[column].max() for year in years]


@every_strategy
def test_existing_panels_are_not_renewed_but_new_ones_are(strategy):
    pv = {"output": 0.5, "cost_per_kwp": 0, "existing_kwp": 1000, "max_kwp": 1200}
    pv |= {"degradation_per_year": 0.1, "life_years": 2}
    result = hrps.solve(site(pv=pv, economics={"years": 4}), strategy)
    expected = [500 + 100, 450 + 90, 405 + 100, 364.5 + 90]
    assert by_year(result, "pv_kw") == approx(expected)
    assert result.total_cost == approx(876 * (4000 - sum(expected)))
    assert result.baseline_cost == approx(876 * (4000 - 500 - 450 - 405 - 364.5))


@every_strategy
def test_an_existing_store_keeps_fading(strategy):
    storage = {"cost_per_kwh": 1e6, "cost_per_kw": 1e6, "existing_energy_kwh": 1000, "existing_power_kw": 500}
    storage |= {"fade_per_year": 0.2, "energy_life_years": 2}
    grid = {"buy_price": [0.1] * 12 + [0.3] * 12}
    result = hrps.solve(site(storage=storage, grid=grid, economics={"years": 3}), strategy)
    assert result.total_cost == approx(365 * (3 * 4800 - 0.2 * (1000 + 800 + 640)))


@every_strategy
def test_panels_of_each_age_lose_output_before_it_is_clipped(strategy):
    pv = {"output": 1, "cost_per_kwp": 0, "existing_kwp": 400, "max_kwp": 1000, "dc_ac_ratio": 1.25}
    pv |= {"degradation_per_year": 0.15, "life_years": 3}
    result = hrps.solve(site(pv=pv, economics={"years": 4}), strategy)
    expected = [800, 800, 722.5, 400 * 0.85**3 + 600 * 0.8]
    assert by_year(result, "pv_kw") == approx(expected)
    assert result.total_cost == approx(876 * (4000 - sum(expected)))
