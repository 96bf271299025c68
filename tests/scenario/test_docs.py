import re
from pathlib import Path

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.scenario import parse_value, tables
from hrps_pyomo.scenario import tables as futures
from hrps_pyomo.scenario.devices import pv, storage, wind
from hrps_pyomo.scenario.schema import ITEM, known_keys
from hrps_pyomo.scenario.sources import SERIES_KEYS
from hrps_pyomo.scenario.tariff import grid as tariff

PAGE = (Path(__file__).parents[2] / "docs" / "scenario.md").read_text(encoding="utf-8")
MODELS = {
    "": hrps.Scenario,
    **{f"{name}.": getattr(tables, name.title()) for name in ("time", "load", "economics")},
    "pv.": pv.Pv,
    "wind.": wind.Wind,
    "wind.power_curve.": wind.PowerCurve,
    "storage.": storage.Storage,
    "futures.": futures.Future,
    "risk.": futures.Risk,
    "grid.tariff.": tariff.TariffFile,
    "grid.demand_charges.": tariff.DemandCharge,
    "grid.": tariff.Grid,
    "grid.nonlinear.": tariff.Nonlinear,
    "grid.subscription.": tariff.Subscription,
    "grid.subscription.classes.": tariff.TimeClass,
}


def documented():
    """The default of each key, by its table."""
    for section in PAGE.split("\n## Keys\n")[1].split("\n## ")[0].split("\n### ")[1:]:
        table = re.match(r"`\[+([\w.]+)", section)
        for key, default in re.findall(r"^\| `(\w+)` \|[^|]*\| ([^|]+) \|", section, re.MULTILINE):
            yield f"{table[1]}." if table else "", key, default


def test_every_key_is_documented_and_no_other():
    inside_series = tuple(f"{key}." for key in SERIES_KEYS)
    keys = {
        key.replace(f".{ITEM}", "") for key in known_keys(hrps.Scenario) if not key.startswith(inside_series)
    }
    listed = {table + key for table, key, _ in documented()} | {table[:-1] for table in MODELS if table}
    assert listed == keys | {"extends"}


def test_the_documented_defaults_are_the_codes():
    for table, key, default in documented():
        if key in ("extends", "kind", "set"):
            continue
        field = MODELS[table].model_fields[key]
        assert field.is_required() == (default == "required"), table + key
        if not field.is_required():
            assert field.default == (parse_value(default.strip("`")) if default[0] == "`" else None), (
                table + key
            )


@pytest.mark.parametrize("text", re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL))
def test_the_toml_examples_load(tmp_path, text):
    (tmp_path / "page.toml").write_text(text, encoding="utf-8")
    assert hrps.load(tmp_path / "page.toml").data.load_kw.min() > 0
