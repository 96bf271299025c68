import json
import math
import pickle
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.contracts import Gap
from hrps_pyomo.control.replay import FORESIGHT, ROLLING, RULE
from hrps_pyomo.problem.design import Flows
from tests.sites import TURBINE, fixed_storage, random_site, series, site
from tests.studies.two_prices import COST, two_prices

SUN = {"efficiency": 0.2, "cost_per_m2": 0, "min_area_m2": 10_000, "max_area_m2": 10_000}  # 2,000 kW at most


@pytest.fixture(scope="module", params=range(20))
def case(request):
    """A solved random site that has a store, and a look-ahead."""
    for seed in range(100 * request.param, 100 * request.param + 100):
        scenario = random_site(
            seed, nonlinear=request.param % 2, days=(3, 2, 3, 9)[seed % 4], step_minutes=60
        )
        try:
            result = hrps.solve(scenario)
        except hrps.InfeasibleError:
            continue
        if min(astuple(result.design)[2:]) > 0:
            return result, (24, 5, 60, 24, math.inf)[request.param % 5]
    raise AssertionError("no site with a store")


def test_every_controller_obeys_the_physics_and_none_beats_the_optimum(case):
    result, hours = case
    table = hrps.replay(result, look_ahead_hours=hours)
    assert table.loc[FORESIGHT, "total_cost"] == pytest.approx(result.total_cost, rel=1e-12)
    assert (table["total_cost"] >= result.lower_bound).all()

    problem, design = result.problem, result.design
    year, store = problem.cases[0], problem.cases[0].stores[0]
    noise = 1e-6 * problem.power_scale
    for controller, steps in table.dispatch.items():
        spilled, charge, discharge, stored, imported, exported = steps[list(Flows._fields)].to_numpy().T
        made = (steps["pv_kw"] + steps["wind_kw"]).to_numpy()
        before = np.append(table.loc[controller, "first_level_kwh"], stored[:-1])
        gain = store.charge_efficiency * charge - discharge / store.discharge_efficiency
        assert stored == pytest.approx(store.retention * before + problem.horizon.dt * gain, abs=noise)
        assert made - spilled + discharge - charge + imported - exported == pytest.approx(
            year.load, abs=noise
        )
        assert (steps[list(Flows._fields)] >= -noise).all(axis=None)
        assert (spilled <= year.curtailment * made + np.maximum(-year.load, 0) + noise).all()
        assert (charge + discharge).max() <= design.storage_power_kw + noise
        assert store.min_soc * design.storage_energy_kwh - noise <= stored.min()
        assert stored.max() <= design.storage_energy_kwh + noise


def test_the_whole_truth_gives_the_optimum(case):
    result = case[0]
    row = hrps.replay(result, forecast=result.scenario, look_ahead_hours=math.inf).loc[ROLLING]
    assert row["total_cost"] == pytest.approx(result.total_cost, abs=Gap().allowed(result.total_cost))
    assert row["steps_over_limit"] == 0


def test_a_steady_load_needs_no_foresight_and_the_rule_never_trades():
    table = hrps.replay(two_prices())
    assert list(table["share_of_saving"][:2]) == pytest.approx([1, 1], abs=1e-6)
    assert table.loc[RULE, "total_cost"] == pytest.approx(20 * 365 * 3600 + 12_000 * 100 + 1000 * 50)
    assert table.loc[FORESIGHT, "saving"] == pytest.approx(20 * 365 * 3600 - COST)


def test_energy_left_in_the_store_is_credited():
    # The rule starts empty, so it buys 20 hours, and ends with the 4,000 kWh that the optimum starts with.
    scenario = site(pv=SUN | {"irradiance": [0] * 20 + [1000] * 4}, storage=fixed_storage(1000, 10_000))
    row = hrps.replay(scenario).loc[RULE]
    assert (row["first_level_kwh"], row["last_level_kwh"]) == pytest.approx((0, 4000))
    assert (row["bill"], row["final_level_cost"]) == pytest.approx((365 * 2000, -365 * 400))


def rush_on_the_third_day(**grid):
    load = [1000] * 60 + [3000] * 2 + [1000] * 10
    return site(load, days=3, storage={"cost_per_kwh": 1, "cost_per_kw": 1}, grid=grid)


def test_each_step_over_a_limit_is_listed():
    table = hrps.replay(rush_on_the_third_day(import_limit_kw=2000))
    listed = table.breaches[table.breaches["controller"] == RULE]
    assert list(listed["time"]) == list(pd.date_range("2023-06-03 12:00Z", periods=2, freq="h"))
    assert list(listed["excess_kw"]) == pytest.approx([1000, 1000])
    assert set(listed["limit"]) == {"import_limit_kw"}
    assert list(table.loc[RULE, ["steps_over_limit", "worst_excess_kw"]]) == pytest.approx([2, 1000])
    price = table.attrs["breach_price_per_kwh"]
    assert table.loc[RULE, "breach_cost"] == pytest.approx(365 / 3 * 2000 * price)
    assert table["share_of_saving"].isna().all() and "nothing built" in table.loc[FORESIGHT, "note"]


def test_a_forbidden_overrun_costs_the_contract_that_covers_it():
    contract = {"overrun": "forbidden", "classes": [{"name": "all", "power_price_per_kw_year": 40}]}
    table = hrps.replay(rush_on_the_third_day(subscription=contract))
    assert table.loc[RULE, "breach_cost"] == pytest.approx(40 * (3000 - table.attrs["subscribed_kw"]["all"]))
    assert set(table.breaches["limit"]) == {"subscribed_kw"}


def test_a_forecast_of_the_rush_keeps_the_limit():
    scenario = rush_on_the_third_day(import_limit_kw=2000)
    expected = series([900] * 60 + [3000] * 2 + [900] * 34)  # wrong elsewhere, and longer than the horizon
    assert hrps.replay(scenario, forecast={"load.power": expected}).loc[ROLLING, "steps_over_limit"] == 0


def test_a_forecast_gives_only_load_and_weather_not_equipment_or_prices():
    scenario = hrps.example().replace({"time.days": 2, "time.step_minutes": 60})
    other = scenario.replace({"wind.power_coefficient": 0.1, "grid.sell_price": 9, "time.days": 3})
    table = hrps.replay(scenario, forecast=other, look_ahead_hours=math.inf)
    assert table.attrs["design"]["wind_area_m2"] > 0
    assert table.loc[ROLLING, "share_of_saving"] == pytest.approx(1, abs=1e-6)
    with pytest.raises(hrps.InputError, match="measured_height_m"):
        hrps.replay(scenario, forecast=scenario.replace({"wind.measured_height_m": 50}))


def test_a_site_that_costs_nothing_comes_to_an_end():
    assert list(hrps.replay(random_site(280, nonlinear=True))["total_cost"]) == pytest.approx(
        [0] * 3, abs=1e-6
    )


def test_on_the_example_planning_ahead_keeps_most_of_the_saving():
    shares = hrps.replay(hrps.example().replace({"time.days": 21, "time.step_minutes": 60}))[
        "share_of_saving"
    ]
    assert shares[RULE] < shares[ROLLING] and 0.8 < shares[ROLLING] < 1


def test_a_site_with_nothing_to_build_has_no_share():
    table = hrps.replay(site())
    assert list(table["total_cost"]) == pytest.approx([876_000] * 3)
    assert table["share_of_saving"].isna().all() and "no saving" in table.loc[RULE, "note"]


def test_an_unfinished_result_is_compared_with_the_best_use_of_its_design():
    scenario = hrps.example().replace(
        {"time.days": 3, "time.step_minutes": 60, "grid.peak_charge_per_kw_month": 5}
    )
    result = hrps.solve(scenario, hrps.Benders(block="day", max_rounds=2))
    held = hrps.solve(
        scenario, constraints=lambda sizes: [getattr(sizes, k) == v for k, v in vars(result.design).items()]
    )
    assert result.total_cost > held.total_cost + 100
    assert hrps.replay(result).loc[FORESIGHT, "total_cost"] == pytest.approx(held.total_cost, rel=2e-7)


def test_the_table_keeps_its_steps_through_a_pickle():
    table = hrps.replay(two_prices())
    assert pickle.loads(pickle.dumps(table)).dispatch[ROLLING].equals(table.dispatch[ROLLING])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"look_ahead_hours": 0}, "above 0"),
        ({"look_ahead_hours": math.nan}, "above 0"),
        ({"look_ahead_hours": "24"}, "above 0"),
        ({"forecast": "forecast.toml"}, "must be a Scenario"),
        ({"forecast": {"grid.buy_price": 0.1}}, "Prices are known"),
        ({"forecast": {"pv.irradiance": 100}}, r"no \[pv\]"),
        ({"forecast": {"load.power": series([1000] * 24, "2025-01-01")}}, "forecast"),
        ({"forecast": two_prices().replace({"time.days": 1})}, r"same \[time\]"),
        ({"forecast": two_prices().replace({"time.step_minutes": 30})}, "30-minute"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(hrps.InputError, match=message):
        hrps.replay(two_prices(), **arguments)


def test_a_path_is_not_a_scenario():
    with pytest.raises(hrps.InputError, match=r"hrps\.load"):
        hrps.replay("site.toml")


def test_an_extended_result_is_refused():
    with pytest.raises(hrps.InputError, match="extend="):
        hrps.replay(hrps.solve(two_prices(), extend=lambda model: None))


def test_the_document_is_plain_json_and_pandas_own_form_is_still_there():
    table = hrps.replay(rush_on_the_third_day(import_limit_kw=2000))
    document = json.loads(json.dumps(table.to_dict(), allow_nan=False))
    assert [row["total_cost"] for row in document["rows"]] == list(table["total_cost"])
    assert len(document["breaches"]) == len(table.breaches)
    assert table.to_dict("index")[RULE]["steps_over_limit"] == 2
    assert table[["bill"]].to_dict()["bill"][RULE] == table.loc[RULE, "bill"]


def test_a_forecast_of_wind_is_converted_on_the_datas_own_step():
    gusts = series(np.tile([0, 12], 48) * np.repeat([1, 0.5, 0.2, 0.9], 24), step_minutes=30)
    wind = {"speed": gusts, "cost_per_m2": 0, "min_area_m2": 5000, "max_area_m2": 5000, **TURBINE}
    scenario = site(days=2, wind=wind, storage=fixed_storage(500, 3000), grid={"peak_charge_per_kw_month": 5})
    for truth in (scenario, {"load.power": 1000, "wind.speed": gusts}):
        table = hrps.replay(scenario, forecast=truth, look_ahead_hours=math.inf)
        assert table.loc[ROLLING, "share_of_saving"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("form", ["irradiance", "output"])
def test_a_forecast_may_be_an_output_whatever_the_site_gives(form):
    sun = np.random.default_rng(1).uniform(0, 1, 48)
    pv = SUN | {form: (sun * (1000 if form == "irradiance" else 1)).tolist(), "losses": 0.1}
    scenario = site(days=2, pv=pv, storage=fixed_storage(500, 3000), grid={"peak_charge_per_kw_month": 5})

    def share(output):
        forecast = {"load.power": 1000, "pv.output": series(output)}
        table = hrps.replay(scenario, forecast=forecast, look_ahead_hours=math.inf)
        return table.loc[ROLLING, "share_of_saving"]

    assert share(sun) == pytest.approx(1, abs=1e-6)
    assert share(sun[::-1]) < 0.99
