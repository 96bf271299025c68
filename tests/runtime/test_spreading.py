import signal
from contextlib import nullcontext

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.decomposition.feasible_region import first_guess
from hrps_pyomo.decomposition.master import Master
from hrps_pyomo.decomposition.subsolvers import ONE_BLOCK, SUBSOLVERS, SpreadSubsolver, partition
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.workers.pool import Actor
from tests.studies.two_prices import two_prices

DAYS = hrps.Benders(block="day", subsolver="highs")


def five_days():
    return hrps.example().replace({"time.days": 5, "time.step_minutes": 60})


@pytest.mark.parametrize("blocks", [2, 3, 12, 53, 365])
@pytest.mark.parametrize("workers", [1, 2, 7, 400])
def test_each_block_is_dealt_once_and_evenly(blocks, workers):
    hands = [[block for stretch in hand for block in stretch] for hand in partition(blocks, workers, 6)]
    assert sorted(block for hand in hands for block in hand) == list(range(blocks))
    assert len(hands) == min(blocks, workers)
    assert max(map(len, hands)) - min(map(len, hands)) <= 1


class PoolInThisProcess:
    size = 2

    def settle(self, functions):
        self.actors = [Actor.of(function) for function in functions]

    def ask_all(self, argument, budget):
        return [actor(argument) for actor in self.actors]


@pytest.mark.parametrize("name", SUBSOLVERS)
def test_shards_join_into_the_serial_evaluation(name):
    changes = {"grid.import_limit_kw": 1000, "grid.peak_charge_per_kw_month": 3}
    if name == "ipopt":
        pytest.importorskip("cyipopt")
    if name != "highs":
        changes["grid.nonlinear"] = {"kind": "power_law", "coefficient": 1e-4, "exponent": 1.5}
    layout = Layout(build_problem(five_days().replace(changes)), "day")
    question = (
        Master(layout, None).towards(first_guess(layout)),
        layout.problem.first_penalty,
        1e-8,
        Budget(),
    )
    serial = SUBSOLVERS[name](layout, layout.blocks).evaluate(*question)
    spread = SpreadSubsolver(SUBSOLVERS[name], layout, PoolInThisProcess()).evaluate(*question)
    assert np.array_equal(spread.costs, serial.costs)
    assert np.array_equal(spread.cuts.constants, serial.cuts.constants)
    assert np.array_equal(spread.cuts.slopes.toarray(), serial.cuts.slopes.toarray())
    assert np.array_equal(spread.flows, serial.flows)
    assert spread.excess_kw == pytest.approx(serial.excess_kw, rel=1e-12)
    assert serial.excess_kw > 0


def test_benders_on_two_processes_equals_benders_on_one():
    serial, spread = (hrps.solve(five_days(), DAYS, workers=workers) for workers in (1, 2))
    assert (spread.status, spread.design, spread.total_cost) == ("optimal", serial.design, serial.total_cost)
    assert spread.dispatch.equals(serial.dispatch)


def test_ctrl_c_keeps_the_best_design_of_spread_collaborative(monkeypatch):
    pool = PoolInThisProcess()
    monkeypatch.setattr("hrps_pyomo.runtime.workers.open_pool", lambda *_: nullcontext(pool))

    def interrupt(step):
        signal.raise_signal(signal.SIGINT)

    serial, spread = (
        hrps.solve(five_days(), hrps.Collaborative(), workers=workers, callback=interrupt)
        for workers in (1, 2)
    )
    assert (spread.status, spread.iterations, spread.total_cost) == ("limit", 1, serial.total_cost)
    assert len(pool.actors) == 2


def test_the_time_limit_holds_while_workers_start():
    assert hrps.solve(five_days(), DAYS, workers=2, time_limit=0).status == "limit"


def test_workers_for_one_block_are_not_silently_ignored():
    assert ONE_BLOCK in hrps.solve(two_prices(), workers=2).warnings
    assert ONE_BLOCK not in hrps.solve(two_prices()).warnings
