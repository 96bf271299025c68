"""Ranges and cost curves stop at the time limit and on Ctrl-C, and end without them."""

import signal

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from hrps_pyomo.studies.near_optimal import Explorer
from tests.sites import random_study
from tests.studies.ranges.test_ranges import ENERGY, monolithic_ends

SITE = {"time.days": 2, "time.step_minutes": 60}


def interrupt_after_the_optimum(monkeypatch, points):
    evaluate, seen = Explorer.evaluate, []

    def interrupting(explorer, *arguments):
        if hasattr(explorer, "optimal_sizes"):
            seen.append(evaluate(explorer, *arguments))
            if len(seen) == points:
                signal.raise_signal(signal.SIGINT)
            return seen[-1]
        return evaluate(explorer, *arguments)

    monkeypatch.setattr(Explorer, "evaluate", interrupting)
    return seen


def test_with_no_time_nothing_is_claimed():
    scenario = hrps.example().replace(SITE)
    table, curve = hrps.ranges(scenario, time_limit=0), hrps.cost_curve(scenario, ENERGY, [5], time_limit=0)
    assert {*table["status"], *curve["status"]} == {"limit"} and table["smallest"].isna().all()
    assert table.loc[ENERGY, "largest_bound"] == scenario.storage.max_energy_kwh
    assert "time limit" in table.attrs["warnings"][-1] and "time limit" in curve.attrs["warnings"][-1]
    assert main(["ranges", "--set", "time.days=2", "--time-limit", "1e-9", "--curve", ENERGY]) == 4
    with pytest.raises(hrps.InputError, match="time_limit"):
        hrps.ranges(scenario, time_limit="long")


def test_after_ctrl_c_each_end_is_still_bracketed(monkeypatch):
    scenario, seen = hrps.example().replace(SITE), interrupt_after_the_optimum(monkeypatch, 8)
    table, (low, high) = hrps.ranges(scenario), monolithic_ends(scenario, 0.01).T
    assert len(seen) == 8 and table.attrs["interrupted"] and table["status"].iloc[-1] == "limit"
    assert (table["smallest_bound"] <= low + 1e-3).all() and (low <= table["smallest"] + 1e-3).all()
    assert (table["largest"] <= high + 1e-3).all() and (high <= table["largest_bound"] + 1e-3).all()


def test_after_ctrl_c_a_curve_keeps_its_finished_rows(monkeypatch):
    interrupt_after_the_optimum(monkeypatch, 40)
    statuses = hrps.cost_curve(hrps.example().replace(SITE), ENERGY)["status"]
    assert (statuses.iloc[0], statuses.iloc[-1]) == ("optimal", "limit")


@pytest.mark.parametrize("seed", [22, 116])
def test_ranges_end_where_the_optimum_reaches_a_cap_of_1e9(seed):
    scenario = random_study(seed)
    caps = {
        f"{name}.{size.cap_key}": 1e9 for name, table in scenario.equipment.items() for size in table.sizes
    }
    table = hrps.ranges(scenario.replace(caps))
    assert table["largest"].max() == pytest.approx(1e9)
    assert (table["smallest_bound"] <= table["optimal"]).all() and table["optimal"].max() > 1e8
