"""From irradiance on the ground to irradiance on tilted panels."""

import numpy as np
import pandas as pd

from hrps_pyomo.errors import InputError
from hrps_pyomo.series.grid import TimeGrid

# Interpolated hourly data spills a little past dusk; a wrong clock or a wrong sign spills far more.
_MOST_LIGHT_AT_NIGHT = 0.1


def on_panels(
    irradiance: np.ndarray, grid: TimeGrid, *, latitude: float, longitude: float, tilt: float, azimuth: float
) -> np.ndarray:
    """Irradiance on the panels, from global horizontal irradiance, both in W/m².

    Angles are in degrees: `tilt` from the horizontal, `azimuth` clockwise from north (180 faces south).
    The Erbs model splits beam from diffuse light, and Hay and Davies' model turns them onto the plane.
    """
    if tilt == 0:
        return np.array(irradiance, dtype=float)
    import pvlib

    middles = grid.index + pd.Timedelta(seconds=grid.step_seconds / 2)
    sun = pvlib.solarposition.ephemeris(middles, latitude, longitude)
    zenith, day = sun["zenith"].to_numpy(), middles.day_of_year.to_numpy()
    at_night = irradiance[zenith > 96].sum()
    if np.ptp(irradiance) > 0 and at_night > _MOST_LIGHT_AT_NIGHT * irradiance.sum():
        raise InputError(
            f"pv.irradiance: {at_night / irradiance.sum():.0%} of the light falls at night at latitude "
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
