"""The choice among designs: the baseline, each device alone, and the best design less each of its devices."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.control.assessment import why_unsupported
from hrps_pyomo.control.replay import replay
from hrps_pyomo.errors import InfeasibleError, UnboundedError
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve, solve_problem
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.devices.base import Device
from hrps_pyomo.report import wording
from hrps_pyomo.report.advice import needs_backup
from hrps_pyomo.results.controller import Controller
from hrps_pyomo.studies.variants import Candidate, Score

SHORT_SEARCH = 16  # replays, to size for the controller in a side question
_ROW_TOLERANCE = 1e-6


@dataclass
class Choice:
    """Weighs designs under the controller, and keeps each one's score.

    `found` holds the designs of the earlier parts: the optimum with foresight, then any resized one.
    """

    result: Result
    found: list[Candidate]
    tell: Callable[[str], None]
    scores: dict[Candidate, Score] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.problem, self.equipment = self.result.problem, self.result.problem.equipment
        for candidate in self.found:
            self.score(candidate)
        self.baseline = None
        if self.result.baseline_sizes is not None:
            self.baseline = self._run(self.result.baseline_sizes)
        # A second store beside one that exists cannot be put under the controller, so it has no row.
        self.alone = {
            device: None if sizes is None else self._run(sizes)
            for device, sizes in ((each, self._alone(each)) for each in self._for_sale())
            if sizes is None or self.found[0].controller is None or not why_unsupported(self.problem, sizes)
        }
        self.subject = self._best()
        self.builds = self._is_worth_building()

    @property
    def advised(self) -> Candidate:
        return self.subject if self.builds or self.baseline is None else self.baseline

    def score(self, candidate: Candidate) -> Score:
        if candidate not in self.scores:
            self.tell(f"{len(self.scores) + 1} designs run")
            self.scores[candidate] = candidate.score(self.problem)
        return self.scores[candidate]

    def rows(self) -> list[dict[str, Any]]:
        """The table of alternatives, with the runner-up marked."""
        own, which = self._devices(self.subject.sizes), "advised design" if self.builds else "best design"
        baseline = self.baseline or self._run(self.equipment.existing)
        named: list[tuple[str, Candidate | None]] = [("Baseline", baseline)]
        for device, candidate in self.alone.items():
            named.append(
                (
                    f"{_capital(wording.device_name(device))} alone",
                    self.subject if own == {device} else candidate,
                )
            )
        if self.subject is not self.advised or self.builds:
            named += [(which.capitalize(), self.subject)] * bool(own)
        named += [
            (f"{which.capitalize()} without {wording.device_name(device)}", candidate)
            for device, candidate in self._without_each(self.subject)
        ]
        advised = "Advised design" if self.builds else "Baseline"
        rivals = [
            (name, candidate)
            for name, candidate in named
            if candidate is not None
            and self._devices(candidate.sizes) != self._devices(self.advised.sizes)
            and self._is_allowed(candidate.sizes)
            and self.score(candidate).keeps_limits
        ]
        runner_up, _ = min(rivals, key=lambda rival: self.score(rival[1]).total_cost, default=(None, None))
        return [
            {"alternative": name, "advised": name == advised, "runner_up": name == runner_up}
            | self._row(candidate)
            for name, candidate in named
        ]

    def _row(self, candidate: Candidate | None) -> dict[str, Any]:
        if candidate is None:
            return {"builds": "", "allowed": True} | Score(np.inf).to_dict()
        builds = wording.purchases(self.equipment, self.equipment.design(candidate.sizes))
        return {"builds": builds, "allowed": self._is_allowed(candidate.sizes)} | self.score(
            candidate
        ).to_dict()

    def _best(self) -> Candidate:
        """The best design that is not the baseline, where there is one.

        One of the alternatives takes over only if it beats the baseline too, and it is then weighed in turn.
        """
        own = [each for each in self.found if not self._is_baseline(each.sizes)] or self.found
        best = min(reversed(own), key=lambda each: self.score(each).rank)
        while not self.result.design_given:
            others = [*filter(None, self.alone.values()), *(each for _, each in self._without_each(best))]
            to_beat = min(
                self.score(each).rank
                for each in (best, self.baseline)
                if each and (each is best or self._is_allowed(each.sizes))
            )
            better = [
                each
                for each in others
                if self._is_allowed(each.sizes)
                and not self._is_baseline(each.sizes)
                and _beats(self.score(each), to_beat)
            ]
            if not better:
                break
            best = min(better, key=lambda each: self.score(each).rank)
        return best

    def _is_worth_building(self) -> bool:
        if self._is_baseline(self.subject.sizes):
            return False
        if self.baseline is None or needs_backup(self.result.scenario):
            return True
        # The design's own controller may run an existing store better than the plain one does.
        own, baseline = self.score(self.subject), self.score(self.baseline)
        return _beats(
            own, baseline._replace(total_cost=min(baseline.total_cost, own.baseline_cost or np.inf)).rank
        )

    def _for_sale(self) -> list[Device]:
        free = self.equipment.largest > self.equipment.existing
        devices = [each for each in self.equipment.devices if free[self.equipment.columns_of(each)].any()]
        return [] if self.result.design_given else devices

    def _alone(self, device: Device) -> Array | None:
        """The device sized with foresight, with a reinforcement only if the limits cannot be kept without."""
        if self._for_sale() == [device]:
            return self.result.sizes
        equipment = self.equipment
        helpers = [each for each in self._for_sale() if each.in_baseline and each is not device]
        for devices in ([device], [device, *helpers])[: 1 + bool(helpers)]:
            free = np.isin(
                range(equipment.width), [k for each in devices for k in equipment.columns_of(each)]
            )
            bounds = (
                np.where(free, bound, equipment.existing) for bound in (equipment.smallest, equipment.largest)
            )
            with suppress(InfeasibleError, UnboundedError):
                self.tell(f"sizing {device.name} alone")
                found = solve_problem(self.problem.with_equipment(equipment.within(*bounds)), baseline=False)
                return found.sizes
        return None

    def _without_each(self, candidate: Candidate) -> Iterator[tuple[Device, Candidate]]:
        for device in (each for each in self.equipment.devices if each in self._devices(candidate.sizes)):
            sizes, columns = candidate.sizes.copy(), self.equipment.columns_of(device)
            sizes[columns] = self.equipment.existing[columns]
            yield device, self._run(sizes)

    def _run(self, sizes: Array) -> Candidate:
        """These sizes under the better of the plain and the tuned controller, with their own contract."""
        if known := [each for each in self.scores if np.array_equal(each.sizes, sizes)]:
            return min(known, key=lambda each: self.score(each).rank)
        if (tuned := self.found[-1].controller) is None:
            controllers: list[Controller | None] = [None]
        else:
            has_store = any(
                self.equipment.total(store.device.sizes[0]).at(sizes)
                for store in self.problem.cases[0].stores
            )
            is_tuned = has_store and not self._is_baseline(sizes)
            controllers = [*dict.fromkeys([Controller(), *[replace(tuned, contracts=())] * is_tuned])]
        return min((Candidate(sizes, each) for each in controllers), key=lambda each: self.score(each).rank)

    def _devices(self, sizes: Array) -> set[Device]:
        """The devices of which something is bought."""
        projects = zip(self.equipment.projects, self.equipment.builds(sizes), strict=True)
        return {project.device for project, is_built in projects if is_built}

    def _is_baseline(self, sizes: Array) -> bool:
        return all(device.in_baseline for device in self._devices(sizes)) and (
            self.result.baseline_cost is not None or not self._devices(sizes)
        )

    def _is_allowed(self, sizes: Array) -> bool:
        """Whether the scenario's minimums, the stores' duties and the user's constraints hold."""
        if self.result.design_given:
            return not needs_backup(self.result.scenario) or np.array_equal(sizes, self.result.sizes)
        problem = self.problem
        all_rows = filter(None, (self.equipment.rows, problem.storage_rows, self.result.size_rows))
        return bool((sizes >= self.equipment.smallest * (1 - _ROW_TOLERANCE)).all()) and all(
            rows.excess(sizes, problem.typical_sizes).max() <= _ROW_TOLERANCE for rows in all_rows
        )


def sized_for_a_controller(optimum: Result) -> Candidate:
    """The design and the controller that a short search finds, starting from an optimum with foresight."""
    if why_unsupported(optimum.problem, optimum.sizes):
        return Candidate(optimum.sizes, None)
    if optimum.indicators.storage_cycles_per_year is None:
        return Candidate(optimum.sizes, Controller())
    resized = replay(optimum, resize=True, most_replays=SHORT_SEARCH, progress=False)
    return Candidate(optimum.problem.equipment.sizes_of(resized.design), resized.controller)


def backup_cost(result: Result, advised: Candidate, score: Score) -> dict[str, Any]:
    """What the backup adds to the total cost, against the best design for the same site without it."""
    scenario = result.scenario
    stores = [name for name, device in scenario.equipment.items() if getattr(device, "backup_minutes", 0)]
    plain = scenario.replace({f"{scenario.table_of(name)}.backup_minutes": 0 for name in stores})
    design = result.design if result.design_given else None
    optimum = solve(plain, design=design, constraints=result.size_rows)
    costs = {"perfect foresight": (result.total_cost, optimum.total_cost)}
    if advised.controller is not None:
        candidates = [advised] if design else [advised, sized_for_a_controller(optimum)]
        problem = build_problem(plain, design)
        without = min(
            (each.score(problem) for each in candidates if each.controller), key=lambda each: each.rank
        )
        # Holding the backup is one way to run the site without having to, so it never costs less than none.
        costs = {"a real controller": (score.total_cost, min(without.total_cost, score.total_cost))} | costs
    return {
        "rows": [
            {"run_by": name, "with_backup": cost, "without": without, "backup_cost": max(cost - without, 0.0)}
            for name, (cost, without) in costs.items()
        ]
    }


def _beats(score: Score, rank: tuple[bool, float, float]) -> bool:
    """Whether a score is better than a rank by more than the solvers' rounding."""
    return score._replace(total_cost=score.total_cost + max(0.5, 1e-7 * abs(score.total_cost))).rank < rank


def _capital(words: str) -> str:
    return words[0].upper() + words[1:]
