"""The programme on merged steps, against the one on every step."""

import numpy as np
import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.contracts import Gap
from hrps_pyomo.optimisation.solve import default_strategy
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.strategies.merged import MergedSteps
from tests.sites import site


def wayside(seed, step_minutes=5):
    """A synthetic day of trains that draw and brake in turn, with two stores and some of everything else."""
    rng, steps = np.random.default_rng(seed), 1440 // step_minutes

    def some(chance, **keys):
        return keys if rng.random() < chance else {}

    lengths = rng.integers(steps // 50, steps // 15, steps)
    load = np.repeat(np.resize([1500, -900], steps), lengths)[:steps] * rng.random(steps)
    grid = {"buy_price": np.repeat([0.08, 0.2, 0.12], steps // 3).tolist(), "sell_price": 0.05}
    grid |= {"export_limit_kw": 0, "metering_minutes": 60} | some(0.6, peak_charge_per_kw_month=9)
    grid |= some(0.3, import_limit_kw=1200) | some(0.3, curtailment=False)
    storage = {"cost_per_kwh": 40, "cost_per_kw": 8, "round_trip_efficiency": 0.9, "min_soc": 0.2}
    storage |= some(0.3, module_kwh=100) | some(0.2, backup_minutes=10, backup_share=0.2)
    battery = {"kind": "storage", "cost_per_kwh": 15, "cost_per_kw": 40} | some(0.3, fixed_cost=3000)
    battery |= some(0.7, round_trip_efficiency=0.85, wear_cost_per_kwh=0.005)
    devices = {"battery": battery} | some(0.6, back={"kind": "inverter", "cost_per_kw": 15, "max_kw": 900})
    sun = np.sin(np.linspace(0, np.pi, steps)).tolist()
    pv = some(0.4, pv={"output": sun, "cost_per_kwp": 400, "max_kwp": 500})
    scenario = site(
        load.tolist(), step_minutes=step_minutes, grid=grid, storage=storage, devices=devices, **pv
    )
    futures = [{"name": "usual"}, {"name": "busy", "set": {"load.power.scale": 1.2}}]
    return scenario.replace(some(0.25, futures=futures))


@pytest.mark.parametrize("seed", range(1, 9))
def test_it_has_the_optimum_of_every_step(seed):
    merged, whole = (hrps.solve(wayside(seed), each) for each in (MergedSteps(), hrps.Monolithic()))
    assert (merged.status, merged.total_cost) == ("optimal", approx(whole.total_cost, abs=1))
    assert "general_path" not in [each.code for each in merged.warnings], "it fell back on every step"


def test_it_is_the_default_unless_a_store_leaks():
    scenario = wayside(0, step_minutes=1).replace({"grid.buy_price": 0.12})
    leaking = scenario.replace({"storage.self_discharge_per_day": 0.1})
    chosen = [default_strategy(build_problem(each), Gap())[0].name for each in (scenario, leaking)]
    assert chosen == ["merged steps", "monolithic"]
