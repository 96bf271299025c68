"""The grid's limits and its charges on power, as one thing: ceilings.

A ceiling holds a flow under a level in a set of steps. The level is given, as a limit is, or chosen at a
price, as a month's peak or a subscribed power is. Exceeding it has a price too. Nothing after this module
knows one kind of charge from another.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.problem.design import Flows

Key = tuple[str, Any]  # a Pyomo variable's name and index
NONE = -1  # in place of a level's number, in a step that has none
Steps = slice | Indices
EVERY_STEP = slice(None)
SUBSCRIBED = "subscribed_kw"


class Level(NamedTuple):
    """A power that holds for many steps. Prices are per kW, over the horizon."""

    key: Key
    price: float = 0.0
    part: str = ""  # of the bill
    month: int | None = None  # the one that pays for it, unless all share it
    limit: float | None = None  # its value, if it is not chosen
    year: int | None = None  # of the horizon: the one whose months share it, unless all do


class Floor(NamedTuple):
    """levels[level] ≥ share · levels[source] − less"""

    level: int
    source: int
    share: float = 1.0
    less: float = 0.0


@dataclass(frozen=True, eq=False)
class Ceiling:
    """flow_t ≤ levels[level_t] + lift_t

    With a `norm`, the flow may go over, and pays the root of the sum of those overruns' squares at that
    level's price. The root is the least of (s + Σ overrun² / s) / 2, where s is the level.
    """

    name: str
    level: Indices
    flow: str = "import_kw"
    lift: Array | None = None
    norm: Indices | None = None
    is_limit: bool = False  # which no answer may exceed

    def heights(self, levels: Array, steps: Steps = EVERY_STEP) -> Array:
        """In kW, at each of these steps."""
        heights = np.append(levels, math.inf)[self.level[steps]]
        return heights if self.lift is None else heights + self.lift[steps]


@dataclass(frozen=True, eq=False)
class Tariff:
    levels: tuple[Level, ...] = ()
    ceilings: tuple[Ceiling, ...] = ()
    floors: tuple[Floor, ...] = ()  # a level stands as a source only after all its own floors
    fixed_charge: float = 0.0  # over the horizon
    class_names: tuple[str, ...] = ()  # of the subscribed powers
    _runs: dict[bytes, tuple[Indices, Indices]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def limits(self) -> tuple[Ceiling, ...]:
        return tuple(ceiling for ceiling in self.ceilings if ceiling.is_limit)

    @cached_property
    def given_levels(self) -> Array:
        """The limits' levels, and zero for those that are chosen."""
        return np.array([level.limit or 0.0 for level in self.levels])

    @cached_property
    def subscribed(self) -> Indices:
        return np.flatnonzero([level.key[0] == SUBSCRIBED for level in self.levels])

    @cached_property
    def norms(self) -> Indices:
        steps = [ceiling.norm for ceiling in self.ceilings if ceiling.norm is not None]
        return np.flatnonzero(np.bincount(np.concatenate([np.zeros(0, dtype=np.int64), *steps])))

    @property
    def ban_on_overruns(self) -> Ceiling | None:
        """The subscription's ceiling, where it may not be exceeded."""
        return self.ceilings[-1] if self.class_names and not self.norms.size else None

    @cached_property
    def prices(self) -> Array:
        """What one kW of each level costs. The steps pay the other half of a norm."""
        prices = np.array([level.price for level in self.levels], dtype=float)
        prices[self.norms] /= 2
        return prices

    @cached_property
    def tolls(self) -> Array:
        """By level, the price of a kW over it in one step: the most that raising it by a kW could cost.

        At that price, going over never pays. A limit has no such price: NaN stands for a penalty.
        """
        raised = np.eye(len(self.levels))
        for level, source, share, _ in self.floors:
            raised[level] = np.maximum(raised[level], share * raised[source])
        tolls = np.array([level.price for level in self.levels], dtype=float) @ raised
        return np.where([level.limit is None for level in self.levels], tolls, math.nan)

    def metered(self, import_kw: Array, subscribed_kw: Sequence[float] | Array | None = None) -> Array:
        """The least levels that cover these imports. Subscribed powers are as given, if they are."""
        levels = np.append(self.given_levels, 0.0)
        for ceiling in self.ceilings:
            if not ceiling.is_limit and ceiling.norm is None:
                firsts, _ = self.runs(np.array([0, len(import_kw)]))
                np.maximum.at(levels, ceiling.level[firsts], np.maximum.reduceat(import_kw, firsts))
        levels = levels[:NONE]
        if subscribed_kw is not None:
            levels[self.subscribed] = subscribed_kw
        for level, source, share, less in self.floors:
            levels[level] = max(levels[level], share * levels[source] - less)
        for ceiling in self.ceilings:
            if ceiling.norm is not None:
                overruns = np.maximum(import_kw - ceiling.heights(levels), 0.0)
                levels += np.sqrt(np.bincount(ceiling.norm, overruns**2, len(levels)))
        return levels

    def subscription(self, import_kw: Array, levels: Array) -> tuple[float, ...]:
        """The powers among these levels; where overruns are forbidden, the least that cover the imports."""
        if self.ban_on_overruns is not None:
            levels = self.metered(import_kw)
        return tuple(np.maximum.accumulate(levels[self.subscribed]).tolist())

    def over_limits(self, flows: Flows, steps: Steps = EVERY_STEP) -> dict[str, Array]:
        """By the limit's scenario key, the kW over it in the flows' steps; negative where there is room."""
        return {
            f"grid.{each.name}_kw": getattr(flows, each.flow) - each.heights(self.given_levels, steps)
            for each in self.limits
        }

    def limit_kw(self, flow: str) -> Array | float:
        """The limit on "import_kw" or "export_kw" in each step."""
        return next((each.heights(self.given_levels) for each in self.limits if each.flow == flow), math.inf)

    def levels_in(self, steps: range) -> list[int]:
        """Those that the steps depend on, with every subscribed power."""
        by_step = [each for c in self.ceilings for each in (c.level, c.norm) if each is not None]
        used = {number for each in by_step for number in np.unique(each[steps.start : steps.stop]).tolist()}
        return sorted(used - {NONE} | set(self.subscribed.tolist()))

    def runs(self, breaks: Indices) -> tuple[Indices, Indices]:
        """Stretches of steps with the same ceilings, cut at `breaks` too: their starts, and each step's."""
        if (key := breaks.tobytes()) not in self._runs:
            opens = np.zeros(breaks[-1], dtype=bool)
            opens[breaks[:-1]] = True
            for ceiling in self.ceilings:
                for by_step in (ceiling.level, ceiling.lift, ceiling.norm):
                    if by_step is not None:
                        opens[1:] |= by_step[1:] != by_step[:-1]
            starts = np.flatnonzero(opens)
            self._runs[key] = starts, np.repeat(np.arange(len(starts)), np.diff(starts, append=len(opens)))
        return self._runs[key]

    def limits_only(self) -> Self:
        """The same levels, but only the limits act, and nothing has a price."""
        free = tuple(level._replace(price=0.0) for level in self.levels)
        return replace(self, levels=free, ceilings=self.limits, fixed_charge=0.0)

    def from_afar(self) -> Self:
        """As sizes without end see it: every given power has shrunk to zero."""
        return replace(
            self,
            levels=tuple(each if each.limit is None else each._replace(limit=0.0) for each in self.levels),
            ceilings=tuple(replace(ceiling, lift=None) for ceiling in self.ceilings),
            floors=tuple(floor._replace(less=0.0) for floor in self.floors),
            fixed_charge=0.0,
        )
