import signal

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.control import resize as resizing
from hrps_pyomo.control.replay import FORESIGHT, ROLLING
from hrps_pyomo.control.resize import nearest_allowed
from hrps_pyomo.problem.builder import build_problem
from tests.control.tariffs import TARIFFS
from tests.sites import site
from tests.studies.two_prices import COST, two_prices

STORE = {"cost_per_kw": 20, "cost_per_kwh": 30}
CHEAP_NIGHTS = ([0.05] * 7 + [0.2] * 17) * 16


def surprising(storage=STORE, **grid):
    """Trading empties the store by the evening, and on the fifth a rush comes that no other day has."""
    load = np.full((16, 24), 1000)
    load[4, 22:] = 3000
    return site(load.ravel().tolist(), days=16, storage=storage, grid=grid)


def dear_store(**more):
    """It pays only by shaving one rush, whose height the controller cannot know in time."""
    load = np.random.default_rng(0).uniform(900, 1100, (16, 24))
    load[4, 18:22] = [2000, 2000, 3000, 3000]
    storage = {"cost_per_kw": 30, "cost_per_kwh": 35} | more
    return site(load.ravel().tolist(), days=16, storage=storage, grid=TARIFFS["peak"])


def test_where_foresight_is_no_help_the_optimum_stays():
    table = hrps.replay(two_prices(), resize=True)
    assert table.attrs["design"] == pytest.approx(table.attrs["promised_design"])
    assert table.loc[ROLLING, "total_cost"] == pytest.approx(COST) == table.attrs["lower_bound"]
    assert any(
        "not a proven optimum" in line and f"{COST:,.0f}"[:6] in line for line in table.attrs["warnings"]
    )


def test_a_design_that_would_lose_gives_way_to_one_that_does_not():
    result = hrps.solve(dear_store())
    assert hrps.replay(result).loc[ROLLING, "saving"] < 0
    table = hrps.replay(result, resize=True)
    assert table.loc[ROLLING, "saving"] >= 0
    assert table.attrs["promised_design"] == vars(result.design) != table.attrs["design"]
    assert result.lower_bound <= table.loc[FORESIGHT, "total_cost"] <= table.loc[ROLLING, "total_cost"] + 1


@pytest.mark.parametrize("grid", [{"import_limit_kw": 2000}, TARIFFS["ban"]], ids=["limit", "ban"])
def test_no_step_is_left_over_a_limit(grid):
    storage = STORE | {"max_energy_kwh": 6000}
    result = hrps.solve(surprising(storage, buy_price=CHEAP_NIGHTS, **grid))
    assert hrps.replay(result).loc[ROLLING, "steps_over_limit"] > 0
    table = hrps.replay(result, resize=True)
    assert table.attrs["keeps_limits"] and ROLLING not in set(table.breaches["controller"])
    limit = grid.get("import_limit_kw") or max(table.attrs["subscribed_kw"].values())
    assert table.dispatch[ROLLING]["import_kw"].max() <= limit + 1e-3


def sunny(load, **grid):
    """The sun cannot be spilled or exported, and cheap nights have filled the store before it surprises."""
    sun = np.zeros((16, 24))
    sun[4, 7:9] = 1000
    pv = {"irradiance": sun.ravel().tolist(), "efficiency": 0.2, "cost_per_m2": 1e6, "existing_kwp": 2000}
    grid |= {"buy_price": CHEAP_NIGHTS, "export_limit_kw": 0, "curtailment": False}
    return site(load, days=16, pv=pv, storage=STORE | {"max_energy_kwh": 2500}, grid=grid)


def test_room_is_kept_for_a_surplus_that_cannot_be_exported():
    result = hrps.solve(sunny(1000))
    assert hrps.replay(result).loc[ROLLING, "steps_over_limit"] > 0
    table = hrps.replay(result, resize=True)
    assert table.dispatch[ROLLING]["export_kw"].max() < 1e-3 and table.attrs["reserve"]["room_kwh"] > 0


def test_it_says_so_if_nothing_keeps_the_limits():
    # At the same hour of two weekdays, one surprise needs the store empty and the other needs it full.
    load = np.full((16, 24), 1000)
    load[5, 7:9] = 3000
    table = hrps.replay(sunny(load.ravel().tolist(), import_limit_kw=2000), resize=True)
    assert not table.attrs["keeps_limits"] and table.loc[ROLLING, "steps_over_limit"] > 0
    assert any("No design tried keeps the limits" in line for line in table.attrs["warnings"])


def test_every_design_tried_is_one_that_could_be_ordered(monkeypatch):
    tried, run = [], resizing.Resizing._run
    monkeypatch.setattr(resizing.Resizing, "_run", lambda *given: tried.append(given[1].sizes) or run(*given))
    existing = {"existing_energy_kwh": 130, "existing_power_kw": 70}
    scenario = dear_store(
        module_kwh=250, module_kw=100, min_hours=1.5, max_hours=3, reserve_kwh=200, **existing
    )
    result = hrps.solve(scenario, constraints=lambda d: [d.storage_power_kw + d.storage_energy_kwh <= 2600])
    hrps.replay(result, resize=True)
    _, _, power, energy = np.array(tried).T
    assert len(set(tried)) >= 4 and energy.min() == 380
    assert not ((power - 70) % 100).any() and not ((energy - 130) % 250).any() and power.min() >= 70
    assert (1.5 * power <= energy).all() and (energy <= 3 * power).all() and (power + energy <= 2600).all()


def test_however_small_a_store_is_tried_it_can_hold_its_floor():
    problem = build_problem(dear_store(min_soc=0.1, self_discharge_per_day=0.002))
    _, _, power, energy = nearest_allowed(problem, None, np.array([0, 0, 0, 1.0]), [3])
    assert energy == 1 and power == pytest.approx(0.1 * (1 - 0.998 ** (1 / 24)), rel=1e-5)


def test_a_minimum_that_costs_more_than_building_nothing_is_kept_and_named():
    table = hrps.replay(dear_store(min_energy_kwh=20_000), resize=True)
    assert table.attrs["design"]["storage_energy_kwh"] >= 20_000
    assert any("Building nothing would cost less" in line for line in table.attrs["warnings"])


def test_every_future_must_keep_its_limits():
    storage, grid = STORE | {"max_energy_kwh": 6000}, {"buy_price": CHEAP_NIGHTS, "import_limit_kw": 2000}
    futures = [{"name": "calm", "set": {"load.power": 1000}}, {"name": "rush"}]
    result = hrps.solve(surprising(storage, **grid).replace({"futures": futures}))
    assert set(hrps.replay(result).breaches["future"]) == {"rush"}
    assert hrps.replay(result, resize=True).loc[ROLLING, "steps_over_limit"] == 0


def test_a_given_design_is_resized_within_the_scenarios_bounds():
    given = hrps.solve(two_prices(), design=hrps.Design(0, 0, 10, 10))
    table = hrps.replay(given, resize=True)
    assert table.attrs["promised_design"]["storage_energy_kwh"] == 10
    assert table.loc[ROLLING, "total_cost"] == pytest.approx(COST)


def test_ctrl_c_keeps_the_best_so_far(monkeypatch):
    result, attempt = hrps.solve(dear_store()), resizing.Resizing._try

    def interrupted(*arguments):
        attempt(*arguments)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(resizing.Resizing, "_try", interrupted)
    table = hrps.replay(result, resize=True)
    assert table.attrs["designs_tried"] == 2 and table.loc[ROLLING, "saving"] == 0
    assert any("Ctrl-C" in line for line in table.attrs["warnings"])


def test_progress_is_shown_only_when_asked_for(capsys):
    hrps.replay(two_prices(), resize=True)
    assert capsys.readouterr().err == ""
    hrps.replay(two_prices(), resize=True, progress=True)
    assert "designs replayed" in capsys.readouterr().err


def test_the_time_limit_keeps_the_best_so_far():
    table = hrps.replay(hrps.solve(dear_store()), resize=True, time_limit=0)
    assert table.attrs["designs_tried"] == 2 and table.attrs["interrupted"]
    assert any("time limit" in line for line in table.attrs["warnings"])
