"""The value function: the least cost of reaching each state of charge, which is convex.

It is held by its slope, as a list of energy sorted by marginal cost λ. Adding a stage cost merges two such
lists (an infimal convolution), and a bound on the state of charge trims one end.

An entry is (price, jump, bend, opened). `jump` kWh cost exactly `price`. Other energy is spread over a range
of prices: at `price`, its density in kWh per unit of price changes by `bend`, and the number of open ranges
by `opened`. A stage cost can so be added without changing any other entry. Linear costs make only jumps.

The entries stand sorted in the rows `head ≤ i < tail` of one half of an array. Only the two ends are ever
read, so when the list grows long, as for a seasonal store, its middle is moved to a heap. `heap` is None
until one is needed, which spares Numba from compiling that part.
"""

import math

from hrps_pyomo.arrays import Array
from hrps_pyomo.kernel import heap as heaps
from hrps_pyomo.kernel.compiler import inner, unsigned
from hrps_pyomo.kernel.heap import CHEAPEST, PRICE, Entry, read, write
from hrps_pyomo.kernel.stage_cost import ENERGY, FIRST, LAST

_DEAREST = 1e24  # the price of energy that has all but leaked away would otherwise overflow
_AT_EACH_END = 8  # entries that stay out of the heap
_FEW = 8
Ends = tuple[int, int, int]  # head, tail, and the number of entries in the heap


@inner
def _join(entries: Array, row: int, entry: Entry) -> None:
    price, jump, bend, opened = read(entries, row)
    write(entries, row, (price, jump + entry[1], bend + entry[2], opened + entry[3]))


@inner
def _insert(entries: Array, head: int, tail: int, entry: Entry) -> tuple[int, int]:
    """Insert an entry, moving the nearer end of the list outwards. Returns the new head and tail."""
    price = entry[PRICE]
    from_head = head < tail and price < entries[unsigned((head + tail) >> 1), PRICE]
    at = head if from_head else tail
    while from_head and entries[unsigned(at), PRICE] <= price:
        at += 1
    while not from_head and at > head and entries[unsigned(at - 1), PRICE] > price:
        at -= 1
    if at > head and entries[unsigned(at - 1), PRICE] == price:
        _join(entries, at - 1, entry)
        return head, tail
    if from_head:
        for row in range(head, at):
            write(entries, row - 1, read(entries, row))
        write(entries, at - 1, entry)
        return head - 1, tail
    for row in range(tail, at, -1):
        write(entries, row, read(entries, row - 1))
    write(entries, at, entry)
    return head, tail + 1


@inner
def add(entries: Array, head: int, tail: int, cost: Array, count: int, decay: float) -> tuple[int, int]:
    """Add a stage cost to a list whose kWh are each `decay` real ones. Returns the new head and tail.

    A few entries are inserted. Many, or any near an edge, are merged into the array's other half.
    """
    half, most = len(entries) >> 1, 2 * count + 1
    low, other = (half, 0) if head > half else (0, half)
    merges = count > _FEW or head - most <= low or tail + most >= low + half
    start = end = other + (half - (tail - head + most)) // 2
    growth, row, open_until, density = 1 / decay, 0, 0.0, 0.0
    while row < count or density > 0:
        # Where one range ends as the next begins, a single entry stands for both.
        price, jump, bend, opened = open_until, 0.0, -density, -1.0 if density > 0 else 0.0
        i = unsigned(min(row, count - 1))
        first, last, energy = decay * cost[i, FIRST], decay * cost[i, LAST], growth * cost[i, ENERGY]
        takes_row, density = row < count and (density == 0 or first == open_until), 0.0
        if takes_row:
            price, row = first, row + 1
            if last > first:
                open_until, density = last, energy / (last - first)
                bend, opened = bend + density, opened + 1
            else:
                jump = energy
        if not merges:
            head, tail = _insert(entries, head, tail, (price, jump, bend, opened))
            continue
        while head < tail and entries[unsigned(head), PRICE] <= price:
            write(entries, end, read(entries, head))
            head, end = head + 1, end + 1
        if end > start and entries[unsigned(end - 1), PRICE] >= price:
            _join(entries, end - 1, (price, jump, bend, opened))
        else:
            write(entries, end, (price, jump, bend, opened))
            end += 1
    if not merges:
        return head, tail
    for row in range(head, tail):
        write(entries, end + row - head, read(entries, row))
    return start, end + tail - head


@inner
def skip_trimmed(
    entries: Array, ends: Ends, cost: Array, count: int, decay: float, below: float, above: float
) -> tuple[int, int, float, float]:
    """Leave out the segments of a stage cost that trimming `below` and `above` kWh would remove at once.

    Returns the range of the segments to add, and the kWh that are then left to trim at each end.
    """
    (head, tail, heaped), first = ends, 0
    if head < tail and heaped == 0:
        cheapest, dearest = entries[unsigned(head), PRICE], entries[unsigned(tail - 1), PRICE]
        while first < count - 1 and (cost[unsigned(first), ENERGY] < below) & (
            decay * cost[unsigned(first), LAST] <= cheapest
        ):
            first, below = first + 1, below - cost[unsigned(first), ENERGY]
        while first < count - 1 and (cost[unsigned(count - 1), ENERGY] < above) & (
            decay * cost[unsigned(count - 1), FIRST] >= dearest
        ):
            count, above = count - 1, above - cost[unsigned(count - 1), ENERGY]
    return first, count, below, above


@inner
def trim(entries: Array, heap: Array | None, ends: Ends, side: int, energy: float) -> tuple[Ends, float]:
    """Remove the CHEAPEST or the DEAREST `energy`. Returns the new ends, and the price at the cut."""
    head, tail, heaped = ends
    sign = 1.0 if side == CHEAPEST else -1.0
    price, bends, ranges = -sign * math.inf, 0.0, 0.0
    while head < tail or heaped > 0:
        entry, from_heap = read(entries, head if side == CHEAPEST else tail - 1), False
        if heap is not None:  # noqa: SIM102 (Numba drops the branch only if this test stands alone)
            if heaped > 0:
                waiting = read(heap, min(side, heaped - 1))
                from_heap = head == tail or sign * waiting[PRICE] < sign * entry[PRICE]
                entry = waiting if from_heap else entry
        at, jump, bend, opened = entry
        if ranges == 0 and at != price:
            bends = 0.0  # or rounding would leak over a wide gap
        cut, spread = at, bends * (at - price) if bends != 0 else 0.0
        if energy < spread:
            cut = price + energy / bends
        if sign * cut < sign * at:
            price, jump, energy = cut, 0.0, 0.0
        else:
            price, bends, ranges, energy = at, bends + bend, ranges + opened, max(0.0, energy - spread)
            if not from_heap:
                head, tail = (head + 1, tail) if side == CHEAPEST else (head, tail - 1)
            elif heap is not None:
                heaped -= 1
                heaps.pop(heap, heaped, side)
        if energy <= jump:
            head, tail = (head - 1, tail) if side == CHEAPEST else (head, tail + 1)
            write(entries, head if side == CHEAPEST else tail - 1, (price, jump - energy, bends, ranges))
            break
        energy -= jump
    return (head, tail, heaped), price


@inner
def make_room(entries: Array, heap: Array | None, ends: Ends, count: int) -> tuple[Ends, bool]:
    """Make room for `count` segments, by moving a long list's middle to the heap. False if there is none."""
    head, tail, heaped = ends
    if heap is not None:  # noqa: SIM102
        if tail - head > 4 * _AT_EACH_END + count and heaped + tail - head <= len(heap):
            for row in range(head + _AT_EACH_END, tail - _AT_EACH_END):
                heaps.push(heap, heaped, read(entries, row))
                heaped += 1
            for k in range(_AT_EACH_END):
                write(entries, head + _AT_EACH_END + k, read(entries, tail - _AT_EACH_END + k))
            tail = head + 2 * _AT_EACH_END
    return (head, tail, heaped), tail - head + 2 * count + 6 <= len(entries) >> 1


@inner
def _rescale(rows: Array, first: int, stop: int, factor: float) -> None:
    for row in range(first, stop):
        price, jump, bend, opened = read(rows, row)
        write(
            rows,
            row,
            (min(max(price / factor, -_DEAREST), _DEAREST), jump * factor, bend * factor**2, opened),
        )


@inner
def rescale(entries: Array, heap: Array | None, ends: Ends, factor: float) -> None:
    """Shrink all energy by `factor`, at the same total cost."""
    _rescale(entries, ends[0], ends[1], factor)
    if heap is not None:
        _rescale(heap, 0, ends[2], factor)
