"""What only Ipopt offers: the builders' curved cost, wherever it stands."""

import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import hrps_pyomo as hrps
from hrps_pyomo.models import build_day_model, build_full_model
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers import HighsModel, IpoptModel
from hrps_pyomo.solvers import ipopt_runner as ipopt_runs
from hrps_pyomo.solvers.curved_cost import CurvedCost
from tests.sites import full_site
from tests.solvers.budgets import SpentAfter


@pytest.fixture
def model():
    return build_full_model(full_site("nonlinear"))


@pytest.mark.parametrize("build", [build_full_model, build_day_model])
def test_the_curve_is_the_pyomo_models_own(build):
    model, rng = build(full_site("nonlinear")), np.random.default_rng(0)
    form = IpoptModel.compile(model)
    curved, x = CurvedCost(form.curves[0], form), rng.uniform(50, 500, len(form.cost))
    for name, (keys, at) in form.columns.items():
        model.component(name).set_values(dict(zip(keys, x[at], strict=True)), skip_validation=True)
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    here, h = curved.at(x), 1e-3 * rng.standard_normal(len(x))
    total = form.cost @ x + form.offset + form.curve_cost[0] * here.value
    assert total == pytest.approx(pyo.value(objective), rel=1e-12)

    above, below = curved.at(x + h), curved.at(x - h)
    assert above.value - below.value == pytest.approx(2 * here.gradient @ h[curved.columns], rel=1e-6)
    half = sparse.csr_array((here.hessian, (curved.hessian_rows, curved.hessian_columns)), (len(x),) * 2)
    assert sparse.triu(half, 1).nnz == 0
    change = 2 * (half + sparse.tril(half, -1).T) @ h
    assert above.gradient - below.gradient == pytest.approx(change[curved.columns], rel=1e-5)


def test_the_curve_may_stand_in_a_row(model):
    expected = IpoptModel(model).solve([(model.pv_area_m2, 3000)])
    model.worst = pyo.Var()
    model.above = pyo.Constraint(expr=model.worst >= model.total_cost.expr)
    model.total_cost.set_value(model.worst)
    found = IpoptModel(model).solve([(model.pv_area_m2, 3000)])
    assert found.objective == pytest.approx(expected.objective, rel=1e-8)
    assert found.reduced_cost(model.pv_area_m2) == pytest.approx(
        expected.reduced_cost(model.pv_area_m2), 1e-5
    )
    assert abs(found.duals("above")[0]) == pytest.approx(1)


def test_a_cap_on_the_curve_is_priced_like_its_weight(model):
    weight = 5000
    plain = model.total_cost.expr
    model.total_cost.set_value(plain + weight * model.curved_cost)
    IpoptModel(model).solve().load_into(model)
    model.total_cost.set_value(plain)
    model.cap = pyo.Constraint(expr=model.curved_cost <= pyo.value(model.curved_cost))
    found = IpoptModel(model).solve()
    assert found.objective == pytest.approx(pyo.value(plain), rel=1e-8)
    assert found.duals("cap") == pytest.approx([-weight], rel=1e-4)


def test_curves_of_several_blocks():
    both, alone = pyo.ConcreteModel(), []
    both.curves = []
    for k in (0, 1):
        day = build_day_model(full_site("nonlinear"), k)
        for variable in (day.pv_area_m2, day.wind_area_m2, day.storage_power_kw, day.storage_energy_kwh):
            variable.fix(500)
        day.level_start.fix(200)
        day.overrun_norm_kw.fix(100)
        alone.append(IpoptModel(day).solve().objective)
        day.running_cost.deactivate()
        both.add_component(f"day{k}", day)
        both.curves += [curve._replace(prefix=f"day{k}.") for curve in day.curves]
    both.units = day.units
    both.cost = pyo.Objective(expr=both.day0.running_cost.expr + 3 * both.day1.running_cost.expr)
    assert IpoptModel(both).solve().objective == pytest.approx(alone[0] + 3 * alone[1], rel=1e-8)


def test_what_is_not_convex_is_refused(model):
    model.floor = pyo.Constraint(expr=model.curved_cost >= 5)
    with pytest.raises(hrps.InputError, match="floor bounds curved_cost from below"):
        IpoptModel(model)
    model.floor.deactivate()
    model.total_cost.sense = pyo.maximize
    with pytest.raises(hrps.InputError, match="rewards curved_cost"):
        IpoptModel(model)


def test_an_edited_curve_is_not_taken_for_the_builders(model):
    model.curved_cost.expr += 1e-3 * model.export_kw[3]
    with pytest.raises(hrps.InputError, match="objective is not linear"):
        IpoptModel(model)
    assert model.export_kw[3].value is None
    model.curved_cost.expr = 0.01 * model.import_kw[3]
    assert IpoptModel(model).solve().objective == pytest.approx(HighsModel(model).solve().objective, rel=1e-7)


def test_integers_are_refused_unless_fixed_or_relaxed(model):
    plain = IpoptModel(model).solve().objective
    model.count = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    with pytest.raises(hrps.InputError, match="count is an integer"):
        IpoptModel(model)
    relaxed = IpoptModel(model, relax=True)
    model.count.fix(2)
    assert [each.solve().objective for each in (relaxed, IpoptModel(model))] == pytest.approx([plain] * 2)


def test_a_feasible_point_at_the_iteration_limit_is_no_optimum(model, monkeypatch):
    stopped = []
    for limit in range(2, 60, 4):
        monkeypatch.setitem(ipopt_runs._OPTIONS, "max_iter", limit)
        try:
            stopped = [IpoptModel(model).run(None)]
            break
        except hrps.SolverError:
            continue
    assert not stopped[0].optimal
    with pytest.raises(hrps.SolverError, match="short of an optimum: Maximum number of iterations"):
        IpoptModel(model).solve()


def test_a_spent_budget_stops_a_solve(model):
    with pytest.raises(BudgetSpent):
        IpoptModel(model).run(SpentAfter(3))


@pytest.mark.parametrize("solver", [HighsModel, IpoptModel])
def test_ctrl_c_stops_a_users_solve_and_spoils_nothing(solver, monkeypatch):
    model, looks = build_full_model(full_site("real")), []

    def spent(budget):
        looks.append(budget)
        if len(looks) == 1:
            signal.raise_signal(signal.SIGINT)
        return budget.interrupted

    compiled = solver(model)
    monkeypatch.setattr(Budget, "spent", property(spent))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled.solve()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(looks) < 10
    assert compiled.solve().objective == pytest.approx(solver(model).solve().objective)


def test_an_infeasible_model_says_so_whatever_ipopts_status(model, monkeypatch):
    model.too_low = pyo.Constraint(expr=model.curved_cost + model.pv_area_m2 <= -1)
    with pytest.raises(hrps.InfeasibleError):
        IpoptModel(model).solve()
    monkeypatch.setitem(ipopt_runs._OPTIONS, "max_iter", 1)
    model.too_low.set_value(model.wind_area_m2 + model.pv_area_m2 <= -1)
    with pytest.raises(hrps.InfeasibleError):
        IpoptModel(model).solve()


@pytest.mark.parametrize(("slope", "duals"), [(-3, [-3, 0]), (3, [0, -3])])
def test_two_rows_that_bound_one_sum_keep_their_own_duals(slope, duals):
    model = pyo.ConcreteModel()
    model.x, model.y, model.width = pyo.Var(), pyo.Var(bounds=(1, 5)), pyo.Var(bounds=(0, 9))
    model.above = pyo.Constraint(expr=model.x - model.y <= model.width)
    model.below = pyo.Constraint(expr=model.y - model.x <= model.width)
    model.cost = pyo.Objective(expr=slope * (model.x - model.y) + model.y)
    solution = IpoptModel(model).solve([(model.width, 2)])
    assert solution.objective == pytest.approx(-5)
    assert [*solution.duals("above"), *solution.duals("below")] == pytest.approx(duals, abs=1e-7)
    assert solution.reduced_cost(model.width) == pytest.approx(-3)
