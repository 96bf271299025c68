"""Seeded random sites on a case's own series, with every feature drawn: a search for slow solves."""

import math
import multiprocessing
import statistics
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

import hrps_pyomo as hrps
from benchmarks.job import Case, Figures, timed
from benchmarks.peers.settings import CVXPY
from benchmarks.peers.with_cvxpy import program

_SECONDS_PER_SITE = 60
_PATIENCE = 3  # times the default's seconds
_ENDINGS = {"optimal", "infeasible", "unbounded"}


def solve_all(case: Case, count: int) -> Figures:
    """Each site is solved by the default, and then by the peer, which is stopped once it has clearly lost."""
    hrps.solve(case.scenario)
    sites = []
    for seed in range(count):
        scenario = draw(case.scenario, seed)
        (status, cost), times = timed(lambda scenario=scenario: _ending(scenario))
        site = {"seed": seed, "status": status, "cost": cost, **times}
        sites.append(site | _race(scenario, site))
        print(sites[-1], flush=True)
    open_ended = [
        f"seed {each['seed']}: {each['status']}" for each in sites if each["status"] not in _ENDINGS
    ] + [f"seed {each['seed']}: the peer's cost differs" for each in sites if not each["agrees"]]
    ratios = [each["peer_seconds"] / each["seconds"] for each in sites]
    return {
        "status": "failed" if open_ended else "done",
        "error": "; ".join(open_ended),
        "seconds": statistics.median(each["seconds"] for each in sites),
        "cpu_seconds": statistics.median(each["cpu_seconds"] for each in sites),
        "each_seconds": [each["seconds"] for each in sites],
        "endings": Counter(each["status"] for each in sites),
        "median_ratio": statistics.median(ratios),
        "worst_ratio": min(ratios),
        "sites": sites,
    }


def _race(scenario: hrps.Scenario, ours: Figures) -> Figures:
    """The peer's time, which is a lower bound if it was stopped or failed, and whether its cost is ours."""
    limit, context = _PATIENCE * max(ours["seconds"], 0.2), multiprocessing.get_context("fork")
    answers = context.SimpleQueue()
    peer = context.Process(target=lambda: answers.put(_peer(scenario)))
    peer.start()
    peer.join(limit)
    peer.kill()
    found = {"seconds": limit, "cost": None} if answers.empty() else answers.get()
    agrees = None in (found["cost"], ours["cost"]) or math.isclose(found["cost"], ours["cost"], rel_tol=1e-5)
    return {"peer_seconds": found["seconds"], "peer_cost": found["cost"], "agrees": agrees}


def _peer(scenario: hrps.Scenario) -> Figures:
    """CVXPY with HiGHS for integers, Clarabel for cones, and else PIQP."""

    def build_and_solve() -> Any:
        built = program(scenario)
        like = (
            "next/whole_units" if built.is_mixed_integer() else "paper" if built.is_qp() else "subscription"
        )
        built.solve(**CVXPY[like][1])
        return built

    built, times = timed(build_and_solve)
    return times | {"cost": 1000 * built.value if built.status == "optimal" else None}


def _ending(scenario: hrps.Scenario) -> tuple[str, float | None]:
    try:
        result = hrps.solve(scenario, time_limit=_SECONDS_PER_SITE)
    except hrps.InfeasibleError:
        return "infeasible", None
    except hrps.UnboundedError:
        return "unbounded", None
    except Exception as error:
        return repr(error), None
    return result.status, result.total_cost


class _Dice:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def near(self, value: float) -> float:
        return float(value * self.rng.uniform(0.6, 1.4))

    def some(self, chance: float, **keys: Any) -> dict[str, Any]:
        return {key: value for key, value in keys.items() if self.rng.random() < chance}


def draw(base: hrps.Scenario, seed: int) -> hrps.Scenario:
    """A site with futures or ageing has hourly steps, so that no site is many times larger than another."""
    dice, data = _Dice(seed), base.data
    ages, branches, lumpy = dice.rng.random(3) < (0.2, 0.2, 0.3)

    def series(values: Any) -> pd.Series:
        return pd.Series(values, data.grid.index)

    def shifted(values: Any) -> pd.Series:
        return series(np.roll(values, dice.rng.integers(-4, 5) * 7 * 1440 // data.grid.step_minutes))

    load = shifted(data.load_kw) * dice.pick(0.1, 1, 1, 10)
    peak = float(load.max())
    load -= dice.pick(0, 0, 0, 0.05) * peak  # braking
    tables = {
        "time": {
            "timezone": base.time.timezone,
            "step_minutes": 60 if ages or branches else dice.pick(10, 10, 30, 60),
        },
        "load": {"power": load} | dice.some(0.6 * ages, growth_per_year=0.01),
        "grid": {"buy_price": series(data.buy_price), "sell_price": series(data.sell_price)}
        | _grid(dice, peak),
        "economics": {"years": 20, "discount_rate": dice.pick(0, 0.04, 0.08)}
        | dice.some(0.3, price_growth_per_year=0.02, salvage=False),
    }
    devices = {
        "pv": {"irradiance": shifted(data.irradiance)} | _pv(dice, peak, ages),
        "wind": {"speed": shifted(data.wind_speed)} | _wind(dice, peak, ages, lumpy),
        "storage": _storage(dice, peak, ages, lumpy),
    }
    for name, table in dice.some(0.9, **devices).items():
        bought = dice.some(0.4, replacement_share=0.6, om_fraction_per_year=0.02)
        tables[name] = table | bought | dice.some(0.6 * lumpy, fixed_cost=30 * peak)
    _add_rivals(_Dice(10_000 + seed), tables, peak, ages or branches, shifted(data.irradiance))
    if branches:
        dear = series(data.buy_price + 0.5 * np.abs(data.buy_price))
        tables["futures"] = [
            {"name": "as now", "probability": 0.5},
            {"name": "busy", "probability": 0.3, "set": {"load.power": 1.15 * shifted(load.to_numpy())}},
            {"name": "dear", "probability": 0.2, "set": {"grid.buy_price": dear}},
        ]
        tables |= dice.some(0.5, risk={"weight": 0.5, "worst_share": 0.25})
    return hrps.Scenario(**tables)


def _add_rivals(dice: _Dice, tables: dict[str, Any], peak: float, is_large: bool, sun: pd.Series) -> None:
    """Named devices, build years, backup, grants, tax and a meter. They have dice of their own."""
    grid, store = tables["grid"], tables.get("storage")
    devices = dice.some(0.2, canopy={"kind": "pv", "irradiance": sun, "cost_per_kwp": 1200, "max_kwp": peak})
    if "import_limit_kw" in grid:
        feeder = {"kind": "reinforcement", "cost_per_kw": dice.near(400), "max_kw": peak, "life_years": 40}
        devices |= dice.some(0.4, feeder=feeder)
    if "export_limit_kw" in grid:
        devices |= dice.some(0.3, inverter={"kind": "inverter", "cost_per_kw": dice.near(60), "max_kw": peak})
    hydrogen = {"kind": "storage", "cost_per_kwh": 8, "cost_per_kw": 900, "round_trip_efficiency": 0.42}
    if not is_large and dice.rng.random() < 0.1:
        devices["hydrogen"], tables["time"]["step_minutes"] = hydrogen | {"max_power_kw": peak}, 60
    if store is not None:
        store |= dice.some(0.15, backup_minutes=45, build_years=[0, 10], grant_share=0.2)
        store |= {"backup_share": 0.3} if "backup_minutes" in store else {}
    tables["economics"] |= dice.some(0.2, tax_rate=0.25)
    grid |= dice.some(0.2, metering_minutes=30)
    tables["devices"] = devices


def _pv(dice: _Dice, peak: float, ages: bool) -> dict[str, Any]:
    keys = {"cost_per_kwp": dice.near(700), "max_kwp": 2 * peak, "life_years": 30}
    keys |= dice.some(0.4, losses=0.1, dc_ac_ratio=1.3, existing_kwp=0.1 * peak)
    return keys | dice.some(ages, degradation_per_year=0.005)


def _wind(dice: _Dice, peak: float, ages: bool, lumpy: bool) -> dict[str, Any]:
    curve = {"speed": [3, 7, 12, 25], "kw": [0, 0.06 * peak, 0.2 * peak, 0.2 * peak]}
    keys = {"cost_per_kw": dice.near(1600), "max_kw": peak, "measured_height_m": 10, "hub_height_m": 100}
    keys |= {"power_curve": curve, "rotor_diameter_m": 0.9 * peak**0.5}
    keys |= dice.some(0.3, losses=0.08, existing_kw=0.05 * peak) | dice.some(lumpy, whole_turbines=True)
    return keys | dice.some(0.5 * ages, degradation_per_year=0.003)


def _storage(dice: _Dice, peak: float, ages: bool, lumpy: bool) -> dict[str, Any]:
    keys = {"cost_per_kw": dice.near(220), "max_power_kw": 2 * peak}
    if dice.rng.random() < 0.2:  # seasonal
        return keys | {"cost_per_kwh": dice.near(1), "charge_efficiency": 0.7, "discharge_efficiency": 0.5}
    keys |= {"cost_per_kwh": dice.pick(30, 120, 190, 300), "max_energy_kwh": 20 * peak}
    keys |= dice.some(0.6, round_trip_efficiency=0.88, min_soc=0.1, wear_cost_per_kwh=0.005)
    keys |= dice.some(0.3, self_discharge_per_day=0.002, energy_life_years=12, min_hours=2, max_hours=6)
    keys |= dice.some(
        0.2, reserve_kwh=0.05 * peak, existing_energy_kwh=0.2 * peak, existing_power_kw=peak / 20
    )
    keys |= dice.some(0.8 * lumpy, module_kwh=0.25 * peak, module_kw=0.1 * peak)
    return keys | dice.some(0.7 * ages, fade_per_year=0.02)


def _grid(dice: _Dice, peak: float) -> dict[str, Any]:
    winter_evenings = {"months": [12, 1, 2], "hours": ["17:00-20:00"]}
    flexible = {"periods": [{"value": 0.45 * peak, **winter_evenings}, {"value": np.inf}]}
    charges = [
        {"name": "any time", "price_per_kw": dice.near(3), **dice.some(0.5, ratchet=0.9)},
        {"name": "evenings", "price_per_kw": dice.near(7), "hours": ["16:00-21:00"]},
        {"name": "year", "price_per_kw": dice.near(25), "per": "year"},
    ]
    classes = [
        {"name": "peak", "power_price_per_kw_year": 42, "energy_price_per_kwh": 0.007, **winter_evenings},
        {"name": "winter", "power_price_per_kw_year": 30, "months": [11, 12, 1, 2, 3]},
        {"name": "summer", "power_price_per_kw_year": 15},
    ]
    overrun = dice.pick({"overrun": "forbidden"}, {"overrun": "root_sum_square", "overrun_factor": 0.04})
    exponent = dice.pick(1.5, 2, 2, 3)
    law = {"kind": "power_law", "coefficient": dice.near(0.05) * peak ** (1 - exponent), "exponent": exponent}
    keys = {"curtailment": dice.pick(True, True, False)}
    keys |= dice.some(0.4, import_limit_kw=dice.pick(0.6 * peak, 0.8 * peak, flexible))
    keys |= dice.some(0.5, export_limit_kw=dice.pick(0, 0.2 * peak, 0.2 * peak))
    keys |= dice.some(0.25, peak_charge_per_kw_month=dice.near(4), fixed_charge_per_month=900, nonlinear=law)
    keys |= dice.some(0.25, demand_charges=charges[: dice.pick(1, 2, 3)])
    keys |= dice.some(0.25, subscription={"classes": classes, **overrun})
    return keys | dice.pick({}, {}, {"co2_kg_per_kwh": 0.2, "co2_price_per_tonne": 80})
