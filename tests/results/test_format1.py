"""Files written in format 1 must open for ever."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.report import write_report
from hrps_pyomo.results.migration import corrections
from tests.results.sites import ONE_CLASS, site

FIXTURES = Path(__file__).parents[1] / "fixtures"
FOLDER = FIXTURES / "format1"
each_saved = pytest.mark.parametrize(
    "folder", [FOLDER, FIXTURES / "result_part_months"], ids=lambda f: f.name
)


def holds(now, then):
    """Whether all of the old document is still there; keys may have been added."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@each_saved
def test_the_saved_result_opens_whole_with_a_note(folder):
    result, saved = (
        hrps.read_result(folder / "result"),
        json.loads((folder / "result/result.json").read_text()),
    )
    assert holds(result.to_dict(), saved | {"warnings": [*saved["warnings"], result.warnings[-1]]})
    assert "saved by release 0.1.0" in result.warnings[-1]
    for name in ("dispatch", "history"):
        table = pd.read_csv(folder / f"result/{name}.csv").drop(columns="time", errors="ignore")
        assert getattr(result, name)[table.columns].to_numpy() == approx(table.to_numpy(), nan_ok=True)
    assert result.futures["total_cost"].tolist() == [saved["total_cost"]]


@each_saved
def test_it_reports_its_own_figures_and_can_be_saved_again(folder, tmp_path):
    result = hrps.read_result(folder / "result")
    page = write_report(result, tmp_path / "report.html").read_text()
    assert f"{result.total_cost:,.0f}" in page
    assert "saved by release 0.1.0" in page
    assert hrps.read_result(result.save(tmp_path / "again")) == result


@each_saved
def test_its_costs_must_still_add_up(folder, tmp_path):
    document = shutil.copytree(folder / "result", tmp_path / "copy") / "result.json"
    saved = json.loads(document.read_text())
    saved["costs"]["overrun"] *= 1.5
    document.write_text(json.dumps(saved))
    with pytest.raises(hrps.InputError, match="total_cost is stated as"):
        hrps.read_result(document.parent)


def test_the_scenario_still_means_the_same_but_for_the_corrections():
    saved = hrps.read_result(FOLDER / "result")
    assert min(map(abs, saved.costs.values())) > 1, "the fixture exercises every part of the bill"
    assert saved.scenario.storage.energy_life_years == 12.5
    scenario = hrps.load(FOLDER / "scenario.toml")
    priced = hrps.solve(scenario, design=saved.design)
    assert priced.total_cost < 0.99 * saved.total_cost
    for part in ("pv", "wind", "storage_power", "storage_energy"):
        assert priced.costs[part] == approx(saved.costs[part])


@pytest.mark.parametrize(
    ("changes", "unchanged"),
    [
        ({}, True),
        ({"grid.subscription": ONE_CLASS | {"overrun": "forbidden"}}, True),
        ({"grid.peak_charge_per_kw_month": 2}, False),
        ({"grid.peak_charge_per_kw_month": 2, "time.days": 365}, True),
        ({"grid.subscription": ONE_CLASS, "time.days": 365}, False),
        ({"grid.subscription": ONE_CLASS, "time.days": 365, "time.step_minutes": 10}, True),
        ({"grid.buy_price": {"periods": [{"value": 0.5, "hours": ["07:30-09:00"]}, {"value": 0.1}]}}, False),
    ],
)
def test_which_scenarios_the_corrections_leave_alone(changes, unchanged):
    assert (not corrections(site(changes), 1)) == unchanged
