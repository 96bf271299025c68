"""A study's folder: a saved result, the index of the finished parts, the report and the workbook."""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from hrps_pyomo.errors import InputError
from hrps_pyomo.optimisation.result import Result, read_result
from hrps_pyomo.report.parts import (
    INDEX,
    PAGE,
    RESIZED,
    WORKBOOK,
    WRITER,
    Index,
    Parts,
    identity,
    read_index,
    read_parts,
)
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.folder import FILES, result_files
from hrps_pyomo.results.record import RULES
from hrps_pyomo.runtime.files import json_text, write_in_order
from hrps_pyomo.runtime.folders import File
from hrps_pyomo.scenario import Scenario, load, resolved_files
from hrps_pyomo.scenario.io.resolved import SCENARIO_FILE
from hrps_pyomo.version import __version__


class StudyFolder:
    """Saves each part as it ends. An older study stays whole until the new one can take its place at once."""

    def __init__(self, path: Path) -> None:
        self.path, self._older = path, read_index(path)
        self._result_paths = [path / name for name in FILES]
        self._resized_paths = [path / RESIZED / name for name in FILES]
        WRITER.require_replaceable([*(path / name for name in (INDEX, PAGE, WORKBOOK)), *self._resized_paths])
        self._unsaved: list[File] = []
        self._stale: list[Path] = []
        self._replaces = False

    def saved_result(self, given: Scenario | Result, constraints: tuple[str, ...]) -> Result | None:
        """The folder's result if it is the one to study. Any other must be the study's own to replace."""
        try:
            saved = read_result(self.path)
        except InputError:
            saved = None
        if saved is not None and isinstance(given, Result):
            if saved == given and (
                saved.scenario.fingerprint == given.scenario.fingerprint or self._holds(given.scenario)
            ):
                return given
        elif saved is not None and isinstance(given, Scenario):
            is_optimum = saved.status != "limit" and not saved.design_given and not saved.extended
            if (
                is_optimum
                and saved.constraints == constraints
                and saved.rules == RULES
                and self._holds(given)
            ):
                return saved
        WRITER.require_replaceable(self._result_paths)
        return None

    def begin(self, result: Result, is_saved: bool) -> tuple[Index, Parts]:
        """The index of this result, and the parts that an earlier run has finished."""
        index = self._older
        fingerprints = {result.scenario.fingerprint, _saved_fingerprint(result.scenario)}
        if not is_saved:
            self._unsaved += _files_of(result, self.path)
            self._stale += self._result_paths
        if index is not None and index.hrps_pyomo == __version__ and index.belongs_to(result):
            return index, read_parts(result, self.path)
        self._replaces = any((self.path / name).exists() for name in (INDEX, PAGE, WORKBOOK))
        self._stale += self._resized_paths
        return Index(
            hrps_pyomo=__version__, fingerprints=sorted(fingerprints), answer=identity(result)
        ), Parts()

    def add_resized(self, resized: Answer) -> None:
        self._unsaved += _files_of(resized, self.path / RESIZED)

    def save_progress(self, index: Index) -> None:
        if not self._replaces:
            self.save(index)

    def save(self, index: Index, reports: Iterable[File] = ()) -> None:
        index.checksum = index.digest()
        files = [*self._unsaved, (self.path / INDEX, json_text(index.model_dump())), *reports]
        WRITER.write(files, remove=self._stale)
        self._unsaved, self._stale = [], []

    def _holds(self, scenario: Scenario) -> bool:
        """Whether the folder's result is of this scenario."""
        return load(self.path / SCENARIO_FILE).fingerprint in (
            scenario.fingerprint,
            _saved_fingerprint(scenario),
        )


def _files_of(result: Answer, folder: Path) -> list[File]:
    return [(folder / name, content) for name, content in result_files(result)]


def _saved_fingerprint(scenario: Scenario) -> str:
    """The fingerprint that the scenario has when it is read back from a result's folder."""
    with TemporaryDirectory() as folder:
        write_in_order((Path(folder, name), content) for name, content in resolved_files(scenario).items())
        return load(Path(folder, SCENARIO_FILE)).fingerprint
