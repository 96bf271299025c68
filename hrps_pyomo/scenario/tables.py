"""The tables that describe the study: `time`, `load`, `economics`, `futures` and `risk`."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from hrps_pyomo.arrays import Array
from hrps_pyomo.scenario.fields import (
    REMOVABLE,
    Conflict,
    Day,
    Efficiency,
    Name,
    Rate,
    Share,
    SignedRate,
    Switch,
    Table,
    Usual,
    Zone,
    number,
    shown,
    twins,
    usual_fraction,
    whole,
)
from hrps_pyomo.scenario.io.toml import InlineTable
from hrps_pyomo.scenario.sources import KINDS, Snapshot, Source, is_file_key, located
from hrps_pyomo.scenario.tariff.grid import cost_table

SECONDS_PER_DAY = 86_400
MAX_STEPS = 8_000_000  # 15 months at 5 seconds
MAX_DAYS = 36_600


def _step(seconds_each: int, usual: str) -> AfterValidator:
    def check(step: int) -> int:
        if SECONDS_PER_DAY % (step * seconds_each):
            raise ValueError(f"must divide a day into whole steps, which {step} does not. Use {usual}.")
        return step

    return AfterValidator(check)


class Time(Table):
    """The horizon. Without `start` or `days`, it runs from the load's first whole day or to its last."""

    DISPLACES = twins(("step_minutes", "step_seconds"))

    timezone: Zone = "UTC"
    """The clock of days, months and tariff hours, such as "Europe/Paris" or a fixed "UTC+01:00"."""
    step_minutes: Annotated[
        int,
        whole(1, 1440, " For less than a minute, give time.step_seconds."),
        _step(60, "5, 10, 15, 30 or 60"),
    ] = 10
    """The length of a step, which must divide a day. [min]"""
    step_seconds: Annotated[int, whole(1, SECONDS_PER_DAY), _step(1, "1, 2, 5, 10 or 30")] | None = None
    """The same in seconds, in place of `step_minutes`. [s]"""
    start: Day | None = None
    """The horizon starts at local midnight of this day; by default, the load's first whole day. [date]"""
    days: Annotated[int, whole(1, math.inf)] | None = None
    """The number of calendar days; by default, up to the load's last whole day. [days]"""

    def model_post_init(self, context: Any) -> None:
        if self.step_seconds is not None:  # so that the twin never shows a default that does not hold
            minutes = self.step_seconds / 60
            self.__dict__["step_minutes"] = int(minutes) if minutes.is_integer() else minutes
        if self.days is not None and (reason := self.oversize(self.days)):
            raise Conflict("days", reason)

    @property
    def seconds(self) -> int:
        """The step in seconds, whichever key gave it."""
        return self.step_seconds or 60 * self.step_minutes

    @property
    def step_key(self) -> str:
        return "time.step_seconds" if self.step_seconds else "time.step_minutes"

    @property
    def step_text(self) -> str:
        return f"{self.seconds} s" if self.seconds % 60 else f"{self.seconds // 60} min"

    def oversize(self, days: int) -> str | None:
        """Why a horizon of so many days is past the size limit, if it is."""
        steps = days * SECONDS_PER_DAY // self.seconds
        if steps <= MAX_STEPS and days <= MAX_DAYS:
            return None
        return (
            f"asks for {days:,} days, or {steps:,} steps of {self.step_text}, past the size limit of "
            f"{MAX_STEPS:,} steps and {MAX_DAYS:,} days. Lower time.days or raise {self.step_key}."
        )


class Load(Table):
    """What the trains draw; negative while they brake."""

    USUAL: ClassVar = {"growth_per_year": usual_fraction(0.2, signed=True)}

    power: Source
    """A series of what the trains draw, before any existing plant or store. Braking is negative. [kW]"""
    growth_per_year: SignedRate = 0.0
    """Year y has the load × (1 + this)^(y − 1). It may be negative. [fraction]"""


_PriceLevel = Annotated[float, number(lambda x: 1e-6 <= x <= 1e6, "a factor above 0, such as 1.05")]


class Economics(Table):
    """The length of the study, and how money changes over it."""

    DISPLACES = twins(("price_growth_per_year", "price_index"))
    USUAL: ClassVar = {
        "discount_rate": Usual(-0.05, 0.3, "It is a fraction: for 0.5% write 0.005."),
        "price_growth_per_year": usual_fraction(0.2, signed=True),
    }

    years: Annotated[int, whole(1, 200)] = 20
    """The length of the study, a whole number up to 200. [years]"""
    discount_rate: SignedRate = 0.0
    """The yearly rate at which later money counts for less. It may be negative. [fraction]"""
    price_growth_per_year: SignedRate = 0.0
    """Year y has the grid bill × (1 + this)^(y − 1). Wear and upkeep do not grow. [fraction]"""
    price_index: Annotated[tuple[_PriceLevel, ...] | None, REMOVABLE] = None
    """In place of the growth, the factor on each year's grid bill. The last one holds on."""
    salvage: Switch = True
    """Whether life that is unused at the end is credited, at the last price paid."""
    tax_rate: Rate = 0.0
    """With a rate τ, the bill, wear, upkeep and salvage count 1 − τ of their amount. [fraction]"""
    depreciation_years: Annotated[int, whole(1, 200)] = 1
    """Each payment for equipment is written off against tax in this many equal parts. [years]"""

    def model_post_init(self, context: Any) -> None:
        if self.price_index == ():
            raise Conflict("price_index", "is empty. Give a factor for each year, such as [1, 0.9, 1.1].")

    def price_factors(self) -> Array:
        """What the grid bill is multiplied by in each year of the study."""
        elapsed = np.arange(self.years)
        if self.price_index is None:
            return (1 + self.price_growth_per_year) ** elapsed.astype(float)
        return np.take(self.price_index, elapsed, mode="clip")


@dataclass(frozen=True)
class ChangesInFile:
    """A future's `set` in a scenario file, with the folder that its paths start from."""

    changes: Mapping[str, Any]
    folder: Path


def _dotted_changes(given: Any) -> dict[str, Any]:
    """Changes as `Scenario.replace` takes them, which nothing outside can alter afterwards."""
    in_file = isinstance(given, ChangesInFile)
    changes, folder = (given.changes, given.folder) if in_file else (given, Path())
    if not isinstance(changes, Mapping):
        raise ValueError(f'must be a table such as {{ "load.power.scale" = 1.2 }}, not {shown(changes)}.')
    dotted: dict[str, Any] = {}
    for key, value in _leaves(changes, "", InlineTable if in_file else Mapping):
        if key in dotted:
            raise ValueError(f"has {key} twice. Keep one.")
        dotted[key] = _private_copy(key, value, folder)
    return dotted


def _leaves(changes: Mapping[Any, Any], prefix: str, whole_series: type) -> Iterator[tuple[str, Any]]:
    """A nested table changes only its own keys. One under a dotted key, or a whole series, is one value.

    In TOML, `load.power.file = "…"` nests as `load.power = { file = "…" }` does; only the second is whole.
    """
    for name, value in changes.items():
        key, is_one = f"{prefix}{name}", "." in str(name)
        if isinstance(value, Mapping) and is_file_key(key):
            is_one = (is_one or isinstance(value, whole_series)) and not KINDS.keys().isdisjoint(value)
        if isinstance(value, Mapping) and not is_one:
            yield from _leaves(value, f"{key}.", whole_series)
        else:
            yield key, value


def _private_copy(key: str, value: Any, folder: Path) -> Any:
    if isinstance(value, pd.Series):
        return {"values": Snapshot(value)} if is_file_key(key) else Snapshot(value)
    if isinstance(value, Mapping):
        return {name: _private_copy(f"{key}.{name}", each, folder) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_private_copy(key, each, folder) for each in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if callable(value) and key.startswith("grid.nonlinear"):
        return cost_table(value)["formula"] if key.endswith(".formula") else cost_table(value)
    names_a_file = key.endswith(".file") and is_file_key(key.removesuffix(".file"))
    return str(located(value, folder)) if names_a_file and isinstance(value, str | os.PathLike) else value


class Future(Table):
    """One way that the whole study may turn out."""

    name: Name
    """A name that no other future has."""
    probability: Share | None = None
    """By default the futures are equally likely. A future with 0 is a stress test. [fraction]"""
    set: Annotated[dict[str, Any], BeforeValidator(_dotted_changes)] = Field(default_factory=dict)
    """The dotted keys that differ in this future, with their values."""


class Risk(Table):
    """How much of the cost is that of the dearest futures."""

    USUAL: ClassVar = {
        "worst_share": Usual(0, 0.85, "It is the share of the dearest outcomes: 0.05 for CVaR at 95%."),
    }

    weight: Share = 0.0
    """The weight of the conditional value at risk, from 0 to 1. [fraction]"""
    worst_share: Efficiency = 1.0
    """The share of probability that counts as the worst. It is required with a `weight`. [fraction]"""

    def model_post_init(self, context: Any) -> None:
        if self.weight and "worst_share" not in self.model_fields_set:
            raise Conflict(
                "worst_share",
                "is missing: risk.weight needs it. For the dearest fifth of futures, write 0.2.",
            )

    def idle_keys(self) -> set[str]:
        return {"worst_share"} - self.model_fields_set


def probabilities(futures: Sequence[Future]) -> list[float]:
    """Those that are stated, or else equal ones for all the futures that are not stress tests."""
    stated = [future.probability for future in futures if future.probability is not None]
    if not any(stated) and (unstated := len(futures) - len(stated)):
        return [1 / unstated if future.probability is None else 0.0 for future in futures]
    for place, future in enumerate(futures):
        if future.probability is None:
            raise Conflict(
                f"futures.{place}.probability",
                f"is missing in {future.name!r}. Give every future a probability, or none for equal ones.",
            )
    if futures and not any(stated):
        raise Conflict(
            "futures",
            "all have probability 0, so no cost would count. Add the future that you expect, such as "
            'name = "as today" with probability = 1 and no `set`.',
        )
    if futures and abs((total := math.fsum(stated)) - 1) > 1e-6:
        raise Conflict(
            "futures",
            f"have probabilities that sum to {total:.9g}, not 1. Correct each probability, or leave them all "
            "out for equal ones.",
        )
    return [each / math.fsum(stated) for each in stated]
