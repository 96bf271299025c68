"""An extension cut up by block, or the reason why it cannot be."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hrps_pyomo.arrays import Indices, Mask
from hrps_pyomo.errors import InputError
from hrps_pyomo.extensions.extension import Extension, member_name
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.problem import Case, Problem

_REMEDY = "Use hrps.Monolithic()"


class Share(NamedTuple):
    """One block's part of an extension. What touches no step goes to a case's first block."""

    columns: Mask
    rows: Indices
    has_constants: bool


def share_of(layout: Layout, block: int) -> Share | None:
    """None without an extension."""
    if layout.problem.extension is None:
        return None
    columns, rows = _owners(layout.problem, layout.case(block), layout.block)
    number = block % layout.per_case
    return Share(columns == number, np.flatnonzero(rows == number), number == 0)


@lru_cache(maxsize=1)
def _owners(problem: Problem, case: Case, block: str) -> tuple[Indices, Indices]:
    """The block of each column and row. InputError names a row or a variable that ties two together."""
    extension = case.extension
    assert extension is not None
    _require_no_capacities(case, extension)
    first = extension.first
    step_block = np.searchsorted(Layout(problem, block).starts, np.arange(first.steps), side="right") - 1
    supplies = [each.matrix for each in extension.supplies.values()]
    rows = sparse.vstack([extension.matrix, *supplies], format="coo")
    (height, width), count, ties = rows.shape, len(extension.row_lower), rows.col >= first.flows
    row, column = rows.row[ties] + width, rows.col[ties]

    # Columns and rows are the nodes of a graph. Each takes the block of the nearest flow or supplied step.
    known = np.r_[first.flows : first.capacities, width + count : width + height]
    blocks = np.zeros(width + height, dtype=np.int64)
    blocks[known] = np.resize(step_block, len(known))
    graph = sparse.csr_matrix((np.ones(len(row)), (row, column)), shape=(len(blocks), len(blocks)))
    nearest = dijkstra(graph, directed=False, indices=known, min_only=True, return_predecessors=True)[2]
    blocks = np.where(nearest >= 0, blocks[np.maximum(nearest, 0)], 0)

    if (spans := np.flatnonzero(blocks[row] != blocks[column])).size:
        number, through = int(row[spans[0]]) - width, int(column[spans[0]]) - first.own
        if number < count:
            subject = f"constraint {extension.row_names[number]}"
        else:
            subject = f"supply {list(extension.supplies)[(number - count) // first.steps]!r}"
        via = f", through {extension.own_name(through)}" if through >= 0 else ""
        raise InputError(
            f"The extension's {subject} ties one {block} to another{via}, and Benders solves each {block} "
            f"alone. {_REMEDY}, or a longer block. A size of your own must come from add_size."
        )
    return blocks[:width], blocks[width : width + count]


def require_separable(problem: Problem, block: str) -> None:
    """Refuse an extension whose blocks would not give true cuts."""
    for case in problem.cases:
        if (extension := case.extension) is None:
            return
        if extension.free_integers.size:
            raise InputError(
                f"The extension's {extension.own_name(int(extension.free_integers[0]))} is an integer "
                f"variable, and Benders needs blocks without any. {_REMEDY} on HiGHS."
            )
        _owners(problem, case, block)


def _require_no_capacities(case: Case, extension: Extension) -> None:
    """A block may exceed a capacity variable at a price, so it cannot keep a constraint on one."""
    priced = {f"cost {name!r}": each.matrix for name, each in extension.costs.items()}
    for subject, matrix in ({"": extension.matrix} | priced).items():
        if (used := matrix[:, extension.first.capacities : extension.first.own].tocoo()).nnz:
            subject = subject or f"constraint {extension.row_names[used.row[0]]}"
            capacity = member_name(*case.tariff.capacities[used.col[0]].key)
            raise InputError(f"The extension's {subject} uses {capacity}, which spans the blocks. {_REMEDY}.")
