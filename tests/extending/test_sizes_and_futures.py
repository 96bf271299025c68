"""`add_size`, and `extend=` with futures, years and named devices. The answers are worked by hand."""

from functools import partial

import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.models import (
    add_cost,
    add_size,
    add_supply,
    build_day_model,
    build_full_model,
    build_master_model,
    linked_variables,
)
from hrps_pyomo.solvers import HighsModel
from tests.extensions import generator, quiet_nights, sized_generator
from tests.sites import site

BY_DAY = hrps.Benders(subsolver="highs", absolute_gap=1e-3)
each_strategy = pytest.mark.parametrize("strategy", [hrps.Monolithic(), BY_DAY], ids=lambda each: each.name)
FUTURES = [
    {"name": "quiet", "probability": 0.5},
    {"name": "busy", "probability": 0.5, "set": {"load.power.scale": 1.5}},
]


def two_prices(futures=(), **tables):
    grid = {"buy_price": ([0.1] * 12 + [0.3] * 12) * 2, **tables.pop("grid", {})}
    return site([1000] * 48, days=2, grid=grid, **tables).replace({"futures": list(futures)})


@each_strategy
def test_one_generator_is_sized_for_two_futures(strategy):
    """A kW that runs in the dear hours saves 438 and costs 300. Above 1,000 kW it runs in one future only."""
    result = hrps.solve(two_prices(futures=FUTURES), strategy, extend=sized_generator)
    assert result.status == "optimal" and not result.warnings
    assert result.design.sizes["diesel_kw"] == pytest.approx(1000)
    assert result.baseline_cost == pytest.approx(365 * 4.8 * 1250)
    assert result.baseline_cost - result.total_cost == pytest.approx(138_000)
    assert result.costs["diesel_kw"] == pytest.approx(300_000)
    busy = result.dispatch_of("busy").iloc[-1]
    assert [busy["import_kw"], busy["diesel_kw"]] == pytest.approx([500, 1000])


def test_a_size_is_an_investment_with_a_life_and_upkeep():
    """Bought in years 0 and 2, with half of the second life left at the end."""
    extend = partial(sized_generator, life_years=2, om_fraction_per_year=0.1, upper=800)
    result = hrps.solve(two_prices(economics={"years": 3}), extend=extend)
    assert result.costs["diesel_kw"] == pytest.approx(800 * (300 + 300 - 150 + 3 * 30))
    assert result.indicators.investment == pytest.approx(240_000)
    assert result.marginal_values["the upper bound of diesel_kw"] == pytest.approx(3 * 438 - 540)
    assert "diesel" in result.summary()


@each_strategy
def test_a_size_obeys_constraints_and_a_given_design(strategy):
    solve = partial(hrps.solve, two_prices(), strategy, extend=sized_generator)
    capped = solve(constraints=lambda design: [design.sizes["diesel_kw"] <= 400])
    assert capped.baseline_cost - capped.total_cost == pytest.approx(400 * 138)
    given = solve(design=hrps.Design(sizes={"diesel_kw": 1200}))
    assert given.baseline_cost - given.total_cost == pytest.approx(438_000 - 360_000)


@each_strategy
def test_the_costs_of_a_future_count_in_the_risk(strategy):
    """Only the busy future counts, so the generator covers its whole load."""
    scenario = two_prices(futures=FUTURES).replace({"risk.weight": 1, "risk.worst_share": 0.5})
    result = hrps.solve(scenario, strategy, extend=sized_generator)
    assert result.total_cost == pytest.approx(1500 * (365 * 3.6 + 300))


@each_strategy
def test_the_function_sees_each_year_and_may_differ_between_them(strategy):
    def from_the_second_year(model):
        if model.years[0] > 1:
            assert model.load_kw[0] == pytest.approx(1100)
            generator(model)

    scenario = two_prices(economics={"years": 2}).replace({"load.growth_per_year": 0.1})
    result = hrps.solve(scenario, strategy, extend=from_the_second_year)
    assert result.total_cost == pytest.approx(365 * (4800 + 5280 - 480))
    assert result.costs["fuel"] == pytest.approx(365 * 960)
    assert result.dispatch["diesel_kw"].max() == 0 < result.dispatch_of(year=2)["diesel_kw"].max()


def test_a_size_must_be_the_same_in_every_future():
    with pytest.raises(hrps.InputError, match=r"add_size otherwise in the future 'busy'"):
        hrps.solve(two_prices(futures=FUTURES), extend=lambda m: add_size(m, "a_kw", len(m.future)))


def test_an_infeasible_future_is_named():
    scenario = two_prices(futures=FUTURES, grid={"import_limit_kw": 1000})
    with pytest.raises(hrps.InfeasibleError, match=r"import_limit_kw.* 100 kW over .* the future 'busy'"):
        hrps.solve(scenario, extend=generator)


@each_strategy
def test_a_rule_may_use_a_named_store(strategy):
    """The cheap store must not run at night, so the dear one carries the quiet hours."""

    def rules(model):
        quiet_nights(model)
        for t in model.quiet:
            model.discharge_kw[t].fix(0)
        model.ample = pyo.Constraint(expr=model.device["flywheel"].power_kw >= 900)

    store = {"cost_per_kwh": 10, "cost_per_kw": 20}
    scenario = site(
        days=2, storage=store, devices={"flywheel": store | {"kind": "storage", "cost_per_kwh": 30}}
    )
    result = hrps.solve(scenario, strategy, extend=rules)
    assert result.total_cost == pytest.approx(876_000 + 30 * 2800 + 20 * 900)
    assert result.dispatch["flywheel_discharge_kw"].iloc[0] == pytest.approx(700)


def test_a_rule_may_use_the_meters_readings():
    def capped(model):
        generator(model)
        model.cap = pyo.Constraint(model.metered_kw.index_set(), rule=lambda m, w: m.metered_kw[w] <= 900)

    grid = {"metering_minutes": 60, "peak_charge_per_kw_month": 1}
    result = hrps.solve(site([1200, 800] * 24, step_minutes=30, grid=grid), extend=capped)
    assert result.total_cost == pytest.approx(8760 * (90 + 20) + 12 * 900)


def test_a_size_without_add_size_is_pointed_out():
    def rented(model):
        generator(model)
        model.rating_kw = pyo.Var(bounds=(0, 250))
        model.rated = pyo.Constraint(model.steps, rule=lambda m, t: m.diesel_kw[t] <= m.rating_kw)
        add_cost(model, "rent", 0.5 * model.rating_kw)

    def own_demand_charge(model):
        model.highest_kw = pyo.Var()
        model.under = pyo.Constraint(model.steps, rule=lambda m, t: m.import_kw[t] <= m.highest_kw)
        add_cost(model, "demand", model.highest_kw)

    (warning,) = hrps.solve(two_prices(), extend=rented).warnings
    assert warning.code == "size_in_baseline" and "rating_kw = 250" in warning
    assert not hrps.solve(two_prices(), extend=own_demand_charge).warnings


def test_supplies_count_in_self_supply_and_in_carbon():
    def supplies(model):
        add_supply(model, "hydro", 200, co2_kg_per_kwh=0.5)
        add_supply(model, "neighbour", 100, self_supply=False)

    indicators = hrps.solve(site(grid={"co2_kg_per_kwh": 0.1}), extend=supplies).indicators
    assert indicators.self_supply_share == pytest.approx(0.2)
    assert indicators.co2_tonnes_per_year == pytest.approx(8.76 * (100 + 70))


def test_sizes_and_futures_survive_saving(tmp_path):
    def extend(model):
        sized_generator(model, price=0.25 if model.future == "busy" else 0.2)
        add_supply(model, "hydro", 10, co2_kg_per_kwh=0.5)

    futures = [FUTURES[0] | {"probability": 0.25}, FUTURES[1], {"name": "again", "probability": 0.25}]
    result = hrps.solve(two_prices(futures=futures), extend=extend)
    opened = hrps.read_result(result.save(tmp_path))
    assert opened == result and opened.design.sizes["diesel_kw"] == pytest.approx(990)
    assert opened.dispatch_of("busy").equals(result.dispatch_of("busy"))


def test_the_builders_take_a_size():
    total, scenario = 365 * 4800 - 138_000, two_prices()
    assert HighsModel(build_full_model(scenario, extend=sized_generator)).solve().objective == pytest.approx(
        total
    )
    both = build_full_model(two_prices(futures=FUTURES), extend=sized_generator)
    assert HighsModel(both).solve().value(both.diesel_kw) == pytest.approx(1000)
    master, day = (build(scenario, extend=sized_generator) for build in (build_master_model, build_day_model))
    master.diesel_kw.value = 300
    found = HighsModel(day).solve((copy, x.value) for x, copy in linked_variables(master, day))
    assert [found.objective, found.reduced_cost(day.diesel_kw)] == pytest.approx([4800 - 360, -1.2])
