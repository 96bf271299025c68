"""Places the stations of a timetable along one line.

The line is the longest stopping pattern through the user's stops. Other patterns add stations between its
own and beyond its ends. What remains lies on a branch, which leaves the line at a junction.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.table import listed
from hrps_pyomo.traction.feed import Feed, Timetable, read_shapes
from hrps_pyomo.traction.line import Line, nearest

MOST_PATTERNS = 5_000
_EARTH_RADIUS_M = 6_371_000
_METRES_IN = (0.3048, 1.0, 1000.0, 1609.344)  # the units in which feeds give distances
_BESIDE_M = 300  # a stop that is this near the track is on it
_DETOUR = 1.4  # two ways between the same stations that differ by this factor are not the same track


class Pattern(NamedTuple):
    """The stations that some trips call at, in order, and the metres travelled up to each."""

    stations: tuple[str, ...]
    metres: np.ndarray


class Leg(NamedTuple):
    """The way between two stops: some metres on a branch, then on the line, then on another branch."""

    before_m: float
    from_km: float
    to_km: float
    after_m: float

    @property
    def on_line_m(self) -> float:
        return 1000 * abs(self.to_km - self.from_km)

    @property
    def length_m(self) -> float:
        return self.before_m + self.on_line_m + self.after_m

    def km_at(self, metres: np.ndarray) -> np.ndarray:
        """Where a train is after so many metres, or NaN while it is off the line."""
        along = metres - self.before_m
        is_off = (along < -1e-6) | (along > self.on_line_m + 1e-6)
        return np.where(is_off, np.nan, self.from_km + np.sign(self.to_km - self.from_km) * along / 1000)


@dataclass(frozen=True)
class Chainage:
    """Where each station is."""

    km: dict[str, float]
    """Along the line. A station on a branch has the km of its junction."""
    branch_m: dict[str, float]
    """How far the stations on branches are from their junctions."""
    feed_m: dict[str, float]
    """Along the line by the feed's own distances."""
    patterns: dict[tuple[str, ...], Pattern]
    """By their stop ids."""
    warnings: list[Message]

    def leg(self, start: str, end: str, metres: float) -> Leg:
        """The way between two stations that a trip covers in `metres`, by the feed."""
        before, after = self.branch_m.get(start, 0.0), self.branch_m.get(end, 0.0)
        apart = abs(self.feed_m.get(end, np.nan) - self.feed_m.get(start, np.nan))
        # A short cut, such as the last leg of a circle, is not the line between its ends.
        is_short_cut = before + apart + after > (_DETOUR if before or after else 2) * metres + _BESIDE_M
        if start not in self.km or end not in self.km or is_short_cut or (before and after and not apart):
            return Leg(metres, 0.0, 0.0, 0.0)
        return Leg(before, self.km[start], self.km[end], after)


def place_stations(line: Line, feed: Feed, timetable: Timetable) -> Chainage:
    """Place every station that the chosen routes call at, on any date."""
    stops = timetable.stops
    degrees = stops.loc[timetable.calls.stop_id.unique()].groupby("station")[["lat", "lon"]].mean()
    degrees = degrees.fillna(stops[["lat", "lon"]])
    points = dict(zip(degrees.index, _in_space(degrees.to_numpy()), strict=True))
    given, warnings = _given_stations(line, stops, points)
    patterns, estimated = _patterns(timetable, points, feed)

    def rank(pattern: Pattern) -> tuple[int, float]:
        return len(given.keys() & pattern.stations), float(np.nan_to_num(pattern.metres[-1]))

    ranked = sorted(patterns.values(), key=rank, reverse=True)
    if lost := [each for p in ranked if np.isnan(p.metres[-1]) for each in p.stations if each not in given]:
        raise InputError(
            f"stops: the feed has no distances or coordinates to place {_names(stops, lost)}. Give their km."
        )
    ranked = [each for each in ranked if not np.isnan(each.metres[-1])]
    feed_m = _along_the_line(ranked, points) if ranked else {}
    km = _in_line_km(feed_m, given, line, stops, warnings) | given
    if estimated & (km.keys() - given.keys()):
        text = (
            "The feed gives no distances or shapes for some trips, so their stops are placed by straight "
            "lines, which are too short on curves. Give more stops their km."
        )
        warnings.append(Message(text, "straight_distances", "warning"))
    branches = _branches(ranked, km.keys())
    km |= {station: km[junction] for station, (_, junction) in branches.items()}
    feed_m |= {station: feed_m.get(junction, np.nan) for station, (_, junction) in branches.items()}
    return Chainage(
        km, {station: metres for station, (metres, _) in branches.items()}, feed_m, patterns, warnings
    )


def _in_space(degrees: np.ndarray) -> np.ndarray:
    """Latitudes and longitudes as points in space, in metres."""
    lat, lon = np.radians(degrees).T
    return _EARTH_RADIUS_M * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def _names(stops: pd.DataFrame, stations: Collection[str]) -> str:
    return listed([stops.stop_name[each] or each for each in dict.fromkeys(stations)], 5)


def _given_stations(
    line: Line, stops: pd.DataFrame, points: dict[str, np.ndarray]
) -> tuple[dict[str, float], list[Message]]:
    """The km of the stations in `[stops]`, of those that the trips call at."""
    given: dict[str, float] = {}
    served, unserved = stops[stops.station.isin(points)], []
    for name, km in line.stops.items():
        if not (found := _find_stations(served, name)):
            if not _find_stations(stops, name):
                near = nearest(name, [*served.stop_name, *served.station])
                raise InputError(
                    f"stops: the feed has no stop {name!r}. The nearest on these routes are {near}."
                )
            unserved.append(name)
        if any(np.linalg.norm(points[each] - points[found[0]]) > 1000 for each in found):
            raise InputError(
                f"stops: {name!r} names places that are far apart. Give one id of {listed(found)}."
            )
        if any(given.setdefault(each, km) != km for each in found):
            raise InputError(f"stops: {name!r} is a station that has another km already. Keep one.")
    text = f"stops: no trip of these routes calls at {listed(unserved, 5)}"
    if not given:
        raise InputError(
            f"{text}. The nearest that they call at are {nearest(unserved[0], served.stop_name)}."
        )
    return given, [Message(f"{text}, so the km is not used.", "unserved_stop", "warning")] if unserved else []


def _find_stations(stops: pd.DataFrame, name: str) -> list[str]:
    for column in ("stop_id", "stop_name", "stop_code") if name.strip() else ():
        for matches in (stops[column] == name, stops[column].str.casefold() == name.strip().casefold()):
            if matches.any():
                return list(stops.station[matches].unique())
    return []


def _patterns(
    timetable: Timetable, points: dict[str, np.ndarray], feed: Feed
) -> tuple[dict[tuple[str, ...], Pattern], set[str]]:
    """Each sequence of stops with its distances, and the stations of those that have only straight lines."""
    calls, station_of = timetable.calls, timetable.stops.station.to_dict()
    stop_ids, stated, times = (calls[each].to_numpy() for each in ("stop_id", "shape_dist", "departure"))
    examples = {
        tuple(stop_ids[rows]): (trip, rows) for trip, rows in calls.groupby("trip_id").indices.items()
    }
    if len(examples) > MOST_PATTERNS:
        raise InputError(
            f"routes: the trips have {len(examples):,} sequences of stops, past the limit of "
            f"{MOST_PATTERNS:,}. Name the routes of one line."
        )
    patterns, lacking = {}, {}
    for key, (trip, rows) in examples.items():
        stations = tuple(station_of[each] for each in key)
        straight = _lengths(np.array([points[each] for each in stations]))
        straight = straight if straight[-1] > 0 else np.full(len(key), np.nan)
        metres = _in_metres(stated[rows], straight, times[rows][-1] - times[rows][0])
        patterns[key] = Pattern(stations, straight if metres is None else metres)
        if metres is None and straight[-1] > 0:
            lacking[key] = timetable.trips.shape_id[trip]
    shapes = read_shapes(feed, ids) if (ids := set(lacking.values()) - {""}) else {}
    estimated: set[str] = set()
    for key, shape in lacking.items():
        stations = patterns[key].stations
        if (
            shape in shapes
            and (metres := _along_shape([points[each] for each in stations], _in_space(shapes[shape])))
            is not None
        ):
            patterns[key] = Pattern(stations, metres)
        else:
            estimated.update(stations)
    return patterns, estimated


def _lengths(points: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]


def _in_metres(stated: np.ndarray, straight: np.ndarray, seconds: float) -> np.ndarray | None:
    """shape_dist_traveled, whose unit GTFS leaves open, in metres; None if it is absent or wrong."""
    known = ~np.isnan(stated)
    if not (known[0] and known[-1] and stated[-1] > stated[0] and (np.diff(stated[known]) >= 0).all()):
        return None
    if np.isnan(straight[-1]):
        # With no coordinates, only a likely speed tells metres from kilometres.
        unit = 1000.0 if (stated[-1] - stated[0]) / max(seconds, 1) < 0.5 else 1.0
        return (stated - stated[0]) * unit if known.all() else None
    travelled = np.where(known, stated, np.interp(straight, straight[known], stated[known])) - stated[0]
    # The track is at least as long as straight lines between its stops, and seldom much longer.
    return next(
        (travelled * unit for unit in _METRES_IN if 0.95 <= travelled[-1] * unit / straight[-1] <= 3), None
    )


def _nearest_on(point: np.ndarray, corners: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance from the point to each straight piece between `corners`, and its nearest place `along`."""
    pieces = np.diff(corners, axis=0)
    share = np.clip(
        ((point - corners[:-1]) * pieces).sum(axis=1) / np.maximum((pieces**2).sum(axis=1), 1e-9), 0, 1
    )
    return np.linalg.norm(corners[:-1] + share[:, None] * pieces - point, axis=1), along[
        :-1
    ] + share * np.diff(along)


def _along_shape(points: list[np.ndarray], shape: np.ndarray) -> np.ndarray | None:
    """The metres along a shape to each point in turn, or None if one of them is not beside it."""
    along, metres = _lengths(shape), [0.0]
    for point in points:
        away, places = _nearest_on(point, shape, along)
        away[along[1:] < metres[-1]] = np.inf
        if not away.min() < _BESIDE_M:
            return None
        # A shape may pass a stop twice: take the nearest point of its first pass.
        first = places[np.argmax(away <= away.min() + 30)]
        metres.append(max(metres[-1], places[np.argmin(np.where(places < first + _BESIDE_M, away, np.inf))]))
    return np.array(metres[1:]) - metres[1]


def _along_the_line(patterns: list[Pattern], points: dict[str, np.ndarray]) -> dict[str, float]:
    """The metres along the line of each station that is on it. The first pattern starts the line."""
    placed = dict(zip(patterns[0].stations[::-1], patterns[0].metres[::-1].tolist(), strict=True))
    while True:
        count = len(placed)
        for pattern in patterns:
            _fill_between(pattern, placed)
        if len(placed) == count:
            _fill_beside(placed, points)
        if len(placed) == count and not any(_extend(each, placed, points) for each in patterns):
            return placed


def _fill_between(pattern: Pattern, placed: dict[str, float]) -> None:
    """Place the stations that a pattern calls at between two placed ones, unless it takes another way."""
    stations, metres = pattern
    for i, j in pairwise([i for i, each in enumerate(stations) if each in placed]):
        start, end = placed[stations[i]], placed[stations[j]]
        if j > i + 1 and abs(end - start) / _DETOUR < metres[j] - metres[i] < abs(end - start) * _DETOUR:
            for k in range(i + 1, j):
                placed.setdefault(stations[k], float(np.interp(metres[k], metres[[i, j]], [start, end])))


def _fill_beside(placed: dict[str, float], points: dict[str, np.ndarray]) -> None:
    """Place the stations that lie by the track, such as platforms that name no parent station."""
    order = sorted(placed, key=placed.__getitem__)
    corners, along = np.array([points[each] for each in order]), np.array([placed[each] for each in order])
    for station in points.keys() - placed.keys() if order[1:] else ():
        away, places = _nearest_on(points[station], corners, along)
        if away.min() < _BESIDE_M:
            placed[station] = float(places[away.argmin()])


def _extend(pattern: Pattern, placed: dict[str, float], points: dict[str, np.ndarray]) -> bool:
    """Lengthen the line by a pattern that runs on from one of its ends, and say whether it did."""
    low, high = min(placed.values()), max(placed.values())
    for stations, metres in (pattern, (pattern.stations[::-1], -pattern.metres[::-1])):
        last = max((i for i, each in enumerate(stations) if each in placed), default=len(stations))
        if last >= len(stations) - 1:
            continue
        here = placed[stations[last]]
        inner = [each for each in placed if abs(placed[each] - here) > _BESIDE_M]
        if not inner or low + _BESIDE_M < here < high - _BESIDE_M:
            continue
        behind, end, ahead = (
            points[each]
            for each in (min(inner, key=lambda each: abs(placed[each] - here)), *stations[last : last + 2])
        )
        comes_along_the_line = last > 0 and stations[last - 1] in inner
        if comes_along_the_line or not (ahead - end) @ (end - behind) < 0:
            sign = 1 if high - here < here - low else -1
            for station, distance in zip(stations[last:], metres[last:] - metres[last], strict=True):
                placed.setdefault(station, here + sign * float(distance))
            return True
    return False


def _in_line_km(
    feed_m: dict[str, float],
    given: dict[str, float],
    line: Line,
    stops: pd.DataFrame,
    warnings: list[Message],
) -> dict[str, float]:
    """Turn the feed's metres into the line's km: stretched between given stops, and as they are beyond."""
    fixed = sorted((feed_m[each] / 1000, km, each) for each, km in given.items() if each in feed_m)
    if not fixed:
        return {}
    at, km = (np.array([each[i] for each in fixed]) for i in (0, 1))
    ends = np.array([min(feed_m.values()), max(feed_m.values())]) / 1000
    sign = np.sign(km[-1] - km[0]) or _direction(ends - at[0], km[0], line, warnings)
    for (x0, km0, one), (x1, km1, other) in pairwise(fixed):
        pair = f"{_names(stops, [one])} and {_names(stops, [other])}"
        if sign * (km1 - km0) < 0:
            raise InputError(
                f"stops: the km of {pair} are not in the order in which trains pass. Correct them."
            )
        if abs(abs(km1 - km0) - (x1 - x0)) > 0.3 * (x1 - x0) + 0.3:
            apart = f"{abs(km1 - km0):.4g} km apart, but {x1 - x0:.4g} km in the feed"
            text = f"stops: {pair} are {apart}. Check their km."
            warnings.append(Message(text, "distances_differ", "warning"))
    x = np.array(list(feed_m.values())) / 1000
    return dict(
        zip(feed_m, (np.interp(x, at, km) + sign * (x - np.clip(x, at[0], at[-1]))).tolist(), strict=True)
    )


def _direction(ends: np.ndarray, km: float, line: Line, warnings: list[Message]) -> int:
    """+1 or −1: the way in which the km rise from the one given stop, whence the `ends` are measured."""

    def merit(sign: int) -> tuple[float, float]:
        low, high = np.sort(km + sign * ends)
        outside = sum(max(low - each, each - high, 0) for each in line.substations.values())
        return -round(outside, 1), high

    if np.abs(ends).min() > _BESIDE_M / 1000:
        text = (
            "stops: one stop in the middle of the line does not tell which way the km rise, so that is "
            "guessed from the substations. Give a second stop."
        )
        warnings.append(Message(text, "direction_guessed", "caution"))
    return max((1, -1), key=merit)


def _branches(patterns: list[Pattern], on_line: Collection[str]) -> dict[str, tuple[float, str]]:
    """For each station off the line, the metres along its branch to the junction, and that junction."""
    found = {each: (0.0, each) for each in on_line}
    links = [(a, b, y - x) for each in patterns for (a, x), (b, y) in pairwise(zip(*each, strict=True))]
    links += [(b, a, metres) for a, b, metres in links]
    while shorter := {
        b: (found[a][0] + metres, found[a][1])
        for a, b, metres in links
        if a in found and found[a][0] + metres < found.get(b, (np.inf,))[0]
    }:
        found |= shorter
    return {station: each for station, each in found.items() if station not in on_line}
