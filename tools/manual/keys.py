"""Write the tables of keys in docs/scenario.md from the schema:  python tools/manual/keys.py

A key's meaning is the docstring under its field, which ends with the unit in brackets. In the page, each
table follows a comment that names its class.
"""

import ast
import inspect
import json
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from pydantic.fields import FieldInfo

from hrps_pyomo.scenario.fields import Table
from hrps_pyomo.scenario.settings import Settings

PAGE = Path(__file__).resolve().parents[2] / "docs" / "scenario.md"
BLOCK = re.compile(r"<!-- keys of (\w+) -->\n\n(?:\|.*\n)*")
HEAD = "| Key | Unit | Default | Meaning |\n|---|---|---|---|\n"


def tables(base: type[Table] = Table) -> Iterator[type[Table]]:
    for table in base.__subclasses__():
        if table.__module__.startswith(Settings.__module__.rpartition(".")[0]):
            yield table
            yield from tables(table)


def meanings(table: type[Table]) -> dict[str, str]:
    """The docstring of each field that the class itself defines."""
    (definition,) = ast.parse(inspect.getsource(table)).body
    found = {}
    for field, after in pairwise(getattr(definition, "body", ())):
        match field, after:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                found[key] = " ".join(text.split())
    return {key: text for key, text in found.items() if key in table.model_fields}


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or value == {}:
        return ""
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value)}`"


def rows(table: type[Table]) -> Iterator[str]:
    for key, text in meanings(table).items():
        meaning, _, unit = text.removesuffix("]").partition(". [") if text.endswith("]") else (text, "", "")
        # Whether `kind` is needed depends on where its table stands, which its meaning says.
        stated = "" if key == "kind" else default(table.model_fields[key])
        yield f"| `{key}` | {unit} | {stated} | {meaning.removesuffix('.')} |\n".replace("  ", " ")


def updated(page: str) -> str:
    by_name = {table.__name__: table for table in tables()}
    return BLOCK.sub(
        lambda block: f"<!-- keys of {block[1]} -->\n\n{HEAD}{''.join(rows(by_name[block[1]]))}", page
    )


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
