"""Write a result's folder."""

import json
import os
from pathlib import Path
from typing import Any

from hrps_pyomo.errors import InputError
from hrps_pyomo.results.record import FORMAT, Figures, has_own_baseline
from hrps_pyomo.results.saved_extension import EXTENSION, extension_text
from hrps_pyomo.runtime.files import as_folder, csv_text, json_text, require_writable
from hrps_pyomo.runtime.folders import Writer
from hrps_pyomo.scenario import resolved_files
from hrps_pyomo.scenario.io.resolved import RESOLVED_FILES, SCENARIO_FILE, SERIES_FILE
from hrps_pyomo.scenario.io.tidy import tidy_csv
from hrps_pyomo.version import __version__

DOCUMENT, DISPATCH, HISTORY = "result.json", "dispatch.csv", "history.csv"
FILES = (DOCUMENT, DISPATCH, HISTORY, EXTENSION, *RESOLVED_FILES)
_ALWAYS = (DOCUMENT, DISPATCH, HISTORY, SCENARIO_FILE, SERIES_FILE)
UNFINISHED = "unfinished"
BASELINE_COLUMN = "baseline_import_kw"  # of the dispatch, where it is not simply the load


def save_result(result: Figures, folder: str | os.PathLike[str]) -> Path:
    """Write the result's files, and remove those of an older result that this one lacks."""
    folder = as_folder(folder)
    require_saveable(folder)
    files = [(folder / name, content) for name, content in result_files(result)]
    _WRITER.write(files, remove=[folder / name for name in FILES])
    return folder


def result_files(result: Figures) -> list[tuple[str, str | bytes]]:
    """Each file's name and content, in the order of writing.

    A placeholder holds the document's place while the others change, so that a killed save leaves a
    folder that never opens as a result.
    """
    dispatch, history = result.dispatch, result.history
    if has_own_baseline(result.problem):
        dispatch[BASELINE_COLUMN] = result.baseline_import_kw
    placeholder = {"format": FORMAT, "status": UNFINISHED, "versions": {"hrps_pyomo": __version__}}
    added = result._extension
    return [
        (DOCUMENT, json_text(placeholder)),
        *([] if added is None else [(EXTENSION, extension_text(added.extension, added.own))]),
        (DISPATCH, tidy_csv(dispatch.index, {name: dispatch[name].to_numpy() for name in dispatch})),
        (HISTORY, csv_text(list(history.columns), history.itertuples(index=False))),
        *resolved_files(result.scenario).items(),
        (DOCUMENT, json_text(result.to_dict())),
    ]


def require_saveable(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder that cannot be written, or where saving would replace anything but an older result."""
    folder = as_folder(folder)
    require_writable(folder, FILES)
    if not _document_in(folder) and (taken := [name for name in FILES if os.path.lexists(folder / name)]):
        raise InputError(
            f"Saving in {folder} would overwrite {', '.join(taken)}, and the folder holds no earlier result "
            "that they belong to. Choose another folder, or move them away."
        )
    _WRITER.require_replaceable(folder / name for name in _ALWAYS)


def belongs_to_result(path: Path) -> bool:
    """Whether a file is part of the result in its folder, going by that result's own files."""
    if not (document := _document_in(path.parent)):
        return False
    if path.name in _ALWAYS:
        return True
    if path.name == EXTENSION:
        return bool(document.get("extended"))
    return (
        path.name in RESOLVED_FILES
        and f'"{path.name}"'.encode() in (path.parent / SCENARIO_FILE).read_bytes()
    )


_WRITER = Writer("result", recognises=belongs_to_result, also=("study",))


def is_our_document(document: Any) -> bool:
    versions = document.get("versions") if isinstance(document, dict) else None
    return isinstance(versions, dict) and "hrps_pyomo" in versions and "format" in document


def _document_in(folder: Path) -> dict[str, Any]:
    """Empty unless the folder holds a result."""
    try:
        document = json.loads((folder / DOCUMENT).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return dict(document) if is_our_document(document) else {}
