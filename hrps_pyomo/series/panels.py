"""From irradiance on the ground to irradiance on tilted panels."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import HOUR, zone
from hrps_pyomo.series.grid import TimeGrid
from hrps_pyomo.series.intervals import Intervals, average

# Interpolated hourly data spills a little past dusk; a wrong clock or a wrong sign spills far more.
_MOST_LIGHT_AT_NIGHT = 0.1
# The clearest days bring about 0.8 of the light above the atmosphere to the ground.
_CLEAREST = 0.9
_TWILIGHT_WH_M2 = 100


class Panels(NamedTuple):
    """In degrees: `tilt` from the horizontal, and `azimuth` clockwise from north (180 faces south)."""

    latitude: float
    longitude: float
    tilt: float
    azimuth: float


def on_panels(horizontal: Intervals, panels: Panels, timezone: str) -> np.ndarray:
    """Irradiance on the panels, from global horizontal irradiance, both in W/m².

    The Erbs model splits beam from diffuse light, and Hay and Davies' model turns them onto the plane.
    """
    (edges, irradiance), (latitude, longitude, tilt, azimuth) = horizontal, panels
    import pvlib

    middles = pd.to_datetime((edges[:-1] + edges[1:]) * 500, unit="ms", utc=True).tz_convert(zone(timezone))
    sun = pvlib.solarposition.ephemeris(middles, latitude, longitude)
    zenith, day = sun["zenith"].to_numpy(), middles.day_of_year.to_numpy()
    at_night = irradiance[zenith > 96].sum()
    if np.ptp(irradiance) > 0 and at_night > _MOST_LIGHT_AT_NIGHT * irradiance.sum():
        raise InputError(
            f"{at_night / irradiance.sum():.0%} of the light falls at night at latitude "
            f"{latitude:g}, longitude {longitude:g}; check the coordinates (south and west are negative) "
            "and the timezone of the series"
        )
    above_atmosphere = pvlib.irradiance.get_extra_radiation(day)
    split = pvlib.irradiance.erbs(irradiance, zenith, day)
    # With the sun on the horizon, a little misplaced light would imply a beam brighter than the sun.
    beam = np.minimum(split["dni"], above_atmosphere)
    diffuse = irradiance - beam * np.cos(np.radians(zenith))
    plane = pvlib.irradiance.get_total_irradiance(
        tilt,
        azimuth,
        zenith,
        sun["azimuth"].to_numpy(),
        beam,
        irradiance,
        diffuse,
        dni_extra=above_atmosphere,
        albedo=0.2,
        model="haydavies",
    )
    return np.maximum(np.asarray(plane["poa_global"], dtype=float), 0.0)


def latitude_warnings(horizontal: Intervals, latitude: float, grid: TimeGrid) -> list[Message]:
    """Warn of days that are brighter than the sun allows at that latitude, or much shorter than there."""
    edges, irradiance = horizontal
    if np.ptp(irradiance) == 0:
        return []
    import pvlib

    midnights = grid.edges[grid.day_starts]
    hours = np.diff(midnights) / HOUR
    received = average(horizontal, midnights) * hours
    lit_hours = average(Intervals(edges, (irradiance > 0).astype(float)), midnights) * hours

    day = grid.index[grid.day_starts[:-1]].day_of_year.to_numpy()
    declination = pvlib.solarposition.declination_spencer71(day)[:, None]
    hour_angles = np.linspace(-np.pi, np.pi, 144, endpoint=False)
    zenith = pvlib.solarposition.solar_zenith_analytical(np.radians(latitude), hour_angles, declination)
    possible = pvlib.irradiance.get_extra_radiation(day) * np.maximum(np.cos(zenith), 0).mean(axis=1) * 24
    daylight_hours = (zenith < np.radians(85)).mean(axis=1) * 24

    too_bright = received > _CLEAREST * possible + _TWILIGHT_WH_M2
    too_short = (lit_hours > 0) & (lit_hours < daylight_hours - 1.5)
    remedy = "check pv.latitude (south is negative)"
    if too_bright.mean() > 0.03:
        text = (
            f"on {too_bright.sum():,} of {grid.days:,} days, more light falls than level ground can get at "
            f"latitude {latitude:g}; {remedy}, or remove pv.tilt if the series is already on the plane"
        )
        return [Message(text, "latitude", "warning")]
    if too_short.mean() > 0.2:
        text = (
            f"on {too_short.sum():,} of {grid.days:,} days, the light lasts hours less than the day does at "
            f"latitude {latitude:g}; {remedy}"
        )
        return [Message(text, "latitude", "warning")]
    return []
