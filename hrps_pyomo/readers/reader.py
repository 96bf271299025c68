"""The readers' entry: a file with its options, or a pandas Series, becomes `Samples`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import FIRST_YEAR, LAST_YEAR, as_seconds, standard_offset, wall_clock
from hrps_pyomo.readers.columns import (
    choose_columns,
    declared_factor,
    declared_losses,
    explain_repeats,
    is_misnamed,
    per_installed_kw,
    resolve_unit,
    stated_unit,
    value_columns,
    without_labels,
)
from hrps_pyomo.readers.files.formats import long_parquet_column, open_table
from hrps_pyomo.readers.meanings import declared_markers, declared_unit, height_of, is_on_plane
from hrps_pyomo.readers.numbers import Numbers, read_numbers
from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.publishers import Publisher, publisher_of
from hrps_pyomo.readers.samples import Samples, usual_step
from hrps_pyomo.readers.table import Column, Table
from hrps_pyomo.readers.times.layouts import Layout, find_layout
from hrps_pyomo.readers.times.placement import Timing, centre_on_stamps, place_in_time
from hrps_pyomo.readers.times.timeline import RepeatedTimeError, Stamped, WrongClockError, to_intervals
from hrps_pyomo.readers.times.undated import in_whole_seconds, undated_intervals
from hrps_pyomo.readers.units import Quantity, Unit, factor_in, parse_unit, unit_in_heading
from hrps_pyomo.readers.value_checks import block_warnings, heading_warnings, value_warnings


@dataclass(frozen=True)
class Reading:
    """The samples, and every decision that led to them."""

    samples: Samples
    columns: list[Column]
    unit: Unit | None
    """The one that the values are written in."""
    unit_is_declared: bool
    timing: Timing
    decimal: str
    publisher: Publisher
    per_day: bool


def select_rows(spec: FileSeries) -> tuple[Table, Layout]:
    """The rows of the file that `where` keeps, and the columns that tell their time."""
    table = open_table(spec.file, spec.sheet, spec.encoding).where(spec.where or {})
    layout = find_layout(table, spec.time_column)
    if layout.date and layout.other_stamps and spec.column is not None and spec.time_column is None:
        # Tables side by side: each series has its own stamps, under the same heading, on its left.
        left = table.columns[
            : table.find(spec.column[0] if isinstance(spec.column, tuple) else spec.column).position
        ]
        if own := [each for each in left if each.name == layout.date.name and each in layout.unused]:
            return table, find_layout(table, own[-1].position)
    return table, layout


def read_file(
    spec: FileSeries, quantity: Quantity | None, timezone: str, currency: str, allow_inf: bool = False
) -> Reading:
    """Read a file, and record each decision made. With no `quantity`, the values need no unit."""
    given = stated_unit(spec, quantity, currency)
    table, layout = select_rows(spec)
    columns = choose_columns(table, layout, spec, quantity)
    column, publisher = columns[0], publisher_of(table, columns[0])
    numbers = _numbers(table, layout, columns, spec, publisher, allow_inf)
    try:
        timing = place_in_time(table, layout, numbers.values, spec, publisher, timezone)
    except RepeatedTimeError as error:
        raise explain_repeats(error, table, layout, columns) from None

    alone = bool(layout.per_day) or len(without_labels(value_columns(table, layout, spec))) < 2
    declared = declared_unit(table, columns, numbers.units, alone)
    overruled = []
    if declared and given and spec.column is not None and is_misnamed(declared, given, column):
        text = f'{declared.place} says {declared.unit.name}, but it is read with unit = "{given.name}"'
        overruled = [Message(text, "unit_overruled", "note")]
        declared = None
    written = resolve_unit(given, declared, column, quantity, currency, usual_step(np.diff(timing.edges)))
    factor = declared_factor(table, column, declared, spec)
    unit, capacity = written or parse_unit(None, Quantity.POWER), 1.0
    if quantity is Quantity.OUTPUT:
        unit, capacity = per_installed_kw(table, unit, declared, spec.scale)

    is_sun = unit.quantity in (Quantity.IRRADIANCE, Quantity.OUTPUT)
    is_sampled = (is_sun or unit.quantity is Quantity.SPEED) and not unit.per_interval
    if layout.is_undated:
        edges, values, rounded = in_whole_seconds(timing.edges, timing.values, unit.per_interval)
        timing = replace(timing, edges=edges, values=values, warnings=(*timing.warnings, *rounded))
    else:
        timing = centre_on_stamps(timing, table, is_sampled, is_sun, timezone)
    samples = Samples(
        timing.edges,
        timing.values * factor.value / capacity,
        unit,
        source=spec.file.name if layout.per_day else f"{spec.file.name}, {' + '.join(map(str, columns))}",
        utc_offset=timing.utc_offset,
        taken_at=timing.taken_at,
        typical_year=timing.typical_year,
        on_plane=unit.quantity is Quantity.IRRADIANCE and is_on_plane(table, column),
        factor=factor.value,
        publisher=publisher.name,
        losses=declared_losses(table) if unit.quantity is Quantity.OUTPUT else None,
        height_m=height_of(table, column) if unit.quantity is Quantity.SPEED else None,
        undated=("time_of_day" if layout.time else "elapsed") if layout.is_undated else None,
        clock=timing.timezone if layout.is_undated else None,
    )
    warnings = [*table.warnings, *numbers.warnings, *timing.warnings, *factor.warnings, *overruled]
    warnings += block_warnings(table)
    warnings += heading_warnings(table, [column] if layout.per_day else columns, unit.quantity, spec)
    warnings += value_warnings(samples, spec, written is not None, timing.timezone or timezone)
    return Reading(
        replace(samples, warnings=tuple(warnings)),
        columns,
        written,
        declared is not None,
        timing,
        numbers.decimal,
        publisher,
        bool(layout.per_day),
    )


def _numbers(
    table: Table,
    layout: Layout,
    columns: list[Column],
    spec: FileSeries,
    publisher: Publisher,
    allow_inf: bool,
) -> Numbers:
    """The values as written, with NaN for what the user, the file or its publisher calls missing."""
    neighbours = [each for each in table.columns if each not in (*columns, *layout.columns, *layout.unused)]
    numbers = read_numbers(table, columns, spec.decimal, spec.missing, neighbours, allow_inf)
    warnings = list(numbers.warnings)
    for marker in (*declared_markers(table, columns[0]), publisher.missing):
        if marker is not None and (marked := numbers.values == marker).any():
            numbers.values[marked] = np.nan
            text = f"{marker:g} is this file's mark of no value, and stands for {marked.sum():,} here"
            warnings.append(Message(text, "missing_marker", "note"))
    empty = np.isnan(numbers.values).all(axis=0)
    if empty.all() if layout.per_day else empty.any():
        raise InputError(f"{columns[int(empty.argmax())]} holds no values; choose another column")
    if layout.per_day or len(columns) == 1:
        return replace(numbers, warnings=tuple(warnings))
    declared = [declared_unit(table, [each], numbers.units, alone=False) for each in columns]
    if len({each.unit for each in declared if each}) > 1:
        raise InputError(
            f"{' and '.join(map(str, columns))} are in different units; add up columns of one unit"
        )
    return replace(numbers, values=numbers.values.sum(axis=1, keepdims=True), warnings=tuple(warnings))


def read_samples(
    spec: FileSeries | pd.Series,
    quantity: Quantity,
    *,
    key: str,
    timezone: str,
    currency: str = "EUR",
    allow_inf: bool = False,
) -> Samples:
    """The unscaled values of a file or a pandas Series, with their intervals.

    `key` names the series in messages, and `timezone` is that of stamps which carry none.
    With `allow_inf`, `inf` is a value, as in a limit that holds only at times.
    """
    try:
        if not isinstance(spec, FileSeries):
            return _from_pandas(spec, quantity, timezone, allow_inf)
        if samples := _from_long_parquet(spec, quantity, timezone, currency, allow_inf):
            return samples
        return read_file(spec, quantity, timezone, currency, allow_inf).samples
    except InputError as error:
        place = f"{key}: {spec.file.name}" if isinstance(spec, FileSeries) else key
        raise InputError(f"{place}: {error}") from None


def _from_long_parquet(
    spec: FileSeries, quantity: Quantity, timezone: str, currency: str, allow_inf: bool
) -> Samples | None:
    """Read millions of typed rows without turning them into text, if the options say all about them."""
    is_plain = spec.stamps in (None, "start") and spec.missing is None and spec.sheet is None
    if not is_plain or not isinstance(spec.column, str) or factor_in(spec.column):
        return None
    in_heading = unit_in_heading(spec.column)
    unit = stated_unit(spec, quantity, currency) or in_heading
    if not (unit and unit.is_complete and unit.quantity is quantity and unit.agrees_with(in_heading or unit)):
        return None
    series = long_parquet_column(spec.file, spec.column, spec.time_column, spec.where or {})
    if series is None:
        return None
    samples = _from_pandas(series, quantity, timezone, allow_inf)
    samples = replace(samples, unit=unit, source=f"{spec.file.name}, column {spec.column!r}")
    return replace(samples, warnings=(*samples.warnings, *value_warnings(samples, spec, True, timezone)))


def _from_pandas(series: pd.Series, quantity: Quantity, timezone: str, allow_inf: bool) -> Samples:
    """Samples from a Series in the model's unit, whose index holds the start of each interval."""
    index = series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        raise InputError(
            "a pandas Series needs time stamps as its index; set one, as with pandas.date_range, "
            "or with pandas.to_timedelta for the time elapsed"
        )
    if (
        index.empty
        or index.hasnans
        or (index.dtype.kind == "M" and not FIRST_YEAR <= index.min().year <= index.max().year <= LAST_YEAR)
    ):
        raise InputError(f"the pandas Series needs a time from {FIRST_YEAR} to {LAST_YEAR} for every value")
    try:
        if series.dtype.kind in "mMc":
            raise TypeError(f"its type is {series.dtype}")
        values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the pandas Series must hold numbers ({error}); convert it with pandas.to_numeric"
        ) from None
    if (infinite := np.flatnonzero(np.isneginf(values) if allow_inf else np.isinf(values))).size:
        raise InputError(f"the pandas Series is infinite at {index[infinite[0]]}; correct that value")
    if index.is_monotonic_decreasing:
        index, values = index[::-1], values[::-1]
    unit, source = parse_unit(None, quantity), "the pandas Series"
    if isinstance(index, pd.TimedeltaIndex):
        try:
            edges, values, _, warnings = undated_intervals(index.total_seconds().to_numpy(), values, "start")
        except RepeatedTimeError as error:
            raise InputError(f"{error}; keep one value for each time, in order") from None
        edges, values, rounded = in_whole_seconds(edges, values, is_energy=False)
        return Samples(edges, values, unit, source, warnings=(*warnings, *rounded), undated="elapsed")

    # Half a second more, so that 00:09:59.999 is 00:10.
    index = index + pd.Timedelta(500, "ms") if index.unit != "s" else index
    # A zone's own conversion is slow on millions of stamps, and `wall_clock` is not.
    name = getattr(index.tz, "key", None)
    wall = wall_clock(as_seconds(index), name) if name else as_seconds(index.tz_localize(None))
    offset = (wall - as_seconds(index)).astype(float) if index.tz else np.full(len(wall), np.nan)
    stamped = Stamped(wall, offset, values, None, lambda i: f"position {i}")
    try:
        edges, values, warnings = to_intervals(stamped, timezone, at_end=False, zone_is_sure=False)
    except WrongClockError as error:
        remedy = 'give the index its own zone, as with Series.tz_localize("UTC")'
        raise InputError(f"{error.fault}; {remedy}") from None
    except RepeatedTimeError as error:
        raise InputError(f"{error}; keep one value for each time") from None
    utc_offset = int(offset.min()) if index.tz else standard_offset(timezone, int(edges[0]))
    return Samples(edges, values, unit, source, utc_offset, warnings=tuple(warnings))
