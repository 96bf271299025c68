"""Seeded random railways, with every key of devices, finance and meters drawn, against the full model."""

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.problem.builder import build_problem
from tests.optimisation.test_properties import assert_same_optimum, verdict
from tests.sites import random_metered, random_railway

SEEDS = range(40)
BY_DAYS = hrps.Benders(block="day", subsolver="highs")


@pytest.mark.parametrize("seed", SEEDS)
def test_the_strategies_agree_on_a_railway(seed):
    assert_same_optimum(random_railway(seed), hrps.Monolithic(), [hrps.Benders(), BY_DAYS])


@pytest.mark.parametrize("seed", range(24))
def test_the_strategies_agree_under_a_meter(seed):
    assert_same_optimum(random_metered(seed), hrps.Monolithic(), [hrps.Benders(), *[BY_DAYS] * (seed < 8)])


@pytest.mark.parametrize("seed", range(6))
def test_the_default_equals_the_nonlinear_program_under_a_meter(seed):
    scenario = random_metered(seed, nonlinear=True)
    assert_same_optimum(scenario, hrps.Monolithic(solver="ipopt"), [hrps.Benders()])


@pytest.mark.parametrize("seed", range(8))
def test_the_default_equals_the_full_model_of_a_railway_under_a_meter(seed):
    assert_same_optimum(random_railway(seed, metered=True), hrps.Monolithic(), [hrps.Benders()])


@pytest.mark.parametrize("seed", range(20))
def test_a_railway_survives_saving_and_prices_its_own_design(seed, tmp_path):
    if (result := verdict(random_railway(seed, metered=seed % 7 == 0), hrps.Benders(), None)) is None:
        pytest.skip("no design serves this site")
    assert sum(result.costs.values()) == pytest.approx(result.total_cost)
    saved = hrps.read_result(result.save(tmp_path))
    assert saved == result
    assert saved.dispatch_of(year=4).equals(result.dispatch_of(year=4))
    again = hrps.solve(saved.scenario, design=saved.design)
    assert again.total_cost == pytest.approx(result.total_cost, rel=2e-7, abs=1)
    if result.baseline_cost is not None:
        assert again.baseline_cost == pytest.approx(result.baseline_cost, rel=2e-7, abs=1)
        npv = result.cash_flows["discounted"].sum()
        assert npv == pytest.approx(result.baseline_cost - result.total_cost, rel=1e-6, abs=1e-3)


def test_the_seeds_cover_the_new_keys():
    problems = [build_problem(random_railway(seed)) for seed in SEEDS]
    features = {
        "two stores": lambda p, c: len(c.stores) == 2,
        "a backup": lambda p, c: any(store.backup_kw for store in c.stores),
        "a leaking backup": lambda p, c: any(each.backup_kw and each.retention < 1 for each in c.stores),
        "a raised limit": lambda p, c: c.tariff.has_additions,
        "vintages of clipped panels": lambda p, c: len({g.device for g in c.generators}) < len(c.generators),
        "a late first purchase": lambda p, c: any(each.build_years[0] for each in p.equipment.devices),
        "a late fixed cost": lambda p, c: any(
            each.year and each.device.fixed_cost for each in p.equipment.projects
        ),
        "tax": lambda p, c: p.finance.tax_rate,
        "a stress future": lambda p, c: not p.futures.probabilities.all(),
    }
    assert [name for name, has in features.items() if not any(has(p, p.cases[-1]) for p in problems)] == []
