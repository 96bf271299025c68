import pytest

import hrps_pyomo as hrps
from benchmarks import cases, records
from benchmarks.paper import figures, runs, sizes
from benchmarks.paper.__main__ import main
from benchmarks.paper.whole_problem import Answer, WholeProblem, slsqp
from hrps_pyomo.runtime.budget import Budget

BUNDLED = cases.ROOT / "scenarios"


@pytest.fixture(scope="module")
def published():
    return hrps.load(BUNDLED / "published.toml")


@pytest.mark.parametrize("formulation", ["power", "energy"])
def test_the_whole_problem_has_the_optimum_of_the_linear_program(published, formulation):
    day = cases.shortened(published, 1).replace({"time.step_minutes": 60})
    whole, result = WholeProblem(day, formulation), hrps.solve(day)
    assert len(whole.start) == 24 + 5
    assert whole.cost(whole.start) * whole.cost_unit == pytest.approx(result.baseline_cost)
    assert slsqp(whole, Budget()).total_cost == pytest.approx(result.total_cost, rel=1e-4)


@pytest.mark.parametrize(("formulation", "beyond"), [("power", 0), ("energy", -2)])
def test_the_count_of_nonzeros_differs_from_the_paper_as_documented(published, formulation, beyond):
    row = sizes.count(published, formulation, 1)
    idle = row["steps_without_sun"] + row["steps_without_wind"]
    assert row["nonzeros"] == row["paper_nonzeros"] - idle + beyond


def endless(scenario, budget):
    while not budget.spent:
        pass
    return Answer("limit", None, 0, None)


def broken(scenario, budget):
    raise MemoryError("too large")


def test_limits_and_failures_are_rows_and_a_rerun_replaces_only_its_own(tmp_path, monkeypatch):
    linear_program, second, third = runs.METHODS[:3]
    methods = (linear_program, second._replace(solve=endless, limit=0.01), third._replace(solve=broken))
    monkeypatch.setattr(runs, "METHODS", methods)
    words = ["--cases", str(BUNDLED), "--out", str(tmp_path)]

    def statuses():
        return [row["status"] for row in records.read(tmp_path / "runs.json")]

    main([*words, "--days", "2"])
    assert statuses() == ["optimal", "optimal", "limit", "limit", "failed", "failed"]
    assert {file.stem[-1] for file in tmp_path.glob("*.png")} == set("2368")
    tables = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert all(text in tables for text in ("(limit)", "(failed)", "| energy | 144 | 437 | 145 |"))

    monkeypatch.setattr(figures, "draw_comparison", lambda rows, file: None)
    main([*words, "--days", "1", "lp"])
    assert statuses() == ["limit", "limit", "failed", "failed", "optimal"]
