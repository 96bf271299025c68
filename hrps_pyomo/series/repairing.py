"""Samples as they were read become intervals that cover the horizon."""

import math

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.clock import DAY, counted, show_time
from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.samples import Samples
from hrps_pyomo.readers.units import Quantity, Unit, same_currency
from hrps_pyomo.series.aligning import aligned
from hrps_pyomo.series.gaps import fill_gaps, within
from hrps_pyomo.series.grid import TimeGrid
from hrps_pyomo.series.resampling import Intervals

# Pyranometers read a little below zero at night, and an idle plant draws a little.
_NOISE_FLOORS = {Quantity.IRRADIANCE: -50.0, Quantity.OUTPUT: -0.05, Quantity.SPEED: 0.0}


def from_samples(
    samples: Samples, options: FileSeries | None, grid: TimeGrid, currency: str
) -> tuple[Intervals, list[str]]:
    """Intervals in the model's unit, with no gap within the horizon, and a warning for every repair."""
    unit, edges = samples.unit, samples.edges
    options = options and options.after_factor(samples.factor)
    warnings = [*samples.warnings, *check_currency(unit, currency, options)]
    values = unit.convert(_adjusted(samples.values, options), np.diff(edges))
    fill = options.fill if options else None
    if fill == "zero" or isinstance(fill, float):
        stated = np.array([0.0 if fill == "zero" else fill])
        fill = float(unit.convert(_adjusted(stated, options), samples.step_seconds)[0])

    if options and options.align:
        (edges, values), moved = aligned(samples, values, grid, keep_weekdays=options.align == "weekday")
        warnings += moved
    else:
        edges, values = _cover_horizon(samples, values, grid, options)
    edges, values, filled = fill_gaps(edges, values, grid, fill, from_file=options is not None)
    warnings += filled
    if unit.quantity in _NOISE_FLOORS:
        values, zeroed = _without_negatives(edges, values, unit.quantity, grid)
        warnings += zeroed
    return Intervals(edges, values), warnings


def _adjusted(values: np.ndarray, options: FileSeries | None) -> np.ndarray:
    if options is None:
        return values
    with np.errstate(over="ignore", invalid="ignore"):
        values = values * options.scale + options.add if options.add else values * options.scale
    if options.min is None and options.max is None:
        return values
    return np.clip(values, options.min, options.max)


def check_currency(unit: Unit, currency: str, options: FileSeries | None) -> list[str]:
    if same_currency(unit.currency, currency):
        return []
    if options and not math.isclose(options.scale, 1):
        return [f"scale = {options.scale:g} is taken as the exchange rate from {unit.currency} to {currency}"]
    exchange = ", or give the exchange rate as scale" if options else ""
    code = "USD" if unit.currency == "$" else unit.currency
    raise InputError(
        f"the prices are in {unit.currency} but the scenario is in {currency}; "
        f'set currency = "{code}"{exchange}'
    )


def _cover_horizon(
    samples: Samples, values: np.ndarray, grid: TimeGrid, options: FileSeries | None
) -> tuple[np.ndarray, np.ndarray]:
    """Refuse a series that is too short. Less than a day, as between time zones, is a gap to fill."""
    edges, (start, end) = samples.edges, grid.edges[[0, -1]]
    if samples.typical_year:
        raise InputError('this is a typical year, with no dates of its own; add align = "calendar"')
    short = max(edges[0] - start, end - edges[-1])
    if short <= 0:
        return edges, values
    if options is None or options.fill is None or short >= DAY:
        remedy = "change time.start and time.days"
        if options:
            remedy += ', or add align = "calendar" to take the same dates from another year'
            remedy += ", or check timezone and stamps, or set fill" if short < DAY else ""
        raise InputError(
            f"the series covers {samples.span(grid.timezone)}, which is short of the horizon, "
            f"{show_time(start, grid.timezone)} to {show_time(end, grid.timezone)}; {remedy}"
        )
    if edges[0] > start:
        edges, values = np.r_[start, edges], np.r_[np.nan, values]
    if edges[-1] < end:
        edges, values = np.r_[edges, end], np.r_[values, np.nan]
    return edges, values


def _without_negatives(
    edges: np.ndarray, values: np.ndarray, quantity: Quantity, grid: TimeGrid
) -> tuple[np.ndarray, list[str]]:
    negative = values < 0
    if not negative.any():
        return values, []
    used = negative & within(edges, grid)
    if (wrong := np.flatnonzero(used & (values < _NOISE_FLOORS[quantity]))).size:
        raise InputError(
            f"{quantity.name.lower()} cannot be negative, but it is {values[wrong[0]]:g} {quantity.value} at "
            f"{show_time(edges[wrong[0]], grid.timezone)} ({counted(wrong.size, 'such value')}); "
            "if that number marks a missing value, give it as missing and set fill; or set min = 0"
        )
    warnings = [f"set {counted(used.sum(), 'small negative value')} to zero"] if used.any() else []
    return np.where(negative, 0.0, values), warnings
