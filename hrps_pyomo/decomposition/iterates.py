"""The points at which the subproblems have been solved, and the best of them."""

from typing import NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Evaluation
from hrps_pyomo.problem.equipment import Equipment


class Iterate(NamedTuple):
    """A point, its total cost with penalties, and how its subproblems were solved."""

    point: Array
    cost: float
    found: Evaluation
    penalty: float
    accuracy: float


class Iterates:
    """The best iterates of a search among `searched`: the `allowed` equipment, or its relaxation."""

    def __init__(self, allowed: Equipment, searched: Equipment) -> None:
        self._allowed, self._searched = allowed, searched
        self.best: Iterate | None = None  # the incumbent: it can be built, and it keeps the grid limits
        self.best_penalised: Iterate | None = None  # the cheapest of all, counting penalties
        self._centres: dict[bytes, Iterate] = {}  # by the integer part of the design

    def add(self, iterate: Iterate) -> None:
        sizes = iterate.point[: self._allowed.width]
        if not self._searched.allows(sizes):
            return
        if self.best_penalised is None or iterate.cost < self.best_penalised.cost:
            self.best_penalised = iterate
        is_feasible = not iterate.found.excess_kw and self._allowed.allows(sizes)
        if is_feasible and (self.best is None or iterate.cost < self.best.cost):
            self.best = iterate
        choice = self._searched.choice(sizes)
        self._centres[choice] = min(self._centres.get(choice, iterate), iterate, key=_rank)

    def centre(self, point: Array) -> Iterate | None:
        """The stability centre for a point: the best iterate with the same whole units and fixed costs."""
        return self._centres.get(self._searched.choice(point[: self._allowed.width]))

    def forget_penalised(self) -> None:
        """Drop the iterates that exceed a grid limit, whose costs change with the penalty."""
        self._centres = {choice: each for choice, each in self._centres.items() if not each.found.excess_kw}
        self.best_penalised = min(self._centres.values(), key=_rank, default=None)


def _rank(iterate: Iterate) -> tuple[bool, float]:
    return bool(iterate.found.excess_kw), iterate.cost
