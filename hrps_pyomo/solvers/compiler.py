"""The compiler, which turns a linear Pyomo model into a sparse matrix and refuses any other by name.

Pyomo's own compiler takes longer than the solver on a day's model, and cannot leave the nonlinear cost whole.
"""

from collections.abc import Callable, Container, Sequence
from textwrap import shorten
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    DivisionExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    identify_variables,
)
from pyomo.repn import generate_standard_repn
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.errors import InputError


class NotLinear(Exception):
    """Raised with the term that is not linear."""


class LinearTerms:
    """Collects the terms `factors[k] · symbols[k]` of one expression after another, in two flat lists.

    A symbol is a variable, fixed or not, or a named expression whose id is in `kept_whole`. It may repeat.
    """

    def __init__(self, kept_whole: Container[int]) -> None:
        self.kept_whole = kept_whole
        self.symbols: list[Any] = []
        self.factors: list[float] = []
        self.folded: list[Any] = []  # fixed variables that had to be read as numbers

    def add(self, expression: Any) -> float:
        """Append the expression's terms, and return its constant."""
        symbols, factors = self.symbols, self.factors
        constant, waiting = 0.0, [((expression,), 1.0)]
        while waiting:
            terms, factor = waiting.pop()
            for term in terms:
                kind = type(term)
                if kind is MonomialTermExpression:
                    number, variable = term.args
                    symbols.append(variable)
                    factors.append(factor * (number if type(number) is float else pyo.value(number)))
                elif kind is LinearExpression or kind is SumExpression:
                    waiting.append((term.args, factor))
                elif kind is VarData or isinstance(term, VarData) or id(term) in self.kept_whole:
                    symbols.append(term)
                    factors.append(factor)
                elif kind is NegationExpression:
                    waiting.append((term.args, -factor))
                elif _is_number(term):
                    constant += factor * pyo.value(term)
                elif (scaled := _as_multiple(term)) is None:
                    constant += self._add_other(term, factor)
                elif scaled[1] != 0:
                    waiting.append((scaled[:1], factor * scaled[1]))
        return constant

    def _add_other(self, term: Any, factor: float) -> float:
        """A product or a function can still be linear, given the variables that are fixed."""
        found = generate_standard_repn(term, quadratic=False)
        if not found.is_linear():
            raise NotLinear(term)
        self.folded += [variable for variable in identify_variables(term) if variable.fixed]
        self.symbols += found.linear_vars
        self.factors += [factor * number for number in found.linear_coefs]
        return float(factor * found.constant)


def _is_number(term: Any) -> bool:
    return type(term) in native_numeric_types or not term.is_potentially_variable()


def _as_multiple(term: Any) -> tuple[Any, float] | None:
    """(inner, number) if the term is number · inner."""
    if term.is_named_expression_type():
        return term.expr, 1.0
    if type(term) in (ProductExpression, DivisionExpression):
        left, right = term.args
        if type(term) is DivisionExpression:
            return (left, 1 / pyo.value(right)) if _is_number(right) else None
        if _is_number(left):
            return right, pyo.value(left)
        if _is_number(right):
            return left, pyo.value(right)
    return None


_ELSEWHERE = "or give the model to another Pyomo solver"
_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)


class Positions(NamedTuple):
    """Where the members of one Pyomo component stand in the matrix."""

    keys: list[Any]
    at: Indices


class Compiler:
    """Numbers a model's variables and active constraints, and gathers their coefficients in `matrix`.

    The objective is the last row of `matrix`, and the expressions `kept_whole` are its last columns.
    `subjects` has, by a constraint's name, what messages call the member with a given index.
    """

    def __init__(
        self,
        model: pyo.ConcreteModel,
        objective: Any,
        kept_whole: Sequence[Any],
        subjects: dict[str, Callable[[Any], str]] | None = None,
    ) -> None:
        _refuse_other_components(model)
        self._model, self._kept_whole, self._subjects = model, kept_whole, subjects or {}
        self._terms, self._ends = LinearTerms({id(each) for each in kept_whole}), [0]
        self._column: dict[int, int] = {}
        self.variables: list[Any] = []
        self.columns: dict[str, Positions] = {}
        self.rows: dict[str, Positions] = {}
        for component in model.component_objects(pyo.Var, active=True):
            self._add_columns(component)
        self.row_lower, self.row_upper = self._add_rows()
        try:
            self.offset = self._terms.add(objective)
        except _UNREADABLE as error:
            raise _refusal("The objective", error) from None
        self._ends.append(len(self._terms.symbols))
        folded = self._columns_of(self._terms.folded)
        self.matrix = self._matrix()
        self.folded = np.isin(np.arange(len(self.variables)), folded)
        self._require_numbers()

    def bounds(self, columns: Indices | None = None) -> tuple[Array, Array, Array, Mask]:
        """Each variable's two bounds, its value if it is fixed (else NaN), and whether it is an integer."""
        table, steps = [], {}
        for variable in self.variables if columns is None else map(self.variables.__getitem__, columns):
            domain = variable.domain
            if id(domain) not in steps:
                steps[id(domain)] = _step(variable)
            try:
                lower, upper = variable.bounds
            except ValueError as error:
                raise _refusal(f"A bound of {variable.name}", error) from None
            value = variable.value if variable.fixed else np.nan
            if variable.fixed and (value is None or not np.isfinite(value)):
                raise InputError(f"{variable.name} is fixed at {value}. Fix it at a finite number.")
            table += [-np.inf if lower is None else lower, np.inf if upper is None else upper]
            table += [value, steps[id(domain)]]
        lower, upper, fixed, step = np.array(table, dtype=float).reshape(-1, 4).T.copy()
        return lower, upper, fixed, step == 1

    def _add_columns(self, component: Any) -> None:
        members, column = dict(component.items()), self._column
        for variable in members.values():
            if id(variable) not in column:  # a Reference lists variables a second time
                column[id(variable)] = len(self.variables)
                self.variables.append(variable)
        at = np.array([column[id(variable)] for variable in members.values()], dtype=np.int64)
        self.columns[component.name] = Positions(list(members), at)

    def _add_rows(self) -> tuple[Array, Array]:
        terms, lowers, uppers = self._terms, list[float](), list[float]()
        numbers: dict[int, int] = {}
        for component in self._model.component_objects(pyo.Constraint, active=True):
            members = {key: row for key, row in component.items() if row.active}
            for key, row in members.items():
                if id(row) in numbers:
                    continue
                try:
                    lower, body, upper = row.to_bounded_expression()
                    constant = terms.add(body)
                    lowers.append(-np.inf if lower is None else _side(lower, terms) - constant)
                    uppers.append(np.inf if upper is None else _side(upper, terms) - constant)
                except _UNREADABLE as error:
                    raise _refusal(self._subject(component.name, key), error) from None
                numbers[id(row)] = len(numbers)
                self._ends.append(len(terms.symbols))
            at = np.array([numbers[id(row)] for row in members.values()], dtype=np.int64)
            self.rows[component.name] = Positions(list(members), at)
        return np.array(lowers, dtype=float), np.array(uppers, dtype=float)

    def _columns_of(self, symbols: list[Any]) -> Indices:
        """Expressions that are kept whole count back from −1."""
        column = self._column | {id(each): -1 - k for k, each in enumerate(reversed(self._kept_whole))}
        try:
            return np.fromiter(map(column.__getitem__, map(id, symbols)), np.int64, len(symbols))
        except KeyError:
            for variable in symbols:
                if id(variable) not in column and id(variable) not in self._column:
                    self._adopt(variable)
            return self._columns_of(symbols)

    def _adopt(self, variable: Any) -> None:
        """A variable of a deactivated block counts if an active row uses it."""
        if variable.model() is not self._model.model():
            raise InputError(
                f"The model uses {variable.name}, which belongs to another model or was deleted. "
                "Use its value, or this model's own variable."
            )
        self._add_columns(variable.parent_component())

    def _matrix(self) -> sparse.csr_array:
        columns = self._columns_of(self._terms.symbols)
        width = len(self.variables) + len(self._kept_whole)
        entries = np.array(self._terms.factors, dtype=float), np.where(columns < 0, columns + width, columns)
        matrix = sparse.csr_array((*entries, self._ends), shape=(len(self._ends) - 1, width))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def _subject(self, name: str, key: Any) -> str:
        text = (
            self._subjects[name](key) if name in self._subjects else f"the constraint {_printed(name, key)}"
        )
        return text[0].upper() + text[1:]

    def _require_numbers(self) -> None:
        sound = np.append((self.row_lower < np.inf) & (self.row_upper > -np.inf), np.isfinite(self.offset))
        unsound = np.flatnonzero(~np.isfinite(self.matrix.data))
        sound[np.searchsorted(self.matrix.indptr, unsound, side="right") - 1] = False
        if not sound.all():
            row = int(sound.argmin())
            name = self._subject(*_member_at(self.rows, row)) if row < len(sound) - 1 else "The objective"
            raise InputError(f"{name} holds NaN or an infinite number. Give it finite numbers.")


def name_at(components: dict[str, Positions], position: int) -> str:
    """The name of a row or of a column."""
    return _printed(*_member_at(components, position))


def _member_at(components: dict[str, Positions], position: int) -> tuple[str, Any]:
    name, (keys, at) = next(each for each in components.items() if position in each[1].at)
    return name, keys[int((at == position).argmax())]


def _printed(name: str, key: Any) -> str:
    return name if key is None else f"{name}[{key}]"


_UNREADABLE = (NotLinear, ValueError, ArithmeticError, TypeError)


def _refusal(subject: str, error: Exception) -> InputError:
    if not isinstance(error, NotLinear):
        return InputError(f"{subject} cannot be evaluated: {error}")
    return InputError(
        f"{subject} is not linear: it holds {shorten(str(error.args[0]), 120)}. A scenario's own nonlinear "
        "cost needs Ipopt, which takes `curved_cost` as it was built. "
        f"Make any other term linear, {_ELSEWHERE}."
    )


def _side(bound: Any, terms: LinearTerms) -> float:
    """One side of a row. That of a ranged row may hold fixed variables."""
    if type(bound) is float or type(bound) is int:
        return bound
    terms.folded += list(identify_variables(bound))
    return float(pyo.value(bound))


def _step(variable: Any) -> int:
    """0 for a continuous variable, and 1 for an integer."""
    if variable.is_continuous():
        return 0
    first, _, step = variable.domain.get_interval()
    if step == 1 and (first is None or first == round(first)):
        return 1
    raise InputError(
        f"The domain of {variable.name} is neither an interval nor a run of integers. "
        "Write it with an integer variable, or with one binary variable for each value."
    )


def _refuse_other_components(model: pyo.ConcreteModel) -> None:
    """Anything else that can be deactivated is part of the problem: an SOS, a disjunction, a logical rule."""
    for component in model.component_objects(active=True):
        if component.ctype not in _UNDERSTOOD and hasattr(component, "deactivate") and len(component):
            raise InputError(
                f"{component.name} is a {component.ctype.__name__}, which these solvers cannot take. "
                f"Write it with linear constraints and integer variables, {_ELSEWHERE}."
            )
