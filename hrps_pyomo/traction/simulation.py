"""Runs every trip of a timetable, and adds up the trains' power at each substation."""

import datetime as dt
import io
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import HOUR, as_index, as_seconds, counted, fixed_zone_name, wall_clock, zone
from hrps_pyomo.readers.table import listed
from hrps_pyomo.runtime.files import csv_text
from hrps_pyomo.runtime.progress import StatusLine, is_watched
from hrps_pyomo.series import TimeGrid
from hrps_pyomo.traction.chainage import Chainage, Leg, place_stations
from hrps_pyomo.traction.dynamics import Run, Slopes, run_between
from hrps_pyomo.traction.feed import Feed, Timetable, departures, find_routes, read_timetable, read_timezone
from hrps_pyomo.traction.line import Heights, Line, Train, nearest, read_line

NO_VOLTAGES = (
    "This model has no voltages and no line losses: each train's power is shared by distance between the "
    "substations on either side of it."
)
_LONGEST_TRIP = 7 * 24 * HOUR
_FAR_KM = 10

LineSource = str | os.PathLike[str] | Mapping[str, Any]


class Plan(NamedTuple):
    """What a trip is to do, in seconds from its departure. Trips with equal plans run alike."""

    train: Train
    legs: tuple[Leg, ...]
    arrivals: tuple[float, ...]
    """At the end of each leg."""
    departures: tuple[float, ...]
    """From the start of each leg."""


class Trajectory(NamedTuple):
    """A trip as it runs, second by second."""

    km: np.ndarray
    """NaN while the train is off the line."""
    speed: np.ndarray
    power_kw: np.ndarray
    late_seconds: float
    """The most by which it is late at any stop."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """The trains of a timetable, and the load that they put on each substation.

    Attributes
    ----------
    load : pandas.DataFrame
        The mean power over each step, in a column `<substation>_kw` for each. The index, `time`, holds the
        start of each step. Power that the trains return is negative.
    trips : pandas.DataFrame
        A row for each trip that starts within the horizon: `trip_id`, `route`, `departure`, `arrival`,
        `late_seconds`, and the `drawn_kwh` and `returned_kwh` of its train while on the line.
    stops : pandas.Series
        The km of each station on the line, by name.
    substations : dict
        The km of each substation, by name.
    timezone : str
        The clock of the timetable.
    warnings : tuple of str
        Each has a `code` and a `severity`.
    """

    load: pd.DataFrame
    trips: pd.DataFrame
    stops: pd.Series
    substations: dict[str, float]
    timezone: str
    warnings: tuple[Message, ...]
    _trajectory: Callable[[str], Trajectory] = field(repr=False)

    @property
    def energy(self) -> pd.DataFrame:
        """For each substation: its `km`, `drawn_kwh`, `returned_kwh`, `peak_kw` and `lowest_kw`."""
        hours = (self.load.index[1] - self.load.index[0]) / pd.Timedelta(hours=1)
        rows = {
            name: (km, np.maximum(kw, 0).sum() * hours, np.maximum(-kw, 0).sum() * hours, kw.max(), kw.min())
            for (name, km), kw in zip(self.substations.items(), self.load.to_numpy().T, strict=True)
        }
        columns = ["km", "drawn_kwh", "returned_kwh", "peak_kw", "lowest_kw"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("substation")

    def to_csv(self) -> bytes:
        """The load as a CSV file, to the nearest watt, with each time's offset from UTC."""
        instants = as_seconds(self.load.index)
        wall = wall_clock(instants, self.timezone)
        offsets, which = np.unique(wall - instants, return_inverse=True)
        suffixes = pa.array([fixed_zone_name(each).removeprefix("UTC") or "+00:00" for each in offsets])
        local = pc.replace_substring(pa.array(wall.view("datetime64[s]")).cast(pa.string()), " ", "T")
        time = pc.binary_join_element_wise(local, suffixes.take(which), "")
        file = io.BytesIO()
        file.write(csv_text(["time", *self.load.columns], ()).encode())
        table = pa.table([time, *(self.load.to_numpy().T.round(3) + 0.0)], ["time", *self.load.columns])
        pyarrow.csv.write_csv(
            table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        )
        return file.getvalue()

    def trajectory(self, trip_id: str) -> pd.DataFrame:
        """One trip by the `seconds` from its departure: its `km`, `speed_kmh` and `power_kw`.

        `km` is NaN while the train is off the line.
        """
        if trip_id not in set(self.trips.trip_id):
            near = nearest(str(trip_id), self.trips.trip_id)
            raise InputError(f"No trip {trip_id!r} runs on these days. The nearest are {near}.")
        km, speed, power_kw, _ = self._trajectory(trip_id)
        return pd.DataFrame({"km": km, "speed_kmh": 3.6 * speed, "power_kw": power_kw}).rename_axis("seconds")


def traction_load(line: LineSource, *, progress: bool | None = None) -> pd.DataFrame:
    """Compute each substation's load from a GTFS timetable and a train's datasheet.

    There are no voltages and no line losses: each train's power is shared by distance between the
    substations on either side of it. Late trains and other doubts are reported as Python warnings.

    Parameters
    ----------
    line : path or dict
        A line's TOML file, or a dict with the same keys.
    progress : bool, optional
        Whether to show progress. By default it is shown on a terminal and in Jupyter.

    Returns
    -------
    pandas.DataFrame
        The mean kW over each step, in a column `<substation>_kw` for each, indexed by `time`. Power that the
        trains return is negative. A column can be a scenario's `load.power`.

    Examples
    --------
    >>> load = hrps.traction_load("line.toml")
    >>> load["north_kw"].max()
    """
    simulation = simulate(line, progress=progress)
    for message in simulation.warnings:
        if message.severity != "note":
            warnings.warn(message, stacklevel=2)
    return simulation.load


def simulate(line: LineSource, *, progress: bool | None = None) -> Simulation:
    """Run a timetable as `traction_load` does, and keep the trips and the stops beside the load.

    Parameters
    ----------
    line : path or dict
        A line's TOML file, or a dict with the same keys.
    progress : bool, optional
        Whether to show progress. By default it is shown on a terminal and in Jupyter.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> simulate("line.toml").energy
    """
    settings = read_line(line)
    with StatusLine(is_watched() if progress is None else progress) as status:
        return _simulate(settings, status.show)


def _simulate(line: Line, progress: Callable[[str], None]) -> Simulation:
    feed = Feed(line.gtfs, progress)
    grid = TimeGrid(line.timezone or read_timezone(feed), line.start, line.days, line.step_seconds)
    timetable = read_timetable(feed, line.routes)
    runs = _delayed(departures(feed, timetable, line.start, line.days, grid.timezone), line)
    chainage = place_stations(line, feed, timetable)
    plans = _plans(line, timetable, chainage, set(runs.trip_id))
    run_of = cache(run_between)  # many trips share a leg and its time

    alike: dict[Plan, list[int]] = {}
    for row, trip in enumerate(runs.trip_id):
        alike.setdefault(plans[trip], []).append(row)
    kilojoules, starts = (
        np.zeros((len(line.substations), len(grid))),
        runs.departure.to_numpy() - grid.edges[0],
    )
    figures, done = np.full((len(runs), 5), np.nan), 0
    for plan, rows in alike.items():
        if any(leg.on_line_m for leg in plan.legs):
            km, _, kw, late = _trajectory(plan, line, run_of)
            is_off = np.isnan(km)
            kw = np.where(is_off, 0, kw)
            _add_trips(
                kilojoules, _shares(np.nan_to_num(km), line.substations) * kw, starts[rows], line.step_seconds
            )
            figures[rows] = len(km), late, kw[kw > 0].sum() / HOUR, abs(kw[kw < 0].sum()) / HOUR, is_off.any()
        progress(f"Running trains: {(done := done + len(rows)) / len(runs):.0%}")

    runs[["seconds", "late_seconds", "drawn_kwh", "returned_kwh", "leaves"]] = figures
    runs = runs[(starts >= 0) & (runs.departure < grid.edges[-1])].sort_values("departure", kind="stable")
    on_line = runs.dropna()
    if on_line.empty:
        raise InputError(
            "No trip of these routes runs along the line on these days. Check stops, routes and start."
        )
    trips = pd.DataFrame(
        {
            "trip_id": on_line.trip_id.to_numpy(),
            "route": timetable.routes.name[timetable.trips.route_id[on_line.trip_id]].to_numpy(),
            "departure": _local(on_line.departure, grid.timezone),
            "arrival": _local(on_line.departure + on_line.seconds, grid.timezone),
            **{name: on_line[name].to_numpy() for name in ("late_seconds", "drawn_kwh", "returned_kwh")},
        }
    )
    names = timetable.stops.stop_name
    stations = [each for each in chainage.km if each not in chainage.branch_m]
    stops = pd.Series(
        [chainage.km[each] for each in stations], [names[each] or each for each in stations], name="km"
    )
    kilojoules /= line.step_seconds
    return Simulation(
        pd.DataFrame(kilojoules.T, grid.index, [f"{name}_kw" for name in line.substations]),
        trips,
        stops.sort_values(),
        dict(line.substations),
        grid.timezone,
        (
            *_trip_warnings(runs, trips, line),
            *chainage.warnings,
            *_line_warnings(line, stops),
            *timetable.warnings,
        ),
        lambda trip: _trajectory(plans[trip], line, run_of),
    )


def _local(seconds: pd.Series, timezone: str) -> pd.DatetimeIndex:
    return as_index(seconds.to_numpy()).tz_localize(dt.UTC).tz_convert(zone(timezone))


def _delayed(runs: pd.DataFrame, line: Line) -> pd.DataFrame:
    """Start each trip up to `delay_seconds` late. A day's delays do not depend on the other days."""
    delays = np.zeros(len(runs), dtype=np.int64)
    for day, rows in runs.groupby("day").indices.items():
        delays[rows] = np.random.default_rng([line.seed, abs(day)]).integers(
            line.delay_seconds + 1, size=len(rows)
        )
    return runs.assign(departure=runs.departure + delays)


def _plans(line: Line, timetable: Timetable, chainage: Chainage, trips: set[str]) -> dict[str, Plan]:
    trains = {
        route: train
        for name, train in line.trains.items()
        for route in find_routes(timetable.routes, name, "trains")
    }
    calls, routes = timetable.calls[timetable.calls.trip_id.isin(trips)], timetable.trips.route_id.to_dict()
    columns = [calls[each].to_numpy() for each in ("stop_id", "arrival", "departure", "passes")]
    plans = {}
    for trip, rows in calls.groupby("trip_id").indices.items():
        stop_ids, arrive, depart, passes = (each[rows] for each in columns)
        stations, metres = chainage.patterns[tuple(stop_ids)]
        kept = [0, *np.flatnonzero(~passes[1:-1]) + 1, len(rows) - 1]
        legs = tuple(chainage.leg(stations[i], stations[j], metres[j] - metres[i]) for i, j in pairwise(kept))
        arrive, depart = _complete_times(trip, arrive[kept], depart[kept], legs)
        # A feed that gives one time for a stop gives its departure.
        arrive[:-1] -= line.dwell_seconds * (arrive == depart)[:-1]
        train = trains.get(routes[trip], line.train)
        plans[trip] = Plan(train, legs, tuple(arrive[1:] - depart[0]), tuple(depart[:-1] - depart[0]))
    return plans


def _complete_times(
    trip: str, arrive: np.ndarray, depart: np.ndarray, legs: tuple[Leg, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the stops with no time one in proportion to the distance between the timed stops around them."""
    timed = np.flatnonzero(~np.isnan(depart))
    if np.isnan(depart[[0, -1]]).any():
        raise InputError(
            f"gtfs: trip {trip!r} has no time at its first or last stop. Add it in stop_times.txt."
        )
    times = np.c_[arrive[timed], depart[timed]].ravel()[1:-1]
    if (np.diff(times) < 0).any() or times[-1] - times[0] > _LONGEST_TRIP:
        raise InputError(
            f"gtfs: the times of trip {trip!r} go backwards, or span over a week. "
            "Correct them in stop_times.txt."
        )
    metres = np.r_[0, np.cumsum([leg.length_m for leg in legs])]
    for i, j in pairwise(timed):
        if j > i + 1:
            arrive[i + 1 : j] = depart[i + 1 : j] = np.interp(
                metres[i + 1 : j], metres[[i, j]], [depart[i], arrive[j]]
            )
    return arrive, depart


def _slopes(leg: Leg, heights: Heights | None) -> Slopes:
    if heights is None or not leg.on_line_m:
        return Slopes((leg.length_m,), (0.0,))
    # Metres from where the leg joins the line to each change of slope. Branches are taken as level.
    corners = 1000 * (np.array(heights.km) - leg.from_km) * np.sign(leg.to_km - leg.from_km)
    inner = corners[(corners > 0) & (corners < leg.on_line_m)]
    metres = np.unique(np.r_[0, leg.before_m + np.r_[0, inner, leg.on_line_m], leg.length_m].round(3))
    km = (
        leg.from_km
        + np.sign(leg.to_km - leg.from_km) * np.clip(metres - leg.before_m, 0, leg.on_line_m) / 1000
    )
    rises = np.diff(np.interp(km, heights.km, heights.m)) / np.diff(metres)
    return Slopes(tuple(metres[1:].tolist()), tuple(rises.tolist()))


def _trajectory(plan: Plan, line: Line, run_of: Callable[[Train, Slopes, float], Run]) -> Trajectory:
    """Run the legs in turn. A late train shortens its stop, and leaves on time or as soon as it arrives."""
    moves: list[tuple[Leg, float, Run]] = []
    now, late = 0.0, 0.0
    for leg, leaves, due in zip(plan.legs, plan.departures, plan.arrivals, strict=True):
        if leg.length_m < 1:
            continue
        start = max(leaves, now)
        run = run_of(plan.train, _slopes(leg, line.heights), due - start)
        now = round(start + run.seconds[-1], 4)
        moves.append((leg, start, run))
        late = max(late, now - due)

    edges = np.arange(np.ceil(now) + 1)
    km, speed = np.full(len(edges) - 1, np.nan), np.zeros(len(edges) - 1)
    power_kw = plan.train.auxiliary_kw * np.diff(np.minimum(edges, now))
    firsts = [0, *(int(start) for _, start, _ in moves[1:]), len(km)]
    for (leg, start, run), (first, following) in zip(moves, pairwise(firsts), strict=False):
        # One second more, in which the train may both arrive and leave again.
        seconds = edges[first : following + 2] - start
        energy = np.diff(np.interp(run.metres_at(seconds), run.metres, run.kilojoules))
        power_kw[first : first + len(energy)] += energy
        middles = seconds[: following - first] + 0.5
        km[first:following] = leg.km_at(run.metres_at(middles)) if leg.on_line_m else np.nan
        speed[first:following] = np.interp(middles, run.seconds, run.speed)
    return Trajectory(km, speed, power_kw, round(late, 1))


def _shares(km: np.ndarray, substations: Mapping[str, float]) -> np.ndarray:
    """A row for each substation: its share of a train's power, from 1 beside it to 0 at its neighbours."""
    places = np.sort(list(substations.values()))
    return np.array([np.interp(km, places, (places == each).astype(float)) for each in substations.values()])


def _add_trips(kilojoules: np.ndarray, kw: np.ndarray, starts: np.ndarray, step: int) -> None:
    """Add a trip's power by second to each substation's energy by step, once for each second of `starts`."""
    for phase in np.unique(starts % step):
        padded = np.pad(kw, ((0, 0), (phase, -(phase + kw.shape[1]) % step)))
        by_step = padded.reshape(len(kw), -1, step).sum(axis=2)
        for first in starts[starts % step == phase] // step:
            low, high = max(first, 0), min(first + by_step.shape[1], kilojoules.shape[1])
            if low < high:
                kilojoules[:, low:high] += by_step[:, low - first : high - first]


def _trip_warnings(runs: pd.DataFrame, trips: pd.DataFrame, line: Line) -> list[Message]:
    found = []
    if late := int((trips.late_seconds > 0).sum()):
        worst = trips.loc[trips.late_seconds.idxmax()]
        text = (
            f"{late:,} of {counted(len(trips), 'trip')} cannot keep the timetable, and run flat out. The "
            f"latest is trip {worst.trip_id!r}, by {worst.late_seconds:,g} s. If that is much, check the "
            "train, the stops' km and dwell_seconds."
        )
        found.append(Message(text, "late_trips", "warning"))
    if leaving := int((runs.leaves == 1).sum()):
        text = (
            f"Part of {counted(leaving, 'trip')} is off the line, where the power is not counted. To follow "
            "another branch, give the km of a stop on it."
        )
        found.append(Message(text, "trips_leave_line", "warning"))
    if elsewhere := int(runs.leaves.isna().sum()):
        text = f"Left out {counted(elsewhere, 'trip')} with no part on the line."
        found.append(Message(text, "trips_elsewhere", "warning"))
    dates = {line.start + dt.timedelta(day) for day in range(line.days)}
    served = {dt.date(1970, 1, 1) + dt.timedelta(int(day)) for day in runs.dropna().day.unique()}
    if idle := [f"{day:%A} {day}" for day in sorted(dates - served)]:
        text = f"These routes have no trips on {listed(idle, 4)}. If trains run then, add their routes."
        found.append(Message(text, "days_without_trips", "warning"))
    return found


def _line_warnings(line: Line, stops: pd.Series) -> list[Message]:
    found, low, high = [], stops.min(), stops.max()
    for name, km in line.substations.items():
        if max(low - km, km - high) > _FAR_KM:
            extent = f"the line runs from {low:.1f} to {high:.1f}"
            text = f"The substation {name!r} is at km {km:g}, but {extent}. Check its km."
            found.append(Message(text, "substation_off_line", "caution"))
    by_km = sorted(line.substations, key=line.substations.__getitem__)
    for name, beyond in (
        (by_km[0], line.substations[by_km[0]] - low),
        (by_km[-1], high - line.substations[by_km[-1]]),
    ):
        if beyond > _FAR_KM:
            text = (
                f"The substation {name!r} takes all the power of the {beyond:.0f} km of line beyond it. "
                "If you want its own load, add its neighbour on that side."
            )
            found.append(Message(text, "outer_substation", "warning"))
    typical = ("rotating_mass_share", "acceleration", "braking", "resistance", "efficiency", "auxiliary_kw")
    if assumed := [
        f"{key} = {getattr(line.train, key)}" for key in typical if key not in line.train.model_fields_set
    ]:
        found.append(Message(f"The train is taken to have {', '.join(assumed)}.", "train_defaults", "note"))
    return found
