import json
from pathlib import Path

import pandas as pd
import pytest

from hrps_pyomo.cli import main
from tests.studies.two_prices import COST, SITE, cost_at


@pytest.fixture
def hrps(tmp_path, monkeypatch, capfd):
    """Runs a command in a folder that holds site.toml, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SITE)
    return lambda line: (main(line.split()), *capfd.readouterr())


def test_ranges_prints_the_budget_the_ranges_and_a_curve(hrps):
    status, out, _ = hrps("ranges site.toml --slack 0.02 --curve storage_power_kw")
    rows = [line.split() for line in out.splitlines()]
    assert status == 0 and f"{1.02 * COST:,.0f} EUR, 2% above" in out
    assert ["storage_energy_kwh", "11,400", "12,000", "15,754", "optimal"] in rows
    assert ["1,000", f"{COST:,.0f}", "0", "0", "12,000", "optimal"] in rows


def test_ranges_saves_what_it_prints_as_json(hrps):
    line = "ranges site.toml --set storage.cost_per_kwh=150 --curve storage_power_kw=0:1000:3 --out o --json"
    for _ in range(2):  # its own files may be replaced
        status, out, _ = hrps(line)
        assert status == 0
    document = json.loads(out)
    assert document["total_cost"] == pytest.approx(cost_at(150))
    assert [row["storage_power_kw"] for row in document["curve"]["rows"]] == [0, 500, 1000]
    for name, rows in (("ranges", document["rows"]), ("cost_curve", document["curve"]["rows"])):
        pd.testing.assert_frame_equal(pd.read_csv(f"o/{name}.csv"), pd.DataFrame(rows), rtol=1e-14)


def test_a_range_without_end_is_said_in_words_or_null(hrps):
    line = "ranges site.toml --set storage.cost_per_kw=0"
    assert "no limit" in hrps(line)[1]
    assert json.loads(hrps(f"{line} --json")[1])["rows"][2]["largest"] is None


def test_an_unproven_range_is_status_4(hrps, monkeypatch):
    monkeypatch.setattr("hrps_pyomo.studies.near_optimal.MAX_ITERATIONS", 1)
    assert hrps("ranges site.toml")[0] == 4


def test_a_file_of_the_users_is_not_replaced(hrps):
    Path("ranges.csv").write_text("mine")
    status, _, err = hrps("ranges site.toml --out .")
    assert status == 2 and "not written by this command" in err
    assert Path("ranges.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("ranges site.toml --slack -1", 2, "0.01 for 1%"),
        ("ranges site.toml --curve battery", 2, "storage_power_kw"),
        ("ranges site.toml --curve pv_area_m2=1:2", 2, "--curve"),
        ("ranges site.toml --curve pv_area_m2=big", 2, "big"),
        ("ranges site.toml --set grid.import_limit_kw=500", 3, "import_limit_kw"),
    ],
)
def test_failures_are_one_message(hrps, line, status, message):
    found, out, _ = hrps(f"{line} --json")
    assert found == status and message in json.loads(out)["error"]
