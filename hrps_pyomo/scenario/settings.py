"""All the tables of a scenario, checked against each other, before any file is read."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from hrps_pyomo.scenario.devices import Device, Pv, Storage, Wind
from hrps_pyomo.scenario.devices.named import Devices, NamedDevices, with_own_tables
from hrps_pyomo.scenario.fields import REMOVABLE, REMOVABLE_LIST, Conflict, Table, removes, whole
from hrps_pyomo.scenario.schema import OWN_TABLES
from hrps_pyomo.scenario.sources import SERIES_KEYS
from hrps_pyomo.scenario.tables import Economics, Future, Load, Risk, Time, probabilities
from hrps_pyomo.scenario.tariff.grid import Grid
from hrps_pyomo.series import Quantity

FORMAT = 1
MAX_COMPOUNDING = 1e100  # so that the product of all three rates, and a cost, is still a float


def _readable_format(version: int) -> int:
    if version > FORMAT:
        raise ValueError(f"is {version}, but this version reads format {FORMAT}. Upgrade hrps_pyomo.")
    return version


class Settings(Table):
    """The keys of a scenario file."""

    format: Annotated[int, whole(1, math.inf), AfterValidator(_readable_format)] = FORMAT
    """The version of this file format. A newer one is refused."""
    name: str = ""
    """The title in summaries and reports."""
    currency: str = "EUR"
    """The currency of every cost and price."""
    time: Time = Time()
    load: Load
    pv: Annotated[Pv | None, REMOVABLE] = None
    wind: Annotated[Wind | None, REMOVABLE] = None
    storage: Annotated[Storage | None, REMOVABLE] = None
    devices: NamedDevices = Devices()  # type: ignore[assignment]
    grid: Grid
    economics: Economics = Economics()
    futures: Annotated[tuple[Future, ...], REMOVABLE_LIST] = ()
    risk: Annotated[Risk, BeforeValidator(lambda value: {} if removes(value) else value)] = Risk()

    @model_validator(mode="before")
    @classmethod
    def _one_spelling(cls, given: Any) -> Any:
        return with_own_tables(given) if isinstance(given, Mapping) else given

    @model_validator(mode="after")
    def _check_across_tables(self) -> Self:
        self.require_unique_names("futures", "future")
        probabilities(self.futures)
        self._require_finite_compounding()
        for name, device in self.equipment.items():
            try:
                device.require_fit(self.economics.years)
            except Conflict as conflict:
                raise conflict.within(self.table_of(name)) from None
        return self

    def _require_finite_compounding(self) -> None:
        years = self.economics.years
        rates = {
            "economics.discount_rate": self.economics.discount_rate,
            "economics.price_growth_per_year": self.economics.price_growth_per_year,
        }
        for key, rate in rates.items():
            if abs(digits := years * math.log10(1 + rate)) > math.log10(MAX_COMPOUNDING):
                raise Conflict(
                    key,
                    f"({rate:g}) compounds to a factor of 1e{digits:.0f} over {years} years, which is past "
                    "what can be computed. Bring the rate nearer to 0, or lower economics.years.",
                )

    @property
    def equipment(self) -> dict[str, Device]:
        """Every device of the site, by name: `pv`, `wind` and `storage`, then those of `devices`."""
        devices = {"pv": self.pv, "wind": self.wind, "storage": self.storage, **self.devices}
        return {name: device for name, device in devices.items() if device is not None}

    def table_of(self, name: str) -> str:
        """The dotted key of a device's table."""
        return name if name in OWN_TABLES else f"devices.{name}"

    def setting(self, key: str) -> Any:
        """The value of a dotted key of a table, or None where the scenario lacks that table."""
        table, _, name = key.rpartition(".")
        top, _, device = table.partition(".")
        return getattr(self.devices.get(device) if device else getattr(self, top), name, None)

    @property
    def series_keys(self) -> dict[str, Quantity]:
        """The dotted key of each series that the scenario has, with what it measures."""
        keys = dict(SERIES_KEYS)
        for name, device in self.equipment.items():
            keys |= {f"{self.table_of(name)}.{key}": quantity for key, quantity in device.SERIES.items()}
        return {key: quantity for key, quantity in keys.items() if self.setting(key) is not None}

    def yearly_rates(self) -> list[str]:
        """The keys that make one year differ from the next."""
        ageing = (
            f"{self.table_of(name)}.{key}" for name, each in self.equipment.items() for key in each.AGEING
        )
        keys = ("load.growth_per_year", *ageing, "economics.price_growth_per_year")
        return [key for key in keys if self.setting(key)]
