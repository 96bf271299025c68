"""The steps, days and months that are dispatched, and how often a year pays for them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.series import TimeGrid


@dataclass(frozen=True, eq=False)
class Horizon:
    """The steps that stand for a year of operation."""

    time: pd.DatetimeIndex
    dt: float  # hours
    day_starts: Indices  # the first step of each day, then the number of steps
    month_starts: Indices  # likewise for calendar months
    calendar_months: Indices  # from 0 for January
    month_shares: Array  # s_m: the share of each month's days that is covered
    month_counts: Array  # n_m: how many times a year pays each month's charges
    year_starts: Indices  # the first step of each twelve months from the start, then the number of steps

    @classmethod
    def of(cls, grid: TimeGrid) -> Self:
        day_starts = np.asarray(grid.day_starts, dtype=np.int64)
        days = np.datetime64(grid.start, "D") + np.arange(grid.days).astype("timedelta64[D]")
        months, first_days, covered = np.unique(
            days.astype("datetime64[M]"), return_index=True, return_counts=True
        )
        next_months = months + np.timedelta64(1, "M")
        shares = covered / (next_months.astype("datetime64[D]") - months.astype("datetime64[D]")).astype(int)
        month_starts = np.append(day_starts[first_days], day_starts[-1])
        dt, counts = grid.step_seconds / 3600, 12 * shares / shares.sum()
        calendar, year_starts = months.astype(np.int64) % 12, day_starts[_year_edges(grid)]
        return cls(grid.index, dt, day_starts, month_starts, calendar, shares, counts, year_starts)

    @property
    def steps(self) -> int:
        return len(self.time)

    @property
    def days(self) -> int:
        return len(self.day_starts) - 1

    @property
    def months(self) -> int:
        return len(self.month_starts) - 1

    @property
    def weight(self) -> float:
        """How many horizons make a year."""
        return 1.0 if self.days in (365, 366) else 365 / self.days

    @cached_property
    def step_month(self) -> Indices:
        """The month of each step, counted from the horizon's first."""
        return np.repeat(np.arange(self.months), np.diff(self.month_starts))

    @property
    def month_days(self) -> Indices:
        return self.days_by_month(None)

    def meter_intervals(self, minutes: float) -> Indices | None:
        """The first step of each of a meter's intervals, counted from midnight, then the number of steps.

        None unless an interval is a whole number of steps, and more than one.
        """
        steps = minutes / 60 / self.dt
        if round(steps) < 2 or abs(steps - round(steps)) > 1e-9 * steps:
            return None
        days = (np.arange(first, stop, round(steps)) for first, stop in pairwise(self.day_starts))
        return np.concatenate([*days, self.day_starts[-1:]])

    def days_by_month(self, year: int | None) -> Indices:
        """How many days each month has in one year of the horizon, or in all of it."""
        edges = self.month_starts
        if year is not None:
            edges = np.clip(edges, self.year_starts[year], self.year_starts[year + 1])
        return np.diff(np.searchsorted(self.day_starts, edges))

    @property
    def year_shares(self) -> Array:
        """The share of the horizon's days in each of its years."""
        return np.diff(np.searchsorted(self.day_starts, self.year_starts)) / self.days

    @property
    def month_year(self) -> Indices:
        """The year of the horizon in which each month begins, counted from 0."""
        return np.searchsorted(self.year_starts, self.month_starts[:-1], side="right") - 1


def _year_edges(grid: TimeGrid) -> list[int]:
    """The first day of each year of the horizon, then the number of days. Up to 366 days are one year."""
    start = pd.Timestamp(grid.start)
    anniversaries = ((start + pd.DateOffset(years=k) - start).days for k in range(1, grid.days // 365 + 1))
    return [0, *(day for day in anniversaries if grid.days > max(day, 366)), grid.days]
