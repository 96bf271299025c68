import numpy as np
import pytest
from pytest import approx

from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import Design
from tests.results.sites import ONE_CLASS, PV, STORAGE, TWO_CLASSES, account, at_steps, bill, dispatch, site


def month_totals(paid):
    return sum(paid.monthly.values())


@pytest.mark.parametrize("minutes", [10, 30, 60])
def test_a_megawatt_at_ten_cents_costs_2400_a_day(minutes):
    problem = build_problem(site({"time.step_minutes": minutes}))
    paid = account(problem, Design(), dispatch(problem))
    assert month_totals(bill(problem, dispatch(problem))) == approx([2400])
    assert paid.total == approx(2400 * 365 * 20)


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_day_on_which_the_clocks_change_pays_for_its_own_hours(day, hours):
    problem = build_problem(site({"time.timezone": "Europe/Paris", "time.start": day}))
    assert month_totals(bill(problem, dispatch(problem))) == approx([100 * hours])


def test_a_leap_year_is_not_scaled():
    problem = build_problem(site({"time.start": "2024-01-01", "time.days": 366, "economics.years": 1}))
    assert account(problem, Design(), dispatch(problem)).total == approx(2400 * 366)


def test_1000_over_20_years_at_a_zero_rate_is_50_a_year():
    problem = build_problem(site({"load.power": 0, "storage": STORAGE}))
    paid = account(problem, Design(storage_energy_kwh=10), dispatch(problem))
    assert paid.total / problem.finance.annuity == approx(50)


def test_equipment_pays_purchases_and_upkeep_less_salvage():
    pv = PV | {"life_years": 2, "om_fraction_per_year": 0.1}
    problem = build_problem(site({"pv": pv, "economics": {"years": 3, "discount_rate": 0.25}}))
    # A year's discount is 0.8. Bought in years 0 and 2, with half of the second left after year 3.
    per_m2 = 100 * (1 + 0.64 - 0.5 * 0.512 + 0.1 * (0.8 + 0.64 + 0.512))
    assert account(problem, Design(10), dispatch(problem, Design(10))).costs["pv"] == approx(10 * per_m2)


def test_overruns_of_30_and_40_kw_in_one_month_cost_80():
    problem = build_problem(site({"time.step_minutes": 10, "time.days": 31, "grid.subscription": ONE_CLASS}))
    flows = dispatch(problem, import_kw=1000 + at_steps(problem, {3: 30, 90: 40, 91: -500}))
    assert bill(problem, flows, [1000]).monthly["overrun"] == approx([80])
    assert bill(problem, flows, [1000]).yearly["overrun"] == approx(12 * 80)


@pytest.mark.parametrize(
    ("minutes", "metering", "readings"), [(10, 10, 6), (30, 10, 6), (60, 10, 6), (30, 15, 4)]
)
def test_an_hour_over_costs_the_same_at_any_step(minutes, metering, readings):
    time = {"time.step_minutes": minutes, "time.days": 31, "grid.metering_minutes": metering}
    problem = build_problem(site(time | {"grid.subscription": ONE_CLASS}))
    flows = dispatch(problem, import_kw=1000 + at_steps(problem, dict.fromkeys(range(60 // minutes), 100)))
    assert bill(problem, flows, [1000]).monthly["overrun"] == approx([0.04 * 40 * 100 * readings**0.5])


@pytest.mark.parametrize(
    ("start", "days"),
    [("2025-06-02", 7), ("2025-01-28", 10), ("2025-02-01", 28), ("2025-03-15", 365), ("2024-01-01", 731)],
)
def test_any_horizon_pays_twelve_peaks_and_overruns_a_year(start, days):
    time = {"time.start": start, "time.days": days, "grid.peak_charge_per_kw_month": 10}
    problem = build_problem(site(time | {"grid.subscription": ONE_CLASS, "grid.fixed_charge_per_month": 7}))
    yearly = bill(problem, dispatch(problem), [900]).yearly
    assert (yearly["peak_charge"], yearly["fixed_charge"]) == approx((120_000, 84))
    in_a_month = [0.04 * 40 * 100 * (144 * length) ** 0.5 for length in (28, 31)]
    assert 12 * in_a_month[0] * (1 - 1e-12) <= yearly["overrun"] <= 12 * in_a_month[1]


def test_overruns_and_peaks_are_summed_apart_by_month_and_class():
    changes = {"time.start": "2025-01-31", "time.days": 2, "grid.peak_charge_per_kw_month": 2}
    problem = build_problem(site(changes | {"grid.subscription": TWO_CLASSES, "grid.metering_minutes": 60}))
    flows = dispatch(problem, import_kw=at_steps(problem, {7: 1030, 23: 1240, 24: 1500, 25: 1600}))
    paid, shares = bill(problem, flows, [1000, 1200]), np.array([1 / 31, 1 / 28])
    overruns, peaks = (
        np.array([0.04 * (40 * 30 + 10 * 40), 0.04 * 10 * 500]) / shares**0.5,
        np.array([2480, 3200]),
    )
    assert paid.monthly["overrun"] == approx(12 * shares * overruns / shares.sum() * 2 / 365)
    assert paid.monthly["peak_charge"] == approx(12 * shares * peaks / shares.sum() * 2 / 365)
    assert paid.yearly["overrun"] == approx(12 * shares @ overruns / shares.sum())
    assert paid.yearly["peak_charge"] == approx(12 * shares @ peaks / shares.sum())


def test_each_class_pays_for_the_power_it_adds_and_a_month_for_its_days():
    problem = build_problem(
        site({"time.start": "2025-01-30", "time.days": 3, "grid.subscription": TWO_CLASSES})
    )
    paid = bill(problem, dispatch(problem), [1000, 1200])
    assert paid.yearly["subscription"] == approx(42_000)
    assert paid.monthly["subscription"] == approx([42_000 * 2 / 365, 42_000 / 365])
    assert paid.monthly["delivery"] == approx([240, 120])


def test_every_running_part_of_one_day():
    grid = {"buy_price": 0.1, "sell_price": 0.04, "nonlinear": {"coefficient": 1e-3, "exponent": 1.5}}
    problem = build_problem(site({"grid": grid, "storage": STORAGE | {"wear_cost_per_kwh": 0.02}}))
    flows = dispatch(
        problem,
        import_kw=at_steps(problem, {0: 400, 1: -1e-13}),
        export_kw=at_steps(problem, {2: 100}),
        discharge_kw=at_steps(problem, {2: 50}),
    )
    paid = account(problem, Design(0, 0, 2, 3), flows)
    a_day = {"energy_bought": 40, "energy_sold": -4, "nonlinear": 8, "storage_wear": 1}
    expected = {part: 7300 * cost for part, cost in a_day.items()} | {
        "storage_power": 100,
        "storage_energy": 300,
    }
    assert {part: cost for part, cost in paid.costs.items() if cost} == approx(expected)
    assert paid.total == approx(7300 * 45 + 400)


def test_a_dispatch_beyond_the_limits_is_priced_as_it_stands():
    forbidden = ONE_CLASS | {"overrun": "forbidden"}
    problem = build_problem(site({"grid.import_limit_kw": 500, "grid.subscription": forbidden}))
    paid = account(problem, Design(), dispatch(problem), np.array([500.0]))
    assert paid.total == approx(20 * (876_000 + 20_000))
