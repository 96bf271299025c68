"""How a plant's table turns its series into kW per m²."""

from dataclasses import dataclass, replace

from hrps_pyomo.arrays import Array
from hrps_pyomo.scenario.devices.plants import PowerCurve, Pv, Wind
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.series import Panels, physics


@dataclass(frozen=True)
class Conversion:
    """A function of the series at `key`. It holds no price, so variants that differ in one share it."""

    key: str
    kw_per_m2: float = 0.0
    losses: float = 0.0

    def __call__(self, output: Array) -> Array:
        return self.kw_per_m2 * output * (1 - self.losses)

    def aged(self, health: float) -> "Conversion":
        """The conversion of a plant that has this share of its first output left."""
        return replace(self, losses=1 - (1 - self.losses) * health)


@dataclass(frozen=True, eq=False)
class Yield:
    """What one square metre of a plant gives in each step, in kW."""

    conversion: Conversion
    series: Array  # the weather or output: a row of equal parts for each step
    values: Array  # when new, after losses and clipping

    @property
    def key(self) -> str:
        """The dotted key of its series."""
        return self.conversion.key

    def at(self, health: float) -> Array:
        """The yield once `health` of the output is left. Panels age before their inverter clips."""
        return self.values if health == 1 else self.conversion.aged(health)(self.series).mean(axis=1)


@dataclass(frozen=True)
class _Solar(Conversion):
    dc_ac_ratio: float | None = None

    def __call__(self, sun: Array) -> Array:
        irradiance = sun * physics.FULL_SUN_W_M2 if self.key == "pv.output" else sun
        return physics.pv_yield(irradiance, self.kw_per_m2, self.losses, self.dc_ac_ratio)


@dataclass(frozen=True, kw_only=True)
class _Turbine(Conversion):
    shear: tuple[float, float, float] | None
    curve: PowerCurve | None
    formula: tuple[float, ...]

    def __call__(self, speed: Array) -> Array:
        at_hub = physics.hub_speed(speed, *self.shear) if self.shear else speed
        if self.curve is None:
            return physics.wind_yield(at_hub, *self.formula) * (1 - self.losses)
        return super().__call__(physics.curve_output(at_hub, self.curve.speed, self.curve.kw))


def conversions(scenario: Settings) -> tuple[Conversion, Conversion]:
    """Those of PV and of wind. A plant that the site lacks yields nothing."""
    return _of_pv(scenario.pv), _of_wind(scenario.wind)


def _of_pv(pv: Pv | None) -> Conversion:
    if pv is None:
        return Conversion("pv.output")
    return _Solar(
        "pv.irradiance" if pv.output is None else "pv.output", pv.kw_per_m2, pv.losses, pv.dc_ac_ratio
    )


def _of_wind(wind: Wind | None) -> Conversion:
    if wind is None:
        return Conversion("wind.output")
    if wind.output is not None:
        return Conversion("wind.output", wind.kw_per_m2, wind.losses)
    measured, hub = wind.measured_height_m, wind.hub_height_m
    formula = (
        wind.air_density,
        wind.power_coefficient,
        wind.cut_in_speed,
        wind.rated_speed,
        wind.cut_off_speed,
    )
    return _Turbine(
        "wind.speed",
        wind.kw_per_m2,
        wind.losses,
        shear=(measured, hub, wind.shear_exponent) if measured and hub else None,
        curve=wind.power_curve,
        formula=tuple(each for each in formula if each is not None),
    )


def panels_of(pv: Pv | None) -> Panels | None:
    if pv is None or pv.tilt is None or pv.latitude is None or pv.longitude is None:
        return None
    towards_equator = 180.0 if pv.latitude >= 0 else 0.0
    return Panels(pv.latitude, pv.longitude, pv.tilt, towards_equator if pv.azimuth is None else pv.azimuth)
