"""Pyomo constraints built in plain Python, so that a model holds no function and can be pickled."""

from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo


def rows(indices: Iterable[Any], row: Callable[[Any], Any], doc: str | None = None) -> pyo.Constraint:
    """A constraint with `row(index)` at each index."""
    return pyo.Constraint(indices, rule={index: row(index) for index in indices}, doc=doc)


def listed(relations: Iterable[Any], doc: str | None = None) -> pyo.Constraint:
    """A constraint with these relations, numbered from 1."""
    numbered = dict(enumerate(relations, start=1))
    return rows(list(numbered), numbered.get, doc)
