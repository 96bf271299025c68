"""Changing a scenario by dotted keys, from Python or from the command line."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario.fields import removes, shown
from hrps_pyomo.scenario.schema import OWN_TABLES, displaced_by, known_keys, pattern
from hrps_pyomo.scenario.sources import is_series_key, with_terms
from hrps_pyomo.scenario.tariff.grid import KEYS_OF_KIND
from hrps_pyomo.scenario.validation import unknown_key


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself: `150`, `true`, `[12, 1]`, `Europe/Paris`."""
    text = text.strip()
    try:
        document = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError) as error:
        if text.startswith(("{", "[")):
            raise InputError(
                f"Cannot read {text} as a TOML table or list ({error}). Put its texts in quotes, as in "
                '{ file = "data.csv", unit = "kW" }, and quote the whole for the shell.'
            ) from None
        # TOML wants a digit on both sides of the point; people do not.
        return float(text) if re.fullmatch(r"[-+]?(\d+\.|\.\d+)([eE][-+]?\d+)?", text) else text
    has_comment = "#" in text and not text.endswith(("'", '"', "]", "}"))
    return text if has_comment or len(document) > 1 else document["value"]


def parse_setting(text: str) -> tuple[str, Any]:
    """The key and value of `KEY=VALUE`."""
    key, _, value = text.partition("=")
    if not key.strip() or not value.strip():
        raise InputError(f"{text!r} is not KEY=VALUE. Write, for example, storage.cost_per_kwh=150.")
    return key.strip(), parse_value(value)


def overridden(tables: Any, overrides: Mapping[str, Any], root: type[BaseModel]) -> Any:
    """A copy of `tables` with each override applied in turn. What is not touched is shared, not copied."""
    if not hasattr(overrides, "items"):
        raise InputError(f'Changes must be a dict such as {{"time.days": 7}}, not {shown(overrides)}.')
    tables = _opened(tables)
    changes = [(key_path(key), value) for key, value in overrides.items()]
    named = {tuple(path[: _depth(path) + 1]) for path, value in changes if not removes(value)}
    for path, value in changes:
        tables = _with(tables, path, 0, value, root)
        if len(path) > (depth := _depth(path)) and not removes(value):
            table = tables[path[0]] if depth == 1 else tables[path[0]][path[1]]
            # Twins that are both among the changes stay, and are refused.
            for twin in displaced_by(".".join(path[: depth + 1]), root):
                if (*path[:depth], twin) not in named:
                    table.pop(twin, None)
    return tables


def key_path(key: Any) -> list[str]:
    """The parts of a dotted key, in the one spelling that a scenario's tables have."""
    path = with_terms(re.sub(r"\[(\d+)\]", r".\1", str(key))).split(".")
    is_own_table = path[0] == "devices" and len(path) > 1 and path[1] in OWN_TABLES
    return key_path(".".join(path[1:])) if is_own_table else path


def _depth(path: list[str]) -> int:
    """How many parts of a key name its table."""
    return 2 if path[0] == "devices" else 1


def without_other_kind(cost: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Changing the kind of grid.nonlinear takes the old kind's keys away with it."""
    kind = changes.get("kind") or ("formula" if changes.get("formula") is not None else None)
    if not isinstance(kind, str) or kind not in KEYS_OF_KIND:
        return dict(cost)
    stale = {"kind"}.union(*(keys for other, keys in KEYS_OF_KIND.items() if other != kind))
    return {key: value for key, value in cost.items() if key not in stale}


def _opened(node: Any) -> Any:
    """A table or list as a fresh dict or list; any other value as it is."""
    if isinstance(node, BaseModel):
        return {key: getattr(node, key) for key in node.model_fields_set}
    if isinstance(node, Mapping):
        return dict(node)
    return list(node) if isinstance(node, list | tuple) else node


def _with(node: Any, path: list[str], depth: int, value: Any, root: type[BaseModel]) -> Any:
    if depth == len(path):
        return value
    key, here, name = ".".join(path), ".".join(path[:depth]), path[depth]
    is_series = is_series_key(here) and not here.endswith(".terms")
    if is_series and hasattr(node, "index") and not isinstance(node, str):
        node = {"terms" if isinstance(node, list | tuple) else "values": node}
    node, is_last = _opened(node), depth == len(path) - 1
    if isinstance(node, list):
        if not (name.isdecimal() and int(name) < len(node) + (is_last and value is not None)):
            raise InputError(
                f"{key}: {here} is a list of {len(node)}. Name an item by its place, counted from 0."
            )
        place = int(name)
        item = _with(node[place] if place < len(node) else None, path, depth + 1, value, root)
        node[place : place + 1] = [] if item is None else [item]
        return node
    if not isinstance(node, dict):
        _require_known(path, root)
        if node is not None and node is not False and not (is_series and name in ("file", "periods")):
            raise InputError(
                f"{key} cannot be set, because {here} is {shown(node)}, not a table. Set {here} itself."
            )
        if value is None:
            return node
        if name.isdecimal() and here != "devices":
            raise InputError(f"{key} cannot be set, because the scenario has no {here}. Set that list whole.")
        node = {}
    if here == "grid.nonlinear" and is_last:
        node = without_other_kind(node, {name: value})
    if here.endswith(".where") or pattern(here) == "futures.N.set":  # their own keys may hold dots
        dotted = ".".join(path[depth:])
        return {
            key: each for key, each in {**node, dotted: value}.items() if key != dotted or each is not None
        }
    node[name] = _with(node.get(name), path, depth + 1, value, root)
    return node


def _require_known(path: list[str], root: type[BaseModel]) -> None:
    known = known_keys(root)
    for depth, name in enumerate(path, start=1):
        key = ".".join(path[:depth])
        if pattern(key) not in known and not name.isdecimal():
            if (
                not any(each.startswith(pattern(key.rpartition(".")[0]) + ".") for each in known)
                and depth > 1
            ):
                return  # below a plain value, or free to name, as a column in `where` is
            raise InputError(unknown_key(key, root))
