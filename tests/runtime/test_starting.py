"""Each program runs in a new interpreter, because whether workers are forked depends on its threads."""

import os
import subprocess
import sys

import pytest

linux = pytest.mark.skipif(sys.platform != "linux", reason="forks")

PRELUDE = """
import gc, os, sys, threading
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.threads import in_threads, thread_count
from hrps_pyomo.runtime.workers import open_pool

def on_a_worker(function):
    with open_pool(1) as pool:
        pool.settle([lambda _: function()])
        return pool.ask_all(None, Budget(100))[0]
"""
ANOTHER_THREAD = "threading.Thread(target=threading.Event().wait, daemon=True).start()"


def output(*lines, cwd=None):
    command = [
        sys.executable,
        "-c",
        "\n".join([PRELUDE, *lines]),
    ]
    environment = os.environ | {"HRPS_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    return subprocess.check_output(command, env=environment, cwd=cwd, text=True, timeout=200).strip()


@linux
@pytest.mark.parametrize(
    ("before", "copied"), [("", True), ("in_threads(abs, range(9))", True), (ANOTHER_THREAD, False)]
)
def test_a_worker_is_a_copy_unless_another_thread_runs_and_has_one_thread_either_way(before, copied):
    program = """
import numpy, threadpoolctl
sys.marked = True

def work():
    numpy.ones(1)
    blas = {each["num_threads"] for each in threadpoolctl.threadpool_info()}
    return hasattr(sys, "marked"), thread_count(), blas

print(*on_a_worker(work), thread_count())
"""
    assert output(before, program) == f"{copied} 1 {{1}} 2"


@linux
def test_a_copy_can_use_highs_after_its_parent_did_on_several_threads():
    program = """
import highspy, numpy as np

def knapsack():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 4)
    x = highs.addBinaries(40)
    weights, values = np.random.default_rng(0).integers(50, 99, (2, 40)).tolist()
    highs.addConstr(highs.qsum(weight * each for weight, each in zip(weights, x)) <= 1000)
    highs.maximize(highs.qsum(value * each for value, each in zip(values, x)))
    return round(highs.getObjectiveValue())

print(knapsack() == on_a_worker(knapsack) > 0)
"""
    assert output(program).splitlines()[-1] == "True"  # HiGHS 1.16.0 prints a banner first


@linux
def test_a_copy_leaves_its_parents_garbage_alone(tmp_path):
    program = """
gc.disable()
cycle = [open("log", "a")]
cycle[0].write("once")
cycle.append(cycle)
del cycle
on_a_worker(gc.collect)
print(os.path.getsize("log"))
"""
    assert output(program, cwd=tmp_path) == "0"
