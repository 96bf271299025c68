"""Every run of HiGHS ends, stops on Ctrl-C, and leaves HiGHS as the user had it."""

import multiprocessing
import signal
import sys

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.models import build_full_model
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers import HighsModel, highs_runner
from hrps_pyomo.solvers.highs_runner import HighsRunner
from tests.sites import full_site

IN_MODULES = {"storage.module_kwh": 700, "storage.fixed_cost": 1000}


def statuses_of_runs(monkeypatch):
    found, run_once = [], HighsRunner.run_once
    monkeypatch.setattr(HighsRunner, "run_once", lambda *given: found.append(run_once(*given)) or found[-1])
    return found


@pytest.mark.parametrize(("asked", "verdict"), [(3, "kInfeasible"), (2, "kOptimal")])
def test_a_verdict_that_its_ray_proves_is_not_tried_again(monkeypatch, asked, verdict):
    runner, runs = HighsRunner(), statuses_of_runs(monkeypatch)
    highs = runner.highs
    highs.setOptionValue("presolve", "off")
    x, y, free = highs.addVariable(0, 1), highs.addVariable(0, 1), highs.addVariable(-highspy.kHighsInf)
    highs.addConstr(free >= asked - x)
    highs.addConstr(free <= y)
    assert runner.run(None, {}).name == verdict
    assert len(runs) == 1


def test_a_master_with_huge_values_ends_without_a_time_limit(monkeypatch):
    """The dual simplex method cycles on this one, since its tolerance is below the values' rounding."""
    speed = "7 8 8 9 9 10 11 12 12 12 12 12 11 10 9 6 6 2 3 3 3 5 4 5 "
    speed += "4 4 3 2 1 2 1 3 4 3 3 2 4 6 3 2 7 7 2 1 1 2 3 1"
    cents = "3 3 3 -2 -6 3 4 3 3 3 3 3 3 3 3 3 3 3 3 4 4 5 5 4 "
    cents += "4 -3 3 4 5 2 14 11 7 4 3 3 3 4 4 3 5 6 11 12 12 7 7 10"
    time = pd.date_range("2025-06-02", periods=48, freq="h", tz="UTC")
    speed, price, load = (pd.Series(each.split(), time, float) for each in (speed, cents, "5 " * 48))
    wind = {"speed": speed, "measured_height_m": 10, "hub_height_m": 30, "rotor_diameter_m": 2.244}
    curve = {"speed": [3, 7, 12, 25], "kw": [0, 0.3436, 1.145, 1.145]}
    storage = {"cost_per_kwh": 13.09, "cost_per_kw": 10.39, "max_power_kw": 3.205, "max_energy_kwh": 9.669}
    calmer = {"load.power.scale": 0.8436, "wind.speed.scale": 0.9157}
    scenario = hrps.Scenario(
        time={"step_minutes": 60},
        load={"power": load},
        grid={"buy_price": price / 100, "sell_price": price / 100},
        economics={"years": 5},
        wind=wind | {"cost_per_kw": 157.3, "power_curve": curve, "max_kw": 1e7},
        storage=storage | {"fade_per_year": 0.02337, "round_trip_efficiency": 0.9049},
        futures=[
            {"name": "a", "probability": 0.34, "set": {"economics.price_growth_per_year": -0.02}},
            {
                "name": "b",
                "probability": 0.66,
                "set": calmer,
            },
        ],
    )
    runs = statuses_of_runs(monkeypatch)
    assert hrps.solve(scenario).total_cost == pytest.approx(-2_533_508_494.494)
    assert sum(status.name != "kOptimal" for status in runs) < 20


@pytest.mark.parametrize(("method", "changes"), [("simplex", {}), ("interior", {}), ("auto", IN_MODULES)])
def test_ctrl_c_stops_a_run_that_has_no_budget(method, changes, monkeypatch):
    model = build_full_model(full_site("real").replace(changes))
    compiled, calls, interrupt = HighsModel(model, method), [], highspy.highs.HighsCallbackEvent.interrupt

    def press_ctrl_c_once(event, stop):
        calls.append(stop)
        if len(calls) == 1:
            signal.raise_signal(signal.SIGINT)
        interrupt(event, stop)

    monkeypatch.setattr(highspy.highs.HighsCallbackEvent, "interrupt", press_ctrl_c_once)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled.run(None)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert calls[-1] and len(calls) < 10
    assert compiled.run(None).objective == pytest.approx(HighsModel(model).solve().objective)


def test_the_time_of_earlier_runs_does_not_count(monkeypatch):
    compiled = HighsModel(model := build_full_model(full_site("real")))
    for area in range(20):
        compiled.solve([(model.pv_area_m2, 4000 * (area % 2))])
    monkeypatch.setattr(Budget, "remaining", 0.9 * compiled._highs.getRunTime())
    compiled.set_bounds(compiled.form.columns_of("pv_area_m2"), 3990.0, 3990.0)
    assert compiled.run(Budget()).optimal
    monkeypatch.setattr(Budget, "remaining", 0.0)
    with pytest.raises(BudgetSpent):
        HighsModel(model).run(Budget())


def test_a_search_for_integers_ends_at_its_limit_on_nodes(monkeypatch):
    monkeypatch.setitem(highs_runner._OPTIONS, "mip_max_nodes", 3)
    weights, model = np.random.default_rng(0).integers(1, 100, 90).tolist(), pyo.ConcreteModel()
    model.take = pyo.Var(range(30), domain=pyo.Binary)
    model.split = pyo.Constraint(
        range(3),
        rule=lambda m, k: sum(w * m.take[i] for i, w in enumerate(weights[k::3])) == sum(weights[k::3]) // 2,
    )
    model.cost = pyo.Objective(expr=model.take[0])
    with pytest.raises(hrps.SolverError, match="limit on nodes"):
        HighsModel(model).solve()


def users_own_solve(threads):
    model = build_full_model(full_site("real").replace(IN_MODULES))
    pyo.SolverFactory("highs").solve(model, options={"threads": threads})
    return pyo.value(model.total_cost)


def solve_in_modules(expected):
    result = hrps.solve(full_site("real").replace(IN_MODULES), hrps.Monolithic(), time_limit=30)
    assert result.total_cost == pytest.approx(expected)


def test_the_user_may_ask_for_any_threads_before_and_after():
    highspy.Highs.resetGlobalScheduler(True)
    for threads in (3, 2):
        solve_in_modules(users_own_solve(threads))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_monolithic_runs_in_a_process_forked_after_highs_started_threads():
    highspy.Highs.resetGlobalScheduler(True)
    child = multiprocessing.get_context("fork").Process(target=solve_in_modules, args=[users_own_solve(4)])
    child.start()
    child.join(120)
    child.kill()
    highspy.Highs.resetGlobalScheduler(True)
    assert child.exitcode == 0
