import gc
import os
import weakref
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo import series
from hrps_pyomo.studies.sweep import solver as sweep_solver
from hrps_pyomo.studies.sweep.points import SharedSeries
from tests.studies.two_prices import COST, cost_at, two_prices, write_load

KEY = "storage.cost_per_kwh"


def test_a_grid_is_every_combination_with_the_last_key_fastest():
    table = hrps.sweep(two_prices(), {KEY: np.array([100, 800]), "load.power": [1000, 2000]})
    assert list(table)[:4] == [KEY, "load.power", "status", "total_cost"]
    assert table[[KEY, "load.power"]].values.tolist() == [[100, 1000], [100, 2000], [800, 1000], [800, 2000]]
    assert list(table["total_cost"]) == pytest.approx([COST, 2 * COST, cost_at(800), 2 * cost_at(800)])
    assert list(table["storage_energy_kwh"]) == pytest.approx([12_000, 24_000, 0, 0], abs=0.1)


def test_a_row_holds_the_figures_of_the_same_solve():
    def small(design):
        return [design.storage_energy_kwh <= 6000]

    arguments = {"strategy": hrps.Monolithic(), "constraints": small}
    row = hrps.sweep(two_prices(), [{KEY: 50}], **arguments).iloc[0]
    result = hrps.solve(two_prices().replace({KEY: 50}), **arguments)
    expected = asdict(result.design) | {"baseline_cost": result.baseline_cost, "npv": result.indicators.npv}
    assert row[list(expected)].to_dict() == expected
    assert row["storage_energy_kwh"] == pytest.approx(6000)


def test_an_empty_cell_of_a_table_changes_nothing_and_the_index_is_kept():
    points = pd.DataFrame({KEY: [200, None], "load.power": [None, 2000]}, index=["dear", "busy"])
    costs = hrps.sweep(two_prices(), points)["total_cost"]
    assert costs.to_dict() == pytest.approx({"dear": cost_at(200), "busy": 2 * COST})


def test_a_table_is_switched_on_and_off_whatever_else_varies_in_it():
    table = hrps.sweep(two_prices(), {"storage": [True, False], KEY: [100, 200]})
    assert list(table["total_cost"]) == pytest.approx([COST, cost_at(200), cost_at(800), cost_at(800)])
    assert hrps.sweep(two_prices(), {"wind": [True]})["status"][0] == "error"


def test_a_function_is_shown_as_its_formula():
    table = hrps.sweep(two_prices(), [{"grid.nonlinear": lambda p: 0.001 * p**2, "storage": False}])
    assert table["grid.nonlinear"][0] == "0.001*p**2"


def test_each_subscribed_power_has_a_column_that_is_saved(tmp_path):
    contract = {"overrun": "forbidden", "classes": [{"name": "all", "power_price_per_kw_year": 10}]}
    points = {"grid.subscription": [False, contract], "storage": [False]}
    solved, reopened = (hrps.sweep(two_prices(), points, out=tmp_path) for _ in range(2))
    assert list(solved["subscribed_kw.all"]) == pytest.approx([np.nan, 1000], nan_ok=True)
    assert reopened.equals(solved)


def test_a_point_that_fails_is_a_row_and_the_rest_go_on():
    free_sun = {"irradiance": 500, "efficiency": 0.2, "cost_per_m2": 0}
    points = [
        {KEY: -1},
        {"grid.import_limit_kw": 10},
        {"pv": free_sun, "grid.sell_price": 0.05},
        {"load.power": {"file": "absent.csv"}},
        {"storage": None},
        {},
    ]
    table = hrps.sweep(two_prices(), points)
    assert list(table["status"]) == ["error", "infeasible", "unbounded", "error", "optimal", "optimal"]
    assert list(table["error"] == "") == list(table["total_cost"].notna()) == [False] * 4 + [True] * 2
    assert KEY in table["error"][0]
    assert "absent.csv" in table["error"][3]


@pytest.mark.parametrize(
    ("points", "arguments", "words"),
    [
        ({"storage.cost_per_kw_h": [1]}, {}, "Did you mean"),
        ({"pv.cost_per_m2": [1, 2]}, {}, "is missing"),
        ({KEY: 100}, {}, "list of values"),
        ({KEY: "100"}, {}, "list of values"),
        ({KEY: []}, {}, "no points"),
        ({}, {}, "no points"),
        ([100, 200], {}, "points must be"),
        (dict.fromkeys("abc", range(1000)), {}, "1,000,000,000 points"),
        ({KEY: [1]}, {"workers": 0}, "whole number"),
        ({KEY: [1]}, {"workers": 2, "client": object()}, "only one of"),
        ({KEY: [1]}, {"strategy": "benders"}, "A strategy is"),
        ({KEY: [1]}, {"constraints": lambda design: design.roof <= 1}, "constraints failed"),
    ],
)
def test_what_would_fail_every_point_is_refused_before_anything_is_written(
    points, arguments, words, tmp_path
):
    with pytest.raises(hrps.InputError, match=words):
        hrps.sweep(two_prices(), points, out=tmp_path / "out", **arguments)
    assert not list(tmp_path.iterdir())


def test_each_file_is_read_once_however_many_the_points_name(tmp_path, monkeypatch):
    loads = [write_load(tmp_path / f"{kw}.csv", kw) for kw in range(100, 4100, 100)]
    read, read_samples = [], series.read_samples
    monkeypatch.setattr(
        series, "read_samples", lambda spec, *a, **k: read.append(spec) or read_samples(spec, *a, **k)
    )
    table = hrps.sweep(two_prices(), {"economics.years": [1, 2], "load.power": loads, "storage": [None]})
    assert len(read) == len(loads)
    assert list(table["total_cost"]) == pytest.approx(
        [y * kw * 8760 * 0.15 for y in (1, 2) for kw in range(100, 4100, 100)]
    )


def test_a_point_travels_without_the_years_series():
    year = hrps.example()
    shared, variant = SharedSeries.of(year), year.replace({KEY: 1})
    assert len(packed := shared.pack(variant)) < 10_000
    assert np.array_equal(shared.unpack(packed).data.load_kw, year.data.load_kw)


def test_no_result_outlives_its_point(monkeypatch):
    results, alive = [], []

    def solve(*arguments, **options):
        gc.collect()
        alive.append(sum(each() is not None for each in results))
        result = hrps.solve(*arguments, **options)
        results.extend([weakref.ref(result.problem), weakref.ref(result.scenario.data)])
        return result

    monkeypatch.setattr(sweep_solver, "solve", solve)
    hrps.sweep(two_prices(), {KEY: [1, 2, 3]})
    assert alive == [0, 0, 0]


def test_a_parallel_sweep_equals_the_serial_one_and_outlives_a_point_that_kills_its_worker(tmp_path):
    parent = os.getpid()

    class Fragile(hrps.Benders):
        def run(self, task):
            if task.problem.finance.years == 13 and os.getpid() != parent:
                os._exit(1)
            return super().run(task)

    hours = pd.date_range("2025-01-01", periods=48, freq="h", tz="UTC")
    points = [
        {KEY: -1},
        {KEY: 300},
        {"load.power": write_load(tmp_path / "load.csv", 700)},
        {"load.power": pd.Series(np.arange(48.0), hours, name="ramp")},
        {"grid.nonlinear": {"kind": "power_law", "coefficient": 1e-5, "exponent": 2}},
        {"economics.years": 13},
    ]
    arguments = {"strategy": Fragile(), "constraints": lambda design: [design.storage_power_kw <= 900]}
    serial, parallel = (
        hrps.sweep(two_prices(), points, workers=workers, **arguments).drop(columns="seconds")
        for workers in (1, 2)
    )
    assert list(serial["status"]) == ["error"] + ["optimal"] * 5
    # Each process shares cuts between its own points, so the rows agree within the gap, not to the bit.
    assert list(parallel["status"][:-1]) == list(serial["status"][:-1]) and list(parallel) == list(serial)
    for column in ("total_cost", "lower_bound", "npv"):
        assert list(parallel[column][1:-1]) == pytest.approx(list(serial[column][1:-1]), rel=1e-7, abs=1)
    assert "worker process died" in parallel["error"].iloc[-1]


def test_progress_counts_the_points(capsys):
    hrps.sweep(two_prices(), {KEY: [1, -1]}, progress=True)
    assert capsys.readouterr().err.splitlines()[-1] == "2 of 2 points, 1 failed"
    hrps.sweep(two_prices(), {KEY: [1]})
    assert capsys.readouterr().err == ""
