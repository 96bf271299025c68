"""The grid, calendars, units, resampling, gaps and alignment, against figures worked out by hand."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.units import unit_in_heading
from hrps_pyomo.series import Calendar, FileSeries, Quantity, TimeOfUse
from tests.readers.helpers import AUTUMN, PARIS, SPRING, ends, grid, lay, read, series, tidy, write

POWER, SUN, SPEED, PRICE, *_ = Quantity


@pytest.mark.parametrize(
    ("zone", "start", "steps"),
    [
        (PARIS, SPRING, [144, 138, 144]),
        (PARIS, AUTUMN, [144, 150, 144]),
        ("Australia/Lord_Howe", "2024-10-05", [144, 141, 144]),
        ("America/Santiago", "2024-09-07", [144, 138, 144]),
        ("America/Santiago", "2024-04-05", [144, 150, 144]),
        ("America/Havana", "2024-11-02", [144, 150, 144]),
        ("Asia/Kathmandu", SPRING, [144, 144, 144]),
    ],
)
def test_days_follow_the_local_clock(zone, start, steps):
    on = grid(start, zone=zone)
    assert (
        np.diff(on.day_starts).tolist() == steps == pd.Series(on.index.date).value_counts(sort=False).tolist()
    )


def test_a_day_whose_midnight_is_skipped_is_whole(tmp_path):
    on = grid("2024-09-08", zone="America/Santiago")
    assert read(tmp_path, tidy(pd.Series(1.0, on.index))).whole_days(on.timezone) == (on.start, 3)


def test_2024_and_impossible_grids():
    year = grid("2024-01-01", 366)
    assert len(year.index) == 52_704
    assert Calendar(weekdays=["sat"]).matches(year)[year.index.get_loc("2024-03-02 12:00")]
    assert pickle.loads(pickle.dumps(year)) == year
    with pytest.raises(InputError, match=r"lasts 23\.5 hours"):
        grid("2024-10-05", minutes=60, zone="Australia/Lord_Howe")
    with pytest.raises(InputError, match="does not divide a day"):
        grid(minutes=7)
    with pytest.raises(InputError, match='did you mean "Europe/Paris"'):
        grid(zone="Paris")


def test_calendars():
    night = Calendar(hours=["22:00-06:00"])
    assert night.matches(grid(SPRING, minutes=60)).sum() == 8 + 7 + 8
    assert Calendar(hours=["00:00-24:00"], months=[3]).matches(grid(SPRING, minutes=60)).sum() == 24 + 23
    may = grid("2024-05-01", 10, minutes=60)
    sundays = Calendar(weekdays=["Sunday"], holidays="FR").matches(may)
    assert sorted(set(may.index[sundays].day)) == [1, 5, 8, 9]
    assert Calendar(weekdays=["wed"], holidays="FR").matches(may).sum() == 0


@pytest.mark.parametrize(
    "keys",
    [{"months": [13]}, {"months": []}, {"weekdays": ["lun"]}, {"hours": ["7-9"]}, {"hours": ["07:00-07:00"]},
     {"hours": ["07:00-25:00"]}, {"holidays": "Narnia"}, {"days": [1]}],
)  # fmt: skip
def test_bad_calendars(keys):
    with pytest.raises(ValidationError):
        Calendar(**keys)


def test_time_of_use_takes_the_first_match_and_must_match_every_step():
    periods = [{"value": 200, "hours": ["08:00-10:00"]}, {"value": 100, "weekdays": ["sun", "mon"]}]
    tariff = TimeOfUse(unit="EUR/MWh", periods=periods)
    assert lay(tariff, grid(days=1, minutes=120), PRICE)[0].tolist() == [0.1] * 4 + [0.2] + [0.1] * 7
    with pytest.raises(
        InputError, match="no period matches 132 steps, the first on Tuesday 2024-01-16 00:00"
    ):
        lay(tariff, grid(), PRICE)


@pytest.mark.parametrize(
    ("quantity", "unit", "expected"),
    [
        (POWER, "W", 0.036), (POWER, "kW", 36), (POWER, "MW", 36_000),
        (POWER, "Wh", 0.072), (POWER, "kwh", 72), (POWER, "MWh", 72_000),
        (SUN, "W/m²", 36), (SUN, "kW/m^2", 36_000), (SUN, "Wh m-2", 72), (SUN, "J/cm2", 200),
        (SPEED, "m s-1", 36), (SPEED, "km/h", 10), (SPEED, "knots", 18.52), (SPEED, "mph", 16.09344),
        (PRICE, "EUR/kWh", 36), (PRICE, "€/MWh", 0.036), (PRICE, "ct/kWh", 0.36), (PRICE, "c€/kWh", 0.36),
        (PRICE, "cents/kWh", 0.36), (PRICE, "EUR per MWh", 0.036),
    ],
)  # fmt: skip
def test_36_in_each_half_hour(tmp_path, quantity, unit, expected):
    spec = write(tmp_path, tidy(series() * 0 + 36, "value"), unit=unit)
    np.testing.assert_allclose(lay(spec, grid(), quantity)[0], expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("load_kw", "kW"), ("LoadKW", "kW"), ("Energy / kWh", "kWh"), ("phase_c_kwh", "kWh"), ("P (W)", "W"),
        ("price_eur_mwh", "EUR/MWh"), ("Price (p/kWh)", "ct/kWh"), ("ghi_w_m2", "W/m2"), ("wind_m_s", "m/s"),
        ("Plant 2 MW output (kW)", "kW"), ("kWh/15min", "kWh"), ("PV 250 kW roof", None),
        ("Feeder W 2", None), ("wind_speed", None),
    ],
)  # fmt: skip
def test_units_in_headings(heading, unit):
    assert getattr(unit_in_heading(heading), "name", None) == unit


def test_another_currency_needs_a_rate(tmp_path):
    content = tidy(series() * 0 + 100, "price ($/MWh)")
    assert lay(write(tmp_path, content), grid(), PRICE, "AUD")[0][0] == 0.1
    with pytest.raises(InputError, match='set currency = "USD", or give the exchange rate as scale'):
        lay(write(tmp_path, content), grid(), PRICE)
    values, warnings = lay(write(tmp_path, content, scale=0.9), grid(), PRICE)
    assert (values[0], "exchange rate" in warnings[0]) == (0.09, True)
    with pytest.raises(InputError, match="contradicts"):
        lay(write(tmp_path, content, unit="EUR/MWh"), grid(), PRICE)


def test_scale_add_min_max_apply_in_order_in_the_stated_unit(tmp_path):
    prices = pd.Series([-50, 10, 90], series(days=1, minutes=480).index)
    spec = write(tmp_path, tidy(prices, "p"), unit="EUR/MWh", scale=2, add=40, min=0, max=100)
    assert lay(spec, grid(days=1, minutes=480), PRICE)[0].tolist() == [0, 0.06, 0.1]
    assert spec.source_key == FileSeries(file=spec.file, unit="EUR/MWh", fill="zero").source_key
    assert spec.source_key != FileSeries(file=spec.file, unit="EUR/MWh", stamps="end").source_key


def test_values_on_the_grid_pass_through_exactly(tmp_path):
    truth = series(AUTUMN, minutes=10) / 7.1
    for spec in (
        truth,
        truth[::-1],
        truth.tz_localize(None),
        truth.tz_convert("UTC"),
        write(tmp_path, tidy(truth)),
    ):
        values, warnings = lay(spec, grid(AUTUMN))
        assert (values.tolist(), warnings) == (truth.tolist(), [])


@pytest.mark.parametrize("source", [1, 15, 30, 60])
@pytest.mark.parametrize("step", [10, 20, 60])
def test_resampling_conserves_each_hours_energy(source, step):
    truth, on = series(SPRING, minutes=source), grid(SPRING, minutes=step)
    hourly = lay(truth, on)[0].reshape(71, -1).mean(axis=1)
    np.testing.assert_allclose(hourly, truth.to_numpy().reshape(71, -1).mean(axis=1), rtol=1e-13)


def test_15_minutes_to_10():
    assert lay(series(minutes=15), grid())[0][:3].tolist() == [0.5, (0.5 + 83.75) / 2, 83.75]


def test_weather_is_interpolated_between_the_middles_of_its_hours(tmp_path):
    wind = pd.Series(np.tile([0.0, 6.0], 36), series(minutes=60).index)
    values = lay(wind, grid(), SPEED)[0]
    np.testing.assert_allclose(values[:11], [0, 0, 0, 0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 5.5, 4.5])
    at_ends = write(tmp_path, tidy(wind.set_axis(ends(wind)), "m/s"), stamps="end")
    assert lay(at_ends, grid(), SPEED)[0].tolist() == values.tolist()
    assert lay(wind, grid(minutes=120), SPEED)[0].tolist() == [3] * 36


def test_gaps_are_refused_with_place_and_length_only_within_the_horizon(tmp_path):
    truth = series()
    blanked = truth.mask((truth.index >= truth.index[50]) & (truth.index < truth.index[53]))
    for spec in (blanked, blanked.dropna(), write(tmp_path, tidy(blanked))):
        with pytest.raises(InputError, match=r"^key: .*a gap of 90 minutes from 2024-01-15 01:00\+01:00"):
            lay(spec, grid())
        assert lay(spec, grid(days=1, minutes=30))[0].tolist() == truth[:48].tolist()
    assert not np.isnan(lay(blanked / 200, grid(days=1), SPEED)[0]).any()


@pytest.mark.parametrize(
    ("fill", "expected"),
    [
        ("interpolate", [200, 201]),
        ("previous", [199, 199]),
        ("previous_week", [32, 33]),
        ("zero", [0, 0]),
        (7, [7, 7]),
    ],
)
def test_fill(tmp_path, fill, expected):
    ramp = pd.Series(np.arange(240.0), series(days=10, minutes=60).index)
    values, warnings = lay(
        write(tmp_path, tidy(ramp.drop(ramp.index[200:202])), fill=fill), grid(days=10, minutes=60)
    )
    assert values[199:203].tolist() == [199, *expected, 202]
    assert "filled 2 missing values" in warnings[0]


def test_a_short_series_is_refused_even_with_fill(tmp_path):
    with pytest.raises(InputError, match=r"to 2024-01-17 00:00\+01:00, which is short of the horizon"):
        lay(write(tmp_path, tidy(series()), fill="zero"), grid(days=4))
    in_utc = tidy(series(zone="UTC"))
    with pytest.raises(InputError, match="check timezone"):
        lay(write(tmp_path, in_utc, stamps="start"), grid())
    assert "filled 2 missing" in lay(write(tmp_path, in_utc, fill="zero"), grid())[1][0]


def dated(year, zone):
    """Hourly values that spell their own month, day and hour."""
    index = pd.date_range(f"{year}-01-01", f"{year + 1}-01-01", freq="h", tz=zone, inclusive="left")
    return pd.Series(index.month * 10_000 + index.day * 100 + index.hour, index)


def test_alignment_keeps_date_and_local_hour(tmp_path):
    spec = write(tmp_path, tidy(dated(2023, PARIS)), align="calendar")
    values, warnings = lay(spec, grid("2024-01-01", 366, 60))
    expected = dated(2024, PARIS)
    expected["2024-02-29"] -= 100
    expected["2024-03-26 02:00"] += 1  # That hour did not exist in 2023.
    assert values.tolist() == expected.tolist()
    assert "28 February is repeated" in warnings[0]
    spec = write(tmp_path, tidy(dated(2024, PARIS)), align="calendar")
    assert lay(spec, grid("2025-02-28", 2, 60))[0][[23, 24]].tolist() == [22823, 30100]


def test_alignment_keeps_the_suns_hour_and_wraps_round_the_year(tmp_path):
    spec = write(tmp_path, tidy(dated(2022, "UTC"), "m/s"), align="calendar")
    expected = pd.concat([dated(year, "UTC") for year in (2024, 2025, 2026)])
    on = grid("2025-01-01", 400, 60)
    assert lay(spec, on, SPEED)[0].tolist() == expected[on.index].tolist()


def test_alignment_needs_the_dates(tmp_path):
    with pytest.raises(InputError, match="no year of the series has the date and time of 2025-01-17 00:00"):
        lay(write(tmp_path, tidy(series()), align="calendar"), grid("2025-01-14", 4))


def sunshine(peak=800, noon=12.5):
    index = series(minutes=10).index
    return pd.Series(
        np.maximum(0, peak * np.cos((index.hour + index.minute / 60 - noon) * np.pi / 12)), index
    )


def test_negative_irradiance():
    values, warnings = lay(sunshine().replace(0, -2), grid(), SUN)
    assert values.tolist() == sunshine().tolist()
    assert f"set {(sunshine() == 0).sum()} small negative values to zero" in warnings[0]
    with pytest.raises(InputError, match=r"-999 W/m2 at 2024-01-14 00:00.*missing"):
        lay(sunshine().replace(0, -999), grid(), SUN)


@pytest.mark.parametrize(
    ("spec", "quantity", "warning"),
    [
        (sunshine(), SUN, None),
        (sunshine(peak=1), SUN, "peaks at 1 W/m²"),
        (sunshine(peak=100_000), SUN, "peaks at 100,000"),
        (sunshine(noon=18), SUN, "centred on 18:0"),
        (0.1, PRICE, None),
        (100, PRICE, "averages 100 EUR per kWh"),
        (0.0001, PRICE, "averages 0.0001"),
        (30, SPEED, "averages 30"),
        (2e6, POWER, "2,000 MW"),
    ],
)
def test_implausible_data_warns(spec, quantity, warning):
    warnings = lay(spec, grid(), quantity)[1]
    assert warnings == [] if warning is None else warning in warnings[0]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (pd.Series([1.0, 2.0]), "needs time stamps"),
        (series()[:0], "needs a time"),
        (series().map(lambda _: "a"), "must hold numbers"),
        (series() * np.inf, "infinite at 2024-01-14"),
        (pd.concat([series(), series() + 1]), "keep one value"),
        (series(SPRING, zone="UTC").tz_localize(None), "does not exist in Europe/Paris.*tz_localize"),
        (np.nan, "finite"),
    ],
)
def test_bad_values_in_python(spec, message):
    with pytest.raises(InputError, match=f"^key: .*{message}"):
        lay(spec, grid())


def test_samples_travel_and_know_their_whole_days(tmp_path):
    samples = read(tmp_path, tidy(series(zone="UTC")))
    assert pickle.loads(pickle.dumps(samples)).digest == samples.digest
    assert samples.whole_days(PARIS) == (dt.date(2024, 1, 15), 2)
    with pytest.raises(InputError, match="no whole day"):
        read(tmp_path, tidy(series()[:40])).whole_days(PARIS)
