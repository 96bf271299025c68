"""Turns values stamped on a local clock into consecutive intervals in UTC.

This handles the hour that the clocks skip and the one that they repeat, rows out of order, and gaps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import (
    DAY,
    HOUR,
    MINUTE,
    TimezoneError,
    counted,
    fixed_zone_name,
    show_duration,
    show_time,
    standard_offset,
    to_utc,
    wall_clock,
)
from hrps_pyomo.readers.samples import runs, usual_step


class WrongClockError(TimezoneError):
    """The stamps cannot be those of the time zone they were read in."""

    def __init__(self, fault: str, remedy: str = "") -> None:
        super().__init__(f"{fault}; {remedy}")
        self.fault = fault


class RepeatedTimeError(InputError):
    """Two different values for one instant."""


@dataclass(frozen=True)
class Stamped:
    """Values in the order written, each with its time on the source's clock."""

    wall: np.ndarray
    offset: np.ndarray
    """Seconds ahead of UTC, NaN where the time zone must tell."""
    values: np.ndarray
    length: np.ndarray | None
    place: Callable[[int], str]
    """Where a value is, for messages."""


def to_instants(
    stamped: Stamped, timezone: str, at_end: bool, zone_is_sure: bool
) -> tuple[np.ndarray, np.ndarray, list[Message]]:
    """The rows to keep in order of time, their instants, and a count of each repair."""
    rows, instants, warnings = _best_instants(stamped, timezone, at_end, zone_is_sure)
    if (np.diff(instants) <= 0).any():
        rows, instants = _sorted_once_each(stamped, rows, instants, timezone, warnings)
    return rows, instants, warnings


def _best_instants(
    stamped: Stamped, timezone: str, at_end: bool, zone_is_sure: bool
) -> tuple[np.ndarray, np.ndarray, list[Message]]:
    """The more regular reading of end stamps, which at a clock change may be on the old or new clock."""
    forwards = np.diff(np.unique(stamped.wall)) if at_end else np.array([])
    found, errors = [], []
    for shift in (0, usual_step(forwards)) if forwards.size and forwards.min() < DAY else (0,):
        try:
            found.append(_instants(stamped, shift, timezone, zone_is_sure))
        except WrongClockError as error:
            errors.append(error)
    if not found:
        raise errors[-1]
    return min(found, key=_irregularity) if found[1:] else found[0]


def _irregularity(found: tuple[np.ndarray, np.ndarray, list[Message]]) -> tuple[int, int]:
    _, instants, repairs = found
    return len(repairs), int(np.count_nonzero(np.diff(np.sort(instants), 2)))


def _instants(
    stamped: Stamped, shift: int, timezone: str, zone_is_sure: bool
) -> tuple[np.ndarray, np.ndarray, list[Message]]:
    """The rows that name an instant, and those instants."""
    wall, local = stamped.wall - shift, np.isnan(stamped.offset)
    instants = wall - np.where(local, 0, stamped.offset).astype(np.int64)
    if not local.any():
        return np.arange(len(wall)), instants + shift, []
    first, second = to_utc(wall, timezone)
    twice, skipped = local & (first < second), local & (first > second)
    later = _after_clocks_go_back(wall, np.flatnonzero(twice))
    instants = np.where(local, first, instants)
    instants[later] = second[later]

    clock = fixed_zone_name(standard_offset(timezone, int(instants[0])))
    remedy = 'set timezone to the clock of the stamps, such as timezone = "UTC"' + (
        "" if clock == "UTC" else f', or "{clock}" for one that stays on winter time'
    )
    # Some exports fill the hour that does not exist. A doubled hour shows that they follow this clock.
    fillers = np.flatnonzero(skipped & ~np.isnan(stamped.values))
    confirm = f'{remedy}; or confirm timezone = "{timezone}"'
    if fillers.size and not zone_is_sure and not later.size:
        raise WrongClockError(
            f"{_wall_text(stamped.wall[fillers[0]])} at {stamped.place(fillers[0])} does not exist in "
            f"{timezone}, where the clocks go forward then",
            confirm,
        )
    sprang = np.any(np.diff(np.sort(wall) - np.sort(instants)) > 0)
    inner = np.flatnonzero(twice & (wall < wall.max() - HOUR) & (wall > wall.min() + HOUR))
    if inner.size and not later.size and not zone_is_sure and not sprang:
        raise WrongClockError(
            f"{_wall_text(stamped.wall[inner[0]])} at {stamped.place(inner[0])} occurs twice in {timezone}, "
            f"where the clocks go back then, but is given once",
            confirm,
        )
    warnings = [
        Message(
            f"dropped {counted(fillers.size, 'value')} in the hour that the clocks of {timezone} skip, "
            f"the first at {stamped.place(row)}; if that hour is real, the stamps are on another clock",
            "skipped_hour",
            "note",
        )
        for row in fillers[:1]
    ]
    rows = np.flatnonzero(~skipped)
    if not rows.size:
        raise WrongClockError(f"none of the stamps exists in {timezone}", remedy)
    return rows, instants[rows] + shift, warnings


def _after_clocks_go_back(wall: np.ndarray, doubled: np.ndarray) -> np.ndarray:
    """Of the rows in hours that occur twice, those that come after the clocks went back."""
    later: list[int] = []
    for rows in np.split(doubled, np.flatnonzero(np.abs(np.diff(wall[doubled])) > DAY) + 1):
        times = wall[rows].tolist()
        back = [i for i in range(1, len(times)) if times[i] <= times[i - 1]]
        # If the file was sorted by its stamps, the two rounds are interleaved.
        later += (
            list(rows[back[0] :])
            if len(back) == 1
            else [r for i, r in enumerate(rows) if times[i] in times[:i]]
        )
    return np.array(later, dtype=np.int64)


def _wall_text(wall: int) -> str:
    return show_time(wall, "UTC").removesuffix("+00:00")


def _sorted_once_each(
    stamped: Stamped, rows: np.ndarray, instants: np.ndarray, timezone: str, warnings: list[Message]
) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(instants, kind="stable")
    # Rows that go back in time by a day or more, other than repeats.
    firsts = np.sort(np.unique(instants, return_index=True)[1])
    if (back := np.flatnonzero(np.diff(instants[firsts]) < -DAY) + 1).size:
        text = (
            f"sorted rows that go back in time at {counted(back.size, 'place')}, "
            f"the first at {stamped.place(rows[firsts[back[0]]])}"
        )
        warnings.append(Message(text, "rows_sorted", "note"))
    rows, instants = rows[order], instants[order]
    again = np.flatnonzero(np.diff(instants) == 0) + 1
    one, other = stamped.values[rows[again - 1]], stamped.values[rows[again]]
    if (clashes := again[(one != other) & ~(np.isnan(one) & np.isnan(other))]).size:
        first, second = rows[clashes[0] - 1], rows[clashes[0]]
        raise RepeatedTimeError(
            f"{show_time(instants[clashes[0]], timezone)} has different values at {stamped.place(first)} and "
            f"{stamped.place(second)} ({counted(clashes.size, 'such repeat')})"
        )
    if again.size:
        text = (
            f"dropped {counted(again.size, 'repeated value')}, the first at {stamped.place(rows[again[0]])}"
        )
        warnings.append(Message(text, "repeated_rows", "note"))
    return np.delete(rows, again), np.delete(instants, again)


def to_intervals(
    stamped: Stamped, timezone: str, *, at_end: bool, zone_is_sure: bool
) -> tuple[np.ndarray, np.ndarray, list[Message]]:
    """Edges, values with NaN in every hole, and a count of each repair."""
    if not at_end and stamped.length is None and (edges := _regular_edges(stamped)) is not None:
        return edges, stamped.values, []
    rows, instants, warnings = to_instants(stamped, timezone, at_end, zone_is_sure)
    wall, values = stamped.wall[rows], stamped.values[rows]
    if stamped.length is not None:
        starts, ends = instants, _stated_ends(instants, wall, stamped.length[rows], warnings)
    elif len(instants) < 2:
        raise InputError("one time stamp does not show the step; give at least two rows")
    elif np.diff(wall).min() >= DAY and not (wall % DAY).any():
        starts, ends = _days_or_months(instants, wall, stamped.offset[rows], timezone, at_end)
    else:
        instants = _without_jitter(instants, warnings)
        # Stamps at the ends are stamps at the starts with time running backwards.
        lengths = _lengths(-instants[::-1], warnings)[::-1] if at_end else _lengths(instants, warnings)
        starts, ends = (instants - lengths, instants) if at_end else (instants, instants + lengths)
    holes = np.flatnonzero(ends[:-1] < starts[1:]) + 1
    edges = np.insert(np.r_[starts, ends[-1]], holes, ends[holes - 1])
    return edges, np.insert(values, holes, np.nan), warnings


def _regular_edges(stamped: Stamped) -> np.ndarray | None:
    """The edges of stamps that carry their offsets and need no repair, found with little time and memory."""
    if len(stamped.wall) < 2 or np.isnan(stamped.offset).any():
        return None
    starts = stamped.wall - stamped.offset.astype(np.int64)
    step = starts[1] - starts[0]
    is_regular = (
        0 < step <= HOUR and starts[0] % step == 0 and HOUR % step == 0 and (np.diff(starts) == step).all()
    )
    return np.append(starts, starts[-1] + step) if is_regular else None


def _stated_ends(
    starts: np.ndarray, wall: np.ndarray, lengths: np.ndarray, warnings: list[Message]
) -> np.ndarray:
    """The end of each interval from its stated length, corrected where it contradicts the next start."""
    # "00:00 to 00:14" and "00:00:00 to 00:14:59" include their last minute or second.
    lacking = np.select([lengths % MINUTE == 59, lengths % (5 * MINUTE) == 4 * MINUTE], [1, MINUTE])
    if len(starts) < 2 or usual_step(lengths) != usual_step(np.diff(starts)):
        lengths = lengths + lacking
    step = usual_step(lengths)
    if step <= 0 or (len(starts) > 1 and np.median(lengths[:-1] - np.diff(starts)) > 0):
        raise InputError(
            "the intervals overlap or end before they start; name the start alone with time_column"
        )
    ends, following = starts + lengths, np.r_[starts[1:], starts[-1] + max(lengths[-1], step)]
    # The end may be on the clock of the start, or on the clock of the next start.
    meets = np.r_[wall[:-1] + lengths[:-1] == wall[1:], False] & (following - ends < lengths + HOUR)
    meets |= np.r_[(wall[:-1] + lengths[:-1] - wall[1:]) % DAY == 0, False] & (following - starts == step)
    meets &= (following - starts <= step) | (lengths > HOUR) | (following == ends)
    wrong = ~meets & ((lengths <= 0) | (ends > following))
    # Both ends of the first of two hours from 02:00 may read 02:00.
    changes = np.r_[np.diff(wall - starts) != 0, False]
    if count := np.count_nonzero(wrong & ~(changes & (np.abs(lengths - step) == HOUR))):
        text = f"ignored {counted(count, 'end stamp')} at odds with the start stamps"
        warnings.append(Message(text, "end_stamps", "note"))
    return np.where(meets, following, np.where(wrong, np.minimum(following, starts + step), ends))


def _days_or_months(
    instants: np.ndarray, wall: np.ndarray, offset: np.ndarray, timezone: str, at_end: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of daily or monthly values, found on the calendar since their lengths differ."""
    sign, dates = -1 if at_end else 1, (wall // DAY).astype("datetime64[D]")
    if (dates == (months := dates.astype("datetime64[M]"))).all():
        other = (
            (months + np.timedelta64(sign * usual_step(np.diff(months).astype(np.int64)), "M"))
            .astype("datetime64[s]")
            .astype(np.int64)
        )
    else:
        other = wall + sign * int(np.diff(wall).min())
    nearest = np.minimum(np.searchsorted(wall, other), len(wall) - 1)
    on_zone = np.isnan(offset).all() or np.array_equal(wall_clock(instants, timezone), wall)
    others = to_utc(other, timezone)[0] if on_zone else other - (wall - instants)
    others = np.where(wall[nearest] == other, instants[nearest], others)
    return (others, instants) if at_end else (instants, others)


def _without_jitter(instants: np.ndarray, warnings: list[Message]) -> np.ndarray:
    """Round stamps that are a few seconds late, or say 23:59 for midnight, onto the step."""
    gaps = np.diff(instants)
    usual = usual_step(gaps)
    if usual % MINUTE and DAY % usual == 0 and np.mean(gaps == usual) > 0.5:
        return instants  # a true step in seconds, such as 225
    step = round(float(np.median(gaps)) / MINUTE) * MINUTE
    if step == 0 or not (off := (instants + step // 2) % step - step // 2).any():
        return instants
    moved = (off != 0) & (np.abs(off) <= min(MINUTE, step // 10))
    snapped = instants - np.where(moved, off, 0)
    if not moved.any() or (np.diff(snapped) <= 0).any():
        return instants
    text = f"moved {counted(moved.sum(), 'stamp')} by a minute or less onto steps of {show_duration(step)}"
    warnings.append(Message(text, "stamps_moved", "note"))
    return snapped


def _lengths(starts: np.ndarray, warnings: list[Message]) -> np.ndarray:
    """Each interval's length: up to the next stamp, but at most the step, which may change for good."""
    gaps = np.diff(starts)
    if (gaps == gaps[0]).all():
        return np.full(len(starts), gaps[0])
    usual = usual_step(gaps)
    steady = gaps == usual
    for first, last in runs(np.diff(gaps) == 0):
        count = last - first + 1
        steady[first : last + 1] |= gaps[first] <= HOUR and count >= 12 and count * gaps[first] >= 22 * HOUR
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(gaps)), -1))
    steps = gaps[np.where(latest < 0, steady.argmax(), latest)]
    if len(distinct := np.unique(steps)) > 1:
        text = f"the step changes within the series: {' and '.join(map(show_duration, distinct))}"
        warnings.append(Message(text, "step_changes", "note"))
    # Hours of true solar time, and the clocks of loggers, drift by a minute now and then.
    drifts = np.abs(gaps - steps) <= np.minimum(steps // 20, 2 * MINUTE)
    if early := np.count_nonzero((gaps < steps) & ~drifts):
        text = f"{counted(early, 'stamp')} came early for steps of {show_duration(usual)}"
        warnings.append(Message(text, "early_stamps", "note"))
    return np.r_[np.where(drifts, gaps, np.minimum(gaps, steps)), steps[-1]]
