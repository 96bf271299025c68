"""What a user's function adds to the model, as plain numbers that need no solver to check and to price.

Its constraints, supplies and costs are linear in one vector, whose entries are called columns: the sizes,
every step of each flow, the tariff's capacity variables, and then the extension's own variables.
"""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.devices.base import Device, Measure, Size, cap
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.problem.finance import Asset

if TYPE_CHECKING:
    from hrps_pyomo.problem.problem import Case, Problem

NO_STEP = -1
_UNITS = {"kw": "kW", "kwp": "kWp", "kwh": "kWh", "m2": "m²"}  # by the end of a size's name


class Affine(NamedTuple):
    """matrix @ columns + constants"""

    matrix: sparse.csr_array
    constants: Array


class Variable(NamedTuple):
    """One Pyomo variable of the extension's own. Its members follow those of the one before."""

    name: str
    keys: list[Any]  # [None] if it has no index
    by_step: bool


class SupplyTraits(NamedTuple):
    """How a supply counts in the indicators."""

    co2_kg_per_kwh: float = 0.0
    self_supply: bool = True


class AddedSize(NamedTuple):
    """The arguments of `add_size`. Without a life, it lasts for the study."""

    name: str
    cost: float
    life_years: float | None
    om_fraction_per_year: float
    lower: float
    upper: float | None

    def device(self, years: int) -> Device:
        """The size as a device, which the equipment then prices, bounds and links like any other."""
        stem, _, suffix = self.name.rpartition("_")
        label, unit = (stem, _UNITS[suffix]) if stem and suffix in _UNITS else (self.name, "units")
        size = Size(
            device=self.name,
            key=self.name,
            variable=self.name,
            part=self.name,
            measure=Measure(self.name, label, unit, 1.0, f"the upper bound of {self.name}"),
            asset=Asset(self.cost, self.life_years or years, self.om_fraction_per_year),
            smallest=self.lower,
            largest=cap(math.inf if self.upper is None else self.upper),
        )
        return Device(self.name, "extension", "", sizes=(size,))


def checked_size(
    name: str, cost: Any, life_years: Any, om_fraction_per_year: Any, lower: Any, upper: Any
) -> AddedSize:
    return AddedSize(
        str(name),
        checked_number(f"The cost of {name}", cost),
        None if life_years is None else checked_number(f"life_years of {name}", life_years, least=0.1),
        checked_number(f"om_fraction_per_year of {name}", om_fraction_per_year, most=1.0),
        checked_number(f"lower of {name}", lower),
        None if upper in (None, math.inf) else checked_number(f"upper of {name}", upper, least=lower),
    )


def checked_number(subject: str, value: Any, least: float = 0.0, most: float = math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (least <= float(value) <= most and math.isfinite(value))
    ):
        span = f"from {least:g} {'up' if most == math.inf else f'to {most:g}'}"
        raise InputError(f"{subject} must be a finite number {span}, not {value!r}.")
    return float(value)


def with_added_sizes(problem: "Problem", sizes: Iterable[AddedSize]) -> "Problem":
    """The problem with a column for each of these sizes, after its own."""
    if not (added := [each.device(problem.finance.years) for each in sizes]):
        return problem
    return problem.with_equipment(Equipment.of([*problem.equipment.devices, *added], problem.finance))


class Sections(NamedTuple):
    """The number of steps, and the first column of each kind after the sizes."""

    steps: int
    flows: int
    capacities: int
    own: int

    @classmethod
    def of(cls, problem: "Problem", case: "Case") -> "Sections":
        steps, sizes = problem.horizon.steps, problem.equipment.width
        capacities = sizes + 3 * (1 + len(case.stores)) * steps
        return cls(steps, sizes, capacities, capacities + len(case.tariff.capacities))


@dataclass(frozen=True, eq=False)
class Extension:
    """The variables, constraints, supplies and costs that `extend=` added to one case."""

    first: Sections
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
    traits: dict[str, SupplyTraits]  # of each supply
    sizes: tuple[AddedSize, ...]  # the last of the problem's

    @property
    def free_integers(self) -> Indices:
        """The numbers of its own integer variables that are not fixed."""
        return np.flatnonzero(self.integer & (self.lower < self.upper))

    def by_variable(self, own: Any) -> list[tuple[Variable, Any]]:
        """An array with an entry for each of its own variables, split by Pyomo variable."""
        ends = np.cumsum([len(each.keys) for each in self.variables], dtype=np.int64)
        return list(zip(self.variables, np.split(own, ends), strict=False))

    def own_name(self, number: int) -> str:
        """Such as `diesel_kw[3]`."""
        return member_name(*[(each.name, key) for each in self.variables for key in each.keys][number])

    def units(self, power_scale: float) -> Array:
        """The order of magnitude of each column, as far as it is known before solving."""
        own = np.where(self.integer, 0.0, np.minimum(self.upper - self.lower, power_scale))
        return np.append(np.full(self.first.own, power_scale), own)

    def row_scales(self, units: Array) -> Array:
        """The largest term of each row, with the columns at these sizes."""
        largest, entries = np.zeros(len(self.row_lower)), self.matrix.tocoo()
        np.maximum.at(largest, entries.row, np.abs(entries.data) * units[entries.col])
        return largest

    @cached_property
    def most_load(self) -> float:
        """The kW that the supplies can take in one step, by their variables' bounds alone."""
        lower = np.append(np.zeros(self.first.own), self.lower)
        upper = np.append(np.full(self.first.own, np.inf), self.upper)
        taken = np.zeros(self.first.steps)
        for matrix, constants in self.supplies.values():
            entries = matrix.tocoo()
            least = entries.data * np.where(entries.data > 0, lower[entries.col], upper[entries.col])
            taken -= constants + np.bincount(entries.row, least, len(taken))
        return float(taken.max(initial=0.0))

    @cached_property
    def column_steps(self) -> Indices:
        """The step to which each column belongs: by its index, or by the only step that it supplies."""
        first, steps = self.first, np.full(self.matrix.shape[1], NO_STEP)
        steps[first.flows : first.capacities] = np.arange(first.capacities - first.flows) % first.steps
        earliest, latest = np.full((2, len(self.lower)), [[first.steps], [NO_STEP]])
        for supply in self.supplies.values():
            entries = supply.matrix[:, first.own :].tocoo()
            np.minimum.at(earliest, entries.col, entries.row)
            np.maximum.at(latest, entries.col, entries.row)
        steps[first.own :] = np.where(earliest == latest, earliest, NO_STEP)
        for variable, own in self.by_variable(steps[first.own :]):
            if variable.by_step:
                own[:] = variable.keys
        return steps

    def size_like(self) -> Indices:
        """Its own variables that act as sizes: each has a cost, and scales a supply in many steps.

        It does so directly, or by standing in rows with the extension's variables of those steps.
        """
        own = slice(self.first.own, None)
        is_dated, rows = self.column_steps[own] != NO_STEP, abs(self.matrix[:, own]).sign()
        uses = (rows @ is_dated > 0) @ rows
        uses += sum(abs(each.matrix[:, own]).sign().sum(axis=0) for each in self.supplies.values())
        costs = sum(each.matrix[:, own].toarray()[0] for each in self.costs.values())
        return np.flatnonzero(~is_dated & (uses > 1) & (costs > 0))

    def digest(self) -> str:
        """A hash that is the same for any two functions that add the same numbers under the same names."""
        parts: list[Any] = [self.lower, self.upper, self.integer, self.row_lower, self.row_upper]
        terms = [*self.supplies.values(), *self.costs.values()]
        for matrix in (self.matrix, *(term.matrix for term in terms)):
            parts += [matrix.indptr, matrix.indices, matrix.data]
        names = list(self.supplies), list(self.costs), [each.name for each in self.variables]
        others = [*self.sizes, *(each for each in self.traits.items() if each[1] != SupplyTraits())]
        found = hashlib.sha256(ascii((*names, *others)).encode())
        for part in (*parts, *(term.constants for term in terms)):
            found.update(b"%d:" % len(part) + (np.asarray(part, dtype=float) + 0.0).astype("<f8").tobytes())
        return found.hexdigest()


class Extended:
    """An extension at an answer: with a value for every column. `own` are those of its own variables."""

    def __init__(
        self,
        problem: "Problem",
        case: "Case",
        sizes: Array,
        flows: Flows,
        subscribed_kw: Sequence[float],
        own: Array,
    ) -> None:
        assert case.extension is not None
        self.problem, self.extension, self.own = problem, case.extension, own
        capacities = case.tariff.least_capacities(flows.import_kw, subscribed_kw)
        self.columns = np.concatenate([sizes, *map(np.ravel, flows), capacities, own])

    @property
    def supplies(self) -> dict[str, Array]:
        """By name, the kW into the bus in each step."""
        supplies = self.extension.supplies.items()
        return {name: matrix @ self.columns + constants + 0.0 for name, (matrix, constants) in supplies}

    @property
    def own_supply_kw(self) -> Array:
        """What the supplies that count as self-supply give the bus."""
        return self._given({name: each.self_supply for name, each in self.extension.traits.items()})

    @property
    def co2_kg_per_hour(self) -> Array:
        return self._given({name: each.co2_kg_per_kwh for name, each in self.extension.traits.items()})

    def _given(self, weights: dict[str, float]) -> Array:
        given = (weights[name] * np.maximum(kw, 0.0) for name, kw in self.supplies.items())
        return sum(given, np.zeros(self.extension.first.steps))

    @property
    def monthly_costs(self) -> dict[str, Array]:
        """By name. A term falls in the month of its step; the months share the others by their days."""
        horizon, found = self.problem.horizon, {}
        for name, (matrix, constants) in self.extension.costs.items():
            terms = matrix.data * self.columns[matrix.indices]
            steps = self.extension.column_steps[matrix.indices]
            dated = steps != NO_STEP
            shared = (constants.item() + terms[~dated].sum()) * horizon.month_days / horizon.days
            found[name] = shared + np.bincount(horizon.step_month[steps[dated]], terms[dated], horizon.months)
        return found

    def fault(self, tolerance: float) -> str | None:
        """The first bound or constraint that is broken by more than this share of its terms."""
        extension, own = self.extension, self.own
        units = extension.units(self.problem.power_scale)
        own_units = units[extension.first.own :]
        # A solver's noise follows the largest member of a variable. An integer has none.
        largest = [np.full(len(values), np.abs(values).max()) for _, values in extension.by_variable(own)]
        np.maximum(own_units, np.concatenate([[], *largest]) * ~extension.integer, out=own_units)
        off = np.abs(exact(extension, own) - own) > tolerance * (own_units + extension.integer)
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


def member_name(name: str, key: Any) -> str:
    """A member of a component, as Pyomo prints it."""
    parts: Sequence[Any] = key if isinstance(key, tuple) else [key]
    return name if key is None else f"{name}[{','.join(map(str, parts))}]"
