"""One point of a sweep: its solve, its row, and the keys under which that row is saved."""

import hashlib
import json
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Constraints, Extend, Strategy
from hrps_pyomo.control.assessment import assess, why_unsupported, with_any_design
from hrps_pyomo.errors import InfeasibleError, InputError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.models.builders import extension_digest
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.problem.builder import build_equipment
from hrps_pyomo.problem.design import FIELDS, ORDER_UNITS, Design
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.controller import Controller
from hrps_pyomo.results.record import RULES
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.strategies import Benders, Monolithic
from hrps_pyomo.studies.runs import SUBSCRIBED, Row, failed, size_columns, size_figures
from hrps_pyomo.studies.sweep.points import SharedSeries

_HEADLINES = (
    "baseline_cost",
    "investment",
    "npv",
    "irr",
    "payback_years",
    "chance_of_loss",
    "cost_per_kwh",
    "self_supply_share",
    "peak_after_kw",
    "seconds",
)
_RELEASED = (*FIELDS.values(), *ORDER_UNITS)  # the sizes that release 0.2.0 knew
KEPT = ("kept_cost", "kept_saving", "steps_over_limit")  # under a controller
TEXTS = ("status", "warnings", "error")


def used_columns(scenario: Scenario, design: Design | None) -> list[str]:
    """The columns of a scenario's design, and those that only some scenarios have."""
    return size_columns(build_equipment(scenario, design)) + ["chance_of_loss"] * bool(scenario.futures)


def figures_table(rows: list[Row], used: Collection[str]) -> pd.DataFrame:
    """The same columns whatever became of the points, and any subscribed power or size of an extension."""
    sizes = [name for name in (*_RELEASED, *used) if name in used and name not in (*_HEADLINES, *KEPT)]
    known = {*_RELEASED, *_HEADLINES, *KEPT, *TEXTS}
    others = [name for row in rows for name in row if name not in known]
    headlines = [name for name in _HEADLINES if name in used or name != "chance_of_loss"]
    kept = [name for name in KEPT if name in used]
    numbers = dict.fromkeys(["total_cost", "lower_bound", *sizes, *others, *headlines, *kept], float)
    columns = {"status": str, **numbers, "warnings": str, "error": str}
    filled = ({"warnings": "", "error": ""} | row for row in rows)
    return pd.DataFrame(filled, columns=list(columns)).astype(columns)


class Keys(NamedTuple):
    """Hashes of all that a row depends on. The time limit matters only to a row that it cut short."""

    finished: str
    cut_short: str


@dataclass(frozen=True)
class PointSolver:
    """What all the points have in common. Each worker is sent it once."""

    shared: SharedSeries
    strategy: Strategy | None
    constraints: Constraints | None
    design: Design | None
    extend: Extend | None
    time_limit: float | None
    controller: Controller | None = None
    warm_start: dict[Any, Any] = field(
        default_factory=dict
    )  # the cuts and baselines of this process's points

    def __call__(self, variant: Scenario | bytes) -> Row:
        """The row of a point, which reaches a worker packed."""
        started = time.perf_counter()
        try:
            row = self._row(self.shared.unpack(variant) if isinstance(variant, bytes) else variant)
        except Exception as error:
            row = failed(error)
        return {"seconds": time.perf_counter() - started} | row

    def _row(self, variant: Scenario) -> Row:
        try:
            result = solve(
                variant,
                self.strategy,
                constraints=self.constraints,
                design=self.design,
                extend=self.extend,
                time_limit=self.time_limit,
                warm_start=self.warm_start,
            )
        except (InfeasibleError, InputError) as error:
            if self.design is None or self.controller is None:
                raise
            # Foresight cannot keep a limit or a backup with this design, but the controller still runs it.
            problem, sizes = with_any_design(variant, self.design)
            row = self._with_controller({"status": "over_limit", "warnings": str(error)}, problem, sizes)
            if not row.get("steps_over_limit"):
                raise
            return size_figures(problem.equipment, sizes) | row
        figures = vars(result) | vars(result.indicators)
        row = {"status": result.status} | {
            name: figures[name] for name in ("total_cost", "lower_bound", *_HEADLINES)
        }
        row |= {name: getattr(result.design, name) for name in _RELEASED}
        row |= size_figures(result.problem.equipment, result.sizes)
        row |= {SUBSCRIBED + name: kw for name, kw in result.subscribed_kw.items()}
        return self._with_controller(
            row | {"warnings": _as_sentences(result.warnings)}, result.problem, result.sizes
        )

    def _with_controller(self, row: Row, problem: Problem, sizes: Array) -> Row:
        if self.controller is None:
            return row
        if reason := why_unsupported(problem, sizes):
            return row | {"warnings": f"{row['warnings']} The design was not replayed: {reason}.".strip()}
        found = assess(problem, sizes, self.controller)
        kept = dict(zip(KEPT, (found.total_cost, found.saving, found.steps_over_limit), strict=True))
        return row | kept | {"warnings": _as_sentences([row["warnings"], *found.warnings])}

    def keys(self, variant: Scenario) -> dict[int, Keys]:
        """By version of the rules, the keys under which a release would have saved the point."""
        strategy = self.strategy or (Benders() if self.extend is None else Monolithic())
        parts: list[Any] = [variant.fingerprint, strategy.label, self.constraint_rows(variant)]
        if self.design is not None:
            parts.append({"design": _described(self.design)})
        if self.extend is not None:
            parts.append({"extension": extension_digest(variant, self.extend)})
        if self.controller is not None:
            parts.append({"controller": self.controller.to_dict()})
        limit = None if self.time_limit is None else float(self.time_limit)

        def under(version: int) -> Keys:
            texts = json.dumps([version, *parts]), json.dumps([version, *parts, limit])
            return Keys(*(hashlib.sha256(text.encode()).hexdigest() for text in texts))

        return {rules: under(rules) for rules in range(1, RULES + 1)}

    def constraint_rows(self, variant: Scenario) -> list[str]:
        """What the function says, which its code alone would not tell."""
        if self.constraints is None:
            return []
        rows = read_constraints(build_equipment(variant, self.design), self.constraints)
        return [] if rows is None else list(rows.texts)


def _described(design: Design) -> list[Any]:
    """A design in a key. One that release 0.2.0 could state has the key that it had then."""
    released = {name: getattr(design, name) for name in _RELEASED}
    numbers = [float(size or 0) for size in released.values()]
    return numbers if design == Design(**released) else [*numbers, repr(design)]


def _as_sentences(warnings: Iterable[str]) -> str:
    """Join warnings into one cell, with a full stop between each and the next."""
    texts = [each for each in warnings if each]
    return " ".join([each if each.endswith(".") else f"{each}." for each in texts[:-1]] + texts[-1:])
