import pytest

import hrps_pyomo as hrps
from hrps_pyomo.problem.design import FIELDS
from hrps_pyomo.report import plot_sweep, plot_sweep_map
from tests.sites import full_site, series
from tests.studies.two_prices import two_prices, write_load


def two_futures(tmp_path):
    """Each has a series of its own: one from a file that is gone, and one from memory."""
    busy = write_load(tmp_path / "load.csv", 1500)
    flat = series([0.1] * 48, "2025-01-01")
    futures = [
        {"name": "busy", "set": {"load.power": busy}},
        {"name": "flat", "set": {"grid.buy_price": flat}},
    ]
    scenario = two_prices().replace({"futures": futures, "risk": {"weight": 0, "worst_share": 0.5}})
    (tmp_path / "load.csv").unlink()
    return scenario


POINTS = {"risk.weight": [0, 0.5], "futures.0.set.load.power.scale": [1, 2]}


def assert_same_as_solving_each(table, scenario):
    for row in table.to_dict("records"):
        result = hrps.solve(scenario.replace({key: row[key] for key in POINTS}))
        assert (row["total_cost"], row["chance_of_loss"]) == (result.total_cost, 0.5)
    assert table["total_cost"].nunique() == 4


@pytest.mark.parametrize("workers", [1, 2])
def test_a_sweep_varies_futures_and_risk(tmp_path, workers):
    scenario = two_futures(tmp_path)
    table = hrps.sweep(scenario, POINTS, workers=workers, out=tmp_path)
    assert_same_as_solving_each(table, scenario)
    assert hrps.sweep(scenario, POINTS, out=tmp_path).equals(table)
    assert plot_sweep(table, "chance_of_loss").get_ylabel() == "Chance of a loss"


def test_columns_follow_the_units_that_any_point_uses():
    scenario = full_site("published").replace({"wind.rotor_diameter_m": 40, "wind.whole_turbines": True})
    table = hrps.sweep(scenario, [{}, {"pv.cost_per_kwp": 1500, "storage.module_kwh": 500}])
    names = list(table)
    assert names[names.index("pv_area_m2") :][:8] == [
        *FIELDS.values(),
        "pv_kwp",
        "turbines",
        "storage_modules",
        "baseline_cost",
    ]
    assert "chance_of_loss" not in names
    assert list(table["pv_kwp"]) == pytest.approx(list(0.2 * table["pv_area_m2"]))
    assert table["storage_energy_kwh"][1] == 500 * table["storage_modules"][1]


def test_plots_label_the_datasheet_units():
    points = {"pv.cost_per_kwp": [1500, 2500], "storage.fixed_cost": [0, 1000]}
    table = hrps.sweep(full_site("published"), points)
    ax = plot_sweep(table, "pv_kwp")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("pv.cost_per_kwp (EUR/kWp)", "PV (kWp)")
    assert plot_sweep_map(table, "pv_kwp").get_ylabel() == "storage.fixed_cost (EUR)"
