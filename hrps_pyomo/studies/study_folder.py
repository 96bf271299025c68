"""A study's folder: a saved result, the index of the finished parts, the report and the workbook."""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from hrps_pyomo.errors import InputError
from hrps_pyomo.optimisation.result import Result, read_result
from hrps_pyomo.report.parts import (
    ADVISED,
    FORMAT,
    INDEX,
    NAMES,
    OPERATION,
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
from hrps_pyomo.results.folder import FILES, dispatch_file, result_files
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
        self._part_paths = [path / folder / name for folder in (RESIZED, ADVISED) for name in FILES]
        self._part_paths += path.glob(f"{OPERATION}dispatch.*")
        WRITER.require_replaceable([*(path / name for name in (INDEX, PAGE, WORKBOOK)), *self._part_paths])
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

    def begin(self, result: Result, is_saved: bool) -> Parts:
        """Start the study of this result, and return the parts that an earlier run has finished."""
        if not is_saved:
            self.add_result(result)
            self._stale += self._result_paths
        older = self._older
        if older and (older.format, older.hrps_pyomo) == (FORMAT, __version__) and older.belongs_to(result):
            self._index, parts = older, read_parts(result, self.path)
            for name in parts.documents.keys() - older.parts.keys():  # the tables of other commands
                parts.discard(name)
            return parts
        self._replaces = any((self.path / name).exists() for name in (INDEX, PAGE, WORKBOOK))
        self._stale += self._part_paths
        fingerprints = {result.scenario.fingerprint, _saved_fingerprint(result.scenario)}
        self._index = Index(
            hrps_pyomo=__version__, fingerprints=sorted(fingerprints), answer=identity(result)
        )
        return Parts(expected=tuple(NAMES))

    def add_result(self, result: Answer, subfolder: str = "") -> None:
        self._unsaved += [(self.path / subfolder / name, content) for name, content in result_files(result)]

    def add_operation(self, operated: Answer) -> str:
        """Keep the controller's dispatch, and return the name of its file."""
        name, content = dispatch_file(operated)
        self._unsaved.append((self.path / (OPERATION + name), content))
        return OPERATION + name

    def save_progress(self, parts: Parts) -> None:
        if not self._replaces:
            self.save(parts)

    def save(self, parts: Parts, reports: Iterable[File] = ()) -> None:
        index = self._index
        index.parts, index.not_applicable, index.failed = parts.documents, parts.not_applicable, parts.failed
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


def _saved_fingerprint(scenario: Scenario) -> str:
    """The fingerprint that the scenario has when it is read back from a result's folder."""
    with TemporaryDirectory() as folder:
        write_in_order((Path(folder, name), content) for name, content in resolved_files(scenario).items())
        return load(Path(folder, SCENARIO_FILE)).fingerprint
