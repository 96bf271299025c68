"""Every solver solves the model that it is given, or refuses it."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import hrps_pyomo as hrps
from hrps_pyomo.models import build_full_model, build_master_model
from tests.sites import full_site
from tests.solvers.every_solver import SOLVERS

pytestmark = pytest.mark.parametrize("solver", SOLVERS)


def near(expected):
    return pytest.approx(expected, rel=1e-7, abs=1e-7)


def small():
    """The optimum is x = 3, y = 1, at a cost of 9."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 10))
    model.demand = pyo.Constraint(expr=model.x + model.y >= 4)
    model.cost = pyo.Objective(expr=2 * model.x + 3 * model.y)
    return model


def by_pyomo(model):
    copy = model.clone()
    pyo.SolverFactory("highs").solve(copy)
    return pyo.value(next(copy.component_data_objects(pyo.Objective, active=True)))


def test_an_edited_or_replaced_objective_is_the_one_solved(solver):
    model = build_full_model(full_site("real"))
    model.total_cost.expr += 100 * model.storage_energy_kwh + 7
    assert solver(model).solve().objective == near(by_pyomo(model))
    model.total_cost.deactivate()
    model.roof = pyo.Constraint(expr=model.pv_area_m2 <= 1234)
    model.most = pyo.Objective(expr=1e-9 * model.pv_area_m2, sense=pyo.maximize)
    found = solver(model).solve()
    assert [1e9 * found.objective, 1e9 * found.duals("roof")[0]] == near([1234, 1])


def test_a_maximum_has_its_own_signs(solver):
    model = small()
    model.cost.set_value(5 - model.cost.expr)
    model.cost.sense = pyo.maximize
    found = solver(model).solve()
    assert [found.objective, *found.duals("demand"), found.reduced_cost(model.x)] == near([-4, -3, 1])
    assert found.bound >= found.objective


def test_there_must_be_one_objective(solver):
    model = small()
    model.other = pyo.Objective(expr=model.x)
    with pytest.raises(hrps.InputError, match="cost, other"):
        solver(model)
    model.cost.deactivate()
    model.other.deactivate()
    with pytest.raises(hrps.InputError, match="no active objective"):
        solver(model)


@pytest.mark.parametrize(("sign", "dual"), [(1, 3), (-1, -3)])
def test_a_ranged_row_has_one_dual(solver, sign, dual):
    model = small()
    model.demand.set_value((4, model.x + model.y, 6))
    model.cost.set_value(sign * model.cost.expr)
    assert solver(model).solve().duals("demand") == near([dual])


def test_a_row_with_one_free_variable_keeps_its_dual(solver):
    model = small()
    model.floors = pyo.Constraint([1, 2], rule=lambda m, k: -2 * m.y <= -k)
    found = solver(model).solve([(model.x, 1)])
    assert [*found.duals("demand"), *found.duals("floors"), found.reduced_cost(model.x)] == near(
        [3, 0, 0, -1]
    )


def test_constant_rows_keep_their_place_or_are_infeasible(solver):
    model = small()
    model.weight = pyo.Param([0, 1], initialize={0: 0, 1: 1}, mutable=True)
    model.least = pyo.Param(initialize=2, mutable=True)
    model.floors = pyo.Constraint([0, 1], rule=lambda m, k: m.weight[k] * m.y >= k * m.least)
    assert solver(model).solve().duals("floors") == near([0, 1])
    model.weight[1] = 0
    with pytest.raises(hrps.InfeasibleError):
        solver(model).solve()


def test_blocks_count_only_while_active(solver):
    model = small()
    model.part = pyo.Block([1, 2])
    for k, part in model.part.items():
        part.z = pyo.Var(["a"], bounds=(k, 9))
        part.more = pyo.Constraint(expr=model.y - 1.75 * part.z["a"] >= 0)
    model.every_z = pyo.Reference(model.part[:].z["a"])
    found = solver(model).solve()
    assert [found.objective, *found.values("part[2].z"), *found.duals("part[2].more")] == near([11.5, 2, 1])
    model.del_component(model.every_z)
    model.part[2].deactivate()
    assert solver(model).solve().objective == near(9.75)
    model.borrowed = pyo.Constraint(expr=model.y >= 1.5 * model.part[2].z["a"])
    solver(model).solve().load_into(model)
    assert [pyo.value(model.cost), model.part[2].z["a"].value] == near([11, 2])


def test_a_fixed_variable_can_be_pinned_unless_it_is_a_coefficient(solver):
    model = small()
    model.x.fix(1)
    compiled = solver(model)
    assert [compiled.solve(pins).objective for pins in ([], [(model.x, 2)])] == near([11, 10])
    model.product = pyo.Constraint(expr=model.x * model.y >= 5)
    assert solver(model).solve().objective == near(17)
    with pytest.raises(hrps.InputError, match="x was compiled as a number"):
        solver(model).solve([(model.x, 2)])
    assert (model.x.fixed, model.x.value, model.y.value) == (True, 1, None)


def test_every_variable_may_be_pinned(solver):
    model = small()
    assert solver(model).solve([(model.x, 2), (model.y, 3)]).objective == near(13)
    with pytest.raises(hrps.InfeasibleError):
        solver(model).solve([(model.x, 1), (model.y, 1)])


def special_ordered_set(model):
    model.z = pyo.Var([1, 2], bounds=(0, 1))
    return pyo.SOSConstraint(var=model.z, sos=1)


@pytest.mark.parametrize(
    "make",
    [
        special_ordered_set,
        lambda m: Disjunction(expr=[[m.x == 0], [m.y == 0]]),
        lambda m: pyo.LogicalConstraint(expr=True),
        lambda m: pyo.Var(domain=pyo.RangeSet(0, 10, 5)),
        lambda m: pyo.Constraint(expr=m.x * m.y >= 1),
        lambda m: pyo.Constraint(expr=pyo.exp(m.x) <= 5),
        lambda m: pyo.Constraint(expr=math.nan * m.x + m.y <= 5),
        lambda m: pyo.Constraint(expr=math.inf * m.x + m.y <= 5),
        lambda m: pyo.Constraint(expr=m.x + m.y <= math.nan),
        lambda m: pyo.Constraint(expr=pyo.inequality(m.x, m.y, 5)),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(solver, make):
    model = small()
    model.culprit = make(model)
    with pytest.raises(hrps.InputError, match="culprit"):
        solver(model)


def test_another_models_variable_is_refused(solver):
    model, other = small(), small()
    with pytest.raises(hrps.InputError, match="another model"):
        solver(model).solve([(other.x, 1)])
    model.mixed = pyo.Constraint(expr=model.x <= other.y)
    with pytest.raises(hrps.InputError, match="another model"):
        solver(model)


@pytest.mark.parametrize("value", [math.nan, math.inf, None, "much", -0.001, 3.001])
def test_a_bad_pin_is_refused_and_changes_nothing(solver, value):
    model = small()
    compiled = solver(model)
    with pytest.raises(hrps.InputError):
        compiled.solve([(model.y, 8), (model.x, value)])
    assert compiled.solve().objective == near(9)
    assert compiled.solve([(model.x, -1e-12)]).objective == near(12)


def test_unknown_names_are_refused(solver):
    found = solver(build_full_model(full_site("published"))).solve()
    with pytest.raises(hrps.InputError, match="nearest names: import_kw"):
        found.values("improt_kw")
    with pytest.raises(hrps.InputError, match="nearest names: balance"):
        found.duals("balanse")
    assert found.values_if_any("subscribed_kw").size == 0


def test_infeasible_and_unbounded_models_say_so(solver):
    model = build_full_model(full_site("published"))
    model.too_little = pyo.Constraint(expr=model.pv_area_m2 + model.wind_area_m2 <= 5)
    model.too_much = pyo.Constraint(expr=model.pv_area_m2 + 2 * model.wind_area_m2 >= 11)
    with pytest.raises(hrps.InfeasibleError):
        solver(model).solve()
    with pytest.raises(hrps.UnboundedError):
        solver(build_master_model(full_site("published"))).solve()


def test_a_master_with_cuts(solver):
    master = build_master_model(full_site("real"))
    for cost in master.block_cost.values():
        master.cuts.add(cost >= 900 - 0.2 * master.pv_area_m2)
        master.cuts.add(cost >= 100)
    assert solver(master).solve().objective == near(by_pyomo(master))


def test_a_form_takes_other_data_without_pyomo(solver):
    form = solver.compile(small())
    other = replace(form, cost=np.array([2.0, 5.0]), row_lower=np.array([7.0]))
    other = other.with_entries(form.rows["demand"].at, form.columns_of("y"), np.array([2.0]))
    assert [solver(each).run(None).objective for each in (other, form)] == near([16, 9])
