import math
from dataclasses import astuple

import numpy as np
import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.models import build_full_model
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import FIELDS
from hrps_pyomo.solvers import HighsModel
from tests.sites import random_site, site
from tests.studies.two_prices import COST, two_prices

ENERGY, POWER = "storage_energy_kwh", "storage_power_kw"
SIZES = tuple(FIELDS.values())


def monolithic_ends(scenario, slack, constraints=None):
    """Each size minimised and maximised in the full model, with the cost as a constraint."""
    model = build_full_model(scenario, constraints=constraints)
    optimum = HighsModel(model).solve().objective
    model.budget = pyo.Constraint(expr=model.linear_cost <= optimum + slack * abs(optimum))
    solver, ends = HighsModel(model), np.empty((len(SIZES), 2))
    columns = np.arange(len(solver.form.cost))
    for size, side in np.ndindex(ends.shape):
        reward = (-1) ** side * model.problem.cost_scale / model.problem.power_scale
        solver.set_costs(columns, reward * (columns == solver.form.column(SIZES[size])))
        ends[size, side] = solver.solve().value(model.component(SIZES[size]))
    return ends


def assert_ends_agree(table, expected, scenario):
    problem = build_problem(scenario)
    per_size = np.array([[measure.per_size] for measure in problem.equipment.measures])
    scale = np.maximum(problem.typical_sizes, expected[:, 1])[:, None]
    assert set(table["status"]) == {"optimal"}
    for columns in (["smallest", "largest"], ["smallest_bound", "largest_bound"]):
        assert table[columns].to_numpy() / per_size / scale == pytest.approx(expected / scale, abs=2e-6)


def holding(size, value):
    return lambda design: getattr(design, size) == value


def test_ranges_of_a_site_worked_by_hand():
    # A kWh with its 1/12 kW saves 730 and costs 100 + 50/12. Beyond the optimum, either only costs.
    spare = 0.01 * COST
    less = spare / (730 - 100 - 50 / 12)
    table = hrps.ranges(two_prices())
    ends = table[["smallest", "optimal", "largest"]]
    assert list(ends.loc[ENERGY]) == pytest.approx([12_000 - less, 12_000, 12_000 + spare / 100], rel=2e-6)
    assert list(ends.loc[POWER]) == pytest.approx([1000 - less / 12, 1000, 1000 + spare / 50], rel=2e-6)
    assert list(ends.loc["pv_area_m2"]) == [0, 0, 0]
    assert (table.attrs["total_cost"], table.attrs["budget"]) == pytest.approx((COST, 1.01 * COST))
    assert table.attrs["designs"][ENERGY]["smallest"][POWER] == pytest.approx(1000 - less / 12, rel=2e-6)


@pytest.mark.parametrize("seed", range(18))
def test_ends_agree_with_the_monolithic_model(seed):
    scenario, slack = random_site(seed, days=2, step_minutes=60), (0.01, 0.1, 0.001)[seed % 3]
    try:
        expected = monolithic_ends(scenario, slack)
    except hrps.InfeasibleError:
        with pytest.raises(hrps.InfeasibleError):
            hrps.ranges(scenario, slack)
        return
    table = hrps.ranges(scenario, slack)
    assert_ends_agree(table, expected, scenario)
    assert list(table["optimal"]) == pytest.approx(astuple(hrps.solve(scenario).design), rel=1e-6, abs=1e-6)
    rounding = 1e-7 * build_problem(scenario).cost_scale
    for size, ends in table.attrs["designs"].items():
        for end, design in ends.items():
            assert design[size] == table.loc[size, end]
            assert design["total_cost"] <= table.attrs["budget"] + rounding


def test_ends_keep_to_the_users_constraints_and_go_far_without_caps():
    def land(design):
        return [design.pv_area_m2 + 5 * design.wind_area_m2 <= 60_000]

    uncapped = dict.fromkeys(
        ("pv.max_area_m2", "wind.max_area_m2", "storage.max_power_kw", "storage.max_energy_kwh"), math.inf
    )
    scenario = hrps.example().replace({"time.days": 2, "time.step_minutes": 60, **uncapped})
    for slack in (0.02, 30.0):
        table = hrps.ranges(scenario, slack, constraints=land)
        assert_ends_agree(table, monolithic_ends(scenario, slack, land), scenario)


@pytest.mark.parametrize("seed", [1, 3, 8])
def test_under_a_nonlinear_cost_the_monolithic_model_spends_the_budget_at_each_end(seed):
    pytest.importorskip("cyipopt")
    scenario = random_site(seed, nonlinear=True, limits=False, days=1, step_minutes=60)
    problem, table = build_problem(scenario), hrps.ranges(scenario, 0.02)
    own_limits = zip(SIZES, problem.equipment.smallest, problem.equipment.largest, strict=True)
    inner_ends = [
        (size, end)
        for size, low, high in own_limits
        for end in table.loc[size, ["smallest", "largest"]]
        if low < end < high
    ]
    assert inner_ends and not problem.is_linear
    for size, end in inner_ends[-1:]:
        held = hrps.solve(scenario, hrps.Monolithic(), constraints=holding(size, end))
        assert held.total_cost == pytest.approx(table.attrs["budget"], rel=2e-6)


def test_no_slack_leaves_only_the_optimum():
    table = hrps.ranges(two_prices(), 0)
    assert list(table.loc[ENERGY, ["smallest", "largest"]]) == pytest.approx([12_000, 12_000], rel=1e-6)


def test_a_free_size_has_no_largest():
    table = hrps.ranges(two_prices().replace({"storage.cost_per_kw": 0}))
    assert table.loc[POWER, "largest"] == math.inf
    assert table.attrs["designs"][POWER]["largest"] is None
    assert table.loc[ENERGY, "largest"] == pytest.approx(12_000 + 0.01 * (COST - 50_000) / 100, rel=2e-6)


def test_a_range_ends_exactly_at_a_cap():
    table = hrps.ranges(two_prices().replace({"storage.max_energy_kwh": 13_000}))
    assert table.loc[ENERGY, "largest"] == 13_000


def test_a_range_reaches_a_cap_even_if_the_search_spent_the_budget_on_other_sizes():
    scenario = random_site(1, nonlinear=True, limits=False, days=1, step_minutes=60)
    assert hrps.ranges(scenario, 0.02).loc[ENERGY, "largest"] == scenario.storage.max_energy_kwh


def test_a_grid_limit_ends_a_range_however_large_the_budget():
    storage = {"cost_per_kwh": 1, "cost_per_kw": 1}
    scenario = site([1000] * 22 + [3000] * 2, storage=storage, grid={"import_limit_kw": 2000})
    assert list(hrps.ranges(scenario, 5)["smallest"]) == pytest.approx([0, 0, 1000, 2000], rel=2e-6)


def test_the_budget_of_a_profitable_site_is_above_its_optimum():
    pv = {"irradiance": 1000, "efficiency": 0.2, "cost_per_m2": 75.2, "max_area_m2": 1000}
    table = hrps.ranges(site(0, pv=pv, grid={"sell_price": 0.1}), 0.1)  # each m² earns 100 net
    assert table.attrs["budget"] == pytest.approx(-90_000)
    assert table.loc["pv_area_m2", "smallest"] == pytest.approx(900, rel=2e-6)


def test_an_unfinished_search_says_so_and_still_brackets_each_end(monkeypatch):
    scenario = hrps.example().replace({"time.days": 2, "time.step_minutes": 60})
    monkeypatch.setattr("hrps_pyomo.studies.near_optimal.MAX_ITERATIONS", 2)
    table, (low, high) = hrps.ranges(scenario), monolithic_ends(scenario, 0.01).T
    assert "limit" in set(table["status"])
    assert (table["smallest_bound"] <= low + 1e-3).all() and (low <= table["smallest"] + 1e-3).all()
    assert (table["largest"] <= high + 1e-3).all() and (high <= table["largest_bound"] + 1e-3).all()


def test_a_cost_curve_worked_by_hand():
    curve = hrps.cost_curve(two_prices(), ENERGY, [6000, 0, 20_000])
    expected = [COST + 6000 * (730 - 100 - 50 / 12), 20 * 365 * 3600, COST + 8000 * 100]
    assert list(curve["total_cost"]) == pytest.approx(expected, abs=2)
    assert list(curve[POWER]) == pytest.approx([500, 0, 1000], abs=0.05)
    assert (curve["lower_bound"] <= expected).all() and set(curve["status"]) == {"optimal"}


def test_the_default_curve_runs_through_the_optimum():
    curve = hrps.cost_curve(two_prices(), POWER)
    assert list(curve[POWER]) == pytest.approx(np.linspace(0, 2000, 21), rel=1e-6)
    assert curve["total_cost"].min() == pytest.approx(COST)


@pytest.mark.parametrize("seed", range(30, 38))
def test_a_curve_agrees_with_the_monolithic_model(seed):
    scenario, size = random_site(seed, days=2, step_minutes=60), seed % 4
    problem = build_problem(scenario)
    values = np.array([0, 0.05, 0.4, 1]) * problem.equipment.largest[size]
    curve = hrps.cost_curve(scenario, SIZES[size], values)
    for value, row in zip(values, curve.itertuples(), strict=True):
        try:
            model = build_full_model(scenario, constraints=holding(SIZES[size], value))
            expected = HighsModel(model).solve().objective
        except hrps.InfeasibleError:
            assert row.status == "infeasible" and math.isnan(row.total_cost)
        else:
            assert row.status == "optimal"
            assert row.total_cost == pytest.approx(expected, rel=1e-7, abs=1)


def test_a_size_that_cannot_keep_the_limit_is_a_row_and_the_rest_go_on():
    storage = {"cost_per_kwh": 1, "cost_per_kw": 1, "max_power_kw": 5000}
    scenario = site([1000] * 22 + [3000] * 2, storage=storage, grid={"import_limit_kw": 2000})
    curve = hrps.cost_curve(scenario, POWER, [999, 1000, 0, 5001, 1500])
    assert list(curve["status"]) == ["infeasible", "optimal", "infeasible", "infeasible", "optimal"]


def test_the_optimal_column_is_the_design_of_solve():
    scenario = hrps.example().replace({"time.days": 3})
    assert list(hrps.ranges(scenario)["optimal"]) == list(astuple(hrps.solve(scenario).design))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: hrps.ranges(s, -0.01), "slack"),
        (lambda s: hrps.ranges(s, math.nan), "slack"),
        (lambda s: hrps.ranges(s, "1%"), "0.01 for 1%"),
        (lambda s: hrps.ranges("site.toml"), "hrps.load"),
        (lambda s: hrps.ranges(s, constraints=[1]), "function"),
        (lambda s: hrps.cost_curve(s, "battery"), "storage_energy_kwh"),
        (lambda s: hrps.cost_curve(s, POWER, []), "list of sizes"),
        (lambda s: hrps.cost_curve(s, POWER, 500), "list of sizes"),
        (lambda s: hrps.cost_curve(s, POWER, [1, -2]), "-2"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(hrps.InputError, match=message):
        call(two_prices())
