"""Results of named devices, late purchases, grants, tax, backup and the meter, all worked by hand."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.errors import InputError, SolverError
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import Design
from hrps_pyomo.problem.finance import Finance, Payment
from hrps_pyomo.results import saved_dispatch
from hrps_pyomo.results.folder import with_figures
from hrps_pyomo.results.investment import Investment
from tests.results.sites import ONE_CLASS, STORAGE, at_steps, check, dispatch, hourly, result_of, site

PANEL = {"output": 1, "cost_per_kwp": 1000}  # a kWp saves 876 a year
ODD = '=<b>"H2", é'
ADDED_UP = ["purchases", "upkeep", "salvage", "bill", "grants", "tax"]
ADDED_UP += ["avoided_bill", "avoided_equipment", "avoided_tax"]


def lines(result):
    return [" ".join(line.split()) for line in result.summary().splitlines()]


def drawn(plot, **arguments):
    return plot(ax=Figure().add_subplot(), **arguments)


def assert_adds_up(result):
    flows = result.cash_flows
    assert sum(result.costs.values()) == approx(result.total_cost)
    assert list(flows[ADDED_UP].sum(axis=1)) == approx(list(flows["net"]))
    assert flows["discounted"].sum() == approx(result.indicators.expected_npv)


def two_stores():
    """In the first hour the stores take 10 and 40 kW, and in the second they give 10 and 20 back."""
    other = STORAGE | {"kind": "storage", "charge_efficiency": 0.5, "wear_cost_per_kwh": 0.01}
    scenario = site({"storage": STORAGE, "devices": {ODD: other, "canopy": PANEL | {"kind": "pv"}}})
    sizes = {"storage.power_kw": 10, "storage.energy_kwh": 10, "canopy.kwp": 7}
    sizes |= {f"{ODD}.power_kw": 40, f"{ODD}.energy_kwh": 80}
    first, second = np.eye(24)[:2]
    flows = {"charge_kw": np.outer([10, 40], first), "discharge_kw": np.outer([10, 20], second)}
    return result_of(scenario, Design(sizes=sizes), flows | {"stored_kwh": np.outer([10, 20], first)})


def late_panels(**changes):
    """5 kWp are bought at the end of year 2, at 810 each, for a study of four years."""
    pv = PANEL | {"build_years": [0, 2], "cost_change_per_year": -0.1, "om_fraction_per_year": 0.1}
    scenario = site({"pv": pv, "economics": {"years": 4, "salvage": False}}).replace(changes)
    return result_of(scenario, Design(purchases={"pv.kwp": {2: 5}}))


def reinforced():
    """The baseline buys 200 kW at 300 each. With 150 kWp of PV, 50 kW will do."""
    feeder = {"kind": "reinforcement", "cost_per_kw": 300}
    changes = {"pv": PANEL, "devices": {"feeder": feeder}, "grid.import_limit_kw": 800, "economics.years": 2}
    design = Design(sizes={"pv.kwp": 150, "feeder.kw": 50})
    return result_of(site(changes), design, baseline=Design(sizes={"feeder.kw": 200}))


def in_seconds(**changes):
    """A train draws 3,000 kW in the first minute of each quarter hour: 200 kW on the meter."""
    time = pd.date_range("2025-01-01", periods=17_280, freq="5s", tz="UTC")
    load = pd.Series(3000.0 * (np.arange(len(time)) % 180 < 12), time)
    tables = {"time": {"step_seconds": 5}, "load.power": load, "grid.metering_minutes": 15}
    return site(tables | {"grid.peak_charge_per_kw_month": 10, "economics.years": 1} | changes)


def test_each_device_has_its_columns_costs_and_cycles():
    result = two_stores()
    assert result.dispatch.iloc[0].loc[lambda row: row > 0].to_dict() == approx(
        {"load_kw": 1000, "canopy_kw": 7, "import_kw": 1043, "charge_kw": 10, "stored_kwh": 10}
        | {f"{ODD}_charge_kw": 40, f"{ODD}_stored_kwh": 20}
    )
    parts = [result.costs[part] for part in ("canopy", f"{ODD}_power", f"{ODD}_energy", f"{ODD}_wear")]
    assert parts == approx([7000, 2000, 8000, 0.2 * 7300])
    assert result.indicators.cycles_per_year == approx({"storage": 365, ODD: 365 / 4})
    assert result.indicators.pv_kwh_per_year == approx(7 * 8760)
    assert {f"{ODD} energy 80.0 kWh", f"{ODD} wear 1,460 EUR", f"{ODD} cycles 91 a year"} < set(lines(result))
    assert "<b>" not in result._repr_html_() + result.indicators._repr_html_()
    assert_adds_up(result)


def test_each_store_is_checked_apart():
    result = two_stores()
    swapped = result.flows._replace(stored_kwh=result.flows.stored_kwh[::-1])
    with pytest.raises(SolverError, match="recursion is broken by 10 kWh"):
        check(result.problem, result.design, swapped)
    smaller = Design(sizes=result.design.sizes | {f"{ODD}.power_kw": 39})
    with pytest.raises(SolverError, match="power limit of '=<b>"):
        check(result.problem, smaller, result.flows)


def test_grants_and_tax_are_parts_of_their_own():
    economics = {"years": 2, "tax_rate": 0.25, "depreciation_years": 2, "price_index": [2, 1]}
    result = result_of(site({"pv": PANEL | {"grant_share": 0.2}, "economics": economics}), Design(pv_kwp=1))
    bill = 3 * 999 * 876
    assert [result.costs[part] for part in ("pv", "grants", "energy_bought")] == approx([1000, -200, bill])
    assert result.costs["tax"] == approx(-0.25 * (bill + 800))
    assert list(result.cash_flows["net"]) == approx([-800, 0.75 * 1752 + 100, 0.75 * 876 + 100])
    assert result.monthly_bill["total"].sum() == approx(2 * 999 * 2.4)
    figures = result.indicators
    assert (figures.investment, figures.grants) == approx((1000, 200))
    assert figures.payback_years == approx(800 / 1414)
    assert 1414 / (1 + figures.irr) + 757 / (1 + figures.irr) ** 2 == approx(800)
    assert_adds_up(result)


def test_salvage_is_stated_after_tax():
    economics = {"years": 1, "tax_rate": 0.25, "discount_rate": 0.25}
    result = result_of(site({"pv": PANEL | {"life_years": 4}, "economics": economics}), Design(pv_kwp=1))
    assert result.indicators.salvage_value == approx(0.75 * 750 * 0.8)
    assert_adds_up(result)


def test_a_late_purchase_is_paid_and_kept_up_from_its_year():
    result = late_panels()
    assert list(result.cash_flows["purchases"]) == approx([0, 0, -4050, 0, 0])
    assert list(result.cash_flows["upkeep"]) == approx([0, 0, 0, -405, -405])
    figures = result.indicators
    assert (figures.investment, figures.later_investment) == approx((0, 4050))
    assert figures.payback_years == approx(2 + 4050 / (4380 - 405))
    assert "End of year 2: PV 5.0 kWp" in lines(result)
    assert result.to_dict()["design"]["purchases"] == {"pv.kwp": {"0": 0, "2": approx(5)}}
    assert_adds_up(result)


def test_the_plots_show_a_year_in_which_a_late_purchase_works():
    result = late_panels()
    assert (result.dispatch["pv_kw"].max(), result.shown.year) == (0, 3)
    assert result.shown.monthly_bill["import_kwh"].sum() == approx(24 * 995)
    ax = drawn(result.plot.dispatch)
    assert "PV" in ax.get_legend_handles_labels()[1]
    assert "year 3" in ax.figure.axes[-1].get_xlabel()
    assert drawn(result.plot.year_map, column="pv_kw").images[0].get_array().min() == approx(5)
    with pytest.raises(InputError, match="view of a later year"):
        result.shown.save("nowhere")


def test_equipment_that_is_bought_late_for_growth_is_shown_in_the_last_year():
    shown = with_existing_panels().shown
    assert shown.year == 4
    assert list(shown.baseline_import_kw) == approx([1331 - 3] * 24)


def test_rounding_before_a_late_purchase_adds_no_rate_of_return():
    payments, gains = (Payment("purchase", 2, 100),), np.array([1e-8, 0, 125])
    assert Investment(Finance(3, 0), payments, np.zeros(3), gains).rates_of_return() == approx([0.25])


def test_putting_off_the_baselines_purchase_has_no_rate_of_return():
    feeder = {"kind": "reinforcement", "cost_per_kw": 300, "build_years": [0, 1]}
    changes = {"devices": {"feeder": feeder}, "grid.import_limit_kw": 1000, "economics.years": 2}
    now, later = (Design(purchases={"feeder.kw": {year: 100 + year}}) for year in (0, 1))
    figures = result_of(site(changes), later, baseline=now).indicators
    assert figures.irr is None and "no outlay" in figures.reasons["irr"]
    smaller = result_of(site(changes), Design(purchases={"feeder.kw": {1: 50}}), baseline=now).indicators
    assert smaller.payback_years is None and "never behind" in smaller.reasons["payback_years"]


def test_the_saving_is_against_the_baselines_reinforcement():
    result = reinforced()
    assert result.baseline_design.sizes["feeder.kw"] == 200
    assert result.indicators.npv == approx(2 * 150 * 876 - 150_000 + 150 * 300)
    assert list(result.cash_flows["avoided_equipment"]) == approx([60_000, 0, 0])
    assert result.indicators.payback_years == approx(105_000 / (150 * 876))
    assert list(result.dispatch["feeder_kw"]) == approx([50] * 24)
    assert "At the start: feeder 200.0 kW" in lines(result)
    assert "against building only the reinforcement" in result.summary()
    assert_adds_up(result)
    too_weak = Design(sizes={"pv.kwp": 150, "feeder.kw": 49})
    with pytest.raises(SolverError, match="import_limit_kw is broken by 1 kW"):
        check(result.problem, too_weak, result.flows)


def test_capacity_is_plotted_against_need():
    ax = drawn(reinforced().plot.capacity)
    assert {bars.get_label(): list(bars.datavalues) for bars in ax.containers} == {
        "Grid connection": [800, 800],
        "feeder": [50, 50],
    }
    assert list(ax.lines[0].get_ydata()) == [1000, 1000]
    (plants,) = drawn(late_panels().plot.capacity).figure.axes[1].containers
    assert list(plants.datavalues) == approx([0, 0, 5, 5])


def test_the_backup_is_checked_at_every_step():
    """Half of the next hour's load must be in the store: 50 kWh, and 200 before the peak at step 5."""
    load = hourly([100] * 5 + [400] + [100] * 18)
    storage = STORAGE | {"backup_minutes": 60, "backup_share": 0.5}
    problem = build_problem(site({"load.power": load, "storage": storage}))
    check(problem, Design(0, 0, 200, 200), dispatch(problem, stored_kwh=200))
    with pytest.raises(SolverError, match=r"backup's energy is broken by 1 kWh at step 4 \(\S*\)\."):
        check(problem, Design(0, 0, 200, 200), dispatch(problem, stored_kwh=199))
    with pytest.raises(SolverError, match="backup's power is broken by 1 kW"):
        check(problem, Design(0, 0, 199, 200), dispatch(problem, stored_kwh=200))


def test_power_is_billed_on_the_meters_mean():
    result = result_of(in_seconds())
    assert result.costs["peak_charge"] == approx(12 * 10 * 200)
    assert result.monthly_bill[["peak_kw", "metered_peak_kw"]].iloc[0].tolist() == approx([3000, 200])
    assert "Peak on the meter 200 kW (nothing built: 200)" in lines(result)


def test_a_ban_on_overruns_holds_the_meter_and_a_limit_holds_each_step():
    problem = build_problem(in_seconds(**{"grid.subscription": ONE_CLASS | {"overrun": "forbidden"}}))
    check(problem, Design(), dispatch(problem), [200])
    with pytest.raises(SolverError, match=r"overruns.* broken by 1 kW"):
        check(problem, Design(), dispatch(problem), [199])
    problem = build_problem(in_seconds(**{"grid.import_limit_kw": 2999}))
    with pytest.raises(SolverError, match="import_limit_kw"):
        check(problem, Design(), dispatch(problem))


def test_minutes_show_each_step_and_days_show_means():
    result = result_of(in_seconds())
    load = drawn(result.plot.dispatch, start="2025-01-01 08:14:30", minutes=2).lines[0].get_ydata()
    assert list(load[:-1]) == [0] * 6 + [3000] * 12 + [0] * 6
    ax = drawn(result.plot.dispatch)
    assert "means over 1 min" in ax.figure.axes[-1].get_xlabel()
    assert ax.lines[0].get_ydata()[:-1].mean() == approx(200)
    assert drawn(result.plot.year_map).images[0].get_array()[:3, 0].tolist() == approx([600, 0, 0])
    for arguments in (
        {"minutes": 0},
        {"minutes": 5, "start": "2025-01-02 00:00"},
        {"minutes": 5, "start": 8},
    ):
        with pytest.raises(InputError, match="must be a"):
            result.plot.dispatch(**arguments)


def test_the_expected_npv_leaves_out_the_premium_for_risk():
    futures = [{"name": "sunny"}, {"name": "dark", "set": {"pv.output": 0}}]
    changes = {"pv": PANEL, "futures": futures, "risk": {"weight": 1, "worst_share": 0.5}}
    result = result_of(site(changes), Design(pv_kwp=1))
    assert (result.indicators.expected_npv, result.indicators.npv) == approx((8760 - 1000, -1000))
    assert {"Net present value 7,760 EUR (expected)", "Risk-weighted saving -1,000 EUR"} < set(lines(result))
    assert_adds_up(result)


def with_existing_panels():
    return late_panels(**{"pv.existing_kwp": 3, "load.growth_per_year": 0.1})


@pytest.mark.parametrize("make", [two_stores, late_panels, with_existing_panels, reinforced])
def test_it_comes_back_equal_with_its_controller(make, tmp_path):
    result = replace(make(), controller=hrps.Controller(held_kwh=5))
    again = hrps.read_result(result.save(tmp_path))
    assert again == result and again.controller == result.controller
    assert again.summary() == result.summary()
    assert again.shown.dispatch.equals(result.shown.dispatch)
    assert again.shown.baseline_import_kw.equals(result.shown.baseline_import_kw)
    assert json.loads((tmp_path / "result.json").read_text()) == result.to_dict()


def test_an_edited_size_of_a_named_device_is_noticed(tmp_path):
    path = reinforced().save(tmp_path) / "result.json"
    document = json.loads(path.read_text())
    document["design"]["sizes"]["feeder.kw"] = 5
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="design and size_columns disagree"):
        hrps.read_result(tmp_path)


def test_a_long_dispatch_is_saved_as_parquet(tmp_path, monkeypatch):
    result = result_of(in_seconds())
    assert hrps.read_result(result.save(tmp_path)) == result
    monkeypatch.setattr(saved_dispatch, "MAX_CSV_STEPS", 1000)
    assert hrps.read_result(result.save(tmp_path)) == result
    assert [path.name for path in tmp_path.glob("dispatch.*")] == ["dispatch.parquet"]
    (tmp_path / "dispatch.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"cannot read dispatch\.parquet"):
        hrps.read_result(tmp_path)


def test_another_operation_of_a_design_is_opened_without_a_check(tmp_path):
    result = result_of(site({"storage": STORAGE}), Design(0, 0, 10, 10))
    broken = result.flows._replace(import_kw=at_steps(result.problem, {3: 5000}))
    other = replace(result, flows=broken, total_cost=7.0)
    name, content = saved_dispatch.dispatch_file(other)
    (tmp_path / name).write_bytes(content)
    assert with_figures(result, other.to_dict(), tmp_path / name) == other
