"""The tables of a report, in one form for the page and the workbook."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hrps_pyomo.results.summary import Section
from hrps_pyomo.results.text import number


class Amount(NamedTuple):
    """A number, and how to show it."""

    value: float
    decimals: int = 0
    percent: bool = False

    def __str__(self) -> str:
        return number(self.value * (100 if self.percent else 1), self.decimals) + "%" * self.percent


Cell = str | Amount


def amount(value: float | None, decimals: int = 0, percent: bool = False, otherwise: str = "–") -> Cell:
    return otherwise if value is None or not math.isfinite(value) else Amount(float(value), decimals, percent)


@dataclass(frozen=True)
class Table:
    """A row starts with its label. Without a header, a row is a label, a value and its unit."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    has_total: bool = False
    words: int = 0  # how many columns after the label hold sentences, which are set to the left

    @property
    def is_wide(self) -> bool:
        return len(self.header) > 4 or bool(self.words)

    @classmethod
    def of(cls, section: Section, title: str = "") -> "Table":
        return cls(title or section.title, (), section.rows)


@dataclass(frozen=True)
class Chapter:
    """A section of the page, and a sheet of the workbook."""

    name: str
    title: str
    paragraphs: Sequence[str] = ()
    tables: Sequence[Table] = field(default_factory=list)
