"""The parts of the kernel that only a long horizon or a long stack reaches, against the plain pass."""

import numpy as np
import pytest
from pytest import approx

import hrps_pyomo as hrps
from hrps_pyomo.decomposition.feasible_region import first_guess
from hrps_pyomo.decomposition.kernel_subsolver import CaseKernel, KernelSubsolver
from hrps_pyomo.kernel import dispatcher, heap
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.builder import build_problem
from tests.sites import random_site


def test_the_heap_gives_up_its_cheapest_and_its_dearest():
    rng, rows, held = np.random.default_rng(0), np.empty((400, heap.COLUMNS)), []
    for _ in range(3000):
        if not held or rng.random() < (0.7 if len(held) < 40 else 0.3):
            heap.push(rows, len(held), (price := float(rng.integers(60)), price, 0.0, 0.0))
            held = sorted([*held, price])
        else:
            side = int(rng.integers(2))
            assert rows[min(side, len(held) - 1), :2].tolist() == [held.pop(-side)] * 2
            heap.pop(rows, len(held), side)


def long_site(seed, hours):
    """Forty days, with a store of so many hours."""
    scenario = random_site(seed, nonlinear=seed % 2, days=40, step_minutes=30, start="2024-05-10")
    scale = np.abs(scenario.data.load_kw).max() or 1.0
    sizes = {"min_power_kw": scale / 2, "max_power_kw": scale / 2, "min_energy_kwh": hours * scale / 2}
    losses = {
        "round_trip_efficiency": (1, 0.8)[seed % 3 > 0],
        "self_discharge_per_day": (0, 0.002, 0.4)[seed % 3],
    }
    storage = {"cost_per_kwh": 1, "cost_per_kw": 1, "max_energy_kwh": hours * scale / 2, **sizes, **losses}
    layout = Layout(build_problem(scenario.replace({"storage": storage})), "horizon")
    point = first_guess(layout)
    point[layout.state_columns] = 0
    return layout, point


def evaluated(layout, point):
    subsolver = KernelSubsolver(layout, layout.blocks)
    return subsolver.evaluate(point, layout.problem.first_penalty, 1e-8, None), subsolver.cases[0].dispatcher


@pytest.mark.parametrize("seed", range(12))
def test_the_heap_changes_no_cost(seed, monkeypatch):
    layout, point = long_site(seed, hours=600)
    monkeypatch.setattr(dispatcher, "_SHORT", 10_000)
    sorted_list, _ = evaluated(layout, point)
    monkeypatch.setattr(dispatcher, "_SHORT", 20)
    monkeypatch.setattr(dispatcher.Dispatcher, "scratch", with_heap(dispatcher.Dispatcher.scratch))
    assert evaluated(layout, point)[0].costs == approx(sorted_list.costs, rel=1e-8, abs=1e-9)


def with_heap(scratch):
    return lambda self, *sizes: scratch(self, *sizes)._replace(heap=np.empty((400_000, heap.COLUMNS)))


@pytest.mark.parametrize("hours", [3, 600])
@pytest.mark.parametrize("seed", range(12))
def test_halves_that_are_spliced_cost_the_same_as_the_whole(seed, hours, monkeypatch):
    layout, point = long_site(seed, hours)
    whole, _ = evaluated(layout, point)
    monkeypatch.setattr(dispatcher, "_WORTH_HALVING", 100)
    halved, _ = evaluated(layout, point)
    assert halved.costs == approx(whole.costs, rel=1e-9, abs=1e-9)


def test_some_of_those_sites_are_spliced_and_some_cannot_be(monkeypatch):
    monkeypatch.setattr(dispatcher, "_WORTH_HALVING", 100)
    gave_up = [
        evaluated(*long_site(seed, hours))[1]._halve_from > 0 for seed in range(6) for hours in (3, 600)
    ]
    assert 0 < sum(gave_up) < len(gave_up) / 2 + 1


@pytest.mark.parametrize("block", ["horizon", "day"])
@pytest.mark.parametrize("limit", [0.2, 0.5])
def test_the_excess_found_near_dear_steps_is_all_that_there_is(block, limit):
    scenario = hrps.example().replace({"time.days": 9, "time.step_minutes": 30})
    changes = {"grid.import_limit_kw": limit * scenario.data.load_kw.max(), "grid.export_limit_kw": 50}
    layout = Layout(build_problem(scenario.replace(changes | {"grid.curtailment": False})), block)
    point, kernel, problem = first_guess(layout), CaseKernel(layout, layout.blocks), layout.problem
    everywhere = problem.excess_kw(problem.cases[0], kernel.flows(point, problem.first_penalty))
    assert kernel.evaluate(point, problem.first_penalty, 1e-8).excess_kw == approx(everywhere, rel=1e-7)
    assert everywhere > 0
