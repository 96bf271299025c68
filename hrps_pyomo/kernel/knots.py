"""A piecewise-quadratic approximation of a convex cost f: its marginal cost is linear between knots.

A quadratic needs two knots. Any other cost is approximated, but cuts use the true conjugate
f*(y) = max over p of y·p − f(p), so the approximation can loosen a bound and never falsify it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.formulas.formula import Formula

_SAMPLES = np.array([[0.1], [0.3], [0.5], [0.7], [0.9]])


@dataclass(frozen=True, eq=False)
class Knots:
    """The knots of one cost, and its marginal price at each."""

    cost: Formula
    kw: Array
    price: Array
    tolerance: float  # per hour

    @classmethod
    def fit(cls, cost: Formula, top: float, tolerance: float) -> Self:
        """Halve segments until dispatching on the approximation wastes at most `tolerance` per hour."""
        kw = np.array([0.0, top])
        for _ in range(60):
            price = np.maximum.accumulate(cost.marginal(kw))
            width, rise = np.diff(kw), np.diff(price)
            error = np.abs(cost.marginal(kw[:-1] + _SAMPLES * width) - price[:-1] - _SAMPLES * rise).max(
                axis=0
            )
            waste = error**2 * width / np.maximum(rise, 1e-300)
            # A steep cost would ask for endless knots far out, where no good design goes.
            coarse = (rise > 0) & (waste > tolerance * np.maximum(1.0, np.abs(price[:-1]) / 1e3) ** 2)
            if not coarse.any():
                break
            kw = np.union1d(kw, (kw[:-1] + width / 2)[coarse])
        return cls(cost, kw, np.maximum.accumulate(cost.marginal(kw)), tolerance)

    def conjugate(self, price: Array) -> tuple[Array, Array]:
        """An upper bound on f* at each price, and how far the approximation's import falls short of it."""
        bound, waste = np.full(len(price), -float(self.cost(0.0))), np.zeros(len(price))
        importing = np.minimum(price, self.price[-1]) > self.price[0]
        rows = np.flatnonzero(importing)
        y = np.minimum(price[rows], self.price[-1])
        p = np.interp(y, self.price, self.kw)
        widest = np.diff(self.kw).max()
        low, high = np.maximum(p - widest, 0.0), np.minimum(p + widest, self.kw[-1])
        for attempt in range(50):
            value, slope, curvature = self.cost.derivatives(p)
            low, high = np.where(slope < y, p, low), np.where(slope < y, high, p)
            # The maximum lies between `low` and `high`, and under the tangent at p.
            slack = np.abs(y - slope) * (high - low)
            bound[rows] = y * p - value + slack
            if attempt == 0:
                waste[rows] = value - y * p
            loose = slack > self.tolerance / 10
            if not loose.any():
                break
            with np.errstate(all="ignore"):
                newton = p + (y - slope) / curvature
            p = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
            rows, y, p, low, high = rows[loose], y[loose], p[loose], low[loose], high[loose]
        return bound, np.where(importing, waste + bound, 0.0)
