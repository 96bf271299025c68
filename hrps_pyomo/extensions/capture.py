"""From a full model that a user's function has changed, to the numbers of what it added."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression
from scipy import sparse

from hrps_pyomo.arrays import Indices
from hrps_pyomo.contracts import Extend
from hrps_pyomo.errors import InfeasibleError, InputError
from hrps_pyomo.extensions.equations import shared_variables
from hrps_pyomo.extensions.extension import (
    Affine,
    Extension,
    Sections,
    Variable,
    member_name,
    with_added_sizes,
)
from hrps_pyomo.extensions.user_function import Snapshot, call, require_function
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.solvers.compiler import Compiler


def extended(problem: Problem, extend: Extend, build: Callable[[Problem], pyo.ConcreteModel]) -> Problem:
    """The problem with what the function adds. `build` makes a full model with every flow as a variable."""
    require_function(extend)
    found = []
    for case in problem.cases:
        with PauseGC():  # Python's collector would search the model again and again while it lives
            found.append(_captured(build(problem.only(case)), extend, problem, case))
    for case, extension in zip(problem.cases, found, strict=True):
        if extension.sizes != found[0].sizes:
            raise InputError(
                f"The extension calls add_size otherwise in {problem.name_of(case)} than in "
                f"{problem.name_of(problem.cases[0])}. A size is common to all: give it the same arguments."
            )
    problem = with_added_sizes(problem, found[0].sizes).with_extensions(_with_the_same_names(found))
    for case in problem.cases:
        if case.nonlinear is not None:
            case.nonlinear.require_convex(problem.highest_import(case))  # a further load widens the range
    return problem


def _with_the_same_names(extensions: list[Extension]) -> list[Extension]:
    """Each with zero for any supply or cost that only other cases have."""
    traits = {name: traits for each in extensions for name, traits in each.traits.items()}
    costs = dict.fromkeys(name for each in extensions for name in each.costs)

    def filled(terms: dict[str, Affine], names: Any, shape: tuple[int, int]) -> dict[str, Affine]:
        return {name: terms.get(name, Affine(sparse.csr_array(shape), np.zeros(shape[0]))) for name in names}

    return [
        replace(
            each,
            supplies=filled(each.supplies, traits, (each.first.steps, each.matrix.shape[1])),
            costs=filled(each.costs, costs, (1, each.matrix.shape[1])),
            traits=traits | each.traits,
        )
        for each in extensions
    ]


def _captured(model: pyo.ConcreteModel, extend: Extend, problem: Problem, case: Case) -> Extension:
    """Call the function on the model of one case. The model is of no use after."""
    model.additions.applied = False
    before = Snapshot(model)
    call(extend, model, problem, case)
    before.require_unchanged()
    extension = _Reader(model, before).extension()
    if (empty := np.flatnonzero(~(extension.lower <= extension.upper))).size:
        name = extension.own_name(int(empty[0]))
        raise InfeasibleError(f"No value lies within the bounds of the extension's {name}.")
    if (empty := np.flatnonzero(extension.row_lower > extension.row_upper)).size:
        raise InfeasibleError(f"No value lies between the two sides of {extension.row_names[empty[0]]}.")
    _require_metered_capacities(model.problem, extension)
    return extension


class _Reader:
    """Compiles the user's constraints, with the narrowed bounds, supplies and costs as further rows."""

    def __init__(self, model: pyo.ConcreteModel, before: Snapshot) -> None:
        self.model, self.problem = model, model.problem
        self.subjects: dict[str, Callable[[Any], str]] = {}
        for component in (*before.constraints, model.total_cost):
            component.deactivate()
        for size in model.additions.sizes:
            before.include(model.component(size.name), (size.lower, size.upper))
        self.built = {id(variable) for variable, _, _ in before.variables}
        narrowed = {variable.name: (lower, variable, upper) for variable, lower, upper in before.narrowed()}
        self.bounds = self._as_rows("the bound on {1}", "", narrowed)
        self.supplies = {
            name: self._as_rows(
                "the supply {!r} in step [{}]", name, {t: (0, kw, 0) for t, kw in each.items()}
            )
            for name, each in model.additions.supplies.items()
        }
        self.costs = {
            name: self._as_rows("the cost {!r}", name, {0: (0, cost, 0)})
            for name, cost in model.additions.costs.items()
        }
        self.compiled = Compiler(model, 0, [], self.subjects)

    def extension(self) -> Extension:
        compiled, first = self.compiled, Sections.of(self.problem, self.problem.cases[0])
        variables, own = self._own_variables()
        lower, upper, fixed, integer = compiled.bounds(own)
        lower, upper = (np.where(np.isnan(fixed), side, fixed) for side in (lower, upper))
        names = [""] * len(compiled.row_lower)
        for name, (keys, at) in reversed(compiled.rows.items()):
            for key, row in zip(keys, at.tolist(), strict=True):
                names[row] = self.subjects[name](key) if name in self.subjects else member_name(name, key)
        matrix, constants = self._in_columns(first, own, names)
        row_lower, row_upper = compiled.row_lower - constants, compiled.row_upper - constants
        is_constraint = np.isfinite(row_lower) | np.isfinite(row_upper)

        def take_out(component: str, height: int) -> Affine:
            keys, at = compiled.rows[component]
            is_constraint[at] = False
            placed = sparse.csr_array((np.ones(len(at)), (np.array(keys, int), at)), (height, len(names)))
            return Affine(_canonical(placed @ matrix), placed @ -row_upper)

        supplies = {name: take_out(each, first.steps) for name, each in self.supplies.items()}
        costs = {name: take_out(each, 1) for name, each in self.costs.items()}
        rows = np.flatnonzero(is_constraint)
        return Extension(
            first=first,
            variables=variables,
            lower=np.where(integer, np.ceil(lower), lower),
            upper=np.where(integer, np.floor(upper), upper),
            integer=integer,
            matrix=_canonical(matrix[rows]),
            row_lower=row_lower[rows],
            row_upper=row_upper[rows],
            row_names=tuple(names[row] for row in rows),
            supplies=supplies,
            costs=costs,
            traits=self.model.additions.traits,
            sizes=tuple(self.model.additions.sizes),
        )

    def _as_rows(self, subject: str, name: str, terms: dict[Any, tuple[Any, Any, Any]]) -> str:
        """Add each (lower, term, upper) as a row, which messages call `subject`. Returns the rows' name."""
        rule = {
            key: (lower, term if pyo.is_potentially_variable(term) else LinearExpression([term]), upper)
            for key, (lower, term, upper) in terms.items()
            if (lower, upper) != (None, None)
        }
        self.model.add_component(
            f"captured {len(self.subjects)}", rows := pyo.Constraint(list(rule), rule=rule)
        )
        self.subjects[rows.name] = lambda key: subject.format(name, key)
        return str(rows.name)

    def _own_variables(self) -> tuple[tuple[Variable, ...], Indices]:
        """With their places among the compiled variables. A Reference adds none."""
        variables, places = [], [np.zeros(0, dtype=np.int64)]
        is_new = np.array([id(variable) not in self.built for variable in self.compiled.variables])
        for name, (keys, at) in self.compiled.columns.items():
            if (new := is_new[at]).any():
                component = self.compiled.variables[at[new][0]].parent_component()
                keys = [_plain(key) for key in compress(keys, new)]
                variables.append(Variable(name, keys, component.index_set() is self.model.steps))
                places.append(at[new])
                is_new[at] = False
        return tuple(variables), np.concatenate(places)

    def _in_columns(self, first: Sections, own: Indices, names: list[str]) -> Affine:
        """The compiled rows on the extension's columns. Other variables follow from those, or are refused."""
        model, compiled, case = self.model, self.compiled, self.problem.cases[0]
        shared, equipment = shared_variables(model, case), self.problem.equipment
        place = {id(variable): at for at, variable in enumerate(compiled.variables)}
        # Each compiled variable is factor · its column + constant. The column −1 stands for none.
        column, factor, constant = np.full(len(place), -1), np.ones(len(place)), np.zeros(len(place))
        column[[place[id(variable)] for variable in shared.values()]] = list(shared)
        column[own] = first.own + np.arange(len(own))
        for number, capacity in enumerate(case.tariff.capacities, first.capacities):
            if capacity.limit is not None:
                at = place[id(shared[number])]
                factor[at], constant[at] = 0.0, capacity.limit
        for store in self.problem.stores_of(case):
            start, stored = (
                model.find_component(store.device.prefix + n) for n in ("level_start", "stored_kwh")
            )
            column[place[id(start)]] = column[place[id(stored[first.steps - 1])]]
        for number in np.flatnonzero(equipment.units).tolist():
            purchase, unit = equipment.purchases[number], equipment.units[number]
            at = place[id(model.find_component(purchase.size.count)[purchase.key[1]])]
            column[at], factor[at], constant[at] = number, 1 / unit, -equipment.existing[number] / unit
        rows, known = compiled.matrix[:-1], np.flatnonzero(column >= 0)
        entries = [(factor[known], known, column[known])]
        if (readings := case.tariff.readings) is not None:  # a reading is the mean of its steps' imports
            counts, metered = np.diff(readings), compiled.columns["metered_kw"].at
            imports = column[compiled.columns["import_kw"].at]
            entries.append((np.repeat(1 / counts, counts), np.repeat(metered, counts), imports))
        factors, variables, columns = map(np.concatenate, zip(*entries, strict=True))
        if (unknown := np.flatnonzero(~np.isin(rows.indices, variables))).size:
            raise InputError(
                f"In the extension, {names[rows.tocoo().row[unknown[0]]]} uses "
                f"{compiled.variables[rows.indices[unknown[0]]].name}, which only helps to state the bill. "
                "Write it with the sizes, the flows of each step and the tariff's powers."
            )
        change = sparse.csr_array((factors, (variables, columns)), (len(place), first.own + len(own)))
        return Affine(rows @ change, rows @ constant)


def _require_metered_capacities(problem: Problem, extension: Extension) -> None:
    """The bill takes the least capacities that cover the imports, so nothing may gain from higher ones."""
    tariff, first = problem.cases[0].tariff, extension.first
    free, held = np.full(first.steps, np.inf), np.zeros(first.steps)
    terms: list[tuple[Any, ...]] = [
        (extension.row_names, extension.matrix, extension.row_lower, extension.row_upper),
        *(([f"the cost {name!r}"], each.matrix, -free, held) for name, each in extension.costs.items()),
        *(
            ([f"the supply {n!r}"] * len(free), each.matrix, held, held)
            for n, each in extension.supplies.items()
        ),
    ]
    for names, matrix, lower, upper in terms:
        used = matrix[:, first.capacities : first.own].tocoo()
        gains = np.isfinite(np.where(used.data > 0, lower[used.row], upper[used.row]))
        if (gains := gains | np.isin(used.col, tariff.norms)).any():
            raise InputError(
                f"In the extension, {names[used.row[gains][0]]} could gain from a higher "
                f"{member_name(*tariff.capacities[used.col[gains][0]].key)} than the meter shows. "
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
