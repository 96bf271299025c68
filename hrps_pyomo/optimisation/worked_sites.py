"""Small synthetic sites whose optima are worked out by hand, with no solver. Each is a study of one year."""

from datetime import date
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hrps_pyomo.contracts import Constraints
from hrps_pyomo.scenario import Scenario

_START = date(2025, 6, 2)
_CHEAP, _DEAR = 0.05, 0.2  # per kWh


class WorkedSite(NamedTuple):
    name: str
    scenario: Scenario
    optimum: float
    constraints: Constraints | None = None


@cache
def worked_sites() -> tuple[WorkedSite, ...]:
    one_day = _weak_connection(), _quadratic(), _two_futures(), _modules()
    return _sun_and_wind(), _constrained(), _unlike_days(), _shared_peak(), *one_day


def _sun_and_wind() -> WorkedSite:
    """They never produce in the same hour, so each is best at a size that just meets some hour's load."""
    outputs = {"pv": np.linspace(0.13, 0.9, 12), "wind": np.linspace(0.21, 0.76, 12)}
    prices, optimum = {"pv": 130, "wind": 170}, 0.0
    for name, output in outputs.items():
        kw = 1000 / output
        bought = np.maximum(1000 - np.outer(kw, output), 0).sum(axis=1)
        optimum += float((prices[name] * kw + 365 * _DEAR * bought).min())
    pv = {"output": _hourly(np.append(outputs["pv"], np.zeros(12))), "cost_per_kwp": prices["pv"]}
    wind = {"output": _hourly(np.append(np.zeros(12), outputs["wind"])), "cost_per_kw": prices["wind"]}
    return WorkedSite("sun and wind", _site([1000] * 24, {"buy_price": _DEAR}, pv=pv, wind=wind), optimum)


def _constrained() -> WorkedSite:
    """A cheap day, then a dear one. Every kWh that the constraints allow is moved, 182.5 times a year."""
    grid = {"buy_price": _hourly([_CHEAP] * 24 + [_DEAR] * 24)}
    scenario = _site([1000] * 48, grid, storage={"cost_per_kwh": 10, "cost_per_kw": 10})
    optimum = 10 * (9000 + 2250) + 182.5 * (33_000 * _CHEAP + 15_000 * _DEAR)

    def constraints(design: Any) -> list[Any]:
        return [design.storage_energy_kwh <= 9000, design.storage_energy_kwh == 4 * design.storage_power_kw]

    return WorkedSite("constraints", scenario, optimum, constraints)


def _unlike_days() -> WorkedSite:
    """A cheap day stores all 18,000 kWh of two dear ones, so the store is at a new state each midnight."""
    grid, load = {"buy_price": _hourly([_CHEAP] * 24 + [_DEAR] * 48)}, [1000] * 24 + [500] * 24 + [250] * 24
    scenario = _site(load, grid, storage={"cost_per_kwh": 10, "cost_per_kw": 10})
    return WorkedSite("unlike days", scenario, 10 * (18_000 + 750) + 365 / 3 * 42_000 * _CHEAP)


def _shared_peak() -> WorkedSite:
    """A busy and a quiet day pay one peak. Each kW less saves 360 and costs 250, until they are level."""
    grid = {"buy_price": _DEAR, "peak_charge_per_kw_month": 30}
    scenario = _site([1500] * 24 + [500] * 24, grid, storage={"cost_per_kwh": 10, "cost_per_kw": 10})
    return WorkedSite("shared peak", scenario, 250 * 500 + 360 * 1000 + 8760 * 1000 * _DEAR)


def _weak_connection() -> WorkedSite:
    """The store is the smallest that gives 1,000 kW for an hour, which takes 1,250 kWh above its floor."""
    load = [500] * 8 + [2000] + [500] * 15
    storage = {"cost_per_kwh": 100, "cost_per_kw": 50, "discharge_efficiency": 0.8}
    storage |= {"min_soc": 0.2, "reserve_kwh": 500, "max_hours": 2}
    scenario = _site(load, {"buy_price": _DEAR, "import_limit_kw": 1000}, storage=storage)
    energy = (1250 + 500) / (1 - 0.2)
    optimum = 100 * energy + 50 * energy / 2 + 365 * _DEAR * (sum(load) + 250)
    return WorkedSite("import limit", scenario, optimum)


def _quadratic() -> WorkedSite:
    """Moving x kW for 12 hours costs 130·x, and the bill is weight · ((500 + x)² + (1500 − x)²)."""
    grid = {"buy_price": 0, "nonlinear": {"kind": "power_law", "coefficient": 1e-4, "exponent": 2}}
    scenario = _site([500] * 12 + [1500] * 12, grid, storage={"cost_per_kwh": 10, "cost_per_kw": 10})
    weight = 365 * 12 * 1e-4
    moved = 500 - 130 / (4 * weight)
    optimum = 130 * moved + weight * ((500 + moved) ** 2 + (1500 - moved) ** 2)
    return WorkedSite("quadratic cost", scenario, optimum)


def _two_futures() -> WorkedSite:
    """Risk gives the busy future 3/4 of the weight, at which a store for all its dear hours pays."""
    futures = [{"name": "quiet"}, {"name": "busy", "set": {"load.power": 2000}}]
    storage, risk = {"cost_per_kwh": 35, "cost_per_kw": 10}, {"weight": 0.5, "worst_share": 0.5}
    scenario = _site([1000] * 24, _night_and_day(), storage=storage, futures=futures, risk=risk)
    optimum = 35 * 24_000 + 10 * 2000 + 365 * 24 * _CHEAP * (1000 / 4 + 2000 * 3 / 4)
    return WorkedSite("two futures", scenario, optimum)


def _modules() -> WorkedSite:
    """The dear hours take 12,000 kWh, and a third module pays for the last 2,000."""
    storage = {"cost_per_kwh": 10, "cost_per_kw": 10, "module_kwh": 5000, "fixed_cost": 20_000}
    optimum = 10 * (15_000 + 1000) + 20_000 + 365 * 24_000 * _CHEAP
    return WorkedSite("whole modules", _site([1000] * 24, _night_and_day(), storage=storage), optimum)


def _night_and_day() -> dict[str, Any]:
    return {"buy_price": _hourly([_CHEAP] * 12 + [_DEAR] * 12)}


def _site(load_kw: list[int], grid: dict[str, Any], **tables: Any) -> Scenario:
    time = {"start": _START, "days": len(load_kw) // 24, "step_minutes": 60}
    return Scenario(time=time, load={"power": _hourly(load_kw)}, grid=grid, economics={"years": 1}, **tables)


def _hourly(values: Any) -> pd.Series:
    return pd.Series(values, pd.date_range(_START, periods=len(values), freq="h", tz="UTC"), dtype=float)
