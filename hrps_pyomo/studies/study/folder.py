"""A study's folder: a saved result, and an index of the parts that are finished."""

from contextlib import suppress
from pathlib import Path

from hrps_pyomo.errors import InputError
from hrps_pyomo.optimisation.result import Result, read_result
from hrps_pyomo.report import page, workbook
from hrps_pyomo.report.parts import INDEX, RESIZED, Index, identity, read_index
from hrps_pyomo.results.saving import FILES, require_saveable
from hrps_pyomo.runtime.files import json_text, require_writable, write_atomically
from hrps_pyomo.scenario import Scenario, load
from hrps_pyomo.scenario.resolved import SCENARIO_FILE
from hrps_pyomo.version import __version__


def require_usable(folder: Path) -> None:
    """Refuse, before any long work, a folder where a file that is not ours would be replaced."""
    require_saveable(folder)
    require_writable(folder, (INDEX, page.FILE, workbook.FILE))
    require_saveable(folder / RESIZED)
    page.require_replaceable(folder / page.FILE)
    workbook.require_replaceable(folder / workbook.FILE)
    if (folder / INDEX).exists() and b'"hrps_pyomo"' not in (folder / INDEX).read_bytes()[:200]:
        raise InputError(f"{folder / INDEX} is not a study's. Choose another folder, or move it away.")


def earlier_result(folder: Path, scenario: Scenario, constraints: tuple[str, ...]) -> Result | None:
    """The optimum that an earlier study of this very scenario saved."""
    index = read_index(folder)
    if index is None or index.hrps_pyomo != __version__ or scenario.fingerprint not in index.fingerprints:
        return None
    try:
        result = read_result(folder)
    except InputError:
        return None
    is_plain = result.status != "limit" and not result.design_given and not result.extended
    return result if is_plain and result.constraints == constraints and index.belongs_to(result) else None


def opened(folder: Path, result: Result, is_saved: bool) -> Index:
    """The index of this result's parts. What belongs to another result is removed first."""
    index = read_index(folder)
    if index is None or index.hrps_pyomo != __version__ or not index.belongs_to(result):
        _clear(folder)
        index = Index(
            hrps_pyomo=__version__, fingerprints=[result.scenario.fingerprint], answer=identity(result)
        )
    if not is_saved:
        result.save(folder)
        index.fingerprints = sorted({*index.fingerprints, load(folder / SCENARIO_FILE).fingerprint})
        save(folder, index)
    return index


def _clear(folder: Path) -> None:
    if (folder / INDEX).exists():  # without it, a result in that folder is not a study's
        for name in FILES:
            (folder / RESIZED / name).unlink(missing_ok=True)
        with suppress(OSError):
            (folder / RESIZED).rmdir()
    for name in (page.FILE, workbook.FILE, INDEX):
        (folder / name).unlink(missing_ok=True)


def save(folder: Path, index: Index) -> None:
    index.checksum = index.digest()
    write_atomically(folder / INDEX, json_text(index.model_dump()))
