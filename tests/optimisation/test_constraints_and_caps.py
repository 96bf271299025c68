"""Constraints and caps that are badly scaled, impossible, or typed as huge numbers."""

import math

import pytest
from pytest import approx

import hrps_pyomo as hrps
from tests.sites import full_site, site

STRATEGIES = [
    hrps.Benders(),
    hrps.Benders(subsolver="highs"),
    hrps.Monolithic(),
    hrps.Monolithic(solver="ipopt"),
]
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda each: each.label)
CAPS = ("pv.max_area_m2", "wind.max_area_m2", "storage.max_power_kw", "storage.max_energy_kwh")


@every_strategy
@pytest.mark.parametrize("weight", [1e4, 1e8, 1e12])
def test_a_row_holds_whatever_the_ratio_of_its_weights(strategy, weight):
    scenario = full_site("published")
    result = hrps.solve(
        scenario, strategy, constraints=lambda d: [weight * d.pv_area_m2 + d.wind_area_m2 <= 100]
    )
    assert weight * result.design.pv_area_m2 + result.design.wind_area_m2 <= 100.001
    expected = hrps.solve(scenario.replace({"pv": None, "wind.max_area_m2": 100}))
    assert result.total_cost == approx(expected.total_cost, rel=2e-7)


@every_strategy
@pytest.mark.parametrize("factor", [1e-14, 1e14])
def test_a_row_means_the_same_when_it_is_multiplied_through(strategy, factor):
    result = hrps.solve(
        full_site("published"),
        strategy,
        constraints=lambda d: [factor * (d.pv_area_m2 + d.wind_area_m2) <= factor * 500],
    )
    assert result.design.pv_area_m2 + result.design.wind_area_m2 == approx(500, rel=1e-4)


@pytest.mark.parametrize("strategy", [*STRATEGIES, hrps.Collaborative()], ids=lambda each: each.label)
@pytest.mark.parametrize(
    "rule",
    [
        lambda d: [0 * d.pv_area_m2 >= 1],
        lambda d: [d.pv_area_m2 - d.pv_area_m2 == 2],
        lambda d: [d.pv_area_m2 >= 10, d.pv_area_m2 <= 5],
        lambda d: [d.pv_area_m2 <= -1],
        lambda d: [d.pv_area_m2 >= math.inf],
    ],
)
def test_an_impossible_constraint_is_infeasible(strategy, rule):
    with pytest.raises(hrps.InfeasibleError):
        hrps.solve(full_site("published").replace(dict.fromkeys(CAPS, 1e5)), strategy, constraints=rule)


@pytest.mark.parametrize(
    "rule",
    [
        lambda d: [math.nan * d.pv_area_m2 + d.wind_area_m2 <= 5],
        lambda d: [math.inf * d.pv_area_m2 <= 5],
        lambda d: [d.pv_area_m2 <= math.nan],
        lambda d: [d.pv_area_m2 + math.nan == 3],
    ],
)
def test_a_constraint_without_finite_numbers_is_refused(rule):
    with pytest.raises(hrps.InputError, match="constraints"):
        hrps.solve(full_site("published"), constraints=rule)


@every_strategy
@pytest.mark.parametrize("huge", [1e9, 1e15, 1e30])
def test_huge_limits_caps_and_constraints_change_nothing(strategy, huge):
    scenario = full_site("published")
    typed = scenario.replace(dict.fromkeys([*CAPS, "grid.import_limit_kw", "grid.export_limit_kw"], huge))
    result = hrps.solve(typed, strategy, constraints=lambda d: [d.pv_area_m2 + d.wind_area_m2 <= huge])
    assert result.status == "optimal"
    assert result.total_cost == approx(hrps.solve(scenario).total_cost, rel=2e-7)


@pytest.mark.parametrize("strategy", STRATEGIES[:3], ids=lambda each: each.label)
@pytest.mark.parametrize("cap", [1e9, 1e12])
def test_a_huge_cap_that_binds_beside_a_tiny_load(strategy, cap):
    pv = {
        "irradiance": [0] * 8 + [500] * 8 + [0] * 8,
        "efficiency": 0.2,
        "cost_per_m2": 1,
        "max_area_m2": cap,
    }
    storage = {"cost_per_kwh": 100, "cost_per_kw": 100, "max_energy_kwh": cap, "round_trip_efficiency": 0.9}
    result = hrps.solve(
        site(5, pv=pv, storage=storage, grid={"sell_price": 0.05, "import_limit_kw": 5.1}), strategy
    )
    assert result.status == "optimal"
    assert result.total_cost == approx(cap * (1 - 365 * 8 * 0.1 * 0.05), rel=1e-6)


def test_constraints_may_speak_in_datasheet_units_and_are_kept(tmp_path):
    result = hrps.solve(full_site("published"), constraints=lambda d: [d.pv_kwp <= 123])
    assert result.design.pv_kwp == approx(123, rel=1e-5)
    saved = hrps.read_result(result.save(tmp_path))
    assert saved.to_dict()["constraints"] == ["0.2*pv_area_m2  <=  123"]
    assert "under the constraints" in saved.summary()
    assert hrps.solve(saved.scenario, constraints=saved.size_rows).total_cost == approx(result.total_cost)
