import pytest

import hrps_pyomo as hrps
from benchmarks import cases, records
from benchmarks.paper import runs, sizes
from benchmarks.paper.__main__ import main
from benchmarks.paper.whole_problem import Answer, WholeProblem, slsqp
from hrps_pyomo.budget import Budget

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


def test_a_method_is_dropped_at_its_limit_and_saved_rows_are_drawn(tmp_path, monkeypatch):
    def endless(scenario, budget):
        while not budget.spent:
            pass
        return Answer("limit", None, 0, None)

    def broken(scenario, budget):
        raise hrps.SolverError("gave up")

    linear_program, second, third = runs.METHODS[:3]
    methods = (linear_program, second._replace(solve=endless, limit=0.01), third._replace(solve=broken))
    monkeypatch.setattr(runs, "METHODS", methods)
    monkeypatch.setattr(runs, "HORIZONS", (1, 2))
    for row in runs.experiments(hrps.load(BUNDLED / "published.toml"), quick=False):
        records.append(tmp_path / "runs.json", row | records.circumstances())
    records.append(tmp_path / "sizes.json", {"steps": 144})
    statuses = [row["status"] for row in records.read(tmp_path / "runs.json")]
    assert statuses == ["optimal", "limit", "failed", "optimal", "failed"]

    main(["--plot", "--cases", str(BUNDLED), "--out", str(tmp_path)])
    assert {file.stem[-1] for file in tmp_path.glob("*.png")} == set("2368")
    tables = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert "(limit)" in tables
    assert "(failed)" in tables
