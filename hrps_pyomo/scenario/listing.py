"""A scenario's settings as plain values, and as a table for notebooks."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

from hrps_pyomo.scenario.devices.named import Devices
from hrps_pyomo.scenario.fields import Table


def nested(node: Any, *, defaults: bool, nones: bool) -> Any:
    """Tables as dicts and lists of the types that TOML has, with or without default values and None."""
    if isinstance(node, Table):
        idle, given = node.idle_keys(), node.model_fields_set
        node = {
            key: None if key in idle or _is_empty(value) else value
            for key, value in node
            if defaults or key in given
        }
    if isinstance(node, Mapping):
        kept = {key: value for key, value in node.items() if nones or value is not None}
        return {key: nested(value, defaults=defaults, nones=nones) for key, value in kept.items()}
    if isinstance(node, list | tuple):
        return [nested(item, defaults=defaults, nones=nones) for item in node]
    return node if node is None or isinstance(node, str | int | float | dt.date) else str(node)


def _is_empty(value: Any) -> bool:
    return isinstance(value, tuple | Devices) and not value


def flattened(scenario: Any, *, defaults: bool = True) -> Iterator[tuple[str, Any]]:
    """Each dotted key with a value that JSON can hold."""

    def walk(key: str, node: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(node, list) and any(isinstance(item, dict) for item in node):
            node = dict(enumerate(node))
        if isinstance(node, dict):
            for name, value in node.items():
                yield from walk(f"{key}.{name}".lstrip("."), value)
        elif isinstance(node, dt.date) or (isinstance(node, float) and math.isinf(node)):
            yield key, str(node)
        else:
            yield key, node

    return walk("", nested(scenario, defaults=defaults, nones=defaults))


def as_html(scenario: Table, title: str) -> str:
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
    head = f'<tr><th colspan="2" {left}>{escape(title)}</th></tr>'
    return f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>"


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
