"""What a user's function adds to the full model, as plain numbers.

Its rows, supplies and costs are linear in one vector, whose entries are called columns: the sizes, every
step of each flow, the tariff levels, and then the extension's own variables.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.problem.design import SIZES, Flows

NO_STEP = -1


class Affine(NamedTuple):
    """matrix @ columns + constants"""

    matrix: sparse.csr_array
    constants: Array

    def at(self, columns: Array) -> Array:
        return self.matrix @ columns + self.constants


class Variable(NamedTuple):
    """One Pyomo variable of the extension's own. Its members follow those of the one before."""

    name: str
    keys: list[Any]  # [None] if it has no index
    by_step: bool


@dataclass(frozen=True, eq=False)
class Extension:
    steps: int
    variables: tuple[Variable, ...]
    lower: Array  # these three are of its own variables
    upper: Array
    integer: Mask
    matrix: sparse.csr_array  # row_lower ≤ matrix @ columns ≤ row_upper
    row_lower: Array
    row_upper: Array
    row_names: tuple[str, ...]
    supplies: dict[str, Affine]  # kW into the bus in each step
    costs: dict[str, Affine]  # one row each: over the horizon, at the first year's prices

    @property
    def first_level(self) -> int:
        return len(SIZES) + len(Flows._fields) * self.steps

    @property
    def first_own(self) -> int:
        return int(self.matrix.shape[1]) - len(self.lower)

    @property
    def free_integers(self) -> Indices:
        """Among its own variables."""
        return np.flatnonzero(self.integer & (self.lower < self.upper))

    def columns(self, sizes: Array, flows: Flows, levels: Array, own: Array) -> Array:
        return np.concatenate([sizes, *flows, levels, own])

    def by_variable(self, own: Array) -> list[tuple[Variable, Array]]:
        ends = np.cumsum([len(each.keys) for each in self.variables], dtype=np.int64)
        return list(zip(self.variables, np.split(own, ends), strict=False))

    def own_name(self, number: int) -> str:
        """Such as `diesel_kw[3]`."""
        for variable, numbers in self.by_variable(np.arange(len(self.lower))):  # type: ignore[arg-type]
            if number in numbers:
                return member_name(variable.name, variable.keys[number - int(numbers[0])])
        raise IndexError(number)

    def units(self, power_scale: float) -> Array:
        """The order of magnitude of each column, as far as it is known before solving."""
        own = np.where(self.integer, 0.0, np.minimum(self.upper - self.lower, power_scale))
        return np.append(np.full(self.first_own, power_scale), own)

    def row_scales(self, units: Array) -> Array:
        """The largest term of each row, with the columns at these sizes."""
        largest = np.zeros(len(self.row_lower))
        rows = np.repeat(np.arange(len(largest)), np.diff(self.matrix.indptr))
        np.maximum.at(largest, rows, np.abs(self.matrix.data) * units[self.matrix.indices])
        return largest

    @cached_property
    def most_load(self) -> float:
        """The kW that the supplies can take in one step, by their variables' bounds alone."""
        lower = np.append(np.zeros(self.first_own), self.lower)
        upper = np.append(np.full(self.first_own, np.inf), self.upper)
        taken = np.zeros(self.steps)
        for matrix, constants in self.supplies.values():
            least = matrix.data * np.where(matrix.data > 0, lower[matrix.indices], upper[matrix.indices])
            rows = np.repeat(np.arange(self.steps), np.diff(matrix.indptr))
            taken -= constants + np.bincount(rows, least, self.steps)
        return float(taken.max(initial=0.0))

    @cached_property
    def column_steps(self) -> Indices:
        """The step to which each column belongs: by its index, or by the only step that it supplies."""
        first, last = np.full((2, len(self.lower)), [[self.steps], [NO_STEP]])
        for supply in self.supplies.values():
            entries = supply.matrix[:, self.first_own :].tocoo()
            np.minimum.at(first, entries.col, entries.row)
            np.maximum.at(last, entries.col, entries.row)
        own = np.where(first == last, first, NO_STEP)
        for variable, steps in self.by_variable(own):
            if variable.by_step:
                steps[:] = variable.keys
        flows = np.tile(np.arange(self.steps), len(Flows._fields))
        levels = np.full(self.first_own - self.first_level, NO_STEP)
        return np.concatenate([np.full(len(SIZES), NO_STEP), flows, levels, own])

    def digest(self) -> str:
        """The same for any two functions that add the same numbers under the same names."""
        parts: list[Any] = [self.lower, self.upper, self.integer, self.row_lower, self.row_upper]
        terms = [*self.supplies.values(), *self.costs.values()]
        for matrix in (self.matrix, *(term.matrix for term in terms)):
            parts += [matrix.indptr, matrix.indices, matrix.data]
        names = list(self.supplies), list(self.costs), [each.name for each in self.variables]
        found = hashlib.sha256(ascii(names).encode())
        for part in (*parts, *(term.constants for term in terms)):
            found.update(b"%d:" % len(part) + (np.asarray(part, dtype=float) + 0.0).astype("<f8").tobytes())
        return found.hexdigest()


def member_name(name: str, key: Any) -> str:
    """As Pyomo prints it."""
    parts: Sequence[Any] = key if isinstance(key, tuple) else [key]
    return name if key is None else f"{name}[{','.join(map(str, parts))}]"


# An extension's part of an answer, checked and priced without any solver.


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
