"""Plots of a simulated timetable: one train's run, and the trains along the line."""

import io
import warnings
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.clock import DAY
from hrps_pyomo.report import style
from hrps_pyomo.traction import Simulation

__all__ = ["plot_run", "plot_trains"]

_MOST_LABELS = 30


def plot_run(simulation: Simulation, trip_id: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the speed and the power of one trip against time.

    Parameters
    ----------
    simulation : Simulation
        From `hrps_pyomo.traction.simulate`.
    trip_id : str, optional
        One of `simulation.trips.trip_id`. By default, the trip that draws the most energy.
    ax : Axes, optional
        Where to draw. Its room is divided between the two panels.

    Returns
    -------
    Axes
        The upper panel.

    Examples
    --------
    >>> plot_run(simulate("line.toml"))
    """
    trips = simulation.trips
    trip_id = trips.trip_id[trips.drawn_kwh.idxmax()] if trip_id is None else trip_id
    run = simulation.trajectory(trip_id)
    minutes, kw = np.arange(len(run) + 1) / 60, run.power_kw.to_numpy()
    upper, lower = style.panels(style.axes(ax), (1, 1))
    upper.plot(minutes[:-1] + 0.5 / 60, run.speed_kmh, color=style.INK, linewidth=1.2)
    upper.set_ylim(bottom=0)
    route = trips.route[trips.trip_id == trip_id].iloc[0]
    title = f"Trip {style.shortened(trip_id)} of route {style.shortened(route)}"
    upper.set_title(style.literal(title), loc="left", fontsize="medium")
    style.measure(upper, "y", "Speed (km/h)")
    lower.stairs(np.maximum(kw, 0), minutes, fill=True, color=style.VERMILION, label="Drawn")
    lower.stairs(np.minimum(kw, 0), minutes, fill=True, color=style.BLUE, label="Returned")
    lower.set_xlim(0, minutes[-1])
    style.measure(lower, "y", "Power (kW)")
    style.measure(lower, "x", "Minutes from departure", grid=False)
    style.legend(lower)
    return upper


def plot_trains(
    simulation: Simulation, start: Any = None, minutes: float = 60, *, ax: Axes | None = None
) -> Axes:
    """Draw where each train is along the line, and where it draws and returns power.

    Parameters
    ----------
    simulation : Simulation
        From `hrps_pyomo.traction.simulate`.
    start : str or Timestamp, optional
        On the timetable's clock. By default, the hour in which the most energy is drawn.
    minutes : float
        How long a time to show.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> plot_trains(simulate("line.toml"), "2026-03-02 08:00", minutes=30)
    """
    first, last = _window(simulation, start, minutes)
    trips, stops = simulation.trips, simulation.stops
    shown = trips[(trips.departure < last) & (trips.arrival > first)]
    runs = {trip: simulation.trajectory(trip) for trip in shown.trip_id.unique()}
    ax = style.axes(ax, style.WIDE)
    kinds = {"Running or standing": style.GREY, "Accelerating": style.VERMILION, "Braking": style.BLUE}
    paths: dict[str, list[np.ndarray]] = {kind: [] for kind in kinds}
    for trip, departure in zip(shown.trip_id, shown.departure, strict=True):
        run = runs[trip]
        time, change = date2num(departure) + (run.index.to_numpy() + 0.5) / DAY, np.gradient(run.speed_kmh)
        for kind, applies in zip(kinds, (True, change > 0.05, change < -0.05), strict=True):
            paths[kind].append(np.c_[time, np.where(applies, run.km, np.nan)])
    for (kind, colour), width in zip(kinds.items(), (0.9, 2, 2), strict=True):
        ax.add_collection(LineCollection(paths[kind], colors=colour, linewidths=width, label=kind))

    places = [*stops, *simulation.substations.values()]
    low, high = min(places), max(places)
    ax.set(xlim=date2num([first, last]), ylim=(low - 0.02 * (high - low), high + 0.02 * (high - low)))
    for number, km in enumerate(simulation.substations.values()):
        ax.axhline(km, color=style.GREEN, linewidth=0.9, linestyle="--", label="" if number else "Substation")
    for name, km in _spaced(simulation.substations, (high - low) / _MOST_LABELS).items():
        style.tag(ax, style.shortened(name), (date2num(last), km), color=style.GREEN, annotation_clip=False)
    labels = _spaced(dict(stops.items()), (high - low) / _MOST_LABELS)
    ax.set_yticks(
        list(labels.values()), [f"{style.literal(style.shortened(k))}  {v:.1f}" for k, v in labels.items()]
    )
    ax.set_ylabel("km along the line", fontsize="small")
    ax.set_xlabel(f"{first:%A} {first.day} {first:%B %Y}", fontsize="small")
    style.calendar(ax, first.tz)
    style.legend(ax)
    return ax


def traction_picture(simulation: Simulation, trip_id: str | None, file_format: str) -> bytes:
    """Both plots in one picture, as PNG, SVG or PDF."""
    picture = io.BytesIO()
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=(10, 10), layout="constrained")
        upper, lower = figure.subfigures(2, 1, height_ratios=(2, 3), squeeze=False)[:, 0]
        plot_run(simulation, trip_id, ax=upper.add_subplot())
        plot_trains(simulation, ax=lower.add_subplot())
        figure.savefig(picture, format=file_format, dpi=130)
    return picture.getvalue()


def _window(simulation: Simulation, start: Any, minutes: float) -> tuple[pd.Timestamp, pd.Timestamp]:
    index = simulation.load.index
    if not 0 < minutes <= 1440:
        raise InputError(f"minutes = {minutes!r} is out of range. Give up to 1440, which is a day.")
    if start is None:
        first = simulation.load.sum(axis=1).resample("h").sum().idxmax()
    else:
        try:
            first = pd.Timestamp(start)
            first = (
                first.tz_convert(index.tz) if first.tz else first.tz_localize(index.tz, True, "shift_forward")
            )
        except (ValueError, TypeError):
            raise InputError(
                f'start = {start!r} is not a time. Write one like "{index[0]:%F} 08:00".'
            ) from None
    if not index[0] <= first <= index[-1]:
        raise InputError(f"start is {first}, but the simulation runs from {index[0]} to {index[-1]}.")
    return first, first + pd.Timedelta(minutes=minutes)


def _spaced(places: dict[str, float], gap: float) -> dict[str, float]:
    """As many of the places as leave room for their labels."""
    kept, last = {}, -np.inf
    for name in sorted(places, key=places.__getitem__):
        if places[name] - last >= gap:
            kept[name] = last = places[name]
    return kept
