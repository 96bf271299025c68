"""Signs of a wrong unit or a wrong clock. They warn; they change nothing."""

import numpy as np

from hrps_pyomo.readers.clock import DAY, HOUR, standard_offset
from hrps_pyomo.readers.units import Quantity

# Currencies in which a kWh costs well under one unit.
STRONG_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "NZD", "CAD", "SGD", "€", "$", "£")


def implausible_size(values: np.ndarray, quantity: Quantity, currency: str) -> list[str]:
    """`values` are in the model's units."""
    peak = float(np.abs(values).max())
    if peak == 0:
        return []
    mean = float(np.abs(values).mean())
    if quantity is Quantity.IRRADIANCE and not 5 <= peak <= 2000:
        found = f"irradiance peaks at {peak:,.6g} W/m², where full sun is about 1,000"
    elif quantity is Quantity.SPEED and (mean > 15 or peak > 75):
        found = (
            f"wind speed averages {mean:,.3g} m/s and peaks at {peak:,.4g}, which is more than any site has"
        )
    elif quantity is Quantity.PRICE and currency.upper() in STRONG_CURRENCIES and not 0.001 <= mean <= 3:
        found = f"the price averages {mean:,.4g} {currency} per kWh, where 0.02 to 0.50 is usual"
    elif quantity is Quantity.POWER and mean > 300_000:
        found = f"the load averages {mean / 1000:,.0f} MW, which is more than any substation draws"
    elif quantity is Quantity.OUTPUT and not 0.005 <= peak <= 1.5:
        found = f"the output peaks at {peak:,.6g} kW for each kW installed, where about 1 is full power"
    elif quantity is Quantity.CARBON and mean > 2:
        found = f"the grid's carbon averages {mean:,.4g} kg per kWh, where coal gives about 1"
    else:
        return []
    return [f"{found}; check the unit"]


def sun_off_midday(edges: np.ndarray, irradiance: np.ndarray, timezone: str) -> list[str]:
    """Civil time puts the sun's noon between about 10:45 and 13:45 in winter."""
    shining = np.flatnonzero(irradiance > 0)
    middles = (edges[shining] + edges[shining + 1]) / 2 + standard_offset(timezone, int(edges[0]))
    angles, weights = middles % DAY * (2 * np.pi / DAY), irradiance[shining]
    pull = complex(weights @ np.cos(angles), weights @ np.sin(angles))
    centre = int(np.angle(pull) / (2 * np.pi) % 1 * DAY)
    if abs(pull) <= 0.3 * weights.sum() or 10.25 * HOUR <= centre <= 14.25 * HOUR:
        return []
    return [
        f"sunshine is centred on {centre // HOUR:02}:{centre % HOUR // 60:02} standard time in "
        f"{timezone}, far from midday; check the timezone of the series and time.timezone"
    ]
