"""`study`: solve, replay, resize, ranges and sensitivities, and the report of them all."""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

import pandas as pd

from hrps_pyomo.contracts import Constraints
from hrps_pyomo.control.replay import replay
from hrps_pyomo.errors import HrpsError, InputError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import FIELDS, Design
from hrps_pyomo.report import page, workbook
from hrps_pyomo.report.advice import advise
from hrps_pyomo.report.parts import NAMES, PAGE, WORKBOOK, Document, Index, Parts, identity
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.migration import corrections
from hrps_pyomo.results.summary import Text
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.files import as_folder, json_ready
from hrps_pyomo.runtime.folders import locked
from hrps_pyomo.runtime.progress import StatusLine, is_watched
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.studies.ranges import ranges
from hrps_pyomo.studies.sensitivities import sensitivities
from hrps_pyomo.studies.study_folder import StudyFolder


class Progress:
    def __init__(self, names: tuple[str, ...], shown: bool) -> None:
        self.shown, self._names = shown, names
        self._line, self._title, self._started = StatusLine(False), "", 0.0

    def start(self, name: str) -> None:
        self._line, self._started = StatusLine(self.shown), time.monotonic()
        self._title = f"{self._names.index(name) + 1}/{len(self._names)} {name}"
        self.tell("")

    def tell(self, detail: str) -> None:
        """Only where the line can be redrawn."""
        if self._line.redraws:
            self._line.show(f"{self._title} ... {detail}")

    def end(self, outcome: str = "") -> None:
        self._line.finish(f"{self._title}: {outcome or f'done in {time.monotonic() - self._started:.1f} s'}")


@dataclass
class Steps:
    """A method for each part, which returns its document."""

    result: Result
    folder: StudyFolder
    resized: Answer | None
    progress: Progress

    def why_not(self, name: str) -> str | None:
        result, equipment = self.result, self.result.problem.equipment
        if result.extended:
            return "the model was extended, and only the solve knows the extension"
        if name in ("resize", "ranges") and result.design_given:
            return "the sizes were given"
        if name in ("resize", "ranges") and (equipment.smallest == equipment.largest).all():
            return "the scenario leaves no size to choose"
        if name == "resize" and not (result.design.storage_energy_kwh and result.design.storage_power_kw):
            return "the design has no storage, so a controller has nothing to decide"
        return None

    def replay(self) -> Document:
        return _without_breaches(replay(self.result).to_dict())

    def resize(self) -> Document:
        found = _without_breaches(replay(self.result, resize=True, progress=self.progress.shown).to_dict())
        design = Design(**{name: found["design"][name] for name in FIELDS.values()})
        if design == self.result.design:
            self.resized = None
            return found
        self.resized = solve(self.result.scenario, design=design)
        self.folder.add_resized(self.resized)
        return found | {"answer": identity(self.resized)}

    def ranges(self) -> Document:
        table = ranges(self.result)
        return json_ready({**table.attrs, "rows": table.reset_index().to_dict("records")})

    def sensitivities(self) -> Document:
        return json_ready(sensitivities(self.result, self.resized, self.progress.tell))


def _without_breaches(replayed: Document) -> Document:
    """The rows count them; a list of every step could run to megabytes."""
    return {key: value for key, value in replayed.items() if key != "breaches"}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `study` found and wrote."""

    result: Result  # the optimum with foresight
    design: Design  # the one that is advised
    advice: str
    tables: dict[str, pd.DataFrame]  # by part
    not_applicable: dict[str, str]  # by part, the reason
    missing: dict[str, str]  # likewise, for those that were stopped or failed
    report: Path
    workbook: Path
    stopped: bool

    def to_dict(self) -> dict[str, Any]:
        """The document that `hrps study --json` prints."""
        document = {
            "format": 1,
            "status": "limit" if self.stopped else "error" if self.missing else self.result.status,
            "advice": self.advice,
            "design": self.design.to_dict(),
            "result": self.result.to_dict(),
            "parts": {name: table.to_dict("records") for name, table in self.tables.items()},
            "not_applicable": self.not_applicable,
            "missing": self.missing,
            "files": [str(self.report), str(self.workbook)],
        }
        return json_ready(document)

    def __repr__(self) -> str:
        return f"<Study in {self.report.parent}: {self.advice}>"


def study(
    scenario: Scenario | Result,
    out: str | os.PathLike[str],
    *,
    constraints: Constraints | None = None,
    progress: bool | None = None,
) -> Study:
    """Run all that a decision needs, and write `report.html` and `study.xlsx` in the folder `out`.

    scenario: or a result, which is then not solved again.
    out: becomes a saved result. Parts that it holds of the same scenario are not run again.
    constraints: as in `solve`.
    progress: whether to show it. By default, on a terminal and in Jupyter.

    After Ctrl-C, the finished parts are kept and reported, and `missing` names the others.
    """
    _require_arguments(scenario, constraints)
    path = as_folder(out)
    shown = Progress(("solve", *NAMES, "report"), is_watched() if progress is None else progress)
    with locked(path):
        folder = StudyFolder(path)
        with _Interruption() as stop:
            shown.start("solve")
            result, is_saved = _solved(scenario, constraints, folder)
            index, earlier = folder.begin(result, is_saved)
            folder.save_progress(index)
            shown.end("kept from before" * is_saved)
            steps = Steps(result, folder, earlier.resized, shown)
            index.parts = {name: each for name, each in index.parts.items() if name in earlier.documents}
            try:
                _complete(steps, index, stop)
            except KeyboardInterrupt:
                shown.end("stopped")
        shown.start("report")
        resized = steps.resized if "resize" in index.parts else None
        parts = Parts(index.parts, index.not_applicable, index.failed, resized)
        reports: dict[Path, str | bytes] = {
            path / PAGE: page.render(result, parts),
            path / WORKBOOK: workbook.render(result, parts),
        }
        folder.save(index, reports.items())
    shown.end()
    return _study(result, parts, path / PAGE, path / WORKBOOK, stop.interrupted)


class _Interruption(Budget):
    """Ends a part at once, and also learns of a Ctrl-C that a solve inside the part has caught."""

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.interrupted = True
        raise KeyboardInterrupt


def _solved(
    scenario: Scenario | Result, constraints: Constraints | None, folder: StudyFolder
) -> tuple[Result, bool]:
    """The result, and whether the folder held it."""
    if isinstance(scenario, Result):
        return scenario, folder.saved_result(scenario, ()) is not None
    rows = read_constraints(build_problem(scenario).equipment, constraints)
    earlier = folder.saved_result(scenario, () if rows is None else rows.texts)
    return earlier or solve(scenario, constraints=constraints), earlier is not None


def _complete(steps: Steps, index: Index, stop: Budget) -> None:
    shown = steps.progress
    index.failed = {}
    for name in NAMES:
        shown.start(name)
        if stop.interrupted:
            raise KeyboardInterrupt
        outcome = "kept from before"
        if reason := steps.why_not(name):
            index.not_applicable[name], outcome = reason, f"does not apply, as {reason}"
        elif name not in index.parts:
            outcome = _run(steps, name, index, stop)
        steps.folder.save_progress(index)
        shown.end(outcome)


def _run(steps: Steps, name: str, index: Index, stop: Budget) -> str:
    """One part's failure does not cost the others."""
    try:
        document = getattr(steps, name)()
    except HrpsError as error:
        index.failed[name] = f"failed: {error}".rstrip(".")
        return "failed"
    if stop.interrupted:  # which may have cut it short
        raise KeyboardInterrupt
    index.parts[name] = document
    if name == "resize":  # they price its design too
        index.parts.pop("sensitivities", None)
    return ""


def _study(result: Result, parts: Parts, report: Path, tables: Path, stopped: bool) -> Study:
    advice = advise(result, parts)
    equipment = result.problem.equipment
    return Study(
        result,
        advice.chosen.answer.design if advice.chosen else equipment.design(equipment.existing),
        Text(" ".join([advice.headline, *advice.reasons, *advice.cautions])),
        {name: pd.DataFrame(document["rows"]) for name, document in parts.documents.items()},
        dict(parts.not_applicable),
        parts.missing,
        report,
        tables,
        stopped,
    )


def _require_arguments(scenario: object, constraints: object) -> None:
    if not isinstance(scenario, Scenario | Result):
        raise InputError(
            f"study takes a Scenario or a Result, not {type(scenario).__name__}. "
            "Open a file with hrps.load(path)."
        )
    if isinstance(scenario, Result) and constraints is not None:
        raise InputError("A result brings its own constraints. To set others, give its scenario instead.")
    if isinstance(scenario, Result) and corrections(scenario.scenario, scenario.rules):
        raise InputError(
            "This result was saved by an earlier release, whose bill has since been corrected. Study its "
            "scenario instead: your own file, or the folder's resolved_scenario.toml."
        )
