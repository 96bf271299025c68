"""Seeded random sites, with every feature drawn together, against the monolithic model."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.decomposition.kernel_subsolver import KernelSubsolver
from hrps_pyomo.decomposition.master import Master
from hrps_pyomo.decomposition.subsolvers import SUBSOLVERS
from hrps_pyomo.kernel.dispatcher import FINEST_ACCURACY
from hrps_pyomo.models import build_full_model
from hrps_pyomo.problem.blocks import BLOCKS, Layout
from hrps_pyomo.problem.builder import build_problem
from tests.sites import random_site, random_study, site

LINEAR_SEEDS, STUDY_SEEDS = range(60), range(50)


def plain_verdict(scenario, constraints):
    """The error that the full model deserves, by Pyomo's own HiGHS; None if it has an optimum."""
    model = build_full_model(scenario, constraints=constraints)
    if model.component("pays_fixed_cost") is not None:  # its stand-in cap would hide endless growth
        model.pays_fixed_cost.deactivate()
    model.curved_cost.set_value(0)  # which is at least zero, so the rest must be unbounded if the whole is

    def ending(objective):
        model.total_cost.set_value(objective)
        return pyo.SolverFactory("highs").solve(model, load_solutions=False).solver.termination_condition

    if ending(model.pv_area_m2) != pyo.TerminationCondition.optimal:
        return hrps.InfeasibleError
    return None if ending(model.linear_cost) == pyo.TerminationCondition.optimal else hrps.UnboundedError


def verdict(scenario, strategy, constraints):
    """The result, or None after a refusal that a plain solver confirms."""
    try:
        return hrps.solve(scenario, strategy, constraints=constraints)
    except (hrps.InfeasibleError, hrps.UnboundedError) as error:
        assert plain_verdict(scenario, constraints) is type(error), strategy.label
        return None


def test_a_preflight_that_refuses_a_feasible_site_is_caught(monkeypatch):
    def refuse(*arguments, **options):
        raise hrps.InfeasibleError("refused")

    monkeypatch.setattr("hrps_pyomo.optimisation.solve.require_an_optimum", refuse)
    with pytest.raises(AssertionError):
        verdict(site(), hrps.Benders(), None)


def assert_same_optimum(scenario, reference, strategies, constraints=None):
    expected = verdict(scenario, reference, constraints)
    for strategy in strategies:
        result = verdict(scenario, strategy, constraints)
        assert (result is None) == (expected is None), strategy.label
        if result is not None:
            assert result.status == expected.status == "optimal", strategy.label
            assert result.total_cost == pytest.approx(expected.total_cost, rel=2e-7, abs=1), strategy.label
            assert result.lower_bound <= expected.total_cost + 1e-9 * abs(expected.total_cost), strategy.label


@pytest.mark.parametrize("seed", LINEAR_SEEDS)
def test_benders_equals_the_linear_program(seed):
    block = BLOCKS[seed % 4]
    others = hrps.Benders(block="day", stabilise=False), hrps.Benders(block=block, subsolver="highs")
    assert_same_optimum(random_site(seed), hrps.Monolithic(), [hrps.Benders(), *others])


@pytest.mark.parametrize("seed", [*range(20), 71, 124])
def test_benders_equals_the_nonlinear_program(seed):
    strategies = hrps.Benders(), hrps.Benders(block="day")
    assert_same_optimum(random_site(seed, nonlinear=True), hrps.Monolithic(solver="ipopt"), strategies)


@pytest.mark.parametrize("seed", [*range(6), 237])
def test_generalised_benders_equals_the_kernel(seed):
    scenario = random_site(seed, nonlinear=True, days=2, step_minutes=60)
    assert_same_optimum(scenario, hrps.Benders(), [hrps.Benders(subsolver="ipopt")])


@pytest.mark.parametrize("seed", range(10))
def test_the_power_formulation_equals_the_energy_one(seed):
    scenario = random_site(seed, days=2, step_minutes=60)
    assert_same_optimum(scenario, hrps.Monolithic(), [hrps.Monolithic(formulation="power")])


@pytest.mark.parametrize("seed", range(30))
def test_the_published_model_with_hourly_prices_and_random_constraints(seed):
    rng, scenario = np.random.default_rng(seed), random_site(seed, limits=False, days=2, step_minutes=10)
    hourly = {
        f"grid.{name}": pd.Series(np.repeat(getattr(scenario.data, name)[::6], 6), scenario.data.grid.index)
        for name in ("buy_price", "sell_price")
    }
    storage = {"cost_per_kwh": 50, "cost_per_kw": 50, "max_energy_kwh": 1e4, "max_power_kw": 5e3}
    published = {"storage": storage, "grid.subscription": None, "grid.peak_charge_per_kw_month": 0}
    scenario, weights = scenario.replace(hourly | published), rng.uniform(-1, 2, 4).tolist()

    def constraints(design):
        return [sum(w * size for w, size in zip(weights, vars(design).values(), strict=True)) <= 3000]

    for rows in (None, constraints):
        assert_same_optimum(scenario, hrps.Monolithic(), [hrps.Benders(), hrps.Benders(block="day")], rows)


@pytest.mark.parametrize(("start", "steps"), [("2024-03-30", 138), ("2024-10-26", 150)])
def test_days_on_which_the_clocks_change(start, steps):
    scenario = random_site(3, limits=False, days=3, step_minutes=10, start=start)
    assert np.diff(build_problem(scenario).horizon.day_starts).tolist() == [144, steps, 144]
    by_day = [hrps.Benders(block="day", subsolver=subsolver) for subsolver in ("kernel", "highs")]
    assert_same_optimum(scenario, hrps.Monolithic(), by_day)


@pytest.mark.parametrize("seed", STUDY_SEEDS)
def test_benders_equals_the_mixed_integer_program_of_a_whole_study(seed):
    other = hrps.Benders(block="day", subsolver=("kernel", "highs")[seed % 2])
    assert_same_optimum(random_study(seed), hrps.Monolithic(), [hrps.Benders(), other])


@pytest.mark.parametrize("seed", range(10))
def test_benders_equals_the_nonlinear_program_of_a_whole_study(seed):
    scenario = random_study(seed, nonlinear=True, whole=False)
    assert_same_optimum(scenario, hrps.Monolithic(solver="ipopt"), [hrps.Benders()])


@pytest.mark.parametrize("seed", range(16))
def test_a_whole_study_survives_saving_and_prices_its_own_design(seed, tmp_path):
    scenario = random_study(seed, nonlinear=seed % 2)
    if (result := verdict(scenario, hrps.Benders(), None)) is None:
        pytest.skip("no design serves this site")
    saved, last = hrps.read_result(result.save(tmp_path)), (result.futures["name"].iloc[-1], 3)
    assert saved == result
    assert saved.dispatch_of(*last).equals(result.dispatch_of(*last))
    again = hrps.solve(saved.scenario, design=saved.design)
    assert again.total_cost == pytest.approx(result.total_cost, rel=2e-7, abs=1)
    assert again.futures["total_cost"].tolist() == pytest.approx(
        result.futures["total_cost"].tolist(), rel=1e-5, abs=20
    )


def test_a_huge_store_that_leaks_for_months():
    storage = {"cost_per_kwh": 0, "cost_per_kw": 1, "min_energy_kwh": 1e6, "self_discharge_per_day": 0.99}
    grid = {"buy_price": ([0.05] * 12 + [0.2] * 12) * 200, "nonlinear": lambda p: 1e-5 * p**2}
    months, one_day = site(days=200, storage=storage, grid=grid), site(storage=storage, grid=grid)
    result = hrps.solve(months)
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(hrps.solve(one_day, hrps.Monolithic()).total_cost, abs=2)


def test_constraints_that_force_sizes_far_above_the_sites_scale():
    caps = ("pv.max_area_m2", "wind.max_area_m2", "storage.max_energy_kwh", "storage.max_power_kw")

    def constraints(design):
        pv, wind, power, energy = vars(design).values()
        return [1.6 * pv + 0.7 * wind + 0.8 * power - 0.3 * energy >= 10_000]

    scenario = random_site(3282).replace(dict.fromkeys(caps))
    assert_same_optimum(scenario, hrps.Monolithic(), [hrps.Benders()], constraints)


def test_the_seeds_cover_the_awkward_sites():
    problems = [build_problem(random_site(seed)) for seed in LINEAR_SEEDS]
    awkward = {
        "zero sizes": lambda p, c: not p.equipment.largest.all(),
        "zero load": lambda p, c: not c.load.any(),
        "braking": lambda p, c: c.load.min() < 0,
        "tied prices": lambda p, c: np.array_equal(c.import_price, c.sell),
        "negative prices with losses": lambda p, c: c.import_price.min() < 0 and not c.stores[0].is_lossless,
        "one day": lambda p, c: p.horizon.days == 1,
        "a slow store": lambda p, c: 0 < 24 * p.equipment.largest[-2] < p.equipment.largest[-1],
        "a floor that leaks": lambda p, c: c.stores[0].min_soc and c.stores[0].retention < 1,
        "limits and a bill": lambda p, c: (
            c.tariff.limits and c.tariff.class_names and len(c.tariff.ceilings) > 3
        ),
    }
    assert [name for name, test in awkward.items() if not any(test(p, p.cases[0]) for p in problems)] == []


def random_points(layout, seed):
    """Corners of the master's feasible set, and points between them."""
    rng, master = np.random.default_rng(seed), Master(layout, None)
    zeros, corners = np.zeros(len(master.block_columns)), [master.smallest]
    master.solver.set_bounds(master.block_columns, zeros, zeros)
    for _ in range(3):
        master.set_costs(master.columns, rng.normal(-0.5, 1, len(master.columns)))
        corners.append(master.solve().point)
    return [
        *corners,
        *(master.region.clip_to_bounds(weights @ corners) for weights in rng.dirichlet(np.ones(4), 3)),
    ]


def evaluations(name, layout, points):
    subsolver = SUBSOLVERS[name](layout, layout.blocks)
    return [
        subsolver.evaluate(point, layout.problem.first_penalty, FINEST_ACCURACY, None) for point in points
    ]


@pytest.mark.parametrize(
    ("seed", "rival"),
    [*((seed, "highs") for seed in range(100, 140)), *((seed, "ipopt") for seed in range(8))],
)
def test_subsolvers_agree_and_cuts_are_tight_here_and_below_elsewhere(seed, rival):
    # Beyond a grid limit, where no answer lies, the kernel continues a nonlinear cost along its tangent.
    scenario = random_site(
        seed, **({"nonlinear": True, "days": 2, "limits": False} if rival == "ipopt" else {})
    )
    layout = Layout(build_problem(scenario), "day")
    points = random_points(layout, seed)
    kernel, other = (evaluations(name, layout, points) for name in ("kernel", rival))
    costs = np.array([found.costs for found in other])
    scale = np.abs(costs).max() + layout.problem.cost_scale / layout.problem.running_weight
    precision = scale * (1e-8 if rival == "highs" else 1e-6)

    assert np.array([found.costs for found in kernel]) == pytest.approx(costs, abs=precision)
    for found in (kernel, other):
        for made_at, evaluation in enumerate(found):
            heights = np.array([evaluation.cuts.at(point) for point in points])
            assert heights[made_at] == pytest.approx(costs[made_at], abs=precision)
            assert (heights <= costs + precision).all()


@pytest.mark.parametrize("seed", range(20))
def test_wrong_multipliers_never_give_a_false_cut(seed):
    problem = build_problem(random_site(seed, nonlinear=seed % 2))
    layout, rng = Layout(problem, "day"), np.random.default_rng(seed)
    points, kernel = random_points(layout, seed), KernelSubsolver(layout, layout.blocks)
    costs = np.array([found.costs for found in evaluations("kernel", layout, points)])
    point, penalty = points[-1], problem.first_penalty
    exact = np.hstack(
        [
            case.dispatcher.values(case.fix(point, penalty, FINEST_ACCURACY), case.spans(point))
            for case in kernel.cases
        ]
    )
    for noise in (1e-4, 1e-2, 1):
        cuts = kernel.cuts_from(point, penalty, *(exact + rng.normal(0, noise, exact.shape)))
        heights = np.array([cuts.at(point) for point in points])
        assert (heights <= costs + 1e-9 * (np.abs(costs).max() + 1)).all()


@pytest.mark.parametrize("seed", range(8))
def test_days_on_the_kernel_give_the_optimum_of_a_whole_study(seed):
    assert_same_optimum(random_study(seed, whole=False), hrps.Monolithic(), [hrps.Benders(block="day")])
