"""Charges on power apply to the meter's mean. The answers are worked by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import hrps_pyomo as hrps

STRATEGIES = [hrps.Benders(), hrps.Benders(block="day", subsolver="highs"), hrps.Monolithic()]
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda each: each.label)


def burst(step_seconds=150, braking=0, **grid):
    """Nothing all day, but for 3,000 kW in the step that starts at 12:05, and braking in the next."""
    time = pd.date_range("2025-06-02", periods=86_400 // step_seconds, freq=f"{step_seconds}s", tz="UTC")
    load, at = np.zeros(len(time)), time.searchsorted("2025-06-02 12:05")
    load[at : at + 2] = 3000, -braking
    grid = {"buy_price": 0, "metering_minutes": 15, **grid}
    tables = {"load": {"power": pd.Series(load, time)}, "grid": grid, "economics": {"years": 1}}
    return hrps.Scenario(time={"step_seconds": step_seconds}, **tables)


@every_strategy
def test_a_peak_is_the_mean_of_the_imports_which_exports_do_not_lower(strategy):
    result = hrps.solve(burst(braking=2000, peak_charge_per_kw_month=10), strategy)
    assert result.total_cost == approx(12 * 10 * 3000 / 6)


@pytest.mark.parametrize(("hours", "kw"), [("12:00-12:02", 500), ("12:03-12:15", 0)])
def test_an_interval_belongs_to_the_period_of_its_start(hours, kw):
    charge = {"name": "noon", "price_per_kw": 10, "hours": [hours]}
    assert hrps.solve(burst(demand_charges=[charge])).total_cost == approx(12 * 10 * kw)


def test_an_overrun_counts_each_reading_once():
    """One day stands for thirty. An overrun is cheaper than a subscribed kW, so none is subscribed."""
    contract = {"overrun": "root_sum_square", "overrun_factor": 0.01}
    contract["classes"] = [{"name": "all", "power_price_per_kw_year": 40}]
    assert hrps.solve(burst(subscription=contract)).total_cost == approx(
        12 * 0.01 * 40 * 500 * 30**0.5, abs=1
    )


@every_strategy
def test_a_limit_still_holds_in_every_step(strategy):
    scenario = burst(peak_charge_per_kw_month=0.01, import_limit_kw=1000)
    result = hrps.solve(scenario.replace({"storage": {"cost_per_kwh": 100, "cost_per_kw": 100}}), strategy)
    assert result.design.storage_power_kw == approx(2000, abs=0.1)


def test_a_step_that_does_not_divide_the_interval_is_billed_alone_with_a_warning():
    result = hrps.solve(burst(step_seconds=240, peak_charge_per_kw_month=10))
    assert result.total_cost == approx(12 * 10 * 3000)
    assert "step_and_meter" in [each.code for each in result.warnings]
