"""Problems without an optimum, and requests that cannot be met."""

import math
import sys

import numpy as np
import pytest

import hrps_pyomo as hrps
from tests.sites import TURBINE, full_site, site

CHEAP_PV = {"irradiance": 500, "efficiency": 0.2, "cost_per_m2": 1}
CHEAP_WIND = {"speed": 8, "cost_per_m2": 1, **TURBINE}
CHEAP_STORAGE = {"cost_per_kwh": 1, "cost_per_kw": 1}
SPREAD = [0.05] * 12 + [0.2] * 12
MARKET = {"buy_price": SPREAD, "sell_price": SPREAD}


@pytest.mark.parametrize("strategy", [hrps.Benders(), hrps.Monolithic(), hrps.Collaborative()], ids=repr)
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"pv": CHEAP_PV, "wind": CHEAP_WIND | {"cost_per_m2": 1e4}}, r"more PV always.*Set pv.max_area_m2,"),
        ({"wind": CHEAP_WIND}, r"more wind always.*Set wind.max_area_m2,"),
        ({"storage": CHEAP_STORAGE}, r"more storage always.*storage.max_power_kw"),
    ],
)
def test_an_uncapped_profitable_device_is_named_with_its_key(strategy, tables, message):
    with pytest.raises(hrps.UnboundedError, match=message):
        hrps.solve(site(grid=MARKET, **tables), strategy)


@pytest.mark.parametrize(
    ("changes", "constraints"),
    [
        ({"pv.max_area_m2": 1e9}, None),
        ({"grid.export_limit_kw": 5e4}, None),
        ({}, lambda design: design.pv_area_m2 <= 1e7),
    ],
    ids=["a huge cap", "an export limit", "a constraint"],
)
def test_whatever_bounds_a_profitable_device_is_found(changes, constraints):
    scenario = site(grid=MARKET, pv=CHEAP_PV).replace(changes)
    fast, whole = (hrps.solve(scenario, each, constraints=constraints) for each in (None, hrps.Monolithic()))
    assert fast.status == "optimal"
    assert fast.total_cost == pytest.approx(whole.total_cost, rel=2e-7)


def test_a_free_uncapped_store_is_not_unbounded():
    result = hrps.solve(site(grid={"buy_price": SPREAD}, storage={"cost_per_kwh": 0, "cost_per_kw": 0}))
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(365 * 24_000 * 0.05, abs=1)


def test_sell_above_buy_is_refused_unless_capped():
    scenario = site(grid={"buy_price": SPREAD, "sell_price": 0.1})
    with pytest.raises(hrps.InputError, match=r"12 of 24 steps, first at 2023-06-01T00:00.*cap_sell_at_buy"):
        hrps.solve(scenario)
    assert "lowered" in hrps.solve(scenario.replace({"grid.cap_sell_at_buy": True})).warnings[0]


def test_a_surplus_that_cannot_be_spilled():
    grid = {"export_limit_kw": 100, "curtailment": False}
    with pytest.raises(hrps.InfeasibleError, match=r"export_limit_kw = 100 kW.*900 kW.*curtailment = true"):
        hrps.solve(site(grid=grid, pv=CHEAP_PV | {"min_area_m2": 20_000}))


@pytest.mark.parametrize(
    ("cost", "reason"),
    [
        (lambda p: np.sqrt(1 + p), "not convex"),
        (lambda p: p**2 - p**3 / 900, "falls at 300"),
        (lambda p: -np.log(500 - p), "convex"),
        (lambda p: p if p > 5 else 0, "without `if`"),
        (lambda p: math.exp(p), "math module"),
    ],
)
def test_a_cost_that_cannot_be_proven_is_refused_with_the_reason(cost, reason):
    with pytest.raises(hrps.InputError, match=reason):
        hrps.solve(site(grid={"nonlinear": cost}))


@pytest.mark.parametrize(
    "strategy",
    [
        hrps.Monolithic(),
        hrps.Benders(subsolver="ipopt"),
        hrps.Collaborative(subsolver="ipopt"),
        hrps.Collaborative(outer="ipopt"),
    ],
    ids=lambda each: each.label,
)
def test_without_ipopt_only_a_request_for_it_fails(strategy, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    scenario = site(grid={"nonlinear": lambda p: p**2})
    with pytest.raises(hrps.InputError, match="pip install cyipopt-wheels"):
        hrps.solve(scenario, strategy)
    assert hrps.solve(scenario).status == hrps.solve(site(), hrps.Monolithic()).status == "optimal"


@pytest.mark.parametrize(
    ("constraints", "error", "message"),
    [
        (lambda d: [d.pv_area_m2 * d.wind_area_m2 <= 1], hrps.InputError, "must be linear"),
        (lambda d: [d.pv_area_m2 < 1], hrps.InputError, "<=, >= or =="),
        (lambda d: [d.pv_area_m2], hrps.InputError, "<=, >= or =="),
        (lambda d: [d.pv <= 1], hrps.InputError, "It is given pv_area_m2"),
        (lambda d: [d.pv_area_m2 >= 2, d.pv_area_m2 <= 1], hrps.InfeasibleError, "contradict"),
        ([1], hrps.InputError, "must be a function"),
    ],
)
def test_bad_constraints(constraints, error, message):
    with pytest.raises(error, match=message):
        hrps.solve(full_site("published"), constraints=constraints)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hrps.Benders(block="year"), "day, week, month, horizon"),
        (lambda: hrps.Benders(subsolver="kernal"), "kernel, highs, ipopt"),
        (lambda: hrps.Benders(relative_gap=-1), "from 0 up"),
        (lambda: hrps.Monolithic(formulation="dense"), "energy, power"),
        (lambda: hrps.Collaborative(tolerance=2), "between 0 and 1"),
        (lambda: hrps.solve("site.toml"), r"hrps\.load"),
        (lambda: hrps.solve(site(), hrps.Benders), r"hrps\.Benders\(\)"),
        (lambda: hrps.solve(site(), time_limit=math.nan), "number of seconds"),
        (lambda: hrps.solve(site(), workers=0), "from 1 up"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(hrps.InputError, match=message):
        call()


@pytest.mark.parametrize("strategy", [hrps.Benders(max_rounds=3), hrps.Collaborative(max_rounds=3)], ids=repr)
def test_a_round_limit_is_not_convergence(strategy):
    result = hrps.solve(full_site("published"), strategy)
    assert (result.status, result.iterations) == ("limit", 3)
    assert "Stopped at 3 rounds" in result.warnings[-1]
