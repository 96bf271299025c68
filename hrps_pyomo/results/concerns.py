"""A result's warnings in order of severity."""

from collections.abc import Iterable
from typing import NamedTuple

from hrps_pyomo.messages import SEVERITIES, Message
from hrps_pyomo.results.migration import message_of


class Concerns(NamedTuple):
    warnings: tuple[Message, ...]  # cautions first
    notes: tuple[Message, ...]


def concerns(warnings: Iterable[str]) -> Concerns:
    """Split warnings into those that may change the decision, and notes on how an input was read."""
    ordered = sorted(
        (each if isinstance(each, Message) else message_of(each) for each in dict.fromkeys(warnings)),
        key=lambda each: SEVERITIES.index(each.severity),
    )
    return Concerns(
        tuple(each for each in ordered if each.severity != "note"),
        tuple(each for each in ordered if each.severity == "note"),
    )
