"""A result's folder: writing it, and opening it if its files still belong together."""

import json
import math
import os
from dataclasses import astuple, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.extensions.saved_format import EXTENSION, extension_text, read_extension
from hrps_pyomo.messages import Message, Severity
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import FIELDS, Design, Plan
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import WEAR, Problem
from hrps_pyomo.results.controller import Controller
from hrps_pyomo.results.costs import account, bill
from hrps_pyomo.results.feasibility import TOLERANCE, CheckFailure, check, checked_sizes, power_tolerance
from hrps_pyomo.results.frozen import FrozenDict
from hrps_pyomo.results.migration import message_of, migrated
from hrps_pyomo.results.record import (
    FORMAT,
    RULES,
    Figures,
    Record,
    Rows,
    ShownYear,
    design_document,
    history_columns,
)
from hrps_pyomo.results.saved_dispatch import (
    DISPATCH,
    LONG_DISPATCH,
    SavedDispatch,
    dispatch_file,
    dispatch_name,
)
from hrps_pyomo.results.saved_tables import Damage, read_table
from hrps_pyomo.results.summary import summary_text
from hrps_pyomo.runtime.files import as_folder, csv_text, json_text, require_writable
from hrps_pyomo.runtime.folders import Writer
from hrps_pyomo.scenario import load, resolved_files
from hrps_pyomo.scenario.io.resolved import RESOLVED_FILES, SCENARIO_FILE, SERIES_FILE
from hrps_pyomo.version import __version__

DOCUMENT, HISTORY = "result.json", "history.csv"
FILES = (DOCUMENT, DISPATCH, LONG_DISPATCH, HISTORY, EXTENSION, *RESOLVED_FILES)
_ALWAYS = (DOCUMENT, DISPATCH, HISTORY, SCENARIO_FILE, SERIES_FILE)
UNFINISHED = "unfinished"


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
    if result.year != 1:
        raise InputError("This is a view of a later year. Save the result that it came from.")
    history = result.history
    placeholder = {"format": FORMAT, "status": UNFINISHED, "versions": {"hrps_pyomo": __version__}}
    added = result._extension
    return [
        (DOCUMENT, json_text(placeholder)),
        *([] if added is None else [(EXTENSION, extension_text(result.problem, added.own))]),
        dispatch_file(result),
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


_PER_KWH = ("energy_bought", "energy_sold", "delivery", "nonlinear", WEAR)  # alike in every release
Kind = TypeVar("Kind", bound=Figures)


def read_answer(folder: str | os.PathLike[str], kind: type[Kind]) -> Kind:
    folder = as_folder(folder)
    if folder.name == DOCUMENT and not os.path.isdir(folder):  # noqa: PTH112 (never raises)
        folder = folder.parent
    try:
        return _read(folder, kind)
    except Damage as damage:
        raise InputError(
            f"The result in {folder} is damaged or was changed after it was saved: "
            f"{str(damage).rstrip('.')}. Restore the folder from a copy, or solve again."
        ) from None


def _read(folder: Path, kind: type[Kind]) -> Kind:
    document = _document(folder)
    record = _record(document)
    if record.rules < 1:
        raise Damage(f"{DOCUMENT}, rules: there are no rules {record.rules}")
    if record.rules > RULES:
        raise InputError(f"{folder / DOCUMENT} was billed by a later version's rules. Upgrade hrps_pyomo.")
    try:
        scenario, added, outdated = migrated(load(folder / SCENARIO_FILE), record)
        problem = build_problem(scenario, _given_design(document, record))
    except InputError as error:
        raise Damage(error) from None
    own = None
    if record.extended:
        try:
            problem, own = read_extension(folder / EXTENSION, problem)
        except ValueError as error:
            raise Damage(error) from None
    stated, dispatch = _figures(document, record, problem, folder / dispatch_name(problem))
    if record.design_given:
        problem = problem.with_equipment(problem.equipment.held_at(stated["sizes"]))
    result = kind(
        **stated | added,
        scenario=scenario,
        problem=problem,
        _own=own,
        plans=() if outdated else _plans(document, problem),
        size_rows=_size_rows(document, record, problem),
        _history=_history(folder / HISTORY, record.iterations, problem),
    )
    _require_whole(result, document)
    _require_agreement(result, dispatch, outdated)
    return result


def with_figures(answer: Kind, document: dict[str, Any], dispatch_path: Path) -> Kind:
    """The answer with the figures of a `to_dict()` and the flows of a `dispatch_file`, which are not checked.

    This opens another operation of the same problem, such as a controller's.
    """
    try:
        return replace(answer, **_figures(document, _record(document), answer.problem, dispatch_path)[0])
    except Damage as damage:
        raise InputError(f"The figures saved with {dispatch_path} are damaged: {damage}.") from None


def _record(document: dict[str, Any]) -> Record:
    record = _validated(Record, document)
    return replace(record, warnings=_warnings(document, record))


def _figures(
    document: dict[str, Any], record: Record, problem: Problem, dispatch_path: Path
) -> tuple[dict[str, Any], SavedDispatch]:
    """The fields that hold the design, its costs and its dispatch; and the table that they were read from."""
    stated = {field.name: getattr(record, field.name) for field in fields(Record)}
    for name in ("cash_flows", "monthly_bill", *["futures"] * ("futures" in document or record.rules > 1)):
        stated[f"_{name}"] = _validated(Rows, document.get(name), name)
    sizes, baseline = np.array(astuple(record.design), dtype=float), problem.equipment.existing
    if problem.equipment.width > len(FIELDS):  # the four fields are then not the whole design
        sizes = _size_columns(document, "", problem)
        baseline = baseline if record.baseline_cost is None else _size_columns(document, "baseline_", problem)
    later = _validated(_SavedYear, document["shown"], "shown") if "shown" in document else None
    dispatch = SavedDispatch.read(dispatch_path, problem, later and later.year)
    stated |= {
        "design": problem.equipment.design(sizes),
        "sizes": sizes,
        "controller": _controller(document),
        "baseline_sizes": None if record.baseline_cost is None else baseline,
        "flows": dispatch.flows(),
        "_baseline_import": dispatch.baseline_import(),
        "_shown": later and _shown_year(later, dispatch, problem),
    }
    return stated, dispatch


class _SavedYear(BaseModel):
    year: int
    subscribed_kw: FrozenDict[float]
    monthly_bill: Rows
    extension_values: list[float] | None


def _shown_year(saved: _SavedYear, dispatch: SavedDispatch, problem: Problem) -> ShownYear:
    number = next((k for k, case in enumerate(problem.cases) if saved.year in case.years), None)
    if number is None:
        raise Damage(f"{DOCUMENT} shows year {saved.year}, which the study lacks")
    flows, baseline = dispatch.flows(saved.year), dispatch.baseline_import(saved.year)
    own = None if saved.extension_values is None else np.array(saved.extension_values)
    return ShownYear(number, flows, saved.subscribed_kw, saved.monthly_bill, baseline, own)


def _controller(document: dict[str, Any]) -> Controller | None:
    try:
        return Controller.from_dict(document["controller"]) if "controller" in document else None
    except InputError as error:
        raise Damage(f"{DOCUMENT}, controller: {error}") from None


def _given_design(document: dict[str, Any], record: Record) -> Design | None:
    """The purchases of a given design, whose years the scenario need not allow."""
    purchases = document["design"].get("purchases") if record.design_given else None
    return Design(purchases=purchases) if purchases else None


class _WarningKind(BaseModel):
    code: str
    severity: Severity


def _warnings(document: dict[str, Any], record: Record) -> tuple[Message, ...]:
    if "warning_kinds" not in document:
        return tuple(map(message_of, record.warnings))
    kinds = _validated(list[_WarningKind], document["warning_kinds"], "warning_kinds")
    if len(kinds) != len(record.warnings):
        raise Damage(f"{DOCUMENT} does not hold a code for each warning")
    pairs = zip(record.warnings, kinds, strict=True)
    return tuple(Message(text, kind.code, kind.severity) for text, kind in pairs)


def _size_columns(document: dict[str, Any], prefix: str, problem: Problem) -> Array:
    key, equipment = f"{prefix}size_columns", problem.equipment
    sizes = np.array(_validated(list[float], document.get(key), key))
    if len(sizes) != equipment.width or document.get(f"{prefix}design") != design_document(
        equipment.design(sizes)
    ):
        raise Damage(f"{prefix}design and {key} disagree in {DOCUMENT}")
    return sizes


def _plans(document: dict[str, Any], problem: Problem) -> tuple[Plan, ...]:
    if len(problem.cases) == 1:
        return ()
    plans = _validated(tuple[Plan, ...], document.get("plans"), "plans")
    if [len(plan.levels) for plan in plans] != [len(case.tariff.capacities) for case in problem.cases]:
        raise Damage(f"{DOCUMENT} does not hold a plan for each future and year")
    return tuple(plans)


def _size_rows(document: dict[str, Any], record: Record, problem: Problem) -> SizeRows | None:
    if not record.constraints:
        return None
    try:
        weights, lower, upper = (
            np.array(document["constraint_rows"][name], dtype=float) for name in ("weights", "lower", "upper")
        )
        weights, sides = (
            weights.reshape(len(record.constraints), problem.equipment.width),
            np.reshape([lower, upper], (2, len(record.constraints))),
        )
    except (KeyError, TypeError, ValueError):
        raise Damage(f"{DOCUMENT} does not hold the numbers of its constraints") from None
    lower, upper = np.where(np.isnan(sides), [[-np.inf], [np.inf]], sides)
    return SizeRows(weights, lower, upper, record.constraints)


def _document(folder: Path) -> dict[str, Any]:
    path = folder / DOCUMENT
    try:
        document = json.loads(path.read_bytes(), parse_constant=_refuse_constant)
    except OSError as error:
        raise InputError(
            f"There is no result in {folder}: cannot open {path} ({error.strerror}). "
            "Give a folder written by `hrps solve --out DIR` or `result.save(DIR)`."
        ) from None
    except (ValueError, RecursionError) as error:
        raise Damage(f"{DOCUMENT} is not valid JSON ({error})") from None
    version = document.get("format") if isinstance(document, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, but this version reads format {FORMAT}. Upgrade hrps_pyomo."
        )
    if version != FORMAT or not is_our_document(document):
        raise InputError(
            f"{path} is not a result of hrps_pyomo. Give a folder written by `hrps solve --out DIR`."
        )
    if document.get("status") == UNFINISHED:
        raise InputError(
            f"The result in {folder} is incomplete, because saving it was interrupted. Solve again."
        )
    return document


def _refuse_constant(word: str) -> None:
    raise ValueError(f"{word} is not a number")


def _validated(kind: Any, value: Any, *place: str) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, (*place, *first["loc"])))
        raise Damage(f"{DOCUMENT}, {key}: {first['msg'].lower()}") from None


def _history(path: Path, count: int, problem: Problem) -> Array:
    table = read_table(path, numbers=history_columns(problem), may_be_empty=("lower_bound", "upper_bound"))
    if len(table) != count:
        raise Damage(f"{HISTORY} has {len(table):,} rows for {count:,} iterations")
    return table.sort_values("round", kind="stable").to_numpy()


def _require_whole(result: Figures, document: dict[str, Any]) -> None:
    """What the types alone do not ensure."""
    try:
        _ = (
            [document["design"][size] for size in FIELDS.values()],
            result.cash_flows,
            result.monthly_bill,
            result.futures,
            summary_text(result),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise Damage(f"{DOCUMENT} lacks an entry or has a wrong one ({error})") from None


def _require_agreement(result: Figures, dispatch: SavedDispatch, outdated: bool) -> None:
    problem, sizes, flows = result.problem, result.sizes, result.flows
    case, horizon = problem.cases[0], problem.horizon
    # By name, as some tools sort a JSON file's keys.
    subscribed = [result.subscribed_kw.get(name, math.nan) for name in case.tariff.class_names]
    disagree = f"{dispatch_name(problem)}, {DOCUMENT} and the resolved scenario disagree"
    try:
        checked_sizes(problem, sizes, result.size_rows)
        for each in [result, result.shown] if result._shown else [result]:
            powers = [each.subscribed_kw.get(name, math.nan) for name in each.case.tariff.class_names]
            check(problem, each.case, sizes, each.flows, powers, each._own)
    except CheckFailure as failure:
        raise Damage(f"{disagree}, as {failure.fault}") from None
    expected, noise = result.dispatch_columns(), power_tolerance(problem, case, sizes, flows)
    for name, saved in dispatch.derived().items():
        if (wrong := np.abs(saved - expected[name]) > noise).any():
            raise Damage(f"{disagree} on {name} at {horizon.time[wrong][0].isoformat()}")
    first = bill(
        horizon, case, flows, subscribed, result._extension.monthly_costs if result._extension else None
    )
    paid = account(problem, sizes, [first, *[None] * (len(problem.cases) - 1)])
    stated = {"total_cost": result.total_cost, **result.costs}
    found = {"total_cost": paid.total, **paid.costs}
    if outdated or len(problem.cases) > 1:  # only the first case's dispatch is saved
        equipment = {size.part for size in problem.equipment.columns}
        parts, months = list(_PER_KWH if outdated else first.monthly), result.monthly_bill
        stated["the first year's bill"] = float(months.reindex(columns=parts).sum().sum())
        found = {
            name: cost
            for name, cost in found.items()
            if name in equipment or (math.isfinite(cost) and not outdated)
        }
        found |= {
            "total_cost": sum(result.costs.values()),
            "the first year's bill": float(np.sum([first.invoiced(case)[part] for part in parts])),
        }
    turnover = sum(abs(cost) for name, cost in found.items() if name != "total_cost")
    for name, cost in found.items():
        if not abs(stated.get(name, 0.0) - cost) <= TOLERANCE * turnover:
            raise Damage(
                f"{disagree}, as {name} is stated as {stated.get(name, 0.0):,.2f} but comes to {cost:,.2f}"
            )
