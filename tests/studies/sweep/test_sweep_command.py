import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

from hrps_pyomo import InputError
from hrps_pyomo.cli import main
from hrps_pyomo.cli.sweep import parse_axes
from tests.runtime.cluster import wait_until
from tests.studies.two_prices import SITE, cost_at

KEY = "storage.cost_per_kwh"


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    (tmp_path / "site.toml").write_text(SITE)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,inf", [1, 2.5, float("inf")]),
        ("100:400:4", [100, 200, 300, 400]),
        ("0.1:0.4:4", [0.1, 0.2, 0.3, 0.4]),
        ("0.2:-0.1:4,7", [0.2, 0.1, 0.0, -0.1, 7]),
        ("true,false", [True, False]),
        ("l'an.csv,C:/b.csv", ["l'an.csv", "C:/b.csv"]),
        ('"a,b",c', ["a,b", "c"]),
        ('[12, 1],{ file = "a],.csv", scale = 2 }', [[12, 1], {"file": "a],.csv", "scale": 2}]),
    ],
)
def test_values_and_ranges(text, values):
    assert repr(parse_axes([f"key={text}"])) == repr({"key": values})


@pytest.mark.parametrize(
    "texts",
    ["key", "=1", "key=", "key=1,,2", "key=1:2", "key=1:2:1", "key=1:2:2.5", "key=1:inf:3", "k=1 k=2"],
)
def test_bad_values_are_refused(texts):
    with pytest.raises(InputError, match="--vary"):
        parse_axes(texts.split())


def test_json_is_one_document_with_a_row_for_a_failed_point(capfd):
    words = ["--vary", f"{KEY}=200,-1", "--vary", "time.start=2025-03-01", "--set", "load.power=2000"]
    assert main(["sweep", "site.toml", *words, "--vary", "grid.import_limit_kw=inf", "--json"]) == 0
    out, err = capfd.readouterr()
    solved, failed = json.loads(out)["rows"]
    assert (solved["total_cost"], solved["time.start"]) == (pytest.approx(2 * cost_at(200)), "2025-03-01")
    assert (failed["status"], failed["total_cost"]) == ("error", None)
    assert solved["grid.import_limit_kw"] == "inf"
    assert "Failed at point 2" in err


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("--vary storage.cost=1,2", 2),
        (f"--vary {KEY}=-1,-2", 2),
        ("--vary grid.import_limit_kw=1,2", 3),
        (f"--vary {KEY}=1,2 --time-limit 1e-9", 4),
    ],
)
def test_exit_status(words, status):
    assert main(["sweep", "site.toml", *words.split()]) == status


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
def test_a_sweep_interrupted_then_killed_resumes_to_the_same_table(tmp_path):
    words = ["sweep", "site.toml", "--vary", f"{KEY}=5:700:140"]
    journal = tmp_path / "cut" / "points.jsonl"

    def saved():
        return len(journal.read_bytes().splitlines()) if journal.exists() else 0

    def stopped(stop, *more):
        before = saved()
        command = [sys.executable, "-m", "hrps_pyomo", *words, "--out", "cut", *more]
        process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, start_new_session=True
        )
        try:
            wait_until(lambda: saved() > before + 1)
            stop(process)
            return process.communicate(timeout=120)[1], process.returncode
        finally:
            process.kill()

    err, status = stopped(lambda process: os.killpg(process.pid, signal.SIGINT), "--workers", "2")
    assert (status, err.splitlines()[-1]) == (4, "Stopped by Ctrl-C. The same command solves the rest.")
    assert "Traceback" not in err
    stopped(subprocess.Popen.kill)
    assert saved() < 140

    assert main([*words, "--out", "cut"]) == main([*words, "--out", "whole"]) == 0
    assert saved() == 140
    resumed, whole = (pd.read_csv(f"{name}/sweep.csv").drop(columns="seconds") for name in ("cut", "whole"))
    # Points share their cuts in another order, so the rows agree within the gap, not to the bit.
    pd.testing.assert_frame_equal(resumed, whole, check_exact=False, rtol=1e-6, atol=0.05)
