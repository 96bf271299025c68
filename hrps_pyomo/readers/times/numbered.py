"""Periods that are numbered within their day, which may have 23 or 25 hours, or fewer periods than others."""

from dataclasses import replace

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.clock import DAY, counted, readings
from hrps_pyomo.readers.samples import runs
from hrps_pyomo.readers.times.dates import Stamps
from hrps_pyomo.readers.times.day_rows import PERIODS_IN_A_DAY


def from_periods(
    days: Stamps, periods: np.ndarray, most: int, values: np.ndarray, timezone: str, *, across: bool = False
) -> tuple[Stamps, np.ndarray]:
    """Periods count the time since midnight, unless a day on which the clocks change shows otherwise.

    An ordinary day has at `most` so many. Laid `across` a row, those that a day lacks are blank.
    """
    dates, date = np.unique(days.day, return_inverse=True)
    midnight, next_midnight = (readings(each * DAY, timezone)[0] for each in (dates, dates + 1))

    def highest(rows: np.ndarray) -> np.ndarray:
        last = np.zeros(len(dates), dtype=np.int64)
        np.maximum.at(last, date[rows], periods[rows] + 1)
        return last

    present = ~np.isnan(values) | (not across)
    count, warnings = _periods_of_each_day(dates, highest(present), next_midnight - midnight, most)
    step = DAY // count
    in_day = (next_midnight - midnight) // step
    # Where there is room for a long day, periods past a day's end may be padded with zeros.
    padding = (values == 0) & (periods >= in_day[date]) & (periods.max() >= most)
    last = highest(~np.isnan(values) & ~padding)
    if (over := np.flatnonzero(last > np.maximum(in_day, count))).size:
        raise InputError(
            f"{_shown(dates[over[0]])} has {last[over[0]]} periods, but only "
            f"{in_day[over[0]]} fit in that day in {timezone}; "
            "set timezone to the zone in which the file was made"
        )
    elapsed = np.where(in_day < count, last <= in_day, last > count)[date]
    offset = np.where(elapsed, (dates * DAY - midnight)[date], days.offset)
    stamps = replace(days, seconds=periods * step[date], offset=offset, length=step[date])
    stamps.warnings = [*days.warnings, *warnings]
    kept = np.flatnonzero(periods < np.where(elapsed, in_day[date], count[date]))
    return stamps.take(kept), kept


def counts_short_day(days: Stamps, periods: np.ndarray, timezone: str) -> bool:
    """Whether a day of 23 hours is numbered straight through, where a clock would skip an hour."""
    dates = np.unique(days.day)
    seconds = readings((dates + 1) * DAY, timezone)[0] - readings(dates * DAY, timezone)[0]
    return any(set(periods[days.day == day]) == set(range(23)) for day in dates[seconds < DAY])


def _periods_of_each_day(
    dates: np.ndarray, last: np.ndarray, seconds: np.ndarray, most: int
) -> tuple[np.ndarray, list[str]]:
    """Markets and meters change from hours to quarter hours: the days before then end at period 24."""
    count, warnings = np.full(len(dates), most), []
    for fewer in (each for each in PERIODS_IN_A_DAY[::-1] if each < most):
        whole = seconds // (DAY // fewer)
        exact = (last == whole) | (last == fewer)
        for start, end in runs(last <= np.maximum(whole, fewer)):
            if not (found := np.flatnonzero(exact[start:end]) + start).size:
                continue
            said = f"{_shown(dates[found[0]])} has {last[found[0]]} periods, where other days have {most}"
            if found.size > 1 or found[0] == 0:
                count[start:end] = fewer
                warnings.append(f"{said}; the step changes, being longer on {counted(end - start, 'day')}")
            elif found[0] < len(dates) - 1:
                raise InputError(
                    f"{said}: they may be longer ones, or the first few; give that day {most} rows"
                )
            else:
                warnings.append(f"{said}; they are read as the first part of that day")
    return count, warnings[:3]


def without_spare_cells(stamps: Stamps, again: np.ndarray, values: np.ndarray, timezone: str) -> np.ndarray:
    """The cells to keep. A column for the hour that occurs twice holds a blank or 0 on other days."""
    first, second = readings(stamps.wall[again], timezone)
    zero = values == 0
    zero[again] &= first >= second
    return np.flatnonzero(~(again & (np.isnan(values) | zero)))


def _shown(day: int) -> str:
    return str(np.datetime64(int(day), "D"))
