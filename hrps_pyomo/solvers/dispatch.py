"""The flows and prices in a solution of a full or day model, whatever variables it was built with."""

from itertools import accumulate

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.design import Flows, StoreFlows
from hrps_pyomo.problem.devices.storage import StorageUnit
from hrps_pyomo.problem.problem import Case
from hrps_pyomo.solvers.solution import Solution


def read_flows(case: Case, dt: float, solution: Solution, prefix: str = "") -> Flows:
    """The dispatch of one case, before whose variables' names `prefix` stands."""
    imported, columns = solution.values(f"{prefix}import_kw"), solution.form.columns
    spilled = np.zeros(len(imported))
    if (name := f"{prefix}spilled_kw") in columns:
        spilled[np.array(columns[name].keys) - columns[f"{prefix}import_kw"].keys[0]] = solution.values(name)
    stores = [
        _store_flows(each, dt, solution, prefix + each.device.prefix, len(imported)) for each in case.stores
    ]
    return Flows.of(spilled, stores, imported, solution.values(f"{prefix}export_kw"))


def read_prices(dt: float, solution: Solution, prefix: str = "") -> tuple[Array, Array]:
    """A store's value of stored energy λ, and the bus price π, per kWh, from a day model in energy form."""
    price, rows = solution.duals("balance") / dt, solution.form.rows
    if f"{prefix}storage_balance" in rows:
        return -solution.duals(f"{prefix}storage_balance"), price
    if f"{prefix}charge_rating" in rows:
        limits = solution.duals(f"{prefix}discharge_rating") - solution.duals(f"{prefix}charge_rating")
        return price + limits / dt, price
    return price, price.copy()


def _store_flows(store: StorageUnit, dt: float, solution: Solution, prefix: str, steps: int) -> StoreFlows:
    names = "level_start", "storage_kw", *StoreFlows._fields
    start, drawn, charge, discharge, stored = (solution.values_if_any(prefix + name) for name in names)
    if not start.size:
        return StoreFlows(*np.zeros((3, steps)))
    if not charge.size:
        if stored.size:
            drawn = (stored - store.retention * np.append(start, stored[:-1])) / dt
        charge, discharge = np.maximum(drawn, 0.0), np.maximum(-drawn, 0.0)
    if not stored.size:
        added = dt * store.inflow(charge, discharge)
        stored = np.array(
            list(accumulate(added, lambda kwh, more: store.retention * kwh + more, initial=start[0]))
        )
    return StoreFlows(charge, discharge, stored[-steps:])
