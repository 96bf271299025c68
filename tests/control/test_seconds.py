"""The controller at steps of seconds, and under a meter that averages several steps. Loads are synthetic."""

import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.control.assessment import run_controller
from hrps_pyomo.control.plant import Plant
from hrps_pyomo.control.replay import FORESIGHT, ROLLING, RULE
from hrps_pyomo.problem.builder import build_problem
from tests.control.tariffs import TARIFFS, rushes
from tests.sites import fixed_storage, site

NIGHTS = {"periods": [{"value": 0.05, "hours": ["22:00-06:00"]}, {"value": 0.2}]}
SUPERCAPACITOR = {"cost_per_kwh": 600, "cost_per_kw": 12, "round_trip_efficiency": 0.9, "min_soc": 0.25}
DAY = 4320  # steps of 20 s


def trains(days, seed=0, braking=-1500):
    """From 06:00 to 22:00 a train brakes for 40 s and then draws for a minute, up to four minutes late."""
    load, rng = np.full(days * DAY, 20.0), np.random.default_rng(seed)
    for day, minute in np.ndindex(days, 24 * 60):
        if 360 <= minute < 1320 and minute % (6 if 420 <= minute < 540 else 12) == 0:
            at = day * DAY + 3 * minute + rng.integers(12)
            load[at : at + 2], load[at + 3 : at + 6] = braking, 2000
    return load


def wayside(load, storage=SUPERCAPACITOR, **grid):
    index = pd.date_range("2026-03-02", periods=len(load), freq="20s", tz="UTC")
    return hrps.Scenario(
        time={"step_seconds": 20},
        load={"power": pd.Series(load, index)},
        storage=storage,
        grid={"buy_price": 0.15, "export_limit_kw": 0, "metering_minutes": 15} | grid,
        economics={"years": 1},
    )


def test_a_supercapacitor_keeps_what_the_plain_rule_does():
    table = hrps.replay(wayside(trains(2), buy_price=NIGHTS, peak_charge_per_kw_month=10))
    assert table.loc[ROLLING, "saving"] >= table.loc[RULE, "saving"] - 1e-6
    assert 0.8 < table.loc[ROLLING, "share_of_saving"] <= 1 and not table.attrs["warnings"][1:]


def test_a_battery_reuses_braking_energy_and_trades_too():
    storage = fixed_storage(1500, 1500, round_trip_efficiency=0.9)
    table = hrps.replay(wayside(trains(7), storage, buy_price=NIGHTS))
    assert table.loc[RULE, "share_of_saving"] < 0.7 and 0.9 < table.loc[ROLLING, "share_of_saving"] <= 1
    steps = table.dispatch[ROLLING]
    assert steps["spilled_kw"].sum() < 0.01 * -steps["load_kw"].clip(upper=0).sum()
    gain = 0.9**0.5 * steps["charge_kw"] - steps["discharge_kw"] / 0.9**0.5
    assert steps["stored_kwh"].diff().iloc[1:].to_numpy() == pytest.approx(gain.iloc[1:] / 180, abs=1e-9)


def test_a_charger_keeps_its_limit_through_every_pulse():
    table = hrps.replay(wayside(trains(3, braking=0), import_limit_kw=500), resize=True, most_replays=12)
    assert table.design.storage_power_kw >= 1500 - 1e-3
    assert table.attrs["keeps_limits"] and table.dispatch[ROLLING]["import_kw"].max() <= 500 + 1e-3
    later = hrps.replay(wayside(trains(3, 1, 0), import_limit_kw=500), design=table.design)
    assert later.loc[ROLLING, "steps_over_limit"] == 0 < later.loc[RULE, "steps_over_limit"]


def test_resizing_sets_the_first_days_peak():
    storage = {"cost_per_kwh": 15, "cost_per_kw": 2, "round_trip_efficiency": 0.9}
    result = hrps.solve(wayside(trains(3, braking=0), storage, peak_charge_per_kw_month=10))
    resized = hrps.replay(result, resize=True, most_replays=24)
    assert resized.controller.first_peak_kw > 0
    assert (
        hrps.replay(result).loc[ROLLING, "saving"]
        < 0
        < 0.3 * result.indicators.npv
        < resized.loc[ROLLING, "saving"]
    )


@pytest.mark.parametrize("tariff", ["peak", "flexible", "ban", "overruns"])
def test_no_decision_depends_on_later_data_not_even_the_last_days(tariff):
    truth = trains(4)

    def decisions(load):
        storage = fixed_storage(1000, 600, round_trip_efficiency=0.9, backup_minutes=5, backup_share=0.3)
        problem = build_problem(wayside(load, storage, buy_price=NIGHTS, **TARIFFS[tariff]))
        contract = (300.0,) * len(problem.cases[0].tariff.subscribed)
        plant = Plant(problem, problem.cases[0], problem.equipment.largest, contract)
        return np.array(run_controller(plant, hrps.Controller()).flows)

    original = decisions(truth)
    for step in (1, DAY + 1500, 3 * DAY - 7):
        altered = decisions(np.append(truth[:step], 1.3 * trains(4, seed=1)[step:]))
        assert np.array_equal(altered[:, :step], original[:, :step])
        assert not np.array_equal(altered[1:4, step:], original[1:4, step:])


@pytest.mark.parametrize("tariff", ["peak", "ratchet", "yearly", "ban", "overruns"])
def test_under_a_meter_of_several_steps_it_does_about_as_well_as_foresight(tariff):
    storage = {"cost_per_kw": 20, "cost_per_kwh": 20, "round_trip_efficiency": 0.9}
    result = hrps.solve(
        site(rushes(), 9, 5, storage=storage, grid=TARIFFS[tariff] | {"metering_minutes": 15})
    )
    table = hrps.replay(result)
    extra = table["total_cost"] - result.total_cost
    assert extra[FORESIGHT] == pytest.approx(0, abs=1e-3) and -1 <= extra[ROLLING] < 0.05 * extra[RULE]
    assert table.loc[ROLLING, "steps_over_limit"] == 0


def test_a_spike_that_the_meter_averages_away_is_not_shaved():
    load = np.tile([3000, 0, 0], 96 * 2).tolist()
    storage = fixed_storage(2000, 500, round_trip_efficiency=0.81)
    grid = {"peak_charge_per_kw_month": 10, "metering_minutes": 15}
    table = hrps.replay(site(load, 2, 5, storage=storage, grid=grid))
    assert table.loc[ROLLING, "total_cost"] == pytest.approx(876_000 + 120_000, rel=5e-3)


def test_a_limit_that_never_binds_costs_little_of_the_braking_energy():
    table = hrps.replay(wayside(trains(2), import_limit_kw=5000))
    assert table.loc[ROLLING, "saving"] > 0.97 * table.loc[RULE, "saving"] > 0
