"""The kernel under a meter, a reinforcement, an inverter and a backup, against HiGHS on every step."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.builder import build_problem
from tests.optimisation.test_properties import evaluations, random_points
from tests.sites import random_railway, random_site


def metered_site(seed, nonlinear=False):
    """A random site under a meter. Most have prices and signs of the load that last, so that steps merge."""
    rng = np.random.default_rng([seed, 4])
    scenario = random_site(seed, nonlinear=nonlinear, days=1 + seed % 2, step_minutes=(5, 10, 15)[seed % 3])
    data, meter = (
        scenario.data,
        {"grid.metering_minutes": 60, "grid.peak_charge_per_kw_month": (1, 8)[seed % 2]},
    )
    if seed % 4 == 0:
        return scenario.replace(meter)
    index, scale = data.grid.index, np.abs(data.load_kw).max() or 1.0
    held = np.arange(len(index)) // 9 * 9
    braking = np.cumsum(rng.random(len(index)) < 0.25) % 3 == 0
    changes = {
        "load.power": scale * rng.random(len(index)) * np.where(braking, -0.5, 1.0),
        "grid.buy_price": data.buy_price[held],
        "grid.sell_price": data.sell_price[held],
    }
    return scenario.replace(meter | {key: pd.Series(values, index) for key, values in changes.items()})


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


@pytest.mark.parametrize("seed", range(24))
def test_costs_and_cuts_under_a_meter_are_those_of_the_linear_programme_on_every_step(seed):
    assert_agrees_with("highs", metered_site(seed), seed, 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_so_are_those_of_overruns_and_nonlinear_costs(seed):
    scenario = metered_site(seed, nonlinear=True).replace({"grid.import_limit_kw": np.inf})
    assert_agrees_with("ipopt", scenario, seed, 1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_so_are_those_with_reinforcements_inverters_and_backup(seed):
    assert_agrees_with("highs", random_railway(seed, stores=1), seed, 1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_the_recovered_dispatch_is_billed_at_the_optimum(seed):
    scenario = metered_site(seed).replace({"grid.import_limit_kw": np.inf})
    scenario = scenario.replace({"grid.curtailment": True})
    found, expected = hrps.solve(scenario), hrps.solve(scenario, hrps.Monolithic())
    assert found.status == "optimal"
    assert found.total_cost == approx(expected.total_cost, rel=2e-7, abs=1)
    assert found.lower_bound <= expected.total_cost + 1e-9 * abs(expected.total_cost)
