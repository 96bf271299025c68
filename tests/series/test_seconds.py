"""Steps in seconds, times with no date, `repeat`, and series that add up. All data are synthetic."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.clock import show_elapsed, wall_clock
from hrps_pyomo.readers.files import formats
from hrps_pyomo.series import Calendar, FileSeries, Quantity, Term, TimeGrid, TimeOfUse, lay_sum, read_samples
from hrps_pyomo.series.inspection import inspect_file
from tests.readers.helpers import PARIS, lay, read, saved_again, series, text, tidy, write

DAY = 86400
SECONDS = np.arange(0, DAY, 30)
KW = SECONDS * 37 % 1009 - 300.5


def on(seconds=30, start="2026-03-02", days=1, zone=PARIS):
    return TimeGrid(zone, dt.date.fromisoformat(start), days, seconds)


def export(heading, times, values=KW):
    return f"{heading},Power (kW)\n" + "".join(f"{t},{v}\n" for t, v in zip(times, values, strict=True))


def clock(seconds):
    return [show_elapsed(each % DAY) for each in seconds]


def test_a_grid_in_seconds():
    grid = on(5, "2026-03-28", 2)
    assert (len(grid), grid.step_text) == (47 * 720, "5 seconds")
    assert grid.second_of_day.tolist() == [t.hour * 3600 + t.minute * 60 + t.second for t in grid.index]
    assert Calendar(hours=["01:00-04:00"]).matches(grid).sum() == 5 * 720
    with pytest.raises(InputError, match=r"time\.step_seconds = 7 does not divide a day"):
        on(7)


@pytest.mark.parametrize("zone", [PARIS, "Australia/Lord_Howe", "America/Santiago", "UTC-03:30"])
def test_the_clock_of_many_instants_is_that_of_each(zone):
    instants = np.arange(1_767_225_600, 1_798_761_600, 1700)
    in_pieces = np.concatenate([wall_clock(each, zone) for each in np.array_split(instants, 40)])
    np.testing.assert_array_equal(wall_clock(instants, zone), in_pieces)


EXPORTS = {
    "seconds": export("Time (s)", SECONDS),
    "t": export("t [s]", SECONDS * 1.0),
    "elapsed_s": export("elapsed_s", SECONDS),
    "a bare unit": export("seconds", SECONDS),
    "milliseconds": export("time_ms", SECONDS * 1000),
    "minutes": export("Zeit [min]", SECONDS / 60),
    "hours, rounded": export("Time (h)", (SECONDS / 3600).round(5)),
    "a row of units": export("Time", SECONDS).replace("Power (kW)", "Power\ns,kW"),
    "under a title": "Simulation of line A\nRun,7\n\n" + export("Simulation time [s]", SECONDS),
    "a last row at the end": export("Time (s)", [*SECONDS, DAY], [*KW, KW[0]]),
    "ends": export("Time (s)", SECONDS + 30),
    "newest first": export("Time (s)", SECONDS[::-1], KW[::-1]),
    "time of day": export("Time", clock(SECONDS)),
    "time of day, newest first": export("Time", clock(SECONDS)[::-1], KW[::-1]),
    "ends at midnight": export("Time", clock(SECONDS + 30)),
    "AM and PM": export("Time", pd.to_datetime(SECONDS, unit="s").strftime("%I:%M:%S %p")),
    "pandas' durations": export("time", pd.to_timedelta(SECONDS, unit="s")),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_a_simulators_export_is_laid_from_the_start(tmp_path, name):
    np.testing.assert_array_equal(lay(write(tmp_path, EXPORTS[name]), on())[0], KW)
    np.testing.assert_array_equal(lay(write(tmp_path, EXPORTS[name], repeat=True), on(days=2))[0], [*KW, *KW])


@pytest.mark.parametrize("name", ["seconds", "time of day"])
def test_an_export_reads_the_same_however_it_is_saved(tmp_path, name):
    for saved in saved_again(EXPORTS[name]):
        np.testing.assert_array_equal(lay(write(tmp_path, saved), on())[0], KW)


def test_an_undated_load_needs_a_start(tmp_path):
    samples = read(tmp_path, export("Time (s)", [*SECONDS, *SECONDS + DAY], [*KW, *KW]))
    assert samples.whole_days(PARIS, dt.date(2026, 3, 2)) == (dt.date(2026, 3, 2), 2)
    with pytest.raises(InputError, match=r"set time\.start"):
        samples.whole_days(PARIS)
    with pytest.raises(InputError, match=r"00:00:00 to 48:00:00.*repeat = true"):
        lay(FileSeries(file=tmp_path / "data.csv"), on(days=3))


def test_a_time_with_no_unit_is_seconds_with_a_warning(tmp_path):
    values, (warning,) = lay(write(tmp_path, export("time", SECONDS)), on())
    assert (values.tolist(), warning.code) == (KW.tolist(), "time_unit")


@pytest.mark.parametrize("heading", ["time", "Time (s)"])
def test_seconds_since_midnight_are_not_a_spreadsheets_days(tmp_path, heading):
    by_day = (SECONDS >= 21600) & (SECONDS < 79200)
    spec = write(tmp_path, export(heading, SECONDS[by_day], KW[by_day]), fill="zero")
    np.testing.assert_array_equal(lay(spec, on())[0], np.where(by_day, KW, 0))


@pytest.mark.parametrize("times", [clock, lambda seconds: list(map(show_elapsed, seconds))])
def test_service_past_midnight_wraps_round_when_repeated(tmp_path, times):
    service = np.arange(5 * 3600, 25 * 3600, 30)
    spec = write(tmp_path, export("Time", times(service), KW[service % DAY // 30]), repeat=True, fill="zero")
    day = np.where((SECONDS >= 3600) & (SECONDS < 5 * 3600), 0, KW)
    np.testing.assert_array_equal(lay(spec, on(days=2))[0], [*day, *day])


def test_times_of_day_follow_the_clock_and_elapsed_time_does_not(tmp_path):
    spring = on(start="2026-03-29")
    np.testing.assert_array_equal(
        lay(write(tmp_path, EXPORTS["time of day"]), spring)[0], np.delete(KW, range(240, 360))
    )
    np.testing.assert_array_equal(lay(write(tmp_path, EXPORTS["seconds"]), spring)[0], KW[:-120])
    in_utc = write(tmp_path, EXPORTS["time of day"], timezone="UTC", repeat=True)
    np.testing.assert_array_equal(lay(in_utc, on())[0], np.roll(KW, 120))


@pytest.mark.parametrize(("heading", "factor"), [("Power (kW)", 1), ("Energy (kWh)", 1 / 14400)])
def test_fractions_of_a_second_keep_their_energy(tmp_path, heading, factor):
    kw = np.arange(240) % 7 * 100.0
    content = export("Time (s)", np.arange(240) / 4, kw * factor).replace("Power (kW)", heading)
    values, warnings = lay(write(tmp_path, content, repeat=True), on(1))
    np.testing.assert_allclose(values, np.tile(kw.reshape(-1, 4).mean(axis=1), 1440))
    assert [each.code for each in warnings] == ["whole_seconds", "repeated"]


def test_a_variable_step_holds_each_value_until_the_next(tmp_path):
    samples = read(tmp_path, export("Time (s)", [0, 10, 10, 13, 40, 41, 60], [1, 1, 2, 3, 4, 5, 6]))
    assert (samples.edges[:-1].tolist(), samples.values.tolist()) == (
        [0, 10, 13, 40, 41, 60],
        [1, 2, 3, 4, 5, 6],
    )


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_absent_rows_of_a_regular_export_are_a_gap(tmp_path, stamps):
    times = SECONDS + 30 * (stamps == "end")
    content = export("Time (s)", np.delete(times, [120, 121]), np.delete(KW, [120, 121]))
    with pytest.raises(InputError, match="a gap of 1 minute from 2026-03-02 01:00"):
        lay(write(tmp_path, content, stamps=stamps), on())


@pytest.mark.parametrize("order", [lambda rows: rows, sorted])
def test_two_substations_in_one_export_need_where(tmp_path, order):
    rows = order(
        [(t, name, v + more) for name, more in (("A", 0), ("B", 1)) for t, v in zip(SECONDS, KW, strict=True)]
    )
    content = "Time (s),Substation,Power (kW)\n" + "".join(f"{t},{name},{v}\n" for t, name, v in rows)
    with pytest.raises(InputError, match=r'where = { "Substation" = "A" }'):
        read(tmp_path, content)
    np.testing.assert_array_equal(lay(write(tmp_path, content, where={"Substation": "B"}), on())[0], KW + 1)


def test_a_pandas_series_by_the_time_elapsed():
    np.testing.assert_array_equal(lay(pd.Series(KW, pd.to_timedelta(SECONDS, unit="s")), on())[0], KW)


def test_inspect_shows_undated_times(tmp_path):
    document, _ = inspect_file(write(tmp_path, EXPORTS["seconds"]))
    shown = [document[key] for key in ("undated", "step_seconds", "start", "end")]
    assert shown == ["elapsed", 30, "00:00:00", "24:00:00"]
    assert document["line"].startswith("power = ")


def test_a_week_repeats_by_weekday_and_local_time_through_a_year(tmp_path):
    week = series("2024-01-10", days=7)
    by_time = {(t.weekday(), t.hour, t.minute): v for t, v in week.items()}
    year = on(1800, "2023-06-01", 365)
    values, warnings = lay(write(tmp_path, tidy(week), repeat=True), year)
    assert (values.tolist(), warnings) == ([by_time[t.weekday(), t.hour, t.minute] for t in year.index], [])


def test_repeated_weather_keeps_the_suns_hour(tmp_path):
    day = series("2024-01-10", days=1) / 10
    values, _ = lay(
        write(tmp_path, tidy(day, "GHI (W/m2)"), repeat=True), on(1800, "2024-07-01"), Quantity.IRRADIANCE
    )
    np.testing.assert_array_equal(values, np.roll(day, 2))


@pytest.mark.parametrize(("days", "code"), [(3, "weekdays_moved"), (9, "repeat_leaves_out")])
def test_a_cycle_that_is_neither_a_day_nor_weeks_gets_a_warning(tmp_path, days, code):
    _, warnings = lay(write(tmp_path, tidy(series(days=days)), repeat=True), on(1800, days=30))
    assert [each.code for each in warnings] == [code]


def term(values):
    return Term(values, read_samples(values, Quantity.POWER, key="key", timezone=PARIS), repeat=True)


def test_series_add_up_on_their_own_intervals():
    fine, coarse = pd.Series(KW, on().index), pd.Series(np.arange(1920.0), on(45).index)
    by_night = TimeOfUse(periods=[{"value": 7, "hours": ["00:00-06:00"]}, {"value": 0}])
    laid = lay_sum([term(fine), term(coarse), Term(10), Term(by_night)], Quantity.POWER, on(15), key="key")
    expected = np.repeat(KW, 2) + np.repeat(coarse.to_numpy(), 3) + 10 + 7 * (np.arange(5760) < 1440)
    assert (laid.values.tolist(), laid.warnings) == (expected.tolist(), [])


def test_what_a_step_hides_is_judged_on_the_sum():
    one = pd.Series(KW, on().index)
    assert lay_sum([term(one), term(50 - one)], Quantity.POWER, on(600), key="key").warnings == []
    (warning,) = lay_sum([term(one), term(one)], Quantity.POWER, on(600), key="key").warnings
    assert (warning.code, warning.severity) == ("coarse_step", "caution")
    assert warning.endswith("time.step_seconds = 30 loses nothing")
    with pytest.raises(InputError, match=r"^key\.1: the pandas Series: no values"):
        lay_sum([Term(1), term(one.mask(one > 700))], Quantity.POWER, on(), key="key")


def test_a_long_parquet_file_reads_as_a_short_one_does(tmp_path, monkeypatch):
    frames = [pd.DataFrame({"time": on().index, "site": name, "MW": KW + i}) for i, name in enumerate("AB")]
    content, options = pd.concat(frames).to_parquet(index=False), {"column": "MW", "where": {"site": "B"}}
    as_text = read(tmp_path, content, unit="MW", **options)
    monkeypatch.setattr(formats, "_LONG_PARQUET_ROWS", 100)
    with pytest.raises(InputError, match="contradicts"):
        read(tmp_path, content, unit="kW", **options)
    monkeypatch.setattr(formats, "MAX_BYTES", 10)
    assert read(tmp_path, content, unit="MW", **options).digest == as_text.digest


def test_the_time_of_day_may_follow_the_values(tmp_path):
    content = "kW,time\n" + "".join(f"{v},{t}\n" for t, v in zip(clock(SECONDS), KW, strict=True))
    np.testing.assert_array_equal(lay(write(tmp_path, content), on())[0], KW)


def test_a_temperature_is_not_the_time(tmp_path):
    with pytest.raises(InputError, match="name the columns that hold the time"):
        read(tmp_path, export("T2m", SECONDS / 1000))


@pytest.mark.parametrize("step", [each for each in range(15, 3000) if DAY % each == 0 and each % 300])
def test_any_step_that_divides_a_day_is_read_as_it_is(tmp_path, step):
    grid = on(step)
    truth = pd.Series(np.arange(len(grid), dtype=float), grid.index)
    intervals = text(truth, "start,end,kW", lambda start, end, v: f"{start:%F %T},{end:%F %T},{v}")
    for spec in (truth, truth.tz_localize(None), write(tmp_path, intervals)):
        values, warnings = lay(spec, grid)
        assert (values.tolist(), warnings) == (truth.tolist(), [])
