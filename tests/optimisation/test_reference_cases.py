"""Real years, against optima found independently."""

import json

import pytest

import hrps_pyomo as hrps


@pytest.mark.parametrize(
    ("case", "strategy", "tolerance"),
    [
        ("paper", hrps.Benders(), 1e-6),
        ("nonlinear", hrps.Benders(), 1e-6),
        ("realistic", hrps.Benders(), 1e-6),
        ("subscription", hrps.Benders(), 1e-5),
        ("september", hrps.Benders(), 1e-6),
        ("next/site", hrps.Benders(), 1e-6),
        ("next/part_months", hrps.Benders(), 1e-6),
        ("next/us_tariff", hrps.Benders(), 1e-6),
        ("next/whole_units", hrps.Benders(), 1e-6),
        ("next/demand", hrps.Benders(), 1e-6),
        ("next/futures", hrps.Benders(), 1e-6),
        ("next/risk", hrps.Benders(), 1e-6),
        ("next/lifetime", hrps.Benders(), 1e-6),
        ("next/part_months", hrps.Monolithic(), 1e-6),
        ("september", hrps.Benders(subsolver="highs"), 1e-6),
        ("september", hrps.Monolithic(), 1e-6),
        ("september", hrps.Collaborative(), 1e-4),
        ("september_nonlinear", hrps.Benders(), 1e-6),
        ("september_nonlinear", hrps.Monolithic(), 1e-6),
        ("september_nonlinear", hrps.Benders(subsolver="ipopt"), 1e-6),
    ],
    ids=lambda each: getattr(each, "label", None),
)
def test_the_known_optimum(shared, case, strategy, tolerance):
    path = shared / "cases" / f"{case}.toml"
    optimum = json.loads(path.with_name("expected.json").read_text())[path.stem]["total_cost"]
    result = hrps.solve(hrps.load(path), strategy)
    assert result.total_cost == pytest.approx(optimum, rel=tolerance)
    if not isinstance(strategy, hrps.Collaborative):
        assert result.status == "optimal"
        assert result.lower_bound <= optimum + 0.005  # which is given to the cent


@pytest.mark.parametrize("case", ["site", "us_tariff", "whole_units", "demand"])
def test_three_strategies_agree_on_a_fortnight(shared, case):
    scenario = hrps.load(shared / "cases" / "next" / f"{case}.toml", {"time.days": 14})
    default = hrps.solve(scenario)
    for strategy in (hrps.Monolithic(), hrps.Benders(block="day", subsolver="highs")):
        result = hrps.solve(scenario, strategy)
        assert (result.status, result.total_cost) == (
            "optimal",
            pytest.approx(default.total_cost, rel=2e-7, abs=1),
        )
