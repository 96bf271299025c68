"""What can be bought, as one vector of decision variables with their costs, bounds and whole units.

The vector is called `sizes`. It has a column for each size of each device in each of its build years. A
column less its entry in `Equipment.existing` is what that purchase adds. A size with one build year therefore
has its total as its column, as in the paper; a size with several has the amount bought in each.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.design import COUNTS, FIELDS, RATINGS, Design
from hrps_pyomo.problem.devices.base import Device, Measure, Service, Size, Vintage, WorkingSize
from hrps_pyomo.problem.finance import Finance, Payment

Key = tuple[str, Any]  # a Pyomo variable's name and index


class Purchase(NamedTuple):
    """One column: a size, bought in one year."""

    size: Size
    year: int
    key: Key
    payments: tuple[Payment, ...]  # for each unit


class Project(NamedTuple):
    """The purchases of one device in one year, which share a fixed cost."""

    device: Device
    year: int
    name: str  # its index in the Pyomo variable `builds`
    payments: tuple[Payment, ...]


@dataclass(frozen=True, eq=False)
class SizeRows:
    """Linear constraints on the sizes: lower ≤ weights @ sizes ≤ upper."""

    weights: Array
    lower: Array
    upper: Array
    texts: tuple[str, ...]

    @classmethod
    def of(cls, rows: Sequence[tuple[Any, float, float, str]]) -> Self | None:
        """From each row's weights, two sides and text. None for no rows."""
        if not rows:
            return None
        weights, lower, upper, texts = zip(*rows, strict=True)
        return cls(np.array(weights), np.array(lower), np.array(upper), texts)

    def relations(self, sizes: Sequence[Any]) -> Iterator[Any]:
        """The rows as Pyomo relations, given a variable for each column."""
        for weights, low, high in zip(self.weights.tolist(), self.lower, self.upper, strict=True):
            total = sum(weight * size for weight, size in zip(weights, sizes, strict=True) if weight)
            if low == high:
                yield total == float(low)
                continue
            if low > -math.inf:
                yield total >= float(low)
            if high < math.inf:
                yield total <= float(high)

    def __call__(self, design: Design) -> Iterator[Any]:
        """As the user's `constraints=` function, which these rows stand for in `Task.constraints`."""
        return self.relations([getattr(design, name) for name in FIELDS.values()])

    def excess(self, sizes: Array, typical: Array) -> Array:
        """How far each row is from being met, as a share of its terms; negative where it has room."""
        total, terms = self.weights @ sizes, np.abs(self.weights) @ np.abs(sizes)
        # Where the terms all but vanish, a row is judged by the size that it weighs least.
        least = np.where(self.weights != 0, np.abs(self.weights) * typical, np.inf).min(axis=1)
        return np.maximum(total - self.upper, self.lower - total) / np.maximum(terms, 1e-2 * least)

    def recession_cone(self) -> Self:
        """The rows for sizes so large that the constants no longer count."""
        lower, upper = (np.where(np.isfinite(side), 0.0, side) for side in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)


@dataclass(frozen=True, eq=False)
class Equipment:
    """The devices and their purchases. Arrays have an entry for each column, unless they say otherwise."""

    devices: tuple[Device, ...]
    purchases: tuple[Purchase, ...]
    projects: tuple[Project, ...]
    project_of: Indices
    life_costs: Array  # the present value of one unit's payments
    fixed_costs: Array  # by project, likewise
    existing: Array
    smallest: Array  # both bounds lie on whole units
    largest: Array
    units: Array  # what is new comes in multiples of these; 0 where any amount will do
    rows: SizeRows | None  # the hours of storage, and the bounds on totals that span several columns

    @classmethod
    def of(cls, devices: Sequence[Device], finance: Finance) -> Self:
        purchases, projects, project_of = list[Purchase](), list[Project](), list[int]()
        bounds = []
        for device in devices:
            once = len(device.build_years) == 1
            for size in device.sizes:
                lowest, highest = _whole_bounds(size)
                for number, year in enumerate(device.build_years):
                    key = (size.variable, None) if once else (f"{size.variable}_bought", year)
                    purchases.append(Purchase(size, year, key, finance.payments(size.asset, year)))
                    project_of.append(len(projects) + number)
                    room = 0.0 if year in device.extra_years else highest - size.existing
                    bounds.append((size.existing, lowest, highest) if once else (0.0, 0.0, room))
            for year in device.build_years:
                name = device.name if once else f"{device.name} in year {year}"
                projects.append(
                    Project(device, year, name, finance.purchase(device.fixed_cost, year, device.grant_share))
                )
        existing, smallest, largest = np.array(bounds, dtype=float).T.copy()
        equipment = cls(
            tuple(devices),
            tuple(purchases),
            tuple(projects),
            np.array(project_of),
            life_costs=np.array([finance.present_value(each.payments) for each in purchases], dtype=float),
            fixed_costs=np.array([finance.present_value(each.payments) for each in projects], dtype=float),
            existing=existing,
            smallest=smallest,
            largest=largest,
            units=np.array([each.size.unit for each in purchases], dtype=float),
            rows=None,
        )
        return replace(equipment, rows=SizeRows.of(list(equipment._rows())))

    @property
    def width(self) -> int:
        return len(self.purchases)

    @property
    def names(self) -> list[str]:
        """Each column's variable as Pyomo prints it."""
        keys = (each.key for each in self.purchases)
        return [name if year is None else f"{name}[{year}]" for name, year in keys]

    @property
    def measures(self) -> list[Measure]:
        return [each.size.measure for each in self.purchases]

    @cached_property
    def columns(self) -> dict[Size, list[int]]:
        """Every size of every device, with its columns in the order of their years."""
        columns: dict[Size, list[int]] = {}
        for column, purchase in enumerate(self.purchases):
            columns.setdefault(purchase.size, []).append(column)
        return columns

    def columns_of(self, device: Device) -> list[int]:
        return [column for size in device.sizes for column in self.columns[size]]

    def can_have(self, device: Device) -> bool:
        """Whether any size of the device exists or may be bought."""
        return any(self.total(size).at(self.largest) > 0 for size in device.sizes)

    @cached_property
    def has_storage(self) -> bool:
        return any(device.kind == "storage" and self.can_have(device) for device in self.devices)

    @property
    def is_held(self) -> bool:
        """Whether no size is left to choose."""
        return bool((self.smallest == self.largest).all())

    @cached_property
    def has_integers(self) -> bool:
        """Whether any size that is free has whole units or a fixed cost."""
        undecided = self.builds(self.largest) & ~self.builds(self.smallest)
        return bool(self.units[self.smallest < self.largest].any() or self.fixed_costs[undecided].any())

    # What a choice of sizes amounts to.

    def total(self, size: Size, after_year: float = math.inf) -> WorkingSize:
        """The rated total of a size: what exists, and what is bought up to a build year."""
        columns = [column for column in self.columns[size] if self.purchases[column].year <= after_year]
        constant = size.existing - float(self.existing[columns].sum())
        return WorkingSize(tuple(columns), (1.0,) * len(columns), constant)

    def healths(self, year: int) -> tuple[float, ...]:
        """The share that works of each purchase, and of what exists, in a year of the study from 1."""
        existing = (size.asset.health_if_kept(year) for size in self.columns if size.existing)
        return (*(each.size.asset.health(year - each.year) for each in self.purchases), *existing)

    def service(self, year: int, dt: float) -> Service:
        """What there is of each size in a year of the study, grouped by its health."""
        return Service({size: self._vintages(size, year) for size in self.columns}, dt)

    def builds(self, sizes: Array) -> Mask:
        """For each project, whether it buys anything."""
        return np.bincount(self.project_of, sizes > self.existing) > 0

    def cost(self, sizes: Array) -> float:
        """The present value of all payments for the equipment."""
        return float(self.life_costs @ (sizes - self.existing) + self.fixed_costs @ self.builds(sizes))

    def payments(self, sizes: Array) -> Iterator[tuple[str, Payment]]:
        """Every payment for the equipment, after the part of the costs that it belongs to."""
        for purchase, new in zip(self.purchases, (sizes - self.existing).tolist(), strict=True):
            for payment in purchase.payments if new else ():
                yield purchase.size.part, payment._replace(amount=new * payment.amount)
        for project, built in zip(self.projects, self.builds(sizes).tolist(), strict=True):
            yield from (("fixed", payment) for payment in project.payments if built)

    def rounded(self, sizes: Array, to: Any = np.round) -> Array:
        """The sizes on whole units: the nearest, or the next with `np.floor` or `np.ceil`."""
        whole = self.units > 0
        counts = to(np.round((sizes - self.existing) / np.where(whole, self.units, 1.0), 9))
        return np.where(whole, self.existing + np.where(whole, counts, 0) * self.units, sizes)

    def allows(self, sizes: Array) -> bool:
        """Whether these sizes lie exactly within the bounds, and on whole units."""
        if not ((self.smallest <= sizes) & (sizes <= self.largest)).all():
            return False
        return not self.units.any() or bool((np.abs(self.rounded(sizes) - sizes) <= 1e-9 * self.units).all())

    def choice(self, sizes: Array) -> bytes:
        """The integer part of a design: equal for sizes with the same whole units and fixed costs."""
        if not self.has_integers:
            return b""
        units = np.where(self.units > 0, self.rounded(sizes), 0.0)
        return units.tobytes() + (self.builds(sizes) & (self.fixed_costs > 0)).tobytes()

    # Variants of the same equipment.

    def within(self, smallest: Array, largest: Array) -> Self:
        return replace(self, smallest=smallest, largest=largest)

    def held_at(self, sizes: Array) -> Self:
        """These sizes and no others, whether or not they could have been chosen."""
        return replace(self, smallest=sizes, largest=sizes, units=np.zeros(self.width), rows=None)

    def baseline(self) -> Self:
        """What the baseline may buy: nothing, but for reinforcements, of which it need not meet a minimum."""
        held = self.held_at(self.existing)
        largest, units, rows = self.existing.copy(), np.zeros(self.width), []
        for device in (each for each in self.devices if each.in_baseline):
            for size in device.sizes:
                columns = [j for j in self.columns[size] if self.purchases[j].year not in device.extra_years]
                room = _whole_bounds(size)[1] - size.existing
                largest[columns] += room
                units[columns] = size.unit
                if len(columns) > 1 and room < math.inf:
                    rows.append(
                        (self.total(size).weights(self.width), -math.inf, room, f"the cap on {size.key}")
                    )
        return replace(held, largest=largest, units=units, rows=SizeRows.of(rows))

    def continuous_relaxation(self) -> Self:
        """The same without whole units. The fixed costs stay."""
        return replace(self, units=np.zeros(self.width)) if self.units.any() else self

    def free_of_charge(self) -> Self:
        return replace(self, life_costs=np.zeros(self.width), fixed_costs=np.zeros(len(self.projects)))

    def with_prices(self, device: Device, factor: float) -> Self:
        """The same with the prices of one device's sizes multiplied by a factor. Its fixed cost stays."""
        factors = np.where([each.size.device == device.name for each in self.purchases], factor, 1.0)
        purchases = (
            each._replace(payments=tuple(p._replace(amount=times * p.amount) for p in each.payments))
            for each, times in zip(self.purchases, factors.tolist(), strict=True)
        )
        return replace(self, purchases=tuple(purchases), life_costs=factors * self.life_costs)

    # Between the columns and a user's `Design`.

    def design(self, sizes: Sequence[Any] | Array) -> Design:
        """Numbers, or Pyomo variables, as a design that states each size in every way."""
        sizes, existing = sizes.tolist() if isinstance(sizes, np.ndarray) else sizes, self.existing.tolist()
        offered = {device.name for device in self.devices if device.offered}
        stated: dict[str, Any] = {"sizes": {}, "purchases": {}}
        for size, columns in self.columns.items():
            new = {self.purchases[column].year: sizes[column] - existing[column] for column in columns}
            total = sizes[columns[0]] if len(columns) == 1 else size.existing + sum(new.values())
            if size.device in offered:
                stated["sizes"][size.key] = size.rating * total
                stated["purchases"][size.key] = {year: size.rating * amount for year, amount in new.items()}
            if size.key in FIELDS:
                stated[FIELDS[size.key]] = total
            if size.key in RATINGS:
                stated[RATINGS[size.key]] = size.rating * total
            if size.key in COUNTS and size.order_unit:
                count = sum(new.values()) / size.order_unit
                is_whole = isinstance(count, float) and abs(count - np.round(count)) < 1e-9
                stated[COUNTS[size.key]] = round(count) if is_whole else count
        return Design(**stated)

    def sizes_of(self, design: Design) -> Array:
        """The columns of a design, with NaN for what is not a number. Bounds are not checked.

        A total that has no purchases by year is bought in the device's first build year.
        """
        known = {size.key for size in self.columns}
        for key in dict.fromkeys([*design.sizes, *design.purchases]):
            if key not in known and (design.sizes.get(key) or any(design.purchases.get(key, {}).values())):
                raise InputError(
                    f"design has {key!r}, which this scenario lacks. It has {', '.join(sorted(known))}."
                )
        sizes = self.existing.copy()
        for size, columns in self.columns.items():
            try:
                total = next(iter(self._stated_totals(size, design).values()), None)
                if total is None:
                    # The four fields are totals, so zero means none, unless the design speaks of purchases.
                    names_others = design.purchases or not FIELDS.keys() >= design.sizes.keys()
                    total = size.existing if names_others or size.key not in FIELDS else 0.0
                sizes[columns] = self._spread(size, total, design.purchases.get(size.key, {}))
            except InputError:
                raise
            except (TypeError, ValueError):
                sizes[columns] = math.nan
        return sizes

    def contradictions(self, design: Design) -> list[str]:
        """A sentence for each way of stating a size that disagrees with the way that counts."""
        found = []
        for size in self.columns:
            totals = self._stated_totals(size, design, strict=False)
            used, word = next(iter(totals.values()), 0.0), size.key.rpartition(".")[2].partition("_")[0]
            for name, total in totals.items():
                if not math.isclose(total, used, rel_tol=1e-6, abs_tol=1e-6):
                    implied, stated = (self._in_terms_of(name, size, each) for each in (used, total))
                    found.append(
                        f"The design's {'area' if size.model_unit == 'm²' else word} makes {name} = "
                        f"{implied:,.6g} in this scenario, not {stated:,.6g}."
                    )
        return found

    @staticmethod
    def _in_terms_of(name: str, size: Size, total: float) -> float:
        """A total as the way of stating it that has this name would give it."""
        if name in COUNTS.values():
            return (total - size.existing) / size.order_unit
        return size.rating * (total - size.existing * name.startswith("purchases"))

    def _stated_totals(self, size: Size, design: Design, strict: bool = True) -> dict[str, float]:
        """The size's total by each way in which the design states it, the way that counts first."""
        key, totals = size.key, {}
        if key in FIELDS and (total := getattr(design, FIELDS[key])):
            totals[FIELDS[key]] = float(total)
        if key in RATINGS and (rating := getattr(design, RATINGS[key])):
            totals[RATINGS[key]] = float(rating) / size.rating
        elif rating := design.sizes.get(key):
            totals[f"sizes[{key!r}]"] = float(rating) / size.rating
        # Beside a total, the purchases only say when: what exists may differ from scenario to scenario.
        if key in design.purchases and key not in design.sizes:
            totals[f"purchases[{key!r}]"] = size.existing + sum(design.purchases[key].values()) / size.rating
        if key in COUNTS and (count := getattr(design, COUNTS[key])) is not None:
            if size.order_unit:
                totals[COUNTS[key]] = size.existing + float(count) * size.order_unit
            elif strict and count and not totals:
                raise InputError(
                    f"design counts {COUNTS[key]}, but the scenario does not say how large one is."
                )
        return totals

    def _spread(self, size: Size, total: float, by_year: dict[int, float]) -> list[float]:
        """A size's columns for this total, shared among the build years as `by_year` is."""
        years = [self.purchases[column].year for column in self.columns[size]]
        if other := [year for year, amount in by_year.items() if amount and year not in years]:
            raise InputError(f"design buys {size.key} in year {other[0]}, but its build years are {years}.")
        if len(years) == 1:
            return [total]
        amounts = [float(by_year.get(year, 0.0)) for year in years]
        if not sum(amounts):
            amounts = [1.0] + [0.0] * (len(years) - 1)
        return [amount * ((total - size.existing) / sum(amounts)) for amount in amounts]

    def _vintages(self, size: Size, year: int) -> list[Vintage]:
        columns: dict[float, list[int]] = {}
        constants = {size.asset.health_if_kept(year): size.existing} if size.existing else {}
        for column in self.columns[size]:
            if (service_year := year - self.purchases[column].year) >= 1:
                health = size.asset.health(service_year)
                columns.setdefault(health, []).append(column)
                constants[health] = constants.get(health, 0.0) - float(self.existing[column])
        return [
            Vintage(health, WorkingSize(own := tuple(columns.get(health, ())), (1.0,) * len(own), constant))
            for health, constant in constants.items()
        ]

    def _rows(self) -> Iterator[tuple[Array, float, float, str]]:
        for device in self.devices:
            several = len(device.build_years) > 1
            for size, factor, other, lower, upper, text in device.ratios:
                for year in device.build_years:
                    one, two = self.total(size, year), self.total(other, year)
                    weights = one.weights(self.width) - factor * two.weights(self.width)
                    constant = one.constant - factor * two.constant
                    yield weights, lower - constant, upper - constant, text + f" in year {year}" * several
            for size in device.sizes if several else ():
                lowest, highest = (bound - size.existing for bound in _whole_bounds(size))
                if lowest > 0 or highest < math.inf:
                    text = f"the bounds on the total of {size.key}"
                    yield self.total(size).weights(self.width), lowest or -math.inf, highest, text


def _whole_bounds(size: Size) -> tuple[float, float]:
    """The least and the greatest total that what exists and whole new units make."""
    lowest, highest = max(size.smallest, size.existing), size.largest
    if size.unit:
        fewest, most = (round((bound - size.existing) / size.unit, 9) for bound in (lowest, highest))
        lowest = size.existing + math.ceil(fewest) * size.unit
        highest = size.existing + float(np.floor(most)) * size.unit
    return lowest, highest
