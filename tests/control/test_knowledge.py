"""What the controller may know: a past that it borrows from the horizon's end, and never the future."""

import math

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.control.assessment import run_controller
from hrps_pyomo.control.plant import Plant
from hrps_pyomo.control.replay import ROLLING
from hrps_pyomo.problem.builder import build_problem
from tests.control.tariffs import TARIFFS, rushes
from tests.sites import TURBINE, fixed_storage, site


@pytest.mark.parametrize(
    ("tariff", "hours"), list(zip(TARIFFS, [24, 5, 60, 24, math.inf, 24, 36, 24], strict=True))
)
def test_decisions_do_not_depend_on_later_load_or_weather(tariff, hours):
    """The last week is the controller's past, so it alone stays as it is."""
    rng, steps = np.random.default_rng(0), np.arange(18 * 48)
    truth = rng.uniform(0, [[2000], [800], [12]], (3, len(steps)))

    def decisions(load, sun, wind):
        scenario = site(
            load.tolist(),
            days=18,
            step_minutes=30,
            start="2023-05-26",
            pv={"irradiance": sun.tolist(), "efficiency": 0.2, "cost_per_m2": 1},
            wind={"speed": wind.tolist(), "cost_per_m2": 1, **TURBINE},
            storage={"cost_per_kw": 1, "cost_per_kwh": 1, "round_trip_efficiency": 0.9},
            grid=TARIFFS[tariff] | {"buy_price": np.where(steps % 48 < 14, 0.05, 0.2).tolist()},
        )
        problem = build_problem(scenario)
        case = problem.cases[0]
        plant = Plant(problem, case, np.array([2e3, 1e3, 600, 2500]), (1200.0,) * len(case.tariff.subscribed))
        runs = (
            run_controller(plant, hrps.Controller(look_ahead_hours=hours, held_kwh=200.0)),
            plant.under_the_rule(),
        )
        return np.array([flows for _, flows in runs])

    original = decisions(*truth)
    for step in (1, rng.integers(2, 10 * 48)):
        later = (step <= steps) & (steps < 11 * 48)
        altered = decisions(*np.where(later, truth * rng.uniform(0.2, 1.5, truth.shape), truth))
        assert np.array_equal(altered[..., :step], original[..., :step])
        assert not np.array_equal(altered[0, :, step:], original[0, :, step:])


def test_decisions_do_not_depend_on_prices_beyond_the_look_ahead():
    rng = np.random.default_rng(0)
    load, price = rng.uniform(0, 1000, 120).tolist(), rng.uniform(0.05, 0.3, 120)

    def levels(price):
        grid = {"buy_price": price.tolist(), "peak_charge_per_kw_month": 0.3}
        scenario = site(load, days=5, storage=fixed_storage(300, 20_000), grid=grid)
        return hrps.replay(scenario).dispatch[ROLLING]["stored_kwh"].to_numpy()

    original, altered = levels(price), levels(np.where(np.arange(120) >= 72, 5 * price, price))
    assert np.array_equal(altered[:49], original[:49])
    assert not np.array_equal(altered[49:72], original[49:72])


@pytest.mark.parametrize("days", [30, 37])
def test_the_first_months_peak_is_held_where_every_week_is_the_same(days):
    storage = {"cost_per_kw": 20, "cost_per_kwh": 20}
    scenario = site(rushes(weekdays=["mon", "thu"]), days, 30, storage=storage, grid=TARIFFS["peak"])
    assert hrps.replay(scenario).loc[ROLLING, "share_of_saving"] > 0.99


@pytest.mark.parametrize(("days", "warned"), [(1, True), (34, True), (35, False)])
def test_a_past_that_is_still_remembered_when_it_comes_is_called_foresight(days, warned):
    warnings = hrps.replay(site(days=days, storage=fixed_storage(100, 100))).attrs["warnings"]
    assert any("foresight" in line for line in warnings) == warned


def test_the_reserve_learns_from_surprises():
    # Every other day a rush comes, at an hour that changes, when trading has left the store empty.
    load = np.full((20, 24), 1000)
    load[range(1, 12, 2), [22, 21, 23, 22, 21, 23]] = 2600
    grid = {"import_limit_kw": 2000, "buy_price": ([0.05] * 12 + [0.3] * 8 + [0.2] * 4) * 20}
    scenario = site(load.ravel().tolist(), days=20, storage=fixed_storage(1000, 4000), grid=grid)
    breaches = hrps.replay(scenario).breaches
    assert list(breaches[breaches["controller"] == ROLLING]["time"].dt.day) == [2]
