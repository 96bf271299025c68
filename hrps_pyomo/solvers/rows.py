"""Rows built in plain Python, so that a model holds no function and can be pickled."""

from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo


def rows(indices: Iterable[Any], row: Callable[[Any], Any]) -> pyo.Constraint:
    """A constraint with `row(index)` at each index."""
    return pyo.Constraint(indices, rule={index: row(index) for index in indices})


def by_step(model: pyo.Block, series: Any) -> dict[int, Any]:
    """Plain numbers, which Pyomo multiplies much faster than NumPy's."""
    steps = model.steps
    return dict(zip(steps, series[steps.first() : steps.last() + 1].tolist(), strict=True))
