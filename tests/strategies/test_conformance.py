"""What every strategy owes its user, whatever its block and subsolver."""

from dataclasses import astuple, replace
from functools import cache
from itertools import pairwise, product

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.problem.blocks import BLOCKS
from hrps_pyomo.testing import check_strategy
from tests.sites import fixed_storage, full_site, site

SUBSOLVERS = ("kernel", "highs", "ipopt")
EXACT = [
    *(hrps.Monolithic(formulation=f, solver=s) for f, s in product(("energy", "power"), ("highs", "ipopt"))),
    *(hrps.Benders(block=block, subsolver=name) for block, name in product(BLOCKS, ("kernel", "highs"))),
    # Ipopt is slow, and on two days across a month's end, months are days and a week is the horizon.
    *(hrps.Benders(block=block, subsolver="ipopt") for block in ("day", "horizon")),
    hrps.Benders(),
    hrps.Benders(stabilise=False),
    hrps.Benders(block="day", subsolver="highs", stabilise=False),
]
DOUBLE_LOOPS = [
    *(hrps.Collaborative(subsolver=each) for each in SUBSOLVERS),
    hrps.Collaborative(outer="ipopt"),
]
every_strategy = pytest.mark.parametrize("strategy", EXACT + DOUBLE_LOOPS, ids=lambda each: each.label)


def uses_highs(strategy):
    return "highs" in (getattr(strategy, "solver", None), getattr(strategy, "subsolver", None))


def small_roof(design):
    return [design.pv_area_m2 + 5 * design.wind_area_m2 <= 4000, design.storage_energy_kwh >= 2500]


@cache
def optimum(kind, constraints):
    return hrps.solve(full_site(kind), hrps.Monolithic(), constraints=constraints)


@every_strategy
def test_the_contract(strategy):
    if "ipopt" in strategy.label:
        pytest.importorskip("cyipopt")
    table = check_strategy(strategy)
    refused = {"quadratic cost"} if uses_highs(strategy) else set()
    if strategy in DOUBLE_LOOPS:
        refused |= {"two futures", "whole modules"}
    if getattr(strategy, "solver", None) == "ipopt":
        refused |= {"whole modules"}
    assert set(table.index[table["status"] == "refused"]) == refused
    solved = table.drop(list(refused))
    assert set(solved["status"]) == {"optimal" if strategy in EXACT else "converged"}
    tolerance = 2e-6 if strategy in EXACT else 1e-3
    assert solved["total_cost"].tolist() == pytest.approx(solved["optimum"].tolist(), rel=tolerance)


@every_strategy
@pytest.mark.parametrize(
    ("kind", "constraints"), [("published", small_roof), ("real", None), ("nonlinear", None)]
)
def test_the_optimum_and_its_proof(strategy, kind, constraints):
    if kind == "nonlinear" and uses_highs(strategy):
        with pytest.raises(hrps.InputError, match=r"linear costs only.*ipopt"):
            hrps.solve(full_site(kind), strategy)
        return
    if kind != "published" and strategy == hrps.Collaborative(subsolver="ipopt"):
        # To the end it would take minutes, so it is held to the path of the kernel, which gets there.
        ours, kernel = (
            hrps.solve(full_site(kind), replace(strategy, subsolver=name, max_rounds=2)).history
            for name in ("ipopt", "kernel")
        )
        assert ours["pv_area_m2"].tolist() == pytest.approx(kernel["pv_area_m2"].tolist(), rel=1e-3)
        return
    rounds, best = [], optimum(kind, constraints).total_cost
    result = hrps.solve(full_site(kind), strategy, constraints=constraints, callback=rounds.append)

    if strategy in EXACT:
        assert result.status == "optimal"
        assert result.total_cost == pytest.approx(best, rel=1e-6)
        assert result.total_cost - strategy.gap.allowed(best) <= result.lower_bound <= best
    else:
        assert (result.status, result.lower_bound) == ("converged", None)
        assert best * (1 - 1e-7) <= result.total_cost <= best * (1 + 1e-3)
        assert not any("above the optimum" in warning for warning in result.warnings)
    assert sum(result.costs.values()) == pytest.approx(result.total_cost, rel=1e-12)
    if constraints is not None:
        assert result.design.pv_area_m2 + 5 * result.design.wind_area_m2 <= 4000 + 1e-4
        assert result.design.storage_energy_kwh >= 2500 - 1e-4

    assert [each.number for each in rounds] == list(range(1, result.iterations + 1))
    assert len(result.history) == result.iterations
    lower = [each.lower_bound for each in rounds if each.lower_bound is not None]
    upper = [each.upper_bound for each in rounds if each.upper_bound is not None]
    assert all(a <= b <= best for a, b in pairwise(lower))
    assert all(a >= b >= best * (1 - 1e-7) for a, b in pairwise(upper))


def test_the_sites_of_this_suite_are_not_trivial():
    for kind in ("published", "real", "nonlinear"):
        assert min(astuple(optimum(kind, None).design)) > 1
    free = optimum("published", None).design
    assert free.pv_area_m2 + 5 * free.wind_area_m2 > 4000
    assert "grid.import_limit_kw" in optimum("real", None).marginal_values


@every_strategy
def test_nothing_to_size(strategy):
    result = hrps.solve(site(load=1000), strategy)
    assert [result.total_cost, result.baseline_cost] == pytest.approx([365 * 2400] * 2, rel=1e-12)
    assert result.design == hrps.Design()


@every_strategy
def test_equal_bounds_price_a_given_design(strategy):
    prices = {"buy_price": [0.05] * 12 + [0.2] * 12}
    storage = fixed_storage(500, 2000, cost_per_kwh=10)
    result = hrps.solve(site(grid=prices, storage=storage), strategy)
    assert result.design == hrps.Design(storage_power_kw=500, storage_energy_kwh=2000)
    exact = 20_000 + 365 * (12_000 * 0.25 - 2000 * 0.15)
    assert result.total_cost == pytest.approx(exact, rel=1e-6 if strategy in EXACT else 1e-4)


@pytest.mark.parametrize("strategy", [hrps.Benders(), hrps.Monolithic(), hrps.Collaborative()], ids=repr)
@pytest.mark.parametrize(
    ("tables", "shortfall", "remedy"),
    [
        ({}, "1,000 kW", r"add \[storage\]"),
        ({"storage": {"cost_per_kwh": 1, "cost_per_kw": 1, "max_power_kw": 400}}, "600 kW", "max_power_kw"),
    ],
    ids=["no storage", "storage capped"],
)
def test_a_load_behind_too_weak_a_connection(strategy, tables, shortfall, remedy):
    scenario = site([500] * 8 + [2000] + [500] * 15, grid={"import_limit_kw": 1000}, **tables)
    message = rf"import_limit_kw = 1,000 kW.*shortfall of {shortfall} at 2023-06-01T08:00.*{remedy}"
    with pytest.raises(hrps.InfeasibleError, match=message):
        hrps.solve(scenario, strategy)


def test_a_spent_time_limit_still_gives_a_feasible_design():
    result = hrps.solve(full_site("real"), time_limit=0)
    assert result.status == "limit"
    assert result.total_cost > optimum("real", None).total_cost
    assert any("time limit" in warning for warning in result.warnings)
