"""Turns any description of a series into one value per step, in the model's unit."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message, prefixed
from hrps_pyomo.readers.clock import HOUR, counted, show_duration, show_time
from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.samples import Samples
from hrps_pyomo.readers.units import Quantity, parse_unit
from hrps_pyomo.series.calendars import first_matches, idle_settings
from hrps_pyomo.series.grid import TimeGrid
from hrps_pyomo.series.intervals import Intervals, average, extreme, in_parts, interpolate, total
from hrps_pyomo.series.panels import Panels, latitude_warnings, on_panels
from hrps_pyomo.series.plausibility import (
    coarse_step_warnings,
    limit_warnings,
    midday_warnings,
    size_warnings,
)
from hrps_pyomo.series.repairs import check_currency, from_samples
from hrps_pyomo.series.specs import SeriesSpec, TimeOfUse

_REMEDY = "end the list with a period that has only a value"


def from_periods(
    spec: TimeOfUse, quantity: Quantity, grid: TimeGrid, currency: str
) -> tuple[Intervals, list[Message]]:
    """Time-of-use periods as intervals in the model's unit: each step, cut where a period starts or ends."""
    unit = parse_unit(spec.unit, quantity, currency)
    if unit.per_interval:
        raise InputError(
            f"periods have no interval to spread {unit.name} over; state them in {quantity.value}"
        )
    check_currency(unit, currency, None)
    edges, places = first_matches(spec.periods, grid)
    if (unmatched := np.flatnonzero(places[:, 0] < 0)).size:
        first = grid.index[unmatched[0]]
        raise InputError(
            f"no period matches {counted(unmatched.size, 'step')}, the first on {first.day_name()} "
            f"{first.isoformat(' ', 'minutes')}; {_REMEDY}"
        )
    warnings = idle_settings({f"periods.{place}": each for place, each in enumerate(spec.periods)})
    # Tariff sheets write "06:00-21:59", and mean the last minute too.
    if (holes := places < 0).any():
        places = np.where(holes, places[:, :1], places)
        text = (
            f"no period matches part of {counted(holes.any(axis=1).sum(), 'step')}, first at "
            f"{show_time(edges[holes.argmax()], grid.timezone)}, so the value at the step's start holds on; "
            f"close the gap between the hours, or {_REMEDY}"
        )
        warnings.append(Message(text, "unmatched_time", "warning"))
    values = np.array([each.value for each in spec.periods], dtype=float)[places.ravel()]
    return Intervals(edges, unit.convert(values, grid.step_seconds)), warnings


# What goes through a turbine's curve or an inverter, and so keeps its own step until then.
_PLANT_INPUTS = (Quantity.IRRADIANCE, Quantity.SPEED, Quantity.OUTPUT)
_MAY_BE_NEGATIVE = (Quantity.POWER, Quantity.PRICE)
_NO_LIMIT_KW = 1e30  # the largest number that a file may hold


class Laid(NamedTuple):
    """A series on the time grid."""

    values: np.ndarray
    warnings: list[Message]
    parts: np.ndarray
    """A row for each step: its values in equal parts. Only a plant's finer data have more than one."""


class Term(NamedTuple):
    """One series of a sum. `samples` are those that `read_samples` gave for a file or a pandas Series."""

    spec: SeriesSpec
    samples: Samples | None = None
    repeat: bool = False
    """For a pandas Series: a file's options say so themselves."""


def lay_on_grid(
    spec: SeriesSpec,
    samples: Samples | None,
    quantity: Quantity,
    grid: TimeGrid,
    *,
    repeat: bool = False,
    **options: Any,
) -> Laid:
    """Lay one series on the grid. The `options` are those of `lay_sum`."""
    return lay_sum([Term(spec, samples, repeat)], quantity, grid, **options)


def lay_sum(
    terms: Sequence[Term],
    quantity: Quantity,
    grid: TimeGrid,
    *,
    key: str,
    currency: str = "EUR",
    is_limit: bool = False,
    panels: Panels | None = None,
) -> Laid:
    """The sum of `terms` as one value per step in the unit of `quantity`, with a warning for every repair.

    A step takes its mean, or its lowest value if the series `is_limit`. The terms are added on their own
    intervals first, so that what a step hides is judged on the sum. `key` names the series in messages.
    """
    owns, warnings = [], []
    for number, term in enumerate(terms):
        place = f"{key}.{number}" if terms[1:] else key
        place += f": {term.samples.source}" if term.samples else ""
        with _errors_at(place):
            own, repairs = _own_intervals(term, quantity, grid, currency)
        owns.append(own)
        warnings += [prefixed(f"{place}: ", each) for each in repairs]
    own, place = (total(owns, grid), key) if terms[1:] else (own, place)
    with _errors_at(place):
        parts, doubts = _on_steps(own, quantity, grid, currency, is_limit, panels)
    values = parts[:, 0] if parts.shape[1] == 1 else parts.mean(axis=1)
    return Laid(values, warnings + [prefixed(f"{place}: ", each) for each in doubts], parts)


@contextmanager
def _errors_at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _on_steps(
    own: Intervals, quantity: Quantity, grid: TimeGrid, currency: str, is_limit: bool, panels: Panels | None
) -> tuple[np.ndarray, list[Message]]:
    """A row for each step, of its values in equal parts, and any warnings on them."""
    _require_possible(own.values, quantity, is_limit)
    if len(own.values) == 1 and not (panels and panels.tilt):
        value = np.inf if is_limit and own.values[0] > _NO_LIMIT_KW else own.values[0]
        # Zeros take no memory until they are written, and a site lacks most of its series.
        parts = np.full((len(grid), 1), value) if value else np.zeros((len(grid), 1))
        return parts, [] if is_limit else size_warnings(own.values, quantity, currency)
    if is_limit:
        lowest = extreme(np.minimum, own, grid.edges)
        return np.where(lowest > _NO_LIMIT_KW, np.inf, lowest)[:, None], limit_warnings(own, lowest, grid)
    parts = in_parts(own, grid) if quantity in _PLANT_INPUTS else average(own, grid.edges)[:, None]
    warnings = _plausibility_warnings(own, parts.mean(axis=1), quantity, grid, currency)
    if panels and panels.tilt:
        own = own.cut_at(grid.edges) if len(own.values) == 1 else own
        parts = in_parts(Intervals(own.edges, on_panels(own, panels, grid.timezone)), grid)
        warnings += latitude_warnings(own, panels.latitude, grid)
    return parts, warnings


def _own_intervals(
    term: Term, quantity: Quantity, grid: TimeGrid, currency: str
) -> tuple[Intervals, list[Message]]:
    spec, samples, repeat = term
    if isinstance(spec, TimeOfUse):
        return from_periods(spec, quantity, grid, currency)
    if isinstance(spec, int | float):
        return Intervals(grid.edges[[0, -1]], np.array([float(spec)])), []
    if samples is None:
        raise TypeError("a file or a pandas Series needs its samples")
    options = spec if isinstance(spec, FileSeries) else None
    own, warnings = from_samples(samples, options, grid, currency, options.repeat if options else repeat)
    has_peaks = quantity not in (Quantity.PRICE, Quantity.CARBON)
    if (
        has_peaks
        and samples.step_seconds > 3 * HOUR
        and not np.array_equal(own.within(grid).edges, grid.edges)
    ):
        text = f"one value every {show_duration(samples.step_seconds)} hides the peaks within a day"
        warnings.append(Message(text, "coarse_data", "warning"))
    if quantity.is_weather:
        own = interpolate(own, grid, samples.taken_at)
    return own.within(grid), warnings


def _require_possible(values: np.ndarray, quantity: Quantity, is_limit: bool) -> None:
    if not (np.isfinite(values) | (is_limit & (values == np.inf))).all():
        raise InputError("the values must be finite numbers" + ", or inf for no limit" * is_limit)
    if (is_limit or quantity not in _MAY_BE_NEGATIVE) and values.min() < 0:
        name = "a limit" if is_limit else quantity.name.lower()
        raise InputError(f"{name} cannot be negative, but it is {values.min():g}; correct that value")


def _plausibility_warnings(
    own: Intervals, values: np.ndarray, quantity: Quantity, grid: TimeGrid, currency: str
) -> list[Message]:
    warnings = size_warnings(values, quantity, currency)
    if quantity is Quantity.IRRADIANCE:
        warnings += midday_warnings(grid.edges, values, grid.timezone)
    if quantity is Quantity.POWER and not own.is_steady_within(grid):
        warnings += coarse_step_warnings(own, values, grid)
    return warnings
