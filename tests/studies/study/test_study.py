import json
import shutil
import signal
from pathlib import Path

import openpyxl
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from hrps_pyomo.report import page
from hrps_pyomo.report.parts import NAMES, read_parts
from hrps_pyomo.studies.study_steps import Steps
from tests.report.cases import HOSTILE, spiky
from tests.studies.two_prices import SITE, two_prices

RUN = ["replay", "resize", "alternatives", "ranges", "sensitivities", "break_even"]  # of `two_prices`
MAIN = ["replay", "resize", "ranges", "sensitivities"]
FIXTURES = Path(__file__).resolve().parents[2] / "fixtures"


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    """Drawing takes longer than these studies do. The report's own tests draw."""
    monkeypatch.setattr(page, "pictures", lambda *_: {})


@pytest.fixture
def ran(monkeypatch):
    """The names of the parts that are run."""
    names = []
    for name in NAMES:
        real = getattr(Steps, name)
        monkeypatch.setattr(Steps, name, lambda self, name=name, real=real: names.append(name) or real(self))
    return names


def text_of(found):
    return found.report.read_text(encoding="utf-8")


def test_the_command_leaves_a_folder_that_every_other_command_opens(tmp_path, capsys):
    site, out = tmp_path / "site.toml", str(tmp_path / "study")
    site.write_text(SITE)
    assert main(["study", str(site), "--out", out, "--json"]) == 0
    printed = capsys.readouterr()
    document = json.loads(printed.out)
    assert document["advice"].startswith("Build storage of 12,000 kWh and 1,000 kW.")
    assert list(document["parts"]) == RUN and not document["missing"]
    assert all(f"{name}: done" in printed.err for name in ("solve", *RUN, "report"))
    assert hrps.read_result(out).to_dict() == document["result"]
    first = Path(out, "report.html").read_bytes()
    for command in (["ranges", out], ["solve", str(site), "--design", out], ["report", out]):
        assert main(command) == 0
    assert Path(out, "report.html").read_bytes() == first and b"Missing from" not in first


def test_ctrl_c_keeps_the_finished_parts_and_the_next_run_does_only_the_rest(tmp_path, ran, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Steps, "ranges", lambda self: signal.raise_signal(signal.SIGINT))
        stopped = hrps.study(two_prices(), tmp_path)
    assert stopped.stopped and list(stopped.missing)[:2] == ["ranges", "sensitivities"]
    assert "Missing from this report: ranges, sensitivities" in text_of(stopped)
    found = hrps.study(two_prices(), tmp_path)
    assert ran == RUN and not found.missing and not found.stopped
    assert found.result.seconds == stopped.result.seconds
    hrps.study(hrps.read_result(tmp_path), tmp_path)
    assert ran == RUN


def test_a_part_that_fails_is_named_and_tried_again(tmp_path, monkeypatch):
    def fail(self):
        raise hrps.SolverError("No luck.")

    with monkeypatch.context() as patch:
        patch.setattr(Steps, "ranges", fail)
        found = hrps.study(two_prices(), tmp_path)
    assert found.missing == {"ranges": "failed: No luck"} and "sensitivities" in found.tables
    assert "No luck" in text_of(found)
    assert not hrps.study(two_prices(), tmp_path).missing


def test_parts_of_another_scenario_are_never_used_even_with_the_same_answer(tmp_path, ran):
    capped = two_prices().replace({"storage.max_energy_kwh": 12_010})
    hrps.study(two_prices(), tmp_path)
    assert list(read_parts(hrps.solve(capped), tmp_path).missing) == MAIN
    assert hrps.study(capped, tmp_path).tables["ranges"]["largest"].iloc[-1] == 12_010
    tied = hrps.study(capped, tmp_path, constraints=lambda d: [d.storage_energy_kwh <= 6000])
    assert tied.design.storage_energy_kwh == pytest.approx(6000)
    assert ran == 3 * RUN


def test_parts_that_a_scenario_cannot_have_are_named_and_are_no_error(tmp_path):
    bare = hrps.study(two_prices().replace({"storage": None}), tmp_path / "bare")
    assert list(bare.tables) == ["replay", "alternatives", "sensitivities"] and not bare.missing
    assert bare.advice.startswith("Build nothing.") and "leaves no size to choose" in text_of(bare)
    given = hrps.solve(two_prices(), design=hrps.Design(0, 0, 500, 2000))
    found = hrps.study(given, tmp_path / "given")
    assert found.not_applicable["resize"] == found.not_applicable["ranges"] == "the sizes were given"
    assert found.design == given.design and not found.missing


def test_a_design_that_pays_only_with_foresight_is_not_advised(tmp_path):
    found = hrps.study(spiky(), tmp_path)
    saving = found.tables["replay"].set_index("controller")["saving"]
    assert saving["rolling horizon"] < 0 < saving["perfect foresight"]
    assert "Under a real controller, that design loses" in found.advice
    assert found.design == hrps.read_result(tmp_path / "resized").design != found.result.design
    assert found.tables["resize"].set_index("controller").loc["rolling horizon", "saving"] > 0

    book = openpyxl.load_workbook(found.workbook)
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert not [cell for cell in cells if str(cell.value).startswith("=")]
    assert book["Decision"]["A1"].value == "'" + spiky().name.replace("\x1b", " ") and HOSTILE in spiky().name
    *_, last_year = (row for row in book["Money"].values if row[0] == "20")
    kept = found.tables["resize"].set_index("controller").loc["rolling horizon", "saving"]
    assert [value for value in last_year if value is not None][-1] == pytest.approx(kept)

    shutil.rmtree(tmp_path / "resized")
    assert list(read_parts(found.result, tmp_path).missing) == [
        "resize",
        "alternatives",
        "sensitivities",
        "break_even",
    ]


def test_each_sensitivity_is_what_a_sweep_and_a_replay_of_its_keys_give(tmp_path):
    site = spiky().replace({"grid.nonlinear": {"coefficient": 1e-6, "exponent": 2}})
    result = hrps.solve(site)
    keys = {
        "Energy prices": {"grid.buy_price": 0.1, "grid.nonlinear.coefficient": 1e-6},
        "Charges on power": {"grid.peak_charge_per_kw_month": site.grid.peak_charge_per_kw_month},
        "Cost of PV": {"pv.cost_per_kwp": site.pv.cost_per_kwp},
        "Cost of storage": {"storage.cost_per_kwh": 200, "storage.cost_per_kw": 200},
        "Discount rate": {"economics.discount_rate": 0.1},  # of which 20% is two points
    }
    found = hrps.study(result, tmp_path)
    rows = found.tables["sensitivities"].to_dict("records")
    scales = {"low": 0.8, "high": 1.2}
    points = [{key: x * scales[row["side"]] for key, x in keys[row["factor"]].items()} for row in rows]
    free, fixed = hrps.sweep(site, points), hrps.sweep(site, points, design=result.design)
    assert len(rows) == 10
    for name, column in (
        ("free", free.total_cost),
        ("fixed", fixed.total_cost),
        ("baseline", free.baseline_cost),
    ):
        assert [row[f"{name}_cost"] for row in rows] == pytest.approx(list(column), rel=2e-6)
    for row, point in zip(rows, points, strict=True):
        replayed = hrps.replay(site.replace(point), design=found.design, controller=found.controller)
        assert row["saving"] == pytest.approx(replayed.loc["rolling horizon", "saving"], abs=1)


@pytest.mark.parametrize("name", ["study.xlsx", "study.json", "report.html"])
def test_a_users_file_is_refused_before_any_work(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(hrps.InputError, match=name):
        hrps.study(two_prices(), tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "mine")]


def test_the_report_takes_tables_that_other_commands_saved_for_this_result_only(tmp_path, capsys):
    hrps.solve(two_prices()).save(tmp_path)
    for command in ("replay", "ranges"):
        assert main([command, str(tmp_path), "--out", str(tmp_path)]) == 0
    assert main(["report", str(tmp_path)]) == 0
    assert "Missing from it: resize, sensitivities." in capsys.readouterr().out
    other = hrps.solve(two_prices().replace({"storage.cost_per_kwh": 101}))
    assert not read_parts(other, other.save(tmp_path)).documents


@pytest.mark.parametrize("name", ["format1", "result_part_months"])
def test_a_result_of_the_first_release_still_reports(tmp_path, name):
    folder = shutil.copytree(FIXTURES / name / "result", tmp_path / "old")
    assert main(["report", str(folder)]) == 0
    result, text = hrps.read_result(folder), (folder / "report.html").read_text(encoding="utf-8")
    assert f"{result.total_cost:,.2f}" in text and "resolved_series" not in text
    with pytest.raises(hrps.InputError, match=r"resolved_scenario\.toml"):
        hrps.study(result, folder)


def test_the_datasheet_template_is_a_whole_year_with_nothing_to_warn_of(tmp_path):
    assert main(["init", str(tmp_path), "--template", "datasheet"]) == 0
    site = hrps.load(tmp_path / "scenario.toml")
    result = hrps.solve(site)
    assert (result.problem.horizon.days, len(result.futures), result.warnings) == (365, 4, ())
    assert site.data.load_kw.mean() == pytest.approx(hrps.example(braking=True).data.load_kw.mean(), abs=0.05)
    assert 0.05 < result.indicators.npv / result.baseline_cost < 0.15


def test_parts_that_were_edited_count_as_missing(tmp_path):
    found, index = hrps.study(two_prices(), tmp_path), tmp_path / "study.json"
    index.write_text(index.read_text().replace('"steps_over_limit"', '"steps"'))
    assert list(read_parts(found.result, tmp_path).missing) == MAIN
    assert not hrps.study(two_prices(), tmp_path).missing
