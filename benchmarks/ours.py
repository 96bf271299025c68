"""Jobs that measure this package. They use its public names only, so that they run on any release."""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

import hrps_pyomo as hrps
from benchmarks import cases
from benchmarks.job import Case, Figures, timed
from hrps_pyomo.models import add_cost, add_supply
from hrps_pyomo.scenario.bundled import write_example

_MOST_REPEATS = 9
_ENOUGH_SECONDS = 5


def default(case: Case, threads: int | None = None) -> Figures:
    if threads:
        os.environ["HRPS_THREADS"] = str(threads)
    return _median_solve(case.scenario)


def tenfold(case: Case) -> Figures:
    """The single horizon is timed here too, so that both meet the same machine."""
    once = _median_solve(case.scenario)
    longer = cases.repeated(case.scenario, 10)
    return {
        **_median_solve(longer),
        "days": longer.time.days,
        "fingerprint": longer.fingerprint,
        "expected_cost": None,
        "single_seconds": once["seconds"],
    }


def repeated_for_a_year(case: Case) -> Figures:
    """The week is timed here too, so that both meet the same machine."""
    week = _median_solve(case.scenario)
    year = case.scenario.replace({"time.days": 365, "load.power.repeat": True})
    identity = {"days": 365, "fingerprint": year.fingerprint, "expected_cost": None}
    return _solve(year) | identity | {"single_seconds": week["seconds"]}


def with_generator(case: Case) -> Figures:
    def generator(model: Any) -> None:
        model.diesel_kw = pyo.Var(model.steps, bounds=(0, 400))
        add_supply(model, "diesel", model.diesel_kw)
        add_cost(model, "fuel", sum(0.2 * model.dt * model.diesel_kw[t] for t in model.steps))

    cases.load_kernel()
    return _solve(case.scenario, extend=generator) | {"expected_cost": None}


def price_sweep(case: Case) -> Figures:
    cases.load_kernel()
    prices = [case.scenario.storage.cost_per_kwh * (0.6 + 0.02 * k) for k in range(40)]
    table, times = timed(lambda: hrps.sweep(case.scenario, {"storage.cost_per_kwh": prices}))
    status = "optimal" if (table["status"] == "optimal").all() else "failed"
    return {**times, "status": status, "cost": float(table["total_cost"].mean()), "expected_cost": None}


def template_study() -> Figures:
    """Everything after `hrps init --template wayside`, with the controller already compiled."""
    hrps.replay(cases.shortened(hrps.example(), 2))
    with tempfile.TemporaryDirectory() as folder:
        write_example(folder, "wayside")
        found, times = timed(lambda: hrps.study(hrps.load(f"{folder}/scenario.toml"), f"{folder}/study"))
    return {"status": "failed" if found.missing else "done", "error": ", ".join(found.missing), **times}


def many_futures(case: Case, times: int) -> Figures:
    scenario = cases.with_more_futures(case.scenario, times)
    identity = {"fingerprint": scenario.fingerprint, "expected_cost": None}
    return _median_solve(scenario) | identity


def on_dask(case: Case, workers: int) -> Figures:
    """Starting the cluster, and loading the kernel on its workers, are not timed."""
    from dask.distributed import Client

    with Client(n_workers=workers, threads_per_worker=1, dashboard_address=None) as client:
        client.run(cases.load_kernel)
        figures = _median_solve(case.scenario, client=client)
        peaks = client.run(cases.peak_mb)
    return figures | {"cpu_seconds": None, "peak_mb": cases.peak_mb() + sum(peaks.values())}


def strategy(case: Case, kind: str, workers: int = 1, **settings: Any) -> Figures:
    """It stops short of the kill, so that a row at the limit still shows how far it got."""
    cases.load_kernel()
    method = getattr(hrps, kind)(**settings)
    return _solve(case.scenario, strategy=method, workers=workers, time_limit=0.95 * case.limit)


def replay(case: Case) -> Figures:
    """All three controllers, on a design that is already solved."""
    result = hrps.solve(case.scenario)
    hrps.replay(cases.shortened(case.scenario, 2))
    return _median(lambda: {"status": "done", **timed(lambda: hrps.replay(result))[1]})


def resize(case: Case) -> Figures:
    result = hrps.solve(case.scenario)
    hrps.replay(cases.shortened(case.scenario, 2))
    table, times = timed(lambda: hrps.replay(result, resize=True))
    kept = table.loc["rolling horizon"]
    return {
        "status": "done",
        "saving": kept["saving"],
        "steps_over_limit": int(kept["steps_over_limit"]),
        **times,
    }


def study(case: Case) -> Figures:
    hrps.replay(cases.shortened(case.scenario, 2))
    with tempfile.TemporaryDirectory() as folder:
        found, times = timed(lambda: hrps.study(case.scenario, folder))
    return {"status": "failed" if found.missing else "done", "error": ", ".join(found.missing), **times}


def first_solve(case: Case) -> Figures:
    """As after installing: the kernel has to be compiled."""
    with tempfile.TemporaryDirectory() as empty:
        return _command(case, {"NUMBA_CACHE_DIR": empty})


def later_solves(case: Case) -> Figures:
    return _median(lambda: _command(case, {}))


def reading() -> Figures:
    from benchmarks.reading import growth, measure

    return {"status": "done", "figures": measure() | growth()}


def _median_solve(scenario: "hrps.Scenario", **options: Any) -> Figures:
    cases.load_kernel()
    return _median(lambda: _solve(scenario, **options))


def _median(run: Callable[[], Figures]) -> Figures:
    runs: list[Figures] = []
    while len(runs) < _MOST_REPEATS and sum(each["seconds"] for each in runs) < _ENOUGH_SECONDS:
        runs.append(run())
    medians = {key: statistics.median(each[key] for each in runs) for key in ("seconds", "cpu_seconds")}
    return {**runs[-1], **medians, "each_seconds": [each["seconds"] for each in runs]}


def _solve(scenario: "hrps.Scenario", **options: Any) -> Figures:
    result, times = timed(lambda: hrps.solve(scenario, **options))
    return {
        **times,
        "status": result.status,
        "cost": result.total_cost,
        "lower_bound": result.lower_bound,
        "rounds": result.iterations,
    }


def _command(case: Case, environment: dict[str, str]) -> Figures:
    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    command = [sys.executable, "-m", "hrps_pyomo", "solve", str(case.file), "--json"]
    for key, value in cases.horizon(case.scenario, case.days).items():
        command += ["--set", f"{key}={value}"]
    before = spent()
    output, times = timed(lambda: subprocess.check_output(command, env=os.environ | environment))
    document = json.loads(output)
    return times | {
        "cpu_seconds": spent() - before,
        "status": document["status"],
        "cost": document["total_cost"],
    }
