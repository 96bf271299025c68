"""What PV and wind share. A plant is sized by area, and may be described in square metres or in kW."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.messages import Message
from hrps_pyomo.scenario.devices.base import USUAL_LIFE, Context, Device, Size
from hrps_pyomo.scenario.fields import (
    Amount,
    Life,
    Limit,
    Rate,
    Usual,
    twins,
    usual_fraction,
    usual_price,
)
from hrps_pyomo.scenario.sources import Source
from hrps_pyomo.series import Panels

# How the keys begin that bear on what is bought, and not on what a new square metre yields.
_COMMERCIAL = ("cost_", "min_", "max_", "existing_", "life_", "degradation_", *Device.model_fields)


class Sizing(NamedTuple):
    """A plant's price and bounds by area, whichever keys gave them."""

    cost_per_m2: float
    min_m2: float
    max_m2: float
    existing_m2: float
    unit_m2: float  # 0 where any area can be bought
    cap_key: str


def area_twins(kw: str) -> dict[str, tuple[str, ...]]:
    """The keys per square metre, each paired with its key per kW."""
    return twins(
        ("cost_per_m2", f"cost_per_{kw}"), ("min_area_m2", f"min_{kw}"), ("max_area_m2", f"max_{kw}")
    )


class Plant(Device):
    """A PV array or a type of turbine."""

    WEATHER: ClassVar[str]  # the key that may stand in place of `output`
    KW: ClassVar[str]  # how the keys in datasheet units end
    AGEING = ("degradation_per_year",)
    USUAL: ClassVar = {
        **Device.USUAL,
        "losses": Usual(0, 0.5, "It is the share that is lost, not the share that is left."),
        "degradation_per_year": usual_fraction(0.05),
        "life_years": USUAL_LIFE,
        "cost_per_m2": usual_price(0, 20_000, "m²"),
    }

    output: Source | None = None
    """A series of the output per rated kW, in place of the weather. [kW/kW]"""
    cost_per_m2: Amount | None = None
    """The purchase price by area of panel or swept rotor, in place of that per kW. [per m²]"""
    min_area_m2: Amount = 0.0
    """The smallest total area. [m²]"""
    max_area_m2: Limit = math.inf
    """The largest total area. [m²]"""
    losses: Rate = 0.0
    """The share of the output that is lost. Leave it out if an `output` includes it. [fraction]"""
    degradation_per_year: Rate = 0.0
    """The share of the output that is lost with each whole year of age. [fraction]"""
    life_years: Life | None = None
    """After this long it is bought again; by default it lasts the study. [years]"""

    @property
    def kw_per_m2(self) -> float:
        """The rated power of one square metre."""
        raise NotImplementedError

    @property
    def in_kw(self) -> bool:
        """Whether the table speaks in datasheet units."""
        stated = (self._in_kw(stem) is not None for stem in ("cost_per", "min", "max"))
        return any(stated) or bool(self._in_kw("existing"))

    @property
    def sizing(self) -> Sizing:
        cost_per_kw = self._in_kw("cost_per")
        return Sizing(
            (self.cost_per_m2 or 0.0) if cost_per_kw is None else cost_per_kw * self.kw_per_m2,
            self._area("min"),
            self._area("max"),
            self._area("existing"),
            self._unit_m2(),
            f"{self.kind}.{self._key('max')}",
        )

    @property
    def sizes(self) -> tuple[Size, ...]:
        return (self._size(self.KW.replace("w", "W"), self.kw_per_m2),)

    @property
    def series_name(self) -> str:
        """The key of the series that drives it."""
        return self.WEATHER if self.output is None else "output"

    @property
    def panels(self) -> Panels | None:
        """The plane onto which its series is turned as it is laid on the time grid, if any."""
        return None

    def convert(self, series: Array, health: float = 1.0) -> Array:
        """kW per m² from its weather or output, when `health` of its first output is left."""
        raise NotImplementedError

    @property
    def physics(self) -> Hashable:
        """Equal for plants that convert alike, so that variants which differ in a price share their yield."""
        physical = (value for key, value in self if not key.startswith((*_COMMERCIAL, *self.SERIES)))
        return self.kind, *physical

    def warnings(self, context: Context) -> Iterator[Message]:
        yield from super().warnings(context)
        if self.losses and (samples := context.samples) and samples.losses:
            yield Message(
                f"{context.table}.output: {samples.source} has {samples.losses:.0%} of losses taken off "
                f"already, and {context.table}.losses takes {self.losses:.0%} more. Set losses = 0, unless "
                "these are further losses.",
                "losses_twice",
            )

    def _in_kw(self, stem: str) -> float | None:
        return getattr(self, f"{stem}_{self.KW}")

    def _area(self, stem: str) -> float:
        kw = self._in_kw(stem)
        return getattr(self, f"{stem}_area_m2") if kw is None else kw / self.kw_per_m2

    def _key(self, stem: str) -> str:
        """The twin that gave a bound, or else the one in the table's own units."""
        by_area = f"{stem}_area_m2"
        return f"{stem}_{self.KW}" if self.in_kw and by_area not in self.model_fields_set else by_area

    def _unit_m2(self) -> float:
        return 0.0

    def _size(self, unit: str, per_m2: float, module_key: str = "") -> Size:
        """Its one size, in a unit of which a square metre holds `per_m2`."""
        cost, smallest, largest, existing, module, _ = self.sizing
        amounts = (per_m2 * area for area in (existing, smallest, largest, module))
        keys = {"smallest": self._key("min"), "largest": self._key("max"), "module": module_key}
        keys["existing"] = f"existing_{self.KW}"
        return Size._make(
            (self.KW, unit, cost / per_m2, *amounts, self.life_years, self.degradation_per_year, keys)
        )

    def _require_some_size(self, module_key: str = "") -> None:
        self.require_either("cost_per_m2", f"cost_per_{self.KW}")
        unit, per_m2 = (self.sizes[0].unit, self.kw_per_m2) if self.in_kw else ("m²", 1.0)
        self._size(unit, per_m2, module_key).require_orderable("turbine")


@dataclass(frozen=True, eq=False)
class Yield:
    """What one square metre of a plant gives in each step, in kW."""

    plant: Plant
    key: str  # the dotted key of its series
    series: Array  # the weather or output, as a row of equal parts for each step
    values: Array  # when new, after losses and clipping

    def at(self, health: float) -> Array:
        """The yield when `health` of the first output is left."""
        return self.values if health == 1 else self.plant.convert(self.series, health).mean(axis=1)
