"""Reinforcements, inverters, build years, backup, stress futures and the meter, worked out by hand."""

import pytest
from pytest import approx

import hrps_pyomo as hrps
from tests.sites import site

STORE = {"cost_per_kwh": 10, "cost_per_kw": 10}
FEEDER = {"kind": "reinforcement", "cost_per_kw": 100}
SPIKE = [500] * 8 + [2000] + [500] * 15  # 1,000 kW over the limit for an hour
ENERGY = 365 * 13_500 * 0.1
LIMIT = {"buy_price": 0.1, "import_limit_kw": 1000}
NIGHT_AND_DAY = {"buy_price": [0.05] * 12 + [0.2] * 12}
STRATEGIES = [
    None,
    hrps.Benders(block="day", subsolver="highs"),
    hrps.Benders(cuts="single"),
    hrps.Monolithic(),
]


def label(strategy):
    return getattr(strategy, "label", "default")


every_strategy = pytest.mark.parametrize("strategy", STRATEGIES, ids=label)


def solved(scenario, strategy=None, **arguments):
    result = hrps.solve(scenario, strategy, **arguments)
    assert result.status == "optimal"
    return result


@every_strategy
def test_a_store_is_measured_against_the_reinforcement_that_it_saves(strategy):
    feeder = FEEDER | {"module_kw": 300, "fixed_cost": 7000}
    result = solved(site(SPIKE, grid=LIMIT, storage=STORE, devices={"feeder": feeder}), strategy)
    assert result.total_cost == approx(ENERGY + 20_000, abs=1)
    assert result.baseline_cost == approx(ENERGY + 1200 * 100 + 7000)


def test_the_baseline_reinforces_only_what_an_existing_store_cannot_cover():
    storage = STORE | {"existing_power_kw": 400, "existing_energy_kwh": 4000}
    result = solved(site(SPIKE, grid=LIMIT, storage=storage, devices={"feeder": FEEDER}))
    assert result.baseline_cost == approx(ENERGY + 600 * 100, abs=1)


def test_there_is_no_baseline_if_no_reinforcement_is_enough():
    result = solved(site(SPIKE, grid=LIMIT, storage=STORE, devices={"feeder": FEEDER | {"max_kw": 900}}))
    assert result.baseline_cost is None


def growing(**feeder):
    """The load is 900, 1,350 and 2,025 kW in its three years."""
    economics = {"years": 3, "discount_rate": 0.1, "salvage": False}
    scenario = site(900, grid=LIMIT, devices={"feeder": FEEDER | feeder}, economics=economics)
    return scenario.replace({"load.growth_per_year": 0.5})


BILLS = sum(8760 * 0.1 * 900 * 1.5**k / 1.1 ** (k + 1) for k in range(3))


@every_strategy
@pytest.mark.parametrize(("fixed_cost", "bought"), [(0, {1: 350, 2: 675}), (50_000, {1: 1025, 2: 0})])
def test_a_reinforcement_waits_until_it_is_needed(strategy, fixed_cost, bought):
    result = solved(growing(build_years=[0, 1, 2], fixed_cost=fixed_cost), strategy)
    assert result.design.purchases["feeder.kw"] == approx({0: 0, **bought}, abs=0.2)
    invested = sum((100 * kw + fixed_cost) / 1.1**year for year, kw in bought.items() if kw)
    assert [result.total_cost, result.baseline_cost] == approx([BILLS + invested] * 2, abs=1)


def test_a_reinforcement_that_comes_too_late_is_named():
    with pytest.raises(hrps.InfeasibleError, match=r"year 2.*devices\.feeder\.build_years an earlier year"):
        hrps.solve(growing(build_years=[2]))


def test_a_design_may_buy_in_a_year_of_its_own():
    result = solved(growing(), design=hrps.Design(purchases={"feeder.kw": {1: 1100}}))
    assert result.total_cost == approx(BILLS + 110_000 / 1.1, abs=1)
    assert result.baseline_cost == approx(BILLS + 102_500, abs=1)


@every_strategy
def test_constraints_reach_named_devices(strategy):
    scenario = site(SPIKE, grid=LIMIT, storage=STORE, devices={"feeder": FEEDER})
    result = solved(scenario, strategy, constraints=lambda design: [design.sizes["feeder.kw"] >= 250])
    assert result.total_cost == approx(ENERGY + 250 * 100 + 750 * 20, abs=1)


@pytest.mark.parametrize("strategy", [*STRATEGIES, hrps.Collaborative()], ids=label)
def test_an_inverter_sells_the_braking_energy(strategy):
    grid = {"buy_price": 0.1, "sell_price": 0.05, "export_limit_kw": 0}
    scenario = site(
        [1000] * 22 + [-300, -500], grid=grid, devices={"back": {"kind": "inverter", "cost_per_kw": 20}}
    )
    result = hrps.solve(scenario, strategy)  # a kW earns 18.25 for each hour of the day in which it is used
    assert result.design.sizes["back.kw"] == approx(300, abs=0.6)
    assert result.total_cost == approx(365 * (2200 - 30) + 6000, abs=1)


def test_an_inverter_that_lets_pv_earn_without_end_is_unbounded():
    grid, pv = (
        {"buy_price": 0.1, "sell_price": 0.05, "export_limit_kw": 0},
        {"output": 0.5, "cost_per_kwp": 10},
    )
    with pytest.raises(hrps.UnboundedError, match=r"PV and back.*devices\.back\.max_kw"):
        hrps.solve(site(grid=grid, pv=pv, devices={"back": {"kind": "inverter", "cost_per_kw": 20}}))


@every_strategy
def test_a_stress_future_is_served_and_costs_nothing(strategy):
    futures = [
        {"name": "usual", "probability": 1},
        {"name": "busy", "probability": 0, "set": {"load.power.scale": 1.5}},
    ]
    result = solved(site(SPIKE, grid=LIMIT, storage=STORE).replace({"futures": futures}), strategy)
    assert result.total_cost == approx(ENERGY + 2000 * 20, abs=1)
    assert result.futures["total_cost"].iloc[1] == approx(1.5 * ENERGY + 2000 * 20, abs=1)


def test_a_stress_future_that_cannot_be_served_is_named():
    futures = [
        {"name": "usual", "probability": 1},
        {"name": "busy", "probability": 0, "set": {"load.power.scale": 3}},
    ]
    with pytest.raises(hrps.InfeasibleError, match="in the future 'busy'"):
        hrps.solve(site(SPIKE, grid=LIMIT, storage=STORE).replace({"futures": futures}))


BACKED_UP = site(SPIKE, grid={"buy_price": 0.1}, storage=STORE | {"backup_minutes": 120, "backup_share": 0.5})


@every_strategy
def test_a_backup_is_sized_for_the_worst_two_hours(strategy):
    result = solved(BACKED_UP, strategy)
    assert [result.total_cost, result.baseline_cost] == approx([ENERGY + 10 * (1000 + 1250), ENERGY], abs=1)


def test_a_design_that_cannot_give_the_backup_is_refused():
    with pytest.raises(hrps.InputError, match=r"storage\.backup_minutes: it needs 1,000 kW and 1,250"):
        hrps.solve(BACKED_UP, design=hrps.Design(0, 0, 900, 2000))


# The first 4,800 kWh go to the cheaper store, which is capped.
TWO_STORES = site(
    grid=NIGHT_AND_DAY,
    storage=STORE | {"max_energy_kwh": 4800},
    devices={"second": {"kind": "storage", "cost_per_kwh": 20, "cost_per_kw": 10}},
)


@every_strategy
def test_two_stores_share_the_work(strategy):
    result = solved(TWO_STORES, strategy)
    assert result.design.sizes["second.energy_kwh"] == approx(7200, abs=0.1)
    assert result.total_cost == approx(48_000 + 144_000 + 10_000 + 365 * 24_000 * 0.05, abs=1)
    assert result.baseline_cost == approx(365 * 12_000 * 0.25)
    if strategy is None:
        assert (result.strategy, [each.code for each in result.warnings]) == ("monolithic", ["general_path"])


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (TWO_STORES, "storage and second"),
        (BACKED_UP, "backup_minutes"),
        (growing(build_years=[0, 1]), "build_years"),
    ],
    ids=["stores", "backup", "years"],
)
def test_collaborative_refuses_by_name(scenario, message):
    with pytest.raises(hrps.InputError, match=message):
        hrps.solve(scenario, hrps.Collaborative())


@pytest.mark.parametrize("strategy", [*STRATEGIES, hrps.Collaborative()], ids=label)
def test_a_peak_charge_is_on_the_meters_mean(strategy):
    """The meter reads 1,000 kW in each hour but one. A store that levels the day costs more than it saves."""
    load = [1500, 500] * 23 + [3500, 500]
    grid = {"buy_price": 0.1, "peak_charge_per_kw_month": 1, "metering_minutes": 60}
    result = hrps.solve(site(load, step_minutes=30, grid=grid, storage=STORE), strategy)
    assert [result.total_cost, result.baseline_cost] == approx([365 * 2500 + 12 * 2000] * 2, abs=1)


def test_the_baselines_subscription_follows_the_meter():
    contract = {"classes": [{"name": "all", "power_price_per_kw_year": 40}], "overrun_factor": 0.04}
    scenario = site(
        [1500, 500] * 23 + [3500, 500],
        step_minutes=30,
        grid={"subscription": contract, "metering_minutes": 60},
    )
    result = solved(scenario)
    assert result.baseline_cost == approx(result.total_cost, abs=1)
