"""Monolithic and Benders on Pyomo's other solvers, with GLPK and CBC as real ones."""

import os
import signal
import threading

import numpy as np
import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers.pyomo_solver import PyomoSolverModel
from tests.extensions import sized_generator
from tests.sites import full_site, site
from tests.solvers.every_solver import needs_cbc, needs_glpk

REAL = [pytest.param("glpk", marks=needs_glpk), pytest.param("cbc", marks=needs_cbc), "appsi_highs"]
WEEK = {"time.days": 7, "time.step_minutes": 60}


class Withholding:
    """Pyomo's HiGHS, as a solver that gives no duals and no bound."""

    name = "withholding"

    def available(self, exception_flag=True):
        return True

    def solve(self, model, **arguments):
        model.del_component("dual")
        results = pyo.SolverFactory("appsi_highs").solve(model, **arguments)
        results.problem.lower_bound = None
        return results


@pytest.mark.parametrize("solver", REAL)
def test_a_week_of_the_example_has_the_defaults_optimum(solver):
    week = hrps.example().replace(WEEK)
    expected = hrps.solve(week)
    for strategy in (hrps.Monolithic(solver=solver), *[hrps.Benders(subsolver=solver)] * (solver == "glpk")):
        result = hrps.solve(week, strategy)
        assert result.status == "optimal"
        assert result.total_cost == pytest.approx(expected.total_cost, rel=2e-7)
        assert result.marginal_values == pytest.approx(expected.marginal_values, rel=1e-2)


@pytest.mark.parametrize("solver", REAL)
def test_whole_units_a_fixed_cost_and_an_extension(solver):
    scenario = full_site("real").replace({"storage.module_kwh": 700, "storage.fixed_cost": 1000})
    found, expected = (
        hrps.solve(scenario, hrps.Monolithic(solver=each), extend=lambda m: sized_generator(m, upper=500))
        for each in (solver, "highs")
    )
    assert found.status == "optimal"
    assert found.total_cost == pytest.approx(expected.total_cost, rel=2e-7)


@pytest.mark.parametrize("solver", REAL)
def test_infeasible_and_unbounded_are_told_apart(solver):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.near = pyo.Constraint(expr=model.x - model.y <= 1)
    model.cost = pyo.Objective(expr=-model.x)
    with pytest.raises(hrps.UnboundedError):
        PyomoSolverModel(model, solver).solve()
    with pytest.raises(hrps.InfeasibleError):
        PyomoSolverModel(model, solver).solve([(model.x, 5), (model.y, 1)])


@needs_glpk
def test_an_object_keeps_its_options_and_the_log_is_shown(capfd, tmp_path):
    solver = pyo.SolverFactory("glpk")
    solver.options["nopresol"] = None
    result = hrps.solve(full_site("real"), hrps.Monolithic(solver=solver, options={"dual": None}, log=True))
    assert {"--nopresol", "--dual"} <= set(capfd.readouterr().out.split())
    assert hrps.read_result(result.save(tmp_path)) == result
    hrps.solve(full_site("real"), hrps.Monolithic(solver="glpk"))
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("solver", "good", "word"),
    [
        ("highs", {"presolve": "off"}, "Simplex"),
        ("piqp", {"max_iter": 99}, "PIQP"),
        ("ipopt", {"tol": 1e-9}, "iter"),
    ],
)
def test_the_packages_own_solvers_take_options_and_a_log(solver, good, word, capfd):
    pytest.importorskip({"highs": "highspy", "ipopt": "cyipopt"}.get(solver, solver))
    assert (
        hrps.solve(full_site("real"), hrps.Monolithic(solver=solver, options=good, log=True)).status
        == "optimal"
    )
    assert word.lower() in capfd.readouterr().out.lower()
    with pytest.raises(hrps.InputError, match="speed"):
        hrps.solve(full_site("real"), hrps.Monolithic(solver=solver, options={"speed": 11}))


def test_no_optimum_is_claimed_without_a_bound():
    result = hrps.solve(full_site("real"), hrps.Monolithic(solver=Withholding()))
    assert (result.status, result.lower_bound) == ("converged", None) and not result.marginal_values
    assert "no_bound" in [each.code for each in result.warnings]
    with pytest.raises(hrps.InputError, match="gives no duals"):
        hrps.solve(full_site("real"), hrps.Benders(subsolver=Withholding()))


def test_a_missing_or_unknown_solver_is_refused_with_the_remedy(monkeypatch):
    with pytest.raises(hrps.InputError, match="nearest names are glpk"):
        hrps.Monolithic(solver="glkp")
    with pytest.raises(hrps.InputError, match="name or an object"):
        hrps.Monolithic(solver=3)
    with pytest.raises(hrps.InputError, match="a solver that is named"):
        hrps.Monolithic(options={"presolve": "off"})
    monkeypatch.setattr(type(pyo.SolverFactory("glpk")), "available", lambda *_, **__: False)
    with pytest.raises(hrps.InputError, match="apt install glpk-utils"):
        hrps.Monolithic(solver="glpk")


@needs_glpk
def test_a_bad_option_and_a_nonlinear_cost_are_reported():
    with pytest.raises(hrps.SolverError, match=r"'glpk' failed.*options"):
        hrps.solve(full_site("real"), hrps.Monolithic(solver="glpk", options={"speed": 11}))
    grid = {"nonlinear": {"kind": "power_law", "coefficient": 6.25e-5, "exponent": 2}}
    with pytest.raises(hrps.SolverError, match="nonlinear cost"):
        hrps.solve(site(grid=grid), hrps.Monolithic(solver="glpk"))


def test_a_solver_of_quadratic_costs_gets_its_bound_from_the_kernel():
    grid = {"nonlinear": {"kind": "power_law", "coefficient": 6.25e-5, "exponent": 2}}
    scenario = site([500, 1500] * 12, grid=grid, storage={"cost_per_kwh": 10, "cost_per_kw": 20})
    result = hrps.solve(scenario, hrps.Monolithic(solver=pyo.SolverFactory("highs"), relative_gap=1e-6))
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(hrps.solve(scenario).total_cost, rel=1e-6)


def market_split():
    """A small search that takes any solver hours."""
    weights, model = np.random.default_rng(0).integers(1, 100, (6, 50)).tolist(), pyo.ConcreteModel()
    model.take = pyo.Var(range(50), domain=pyo.Binary)
    model.split = pyo.Constraint(
        range(6),
        rule=lambda m, k: sum(w * m.take[i] for i, w in enumerate(weights[k])) == sum(weights[k]) // 2,
    )
    model.cost = pyo.Objective(expr=model.take[0])
    return model


@needs_glpk
def test_the_time_limit_and_ctrl_c_end_the_solvers_program():
    compiled = PyomoSolverModel(market_split(), "glpk")
    with pytest.raises(BudgetSpent):
        compiled.run(Budget(0.5))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with Budget(60) as budget, pytest.raises(BudgetSpent):
            threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
            compiled.run(budget)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert budget.interrupted and budget.elapsed < 50
