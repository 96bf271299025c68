import numpy as np
import pytest
from pytest import approx

from hrps_pyomo.problem.design import Design
from hrps_pyomo.problem.finance import Finance, Payment
from hrps_pyomo.results.investment import Investment, zero_value_rates
from tests.results.sites import PV, STORAGE, hourly, result_of, site, varied_result


def one_panel(cost, years, rate=0.0, **pv):
    """One m² that saves 100 a year."""
    changes = {"pv": PV | {"cost_per_m2": cost, **pv}, "grid.buy_price": 100 / 876}
    return result_of(site(changes | {"economics": {"years": years, "discount_rate": rate}}), Design(1))


def test_a_plain_investment():
    figures = one_panel(144, years=2, rate=0.1).indicators
    assert figures.investment == 144
    assert figures.npv == approx(100 / 1.1 + 100 / 1.21 - 144)
    assert figures.irr == approx(0.25)  # 80 + 64 = 144
    assert figures.payback_years == approx(1.44)


def test_cash_flows_with_upkeep_a_replacement_in_mid_year_and_salvage():
    result = one_panel(90, years=2, rate=0.21, life_years=1.5, om_fraction_per_year=0.1)
    flows = result.cash_flows
    assert list(flows.index) == [0, 1, 2]
    assert list(flows["purchases"]) == approx([-90, 0, -90])
    assert list(flows["upkeep"]) == approx([0, -9, -9])
    assert list(flows["salvage"]) == approx([0, 0, 60])
    assert list(flows["bill"]) == approx([0, -999_900, -999_900])
    assert list(flows["avoided_bill"]) == approx([0, 1e6, 1e6])
    assert list(flows["net"]) == approx([-90, 91, 61])
    assert list(flows["cumulative"]) == approx([-90, 1, 62])
    assert list(flows["discounted"]) == approx([-90, 91 / 1.21, 151 / 1.1**4 - 90 / 1.1**3])
    assert flows["cumulative_discounted"].iloc[-1] == approx(result.indicators.npv)


@pytest.mark.parametrize("life", [0.28, 0.7, 1, 7.5, 10, 21, 30])
def test_discounting_at_the_irr_leaves_no_value(life):
    result = one_panel(40 * life, years=21, rate=0.03, life_years=life)
    assert result.cash_flows["discounted"].sum() == approx(result.indicators.npv)
    if (irr := result.indicators.irr) < 1:
        assert one_panel(40 * life, years=21, rate=irr, life_years=life).indicators.npv == approx(0, abs=1e-5)


def test_a_losing_investment_has_a_negative_irr_and_no_payback():
    figures = one_panel(125, years=1).indicators
    assert figures.irr == approx(-0.2)
    assert figures.payback_years is None
    assert "do not repay" in figures.reasons["payback_years"]


def test_an_investment_that_never_earns_has_no_irr():
    figures = result_of(site({"storage": STORAGE}), Design(0, 0, 1, 1)).indicators
    assert (figures.npv, figures.irr, figures.payback_years) == (approx(-150), None, None)
    assert "no rate" in figures.reasons["irr"]


def test_free_equipment_pays_back_at_once_and_has_no_irr():
    figures = one_panel(0, years=5).indicators
    assert (figures.payback_years, figures.irr) == (0, None)
    assert "costs nothing" in figures.reasons["irr"]


def test_every_rate_of_return_is_found():
    assert zero_value_rates(np.arange(3.0), np.array([-100, 230, -132.0])) == approx([0.1, 0.2], abs=1e-12)
    assert zero_value_rates(np.array([0, 200.0]), np.array([-1, 1.05**200])) == approx([0.05])


def test_several_rates_of_return_give_none_and_are_listed(monkeypatch):
    monkeypatch.setattr(Investment, "rates_of_return", lambda self: [0.1, 0.2])
    figures = one_panel(144, years=2).indicators
    assert figures.irr is None
    assert "10.0%, 20.0%" in figures.reasons["irr"]


@pytest.mark.parametrize(
    ("second_purchase", "salvage", "years"),
    [(100, 0, 3), (200, 0, 3), (350, 0, 6.5), (700, 0, 10), (750, 50, 10), (750, 49, None)],
)
def test_payback_is_when_the_balance_stays_above_zero(second_purchase, salvage, years):
    payments = (
        Payment("purchase", 0, 300),
        Payment("purchase", 5, second_purchase),
        Payment("salvage", 10, -salvage),
    )
    assert Investment(Finance(10, 0), payments, np.zeros(10), np.full(10, 100)).payback_years() == years


def test_without_a_baseline_nothing_is_measured_against_it():
    result = result_of(site({"pv": PV, "grid.import_limit_kw": 900}), Design(1000), baseline=False)
    figures = result.indicators
    for name in ("npv", "irr", "payback_years", "baseline_cost_per_kwh"):
        assert getattr(figures, name) is None
        assert "no baseline" in figures.reasons[name]
    assert (figures.peak_before_kw, figures.peak_after_kw) == (1000, 900)
    assert result.cash_flows["net"].isna().all()
    assert result.cash_flows.at[0, "purchases"] == -100_000
    assert result.monthly_bill["baseline_total"].isna().all()


def test_an_empty_site_has_reasons_for_all_it_lacks():
    figures = result_of(site({"load.power": 0})).indicators
    assert figures.npv == 0
    assert set(figures.reasons) == {name for name, value in vars(figures).items() if value is None}
    assert figures.reasons["irr"] == figures.reasons["payback_years"] == "nothing is built"
    assert {"cost_per_kwh", "self_supply_share", "storage_cycles_per_year"} < set(figures.reasons)


def test_cost_per_kwh_discounts_the_energy_like_the_money():
    scenario = site({"pv": PV, "economics": {"years": 1, "discount_rate": 0.25}})
    figures = result_of(scenario, Design(876)).indicators
    assert figures.baseline_cost_per_kwh == approx(0.1)
    assert figures.self_supply_share == approx(0.0876)
    assert figures.cost_per_kwh == approx(0.1 * (1 - 0.0876) + 87_600 / 0.8 / 8_760_000)
    assert figures.pv_kwh_per_year == approx(87.6 * 8760)


def test_braking_stored_exported_and_burnt():
    rest = [0] * 22
    scenario = site(
        {"load.power": hourly([-500, 1000, *rest]), "storage": STORAGE | {"discharge_efficiency": 0.8}}
    )
    first = np.array([1, 0, *rest])
    flows = {"spilled_kw": 150 * first, "charge_kw": 250 * first, "stored_kwh": 250 * first}
    flows["discharge_kw"] = 200 * np.roll(first, 1)
    figures = result_of(scenario, Design(0, 0, 250, 500), flows).indicators
    assert figures.braking_kwh_per_year == 365 * 500
    fates = [getattr(figures, f"braking_{fate}_kwh_per_year") for fate in ("reused", "exported", "burnt")]
    assert fates == [365 * 250, 365 * 100, 365 * 150]
    assert figures.braking_recovered_kwh_per_year == 365 * 250, "the grid pays nothing for the rest"
    paid = result_of(scenario.replace({"grid.sell_price": 0.01}), Design(0, 0, 250, 500), flows)
    assert paid.indicators.braking_recovered_kwh_per_year == 365 * 350
    assert (figures.spilled_kwh_per_year, figures.export_kwh_per_year) == (365 * 150, 365 * 100)
    assert (figures.demand_kwh_per_year, figures.import_kwh_per_year) == (365 * 1000, 365 * 800)
    assert figures.self_supply_share == approx(0.2)
    assert (figures.peak_before_kw, figures.peak_after_kw) == (1000, 800)
    assert figures.storage_cycles_per_year == approx(365 / 2)


def test_storage_losses_do_not_make_self_supply_negative():
    scenario = site({"storage": STORAGE | {"charge_efficiency": 0.5}})
    result = result_of(scenario, Design(0, 0, 30, 0), {"charge_kw": 20, "discharge_kw": 10})
    assert result.indicators.self_supply_share == 0


def test_the_bill_by_month():
    scenario = site(
        {"pv": PV, "time.start": "2024-12-30", "time.days": 3, "grid.peak_charge_per_kw_month": 2}
    )
    months = result_of(scenario, Design(1000)).monthly_bill
    assert list(months.index) == ["2024-12", "2025-01"]
    day = 2160 + 12 * 1800 / 365, 2400 + 12 * 2000 / 365
    assert list(months["total"]) == approx([2 * day[0], day[0]])
    assert list(months["baseline_total"]) == approx([2 * day[1], day[1]])
    assert list(months["import_kwh"]) == approx([43_200, 21_600])
    assert list(months["peak_kw"]) == approx([900, 900])


def test_the_tables_add_up_to_the_total():
    result = varied_result()
    assert sum(result.costs.values()) == result.total_cost
    assert sum(result.baseline_costs.values()) == result.baseline_cost
    assert result.monthly_bill["total"].sum() * 365 / 3 == approx(-result.cash_flows.at[1, "bill"])
    assert result.cash_flows["discounted"].sum() == approx(result.baseline_cost - result.total_cost)
