"""Warnings on a series: signs of a wrong unit or clock, and what a long step hides of finer data."""

import datetime as dt

import numpy as np

from hrps_pyomo.messages import Message, Severity
from hrps_pyomo.readers.clock import DAY, HOUR, counted, show_duration, show_time, standard_offset
from hrps_pyomo.readers.samples import usual_step
from hrps_pyomo.readers.units import Quantity
from hrps_pyomo.series.grid import TimeGrid, step_setting
from hrps_pyomo.series.intervals import Intervals, average, extreme

# Currencies in which a kWh costs well under one unit.
STRONG_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "NZD", "CAD", "SGD", "€", "$", "£")


def size_warnings(values: np.ndarray, quantity: Quantity, currency: str) -> list[Message]:
    """Warn of values, in the model's units, whose size suggests a wrong unit."""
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
    return [Message(f"{found}; check the unit", "implausible_size", "warning")]


def midday_warnings(edges: np.ndarray, irradiance: np.ndarray, timezone: str) -> list[Message]:
    """Warn of sunshine that is centred far from midday, which suggests a wrong time zone."""
    shining = np.flatnonzero(irradiance > 0)
    middles = (edges[shining] + edges[shining + 1]) / 2 + standard_offset(timezone, int(edges[0]))
    angles, weights = middles % DAY * (2 * np.pi / DAY), irradiance[shining]
    pull = complex(weights @ np.cos(angles), weights @ np.sin(angles))
    centre = int(np.angle(pull) / (2 * np.pi) % 1 * DAY)
    if abs(pull) <= 0.3 * weights.sum() or 10.25 * HOUR <= centre <= 14.25 * HOUR:
        return []
    text = (
        f"sunshine is centred on {centre // HOUR:02}:{centre % HOUR // 60:02} standard time in "
        f"{timezone}, far from midday; check the timezone of the series and time.timezone"
    )
    return [Message(text, "sun_off_midday", "warning")]


# Shares of the peak or of the braking energy that a step hides.
_NEGLIGIBLE, _MUCH = 1e-3, 0.05


def coarse_step_warnings(own: Intervals, on_steps: np.ndarray, grid: TimeGrid) -> list[Message]:
    """Warn of the peaks and the braking energy that averaging the load over each step hides."""
    shares = _lost_peaks(own, on_steps, grid) | _lost_braking(own, on_steps, grid)
    severity: Severity = "note" if not shares else "caution" if max(shares.values()) > _MUCH else "warning"
    effects = list(shares) or _lost_shape(own, on_steps, grid)
    if not effects:
        return []
    text = (
        f"averaging values of {show_duration(usual_step(np.diff(own.edges)))} over steps of "
        f"{grid.step_text} {' and '.join(effects)}; {_better_step(own, grid)}"
    )
    return [Message(text, "coarse_step", severity)]


def limit_warnings(own: Intervals, on_steps: np.ndarray, grid: TimeGrid) -> list[Message]:
    """Warn of a limit that changes inside a step, where its lowest value holds throughout."""
    tightened = np.flatnonzero(extreme(np.maximum, own, grid.edges) > on_steps)
    if not tightened.size:
        return []
    text = (
        f"the limit changes inside {counted(tightened.size, 'step')}, the first at "
        f"{show_time(grid.edges[tightened[0]], grid.timezone)}, and its lowest value holds for the whole "
        f"step; {_better_step(own, grid)}"
    )
    return [Message(text, "limit_tightened", "warning")]


def _lost_peaks(own: Intervals, on_steps: np.ndarray, grid: TimeGrid) -> dict[str, float]:
    """Describe the fall of the horizon's peak, or else of a day's, with its share of the horizon's."""
    measured = np.maximum(extreme(np.maximum, own, grid.edges[grid.day_starts]), 0)
    kept = np.maximum(np.maximum.reduceat(on_steps, grid.day_starts[:-1]), 0)
    day = (measured - kept).argmax()
    for when, before, after in (
        ("", measured.max(), kept.max()),
        (f" of {grid.start + dt.timedelta(int(day))}", measured[day], kept[day]),
    ):
        if before - after > _NEGLIGIBLE * before:
            fall = f"from {_figure(before)} to {_figure(after)} kW"
            return {
                f"lowers the peak{when} {fall} (by {1 - after / before:.1%})": (before - after)
                / measured.max()
            }
    return {}


def _lost_braking(own: Intervals, on_steps: np.ndarray, grid: TimeGrid) -> dict[str, float]:
    """Describe the braking energy that cancels against traction within steps, with its share of all."""
    braking = average(Intervals(own.edges, np.maximum(-own.values, 0)), grid.edges)
    before, after = (each.sum() * grid.step_seconds / HOUR for each in (braking, np.maximum(-on_steps, 0)))
    if before - after <= _NEGLIGIBLE * before:
        return {}
    lost, share = f"{_figure(before - after)} of the {_figure(before)} kWh", 1 - after / before
    return {f"nets away {lost} of braking energy ({share:.1%})": share}


def _lost_shape(own: Intervals, on_steps: np.ndarray, grid: TimeGrid) -> list[str]:
    highest, lowest = (extreme(which, own, grid.edges) for which in (np.maximum, np.minimum))
    change = np.maximum(highest - on_steps, on_steps - lowest)
    if change.max() <= _NEGLIGIBLE * np.abs(own.values).max():
        return []
    when = show_time(grid.edges[change.argmax()], grid.timezone)
    return [f"changes the load by up to {_figure(change.max())} kW, at {when}"]


def _better_step(own: Intervals, grid: TimeGrid) -> str:
    return f"{step_setting(grid.step_that_fits(*own))} loses nothing"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
