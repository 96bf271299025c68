"""Cuts that one search hands on to the next.

A cut bounds the running cost of a block. It stays valid when only the equipment's prices, bounds or units
change, or the weights of the cases. A digest of all the rest tells whether that is so.
"""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.problem.devices.base import Device
from hrps_pyomo.problem.problem import Problem

_MOST_ENTRIES = 16
_MOST_ITERATES = 80  # of one problem; more would slow the master


def operation_digest(problem: Problem) -> bytes:
    """A hash of all that decides the operation of given sizes."""
    digest, seen = hashlib.sha256(), dict[int, int]()

    def add(value: Any) -> None:
        if isinstance(value, np.ndarray):  # most cases share their arrays
            is_new = id(value) not in seen
            digest.update(b"array %d of %d:" % (seen.setdefault(id(value), len(seen)), value.size))
            if is_new:
                arrays.append(value)
                digest.update(np.ascontiguousarray(value).data)
        elif isinstance(value, Device):
            add(value.name)
        elif is_dataclass(value):
            add([getattr(value, each.name) for each in fields(value) if each.init and each.name != "weight"])
        elif isinstance(value, dict):
            add(list(value.items()))
        elif isinstance(value, tuple | list):
            digest.update(b"list of %d:" % len(value))
            for item in value:
                add(item)
        else:
            digest.update(ascii(value).encode() + b";")

    arrays: list[Any] = []  # kept alive, so that no other array can take the id of one
    horizon, equipment = problem.horizon, problem.equipment
    add([horizon.dt, horizon.day_starts, horizon.month_starts, horizon.year_starts, str(horizon.time[0])])
    add([problem.cases, problem.active_stores, equipment.names, equipment.existing])
    add([problem.highest_import(case) for case in problem.cases if case.nonlinear is not None])
    return digest.digest()


def remember(memory: dict[Any, Any], key: Any, value: Any) -> None:
    """Store a value, and forget the oldest ones beyond a few."""
    memory.pop(key, None)
    memory[key] = value
    for old in list(memory)[:-_MOST_ENTRIES]:
        del memory[old]


def latest_iterates(iterates: list[Iterate]) -> list[Iterate]:
    """The latest iterates, without their dispatches."""
    return [each._replace(found=each.found._replace(flows=None)) for each in iterates[-_MOST_ITERATES:]]
