"""By hand: a kW of load with its store costs STORED over the study, and UNSTORED without one."""

import json
import math

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.studies.futures import mean_year
from tests.sites import TURBINE, site
from tests.studies.two_prices import COST, SITE, cost_at, two_prices

STORED, UNSTORED, STORE = COST / 1000, cost_at(1000) / 1000, 12 * 100 + 50
FUTURES = """
futures = [
    { name = "quiet", probability = 0.75 },
    { name = "busy", probability = 0.25, set = { "load.power" = 2000 } },
]
"""


def uncertain(**changes):
    futures = [{"name": "quiet", "probability": 0.75}, {"name": "busy", "probability": 0.25}]
    futures[1]["set"] = {"load.power": 2000}
    return two_prices().replace({"futures": futures} | changes)


def cost(load, served):
    """With a store that carries `served` kW."""
    return STORE * served + (STORED - STORE) * load + (UNSTORED - STORED + STORE) * max(load - served, 0)


@pytest.mark.parametrize(("weight", "busy"), [(0, 0.25), (0.5, 0.375), (1, 0.5)])
def test_both_figures_weigh_the_futures_as_risk_does(weight, busy):
    def weighed(quiet_cost, busy_cost):
        return (1 - busy) * quiet_cost + busy * busy_cost

    value = hrps.value_of_futures(hrps.solve(uncertain(risk={"weight": weight, "worst_share": 0.5})))
    best = weighed(cost(1000, 2000), cost(2000, 2000))
    assert value.mean_year_design.storage_power_kw == pytest.approx(1250, rel=1e-5)
    assert value.mean_year_loss == pytest.approx(weighed(cost(1000, 1250), cost(2000, 1250)) - best, rel=1e-4)
    assert value.value_of_knowing == pytest.approx(best - weighed(COST, 2 * COST), rel=1e-5)
    assert value.known_costs == pytest.approx({"quiet": COST, "busy": 2 * COST}) and not value.warnings


def test_every_design_keeps_the_results_constraints():
    value = hrps.value_of_futures(hrps.solve(uncertain(), constraints=lambda d: d.storage_power_kw <= 800))
    assert (value.mean_year_loss, value.value_of_knowing) == pytest.approx((0, 0), abs=10)


def test_it_says_where_the_mean_years_design_misses_a_limit():
    futures = [{"name": "mild"}, {"name": "harsh", "set": {"load.power.scale": 1.2}}]
    storage = {"cost_per_kwh": 1, "cost_per_kw": 1}
    scenario = site([1000] * 22 + [3000] * 2, storage=storage, grid={"import_limit_kw": 2000})
    value = hrps.value_of_futures(hrps.solve(scenario.replace({"futures": futures})))
    assert value.mean_year_loss == math.inf and value.to_dict()["mean_year_loss"] is None
    assert "the future 'harsh'" in value.warnings[0] and "misses a limit" in value.summary()
    assert value.value_of_knowing == pytest.approx(0.5 * 3 * 600, abs=2)


def test_the_mean_year_averages_output_charges_limits_and_growth():
    changes = {"wind.speed": 10, "grid.peak_charge_per_kw_month": 8, "grid.import_limit_kw": 5000}
    changes |= {"load.growth_per_year": 0.2, "grid.buy_price": 0.3, "grid.curtailment": False}
    wind = {"speed": 5, "cost_per_m2": 100, **TURBINE}
    scenario = site(wind=wind, grid={"import_limit_kw": 3000}, economics={"years": 2})
    scenario = scenario.replace({"futures": [{"name": "a"}, {"name": "b", "set": changes}]})
    problem = build_problem(scenario)
    mean, unaveraged = mean_year(scenario, problem)
    first, second = mean.cases
    assert first.generators[-1].output == pytest.approx((1 + 8) / 2 * problem.cases[0].generators[-1].output)
    assert (first.load[0], second.load[0], second.import_price[0]) == pytest.approx((1000, 1100, 0.2))
    assert first.tariff.prices[0] == pytest.approx(problem.cases[-1].tariff.prices[0] / 2)
    assert first.tariff.limit_kw("import_kw") == pytest.approx(4000) and unaveraged == ["grid.curtailment"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (uncertain, "takes a result"),
        (lambda: hrps.solve(two_prices()), r"two \[\[futures\]\]"),
        (lambda: hrps.solve(uncertain(), design=hrps.Design()), "design="),
    ],
)
def test_refusals(given, message):
    with pytest.raises(hrps.InputError, match=message):
        hrps.value_of_futures(given())


def test_the_command_adds_them_on_request(tmp_path, capfd):
    (path := tmp_path / "site.toml").write_text(FUTURES + SITE)
    assert main(["solve", str(path), "--value-of-futures", "--json"]) == 0
    value = json.loads(capfd.readouterr().out)["value_of_futures"]
    assert value["value_of_knowing"] == pytest.approx(0.75 * 1000 * STORE, rel=1e-5)
    assert main(["solve", str(path), "--value-of-futures"]) == 0
    assert "Planning for the mean year would lose" in capfd.readouterr().out
    path.write_text(SITE)
    assert main(["solve", str(path), "--value-of-futures"]) == 2
