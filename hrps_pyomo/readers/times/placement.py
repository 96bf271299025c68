"""Places a file's values in time: on which clock, and whether a stamp starts or ends its interval."""

import re
from dataclasses import dataclass, replace

import numpy as np

from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import (
    DAY,
    HOUR,
    MINUTE,
    TimezoneError,
    counted,
    fixed_zone_name,
    standard_offset,
    wall_clock,
)
from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.publishers import SOLAR_BAND, Publisher
from hrps_pyomo.readers.samples import usual_step
from hrps_pyomo.readers.table import Table, normalised
from hrps_pyomo.readers.times.dates import Stamps
from hrps_pyomo.readers.times.edges import Edge, edge_by_shape, edge_in_heading, edge_in_remark, lie_halfway
from hrps_pyomo.readers.times.layouts import Layout
from hrps_pyomo.readers.times.stamps import divide_days, read_days
from hrps_pyomo.readers.times.timeline import Stamped, WrongClockError, to_intervals
from hrps_pyomo.readers.times.undated import elapsed_seconds, seconds_of_day, undated_intervals
from hrps_pyomo.readers.zones import (
    WHEN_MADE,
    names_zone,
    says_winter_time,
    speaks_of_zone,
    zones_in,
    zones_in_notes,
    zones_in_titles,
    zones_of_column,
)

_RECENTLY = int(np.datetime64("2025-01-01", "s").astype(np.int64))


def declared_zones(table: Table, layout: Layout, publisher: Publisher, timezone: str) -> tuple[str, ...]:
    """The time zones that the file or its publisher declares, likeliest first."""
    in_column = layout.zone and zones_in(" ".join(sorted(set(layout.zone.sample))))
    if found := zones_in(layout.heading) or in_column or _of_publisher(table, publisher):
        return found
    winter = (fixed_zone_name(standard_offset(timezone, _RECENTLY)),)
    if says_winter_time(layout.heading):
        return winter
    # The notes may speak of another column of stamps.
    if "local" in layout.heading.lower():
        return ()
    own = zones_of_column(layout.columns[0].name, table.remarks)
    noted = own or zones_in_notes(table.facts) or zones_in_titles(table.remarks)
    if not any(says_winter_time(line) for line in table.remarks if "(LST)" not in line):
        return noted
    return (fixed_zone_name(standard_offset(noted[0], _RECENTLY)),) if noted else winter


def _of_publisher(table: Table, publisher: Publisher) -> tuple[str, ...]:
    if publisher.clock != SOLAR_BAND:
        return (publisher.clock,) if publisher.clock else ()
    found = re.search(r"(?i)longitude\W*?(-?\d{1,3}(?:[.,]\d+)?)", " ".join(table.remarks))
    degrees = float(found[1].replace(",", ".")) if found else np.inf
    return (fixed_zone_name(round(degrees / 15) * HOUR),) if abs(degrees) <= 180 else ()


def zone_warnings(
    edges: np.ndarray, zone: str, stated: str | None, declared: tuple[str, ...]
) -> list[Message]:
    days = np.linspace(edges[0], edges[-1], 25).astype(np.int64)
    clock = wall_clock(days, zone)
    differing = [each for each in declared if not np.array_equal(wall_clock(days, each), clock)]
    if stated and declared and len(differing) == len(declared):
        text = f'the file says that its clock is {declared[0]}, but it is read with timezone = "{stated}"'
        return [Message(text, "timezone", "note")]
    if not stated and differing and zone == declared[0] and np.ptp(clock - days) == 0:
        text = f'read with summer time, as in {zone}; for a clock without it, set timezone = "{differing[0]}"'
        return [Message(text, "timezone", "note")]
    return []


def unclear_zone_warnings(table: Table, layout: Layout, zone: str) -> list[Message]:
    """Warn where the notes speak of a clock without naming a zone, and refuse an unreadable offset."""
    for name, value in table.facts:
        if names_zone(name) and re.fullmatch(r"[\W\d]*\d[\W\d]*", value):
            raise TimezoneError(
                f'cannot tell the clock from {name!r}: {value[:40]!r}; set timezone, such as "UTC+01:00"'
            )
    said = [f"{name}: {value}" for name, value in table.facts if value and speaks_of_zone(name)]
    said += [
        line
        for line in (layout.heading, *table.remarks)
        if re.search(r"\b(LST|WOZ|CST|IST|AST)\b|(?i:solar time|standard time)", line)
        or (re.search(r"\b(UTC|GMT)\b", line) and not WHEN_MADE.search(line) and line in table.remarks)
    ]
    return [
        Message(
            f"the file says {text[:80]!r}, and is read in {zone}; set timezone to be sure", "timezone", "note"
        )
        for text in said[:1]
    ]


@dataclass(frozen=True)
class Timing:
    """Values on their intervals, and how the stamps were understood."""

    edges: np.ndarray
    values: np.ndarray
    timezone: str | None
    """None where every stamp carries its offset."""
    timezone_assumed: bool
    utc_offset: int
    stamps: str | None
    """An edge, or "intervals"; None where nothing tells, and they are taken as starts."""
    date_order: str | None
    typical_year: bool
    warnings: tuple[Message, ...]
    taken_at: float = 0.5


def place_in_time(
    table: Table, layout: Layout, written: np.ndarray, spec: FileSeries, publisher: Publisher, timezone: str
) -> Timing:
    """Give each value its interval. `timezone`, the site's, holds unless user or file names another."""
    declared = declared_zones(table, layout, publisher, timezone)
    if layout.is_undated:
        return _place_undated(table, layout, written[:, 0], spec, spec.timezone or next(iter(declared), None))
    zones = (spec.timezone,) if spec.timezone else declared or (timezone,)
    days, typical = read_days(table, layout, spec.date_order or publisher.date_order, zones[0])
    if typical:
        # Months from different years cannot follow any one year's clock changes.
        zones = (fixed_zone_name(standard_offset(zones[0], int(days.day[0]) * DAY)),)
    sure = bool(spec.timezone) or len(declared) == 1
    for zone in zones:
        try:
            stamped, ends_at_24, closed = _stamped(table, layout, days, written, zone)
            edge, guessed = _declared_edge(table, layout, spec), list[Message]()
            if stamped.length is None and edge is None:
                edge, guessed = _inferred_edge(stamped, ends_at_24, publisher, zone)
            at_end = edge == "end" and stamped.length is None
            edges, values, repairs = to_intervals(stamped, zone, at_end=at_end, zone_is_sure=sure)
            break
        except WrongClockError:
            if zone == zones[-1]:
                raise

    local = bool(np.isnan(stamped.offset).any())
    assumed = local and not spec.timezone and not declared
    warnings = [*closed, *guessed, *repairs]
    warnings += zone_warnings(edges, zone, spec.timezone, declared) if local else []
    if typical and assumed:
        text = f"this typical year names no zone, so it is read as {zone}; set timezone to be sure"
        warnings.append(Message(text, "timezone", "note"))
    warnings += unclear_zone_warnings(table, layout, zone) if assumed else []
    if layout.date and layout.other_stamps and not spec.time_column:
        text = f"the time is taken from {layout.date}, not from {layout.other_stamps}"
        warnings.append(Message(f"{text}; set time_column to be sure", "time_column", "note"))
    offset = standard_offset(zone, int(edges[0])) if local else int(stamped.offset.min())
    stamps = "intervals" if stamped.length is not None else edge
    return Timing(
        edges,
        values,
        zone if local else None,
        assumed,
        offset,
        stamps,
        days.date_order,
        typical,
        tuple(warnings),
    )


def _place_undated(
    table: Table, layout: Layout, written: np.ndarray, spec: FileSeries, zone: str | None
) -> Timing:
    column = layout.columns[0]
    seconds, warnings = (
        seconds_of_day(table, column) if layout.time else elapsed_seconds(table, column, spec.decimal)
    )
    edges, values, edge, repairs = undated_intervals(seconds, written, _declared_edge(table, layout, spec))
    return Timing(
        edges, values, zone if layout.time else None, False, 0, edge, None, False, (*warnings, *repairs)
    )


def _stamped(
    table: Table, layout: Layout, days: Stamps, values: np.ndarray, zone: str
) -> tuple[Stamped, bool, list[Message]]:
    """The values from first to last, and whether their days close with 24:00."""
    width = values.shape[1]
    stamps, cells = divide_days(table, layout, days, values, zone)
    steps = np.diff(stamps.wall)
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        stamps, cells = stamps.take(slice(None, None, -1)), cells[::-1]
    wall, warnings = stamps.wall, list(stamps.warnings)
    # "31/01 23:45" and then "31/01 00:00", which closes that day.
    midnights = np.flatnonzero(stamps.seconds[1:] == 0) + 1
    closing = (stamps.day[midnights] == stamps.day[midnights - 1]) & (
        stamps.seconds[midnights - 1] >= 23 * HOUR
    )
    if closes := bool(midnights.size and closing.all() and stamps.seconds[0] > 0):
        wall[midnights] += DAY
        text = f"read {counted(midnights.size, 'stamp')} of 00:00 at the end of a day as 24:00"
        warnings.append(Message(text, "stamp_edge", "note"))
    ends_at_24 = closes or ((stamps.seconds == DAY).any() and not (stamps.seconds == 0).any())
    stamped = Stamped(
        wall, stamps.offset, values.ravel()[cells], stamps.length, lambda i: table.place(cells[i] // width)
    )
    return stamped, bool(ends_at_24), warnings


def _declared_edge(table: Table, layout: Layout, spec: FileSeries) -> Edge | None:
    headings = (*(each.heading for each in (layout.time, layout.period) if each), layout.heading)
    noted = set(filter(None, map(edge_in_remark, table.remarks)))
    said = (spec.stamps, *map(edge_in_heading, headings), noted.pop() if len(noted) == 1 else None)
    return next(filter(None, said), None)


def _inferred_edge(
    stamped: Stamped, ends_at_24: bool, publisher: Publisher, zone: str
) -> tuple[Edge | None, list[Message]]:
    if publisher.stamps == "end":
        return "end", []
    edge, warnings = edge_by_shape(stamped, ends_at_24, zone)
    if edge is None and publisher.stamps:
        text = f'read as stamps = "end", as is usual for {publisher.name}; set stamps to be sure'
        return "end", [Message(text, "stamp_edge", "note")]
    return edge, warnings


def centre_on_stamps(timing: Timing, table: Table, is_sampled: bool, is_sun: bool, timezone: str) -> Timing:
    """Shift intervals whose stamps lie within them: at the middle, or when a satellite took its sample."""
    edges, step = timing.edges, usual_step(np.diff(timing.edges))
    if is_sampled and step == HOUR:
        for name, value in table.facts if is_sun else ():
            if normalised(name) == "irradiancetimeoffseth":
                try:
                    hours = float(np.nan_to_num(float(value.replace(",", "."))))
                except ValueError:
                    continue
                return replace(timing, taken_at=min(max(hours, -1), 1))
        past = int(edges[0] + timing.utc_offset) % HOUR
        if timing.stamps is None and past and wall_clock(edges[:1], timezone)[0] % HOUR:
            text = f"values stamped {past // MINUTE} minutes past the hour are read as samples at that time"
            note = Message(text, "stamp_edge", "note")
            return replace(
                timing, edges=edges - past, taken_at=past / HOUR, warnings=(*timing.warnings, note)
            )
    if timing.stamps is None and lie_halfway(edges, timing.utc_offset, timezone):
        text = 'the stamps lie halfway between whole steps: read as stamps = "middle"; set stamps to be sure'
        note = Message(text, "stamp_edge", "note")
        timing = replace(timing, stamps="middle", warnings=(*timing.warnings, note))
    return replace(timing, edges=edges - step // 2) if timing.stamps == "middle" else timing
