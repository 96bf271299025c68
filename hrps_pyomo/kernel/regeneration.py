"""Regeneration points: the steps after which λ changes, so that every optimal store is full or empty.

The horizon falls apart at such a point, and the stretches on either side can be solved on their own.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.kernel.recovery import TIE
from hrps_pyomo.kernel.stage_cost import FixedDesign, Site

_OVERLAP_DAYS = 3  # on each side of the middle


def trends(site: Site, value: Array, later: Array) -> NDArray[np.int8]:
    """+1 where λ rises to the `later` step's, so that the store is full; −1 where it falls; else 0."""
    rise, tie = site.store.retention * later - value, TIE * (np.abs(value) + site.price_scale)
    return (rise > tie).view(np.int8) - (rise < -tie).view(np.int8)


def stored_after(site: Site, design: FixedDesign, steps: Indices, trend: NDArray[np.int8]) -> Array:
    """The state of charge after steps that are regeneration points, from the trend of λ at each."""
    floor = design.floor + (site.backup[steps] if len(site.backup) else 0.0)
    return np.where(trend > 0, design.energy, np.minimum(floor, design.energy))


def halves(site: Site, spans: Spans) -> tuple[Spans, Spans]:
    """Split the spans in two, so that two threads can solve them.

    The halves of a single span overlap, and each guesses the state of charge at the end where it was cut.
    """
    starts, stored_start, stored_end, end_value = spans
    if (half := len(stored_start) // 2) > 0:
        return (
            Spans(starts[: half + 1], stored_start[:half], stored_end[:half], end_value),
            Spans(starts[half:], stored_start[half:], stored_end[half:], end_value),
        )
    middle = starts.sum() // 2
    overlap = min(round(_OVERLAP_DAYS * 24 / site.dt), (starts[1] - starts[0]) // 4)
    return (
        Spans(np.array([starts[0], middle + overlap]), stored_start, np.array([math.nan]), 0.0),
        Spans(np.array([middle - overlap, starts[1]]), stored_start, stored_end, end_value),
    )


def splice(site: Site, early: Array, late: Array, overlap: int) -> int | None:
    """How many of the overlapping steps to take from the early half, for the whole to be optimal; or None.

    The halves are joined at a regeneration point that both have, where their states of charge agree.
    """
    if not overlap:
        return 0
    early, late = early[-overlap:], late[:overlap]
    ours, theirs, across = (
        trends(site, a[:-1], b[1:]) for a, b in ((early, early), (late, late), (early, late))
    )
    agreed = np.flatnonzero((ours != 0) & (ours == theirs) & (ours == across))
    return int(agreed[len(agreed) // 2]) + 1 if agreed.size else None


def stretches_with(
    site: Site, design: FixedDesign, spans: Spans, value: Array, rows: Indices
) -> tuple[Indices, Spans]:
    """The stretches between regeneration points that hold any of these rows: their rows, and their spans."""
    trend = np.append(trends(site, value[:-1], value[1:]), np.int8(0))
    lasts = spans.starts[1:] - spans.starts[0] - 1
    trend[lasts] = 1
    points = np.flatnonzero(trend != 0)
    edges = np.append(0, points + 1)
    stored = np.append(
        spans.stored_start[0], stored_after(site, design, spans.starts[0] + points, trend[points])
    )
    stored[np.searchsorted(edges, lasts + 1)] = spans.stored_end
    chosen = np.unique(np.searchsorted(edges, rows, side="right"))
    firsts, stops = edges[chosen - 1], edges[chosen]
    starts = np.append(0, np.cumsum(stops - firsts))
    taken = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], stops - firsts)
    return taken, Spans(starts, stored[chosen - 1], stored[chosen])


def reordered(site: Site, *parts: Indices | slice) -> Site:
    """The site with these steps, end to end."""
    by_step = ["load", "generation", "buy", "sell", "run"] + ["backup"] * bool(len(site.backup))
    series: dict[str, Any] = {
        name: np.concatenate([getattr(site, name)[at] for at in parts]) for name in by_step
    }
    return site._replace(**series)
