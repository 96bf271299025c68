"""Pyomo constraints built in plain Python, so that a model holds no function and can be pickled."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from hrps_pyomo.arrays import Array


def rows(indices: Iterable[Any], row: Callable[[Any], Any], doc: str | None = None) -> pyo.Constraint:
    """A constraint with `row(index)` at each index."""
    return pyo.Constraint(indices, rule={index: row(index) for index in indices}, doc=doc)


def listed(relations: Iterable[Any], doc: str | None = None) -> pyo.Constraint:
    """A constraint with these relations, numbered from 1."""
    numbered = dict(enumerate(relations, start=1))
    return rows(list(numbered), numbered.get, doc)


def linear_sums(matrix: sparse.csr_array, variables: dict[int, Any] | list[Any]) -> list[Any]:
    """Each row of the matrix as a Pyomo expression, given the variable of each column."""
    entries = zip(matrix.data.tolist(), map(variables.__getitem__, matrix.indices.tolist()), strict=True)
    terms = list(map(MonomialTermExpression, entries))
    return [LinearExpression(terms[first:stop]) for first, stop in pairwise(matrix.indptr.tolist())]


def or_none(bounds: Array) -> list[float | None]:
    """Bounds as Pyomo takes them, with None for an infinite one."""
    return [each if abs(each) < math.inf else None for each in bounds.tolist()]
