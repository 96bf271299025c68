import pickle
from dataclasses import replace

import numpy as np
import pytest

from hrps_pyomo.errors import SolverError
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import FIELDS, Design, Flows
from tests.results.sites import PV, STORAGE, TWO_CLASSES, at_steps, check, dispatch, site

DESIGN = Design(1000, 0, 100, 200)


def problem_with(changes=None):
    return build_problem(site({"pv": PV, "storage": STORAGE}).replace(changes or {}))


def refused(match, problem, flows, design=DESIGN, subscribed=()):
    with pytest.raises(SolverError, match=match):
        check(problem, design, flows, subscribed)


def test_the_message_names_the_constraint_the_amount_and_the_step():
    problem = problem_with()
    flows = dispatch(problem, import_kw=900 + at_steps(problem, {5: 2, 9: -2}))
    with pytest.raises(SolverError) as caught:
        check(problem, DESIGN, flows)
    expected = "power balance is broken by 2 kW at step 5 (2025-01-01T05:00:00+00:00) and in 1 more"
    assert expected in str(pickle.loads(pickle.dumps(caught.value)))


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_the_tolerance_is_a_millionth_of_the_site(scale):
    problem = build_problem(site({"load.power": 1000 * scale}))
    check(problem, Design(), dispatch(problem, import_kw=1000 * scale * (1 + 0.9e-6)))
    refused("balance", problem, dispatch(problem, import_kw=1000 * scale * (1 - 1.1e-6)), Design())


def test_huge_idle_storage_does_not_loosen_the_tolerance():
    problem, design = problem_with(), Design(0, 0, 1e9, 1e9)
    refused("balance", problem, dispatch(problem, import_kw=999.9), design)
    refused("recursion", problem, dispatch(problem, discharge_kw=0.1), design)


@pytest.mark.parametrize("name", Flows._fields)
@pytest.mark.parametrize(
    ("value", "match"),
    [(np.nan, "not finite at step 3"), (np.inf, "not finite at step 3"), (None, "has 23 values")],
)
def test_flows_are_finite_and_one_per_step(name, value, match):
    problem = problem_with()
    broken = np.zeros(23) if value is None else at_steps(problem, {3: value})
    refused(f"{name} .*{match}", problem, dispatch(problem, DESIGN)._replace(**{name: broken}))


@pytest.mark.parametrize("name", [name for name in Flows._fields if name != "stored_kwh"])
def test_flows_are_not_negative(name):
    problem = problem_with()
    refused(f"{name} >= 0", problem, dispatch(problem, DESIGN, **{name: -1}))


@pytest.mark.parametrize("name", FIELDS.values())
@pytest.mark.parametrize(("size", "match"), [(-1, "outside"), (2000, "outside"), (np.nan, "not finite")])
def test_sizes_keep_their_bounds(name, size, match):
    problem = problem_with(
        {"pv.max_area_m2": 1000, "storage.max_power_kw": 100, "storage.max_energy_kwh": 200}
    )
    refused(match, problem, dispatch(problem, DESIGN), replace(DESIGN, **{name: size}))


def test_sizes_keep_their_minimum():
    problem = problem_with({"pv.min_area_m2": 1001})
    refused("pv_area_m2 = 1000 is outside", problem, dispatch(problem, DESIGN))


@pytest.mark.parametrize(
    ("load", "curtailment", "most"), [(1000, True, 100), (1000, False, 0), (-30, True, 130), (-30, False, 30)]
)
def test_only_curtailed_and_braking_power_is_spilled(load, curtailment, most):
    problem = problem_with({"load.power": load, "grid.curtailment": curtailment})
    check(problem, DESIGN, dispatch(problem, DESIGN, spilled_kw=most))
    refused("spilling", problem, dispatch(problem, DESIGN, spilled_kw=most + 1))


def test_charge_and_discharge_share_the_power():
    problem = problem_with()
    check(problem, DESIGN, dispatch(problem, DESIGN, charge_kw=50, discharge_kw=50))
    refused("storage power", problem, dispatch(problem, DESIGN, charge_kw=51, discharge_kw=51))


@pytest.mark.parametrize(("key", "load"), [("grid.import_limit_kw", 1000), ("grid.export_limit_kw", -800)])
def test_grid_limits(key, load):
    flows = dispatch(problem_with({"load.power": load}), DESIGN)
    check(problem_with({"load.power": load, key: 900}), DESIGN, flows)
    refused(key, problem_with({"load.power": load, key: 899}), flows)


def test_the_level_follows_the_losses():
    problem = problem_with({"storage.charge_efficiency": 0.8, "storage.discharge_efficiency": 0.5})
    cycle = {"charge_kw": at_steps(problem, {2: 100}), "discharge_kw": at_steps(problem, {3: 40})}
    check(problem, DESIGN, dispatch(problem, DESIGN, **cycle, stored_kwh=at_steps(problem, {2: 80})))
    lossless = dispatch(problem, DESIGN, **cycle, stored_kwh=at_steps(problem, {2: 100}))
    refused("recursion is broken by 20 kWh at step 2", problem, lossless)


def test_an_idle_store_losing_a_tenth_a_day_holds_nine_tenths_after_144_steps():
    problem = problem_with({"time.step_minutes": 10, "time.days": 2, "storage.self_discharge_per_day": 0.1})
    level = 100 * 0.9 ** (np.arange(288) / 144)
    top_up = at_steps(problem, {0: 6 * (100 - 81)})
    assert 100 * problem.cases[0].stores[0].retention ** 144 == pytest.approx(level[144], rel=1e-12) == 90
    design = Design(0, 0, 200, 100)
    check(problem, design, dispatch(problem, stored_kwh=level, charge_kw=top_up))
    refused("recursion", problem, dispatch(problem, stored_kwh=100), design)


def test_the_level_ends_where_it_began():
    problem = problem_with()
    draining = dispatch(problem, DESIGN, discharge_kw=1, stored_kwh=100 - np.arange(24))
    refused("recursion is broken by 24 kWh at step 0", problem, draining)


@pytest.mark.parametrize(
    ("edge", "beyond", "match"), [(40, 39, "lowest state of charge"), (200, 201, "capacity")]
)
def test_level_bounds(edge, beyond, match):
    problem = problem_with({"storage.min_soc": 0.2})
    check(problem, DESIGN, dispatch(problem, DESIGN, stored_kwh=edge))
    refused(match, problem, dispatch(problem, DESIGN, stored_kwh=beyond))


@pytest.mark.parametrize(
    ("subscribed", "match"),
    [
        ((900, 899), "899 kW in 'night'"),
        ((-1, 900), "-1 kW in 'day'"),
        ((900,), "1 subscribed"),
        ((0, np.inf), "finite"),
    ],
)
def test_subscribed_powers_rise_from_zero(subscribed, match):
    problem = problem_with({"grid.subscription": TWO_CLASSES})
    refused(match, problem, dispatch(problem, DESIGN), subscribed=subscribed)


def test_overruns_fail_only_where_forbidden():
    charged = problem_with({"grid.subscription": TWO_CLASSES})
    forbidden = problem_with({"grid.subscription": TWO_CLASSES | {"overrun": "forbidden"}})
    flows = dispatch(charged, DESIGN)
    check(charged, DESIGN, flows, (899, 900))
    check(forbidden, DESIGN, flows, (900, 900))
    refused("overruns.* at step 6 ", forbidden, flows, subscribed=(899, 900))


PLANT = Design(5e6)  # 500 MW beside a load of 5 kW


def test_a_large_plant_does_not_hide_a_missing_reserve():
    problem = problem_with({"load.power": 5, "storage.reserve_kwh": 0.1})
    refused("lowest state of charge", problem, dispatch(problem, PLANT), PLANT)
    refused("capacity", problem, dispatch(problem, PLANT, stored_kwh=0.1), PLANT)
    check(problem, Design(5e6, 0, 0, 0.1), dispatch(problem, PLANT, stored_kwh=0.1))


def test_a_large_load_does_not_hide_a_missing_reserve_or_a_small_limit():
    problem = problem_with({"load.power": 1e5, "storage.reserve_kwh": 0.05})
    refused("lowest state of charge", problem, dispatch(problem), Design())
    problem = problem_with({"load.power": -1e5, "grid.export_limit_kw": 0.05})
    refused("export_limit_kw", problem, dispatch(problem, spilled_kw=1e5 - 0.1), Design())


def test_a_large_plant_does_not_hide_a_store_that_is_not_there():
    problem = problem_with({"load.power": 5})
    refused("storage power", problem, dispatch(problem, PLANT, discharge_kw=0.2), PLANT)
