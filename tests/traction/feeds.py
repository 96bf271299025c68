"""Invented GTFS feeds on a line that runs due north, and a train whose runs can be worked by hand."""

import math

DEGREES_PER_KM = 180 / math.pi / 6371
# 100 t at 1 m/s² both ways, with no resistance, no losses and power to spare.
TRAIN = {
    "mass_t": 100,
    "rotating_mass_share": 0,
    "max_power_kw": 10_000,
    "max_speed_kmh": 144,
    "acceleration": 1.0,
    "braking": 1.0,
    "resistance": [0, 0, 0],
    "efficiency": 1.0,
    "auxiliary_kw": 0,
}
STOPS = {"A": 0, "B": 2, "C": 4}
# Each 2 km take 120 s, so the train cruises at 20 m/s: 20 s to reach it, 80 s at it, and 20 s to stop.
LOCAL = "A 08:00:00, B 08:02:30, C 08:04:30"
KINETIC_KWH = 100_000 * 20**2 / 2 / 3.6e6


def place(km):
    """`km` north of the origin, or a pair of km north and east."""
    north, east = km if isinstance(km, tuple) else (km, 0)
    return f"{north * DEGREES_PER_KM:.9f},{east * DEGREES_PER_KM:.9f}"


def tables(trips=None, stops=STOPS, zone="UTC", **others):
    """A trip is "stop time, stop arrival/departure, stop -, stop time distance", and its route is "R"."""
    trips = trips or {"T": LOCAL}
    calls = []
    for trip, text in trips.items():
        for number, call in enumerate(text.split(", ")):
            stop, time, *distance = call.split()
            arrival, _, departure = time.strip("-").partition("/")
            calls.append(f"{trip},{arrival},{departure or arrival},{stop},{number * 5},{''.join(distance)}\n")
    return {
        "agency": f"agency_name,agency_timezone\nInvented,{zone}\n",
        "routes": "route_id,route_short_name,route_long_name,route_type\nR,Local,,2\n",
        "stops": "stop_id,stop_name,stop_lat,stop_lon\n"
        + "".join(f"{name},{name} Street,{place(km)}\n" for name, km in stops.items()),
        "trips": "route_id,service_id,trip_id\n" + "".join(f"R,S,{trip}\n" for trip in trips),
        "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled\n"
        + "".join(calls),
        "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,"
        "end_date\nS,1,1,1,1,1,1,1,20260101,20261231\n",
    } | others


def line(folder, feed=None, train=None, **settings):
    """Write a feed, and give the settings of a line on it."""
    (gtfs := folder / "gtfs").mkdir(exist_ok=True)
    for name, text in (feed or tables()).items():
        if text is not None:
            (gtfs / f"{name}.txt").write_text(text, encoding="utf-8")
    return {
        "gtfs": gtfs,
        "start": "2026-03-02",
        "days": 1,
        "step_seconds": 1,
        "train": TRAIN | (train or {}),
        "stops": {"A": 0},
        "substations": {"only": 2},
    } | settings
