import csv
import hashlib
import json
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.report import plot_sweep, plot_sweep_map
from hrps_pyomo.studies.sweep import solver as sweep_solver
from tests.fixtures.release_0_2_0.make import site as released_site
from tests.studies.two_prices import COST, cost_at, two_prices, write_load

FIXTURES = Path(__file__).parents[2] / "fixtures"
KEY = "storage.cost_per_kwh"
POINTS = {KEY: [100, 200, 300]}


@pytest.fixture
def solved(monkeypatch):
    """The storage cost of each point that is really solved."""
    costs = []

    def solve(scenario, *arguments, **options):
        costs.append(scenario.storage.cost_per_kwh)
        return hrps.solve(scenario, *arguments, **options)

    monkeypatch.setattr(sweep_solver, "solve", solve)
    return costs


def test_only_new_points_are_solved_again(tmp_path, solved):
    first = hrps.sweep(two_prices(), POINTS, out=tmp_path)
    second = hrps.sweep(two_prices(), {KEY: [100.0, 200, 300, 50]}, out=tmp_path, time_limit=600)
    assert solved == [100, 200, 300, 50]
    assert second[:3].drop(columns=KEY).equals(first.drop(columns=KEY))
    saved = pd.read_csv(tmp_path / "sweep.csv", dtype=str)
    assert list(map(float, saved["total_cost"])) == list(second["total_cost"])


def test_a_table_saved_again_by_a_spreadsheet_is_kept_and_answers_nothing(tmp_path, solved):
    hrps.sweep(two_prices(), POINTS, out=tmp_path)
    written = (path := tmp_path / "sweep.csv").read_bytes()
    for cost, name in ((1.5, "sweep_earlier.csv"), (2.5, "sweep_earlier_2.csv")):
        pd.read_csv(path).assign(total_cost=cost).to_csv(path, sep=";", decimal=",", encoding="utf-16")
        edited, table = path.read_bytes(), hrps.sweep(two_prices(), POINTS, out=tmp_path)
        assert (tmp_path / name).read_bytes() == edited and name in table.attrs["warnings"][0]
    assert (solved, path.read_bytes()) == ([100, 200, 300], written)


def test_a_changed_scenario_file_strategy_or_constraint_is_solved_afresh(tmp_path, solved):
    def cost(kilowatts=1000, years=20, cap=20_000, **arguments):
        changes = {"load.power": write_load(tmp_path / "load.csv", kilowatts), "economics.years": years}
        arguments["constraints"] = lambda design: [design.storage_energy_kwh <= cap]
        return hrps.sweep(two_prices().replace(changes), [{}], out=tmp_path, **arguments)["total_cost"][0]

    assert cost() == cost() == pytest.approx(COST)
    assert len(solved) == 1
    assert cost(kilowatts=1500) == pytest.approx(1.5 * COST)
    assert cost(years=10) < COST
    assert cost(cap=0) == pytest.approx(cost_at(800))
    assert cost(strategy=hrps.Monolithic()) == pytest.approx(COST)
    assert len(solved) == 5


def test_a_sweep_of_the_second_release_opens_with_a_note_and_resumes(tmp_path, solved):
    shutil.unpack_archive(FIXTURES / "release_0_2_0" / "sweep.zip", tmp_path)
    old, written = hrps.read_sweep(tmp_path), (tmp_path / "sweep.csv").read_bytes()
    assert [each.code for each in old.attrs["warnings"]] == ["earlier_release"]
    table = hrps.sweep(released_site(), {KEY: [60, 600], "economics.years": [5, 10]}, out=tmp_path)
    assert not solved and list(table["total_cost"]) == list(old["total_cost"])
    assert (tmp_path / "sweep_earlier.csv").read_bytes() == written
    assert hrps.read_sweep(tmp_path).attrs["warnings"] == []


def test_a_row_of_the_second_release_is_solved_again_where_a_correction_applies(tmp_path, solved):
    ageing = {
        "storage.existing_energy_kwh": 500,
        "storage.fade_per_year": 0.02,
        "storage.energy_life_years": 2,
    }
    scenario = two_prices().replace(ageing | {"economics.years": 3})
    key = hashlib.sha256(json.dumps([2, scenario.fingerprint, "benders", []]).encode()).hexdigest()
    (tmp_path / "sweep.json").write_text('{"format": 1, "kind": "hrps_pyomo sweep", "rules": 2}')
    (tmp_path / "points.jsonl").write_text(json.dumps({"key": key, "row": {"status": "optimal", "npv": 7}}))
    table = hrps.sweep(scenario, [{}], out=tmp_path)
    assert len(solved) == 1 and "1 of the points" in table.attrs["warnings"][0]


def test_a_second_sweep_is_refused_while_one_works_in_the_folder(tmp_path, monkeypatch):
    def solve(*arguments, **options):
        with ThreadPoolExecutor() as pool:
            refusals.append(pool.submit(hrps.sweep, two_prices(), POINTS, out=tmp_path).exception())
        return hrps.solve(*arguments, **options)

    refusals = []
    monkeypatch.setattr("hrps_pyomo.runtime.folders.PATIENCE_SECONDS", 0)
    monkeypatch.setattr(sweep_solver, "solve", solve)
    hrps.sweep(two_prices(), {KEY: [50]}, out=tmp_path)
    assert "Another run" in str(refusals[0]) and list(hrps.read_sweep(tmp_path)[KEY]) == [50]


def test_a_row_cut_short_by_a_time_limit_answers_only_that_limit(tmp_path, solved):
    tables = [hrps.sweep(two_prices(), [{}], out=tmp_path, time_limit=limit) for limit in (0, 0, None)]
    assert [table["status"][0] for table in tables] == ["limit", "limit", "optimal"]
    assert len(solved) == 2


def test_a_point_cut_short_by_ctrl_c_is_not_saved(tmp_path, monkeypatch):
    def solve(scenario, *arguments, **options):
        if scenario.storage.cost_per_kwh == 200:
            options["callback"] = lambda step: signal.raise_signal(signal.SIGINT)
        return hrps.solve(scenario, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(sweep_solver, "solve", solve)
        hrps.sweep(two_prices(), POINTS, out=tmp_path)
    assert list(pd.read_csv(tmp_path / "sweep.csv")["status"]) == ["optimal", "pending", "pending"]
    assert set(hrps.sweep(two_prices(), POINTS, out=tmp_path)["status"]) == {"optimal"}


def test_a_failure_that_may_be_the_machines_is_tried_again(tmp_path, monkeypatch):
    def solve(*arguments, **options):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(sweep_solver, "solve", solve)
        assert "MemoryError" in hrps.sweep(two_prices(), [{}], out=tmp_path)["error"][0]
    assert hrps.sweep(two_prices(), [{}], out=tmp_path)["status"][0] == "optimal"


def test_a_line_torn_by_a_kill_costs_only_its_own_point(tmp_path, solved):
    hrps.sweep(two_prices(), POINTS, out=tmp_path)
    journal = tmp_path / "points.jsonl"
    journal.write_bytes(b"\x00\xff\n[1]\n" + journal.read_bytes()[:-40])
    for _ in range(2):
        table = hrps.sweep(two_prices(), POINTS, out=tmp_path)
    assert solved == [100, 200, 300, 300]
    assert list(table["total_cost"]) == pytest.approx([cost_at(price) for price in POINTS[KEY]])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("sweep.csv", "mine"),
        ("points.jsonl", "mine"),
        ("sweep.json", '{"format": 1}'),
        ("sweep.json", '{"format": 2, "kind": "hrps_pyomo sweep"}'),
    ],
)
def test_files_that_are_not_ours_are_left_alone(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(hrps.InputError, match="another folder"):
        hrps.sweep(two_prices(), POINTS, out=tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: text}


def test_users_text_cannot_become_a_formula(tmp_path):
    hrps.sweep(two_prices(), [{"name": "=1+1"}, {"@key": -5}], out=tmp_path)
    with (tmp_path / "sweep.csv").open(encoding="utf-8") as file:
        header, named, failed = csv.reader(file)
    assert (header[1], named[0], float(failed[1]), failed[-1][:5]) == ("'@key", "'=1+1", -5, "'@key")


def test_a_folder_of_format_1_still_resumes(tmp_path, solved):
    shutil.copytree(FIXTURES / "sweep_format1", tmp_path, dirs_exist_ok=True)
    table = hrps.sweep(two_prices(), POINTS, out=tmp_path)
    assert solved == [300]
    assert list(table["total_cost"]) == pytest.approx([cost_at(price) for price in POINTS[KEY]])


def test_an_old_folder_opens_with_a_note_and_keeps_only_the_rows_that_still_hold(tmp_path, solved):
    shutil.copytree(FIXTURES / "sweep_mixed", tmp_path, dirs_exist_ok=True)
    old = hrps.read_sweep(tmp_path)
    assert old["total_cost"][3] == 34858974.73399102 and "earlier release" in old.attrs["warnings"][0]
    for table in (old, old.head(2), pd.read_csv(tmp_path / "sweep.csv")):
        assert "Run the sweep again" in plot_sweep(table).texts[-1].get_text()
    assert "Run the sweep again" in plot_sweep_map(old).texts[-1].get_text()

    scenario = hrps.load(tmp_path / "scenario.toml")
    points = {"grid.peak_charge_per_kw_month": [0, 2], KEY: [150, 250]}
    table = hrps.sweep(scenario, points, out=tmp_path)
    assert solved == [150, 250] and "2 of the points" in table.attrs["warnings"][0]
    assert list(table["seconds"][:2]) == list(old["seconds"][:2]) and list(table) == list(old)
    assert list(table["total_cost"]) == pytest.approx(
        list(hrps.sweep(scenario, points)["total_cost"]), rel=1e-7
    )
    assert table["total_cost"][3] < 0.95 * old["total_cost"][3]

    again = hrps.read_sweep(tmp_path)
    pd.testing.assert_frame_equal(again, table, rtol=1e-14)
    assert not again.attrs["warnings"] and not plot_sweep(again).texts
    assert hrps.sweep(scenario, points, out=tmp_path).attrs["warnings"] == []


def test_a_row_that_the_first_release_saved_with_constraints_is_reused(tmp_path, solved):
    def rows(design):
        return [design.storage_energy_kwh <= 6000, design.pv_area_m2 + 2.5 * design.storage_power_kw >= 10]

    key = "e7cb0b4d02383e4662a5c28f5e0020ddb5273b17383de12c19d820836009d859"  # as 0.1.0 gave it
    (tmp_path / "sweep.json").write_text('{"format": 1, "kind": "hrps_pyomo sweep"}')
    (tmp_path / "points.jsonl").write_text(json.dumps({"key": key, "row": {"status": "optimal", "npv": 7}}))
    assert list(hrps.sweep(two_prices(), [{}], constraints=rows, out=tmp_path)["npv"]) == [7] and not solved


def test_a_saved_row_answers_only_its_own_design(tmp_path, solved):
    designs = [None, hrps.Design(), hrps.Design(0, 0, 500, 6000), hrps.Design(0.0, 0.0, 500.0, 6000.0)]
    costs = [hrps.sweep(two_prices(), [{}], design=each, out=tmp_path)["total_cost"][0] for each in designs]
    half = (COST + cost_at(1000)) / 2
    assert costs == pytest.approx([COST, cost_at(1000), half, half]) and len(solved) == 3


def test_only_a_sweeps_folder_is_read(tmp_path):
    with pytest.raises(hrps.InputError, match="of a sweep"):
        hrps.read_sweep(tmp_path)
    hrps.sweep(two_prices(), [{}], out=tmp_path)
    (tmp_path / "sweep.csv").write_text("a,b\n1,2\n")
    with pytest.raises(hrps.InputError, match="missing or damaged"):
        hrps.read_sweep(tmp_path)
