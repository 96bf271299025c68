"""Warnings about values that can be read, but perhaps are not what the user means."""

import numpy as np

from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import counted
from hrps_pyomo.readers.meanings import lookalike, part_of_light
from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.samples import Samples
from hrps_pyomo.readers.table import Column, Table, listed
from hrps_pyomo.readers.units import Quantity, names_other_power

# In the model's units, with room for the edge of a cloud, a typhoon, and a cold bright day.
_POSSIBLE = {
    Quantity.IRRADIANCE: (-50, 2000),
    Quantity.SPEED: (0, 115),
    Quantity.OUTPUT: (-0.1, 1.5),
    Quantity.CARBON: (-2, 3),
}
_NINES = (99.9, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999)
_OVERFLOWS = (32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1)


def block_warnings(table: Table) -> list[Message]:
    kinds = {each.name: each.cells.unique().to_pylist() for each in table.columns if each.from_titles}
    return [
        Message(
            f"blocks whose {name!r} is {listed(names, 4)} are read as one series; to keep one, set where",
            "mixed_blocks",
            "warning",
        )
        for name, names in kinds.items()
        if len(names) > 1
    ][:1]


def heading_warnings(
    table: Table, columns: list[Column], quantity: Quantity, spec: FileSeries
) -> list[Message]:
    column = columns[0]
    if quantity is Quantity.IRRADIANCE and any(parts := [part_of_light(table, each) for each in columns]):
        names = listed([each.name for each in columns])
        if len(columns) == 1:
            text = (
                f"{names} is only a part of the sunlight; set column to the global irradiance, or to a list "
                "of the beam and diffuse light on one plane, which are added up"
            )
            return [Message(text, "partial_sunlight", "warning")]
        if "normal" in parts:
            text = f"{names} are added up, but a beam measured facing the sun is on another plane"
            return [Message(text, "partial_sunlight", "warning")]
        return (
            [Message(f"{names} are added up to give the whole sunlight", "sunlight_added", "note")]
            if spec.column is None
            else []
        )
    if names_other_power(column.heading):
        text = "the heading names apparent or reactive power, which is read as if it were active power"
        return [Message(text, "reactive_power", "warning")]
    if spec.column is None and quantity.is_weather and (word := lookalike(table, column, quantity)):
        text = f"the file says {word!r} of these values; if they are the ones you want, name them with column"
        return [Message(text, "other_quantity", "note")]
    return []


def value_warnings(samples: Samples, spec: FileSeries, has_unit: bool, timezone: str) -> list[Message]:
    known = samples.values[np.isfinite(samples.values)]
    if not known.size:
        return []
    warnings = _markers(known / samples.factor)
    if (
        samples.unit.per_interval
        and len(known) > 20
        and (np.diff(known) >= 0).all()
        and len(np.unique(known)) > 10
    ):
        text = "the values never fall, like a meter's running total; they are read as energy per interval"
        warnings.append(Message(text, "running_total", "warning"))
    return warnings + (_impossible(samples, spec, timezone) if has_unit else [])


def _markers(written: np.ndarray) -> list[Message]:
    """Warn of numbers such as 9999, which loggers write for no value, if they are far from the others."""
    suspect = np.isin(np.round(np.abs(written), 6), (*_NINES, *_OVERFLOWS))
    others = written[~suspect]
    low, high = others.min(initial=0), others.max(initial=0)
    markers, counts = np.unique(written[suspect].round(6), return_counts=True)
    return [
        Message(
            f"{counted(count, 'value')} of {marker:.10g} may mark gaps; if so, set missing = {marker:.10g}",
            "possible_marker",
            "warning",
        )
        for marker, count in zip(markers, counts, strict=True)
        if (marker < min(2 * low, -100)) or (others.size and marker > 3 * high)
    ]


def _impossible(samples: Samples, spec: FileSeries, timezone: str) -> list[Message]:
    """Warn of values that cannot be true, on the file's own step, before a mean can hide them."""
    quantity = samples.unit.quantity
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = samples.values * spec.after_factor(samples.factor).scale + spec.add
        limited = np.clip(scaled, -np.inf if spec.min is None else spec.min, spec.max)
        values = samples.unit.convert(limited, np.diff(samples.edges))
    finite = np.isfinite(values)
    if quantity in _POSSIBLE:
        (low, high), fault = _POSSIBLE[quantity], "physically impossible"
    elif (sizes := np.abs(values[finite & (values != 0)])).size:
        high, fault = 1000 * np.quantile(sizes, 0.9, method="lower"), "a thousand times the usual"
        low = -high
    else:
        return []
    if not (wrong := np.flatnonzero(finite & ((values < low) | (values > high)))).size:
        return []
    text = (
        f"{values[wrong[0]]:,.6g} {quantity.value} at {samples.show(samples.edges[wrong[0]], timezone)} "
        f"is {fault} ({counted(wrong.size, 'such value')}); check the unit, or give that number as missing"
    )
    return [Message(text, "impossible_value", "warning")]
