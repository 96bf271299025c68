"""The tables that describe the horizon, the trains and the study. docs/scenario.md gives the units."""

import math
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator

from hrps_pyomo.scenario.fields import (
    Conflict,
    Day,
    SignedRate,
    Switch,
    Table,
    Usual,
    Zone,
    usual_fraction,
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

    USUAL: ClassVar = {"growth_per_year": usual_fraction(0.2, signed=True)}

    power: Source
    growth_per_year: SignedRate = 0.0


class Economics(Table):
    """The length of the study, and how money changes over it."""

    USUAL: ClassVar = {
        "discount_rate": Usual(-0.05, 0.3, "It is a fraction: for 0.5% write 0.005."),
        "price_growth_per_year": usual_fraction(0.2, signed=True),
    }

    years: Annotated[int, whole(1, 200)] = 20
    discount_rate: SignedRate = 0.0
    price_growth_per_year: SignedRate = 0.0
    salvage: Switch = True
