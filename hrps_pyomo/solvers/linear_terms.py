"""The linear terms of Pyomo expressions, gathered into flat lists.

Pyomo's own compiler takes longer than the solver on a day's model, and cannot leave a named expression whole.
"""

from collections.abc import Container
from typing import Any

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


class NotLinear(Exception):
    """Its argument is the term that is not."""


class LinearTerms:
    """`factors[k] · symbols[k]`, of one expression after another. A symbol may come more than once.

    A symbol is a variable, fixed or not, or a named expression whose id is in `kept_whole`.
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
