"""The grid's limits and its charges on power, all written as ceilings.

A ceiling holds a flow under a capacity variable in a set of steps. The capacity is given, as a limit is, or
chosen at a price, as a month's peak or a subscribed power is. Nothing after this module knows one kind of
charge from another.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.devices.base import NOTHING, WorkingSize
from hrps_pyomo.problem.equipment import Key

NONE = -1  # in place of a capacity's number, in a step that has none
Steps = slice | Indices
EVERY_STEP = slice(None)
SUBSCRIBED = "subscribed_kw"


class CapacityVariable(NamedTuple):
    """A power that caps a flow in many steps, as a month's peak does. Its price is per kW and horizon."""

    key: Key
    price: float = 0.0
    part: str = ""  # of the bill
    month: int | None = None  # the one that pays for it, unless all share it
    limit: float | None = None  # its value, if it is not chosen
    year: int | None = None  # of the horizon: the one whose months share it, unless all do
    added: WorkingSize = NOTHING  # the kW by which reinforcements or inverters raise a limit


class LinkingConstraint(NamedTuple):
    """capacities[capacity] ≥ share · capacities[source] − less, as a ratchet or a tier asks."""

    capacity: int
    source: int
    share: float = 1.0
    less: float = 0.0


@dataclass(frozen=True, eq=False)
class Ceiling:
    """flow_t ≤ capacities[capacity_t] + offset_t

    A metered ceiling holds the flow's mean over each of the meter's intervals, in place of each step's flow.
    Its arrays are still by step, and constant within an interval.

    With a `norm`, the flow may go over, and pays for the Euclidean norm of those overruns. That norm is the
    least of (s + Σ overrun² / s) / 2 over s, and `norm` gives each step the capacity variable that is its s.
    """

    name: str
    capacity: Indices  # by step
    flow: str = "import_kw"
    offset: Array | None = None
    norm: Indices | None = None
    is_limit: bool = False  # which no answer may exceed
    is_metered: bool = False

    def bounds(self, capacities: Array, steps: Steps = EVERY_STEP) -> Array:
        """The right-hand side in kW, at each of these steps."""
        bounds = np.append(capacities, math.inf)[self.capacity[steps]]
        return bounds if self.offset is None else bounds + self.offset[steps]


@dataclass(frozen=True, eq=False)
class Tariff:
    """The ceilings of one future, with their capacity variables."""

    capacities: tuple[CapacityVariable, ...] = ()
    ceilings: tuple[Ceiling, ...] = ()
    constraints: tuple[LinkingConstraint, ...] = ()  # in an order in which they can be applied in one pass
    fixed_charge: float = 0.0  # over the horizon
    class_names: tuple[str, ...] = ()  # of the subscribed powers
    daily_charge: float = 0.0  # the part of the fixed charge that is invoiced by the day, for one day
    # The first step of each of the meter's intervals, then the number of steps. None if each step is one.
    readings: Indices | None = None
    _runs: dict[bytes, tuple[Indices, Indices]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def limits(self) -> tuple[Ceiling, ...]:
        return tuple(ceiling for ceiling in self.ceilings if ceiling.is_limit)

    @cached_property
    def given_capacities(self) -> Array:
        """The limits' capacities, and zero for those that are chosen."""
        return np.array([capacity.limit or 0.0 for capacity in self.capacities])

    @cached_property
    def subscribed(self) -> Indices:
        """The capacity variables that are subscribed powers."""
        return np.flatnonzero([capacity.key[0] == SUBSCRIBED for capacity in self.capacities])

    @cached_property
    def norms(self) -> Indices:
        """The capacity variables that are norms of overruns."""
        steps = [ceiling.norm for ceiling in self.ceilings if ceiling.norm is not None]
        return np.flatnonzero(np.bincount(np.concatenate([np.zeros(0, dtype=np.int64), *steps])))

    @property
    def norm_by_step(self) -> Indices:
        """The norm in which each step's overrun counts. Only a subscription that allows overruns has them."""
        assert self.ceilings[-1].norm is not None
        return self.ceilings[-1].norm

    @property
    def ban_on_overruns(self) -> Ceiling | None:
        """The subscription's ceiling, where it may not be exceeded."""
        return self.ceilings[-1] if self.class_names and not self.norms.size else None

    @cached_property
    def prices(self) -> Array:
        """What one kW of each capacity costs. The steps pay the other half of a norm."""
        prices = np.array([capacity.price for capacity in self.capacities], dtype=float)
        prices[self.norms] /= 2
        return prices

    @cached_property
    def exact_penalties(self) -> Array:
        """By capacity, the price of a kW over it in one reading: the most that raising it by a kW could cost.

        At that price going over never pays, so a subproblem may allow it and is always feasible. A limit has
        no such price, and gets NaN.
        """
        raised = np.eye(len(self.capacities))
        for capacity, source, share, _ in self.constraints:
            raised[capacity] = np.maximum(raised[capacity], share * raised[source])
        penalties = np.array([capacity.price for capacity in self.capacities], dtype=float) @ raised
        return np.where([capacity.limit is None for capacity in self.capacities], penalties, math.nan)

    @property
    def reading_steps(self) -> Steps:
        """The first step of each reading of the meter."""
        return EVERY_STEP if self.readings is None else self.readings[:-1]

    def meter_means(self, import_kw: Array) -> Array:
        """What the meter reads: the mean import in each of its intervals."""
        if self.readings is None:
            return import_kw
        return np.add.reduceat(import_kw, self.readings[:-1]) / np.diff(self.readings)

    def at(self, sizes: Array) -> Self:
        """The tariff with its limits raised by the reinforcements and inverters among these sizes."""
        if not self.has_additions:
            return self
        raised = (
            each
            if each.limit is None
            else each._replace(limit=each.limit + each.added.at(sizes), added=NOTHING)
            for each in self.capacities
        )
        return replace(self, capacities=tuple(raised))

    @cached_property
    def has_additions(self) -> bool:
        """Whether a limit depends on the sizes."""
        return any(each.added.columns for each in self.capacities)

    def least_capacities(
        self, import_kw: Array, subscribed_kw: Sequence[float] | Array | None = None
    ) -> Array:
        """The least capacities that cover these imports. Subscribed powers are as given, if they are."""
        capacities, metered = np.append(self.given_capacities, 0.0), self.meter_means(import_kw)
        for ceiling in self.ceilings:
            if not ceiling.is_limit and ceiling.norm is None:
                numbers = ceiling.capacity[self.reading_steps]
                firsts = np.append(0, np.flatnonzero(numbers[1:] != numbers[:-1]) + 1)
                np.maximum.at(capacities, numbers[firsts], np.maximum.reduceat(metered, firsts))
        capacities = capacities[:NONE]
        if subscribed_kw is not None:
            capacities[self.subscribed] = subscribed_kw
        for capacity, source, share, less in self.constraints:
            capacities[capacity] = max(capacities[capacity], share * capacities[source] - less)
        for ceiling in self.ceilings:
            if ceiling.norm is not None:
                overruns = np.maximum(metered - ceiling.bounds(capacities, self.reading_steps), 0.0)
                capacities += np.sqrt(
                    np.bincount(ceiling.norm[self.reading_steps], overruns**2, len(capacities))
                )
        return capacities

    def subscription(self, import_kw: Array, capacities: Array) -> tuple[float, ...]:
        """The subscribed powers among these; if overruns are forbidden, the least that cover the imports."""
        if self.ban_on_overruns is not None:
            capacities = self.least_capacities(import_kw)
        return tuple(np.maximum.accumulate(capacities[self.subscribed]).tolist())

    def over_limits(self, flows: Flows, steps: Steps = EVERY_STEP) -> dict[str, Array]:
        """By the limit's scenario key, the kW over it in the flows' steps; negative where there is room."""
        assert not self.has_additions, "the limits depend on the sizes: use tariff.at(sizes)"
        overs = {}
        for each in self.limits:
            kw = getattr(flows, each.flow)
            if each.is_metered and self.readings is not None:
                kw = np.repeat(self.meter_means(kw), np.diff(self.readings))
            overs[f"grid.{each.name}_kw"] = kw - each.bounds(self.given_capacities, steps)
        return overs

    def limit_kw(self, flow: str) -> Array | float:
        """The limit on "import_kw" or "export_kw" in each step."""
        assert not self.has_additions, "the limits depend on the sizes: use tariff.at(sizes)"
        return next(
            (each.bounds(self.given_capacities) for each in self.limits if each.flow == flow), math.inf
        )

    def capacities_in(self, steps: range) -> list[int]:
        """The capacity variables that the steps depend on, with every subscribed power."""
        by_step = [each for c in self.ceilings for each in (c.capacity, c.norm) if each is not None]
        used = {number for each in by_step for number in np.unique(each[steps.start : steps.stop]).tolist()}
        return sorted(used - {NONE} | set(self.subscribed.tolist()))

    def runs(self, breaks: Indices) -> tuple[Indices, Indices]:
        """Stretches of steps with the same ceilings, cut at `breaks` too: their starts, and each step's."""
        if (key := breaks.tobytes()) not in self._runs:
            opens = np.zeros(breaks[-1], dtype=bool)
            opens[breaks[:-1]] = True
            for ceiling in self.ceilings:
                for by_step in (ceiling.capacity, ceiling.offset, ceiling.norm):
                    if by_step is not None:
                        opens[1:] |= by_step[1:] != by_step[:-1]
            starts = np.flatnonzero(opens)
            self._runs[key] = starts, np.repeat(np.arange(len(starts)), np.diff(starts, append=len(opens)))
        return self._runs[key]

    def limits_only(self) -> Self:
        """The same capacities, but only the limits act, and nothing has a price."""
        free = tuple(capacity._replace(price=0.0) for capacity in self.capacities)
        readings = self.readings if any(each.is_metered for each in self.limits) else None
        limits = replace(self, capacities=free, ceilings=self.limits, readings=readings)
        return replace(limits, fixed_charge=0.0, daily_charge=0.0)

    def recession_cone(self) -> Self:
        """The tariff for sizes so large that no constant counts: every given power is zero."""
        return replace(
            self,
            capacities=tuple(
                each if each.limit is None else each._replace(limit=0.0) for each in self.capacities
            ),
            ceilings=tuple(replace(ceiling, offset=None) for ceiling in self.ceilings),
            constraints=tuple(each._replace(less=0.0) for each in self.constraints),
            fixed_charge=0.0,
            daily_charge=0.0,
        )
