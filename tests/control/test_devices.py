"""The controller with named devices, build years, connections, backup and stress futures."""

import math

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.control.replay import FORESIGHT, ROLLING, RULE
from tests.control.tariffs import rushes
from tests.control.test_resize import STORE, surprising
from tests.sites import fixed_storage, series, site

RNG = np.random.default_rng(5)
LOAD, SUN, PRICE = (
    RNG.uniform(500, 1800, 72).tolist(),
    RNG.uniform(0, 1, 72),
    RNG.uniform(0.05, 0.3, 72).tolist(),
)
LOSSY = STORE | {"round_trip_efficiency": 0.9, "wear_cost_per_kwh": 0.003, "max_energy_kwh": 5000}
YEARS = {"economics.years": 4, "economics.discount_rate": 0.05, "load.growth_per_year": 0.1}
CANOPY = {"kind": "pv", "output": series(SUN), "cost_per_kwp": 100, "max_kwp": 3000}
SITES = {
    "named": {"storage": False, "devices.cells": LOSSY | {"kind": "storage"}, "devices.canopy": CANOPY},
    "one of two stores": {"devices.gold": {"kind": "storage", "cost_per_kw": 1e5, "cost_per_kwh": 1e5}},
    "build years": YEARS
    | {
        "storage.build_years": [0, 2],
        "storage.cost_change_per_year": -0.3,
        "storage.max_energy_kwh": math.inf,
    },
    "reinforcement": YEARS
    | {
        "grid.import_limit_kw": 1500,
        "devices.feeder": {"kind": "reinforcement", "cost_per_kw": 40, "build_years": [0, 2]},
    },
    "inverter": {
        "devices.canopy": CANOPY,
        "grid.export_limit_kw": 0,
        "grid.sell_price": 0.05,
        "devices.inverter": {"kind": "inverter", "cost_per_kw": 5},
    },
    "backup": {"storage.backup_minutes": 90, "storage.backup_share": 0.5},
    "tax": YEARS | {"economics.tax_rate": 0.3, "storage.grant_share": 0.2, "economics.price_index": [1, 1.2]},
    "vintages": YEARS
    | {
        "devices.canopy": CANOPY
        | {"dc_ac_ratio": 1.5, "degradation_per_year": 0.1, "existing_kwp": 500, "build_years": [1]}
    },
}


def varied(name):
    return site(LOAD, 3, storage=LOSSY, grid={"buy_price": PRICE}).replace(SITES[name])


@pytest.mark.parametrize("name", SITES)
def test_the_whole_truth_gives_the_optimum_and_its_saving(name):
    result = hrps.solve(varied(name))
    table = hrps.replay(result, forecast=result.scenario, look_ahead_hours=math.inf)
    for row in (FORESIGHT, ROLLING):
        assert table.loc[row, "total_cost"] == pytest.approx(result.total_cost, abs=2)
        assert table.loc[row, "saving"] == pytest.approx(result.indicators.npv, abs=3)
        assert table.loc[row, "steps_over_limit"] == 0
    assert list(table.dispatch[ROLLING]) == list(result.dispatch) and table.design == result.design


@pytest.mark.parametrize("name", SITES)
def test_a_resized_design_keeps_the_limits_and_costs_no_less_than_the_optimum(name):
    table = hrps.replay(varied(name), resize=True, most_replays=14)
    assert table.attrs["keeps_limits"]
    assert (
        table.attrs["lower_bound"]
        <= table.loc[ROLLING, "total_cost"]
        <= table.loc[ROLLING, "baseline_cost"] + 1
    )


def test_two_stores_are_refused_by_name():
    scenario = varied("one of two stores")
    design = hrps.Design(
        sizes={f"{name}.{size}": 10 for name in ("storage", "gold") for size in ("power_kw", "energy_kwh")}
    )
    with pytest.raises(hrps.InputError, match="runs one store, and the design has 2: storage, gold"):
        hrps.replay(scenario, design=design)
    row = hrps.sweep(scenario, [{}], design=design, controller=hrps.Controller()).iloc[0]
    assert (
        row["status"] == "optimal" and math.isnan(row["kept_saving"]) and "storage, gold" in row["warnings"]
    )


def backed(load):
    storage = fixed_storage(3000, 8000, backup_minutes=60)
    return site(load, 14, storage=storage, grid={"buy_price": ([0.05] * 7 + [0.2] * 17) * 14})


def test_the_controllers_keep_the_backup_and_trade_with_the_rest():
    table = hrps.replay(backed(rushes()), controller=hrps.Controller())
    for steps in table.dispatch.values():
        assert (steps["stored_kwh"].to_numpy() >= np.roll(steps["load_kw"], -1) - 1e-6).all()
    assert table.loc[ROLLING, "share_of_saving"] > 0.7 and table.breaches.empty


def test_a_backup_that_no_past_day_needed_is_a_breach_without_a_schedule():
    load = np.full((14, 24), 1000)
    load[4, 23] = 3000
    assert hrps.replay(backed(load.ravel().tolist())).breaches.empty
    table = hrps.replay(backed(load.ravel().tolist()), controller=hrps.Controller())
    (breach,) = table.breaches.itertuples()
    assert (breach.controller, breach.limit, breach.time.day, breach.time.hour) == (ROLLING, "backup", 5, 22)
    assert hrps.replay(backed(load.ravel().tolist()), resize=True).attrs["keeps_limits"]


def test_a_store_too_small_for_its_backup_is_replayed():
    scenario = backed(rushes()).replace({"storage.min_energy_kwh": 0})
    table = hrps.replay(scenario, design=hrps.Design(storage_power_kw=3000, storage_energy_kwh=2000))
    assert list(table["steps_over_limit"][[FORESIGHT, RULE]]) == [14 * 3] * 2
    assert table.loc[RULE, "worst_excess_kw"] == pytest.approx(1000)


def test_a_stress_future_sets_the_reserve_and_costs_nothing():
    rush = surprising(LOSSY, buy_price=([0.05] * 7 + [0.2] * 17) * 16, import_limit_kw=2000)
    futures = [
        {"name": "calm", "probability": 1, "set": {"load.power": 1000}},
        {"name": "rush", "probability": 0},
    ]
    resized = hrps.replay(rush.replace({"futures": futures}), resize=True, most_replays=14)
    tuned = {"design": resized.design, "controller": resized.controller}
    assert hrps.replay(rush, **tuned).loc[ROLLING, "steps_over_limit"] == 0
    calm = hrps.replay(rush.replace({"load.power": 1000}), **tuned)
    assert calm.loc[ROLLING, "total_cost"] == pytest.approx(resized.loc[ROLLING, "total_cost"])
