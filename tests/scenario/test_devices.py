"""Named devices, build years, backup, taxes and stress futures, as a scenario states them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.scenario import resolved_files
from hrps_pyomo.scenario.devices.named import RESULT_NAMES

FEEDER = {"kind": "reinforcement", "cost_per_kw": 300, "build_years": [10, 0]}
CANOPY = {"kind": "pv", "output": 0.2, "cost_per_kwp": 1300, "max_kwp": 900}
HYDROGEN = {"kind": "storage", "cost_per_kwh": 8, "cost_per_kw": 900, "round_trip_efficiency": 0.42}
INVERTER = {"kind": "inverter", "cost_per_kw": 45}


@pytest.fixture
def named(site):
    devices = {"feeder": FEEDER, "north roof": CANOPY, "hydrogen": HYDROGEN}
    return site.replace({"devices": devices, "grid.import_limit_kw": 4000})


def reopened(scenario, folder):
    folder.mkdir()
    for name, content in resolved_files(scenario).items():
        (folder / name).write_bytes(content)
    return hrps.load(folder / "resolved_scenario.toml")


def test_the_equipment_is_one_mapping_with_each_devices_sizes_and_yield(named):
    sizes = {name: [size.name for size in each.sizes] for name, each in named.equipment.items()}
    store = ["power_kw", "energy_kwh"]
    assert list(sizes.items()) == [
        *[("pv", ["kwp"]), ("wind", ["kw"]), ("storage", store)],
        *[("feeder", ["kw"]), ("north roof", ["kwp"]), ("hydrogen", store)],
    ]
    (size,) = named.equipment["north roof"].sizes
    assert (size.unit_cost, size.largest) == pytest.approx((1300, 900))
    assert named.plant_yield("north roof") == pytest.approx(0.2 * 0.2)
    assert named.devices["feeder"].build_years == (0, 10)
    assert pickle.loads(pickle.dumps(named)) == named == named.replace(named.settings())
    with pytest.raises(TypeError):
        named.devices["feeder"] = None


def test_replace_reaches_into_a_device_and_drops_its_twins(named):
    changes = {
        "devices.feeder.cost_per_kw": 250,
        "devices.north roof.cost_per_m2": 99,
        "devices.hydrogen": False,
    }
    changed = named.replace(changes | {"devices.7.kind": "reinforcement", "devices.7.cost_per_kw": 1})
    assert list(changed.devices) == ["feeder", "north roof", "7"]
    assert (changed.devices["feeder"].cost_per_kw, named.devices["feeder"].cost_per_kw) == (250, 300)
    assert changed.devices["north roof"].cost_per_kwp is None
    assert not named.replace({"devices": False}).devices


def test_pv_wind_and_storage_are_the_devices_of_those_names(site, path):
    assert site.replace({"devices.storage.cost_per_kwh": 9}) == site.replace({"storage.cost_per_kwh": 9})
    child = path.with_name("child.toml")
    child.write_text('extends = "site.toml"\ndevices.wind = false\ndevices.storage.cost_per_kwh = 9')
    assert hrps.load(child) == site.replace({"storage.cost_per_kwh": 9, "wind": None})
    table = {"cost_per_kwh": 250, "cost_per_kw": 200}
    assert site.replace({"storage": None, "devices": {"storage": table | {"kind": "storage"}}}) == site


def test_extends_merges_removes_and_finds_a_devices_files(path, tmp_path, frame):
    path.with_name("a.toml").write_text(
        """
        extends = "site.toml"
        grid = { import_limit_kw = 4000, export_limit_kw = 0 }
        devices.roof.kind = "pv"
        devices.roof.cost_per_kwp = 9
        devices.roof.irradiance = { file = "data.csv", column = "sun", unit = "W/m2" }
        devices.feeder = { kind = "reinforcement", cost_per_kw = 300, max_kw = 900 }
        devices.spare = { kind = "inverter", cost_per_kw = 45 }
        """
    )
    (tmp_path / "b.toml").write_text(
        """
        extends = "site/a.toml"
        devices.roof.cost_per_m2 = 100
        devices.feeder = { kind = "inverter", cost_per_kw = 50 }
        devices.spare = false
        """
    )
    child = hrps.load(tmp_path / "b.toml")
    assert list(child.devices) == ["roof", "feeder"]
    assert (child.devices["roof"].cost_per_kwp, child.devices["feeder"].max_kw) == (None, np.inf)
    np.testing.assert_array_equal(child.plant_yield("roof"), child.plant_yield("pv"))


def test_every_new_key_and_a_devices_kind_count_in_the_fingerprint(named):
    base = named.replace({"grid.export_limit_kw": 0})
    changes = {
        "devices.feeder.kind": "inverter",
        "devices.north roof.output": 0.3,
        "devices.hydrogen.backup_minutes": 5,
        "storage.build_years": [0, 5],
        "pv.cost_change_per_year": -0.1,
        "wind.grant_share": 0.1,
        "economics.tax_rate": 0.2,
        "economics.depreciation_years": 5,
        "economics.price_index": [1, 2],
        "load.power.repeat": True,
    }
    assert len({base, *(base.replace({key: value}) for key, value in changes.items())}) == len(changes) + 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"devices.x": {"kind": "diesel"}}, "devices.x.kind must be one of pv, wind, .*not 'diesel'"),
        ({"devices.feedr.cost_per_kw": 1}, "devices.feedr.kind is missing.*correct its name"),
        (
            {"devices.feeder.cost_per_kwh": 1},
            'devices.feeder.cost_per_kwh is a key of kind storage, not of "rein',
        ),
        (
            {"devices.feeder.lifetime": 1},
            "devices.feeder.lifetime is not a known key. Did you mean life_years",
        ),
        ({"devices.x.life_yaers": 1}, "Did you mean devices.x.life_years"),
        ({"devices.feeder.cost_per_kw": -1}, "devices.feeder.cost_per_kw must be zero or more"),
        ({"devices.feeder.cost_per_kw": None}, "devices.feeder.cost_per_kw is missing"),
        ({"devices.feeder.min_kw": 9, "devices.feeder.max_kw": 8}, "above devices.feeder.max_kw"),
        ({"devices.north roof.output": {"file": "absent.csv"}}, "devices.north roof.output.*absent.csv"),
        ({"devices.x": 3}, "devices.x must be a table"),
        ({"devices": [FEEDER]}, r"devices must be a table.*\[devices.NAME\]"),
        ({"inverter": INVERTER}, r"Write it as \[devices.inverter\]"),
        ({"devices": {"a.b": CANOPY}}, "has the name 'a.b'"),
        ({"devices": {"": CANOPY}}, "has the name ''"),
        ({"devices": {"pv": CANOPY}}, r"devices.pv and \[pv\] are one device"),
        ({"devices.pv.kind": "wind"}, "pv.kind must be 'pv'"),
        ({"devices.import": CANOPY}, "devices.import would give a result the name 'import_kw'"),
        ({"devices.tax": FEEDER}, "devices.tax would give a result the name 'tax'"),
        ({"devices.hydrogen_charge": CANOPY}, "'hydrogen_charge_kw', which the device 'hydrogen' gives"),
        ({"devices": {f"roof {n}": CANOPY for n in range(21)}}, "past the limit of 20"),
        ({"devices.feeder.build_years": [0, 20]}, "devices.feeder.build_years has 20.*from 0 to 19"),
        ({"economics.years": 10}, "devices.feeder.build_years has 10"),
        ({"pv.build_years": [2030]}, "pv.build_years.0 .*count from 0"),
        ({"pv.build_years": []}, "pv.build_years must list from 1 to 25"),
        ({"pv.build_years": range(26), "economics.years": 40}, "from 1 to 25 years, not 26"),
        ({"pv.grant_share": 20}, "for 20% write 0.2"),
        (
            {"grid.import_limit_kw": None},
            "devices.feeder adds to grid.import_limit_kw, which is never finite",
        ),
        ({"grid.import_limit_kw": {"periods": [{"value": np.inf}]}}, "never finite"),
        ({"devices.x": INVERTER}, "devices.x adds to grid.export_limit_kw"),
        (
            {"storage.backup_minutes": 60, "storage.max_energy_kwh": 900},
            r"backup_minutes \(60\) needs a store of",
        ),
        (
            {"devices.hydrogen.backup_minutes": 1, "devices.hydrogen.max_power_kw": 2900},
            "hydrogen.max_power_kw",
        ),
        (
            {"storage.backup_minutes": 60, "storage.build_years": [5]},
            "backup_minutes .*before the first purchase",
        ),
        ({"storage.reserve_kwh": 60, "storage.build_years": [5]}, "reserve_kwh .*before the first purchase"),
        ({"economics.tax_rate": 25}, "for 25% write 0.25"),
        ({"economics.price_index": []}, "economics.price_index is empty"),
        ({"economics.price_index": [1, 0]}, "economics.price_index.1 must be a factor above 0"),
        ({"economics.price_index": [1], "economics.price_growth_per_year": 0.1}, "two keys for one quantity"),
        ({"futures": [{"name": "a", "probability": 0}]}, "all have probability 0"),
        (
            {"futures": [{"name": "a", "set": {"devices.feeder.max_kw": 1}}]},
            "changes devices.feeder.max_kw, but wh",
        ),
        (
            {"futures": [{"name": "a", "set": {"devices.hydrogen": False}}]},
            "changes devices.hydrogen, but what",
        ),
        ({"futures": [{"name": "a", "set": {"economics.tax_rate": 0.1}}]}, "the way money is counted"),
    ],
)
def test_bad_input_is_refused_with_its_key(named, changes, message):
    with pytest.raises(hrps.InputError, match=message):
        _ = named.replace(changes).data


def test_no_device_may_take_a_name_that_a_result_has(site):
    result = hrps.solve(site.replace({"time.days": 1}))
    assert {*result.dispatch, *result.costs} <= RESULT_NAMES | {"pv", "wind"}


def test_a_limit_in_one_future_is_enough_for_a_reinforcement(named):
    futures = [{"name": "a"}, {"name": "b", "set": {"grid.import_limit_kw": 4000}}]
    assert "feeder" in named.replace({"grid.import_limit_kw": None, "futures": futures}).devices


def test_backup_energy_is_that_of_the_minutes_ahead_round_the_cycle(site):
    changes = {"backup_minutes": 90, "backup_share": 0.5, "discharge_efficiency": 0.8}
    store = site.replace({f"storage.{key}": value for key, value in changes.items()}).storage
    load = np.array([100.0, -50, 200, 400])
    assert store.backup_kwh(load, 1.0) == pytest.approx(np.array([100, 100, 400, 450]) * 0.5 / 0.8)
    assert store.backup_kwh(load, 0.1875) == pytest.approx(2 * 700 * 0.1875 * 0.5 / 0.8)


def test_an_existing_store_may_give_the_backup_until_a_late_purchase(site):
    store = {"backup_minutes": 10, "build_years": [5], "existing_energy_kwh": 600, "existing_power_kw": 3000}
    late = site.replace({f"storage.{key}": value for key, value in store.items()})
    assert late.data.warnings == site.data.warnings
    with pytest.raises(hrps.InputError, match="before the first purchase"):
        _ = late.replace({"storage.fade_per_year": 0.1}).data


def test_the_last_price_of_an_index_holds_on(site):
    indexed = site.replace({"economics": {"years": 4, "price_index": [1, 0.9]}})
    assert indexed.economics.price_factors().tolist() == [1, 0.9, 0.9, 0.9]
    growing = indexed.replace({"economics.price_growth_per_year": 0.1})
    assert growing.economics.price_factors() == pytest.approx([1, 1.1, 1.21, 1.331])


@pytest.mark.parametrize("stated", [[0.5, 0, 0.5], [None, 0, None]])
def test_a_stress_future_takes_no_probability(site, stated):
    futures = [{"name": str(place), "probability": each} for place, each in enumerate(stated)]
    assert [each.probability for each in site.replace({"futures": futures}).future_scenarios] == [0.5, 0, 0.5]


def test_devices_and_their_futures_survive_saving(named, frame, tmp_path):
    tilted = {"irradiance": frame["sun"], "tilt": 30, "latitude": 43, "longitude": 4}
    dark = {"devices.north roof.irradiance.scale": 0, "economics.price_index": [1, 2]}
    futures = [{"name": "as today"}, {"name": "dark", "probability": 0, "set": dark}]
    scenario = named.replace(
        {f"devices.north roof.{key}": v for key, v in tilted.items()} | {"futures": futures}
    )
    copy = reopened(scenario, tmp_path / "saved")
    for ours, theirs in zip(scenario.future_scenarios, copy.future_scenarios, strict=True):
        assert ours.probability == theirs.probability
        np.testing.assert_array_equal(*(each.scenario.plant_yield("north roof") for each in (ours, theirs)))
        np.testing.assert_array_equal(*(each.scenario.economics.price_factors() for each in (ours, theirs)))
    assert not copy.future_scenarios[1].scenario.plant_yield("north roof").any()
    assert [each.sizes for each in copy.devices.values()][::2] == [
        each.sizes for each in named.devices.values()
    ][::2]
    assert copy.devices["feeder"].build_years == (0, 10)


def test_a_devices_name_stays_text(site, tmp_path):
    name = '=<b>"x", é'
    sun = pd.Series(0.1, site.data.grid.index)
    scenario = site.replace({"devices": {name: CANOPY | {"output": sun}}})
    assert "<b>&quot;" not in scenario._repr_html_() and "=&lt;b&gt;" in scenario._repr_html_()
    assert list(reopened(scenario, tmp_path / "saved").devices) == [name]
    assert "<b>" not in (tmp_path / "saved" / "resolved_series.csv").read_text()
