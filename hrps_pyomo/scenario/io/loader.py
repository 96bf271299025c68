"""Scenario files: TOML, each of which may extend another."""

import os
from collections.abc import Iterator, Mapping
from itertools import accumulate
from pathlib import Path
from typing import Any

from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario import bundled
from hrps_pyomo.scenario.devices.named import with_own_tables
from hrps_pyomo.scenario.fields import Conflict, removes, shown
from hrps_pyomo.scenario.io.toml import read_toml
from hrps_pyomo.scenario.model import Scenario
from hrps_pyomo.scenario.overrides import key_path, overridden, without_other_kind
from hrps_pyomo.scenario.schema import displaced_by
from hrps_pyomo.scenario.settings import FORMAT
from hrps_pyomo.scenario.sources import is_file_key, located
from hrps_pyomo.scenario.tables import ChangesInFile
from hrps_pyomo.scenario.validation import with_origin

Tables = dict[str, Any]


def load(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Open a scenario file and read its series.

    Parameters
    ----------
    path : str or path
        A TOML file, or "hrps:example" for the bundled example.
    overrides : dict, optional
        Changes by dotted key, as in `Scenario.replace`. They apply before anything is checked or read.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> week = load("hrps:example", {"time.days": 7})
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load needs the path of a scenario file, not {shown(path)}.")
    tables: Tables = {}
    origins: dict[str, str] = {}
    notes: list[str] = []
    for name, layer, doubts in reversed(list(_extends_chain(os.fspath(path)))):
        notes += doubts
        tables = _merged(tables, layer)
        origins |= dict.fromkeys(_keys(layer), name)
    origins[""] = os.fspath(path)
    if overrides is not None:
        tables = overridden(tables, overrides, Scenario)
        for changed in map(str, overrides):
            prefixes = list(accumulate(key_path(changed), lambda table, name: f"{table}.{name}"))
            key = next(filter(is_file_key, prefixes), prefixes[-1])
            origins = {each: name for each, name in origins.items() if not each.startswith(f"{key}.")}
            origins[key] = f"{origins['']} (overridden)"
    scenario = Scenario._from_tables(tables, origins)._with_notes(tuple(notes))
    try:
        for each in (scenario, *(future.scenario for future in scenario.future_scenarios)):
            _ = each.data
    except InputError as error:
        raise with_origin(error, origins) from None
    return scenario


def example(*, braking: bool = False) -> Scenario:
    """Make a year of an invented suburban substation, with a synthetic load and NREL's typical weather.

    Parameters
    ----------
    braking : bool
        Whether the trains feed their braking energy back, so that the load is at times negative.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> example().data.grid.days
    365
    """
    return load("hrps:example_braking" if braking else "hrps:example")


def _extends_chain(name: str) -> Iterator[tuple[str, Tables, list[str]]]:
    """The file, then the one it extends, and so on."""
    seen: dict[str, str] = {}
    path, child = Path(os.path.expanduser(name)), ""  # noqa: PTH111 (never raises)
    while not name.startswith(bundled.PREFIX):
        tables, doubts = read_toml(path, child)
        if (real := os.path.realpath(path)) in seen:
            circle = " → ".join([*seen.values(), str(path)])
            raise InputError(f"{child}: `extends` goes round in a cycle: {circle}. Remove one of them.")
        seen[real] = child = str(path)
        if isinstance(version := tables.get("format"), int) and version > FORMAT:
            raise InputError(
                f"{path}: format is {version}, but this version reads format {FORMAT}. Upgrade hrps_pyomo."
            )
        parent = tables.pop("extends", None)
        try:
            tables = with_own_tables(tables)
        except Conflict as conflict:
            raise InputError(f"{path}: {conflict.key} {conflict}") from None
        yield child, _with_absolute_files(tables, path.parent), doubts
        if parent is None:
            return
        if not isinstance(parent, str):
            raise InputError(f'{path}: extends must name one file, such as "base.toml", not {shown(parent)}.')
        name, path = parent, located(parent, path.parent)
    yield name, bundled.tables(name, child), []


def _locate_files(node: Any, key: str, folder: Path) -> None:
    if isinstance(node, dict) and is_file_key(key) and isinstance(node.get("file"), str):
        node["file"] = str(located(node["file"], folder))
    elif isinstance(node, dict | list) and key.count(".") < 4:
        for name, value in node.items() if isinstance(node, dict) else enumerate(node):
            _locate_files(value, f"{key}.{name}".lstrip("."), folder)


def _with_absolute_files(tables: Tables, folder: Path) -> Tables:
    _locate_files(tables, "", folder)
    futures = tables.get("futures")
    for future in futures if isinstance(futures, list) else ():
        if isinstance(future, dict) and isinstance(future.get("set"), dict):
            future["set"] = ChangesInFile(future["set"], folder)
    return tables


def _merged(base: Tables, layer: Tables, prefix: str = "") -> Tables:
    """Tables merge key by key; a series or a list is replaced whole."""
    merged = without_other_kind(base, layer) if prefix == "grid.nonlinear." else dict(base)
    for name in (name for name, value in layer.items() if not removes(value)):
        for twin in displaced_by(prefix + name, Scenario):
            merged.pop(twin, None)
    for name, value in layer.items():
        key = prefix + name
        merges = isinstance(value, dict) and isinstance(base.get(name), dict) and not is_file_key(key)
        if (
            merges
            and prefix == "devices."
            and value.get("kind", base[name].get("kind")) != base[name].get("kind")
        ):
            merges = False  # another kind of device, to which the old keys do not apply
        merged[name] = _merged(base[name], value, f"{key}.") if merges else value
    return merged


def _keys(tables: Tables, prefix: str = "") -> Iterator[str]:
    for name, value in tables.items():
        yield prefix + name
        if isinstance(value, dict) and not is_file_key(prefix + name):
            yield from _keys(value, f"{prefix}{name}.")
