"""The stage cost: what it costs, in one step, to change the energy in the store.

The *supply curve* gives the price of power at the bus as a rising function of the store's net charging
power. From cheap to dear, that power comes from export over the limit, export, import, and import over each
ceiling. Spilling is free, so it enters where the price crosses zero. A ceiling may be exceeded at a penalty,
so every design has a dispatch.

The store's losses turn that curve into the stage cost. At a bus price π, a kWh kept by discharging less costs
η_d·(π − wear), and a kWh added by charging costs π / η_c. At a low enough price, a lossy store earns by doing
both at once, which burns energy. All prices are per kWh.
"""

import math
from typing import NamedTuple

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel.compiler import inner, unsigned

# A ceiling: over TOP kW, the price of a kWh climbs by PENALTY within WIDTH kW.
TOP, WIDTH, PENALTY = range(3)
EXPORT = 0  # the first ceiling is the export limit, and the others are on the import
# A segment of a stage cost: ENERGY kWh, whose cost climbs evenly from FIRST to LAST.
FIRST, LAST, ENERGY = range(3)
_FLAT = 1e-9  # a relative climb below this counts as none, or its density of energy would swamp the others


class Store(NamedTuple):
    """How the store behaves, whatever its size."""

    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    retention: float = 1.0  # the share of the stored energy that outlasts one step
    min_soc: float = 0.0
    wear_cost: float = 0.0  # per kWh discharged
    reserve: float = 0.0  # kWh


class Site(NamedTuple):
    """What the store is run against, in the types that Numba takes."""

    dt: float
    load: Array  # kW, negative while trains brake
    generation: Array  # kW, before any is spilled
    buy: Array
    sell: Array
    run: Indices  # each step's row in the table of ceilings
    backup: Array  # the kWh to hold above the floor at the end of each step; empty if there are none
    curtailment: bool
    store: Store
    price_scale: float
    knot_kw: Array  # the marginal nonlinear cost is linear between knots, and flat after the last
    knot_price: Array


class FixedDesign(NamedTuple):
    """The store's working sizes, and the ceilings on the grid connection."""

    power: float
    energy: float
    floor: float  # the lowest state of charge, in kWh
    ceilings: Array  # by run and ceiling: TOP, WIDTH and PENALTY


class Step(NamedTuple):
    """One step of a site."""

    net: float  # load less generation
    spillable: float
    buy: float
    sell: float
    export_limit: float
    run: int


@inner
def step_at(site: Site, design: FixedDesign, t: int) -> Step:
    t = unsigned(t)
    load, generation, run = site.load[t], site.generation[t], unsigned(site.run[t])
    spillable = (generation if site.curtailment else 0.0) + max(0.0, -load)
    return Step(
        load - generation, spillable, site.buy[t], site.sell[t], design.ceilings[run, EXPORT, TOP], run
    )


@inner
def floor_at(site: Site, design: FixedDesign, t: int) -> float:
    """The lowest state of charge at the end of a step."""
    return min(design.floor + site.backup[unsigned(t)], design.energy) if len(site.backup) else design.floor


@inner
def clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@inner
def interpolate(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    """The line through (x0, y0) and (x1, y1), at x."""
    return y0 if y0 == y1 else y0 + (y1 - y0) * ((x - x0) / (x1 - x0))


@inner
def knot_above(site: Site, power: float) -> int:
    """The first knot above a power, or the number of knots, by bisection."""
    low, high = 1, len(site.knot_kw)
    while low < high:
        middle = (low + high) >> 1
        if site.knot_kw[unsigned(middle)] > power:
            high = middle
        else:
            low = middle + 1
    return low


@inner
def nonlinear_price(site: Site, above: int, power: float) -> float:
    """The marginal nonlinear cost at a power between knots `above - 1` and `above`."""
    kw, price = site.knot_kw, site.knot_price
    if above == len(kw):
        return price[above - 1]
    return interpolate(power, kw[above - 1], kw[above], price[above - 1], price[above])


@inner
def grid_segment(
    site: Site, design: FixedDesign, step: Step, start: float, end: float
) -> tuple[float, float, float]:
    """From a net import of `start`: how far towards `end` the price is linear, and its two end values."""
    if start < -step.export_limit:
        price = step.sell - design.ceilings[step.run, EXPORT, PENALTY]
        return min(end, -step.export_limit), price, price
    if start < 0:
        return min(end, 0.0), step.sell, step.sell
    price, slope = step.buy, 0.0
    for column in range(1, design.ceilings.shape[1]):
        k = unsigned(column)
        top, penalty = design.ceilings[step.run, k, TOP], design.ceilings[step.run, k, PENALTY]
        full = top + design.ceilings[step.run, k, WIDTH]
        if start < top:
            end = min(end, top)
        elif start < full:
            end = min(end, full)
            price += interpolate(start, top, full, 0.0, penalty)
            slope += penalty / (full - top)
        else:
            price += penalty
    above = knot_above(site, start)
    if above < len(site.knot_kw):
        end = min(end, site.knot_kw[above])
    last = price + slope * (end - start) + nonlinear_price(site, above, end)
    return end, price + nonlinear_price(site, above, start), last


@inner
def _extend(curve: Array, count: int, power: float, u0: float, u1: float, first: float, last: float) -> int:
    """Append the part of a segment that lies within ± `power`. Returns the new number of rows."""
    left, right = max(u0, -power), min(u1, power)
    if left >= right:
        return count
    curve[count, 0], curve[count, 1] = left, right
    curve[count, 2] = interpolate(left, u0, u1, first, last)
    curve[count, 3] = interpolate(right, u0, u1, first, last)
    return count + 1


@inner
def supply_curve(site: Site, design: FixedDesign, step: Step, curve: Array) -> tuple[int, float]:
    """Fill rows (u0, u1, price at u0, price at u1) over the store's net charging power −P ≤ u ≤ P.

    Returns the number of rows, and the net import up to which spilling pays.
    """
    power, net, spilled = design.power, step.net, step.spillable
    bottom, top = net - power, net + power + spilled
    start, spill_until, count = bottom, top, 0
    while True:
        end, first, last = grid_segment(site, design, step, start, top)
        if spilled > 0 and last >= 0:
            spill_until = start if first >= 0 else interpolate(0.0, first, last, start, end)
            if spill_until > bottom:
                u = spill_until - net
                count = _extend(curve, count, power, start - net - spilled, u - spilled, first, 0.0)
                count = _extend(curve, count, power, u - spilled, u, 0.0, 0.0)
            start, first, spilled = spill_until, max(first, 0.0), 0.0
        count = _extend(curve, count, power, start - net - spilled, end - net - spilled, first, last)
        if end >= top or end - spilled >= net + power:
            break
        start = end
    if count == 0:  # no power, or too little to tell apart from the load
        price = 0.0 if bottom < spill_until < top else last if spilled > 0 else first
        curve[0, 0], curve[0, 1], curve[0, 2], curve[0, 3] = -power, power, price, price
    return max(count, 1), spill_until


@inner
def idle_price(curve: Array, rows: int) -> float:
    """The bus price with the store at rest."""
    row = 0
    while row < rows - 1 and curve[row, 1] < 0:
        row += 1
    return interpolate(0.0, curve[row, 0], curve[row, 1], curve[row, 2], curve[row, 3])


@inner
def _append(cost: Array, count: int, first: float, last: float, energy: float) -> int:
    """Append a segment to a stage cost, unless it is empty. Returns the new number of segments."""
    i = unsigned(count)
    cost[i, FIRST], cost[i, ENERGY] = first, energy
    cost[i, LAST] = last if last > first + _FLAT * abs(first) + 1e-100 else first
    return count + (energy > 0)


@inner
def stage_cost(
    store: Store, hours: float, power: float, curve: Array, rows: int, cost: Array
) -> tuple[int, float]:
    """Turn a supply curve into the segments of a stage cost, counted upwards from a full discharge.

    Returns the number of segments, and the net charging power up to which burning pays.
    """
    eta_c, eta_d, wear = store.charge_efficiency, store.discharge_efficiency, store.wear_cost
    loss, both = 1 / eta_d - eta_c, 1 / eta_d + eta_c
    burn_value = -wear / loss if loss > 0 else -math.inf
    burn_price = eta_c * burn_value
    burning, burn_until, count = curve[0, 2] < burn_price, -power, 0
    per_charged, hours_out = 1 / eta_c, hours / eta_d
    has_kink = loss != 0 or wear != 0  # at rest, between discharging and charging
    for row in range(rows):
        u0, u1, first, last = curve[row, 0], curve[row, 1], curve[row, 2], curve[row, 3]
        if burning and first < burn_price:
            until = u1 if last < burn_price else interpolate(burn_price, first, last, u0, u1)
            price = min(last, burn_price)
            energy = hours * (until - u0) * both / 2
            count = _append(cost, count, (2 * first - wear) / both, (2 * price - wear) / both, energy)
            u0, first, burn_until = until, price, until
            if last < burn_price:
                continue
        if burning:
            count = _append(cost, count, burn_value, burn_value, hours * (power - abs(u0)) * loss / 2)
            burning = False
        if u0 < 0 and has_kink:
            until = min(u1, 0.0)
            price = interpolate(until, u0, u1, first, last) if u1 > 0 else last
            energy = hours_out * (until - u0)
            count = _append(cost, count, eta_d * (first - wear), eta_d * (price - wear), energy)
            u0, first = until, price
        if u1 > u0:
            count = _append(cost, count, per_charged * first, per_charged * last, hours * (u1 - u0) * eta_c)
    return count, burn_until


@inner
def energy_below(cost: Array, count: int, price: float) -> float:
    """The kWh of a stage cost that cost no more than `price`."""
    total = 0.0
    for row in range(count):
        i = unsigned(row)
        first, last, energy = cost[i, FIRST], cost[i, LAST], cost[i, ENERGY]
        if last <= price:
            total += energy
        elif price > first:
            total += energy * ((price - first) / (last - first))
    return total
