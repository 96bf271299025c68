"""What an extension may not do, and what cannot honour one, is refused by name."""

from dataclasses import dataclass

import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.models import add_cost, add_size, add_supply, build_master_model
from tests.extensions import generator, no_exports, quiet_nights
from tests.sites import site

BOTH = pytest.mark.parametrize(
    "strategy", [hrps.Monolithic(), hrps.Benders(subsolver="highs")], ids=lambda each: each.name
)
SUN = {"irradiance": 500, "efficiency": 0.2, "cost_per_m2": 10}


def setting(name, make):
    return lambda model: setattr(model, name, make(model))


MISTAKES = {
    r"model\.import_kw, which the model has": setting("import_kw", lambda m: pyo.Var(m.steps)),
    r"model\.dt, which": setting("dt", lambda m: 2),
    r"model\.time, which": setting("time", lambda m: pyo.Var()),
    r"model\.diesel_kw, which": lambda m: (generator(m), generator(m)),
    r"supply 'PV' clashes with the column": lambda m: add_supply(m, "PV", 1),
    r"cost 'overrun' clashes": lambda m: add_cost(m, "overrun", 1),
    r"cost 'total' clashes": lambda m: add_cost(m, "total", 1),
    r"supply 'a' is added twice": lambda m: (add_supply(m, "a", 1), add_supply(m, "a", 2)),
    r"name must be one line of text": lambda m: add_cost(m, "a\nb", 1),
    r"supply 'a' has the index 24": lambda m: add_supply(m, "a", {24: 1}),
    r"supply 'a' must be a Var": lambda m: add_supply(m, "a", [1, 2]),
    r"cost 'a' must be one number": lambda m: add_cost(m, "a", m.import_kw),
    r"cost 'a' holds NaN": lambda m: add_cost(m, "a", float("nan") * m.import_kw[0]),
    r"supply 'a' in step \[3\] holds NaN": lambda m: add_supply(m, "a", {3: float("nan")}),
    r"cost 'a' is not linear": lambda m: add_cost(m, "a", m.import_kw[0] ** 2),
    r"supply 'a' in step \[1\] is not linear": lambda m: add_supply(m, "a", {1: m.import_kw[0] ** 2}),
    r"constraint curve is not linear": setting(
        "curve", lambda m: pyo.Constraint(expr=m.import_kw[0] * m.export_kw[0] <= 1)
    ),
    r"adds the objective mine": setting("mine", lambda m: pyo.Objective(expr=m.import_kw[0])),
    r"total_cost.*add_cost": lambda m: m.total_cost.set_value(m.total_cost.expr + m.import_kw[0]),
    r"changes or deactivates total_cost": lambda m: m.total_cost.set_sense(pyo.maximize),
    r"linear_cost.*add_cost": lambda m: m.linear_cost.set_value(0),
    r"balance\[2\].*add_supply": lambda m: m.balance[2].deactivate(),
    r"balance\[0\]": lambda m: m.balance[0].set_value(m.import_kw[0] == 0),
    r"removes or replaces model\.balance": lambda m: m.del_component("balance"),
    r"lets import_kw\[0\] outside its bounds": lambda m: m.import_kw[0].setlb(None),
    r"lets pv_area_m2 outside its bounds": lambda m: m.pv_area_m2.fix(5),
    r"domain of import_kw\[0\]": lambda m: setattr(m.import_kw[0], "domain", pyo.Integers),
    r"higher peak_kw\[0\] than the meter": lambda m: m.peak_kw[0].setlb(2000),
    r"returned a list": lambda m: [m.import_kw[0] <= 5],
    r"returned a copy": lambda m: m.clone(),
    r"<lambda> failed at test_extended_refusals.py, line \d+.*'diesel'": lambda m: m.diesel,
    r"<lambda> failed.*positional": lambda: None,
    r"size's name must be a plain word": lambda m: add_size(m, "my size", 1),
    r"size 'pv' clashes": lambda m: add_size(m, "pv", 1),
    r"size 'a_kw' clashes": lambda m: (add_size(m, "a_kw", 1), add_size(m, "a_kw", 1)),
    r"cost 'a_kw' clashes": lambda m: (add_size(m, "a_kw", 1), add_cost(m, "a_kw", 1)),
    r"needs model\.import_kw|size 'import_kw' clashes": lambda m: add_size(m, "import_kw", 1),
    r"cost of a_kw must be a finite number from 0 up": lambda m: add_size(m, "a_kw", -1),
    r"life_years of a_kw": lambda m: add_size(m, "a_kw", 1, life_years=0),
    r"upper of a_kw must be a finite number from 5 up": lambda m: add_size(m, "a_kw", 1, lower=5, upper=4),
    r"lets a_kw outside its bounds": lambda m: add_size(m, "a_kw", 1, upper=4).setub(9),
    r"co2_kg_per_kwh of the supply": lambda m: add_supply(m, "a", 1, co2_kg_per_kwh="much"),
    r"extend must be a function": "generator",
    r"takes the model that extend= is given": lambda m: add_cost(pyo.ConcreteModel(), "a", 1),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(hrps.InputError, match=message):
        hrps.solve(site(grid={"peak_charge_per_kw_month": 1}), extend=MISTAKES[message])


@dataclass(frozen=True, kw_only=True)
class Unaware(hrps.Strategy):
    name = "unaware"

    def run(self, task):
        return hrps.Outcome(hrps.Design())


@dataclass(frozen=True, kw_only=True)
class Aware(Unaware):
    honours_extensions = True


@pytest.mark.parametrize(
    "strategy",
    [hrps.Benders(), hrps.Benders(subsolver="ipopt"), hrps.Collaborative(subsolver="highs"), Unaware()],
    ids=lambda each: each.label,
)
def test_a_strategy_that_cannot_honour_it_refuses(strategy):
    with pytest.raises(hrps.InputError, match=rf"(?i){strategy.name}.*cannot honour extend=.*Monolithic"):
        hrps.solve(site(), strategy, extend=generator)


def test_a_users_design_is_run_and_checked_under_the_extension():
    scenario = site(grid={"buy_price": 0.3})
    assert hrps.solve(scenario, Aware(), extend=generator).total_cost == pytest.approx(8760 * 260)
    with pytest.raises(hrps.SolverError, match="cannot be run"):
        hrps.solve(scenario, Aware(), extend=quiet_nights)


def test_a_supply_needs_a_model_with_steps():
    with pytest.raises(hrps.InputError, match="needs a model with `steps`"):
        add_supply(build_master_model(site()), "a", 1)


@BOTH
def test_infeasible_names_the_row_or_the_limit(strategy):
    with pytest.raises(hrps.InfeasibleError, match=r"breaks quiet\[0\] and 7 more"):
        hrps.solve(site(days=2), strategy, extend=quiet_nights)
    with pytest.raises(hrps.InfeasibleError, match=r"grid\.import_limit_kw.* 100 kW over at 2023-06-01T00"):
        hrps.solve(site(days=2, grid={"import_limit_kw": 500}), strategy, extend=generator)


@BOTH
def test_a_row_can_make_a_problem_bounded(strategy):
    scenario = site(days=2, pv=SUN, grid={"sell_price": 0.05})
    with pytest.raises(hrps.UnboundedError, match=r"pv_area_m2.*set pv\.max_area_m2"):
        hrps.solve(scenario, strategy, extend=generator)
    assert hrps.solve(scenario, strategy, extend=no_exports).total_cost == pytest.approx(100_000, abs=1)


@pytest.mark.parametrize(
    "strategy",
    [hrps.Monolithic(), hrps.Monolithic(solver="ipopt"), hrps.Benders(subsolver="highs")],
    ids=lambda each: each.label,
)
def test_a_cost_can_make_a_problem_unbounded(strategy):
    def subsidy(model):
        add_cost(model, "subsidy", -model.pv_area_m2)

    def endless(model):
        model.free_kw = pyo.Var(model.steps, bounds=(0, None))
        add_supply(model, "free", model.free_kw)

    with pytest.raises(hrps.UnboundedError, match=r"pv\.max_area_m2"):
        hrps.solve(site(days=2, pv=SUN), strategy, extend=subsidy)
    with pytest.raises(hrps.UnboundedError, match="give free_kw bounds"):
        hrps.solve(site(days=2, grid={"sell_price": 0.05}), strategy, extend=endless)
