"""What only HiGHS offers: integers, the interior-point method, and rows that come and go."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.models import build_full_model
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers import HighsModel, highs, highs_runner
from hrps_pyomo.solvers.highs import Rows
from tests.sites import full_site
from tests.solvers.budgets import SpentAfter


def in_containers(kwh=1700):
    model = build_full_model(full_site("published"))
    model.containers = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.whole = pyo.Constraint(expr=model.storage_energy_kwh == kwh * model.containers)
    return model


def test_integers_are_whole_and_duals_hold_them_fixed():
    model = in_containers()
    relaxed = HighsModel(model, relax=True)
    lowest = relaxed.solve().objective
    best = min((relaxed.solve([(model.containers, n)]) for n in range(20)), key=lambda each: each.objective)
    compiled = HighsModel(model)
    found = compiled.solve()
    assert lowest + 1 < found.bound <= found.objective
    assert [found.objective, found.bound] == pytest.approx([best.objective] * 2, rel=1e-8)
    assert found.value(model.containers) == best.value(model.containers)
    assert found.duals("whole") == pytest.approx(best.duals("whole"))
    assert compiled.solve([(model.storage_energy_kwh, 1700)]).value(model.containers) == 1
    with pytest.raises(hrps.InfeasibleError):
        compiled.solve([(model.storage_energy_kwh, 1000)])
    with pytest.raises(hrps.InputError, match="whole number"):
        compiled.solve([(model.containers, 0.5)])


@pytest.mark.parametrize("big", [1e5, 1e9, 1e12])
@pytest.mark.parametrize("fee", [1e3, 1e8])
def test_a_big_m_does_not_leak(big, fee):
    model = build_full_model(full_site("published"))
    with_pv, without = (HighsModel(model).solve(pins).objective for pins in ([], [(model.pv_area_m2, 0)]))
    model.built = pyo.Var(domain=pyo.Binary)
    model.only_if_built = pyo.Constraint(expr=model.pv_area_m2 <= big * model.built)
    model.total_cost.expr += fee * model.built
    assert HighsModel(model).solve().objective == pytest.approx(min(with_pv + fee, without), rel=1e-8)


def test_an_unbounded_integer_model():
    model = in_containers()
    model.total_cost.expr -= 1e9 * model.containers
    with pytest.raises(hrps.UnboundedError):
        HighsModel(model).solve()


def test_an_interrupted_search_gives_its_best_point_and_its_bound():
    weights = np.random.default_rng(0).integers(1, 100, (5, 40)).tolist()
    model = pyo.ConcreteModel()
    model.take, model.miss = pyo.Var(range(40), domain=pyo.Binary), pyo.Var(range(5), bounds=(0, None))
    model.split = pyo.Constraint(
        range(5),
        rule=lambda m, k: (
            sum(w * m.take[i] for i, w in enumerate(weights[k])) + m.miss[k] == sum(weights[k]) // 2
        ),
    )
    model.score = pyo.Objective(expr=1000 - sum(model.miss.values()), sense=pyo.maximize)
    found = HighsModel(model).run(SpentAfter(20))
    found.load_into(model)
    assert not found.optimal
    assert pyo.value(model.score) == pytest.approx(found.objective)
    assert found.objective < found.bound <= 1000 + 1e-6
    assert set(found.values("take")) == {0, 1}


@pytest.mark.parametrize("kind", ["published", "real"])
@pytest.mark.parametrize("name", ["hipo", "ipm"])
def test_the_interior_point_method_agrees_with_simplex(kind, name, monkeypatch):
    if name == "ipm":  # as without highspy's extras
        monkeypatch.setattr(highs, "interior_solver", lambda: name)
    model = build_full_model(full_site(kind))
    compiled, pin = HighsModel(model, "interior"), [(model.pv_area_m2, 1234)]
    found, expected = compiled.solve(pin), HighsModel(model, "simplex").solve(pin)
    assert compiled._highs.getInfo().ipm_iteration_count > 0
    assert found.bound == found.objective == pytest.approx(expected.objective, rel=1e-10)
    assert found.reduced_cost(model.pv_area_m2) == pytest.approx(expected.reduced_cost(model.pv_area_m2))


def test_a_large_model_starts_inside_and_goes_on_by_simplex(monkeypatch):
    pytest.importorskip("highspy_extras")
    monkeypatch.setattr(highs, "_MANY_ROWS", 100)
    model = build_full_model(full_site("real"))
    compiled, inside = HighsModel(model), []
    for pins in ([], [(model.pv_area_m2, 1234)]):
        compiled.solve(pins)
        inside.append(compiled._highs.getInfo().ipm_iteration_count > 0)
    assert inside == [True, False]


@pytest.mark.parametrize("method", ["simplex", "interior"])
def test_a_spent_budget_stops_a_solve_and_spoils_nothing(method):
    model = build_full_model(full_site("real"))
    compiled = HighsModel(model, method)
    with pytest.raises(BudgetSpent):
        compiled.run(SpentAfter(0))
    for budget in (None, Budget()):
        assert compiled.run(budget).objective == pytest.approx(HighsModel(model).solve().objective)


def test_an_unknown_method_is_refused():
    with pytest.raises(hrps.InputError, match="auto, simplex, interior"):
        HighsModel(in_containers(), "barrier")


def test_nothing_is_printed():
    program = """
import pyomo.environ as pyo
from hrps_pyomo.solvers import HighsModel
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(1, 2))
m.cost = pyo.Objective(expr=m.x)
print(HighsModel(m, "interior").solve().objective)
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "1.0\n"


def test_second_tries_leave_the_options_as_they_were(monkeypatch):
    rays = []
    monkeypatch.setattr(highs_runner, "_ray_proves_infeasible", rays.append)  # so that every retry runs
    model = in_containers()
    compiled = HighsModel(model, relax=True)
    names = ("presolve", "simplex_scale_strategy", "simplex_strategy", "solver")
    before = [compiled._highs.getOptionValue(name) for name in names]
    with pytest.raises(hrps.InfeasibleError):
        compiled.solve([(model.containers, 1), (model.storage_energy_kwh, 5)])
    assert [compiled._highs.getOptionValue(name) for name in names] == before
    assert len(rays) > 1


def test_an_added_row_binds_and_can_be_set_aside():
    compiled = HighsModel(build_full_model(full_site("published")))
    first, at = compiled.run(None), np.array([compiled.form.column(f"{n}_area_m2") for n in ("pv", "wind")])
    floors = first.at(at)[0] + [-10, 500]
    _, binding = compiled.add_rows(Rows(np.arange(3), at, np.ones(2)), floors - [1e5, 0], at)
    held = compiled.run(None)
    assert held.at(at)[0][1] == pytest.approx(floors[1])
    with compiled.without_row(binding):
        assert compiled.run(None).objective == pytest.approx(first.objective)
    assert compiled.run(None).objective == pytest.approx(held.objective)


def test_a_solution_displays_its_figures_and_keeps_names_as_text():
    model = pyo.ConcreteModel()
    model.add_component("<b>", size := pyo.Var(bounds=(2, 3)))
    model.flow = pyo.Var(range(3), bounds=lambda _, t: (t, 9))
    model.cost = pyo.Objective(expr=size + sum(model.flow.values()))
    found = HighsModel(model).solve()
    assert repr(found) == "Solution(optimal, objective=5, bound=5, variables=4, constraints=0)"
    assert "3 values, from 0 to 2" in found._repr_html_() and "<b>" not in found._repr_html_()
