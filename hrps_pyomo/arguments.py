"""Checks on the arguments that several public functions share."""

from collections.abc import Collection
from numbers import Integral, Real

from hrps_pyomo.errors import InputError


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        named = ", ".join(str(choice) for choice in choices if choice is not None)
        raise InputError(f"{name} must be one of {named}, not {value!r}.")


def require_count(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise InputError(f"{name} must be a whole number from 1 up, not {value!r}.")


def require_time_limit(value: object) -> None:
    if value is not None and not (isinstance(value, Real) and float(value) >= 0):
        raise InputError(f"time_limit must be a number of seconds, not {value!r}.")
