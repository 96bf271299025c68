"""What changes inside a step: prices, limits, classes and the load."""

import math

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.series import Calendar
from tests.series.sites import WORKING_DAYS, during, every, in_file, only_warning, site


def classes(*calendars):
    listed = [{"name": f"c{i}", "power_price_per_kw_year": 1, **each} for i, each in enumerate(calendars)]
    return {"subscription": {"classes": listed}}


@pytest.mark.parametrize("step", [1, 10, 45, 60, 480, 1440])
def test_a_days_price_is_the_same_at_any_step(step):
    data = site(step=step, grid={"buy_price": during("23:25-01:05", 0.7, 0.1)}).data
    assert data.buy_price.mean() * 24 == pytest.approx(2.4 + 0.6 * 100 / 60, rel=1e-13)
    assert data.warnings == ()


def test_a_split_price_follows_the_clock_when_it_changes():
    data = site(
        start="2025-10-26", zone="Europe/Paris", grid={"buy_price": during("02:15-04:00", 0.5, 0.1)}
    ).data
    assert data.buy_price[:6].tolist() == pytest.approx([0.1, 0.1, 0.4, 0.4, 0.5, 0.1])
    assert set(data.buy_price[5:]) == {0.1}


def test_hours_that_end_a_minute_early_still_load():
    periods = [{"value": 0.2, "hours": ["06:00-21:59"]}, {"value": 0.1, "hours": ["22:00-05:59"]}]
    scenario = site(grid={"buy_price": {"periods": periods}})
    assert scenario.data.buy_price.tolist() == [0.1] * 6 + [0.2] * 16 + [0.1] * 2
    assert "no period matches part of 2 steps" in only_warning(scenario)


def test_a_step_takes_its_lowest_limit(tmp_path):
    by_quarter = every(15, [math.inf] * 70 + [400] * 10 + [math.inf] * 16)
    for limit in (during("17:30-20:00", 400, math.inf), by_quarter, in_file(tmp_path, by_quarter, unit="kW")):
        hourly = site(grid={"import_limit_kw": limit})
        assert hourly.data.import_limit_kw.tolist() == [math.inf] * 17 + [400] * 3 + [math.inf] * 4
        assert "step_minutes = 30" in only_warning(hourly)
        assert hourly.replace({"time.step_minutes": 30}).data.warnings == ()


@pytest.mark.parametrize("key", ["export_limit_kw", "co2_kg_per_kwh"])
def test_negative_limits_and_carbon_are_refused(key):
    with pytest.raises(hrps.InputError, match=f"grid.{key}.*negative"):
        _ = site(grid={key: every(60, [0.1] * 23 + [-1])}).data


def test_carbon_is_averaged_in_its_unit(tmp_path):
    carbon = in_file(tmp_path, every(30, [40, 60] * 24), unit="g/kWh")
    np.testing.assert_allclose(site(grid={"co2_kg_per_kwh": carbon}).data.co2_kg_per_kwh, 0.05)
    assert "check the unit" in only_warning(site(grid={"co2_kg_per_kwh": 60}))


def test_a_class_that_splits_a_step_names_one_that_fits():
    scenario = site(grid=classes({"hours": ["07:15-09:00"]}, {}))
    assert "classes.0 ('c0')" in only_warning(scenario)
    assert "time.step_minutes = 15" in only_warning(scenario)
    assert scenario.replace({"time.step_minutes": 15}).data.warnings == ()
    # On a Monday, the weekend's hours split nothing.
    assert site(grid=classes({"hours": ["07:15-09:00"], "weekdays": ["sat"]}, {})).data.warnings == ()


@pytest.mark.parametrize(
    ("calendars", "named"),
    [
        ([{}, {"hours": ["07:00-09:00"]}], "1"),
        ([{}, {}], "1"),
        ([{"hours": ["22:00-06:00"]}, {"hours": ["01:00-02:00"], "months": [1]}, {}], "1"),
        ([{"weekdays": WORKING_DAYS}, {"weekdays": ["sat", "sun"]}, {"months": [6]}], "2"),
        ([{"holidays": "FR", "hours": ["07:00-09:00"]}, {}], "0"),
        ([{"months": [1]}, {}], None),
        ([{"hours": ["06:00-22:00"]}, {"hours": ["22:00-06:00"]}, {}], None),
        ([{"weekdays": WORKING_DAYS, "holidays": "FR"}, {"weekdays": ["mon"]}, {}], None),
    ],
)
def test_settings_that_can_have_no_effect(calendars, named):
    periods = {"buy_price": {"periods": [{"value": 0.1, **each} for each in calendars]}}
    for grid, noun in ((periods, "periods"), (classes(*calendars), "classes")):
        if named is None:
            assert site(grid=grid).data.warnings == ()
        else:
            assert f"{noun}.{named}" in only_warning(site(grid=grid))


def test_holidays_of_a_city_and_of_no_country():
    peace_festival = site(start="2025-08-08").data.grid
    for place, is_holiday in (("DE-Augsburg", True), ("de-AUGSBURG", True), ("DE-BY", False)):
        assert Calendar(weekdays=["sun"], holidays=place).matches(peace_festival).all() == is_holiday
    for place in ("MON", "JAN", "PUBLIC", "DE-Atlantis", ""):
        with pytest.raises(hrps.InputError, match="no public holidays"):
            site(grid=classes({"weekdays": ["sun"], "holidays": place}, {}))


@pytest.mark.parametrize(
    ("load", "step", "effect", "better"),
    [
        (every(15, [0] * 41 + [1000] + [0] * 54), 60, "peak from 1,000 to 250 kW (by 75.0%)", 15),
        (every(15, [0] * 41 + [1000] + [0] * 54), 10, "by up to 500 kW, at 2025-06-02 10:10", 15),
        (every(1, [2000, -1000] * 720), 10, "12,000 of the 12,000 kWh of braking", 1),
        (every(5, [900] * 12 + [100, -100] * 138), 10, "1,150 of the 1,150 kWh of braking", 5),
        (during("07:00-07:20", 4000, 1000), 60, "peak from 4,000 to 2,000", 20),
    ],
)
def test_a_step_that_blurs_the_load_says_how_much(load, step, effect, better):
    warning = only_warning(site(load, step))
    assert effect in warning
    assert f"time.step_minutes = {better} " in warning


def test_a_lesser_peak_counts_too():
    load = every(30, [2000] * 48 + [0, 1000] * 24)
    assert "peak of 2025-06-03 from 1,000 to 500" in only_warning(site(load, days=2))


def test_a_step_that_loses_nothing_gets_no_warning():
    hourly = np.arange(24) * 100 - 500
    for load, step in ((every(60, hourly), 10), (every(1, hourly.repeat(60)), 60), (every(15, range(96)), 5)):
        assert site(load, step).data.warnings == ()
    assert hrps.example().data.warnings == hrps.example(braking=True).data.warnings == ()
