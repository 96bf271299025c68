"""What every kind of device has: its sizes, its costs beyond the price, and the checks of its own keys."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import AfterValidator, BeforeValidator

from hrps_pyomo.arrays import Array
from hrps_pyomo.messages import Message
from hrps_pyomo.scenario.fields import (
    Amount,
    Conflict,
    Rate,
    Share,
    SignedRate,
    Table,
    Usual,
    no_effect,
    number,
    usual_fraction,
    whole,
)
from hrps_pyomo.series import Quantity, Samples, TimeGrid

MAX_BUILD_YEARS = 25
USUAL_LIFE = Usual(0, 100, "It is in years, not in cycles or hours.")
# Three modules of 0.1 fit under a cap of 0.3, though their floating-point sum does not.
_ROUNDING = 1e-9


class Size(NamedTuple):
    """One thing to size, such as a store's energy. Its bounds are on the total, with what exists."""

    name: str  # "kwp", "kw", "power_kw" or "energy_kwh"
    unit: str
    unit_cost: float
    existing: float
    smallest: float
    largest: float
    module: float  # what is new comes in multiples of this; 0 where any amount will do
    life_years: float | None  # None for the length of the study
    loss_per_year: float
    keys: Mapping[str, str]  # the key that gave `existing`, `smallest`, `largest` and `module`

    @property
    def cap_key(self) -> str:
        return self.keys["largest"]

    def least_from(self, amount: float) -> float:
        """The least total of whole modules that is at least `amount`. It may be above the cap."""
        new = max(amount, self.smallest, self.existing) - self.existing
        if self.module and math.isfinite(new / self.module):
            new = self.module * math.ceil(new / self.module - _ROUNDING)
        return self.existing + new

    def allows(self, amount: float) -> bool:
        return not exceeds(amount, self.largest)

    def require_orderable(self, noun: str) -> None:
        """Refuse bounds that no total meets. A cap at what exists is the way to allow nothing new."""
        keys, module = self.keys, f"{self.module:,.10g} {self.unit}"
        cap = f"{{table}}{self.cap_key} ({self._shown('largest')})"
        for floor in ("smallest", "existing"):
            if not self.allows(getattr(self, floor)):
                raise Conflict(keys[floor], f"({self._shown(floor)}) is above {cap}. Change one of them.")
        if not self.allows(self.module) and exceeds(self.largest, self.existing):
            raise Conflict(
                keys["module"],
                f"makes one {noun} {module}, which is larger than {cap}. "
                f"Raise the cap, or choose a smaller {noun}.",
            )
        if not self.allows(self.least_from(0)):
            beside = f", above {{table}}{keys['existing']}," if self.existing else ""
            raise Conflict(
                keys["smallest"],
                f"({self._shown('smallest')}) and {cap} leave{beside} no whole number of {noun}s of "
                f"{module} ({{table}}{keys['module']}). Widen the bounds.",
            )

    def _shown(self, field: str) -> str:
        """A bound, with its unit where its key's name does not give it."""
        is_named = self.keys[field].endswith(self.unit.lower().replace("²", "2"))
        return f"{getattr(self, field):,.10g}" + ("" if is_named else f" {self.unit}")


def exceeds(amount: float, bound: float) -> bool:
    return amount > bound * (1 + _ROUNDING)


def _listed(years: Any) -> Any:
    return [years] if isinstance(years, int | float) else years


def _in_order(years: tuple[int, ...]) -> tuple[int, ...]:
    if not 0 < len(distinct := sorted(set(years))) <= MAX_BUILD_YEARS:
        raise ValueError(f"must list from 1 to {MAX_BUILD_YEARS} years, not {len(distinct)}. Write [0, 10].")
    return tuple(distinct)


_BuildYear = Annotated[int, whole(0, 199, " Build years count from 0, the start of the study.")]


class Context(NamedTuple):
    """What a device needs to know of its scenario in order to judge its own keys."""

    table: str  # the device's dotted key
    years: int
    series: Array  # its weather or output
    samples: Samples | None  # what was read for that series


class Device(Table):
    """The keys that every kind of device has."""

    SERIES: ClassVar[Mapping[str, Quantity]] = {}
    """Its keys that hold a series, with what each measures."""
    SET_BY_FUTURES: ClassVar[tuple[str, ...]] = ()
    """The keys that a future may change: the weather, and never what is bought."""
    AGEING: ClassVar[tuple[str, ...]] = ()
    """The keys of its yearly rates of loss."""
    LIVES: ClassVar[tuple[str, ...]] = ("life_years",)
    USUAL: ClassVar = {
        "om_fraction_per_year": usual_fraction(0.2),
        "cost_change_per_year": usual_fraction(0.25, signed=True),
    }

    kind: str
    """One of "pv", "wind", "storage", "reinforcement" or "inverter". Only `[devices.NAME]` needs it."""
    fixed_cost: Amount = 0.0
    """A sum that is paid in each build year in which some of the device is bought."""
    om_fraction_per_year: Rate = 0.0
    """The yearly upkeep, as a share of the purchase price. [fraction]"""
    replacement_share: Annotated[float, number(lambda x: 0 <= x <= 2, "from 0 to 2", share=True)] = 1.0
    """The price of a replacement, as a share of the purchase that it replaces. [fraction]"""
    build_years: Annotated[tuple[_BuildYear, ...], BeforeValidator(_listed), AfterValidator(_in_order)] = (0,)
    """The years in which it may be bought. A purchase in year b works from year b + 1. [years]"""
    cost_change_per_year: SignedRate = 0.0
    """A purchase in year b costs the unit price × (1 + this)^b. [fraction]"""
    grant_share: Share = 0.0
    """The share of each purchase and fixed cost that a grant pays. Replacements get none. [fraction]"""

    def idle_keys(self) -> set[str]:
        # [pv], [wind] and [storage] say their kind by their name.
        return super().idle_keys() | ({"kind"} - self.model_fields_set)

    @property
    def sizes(self) -> tuple[Size, ...]:
        """What is sized, in the units of datasheets."""
        raise NotImplementedError

    def require_fit(self, years: int) -> None:
        """Raise `Conflict` for a key that cannot hold over a study of so many years."""
        if self.build_years[-1] >= years:
            raise Conflict(
                "build_years",
                f"has {self.build_years[-1]}, but a purchase in year b works from year b + 1, and the study "
                f"ends with year {years}. Use years from 0 to {years - 1}, or raise economics.years.",
            )

    def require_fit_to_load(self, load_kw: Array, grid: TimeGrid, traffic: Array) -> None:
        """Raise `Conflict` for a duty that no allowed size meets. `traffic` scales the load of each year."""

    def result_names(self, name: str) -> set[str]:
        """The columns of the dispatch and the parts of the costs that a device of this name takes."""
        return {name, f"{name}_kw"}

    def warnings(self, context: Context) -> Iterator[Message]:
        """Warn of keys that are valid, but probably not meant or without effect."""
        table, years = context.table, context.years
        if self.replacement_share != 1 and all((size.life_years or years) >= years for size in self.sizes):
            reason = f"nothing wears out within economics.years; give {table}.{self.LIVES[0]}"
            yield no_effect(f"{table}.replacement_share", reason)
        if self.cost_change_per_year and self.build_years == (0,):
            reason = "the only build year is 0; replacement_share sets the price of replacements"
            yield no_effect(f"{table}.cost_change_per_year", reason)
