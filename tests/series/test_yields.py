"""From weather and outputs to kW per square metre."""

import math

import numpy as np
import pytest

import hrps_pyomo as hrps
from tests.series.sites import TURBINE, every, in_file, only_warning, site

CURVE = {"power_curve": {"speed": [3, 13, 25], "kw": [100, 2100, 2100]}, "rotor_diameter_m": 100}
GREENSBORO = {"pv.tilt": 30, "pv.latitude": 36.1, "pv.longitude": 15}


@pytest.mark.parametrize("step", [10, 15, 20, 60, 1440])
def test_wind_is_cubed_on_its_own_step(step):
    data = site(step=step, wind={"speed": every(10, [4, 10, 30] * 48), **TURBINE}).data
    assert data.wind_yield.mean() == pytest.approx(0.245e-3 * (4**3 + 10**3) / 3, rel=1e-12)
    assert data.wind_speed.mean() == pytest.approx(44 / 3, rel=1e-12)


def test_a_power_curve_is_linear_between_points_and_zero_outside():
    speeds = every(60, [1, 1.5, 4, 12.5, 13, 0] * 4)
    heights = {"measured_height_m": 25, "hub_height_m": 100, "shear_exponent": 0.5}
    data = site(wind={"speed": speeds, "cost_per_kw": 1, "losses": 0.1, **CURVE, **heights}).data
    np.testing.assert_allclose(data.wind_yield[:5] * math.pi * 50**2, [0, 90, 990, 1890, 0])


def test_outputs_are_per_rated_kw():
    pv, wind = {"cost_per_kwp": 1, "losses": 0.5}, {"cost_per_kw": 1, "losses": 0.2}
    data = site(pv={"output": 0.6, **pv}, wind={"output": 0.5, **wind}).data
    assert (data.pv_yield[0], data.wind_yield[0]) == pytest.approx((0.2 * 0.3, 0.3 * 0.4))
    assert (data.pv_output[0], data.wind_output[0], data.irradiance[0]) == (0.6, 0.5, 0)


@pytest.mark.parametrize(("key", "full_sun"), [("output", 1), ("irradiance", 1000)])
def test_the_inverter_clips_after_losses_on_the_datas_own_step(key, full_sun):
    pv = {key: every(30, [1, 0.2] * 24) * full_sun, "losses": 0.1, "dc_ac_ratio": 1.25, "cost_per_kwp": 1}
    np.testing.assert_allclose(site(pv=pv).data.pv_yield, 0.2 * (0.8 + 0.18) / 2)


@pytest.mark.parametrize("step", [10, 45])
def test_an_output_keeps_its_energy_at_a_shorter_step(step):
    pv = {"output": every(60, [1, 0.2] * 12), "dc_ac_ratio": 2, "cost_per_kwp": 1}
    assert site(step=step, pv=pv).data.pv_yield.mean() == pytest.approx(0.2 * (0.5 + 0.2) / 2)


def test_an_output_in_percent_is_doubted():
    assert "check the unit" in only_warning(site(wind={"output": every(60, range(24)), "cost_per_kw": 1000}))


def test_panels_are_tilted_on_the_datas_own_step():
    tilted = hrps.example().replace({**GREENSBORO, "pv.azimuth": 90, "time.days": 7, "load.power": 1})
    hourly, daily = (tilted.replace({"time.step_minutes": step}).data.irradiance for step in (60, 1440))
    np.testing.assert_allclose(daily, hourly.reshape(7, 24).mean(axis=1))


@pytest.mark.parametrize(
    ("latitude", "start", "days", "doubt"),
    [
        (36.1, "2025-01-01", 365, None),
        (39, "2025-01-01", 365, None),
        (-36.1, "2025-01-01", 365, "more light"),
        (60, "2025-01-01", 365, "more light"),
        (-36.1, "2025-06-01", 7, "more light"),
        (-36.1, "2025-12-01", 7, "hours less"),
    ],
)
def test_a_latitude_that_the_light_contradicts(latitude, start, days, doubt):
    time = {"time.start": start, "time.days": days, "time.step_minutes": 60, "load.power": 1}
    scenario = hrps.example().replace({**GREENSBORO, **time, "pv.latitude": latitude})
    assert doubt in only_warning(scenario) if doubt else scenario.data.warnings == ()


def test_a_tilt_on_irradiance_that_is_tilted_already(tmp_path):
    scenario = hrps.example().replace({"time.days": 2})
    sun = in_file(tmp_path, scenario.pv.irradiance.to_pandas()[:72], "poa_global", unit="W/m2")
    assert scenario.replace({"pv.irradiance": sun}).data.warnings == ()
    assert "a second time" in only_warning(scenario.replace({"pv.irradiance": sun, **GREENSBORO}))


def test_variants_share_the_arrays_of_every_future():
    winds = [every(10, np.arange(144) % (place + 2)) for place in range(30)]
    futures = [{"name": str(place), "set": {"wind.speed": each}} for place, each in enumerate(winds)]
    scenario = site(wind={"speed": 5, **TURBINE}, futures=futures)
    yields = [each.scenario.data.wind_yield for each in scenario.future_scenarios]
    dearer = scenario.replace({"wind.cost_per_m2": 2}).future_scenarios
    assert all(each.scenario.data.wind_yield is known for each, known in zip(dearer, yields, strict=True))
    assert not yields[0].flags.writeable
