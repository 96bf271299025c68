"""The table of a type of wind turbine. Equation numbers are the paper's."""

import math
from collections.abc import Iterator
from itertools import pairwise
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
    Positive,
    Switch,
    Table,
    Usual,
    between,
    no_effect,
    usual_price,
)
from hrps_pyomo.scenario.sources import Source
from hrps_pyomo.series import Quantity

TYPICAL_TURBINE_KW_PER_M2 = 0.3
BETZ_LIMIT = 16 / 27  # the largest share of the wind's power that a rotor can capture
_LOWEST_HUB_M = 15  # weather stations measure at 10 m
_LOWEST_CUT_OFF = 20  # m/s; most turbines stop at 25
_NEEDED_BY_FORMULA = ("power_coefficient", "rated_speed", "cut_off_speed")
_FORMULA = (*_NEEDED_BY_FORMULA, "air_density", "cut_in_speed")
_SHEAR = ("measured_height_m", "hub_height_m", "shear_exponent")


class PowerCurve(Table):
    """One turbine's power at each hub speed."""

    speed: tuple[Amount, ...]
    """Rising hub speeds up to the cut-out speed, such as `[3, 7, 12, 25]`. [m/s]"""
    kw: tuple[Amount, ...]
    """One turbine's power at each speed, such as `[0, 600, 2000, 2000]`. [kW]"""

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

    WEATHER = "speed"
    SERIES: ClassVar = {"speed": Quantity.SPEED, "output": Quantity.OUTPUT}
    SET_BY_FUTURES = (*SERIES, "measured_height_m", "shear_exponent")
    KW = "kw"
    DISPLACES = (
        area_twins(KW)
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

    kind: Literal["wind"] = "wind"
    speed: Source | None = None
    """A series of the wind speed at `measured_height_m`. [m/s]"""
    measured_height_m: Positive | None = None
    """The height of `speed`; by default, that of the hub. [m]"""
    hub_height_m: Positive | None = None
    """The height of the hub; by default, that of `speed`. [m]"""
    shear_exponent: Annotated[float, between(0, 1)] = 0.143
    """The hub speed is the speed × (hub height / measured height) to this power."""
    power_curve: PowerCurve | None = None
    rotor_diameter_m: Annotated[float, between(0.1, 1000, " m")] | None = None
    """The diameter of one turbine. [m]"""
    whole_turbines: Switch = False
    """Whether what is new comes in whole turbines. It needs `rotor_diameter_m`."""
    air_density: Positive = 1.225
    """The density in the cubic formula. [kg/m³]"""
    power_coefficient: Efficiency | None = None
    """In the formula, the share of the wind's power that is captured. [fraction]"""
    cut_in_speed: Amount = 0.0
    """In the formula, there is no power below this hub speed. [m/s]"""
    rated_speed: Positive | None = None
    """In the formula, the power is constant above this hub speed. [m/s]"""
    cut_off_speed: Limit | None = None
    """In the formula, there is no power above this hub speed. [m/s]"""
    cost_per_kw: Amount | None = None
    """The purchase price. This or `cost_per_m2` is required. [per kW]"""
    min_kw: Amount | None = None
    """The smallest total. [kW]"""
    max_kw: Limit | None = None
    """The largest total. [kW]"""
    existing_kw: Amount = 0.0
    """What is already there. [kW]"""

    def model_post_init(self, context: Any) -> None:
        self.require_either("speed", "output")
        for key in _NEEDED_BY_FORMULA if self.output is None else ():
            self.require_either(key, "power_curve")
        self.require_order("cut_in_speed", "rated_speed")
        self.require_order("rated_speed", "cut_off_speed")
        for key in ("power_curve", "whole_turbines"):
            if getattr(self, key) and self.rotor_diameter_m is None:
                raise Conflict(key, "needs the size of one turbine. Give {table}rotor_diameter_m.")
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

    def hub_speed(self, speed: Array) -> Array:
        """Wind speed at the hub, by the power law of wind shear."""
        if not (self.measured_height_m and self.hub_height_m):
            return speed
        return speed * (self.hub_height_m / self.measured_height_m) ** self.shear_exponent

    def convert(self, series: Array, health: float = 1.0) -> Array:
        """From an output series, a power curve, or equation (2) with a cut-in speed added."""
        left = (1 - self.losses) * health
        if self.output is not None:
            return self.kw_per_m2 * series * left
        speed, curve = self.hub_speed(series), self.power_curve
        if curve is not None:
            output = np.interp(speed, curve.speed, curve.kw, left=0.0, right=0.0) / max(curve.kw)
            return self.kw_per_m2 * output * left
        assert self.power_coefficient and self.rated_speed and self.cut_off_speed is not None
        is_stopped = (speed < self.cut_in_speed) | (speed > self.cut_off_speed)
        useful = np.where(is_stopped, 0.0, np.minimum(speed, self.rated_speed))
        return self.air_density * self.power_coefficient / 2 * useful**3 / 1000 * left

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
            yield Message(
                f"{table}.speed is taken as measured at {table}.hub_height_m. If it was not, set "
                f"{table}.measured_height_m{f' = {in_file:g}, as its file says' if in_file else ''}.",
                "wind_height",
            )
        if measured and in_file and measured != in_file:
            yield Message(
                f"{table}.measured_height_m is {measured:g}, but the file of {table}.speed says {in_file:g} "
                "m. Check which is right.",
                "wind_height",
            )
        height = hub or measured or in_file
        lowest = self.rotor_diameter_m / 2 if self.rotor_diameter_m else _LOWEST_HUB_M
        if height and height < lowest:
            rotor = f"a rotor of {self.rotor_diameter_m:g} m" if self.rotor_diameter_m else "a turbine"
            yield Message(
                f"{table}.speed is used at a height of {height:g} m, which is too low for the hub of "
                f"{rotor}, so the output is understated. Give {table}.hub_height_m and "
                f"{table}.measured_height_m.",
                "wind_height",
            )
        elif not (hub and measured) and self.shear_exponent != Wind.model_fields["shear_exponent"].default:
            yield no_effect(f"{table}.shear_exponent", "it needs both measured_height_m and hub_height_m")

    def _cut_off_warnings(self, context: Context) -> Iterator[Message]:
        curve = self.power_curve
        key, last = ("power_curve", curve.speed[-1]) if curve else ("cut_off_speed", self.cut_off_speed)
        if last is None or last >= _LOWEST_CUT_OFF or (curve and not curve.kw[-1]):
            return
        if share := float((self.hub_speed(context.series) > last).mean()):
            yield Message(
                f"{context.table}.{key} stops the turbine above {last:g} m/s, which is {share:.1%} of the "
                "time. Most turbines keep their rated power up to 25 m/s: extend it to the cut-out speed.",
                "early_cut_off",
            )

    def _curve_warnings(self, table: str) -> Iterator[Message]:
        if not (self.power_curve and self.rotor_area_m2):
            return
        points = list(zip(self.power_curve.speed, self.power_curve.kw, strict=True))
        wind_kw = self.air_density / 2 * self.rotor_area_m2 / 1000  # at 1 m/s
        # Below 3 m/s the wind holds so little that a rounded figure can exceed it.
        best, speed = max((kw / (wind_kw * max(v, 3) * max(v, 3) * max(v, 3)), v) for v, kw in points)
        if not 0.05 <= best <= BETZ_LIMIT:
            yield Message(
                f"{table}.power_curve captures at best {best:.3g} times the power in the wind (at {speed:g} "
                "m/s), where real rotors reach about 0.45 and none passes 0.593. Check that it is in kW and "
                f"m/s, for one turbine, and that {table}.rotor_diameter_m is the diameter.",
                "impossible_curve",
            )
        speed, kw = points[0]
        if kw > 0.25 * max(self.power_curve.kw):
            yield Message(
                f"{table}.power_curve starts at {kw:,.6g} kW, and gives nothing below {speed:g} m/s. Begin "
                "it at the cut-in speed.",
                "late_cut_in",
            )
