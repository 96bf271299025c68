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
    optimum = json.loads((shared / "cases" / "expected.json").read_text())[case]["total_cost"]
    result = hrps.solve(hrps.load(shared / "cases" / f"{case}.toml"), strategy)
    assert result.total_cost == pytest.approx(optimum, rel=tolerance)
    if not isinstance(strategy, hrps.Collaborative):
        assert result.status == "optimal"
        assert result.lower_bound <= optimum
