"""The example and each study in scenarios/ solve, and show what their comments claim."""

import pickle
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.scenario import resolved_files

STUDIES = Path(__file__).parents[2] / "scenarios"


@cache
def solved(name):
    result = hrps.solve(hrps.load(STUDIES / f"{name}.toml"))
    assert result.status == "optimal"
    return result


def test_the_example_builds_some_of_everything_and_reaches_no_cap():
    scenario = hrps.example()
    design, store = hrps.solve(scenario).design, scenario.storage
    shares = [
        design.pv_area_m2 / scenario.pv.max_area_m2,
        design.wind_area_m2 / scenario.wind.max_area_m2,
        design.storage_power_kw / store.max_power_kw,
        design.storage_energy_kwh / store.max_energy_kwh,
    ]
    assert all(0.05 < share < 0.9 for share in shares)


def test_the_published_model_spills_and_loses_nothing():
    dispatch = solved("published").dispatch
    assert dispatch["spilled_kw"].max() == pytest.approx(0, abs=1e-6)
    assert dispatch["charge_kw"].sum() == pytest.approx(dispatch["discharge_kw"].sum())
    assert dispatch["charge_kw"].sum() > 0


def test_a_quadratic_cost_builds_more_and_flattens_the_import():
    linear, quadratic = solved("published"), solved("nonlinear")
    assert quadratic.dispatch["import_kw"].std() < 0.8 * linear.dispatch["import_kw"].std()
    assert quadratic.design.pv_area_m2 > linear.design.pv_area_m2
    assert quadratic.design.wind_area_m2 > linear.design.wind_area_m2


def test_storage_carries_the_peak_through_a_weak_connection():
    result = solved("weak_grid")
    peak = result.dispatch["load_kw"].max()
    assert result.baseline_cost is None
    assert result.dispatch["import_kw"].max() <= 6000 + 1e-3 < peak / 2
    assert result.design.storage_power_kw >= peak - 6000 - 1e-3


def test_a_store_pays_for_itself_on_braking_energy():
    result = solved("braking")
    braking = np.maximum(-result.dispatch["load_kw"], 0).sum()
    assert result.dispatch["spilled_kw"].sum() < 0.5 * braking
    assert result.total_cost < result.baseline_cost


def test_the_site_subscribes_far_less_than_its_peak():
    result = solved("subscription")
    assert 0 < max(result.subscribed_kw.values()) < 0.5 * result.dispatch["load_kw"].max()


def test_what_is_new_comes_in_whole_units():
    design = solved("whole_units").design
    assert all(
        isinstance(n, int) and n > 0 for n in (design.turbines, design.storage_modules, design.power_modules)
    )
    assert (design.wind_kw, design.storage_energy_kwh) == pytest.approx(
        (2000 * design.turbines, 2500 * design.storage_modules)
    )


def test_a_store_about_halves_the_peak_and_the_demand_charges():
    result = solved("demand_charges")
    assert result.indicators.peak_after_kw < 0.6 * result.indicators.peak_before_kw
    assert result.costs["demand_charges"] < 0.6 * result.baseline_costs["demand_charges"]


def test_a_design_for_the_mean_of_the_futures_fails_in_the_last_year_of_the_busiest():
    result = hrps.solve(hrps.load(STUDIES / "futures.toml", {"time.start": "2025-07-01", "time.days": 7}))
    assert result.status == "optimal"
    assert "'more trains, dearer power', year 20" in hrps.value_of_futures(result).warnings[0]


def test_a_store_bought_in_steps_spares_the_reinforcement_that_the_baseline_buys():
    result = solved("reinforce_or_store")
    peak = result.scenario.data.load_kw.max() * 1.02 ** np.array([4, 9, 14, 19])
    bought = result.design.purchases["storage.power_kw"]
    assert np.cumsum(list(bought.values())) == pytest.approx(peak - 13_000, rel=1e-4)
    assert result.design.sizes["feeder.kw"] == 0
    assert result.baseline_design.sizes["feeder.kw"] == pytest.approx(peak[-1] - 13_000, rel=1e-4)


def test_a_battery_and_an_inverter_share_the_braking_energy():
    sizes = solved("rivals").design.sizes
    assert min(sizes["storage.power_kw"], sizes["inverter.kw"]) > 100 > sizes["flow_battery.power_kw"]


def test_copies_solve_to_the_same_answer_without_the_files(site, path, tmp_path):
    expected = hrps.solve(site).total_cost
    for name, content in resolved_files(site).items():
        (tmp_path / name).write_bytes(content)
    shutil.rmtree(path.parent)
    for copied in (hrps.load(tmp_path / "resolved_scenario.toml"), pickle.loads(pickle.dumps(site))):
        assert hrps.solve(copied).total_cost == pytest.approx(expected, rel=1e-9)
