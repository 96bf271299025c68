"""Ranges, curves and sweeps with named devices, build years, several stores and `extend=`."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.models import add_cost, add_size, add_supply, build_full_model
from hrps_pyomo.problem.builder import build_equipment
from hrps_pyomo.report import plot_cost_curve, plot_ranges
from hrps_pyomo.solvers import HighsModel
from tests.control.test_devices import SITES, varied
from tests.sites import site

SECOND = {
    "devices.gold": {"kind": "storage", "cost_per_kw": 60, "cost_per_kwh": 5, "round_trip_efficiency": 0.6}
}
DAYS = site(days=1, grid={"buy_price": [0.1] * 12 + [0.3] * 12})


def generator(model):
    """Each kW costs 300, and saves 0.1 for 4,380 hours."""
    size = add_size(model, "diesel_kw", cost=300, life_years=1)
    model.burnt_kw = pyo.Var(model.steps, bounds=(0, None))
    model.rating = pyo.Constraint(model.steps, rule=lambda m, t: m.burnt_kw[t] <= size)
    add_supply(model, "diesel", model.burnt_kw)
    add_cost(model, "fuel", sum(0.2 * model.dt * model.burnt_kw[t] for t in model.steps))


def full_model_ends(scenario, slack):
    model, equipment = build_full_model(scenario), build_equipment(scenario)
    optimum = HighsModel(model).solve().objective
    model.budget = pyo.Constraint(expr=model.linear_cost <= optimum * (1 + slack))
    columns = [model.find_component(name)[year] for name, year in (each.key for each in equipment.purchases)]
    for size in equipment.columns:
        for sign in (1, -1):
            model.total_cost.set_value(sign * 100 * equipment.total(size).at(columns))
            yield size, HighsModel(model).solve().objective / (sign * 100)


@pytest.mark.parametrize("name", [*SITES, "two stores"])
def test_the_range_of_each_total_agrees_with_the_full_model(name):
    scenario = varied("named").replace(SECOND) if name == "two stores" else varied(name)
    table = hrps.ranges(scenario, 0.02)
    expected = np.reshape([size.rating * total for size, total in full_model_ends(scenario, 0.02)], (-1, 2))
    assert table[["smallest", "largest"]].to_numpy() == pytest.approx(expected, rel=1e-5, abs=0.02)
    assert set(table["status"]) == {"optimal"} and len(plot_ranges(table).get_yticklabels()) == len(table)
    for size, ends in table.attrs["designs"].items():
        assert [design[size] for design in ends.values()] == pytest.approx(list(table.loc[size, list(ends)]))
        assert max(design["total_cost"] for design in ends.values()) <= table.attrs["budget"] * (1 + 1e-8)


@pytest.mark.parametrize(
    ("name", "size"),
    [("build years", "storage.energy_kwh"), ("named", "canopy.kwp"), ("one of two stores", "gold.power_kw")],
)
def test_a_curve_holds_a_total_by_its_key(name, size):
    scenario = varied(name)
    curve = hrps.cost_curve(scenario, size, [0, 700])
    for value, row in zip([0, 700], curve.itertuples(), strict=True):
        held = hrps.solve(
            scenario, hrps.Monolithic(), constraints=lambda design, kw=value: [design.sizes[size] == kw]
        )
        assert row.status == "optimal" and row.total_cost == pytest.approx(held.total_cost, abs=2)
    assert plot_cost_curve(curve).lines


def test_the_range_of_a_users_size_worked_by_hand(tmp_path):
    optimum = 1000 * (876 * 2 - 138)
    table = hrps.ranges(DAYS, 0.01, extend=generator)
    name = table.index[-1]
    expected = [1000 - 0.01 * optimum / 138, 1000, 1000 + 0.01 * optimum / 300]
    assert "diesel_kw" in name and list(table.loc[name, ["smallest", "optimal", "largest"]]) == pytest.approx(
        expected
    )
    hrps.solve(DAYS, extend=generator).save(tmp_path)
    saved = hrps.read_result(tmp_path)
    assert list(hrps.ranges(saved).loc[name, ["smallest", "optimal", "largest"]]) == pytest.approx(expected)
    assert list(hrps.cost_curve(saved, name, [0, 500])["total_cost"]) == pytest.approx(
        [optimum + 138_000, optimum + 69_000]
    )
    assert hrps.sweep(DAYS, [{}], extend=generator)[name][0] == pytest.approx(1000)


def test_ranges_with_an_extension_refuses_a_nonlinear_cost_by_name():
    curved = DAYS.replace({"grid.nonlinear": {"kind": "power_law", "coefficient": 1e-6, "exponent": 2}})
    with pytest.raises(hrps.InputError, match=r"grid\.nonlinear.*cost_curve"):
        hrps.ranges(curved, extend=generator)


def test_a_sweep_has_a_column_for_each_device_and_each_purchase():
    scenario = varied("reinforcement")
    table = hrps.sweep(scenario, {"devices.feeder.cost_per_kw": [40, 400], "devices.feeder": [True, False]})
    design = hrps.solve(scenario).design
    assert table["feeder.kw"][0] == pytest.approx(design.sizes["feeder.kw"], rel=1e-3) and math.isnan(
        table["feeder.kw"][1]
    )
    assert table["feeder.kw.year_0"][0] + table["feeder.kw.year_2"][0] == pytest.approx(table["feeder.kw"][0])


def test_points_that_differ_in_equipment_prices_share_their_cuts_and_stay_proven(monkeypatch):
    scenario, prices, iterations = hrps.example().replace({"time.days": 7}), [300, 50, 200, 120, 210, 110], []

    def solve(*arguments, **options):
        iterations.append((result := hrps.solve(*arguments, **options)).iterations)
        return result

    monkeypatch.setattr("hrps_pyomo.studies.sweep.solver.solve", solve)
    table = hrps.sweep(scenario, {"storage.cost_per_kwh": prices})
    alone = [hrps.solve(scenario.replace({"storage.cost_per_kwh": price})) for price in prices]
    assert set(table["status"]) == {"optimal"}
    assert list(table["total_cost"]) == pytest.approx([each.total_cost for each in alone], rel=1e-7)
    assert (table["lower_bound"] <= [each.total_cost for each in alone]).all()
    assert sum(iterations[1:]) < 0.8 * sum(each.iterations for each in alone[1:])
