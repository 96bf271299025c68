"""`study`: all that a decision needs, from the solve to the report, in one folder."""

import os
import time
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from types import FrameType
from typing import Any

import pandas as pd

from hrps_pyomo.contracts import Constraints
from hrps_pyomo.errors import HrpsError, InputError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import Design
from hrps_pyomo.report import page, workbook
from hrps_pyomo.report.advice import advise
from hrps_pyomo.report.cautions import cautions
from hrps_pyomo.report.parts import NAMES, PAGE, WORKBOOK, Parts
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.controller import Controller
from hrps_pyomo.results.migration import corrections
from hrps_pyomo.results.summary import Text
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.runtime.files import as_folder, json_ready
from hrps_pyomo.runtime.folders import locked
from hrps_pyomo.runtime.progress import StatusLine, is_watched
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.studies.study_folder import StudyFolder
from hrps_pyomo.studies.study_steps import Steps

_FIGURES = (
    "total_cost",
    "baseline_cost",
    "design",
    "subscribed_kw",
    "costs",
    "indicators",
    "cash_flows",
    "monthly_bill",
    "futures",
)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `study` found and wrote.

    Attributes
    ----------
    advice : str
        The advice, with its reasons and cautions.
    design, controller : Design, Controller or None
        What is advised. Where nothing is, `design` is the baseline's.
    saving : float or None
        The first page's figure: the expected net present value under that controller. None without a
        baseline, or if the solve was stopped.
    operated : Answer or None
        The costs, indicators, cash flows, bill and dispatch of the report's design under its controller.
    result : Result
        The optimum with perfect foresight, which is the bound.
    tables : dict
        A DataFrame for each finished part, by name.
    not_applicable, missing : dict
        The other parts, each with the reason.
    report, workbook : pathlib.Path
        The two files.
    stopped : bool
        Whether Ctrl-C stopped the study.
    """

    result: Result
    design: Design
    advice: str
    tables: dict[str, pd.DataFrame]
    not_applicable: dict[str, str]
    missing: dict[str, str]
    report: Path
    workbook: Path
    stopped: bool
    saving: float | None = None
    controller: Controller | None = None
    operated: Answer | None = None

    def to_dict(self) -> dict[str, Any]:
        """The document that `hrps study --json` prints."""
        figures = self.operated and self.operated.to_dict()
        document = {
            "format": 1,
            "status": "limit" if self.stopped else "error" if self.missing else self.result.status,
            "advice": self.advice,
            "saving": self.saving,
            "design": self.design.to_dict(),
            "controller": self.controller and self.controller.to_dict(),
            "operated": figures and {name: figures[name] for name in _FIGURES},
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
    """Run all that a decision needs, and write `report.html`, `study.xlsx` and `advised/` in a folder.

    Parameters
    ----------
    scenario : Scenario or Result
        A result is not solved again.
    out : path
        The folder, which also becomes a saved result. Parts that it holds of the same scenario are kept.
    constraints : callable, optional
        As in `solve`.
    progress : bool, optional
        Whether to show it. By default it is shown on a terminal and in Jupyter.

    Returns
    -------
    Study
        After Ctrl-C, it has the finished parts, and `missing` names the others.

    Examples
    --------
    >>> found = hrps.study(scenario, "out")
    >>> found.saving, found.design, found.controller
    """
    _require_arguments(scenario, constraints)
    path = as_folder(out)
    shown = Progress(("solve", *NAMES, "report"), is_watched() if progress is None else progress)
    with locked(path):
        folder = StudyFolder(path)
        with _Interruption() as stop:
            shown.start("solve")
            result, is_saved = _solved(scenario, constraints, folder)
            parts = folder.begin(result, is_saved)
            folder.save_progress(parts)
            shown.end("kept from before" * is_saved)
            try:
                _complete(Steps(result, parts, folder, shown.tell, shown.shown), shown, stop)
            except KeyboardInterrupt:
                shown.end("stopped")
        shown.start("report")
        reports: dict[Path, str | bytes] = {
            path / PAGE: page.render(result, parts),
            path / WORKBOOK: workbook.render(result, parts),
        }
        folder.save(parts, reports.items())
    shown.end()
    return _study(result, parts, path, stop.interrupted)


class Progress:
    """A line on standard error for each part."""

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


def _complete(steps: Steps, shown: Progress, stop: Budget) -> None:
    """Run each part that applies and is not finished yet. One part's failure does not cost the others."""
    parts = steps.parts
    parts.failed, parts.not_applicable = {}, {}
    for name in NAMES:
        shown.start(name)
        if stop.interrupted:
            raise KeyboardInterrupt
        outcome = "kept from before"
        if reason := steps.why_not(name):
            parts.not_applicable[name], outcome = reason, f"does not apply, as {reason}"
        elif name not in parts.documents:
            parts.discard(name)
            try:
                document, outcome = json_ready(getattr(steps, name)()), ""
            except HrpsError as error:
                parts.failed[name], outcome = f"failed: {error}".rstrip("."), "failed"
            if stop.interrupted:  # which may have cut the part short
                parts.discard(name)
                raise KeyboardInterrupt
            if not outcome:
                parts.documents[name] = document
        steps.folder.save_progress(parts)
        shown.end(outcome)


def _study(result: Result, parts: Parts, folder: Path, stopped: bool) -> Study:
    advice, equipment = advise(result, parts), result.problem.equipment
    design = (
        advice.subject.answer.design
        if advice.builds
        else result.baseline_design or equipment.design(equipment.existing)
    )
    saved = parts.documents.get("alternatives", {}).get("advised_controller")
    return Study(
        result,
        design,
        Text(" ".join([advice.headline, *advice.reasons, *chain(*cautions(advice, parts))])),
        {name: pd.DataFrame(parts.documents[name]["rows"]) for name in NAMES if name in parts.documents},
        dict(parts.not_applicable),
        parts.missing,
        folder / PAGE,
        folder / WORKBOOK,
        stopped,
        advice.saving,
        saved and Controller.from_dict(saved),
        parts.operated,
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
