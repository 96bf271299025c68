"""`design=` and `--design`: sizes that are priced, in `solve` and in a sweep."""

import json
import math

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from tests.sites import full_site, site
from tests.studies.two_prices import COST, SITE, cost_at, two_prices

HALF, HALF_COST = hrps.Design(storage_power_kw=500, storage_energy_kwh=6000), (COST + cost_at(1000)) / 2
STORE = hrps.Design(storage_power_kw=1000, storage_energy_kwh=2000)


def evening_peak():
    """STORE is the least that keeps the limit through its two hours of 3,000 kW."""
    storage = {"cost_per_kwh": 1, "cost_per_kw": 1}
    return site([1000] * 22 + [3000] * 2, storage=storage, grid={"import_limit_kw": 2000})


@pytest.mark.parametrize(
    "strategy", [hrps.Benders(), hrps.Benders(block="day", subsolver="highs"), hrps.Monolithic()], ids=str
)
def test_given_sizes_are_run_at_their_best(strategy):
    result = hrps.solve(two_prices(), strategy, design=HALF)
    assert (result.status, result.design, result.design_given) == ("optimal", HALF, True)
    assert result.total_cost == pytest.approx(HALF_COST, abs=1)


@pytest.mark.parametrize("kind", ["published", "real"])
def test_an_optimum_costs_the_same_when_it_is_given_back(kind):
    best = hrps.solve(full_site(kind))
    priced = hrps.solve(full_site(kind), design=best.design)
    assert priced.total_cost == pytest.approx(best.total_cost, rel=2e-7)
    assert priced.warnings == best.warnings


def test_sizes_may_be_counted_in_modules_and_pay_the_fixed_cost():
    scenario = two_prices().replace({"storage.module_kwh": 3000, "storage.fixed_cost": 1234})
    result = hrps.solve(scenario, design=hrps.Design(storage_power_kw=500, storage_modules=2))
    assert result.design == HALF and result.total_cost == pytest.approx(HALF_COST + 1234, abs=1)


def test_sizes_that_the_scenario_could_not_choose_are_priced_with_a_warning():
    scenario = two_prices().replace({"storage.max_power_kw": 100, "storage.module_kwh": 2500})
    result = hrps.solve(scenario, design=HALF)
    assert result.total_cost == pytest.approx(HALF_COST, abs=1)
    assert "storage_power_kw is outside its bounds; storage_energy_kwh is not in whole" in result.warnings[0]


def test_a_missed_limit_is_told_by_place_and_amount():
    with pytest.raises(hrps.InfeasibleError) as raised:
        hrps.solve(evening_peak(), design=hrps.Design(storage_power_kw=700, storage_energy_kwh=2000))
    for words in ("These sizes", "grid.import_limit_kw = 2,000", "300 kW at 2023-06-01T22:00", "600.0 kWh"):
        assert words in str(raised.value)


def test_a_missed_limit_names_the_future_and_the_year():
    futures = [{"name": "flat"}, {"name": "busy", "set": {"load.growth_per_year": 0.1}}]
    scenario = evening_peak().replace({"futures": futures, "economics.years": 2})
    with pytest.raises(hrps.InfeasibleError, match=r"the future 'busy', year 2.* 300 kW at"):
        hrps.solve(scenario, design=hrps.Design(storage_power_kw=1000, storage_energy_kwh=5000))


def test_building_nothing_misses_a_limit_by_the_whole_excess():
    with pytest.raises(
        hrps.InfeasibleError, match=r"These sizes .* 1,000 kW at 2023-06-01T22:00.*build more"
    ):
        hrps.solve(evening_peak(), design=hrps.Design())


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"storage_power_kw": 1}, "must be a Design"),
        (hrps.Design(storage_power_kw=-1), "from 0 up"),
        (hrps.Design(storage_power_kw=math.nan), "from 0 up"),
        (hrps.Design(pv_area_m2=10), r"no \[pv\]"),
        (hrps.Design(storage_modules=2), "how large one is"),
    ],
)
def test_a_bad_design_is_refused_at_once(design, message):
    with pytest.raises(hrps.InputError, match=message):
        hrps.solve(two_prices(), design=design)


def test_a_sweep_prices_one_design_at_every_point():
    table = hrps.sweep(evening_peak(), {"load.power.scale": [0.5, 1, 1.1]}, design=STORE)
    assert list(table["status"]) == ["optimal", "optimal", "infeasible"]
    assert list(table["total_cost"][:2]) == pytest.approx([3000 + 365 * 1400, 3000 + 365 * 2800])
    assert "2023-06-01T22:00" in table["error"][2] and "600.0 kWh in all" in table["error"][2]
    with pytest.raises(hrps.InputError, match="must be a Design"):
        hrps.sweep(evening_peak(), [{}], design="saved")


def test_the_commands_take_a_saved_result(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(SITE)
    hrps.solve(two_prices().replace({"load.power": 500})).save("small")
    assert main(["solve", "site.toml", "--design", "small", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["total_cost"] == pytest.approx(HALF_COST, abs=20)
    assert main(["sweep", "site.toml", "--design", "small", "--vary", "grid.import_limit_kw=inf,900"]) == 0
    out, err = capfd.readouterr()
    assert "npv" in out and "6,000" in out and "Failed at point 2: These sizes cannot" in err
    assert main(["solve", "site.toml", "--design", "small", "--set", "grid.import_limit_kw=900"]) == 3
    assert main(["solve", "site.toml", "--design", "nowhere"]) == 2
