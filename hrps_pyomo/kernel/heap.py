"""An interval heap: a priority queue from which the cheapest or the dearest entry can be taken.

Each pair of rows holds the lowest and the highest price of all the pairs below it.
"""

from hrps_pyomo.arrays import Array
from hrps_pyomo.kernel.compiler import inner, unsigned

PRICE, COLUMNS = 0, 4
CHEAPEST, DEAREST = range(2)
Entry = tuple[float, float, float, float]


@inner
def read(rows: Array, i: int) -> Entry:
    i = unsigned(i)
    return rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3]


@inner
def write(rows: Array, i: int, entry: Entry) -> None:
    i = unsigned(i)
    rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3] = entry


@inner
def push(rows: Array, count: int, entry: Entry) -> None:
    """Add an entry to a heap of `count` entries."""
    price, hole = entry[PRICE], count
    if hole & 1 and price < rows[unsigned(hole - 1), PRICE]:
        write(rows, hole, read(rows, hole - 1))
        hole -= 1
    while hole > 1:
        above = (hole - 2) >> 2 << 1  # the first row of the parent's pair
        if price > rows[unsigned(above + 1), PRICE]:
            above += 1
        elif price >= rows[unsigned(above), PRICE]:
            break
        write(rows, hole, read(rows, above))
        hole = above
    write(rows, hole, entry)


@inner
def pop(rows: Array, count: int, side: int) -> None:
    """Remove the CHEAPEST or the DEAREST entry, which leaves `count` entries."""
    entry, hole, sign = read(rows, count), side, 1.0 - 2 * side
    while hole < count:
        twin, first = hole ^ 1, 2 * (hole & ~1) + 2
        if twin < count and sign * entry[PRICE] > sign * rows[unsigned(twin), PRICE]:
            displaced = read(rows, twin)
            write(rows, twin, entry)
            entry = displaced
        if first >= count:
            break
        left, right = min(first + side, count - 1), min(first + 2 + side, count - 1)
        below = right if sign * rows[unsigned(right), PRICE] < sign * rows[unsigned(left), PRICE] else left
        if sign * rows[unsigned(below), PRICE] >= sign * entry[PRICE]:
            break
        write(rows, hole, read(rows, below))
        hole = below
        if below & 1 != side:  # a last row without a twin
            break
    write(rows, hole, entry)
