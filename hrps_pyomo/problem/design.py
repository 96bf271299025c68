"""The two halves of an answer: what is built, and how it is run. Units are kW, kWh, m² and hours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError

# The field of `Design` that holds each size of the standard devices, by the size's key.
FIELDS = {
    "pv.kwp": "pv_area_m2",
    "wind.kw": "wind_area_m2",
    "storage.power_kw": "storage_power_kw",
    "storage.energy_kwh": "storage_energy_kwh",
}
RATINGS = {"pv.kwp": "pv_kwp", "wind.kw": "wind_kw"}
COUNTS = {"wind.kw": "turbines", "storage.energy_kwh": "storage_modules", "storage.power_kw": "power_modules"}
ORDER_UNITS = (*RATINGS.values(), *COUNTS.values())


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Design:
    """What is built. Give each size in any one of the ways below; a result's design has them all.

    Parameters
    ----------
    pv_area_m2, wind_area_m2, storage_power_kw, storage_energy_kwh : float
        The totals, existing and new, of the devices named pv, wind and storage.
    pv_kwp, wind_kw : float, optional
        The same totals of PV and wind, as ratings.
    turbines, storage_modules, power_modules : float, optional
        The numbers of new turbines, energy modules and power modules. None without the size of a unit.
    sizes : dict, optional
        The totals of any devices, by "device.size", such as "storage.energy_kwh".
    purchases : dict, optional
        What is new of each of those sizes, by build year.

    Examples
    --------
    >>> Design(pv_kwp=2000, storage_power_kw=500, storage_energy_kwh=1000).sizes["pv.kwp"]
    2000
    """

    # Slots keep these out of `vars` and `astuple`, which see the four fields alone.
    __slots__ = ("__dict__", *ORDER_UNITS, "sizes", "purchases")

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
        sizes: Mapping[str, float] | None = None,
        purchases: Mapping[str, Mapping[int, float]] | None = None,
    ) -> None:
        self.sizes: dict[str, Any]
        self.purchases: dict[str, dict[int, Any]]
        bought = _by_whole_years(purchases or {})
        if sizes is None:
            known = zip(FIELDS, (pv_kwp, wind_kw, storage_power_kw, storage_energy_kwh), strict=True)
            sizes = {key: total for key, total in known if total is not None and key not in bought}
        fields = pv_area_m2, wind_area_m2, storage_power_kw, storage_energy_kwh
        values = *fields, pv_kwp, wind_kw, turbines, storage_modules, power_modules, dict(sizes), bought
        for name, value in zip((*FIELDS.values(), *self.__slots__[1:]), values, strict=True):
            object.__setattr__(self, name, value)

    def to_dict(self) -> dict[str, Any]:
        """The four fields, the same in the units that one orders, then `sizes` and `purchases`."""
        stated = {name: getattr(self, name) for name in (*FIELDS.values(), *ORDER_UNITS)}
        purchases = {key: dict(by_year) for key, by_year in self.purchases.items()}
        return stated | {"sizes": dict(self.sizes), "purchases": purchases}

    def _repr_html_(self) -> str | None:
        """For Jupyter: a table of the sizes, with a column for each year in which something is bought."""
        if not (keys := list(self.sizes | self.purchases)) or not self._has_numbers():
            return None
        table = pd.DataFrame({"total": self.sizes}, keys)
        for year in sorted({year for each in self.purchases.values() for year, new in each.items() if new}):
            table[f"new in year {year}"] = [self.purchases.get(key, {}).get(year, 0.0) for key in keys]
        return str(table.to_html(float_format="{:,.1f}".format, na_rep=""))

    def _has_numbers(self) -> bool:
        """False for the design of Pyomo variables that `constraints=` is given."""
        return all(isinstance(value, Real) for value in vars(self).values())

    def _beyond_fields(self) -> tuple[dict[str, Any], dict[str, dict[int, Any]]]:
        """The totals and the purchases that the four fields do not imply."""
        known = {key for key, name in FIELDS.items() if getattr(self, name)}
        sizes = {key: total for key, total in self.sizes.items() if total and key not in known}
        purchases = {
            key: {year: amount for year, amount in by_year.items() if amount}
            for key, by_year in self.purchases.items()
            if any(amount and (year or key not in known) for year, amount in by_year.items())
        }
        return sizes, purchases

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Design):
            return NotImplemented
        return vars(self) == vars(other) and self._beyond_fields() == other._beyond_fields()

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def __repr__(self) -> str:
        shown = dict(vars(self))
        if self._has_numbers():
            others = zip(("sizes", "purchases"), self._beyond_fields(), strict=True)
            shown |= {name: value for name, value in others if value}
        return f"Design({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def __reduce__(self) -> tuple[Any, tuple[()]]:
        return partial(Design, **self.to_dict()), ()


def _by_whole_years(purchases: Mapping[str, Mapping[Any, float]]) -> dict[str, dict[int, float]]:
    """A copy with years as integers, which JSON writes as text."""
    try:
        if all(float(year) == int(year) for by_year in purchases.values() for year in by_year.keys()):  # noqa: SIM118
            return {key: {int(year): new for year, new in each.items()} for key, each in purchases.items()}
    except (AttributeError, TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        "purchases must give each size its amounts by whole build year, as in "
        f'{{"storage.power_kw": {{0: 500, 8: 200}}}}, not {purchases!r}.'
    )


class StoreFlows(NamedTuple):
    """The dispatch of one store."""

    charge_kw: Array
    discharge_kw: Array
    stored_kwh: Array


class Flows(NamedTuple):
    """A dispatch: one value per step, with the state of charge at the step's end.

    With several stores, each of their three flows has a row for each of `Case.stores`.
    """

    spilled_kw: Array
    charge_kw: Array
    discharge_kw: Array
    stored_kwh: Array
    import_kw: Array
    export_kw: Array

    @classmethod
    def of(cls, spilled: Array, stores: Sequence[StoreFlows], imported: Array, exported: Array) -> Self:
        charge, discharge, stored = stores[0] if len(stores) == 1 else np.stack(stores, axis=1)
        return cls(spilled, charge, discharge, stored, imported, exported)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Dispatches of consecutive steps, as one."""
        return cls(*(np.concatenate(flow, axis=-1) for flow in zip(*parts, strict=True)))

    @property
    def stores(self) -> list[StoreFlows]:
        rows = np.atleast_2d(self.charge_kw, self.discharge_kw, self.stored_kwh)
        return [StoreFlows(*flows) for flows in zip(*rows, strict=True)]


class Plan(NamedTuple):
    """The few numbers from which the kernel finds a case's whole dispatch again."""

    levels: tuple[float, ...]  # the tariff's capacity variables
    stored_kwh: float  # where the horizon starts and ends
    accuracy: float = 1e-10  # the share of a nonlinear bill that may be wasted
    block_states: tuple[tuple[int, float], ...] = ()  # under a meter: each block's first step and kWh
