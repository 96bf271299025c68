"""A series as it was read: values and the intervals they belong to."""

import datetime as dt
import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import DAY, show_elapsed, show_time, wall_clock
from hrps_pyomo.readers.units import Unit

MOST_VALUES = 40_000_000  # in one series: over a year of seconds


@dataclass(frozen=True, eq=False)
class Samples:
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, in seconds since 1970. A gap is a NaN."""

    edges: np.ndarray
    values: np.ndarray
    unit: Unit
    source: str
    """The file and column, for messages."""
    utc_offset: int = 0
    """Of the source's own clock in winter."""
    taken_at: float = 0.5
    """How far into its interval a weather value applies."""
    typical_year: bool = False
    warnings: tuple[Message, ...] = ()
    on_plane: bool = False
    """Whether the source says that its irradiance is on the panels' plane already."""
    factor: float = 1.0
    """What the file's numbers have been multiplied by, because it declares them to be tenths or the like."""
    publisher: str = ""
    losses: float | None = None
    """The share of a plant's output that the source says is taken off already."""
    height_m: float | None = None
    """At which the source says that its wind was measured."""
    undated: Literal["elapsed", "time_of_day"] | None = None
    """If set, `edges` count from midnight on the horizon's first day, and not from 1970."""
    clock: str | None = None
    """The time zone of times of day, where it is not the site's."""

    def __post_init__(self) -> None:
        self.edges.flags.writeable = self.values.flags.writeable = False

    @cached_property
    def digest(self) -> str:
        """A hash of everything that bears on the result."""
        meaning = (self.unit.name, self.utc_offset, self.taken_at, self.typical_year)
        text = repr((*meaning, self.undated, self.clock) if self.undated else meaning)
        return hashlib.sha256(self.edges.tobytes() + self.values.tobytes() + text.encode()).hexdigest()

    @cached_property
    def step_seconds(self) -> int:
        return usual_step(np.diff(self.edges))

    def whole_days(self, timezone: str, start: dt.date | None = None) -> tuple[dt.date, int]:
        """The first calendar day that is covered whole, and how many are. Undated times begin on `start`."""
        if self.undated:
            if start is None:
                raise InputError(f"{self.source} has times but no dates; set time.start to its first day")
            return start, max(1, int(self.edges[-1] // DAY))
        # A second before the start, so that a day whose midnight the clock skips counts too.
        before, end = wall_clock(self.edges[[0, -1]] - [1, 0], timezone)
        first, last = int(before // DAY + 1), int(end // DAY)
        if last <= first:
            raise InputError(
                f"{self.source} covers {self.span(timezone)}, which holds no whole day in {timezone}; "
                "give at least one day from midnight to midnight, or correct time.timezone"
            )
        return dt.date(1970, 1, 1) + dt.timedelta(first), last - first

    def span(self, timezone: str) -> str:
        return f"{self.show(self.edges[0], timezone)} to {self.show(self.edges[-1], timezone)}"

    def show(self, edge: int, timezone: str) -> str:
        return show_elapsed(edge) if self.undated else show_time(edge, timezone)


def usual_step(lengths: np.ndarray) -> int:
    """The commonest length; of equally common ones, the shortest."""
    if (lengths == lengths[0]).all():
        return int(lengths[0])
    distinct, counts = np.unique(lengths, return_counts=True)
    return int(distinct[counts.argmax()])


def runs(mask: np.ndarray) -> np.ndarray:
    """One row (first, past the last) for each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
