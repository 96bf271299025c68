"""A scenario's settings as plain values, and as a table for notebooks."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

if TYPE_CHECKING:
    from hrps_pyomo.scenario.model import Scenario


def nested(node: Any, *, defaults: bool, nones: bool) -> Any:
    """Tables as dicts and lists of the types that TOML has, with or without default values and None."""
    if isinstance(node, BaseModel):
        keys = [key for key in type(node).model_fields if defaults or key in node.model_fields_set]
        node = {key: getattr(node, key) for key in keys}
    if isinstance(node, Mapping):
        kept = {key: value for key, value in node.items() if nones or value is not None}
        return {key: nested(value, defaults=defaults, nones=nones) for key, value in kept.items()}
    if isinstance(node, list | tuple):
        return [nested(item, defaults=defaults, nones=nones) for item in node]
    return node if node is None or isinstance(node, str | int | float | dt.date) else str(node)


def flattened(scenario: "Scenario", *, defaults: bool = True) -> Iterator[tuple[str, Any]]:
    """Each dotted key with a value that JSON can hold."""

    def walk(key: str, node: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(node, list) and node and isinstance(node[0], dict):
            node = dict(enumerate(node))
        if isinstance(node, dict):
            for name, value in node.items():
                yield from walk(f"{key}.{name}".lstrip("."), value)
        elif isinstance(node, dt.date) or (isinstance(node, float) and math.isinf(node)):
            yield key, str(node)
        else:
            yield key, node

    return walk("", nested(scenario, defaults=defaults, nones=defaults))


def as_html(scenario: "Scenario") -> str:
    """The keys that were given, a row for each table."""
    tables: dict[str, list[str]] = {}
    for key, value in flattened(scenario, defaults=False):
        table, _, name = key.rpartition(".")
        if key not in ("format", "name"):
            cell = f'<span style="white-space:nowrap">{escape(name)} = <b>{escape(_text(value))}</b></span>'
            tables.setdefault(table, []).append(cell)
    left = 'style="text-align:left;vertical-align:top"'
    rows = "".join(
        f"<tr><td {left}><code>{escape(table)}</code></td><td {left}>{', '.join(cells)}</td></tr>"
        for table, cells in sorted(tables.items(), key=lambda row: _place(list(tables), row[0]))
    )
    title = escape(scenario.name or "Scenario")
    return f'<table><thead><tr><th colspan="2" {left}>{title}</th></tr></thead><tbody>{rows}</tbody></table>'


def _place(tables: list[str], table: str) -> tuple[int, bool]:
    """Tables keep their order, each before those inside it."""
    top = table.partition(".")[0]
    return [each.partition(".")[0] for each in tables].index(top), table != top


def _text(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:,.10g}" if isinstance(value, float) else str(value)
