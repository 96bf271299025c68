"""The dotted keys that a scenario has, read off its tables."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, get_args, get_origin

from pydantic import BaseModel

ITEM = "N"  # stands for any place in a list
NAME = "NAME"  # stands for the name of any device
OWN_TABLES = ("pv", "wind", "storage")  # the devices that are not written under `devices`


def _tables_in(annotation: Any, path: str) -> Iterator[tuple[str, type[BaseModel]]]:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield path, annotation
    inner = path + {list: f".{ITEM}", tuple: f".{ITEM}", Mapping: f".{NAME}"}.get(get_origin(annotation), "")
    for argument in get_args(annotation):
        yield from _tables_in(argument, inner)


@cache
def known_keys(table: type[BaseModel], prefix: str = "") -> tuple[str, ...]:
    """Every key at and below `table`."""
    keys = []
    for name, field in table.model_fields.items():
        keys.append(prefix + name)
        for path, inner in _tables_in(field.annotation, prefix + name):
            keys += [path] * path.endswith(NAME)
            keys += known_keys(inner, f"{path}.")
    return tuple(dict.fromkeys(keys))


@cache
def displaced_by(key: str, root: type[BaseModel]) -> tuple[str, ...]:
    """The keys of its own table that give way when `key`, such as "pv.max_kwp", is set."""
    table, _, name = pattern(key).rpartition(".")
    top = table.partition(".")[0]
    kinds = _tables_in(root.model_fields[top].annotation, top) if top in root.model_fields else ()
    twins = (getattr(kind, "DISPLACES", {}).get(name, ()) for path, kind in kinds if path == table)
    return tuple(dict.fromkeys(key for each in twins for key in each))


def pattern(key: str) -> str:
    """A key as `known_keys` lists it, with a placeholder for a device's name and for a place in a list."""
    return re.sub(r"(?<=\.)\d+(?=\.|$)", ITEM, re.sub(r"^devices\.[^.]*", f"devices.{NAME}", key))
