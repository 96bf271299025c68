"""Calendars of tariff periods: the steps that they cover, and warnings on those that cannot be meant."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator

from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import DAY, HOUR, MINUTE, counted, show_time
from hrps_pyomo.series.grid import TimeGrid, step_setting

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SHORT_WEEKDAYS = tuple(name[:3] for name in WEEKDAYS)
_SUNDAY = 6
_HOURS = re.compile(r"\s*(\d{1,2}):([0-5]\d)\s*[-–]\s*(\d{1,2}):([0-5]\d)\s*")


class Calendar(BaseModel):
    """Months, weekdays and hours on the local clock. One that is left out matches all."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    months: tuple[Annotated[int, Field(strict=True, ge=1, le=12)], ...] | None = None
    weekdays: tuple[str, ...] | None = None
    hours: tuple[str, ...] | None = None
    holidays: str | None = None
    """A country, or a region such as "DE-BY", whose public holidays count as Sundays."""

    @field_validator("months", "weekdays", "hours", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> Any:
        if isinstance(given, list | tuple) and not given:
            raise ValueError("an empty list matches nothing; leave the key out to match all")
        return (given,) if isinstance(given, str | int) else given

    @field_validator("weekdays")
    @classmethod
    def _known_weekdays(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for name in names or ():
            if name.lower() not in WEEKDAYS + _SHORT_WEEKDAYS:
                raise ValueError(f"{name!r} is not a weekday; choose from {', '.join(_SHORT_WEEKDAYS)}")
        return names and tuple(name.lower()[:3] for name in names)

    @field_validator("hours")
    @classmethod
    def _readable_hours(cls, spans: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for span in spans or ():
            _seconds_of_day(span)
        return spans

    @field_validator("holidays")
    @classmethod
    def _known_country(cls, place: str | None) -> str | None:
        if place is not None:
            _public_holidays(place, range(0))
        return place

    @property
    def changes(self) -> set[int]:
        """The seconds of the day at which a span of hours starts or ends."""
        spans = [_seconds_of_day(span) for span in self.hours or ()]
        return {moment % DAY for start, length in spans for moment in (start, start + length)}

    def matches(self, grid: TimeGrid, after: int = 0) -> np.ndarray:
        """Whether each step is within the calendar, `after` so many seconds of it."""
        days = np.datetime64(grid.start, "D") + np.arange(grid.days).astype("timedelta64[D]")
        months = days.astype("datetime64[M]").astype(int) % 12 + 1
        weekdays = (grid.start.weekday() + np.arange(grid.days)) % 7
        is_holiday = np.zeros(grid.days, dtype=bool)
        if self.weekdays and self.holidays:
            years = range(grid.start.year, days[-1].item().year + 1)
            is_holiday = np.isin(days, _public_holidays(self.holidays, years))
        on_day = self.has_days(months, weekdays, is_holiday)
        matches = np.repeat(on_day, np.diff(grid.day_starts))
        return matches & self.has_times(grid.second_of_day + after) if self.hours else matches

    def has_days(self, months: np.ndarray, weekdays: np.ndarray, is_holiday: np.ndarray) -> np.ndarray:
        """Months count from 1, and weekdays from 0 on Monday."""
        named = [_SHORT_WEEKDAYS.index(name) for name in self.weekdays or _SHORT_WEEKDAYS]
        in_month = np.isin(months, self.months or range(1, 13))
        return in_month & np.isin(np.where(is_holiday, _SUNDAY, weekdays), named)

    def has_times(self, wall: np.ndarray) -> np.ndarray:
        spans = map(_seconds_of_day, self.hours or ["00:00-24:00"])
        return np.asarray(np.any([(wall - start) % DAY < length for start, length in spans], axis=0))


def first_matches(calendars: Sequence[Calendar], grid: TimeGrid) -> tuple[np.ndarray, np.ndarray]:
    """Cut the steps wherever a calendar may change, and find the first calendar that has each part.

    Gives the edges of the parts, and a row for each step with the calendars' places, or −1 for none.
    """
    offsets = sorted({0} | {moment % grid.step_seconds for each in calendars for moment in each.changes})
    places = np.full((len(grid), len(offsets)), -1, dtype=np.int32)
    for place in reversed(range(len(calendars))):
        for part, offset in enumerate(offsets):
            places[calendars[place].matches(grid, offset), part] = place
    edges = np.append(grid.edges[:-1, None] + offsets, grid.edges[-1]) if offsets[1:] else grid.edges
    return edges, places


def _seconds_of_day(span: str) -> tuple[int, int]:
    """The start and the length of "22:00-06:00"."""
    if found := _HOURS.fullmatch(span):
        start, end = (int(found[i]) * HOUR + int(found[i + 1]) * MINUTE for i in (1, 3))
        if start == end:
            raise ValueError(f'{span!r} starts where it ends; write "00:00-24:00" for the whole day')
        if start < DAY and end <= DAY:
            return start, (end - start) % DAY or DAY
    raise ValueError(f'{span!r} is not a span of hours; write it like "22:00-06:00"')


@lru_cache(maxsize=64)
def _public_holidays(place: str, years: range) -> np.ndarray:
    import holidays

    country, _, region = place.upper().partition("-")
    # The library takes any of its own names for a country, such as MON, which is its Monday.
    if not isinstance(getattr(holidays, country, None), holidays.registry.EntityLoader):
        raise ValueError(
            f'no public holidays are known for {place!r}; give an ISO code such as "FR" or "DE-BY"'
        )
    nation = holidays.country_holidays(country)
    spellings = {name.upper(): name for name in (*nation.subdivisions_aliases, *nation.subdivisions)}
    try:
        dates = holidays.country_holidays(country, subdiv=spellings.get(region, region) or None, years=years)
    except NotImplementedError:
        known = ", ".join(nation.subdivisions)
        remedy = f"choose its region from {known}" if known else f'write "{country}" alone'
        raise ValueError(f"no public holidays are known for {place!r}; {remedy}") from None
    return np.array(list(dates), dtype="datetime64[D]")


def calendar_warnings(calendars: Mapping[str, Calendar], grid: TimeGrid) -> list[Message]:
    """Warn of calendars, given by their keys, that have no effect or that start or end inside a step.

    Each step takes the first that matches its start. Check those that may overlap one at a time.
    """
    # These calendars set charges on power, so a slip in one may change the design.
    idle = [Message(each, each.code, "caution") for each in idle_settings(calendars)]
    return idle + _split_steps(calendars, grid)


def idle_settings(calendars: Mapping[str, Calendar]) -> list[Message]:
    """Warn of settings that have no effect on any horizon, where the first calendar that matches wins."""
    warnings = [
        Message(
            f"{key}: holidays has no effect without weekdays, since it only makes holidays count as Sundays; "
            "add weekdays, or remove holidays",
            "idle_holidays",
            "warning",
        )
        for key, each in calendars.items()
        if each.holidays and not each.weekdays
    ]
    return warnings + [
        Message(
            f"{key} can never match, because those before it take all its times and the first match wins; "
            "move it up the list, or remove it",
            "hidden_calendar",
            "warning",
        )
        for key in _shadowed(calendars)
    ]


def _shadowed(calendars: Mapping[str, Calendar]) -> list[str]:
    """The keys of calendars whose times are all taken by earlier ones, on every kind of day."""
    countries = {each.holidays for each in calendars.values() if each.holidays}
    on_holiday = [set(), countries, *({each} for each in countries)]
    months, weekdays, kinds = np.array(list(product(range(1, 13), range(7), range(len(on_holiday))))).T
    times = np.array(sorted({0}.union(*(each.changes for each in calendars.values()))))
    taken = np.zeros((len(months), len(times)), dtype=bool)
    hidden, after_catch_all = [], False
    for place, (key, each) in enumerate(calendars.items(), start=1):
        is_holiday = np.array([each.holidays in kind for kind in on_holiday])[kinds]
        covered = np.outer(each.has_days(months, weekdays, is_holiday), each.has_times(times))
        # A list may end with a fallback for safety's sake.
        is_fallback = place == len(calendars) and covered.all() and not after_catch_all
        if taken[covered].all() and not is_fallback:
            hidden.append(key)
        taken |= covered
        after_catch_all |= bool(covered.all())
    return hidden


def _split_steps(calendars: Mapping[str, Calendar], grid: TimeGrid) -> list[Message]:
    edges, places = first_matches(list(calendars.values()), grid)
    split = np.flatnonzero((places != places[:, :1]).any(axis=1))
    if not split.size:
        return []
    keys = list(calendars)
    # Of two that meet inside a step, it is the earlier one's hours that start or end there.
    ranks = np.where(places[split] < 0, len(keys), places[split]).min(axis=1)
    text = (
        f"{', '.join(keys[place] for place in np.unique(ranks))}: the hours start or end inside "
        f"{counted(split.size, 'step')}, the first at {show_time(grid.edges[split[0]], grid.timezone)}, and "
        "each step counts whole where its start does; "
        f"{step_setting(grid.step_that_fits(edges, places.ravel()))} fits them"
    )
    return [Message(text, "split_step", "caution")]
