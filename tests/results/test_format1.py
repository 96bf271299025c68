"""Files written in format 1 must open for ever."""

import json
from pathlib import Path

import pandas as pd
from pytest import approx

import hrps_pyomo as hrps

FOLDER = Path(__file__).parents[1] / "fixtures" / "format1"


def holds(now, then):
    """Whether all of the old document is still there; keys may have been added."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def test_the_saved_result_opens_whole():
    result = hrps.read_result(FOLDER / "result")
    assert holds(result.to_dict(), json.loads((FOLDER / "result/result.json").read_text()))
    for name in ("dispatch", "history"):
        saved = pd.read_csv(FOLDER / f"result/{name}.csv").drop(columns="time", errors="ignore")
        assert getattr(result, name)[saved.columns].to_numpy() == approx(saved.to_numpy(), nan_ok=True)
    assert result.scenario.storage.energy_life_years == 12.5


def test_the_scenario_still_means_the_same():
    saved, solved = hrps.read_result(FOLDER / "result"), hrps.solve(hrps.load(FOLDER / "scenario.toml"))
    assert min(map(abs, saved.costs.values())) > 1, "the fixture exercises every part of the bill"
    assert solved.total_cost == approx(saved.total_cost, rel=1e-6)
    assert solved.baseline_cost == approx(saved.baseline_cost, rel=1e-6)
