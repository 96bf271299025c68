"""The resolved scenario gives the same arrays, and scenarios of release 0.1.0 give theirs."""

import math

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.scenario import as_released, laid_as_released, resolved_files, series_origins
from hrps_pyomo.scenario.io.resolved import RESOLVED_FILES, SCENARIO_FILE
from tests.series.sites import TURBINE, during, every, in_file, only_warning, site

TILT = {"tilt": 30, "latitude": 45, "longitude": 0}


def noise(minutes, highest, seed=0):
    values = np.random.default_rng(seed).uniform(0, highest, round(3 * 1440 / minutes))
    return every(minutes, values, "2025-06-01")


def sunshine(minutes, seed=0):
    sun = noise(minutes, 900, seed)
    return sun * np.maximum(0, -np.cos(sun.index.hour.to_numpy() / 12 * np.pi) + 0.3) / 1.3


def arrays(data):
    yields = {name: each.values for name, each in data.yields.items()}
    return [data.grid.edges, data.series, data.parts, yields, data.step_class]


def reopened(scenario, folder):
    folder.mkdir(exist_ok=True)
    for name, content in resolved_files(scenario).items():
        assert name in RESOLVED_FILES
        assert str(folder.parent).encode() not in content
        (folder / name).write_bytes(content)
    copy = hrps.load(folder / SCENARIO_FILE)
    for ours, theirs in zip(scenario.future_scenarios, copy.future_scenarios, strict=True):
        assert ours[:2] == theirs[:2]
        assert series_origins(ours.scenario) == series_origins(theirs.scenario)
        np.testing.assert_equal(arrays(ours.scenario.data), arrays(theirs.scenario.data))
    return copy


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kathmandu"])
@pytest.mark.parametrize("step", [10, 15, 60, 1440])
def test_every_series_comes_back_to_the_bit(tmp_path, step, zone):
    limit = noise(30, 5000).mask(lambda kw: kw > 2000, math.inf)
    grid = {"import_limit_kw": limit, "export_limit_kw": limit * math.inf, "co2_kg_per_kwh": noise(60, 0.5)}
    scenario = site(
        noise(15, 900), step, zone=zone, grid=grid | {"buy_price": during("07:20-09:00", 0.3, 0.1)}
    )
    weather = {
        "pv": {"irradiance": sunshine(60), "dc_ac_ratio": 2, "cost_per_kwp": 1, **TILT},
        "wind": {"speed": noise(0.25, 14), **TURBINE},
    }
    outputs = {
        "pv": {"output": noise(10, 1), "dc_ac_ratio": 2, "cost_per_kwp": 1},
        "wind": {"output": noise(60, 1), "cost_per_kw": 1},
    }
    for plants in (weather, outputs):
        reopened(reopened(scenario.replace(plants), tmp_path / "first"), tmp_path / "second")


def test_each_future_keeps_its_own_series(tmp_path):
    changes = [
        {},
        {"load.power.scale": 1.1, "load.growth_per_year": 0.01, "grid.buy_price": noise(60, 0.2)},
        {"wind.speed": noise(5, 12, seed=1), "pv.irradiance": sunshine(60, seed=1)},
        {"pv.output": in_file(tmp_path, noise(30, 1), unit="kW/kWp"), "wind.measured_height_m": None},
        {"grid.nonlinear": None, "grid.import_limit_kw": during("17:00-20:00", 4000, math.inf)},
    ]
    scenario = site(
        in_file(tmp_path, noise(60, 900), name="meter.csv", unit="kW"),
        grid={"nonlinear": "1e-5 * p ** 2"},
        pv={"irradiance": sunshine(10), "cost_per_kwp": 1, **TILT},
        wind={"speed": noise(10, 12), "measured_height_m": 10, "hub_height_m": 80, **TURBINE},
        futures=[{"name": f"f{place}", "set": each} for place, each in enumerate(changes)],
    )
    futures = [each.scenario for each in reopened(scenario, tmp_path / "saved").future_scenarios]
    assert [each.load.growth_per_year for each in futures] == [0, 0.01, 0, 0, 0]
    assert [each.grid.nonlinear is None for each in futures] == [False] * 4 + [True]
    heading = (tmp_path / "saved/resolved_series.csv").read_text().partition("\n")[0]
    assert heading.count("load_kw") == 2


def test_a_saved_scenario_knows_its_files_and_its_tilt(tmp_path):
    sun = in_file(tmp_path, sunshine(60), "ghi", name="roof.csv", unit="W/m2", column="ghi")
    copy = reopened(site(pv={"irradiance": sun, "cost_per_kwp": 700, **TILT}), tmp_path / "saved")
    origin = series_origins(copy)["pv.irradiance"]
    assert (origin.file, origin.column, origin.tilt, origin.azimuth) == ("roof.csv", "ghi", 30, 180)
    assert series_origins(copy.replace({"pv.irradiance.scale": 0.9}))["pv.irradiance"] == origin
    assert "a second time" in only_warning(copy.replace({"pv.tilt": 30}))


def test_the_first_release_read_periods_at_each_steps_start():
    scenario = site(
        grid={"buy_price": during("07:30-09:00", 0.5, 0.1), "sell_price": during("07:00-09:00", 0.02, 0)}
    )
    earlier = as_released(scenario)
    assert earlier.data.buy_price.tolist() == [0.1] * 8 + [0.5] + [0.1] * 15
    assert earlier.grid.sell_price == scenario.grid.sell_price
    assert (laid_as_released(scenario), laid_as_released(earlier)) == (False, True)
    finer = scenario.replace({"time.step_minutes": 30})
    assert as_released(finer) is finer


@pytest.mark.parametrize(
    ("tables", "unchanged"),
    [
        ({"wind": {"speed": noise(10, 12), **TURBINE}}, False),
        ({"wind": {"speed": noise(120, 12), **TURBINE}}, True),
        ({"wind": {"speed": every(10, [7] * 144), **TURBINE}}, True),
        ({"pv": {"irradiance": sunshine(10), "cost_per_m2": 1}}, True),
        ({"pv": {"irradiance": sunshine(10), "cost_per_m2": 1, **TILT}}, False),
        ({"pv": {"irradiance": sunshine(60), "cost_per_m2": 1, **TILT}}, True),
    ],
)
def test_which_weather_the_first_release_laid_alike(tables, unchanged):
    assert laid_as_released(site(noise(15, 900), **tables)) is unchanged
