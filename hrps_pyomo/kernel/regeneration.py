"""Where λ turns, every optimal dispatch has the store full or empty. The horizon falls apart there."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel.dynamic_programme import Spans
from hrps_pyomo.kernel.recovery import TIE
from hrps_pyomo.kernel.stage_cost import Given, Site

_OVERLAP_DAYS = 3  # on each side of the middle


def turns(site: Site, value: Array, later: Array) -> NDArray[np.int8]:
    """+1 where λ rises to the `later` step's, so that the store is full; −1 where it falls; else 0."""
    rise, tie = site.store.keep * later - value, TIE * (np.abs(value) + site.price_scale)
    return (rise > tie).view(np.int8) - (rise < -tie).view(np.int8)


def halves(site: Site, spans: Spans) -> tuple[Spans, Spans]:
    """Two parts to solve at the same time. Those of a single span overlap, and guess their inner ends."""
    starts, first_levels, last_levels, end_value = spans
    if (half := len(first_levels) // 2) > 0:
        return (
            Spans(starts[: half + 1], first_levels[:half], last_levels[:half], end_value),
            Spans(starts[half:], first_levels[half:], last_levels[half:], end_value),
        )
    middle, overlap = (
        starts.sum() // 2,
        min(round(_OVERLAP_DAYS * 24 / site.dt), (starts[1] - starts[0]) // 4),
    )
    return (
        Spans(np.array([starts[0], middle + overlap]), first_levels, np.array([math.nan]), 0.0),
        Spans(np.array([middle - overlap, starts[1]]), first_levels, last_levels, end_value),
    )


def splice(site: Site, early: Array, late: Array, overlap: int) -> int | None:
    """How many of the overlapping steps to take from the early half, for the whole to be optimal; or None.

    That is after a step where both halves turn the same way, and so have the same level.
    """
    if not overlap:
        return 0
    early, late = early[-overlap:], late[:overlap]
    ours, theirs, across = (
        turns(site, a[:-1], b[1:]) for a, b in ((early, early), (late, late), (early, late))
    )
    agreed = np.flatnonzero((ours != 0) & (ours == theirs) & (ours == across))
    return int(agreed[len(agreed) // 2]) + 1 if agreed.size else None


def stretches_with(
    site: Site, given: Given, spans: Spans, value: Array, rows: Indices
) -> tuple[Indices, Spans]:
    """The stretches between turns that hold any of these rows: their rows, and their spans end to end."""
    turn = np.append(turns(site, value[:-1], value[1:]), np.int8(0))
    lasts = spans.starts[1:] - spans.starts[0] - 1
    turn[lasts] = 1
    edges = np.append(0, np.flatnonzero(turn != 0) + 1)
    levels = np.append(spans.level_start[0], np.where(turn[edges[1:] - 1] > 0, given.energy, given.floor))
    levels[np.searchsorted(edges, lasts + 1)] = spans.level_end
    chosen = np.unique(np.searchsorted(edges, rows, side="right"))
    firsts, stops = edges[chosen - 1], edges[chosen]
    starts = np.append(0, np.cumsum(stops - firsts))
    taken = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], stops - firsts)
    return taken, Spans(starts, levels[chosen - 1], levels[chosen])


def reordered(site: Site, *parts: Indices | slice) -> Site:
    """The site with these steps, end to end."""
    by_step = ("load", "pv_yield", "wind_yield", "buy", "sell", "run")
    series: dict[str, Any] = {
        name: np.concatenate([getattr(site, name)[at] for at in parts]) for name in by_step
    }
    return site._replace(**series)
