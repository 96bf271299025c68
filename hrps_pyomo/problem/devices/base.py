"""What all devices have: sizes, and the part of each size that works in a year."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.finance import Asset

ENDLESS = 1e20  # a cap or a limit from here up is none, as solvers have it


class Measure(NamedTuple):
    """How the scenario speaks of a size, which summaries and tables follow."""

    name: str  # a column's heading, such as "pv_kwp"
    label: str
    unit: str
    per_size: float  # so many of `unit` in a m², kW or kWh of the size
    cap_key: str


@dataclass(frozen=True, eq=False)
class Size:
    """One rated quantity of a device, in the model's unit: m², kW or kWh. Bounds are on the total."""

    device: str
    key: str  # in `Design.sizes`, such as "storage.power_kw"
    variable: str  # the Pyomo variable of its total
    part: str  # in a result's `costs`
    measure: Measure
    asset: Asset
    existing: float = 0.0
    smallest: float = 0.0
    largest: float = 0.0
    unit: float = 0.0  # what is new comes in multiples of this; 0 where any amount will do
    order_unit: float = 0.0  # as `unit`, but a rotor's area even where turbines need not be whole
    count: str = ""  # the Pyomo variable that counts its units
    rating: float = 1.0  # the kW of a m² of a plant, and 1 for a size that is in its key's unit already
    per_kw: float = 1.0  # a typical amount for each kW of load

    @property
    def model_unit(self) -> str:
        return "m²" if self.variable.endswith("m2") else self.measure.unit


class Ratio(NamedTuple):
    """lower ≤ size − factor · other ≤ upper, on the rated totals after each build year."""

    size: Size
    factor: float
    other: Size
    lower: float
    upper: float
    text: str


@dataclass(frozen=True, eq=False)
class Device:
    """A named piece of equipment at the bus, as it can be bought."""

    name: str
    kind: str
    block: str  # its index in the Pyomo block `device`; empty for a standard device, which has no block
    offered: bool = True  # False for a standard device that the scenario lacks
    fixed_cost: float = 0.0
    grant_share: float = 0.0
    build_years: tuple[int, ...] = (0,)
    extra_years: tuple[int, ...] = ()  # those build years that only a given design has
    in_baseline: bool = False  # whether the baseline may buy it
    sizes: tuple[Size, ...] = ()
    ratios: tuple[Ratio, ...] = ()

    @property
    def prefix(self) -> str:
        """What stands before the names of its Pyomo components, such as "device[hydrogen]."."""
        return f"device[{self.block}]." if self.block else ""

    def variable(self, quantity: str) -> str:
        """The Pyomo name of one of its sizes: `storage_power_kw`, or `device[hydrogen].power_kw`."""
        return self.prefix + quantity if self.block else f"{self.name}_{quantity}"

    def key(self, key: str) -> str:
        """One of its scenario keys in full, for messages."""
        return f"devices.{self.name}.{key}" if self.block else f"{self.name}.{key}"


@dataclass(frozen=True)
class WorkingSize:
    """What works of a size in one year, after ageing: constant + Σ share · sizes[column]."""

    columns: tuple[int, ...] = ()
    shares: tuple[float, ...] = ()
    constant: float = 0.0

    def at(self, sizes: Array | Sequence[Any]) -> Any:
        """A number for numbers, and an expression for Pyomo variables. A point will do for `sizes`."""
        terms = zip(self.columns, self.shares, strict=True)
        return sum(share * sizes[column] for column, share in terms if share) + self.constant

    def __add__(self, other: "WorkingSize") -> "WorkingSize":
        return WorkingSize(
            self.columns + other.columns, self.shares + other.shares, self.constant + other.constant
        )

    def weights(self, width: int) -> Array:
        """Its slope in each of `width` columns."""
        weights = np.zeros(width)
        weights[list(self.columns)] = self.shares
        return weights


NOTHING = WorkingSize()


class Vintage(NamedTuple):
    """Equipment of one age: the share of it that works, and how much there is."""

    health: float
    rated: WorkingSize


class Service(NamedTuple):
    """The state of the equipment in one year of the study."""

    vintages: dict[Size, list[Vintage]]
    dt: float  # the length of a step, in hours
    traffic: float = 1.0  # the year's load over the first year's

    def working(self, size: Size) -> WorkingSize:
        vintages = self.vintages[size]
        return WorkingSize(
            tuple(column for _, rated in vintages for column in rated.columns),
            tuple(health for health, rated in vintages for _ in rated.columns),
            sum(health * rated.constant for health, rated in vintages),
        )


def asset_of(table: Any, unit_cost: float, life_years: float, loss_per_year: float = 0.0) -> Asset:
    """A size's price and life, with the terms that all sizes of its device's table share."""
    terms = table.om_fraction_per_year, table.replacement_share
    return Asset(unit_cost, life_years, *terms, loss_per_year, table.cost_change_per_year, table.grant_share)


def cap(largest: float) -> float:
    return largest if largest < ENDLESS else math.inf
