import math
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

import hrps_pyomo as hrps
from hrps_pyomo.scenario.devices.storage import Storage

CURVE = {"wind.power_curve": {"speed": [3, 12, 25], "kw": [0, 2000, 2000]}, "wind.rotor_diameter_m": 80}
TURBINES = CURVE | {"wind.whole_turbines": True, "wind.max_kw": 9000}
ROTOR_M2 = math.pi * 40**2


def test_square_metres_are_as_given(site):
    assert site.pv.sizing == (150, 0, 20_000, 0, 0, "pv.max_area_m2")
    assert not site.pv.in_kw
    assert site.wind.kw_per_m2 == pytest.approx(1.225 * 0.4 / 2 * 12**3 / 1000)
    assert site.storage.efficiencies == (1, 1)


def test_kwp_become_square_metres(site):
    changes = {"efficiency": 0.25, "cost_per_kwp": 800, "min_kwp": 50, "max_kwp": 1000, "existing_kwp": 100}
    pv = site.replace({f"pv.{key}": value for key, value in changes.items()}).pv
    assert pv.in_kw
    assert pv.sizing == (200, 200, 4000, 400, 0, "pv.max_kwp")


def test_a_turbine_is_rated_by_its_curve_and_an_output_series_by_a_typical_one(site):
    wind = site.replace(TURBINES).wind
    assert wind.kw_per_m2 == pytest.approx(2000 / ROTOR_M2)
    assert wind.sizing == pytest.approx((900, 0, 4.5 * ROTOR_M2, 0, ROTOR_M2, "wind.max_kw"))
    assert site.replace(CURVE).wind.sizing.unit_m2 == 0
    assert site.replace({"wind.output": 0.25}).wind.kw_per_m2 == 0.3


def test_a_round_trip_is_its_root_each_way(site):
    changed = site.replace({"storage.charge_efficiency": 0.5}).replace(
        {"storage.round_trip_efficiency": 0.81}
    )
    assert changed.storage.efficiencies == (0.9, 0.9)


@pytest.mark.parametrize(
    ("new", "dropped"),
    [
        ({"pv.cost_per_kwp": 700}, "pv.cost_per_m2"),
        ({"pv.max_kwp": 700}, "pv.max_area_m2"),
        ({"pv.output": 0.1}, "pv.irradiance"),
        ({"wind.cost_per_kw": 1500}, "wind.cost_per_m2"),
        ({"wind.output": 0.3}, "wind.speed"),
        ({"wind.output": 0.3}, "wind.rated_speed"),
        (CURVE, "wind.power_coefficient"),
    ],
)
def test_a_new_key_drops_its_twin_but_both_at_once_are_refused(path, site, new, dropped):
    lines = [f"{key} = {value}".replace("'", "").replace(":", " =") for key, value in new.items()]
    (child := path.with_name("child.toml")).write_text("\n".join(['extends = "site.toml"', *lines]))
    assert hrps.load(child) == hrps.load(path, new) == site.replace(new)
    assert site.replace(new).settings()[dropped] is None

    child.write_text(f"{child.read_text()}\n{dropped} = 0.5")
    for both in (lambda: hrps.load(child), lambda: site.replace(new | {dropped: 0.5})):
        with pytest.raises(hrps.InputError, match=r"two keys for one quantity|has no effect with") as caught:
            both()
        assert dropped in str(caught.value)
        assert next(iter(new)) in str(caught.value)


def test_restoring_a_default_drops_no_twin(site):
    assert site.replace({"pv.max_kwp": None}) == site


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (CURVE | {"wind.power_curve.speed": [3, 12, 12]}, "wind.power_curve.speed must rise"),
        (CURVE | {"wind.power_curve.kw": [0, 1]}, "wind.power_curve.kw has 2 values"),
        (CURVE | {"wind.power_curve.kw": [0, 0, 0]}, "zero at every speed"),
        (CURVE | {"wind.rotor_diameter_m": None}, "Give wind.rotor_diameter_m"),
        ({"wind.whole_turbines": True}, "Give wind.rotor_diameter_m"),
        (TURBINES | {"wind.max_kw": 1500}, "one turbine 2,000 kW, which is larger than wind.max_kw"),
        (TURBINES | {"wind.min_kw": 8100}, "no whole number of turbines"),
        ({"pv.existing_kwp": 5000}, r"pv.existing_kwp \(5,000\) is above pv.max_area_m2 \(4,000 kWp\)"),
        ({"pv.cost_per_m2": None}, "or pv.cost_per_kwp in its place"),
        ({"pv.output": 0.1, "pv.tilt": 30}, "pv.tilt has no effect with pv.output"),
        ({"pv.losses": 14}, "for 14% write 0.14"),
        ({"storage.module_kw": 500, "storage.max_power_kw": 400}, "larger than storage.max_power_kw"),
        ({"storage.existing_energy_kwh": 2, "storage.max_energy_kwh": 1}, "above storage.max_energy_kwh"),
        ({"storage.min_hours": 4, "storage.max_hours": 2}, "above storage.max_hours"),
        (
            {"storage.min_hours": 4, "storage.min_power_kw": 100, "storage.max_energy_kwh": 300},
            r"storage.min_hours \(4\) cannot be met",
        ),
        (
            {"storage.reserve_kwh": 95, "storage.min_soc": 0.1, "storage.max_energy_kwh": 100},
            r"storage.reserve_kwh \(95\) needs a store of 105.5556 kWh",
        ),
        ({"grid.import_limit_kw": -1}, "zero or more"),
        ({"grid.import_limit_kw": {"periods": [{"value": -1}]}}, "zero or more"),
        ({"economics.discount_rate": -1}, "above -1"),
    ],
)
def test_what_cannot_be_ordered_is_refused(site, changes, message):
    with pytest.raises(hrps.InputError, match=message):
        site.replace(changes)


def test_the_reserve_must_fit_in_the_most_faded_year(site):
    store = {"reserve_kwh": 80, "max_energy_kwh": 100, "fade_per_year": 0.1, "energy_life_years": 3}
    fits = site.replace({f"storage.{key}": value for key, value in store.items()})  # 81 kWh are left
    with pytest.raises(hrps.InputError, match=r"109\.7394 kWh, given storage\.fade_per_year"):
        fits.replace({"storage.energy_life_years": 4})


def test_a_cap_of_zero_allows_nothing_new_whatever_the_unit(site):
    assert site.replace(TURBINES | {"wind.max_kw": 0}).wind.sizing.max_m2 == 0


SIZE = st.tuples(st.integers(0, 6), st.integers(6, 12), st.integers(0, 6), st.integers(1, 5))


@given(SIZE, SIZE, st.sampled_from([(0.5, 0.5), (1, 1), (1, 2), (2, 2.5), (3, 4)]))
def test_a_store_is_refused_exactly_when_no_whole_modules_fit(energy, power, hours):
    def totals(lowest, cap, existing, module):
        return [size for size in range(existing, cap + 1, module) if size >= lowest]

    fits = any(hours[0] * kw <= kwh <= hours[1] * kw for kwh, kw in product(totals(*energy), totals(*power)))
    keys = ["min_energy_kwh", "max_energy_kwh", "existing_energy_kwh", "module_kwh"]
    keys += ["min_power_kw", "max_power_kw", "existing_power_kw", "module_kw", "min_hours", "max_hours"]
    table = dict(zip(keys, (*energy, *power, *hours), strict=True))
    try:
        Storage(cost_per_kwh=1, cost_per_kw=1, **table)
    except ValidationError:
        assert not fits
    else:
        assert fits


@pytest.mark.parametrize(
    ("key", "value"),
    [("grid.co2_price_per_tonne", 80), ("risk.worst_share", 0.2), ("storage.replacement_share", 0.5)],
)
def test_a_key_without_effect_is_warned_of(site, key, value):
    assert not any("has no effect" in line for line in site.data.warnings)
    assert site.replace({key: value}).data.warnings[-1].startswith(f"{key} has no effect")
