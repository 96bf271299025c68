"""Series as they were read from a file, drawn so that a shifted clock or a wrong unit shows."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.clock import DAY, HOUR, MINUTE, to_utc, wall_clock
from hrps_pyomo.report import style
from hrps_pyomo.runtime.folders import Writer
from hrps_pyomo.series.inspection import Curve

_FORMATS = ("png", "svg", "pdf")
_MOST_DAYS = 40_000


def write_series_plot(curves: Sequence[Curve], path: Path) -> None:
    """A row for each series: every day side by side, and the mean day."""
    if (kind := path.suffix[1:].lower()) not in _FORMATS:
        raise InputError(f"--plot {path}: end the name with .png, .svg or .pdf")
    picture = io.BytesIO()
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=(11, 3.4 * len(curves)), layout="constrained")
        rows = figure.subplots(len(curves), 2, width_ratios=(2.2, 1), squeeze=False)
        for curve, (left, right) in zip(curves, rows, strict=True):
            first, table = by_day(curve)
            _year_map(style.axes(left), curve, first, table)
            _mean_day(style.axes(right), curve, table)
        figure.savefig(picture, format=kind, dpi=130)
    Writer("plot", recognises=lambda old: b"atplotlib" in old.read_bytes()).write(
        [(path, picture.getvalue())]
    )


def by_day(curve: Curve) -> tuple[int, np.ndarray]:
    """The first day since 1970, and the mean in each part of each day on the clock; NaN in a gap."""
    edges, known = curve.edges, ~np.isnan(curve.values)
    first, last = (wall_clock(edges[[0, -1]] - [0, 1], curve.clock) // DAY).tolist()
    if last - first > _MOST_DAYS:
        raise InputError("--plot draws at most a hundred years; check the file's first and last dates")
    step = 10 * MINUTE if np.diff(edges).min() % (15 * MINUTE) else 15 * MINUTE
    starts = to_utc(np.arange(first * DAY, (last + 1) * DAY, step), curve.clock)[0]

    def within_parts(values: np.ndarray) -> np.ndarray:
        running = np.r_[0, np.cumsum(values * np.diff(edges))]
        return np.asarray(np.interp(starts + step, edges, running) - np.interp(starts, edges, running))

    total, seconds = within_parts(np.where(known, curve.values, 0)), within_parts(known)
    means = np.divide(total, seconds, out=np.full(len(starts), np.nan), where=seconds > 0.5)
    return first, means.reshape(-1, DAY // step)


def _year_map(ax: Axes, curve: Curve, first: int, table: np.ndarray) -> None:
    left = float(date2num(np.datetime64(first, "D")))
    # A few spikes must not darken all the rest.
    low, high = np.nanquantile(table, [0.002, 0.998])
    look = {"origin": "lower", "aspect": "auto", "interpolation": "nearest", "cmap": style.SEQUENTIAL}
    picture = ax.imshow(table.T, extent=(left, left + len(table), 0, 24), vmin=low, vmax=high, **look)  # type: ignore[arg-type]
    ax.set_title(style.literal(curve.name), loc="left", fontsize="medium")
    ax.set_yticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    ax.set_ylabel(style.literal(curve.clock), fontsize="small")
    style.calendar(ax)
    style.colour_bar(ax, picture, curve.unit)


def _mean_day(ax: Axes, curve: Curve, table: np.ndarray) -> None:
    hours = np.linspace(0, DAY / HOUR, table.shape[1] + 1)
    with warnings.catch_warnings():
        # A time of day that is never given.
        warnings.simplefilter("ignore", RuntimeWarning)
        mean, (low, high) = np.nanmean(table, axis=0), np.nanquantile(table, [0.1, 0.9], axis=0)
    ax.stairs(mean, hours, baseline=None, color=style.BLUE, linewidth=1.6, label="Mean day", zorder=3)
    low, high = (np.r_[each, each[-1]] for each in (low, high))
    ax.fill_between(
        hours, low, high, step="post", color=style.SKY, alpha=0.3, linewidth=0, label="8 days in 10"
    )
    ax.set_xlim(0, 24)
    ax.set_xticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    ax.grid(True, axis="x", color=style.GREY, alpha=0.25, linewidth=0.6)
    ax.set_xlabel(style.literal(curve.clock), fontsize="small")
    style.measure(ax, "y", curve.unit)
    style.legend(ax)
