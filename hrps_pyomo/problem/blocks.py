"""How the problem is cut into blocks, and the linking variables that tie the blocks together.

A block is a stretch of steps of one case, so a day, a year of the study and a future are all blocks. Given
the linking variables, each block is a subproblem of its own. They travel as one vector, called a point: the
sizes, each case's capacity variables, then each store's state of charge at the end of each block.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.design import Design, Plan
from hrps_pyomo.problem.equipment import Key
from hrps_pyomo.problem.problem import Case, Problem

BLOCKS = ("day", "week", "month", "horizon")


def fastest_block(problem: Problem) -> str:
    """The block that converges soonest on the kernel: the horizon, unless months have own charges."""
    if any(case.tariff.readings is not None for case in problem.cases):
        # Each block is then a linear programme, and several small ones are quicker than one large one.
        return "day" if len(problem.horizon.day_starts) <= 15 else "week"
    capacities = (each for case in problem.cases for each in case.tariff.capacities)
    return "month" if any(each.month is not None and each.price for each in capacities) else "horizon"


def case_prefix(problem: Problem, number: int) -> str:
    """What stands before the names of a case's Pyomo variables."""
    return f"case[{number}]." if len(problem.cases) > 1 else ""


class Cuts(NamedTuple):
    """For each block, running cost ≥ `constants` + `slopes` @ point, at every point."""

    constants: Array
    slopes: sparse.csr_array

    def at(self, point: Array) -> Array:
        return self.constants + self.slopes @ point


@dataclass(frozen=True, eq=False)
class Layout:
    """The blocks of a problem, case after case, and where each linking variable stands in a point."""

    problem: Problem
    block: str

    @cached_property
    def starts(self) -> Indices:
        """The first step of each of a case's blocks, then the number of steps. Weeks count from day 0."""
        horizon = self.problem.horizon
        days = horizon.day_starts[:-1]
        firsts = {"day": days, "week": days[::7], "month": horizon.month_starts[:-1], "horizon": days[:1]}
        if self.block not in firsts:
            raise InputError(f"block must be one of {', '.join(BLOCKS)}, not {self.block!r}.")
        return np.append(firsts[self.block], horizon.steps)

    @property
    def per_case(self) -> int:
        return len(self.starts) - 1

    @property
    def blocks(self) -> range:
        return range(len(self.problem.cases) * self.per_case)

    def case_number(self, block: int) -> int:
        return block // self.per_case

    def case(self, block: int) -> Case:
        return self.problem.cases[self.case_number(block)]

    def steps(self, block: int) -> range:
        return range(self.starts[block % self.per_case], self.starts[block % self.per_case + 1])

    def by_case(self, blocks: range) -> list[range]:
        """Consecutive blocks, cut wherever the case changes."""
        firsts = range(blocks.start - blocks.start % self.per_case, blocks.stop, self.per_case)
        return [range(max(first, blocks.start), min(first + self.per_case, blocks.stop)) for first in firsts]

    @cached_property
    def previous(self) -> Indices:
        """The block at whose final state of charge each one starts: every case is a cycle."""
        return np.roll(np.array(self.blocks).reshape(-1, self.per_case), 1, axis=1).ravel()

    @cached_property
    def size_columns(self) -> slice:
        return slice(self.problem.equipment.width)

    @cached_property
    def tariff_columns(self) -> list[slice]:
        """Those of each case's capacity variables."""
        counts = (len(case.tariff.capacities) for case in self.problem.cases)
        edges = np.cumsum([self.problem.equipment.width, *counts]).tolist()
        return [slice(first, stop) for first, stop in pairwise(edges)]

    @cached_property
    def state_columns(self) -> Indices:
        """Those of the states of charge: a row for each active store, with an entry for each block."""
        shape = len(self.problem.active_stores), len(self.blocks)
        return self.tariff_columns[-1].stop + np.arange(shape[0] * shape[1]).reshape(shape)

    @property
    def width(self) -> int:
        return int(self.tariff_columns[-1].stop + self.state_columns.size)

    @cached_property
    def keys(self) -> list[Key]:
        """The master's Pyomo variable for each column."""
        problem = self.problem
        tariffs = [
            (case_prefix(problem, number) + capacity.key[0], capacity.key[1])
            for number, case in enumerate(problem.cases)
            for capacity in case.tariff.capacities
        ]
        stores = problem.stores_of(problem.cases[0])
        states = [(f"{store.device.prefix}level_kwh", block) for store in stores for block in self.blocks]
        return [*(purchase.key for purchase in problem.equipment.purchases), *tariffs, *states]

    @cached_property
    def names(self) -> list[str]:
        """Those variables as Pyomo prints them, such as `overrun_norm_kw[0,2]`."""
        return [
            name if index is None else f"{name}[{','.join(map(str, np.atleast_1d(index)))}]"
            for name, index in self.keys
        ]

    def links(self, block: int) -> list[tuple[int, Key]]:
        """The columns that a block depends on, each with its variable in the block's own model."""
        case, first = self.case(block), self.tariff_columns[self.case_number(block)].start
        links = [(column, purchase.key) for column, purchase in enumerate(self.problem.equipment.purchases)]
        links += [
            (first + i, case.tariff.capacities[i].key) for i in case.tariff.capacities_in(self.steps(block))
        ]
        for store, columns in zip(self.problem.stores_of(case), self.state_columns, strict=True):
            start, end = columns[[self.previous[block], block]].tolist()
            prefix = store.device.prefix
            links += [(start, (f"{prefix}level_start", None)), (end, (f"{prefix}level_end", None))]
        return links

    def design(self, point: Array) -> Design:
        return self.problem.equipment.design(point[self.size_columns])

    def states(self, point: Array, blocks: range) -> tuple[Array, Array]:
        """The states of charge at the start and the end of these blocks, a row for each active store."""
        chosen = slice(blocks.start, blocks.stop)
        return point[self.state_columns[:, self.previous[chosen]]], point[self.state_columns[:, chosen]]

    def state_bounds(self, point: Array) -> tuple[Array, Array]:
        """The lowest and the highest states of charge at the point's sizes, shaped as `state_columns`."""
        weights, constants, min_soc, reserve = self._stores
        energy = weights @ point[self.size_columns] + constants
        return min_soc * energy + reserve, energy

    def plans(self, point: Array, accuracy: float) -> tuple[Plan, ...]:
        """Each case's plan. It serves a problem with at most one active store."""
        by_case = self.states(point, self.blocks)[0].sum(axis=0).reshape(-1, self.per_case).tolist()
        plans = []
        for case, columns, states in zip(self.problem.cases, self.tariff_columns, by_case, strict=True):
            plan = Plan(tuple(point[columns].tolist()), states[0], accuracy)
            if case.tariff.readings is not None:  # its linear programmes are solved again block by block
                plan = plan._replace(block_states=tuple(zip(self.starts[:-1].tolist(), states, strict=True)))
            plans.append(plan)
        return tuple(plans)

    def total_cost(self, point: Array, block_costs: Array) -> float:
        """Equation (25): the equipment, and each future's operation as risk weighs them."""
        problem, (by_point, by_block, constant) = self.problem, self._operating_costs
        by_future = by_point @ point + by_block @ block_costs + constant
        return problem.equipment.cost(point[self.size_columns]) + problem.futures.value(by_future)

    @cached_property
    def _operating_costs(self) -> tuple[Array, Array, Array]:
        futures = len(self.problem.futures.names)
        by_point, by_block = np.zeros((futures, self.width)), np.zeros((futures, len(self.blocks)))
        constant = np.zeros(futures)
        for number, (case, columns) in enumerate(zip(self.problem.cases, self.tariff_columns, strict=True)):
            by_point[case.future, columns] = case.weight * case.tariff.prices
            by_block[case.future, number * self.per_case : (number + 1) * self.per_case] = case.weight
            constant[case.future] += case.weight * case.tariff.fixed_charge
        return by_point, by_block, constant

    @cached_property
    def _stores(self) -> tuple[Array, Array, Array, Array]:
        """By active store and block: its working energy's weights and constant, min_soc, and kWh held."""
        problem, width = self.problem, self.problem.equipment.width
        by_case = [
            [
                [*each.energy.weights(width), each.energy.constant, each.min_soc, each.reserve]
                for each in stores
            ]
            for stores in map(problem.stores_of, problem.cases)
        ]
        shape = len(problem.cases), len(problem.active_stores), width + 3
        table = np.repeat(np.reshape(by_case, shape).swapaxes(0, 1), self.per_case, axis=1)
        held = table[..., width + 2].reshape(shape[1], shape[0], self.per_case)
        for number, case in enumerate(problem.cases):
            for row, store in enumerate(problem.stores_of(case)):
                if store.backup_kwh is not None:
                    held[row, number] += store.backup_kwh[self.starts[1:] - 1]
        return table[..., :width], table[..., width], table[..., width + 1], held.reshape(table.shape[:2])
