"""Ranges and curves with what exists, whole units, fixed costs, futures and years, against the full model."""

import json
import math

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from hrps_pyomo.models import build_full_model
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.report import plot_cost_curve, plot_ranges
from hrps_pyomo.solvers import HighsModel
from tests.sites import full_site, random_study, site
from tests.studies.ranges.test_ranges import ENERGY, POWER, SIZES, assert_ends_agree, holding, monolithic_ends
from tests.studies.two_prices import COST, two_prices

FUTURES = [
    {"name": "as now"},
    {"name": "dear", "set": {"grid.peak_charge_per_kw_month": 8, "load.growth_per_year": 0.03}},
    {"name": "cheap", "set": {"grid.buy_price": 0.08}},
]
CAPS = {"pv.max_area_m2": 40_000, "wind.max_area_m2": 30_000}
CAPS |= {"storage.max_power_kw": 8000, "storage.max_energy_kwh": 40_000}
MODULES = {"storage.module_kwh": 700, "storage.module_kw": 250}
TURBINES = {"wind.rotor_diameter_m": 40, "wind.whole_turbines": True}
FIXED = {"pv.fixed_cost": 300_000, "wind.fixed_cost": 100_000, "storage.fixed_cost": 200_000}
FEW_YEARS = {"economics.years": 3, "pv.cost_per_m2": 70, "wind.cost_per_m2": 100}
FEW_YEARS |= {"storage.cost_per_kwh": 30, "storage.cost_per_kw": 30}
FEATURES = {
    "existing": {
        "pv.existing_kwp": 300,
        "storage.existing_energy_kwh": 900,
        "storage.existing_power_kw": 200,
    },
    "hours": {"storage.min_hours": 2, "storage.max_hours": 3, "storage.reserve_kwh": 300},
    "whole units": MODULES | TURBINES,
    "small modules": {"storage.module_kwh": 10},
    "fixed costs": FIXED,
    "years": FEW_YEARS | {"load.growth_per_year": 0.04, "storage.fade_per_year": 0.05},
    "risk": FEW_YEARS | {"futures": FUTURES, "risk": {"weight": 0.6, "worst_share": 0.4}},
    "worst case": FEW_YEARS | {"futures": FUTURES, "risk": {"weight": 1, "worst_share": 0.2}},
    "together": FEW_YEARS
    | TURBINES
    | {"futures": FUTURES, "pv.fixed_cost": 40_000, "storage.module_kwh": 700},
}


def varied(kind, feature):
    return full_site(kind).replace(CAPS | FEATURES[feature])


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize(("kind", "slack"), [("published", 0.08), ("real", 0.02)])
def test_ends_agree_with_the_full_model(kind, slack, feature):
    scenario = varied(kind, feature)
    table = hrps.ranges(scenario, slack)
    assert_ends_agree(table, monolithic_ends(scenario, slack), scenario)
    for size, ends in table.attrs["designs"].items():
        for end, design in ends.items():
            assert design[size] == pytest.approx(table.loc[size, end], rel=1e-12)
            assert design["total_cost"] <= table.attrs["budget"] * (1 + 1e-8)


@pytest.mark.parametrize("seed", [3, 8, 12, 17, 20])
def test_ends_agree_on_random_studies(seed):
    scenario, slack = random_study(seed), (0.01, 0.1, 0.001)[seed % 3]
    assert_ends_agree(hrps.ranges(scenario, slack), monolithic_ends(scenario, slack), scenario)


@pytest.mark.parametrize(("number", "feature"), list(enumerate(FEATURES)))
def test_curves_agree_with_the_full_model(number, feature):
    scenario, size = varied("real", feature), SIZES[(number + 3) % 4]
    for row in hrps.cost_curve(scenario, size).iloc[::4].to_dict("records"):
        try:
            expected = HighsModel(build_full_model(scenario, constraints=holding(size, row[size]))).solve()
        except hrps.InfeasibleError:
            assert row["status"] == "infeasible"
        else:
            assert row["status"] == "optimal"
            assert row["total_cost"] == pytest.approx(expected.objective, rel=2e-7, abs=1)
            assert row["lower_bound"] <= expected.objective + 1e-3


def test_a_range_spans_the_gap_that_a_fixed_cost_leaves():
    # The store saves 7,510,000 before its fixed cost: all of it or none is near-optimal, and half is not.
    scenario = two_prices().replace({"storage.fixed_cost": 7_400_000})
    table = hrps.ranges(scenario)
    assert list(table.loc[ENERGY, ["smallest", "optimal"]]) == pytest.approx([0, 12_000])
    assert table.loc[ENERGY, "largest"] == pytest.approx(12_000 + 0.01 * (COST + 7_400_000) / 100, rel=2e-6)
    assert hrps.cost_curve(scenario, ENERGY, [6000])["total_cost"][0] > table.attrs["budget"]


def test_ranges_and_curves_move_in_whole_units():
    scenario = two_prices().replace({"storage.module_kwh": 1000})
    assert list(hrps.ranges(scenario, 0.04).loc[ENERGY, ["smallest", "largest"]]) == [11_000, 19_000]
    curve = hrps.cost_curve(scenario, ENERGY)
    assert list(curve[ENERGY]) == list(1000 * curve["storage_modules"]) and 12 in set(
        curve["storage_modules"]
    )
    between = hrps.cost_curve(scenario, ENERGY, [1500, 2000])
    assert list(between["status"]) == ["infeasible", "optimal"]
    assert "whole units of 1,000" in between.attrs["warnings"][0]


def test_a_free_size_in_whole_units_has_no_largest():
    scenario = two_prices().replace({"storage.cost_per_kw": 0, "storage.module_kw": 300})
    assert list(hrps.ranges(scenario).loc[POWER, ["smallest", "largest"]]) == [1200, math.inf]


def test_tables_and_plots_speak_in_the_scenarios_units():
    pv = {
        "irradiance": 1000,
        "efficiency": 0.15,
        "cost_per_kwp": 776,
        "max_kwp": 700,
    }  # each kWp earns 100 net
    scenario = site(0, pv=pv, grid={"sell_price": 0.1})
    table = hrps.ranges(scenario, 0.1)
    assert list(table.index) == ["pv_kwp", *SIZES[1:]] and table.loc["pv_kwp", "unit"] == "kWp"
    assert list(table.loc["pv_kwp", ["smallest", "largest"]]) == pytest.approx([630, 700], rel=2e-6)
    assert plot_ranges(table).get_yticklabels()[0].get_text() == "PV (kWp)"
    by_rating = hrps.cost_curve(scenario, "pv_kwp", [300, 700])
    by_area = hrps.cost_curve(scenario, "pv_area_m2", [2000, 700 / 0.15])
    for curve in (by_rating, by_area):
        assert curve[["pv_kwp", "total_cost"]].to_numpy() == pytest.approx(np.outer([300, 700], [1, -100]))
    assert plot_cost_curve(by_rating).get_xlabel() == "PV (kWp)"


def test_a_curve_takes_a_rating_where_the_scenario_gave_an_area():
    scenario = full_site("published")
    rating = 5000 * build_problem(scenario).equipment.purchases[1].size.rating
    assert list(hrps.cost_curve(scenario, "wind_kw", [rating])["wind_area_m2"]) == pytest.approx([5000])
    assert list(hrps.cost_curve(scenario, POWER, [0])) == [*SIZES, "total_cost", "lower_bound", "status"]


def test_a_result_brings_its_constraints(tmp_path, capsys):
    result = hrps.solve(two_prices(), constraints=lambda design: design.storage_energy_kwh <= 6000)
    assert hrps.ranges(result).loc[ENERGY, "largest"] == pytest.approx(6000)
    curve = hrps.cost_curve(
        result, ENERGY, [500, 5000, 7000], constraints=lambda d: d.storage_energy_kwh >= 900
    )
    assert list(curve["status"]) == ["infeasible", "optimal", "infeasible"]
    result.save(tmp_path)
    assert main(["ranges", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rows"][3]["largest"] == pytest.approx(6000)
    assert main(["ranges", str(tmp_path), "--set", "time.days=1"]) == 2


def test_a_priced_design_is_no_optimum_to_range_around():
    with pytest.raises(hrps.InputError, match="design="):
        hrps.ranges(hrps.solve(two_prices(), design=hrps.Design()))
