"""Validation errors in the user's terms: the file, the dotted key and the remedy."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario.fields import Conflict, shown
from hrps_pyomo.scenario.schema import known_keys, unknown_key

MOST_FAULTS = 8
_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "tuple_type": "a list",
    "list_type": "a list",
    "string_type": "text",
}


def explain(error: ValidationError, root: type[BaseModel], origins: Mapping[str, str]) -> InputError:
    """One error for every fault found. `origins` says which file set which key."""
    faults = error.errors(include_url=False)
    unknown = [fault for fault in faults if fault["type"] == "extra_forbidden"]
    # A misspelt key also leaves its right spelling missing: that is one fault, not two.
    if unknown:
        faults = unknown + [fault for fault in faults if fault["type"] not in ("extra_forbidden", "missing")]
    described = (_describe(fault, root) for fault in faults)
    lines = list(dict.fromkeys(_origin(key, origins) + text for key, text in described))
    if len(lines) > MOST_FAULTS:
        lines[MOST_FAULTS:] = [f"… and {len(lines) - MOST_FAULTS} more."]
    return InputError("\n".join(lines))


def _origin(key: str, origins: Mapping[str, str]) -> str:
    while key and key not in origins:
        key = key.rpartition(".")[0]
    return f"{origins[key]}: " if origins.get(key) else ""


def _describe(fault: Any, root: type[BaseModel]) -> tuple[str, str]:
    key, kind, given = ".".join(map(str, fault["loc"])), fault["type"], fault["input"]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, Conflict):
        table = f"{key}." if key else ""
        return table + cause.key, f"{table}{cause.key} {str(cause).replace('{table}', table)}"
    if cause is not None:
        text = str(cause)
        if text.startswith(key):
            return key, text
        return key, f"{key}{'' if text.startswith(('must ', 'is ', 'has ')) else ':'} {text}"
    if kind == "extra_forbidden":
        return key, unknown_key(key, root)
    if kind == "missing":
        required = {"load": "load.power", "grid": "grid.buy_price"}.get(key, key)
        return key, f"{required} is missing, and has no default. Add it to {required.rpartition('.')[0]}."
    if kind == "literal_error":
        return key, f"{key} must be {fault['ctx']['expected']}, not {shown(given)}."
    if kind in _EXPECTED:
        is_list_of_tables = any(known.startswith(f"{key}.N.") for known in known_keys(root))
        remedy = f" Head each item with [[{key}]]." if is_list_of_tables else ""
        return key, f"{key or 'A scenario'} must be {_EXPECTED[kind]}, not {shown(given)}.{remedy}"
    return key, f"{key}: {fault['msg']}, not {shown(given)}."
