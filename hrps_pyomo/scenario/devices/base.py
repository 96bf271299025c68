"""What all equipment shares: its costs beyond the price, and the sizes that can be ordered."""

import math
from collections.abc import Iterator
from typing import Annotated, ClassVar, NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.messages import Message
from hrps_pyomo.scenario.fields import Amount, Conflict, Rate, Table, Usual, number, usual_fraction
from hrps_pyomo.series import Samples

# Three modules of 0.1 fit under a cap of 0.3, though their floating-point sum does not.
_ROUNDING = 1e-9


USUAL_LIFE = Usual(0, 100, "It is in years, not in cycles or hours.")


def caution(code: str, text: str) -> Message:
    return Message(text, code, "caution")


def no_effect(key: str, reason: str) -> Message:
    return Message(f"{key} has no effect, because {reason}.", "no_effect", "caution")


class Context(NamedTuple):
    """What a device needs to know of its scenario in order to judge its own keys."""

    table: str  # the device's dotted key
    years: int
    series: Array  # its weather or output
    samples: Samples | None  # what was read for that series


class Equipment(Table):
    """The keys of `pv`, `wind` and `storage` alike."""

    kind: ClassVar[str]
    USUAL: ClassVar = {"om_fraction_per_year": usual_fraction(0.2)}
    LIVES: ClassVar[tuple[str, ...]] = ("life_years",)

    fixed_cost: Amount = 0.0
    om_fraction_per_year: Rate = 0.0
    replacement_share: Annotated[float, number(lambda x: 0 <= x <= 2, "from 0 to 2", share=True)] = 1.0

    def warnings(self, context: Context) -> Iterator[Message]:
        """Warn of keys that are valid, but probably not meant or without effect."""
        table, years = context.table, context.years
        if self.replacement_share != 1 and all((getattr(self, key) or years) >= years for key in self.LIVES):
            reason = f"nothing wears out within economics.years; give {table}.{self.LIVES[0]}"
            yield no_effect(f"{table}.replacement_share", reason)


class Stated(NamedTuple):
    """A size, and the key that gave it."""

    key: str
    size: float


class Ladder(NamedTuple):
    """The totals that one size can take: what exists, and whole units more. A unit of 0 is any amount."""

    lowest: Stated
    cap: Stated
    existing: Stated
    unit: Stated
    measure: str

    def rung_from(self, size: float) -> float:
        """The least total of at least `size`, which may be above the cap."""
        new, unit = max(size, self.lowest.size, self.existing.size) - self.existing.size, self.unit.size
        if unit and math.isfinite(new / unit):
            new = unit * math.ceil(new / unit - _ROUNDING)
        return self.existing.size + new

    def allows(self, size: float) -> bool:
        return not exceeds(size, self.cap.size)

    def require_some_rung(self, noun: str) -> None:
        """Refuse bounds that no total meets. A cap at what exists is the way to allow nothing new."""
        cap = f"{{table}}{self.cap.key} ({self._shown(self.cap)})"
        unit = f"{self.unit.size:,.10g} {self.measure}"
        for floor in (self.lowest, self.existing):
            if not self.allows(floor.size):
                raise Conflict(floor.key, f"({self._shown(floor)}) is above {cap}. Change one of them.")
        if not self.allows(self.unit.size) and exceeds(self.cap.size, self.existing.size):
            raise Conflict(
                self.unit.key,
                f"makes one {noun} {unit}, which is larger than {cap}. "
                f"Raise the cap, or choose a smaller {noun}.",
            )
        if not self.allows(self.rung_from(0)):
            beside = f", above {{table}}{self.existing.key}," if self.existing.size else ""
            raise Conflict(
                self.lowest.key,
                f"({self._shown(self.lowest)}) and {cap} leave{beside} no whole number of {noun}s of "
                f"{unit} ({{table}}{self.unit.key}). Widen the bounds.",
            )

    def _shown(self, stated: Stated) -> str:
        """The measure is added where the key's own name does not give it."""
        is_named = stated.key.endswith(self.measure.lower().replace("²", "2"))
        return f"{stated.size:,.10g}" + ("" if is_named else f" {self.measure}")


def exceeds(size: float, bound: float) -> bool:
    return size > bound * (1 + _ROUNDING)
