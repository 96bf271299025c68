"""The tables that describe the site, its equipment and the study. docs/scenario.md gives the units."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator

from hrps_pyomo.scenario.fields import (
    Amount,
    Conflict,
    Day,
    Efficiency,
    Life,
    Limit,
    Positive,
    Rate,
    Table,
    Zone,
    between,
    whole,
)
from hrps_pyomo.scenario.sources import Source

MINUTES_PER_DAY = 1440
MAX_STEPS = 2_000_000  # 38 years at 10 minutes, 3.8 years at 1 minute
MAX_DAYS = 36_600


def _divides_a_day(minutes: int) -> int:
    if MINUTES_PER_DAY % minutes:
        raise ValueError(
            f"must divide a day into whole steps, which {minutes} does not. Use 5, 10, 15, 30 or 60."
        )
    return minutes


def oversize(days: int, step_minutes: int) -> str | None:
    """Why a horizon is past the size limit, if it is."""
    steps = days * MINUTES_PER_DAY // step_minutes
    if steps <= MAX_STEPS and days <= MAX_DAYS:
        return None
    return (
        f"asks for {days:,} days, or {steps:,} steps of {step_minutes} min, past the size limit of "
        f"{MAX_STEPS:,} steps and {MAX_DAYS:,} days. Lower time.days or raise time.step_minutes."
    )


class Time(Table):
    """The horizon. Without `start` or `days`, it runs from the load's first whole day or to its last."""

    timezone: Zone = "UTC"
    step_minutes: Annotated[int, whole(1, MINUTES_PER_DAY), AfterValidator(_divides_a_day)] = 10
    start: Day | None = None
    days: Annotated[int, whole(1, math.inf)] | None = None

    def model_post_init(self, context: Any) -> None:
        if self.days is not None and (reason := oversize(self.days, self.step_minutes)):
            raise Conflict("days", reason)


class Load(Table):
    """What the trains draw; negative while they brake."""

    power: Source


class Plant(Table):
    """What PV and wind share: an area to size, and its costs."""

    cost_per_m2: Amount
    min_area_m2: Amount = 0.0
    max_area_m2: Limit = math.inf
    om_fraction_per_year: Rate = 0.0
    life_years: Life | None = None

    def model_post_init(self, context: Any) -> None:
        self.require_order("min_area_m2", "max_area_m2")


class Pv(Plant):
    """With `tilt`, the irradiance is taken as horizontal and turned onto the panels."""

    irradiance: Source
    efficiency: Efficiency
    tilt: Annotated[float, between(0, 90, " degrees")] | None = None
    azimuth: Annotated[float, between(0, 360, " degrees clockwise from north (180 is south)")] | None = None
    latitude: Annotated[float, between(-90, 90, " degrees north")] | None = None
    longitude: Annotated[float, between(-180, 180, " degrees east")] | None = None

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.tilt is None and self.azimuth is not None:
            raise Conflict("azimuth", "has no effect without pv.tilt. Give the tilt, or remove the azimuth.")
        if self.tilt is not None and None in (self.latitude, self.longitude):
            raise Conflict(
                "tilt", "needs the position of the sun. Give pv.latitude and pv.longitude, in degrees."
            )


class Wind(Plant):
    """Turbines, sized by swept area. A height left out equals the other."""

    speed: Source
    measured_height_m: Positive | None = None
    hub_height_m: Positive | None = None
    shear_exponent: Annotated[float, between(0, 1)] = 0.143
    air_density: Positive = 1.225
    power_coefficient: Efficiency
    cut_in_speed: Amount = 0.0
    rated_speed: Positive
    cut_off_speed: Limit

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        self.require_order("cut_in_speed", "rated_speed")
        self.require_order("rated_speed", "cut_off_speed")


class Storage(Table):
    """A store whose power and energy are sized apart."""

    cost_per_kwh: Amount
    cost_per_kw: Amount
    min_energy_kwh: Amount = 0.0
    max_energy_kwh: Limit = math.inf
    min_power_kw: Amount = 0.0
    max_power_kw: Limit = math.inf
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    self_discharge_per_day: Rate = 0.0
    min_soc: Rate = 0.0
    wear_cost_per_kwh: Amount = 0.0
    om_fraction_per_year: Rate = 0.0
    energy_life_years: Life | None = None
    power_life_years: Life | None = None

    def model_post_init(self, context: Any) -> None:
        self.require_order("min_energy_kwh", "max_energy_kwh")
        self.require_order("min_power_kw", "max_power_kw")


class Economics(Table):
    """The length of the study and its discount rate."""

    years: Annotated[int, whole(1, 200)] = 20
    discount_rate: Rate = 0.0
