import json
from pathlib import Path

import pandas as pd
import pytest

from hrps_pyomo.cli import main
from tests.studies.two_prices import SITE


@pytest.fixture
def hrps(tmp_path, monkeypatch, capfd):
    """Runs a command in a folder that holds site.toml, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SITE)
    return lambda line: (main(line.split()), *capfd.readouterr())


def test_replay_prints_a_column_per_controller(hrps):
    status, out, _ = hrps("replay site.toml")
    assert status == 0
    assert ["share", "of", "saving", "100.0%", "100.0%", "-16.6%"] in map(str.split, out.splitlines())


def test_replay_says_once_what_holds_for_every_controller(hrps):
    rush = '{unit="kW",periods=[{value=3000,hours=["12:00-13:00"]},{value=1000}]}'
    _, out, _ = hrps(f"replay site.toml --set load.power={rush} --set grid.import_limit_kw=2500")
    assert out.count("no saving to share") == 1
    assert "self-consumption rule: It exceeds a limit" in out


def test_replay_saves_each_dispatch_and_each_breach(hrps):
    rush = '{unit="kW",periods=[{value=3000,hours=["12:00-13:00"]},{value=1000}]}'
    line = f"replay site.toml --set load.power={rush} --set grid.import_limit_kw=2500 --out o --json"
    for _ in range(2):
        status, out, _ = hrps(line)
        assert status == 0
    document, breaches = json.loads(out), pd.read_csv("o/breaches.csv")
    assert document["breaches"] == breaches.to_dict("records")
    assert document["breaches"][-1] == {
        "controller": "self-consumption rule",
        "time": "2025-01-02T12:00:00+00:00",
        "limit": "import_limit_kw",
        "excess_kw": 500,
    }
    totals = [row["total_cost"] for row in document["rows"]]
    assert list(pd.read_csv("o/replay.csv")["total_cost"]) == pytest.approx(totals)
    assert pd.read_csv("o/dispatch_self_consumption_rule.csv")["import_kw"].max() == 3000
    assert len(pd.read_csv("o/dispatch_rolling_horizon.csv")) == 48


def test_replay_takes_a_saved_result_a_forecast_and_a_look_ahead(hrps):
    def share(line):
        return json.loads(hrps(f"replay {line} --json")[1])["rows"][1]["share_of_saving"]

    hrps("solve site.toml --out solved")
    Path("idle.toml").write_text('extends = "site.toml"\nload.power = 0')
    assert share("solved") == share("solved/result.json --look-ahead inf") == pytest.approx(1)
    assert share("solved --look-ahead 2") < 0.5
    assert share("solved --forecast idle.toml") < 0.95
    status, _, err = hrps("replay solved --set storage.cost_per_kwh=1")
    assert status == 2 and "resolved_scenario.toml" in err


def test_a_file_of_the_users_is_not_replaced(hrps):
    Path("replay.csv").write_text("mine")
    status, _, err = hrps("replay site.toml --out .")
    assert status == 2 and "not written by this command" in err
    assert Path("replay.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("replay site.toml --set grid.import_limit_kw=500", 3, "import_limit_kw"),
        ("replay site.toml --look-ahead 0", 2, "--look-ahead"),
        ("replay site.toml --forecast missing.toml", 2, "missing.toml"),
        ("replay missing.toml", 2, "missing.toml"),
    ],
)
def test_failures_are_one_message(hrps, line, status, message):
    found, out, _ = hrps(f"{line} --json")
    assert found == status and message in json.loads(out)["error"]


def test_resize_prints_both_designs_and_its_progress(hrps):
    status, out, err = hrps("replay site.toml --resize")
    assert status == 0 and ["storage_energy_kwh", "12,000", "12,000"] in map(str.split, out.splitlines())
    assert "designs replayed, the best costs" in err and "not a proven optimum" in err
    hrps("solve site.toml --out solved")
    plain, resized = (json.loads(hrps(f"replay solved --json {flag}")[1]) for flag in ("", "--resize"))
    assert plain.keys() < resized.keys() and resized["promised_design"] == plain["design"]
