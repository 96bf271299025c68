"""Demand charges, limits by the hour, the fixed charge and carbon, with answers worked by hand."""

import numpy as np
import pytest
from pytest import approx

import hrps_pyomo as hrps
from tests.sites import site

STRATEGIES = [
    hrps.Benders(),
    hrps.Benders(block="day", subsolver="highs"),
    hrps.Benders(subsolver="ipopt"),
    hrps.Monolithic(),
]
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda each: each.label)
EVENING = ["17:00-20:00"]


def two_months(*charges, **grid):
    """1,000 kW, but for 3,000 on a January morning and 1,500 on a February evening."""
    load = np.full(59 * 24, 1000)
    load[[8, 40 * 24 + 18]] = 3000, 1500
    grid = {
        "buy_price": 0,
        "demand_charges": [{"name": str(k), **each} for k, each in enumerate(charges)],
        **grid,
    }
    return site(load.tolist(), days=59, start="2025-01-01", grid=grid)


@pytest.mark.parametrize(
    ("charges", "months"),
    [
        ([{"price_per_kw": 2}], [6000, 3000]),
        ([{"price_per_kw": 2, "ratchet": 0.8}], [6000, 4800]),
        ([{"price_per_kw": 2, "ratchet": 0.8, "hours": EVENING}], [2400, 3000]),
        ([{"price_per_kw": 2, "ratchet": 1, "months": [2]}], [0, 3000]),
        ([{"price_per_kw": 2}, {"price_per_kw": 1, "hours": EVENING}], [7000, 4500]),
    ],
)
def test_each_month_pays_on_the_highest_import_of_the_charges_own_steps(charges, months):
    result = hrps.solve(two_months(*charges))
    assert result.monthly_bill["demand_charges"].tolist() == approx(months)
    assert result.costs["demand_charges"] == result.total_cost == approx(6 * sum(months))
    assert result.lower_bound == approx(result.total_cost)


def test_a_yearly_charge_is_paid_once_and_the_fixed_one_twelve_times():
    result = hrps.solve(two_months({"price_per_kw": 20, "per": "year"}, fixed_charge_per_month=100))
    assert (result.costs["demand_charges"], result.costs["fixed_charge"]) == approx((60_000, 1200))
    assert result.monthly_bill["fixed_charge"].tolist() == approx([100, 100])


@every_strategy
def test_a_ratchet_makes_it_pay_to_shave_the_highest_month(strategy):
    # A kW off January's 3,000 saves 6 · 2 a year, and under the ratchet 6 · 2 more. The store costs 15.
    load = np.where(np.arange(48) == 8, 3000, 1000).tolist()
    storage = {"cost_per_kwh": 10, "cost_per_kw": 5, "max_power_kw": 500}

    def power(**ratchet):
        grid = {"demand_charges": [{"name": "all", "price_per_kw": 2, **ratchet}]}
        scenario = site(load, days=2, start="2025-07-31", grid=grid, storage=storage)
        return hrps.solve(scenario, strategy).design.storage_power_kw

    assert (power(), power(ratchet=1)) == approx((0, 500), abs=0.2)


@every_strategy
def test_a_limit_in_the_evening_only(strategy):
    limit = {
        "periods": [
            {"value": 400, "hours": EVENING},
            {"value": 1100, "hours": ["20:00-22:00"]},
            {"value": np.inf},
        ]
    }
    result = hrps.solve(
        site(grid={"import_limit_kw": limit}, storage={"cost_per_kwh": 10, "cost_per_kw": 5}), strategy
    )
    assert result.total_cost == approx(876_000 + 600 * 5 + 1800 * 10, abs=1)
    assert result.dispatch["import_kw"].iloc[17:20].to_numpy() == approx(400, abs=0.1)
    assert result.marginal_values["grid.import_limit_kw"] == approx(35, rel=1e-3)


def test_a_limit_by_the_hour_that_cannot_be_kept_names_its_step():
    limit = {"periods": [{"value": 400, "hours": EVENING}, {"value": 5000}]}
    with pytest.raises(hrps.InfeasibleError, match=r"= 400 kW.*600 kW at 2023-06-01T17:00"):
        hrps.solve(site(grid={"import_limit_kw": limit}))


@every_strategy
def test_carbon_is_counted_and_priced_on_imports_only(strategy):
    pv = {"output": [0] * 12 + [1] * 12, "cost_per_kwp": 0, "min_kwp": 3000, "max_kwp": 3000}
    result = hrps.solve(site(pv=pv, grid={"co2_kg_per_kwh": 0.5, "co2_price_per_tonne": 100}), strategy)
    figures = result.indicators
    assert (figures.baseline_co2_tonnes_per_year, figures.co2_tonnes_per_year) == approx((4380, 2190))
    assert result.costs["carbon"] == approx(219_000)


@pytest.mark.parametrize(("minutes", "charge", "warns"), [(4, 1, True), (4, 0, False), (5, 1, False)])
def test_a_step_that_does_not_divide_the_meters_is_named_only_where_power_is_charged(minutes, charge, warns):
    grid = {"peak_charge_per_kw_month": charge, "metering_minutes": 10}
    codes = [each.code for each in hrps.solve(site(step_minutes=minutes, grid=grid)).warnings]
    assert ("step_and_meter" in codes) == warns
