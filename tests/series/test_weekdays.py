"""Another year's data on the horizon's weekdays."""

import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps
from tests.series.sites import every, in_file, only_warning, site

PARIS = "Europe/Paris"


def hours_of(year):
    return pd.date_range(str(year), str(year + 1), freq="h", tz=PARIS, inclusive="left")


def spelt(time):
    """Values that spell their own day of the year, weekday and hour."""
    return pd.Series(time.day_of_year * 1000 + time.day_of_week * 100 + time.hour, time)


@pytest.mark.parametrize("measured", [2020, 2021, 2023])
@pytest.mark.parametrize("studied", [2019, 2023, 2024, 2025])
def test_a_whole_year_keeps_weekday_hour_and_season(tmp_path, measured, studied):
    load = in_file(tmp_path, spelt(hours_of(measured)), unit="kW", align="weekday")
    time = hours_of(studied)
    data = site(load, start=f"{studied}-01-01", days=len(time) // 24, zone=PARIS).data
    day, weekday, hour = data.load_kw // 1000, data.load_kw // 100 % 10, data.load_kw % 100
    assert weekday.tolist() == time.day_of_week.tolist()
    assert (hour != time.hour).sum() <= 1  # the hour that the clock skipped
    assert np.abs(day - time.day_of_year)[24 * 4 : -24 * 5].max() <= 3
    assert np.abs(day - time.day_of_year).max() <= 7
    assert not any("weekday" in line for line in data.warnings)


def test_days_past_the_series_end_are_counted(tmp_path):
    load = in_file(tmp_path, spelt(hours_of(2023)), unit="W", align="weekday")
    scenario = site(load, start="2025-12-25", days=7, zone=PARIS)
    assert (scenario.data.load_kw[::24] // 1).tolist() == [362, 363, 364, 365, 359, 360, 361]
    assert "lacks 3 days" in only_warning(scenario)


def test_a_short_series_is_not_stretched(tmp_path):
    load = in_file(tmp_path, every(60, range(168), "2023-06-05"), unit="kW", align="weekday")
    assert site(load, days=7).data.load_kw.tolist() == list(range(168))
    with pytest.raises(hrps.InputError, match="no year of the series"):
        _ = site(load, days=14).data


def test_dates_that_move_a_load_or_a_price_to_other_weekdays(tmp_path):
    values = spelt(hours_of(2023)) / 1e6
    load = in_file(tmp_path, values, unit="kW", align="calendar")
    assert "from a Friday to a Monday" in only_warning(site(load))
    assert 'align = "weekday"' in only_warning(site(grid={"buy_price": load | {"unit": "EUR/kWh"}}))
    assert site(load, start="2017-06-02").data.warnings == ()
    assert site(wind={"output": load | {"unit": "kW/kW"}, "cost_per_kw": 1000}).data.warnings == ()
