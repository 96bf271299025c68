"""A plant's conversion of its series, as a function."""

from dataclasses import dataclass

from hrps_pyomo.arrays import Array
from hrps_pyomo.scenario.devices.plant import Plant
from hrps_pyomo.scenario.settings import Settings


@dataclass(frozen=True)
class Conversion:
    key: str
    kw_per_m2: float
    plant: Plant | None

    def __call__(self, series: Array) -> Array:
        return self.plant.convert(series) if self.plant else 0 * series


def conversions(scenario: Settings) -> list[Conversion]:
    """Those of PV and of wind."""
    return [
        Conversion(f"{name}.{plant.series_name}", plant.kw_per_m2, plant)
        if plant
        else Conversion("", 0, None)
        for name, plant in (("pv", scenario.pv), ("wind", scenario.wind))
    ]
