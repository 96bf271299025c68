"""The parts that follow the solve: which of them a result can have, and how each is found."""

from dataclasses import dataclass

from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve
from hrps_pyomo.problem.design import SIZES, Design
from hrps_pyomo.report.parts import Document, identity
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.runtime.files import json_ready
from hrps_pyomo.studies.ranges.near_optimal import ranges
from hrps_pyomo.studies.replay.replaying import replay
from hrps_pyomo.studies.study.folder import StudyFolder
from hrps_pyomo.studies.study.progress import Progress
from hrps_pyomo.studies.study.sensitivities import sensitivities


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
        design = Design(*(found["design"][size] for size in SIZES))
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
