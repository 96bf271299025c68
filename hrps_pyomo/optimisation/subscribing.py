"""The cheapest subscribed powers for imports that nothing can change."""

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.tariff import Tariff

_HALVINGS = 50


def best_subscription(tariff: Tariff, import_kw: Array) -> tuple[float, ...]:
    """Each class's cost is convex in its own power, so classes that would come out of order share one."""
    if not tariff.norms.size:
        return tariff.subscription(import_kw, tariff.given_levels)
    ceiling = tariff.ceilings[-1]
    norm_of = ceiling.norm
    assert norm_of is not None

    def best_power(first: int, stop: int) -> float:
        powers = tariff.subscribed[first:stop]
        steps = (ceiling.level >= powers[0]) & (ceiling.level <= powers[-1])
        drawn, norms, price = import_kw[steps], norm_of[steps], tariff.prices[powers].sum()
        low, high = 0.0, float(drawn.max(initial=0.0))
        for _ in range(_HALVINGS):
            power = (low + high) / 2
            over = np.maximum(drawn - power, 0.0)
            sums, squares = (np.bincount(norms, each, len(tariff.levels)) for each in (over, over**2))
            charged = squares > 0
            if tariff.tolls[charged] @ (sums[charged] / np.sqrt(squares[charged])) <= price:
                high = power
            else:
                low, drawn, norms = power, drawn[over > 0], norms[over > 0]
        return high if low else 0.0

    pools: list[tuple[int, float]] = []  # each one's first class, and its power
    for stop in range(1, len(tariff.subscribed) + 1):
        first, power = stop - 1, best_power(stop - 1, stop)
        while pools and pools[-1][1] > power:
            first = pools.pop()[0]
            power = best_power(first, stop)
        pools.append((first, power))
    firsts, powers = zip(*pools, strict=True)
    return tuple(np.repeat(powers, np.diff([*firsts, len(tariff.subscribed)])).tolist())
