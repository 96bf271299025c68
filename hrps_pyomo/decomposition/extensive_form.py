"""The full model as a matrix, without the seconds that Pyomo takes to build and compile a year of steps.

The full model (23) is the master (35) with each block's subproblem (24) in place of its estimate. Blocks that
are alike share one compiled model, so joining them is quick, and the builders still state every equation.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.contracts import Constraints
from hrps_pyomo.decomposition.block_forms import BlockForms
from hrps_pyomo.extensions.equations import OWN, flow_names
from hrps_pyomo.models.formulations import full_model, master_model
from hrps_pyomo.problem.blocks import Layout, case_prefix
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.solvers.compiler import Positions
from hrps_pyomo.solvers.standard_form import StandardForm, standard_form

_MANY_STEPS = 2000  # in all cases: below this, the plain way takes a fraction of a second
_BLOCK_STEPS = 360


def full_form(
    problem: Problem, constraints: Constraints | None = None, formulation: str = "energy"
) -> StandardForm:
    """A compiled model with the optimum of `full_model`, and its variables under the same names."""
    if _is_large(problem) and formulation == "energy" and problem.is_linear:
        return joined_blocks(problem, constraints)
    model = full_model(problem, formulation, constraints)
    return standard_form(model, curves=model.curves)


def _is_large(problem: Problem) -> bool:
    return problem.horizon.steps * len(problem.cases) >= _MANY_STEPS


class _Stretches(Layout):
    """Blocks of a few hundred steps, which are quick to compile and not too many to join."""

    @cached_property
    def starts(self) -> Indices:
        horizon, tariffs = self.problem.horizon, [case.tariff for case in self.problem.cases]
        if horizon.steps > 2 * _BLOCK_STEPS * horizon.days:  # parts of a day, which cut no meter's interval
            meters = (each.readings for each in tariffs if each.readings is not None)
            ends = reduce(np.intersect1d, meters, np.arange(horizon.steps))
            return np.union1d(ends[:: max(1, _BLOCK_STEPS * len(ends) // horizon.steps)], horizon.day_starts)
        # Few weeks are alike where the tariff has charges on power.
        has_charges = any(not each.is_limit for tariff in tariffs for each in tariff.ceilings)
        return Layout(self.problem, "day" if has_charges or horizon.days < 70 else "week").starts


def joined_blocks(problem: Problem, constraints: Constraints | None = None) -> StandardForm:
    """The extensive form of a linear problem's decomposition. Only the master's rows keep their names."""
    layout = _Stretches(problem.with_extensions([None] * len(problem.cases)), "stretch")
    forms = BlockForms(layout, standard_form, every_flow=problem.extension is not None)
    whole = _Assembly(standard_form(master_model(_Stretches(problem, "stretch"), constraints)), layout)
    for number, blocks in enumerate(layout.by_case(layout.blocks)):
        balance = np.concatenate([whole.add_block(each, forms.of(each)) for each in blocks])
        if problem.extension is not None:
            whole.add_extension(problem, number, balance)
    return whole.form()


class _Assembly:
    """The master, and the columns, rows and costs that have been joined to it so far."""

    def __init__(self, master: StandardForm, layout: Layout) -> None:
        self.master, self.layout, self.linking = master, layout, master.columns_at(layout.keys)
        self.height, self.width = master.matrix.shape
        self.names: dict[str, list[tuple[Indices, Indices]]] = defaultdict(list)  # keys, and their columns
        self.starts: dict[str, Positions] = {}  # each store's `level_start`, which is one of the master's
        self.bounds: list[Any] = []  # of new columns: lower, upper, integer
        self.sides: list[Any] = [(master.row_lower, master.row_upper)]
        self.entries: list[Any] = []  # rows, columns, values
        self.shifts: list[tuple[Indices, Array]] = []  # constants that join some rows' terms
        self.costs: list[Any] = []  # blocks, columns, values
        self.constant_costs = np.zeros(len(layout.blocks))

    def add_block(self, number: int, form: StandardForm) -> Indices:
        """Join a block, with the master's variables for its copies and no slack. Returns its balance rows."""
        layout, column = self.layout, np.full(len(form.cost), -1)
        prefix, steps = case_prefix(layout.problem, layout.case_number(number)), layout.steps(number)
        in_point, keys = zip(*layout.links(number), strict=True)
        column[form.columns_at(keys)] = self.linking[list(in_point)]
        shift = steps.start - form.columns["import_kw"].keys[0]
        for name, (members, at) in form.columns.items():
            if name.endswith("level_start"):
                self.starts.setdefault(prefix + name, Positions(members, column[at]))
            elif len(at) and column[at[0]] < 0 and not name.startswith("over_"):
                bounds = form.lower[at], form.upper[at], form.integer[at]
                column[at] = self._add_columns(prefix + name, np.array(members) + shift, bounds)
        rows = self._add_rows(form.row_lower, form.row_upper)
        self.entries.append(_placed(form.matrix, rows, column))
        used = np.flatnonzero((form.cost != 0) & (column >= 0))
        self.costs.append((np.full(len(used), number), column[used], form.cost[used]))
        self.constant_costs[number] = form.offset
        return rows[form.rows["balance"].at]

    def add_extension(self, problem: Problem, number: int, balance: Indices) -> None:
        """Join a case's extension. Its costs go to the case's first block."""
        case, prefix, layout = problem.cases[number], case_prefix(problem, number), self.layout
        extension, block = case.extension, number * layout.per_case
        assert extension is not None
        bounds = extension.lower, extension.upper, extension.integer & (extension.lower < extension.upper)
        column = np.concatenate(
            [
                self.linking[layout.size_columns],
                *(at for name in flow_names(case) for _, at in self.names[prefix + name]),
                self.linking[layout.tariff_columns[number]],
                self._add_columns(prefix + OWN, np.arange(len(extension.lower)), bounds),
            ]
        )
        rows = self._add_rows(extension.row_lower, extension.row_upper)
        self.entries.append(_placed(extension.matrix, rows, column))
        for supply in extension.supplies.values():
            self.entries.append(_placed(supply.matrix, balance, column))
            self.shifts.append((balance, supply.constants))
        for cost in extension.costs.values():
            self.costs.append(_placed(cost.matrix, np.array([block]), column))
            self.constant_costs[block] += cost.constants.item()

    def form(self) -> StandardForm:
        """The whole, with each block's cost in place of its estimate, in the objective and in the rows."""
        master, problem = self.master, self.layout.problem
        estimates, columns = master.columns_of("block_cost"), dict(self.starts)
        for name, parts in self.names.items():
            keys, at = map(np.concatenate, zip(*parts, strict=True))
            columns[name] = Positions(keys.tolist(), at)
        wide = master.with_columns(columns, *map(np.concatenate, zip(*self.bounds, strict=True)))
        costs = _matrix(self.costs, (len(estimates), self.width))
        others = sparse.diags_array(1.0 - np.isin(np.arange(self.width), estimates))
        own_rows = wide.matrix @ others + master.matrix[:, estimates] @ costs
        self.entries.append(_placed(own_rows, np.arange(own_rows.shape[0]), np.arange(self.width)))
        self.shifts.append((np.arange(own_rows.shape[0]), master.matrix[:, estimates] @ self.constant_costs))
        row_lower, row_upper = map(np.concatenate, zip(*self.sides, strict=True))
        for rows, constants in self.shifts:
            row_lower[rows] -= constants
            row_upper[rows] -= constants
        wide.lower[estimates] = wide.upper[estimates] = 0.0
        assert master.units is not None
        return replace(
            wide,
            cost=others @ wide.cost + master.cost[estimates] @ costs,
            offset=master.offset + float(master.cost[estimates] @ self.constant_costs),
            matrix=_matrix(self.entries, (self.height, self.width)),
            row_lower=row_lower,
            row_upper=row_upper,
            units=master.units._replace(objective=problem.running_weight * problem.step_cost_scale),
            curve_matrix=sparse.csr_array((self.height, 0)),
        )

    def _add_columns(self, name: str, keys: Indices, bounds: Any) -> Indices:
        at = np.arange(self.width, self.width + len(keys))
        self.width += len(keys)
        self.names[name].append((keys, at))
        self.bounds.append(bounds)
        return at

    def _add_rows(self, lower: Array, upper: Array) -> Indices:
        self.height += len(lower)
        self.sides.append((lower, upper))
        return np.arange(self.height - len(lower), self.height)


def _placed(matrix: sparse.csr_array, rows: Indices, columns: Indices) -> tuple[Indices, Indices, Array]:
    """A matrix's entries in these rows and columns of the whole. Those in a column of −1 are left out."""
    matrix = sparse.csr_array(matrix)
    row, column = np.repeat(rows, np.diff(matrix.indptr)), columns[matrix.indices]
    return row[column >= 0], column[column >= 0], matrix.data[column >= 0]


def _matrix(entries: list[Any], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
