"""The parts of a study that a folder holds beside its result. Only those of that very result count."""

import hashlib
import json
import math
import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, ValidationError

from hrps_pyomo.errors import InputError
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.folder import DOCUMENT, read_answer, with_figures
from hrps_pyomo.runtime.folders import Writer

INDEX, PAGE, WORKBOOK = "study.json", "report.html", "study.xlsx"
RESIZED, ADVISED = "resized", "advised"  # subfolders, each a saved result
OPERATION = "controller_"  # before the name of the file with the controller's dispatch
FORMAT = 2  # of the index. Release 0.2.0 wrote format 1
# Each part in the order of running, with its name in a sentence.
NAMES = {
    "replay": "The replay under a real controller",
    "resize": "The search for the controller's best sizes",
    "alternatives": "The comparison of the alternatives",
    "ranges": "The ranges of the sizes",
    "sensitivities": "The sensitivities to prices and costs",
    "stress": "The stress tests",
    "unseen": "The test on unseen futures",
    "break_even": "The prices at which the design breaks even",
    "backup": "The cost of the backup",
}
MAIN_PARTS = ("replay", "resize", "ranges", "sensitivities")
# The parts that must be found again if one of these is.
DEPENDANTS: dict[str, tuple[str, ...]] = {
    "alternatives": ("sensitivities", "stress", "unseen", "break_even", "backup")
}
DEPENDANTS["resize"] = ("alternatives", *DEPENDANTS["alternatives"])
FORESIGHT, CONTROLLER = "perfect foresight", "rolling horizon"
NOT_RUN = "not run"
LONGEST_REAL_LOOK_AHEAD = 48  # hours: prices are not published further ahead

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
        if path.parent.name in (RESIZED, ADVISED) and not (path.parent / INDEX).exists():
            parts = json.loads((path.parent.parent / INDEX).read_bytes())["parts"]
            named = parts["resize" if path.parent.name == RESIZED else "alternatives"]["answer"]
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
    """The content of `study.json`: the finished parts, and the result that they belong to."""

    format: int = FORMAT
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
        return _is_identity(self.answer, result) and result.scenario.fingerprint in self.fingerprints


@dataclass
class Parts:
    """What is known of a result besides itself."""

    documents: dict[str, Document] = field(default_factory=dict)
    not_applicable: dict[str, str] = field(default_factory=dict)  # each with the reason
    failed: dict[str, str] = field(default_factory=dict)
    resized: Answer | None = None  # the design of `resize`, run with foresight, if it is another one
    subject: Answer | None = None  # likewise, the advised design, or the best one that is not advised
    operated: Answer | None = None  # that design under its controller
    expected: Collection[str] = MAIN_PARTS
    release: str | None = None  # the one that saved the study, if its format is an earlier one

    @property
    def missing(self) -> dict[str, str]:
        """The parts that the scenario could have and has not, each with the reason."""
        settled = {*self.documents, *self.not_applicable}
        return {name: self.failed.get(name, NOT_RUN) for name in self.expected if name not in settled}

    def discard(self, name: str) -> None:
        """Forget a part, and those that rest on it."""
        for each in (name, *DEPENDANTS.get(name, ())):
            self.documents.pop(each, None)
        if "alternatives" not in self.documents:
            self.subject = self.operated = None
        if "resize" not in self.documents:
            self.resized = None


def identity(result: Answer) -> Document:
    """The few figures that tell one result of a scenario from another."""
    figures = {"sizes": result.sizes.tolist(), "total_cost": result.total_cost}
    posed = {"constraints": list(result.constraints), "design_given": result.design_given}
    return figures | posed | {"extended": result.extended}


def read_index(folder: Path) -> Index | None:
    """The folder's index. None where there is none, or one that is damaged or in a later format."""
    try:
        index = Index.model_validate(json.loads((folder / INDEX).read_bytes()))
    except (OSError, ValueError, RecursionError, ValidationError):
        return None
    return index if index.format <= FORMAT and index.checksum == index.digest() else None


def read_parts(result: Answer, folder: Path) -> Parts:
    """The parts in a folder that belong to this result. One whose files are gone counts as missing."""
    index, parts = read_index(folder), Parts(_from_tables(result, folder))
    if index is None or not index.belongs_to(result):
        return parts
    parts.documents |= index.parts
    parts.not_applicable, parts.failed = dict(index.not_applicable), dict(index.failed)
    if index.format == FORMAT:
        parts.expected = tuple(NAMES)
    else:
        parts.release = index.hrps_pyomo
    if (named := parts.documents.get("resize", {}).get("answer")) is not None:
        parts.resized = _saved(folder / RESIZED, named)
        if parts.resized is None:
            parts.discard("resize")
    if (weighed := parts.documents.get("alternatives")) is not None:
        try:
            _read_subject(result, folder, weighed, parts)
        except (InputError, LookupError):
            parts.discard("alternatives")
    return parts


def _read_subject(result: Answer, folder: Path, weighed: Document, parts: Parts) -> None:
    if (advised := _saved(folder / ADVISED, weighed["answer"])) is None:
        raise LookupError(ADVISED)
    candidates = [each for each in (advised, result, parts.resized) if each is not None]
    parts.subject = next((each for each in candidates if _is_identity(weighed["subject"], each)), None)
    if parts.subject is None:
        raise LookupError(RESIZED)
    if weighed["figures"] is not None:
        parts.operated = with_figures(parts.subject, weighed["figures"], folder / weighed["dispatch"])


def _saved(folder: Path, named: Document) -> Answer | None:
    try:
        found = read_answer(folder, Answer)
    except InputError:
        return None
    return found if _is_identity(named, found) else None


def _is_identity(named: Document, result: Answer) -> bool:
    """Whether `identity` gave this for the result. Saving a size in another unit may round its last digit."""
    own = identity(result)
    sizes, stated = own.pop("sizes"), named.get("sizes", ())
    is_alike = len(sizes) == len(stated) and all(map(math.isclose, sizes, stated))
    return is_alike and all(named.get(name) == value for name, value in own.items())


def _from_tables(result: Answer, folder: Path) -> dict[str, Document]:
    """What `hrps replay` and `hrps ranges` saved here after the result, if it agrees with the result."""
    documents, equipment = {}, result.problem.equipment
    rows = _rows(folder, "replay.csv", "controller")
    if CONTROLLER in rows and _agree(rows.get(FORESIGHT, {}).get("total_cost"), result.total_cost):
        # Earlier releases did not save what the controller was told, so it may have been the future.
        hours = rows[CONTROLLER].get("look_ahead_hours") or math.inf
        is_real = rows[CONTROLLER].get("forecast") == "persistence" and hours <= LONGEST_REAL_LOOK_AHEAD
        documents["replay"] = {"rows": list(rows.values()), "knows_future": not is_real}
    rows = _rows(folder, "ranges.csv", "size")
    best = result.design.sizes | {
        size.measure.name: size.measure.per_size * equipment.total(size).at(result.sizes)
        for size in equipment.columns
    }
    if rows and all(_agree(row.get("optimal"), best.get(name, math.nan), 1e-3) for name, row in rows.items()):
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
