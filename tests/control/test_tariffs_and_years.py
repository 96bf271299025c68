import math

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.control.replay import FORESIGHT, ROLLING, RULE
from hrps_pyomo.control.targets import paid_for, tariff_of
from hrps_pyomo.problem.builder import build_problem
from tests.control.tariffs import TARIFFS, rushes
from tests.sites import fixed_storage, series, site

STORE = {"cost_per_kw": 20, "cost_per_kwh": 20, "round_trip_efficiency": 0.9, "wear_cost_per_kwh": 0.002}
NOISY = np.random.default_rng(3).uniform(500, 1800, 6 * 24).tolist()


@pytest.mark.parametrize("tariff", TARIFFS)
def test_where_every_day_is_the_same_the_controller_does_about_as_well_as_foresight(tariff):
    result = hrps.solve(site(rushes(), 70, 30, storage=STORE, grid=TARIFFS[tariff]))
    table = hrps.replay(result)
    extra = table["total_cost"] - result.total_cost
    assert extra[FORESIGHT] == pytest.approx(0, abs=1e-6)
    assert -1 <= extra[ROLLING] < 0.03 * extra[RULE]
    assert table.loc[ROLLING, "steps_over_limit"] == 0


@pytest.mark.parametrize("tariff", TARIFFS)
def test_the_whole_truth_gives_the_optimum_under_every_tariff(tariff):
    scenario = site(NOISY, 6, start="2023-05-29", storage=STORE, grid=TARIFFS[tariff])
    costs = hrps.replay(scenario, forecast=scenario, look_ahead_hours=math.inf)["total_cost"]
    assert costs[ROLLING] == pytest.approx(costs[FORESIGHT], abs=1)


def three_months(tariff):
    return build_problem(site(days=92, start="2023-07-01", grid=TARIFFS[tariff])).cases[0].tariff


def test_a_month_pays_for_its_own_peak_under_a_ratchet_and_for_its_share_of_a_yearly_one():
    ratchet, yearly, steps = three_months("ratchet"), three_months("yearly"), 92 * 24
    assert tariff_of(ratchet, 0, 31 * 24, steps)[0].prices == pytest.approx(ratchet.prices[3:4])
    assert tariff_of(yearly, 0, 31 * 24, steps)[0].prices == pytest.approx(yearly.prices * 31 / 92)
    assert tariff_of(yearly, 62 * 24, steps, steps)[0].prices == pytest.approx(yearly.prices)


def test_a_ratchet_makes_later_peaks_free_up_to_its_share():
    assert paid_for(three_months("ratchet"), np.array([1000.0, 0, 0, 0, 0, 0]))[:3] == pytest.approx(
        [1000, 900, 900]
    )


def test_a_limit_by_the_hour_is_exceeded_only_in_its_hours():
    breaches = hrps.replay(site(rushes(), 2, storage=STORE, grid=TARIFFS["flexible"])).breaches
    assert list(breaches["time"].dt.hour) == [18, 18] and set(breaches["controller"]) == {RULE}


def test_the_emergency_reserve_is_never_used_and_what_exists_is_free():
    storage = STORE | {
        "reserve_kwh": 700,
        "min_soc": 0.1,
        "existing_energy_kwh": 500,
        "existing_power_kw": 100,
    }
    result = hrps.solve(site(NOISY, 6, storage=storage, grid=TARIFFS["flexible"] | TARIFFS["peak"]))
    table = hrps.replay(result)
    assert table.loc[FORESIGHT, "total_cost"] == pytest.approx(result.total_cost)
    for steps in table.dispatch.values():
        assert steps["stored_kwh"].min() >= 700 + 0.1 * result.design.storage_energy_kwh - 1e-6


def changing(**more):
    scenario = site(
        NOISY, 6, storage=fixed_storage(600, 3000, wear_cost_per_kwh=0.01), grid=TARIFFS["overruns"]
    )
    return scenario.replace({"economics.years": 3, "economics.discount_rate": 0.05, **more})


BUSY = {"load.power": series(NOISY[::-1]) * 1.2}
FUTURES = [{"name": "calm", "probability": 0.75}, {"name": "busy", "probability": 0.25, "set": BUSY}]


def test_each_future_is_replayed_and_weighed_as_the_total_cost_is():
    calm, busy = hrps.replay(changing()), hrps.replay(changing(**BUSY))
    table = hrps.replay(changing(futures=FUTURES, risk={"weight": 0.4, "worst_share": 0.25}))
    mean = 0.75 * calm["total_cost"] + 0.25 * busy["total_cost"]
    assert list(table["total_cost"]) == pytest.approx(list(0.6 * mean + 0.4 * busy["total_cost"]), rel=1e-3)
    assert table.dispatch[RULE].equals(calm.dispatch[RULE])


def test_through_futures_and_years_the_whole_truth_still_gives_the_optimum():
    growth = {
        "load.growth_per_year": 0.1,
        "storage.fade_per_year": 0.1,
        "economics.price_growth_per_year": 0.2,
    }
    result = hrps.solve(changing(futures=FUTURES, **growth))
    table = hrps.replay(result, forecast=result.scenario, look_ahead_hours=math.inf)
    assert table.loc[FORESIGHT, "total_cost"] == pytest.approx(result.total_cost, rel=1e-12)
    assert table.loc[ROLLING, "total_cost"] == pytest.approx(result.total_cost, abs=1)


def test_a_breach_names_its_future_and_year():
    table = hrps.replay(changing(**{"grid.import_limit_kw": 2000, "load.growth_per_year": 0.1}))
    listed = table.breaches[table.breaches["controller"] == RULE]
    assert set(listed["year"]) == {3} and set(listed["future"]) == {"base"}
    assert table.loc[RULE, "steps_over_limit"] == len(listed) == (np.array(NOISY) * 1.21 > 2000).sum()


def test_each_year_of_a_long_horizon_has_its_own_peak():
    # Only the first year has rushes. Were its peak taken as paid for in the second, trading would reach it.
    load = np.full((730, 6), 1000.0)
    load[:300, 4] = 3000
    grid = TARIFFS["yearly"] | {"buy_price": [0.1, 0.1, 0.1, 0.11, 0.11, 0.11] * 730}
    scenario = site(
        load.ravel().tolist(), 730, 240, "2021-01-01", storage=fixed_storage(500, 4000), grid=grid
    )
    result = hrps.solve(scenario)
    table = hrps.replay(result, forecast=scenario)
    assert table.loc[FORESIGHT, "total_cost"] == pytest.approx(result.total_cost, rel=1e-12)
    imported = table.dispatch[ROLLING]["import_kw"]
    assert imported["2021"].max() == pytest.approx(2500) and imported["2022"].max() < 1400
