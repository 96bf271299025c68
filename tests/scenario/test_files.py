import datetime as dt
import math
import shutil

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.scenario import parse_setting, parse_value, resolved_files


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def test_extends_merges_tables_and_replaces_series_and_lists(site, frame, tmp_path):
    frame.assign(price=50).to_csv(tmp_path / "data.csv")
    child = hrps.load(
        written(
            tmp_path / "child.toml",
            """
            extends = 'site\\site.toml'
            wind = false
            storage.cost_per_kwh = 99
            grid.buy_price = { file = "data.csv", column = "price", unit = "EUR/MWh" }
            grid.subscription.classes = [{ name = "all", power_price_per_kw_year = 5 }]
            """,
        )
    )
    assert (child.storage.cost_per_kwh, child.storage.cost_per_kw, child.wind) == (99, 200, None)
    assert (child.grid.subscription.overrun, len(child.grid.subscription.classes)) == ("forbidden", 1)
    assert set(child.data.buy_price) == {0.05}
    np.testing.assert_array_equal(child.data.load_kw, site.data.load_kw)


def test_extends_may_change_the_kind_of_nonlinear_cost(path):
    written(
        path.with_name("a.toml"), 'extends = "site.toml"\ngrid.nonlinear = { coefficient = 1, exponent = 2 }'
    )
    child = written(path.with_name("b.toml"), 'extends = "a.toml"\ngrid.nonlinear.formula = "p ** 3"')
    assert hrps.load(child).grid.nonlinear.kind == "formula"


def test_a_cycle_of_extends_is_spelt_out(tmp_path):
    written(tmp_path / "b.toml", f'extends = "../{tmp_path.name}/a.toml"')
    with pytest.raises(hrps.InputError, match=r"cycle: .*a\.toml → .*b\.toml → .*a\.toml"):
        hrps.load(written(tmp_path / "a.toml", 'extends = "b.toml"'))


def test_a_fault_names_the_file_that_holds_it(path):
    written(path.with_name("middle.toml"), 'extends = "site.toml"\npv.efficiency = 20')
    child = written(path.with_name("child.toml"), 'extends = "middle.toml"\npv.cost_per_m2 = 1')
    with pytest.raises(hrps.InputError, match=r"middle\.toml: pv\.efficiency"):
        hrps.load(child)
    with pytest.raises(hrps.InputError, match=r"child\.toml \(overridden\): pv\.efficiency"):
        hrps.load(child, {"pv.efficiency": 30})
    with pytest.raises(hrps.InputError, match=r"site\.toml: load\.power.*horizon"):
        hrps.load(child, {"pv.efficiency": 0.2, "time.days": 4})


def test_overrides_come_first_and_name_files_from_the_working_directory(site, path, tmp_path, monkeypatch):
    path.with_name("data.csv").rename(tmp_path / "here.csv")
    with pytest.raises(hrps.InputError, match=r"site\.toml: load\.power.*data\.csv"):
        hrps.load(path)
    monkeypatch.chdir(tmp_path)
    changes = {f"{key}.file": "here.csv" for key in ("load.power", "pv.irradiance", "grid.buy_price")}
    moved = hrps.load(path, changes)
    assert moved == site
    assert moved.load.power.file == tmp_path / "here.csv"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_editors_file_loads(site, path, encoding, newline):
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    assert hrps.load(path) == site


def test_a_stray_windows_byte_spoils_nothing_else(site, path):
    path.write_bytes("# 250 € each\n".encode("cp1252") + path.read_bytes())
    assert hrps.load(path).name == "Gare de Sète"


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("efficiency = 0,2", "decimal point"),
        ("efficiency = 20%", "fraction"),
        ("format =\xa01", "no-break space"),
        ("name = Lyon", "in quotes"),
        ("name = “Lyon”", "straight quotes"),
        ('extends = "C:\\Users\\base.toml"', "forward slashes"),
        ("curtailment = True", "lower case"),
        ("start = 01/02/2024", "year-month-day"),
        ("[pv]\n[pv]\n", "once"),
        ('extends = "absent.toml"', "absent.toml"),
        ('extends = ["a.toml"]', "one file"),
        ('extends = "hrps:exemple"', "hrps:example"),
        ("format = 2\nnovelty = 1", "Upgrade"),
        ("", "load.power is missing"),
    ],
)
def test_a_bad_file_is_named_with_the_remedy(tmp_path, text, remedy):
    with pytest.raises(hrps.InputError, match=r"bad\.toml") as caught:
        hrps.load(written(tmp_path / "bad.toml", text))
    assert remedy in str(caught.value)


@pytest.mark.parametrize("name", ["absent.toml", ".", "data.csv"])
def test_what_is_no_scenario_file_is_refused(path, name):
    with pytest.raises(hrps.InputError, match="hrps init"):
        hrps.load(path.parent / name)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("150", 150),
        ("1_000.5", 1000.5),
        (".5", 0.5),
        ("inf", math.inf),
        ("false", False),
        ("2024-09-02", dt.date(2024, 9, 2)),
        ('"150"', "150"),
        ("[12, 1]", [12, 1]),
        ('{ file = "a=b.csv" }', {"file": "a=b.csv"}),
        ("Europe/Paris", "Europe/Paris"),
        ("2 # north", "2 # north"),
        (r"C:\data\2024.csv", r"C:\data\2024.csv"),
    ],
)
def test_a_setting_is_toml_or_bare_text(text, value):
    assert parse_value(text) == value
    assert parse_setting(f" a.b = {text}") == ("a.b", value)


@pytest.mark.parametrize("text", ["storage.cost_per_kwh", "=3", "a.b=", "load.power={file = a.csv}"])
def test_a_malformed_setting_is_refused(text):
    with pytest.raises(hrps.InputError, match=r"KEY=VALUE|quotes"):
        parse_setting(text)


@pytest.mark.parametrize("fixture", ["site", "from_pandas"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"time.step_minutes": 15, "load.power.scale": 1 / 3, "name": 'a "b"\nc', "currency": "zł"},
        {"pv.tilt": 30, "pv.latitude": 43.4, "pv.longitude": 3.7, "grid.nonlinear": "1e-5 * p ** 2"},
        {"time.timezone": "America/St_Johns", "grid.sell_price": {"periods": [{"value": 0.01}]}},
        {"time.step_minutes": 1440, "time.days": 1},
    ],
)
def test_the_resolved_copy_holds_the_same_problem_anywhere(request, path, tmp_path, fixture, changes):
    price = {"grid.buy_price.unit": "zł/MWh"} if fixture == "site" and "currency" in changes else {}
    scenario = request.getfixturevalue(fixture).replace(changes | price)
    files = resolved_files(scenario)
    shutil.rmtree(path.parent)
    for name, content in files.items():
        assert str(tmp_path).encode() not in content
        (tmp_path / name).write_bytes(content)
    copied = hrps.load(tmp_path / "resolved_scenario.toml")
    assert copied.data.grid == scenario.data.grid
    for name in ("load_kw", "irradiance", "wind_speed", "buy_price", "sell_price", "step_class"):
        np.testing.assert_array_equal(getattr(copied.data, name), getattr(scenario.data, name))
    resolved = ("time.start", "time.days", "load.power", "pv.irradiance", "pv.tilt", "grid.buy_price")
    kept = {key: value for key, value in scenario.settings().items() if not key.startswith(resolved)}
    assert kept == {key: copied.settings()[key] for key in kept}


def test_the_reference_cases_open(shared):
    steps = {path.stem: len(hrps.load(path).data.load_kw) for path in (shared / "cases").glob("*.toml")}
    assert (steps["paper"], steps["subscription"], steps["september"]) == (52_560, 52_704, 1008)
