"""The run of one train from one stop to the next.

The train accelerates as hard as it may, cruises at the lowest speed that keeps its time, and brakes at a
constant rate. With its speed v and its acceleration a:

    force at the wheel = mass · (1 + rotating_mass_share) · a + A + B·v + C·v² + mass · g · slope
    |force · v|        ≤ max_power_kw              (harder braking is by friction)
    power drawn        = force · v / efficiency, or force · v · efficiency while it brakes
"""

import math
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from hrps_pyomo.errors import InputError
from hrps_pyomo.traction.line import Train

GRAVITY = 9.81  # m/s²
_PIECE_SECONDS = 0.25  # while the speed changes, the acceleration is held for about this long
_CRAWL = 2.0  # m/s


class Slopes(NamedTuple):
    """The way between two stops, in stretches of one slope."""

    ends_m: tuple[float, ...]
    """Of each stretch; the last is the length of the way."""
    rises: tuple[float, ...]
    """Metres up for each metre along."""


class Run(NamedTuple):
    """A run at the points between which the acceleration is constant."""

    seconds: np.ndarray
    metres: np.ndarray
    speed: np.ndarray
    kilojoules: np.ndarray
    """Drawn for traction so far, less what braking has returned."""

    def metres_at(self, seconds: np.ndarray) -> np.ndarray:
        seconds = np.clip(seconds, 0, self.seconds[-1])
        piece = np.minimum(np.searchsorted(self.seconds, seconds, side="right"), len(self.seconds) - 1) - 1
        mean_speed = (self.speed[piece] + np.interp(seconds, self.seconds, self.speed)) / 2
        return np.asarray(self.metres[piece] + mean_speed * (seconds - self.seconds[piece]))


def run_between(train: Train, way: Slopes, seconds: float) -> Run:
    """The run that takes `seconds`, or the fastest one if that is too little time."""
    if 1000 * train.max_power_kw < _CRAWL * _resistance(train, _CRAWL, max(way.rises)):
        raise InputError(
            f"A train of {train.mass_t:g} t with max_power_kw = {train.max_power_kw:g} can hardly move on a "
            f"slope of {max(way.rises):.1%}. Check its power, mass and resistance, and the heights."
        )

    def lateness(cruise: float) -> float:
        return float(_times(*_speeds(train, way, cruise))[-1] - seconds)

    cruise = train.max_speed_kmh / 3.6
    if lateness(cruise) < 0:
        cruise = brentq(lateness, way.ends_m[-1] / seconds / 2, cruise, xtol=1e-9)
    metres, speed = _speeds(train, way, cruise)
    times, lengths = _times(metres, speed), np.diff(metres)

    rises = np.take(way.rises, np.searchsorted(way.ends_m, metres[:-1] + lengths / 2), mode="clip")
    resistance = (_resistance(train, speed[:-1], rises) + _resistance(train, speed[1:], rises)) / 2
    at_the_wheel = (_inertia(train) * np.diff(speed**2) / 2 + resistance * lengths) / 1000
    most = train.max_power_kw * np.diff(times)
    at_the_wheel = np.clip(at_the_wheel, -most if train.regenerative else 0, most)
    drawn = np.where(at_the_wheel > 0, at_the_wheel / train.efficiency, at_the_wheel * train.efficiency)
    return Run(times, metres, speed, np.r_[0, np.cumsum(drawn)])


def _inertia(train: Train) -> float:
    return 1000 * train.mass_t * (1 + train.rotating_mass_share)


def _resistance(train: Train, speed: Any, rise: Any) -> Any:
    """The newtons that it takes to hold a speed on a slope."""
    a, b, c = train.resistance
    return a + b * speed + c * speed**2 + 1000 * train.mass_t * GRAVITY * rise


def _times(metres: np.ndarray, speed: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(2 * np.diff(metres) / (speed[:-1] + speed[1:]))]


def _speeds(train: Train, way: Slopes, cruise: float) -> tuple[np.ndarray, np.ndarray]:
    """The metres and the speed at each point of a run that goes no faster than `cruise`.

    Under a constant acceleration a, v² grows by 2·a for each metre. So each piece is a straight line in
    (x, v²), and the points where the train reaches its cruise and where it must brake are found exactly.
    """
    length, braking, inertia = way.ends_m[-1], train.braking, _inertia(train)

    def hardest(squared: float, rise: float) -> float:
        v = math.sqrt(max(squared, 1e-12))
        return min(
            train.acceleration, (1000 * train.max_power_kw / v - _resistance(train, v, rise)) / inertia
        )

    x, squared, points = 0.0, 0.0, [(0.0, 0.0)]
    while True:
        stretch = min(bisect_right(way.ends_m, x + 1e-9), len(way.rises) - 1)
        dx, rise = way.ends_m[stretch] - x, way.rises[stretch]
        a = hardest(squared, rise)
        if a >= 0 and squared >= cruise**2 * (1 - 1e-12):
            a = 0.0
        else:
            dx = min(dx, max(math.sqrt(squared) * _PIECE_SECONDS, 0.05))
            a = max(hardest(squared + a * dx, rise), -squared / (4 * dx))  # the midpoint rule
            dx = min(dx, (cruise**2 - squared) / (2 * a)) if a > 0 else dx
        if must_brake := squared + 2 * a * dx >= 2 * braking * (length - x - dx) - 1e-9:
            dx = (2 * braking * (length - x) - squared) / (2 * (a + braking))
        x, squared = x + dx, squared + 2 * a * dx
        points.append((x, squared))
        if must_brake:
            break

    to_go = np.arange(0, math.sqrt(squared) / braking - 1e-6, _PIECE_SECONDS)
    stopping = np.union1d(length - braking * to_go**2 / 2, [each for each in way.ends_m if each > x])
    metres, squares = np.array(points).T
    return np.r_[metres, stopping], np.sqrt(np.r_[squares, 2 * braking * (length - stopping)])
