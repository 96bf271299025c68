"""`hrps traction`, its files and its plots."""

import json
import tomllib

import matplotlib.pyplot as plt
import numpy as np
import pytest
import tomli_w

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from hrps_pyomo.report.traction import plot_run, plot_trains
from hrps_pyomo.traction import simulate
from tests.traction.feeds import KINETIC_KWH, line, tables


@pytest.fixture
def settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "line").mkdir()
    substations = {"=Gare $1$, nord": 1, "south": 3}
    found = line(
        folder, tables(zone="Europe/Paris"), start="2026-10-25", step_seconds=30, substations=substations
    )
    found["stops"] = {"A": 0, "B": 2, "C": 4}
    (folder / "line.toml").write_text(tomli_w.dumps(found | {"gtfs": "gtfs"}), encoding="utf-8-sig")
    return found


@pytest.mark.parametrize("name", ["load.csv", "load.parquet"])
def test_the_printed_line_reads_the_load_in_a_scenario(settings, capsys, name):
    assert main(["traction", "line/line.toml", "--out", name]) == 0
    printed = capsys.readouterr().out
    assert "no voltages" in printed and "1, of which 0 late" in printed
    load = tomllib.loads(printed.splitlines()[-1])
    time = {"timezone": "Europe/Paris", "step_seconds": 30}
    data = hrps.Scenario(time=time, load=load, grid={"buy_price": 0.1}).data
    expected = hrps.traction_load(settings).iloc[:, 0]
    np.testing.assert_allclose(data.load_kw, expected, atol=5e-4)
    assert data.grid.index.equals(expected.index)


def test_the_json_document(settings, capsys):
    assert main(["traction", "line/line.toml", "--json", "--plot", "trains.svg", "--trip", "T"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["trips"], document["late_trips"], document["plot"]) == (1, 0, "trains.svg")
    assert document["drawn_kwh"] == pytest.approx(2 * KINETIC_KWH)
    assert sum(each["returned_kwh"] for each in document["substations"].values()) == pytest.approx(
        2 * KINETIC_KWH
    )


def test_it_replaces_its_own_file_but_not_the_users(settings, tmp_path, capsys):
    command = ["traction", "line/line.toml", "--out", "load.csv"]
    assert (main(command), main(command)) == (0, 0)
    (tmp_path / "load.csv").write_text("measured")
    assert main(command) == 2
    assert (tmp_path / "load.csv").read_text() == "measured"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["line/line.toml", "--out", "line/line.toml"], "end the name with .csv or .parquet"),
        (["line/line.toml", "--plot", "a.png", "--trip", "X"], "The nearest are 'T'"),
        (["line/gtfs"], "names the feed as gtfs"),
        (["absent.toml"], "Cannot read absent.toml"),
    ],
)
def test_bad_arguments(settings, capsys, arguments, message):
    assert main(["traction", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_the_plots_show_the_run(settings):
    simulation = simulate(settings | {"days": np.int64(1)})
    assert plot_run(simulation).lines[0].get_ydata().max() == pytest.approx(72)
    (path,) = plot_trains(simulation, "2026-10-25 07:55", minutes=15).collections[0].get_segments()
    assert path[[0, -1], 1] == pytest.approx([0, 4], abs=1e-3)
    assert not plot_trains(simulation, "2026-10-25 12:00").collections[0].get_segments()
    with pytest.raises(hrps.InputError, match="the simulation runs from"):
        plot_trains(simulation, "2020-01-01")
    plt.close("all")
