import json
import pickle
import shutil

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.studies.sweep.points import SharedSeries


@pytest.fixture
def load_futures(path, frame):
    """Opens a file, in a folder of its own, that extends the site."""
    folder = path.parent / "study"
    folder.mkdir()
    (frame * 2).to_csv(folder / "double.csv")

    def load(text):
        (folder / "futures.toml").write_text(f'extends = "../site.toml"\n{text}')
        return hrps.load(folder / "futures.toml")

    return load


def one(changes):
    return f'[[futures]]\nname = "now"\n[[futures]]\nname = "later"\n{changes}'


def with_future(site, changes):
    return site.replace({"futures": [{"name": "now"}, {"name": "later", "set": changes}]})


def later(scenario):
    return scenario.future_scenarios[1].scenario


def test_without_futures_the_scenario_is_its_only_one(site):
    assert site.future_scenarios == (("", 1.0, site),)
    assert site.risk.weight == 0


def test_each_future_is_the_scenario_with_its_changes(site):
    scenario = with_future(site, {"load.power.scale": 2}).replace({"risk": {"weight": 1, "worst_share": 0.5}})
    doubled = site.replace({"load.power.scale": 2, "time.start": "2024-10-26", "time.days": 3})
    assert scenario.future_scenarios == (("now", 0.5, site), ("later", 0.5, doubled))


@pytest.mark.parametrize(
    ("changes", "add"),
    [
        ('[futures.set]\n"grid.buy_price.file" = "double.csv"', 40),
        ('[futures.set]\ngrid.buy_price.file = "double.csv"\ngrid.buy_price.column = "price"', 40),
        ('set = { grid.buy_price.file = "double.csv" }', 40),
        ('[futures.set.grid.buy_price]\nfile = "double.csv"', 40),
        ('[futures.set]\ngrid.buy_price = { file = "double.csv", column = "price", unit = "EUR/MWh" }', 0),
        ('[futures.set]\n"grid.buy_price" = { file = "double.csv", column = "price", unit = "EUR/MWh" }', 0),
    ],
)
def test_keys_may_be_quoted_or_nested_and_files_are_beside_the_scenario(load_futures, frame, changes, add):
    prices = later(load_futures(one(changes))).data.buy_price
    np.testing.assert_allclose(prices, (2 * frame["price"] + add) / 1000)


def test_a_future_drops_a_twin_and_may_remove_a_charge(site):
    future = later(with_future(site, {"pv": {"output": 0.1}, "grid": {"subscription": False}}))
    assert (future.pv.irradiance, future.pv.output, future.grid.subscription) == (None, 0.1, None)


def test_copies_pickles_and_sweeps_need_no_files(load_futures, path, frame):
    scenario = load_futures(one('set = { "load.power.file" = "double.csv" }'))
    shelf = SharedSeries.of(scenario)
    shutil.rmtree(path.parent)
    assert len(pickle.dumps(scenario)) < 1.5 * sum(len(pickle.dumps(each)) for each in shelf.series) + 10_000
    for copy in (scenario, pickle.loads(pickle.dumps(scenario)), shelf.adopt(scenario)):
        changed = copy.replace({"load.power.scale": 3, "futures.1.set.load.power.add": 1})
        np.testing.assert_allclose(later(changed).data.load_kw, 6000 * frame["load"] + 1000)


def test_a_future_keeps_its_own_copy_of_a_series(site, frame):
    power = frame["load"] * 500
    scenario = with_future(site, {"load.power": power, "grid.nonlinear": lambda p: 1e-5 * p**2})
    power[:] = 0
    copy = pickle.loads(pickle.dumps(scenario)).replace({"time.days": 1})
    np.testing.assert_allclose(later(copy).data.load_kw, frame["load"][:144] * 500)
    assert json.loads(json.dumps(copy.settings()))["futures.1.name"] == "later"


def test_the_fingerprint_follows_each_futures_data_and_not_its_path(load_futures, path, frame):
    first = load_futures(one('set = { "load.power.file" = "double.csv" }'))
    shutil.copy(path.parent / "study" / "double.csv", path.parent / "copy.csv")
    assert load_futures(one('set = { "load.power.file" = "../copy.csv" }')) == first
    (frame * 3).to_csv(path.parent / "copy.csv")
    assert load_futures(one('set = { "load.power.file" = "../copy.csv" }')) != first


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("time.days", 1),
        ("currency", "USD"),
        ("pv.cost_per_kwp", 1),
        ("pv", False),
        ("wind.rated_speed", 11),
        ("storage.round_trip_efficiency", 0.8),
        ("storage.energy_life_years", 5),
        ("economics.discount_rate", 0.1),
        ("economics.years", 5),
        ("risk.weight", 1),
        ("futures", []),
    ],
)
def test_what_is_common_to_all_futures_cannot_be_changed_by_one(site, key, value):
    with pytest.raises(hrps.InputError, match=rf"futures.1 \('later'\): its `set` changes .*{key}"):
        with_future(site, {key: value})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (one("set.load.powr = 1"), r"'later'\): load.powr is not a known key. Did you mean load.power\?"),
        (one('set.load.power.column = "none"'), r"futures.toml: futures.1 \('later'\): load.power"),
        (one("set.pv.irradiance = -1"), r"futures.toml: futures.1 \('later'\): pv.irradiance"),
        (one("set = 3"), "futures.1.set must be a table"),
        (one('set = { "load.power" = 1, load.power = 2 }'), "load.power twice"),
        (one("probability = 0.5"), "futures.0.probability is missing"),
        (one("probability = -0.1"), "from 0 to 1"),
        (one("probability = 0.5").replace('"now"', '"now"\nprobability = 0.4'), "sum to 0.9, not 1"),
        (one("").replace("later", "now"), "futures.1.name repeats 'now'"),
        ("[futures]\nname = 'a'", r"Head each item with \[\[futures\]\]"),
        ("[risk]\nweight = 0.5", "risk.worst_share is missing"),
    ],
)
def test_an_error_names_the_future(load_futures, text, message):
    with pytest.raises(hrps.InputError, match=message):
        load_futures(text)


def test_the_size_limit_is_met_before_any_futures_file_is_opened(site):
    futures = [{"name": str(each), "set": {"load.power.file": "absent.csv"}} for each in range(50)]
    year = {"time.start": "2024-01-01", "time.days": 365, "futures": futures}
    with pytest.raises(hrps.InputError, match="1,000 horizons of 52,560 steps"):
        site.replace(year | {"load.growth_per_year": 0.01})
    with pytest.raises(hrps.InputError, match=r"absent\.csv"):
        site.replace(year | {"economics.price_growth_per_year": 0.01})


def test_a_futures_name_stays_text_in_a_notebook(site):
    html = site.replace({"futures": [{"name": "<i>", "set": {"load.power.scale": 2}}]})._repr_html_()
    assert "&lt;i&gt;" in html
    assert "<i>" not in html
