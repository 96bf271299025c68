"""Checks that do not trust a solver: its point's feasibility, and the bound that its duals prove.

For any row duals y, and the reduced costs d = cost − Aᵀy, weak duality gives

    cost @ x ≥ Σ_rows y · (the side that y prices) + Σ_columns d · (the bound that d prices)

for every feasible x. All numbers here are scaled, so that they are near 1.
"""

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.solvers.presolve import Bounds

_FAR = 1e3  # times a variable's value: a bound beyond this would magnify the rounding in its reduced cost


def is_feasible(matrix: sparse.csr_array, bounds: Bounds, sides: Bounds, x: Array, tolerance: float) -> bool:
    """Whether x meets every bound and every row, to this share of the row's terms or of 1."""
    rows = matrix @ x
    excess = np.maximum(sides.lower - rows, rows - sides.upper) / np.maximum(abs(matrix) @ np.abs(x), 1.0)
    outside = np.maximum(bounds.lower - x, x - bounds.upper) / np.maximum(np.abs(x), 1.0)
    return bool((excess <= tolerance).all() and (outside <= tolerance).all())


def dual_bound(
    cost: Array,
    matrix: sparse.csr_array,
    bounds: Bounds,
    sides: Bounds,
    x: Array,
    duals: Array,
    tolerance: float,
) -> float:
    """The least that cost @ x can be at any feasible point, or −∞ if the duals prove nothing.

    A reduced cost that is no more than rounding, `tolerance` of its terms, need not price a bound that is
    infinite or far away. It is charged at the variable's value and as much again.
    """
    side = np.where(duals > 0, sides.lower, sides.upper)
    duals = np.where(np.isfinite(side), duals, 0.0)  # any duals will do, so those of the wrong sign go
    reduced = cost - matrix.T @ duals
    bound, size = np.where(reduced > 0, bounds.lower, bounds.upper), np.maximum(np.abs(x), 1.0)
    is_rounding = np.abs(reduced) <= tolerance * np.maximum(np.abs(cost) + abs(matrix).T @ np.abs(duals), 1.0)
    bound = np.where(is_rounding & (np.abs(bound - x) > _FAR * size), x - np.sign(reduced) * size, bound)
    total = duals[duals != 0] @ side[duals != 0] + reduced[reduced != 0] @ bound[reduced != 0]
    return float(total) if np.isfinite(total) else -np.inf
