"""Values that hold over intervals, and their mean, extreme or interpolation on other intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hrps_pyomo.series.grid import TimeGrid

# Data that would need more are first averaged to the finest parts that fit.
MOST_PARTS = 4_000_000


class Intervals(NamedTuple):
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, in seconds since 1970."""

    edges: np.ndarray
    values: np.ndarray

    def within(self, grid: TimeGrid) -> "Intervals":
        """Those that overlap the horizon."""
        first = np.searchsorted(self.edges, grid.edges[0], side="right") - 1
        stop = np.searchsorted(self.edges, grid.edges[-1])
        return Intervals(self.edges[first : stop + 1], self.values[first:stop])

    def is_steady_within(self, grid: TimeGrid) -> bool:
        """Whether every edge inside the horizon is that of a step."""
        return not ((self.edges[1:-1] - grid.edges[0]) % grid.step_seconds).any()

    def cut_at(self, new_edges: np.ndarray) -> "Intervals":
        """The same values over the span of `new_edges`, with an edge at each of them too."""
        if _among(new_edges, self.edges):
            first, last = np.searchsorted(self.edges, new_edges[[0, -1]])
            return Intervals(self.edges[first : last + 1], self.values[first:last])
        inside = self.edges[(self.edges > new_edges[0]) & (self.edges < new_edges[-1])]
        cuts = np.union1d(inside, new_edges)
        return Intervals(cuts, self.values[np.searchsorted(self.edges, cuts[:-1], side="right") - 1])


def _among(some: np.ndarray, edges: np.ndarray) -> bool:
    """Whether each of `some` is one of the sorted `edges`."""
    return len(some) <= len(edges) and np.array_equal(
        edges.take(np.searchsorted(edges, some), mode="clip"), some
    )


def average(own: Intervals, new_edges: np.ndarray) -> np.ndarray:
    """The time-weighted mean over each new interval, which conserves energy and cost."""
    if np.array_equal(own.edges, new_edges):
        return own.values
    first = np.searchsorted(own.edges, new_edges[:-1], side="right") - 1
    if (own.edges[first + 1] >= new_edges[1:]).all():
        return np.asarray(own.values[first])
    cuts, values = own.cut_at(new_edges)
    starts = np.searchsorted(cuts, new_edges[:-1])
    means = np.add.reduceat(values * np.diff(cuts), starts) / np.diff(new_edges)
    # A steady value stays exactly what it was.
    steady = np.minimum.reduceat(values, starts) == np.maximum.reduceat(values, starts)
    return np.where(steady, own.values[first], means)


def total(terms: Sequence[Intervals], grid: TimeGrid) -> Intervals:
    """The sum over the horizon, with an edge wherever any of the terms has one."""
    finest = max((each.edges for each in terms), key=len)
    others = [each.edges[1:-1] for each in terms if not _among(each.edges[1:-1], finest)]
    inner = np.unique(np.concatenate([finest[1:-1], *others])) if others else finest[1:-1]
    edges = np.r_[grid.edges[0], inner, grid.edges[-1]]
    return Intervals(edges, np.asarray(sum(average(each, edges) for each in terms)))


def extreme(which: np.ufunc, own: Intervals, new_edges: np.ndarray) -> np.ndarray:
    """The `np.minimum` or `np.maximum` within each new interval."""
    if np.array_equal(own.edges, new_edges):
        return own.values
    cuts, values = own.cut_at(new_edges)
    return np.asarray(which.reduceat(values, np.searchsorted(cuts, new_edges[:-1])))


def interpolate(own: Intervals, grid: TimeGrid, taken_at: float) -> Intervals:
    """Where values are coarser than the steps, straight lines between them, read at each step's middle."""
    lengths, middles = np.diff(own.edges), grid.edges[:-1] + grid.step_seconds / 2
    coarse = lengths[np.searchsorted(own.edges, middles, side="right") - 1] > grid.step_seconds
    if not coarse.any():
        return own
    known = ~np.isnan(own.values)
    lines = np.interp(middles, (own.edges[:-1] + taken_at * lengths)[known], own.values[known])
    if coarse.all():
        return Intervals(grid.edges, lines)
    cuts, values = own.cut_at(grid.edges)
    step = np.searchsorted(grid.edges, cuts[:-1], side="right") - 1
    return Intervals(cuts, np.where(coarse[step], lines[step], values))


def in_parts(own: Intervals, grid: TimeGrid) -> np.ndarray:
    """A row for each step, of its values in equal parts: as few as keep the data's own intervals apart."""
    if np.array_equal(own.edges, grid.edges):
        return own.values[:, None]
    step, start, end = grid.step_seconds, grid.edges[0], grid.edges[-1]
    needed = step // int(np.gcd.reduce(own.within(grid).edges[1:-1] - start, initial=step))
    most = max(1, min(needed, MOST_PARTS // len(grid)))
    parts = next(count for count in range(most, 0, -1) if step % count == 0)
    return average(own, np.arange(start, end + 1, step // parts)).reshape(-1, parts)
