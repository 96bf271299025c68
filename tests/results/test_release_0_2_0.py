"""Results that release 0.2.0 saved open, plot and report with their own figures."""

import json
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import hrps_pyomo as hrps
from hrps_pyomo.report import write_report
from tests.results.test_format1 import holds

ARCHIVES = Path(__file__).parents[1] / "fixtures" / "release_0_2_0"
# What the note of each must name; None where no correction applies.
NOTES = {
    "existing_ages": "existing equipment",
    "clipped_ages": "inverter clips",
    "two_years": "several years",
    "daily_charge": "daily charge",
    "five_minutes": "meter's mean",
    "extended": None,
    "futures": None,
    "braking": None,
    "study": None,
}


def unpacked(name, tmp_path):
    shutil.unpack_archive(ARCHIVES / f"{name}.zip", tmp_path / name)
    return tmp_path / name


@pytest.mark.parametrize("name", NOTES)
def test_it_opens_with_its_figures_and_a_note_where_a_rule_changed(name, tmp_path):
    folder = unpacked(name, tmp_path)
    result, saved = hrps.read_result(folder), json.loads((folder / "result.json").read_text())
    notes = result.warnings[len(saved["warnings"]) :]
    assert len(notes) == (NOTES[name] is not None)
    assert all("saved by release 0.2.0" in note and NOTES[name] in note for note in notes)
    saved["warnings"] += notes
    if notes:
        saved.pop("plans", None)
    assert holds(result.to_dict(), saved)
    assert hrps.read_result(result.save(tmp_path / "again")) == result


@pytest.mark.parametrize("name", ["existing_ages", "two_years", "five_minutes", "extended"])
def test_it_plots_and_reports_its_own_figures(name, tmp_path):
    result = hrps.read_result(unpacked(name, tmp_path))
    bars = result.plot.costs(ax=Figure().add_subplot()).containers[0]
    assert bars.datavalues[-1] == result.total_cost
    page = write_report(result, tmp_path / "report.html").read_text()
    assert f"{result.total_cost:,.0f}" in page
    assert ("saved by release 0.2.0" in page) == (NOTES[name] is not None)


def test_an_outdated_result_still_notices_an_edited_scenario(tmp_path):
    path = unpacked("existing_ages", tmp_path) / "resolved_scenario.toml"
    path.write_text(path.read_text().replace("cost_per_kwh = 60", "cost_per_kwh = 90"))
    with pytest.raises(hrps.InputError, match="storage_energy is stated as"):
        hrps.read_result(path.parent)


def test_braking_that_it_did_not_split_is_not_called_recovered(tmp_path):
    summary = hrps.read_result(unpacked("braking", tmp_path)).summary()
    assert "Braking energy stored or exported" in summary
