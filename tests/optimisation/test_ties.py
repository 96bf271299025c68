"""Of several equally cheap answers, the one that is shown."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.models import build_full_model
from hrps_pyomo.solvers import HighsModel
from tests.sites import fixed_storage, full_site, random_site, site

STRATEGIES = [
    hrps.Benders(),
    hrps.Benders(block="day", subsolver="highs"),
    hrps.Monolithic(),
    hrps.Monolithic(solver="ipopt"),
    hrps.Collaborative(),
]
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda each: each.label)


@every_strategy
def test_a_store_with_nothing_to_gain_stays_idle(strategy):
    result = hrps.solve(site(days=2, storage=fixed_storage(500, 1000)), strategy)
    assert result.indicators.storage_cycles_per_year == approx(0, abs=1e-6)


@every_strategy
@pytest.mark.parametrize("hour", [0, 11, 23])
def test_a_peak_is_shaved_where_that_is_free_even_in_the_first_step(strategy, hour):
    load = np.where(np.arange(24) == hour, 1400, 1000).tolist()
    result = hrps.solve(site(load, storage=fixed_storage(300, 1000)), strategy)
    assert result.indicators.peak_after_kw == approx(1100)
    assert result.dispatch["discharge_kw"].sum() == approx(300)


@every_strategy
def test_charging_is_spread_over_all_the_cheap_hours_across_midnight(strategy):
    prices = [0.05] * 4 + [0.2] * 16 + [0.05] * 4
    result = hrps.solve(site(grid={"buy_price": prices}, storage=fixed_storage(2000, 4000)), strategy)
    assert result.indicators.peak_after_kw == approx(1000 + 4000 / 8, rel=1e-6)
    assert result.indicators.storage_cycles_per_year == approx(365)


@pytest.mark.parametrize("seed", range(25))
def test_no_equally_cheap_dispatch_has_a_lower_peak_or_less_cycling(seed):
    base = random_site(seed, limits=False, days=2, step_minutes=60)
    stepped = np.round(base.data.buy_price, 1) + 0.1
    prices = {
        "grid.buy_price": {
            "periods": [
                {"value": float(stepped[h]), "hours": [f"{h}:00-{h + 4}:00"]} for h in range(0, 24, 4)
            ]
        }
    }
    scale = np.abs(base.data.load_kw).max() or 1.0
    storage = fixed_storage(
        scale, 2 * scale, round_trip_efficiency=(1, 0.9)[seed % 2], wear_cost_per_kwh=1e-3
    )
    plain = {
        "grid.sell_price": 0,
        "grid.cap_sell_at_buy": True,
        "grid.subscription": None,
        "grid.peak_charge_per_kw_month": 0,
    }
    scenario = base.replace(prices | plain | {"storage": storage, "pv": None, "wind": None})
    result, model = hrps.solve(scenario), build_full_model(scenario)
    least = HighsModel(model).solve().objective
    model.as_cheap = pyo.Constraint(expr=model.total_cost.expr <= least + 1e-11 * result.problem.cost_scale)
    model.top = pyo.Var(bounds=(0, None))
    model.under = pyo.Constraint(model.steps, rule=lambda m, t: m.import_kw[t] <= m.top)
    model.total_cost.expr = model.top
    assert result.indicators.peak_after_kw == approx(HighsModel(model).solve().objective, abs=1e-4 * scale)
    model.top.setub(result.indicators.peak_after_kw + 1e-7 * scale)
    model.total_cost.expr = sum(model.discharge_kw.values())
    assert result.dispatch["discharge_kw"].sum() == approx(
        HighsModel(model).solve().objective, abs=1e-3 * scale
    )


def test_the_examples_peak_is_the_lowest_that_its_cost_allows():
    assert hrps.solve(hrps.example()).indicators.peak_after_kw == approx(6637, abs=30)


@every_strategy
@pytest.mark.parametrize("kind", ["published", "real"])
def test_a_size_that_does_not_pay_is_exactly_zero(strategy, kind):
    result = hrps.solve(full_site(kind).replace({"wind.cost_per_m2": 9000}), strategy)
    assert result.design.wind_area_m2 == 0
    assert result.design.pv_area_m2 > 100


def test_trading_does_not_hide_own_supply():
    prices = [0.1] * 12 + [0.3] * 12
    pv = {"irradiance": 500, "efficiency": 0.2, "cost_per_m2": 0, "min_area_m2": 5000, "max_area_m2": 5000}
    storage = fixed_storage(5000, 60_000, round_trip_efficiency=0.8)
    result = hrps.solve(site(pv=pv, storage=storage, grid={"buy_price": prices, "sell_price": prices}))
    assert result.indicators.export_kwh_per_year > result.indicators.demand_kwh_per_year
    assert result.indicators.self_supply_share == approx(0.5)
