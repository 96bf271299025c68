"""`extension.json`: an extension's numbers and its variables' values, so that its result opens without it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.extensions.extension import Affine, Extension, Sections, Variable
from hrps_pyomo.problem.problem import Problem

EXTENSION = "extension.json"


def extension_text(extension: Extension, own: Array) -> str:
    def terms(by_name: dict[str, Affine]) -> list[dict[str, Any]]:
        return [
            {"name": name, **_entries(matrix), "constants": constants.tolist()}
            for name, (matrix, constants) in by_name.items()
        ]

    document = {
        "variables": [each._asdict() for each in extension.variables],
        "values": own.tolist(),
        "integer": extension.integer.tolist(),
        **_sides(extension.lower, extension.upper),
        "rows": {
            "names": extension.row_names,
            **_entries(extension.matrix),
            **_sides(extension.row_lower, extension.row_upper),
        },
        "supplies": terms(extension.supplies),
        "costs": terms(extension.costs),
    }
    return json.dumps(document, separators=(",", ":"), allow_nan=False) + "\n"


def read_extension(path: Path, problem: Problem) -> tuple[Extension, Array]:
    """The extension and its variables' values. ValueError says what is wrong with the file."""
    try:
        return _from_document(json.loads(path.read_bytes()), problem)
    except OSError as error:
        raise ValueError(f"cannot open {path.name} ({error.strerror})") from None
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path.name} lacks an entry or has a wrong one ({error})") from None


def _from_document(document: dict[str, Any], problem: Problem) -> tuple[Extension, Array]:
    steps, rows, first = problem.horizon.steps, document["rows"], Sections.of(problem, problem.cases[0])
    variables = tuple(
        Variable(
            str(each["name"]),
            [tuple(key) if isinstance(key, list) else key for key in each["keys"]],
            bool(each["by_step"]),
        )
        for each in document["variables"]
    )
    if any(not each.keys or (each.by_step and not set(each.keys) <= set(range(steps))) for each in variables):
        raise ValueError("a variable's keys")
    count, height = sum(len(each.keys) for each in variables), len(rows["names"])

    def matrix(entries: dict[str, Any], height: int) -> sparse.csr_array:
        factors = _finite(entries["factors"], -1)
        found = sparse.csr_array(
            (factors, entries["columns"], entries["starts"]), (height, first.own + count)
        )
        found.check_format()
        return found

    def terms(name: str, height: int) -> dict[str, Affine]:
        return {
            str(each["name"]): Affine(matrix(each, height), _finite(each["constants"], height))
            for each in document[name]
        }

    extension = Extension(
        first,
        variables,
        *_bounds(document, count),
        _finite(document["integer"], count) > 0,
        matrix(rows, height),
        *_bounds(rows, height),
        tuple(map(str, rows["names"])),
        terms("supplies", steps),
        terms("costs", 1),
    )
    return extension, _finite(document["values"], count)


def _entries(matrix: sparse.csr_array) -> dict[str, list[Any]]:
    return {
        "starts": matrix.indptr.tolist(),
        "columns": matrix.indices.tolist(),
        "factors": matrix.data.tolist(),
    }


def _sides(lower: Array, upper: Array) -> dict[str, list[float | None]]:
    """JSON has no infinity."""
    sides = {"lower": lower.tolist(), "upper": upper.tolist()}
    return {name: [x if abs(x) < np.inf else None for x in side] for name, side in sides.items()}


def _bounds(entries: dict[str, Any], count: int) -> tuple[Array, Array]:
    sides = np.array([entries["lower"], entries["upper"]], dtype=float).reshape(2, count)
    lower, upper = np.where(np.isnan(sides), [[-np.inf], [np.inf]], sides)
    return lower, upper


def _finite(numbers: Any, count: int) -> Array:
    return np.asarray_chkfinite(numbers, dtype=float).reshape(count)
