"""Steps in seconds, series that repeat, and lists of series that add up."""

import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.scenario import resolved_files
from hrps_pyomo.scenario.io import resolved

DAY = pd.date_range("2026-03-02", periods=17_280, freq="5s", tz="Europe/Paris")
TRAINS = pd.Series(np.random.default_rng(0).uniform(-500, 1500, len(DAY)), DAY)
NIGHT = {"periods": [{"value": 50, "hours": ["22:00-06:00"]}, {"value": 0}]}


@pytest.fixture(scope="module")
def wayside():
    time = {"step_seconds": 5, "timezone": "Europe/Paris"}
    return hrps.Scenario(time=time, load={"power": TRAINS}, grid={"buy_price": 0.1})


def test_a_step_in_seconds_is_the_twin_of_one_in_minutes(wayside):
    assert (len(wayside.data.grid), wayside.time.step_minutes) == (17_280, 5 / 60)
    assert "at 5 s" in repr(wayside)
    coarse = wayside.replace({"time.step_minutes": 10})
    assert (coarse.time.step_seconds, len(coarse.data.grid)) == (None, 144)
    assert (
        coarse.replace({"time.step_seconds": 5})
        == wayside
        == wayside.replace(wayside.settings() | {"load.power.values": TRAINS})
    )


def test_a_leap_year_at_five_seconds_is_within_the_size_limit(wayside):
    assert wayside.replace({"time.days": 366}).time.days == 366


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time.step_seconds": 7}, "time.step_seconds must divide a day"),
        ({"time.step_minutes": 0.5}, "give time.step_seconds"),
        ({"time.step_seconds": 5, "time.step_minutes": 1}, "two keys for one quantity"),
        (
            {"time.step_seconds": 1, "time.days": 365},
            "size limit of 8,000,000 steps.*raise time.step_seconds",
        ),
        ({"load.power": []}, "load.power must list from 1 to 100 series"),
        ({"load.power": np.ones(8760)}, "For one value per step"),
        ({"load.power": [1, [2, 3]]}, "load.power.terms.1 is a list within a list"),
        ({"load.power": [1, {"file": "a.csv", "colum": "x"}]}, "Did you mean load.power.terms.1.column"),
        ({"grid.import_limit_kw": [1, -2]}, "grid.import_limit_kw.terms.1 must be zero or more"),
        ({"load.power": [TRAINS, TRAINS.shift(2, freq="D")]}, "no whole day in common"),
    ],
)
def test_bad_input_is_refused_with_its_key(wayside, changes, message):
    with pytest.raises(hrps.InputError, match=message):
        _ = wayside.replace(changes).data


def test_a_list_is_the_sum_of_its_series_and_each_can_be_changed(wayside):
    night = 50 * ((DAY.hour < 6) | (DAY.hour >= 22))
    summed = wayside.replace({"load.power": [TRAINS, 100, NIGHT]})
    np.testing.assert_allclose(summed.data.load_kw, TRAINS + 100 + night)
    changed = summed.replace({"load.power.0.scale": -1, "load.power.1": 7, "load.power.scale": 2})
    np.testing.assert_allclose(changed.data.load_kw, 2 * (7 + night - TRAINS))
    assert len({wayside, summed, changed, summed.replace({"load.power.0": TRAINS + 1})}) == 4


def test_the_files_of_a_list_are_found_beside_the_scenario(site, path, frame):
    column = '{ file = "data.csv", column = "load", unit = "MW" }'
    path.with_name("two.toml").write_text(
        f"""
        extends = "site.toml"
        load.power = [{column}, {column}]
        futures = [
            {{ name = "one more", set = {{ "load.power" = [{column}, {column}, {column}] }} }},
            {{ name = "half", set = {{ "load.power.scale" = 0.5, "load.power.1.file" = "data.csv" }} }},
        ]
        """
    )
    two = hrps.load(path.with_name("two.toml"))
    for scenario, times in zip(
        [two, *(each.scenario for each in two.future_scenarios)], (2, 3, 1), strict=True
    ):
        np.testing.assert_allclose(scenario.data.load_kw, times * site.data.load_kw)


def test_a_day_repeats_over_the_horizon_that_another_term_sets(wayside):
    week = pd.Series(10.0, pd.date_range("2026-03-09", periods=3 * 24, freq="h", tz="Europe/Paris"))
    data = wayside.replace({"load.power": [{"values": TRAINS, "repeat": True}, week]}).data
    np.testing.assert_allclose(data.load_kw, np.tile(TRAINS, 3) + 10)


@pytest.mark.parametrize(
    ("most", "file"), [(500_000, "resolved_series.csv"), (100, "resolved_series.parquet")]
)
def test_seconds_and_sums_survive_saving(wayside, tmp_path, monkeypatch, most, file):
    monkeypatch.setattr(resolved, "MAX_CSV_STEPS", most)
    scenario = wayside.replace({"load.power": [TRAINS, 100]})
    for name, content in resolved_files(scenario).items():
        (tmp_path / name).write_bytes(content)
    copy = hrps.load(tmp_path / "resolved_scenario.toml")
    assert (copy.load.power.file.name, copy.data.grid) == (file, scenario.data.grid)
    np.testing.assert_array_equal(copy.data.load_kw, scenario.data.load_kw)
