"""Build years, grants, tax, reinforcements, inverters and backup, with answers worked by hand."""

import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.problem.finance import Asset, Finance
from tests.sites import site

STRATEGIES = [hrps.Benders(), hrps.Benders(block="day", subsolver="highs"), hrps.Monolithic()]
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda each: each.label)


def paid(finance, asset, build_year):
    totals = {}
    for kind, year, amount in finance.payments(asset, build_year):
        totals[kind, year] = totals.get((kind, year), 0) + amount
    return {key: amount for key, amount in totals.items() if amount}


def test_a_late_purchase_is_paid_replaced_and_kept_up_at_its_own_price():
    asset = Asset(100, 3, om_fraction_per_year=0.1, replacement_share=0.5, cost_change_per_year=-0.1)
    expected = {("purchase", 2): 81, ("purchase", 5): 40.5, ("salvage", 6): -27}
    assert paid(Finance(6, 0), asset, 2) == approx(expected | {("upkeep", y): 8.1 for y in (3, 4, 5, 6)})


def test_a_grant_lowers_the_salvage_and_what_is_written_off():
    finance = Finance(2, 0, tax_rate=0.25, depreciation_years=4)
    # 80 are written off: 20 in year 1, and the other 60 in the last year, when 40 of salvage are taxed.
    taxes = {("tax", 1): -5, ("tax", 2): -15 + 10}
    expected = {("purchase", 0): 100, ("grant", 0): -20, ("salvage", 2): -40} | taxes
    assert paid(finance, Asset(100, 4, grant_share=0.2), 0) == approx(expected)


@every_strategy
def test_the_bill_follows_the_price_index_after_tax(strategy):
    economics = {"years": 3, "tax_rate": 0.25, "price_index": [1, 2]}
    result = hrps.solve(site(economics=economics), strategy)
    assert result.total_cost == approx(0.75 * 876_000 * (1 + 2 + 2))
    assert result.costs["tax"] == approx(-0.25 * 876_000 * 5)


@every_strategy
def test_the_connection_is_reinforced_when_traffic_outgrows_it(strategy):
    feeder = {"kind": "reinforcement", "cost_per_kw": 100, "build_years": [0, 2], "life_years": 1000}
    scenario = site(
        grid={"import_limit_kw": 1150}, economics={"years": 4, "discount_rate": 0.1, "salvage": False}
    )
    result = hrps.solve(scenario.replace({"load.growth_per_year": 0.1, "devices.feeder": feeder}), strategy)
    assert result.design.purchases["feeder.kw"] == approx({0: 0, 2: 1331 - 1150}, abs=1e-3)
    assert result.costs["feeder"] == approx(100 * 181 / 1.21, abs=0.1)
    assert result.baseline_cost == approx(result.total_cost)


@every_strategy
def test_an_inverter_sells_the_braking_energy_that_pays_for_it(strategy):
    """A kW that exports for 12 hours a day earns 219 a year, and one for an hour earns 18.25."""
    load = [1000] * 12 + [-200] * 11 + [-500]
    scenario = site(load, grid={"export_limit_kw": 0, "sell_price": 0.05})
    result = hrps.solve(
        scenario.replace({"devices.inverter": {"kind": "inverter", "cost_per_kw": 100}}), strategy
    )
    assert result.design.sizes["inverter.kw"] == approx(200, abs=0.1)
    assert result.baseline_cost - result.total_cost == approx(200 * (219 - 100), abs=1)


@every_strategy
def test_a_backup_carries_its_share_of_the_worst_stretch(strategy):
    storage = {"cost_per_kwh": 200, "cost_per_kw": 100, "discharge_efficiency": 0.8, "min_soc": 0.5}
    storage |= {"backup_minutes": 90, "backup_share": 0.5}
    result = hrps.solve(site([100] * 22 + [600, 1000], storage=storage), strategy)
    assert result.design.storage_power_kw == approx(500, abs=0.1)
    assert result.design.storage_energy_kwh == approx(0.5 * (600 + 500) / 0.8 / 0.5, abs=0.1)


def test_a_design_may_buy_in_any_year_of_the_study():
    scenario = site(pv={"output": 0.5, "cost_per_kwp": 100, "life_years": 2}, economics={"years": 4})
    result = hrps.solve(scenario, design=hrps.Design(purchases={"pv.kwp": {2: 400}}))
    assert result.total_cost == approx(400 * 100 + 876 * (2 * 1000 + 2 * 800))
    assert result.design.purchases["pv.kwp"] == approx({0: 0, 2: 400})
    with pytest.raises(hrps.InputError, match="outside the study"):
        hrps.solve(scenario, design=hrps.Design(purchases={"pv.kwp": {4: 400}}))
    with pytest.raises(hrps.InputError, match="which this scenario lacks"):
        hrps.solve(scenario, design=hrps.Design(purchases={"roof.kwp": {0: 400}}))


def test_designs_that_differ_beyond_the_four_fields_are_unequal():
    plain = hrps.solve(site(pv={"output": 0.5, "cost_per_kwp": 1, "max_kwp": 100})).design
    assert plain == hrps.Design(*vars(plain).values())
    assert hrps.Design(purchases={"feeder.kw": {0: 1}}) != hrps.Design(purchases={"feeder.kw": {5: 1}})
    assert hrps.Design(sizes={"feeder.kw": 1}) != hrps.Design()
