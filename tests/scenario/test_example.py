import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.scenario import write_example
from hrps_pyomo.scenario.bundled.timetable import train_load


def test_the_example_is_a_year_of_rush_hours():
    data = hrps.example().data
    load, time = data.load_kw, data.grid.index
    assert (len(load), data.warnings) == (52_560, ())
    assert (round(load.mean(), -2), round(load.max(), -2)) == (3700, 12_900)
    rush, weekday = time.hour == 8, time.day_of_week < 5
    assert load[rush & weekday].mean() > 2 * load[rush & ~weekday].mean() > 4 * load[time.hour == 3].mean()


def test_the_weather_is_pvlibs_typical_year():
    import pvlib

    weather, _ = pvlib.iotools.read_tmy3(f"{pvlib.__path__[0]}/data/723170TYA.CSV", coerce_year=2025)
    scenario = hrps.example()
    for ours, column in ((scenario.pv.irradiance, "ghi"), (scenario.wind.speed, "wind_speed")):
        hours = ours.to_pandas().tz_convert("Etc/GMT-1").tz_localize(None)
        np.testing.assert_array_equal(hours, weather[column])
        assert (hours.index + pd.Timedelta(hours=1) == weather.index.tz_localize(None)).all()


def test_braking_only_gives_back():
    plain, braking = (hrps.example(braking=option).data.load_kw for option in (False, True))
    assert (braking <= plain).all()
    assert braking.min() < 0 < plain.min()


def test_the_timetable_follows_its_seed():
    day = pd.date_range("2025-01-06", periods=144, freq="10min")
    first, again, other = (train_load(day, seed)[0] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_written_example_is_the_example(tmp_path):
    paths = write_example(tmp_path / "new" / "study")
    assert sorted(paths) == sorted((tmp_path / "new" / "study").iterdir())
    written, bundled = hrps.load(paths[0]), hrps.example()
    assert written.data.warnings == ()
    for name in ("load_kw", "irradiance", "wind_speed", "buy_price", "sell_price"):
        np.testing.assert_array_equal(getattr(written.data, name), getattr(bundled.data, name))
    numbers = {"load.power": 1, "pv.irradiance": 1, "wind.speed": 1}
    assert written.replace(numbers) == bundled.replace(numbers)


def test_the_users_files_are_never_overwritten(tmp_path):
    mine = tmp_path / "weather.csv"
    mine.write_text("mine")
    with pytest.raises(hrps.InputError, match=r"weather\.csv"):
        write_example(tmp_path)
    with pytest.raises(hrps.InputError, match="Cannot write"):
        write_example(mine)
    assert (list(tmp_path.iterdir()), mine.read_text()) == ([mine], "mine")


def test_the_wayside_template_holds_the_load_that_its_line_gives(tmp_path):
    scenario = hrps.load(write_example(tmp_path, "wayside")[0])
    data = scenario.data
    assert (data.grid.days, data.grid.step_seconds, data.warnings) == (7, 5, ())
    np.testing.assert_allclose(
        data.load_kw, hrps.traction_load(tmp_path / "line.toml")["centre_kw"], atol=0.051
    )
    assert 0.2 < data.load_kw.clip(max=0).sum() / -data.load_kw.clip(min=0).sum() < 0.5


def test_the_datasheet_template_has_a_stress_test_without_sun_or_wind(tmp_path):
    stress = hrps.load(write_example(tmp_path, "datasheet")[0]).future_scenarios[-1]
    assert stress.probability == 0 and stress.scenario.data.warnings == ()
    assert not (stress.scenario.data.pv_yield.any() or stress.scenario.data.wind_yield.any())
