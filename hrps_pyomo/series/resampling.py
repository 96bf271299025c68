"""From one set of intervals to another."""

import numpy as np


def average(edges: np.ndarray, values: np.ndarray, new_edges: np.ndarray) -> np.ndarray:
    """The time-weighted mean over each new interval, which conserves energy and cost."""
    first = np.searchsorted(edges, new_edges[:-1], side="right") - 1
    within_one = edges[first + 1] >= new_edges[1:]
    if within_one.all():
        return np.asarray(values[first])
    cuts = np.union1d(edges[(edges > new_edges[0]) & (edges < new_edges[-1])], new_edges)
    pieces = values[np.searchsorted(edges, cuts[:-1], side="right") - 1] * np.diff(cuts)
    means = np.add.reduceat(pieces, np.searchsorted(cuts, new_edges[:-1])) / np.diff(new_edges)
    return np.where(within_one, values[first], means)


def interpolate(edges: np.ndarray, values: np.ndarray, new_edges: np.ndarray, taken_at: float) -> np.ndarray:
    """Straight lines between values, read at the middle of each new interval; finer values are averaged."""
    lengths, step = np.diff(edges), new_edges[1] - new_edges[0]
    middles = new_edges[:-1] + step / 2
    coarse = lengths[np.searchsorted(edges, middles, side="right") - 1] > step
    known = ~np.isnan(values)
    lines = np.interp(middles, (edges[:-1] + taken_at * lengths)[known], values[known])
    return lines if coarse.all() else np.where(coarse, lines, average(edges, values, new_edges))
