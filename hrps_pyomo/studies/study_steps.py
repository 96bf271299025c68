"""The parts of a study that follow the solve: which of them a result can have, and how each is found."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from hrps_pyomo.contracts import Gap, Outcome
from hrps_pyomo.control.assessment import assess, why_unsupported
from hrps_pyomo.control.replay import Replay, replay
from hrps_pyomo.control.resize import MOST_REPLAYS
from hrps_pyomo.errors import HrpsError
from hrps_pyomo.messages import as_message
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.report.advice import needs_backup
from hrps_pyomo.report.parts import ADVISED, RESIZED, Document, Parts, identity
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.assembly import result_fields
from hrps_pyomo.results.controller import Controller
from hrps_pyomo.studies import robustness
from hrps_pyomo.studies.alternatives import Choice, backup_cost
from hrps_pyomo.studies.ranges import ranges
from hrps_pyomo.studies.sensitivities import break_even, sensitivities
from hrps_pyomo.studies.study_folder import StudyFolder
from hrps_pyomo.studies.variants import Candidate, Score


@dataclass
class Steps:
    """A method for each part, which returns the part's document and notes its results in `parts`."""

    result: Result
    parts: Parts
    folder: StudyFolder
    tell: Callable[[str], None]
    shows_progress: bool = False

    def why_not(self, name: str) -> str | None:
        """The reason why a part does not apply, if there is one."""
        result, problem, weighed = self.result, self.result.problem, self.parts.documents.get("alternatives")
        futures, equipment = int((problem.futures.probabilities > 0).sum()), problem.equipment
        sizing = ("resize", "ranges", "unseen")
        reasons = [
            ((name,), result.status == "limit", "the solve was stopped"),
            ((name,), result.extended, "the model was extended, and only the solve knows the extension"),
            (sizing, result.design_given, "the sizes were given"),
            (
                sizing,
                (equipment.smallest == equipment.largest).all(),
                "the scenario leaves no size to choose",
            ),
            (("replay", "resize"), self._unsupported, self._unsupported),
            (
                ("resize",),
                result.indicators.storage_cycles_per_year is None,
                "the design has no storage, so a controller has nothing to decide",
            ),
            (("stress",), not robustness.limit_may_bind(problem), "no grid limit binds"),
            (("stress",), weighed and not weighed["builds"], "the advice is the baseline"),
            (("unseen",), futures < robustness.FEWEST_FUTURES, "there are fewer than three futures"),
            (("break_even",), futures > 1, "the futures already give other prices"),
            (("break_even",), result.baseline_cost is None, "there is no baseline to break even with"),
            (("break_even",), weighed and abs(weighed["score"]["saving"] or 0) < 0.5, "nothing else pays"),
            (("backup",), not needs_backup(result.scenario), "no backup is asked for"),
        ]
        return next((why for names, holds, why in reasons if name in names and holds), None)

    def replay(self) -> Document:
        return _document(replay(self.result))

    def resize(self) -> Document:
        # At steps of seconds a replay takes longer, and the controller has fewer settings to tune.
        effort = MOST_REPLAYS // 2 if self.result.problem.horizon.dt < 1 / 60 else MOST_REPLAYS
        table = replay(self.result, resize=True, most_replays=effort, progress=self.shows_progress)
        document = _document(table) | {"controller": table.controller.to_dict()}
        if table.design == self.result.design:
            return document
        self.parts.resized = solve(self.result.scenario, design=table.design)
        self.folder.add_result(replace(self.parts.resized, controller=table.controller), RESIZED)
        return document | {"answer": identity(self.parts.resized)}

    def alternatives(self) -> Document:
        """Choose the design to advise, and find all its figures under its controller."""
        result, parts = self.result, self.parts
        found = [Candidate(result.sizes, None if self._unsupported else result.controller or Controller())]
        if (resized := parts.documents.get("resize")) is not None:
            found.append(
                Candidate((parts.resized or result).sizes, Controller.from_dict(resized["controller"]))
            )
        choice = Choice(result, found, self.tell)
        document: Document = {"rows": choice.rows(), "builds": choice.builds, "figures": None}
        subject, operated = replace(self._with_foresight(choice.subject), controller=None), None
        if choice.subject.controller is not None:
            run = assess(result.problem, choice.subject.sizes, choice.subject.controller)
            subject = replace(subject, controller=run.controller)  # which has the contracts that were signed
            outcome = Outcome(subject.design)
            fields = result_fields(result.problem, outcome, run.operations, run.baselines, Gap(), ())
            operated = replace(subject, **fields)
            document |= {
                "figures": operated.to_dict(),
                "dispatch": self.folder.add_operation(operated),
                "warning_codes": [as_message(each).code for each in run.warnings],
            }
        advised = subject
        if choice.advised is not choice.subject:
            advised = replace(self._with_foresight(choice.advised), controller=choice.advised.controller)
        self.folder.add_result(advised, ADVISED)
        parts.subject, parts.operated = subject, operated
        return document | {
            "answer": identity(advised),
            "subject": identity(subject),
            "score": choice.score(choice.subject)._asdict(),
            "controller": subject.controller and subject.controller.to_dict(),
            "advised_controller": advised.controller and advised.controller.to_dict(),
        }

    def ranges(self) -> Document:
        table = ranges(self.result)
        return {**table.attrs, "rows": table.reset_index().to_dict("records")}

    def sensitivities(self) -> Document:
        return sensitivities(self.result, self.parts.resized, *self._subject(), self.tell)

    def stress(self) -> Document:
        return robustness.stress_tests(self.result.problem, self._subject()[0], self.tell)

    def unseen(self) -> Document:
        return robustness.unseen_futures(self.result, not self._unsupported, self.tell)

    def break_even(self) -> Document:
        return break_even(self.result.problem, *self._subject(), self.tell)

    def backup(self) -> Document:
        return backup_cost(self.result, *self._subject())

    @property
    def _unsupported(self) -> str | None:
        return why_unsupported(self.result.problem, self.result.sizes)

    def _subject(self) -> tuple[Candidate, Score]:
        """The design that the report describes, with its controller, and how it fares unchanged."""
        if self.parts.subject is None:
            raise HrpsError("it needs the comparison of the alternatives")
        weighed = self.parts.documents["alternatives"]
        controller = weighed["controller"] and Controller.from_dict(weighed["controller"])
        return Candidate(self.parts.subject.sizes, controller), Score(**weighed["score"])

    def _with_foresight(self, candidate: Candidate) -> Answer:
        for known in filter(None, (self.result, self.parts.resized)):
            if (known.sizes == candidate.sizes).all():
                return known
        return solve(self.result.scenario, design=self.result.problem.equipment.design(candidate.sizes))


def _document(table: Replay) -> Document:
    """The rows count the breaches; a list of every step could run to megabytes."""
    return {key: value for key, value in table.to_dict().items() if key != "breaches"}
