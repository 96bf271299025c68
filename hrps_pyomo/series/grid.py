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
    to_utc,
    wall_clock,
    zone,
)


@dataclass(frozen=True)
class TimeGrid:
    """Equal steps from local midnight on `start`; a day has fewer or more when the clocks change."""

    timezone: str
    step_minutes: int
    start: dt.date
    days: int

    def __post_init__(self) -> None:
        if self.step_minutes < 1 or DAY % self.step_seconds:
            raise InputError(
                f"time.step_minutes = {self.step_minutes} does not divide a day; use 10, 15, 30 or 60"
            )
        if self.days < 1:
            raise InputError(f"time.days = {self.days}: the horizon needs at least one day")
        if not FIRST_YEAR <= self.start.year <= LAST_YEAR - self.days / 365:
            raise InputError(f"time.start and time.days must lie within {FIRST_YEAR} to {LAST_YEAR}")
        lengths = np.diff(self._midnights)
        if (odd := np.flatnonzero((lengths % self.step_seconds != 0) | (lengths == 0))).size:
            raise InputError(
                f"{self.start + dt.timedelta(int(odd[0]))} lasts {lengths[odd[0]] / 3600:g} hours in "
                f"{self.timezone}, which steps of {self.step_minutes} minutes cannot fill; use a shorter "
                'time.step_minutes, or a time.timezone without clock changes such as "UTC+01:00"'
            )

    def __len__(self) -> int:
        return int(self.day_starts[-1])

    def __reduce__(self) -> tuple[type["TimeGrid"], tuple[str, int, dt.date, int]]:
        return TimeGrid, (self.timezone, self.step_minutes, self.start, self.days)

    @property
    def step_seconds(self) -> int:
        return self.step_minutes * MINUTE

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
    def index(self) -> pd.DatetimeIndex:
        """The start of each step."""
        utc = as_index(self.edges[:-1]).as_unit("us").tz_localize(dt.UTC)
        return utc.tz_convert(zone(self.timezone)).rename("time")

    def step_that_fits(self, edges: np.ndarray, values: np.ndarray) -> int | None:
        """The longest step, of at most 60 minutes, within which `values` never change, if there is one."""
        changes = edges[1:-1][values[1:] != values[:-1]]
        seconds = int(np.gcd.reduce(np.r_[changes, self._midnights] - self.edges[0], initial=HOUR))
        return None if seconds % MINUTE else seconds // MINUTE
