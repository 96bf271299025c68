"""The forecast, corrected by its present error. Nothing here reads a measurement after `now`."""

from typing import NamedTuple

from hrps_pyomo.arrays import Array, Mask
from hrps_pyomo.kernel.compiler import entry, inner

LOAD, PV_YIELD, WIND_YIELD = range(3)  # the rows of the series


class Sight(NamedTuple):
    """The series begin `past` steps before the horizon. Steps are counted from the horizon's start."""

    actual: Array
    forecast: Array
    persists: Mask  # by row: whether the forecast is an earlier measurement
    lasting: Array  # by row: the share of an error that is still there a step later
    past: int
    day: int  # in steps, as are the next two
    reach: int
    memory: int
    first_error: int


@inner
def learn(sight: Sight, now: int) -> None:
    """Fit how fast an error fades: slowly for a windy day, at once for a passing train."""
    for row in range(len(sight.lasting)):
        products = squares = before = 0.0
        for t in range(max(0, sight.past + now - sight.memory), sight.past + now):
            error = sight.actual[row, t] - sight.forecast[row, t]
            products, squares, before = products + error * before, squares + error * error, error
        sight.lasting[row] = max(0.0, products / squares) if squares > 0 else 0.0


@entry
def look_ahead(sight: Sight, now: int, stop: int, seen: Array) -> None:
    """Write the present measurements, and the forecast up to `stop`, into their steps of `seen`."""
    for row in range(len(seen)):
        forecast, expected = sight.forecast[row, sight.past + now :], seen[row, now:stop]
        for k in range(len(expected)):
            # Beyond a day, persistence would repeat what has not been measured yet.
            expected[k] = expected[k - sight.day] if k >= sight.day and sight.persists[row] else forecast[k]
        measured = sight.actual[row, sight.past + now]
        error = measured - expected[0]
        faded = 1e-4 * abs(error)
        for k in range(1, len(expected)):
            error *= sight.lasting[row]
            if abs(error) <= faded:
                break
            expected[k] = expected[k] + error if row == LOAD else max(0.0, expected[k] + error)
        expected[0] = measured
