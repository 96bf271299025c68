"""The two halves of an answer: what is built, and how it is run. Units are kW, kWh, m² and hours."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

from hrps_pyomo.arrays import Array

ORDER_UNITS = ("pv_kwp", "wind_kw", "turbines", "storage_modules", "power_modules")


@dataclass(frozen=True, init=False)
class Design:
    """The four sizes, which are totals: what exists and what is new.

    A result's design also tells them as they are ordered. `pv_kwp` and `wind_kw` are totals. `turbines`,
    `storage_modules` (of energy) and `power_modules` count what is new, and are None without a unit's size.
    """

    # Slots keep these out of `vars`, `astuple` and `==`, which see the four sizes alone.
    __slots__ = ("__dict__", *ORDER_UNITS)

    pv_area_m2: float = 0.0
    wind_area_m2: float = 0.0
    storage_power_kw: float = 0.0
    storage_energy_kwh: float = 0.0

    def __init__(
        self,
        pv_area_m2: float = 0.0,
        wind_area_m2: float = 0.0,
        storage_power_kw: float = 0.0,
        storage_energy_kwh: float = 0.0,
        *,
        pv_kwp: float | None = None,
        wind_kw: float | None = None,
        turbines: float | None = None,
        storage_modules: float | None = None,
        power_modules: float | None = None,
    ) -> None:
        sizes = pv_area_m2, wind_area_m2, storage_power_kw, storage_energy_kwh
        ordered = pv_kwp, wind_kw, turbines, storage_modules, power_modules
        for name, value in zip((*SIZES, *ORDER_UNITS), (*sizes, *ordered), strict=True):
            object.__setattr__(self, name, value)

    def to_dict(self) -> dict[str, Any]:
        """The four sizes, then the same in the units that one orders."""
        return {name: getattr(self, name) for name in (*SIZES, *ORDER_UNITS)}

    def __reduce__(self) -> tuple[Any, tuple[()]]:
        return partial(Design, **self.to_dict()), ()


SIZES = tuple(field.name for field in fields(Design))
PV, WIND, POWER, ENERGY = range(4)
COUNTS = {WIND: "turbines", ENERGY: "storage_modules", POWER: "power_modules"}


class Flows(NamedTuple):
    """A dispatch: one value per step, with the storage level at the step's end."""

    spilled_kw: Array
    charge_kw: Array
    discharge_kw: Array
    stored_kwh: Array
    import_kw: Array
    export_kw: Array


class Plan(NamedTuple):
    """The few numbers from which the kernel finds a case's whole dispatch again."""

    levels: tuple[float, ...]  # of the tariff
    stored_kwh: float  # where the horizon starts and ends
    accuracy: float = 1e-10  # the share of a nonlinear bill that may be wasted
