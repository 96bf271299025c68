"""Time zones, and instants held as whole seconds since 1970."""

import datetime as dt
import difflib
import re
import zoneinfo
from functools import lru_cache

import numpy as np
import pandas as pd

from hrps_pyomo.errors import InputError

MINUTE, HOUR, DAY = 60, 3600, 86400
FIRST_YEAR, LAST_YEAR = 1900, 2200

_FIXED_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


class TimezoneError(InputError):
    """A fault that setting the series' `timezone` may mend."""


@lru_cache(maxsize=64)
def zone(name: str) -> dt.tzinfo:
    """The zone called "Europe/Paris", or a clock that never changes, such as "UTC+01:00"."""
    if name.upper() == "UTC":
        return dt.UTC
    if (fixed := _FIXED_OFFSET.fullmatch(name)) and int(fixed[2]) <= 14:
        offset = dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return dt.timezone(offset if fixed[1] == "+" else -offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
        near = [each for each in known if each.lower().endswith("/" + name.lower())]
        near = near or difflib.get_close_matches(name.title(), known, n=1)
        hint = f'did you mean "{near[0]}"?' if near else 'write one like "Europe/Paris" or "UTC+01:00"'
        raise InputError(f"unknown time zone {name!r}; {hint}") from None


def fixed_zone_name(offset: int) -> str:
    """The name of the clock that is always `offset` seconds ahead of UTC."""
    hours, minutes = divmod(abs(offset) // MINUTE, 60)
    return f"UTC{'+' if offset > 0 else '-'}{hours:02}:{minutes:02}" if offset else "UTC"


def as_index(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.asarray(seconds, dtype=np.int64).view("datetime64[s]"))


def as_seconds(index: pd.DatetimeIndex) -> np.ndarray:
    """Seconds since 1970: in UTC where the index has a zone, else on its own clock."""
    naive = index.tz_convert(None) if index.tz else index
    return np.asarray(naive.to_numpy().astype("datetime64[s]").view(np.int64))


def wall_clock(instants: np.ndarray, timezone: str) -> np.ndarray:
    """What the zone's clock shows at each instant."""
    if len(instants) > 1000 and len(instants) > 4 * (np.ptp(instants) // DAY + 2):
        # Converting millions of instants is slow, so only those on days when the clocks change are.
        first, last = instants.min() // DAY, instants.max() // DAY
        midnights = np.arange(first, last + 2) * DAY
        offsets, day = _converted(midnights, timezone) - midnights, instants // DAY - first
        wall, changing = instants + offsets[day], (np.diff(offsets) != 0)[day]
        wall[changing] = _converted(instants[changing], timezone)
        return np.asarray(wall)
    return _converted(instants, timezone)


def _converted(instants: np.ndarray, timezone: str) -> np.ndarray:
    return as_seconds(as_index(instants).tz_localize(dt.UTC).tz_convert(zone(timezone)).tz_localize(None))


def to_utc(wall: np.ndarray, timezone: str) -> tuple[np.ndarray, np.ndarray]:
    """The instants that local times mean, by the offset before and after any change that day.

    The two are equal at ordinary times. The first is earlier in an hour that occurs twice, and later
    in an hour that the clock skips.
    """
    before, after = (wall - (wall_clock(near, timezone) - near) for near in (wall - DAY, wall + DAY))
    changing = np.flatnonzero(before != after)
    first_holds = wall_clock(before[changing], timezone) == wall[changing]
    second_holds = wall_clock(after[changing], timezone) == wall[changing]
    only_first, only_second = changing[first_holds & ~second_holds], changing[second_holds & ~first_holds]
    after[only_first] = before[only_first]
    before[only_second] = after[only_second]
    return before, after


def standard_offset(timezone: str, instant: int) -> int:
    """The zone's offset without summer time, in the year that follows `instant`."""
    seasons = instant + np.arange(4) * 91 * DAY
    return int((wall_clock(seasons, timezone) - seasons).min())


def show_time(instant: int, timezone: str) -> str:
    moment = dt.datetime.fromtimestamp(0, dt.UTC) + dt.timedelta(seconds=int(instant))
    return moment.astimezone(zone(timezone)).isoformat(" ", "seconds" if instant % MINUTE else "minutes")


def show_elapsed(seconds: float) -> str:
    """A time with no date, such as "07:30:05", or "31:30:05" on the next day."""
    minutes, rest = divmod(round(abs(float(seconds)), 3), MINUTE)
    return (
        f"{'-' if seconds < 0 else ''}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{'0' * (rest < 10)}{rest:g}"
    )


def show_duration(seconds: int) -> str:
    for length, name in ((DAY, "day"), (HOUR, "hour"), (MINUTE, "minute")):
        if seconds % length == 0:
            return counted(seconds // length, name)
    return counted(seconds, "second")


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
