"""Answers that need no solver."""

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.problem.builder import build_problem
from tests.sites import TURBINE, fixed_storage, full_site, site

SQUARE = {"kind": "power_law", "coefficient": 1, "exponent": 2}
NONLINEAR = [hrps.Benders(), hrps.Benders(subsolver="ipopt"), hrps.Monolithic()]
LINEAR = [hrps.Benders(), hrps.Benders(subsolver="highs"), hrps.Monolithic()]


def each_of(strategies):
    return pytest.mark.parametrize("strategy", strategies, ids=lambda each: each.label)


@pytest.mark.parametrize("minutes", [10, 30, 60])
def test_a_megawatt_at_ten_cents_costs_2400_a_day(minutes):
    assert hrps.solve(site(1000, step_minutes=minutes)).total_cost == pytest.approx(365 * 2400, rel=1e-12)


def test_2024_has_52704_steps_and_2_march_is_a_saturday():
    prices = {"unit": "EUR/kWh", "periods": [{"value": 0.05, "weekdays": ["sat"]}, {"value": 0.1}]}
    problem = build_problem(site(days=366, step_minutes=10, start="2024-01-01", grid={"buy_price": prices}))
    assert (problem.horizon.steps, problem.horizon.weight) == (52_704, 1)
    first_days = (problem.horizon.time.month == 3) & (problem.horizon.time.day <= 3)
    assert problem.cases[0].import_price[first_days].tolist() == [0.1] * 144 + [0.05] * 144 + [0.1] * 144


def test_the_yield_of_a_square_metre():
    wind = {"speed": [2, 5, 12, 15] * 6, "cost_per_m2": 1, "cut_in_speed": 3, **TURBINE}
    wind |= {"measured_height_m": 10, "hub_height_m": 40, "shear_exponent": 0.5}
    pv = {"irradiance": 800, "efficiency": 0.2, "cost_per_m2": 1}
    problem = build_problem(site(pv=pv, wind=wind))
    assert problem.cases[0].generators[0].output == pytest.approx(0.16)
    at_the_hub = np.array([4, 10, 12, 0])  # doubled, capped at the rated speed, and off above 25
    assert problem.cases[0].generators[1].output[:4] == pytest.approx(1.225 * 0.4 / 2 * at_the_hub**3 / 1000)


@each_of([*NONLINEAR, hrps.Collaborative(subsolver="ipopt")])
@pytest.mark.parametrize("cost", [SQUARE, lambda p: p**2], ids=["power law", "function"])
def test_a_free_store_levels_loads_of_0_and_2(strategy, cost):
    grid = {"buy_price": 0, "nonlinear": cost}
    result = hrps.solve(site([0, 2] * 12, grid=grid, storage=fixed_storage(10, 10)), strategy)
    assert result.dispatch["import_kw"].to_numpy() == pytest.approx(1, abs=1e-4)
    assert result.total_cost == pytest.approx(365 * 24)


@pytest.mark.parametrize("subsolver", ["kernel", "highs", "ipopt"])
def test_one_sunny_hour_gives_a_slope_of_five_cents(subsolver):
    pv = {"irradiance": [0] * 12 + [1000] + [0] * 11, "efficiency": 0.5, "cost_per_m2": 1, "max_area_m2": 100}
    rounds = []
    hrps.solve(site(pv=pv), hrps.Benders(block="day", subsolver=subsolver), callback=rounds.append)
    (cut,) = rounds[0].cuts
    assert cut.slopes["pv_area_m2"] == pytest.approx(-0.05)
    assert cut.constant == pytest.approx(2400)


@each_of(NONLINEAR)
def test_a_coefficient_of_zero_gives_the_linear_optimum(strategy):
    linear = full_site("published")
    result = hrps.solve(linear.replace({"grid.nonlinear": SQUARE | {"coefficient": 0}}), strategy)
    assert result.total_cost == pytest.approx(hrps.solve(linear, hrps.Monolithic()).total_cost, rel=2e-7)


@pytest.mark.parametrize(
    "cost", [lambda p: 5 * np.exp(p / 400), lambda p: 0.2 * np.sqrt(1e4 + (p - 200) ** 2) + 0.2 * p]
)
def test_a_users_own_cost_is_the_same_for_the_kernel_and_ipopt(cost):
    scenario = full_site("published").replace({"grid.nonlinear": cost, "storage.max_power_kw": 3000})
    kernel, ipopt = hrps.solve(scenario), hrps.solve(scenario, hrps.Monolithic())
    assert kernel.status == ipopt.status == "optimal"
    assert kernel.total_cost == pytest.approx(ipopt.total_cost, rel=2e-7)


def test_a_cost_with_a_kink_is_a_second_price():
    grid = {"nonlinear": lambda p: 0.3 * np.maximum(p - 1000, 0)}
    storage = {"cost_per_kwh": 1, "cost_per_kw": 1}
    result = hrps.solve(site([400] * 23 + [1600], grid=grid, storage=storage))
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(2 * 600 + 365 * 0.1 * (23 * 400 + 1600), abs=1)


@each_of(LINEAR)
def test_losses_and_wear_decide_whether_a_cycle_pays(strategy):
    def saving(wear):
        losses = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5, "wear_cost_per_kwh": wear}
        storage = fixed_storage(1000, 100, min_soc=0.2, **losses)
        result = hrps.solve(site(grid={"buy_price": [0.1] * 12 + [0.5] * 12}, storage=storage), strategy)
        return (result.baseline_cost - result.total_cost) / 365

    # 100 kWh bought fill the usable 80, which give back 40.
    assert saving(0.05) == pytest.approx(40 * 0.45 - 100 * 0.1, abs=0.003)
    assert saving(0.3) == pytest.approx(0, abs=0.003)


@each_of(LINEAR)
def test_braking_is_stored_then_exported_then_burnt(strategy):
    grid = {"sell_price": 0.02, "export_limit_kw": 300, "curtailment": False}
    result = hrps.solve(site([-1000] + [100] * 23, grid=grid, storage=fixed_storage(200, 500)), strategy)
    braking = result.dispatch.iloc[0]
    assert braking[["charge_kw", "export_kw", "spilled_kw"]].tolist() == pytest.approx(
        [200, 300, 500], abs=0.1
    )


@each_of([*NONLINEAR, hrps.Benders(block="month", subsolver="ipopt"), hrps.Benders(block="day")])
def test_the_subscription_stops_where_overruns_get_cheaper(strategy):
    # An hour of this day stands for 30 · 6 readings in each of 12 months. Over 100 kW only one hour overruns,
    # at 12 · sqrt(180) · 0.002 of a subscribed kW's price; below, 24 hours do.
    classes = [{"name": "all", "power_price_per_kw_year": 4000}]
    contract = {"overrun": "root_sum_square", "overrun_factor": 0.002, "classes": classes}
    result = hrps.solve(site([100] * 23 + [130], grid={"subscription": contract}), strategy)
    power = np.linspace(0, 130, 1_300_001)
    overruns = np.sqrt(180 * (23 * np.maximum(0, 100 - power) ** 2 + (130 - power) ** 2))
    bills = 4000 * power + 12 * 8 * overruns + 365 * 243
    assert result.total_cost == pytest.approx(bills.min(), abs=1)
    assert result.subscribed_kw["all"] == pytest.approx(power[bills.argmin()], abs=0.1)


@pytest.mark.parametrize("subsolver", ["kernel", "highs"])
def test_day_blocks_with_a_floor_and_self_discharge_equal_the_monolith(subsolver):
    scenario = full_site("published").replace({"storage.min_soc": 0.2, "storage.self_discharge_per_day": 0.1})
    by_day = hrps.solve(scenario, hrps.Benders(block="day", subsolver=subsolver))
    assert by_day.design.storage_energy_kwh > 100
    assert by_day.total_cost == pytest.approx(hrps.solve(scenario, hrps.Monolithic()).total_cost, rel=2e-7)


@each_of(LINEAR)
@pytest.mark.parametrize(("key", "cap"), [("pv.max_area_m2", 500), ("grid.import_limit_kw", 150)])
def test_the_worth_of_one_more_unit_is_what_it_saves(strategy, key, cap):
    def cost(value):
        return hrps.solve(full_site("real").replace({key: value}), hrps.Monolithic()).total_cost

    worth = hrps.solve(full_site("real").replace({key: cap}), strategy).marginal_values[key]
    assert worth == pytest.approx(cost(cap - 0.5) - cost(cap + 0.5), rel=1e-2)
