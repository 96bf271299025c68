"""From a full model that a user's function has changed, to the numbers of what it added."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.contracts import Extend
from hrps_pyomo.errors import InfeasibleError, InputError
from hrps_pyomo.extensions.extension import Affine, Extension, Variable, member_name
from hrps_pyomo.extensions.user_function import AsBuilt, Narrowed, call
from hrps_pyomo.problem.design import SIZES, Flows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.solvers.compiler import Compiler

_UNKNOWN = -1  # in place of the column of a variable that an extension cannot use


def captured(model: pyo.ConcreteModel, extend: Extend) -> Extension:
    """Call the function on a full model that has every flow as a variable. The model is of no use after."""
    model.additions.applied = False
    built = AsBuilt(model)
    call(extend, model)
    with PauseGC():
        built.require_unchanged()
        narrowed = list(built.narrowed())
        for component in (*built.rows, model.total_cost):
            component.deactivate()
        return _Reader(model, built, narrowed).extension()


class _Reader:
    """Compiles the rows that are left active, with the supplies and the costs as further rows."""

    def __init__(self, model: pyo.ConcreteModel, built: AsBuilt, narrowed: list[Narrowed]) -> None:
        self.model, self.built, self.problem = model, built, model.problem
        additions = model.additions
        # As rows, they are compiled and refused like any other, under a name that says what they are.
        self.bounds = self._as_rows(
            "the bound on", {each.variable.name: (each.variable, *each[1:]) for each in narrowed}
        )
        self.supplies = {
            name: self._as_rows(f"add_supply({name!r})", {t: (kw, 0.0, 0.0) for t, kw in by_step.items()})
            for name, by_step in additions.supplies.items()
        }
        self.costs = {
            name: self._as_rows(f"add_cost({name!r})", {0: (cost, 0.0, 0.0)})
            for name, cost in additions.costs.items()
        }
        try:
            self.compiled = Compiler(model, 0, [])
        except InputError as error:
            raise InputError(self._reworded(str(error))) from None

    def extension(self) -> Extension:
        compiled, steps = self.compiled, self.problem.horizon.steps
        variables, own = self._own_variables()
        lower, upper, fixed, integer = (each[own] for each in compiled.bounds())
        lower, upper = (np.where(np.isnan(fixed), side, fixed) for side in (lower, upper))
        names = self._row_names()
        matrix, constants = self._in_columns(own, names)
        row_lower, row_upper = compiled.row_lower - constants, compiled.row_upper - constants

        def term(component: Any, height: int) -> Affine:
            keys, at = compiled.rows[component.name]
            placed = sparse.csr_array((np.ones(len(at)), (np.array(keys, int), at)), (height, len(names)))
            return Affine(_canonical(placed @ matrix), placed @ -row_upper)

        terms = [compiled.rows[each.name].at for each in (*self.supplies.values(), *self.costs.values())]
        is_rule = np.isfinite(row_lower) | np.isfinite(row_upper)
        is_rule[np.concatenate([np.zeros(0, dtype=np.int64), *terms])] = False
        rules = np.flatnonzero(is_rule)
        extension = Extension(
            steps=steps,
            variables=variables,
            lower=np.where(integer, np.ceil(lower), lower),
            upper=np.where(integer, np.floor(upper), upper),
            integer=integer.astype(bool),
            matrix=_canonical(matrix[rules]),
            row_lower=row_lower[rules],
            row_upper=row_upper[rules],
            row_names=tuple(names[row] for row in rules),
            supplies={name: term(each, steps) for name, each in self.supplies.items()},
            costs={name: term(each, 1) for name, each in self.costs.items()},
        )
        _require_room(extension)
        _require_metered_levels(self.problem, extension)
        return extension

    def _as_rows(self, name: str, terms: dict[Any, tuple[Any, Any, Any]]) -> Any:
        rule = {
            key: (lower, term if pyo.is_potentially_variable(term) else LinearExpression([term]), upper)
            for key, (term, lower, upper) in terms.items()
            if (lower, upper) != (None, None)
        }
        self.model.add_component(name, component := pyo.Constraint(list(rule), rule=rule))
        return component

    def _reworded(self, message: str) -> str:
        """The compiler takes a cost or a supply for a constraint."""
        for name, rows in self.costs.items():
            message = message.replace(f"constraint {rows.name}[0]", f"cost {name!r}")
        for name, rows in self.supplies.items():
            message = message.replace(f"constraint {rows.name}[", f"supply {name!r} in step [")
        return message

    def _row_names(self) -> list[str]:
        names = [""] * len(self.compiled.row_lower)
        for name, (keys, at) in reversed(self.compiled.rows.items()):
            for key, row in zip(keys, at.tolist(), strict=True):
                names[row] = f"the bound on {key}" if name == self.bounds.name else member_name(name, key)
        return names

    def _own_variables(self) -> tuple[tuple[Variable, ...], Indices]:
        """With their places among the compiled variables. A Reference adds none."""
        variables, places, count = [], [np.zeros(0, dtype=np.int64)], len(self.built.variables)
        for name, (keys, at) in self.compiled.columns.items():
            if (new := at >= count).any():
                component = self.compiled.variables[at[new][0]].parent_component()
                keys = [_plain(key) for key, is_new in zip(keys, new, strict=True) if is_new]
                variables.append(Variable(name, keys, component.index_set() is self.model.steps))
                places.append(at[new])
                count += len(keys)
        return tuple(variables), np.concatenate(places)

    def _in_columns(self, own: Indices, names: list[str]) -> Affine:
        """The compiled rows on the extension's columns. Other variables follow from those, or are refused."""
        problem, compiled, steps = self.problem, self.compiled, self.problem.horizon.steps
        count, equipment = len(compiled.variables), problem.equipment
        column, factor, constant = np.full(count, _UNKNOWN), np.ones(count), np.zeros(count)
        place = {id(variable): at for at, variable in enumerate(compiled.variables)}
        levels = problem.cases[0].tariff.levels
        level_places = [place[id(self.model.component(each.key[0])[each.key[1]])] for each in levels]
        ours = [compiled.columns[name].at for name in (*SIZES, *Flows._fields)]
        places = np.concatenate([*ours, np.array(level_places, dtype=np.int64), own])
        column[places] = np.arange(len(places))
        for at, level in zip(level_places, levels, strict=True):
            if level.limit is not None:
                factor[at], constant[at] = 0.0, level.limit
        if equipment.has_storage:
            column[place[id(self.model.level_start)]] = column[place[id(self.model.stored_kwh[steps - 1])]]
        for size in np.flatnonzero(equipment.units).tolist():
            at, unit = (
                place[id(self.model.component(equipment.purchases[size].size.count))],
                equipment.units[size],
            )
            column[at], factor[at], constant[at] = size, 1 / unit, -equipment.existing[size] / unit
        rows, known = compiled.matrix[:-1], np.flatnonzero(column != _UNKNOWN)
        if (unknown := np.flatnonzero(column[rows.indices] == _UNKNOWN)).size:
            raise InputError(
                f"In the extension, {names[np.searchsorted(rows.indptr, unknown[0], side='right') - 1]} uses "
                f"{compiled.variables[rows.indices[unknown[0]]].name}, which only helps to state the bill. "
                "Write it with the sizes, the flows of each step and the tariff's powers."
            )
        change = sparse.csr_array((factor[known], (known, column[known])), (count, len(places)))
        return Affine(rows @ change, rows @ constant)


def _require_room(extension: Extension) -> None:
    if (empty := np.flatnonzero(~(extension.lower <= extension.upper))).size:
        raise InfeasibleError(
            f"No value lies within the bounds of the extension's {extension.own_name(int(empty[0]))}."
        )
    if (empty := np.flatnonzero(extension.row_lower > extension.row_upper)).size:
        raise InfeasibleError(f"No value lies between the two sides of {extension.row_names[empty[0]]}.")


def _require_metered_levels(problem: Problem, extension: Extension) -> None:
    """The bill takes the least tariff levels that cover the imports, so nothing may gain from higher ones."""
    levels = problem.cases[0].tariff.levels
    is_norm = np.isin(np.arange(len(levels)), problem.cases[0].tariff.norms)
    free, never = np.full(extension.steps, np.inf), np.zeros(extension.steps)
    terms: list[tuple[Any, sparse.csr_array, Array, Array]] = [
        (extension.row_names, extension.matrix, extension.row_lower, extension.row_upper),
        *(([f"the cost {name!r}"], each.matrix, -free, never) for name, each in extension.costs.items()),
        *(
            ([f"the supply {name!r}"] * len(free), each.matrix, never, never)
            for name, each in extension.supplies.items()
        ),
    ]
    for names, matrix, lower, upper in terms:
        used = matrix[:, extension.first_level : extension.first_own].tocoo()
        lifts = np.isfinite(np.where(used.data > 0, lower[used.row], upper[used.row])) | is_norm[used.col]
        if lifts.any():
            raise InputError(
                f"In the extension, {names[used.row[lifts][0]]} could gain from a higher "
                f"{member_name(*levels[used.col[lifts][0]].key)} than the meter shows. "
                "Only cap a tariff's power, or put a cost on it."
            )


def _canonical(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _plain(key: Any) -> Any:
    """An index that JSON can hold."""
    if isinstance(key, tuple):
        return tuple(map(_plain, key))
    key = key.item() if isinstance(key, np.number) else key
    return key if key is None or isinstance(key, int | float | str) else str(key)
