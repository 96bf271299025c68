"""An extension's part of an answer, checked and priced without any solver."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.extension import NO_STEP, Extension


class Extended:
    """An extension with a value for every column. `own` are those of its own variables."""

    def __init__(
        self, problem: Any, sizes: Array, flows: Flows, subscribed_kw: Sequence[float], own: Array
    ) -> None:
        assert problem.extension is not None
        self.problem, self.extension, self.own = problem, problem.extension, own
        levels = problem.cases[0].tariff.metered(flows.import_kw, subscribed_kw)
        self.columns = self.extension.columns(sizes, flows, levels, own)

    @property
    def supplies(self) -> dict[str, Array]:
        """By name, the kW into the bus in each step."""
        return {name: each.at(self.columns) + 0.0 for name, each in self.extension.supplies.items()}

    @property
    def monthly_costs(self) -> dict[str, Array]:
        """By name. A term falls in the month of its step; the months share the others by their days."""
        horizon, found = self.problem.horizon, {}
        for name, (matrix, constants) in self.extension.costs.items():
            terms, steps = (
                matrix.data * self.columns[matrix.indices],
                self.extension.column_steps[matrix.indices],
            )
            dated = steps != NO_STEP
            shared = (constants.item() + terms[~dated].sum()) * horizon.month_days / horizon.days
            found[name] = shared + np.bincount(horizon.step_month[steps[dated]], terms[dated], horizon.months)
        return found

    def fault(self, tolerance: float) -> str | None:
        """The first bound or row that is broken by more than this share of its terms."""
        extension, own = self.extension, self.own
        units = extension.units(self.problem.power_scale)
        units[extension.first_own :] = np.maximum(units[extension.first_own :], _largest(extension, own))
        off = np.abs(exact(extension, own) - own) > tolerance * (
            units[extension.first_own :] + extension.integer
        )
        if off.any():
            number = int(off.argmax())
            return f"{extension.own_name(number)} = {own[number]:.9g} is outside its bounds or its domain"
        totals = extension.matrix @ self.columns
        excess = np.maximum(totals - extension.row_upper, extension.row_lower - totals)
        scales = np.maximum(abs(extension.matrix) @ np.abs(self.columns), extension.row_scales(units))
        if (broken := np.flatnonzero(excess > tolerance * scales + 1e-12)).size:
            return f"the extension's {extension.row_names[broken[0]]} is broken by {excess[broken[0]]:.6g}"
        return None


def exact(extension: Extension, own: Array) -> Array:
    """The values within their bounds, and whole where they must be."""
    inside = np.clip(own, extension.lower, extension.upper)
    return np.where(extension.integer, np.round(inside), inside) + 0.0


def _largest(extension: Extension, own: Array) -> Array:
    """For each value, the largest of the same Pyomo variable. An integer has no noise."""
    sizes = [np.full(len(values), np.abs(values).max()) for _, values in extension.by_variable(own)]
    return np.concatenate([np.zeros(0), *sizes]) * ~extension.integer
