"""The points that have been evaluated, and the few that are worth keeping."""

from typing import NamedTuple

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Evaluation
from hrps_pyomo.problem.blocks import SIZE_COLUMNS
from hrps_pyomo.problem.equipment import Equipment


class Iterate(NamedTuple):
    """A point, its total cost with penalties, and how it was evaluated."""

    point: Array
    cost: float
    found: Evaluation
    penalty: float
    accuracy: float


class Iterates:
    def __init__(self, allowed: Equipment, searched: Equipment) -> None:
        """`searched` is the `allowed` equipment as the master sees it, which at first is in any amount."""
        self._allowed, self._searched = allowed, searched
        self.best: Iterate | None = None  # the cheapest that can be built and respects the limits
        self.least: Iterate | None = None  # the cheapest, counting penalties
        self._centres: dict[bytes, Iterate] = {}  # by choice of whole units

    def add(self, trial: Iterate) -> None:
        sizes = trial.point[SIZE_COLUMNS]
        if not self._searched.allows(sizes):
            return
        if self.least is None or trial.cost < self.least.cost:
            self.least = trial
        if (
            not trial.found.excess_kw
            and self._allowed.allows(sizes)
            and (self.best is None or trial.cost < self.best.cost)
        ):
            self.best = trial
        choice = self._searched.choice(sizes)
        self._centres[choice] = min(self._centres.get(choice, trial), trial, key=_rank)

    def centre(self, point: Array) -> Iterate | None:
        """The best trial with the same whole units as this point, within the limits if any is."""
        return self._centres.get(self._searched.choice(point[SIZE_COLUMNS]))

    def forget_penalised(self) -> None:
        """Their costs no longer hold once the penalty has changed."""
        self._centres = {choice: each for choice, each in self._centres.items() if not each.found.excess_kw}
        self.least = min(self._centres.values(), key=_rank, default=None)


def _rank(trial: Iterate) -> tuple[bool, float]:
    return bool(trial.found.excess_kw), trial.cost
