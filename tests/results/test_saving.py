import errno
import json
import os
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.design import Design
from hrps_pyomo.results.folder import FILES
from hrps_pyomo.runtime.folders import RECORD
from tests.results.sites import PV, result_of, site, varied_result

ALWAYS = ("result.json", "dispatch.csv", "history.csv", "resolved_scenario.toml", "resolved_series.csv")


@pytest.fixture(scope="module")
def result():
    return varied_result()


@pytest.fixture
def saved(result, tmp_path):
    return result.save(tmp_path / "new" / "out")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != RECORD}


def test_a_saved_result_comes_back_equal(result, saved):
    assert sorted(contents(saved)) == sorted(ALWAYS)
    assert json.loads((saved / "result.json").read_text()) == result.to_dict()
    again = hrps.read_result(str(saved / "result.json"))
    assert again == result
    assert again.summary() == result.summary()
    pd.testing.assert_frame_equal(again.dispatch, result.dispatch, check_exact=True)
    assert hrps.read_result(again.save(saved)) == result


def test_stamps_are_iso_with_the_offset_of_their_moment(saved):
    stamps = [line.split(",")[0] for line in (saved / "dispatch.csv").read_text().splitlines()[:4]]
    assert stamps == [
        "time",
        "2025-03-30T00:00+01:00",
        "2025-03-30T01:00+01:00",
        "2025-03-30T03:00+02:00",
    ]


@pytest.mark.parametrize(
    "changes",
    [
        {"time.timezone": "America/St_Johns", "time.start": "2025-11-02", "time.step_minutes": 30},
        {"time.step_minutes": 1440, "name": 'é "=\\\n'},
        {"load.power": 0, "grid.nonlinear": "1e-5 * p ** 2"},
        {"grid.sell_price": 0.2, "grid.cap_sell_at_buy": True},
    ],
)
@pytest.mark.parametrize("baseline", [True, False])
def test_odd_results_come_back_equal(changes, baseline, tmp_path):
    result = result_of(site(changes), baseline=baseline)
    assert hrps.read_result(result.save(tmp_path)) == result


def test_a_moved_folder_opens_without_the_source_data(tmp_path):
    source = tmp_path / "load.csv"
    source.write_text(
        "time,kw\n" + "".join(f"2025-01-01T{hour:02}:00:00+00:00,{hour}00\n" for hour in range(24))
    )
    result = result_of(
        site({"load.power": {"file": source, "column": "kw", "unit": "kW"}, "pv": PV}), Design(5)
    )
    moved = result.save(tmp_path / "here").rename(tmp_path / "there")
    source.unlink()
    assert hrps.read_result(moved) == result


@pytest.mark.parametrize("name", FILES)
def test_the_users_own_files_are_never_overwritten(result, tmp_path, name):
    (tmp_path / name).write_text('{"format": 1}')
    with pytest.raises(InputError, match=f"would overwrite .*{name}"):
        result.save(tmp_path)
    assert contents(tmp_path) == {name: b'{"format": 1}'}


def test_saving_again_replaces_the_result_and_nothing_else(saved):
    (saved / "notes.txt").write_text("mine")
    newer = result_of(site())
    assert hrps.read_result(newer.save(saved)) == newer
    assert sorted(contents(saved)) == sorted([*ALWAYS, "notes.txt"])


@pytest.mark.parametrize("renames", range(len(ALWAYS) + 2))
def test_a_killed_save_never_leaves_a_mixture_that_opens(result, saved, monkeypatch, renames):
    newer, left, rename = varied_result({"name": "newer"}), iter(range(renames)), Path.replace

    def rename_until_killed(path, target):
        if next(left, None) is None:
            raise KeyboardInterrupt
        rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", rename_until_killed)
        newer.save(saved)
    if renames > 1:  # the first is the folder's record of its files
        with pytest.raises(InputError, match="saving it was interrupted"):
            hrps.read_result(saved)
    else:
        assert hrps.read_result(saved) == result
    assert hrps.read_result(newer.save(saved)) == newer


def test_a_full_disk_leaves_the_older_result_as_it_was(saved, monkeypatch):
    before, room = contents(saved), [1, 2, 3]

    def fill(descriptor):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    monkeypatch.setattr(os, "fsync", fill)
    with pytest.raises(InputError, match="No space left"):
        result_of(site()).save(saved)
    assert contents(saved) == before


@pytest.mark.parametrize("folder", ["nowhere", "a\0b", "x" * 300, "", None])
def test_a_folder_without_a_result(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"no result in|does not name a folder"):
        hrps.read_result(folder)


@pytest.mark.parametrize("name", ALWAYS)
@pytest.mark.parametrize("damage", ["missing", "empty", "halved", "binary"])
def test_a_damaged_file_is_named(saved, name, damage):
    path = saved / name
    whole = path.read_bytes()
    path.unlink()
    if damage != "missing":
        path.write_bytes(
            {"empty": b"", "halved": whole[: len(whole) // 2], "binary": bytes(range(256))}[damage]
        )
    with pytest.raises(InputError, match=name.split(".")[0].replace("_scenario", "").replace("_series", "")):
        hrps.read_result(saved)


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"format": 2}, "format 2.*Upgrade"),
        ({"format": "x"}, "not a result of hrps_pyomo"),
        ({"status": "great"}, "result.json, status"),
        ({"total_cost": None}, "result.json, total_cost"),
        ({"total_cost": float("nan")}, "NaN is not a number"),
        ({"total_cost": 1.0}, "total_cost is stated as 1.00"),
        ({"design": {}}, "lacks an entry"),
        ({"cash_flows": []}, "lacks an entry"),
        ({"monthly_bill": 3}, "result.json, monthly_bill"),
        ({"subscribed_kw": {}}, "disagree"),
        ({"iterations": 3}, "2 rows for 3 iterations"),
    ],
)
def test_a_changed_document_is_refused(result, saved, change, match):
    (saved / "result.json").write_text(json.dumps(result.to_dict() | change))
    with pytest.raises(InputError, match=match):
        hrps.read_result(saved)


def test_a_reformatted_document_with_later_additions_opens(result, saved):
    (saved / "result.json").write_text(json.dumps(result.to_dict() | {"new": 1}, sort_keys=True), "utf-16")
    assert hrps.read_result(saved) == result


def test_an_edited_scenario_is_noticed(saved):
    path = saved / "resolved_scenario.toml"
    path.write_text(path.read_text().replace("cost_per_m2 = 100", "cost_per_m2 = 900"))
    with pytest.raises(InputError, match="disagree"):
        hrps.read_result(saved)


@pytest.mark.parametrize(
    ("column", "cell", "match"),
    [
        ("import_kw", "7", "power balance"),
        ("pv_kw", "7", "disagree on pv_kw at 2025-03-30T03:00"),
        ("charge_kw", "#REF!", "line 4: charge_kw is '#REF!'"),
        ("export_kw", "", "line 4: export_kw is ''"),
        ("time", "30/03/2025 03:00", "line 4: time is .* not an ISO time"),
        ("time", "2025-03-30T04:00:00+02:00", "no row for 2025-03-30T03:00"),
    ],
)
def test_an_edited_dispatch_is_noticed(saved, column, cell, match):
    table = pd.read_csv(saved / "dispatch.csv", dtype=str)
    table.loc[2, column] = cell
    table.to_csv(saved / "dispatch.csv", index=False)
    with pytest.raises(InputError, match=match):
        hrps.read_result(saved)


@pytest.mark.parametrize(
    "style",
    [
        {"encoding": "utf-8-sig"},
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
        {"sep": "\t", "encoding": "utf-16"},
        {"decimal": ","},
    ],
)
def test_tables_saved_again_by_a_spreadsheet_still_open(result, saved, style):
    for name, column in (("dispatch.csv", "load_kw"), ("history.csv", "seconds")):
        table = pd.read_csv(saved / name).sort_values(column, ascending=False).assign(note="vérifié")
        table = pd.concat([table, table[[column]].sum().to_frame().T])
        table.to_csv(saved / name, index=False, float_format="%.10G", lineterminator="\r\n", **style)
    again = hrps.read_result(saved)
    assert again.to_dict() == result.to_dict()
    assert again.dispatch.to_numpy() == approx(result.dispatch.to_numpy(), rel=1e-9)
    assert again.history.to_numpy() == approx(result.history.to_numpy(), rel=1e-9, nan_ok=True)


def test_a_thousands_mark_is_not_taken_for_a_decimal_comma(saved):
    table = pd.read_csv(saved / "history.csv").round().astype("Int64").assign(lower_bound="4,207")
    table.to_csv(saved / "history.csv", index=False)
    with pytest.raises(InputError, match="lower_bound is '4,207'"):
        hrps.read_result(saved)


def with_fine_weather():
    time = pd.date_range("2025-01-01", periods=144, freq="10min", tz="UTC")
    turbine = {"power_coefficient": 0.4, "rated_speed": 12, "cut_off_speed": 25, "cost_per_m2": 100}
    return result_of(site({"wind": turbine | {"speed": pd.Series(range(144), time) % 11}}))


def test_saving_over_a_result_leaves_none_of_its_files(result, tmp_path):
    assert "resolved_fine_series.parquet" in contents(with_fine_weather().save(tmp_path))
    assert sorted(contents(result.save(tmp_path))) == sorted(ALWAYS)


def test_a_users_file_beside_a_result_is_neither_removed_nor_replaced(result, saved):
    (saved / "resolved_fine_series.parquet").write_text("mine")
    before = contents(result.save(saved))
    with pytest.raises(InputError, match=r"would overwrite .*resolved_fine_series"):
        with_fine_weather().save(saved)
    assert contents(saved) == before and before["resolved_fine_series.parquet"] == b"mine"


def kinds(result):
    return [(each.code, each.severity) for each in result.warnings]


def test_warnings_keep_their_code_and_severity_whatever_their_words(tmp_path):
    warnings = (Message("Any words.", "mine", "note"), "Stopped.")
    again = hrps.read_result(result_of(site(), warnings=warnings).save(tmp_path))
    assert again.warnings == warnings
    assert kinds(again) == [("mine", "note"), ("other", "caution")]
    assert (
        again.summary().index("Stopped.")
        < again.summary().index("Costs")
        < again.summary().index("Any words")
    )


def test_warnings_saved_without_codes_get_the_severity_of_their_release(result, saved):
    texts = [
        "Stopped.",
        "load.power: a.csv: 9 MW; check the unit",
        "In the future 'a: b': pv.output: filled 1",
    ]
    document = result.to_dict() | {"warnings": texts}
    del document["warning_kinds"]
    (saved / "result.json").write_text(json.dumps(document))
    assert [severity for _, severity in kinds(hrps.read_result(saved))] == ["caution", "warning", "note"]
