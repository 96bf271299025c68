"""The table of a PV array. Equation numbers are the paper's."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.messages import Message
from hrps_pyomo.scenario.devices.base import Context
from hrps_pyomo.scenario.devices.plant import Plant, area_twins
from hrps_pyomo.scenario.fields import (
    Amount,
    Conflict,
    Efficiency,
    Limit,
    Usual,
    between,
    usual_price,
)
from hrps_pyomo.scenario.sources import Source, origin_of
from hrps_pyomo.series import Panels, Quantity

FULL_SUN_W_M2 = 1000  # at which a panel gives its rated kWp


class Pv(Plant):
    """A PV array. With `tilt`, the irradiance is taken as horizontal and turned onto the panels."""

    WEATHER = "irradiance"
    SERIES: ClassVar = {"irradiance": Quantity.IRRADIANCE, "output": Quantity.OUTPUT}
    SET_BY_FUTURES = (*SERIES, "latitude", "longitude")
    KW = "kwp"
    DISPLACES = area_twins(KW) | {"irradiance": ("output",), "output": ("irradiance", "tilt", "azimuth")}
    USUAL: ClassVar = {
        **Plant.USUAL,
        "cost_per_kwp": usual_price(5, 50_000, "kWp"),
        "dc_ac_ratio": Usual(0.95, 3, "It is the panels' kWp per kW of inverter, such as 1.25."),
        "tilt": Usual(1, 90, "It is in degrees, not in radians."),
    }

    kind: Literal["pv"] = "pv"
    irradiance: Source | None = None
    """A series of the sunlight on the panels, or on level ground if `tilt` is given. [W/m²]"""
    efficiency: Efficiency = 0.2
    """The kWp per m². [fraction]"""
    cost_per_kwp: Amount | None = None
    """The purchase price. This or `cost_per_m2` is required. [per kWp]"""
    min_kwp: Amount | None = None
    """The smallest total. [kWp]"""
    max_kwp: Limit | None = None
    """The largest total. [kWp]"""
    existing_kwp: Amount = 0.0
    """What is already there. [kWp]"""
    dc_ac_ratio: Annotated[float, between(0.1, 10)] | None = None
    """The kWp per kW of inverter. After losses and ageing, a kWp gives at most 1 / this kW."""
    tilt: Annotated[float, between(0, 90, " degrees")] | None = None
    """The panels' angle from horizontal. It needs `irradiance`, `latitude` and `longitude`. [degrees]"""
    azimuth: Annotated[float, between(0, 360, " degrees clockwise from north (180 is south)")] | None = None
    """Clockwise from north, so that 180 is south; by default, towards the equator. [degrees]"""
    latitude: Annotated[float, between(-90, 90, " degrees north")] | None = None
    """Positive to the north. [degrees]"""
    longitude: Annotated[float, between(-180, 180, " degrees east")] | None = None
    """Positive to the east. [degrees]"""

    def model_post_init(self, context: Any) -> None:
        self.require_either("irradiance", "output")
        self._require_some_size()
        if self.tilt is None and self.azimuth is not None:
            raise Conflict(
                "azimuth", "has no effect without {table}tilt. Give the tilt, or remove the azimuth."
            )
        if self.tilt is not None and None in (self.latitude, self.longitude):
            raise Conflict(
                "tilt",
                "needs the position of the sun. Give {table}latitude and {table}longitude, in degrees.",
            )

    @property
    def kw_per_m2(self) -> float:
        return self.efficiency

    @property
    def panels(self) -> Panels | None:
        if self.tilt is None or self.latitude is None or self.longitude is None:
            return None
        towards_equator = 180.0 if self.latitude >= 0 else 0.0
        azimuth = towards_equator if self.azimuth is None else self.azimuth
        return Panels(self.latitude, self.longitude, self.tilt, azimuth)

    def convert(self, series: Array, health: float = 1.0) -> Array:
        """Equation (1), with an efficiency and losses. The panels age before the inverter clips."""
        irradiance = series if self.output is None else series * FULL_SUN_W_M2
        made = self.efficiency * irradiance / FULL_SUN_W_M2 * ((1 - self.losses) * health)
        return made if self.dc_ac_ratio is None else np.minimum(made, self.efficiency / self.dc_ac_ratio)

    def warnings(self, context: Context) -> Iterator[Message]:
        yield from super().warnings(context)
        table, samples = context.table, context.samples
        is_by_area = self.cost_per_m2 is not None or self.min_area_m2 or self.max_area_m2 < math.inf
        if is_by_area and self.efficiency > 0.5:
            yield Message(
                f"{table}.efficiency = {self.efficiency:g} is more than any panel reaches. It is the kWp "
                f"per m², about 0.2; a performance ratio of 0.85 is {table}.losses = 0.15.",
                "unusual_value",
            )
        if not self.tilt or self.latitude is None:
            return
        if samples and (samples.on_plane or origin_of(self.irradiance).tilt):
            yield Message(
                f"{table}.irradiance: {samples.source} is on the panels' plane already, and {table}.tilt "
                f"turns it a second time. Remove {table}.tilt, or give horizontal irradiance.",
                "tilted_twice",
            )
        pole = 0 if self.latitude > 0 else 180
        off_pole = 180 if self.azimuth is None else abs((self.azimuth - pole + 180) % 360 - 180)
        if off_pole < 80 and abs(self.latitude) > 10:
            yield Message(
                f"{table}.azimuth = {self.azimuth:g} turns the panels away from the equator. It counts "
                "clockwise from north, so 180 is south; add 180 to an azimuth from PVGIS.",
                "faces_pole",
            )
