import re

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.scenario.devices.named import KINDS
from hrps_pyomo.scenario.schema import known_keys
from hrps_pyomo.scenario.sources import is_series_key
from hrps_pyomo.series import Calendar
from tools.manual import keys

PAGE = keys.PAGE.read_text(encoding="utf-8")


def test_the_tables_of_keys_are_those_of_the_schema():
    assert keys.updated(PAGE) == PAGE, "Run: python tools/manual/keys.py"


def test_every_key_stands_in_a_table_of_keys():
    shown = {table for table in keys.tables() if table.__name__ in keys.BLOCK.findall(PAGE)}
    assert {*KINDS.values()} <= {table for table in keys.tables() if shown & {*table.__mro__}}
    # Series and calendars have sections of their own, as has each table that is a key of another.
    apart = {"time", "load", "pv", "wind", "storage", "devices", "grid", "economics", "futures", "risk"}
    apart |= {"power_curve", "tariff", "demand_charges", "nonlinear", "subscription", "classes", "NAME"}
    apart |= {*Calendar.model_fields}
    for table in shown:
        documented = {key for base in shown & {*table.__mro__} for key in keys.meanings(base)}
        assert {*table.model_fields} - apart <= documented, table
    leaves = {key for table in shown for key in table.model_fields}
    for key in known_keys(hrps.Scenario):
        parts = key.split(".")
        in_series = any(is_series_key(".".join(parts[:end])) for end in range(len(parts)))
        assert in_series or parts[-1] in leaves | apart, key


@pytest.mark.parametrize("text", re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL))
def test_the_toml_examples_load(tmp_path, text):
    (tmp_path / "page.toml").write_text(text, encoding="utf-8")
    assert hrps.load(tmp_path / "page.toml").data.load_kw.min() > 0
