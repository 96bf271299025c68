"""`extension.json`: an extension's numbers and its variables' values, so that its result opens without it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.extensions.extension import (
    AddedSize,
    Affine,
    Extension,
    Sections,
    SupplyTraits,
    Variable,
    checked_size,
    with_added_sizes,
)
from hrps_pyomo.problem.problem import Problem

EXTENSION = "extension.json"


def extension_text(problem: Problem, own: Array) -> str:
    """The first case's extension and values, then each other case's, or the number of one that is alike."""
    extensions = [case.extension for case in problem.cases if case.extension is not None]
    first, *others = documents = list(map(_document, extensions))
    later = [k if (k := documents.index(each)) < number else each for number, each in enumerate(others, 1)]
    sizes = [size._asdict() for size in extensions[0].sizes]
    document = first | {"values": own.tolist(), "sizes": sizes, "other_cases": later}
    return json.dumps(document, separators=(",", ":"), allow_nan=False) + "\n"


def read_extension(path: Path, problem: Problem) -> tuple[Problem, Array]:
    """The extended problem, and the first case's values. ValueError says what is wrong with the file."""
    try:
        document = json.loads(path.read_bytes())
        sizes = tuple(checked_size(**each) for each in document.get("sizes", ()))
        problem, found = with_added_sizes(problem, sizes), list[Extension]()
        for case, each in zip(problem.cases, [document, *document.get("other_cases", ())], strict=True):
            first = Sections.of(problem, case)
            found.append(found[each] if isinstance(each, int) else _from_document(each, first, sizes))
        return problem.with_extensions(found), _finite(document["values"], len(found[0].lower))
    except OSError as error:
        raise ValueError(f"cannot open {path.name} ({error.strerror})") from None
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        OverflowError,
        RecursionError,
        InputError,
    ) as error:
        raise ValueError(f"{path.name} lacks an entry or has a wrong one ({error})") from None


def _document(extension: Extension) -> dict[str, Any]:
    def terms(by_name: dict[str, Affine]) -> list[dict[str, Any]]:
        return [
            {"name": name, **_entries(matrix), "constants": constants.tolist()}
            for name, (matrix, constants) in by_name.items()
        ]

    return {
        "variables": [each._asdict() for each in extension.variables],
        "integer": extension.integer.tolist(),
        **_sides(extension.lower, extension.upper),
        "rows": {
            "names": extension.row_names,
            **_entries(extension.matrix),
            **_sides(extension.row_lower, extension.row_upper),
        },
        "supplies": [each | extension.traits[each["name"]]._asdict() for each in terms(extension.supplies)],
        "costs": terms(extension.costs),
    }


def _from_document(document: dict[str, Any], first: Sections, sizes: tuple[AddedSize, ...]) -> Extension:
    steps, rows = first.steps, document["rows"]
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

    # In release 0.2.0, no supply counted in the indicators.
    traits = {
        str(each["name"]): SupplyTraits(float(each.get("co2_kg_per_kwh", 0)), bool(each.get("self_supply")))
        for each in document["supplies"]
    }
    return Extension(
        first,
        variables,
        *_bounds(document, count),
        _finite(document["integer"], count) > 0,
        matrix(rows, height),
        *_bounds(rows, height),
        tuple(map(str, rows["names"])),
        terms("supplies", steps),
        terms("costs", 1),
        traits,
        sizes,
    )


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
