"""From a solution of a full or day model back to flows and prices, whatever variables it was built with."""

from itertools import accumulate

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import Store
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.solvers.standard_form import StandardForm


def read_flows(store: Store, dt: float, form: StandardForm, solution: Solution, prefix: str = "") -> Flows:
    """`prefix` stands before the names of one case's variables."""

    def values(name: str) -> Array:
        return solution.values_if_any(prefix + name)

    bought, start = values("import_kw"), values("level_start")
    spilled, charge, discharge, stored = np.zeros((4, len(bought)))
    if values("spilled_kw").size:
        first = form.columns[f"{prefix}import_kw"].keys[0]
        spilled[np.array(form.columns[f"{prefix}spilled_kw"].keys) - first] = values("spilled_kw")
    if start.size:
        stored, charge, discharge = values("stored_kwh"), values("charge_kw"), values("discharge_kw")
        if not charge.size:
            drawn = (
                (stored - store.keep * np.append(start, stored[:-1])) / dt
                if stored.size
                else values("storage_kw")
            )
            charge, discharge = np.maximum(drawn, 0.0), np.maximum(-drawn, 0.0)
        if not stored.size:
            added = dt * (store.charge_efficiency * charge - discharge / store.discharge_efficiency)
            stored = np.array(
                list(accumulate(added, lambda level, kwh: store.keep * level + kwh, initial=start[0]))[1:]
            )
    return Flows(spilled, charge, discharge, stored, bought, values("export_kw"))


def read_prices(dt: float, form: StandardForm, solution: Solution) -> tuple[Array, Array]:
    """The value of stored energy λ and the bus price π, per kWh, from a day model in energy form."""
    price = solution.duals("balance") / dt
    if "storage_balance" in form.rows:
        return -solution.duals("storage_balance"), price
    if "charge_rating" in form.rows:
        return price + (solution.duals("discharge_rating") - solution.duals("charge_rating")) / dt, price
    return price, price.copy()
