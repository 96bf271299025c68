"""The `pv` and `wind` tables. Each is sized by area, and may be described in square metres or in kW."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, ClassVar, NamedTuple

from hrps_pyomo.messages import Message
from hrps_pyomo.scenario.devices.base import (
    USUAL_LIFE,
    Context,
    Equipment,
    Ladder,
    Stated,
    caution,
    no_effect,
)
from hrps_pyomo.scenario.fields import (
    Amount,
    Conflict,
    Efficiency,
    Life,
    Limit,
    Positive,
    Rate,
    Switch,
    Table,
    Usual,
    between,
    twins,
    usual_fraction,
    usual_price,
)
from hrps_pyomo.scenario.sources import Source, origin_of
from hrps_pyomo.series import physics

TYPICAL_TURBINE_KW_PER_M2 = 0.3
BETZ_LIMIT = 16 / 27  # the largest share of the wind's power that a rotor can capture
_LOWEST_HUB_M = 15  # weather stations measure at 10 m
_LOWEST_CUT_OFF = 20  # m/s; most turbines stop at 25
_NEEDED_BY_FORMULA = ("power_coefficient", "rated_speed", "cut_off_speed")
_FORMULA = (*_NEEDED_BY_FORMULA, "air_density", "cut_in_speed")
_SHEAR = ("measured_height_m", "hub_height_m", "shear_exponent")


class Sizing(NamedTuple):
    """A plant's price and bounds by area, whichever keys gave them."""

    cost_per_m2: float
    min_m2: float
    max_m2: float
    existing_m2: float
    unit_m2: float  # 0 where any area can be bought
    cap_key: str


def _area_twins(kw: str) -> dict[str, tuple[str, ...]]:
    return twins(
        ("cost_per_m2", f"cost_per_{kw}"), ("min_area_m2", f"min_{kw}"), ("max_area_m2", f"max_{kw}")
    )


class Plant(Equipment):
    """What PV and wind share: an area to size, and its costs."""

    TABLE: ClassVar[str]
    KW: ClassVar[str]  # how the keys in datasheet units end
    USUAL: ClassVar = {
        **Equipment.USUAL,
        "losses": Usual(0, 0.5, "It is the share that is lost, not the share that is left."),
        "degradation_per_year": usual_fraction(0.05),
        "life_years": USUAL_LIFE,
        "cost_per_m2": usual_price(0, 20_000, "m²"),
    }

    output: Source | None = None
    cost_per_m2: Amount | None = None
    min_area_m2: Amount = 0.0
    max_area_m2: Limit = math.inf
    losses: Rate = 0.0
    degradation_per_year: Rate = 0.0
    life_years: Life | None = None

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
            self._area("min").size,
            self._area("max").size,
            self._area("existing").size,
            self._unit_m2(),
            f"{self.TABLE}.{self._area('max').key}",
        )

    def warnings(self, context: Context) -> Iterator[Message]:
        yield from super().warnings(context)
        if self.losses and (samples := context.samples) and samples.losses:
            yield caution(
                "losses_twice",
                f"{context.table}.output: {samples.source} has {samples.losses:.0%} of losses taken off "
                f"already, and {context.table}.losses takes {self.losses:.0%} more. Set losses = 0, unless "
                "these are further losses.",
            )

    def _in_kw(self, stem: str) -> float | None:
        return getattr(self, f"{stem}_{self.KW}")

    def _area(self, stem: str) -> Stated:
        by_area, by_kw = f"{stem}_area_m2", f"{stem}_{self.KW}"
        if (kw := self._in_kw(stem)) is not None:
            return Stated(by_kw, kw / self.kw_per_m2)
        key = by_kw if self.in_kw and by_area not in self.model_fields_set else by_area
        return Stated(key, getattr(self, by_area))

    def _unit_m2(self) -> float:
        return 0.0

    def _require_some_size(self, unit_key: str = "") -> None:
        self.require_either("cost_per_m2", f"cost_per_{self.KW}")
        areas = (*map(self._area, ("min", "max", "existing")), Stated(unit_key, self._unit_m2()))
        scale, measure = (self.kw_per_m2, self.KW.replace("w", "W")) if self.in_kw else (1.0, "m²")
        lowest, cap, existing, unit = (Stated(key, size * scale) for key, size in areas)
        Ladder(lowest, cap, existing, unit, measure).require_some_rung("turbine")


class Pv(Plant):
    """With `tilt`, the irradiance is taken as horizontal and turned onto the panels."""

    kind = TABLE = "pv"
    KW = "kwp"
    DISPLACES = _area_twins(KW) | {"irradiance": ("output",), "output": ("irradiance", "tilt", "azimuth")}
    USUAL: ClassVar = {
        **Plant.USUAL,
        "cost_per_kwp": usual_price(5, 50_000, "kWp"),
        "dc_ac_ratio": Usual(0.95, 3, "It is the panels' kWp per kW of inverter, such as 1.25."),
        "tilt": Usual(1, 90, "It is in degrees, not in radians."),
    }

    irradiance: Source | None = None
    efficiency: Efficiency = 0.2
    cost_per_kwp: Amount | None = None
    min_kwp: Amount | None = None
    max_kwp: Limit | None = None
    existing_kwp: Amount = 0.0
    dc_ac_ratio: Annotated[float, between(0.1, 10)] | None = None
    tilt: Annotated[float, between(0, 90, " degrees")] | None = None
    azimuth: Annotated[float, between(0, 360, " degrees clockwise from north (180 is south)")] | None = None
    latitude: Annotated[float, between(-90, 90, " degrees north")] | None = None
    longitude: Annotated[float, between(-180, 180, " degrees east")] | None = None

    def model_post_init(self, context: Any) -> None:
        self.require_either("irradiance", "output")
        self._require_some_size()
        if self.tilt is None and self.azimuth is not None:
            raise Conflict("azimuth", "has no effect without pv.tilt. Give the tilt, or remove the azimuth.")
        if self.tilt is not None and None in (self.latitude, self.longitude):
            raise Conflict(
                "tilt", "needs the position of the sun. Give pv.latitude and pv.longitude, in degrees."
            )

    @property
    def kw_per_m2(self) -> float:
        return self.efficiency

    def warnings(self, context: Context) -> Iterator[Message]:
        yield from super().warnings(context)
        table, samples = context.table, context.samples
        is_by_area = self.cost_per_m2 is not None or self.min_area_m2 or self.max_area_m2 < math.inf
        if is_by_area and self.efficiency > 0.5:
            yield caution(
                "unusual_value",
                f"{table}.efficiency = {self.efficiency:g} is more than any panel reaches. It is the kWp "
                f"per m², about 0.2; a performance ratio of 0.85 is {table}.losses = 0.15.",
            )
        if not self.tilt or self.latitude is None:
            return
        if samples and (samples.on_plane or origin_of(self.irradiance).tilt):
            yield caution(
                "tilted_twice",
                f"{table}.irradiance: {samples.source} is on the panels' plane already, and {table}.tilt "
                f"turns it a second time. Remove {table}.tilt, or give horizontal irradiance.",
            )
        pole = 0 if self.latitude > 0 else 180
        off_pole = 180 if self.azimuth is None else abs((self.azimuth - pole + 180) % 360 - 180)
        if off_pole < 80 and abs(self.latitude) > 10:
            yield caution(
                "faces_pole",
                f"{table}.azimuth = {self.azimuth:g} turns the panels away from the equator. It counts "
                "clockwise from north, so 180 is south; add 180 to an azimuth from PVGIS.",
            )


class PowerCurve(Table):
    """One turbine's power at each hub speed."""

    speed: tuple[Amount, ...]
    kw: tuple[Amount, ...]

    def model_post_init(self, context: Any) -> None:
        if len(self.speed) != len(self.kw) or len(self.kw) < 2:
            raise Conflict(
                "kw",
                f"has {len(self.kw)} values and {{table}}speed has {len(self.speed)}. "
                "Give a power for each speed, at two speeds or more.",
            )
        for before, after in pairwise(self.speed):
            if after <= before:
                raise Conflict(
                    "speed", f"must rise, but {after:g} follows {before:g}. List each speed once, in order."
                )
        if not any(self.kw):
            raise Conflict("kw", "is zero at every speed. Give the turbine's power in kW.")


class Wind(Plant):
    """Turbines, sized by swept area. A height left out equals the other."""

    kind = TABLE = "wind"
    KW = "kw"
    DISPLACES = (
        _area_twins(KW)
        | {"speed": ("output",), "output": ("speed", "power_curve", *_SHEAR, *_FORMULA)}
        | {"power_curve": _FORMULA}
        | dict.fromkeys(_NEEDED_BY_FORMULA, ("power_curve",))
    )
    USUAL: ClassVar = {
        **Plant.USUAL,
        "cost_per_kw": usual_price(5, 50_000, "kW"),
        "shear_exponent": Usual(0, 0.45, "It is the power law's exponent, about 0.14, not a roughness."),
        "air_density": Usual(0.7, 1.5, "It is in kg/m³, about 1.2."),
        "power_coefficient": Usual(0.1, BETZ_LIMIT, "Real rotors reach about 0.4, and none passes 0.593."),
        "rated_speed": Usual(5, 20, "It is in m/s."),
        "cut_in_speed": Usual(0, 6, "It is in m/s."),
        "hub_height_m": Usual(0, 250, "It is in metres above the ground."),
        "measured_height_m": Usual(0, 300, "It is in metres above the ground, not above the sea."),
    }

    speed: Source | None = None
    measured_height_m: Positive | None = None
    hub_height_m: Positive | None = None
    shear_exponent: Annotated[float, between(0, 1)] = 0.143
    power_curve: PowerCurve | None = None
    rotor_diameter_m: Annotated[float, between(0.1, 1000, " m")] | None = None
    whole_turbines: Switch = False
    air_density: Positive = 1.225
    power_coefficient: Efficiency | None = None
    cut_in_speed: Amount = 0.0
    rated_speed: Positive | None = None
    cut_off_speed: Limit | None = None
    cost_per_kw: Amount | None = None
    min_kw: Amount | None = None
    max_kw: Limit | None = None
    existing_kw: Amount = 0.0

    def model_post_init(self, context: Any) -> None:
        self.require_either("speed", "output")
        for key in _NEEDED_BY_FORMULA if self.output is None else ():
            self.require_either(key, "power_curve")
        self.require_order("cut_in_speed", "rated_speed")
        self.require_order("rated_speed", "cut_off_speed")
        for key in ("power_curve", "whole_turbines"):
            if getattr(self, key) and self.rotor_diameter_m is None:
                raise Conflict(key, "needs the size of one turbine. Give wind.rotor_diameter_m.")
        if not 0 < self.kw_per_m2 < math.inf:
            key = "power_curve" if self.power_curve else "rated_speed"
            raise Conflict(key, f"gives a rating of {self.kw_per_m2:g} kW/m². Give a real turbine's.")
        self._require_some_size("power_curve" if self.power_curve else "rotor_diameter_m")

    @property
    def rotor_area_m2(self) -> float | None:
        return None if self.rotor_diameter_m is None else math.pi * self.rotor_diameter_m**2 / 4

    @property
    def kw_per_m2(self) -> float:
        if self.power_curve and self.rotor_area_m2:
            return max(self.power_curve.kw) / self.rotor_area_m2
        if self.power_coefficient is None or self.rated_speed is None:
            return TYPICAL_TURBINE_KW_PER_M2
        return self.air_density * self.power_coefficient / 2 * math.prod([self.rated_speed] * 3) / 1000

    def _unit_m2(self) -> float:
        return (self.rotor_area_m2 or 0.0) if self.whole_turbines else 0.0

    def warnings(self, context: Context) -> Iterator[Message]:
        yield from super().warnings(context)
        if self.output is None:
            yield from self._height_warnings(context)
            yield from self._cut_off_warnings(context)
            yield from self._curve_warnings(context.table)

    def _height_warnings(self, context: Context) -> Iterator[Message]:
        table, measured, hub = context.table, self.measured_height_m, self.hub_height_m
        in_file = context.samples.height_m if context.samples else None
        if hub and not measured and in_file != hub:
            yield caution(
                "wind_height",
                f"{table}.speed is taken as measured at {table}.hub_height_m. If it was not, set "
                f"{table}.measured_height_m{f' = {in_file:g}, as its file says' if in_file else ''}.",
            )
        if measured and in_file and measured != in_file:
            yield caution(
                "wind_height",
                f"{table}.measured_height_m is {measured:g}, but the file of {table}.speed says {in_file:g} "
                "m. Check which is right.",
            )
        height = hub or measured or in_file
        lowest = self.rotor_diameter_m / 2 if self.rotor_diameter_m else _LOWEST_HUB_M
        if height and height < lowest:
            rotor = f"a rotor of {self.rotor_diameter_m:g} m" if self.rotor_diameter_m else "a turbine"
            yield caution(
                "wind_height",
                f"{table}.speed is used at a height of {height:g} m, which is too low for the hub of "
                f"{rotor}, so the output is understated. Give {table}.hub_height_m and "
                f"{table}.measured_height_m.",
            )
        elif not (hub and measured) and self.shear_exponent != Wind.model_fields["shear_exponent"].default:
            yield no_effect(f"{table}.shear_exponent", "it needs both measured_height_m and hub_height_m")

    def _cut_off_warnings(self, context: Context) -> Iterator[Message]:
        curve, speed = self.power_curve, context.series
        key, last = ("power_curve", curve.speed[-1]) if curve else ("cut_off_speed", self.cut_off_speed)
        if last is None or last >= _LOWEST_CUT_OFF or (curve and not curve.kw[-1]):
            return
        if self.measured_height_m and self.hub_height_m:
            speed = physics.hub_speed(speed, self.measured_height_m, self.hub_height_m, self.shear_exponent)
        if share := float((speed > last).mean()):
            yield caution(
                "early_cut_off",
                f"{context.table}.{key} stops the turbine above {last:g} m/s, which is {share:.1%} of the "
                "time. Most turbines keep their rated power up to 25 m/s: extend it to the cut-out speed.",
            )

    def _curve_warnings(self, table: str) -> Iterator[Message]:
        if not (self.power_curve and self.rotor_area_m2):
            return
        points = list(zip(self.power_curve.speed, self.power_curve.kw, strict=True))
        wind_kw = self.air_density / 2 * self.rotor_area_m2 / 1000  # at 1 m/s
        # Below 3 m/s the wind holds so little that a rounded figure can exceed it.
        best, speed = max((kw / (wind_kw * max(v, 3) * max(v, 3) * max(v, 3)), v) for v, kw in points)
        if not 0.05 <= best <= BETZ_LIMIT:
            yield caution(
                "impossible_curve",
                f"{table}.power_curve captures at best {best:.3g} times the power in the wind (at {speed:g} "
                "m/s), where real rotors reach about 0.45 and none passes 0.593. Check that it is in kW and "
                f"m/s, for one turbine, and that {table}.rotor_diameter_m is the diameter.",
            )
        speed, kw = points[0]
        if kw > 0.25 * max(self.power_curve.kw):
            yield caution(
                "late_cut_in",
                f"{table}.power_curve starts at {kw:,.6g} kW, and gives nothing below {speed:g} m/s. Begin "
                "it at the cut-in speed.",
            )
