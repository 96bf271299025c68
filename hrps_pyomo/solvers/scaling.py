"""Units in which a model's variables, rows and costs are near 1, since solvers' tolerances are absolute."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.solvers.standard_form import StandardForm

_PHYSICAL = ("_kw", "_kwh", "_m2")  # the names of what a builder's `units.variable` measures
_FAR = 1e3  # a ratio of sizes that solvers take in their stride
_ROUNDS = 20


class Scaling(NamedTuple):
    """The solver sees x / `columns`, each row over `rows`, and the objective over `cost`."""

    columns: Array
    rows: Array
    cost: float
    matrix: sparse.csr_array


class _Entries(NamedTuple):
    row: Indices
    column: Indices
    value: Array


def scale(form: StandardForm) -> Scaling:
    """Choose a unit for each column, then for each row, then for the objective."""
    matrix = form.matrix
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    entries = _Entries(row, matrix.indices, matrix.data)
    typical = _typical_sizes(form, entries)
    columns = _capped_units(form, entries, typical)
    terms = matrix.data * columns[matrix.indices]
    rows = _row_units(form, row, np.abs(terms))
    scaled = sparse.csr_array((terms / rows[row], matrix.indices, matrix.indptr), shape=matrix.shape)
    return Scaling(columns, rows, _cost_unit(form, columns), scaled)


def _typical_sizes(form: StandardForm, entries: _Entries) -> Array:
    """The builder's units. Any other variable takes the size at which it matters in its rows."""
    default = 1.0 if form.units is None else form.units.variable
    size = np.full(len(form.cost), np.nan)
    if form.units is not None:
        for name, (_, at) in form.columns.items():
            size[at] = form.units.by_name.get(name, default if name.endswith(_PHYSICAL) else size[at])
    size[form.integer] = 1.0
    given = ~np.isnan(size)
    for _ in range(_ROUNDS):
        if not _infer_sizes(form, entries, size):
            break
    if (left := np.isnan(size)).any():
        found = size[~given & ~left]
        own = _smaller_side(*form.declared)
        size[left] = np.where(own > 0, own, np.median(found) if found.size else default)[left]
    return np.where(given | (np.abs(np.log(size / default)) > np.log(_FAR) / 2), size, default)


def _infer_sizes(form: StandardForm, entries: _Entries, size: Array) -> bool:
    """Infer some unknown sizes from the rows that they share with known ones. Returns whether it did."""
    row, column, value = entries
    unknown = np.isnan(size)[column]
    if not unknown.any():
        return False
    terms, whole = np.where(unknown, 0.0, np.abs(value) * size[column]), form.integer[column]
    count = len(form.row_lower)
    neighbours = _largest(row, np.where(whole, 0.0, terms), count)
    demands = np.maximum(np.maximum(form.row_lower, -form.row_upper), 0.0)
    # A cap or a big M may be far above anything that is used, so these come last.
    caps = np.maximum(_smaller_side(form.row_lower, form.row_upper), _largest(row, terms, count))
    for evidence in (neighbours, demands, caps):
        if (telling := unknown & (evidence[row] > 0)).any():
            guesses, at = evidence[row[telling]] / np.abs(value[telling]), column[telling]
            order = np.lexsort((guesses, at))
            filled, first, many = np.unique(at[order], return_index=True, return_counts=True)
            size[filled] = guesses[order][first + (many - 1) // 2]  # each one's median
            return True
    return False


def _capped_units(form: StandardForm, entries: _Entries, typical: Array) -> Array:
    """A variable that its bounds or a row keep far below its typical size takes that limit as its unit."""
    (row, column, value), (lower, upper), count = entries, form.declared, len(form.row_lower)
    movable = (lower < upper) & ~form.integer

    def shrunk(unit: Array, reach: Array) -> Array:
        return np.where(movable & (reach > 0) & (reach * _FAR < unit), reach, unit)

    unit = shrunk(typical, np.maximum(np.abs(lower), np.abs(upper)))
    terms, reach = np.abs(value) * unit[column], np.full(len(unit), np.inf)
    least = np.full(count, np.inf)
    np.minimum.at(least, row, terms)
    finest = np.where(least[row] < terms, least[row], 0.0)
    for sign, side in ((1, form.row_upper), (-1, form.row_lower)):
        uses_room = (sign * value > 0) & (lower[column] >= 0)
        room = np.abs(side) + np.bincount(row, np.where(uses_room, 0.0, terms), count)
        limits = (room[row] + finest) / np.abs(value)
        np.minimum.at(reach, column, np.where(uses_room & (limits > 0), limits, np.inf))
    return shrunk(unit, reach)


def _row_units(form: StandardForm, row: Indices, terms: Array) -> Array:
    """The largest term, unless it dwarfs the rest of its row, which would vanish in the tolerance."""
    count = len(form.row_lower)
    largest = _largest(row, terms, count)
    is_large = terms * _FAR >= largest[row]
    alone = np.bincount(row, is_large, count) == 1
    rest = _largest(row, np.where(is_large, 0.0, terms), count)
    rest = np.maximum(rest, _smaller_side(form.row_lower, form.row_upper))
    unit = np.where(alone & (rest > 0), np.clip(rest * _FAR, largest * 1e-12, largest), largest)
    return np.where(unit > 0, unit, 1.0)


def _cost_unit(form: StandardForm, columns: Array) -> float:
    """The builder's, unless the objective has been given another magnitude."""
    given = 1.0 if form.units is None else form.units.objective
    costs = np.abs(form.cost * columns)[form.cost != 0]
    if not costs.size:
        return given
    usual = max(float(np.median(costs)), float(costs.max()) / _FAR**2)
    return given if given / _FAR < usual < given * 100 * _FAR else usual


def _largest(row: Indices, terms: Array, count: int) -> Array:
    largest = np.zeros(count)
    np.maximum.at(largest, row, terms)
    return largest


def _smaller_side(lower: Array, upper: Array) -> Array:
    """The size of the bound nearest to zero that is neither zero nor infinite, or else 0."""
    nearest = np.minimum(*(np.where(side == 0, np.inf, np.abs(side)) for side in (lower, upper)))
    return np.where(nearest < np.inf, nearest, 0.0)
