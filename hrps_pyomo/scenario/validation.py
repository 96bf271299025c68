"""Validation errors in the user's terms: the file, the dotted key and the remedy."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import SequenceMatcher
from typing import Any

from pydantic import BaseModel, ValidationError

from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario.fields import Conflict, shown
from hrps_pyomo.scenario.schema import ITEM, NAME, known_keys, pattern
from hrps_pyomo.scenario.sources import with_terms

_MOST_HINTS = 3
# What people write, and our word for it.
_SYNONYMS = {
    "battery": "storage",
    "solar": "pv",
    "lifetime": "life",
    "fade": "degradation",
    "degradation": "fade",
    "interest": "discount",
    "inflation": "growth",
    "import": "buy",
    "export": "sell",
    "max": "limit",
    "out": "off",
    "weight": "probability",
}


def unknown_key(key: str, root: type[BaseModel], root_name: str = "a scenario") -> str:
    """The message for a key that does not exist, with the key that was probably meant if there is one."""
    table, _, written = key.rpartition(".")
    homes = [known.rpartition(".")[::2] for known in known_keys(root)]
    siblings = [leaf for home, leaf in homes if home == pattern(table)]
    name = re.sub(r"[- ]", "_", written.strip().lower())
    if name == "extends":
        return f"{key} is not a known key here: `extends` goes in a scenario file, above the first table."
    if name in siblings and name == written:
        return f"{key} does not apply to this kind of series. Remove it, or replace the series whole."
    if not table and name in ("reinforcement", "inverter") and "devices" in siblings:
        return f'{key} is not a known key. Write it as [devices.{name}], with kind = "{name}".'
    prefix = f"{table}." if table else ""
    nearest = (
        [prefix + leaf for leaf in _misspelt(name, siblings)]
        or [prefix + leaf for leaf in siblings if _words(leaf) == _words(name)]
        or [prefix + leaf for leaf in sorted(siblings, key=len) if _says(leaf, name)]
        or _misplaced(name, pattern(table), homes)
    )
    if not nearest:
        return f"{key} is not a known key. The keys of {table or root_name} are {', '.join(siblings)}."
    place = " It goes above the first table." if table and "." not in nearest[0] else ""
    hints = " or ".join(nearest[:_MOST_HINTS]).replace(f".{ITEM}.", ".0.")
    hints = hints.replace(f"devices.{NAME}", ".".join(key.split(".")[:2]))
    return f"{key} is not a known key. Did you mean {hints}?{place}"


def _likeness(one: str, other: str) -> float:
    return 1.0 if one == other else max(SequenceMatcher(None, one, other).ratio(), _swapped(one, other))


def _swapped(one: str, other: str) -> float:
    """Letters typed in the wrong order, which the ratio underrates in a short word."""
    return 0.9 if len(one) > 3 and sorted(one) == sorted(other) else 0.0


def _misspelt(name: str, leaves: list[str]) -> list[str]:
    best = max(leaves, key=lambda leaf: _likeness(name, leaf), default="")
    return [best] if _likeness(name, best) >= 0.88 else []


def _says(leaf: str, name: str) -> bool:
    """Whether every word of `name` is in `leaf`, though shortened, misspelt or in other words."""

    def has(word: str) -> bool:
        return any(
            ours == _SYNONYMS.get(word) or _likeness(word, ours) >= 0.75 or (len(word) > 2 and word in ours)
            for ours in _words(leaf)
        )

    return bool(_words(name)) and all(map(has, _words(name)))


def _words(name: str) -> set[str]:
    return set(name.split("_")) - {"per", ""}


def _misplaced(name: str, table: str, homes: list[tuple[str, str]]) -> list[str]:
    """A key written above its own table, or under the heading of another."""
    found = [(home, leaf) for home, leaf in homes if _likeness(name, leaf) >= 0.88]
    found = [(home, leaf) for home, leaf in found if (NAME in home) == (NAME in table)]
    depth = table.count(".") + bool(table)
    below = [(home, leaf) for home, leaf in found if home and f"{home}.".startswith(f"{table}.".lstrip("."))]
    if not below and depth == 1:
        # One plain word, such as `power`, means something else in another table.
        below = [(home, leaf) for home, leaf in found if "." not in home and (not home or "_" in leaf)]
        below = below if len(below) == 1 else []
    least = min((home.count(".") for home, _ in below), default=0)
    return [f"{home}.{leaf}".lstrip(".") for home, leaf in below if home.count(".") == least]


MOST_FAULTS = 8
_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "tuple_type": "a list",
    "list_type": "a list",
    "string_type": "text",
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
}


def explain(error: ValidationError, root: type[BaseModel], origins: Mapping[str, str]) -> InputError:
    """One error for every fault found. `origins` says which file set which key."""
    faults = error.errors(include_url=False)
    unknown = [fault for fault in faults if fault["type"] == "extra_forbidden"]
    # A misspelt key also leaves its right spelling missing: that is one fault, not two.
    if unknown:
        faults = unknown + [fault for fault in faults if fault["type"] not in ("extra_forbidden", "missing")]
    first_of_key = dict(_describe(fault, root) for fault in reversed(faults))
    lines = [_origin(key, origins) + text for key, text in reversed(first_of_key.items())]
    if len(lines) > MOST_FAULTS:
        lines[MOST_FAULTS:] = [f"… and {len(lines) - MOST_FAULTS} more."]
    return InputError("\n".join(lines))


def with_origin(error: InputError, origins: Mapping[str, str]) -> InputError:
    """An error that begins with a key, now after the name of the file that set that key."""
    return InputError(_origin(str(error).split(" ")[0].rstrip(":"), origins) + str(error))


@contextmanager
def named(place: str) -> Iterator[None]:
    """Begin any error with the place that it is in, such as a future."""
    try:
        yield
    except InputError as error:
        if not place:
            raise
        raise InputError("\n".join(place + line for line in str(error).split("\n"))) from None


def _origin(key: str, origins: Mapping[str, str]) -> str:
    while key and key not in origins:
        key = key.rpartition(".")[0]
    return f"{origins[key]}: " if origins.get(key) else ""


def _describe(fault: Any, root: type[BaseModel]) -> tuple[str, str]:
    key, kind, given = ".".join(map(str, fault["loc"])), fault["type"], fault["input"]
    key = with_terms(key)
    if kind in ("extra_forbidden", "invalid_key"):
        return key, unknown_key(key, root)
    # pydantic adds the member of a union to the key.
    while "." in key and pattern(key).removesuffix(f".{ITEM}") not in known_keys(root):
        key = key.rpartition(".")[0]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, Conflict):
        table = f"{key}." if key else ""
        return table + cause.key, f"{table}{cause.key} {str(cause).replace('{table}', table)}"
    if cause is not None:
        text = str(cause)
        if text.startswith(key):
            return key, text
        return key, f"{key}{'' if text.startswith(('must ', 'is ', 'has ')) else ':'} {text}"
    if kind == "missing":
        required = {"load": "load.power", "grid": "grid.buy_price"}.get(key, key)
        return key, f"{required} is missing, and has no default. Add it to {required.rpartition('.')[0]}."
    if kind == "literal_error":
        return key, f"{key} must be {fault['ctx']['expected']}, not {shown(given)}."
    if kind in _EXPECTED:
        is_list_of_tables = any(known.startswith(f"{key}.{ITEM}.") for known in known_keys(root))
        remedy = f" Head each item with [[{key}]]." if is_list_of_tables else ""
        return key, f"{key or 'A scenario'} must be {_EXPECTED[kind]}, not {shown(given)}.{remedy}"
    return key, f"{key} {fault['msg'].replace('Input should', 'must')}, not {shown(given)}."
