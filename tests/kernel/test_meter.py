"""The kernel under a meter, a reinforcement, an inverter and a backup, against HiGHS on every step."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.decomposition.kernel_subsolver import KernelSubsolver
from hrps_pyomo.kernel import meter
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from tests.optimisation.test_properties import evaluations, random_points
from tests.sites import random_railway, random_site, series, site


def metered_site(seed, nonlinear=False):
    """A random site under a meter. Most have prices and signs of the load that last, so that steps merge."""
    rng = np.random.default_rng([seed, 4])
    scenario = random_site(seed, nonlinear=nonlinear, days=1 + seed % 2, step_minutes=(5, 10, 15)[seed % 3])
    data, charge = (
        scenario.data,
        {"grid.metering_minutes": 60, "grid.peak_charge_per_kw_month": (1, 8)[seed % 2]},
    )
    if seed % 4 == 0:
        return scenario.replace(charge)
    index, scale = data.grid.index, np.abs(data.load_kw).max() or 1.0
    held = np.arange(len(index)) // 9 * 9
    braking = np.cumsum(rng.random(len(index)) < 0.25) % 3 == 0
    changes = {
        "load.power": scale * rng.random(len(index)) * np.where(braking, -0.5, 1.0),
        "grid.buy_price": data.buy_price[held],
        "grid.sell_price": data.sell_price[held],
    }
    return scenario.replace(charge | {key: pd.Series(values, index) for key, values in changes.items()})


def assert_agrees_with(rival, scenario, seed, precision):
    layout = Layout(build_problem(scenario), "day")
    points, problem = random_points(layout, seed), layout.problem
    kernel, other = (evaluations(name, layout, points) for name in ("kernel", rival))
    costs = np.array([found.costs for found in other])
    precision *= np.abs(costs).max() + problem.cost_scale / problem.running_weight
    assert np.array([found.costs for found in kernel]) == approx(costs, abs=precision)
    for made_at, found in enumerate(kernel):
        heights = np.array([found.cuts.at(point) for point in points])
        assert heights[made_at] == approx(costs[made_at], abs=precision)
        assert (heights <= costs + precision).all()


@pytest.mark.parametrize("seed", range(16))
def test_costs_and_cuts_under_a_meter_are_those_of_the_linear_programme_on_every_step(seed):
    assert_agrees_with("highs", metered_site(seed), seed, 1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_so_are_those_of_overruns_and_nonlinear_costs(seed):
    scenario = metered_site(seed, nonlinear=True).replace({"grid.import_limit_kw": np.inf})
    assert_agrees_with("ipopt", scenario, seed, 1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_so_are_those_with_reinforcements_inverters_and_backup(seed):
    assert_agrees_with("highs", random_railway(seed, stores=1, metered=seed % 3 == 0), seed, 1e-8)


@pytest.mark.parametrize("seed", [*range(5), 46, 52, 67])  # the last three are paid to import at times
def test_the_recovered_dispatch_is_billed_at_the_optimum(seed):
    scenario = metered_site(seed)
    if seed < 5:
        scenario = scenario.replace({"grid.import_limit_kw": np.inf, "grid.curtailment": True})
    found, expected = hrps.solve(scenario), hrps.solve(scenario, hrps.Monolithic())
    assert found.status == "optimal"
    assert found.total_cost == approx(expected.total_cost, rel=2e-7, abs=1)
    assert found.lower_bound <= expected.total_cost + 1e-9 * abs(expected.total_cost)


def pulses(**storage):
    """An hour's pattern, all day: 45 minutes at 100 kW, 10 at 700 kW, and 5 of braking at 600 kW."""
    load = series(np.tile([100.0] * 9 + [700.0] * 2 + [-600.0], 24), step_minutes=5)
    grid = {"buy_price": 0.1, "export_limit_kw": 0, "peak_charge_per_kw_month": 10, "metering_minutes": 15}
    store = {"cost_per_kwh": 1, "cost_per_kw": 1, "max_energy_kwh": 50, "max_power_kw": 600} | storage
    return site(step_minutes=5).replace({"load.power": load, "grid": grid, "storage": store})


def test_a_store_lowers_the_meters_mean_and_not_the_highest_step():
    """It holds the 50 kWh of each braking for the next pulse, so that quarter hour draws 1400/12 − 50 kWh."""
    imports = hrps.solve(pulses()).dispatch["import_kw"].to_numpy()
    assert imports.reshape(-1, 3).mean(axis=1).max() == approx(4 * (1400 / 12 - 50))
    assert imports.sum() / 12 == approx(24 * ((900 + 1400) / 12 - 50))


@pytest.mark.parametrize("self_discharge", [0, 0.5])
def test_releasing_highs_between_solves_changes_no_cost(self_discharge, monkeypatch):
    scenario = pulses(self_discharge_per_day=self_discharge, round_trip_efficiency=0.8)
    expected = hrps.solve(scenario, hrps.Monolithic()).total_cost
    monkeypatch.setattr(meter, "_MOST_STAGES_KEPT", 0)
    assert hrps.solve(scenario).total_cost == approx(expected, rel=2e-7, abs=1)


def test_a_spent_budget_stops_the_linear_programmes():
    layout = Layout(build_problem(pulses()), "day")
    with pytest.raises(BudgetSpent):
        KernelSubsolver(layout, layout.blocks).evaluate(random_points(layout, 0)[-1], 1.0, 1e-9, Budget(0))
