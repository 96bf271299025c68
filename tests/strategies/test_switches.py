"""Single cuts, plain finite differences, other subsolvers, warm starts, and the problem split into blocks."""

import shutil
from dataclasses import dataclass

import pyomo.environ as pyo
import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.strategies.collaborative.gradient_sampling import Sampler
from tests.sites import full_site

WEEK = hrps.example().replace({"time.days": 7, "time.step_minutes": 60})
FUTURES = [
    {"name": "a", "probability": 0.3},
    {"name": "b", "probability": 0.7, "set": {"load.power.scale": 1.2}},
]
needs_glpk = pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")


@pytest.mark.parametrize(
    ("changes", "cuts"),
    [
        ({}, 1),
        ({"futures": FUTURES}, 1),
        ({"futures": FUTURES, "risk": {"weight": 0.5, "worst_share": 0.5}}, 2),
    ],
)
def test_single_cuts_reach_the_same_optimum_in_more_iterations(changes, cuts):
    scenario, rounds = WEEK.replace(changes), []
    multi = hrps.solve(scenario, hrps.Benders(block="day"))
    single = hrps.solve(scenario, hrps.Benders(block="day", cuts="single"), callback=rounds.append)
    assert (single.status, single.total_cost) == ("optimal", approx(multi.total_cost, rel=2e-7))
    assert single.iterations > multi.iterations
    assert {len(each.cuts) for each in rounds} == {cuts}


def test_plain_finite_differences_take_no_sample(monkeypatch):
    monkeypatch.delattr(Sampler, "steps")
    scenario = full_site("published")
    result = hrps.solve(scenario, hrps.Collaborative(sampling=False))
    assert (result.status, result.total_cost) == (
        "converged",
        approx(hrps.solve(scenario).total_cost, rel=0.01),
    )


@needs_glpk
@pytest.mark.parametrize("as_object", [False, True])
def test_any_pyomo_solver_is_a_subsolver(as_object, tmp_path):
    result = hrps.solve(WEEK, hrps.Benders(subsolver=pyo.SolverFactory("glpk") if as_object else "glpk"))
    assert (result.status, result.total_cost) == ("optimal", approx(hrps.solve(WEEK).total_cost, rel=2e-7))
    result.save(tmp_path)
    assert "glpk" in hrps.read_result(tmp_path).settings["subsolver"].lower()


@needs_glpk
def test_a_subsolver_gets_its_options_and_prints_its_log(capfd):
    hrps.solve(WEEK, hrps.Benders(subsolver="glpk", options={"dual": ""}, log=True, max_rounds=1))
    assert "--dual" in capfd.readouterr().out


def test_a_missing_subsolver_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(type(pyo.SolverFactory("cbc")), "available", lambda *a, **k: False)
    with pytest.raises(hrps.InputError, match=r"not installed.*coinor-cbc"):
        hrps.solve(WEEK, hrps.Benders(subsolver="cbc"))


@pytest.mark.parametrize("kind", ["real", "nonlinear"])
def test_a_warm_start_changes_no_answer(kind):
    scenario, memory, cold_rounds, warm_rounds = full_site(kind), {}, 0, 0
    price, cap = scenario.storage.cost_per_kwh, hrps.solve(scenario).design.storage_energy_kwh / 2
    changes = [{"storage.cost_per_kwh": share * price} for share in (1, 1.1, 0.9, 1.05, 3, 0.3)]
    changes += [
        {"storage.max_energy_kwh": 1.9 * cap},
        {"load.power.scale": 0.8},
        {"economics.discount_rate": 0.02},
        {},
    ]
    for each in map(scenario.replace, changes):
        cold, warm = hrps.solve(each), hrps.solve(each, warm_start=memory)
        assert (warm.status, warm.baseline_cost) == ("optimal", approx(cold.baseline_cost))
        assert warm.total_cost == approx(cold.total_cost, rel=1e-7, abs=1)
        cold_rounds, warm_rounds = cold_rounds + cold.iterations, warm_rounds + warm.iterations
    assert warm_rounds < 0.8 * cold_rounds


def with_task(scenario, action, **arguments):
    """What `action` returns for the task of a scenario."""
    found = []

    @dataclass(frozen=True, kw_only=True)
    class Spy(hrps.Benders):
        def run(self, task):
            found.append(action(task))
            return super().run(task)

    return hrps.solve(scenario, Spy(), **arguments), found[0]


@pytest.mark.parametrize("block", ["day", "horizon"])
@pytest.mark.parametrize("changes", [{}, {"futures": FUTURES}, {"grid.peak_charge_per_kw_month": 8}])
def test_the_blocks_add_up_to_the_problem(block, changes):
    """Benders from the split alone ends at the optimum, so the weights, costs and slopes are right."""

    def cutting_planes(task):
        split, upper = task.split(block), float("inf")
        master = split.master.model.clone()
        master.block_cost.unfix()
        variables = {name: master.find_component(name) for name in split.variables.index}
        point = split.master.solve().values
        for _ in range(200):
            answers = [each.solve(fixed=point) for each in split.blocks]
            upper = min(upper, split.master.solve(fixed=point).cost + sum(each.cost for each in answers))
            for number, (each, answer) in enumerate(zip(split.blocks, answers, strict=True)):
                change = sum(slope * (variables[name] - point[name]) for name, slope in answer.slopes.items())
                master.cuts.add(master.block_cost[number] >= (answer.cost + change) / each.weight)
            found = hrps.solvers.HighsModel(master).solve()
            point = {name: found.value(variable) for name, variable in variables.items()}
            if upper - found.objective < 1:
                return upper

    def small_roof(design):
        return [design.pv_area_m2 + design.wind_area_m2 <= 9000]

    result, upper = with_task(
        WEEK.replace({"time.days": 3, **changes}), cutting_planes, constraints=small_roof
    )
    assert upper == approx(result.total_cost, rel=2e-7)


def test_a_block_takes_a_price_and_a_penalty():
    def action(task):
        master, name = task.split().master, "pv_area_m2"
        return master.solve({name: -300}, centre={name: 1000}, penalty=0.01), master.solve({name: -300})

    _, (penalised, priced) = with_task(WEEK, action)
    # At 280 a m², the slope is 280 − 300 + 0.01 · (x − 1000).
    assert (penalised.values["pv_area_m2"], penalised.cost) == approx((3000, 280 * 3000), rel=1e-4)
    assert penalised.bound == approx(-20 * 3000 + 0.005 * 2000**2, rel=1e-4)
    assert priced.bound == approx(-20 * WEEK.pv.max_area_m2)


def test_a_problem_that_is_not_separable_is_refused():
    with pytest.raises(hrps.InputError, match=r"risk\.weight ties"):
        with_task(
            WEEK.replace({"futures": FUTURES, "risk": {"weight": 0.5, "worst_share": 0.5}}),
            lambda task: task.split(),
        )


def test_many_demand_charges_are_solved_as_one_model():
    charges = [
        {"name": f"h{k}", "price_per_kw": 0.4, "hours": [f"{k:02}:00-{(k + 1) % 24:02}:00"]}
        for k in range(24)
    ]
    assert hrps.solve(WEEK.replace({"grid.demand_charges": charges[:4]})).strategy == "benders"
    result = hrps.solve(WEEK.replace({"grid.demand_charges": charges}))
    assert (result.strategy, result.status) == ("monolithic", "optimal")
    assert "general_path" in [each.code for each in result.warnings]
