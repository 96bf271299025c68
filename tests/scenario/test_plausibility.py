"""Settings that are valid but cannot be meant get a warning, and sound ones get none."""

import json

import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps

TIME = pd.date_range("2025-06-02", periods=28 * 24, freq="h", tz="UTC")
HOUR = TIME.hour.to_numpy()
RANDOM = np.random.default_rng(0)
SUN = np.maximum(np.cos((HOUR - 11.5) * np.pi / 12), 0) * np.repeat(RANDOM.uniform(0.1, 0.8, 28), 24)
# Traffic that dips at midday, as a meter behind panels does too.
TRAFFIC = 1500 + 1500 * np.isin(HOUR, (6, 7, 8, 17, 18, 19)) + RANDOM.normal(0, 100, len(TIME))
CURVE = {"speed": [3, 5, 7, 9, 11, 12, 25], "kw": [0, 190, 570, 1220, 1880, 2000, 2000]}
FORMULA = {"wind.power_coefficient": 0.4, "wind.rated_speed": 12, "wind.cut_off_speed": 25}
TILTED = {"pv.irradiance": 500, "pv.tilt": 30, "pv.latitude": 45, "pv.longitude": 0}
FUTURES = {"futures": [{"name": "a"}, {"name": "b"}], "risk.weight": 0.5}


@pytest.fixture(scope="module")
def sound():
    return hrps.Scenario(
        time={"step_minutes": 60},
        load={"power": pd.Series(TRAFFIC, TIME)},
        pv={"output": pd.Series(SUN, TIME), "cost_per_kwp": 700, "existing_kwp": 1000, "losses": 0.05},
        wind={
            "speed": pd.Series(2.0 + HOUR / 2, TIME),
            "measured_height_m": 10,
            "hub_height_m": 80,
            "rotor_diameter_m": 90,
            "power_curve": CURVE,
            "cost_per_kw": 1500,
        },
        storage={"cost_per_kwh": 200, "cost_per_kw": 230},
        grid={"buy_price": 0.1},
    )


def said(scenario):
    return {(each.code, each.split()[0].rstrip(":")) for each in scenario.data.warnings}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        FORMULA,
        TILTED | {"pv.azimuth": 90},
        TILTED | {"pv.latitude": -35, "pv.azimuth": 0},
        {"storage.reserve_kwh": 500, "storage.min_power_kw": 500},
        {"storage.cost_per_kwh": 8, "storage.round_trip_efficiency": 0.35},
        {"storage.cost_per_kwh": 20_000, "storage.max_energy_kwh": 10},
        {"currency": "JPY", "pv.cost_per_kwp": 150_000},
        {"pv.cost_per_kwp": 0, "wind.max_kw": 0},
        FUTURES | {"risk.worst_share": 0.05},
    ],
)
def test_sound_settings_get_no_warning(sound, changes):
    assert said(sound.replace(changes)) == set()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("load.growth_per_year", 0.5),
        ("pv.losses", 0.86),
        ("pv.degradation_per_year", 0.5),
        ("pv.dc_ac_ratio", 0.8),
        ("pv.cost_per_kwp", 0.7),
        ("pv.om_fraction_per_year", 0.5),
        ("wind.cost_per_kw", 1_500_000),
        ("wind.max_kw", 6),
        ("wind.shear_exponent", 0.8),
        ("storage.cost_per_kwh", 250_000),
        ("storage.energy_life_years", 6000),
        ("storage.round_trip_efficiency", 0.1),
        ("storage.min_soc", 0.8),
        ("storage.wear_cost_per_kwh", 20),
        ("storage.max_power_kw", 5),
        ("grid.export_limit_kw", 2),
        ("grid.metering_minutes", 900),
        ("grid.peak_charge_per_kw_month", 8000),
        ("grid.nonlinear", "10 * p**2"),
        ("economics.discount_rate", 0.5),
        ("economics.price_growth_per_year", -0.5),
    ],
)
def test_a_value_in_the_wrong_unit_is_named(sound, key, value):
    assert said(sound.replace({key: value})) == {("unusual_value", key)}


@pytest.mark.parametrize(
    ("changes", "code", "key"),
    [
        ({"wind.hub_height_m": None}, "wind_height", "wind.speed"),
        ({"wind.hub_height_m": 10, "wind.measured_height_m": 80}, "wind_height", "wind.speed"),
        (FORMULA | {"wind.hub_height_m": None, "wind.rotor_diameter_m": None}, "wind_height", "wind.speed"),
        ({"wind.power_curve.kw": [1000 * kw for kw in CURVE["kw"]]}, "impossible_curve", "wind.power_curve"),
        ({"wind.power_curve.kw": [kw / 1000 for kw in CURVE["kw"]]}, "impossible_curve", "wind.power_curve"),
        ({"wind.rotor_diameter_m": 45}, "impossible_curve", "wind.power_curve"),
        (
            {"wind.power_curve": {"speed": [3, 7, 12], "kw": [0, 600, 2000]}},
            "early_cut_off",
            "wind.power_curve",
        ),
        ({"wind.power_curve": {"speed": [12, 25], "kw": [2000, 2000]}}, "late_cut_in", "wind.power_curve"),
        (FORMULA | {"wind.cut_off_speed": 12}, "early_cut_off", "wind.cut_off_speed"),
        (FORMULA | {"wind.power_coefficient": 0.9}, "unusual_value", "wind.power_coefficient"),
        (TILTED | {"pv.azimuth": 0}, "faces_pole", "pv.azimuth"),
        (TILTED | {"pv.azimuth": 45}, "faces_pole", "pv.azimuth"),
        (TILTED | {"pv.latitude": -35, "pv.azimuth": 180}, "faces_pole", "pv.azimuth"),
        ({"pv.cost_per_m2": 150, "pv.efficiency": 0.85}, "unusual_value", "pv.efficiency"),
        ({"load.power": pd.Series(TRAFFIC - 1000 * SUN, TIME)}, "net_meter", "load.power"),
        ({"load.power": pd.Series(-TRAFFIC, TIME), "pv": None}, "reversed_sign", "load.power"),
        ({"grid.sell_price": -0.05}, "reversed_sign", "grid.sell_price"),
        ({"storage.reserve_kwh": 500}, "reserve_without_power", "storage.reserve_kwh"),
        ({"storage.existing_energy_kwh": 500}, "half_a_store", "storage.existing_energy_kwh"),
        (FUTURES | {"risk.worst_share": 0.95}, "risk_setting", "risk.worst_share"),
    ],
)
def test_a_slip_is_named(sound, changes, code, key):
    assert said(sound.replace(changes)) == {(code, key)}


def test_tariff_hours_on_the_default_clock_are_queried_when_the_load_has_another(sound):
    load = pd.Series(TRAFFIC, TIME.tz_convert("Asia/Tokyo"))
    periods = [{"value": 0.2, "hours": ["08:00-20:00"]}, {"value": 0.1}]
    site = sound.replace({"load.power": load, "grid.buy_price": {"periods": periods}})
    assert said(site) == {("wrong_timezone", "time.timezone")}
    assert said(site.replace({"time.timezone": "UTC"})) == set()


def test_what_a_file_says_of_its_losses_and_height_is_held_against_the_keys(sound, tmp_path):
    rows = pd.DataFrame({"time": TIME.strftime("%Y%m%d:%H10"), "P": 860 * SUN, "WS10m": 3.0 + HOUR / 4})
    (file := tmp_path / "pvgis.csv").write_text(
        "Radiation database:\tPVGIS-SARAH2\nNominal power of the PV system (c-Si) (kWp):\t1.0\n"
        f"System losses (%):\t14.0\n{rows.round(2).to_csv(index=False)}\n"
        "P: PV system power (W)\nWS10m: 10-m total wind speed (m/s)\n"
    )
    output, speed = {"file": file, "column": "P"}, {"file": file, "column": "WS10m"}
    site = sound.replace({"pv.output": output, "pv.losses": 0, "wind.speed": speed})

    def codes(changes):
        found = {getattr(each, "code", "") for each in site.replace(changes).data.warnings}
        return found & {"losses_twice", "wind_height"}

    assert codes({}) == set()
    assert codes({"pv.losses": 0.14}) == {"losses_twice"}
    assert codes({"wind.measured_height_m": 50}) == {"wind_height"}
    assert codes({"wind.measured_height_m": None, "wind.hub_height_m": None}) == {"wind_height"}


@pytest.fixture
def with_record(sound, tmp_path):
    def make(timezone="America/Chicago", **fields):
        (file := tmp_path / "rate.json").write_text(json.dumps(fields))
        return sound.replace({"currency": "USD", "time.timezone": timezone, "grid.tariff": {"file": file}})

    return make


FLAT = {"flatdemandstructure": [[{"rate": 10}]], "flatdemandmonths": [0] * 12}


@pytest.mark.parametrize(
    ("timezone", "warned"), [("UTC", True), ("Europe/Paris", True), ("America/Denver", False)]
)
def test_a_us_records_hours_belong_on_a_us_clock(with_record, timezone, warned):
    hours = dict.fromkeys(("energyweekdayschedule", "energyweekendschedule"), [[0] * 16 + [1] * 8] * 12)
    site = with_record(timezone, energyratestructure=[[{"rate": 0.1}], [{"rate": 0.2}]], **hours)
    assert any("time.timezone" in line for line in site.tariff_warnings) == warned


def test_a_records_window_is_the_meters_interval(with_record):
    assert with_record(**FLAT, demandwindow=5).metering_minutes == 5
    assert with_record(**FLAT).replace({"grid.metering_minutes": 30}).metering_minutes == 30


@pytest.mark.parametrize(
    ("count", "month", "earlier"), [(24, 13, [10, 11, 12]), (24, 1, [0, 22, 23]), (18, 0, [9, 10, 11])]
)
def test_a_look_back_crosses_the_turn_of_a_year(with_record, count, month, earlier):
    (charge,) = with_record(**FLAT, lookbackpercent=0.8, lookbackrange=3).demand_charges
    carried = charge.carried_shares(np.arange(count) % 12, np.arange(count) // 12)
    assert np.flatnonzero(carried[month]).tolist() == earlier and carried.max() == 0.8


def test_a_ratchet_stays_within_its_year(with_record):
    (charge,) = with_record(**FLAT, demandratchetpercentage=[0.5] * 12).demand_charges
    carried = charge.carried_shares(np.arange(24) % 12, np.arange(24) // 12)
    assert np.flatnonzero(carried[13]).tolist() == list(range(12, 24))


def test_panels_age_before_the_inverter_clips(sound):
    site = sound.replace({"pv.output": 1, "pv.losses": 0, "pv.dc_ac_ratio": 1.25})
    found = [site.plant_yield("pv", health)[0] / 0.2 for health in (1, 0.9, 0.5)]
    assert found == pytest.approx([0.8, 0.8, 0.5])


@pytest.mark.parametrize("key", ["economics.discount_rate", "economics.price_growth_per_year"])
def test_a_rate_that_compounds_past_the_floats_is_refused(sound, key):
    with pytest.raises(hrps.InputError, match=f"{key} .* compounds"):
        sound.replace({key: -0.99, "economics.years": 200})
