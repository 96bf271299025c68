import os
import socket
import sys
import threading
import time

import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.workers import open_pool
from hrps_pyomo.runtime.workers import pool as pools
from tests.runtime.cluster import Cluster, wait_until
from tests.studies.sweep.test_units_and_futures import POINTS, assert_same_as_solving_each, two_futures
from tests.studies.two_prices import SITE, cost_at, two_prices, write_load

KEY = "storage.cost_per_kwh"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("dask"))
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(running):
    return running.fill()


def test_benders_on_a_client_equals_benders_here(cluster):
    site = hrps.example().replace({"time.days": 5, "time.step_minutes": 60})
    strategy = hrps.Benders(block="day")
    spread, serial = hrps.solve(site, strategy, client=cluster.client), hrps.solve(site, strategy)
    assert spread.iterations == serial.iterations > 3
    assert (spread.status, spread.design, spread.total_cost) == ("optimal", serial.design, serial.total_cost)


def test_a_cluster_with_another_version_is_refused(cluster, monkeypatch):
    monkeypatch.setattr("hrps_pyomo.runtime.workers.cluster.__version__", "0.0.1")
    with pytest.raises(hrps.InputError, match=f"has hrps_pyomo {hrps.__version__}. Install version 0.0.1"):
        hrps.sweep(two_prices(), {KEY: [1]}, client=cluster.client)


def test_the_command_runs_on_a_scheduler(cluster, tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    words = ["sweep", str(tmp_path / "site.toml"), "--vary", f"{KEY}=100:400:4", "--out", str(tmp_path)]
    assert main([*words, "--scheduler", cluster.address]) == 0
    costs = pd.read_csv(tmp_path / "sweep.csv")["total_cost"]
    assert list(costs) == pytest.approx([cost_at(price) for price in (100, 200, 300, 400)])


def test_killing_a_worker_loses_no_point_and_workers_need_no_files(cluster, tmp_path):
    site = two_prices().replace({"load.power": write_load(tmp_path / "load.csv", 900)})
    (tmp_path / "load.csv").unlink()
    points, journal = {KEY: range(10, 610, 10)}, tmp_path / "points.jsonl"
    saved_at_the_kill = []

    def kill():
        wait_until(journal.exists)
        cluster.kill_worker()
        saved_at_the_kill.append(len(journal.read_text().splitlines()))

    killer = threading.Thread(target=kill)
    killer.start()
    table = hrps.sweep(site, points, client=cluster.client, out=tmp_path)
    killer.join()
    assert saved_at_the_kill[0] < len(table) == 60
    assert set(table["status"]) == {"optimal"}
    # Each process reuses its own earlier cuts, so the rows agree only within the gap.
    here, there = (each.drop(columns="seconds") for each in (hrps.sweep(site, points), table))
    pd.testing.assert_frame_equal(there, here, check_exact=False, rtol=1e-6, atol=0.05)


def test_settled_functions_stay_on_their_own_workers_and_a_lost_one_is_rebuilt(cluster):
    calls = []
    with open_pool(1, cluster.client) as pool:
        pool.settle([lambda _: calls.append(1) or (os.getpid(), len(calls))] * pool.size)
        answers = [pool.ask_all(None, Budget()) for _ in range(5)]
        assert sorted(answers[-1]) == sorted((worker.pid, 5) for worker in cluster.workers)
        cluster.kill_worker()
        survivor = cluster.workers[1].pid
        assert sorted(pool.ask_all(None, Budget())) == [(survivor, 1), (survivor, 6)]


@pytest.mark.parametrize("settled", [True, False], ids=["solve", "sweep"])
def test_work_goes_on_when_every_worker_dies_and_others_come(cluster, tmp_path, settled):
    doomed = {worker.pid for worker in cluster.workers}

    def stall_until_killed(number):
        if os.getpid() in doomed:
            (tmp_path / str(os.getpid())).touch()
            time.sleep(600)
        return number, os.getpid()

    def restart():
        wait_until(lambda: any(tmp_path.iterdir()))
        cluster.restart_workers()

    restarter = threading.Thread(target=restart)
    restarter.start()
    with open_pool(1, cluster.client) as pool:
        if settled:
            pool.settle([stall_until_killed] * 2)
            answers = pool.ask_all(7, Budget(120)) + pool.ask_all(8, Budget(120))
        else:
            answers = dict(pool.share(stall_until_killed, enumerate([7, 7, 8, 8]), Budget(120))).values()
    restarter.join()
    assert sorted(number for number, _ in answers) == [7, 7, 8, 8]
    assert {pid for _, pid in answers} <= {worker.pid for worker in cluster.workers}


def test_a_scheduler_without_workers_says_so_and_one_that_goes_away_is_an_error(
    tmp_path, monkeypatch, caplog
):
    cluster = Cluster(tmp_path)
    monkeypatch.setattr("hrps_pyomo.runtime.workers.cluster._PATIENCE_SECONDS", 0)

    def terminate():
        wait_until(lambda: "has no workers" in caplog.text)
        cluster.scheduler.terminate()

    try:
        with open_pool(1, cluster.client) as pool:
            pool.settle([abs])
            threading.Thread(target=terminate).start()
            with pytest.raises(hrps.HrpsError, match="scheduler went away"):
                pool.ask_all(-1, Budget(120))
    finally:
        cluster.close()


def test_an_address_where_no_scheduler_listens_is_refused(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours, pytest.raises(hrps.InputError, match="Cannot reach"):
        ours.bind(("127.0.0.1", 0))
        hrps.sweep(two_prices(), {KEY: [1]}, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(hrps.InputError, match=r"pip install .dask\[distributed\]"):
        hrps.sweep(two_prices(), {KEY: [1]}, client=object())


def test_a_sweep_sends_each_futures_series(cluster, tmp_path):
    scenario = two_futures(tmp_path)
    assert_same_as_solving_each(hrps.sweep(scenario, POINTS, client=cluster.client), scenario)
