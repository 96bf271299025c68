"""PIQP's answer counts only when it is checked, and HiGHS takes over when it is not."""

import numpy as np
import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.models import build_full_model
from hrps_pyomo.runtime.budget import BudgetSpent
from hrps_pyomo.solvers import HighsModel, piqp, piqp_process
from hrps_pyomo.solvers.piqp import PiqpModel
from tests.sites import full_site, random_study
from tests.solvers.budgets import SpentAfter


@pytest.fixture
def without_highs(monkeypatch):
    monkeypatch.delattr(piqp, "HighsModel")


@pytest.mark.parametrize("kind", ["published", "real"])
def test_its_own_answer_and_slopes_agree_with_highs(kind, without_highs):
    model = build_full_model(full_site(kind))
    for pins in ([], [(model.pv_area_m2, 1234)]):
        found, expected = PiqpModel(model).solve(pins), HighsModel(model).solve(pins)
        assert found.objective == pytest.approx(expected.objective, rel=2e-8)
        assert expected.objective * (1 - 2e-8) < found.bound <= expected.objective * (1 + 1e-12)
    assert found.reduced_cost(model.pv_area_m2) == pytest.approx(
        expected.reduced_cost(model.pv_area_m2), 1e-5
    )


@pytest.mark.parametrize("seed", range(12))
def test_its_bound_is_true_on_random_studies(seed):
    model = build_full_model(random_study(seed))
    try:
        expected = HighsModel(model, relax=True).solve().objective
    except hrps.HrpsError as error:
        with pytest.raises(type(error)):
            PiqpModel(model, relax=True).solve()
        return
    found = PiqpModel(model, relax=True).solve()
    assert found.objective == pytest.approx(expected, rel=1e-7)
    assert found.bound <= expected + 1e-10 * abs(expected)


LIES = {
    "a point that is not feasible": lambda x, y, z: (0.99 * x, y, z),
    "duals that prove nothing": lambda x, y, z: (x, 1.01 * y, z),
    "no numbers": lambda x, y, z: (np.nan * x, y, z),
}


@pytest.mark.parametrize("lie", LIES)
def test_highs_takes_over_from_a_wrong_answer(lie, monkeypatch):
    solve, model = piqp_process.solve, build_full_model(full_site("real"))
    monkeypatch.setattr(piqp_process, "solve", lambda *given: LIES[lie](*solve(*given)))
    found = PiqpModel(model).solve()
    assert found.objective == found.bound == HighsModel(model).solve().objective


def test_a_large_model_runs_in_a_process_that_the_budget_ends(monkeypatch, without_highs):
    monkeypatch.setattr(piqp, "_QUICK_NONZEROS", 0)
    monkeypatch.delattr(piqp_process, "solve")
    compiled = PiqpModel(model := build_full_model(full_site("real")))
    with pytest.raises(BudgetSpent):
        compiled.run(SpentAfter(3))
    assert compiled.solve().objective == pytest.approx(HighsModel(model).solve().objective, rel=2e-8)


def test_highs_takes_over_from_a_process_that_fails(monkeypatch):
    monkeypatch.setattr(piqp, "_QUICK_NONZEROS", 0)
    monkeypatch.setattr(piqp_process, "__file__", "no such script.py")
    model = build_full_model(full_site("real"))
    assert PiqpModel(model).solve().objective == HighsModel(model).solve().objective


def test_squares_join_the_objective():
    """x² + 3·y with x + y ≥ 4 is least at x = 1.5."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(bounds=(0, 10))
    model.demand = pyo.Constraint(expr=model.x + model.y >= 4)
    model.cost = pyo.Objective(expr=3 * model.y)
    compiled = PiqpModel(model)
    compiled.set_squares(compiled.form.columns_of("x"), np.array([2.0]))
    found = compiled.solve()
    assert [found.objective, found.bound, found.value(model.x)] == pytest.approx([9.75, 9.75, 1.5])
    with pytest.raises(hrps.InfeasibleError):
        compiled.solve([(model.x, -7)])


def test_an_unknown_setting_is_refused():
    with pytest.raises(hrps.InputError, match="no setting speed"):
        PiqpModel(build_full_model(full_site("real")), options={"speed": 11})


def test_long_columns_are_split_without_changing_the_answer(monkeypatch, without_highs):
    model, widths, solve = build_full_model(full_site("real")), [], piqp_process.solve
    monkeypatch.setattr(
        piqp_process, "solve", lambda *given: widths.append(len(given[0]["c"])) or solve(*given)
    )
    whole = PiqpModel(model).solve()
    monkeypatch.setattr(piqp, "_RISKY_PRODUCT", 10_000)
    assert PiqpModel(model).solve().objective == pytest.approx(whole.objective, rel=2e-8)
    assert widths[1] > widths[0] + 10
