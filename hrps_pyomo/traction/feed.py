"""Reads the trips of some routes from a GTFS feed, and finds when each one runs.

The format is the GTFS Schedule Reference, https://gtfs.org/documentation/schedule/reference/. The large
tables are read in blocks and filtered as they come, so that one route of a national feed needs little memory.
"""

import csv
import datetime as dt
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import DAY, HOUR, counted, to_utc
from hrps_pyomo.readers.files.encoding import lenient_utf8
from hrps_pyomo.series.calendars import WEEKDAYS
from hrps_pyomo.traction.line import nearest

MAX_UNPACKED_BYTES = 8 * 2**30
MOST_ROWS = 5_000_000  # kept from one table
MOST_TRIPS = 1_000_000
_BLOCK_BYTES = 2**24
# Tram, metro, rail, cable tram, funicular and monorail; then the extended types of railways and trams.
_RAIL_TYPES = {
    str(each) for each in (0, 1, 2, 5, 7, 12, *range(100, 200), *range(300, 700), *range(900, 1000))
}


class Feed:
    """The tables of a feed, in a zip file or a folder."""

    def __init__(self, path: Path, progress: Callable[[str], None]) -> None:
        self.path, self.progress = path, progress
        if not path.exists():
            raise InputError(f"gtfs: there is no {path}. Give the feed's zip file or its folder.")
        with self._explained("the feed"):
            if path.is_dir():
                files = [*path.glob("*.txt"), *path.glob("*/*.txt")]
                sizes = {each.relative_to(path).as_posix(): each.stat().st_size for each in files}
            else:
                with zipfile.ZipFile(path) as archive:
                    sizes = {each.filename: each.file_size for each in archive.infolist()}
        # Zipping a folder puts the tables one level down.
        members = sorted(map(PurePosixPath, sizes), key=lambda each: len(each.parts))
        folder = next((each.parent for each in members if each.name.lower() == "stop_times.txt"), None)
        if folder is None:
            raise InputError(f"gtfs: {path} has no stop_times.txt. Give a GTFS Schedule feed.")
        self._members = {each.name.lower(): str(each) for each in members if each.parent == folder}
        self._sizes = {name: sizes.get(member, 0) for name, member in self._members.items()}
        if (size := sum(self._sizes.values())) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"gtfs: {path} unpacks to {size / 2**30:,.1f} GB, past the limit of "
                f"{MAX_UNPACKED_BYTES / 2**30:g} GB. Use the feed of one region or one operator."
            )

    def table(
        self,
        name: str,
        needed: str,
        optional: str = "",
        *,
        only: Collection[str] | None = None,
        may_lack: bool = False,
    ) -> pd.DataFrame:
        """The columns `needed` and `optional` as text, of the rows whose first column is in `only`."""
        columns, file_name = [*needed.split(), *optional.split()], f"{name}.txt"
        if file_name not in self._members and not may_lack:
            raise InputError(f"gtfs: {self.path} has no {file_name}. Download the feed again.")
        kept = [pa.table({column: pa.array([], pa.string()) for column in columns})]
        wanted = None if only is None else pa.array(list(only), pa.string())
        with self._explained(file_name):
            for header, block in self._blocks(file_name):
                separator = max(",;\t", key=header.count)
                names = [each.strip().lower() for each in next(csv.reader([header], delimiter=separator))]
                if lacking := [each for each in needed.split() if each not in names]:
                    raise InputError(
                        f"gtfs: {file_name} has no column {lacking[0]}. Its first line must name it."
                    )
                rows = _parsed(block, names, separator, columns)
                rows = (
                    rows
                    if wanted is None
                    else rows.filter(pc.is_in(pc.utf8_trim_whitespace(rows[0]), wanted))
                )
                kept.append(
                    pa.table([pc.utf8_trim_whitespace(each.fill_null("")) for each in rows.columns], columns)
                )
                if sum(map(len, kept)) > MOST_ROWS:
                    raise InputError(
                        f"gtfs: over {MOST_ROWS:,} rows of {file_name} are needed. Choose fewer routes."
                    )
        frame = pa.concat_tables(kept).to_pandas()
        return frame[(frame != "").any(axis=1)].reset_index(drop=True)

    def _blocks(self, file_name: str) -> Iterator[tuple[str, bytes]]:
        """The header, with each block of whole lines in UTF-8."""
        if file_name not in self._members:
            return
        with self._open(self._members[file_name]) as file:
            header = lenient_utf8(file.readline(_BLOCK_BYTES)).lstrip("\ufeff").strip()
            if "\r" in header or "\0" in header:
                raise InputError(
                    f"gtfs: {file_name} is not UTF-8 text with lines that end in LF. Save it so."
                )
            while block := file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES):
                self.progress(f"Reading {file_name}: {file.tell() / self._sizes[file_name]:.0%}")
                yield header, block if block.isascii() else lenient_utf8(block).encode()

    @contextmanager
    def _open(self, member: str) -> Iterator[IO[bytes]]:
        if self.path.is_dir():
            with (self.path / member).open("rb") as file:
                yield file
        else:
            with zipfile.ZipFile(self.path) as archive, archive.open(member) as packed:
                yield packed

    @contextmanager
    def _explained(self, part: str) -> Iterator[None]:
        try:
            yield
        except (
            OSError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
            csv.Error,
            pa.ArrowException,
        ) as error:
            raise InputError(
                f"gtfs: cannot read {part} in {self.path} ({str(error)[:200]}). Download the feed again."
            ) from None


def _parsed(block: bytes, names: list[str], separator: str, columns: list[str]) -> pa.Table:
    uneven: list[str] = []

    def set_aside(row: Any) -> str:
        uneven.append(row.text)
        return "skip"

    rows = pyarrow.csv.read_csv(
        pa.BufferReader(block + b"\n"),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, invalid_row_handler=set_aside),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(columns, pa.string()),
            include_columns=columns,
            include_missing_columns=True,
        ),
    )
    # Some feeds leave out the blank cells at the end of a row.
    others = [dict(zip(names, cells, strict=False)) for cells in csv.reader(uneven, delimiter=separator)]
    return pa.concat_tables([rows, pa.Table.from_pylist(others, rows.schema)])


@dataclass(frozen=True)
class Timetable:
    """The trips of the chosen routes, on every date."""

    routes: pd.DataFrame
    """By route_id, with a `name` for each."""
    trips: pd.DataFrame
    """By trip_id: route_id, service_id and shape_id."""
    calls: pd.DataFrame
    """In the order of each trip: trip_id, stop_id, arrival, departure, shape_dist and passes."""
    stops: pd.DataFrame
    """Every stop of the feed, by stop_id: stop_name, stop_code, station, lat and lon."""
    warnings: list[Message]


def read_timetable(feed: Feed, names: Collection[str] | None) -> Timetable:
    """The routes with these ids or names, or else every rail route."""
    routes = feed.table("routes", "route_id", "route_short_name route_long_name route_type")
    routes = routes.drop_duplicates("route_id").set_index("route_id", drop=False)
    routes["name"] = [next(filter(None, each), "") for each in routes.iloc[:, [1, 2, 0]].to_numpy()]
    if names:
        chosen = [each for name in names for each in find_routes(routes, name, "routes")]
    elif not (chosen := list(routes.index[routes.route_type.isin(_RAIL_TYPES)])):
        raise InputError(
            f"routes: the feed has no rail route. Name some, such as {nearest('', routes.name)}."
        )
    trips = feed.table("trips", "route_id service_id trip_id", "shape_id", only=chosen)
    trips = trips.drop_duplicates("trip_id").set_index("trip_id")

    optional = "arrival_time departure_time shape_dist_traveled pickup_type drop_off_type"
    rows = feed.table("stop_times", "trip_id stop_id stop_sequence", optional, only=trips.index)
    arrival, departure = (_seconds(rows, "stop_times", f"{each}_time") for each in ("arrival", "departure"))
    calls = rows[["trip_id", "stop_id"]].assign(
        sequence=_numbers(rows, "stop_times", "stop_sequence", needed=True),
        arrival=np.where(np.isnan(arrival), departure, arrival),
        departure=np.where(np.isnan(departure), arrival, departure),
        # The shape or the coordinates stand in for a distance that cannot be read.
        shape_dist=_numbers(rows, "stop_times", "shape_dist_traveled"),
        passes=np.all(
            [_numbers(rows, "stop_times", each) == 1 for each in ("pickup_type", "drop_off_type")], axis=0
        ),
    )
    calls = calls.sort_values(["trip_id", "sequence"], kind="stable").drop_duplicates(["trip_id", "sequence"])
    calls = calls[calls.duplicated("trip_id", keep=False)]
    calls, warnings = _past_midnight(calls)
    if calls.empty:
        raise InputError(
            f"routes: the feed has no trip of {nearest('', routes.name[chosen])}. Choose others."
        )

    stops = feed.table("stops", "stop_id", "stop_name stop_code stop_lat stop_lon parent_station")
    stops = stops.assign(
        station=stops.parent_station.where(stops.parent_station.isin(stops.stop_id), stops.stop_id),
        lat=_numbers(stops, "stops", "stop_lat"),
        lon=_numbers(stops, "stops", "stop_lon"),
    )
    stops = stops.drop_duplicates("stop_id").set_index("stop_id", drop=False)
    if len(unknown := calls[~calls.stop_id.isin(stops.index)]):
        trip, stop = unknown.iloc[0, :2]
        raise InputError(f"gtfs: trip {trip!r} calls at {stop!r}, which stops.txt lacks. Add that stop.")
    return Timetable(
        routes.loc[list(dict.fromkeys(chosen))],
        trips[trips.index.isin(calls.trip_id)],
        calls,
        stops,
        warnings,
    )


def _past_midnight(calls: pd.DataFrame) -> tuple[pd.DataFrame, list[Message]]:
    """Carry on from 24:00 the times that start again at 00:00 within a trip, against the specification."""
    times = pd.Series(calls[["arrival", "departure"]].to_numpy().ravel())
    trips = pd.factorize(calls.trip_id)[0].repeat(2)
    falls = times.groupby(trips).ffill().groupby(trips).diff() < -DAY / 2
    if not falls.any():
        return calls, []
    arrival, departure = (times + DAY * falls.groupby(trips).cumsum()).to_numpy().reshape(-1, 2).T
    text = (
        f"The times of {counted(falls.sum(), 'trip')} start again at midnight, and are read as the next "
        f"day's. The first is trip {calls.trip_id.iloc[falls.argmax() // 2]!r}."
    )
    return calls.assign(arrival=arrival, departure=departure), [Message(text, "past_midnight", "note")]


def find_routes(routes: pd.DataFrame, name: str, key: str) -> list[str]:
    """The ids of the routes with this id, short name or long name. A rail route comes before a bus."""
    labels = ("route_id", "route_short_name", "route_long_name")
    found = pd.concat(
        [routes[routes[each].str.casefold() == name.strip().casefold()].assign(by=each) for each in labels]
    )
    if (rail := found.route_type.isin(_RAIL_TYPES)).any():
        found = found[rail]
    if found.empty or not name.strip():
        near = nearest(name, [*routes.name, *routes.route_long_name, *routes.index])
        raise InputError(f"{key}: there is no route {name!r}. The nearest are {near}.")
    return list(found.index[found.by == found.by.iloc[0]])


def read_shapes(feed: Feed, ids: Collection[str]) -> dict[str, np.ndarray]:
    """The latitude and longitude of each point of these shapes, where the feed has them."""
    rows = feed.table(
        "shapes", "shape_id shape_pt_lat shape_pt_lon shape_pt_sequence", only=ids, may_lack=True
    )
    points = rows.assign(**{name: _numbers(rows, "shapes", name, needed=True) for name in rows.columns[1:]})
    groups = points.sort_values("shape_pt_sequence").groupby("shape_id")
    return {str(name): each.iloc[:, 1:3].to_numpy() for name, each in groups if len(each) > 1}


def read_timezone(feed: Feed) -> str:
    agencies = feed.table("agency", "agency_timezone", may_lack=True)
    if agencies.empty:
        raise InputError('gtfs: agency.txt gives no time zone. Set timezone, such as "Europe/Paris".')
    return str(agencies.agency_timezone.iloc[0])


def departures(feed: Feed, timetable: Timetable, start: dt.date, days: int, timezone: str) -> pd.DataFrame:
    """Each running of a trip on the service days that reach into the horizon: trip_id, day and departure.

    `day` counts from 1970, and `departure` is in seconds since then.
    """
    by_trip = timetable.calls.groupby("trip_id")
    starts = {trip: np.array([time]) for trip, time in by_trip.departure.first().dropna().items()}
    starts |= _frequencies(feed, timetable.trips.index)
    first = (start - dt.date(1970, 1, 1)).days
    services = _service_days(feed, set(timetable.trips.service_id), first, days)
    # A trip of an earlier day may still be running, since its times go on past 24:00.
    longest = (by_trip.arrival.max() - by_trip.departure.min()).max()
    earliest = first - int(
        (max((each.max() for each in starts.values()), default=0) + np.nan_to_num(longest) + HOUR) // DAY
    )
    rows, count = [], 0
    for trip, service in timetable.trips.service_id.items():
        dates = services.get(service, np.array([], int))
        dates, times = dates[(dates >= earliest) & (dates <= first + days)], starts.get(trip, np.array([0]))
        if (count := count + dates.size * times.size) > MOST_TRIPS:
            raise InputError(f"Over {MOST_TRIPS:,} trips run on these days. Choose fewer routes or days.")
        rows.append((np.repeat(dates, times.size), np.tile(times, dates.size)))
    day, time = (np.concatenate(each).astype(np.int64) for each in zip(*rows, strict=True))
    # Times count from noon less twelve hours, which is not midnight on a day when the clocks change.
    origin = to_utc(day * DAY + 12 * HOUR, timezone)[0] - 12 * HOUR
    trip_id = timetable.trips.index.repeat([len(each) for each, _ in rows])
    return pd.DataFrame({"trip_id": trip_id, "day": day, "departure": origin + time})


def _frequencies(feed: Feed, trips: Collection[str]) -> dict[str, np.ndarray]:
    """The times at which each trip that runs at a headway leaves its first stop."""
    rows = feed.table("frequencies", "trip_id start_time end_time headway_secs", only=trips, may_lack=True)
    begins, ends = (_seconds(rows, "frequencies", each) for each in ("start_time", "end_time"))
    headways = _numbers(rows, "frequencies", "headway_secs", needed=True)
    found: dict[str, np.ndarray] = {}
    for trip, begin, end, headway in zip(rows.trip_id, begins, ends, headways, strict=True):
        if not (headway >= 1 and begin <= end):
            raise InputError(
                f"gtfs: in frequencies.txt, trip {trip!r} needs a headway, and an end after its start."
            )
        found[trip] = np.union1d(found.get(trip, []), np.arange(begin, max(end, begin + 1), headway))
    return found


def _service_days(feed: Feed, wanted: set[str], first: int, days: int) -> dict[str, np.ndarray]:
    """The days since 1970 on which each service runs. The feed must cover the horizon."""
    weekly = feed.table("calendar", f"service_id start_date end_date {' '.join(WEEKDAYS)}", may_lack=True)
    changes = feed.table("calendar_dates", "service_id date exception_type", only=wanted, may_lack=True)
    begins, ends = (_days(weekly, "calendar", each) for each in ("start_date", "end_date"))
    for day in WEEKDAYS:
        _require(weekly, "calendar", day, weekly[day].isin(("0", "1")), "0 or 1")
    _require(changes, "calendar_dates", "exception_type", changes.exception_type.isin(("1", "2")), "1 or 2")
    changed, runs_on = _days(changes, "calendar_dates", "date"), weekly[list(WEEKDAYS)].to_numpy() == "1"
    services: dict[str, np.ndarray] = {}
    for row in np.flatnonzero(weekly.service_id.isin(wanted)):
        # Some feeds run until the year 9999.
        span = np.arange(
            max(begins[row], min(first, ends[row]) - 400),
            min(ends[row], max(first + days, begins[row]) + 400) + 1,
        )
        service = weekly.service_id[row]
        services[service] = np.union1d(services.get(service, span[:0]), span[runs_on[row, (span + 3) % 7]])
    for (service, kind), rows in changes.groupby(["service_id", "exception_type"]).indices.items():
        change = np.union1d if kind == "1" else np.setdiff1d
        services[service] = change(services.get(service, changed[:0]), changed[rows])

    served = np.unique(np.concatenate([changed[:0], *services.values()]))
    if not served.size:
        raise InputError("gtfs: neither calendar.txt nor calendar_dates.txt gives a day for these routes.")
    low, high = np.r_[begins, served].min(), np.r_[ends, served].max()
    horizon = np.arange(first, first + days)
    lacking = horizon[(horizon < low) | (horizon > high)] if np.isin(horizon, served).any() else horizon
    if lacking.size:
        near = np.sort(served[np.argsort(np.abs(served - lacking[0]), kind="stable")[:3]])
        raise InputError(
            f"start: the feed has no trip of these routes on {_date(lacking[0])}. The nearest days with "
            f"trips are {', '.join(map(_date, near))}, and it covers {_date(low)} to {_date(high)}. "
            "Change start or days."
        )
    return services


def _date(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def _days(rows: pd.DataFrame, table: str, column: str) -> np.ndarray:
    text = pc.replace_substring(pa.array(rows[column], pa.string()), "-", "")
    dates = pc.strptime(text, "%Y%m%d", "s", error_is_null=True)
    _require(rows, table, column, dates.is_valid().to_numpy(zero_copy_only=False), "a date such as 20260302")
    return np.asarray(dates.cast(pa.int64()).to_numpy() // DAY)


def _seconds(rows: pd.DataFrame, table: str, column: str) -> np.ndarray:
    """Times such as "25:10:00" in seconds, and NaN for a blank."""
    texts, which = pd.factorize(rows[column])[::-1]
    parts = pd.Series(texts, dtype=object).str.extract(r"^(\d{1,3}):([0-5]\d)(?::([0-5]\d))?$").astype(float)
    seconds = (parts[0] * HOUR + parts[1] * 60 + parts[2].fillna(0)).to_numpy()[which]
    _require(rows, table, column, ~np.isnan(seconds) | (rows[column] == ""), "a time such as 07:05:00")
    return np.asarray(seconds)


def _numbers(rows: pd.DataFrame, table: str, column: str, needed: bool = False) -> np.ndarray:
    numbers = pd.to_numeric(rows[column].str.replace(",", "."), errors="coerce").to_numpy(
        float, na_value=np.nan
    )
    _require(rows, table, column, np.isfinite(numbers) | (not needed), "a number")
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _require(rows: pd.DataFrame, table: str, column: str, is_valid: Any, kind: str) -> None:
    if not np.all(is_valid):
        row = rows.iloc[int(np.argmin(is_valid))]
        raise InputError(
            f"gtfs: in {table}.txt, {column} is {row[column][:40]!r} where {rows.columns[0]} is "
            f"{row.iloc[0]!r}. Write {kind}."
        )
