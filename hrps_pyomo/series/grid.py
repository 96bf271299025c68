"""The steps of a study: whole calendar days on the local clock."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.clock import (
    DAY,
    FIRST_YEAR,
    HOUR,
    LAST_YEAR,
    MINUTE,
    as_index,
    counted,
    to_utc,
    wall_clock,
    zone,
)


def step_setting(seconds: int) -> str:
    """The scenario's key and value for a step, such as "time.step_minutes = 15"."""
    return (
        f"time.step_seconds = {seconds}" if seconds % MINUTE else f"time.step_minutes = {seconds // MINUTE}"
    )


@dataclass(frozen=True)
class TimeGrid:
    """Equal steps from local midnight on `start`; a day has fewer or more when the clocks change."""

    timezone: str
    start: dt.date
    days: int
    step_seconds: int

    def __post_init__(self) -> None:
        step = self.step_seconds
        if step < 1 or DAY % step:
            examples = "5, 10, 15 or 30" if step % MINUTE else "10, 15, 30 or 60"
            raise InputError(f"{step_setting(step)} does not divide a day; use {examples}")
        if self.days < 1:
            raise InputError(f"time.days = {self.days}: the horizon needs at least one day")
        if not FIRST_YEAR <= self.start.year <= LAST_YEAR - self.days / 365:
            raise InputError(f"time.start and time.days must lie within {FIRST_YEAR} to {LAST_YEAR}")
        lengths = np.diff(self._midnights)
        if (odd := np.flatnonzero((lengths % step != 0) | (lengths == 0))).size:
            raise InputError(
                f"{self.start + dt.timedelta(int(odd[0]))} lasts {lengths[odd[0]] / HOUR:g} hours in "
                f"{self.timezone}, which steps of {self.step_text} cannot fill; use a shorter "
                'step, or a time.timezone without clock changes such as "UTC+01:00"'
            )

    def __len__(self) -> int:
        return int(self.day_starts[-1])

    def __reduce__(self) -> tuple[type["TimeGrid"], tuple[str, dt.date, int, int]]:
        # Without the cached arrays, which are large and quick to make again.
        return TimeGrid, (self.timezone, self.start, self.days, self.step_seconds)

    @property
    def step_minutes(self) -> float:
        """The step in minutes: an `int` where it is a whole number."""
        return self.step_seconds / MINUTE if self.step_seconds % MINUTE else self.step_seconds // MINUTE

    @property
    def step_text(self) -> str:
        """The step in words, such as "5 seconds" or "60 minutes"."""
        seconds = self.step_seconds
        return counted(seconds, "second") if seconds % MINUTE else counted(seconds // MINUTE, "minute")

    @cached_property
    def _midnights(self) -> np.ndarray:
        first = (self.start - dt.date(1970, 1, 1)).days
        return to_utc((first + np.arange(self.days + 1)) * DAY, self.timezone)[0]

    @cached_property
    def day_starts(self) -> np.ndarray:
        """The first step of each day, then the number of steps."""
        return (self._midnights - self._midnights[0]) // self.step_seconds

    @cached_property
    def edges(self) -> np.ndarray:
        """The start of each step, then the end of the last, in seconds since 1970."""
        return np.arange(self._midnights[0], self._midnights[-1] + 1, self.step_seconds)

    @cached_property
    def wall(self) -> np.ndarray:
        """The start of each step as the local clock shows it, in seconds."""
        return wall_clock(self.edges[:-1], self.timezone)

    @cached_property
    def second_of_day(self) -> np.ndarray:
        """The start of each step in seconds after midnight, as the local clock shows it."""
        return (wall_clock(self.edges[:-1], self.timezone) % DAY).astype(np.int32)

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """The start of each step."""
        utc = as_index(self.edges[:-1]).as_unit("us").tz_localize(dt.UTC)
        return utc.tz_convert(zone(self.timezone)).rename("time")

    def step_that_fits(self, edges: np.ndarray, values: np.ndarray) -> int:
        """The seconds of the longest step, of at most an hour, within which `values` never change."""
        changes = edges[1:-1][values[1:] != values[:-1]]
        return int(np.gcd.reduce(np.r_[changes, self._midnights] - self.edges[0], initial=HOUR))
