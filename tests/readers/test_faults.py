"""Files in publishers' layouts that are easily misread, each against the figures that it must give."""

import json
import tomllib

import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main

FIELDS = {"load": "load_kw", "pv": "irradiance", "wind": "wind_speed", "grid": "buy_price"}
EQUIPMENT = {
    "pv": {"efficiency": 0.2, "cost_per_m2": 100},
    "wind": {"cost_per_m2": 100, "power_coefficient": 0.4, "rated_speed": 12, "cut_off_speed": 25},
}


def entries(shared):
    for folder in (shared / "faults/files", shared / "faults/next/files"):
        for entry in json.loads((folder / "expected.json").read_text("utf-8")):
            yield {**entry, "folder": folder}


def laid(entry, source):
    table, key = entry["series"].split(".")
    zone, right = entry["scenario"]["timezone"], entry.get("right", {})
    time = {"timezone": zone, "step_minutes": right.get("step_minutes", 60)}
    if right and table != "load":
        time["start"] = pd.Timestamp(right["first_start_utc"]).tz_convert(zone).date()
        time["days"] = round(right["steps"] * right["step_minutes"] / 1440)
    tables = {
        "load": {"power": 1},
        "grid": {"buy_price": 0.1},
        table: {key: source, **EQUIPMENT.get(table, {})},
    }
    data = hrps.Scenario(time=time, currency=entry["scenario"].get("currency", "EUR"), **tables).data
    return pd.Series(getattr(data, f"{table}_output" if key == "output" else FIELDS[table]), data.grid.index)


def assert_right(values, right):
    assert (values.index[0], len(values)) == (pd.Timestamp(right["first_start_utc"]), right["steps"])
    assert values.mean() == pytest.approx(right["mean"], rel=1e-6)
    assert values.max() == pytest.approx(right.get("max", values.max()))
    assert values.idxmax() == pd.Timestamp(right["max_at_utc"])


def test_each_file_is_read_or_refused_as_expected(shared, subtests):
    for entry in entries(shared):
        with subtests.test(entry["file"]):
            source = {"file": entry["folder"] / entry["file"], **entry["options"]}
            try:
                values = laid(entry, source)
            except hrps.InputError as refusal:
                assert "refuse" in entry, refusal
                assert all(word in str(refusal) for word in entry["refuse"].split(", "))
            else:
                assert_right(values, entry["right"])


def test_the_line_of_inspect_gives_the_same(shared, subtests, capsys, monkeypatch):
    for entry in (each for each in entries(shared) if "right" in each):
        with subtests.test(entry["file"]):
            monkeypatch.chdir(entry["folder"])
            flags = [
                f"--{key.replace('_', '-')}={value}"
                for key, value in entry["options"].items()
                if key not in ("fill", "align")
            ]
            main(
                ["inspect", entry["file"], *flags, "--site-timezone", entry["scenario"]["timezone"], "--json"]
            )
            series = json.loads(capsys.readouterr().out)["series"]
            key = entry["series"].split(".")[1]
            (found,) = [each for each in series if (each.get("line") or "").startswith(key)]
            assert found["unit"] == entry["right"].get("inspect_unit", found["unit"])
            source = tomllib.loads(found["line"])[key]
            assert source["file"] == entry["file"]
            assert_right(laid(entry, source), entry["right"])
