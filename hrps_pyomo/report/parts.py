"""The parts of a study that a folder holds beside its result. Only those of that very result count."""

import hashlib
import json
import math
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ValidationError

from hrps_pyomo.errors import InputError
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.folder import DOCUMENT, read_answer
from hrps_pyomo.runtime.folders import Writer

INDEX, PAGE, WORKBOOK, RESIZED = "study.json", "report.html", "study.xlsx", "resized"
NAMES = ("replay", "resize", "ranges", "sensitivities")
FORESIGHT, CONTROLLER = "perfect foresight", "rolling horizon"
NOT_RUN = "not run"

Document = dict[str, Any]
# The sheets that release 0.2.0 could write.
_RELEASED_SHEETS = {
    *("Decision", "Sensitivities", "Ranges", "Controllers", "Money", "Futures", "Bill", "Carbon"),
    *("Operation", "Proof", "Assumptions", "Best with foresight", "Notes"),
}


def _is_of_a_study(path: Path) -> bool:
    """Whether a file with no recorded hash, as release 0.2.0 left them, is a study's own."""
    try:
        if path.suffix.lower() in (".html", ".htm"):
            return b'<meta name="generator" content="hrps_pyomo' in path.read_bytes()[:1000]
        if path.name == WORKBOOK:
            return _is_unedited_workbook(path)
        if path.name == INDEX:
            return b'"hrps_pyomo"' in path.read_bytes()[:200]
        # The others belong to a saved result, which must be the one that the study's index names.
        if path.parent.name == RESIZED and not (path.parent / INDEX).exists():
            named = json.loads((path.parent.parent / INDEX).read_bytes())["parts"]["resize"]["answer"]
        else:
            named = json.loads((path.parent / INDEX).read_bytes())["answer"]
        return bool(named["total_cost"] == json.loads((path.parent / DOCUMENT).read_bytes())["total_cost"])
    except (ValueError, KeyError, TypeError, RecursionError, zipfile.BadZipFile):
        return False


def _is_unedited_workbook(path: Path) -> bool:
    """A program that saves changes adds a name or a later time, and the user may have added a sheet."""
    with zipfile.ZipFile(path) as book:
        properties, contents = (book.read(name).decode() for name in ("docProps/core.xml", "xl/workbook.xml"))
    created, modified = map(datetime.fromisoformat, re.findall(r">(\d{4}-[\d-]+T[\d:]+)", properties))
    return (
        ">hrps_pyomo<" in properties
        and not re.search("lastModifiedBy>[^<]", properties)
        and abs(modified - created) < timedelta(seconds=30)
        and set(re.findall(r'<sheet [^>]*?name="([^"]*)"', contents)) <= _RELEASED_SHEETS
    )


WRITER = Writer("study", _is_of_a_study, backup="previous", repairs=(INDEX,))


class Index(BaseModel):
    """`study.json`"""

    format: int = 1
    hrps_pyomo: str  # the version that wrote it
    fingerprints: list[str]  # of the scenario as given, and as saved
    answer: Document
    parts: dict[str, Document] = {}
    not_applicable: dict[str, str] = {}
    failed: dict[str, str] = {}
    checksum: str = ""

    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.parts, sort_keys=True).encode()).hexdigest()

    def belongs_to(self, result: Answer) -> bool:
        return self.answer == identity(result) and result.scenario.fingerprint in self.fingerprints


@dataclass(frozen=True)
class Parts:
    documents: Mapping[str, Document] = field(default_factory=dict)
    not_applicable: Mapping[str, str] = field(default_factory=dict)  # each with the reason
    failed: Mapping[str, str] = field(default_factory=dict)
    resized: Answer | None = None  # the design of `resize`, run with foresight, if it is another one

    @property
    def missing(self) -> dict[str, str]:
        """What the scenario could have and has not, and why."""
        settled = {*self.documents, *self.not_applicable}
        return {name: self.failed.get(name, NOT_RUN) for name in NAMES if name not in settled}


def identity(result: Answer) -> Document:
    sizes = result.problem.equipment.sizes_of(result.design)
    figures = {"sizes": sizes.tolist(), "total_cost": result.total_cost}
    posed = {"constraints": list(result.constraints), "design_given": result.design_given}
    return figures | posed | {"extended": result.extended}


def read_index(folder: Path) -> Index | None:
    """None where there is none, or one that was damaged or written in a later format."""
    try:
        index = Index.model_validate(json.loads((folder / INDEX).read_bytes()))
    except (OSError, ValueError, RecursionError, ValidationError):
        return None
    return index if index.format == 1 and index.checksum == index.digest() else None


def read_parts(result: Answer, folder: Path) -> Parts:
    index, documents = read_index(folder), _from_tables(result, folder)
    if index is None or not index.belongs_to(result):
        return Parts(documents)
    documents |= index.parts
    resized = None
    if (expected := documents.get("resize", {}).get("answer")) is not None:
        resized = _resized(folder / RESIZED, expected)
        if resized is None:  # and what was found for that design goes with it
            documents = {name: each for name, each in documents.items() if name in ("replay", "ranges")}
    return Parts(documents, index.not_applicable, index.failed, resized)


def _resized(folder: Path, expected: Document) -> Answer | None:
    try:
        found = read_answer(folder, Answer)
    except InputError:
        return None
    return found if identity(found) == expected else None


def _from_tables(result: Answer, folder: Path) -> dict[str, Document]:
    """What `hrps replay` and `hrps ranges` saved here after the result, if it agrees with the result."""
    documents = {}
    equipment = result.problem.equipment
    totals = {
        size.measure: equipment.total(size).at(equipment.sizes_of(result.design))
        for size in equipment.columns
    }
    rows = _rows(folder, "replay.csv", "controller")
    if {FORESIGHT, CONTROLLER} <= rows.keys() and _agree(
        rows[FORESIGHT].get("total_cost"), result.total_cost
    ):
        documents["replay"] = {"rows": list(rows.values())}
    rows = _rows(folder, "ranges.csv", "size")
    if all(
        _agree(rows.get(measure.name, {}).get("optimal"), measure.per_size * size, 1e-3)
        for measure, size in totals.items()
    ):
        documents["ranges"] = {"rows": list(rows.values())}
    return documents


def _rows(folder: Path, name: str, key: str) -> dict[str, Document]:
    try:
        if (folder / name).stat().st_mtime < (folder / DOCUMENT).stat().st_mtime:
            return {}
        table = pd.read_csv(folder / name).replace([math.inf, math.nan], None)
        return {row[key]: row for row in table.to_dict("records")}
    except (OSError, ValueError, KeyError):
        return {}


def _agree(stated: object, value: float, tolerance: float = 1e-6) -> bool:
    return isinstance(stated, int | float) and math.isclose(stated, value, rel_tol=tolerance, abs_tol=1.0)
