"""Growth, ageing, futures and risk, with answers worked by hand."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.models import build_day_model, build_full_model, build_master_model, linked_variables
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.finance import Asset
from tests.sites import fixed_storage, random_study, site

STRATEGIES = [
    hrps.Benders(),
    hrps.Benders(block="day", subsolver="highs"),
    hrps.Monolithic(),
    hrps.Monolithic(solver="ipopt"),
]
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda each: each.label)
SPREAD = {"buy_price": [0.05] * 12 + [0.2] * 12}
PRICES = [
    {"name": "cheap", "probability": 0.8, "set": {"grid.buy_price": 0.05}},
    {"name": "dear", "probability": 0.2, "set": {"grid.buy_price": 0.3}},
]


@every_strategy
def test_traffic_and_prices_grow_and_panels_age_until_they_are_replaced(strategy):
    pv = {
        "output": 1,
        "cost_per_kwp": 0,
        "min_kwp": 500,
        "max_kwp": 500,
        "degradation_per_year": 0.2,
        "life_years": 2,
    }
    economics = {"years": 3, "discount_rate": 0.25, "price_growth_per_year": 0.5}
    result = hrps.solve(site(pv=pv, economics=economics).replace({"load.growth_per_year": 0.1}), strategy)
    growth, load = np.array([1, 1.5, 2.25]), np.array([1000, 1100, 1210])
    bills = 876 * growth * (load - [500, 400, 500])
    assert result.total_cost == approx(bills @ [0.8, 0.64, 0.512])
    assert result.cash_flows["bill"].tolist() == approx([0, *-bills])
    assert result.cash_flows["avoided_bill"].tolist() == approx([0, *(876 * growth * load)])
    assert result.cash_flows["cumulative_discounted"].iloc[-1] == approx(result.indicators.npv)
    assert result.dispatch_of(year=2)[["load_kw", "pv_kw", "import_kw"]].iloc[0].tolist() == approx(
        [1100, 400, 700]
    )


@every_strategy
def test_a_store_fades_and_its_wear_does_not_grow_with_the_bill(strategy):
    storage = fixed_storage(1000, 1000, fade_per_year=0.5, wear_cost_per_kwh=0.01)
    result = hrps.solve(
        site(grid=SPREAD, storage=storage, economics={"years": 2, "price_growth_per_year": 0.5}), strategy
    )
    assert result.costs["storage_wear"] == approx(365 * 15)
    assert result.costs["energy_bought"] == approx(365 * ((3000 - 150) + 1.5 * (3000 - 75)))
    assert result.dispatch_of(year=2)["stored_kwh"].max() == approx(500)


def test_years_that_differ_only_in_price_growth_share_a_dispatch():
    scenario = site(
        storage=fixed_storage(1, 1, energy_life_years=2), economics={"years": 5, "price_growth_per_year": 0.1}
    )
    assert [case.years for case in build_problem(scenario).cases] == [(1, 2, 3, 4, 5)]
    assert [case.years for case in build_problem(scenario.replace({"storage.fade_per_year": 0.1})).cases] == [
        (1, 3, 5),
        (2, 4),
    ]


def test_a_life_that_is_not_whole_ages_from_each_replacement():
    left = [Asset(life_years=2.2, loss_per_year=0.5).health(year) for year in (1, 2, 3, 4, 5, 12)]
    assert left == [1, 0.5, 0.25, 1, 0.5, 1]


def test_payback_follows_growing_savings():
    pv = {"output": 1, "cost_per_kwp": 876 * 3.625, "min_kwp": 100, "max_kwp": 100}
    result = hrps.solve(site(pv=pv, economics={"years": 4, "price_growth_per_year": 0.5}))
    assert result.indicators.payback_years == approx(2.5)  # 1, 1.5, then half of 2.25


@every_strategy
@pytest.mark.parametrize(
    ("weight", "kwp", "total"), [(0, 0, 876_000), (0.1, 0, 941_700), (0.5, 1000, 1e6), (1, 1000, 1e6)]
)
def test_risk_buys_what_the_mean_does_not(strategy, weight, kwp, total):
    # Unbuilt, the mean is 876,000, and the dearest 40% average 1,533,000.
    pv, risk = {"output": 1, "cost_per_kwp": 1000}, {"weight": weight, "worst_share": 0.4}
    result = hrps.solve(site(pv=pv).replace({"futures": PRICES, "risk": risk}), strategy)
    assert (result.status, result.design.pv_kwp) == ("optimal", approx(kwp, abs=0.01))
    assert sum(result.costs.values()) == result.total_cost == approx(total, abs=1)
    assert result.baseline_costs["risk"] == approx(weight * (1_533_000 - 876_000))
    assert result.futures["saving"].tolist() == approx([-562_000, 1_628_000] if kwp else [0, 0], abs=10)
    assert result.indicators.chance_of_loss == (0.8 if kwp else 0)


@every_strategy
def test_a_limit_holds_even_in_a_future_that_risk_ignores(strategy):
    tight = {"periods": [{"value": 400, "hours": ["17:00-18:00"]}, {"value": np.inf}]}
    futures = [PRICES[0] | {"set": {"grid.buy_price": 0.05, "grid.import_limit_kw": tight}}, PRICES[1]]
    scenario = site(storage={"cost_per_kwh": 10, "cost_per_kw": 5})
    result = hrps.solve(
        scenario.replace({"futures": futures, "risk": {"weight": 1, "worst_share": 0.1}}), strategy
    )
    assert result.total_cost == approx(2_628_000 + 600 * 15, abs=1)
    assert result.futures["total_cost"].tolist() == approx([438_000 + 9000, 2_628_000 + 9000], abs=1)
    assert result.dispatch_of("cheap")["import_kw"].iloc[17] <= 400 + 1e-4
    assert (result.baseline_cost, np.isnan(result.futures["saving"]).tolist()) == (None, [True, False])


def test_a_future_and_year_that_no_design_serves_are_named():
    futures = [{"name": "calm"}, {"name": "boom", "set": {"load.growth_per_year": 0.3}}]
    scenario = site(grid={"import_limit_kw": 1500}, economics={"years": 3}).replace({"futures": futures})
    with pytest.raises(hrps.InfeasibleError, match=r"future 'boom', year 3.*190 kW at 2023-06-01T00:00"):
        hrps.solve(scenario)


def test_a_dispatch_that_does_not_exist_is_refused():
    result = hrps.solve(site().replace({"futures": PRICES}))
    assert list(result.futures.columns) == ["name", "probability", "total_cost", "saving", "peak_kw"]
    for wrong, message in (
        ({"future": "x"}, "'cheap', 'dear'"),
        ({"year": 2}, "from 1 to 1"),
        ({"year": 0.5}, "from 1"),
    ):
        with pytest.raises(hrps.InputError, match=message):
            result.dispatch_of(**wrong)


def test_a_risk_that_can_have_no_effect_is_named():
    result = hrps.solve(site().replace({"futures": PRICES, "risk.worst_share": 0.2}))
    assert any("risk.weight is 0" in line for line in result.warnings)


def test_collaborative_refuses_by_name():
    with pytest.raises(hrps.InputError, match=r"Collaborative.*futures"):
        hrps.solve(site().replace({"futures": PRICES}), hrps.Collaborative())


def test_the_builders_hold_every_future():
    scenario = site(storage=fixed_storage(1, 1), grid={"peak_charge_per_kw_month": 1}).replace(
        {"futures": PRICES}
    )
    model = pickle.loads(pickle.dumps(build_full_model(scenario)))
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.total_cost) == approx(876_000 + 12_000)
    assert [model.case[k].future for k in model.case] == ["cheap", "dear"]
    links = linked_variables(build_master_model(scenario), build_day_model(scenario, 1))
    assert [ours.name for ours, _ in links][4:] == ["case[1].peak_kw[0]", "level_kwh[1]", "level_kwh[1]"]


def test_the_answer_is_the_same_on_any_number_of_threads_or_workers(monkeypatch):
    scenario = next(
        each for each in map(random_study, range(99)) if each.futures and each.load.growth_per_year
    )
    costs = []
    for threads, workers in ("1", 1), ("3", 1), ("1", 2):
        monkeypatch.setenv("HRPS_THREADS", threads)
        costs.append(hrps.solve(scenario, workers=workers).total_cost)
    assert costs == [costs[0]] * 3


@pytest.mark.parametrize("days", [1, 3])
def test_one_future_is_the_plain_scenario(days):
    plain = site(
        days=days,
        grid={"buy_price": SPREAD["buy_price"] * days},
        storage={"cost_per_kwh": 10, "cost_per_kw": 10},
    )
    one = hrps.solve(plain.replace({"futures": [{"name": "only"}]}))
    assert (one.total_cost, one.iterations) == ((same := hrps.solve(plain)).total_cost, same.iterations)
