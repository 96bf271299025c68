"""`hrps.Controller`: its settings, saving it, and running any design under it."""

import dataclasses
import json
import math

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from hrps_pyomo.control.assessment import assess
from hrps_pyomo.control.replay import FORESIGHT, ROLLING, RULE
from tests.control.tariffs import TARIFFS
from tests.control.test_resize import STORE, surprising
from tests.sites import fixed_storage, site

NOISY = np.random.default_rng(3).uniform(500, 1800, 12 * 24).tolist()
TRADING = ([0.05] * 7 + [0.2] * 17) * 16


def limited():
    return surprising(STORE | {"max_energy_kwh": 6000}, buy_price=TRADING, import_limit_kw=2000)


def test_a_controller_is_frozen_and_survives_json():
    contract = {"future": "dry", "year": 3, "subscribed_kw": {"peak": 900}}
    controller = hrps.Controller(
        look_ahead_hours=math.inf, hourly_reserve_kwh=np.arange(168), contracts=[contract]
    )
    again = hrps.Controller.from_dict(json.loads(json.dumps(controller.to_dict(), allow_nan=False)))
    assert again == controller != hrps.Controller() and hash(again) == hash(controller)
    with pytest.raises(dataclasses.FrozenInstanceError):
        controller.held_kwh = 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"look_ahead_hours": 0}, "above 0"),
        ({"peak_margin": -1}, "peak_margin must be a finite number"),
        ({"held_kwh": "full"}, "held_kwh"),
        ({"hourly_reserve_kwh": [1] * 24}, "168 values"),
        ({"hourly_reserve_kwh": 5}, "must be a list"),
        ({"hourly_reserve_kwh": [math.nan] * 168}, "finite"),
        ({"contracts": [{"peak": 900}]}, "A contract is written"),
        ({"margin": 1}, "settings are look_ahead_hours"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(hrps.InputError, match=words):
        hrps.Controller.from_dict(settings)


def test_a_future_signs_its_own_contract_of_that_year_or_else_the_first_futures():
    rows = [("wet", 1, 10), ("wet", 5, 20), ("dry", 1, 30)]
    controller = hrps.Controller(
        contracts=[{"future": f, "year": year, "subscribed_kw": {"all": kw}} for f, year, kw in rows]
    )
    asked = [("wet", 4), ("wet", 9), ("dry", 9), ("unseen", 5)]
    assert [controller.contract_for(["all"], *each) for each in asked] == [(10,), (20,), (30,), (20,)]
    assert controller.contract_for(["peak", "other"], "wet", 1) is None


@pytest.mark.parametrize("grid", [{"import_limit_kw": 2000}, TARIFFS["ban"], TARIFFS["overruns"]])
def test_what_resizing_found_is_found_again_from_its_design_and_controller(grid, tmp_path, capsys):
    scenario = surprising(STORE | {"max_energy_kwh": 6000}, buy_price=TRADING, **grid)
    resized = hrps.replay(scenario, resize=True, most_replays=14)
    cost = pytest.approx(resized.loc[ROLLING, "total_cost"], abs=1e-3)
    assert (
        hrps.replay(scenario, design=resized.design, controller=resized.controller).loc[ROLLING, "total_cost"]
        == cost
    )
    saved = dataclasses.replace(hrps.solve(scenario, design=resized.design), controller=resized.controller)
    assert assess(saved.problem, saved.sizes, resized.controller).total_cost == cost
    assert hrps.replay(scenario, design=resized.design).loc[ROLLING, "total_cost"] != cost

    saved.save(tmp_path)
    for arguments in ([tmp_path], [tmp_path / "resolved_scenario.toml", "--design", tmp_path]):
        assert main(["replay", *map(str, arguments), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["rows"][1]["total_cost"] == cost


def test_the_reserve_by_hour_keeps_the_limit_for_less_than_a_full_store():
    result = hrps.solve(limited())
    resized = hrps.replay(result, resize=True)
    (week,) = resized.controller.hourly_reserve_kwh
    # The rush is on a Monday at 22:00, and needs 2,000 kWh.
    assert week[21] == week[4 * 24 + 21] == pytest.approx(2000) and week[12] == week[5 * 24 + 21] == 0
    full = hrps.replay(result, controller=hrps.Controller(held_kwh=6000))
    assert resized.loc[ROLLING, "steps_over_limit"] == full.loc[ROLLING, "steps_over_limit"] == 0
    assert resized.loc[ROLLING, "total_cost"] < 0.9 * full.loc[ROLLING, "total_cost"]


def test_a_reserve_is_bought_in_the_cheap_hours_and_follows_the_local_clock_and_the_year():
    noon = [500 * (hour % 24 == 12) for hour in range(168)]
    grid = {"buy_price": ([0.1] * 3 + [0.11] * 21) * 3}
    scenario = site(days=3, storage=fixed_storage(1000, 1000, round_trip_efficiency=0.81), grid=grid)
    table = hrps.replay(scenario, controller=hrps.Controller(hourly_reserve_kwh=[noon, [0] * 168]))
    steps = table.dispatch[ROLLING].iloc[24:48]
    assert steps["stored_kwh"].iloc[12] == pytest.approx(500) and not steps["charge_kw"].iloc[3:].any()
    later = hrps.replay(scenario, controller=hrps.Controller(hourly_reserve_kwh=[[0] * 168, noon]))
    assert later.dispatch[ROLLING]["stored_kwh"].iloc[24 + 12] < 1e-6


def test_a_design_that_not_even_foresight_can_run_is_replayed_and_its_breaches_counted():
    design = hrps.Design(storage_power_kw=400, storage_energy_kwh=5000)
    with pytest.raises(hrps.InfeasibleError):
        hrps.solve(limited(), design=design)
    table = hrps.replay(limited(), design=design, controller=hrps.Controller(held_kwh=5000))
    assert list(table["steps_over_limit"]) == [2, 2, 2]
    assert list(table["worst_excess_kw"]) == pytest.approx([600, 600, 1000])
    assert table.loc[FORESIGHT, "total_cost"] <= table["total_cost"].min() + 1


def test_a_sweep_counts_the_breaches_of_such_a_design(tmp_path):
    arguments = {"design": hrps.Design(storage_power_kw=400, storage_energy_kwh=5000), "out": tmp_path}
    points, controller = {"grid.import_limit_kw": [2000, 4000]}, hrps.Controller(held_kwh=4000)
    table = hrps.sweep(limited(), points, controller=controller, **arguments)
    assert list(table["status"]) == ["over_limit", "optimal"] and list(table["steps_over_limit"]) == [2, 0]
    alone = hrps.replay(
        limited().replace({"grid.import_limit_kw": 4000}), design=arguments["design"], controller=controller
    )
    assert table["kept_saving"][1] == pytest.approx(alone.loc[ROLLING, "saving"]) != table["npv"][1]
    assert hrps.sweep(limited(), points, controller=controller, **arguments).equals(table)
    assert (
        hrps.sweep(limited(), points, controller=hrps.Controller(), **arguments)["kept_saving"][1]
        > table["kept_saving"][1]
    )
    assert "kept_saving" not in hrps.sweep(limited(), points, **arguments)


def test_the_sweep_command_adds_what_the_controller_keeps(capsys):
    assert (
        main(["sweep", "--set", "time.days=3", "--vary", "storage.cost_per_kwh=50", "--controller", "--json"])
        == 0
    )
    (row,) = json.loads(capsys.readouterr().out)["rows"]
    assert 0 < row["kept_saving"] < row["npv"] and row["steps_over_limit"] == 0


def test_a_store_that_exists_is_run_by_the_same_controller_in_the_baseline():
    storage = STORE | {
        "existing_power_kw": 600,
        "existing_energy_kwh": 2000,
        "max_power_kw": 600,
        "max_energy_kwh": 2000,
    }
    pv = {"output": 0.2, "cost_per_kwp": 100, "max_kwp": 100}
    result = hrps.solve(site(NOISY, 12, storage=storage, pv=pv, grid=TARIFFS["peak"]))
    table = hrps.replay(result)
    # 20 kW of steady output saves its energy and its share of the peak, under any controller.
    assert list(table["saving"]) == pytest.approx([20 * (876 + 120) - 10_000] * 3, rel=2e-2)
    assert table.loc[ROLLING, "baseline_cost"] > result.baseline_cost + 1000
    nothing = hrps.replay(result.scenario, design=hrps.Design(storage_power_kw=600, storage_energy_kwh=2000))
    assert list(nothing["saving"][[ROLLING, RULE]]) == [0, 0]


def test_under_risk_the_saving_is_the_expected_one():
    futures = [
        {"name": "calm", "probability": 0.75},
        {"name": "dear", "probability": 0.25, "set": {"grid.buy_price": 0.3}},
    ]
    pv = {"output": 0.2, "cost_per_kwp": 100, "max_kwp": 100}
    scenario = site(pv=pv).replace({"futures": futures, "risk": {"weight": 1, "worst_share": 0.25}})
    row = hrps.replay(scenario).loc[ROLLING]
    assert (row["saving"], row["risk_weighted_saving"]) == pytest.approx(
        (20 * 1314 - 10_000, 20 * 2628 - 10_000)
    )


def test_a_replay_says_whether_it_was_told_the_future():
    scenario = site(storage=fixed_storage(100, 100))
    told = [{}, {"forecast": scenario}, {"look_ahead_hours": math.inf}]
    assert [hrps.replay(scenario, **each).attrs["knows_future"] for each in told] == [False, True, True]
