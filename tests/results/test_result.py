import copy
import json
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.errors import SolverError
from hrps_pyomo.problem.design import FIELDS, Design
from tests.results.sites import ONE_CLASS, PV, STORAGE, result_of, site, varied_result

TOTAL = 17_520_000  # of the plain site, where the allowed gap is 1.752


@pytest.mark.parametrize(
    ("bound", "stopped_early", "status"),
    [
        (TOTAL - 1.7, False, "optimal"),
        (TOTAL - 1.7, True, "optimal"),
        (TOTAL - 1.8, False, "converged"),
        (TOTAL - 1.8, True, "limit"),
        (None, False, "converged"),
        (None, True, "limit"),
        (-np.inf, True, "limit"),
    ],
)
def test_optimal_needs_a_proven_gap(bound, stopped_early, status):
    result = result_of(site(), lower_bound=bound, stopped_early=stopped_early)
    assert result.status == status
    assert result.gap == (None if bound in (None, -np.inf) else approx(TOTAL - bound))


def test_a_bound_above_the_bill_by_rounding_is_lowered_to_it():
    result = result_of(site(), lower_bound=TOTAL + 1)
    assert (result.lower_bound, result.gap) == (result.total_cost, 0)
    assert result_of(site({"load.power": 0}), lower_bound=1e-9).lower_bound == 0


@pytest.mark.parametrize("bound", [TOTAL + 2, np.inf, np.nan])
def test_a_false_bound_is_an_error(bound):
    with pytest.raises(SolverError, match="lower bound"):
        result_of(site(), lower_bound=bound)


def test_neither_an_infeasible_outcome_nor_an_infeasible_baseline_becomes_a_result():
    with pytest.raises(SolverError, match="balance"):
        result_of(site(), flows={"import_kw": 900})
    with pytest.raises(SolverError, match="import_limit_kw"):
        result_of(site({"pv": PV, "grid.import_limit_kw": 900}), Design(1000))


def test_noise_and_flows_that_cancel_are_removed():
    flows = {"import_kw": 1300, "export_kw": 300, "charge_kw": 5, "discharge_kw": 5, "spilled_kw": -1e-9}
    result = result_of(site({"storage": STORAGE}), Design(-1e-9, 0, 10, 0), flows)
    assert result.design == Design(0, 0, 10, 0)
    assert result.dispatch.abs().max().loc[lambda most: most > 0].to_dict() == {
        "load_kw": 1000,
        "import_kw": 1000,
    }
    assert result.warnings == ()


def test_warnings_come_from_the_problem_the_strategy_and_the_dispatch():
    changes = {"grid.buy_price": -0.1, "grid.sell_price": -0.1, "grid.peak_charge_per_kw_month": 1}
    scenario = site(changes | {"storage": STORAGE | {"charge_efficiency": 0.5}, "time.step_minutes": 30})
    twice = np.isin(np.arange(48), [4, 9])
    flows = {"charge_kw": 20 * twice, "discharge_kw": 10 * twice}
    *inputs, strategy, both = result_of(scenario, Design(0, 0, 30, 0), flows, warnings=("Slow.",)).warnings
    assert any("part of 2025-01" in each for each in inputs)
    assert (both.code, both.severity) == ("simultaneous_charge", "warning")
    assert strategy == "Slow."
    assert "charging and discharging in one step in 2 of 48 steps, first at 2025-01-01T02:00" in both
    assert "10.0 kWh" in both


def test_the_document_is_strict_json_with_the_promised_keys():
    result = varied_result()
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert document == result.to_dict()
    assert (document["format"], document["strategy"], document["settings"]) == (
        1,
        "benders",
        {"block": "day"},
    )
    assert list(document["design"])[:4] == list(FIELDS.values())
    assert document["design"]["pv_kwp"] == pytest.approx(0.2 * result.design.pv_area_m2)
    assert document["subscribed_kw"] == {"peak": 1500 / 1.1, "night": 1800}
    assert document["marginal_values"] == {"pv.max_area_m2": 12.5}
    for key in (
        "status",
        "total_cost",
        "lower_bound",
        "costs",
        "baseline_cost",
        "iterations",
        "seconds",
        "versions",
    ):
        assert document[key] == getattr(result, key)


def test_the_tables():
    result = varied_result()
    dispatch, history = result.dispatch, result.history
    assert [dispatch.index.name, *dispatch] == [
        *("time", "load_kw", "pv_kw", "wind_kw", "spilled_kw", "charge_kw"),
        *("discharge_kw", "stored_kwh", "import_kw", "export_kw"),
    ]
    supplied = dispatch.eval(
        "pv_kw + wind_kw - spilled_kw + discharge_kw - charge_kw + import_kw - export_kw"
    )
    assert list(supplied) == approx(list(dispatch["load_kw"]))
    assert list(result.baseline_import_kw) == list(dispatch["load_kw"].clip(lower=0))
    assert list(result.prices["delivery_price"].iloc[4:6]) == [0, 0.01]  # 02:00 does not exist that day
    assert list(history) == ["round", "lower_bound", "upper_bound", "gap", *FIELDS.values(), "seconds"]
    assert list(history["gap"]) == approx([np.nan, 33e6], nan_ok=True)
    assert list(result_of(site()).history) == list(history)


def test_a_result_cannot_be_changed():
    result = varied_result()
    before = copy.deepcopy(result)
    with pytest.raises(FrozenInstanceError):
        result.total_cost = 0
    with pytest.raises(TypeError, match="cannot be changed"):
        result.costs["pv"] = 0
    for name in ("dispatch", "prices", "history", "cash_flows", "monthly_bill"):
        table = getattr(result, name)
        table.iloc[:, :] = 7
    result.to_dict()["costs"]["pv"] = 0
    assert result == before


def test_a_result_pickles_whole():
    result = varied_result()
    assert pickle.loads(pickle.dumps(result)) == result
    assert result != varied_result({"grid.sell_price": 0.02})


def test_the_summary_has_units_and_the_saving():
    result = result_of(
        site({"pv": PV, "currency": "CHF"}), Design(1000), marginal_values={"pv.max_area_m2": 1652}
    )
    lines = [" ".join(line.split()) for line in result.summary().splitlines()]
    for line in (
        "Total cost: 15,868,000 CHF over 20 years",
        "Saving: 1,652,000 CHF (9.4%) against building nothing (17,520,000 CHF)",
        "Status: converged, not proven optimal; no lower bound",
        "PV area 1,000.0 m²",
        "Peak import 900 kW (nothing built: 1,000)",
        "pv.max_area_m2 1,652.00 CHF per m²",
    ):
        assert line in lines


def test_the_html_escapes_the_users_text():
    contract = {"classes": [ONE_CLASS["classes"][0] | {"name": "<u>"}]}
    scenario = site({"name": "<script>", "currency": "<i>", "grid.subscription": contract})
    html = result_of(scenario, subscribed_kw=(1000,), warnings=("<img>",))._repr_html_()
    for tag in ("script", "i", "u", "img"):
        assert f"<{tag}>" not in html
        assert f"&lt;{tag}&gt;" in html


def test_a_negative_price_with_losses_is_solved_with_the_warning():
    storage = STORAGE | {"charge_efficiency": 0.5, "max_power_kw": 30}
    result = hrps.solve(site({"grid.buy_price": -0.1, "grid.sell_price": -0.1, "storage": storage}))
    # Charging 20 kW and discharging 10 burns 10 kW all day.
    assert result.total_cost == approx(-1.01 * TOTAL + 30 * 50, rel=1e-7)
    assert "charging and discharging in one step in 24 of 24 steps" in result.warnings[-1]
    assert "240.0 kWh" in result.warnings[-1]
