"""The price of power at the bus in one step, as a rising function of the power drawn.

From cheap to dear: export over the limit, export, import, import over each ceiling. Spilling is free,
so it enters where the price crosses zero. Prices are per kWh. Going over a ceiling is allowed at a price,
which gives every block a dispatch at every point.
"""

import math
from typing import NamedTuple

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel.ceilings import EXPORT, TOLL, TOP, WIDTH
from hrps_pyomo.kernel.compiler import inner, unsigned
from hrps_pyomo.problem.problem import Store


class Site(NamedTuple):
    """A case in the types that Numba takes."""

    dt: float
    load: Array
    pv_yield: Array
    wind_yield: Array
    buy: Array
    sell: Array
    run: Indices  # each step's row in the table of ceilings
    curtailment: bool
    has_ceilings: bool
    store: Store
    price_scale: float
    knot_kw: Array  # the marginal nonlinear cost is linear between knots, and flat after the last
    knot_price: Array


class Given(NamedTuple):
    """A point as one case sees it."""

    pv_area: float
    wind_area: float
    power: float
    energy: float
    floor: float  # the lowest storage level
    ceilings: Array  # from `CeilingTable.at`


class Step(NamedTuple):
    net: float  # load less production
    spillable: float
    buy: float
    sell: float
    export_limit: float
    run: int


@inner
def step_at(site: Site, given: Given, t: int) -> Step:
    t = unsigned(t)
    made, run = given.pv_area * site.pv_yield[t] + given.wind_area * site.wind_yield[t], unsigned(site.run[t])
    return Step(
        site.load[t] - made,
        (made if site.curtailment else 0.0) + max(0.0, -site.load[t]),
        site.buy[t],
        site.sell[t],
        given.ceilings[run, EXPORT, TOP],
        run,
    )


@inner
def between(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    """The line through (x0, y0) and (x1, y1), at x."""
    return y0 if y0 == y1 else y0 + (y1 - y0) * ((x - x0) / (x1 - x0))


@inner
def first_above(values: Array, low: int, high: int, x: float) -> int:
    """The first index in [low, high) whose sorted value exceeds x, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if values[unsigned(middle)] > x:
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
    return between(power, kw[above - 1], kw[above], price[above - 1], price[above])


@inner
def grid_segment(
    site: Site, given: Given, step: Step, start: float, end: float
) -> tuple[float, float, float]:
    """From a net import of `start`: how far towards `end` the price is linear, and its two end values."""
    if start < -step.export_limit:
        price = step.sell - given.ceilings[step.run, EXPORT, TOLL]
        return min(end, -step.export_limit), price, price
    if start < 0:
        return min(end, 0.0), step.sell, step.sell
    price, slope = step.buy, 0.0
    for column in range(1, given.ceilings.shape[1]):
        k = unsigned(column)
        top, toll = given.ceilings[step.run, k, TOP], given.ceilings[step.run, k, TOLL]
        full = top + given.ceilings[step.run, k, WIDTH]
        if start < top:
            end = min(end, top)
        elif start < full:
            end, price, slope = (
                min(end, full),
                price + between(start, top, full, 0.0, toll),
                slope + toll / (full - top),
            )
        else:
            price += toll
    above = first_above(site.knot_kw, 1, len(site.knot_kw), start)
    if above < len(site.knot_kw):
        end = min(end, site.knot_kw[above])
    last = price + slope * (end - start) + nonlinear_price(site, above, end)
    return end, price + nonlinear_price(site, above, start), last


@inner
def _append(curve: Array, count: int, power: float, u0: float, u1: float, first: float, last: float) -> int:
    left, right = max(u0, -power), min(u1, power)
    if left >= right:
        return count
    curve[count, 0], curve[count, 1] = left, right
    curve[count, 2], curve[count, 3] = between(left, u0, u1, first, last), between(right, u0, u1, first, last)
    return count + 1


@inner
def supply_curve(site: Site, given: Given, step: Step, curve: Array) -> tuple[int, float]:
    """Fill rows (u0, u1, price at u0, price at u1) over the storage's net charging power −P ≤ u ≤ P.

    Returns the number of rows, and the net import up to which spilling pays.
    """
    power, net, spilled = given.power, step.net, step.spillable
    bottom, top = net - power, net + power + spilled
    start, spill_until, count = bottom, top, 0
    while True:
        end, first, last = grid_segment(site, given, step, start, top)
        if spilled > 0 and last >= 0:
            spill_until = start if first >= 0 else between(0.0, first, last, start, end)
            if spill_until > bottom:
                u = spill_until - net
                count = _append(curve, count, power, start - net - spilled, u - spilled, first, 0.0)
                count = _append(curve, count, power, u - spilled, u, 0.0, 0.0)
            start, first, spilled = spill_until, max(first, 0.0), 0.0
        count = _append(curve, count, power, start - net - spilled, end - net - spilled, first, last)
        if end >= top or end - spilled >= net + power:
            break
        start = end
    if count == 0:  # no power, or too little to tell apart from the load
        price = 0.0 if bottom < spill_until < top else last if spilled > 0 else first
        curve[0, 0], curve[0, 1], curve[0, 2], curve[0, 3] = -power, power, price, price
    return max(count, 1), spill_until


@inner
def idle_price(curve: Array, count: int) -> float:
    """The price with the storage at rest."""
    row = 0
    while row < count - 1 and curve[row, 1] < 0:
        row += 1
    return between(0.0, curve[row, 0], curve[row, 1], curve[row, 2], curve[row, 3])


# What one step offers the storage: the energy it can add, sorted by cost per kWh stored.
#
# With bus price π, discharging less costs η_d·(π − wear) per kWh kept, and charging costs π / η_c.
# At a low enough price a lossy store earns by doing both at once, to burn energy.

# A row of an offer: ENERGY kWh, whose cost climbs evenly from FIRST to LAST.
FIRST, LAST, ENERGY = range(3)
_FLAT = 1e-9  # a relative climb below this is none: the density of its energy would drown the others


@inner
def push(offer: Array, count: int, first: float, last: float, energy: float) -> int:
    """Append a row, unless it is empty. Returns the new number of rows."""
    i = unsigned(count)
    offer[i, FIRST], offer[i, ENERGY] = first, energy
    offer[i, LAST] = last if last > first + _FLAT * abs(first) + 1e-100 else first
    return count + (energy > 0)


@inner
def energy_below(offer: Array, count: int, price: float) -> float:
    total = 0.0
    for row in range(count):
        first, last, energy = (
            offer[unsigned(row), FIRST],
            offer[unsigned(row), LAST],
            offer[unsigned(row), ENERGY],
        )
        total += (
            energy
            if last <= price
            else 0.0
            if price <= first
            else energy * ((price - first) / (last - first))
        )
    return total


@inner
def storage_offer(site: Site, power: float, curve: Array, rows: int, offer: Array) -> tuple[int, float]:
    """Turn a supply curve into an offer, counted upwards from a full discharge.

    Returns its number of rows, and the net charging power up to which burning pays.
    """
    dt, wear = site.dt, site.store.wear_cost
    eta_c, eta_d = site.store.charge_efficiency, site.store.discharge_efficiency
    loss, both = 1 / eta_d - eta_c, 1 / eta_d + eta_c
    burn_value = -wear / loss if loss > 0 else -math.inf
    burn_price = eta_c * burn_value
    burning, burn_until, count = curve[0, 2] < burn_price, -power, 0
    for row in range(rows):
        u0, u1, first, last = curve[row, 0], curve[row, 1], curve[row, 2], curve[row, 3]
        if burning and first < burn_price:
            until = u1 if last < burn_price else between(burn_price, first, last, u0, u1)
            price = min(last, burn_price)
            energy = dt * (until - u0) * both / 2
            count = push(offer, count, (2 * first - wear) / both, (2 * price - wear) / both, energy)
            u0, first, burn_until = until, price, until
            if last < burn_price:
                continue
        if burning:
            count = push(offer, count, burn_value, burn_value, dt * (power - abs(u0)) * loss / 2)
            burning = False
        if u0 < 0:
            until = min(u1, 0.0)
            price = between(until, u0, u1, first, last) if u1 > 0 else last
            count = push(
                offer, count, eta_d * (first - wear), eta_d * (price - wear), dt * (until - u0) / eta_d
            )
            u0, first = until, price
        if u1 > u0:
            count = push(offer, count, first / eta_c, last / eta_c, dt * (u1 - u0) * eta_c)
    return count, burn_until


# A short cut for the paper's model: a lossless store, and steps that know only two prices.
#
# Such a step offers the store its surplus at the selling price and the rest at the buying price. While the
# prices stay and the surplus keeps its sign, the level moves one way at any λ. Its bounds then matter only at
# the end of the run, so the whole run enters the stack as one step.


@inner
def is_published(site: Site, given: Given) -> bool:
    store = site.store
    lossless = store.keep == store.charge_efficiency == store.discharge_efficiency == 1
    linear = len(site.knot_kw) == 1 and not site.has_ceilings
    return lossless and store.wear_cost == 0 and linear and given.power > 0


@inner
def has_two_prices(step: Step) -> bool:
    """Where spilling pays, there is a third."""
    return (step.sell >= 0) | (step.spillable == 0)


@inner
def continues(first: Step, step: Step) -> bool:
    same_prices = (step.buy == first.buy) & (step.sell == first.sell)
    return same_prices & ((step.net > 0) == (first.net > 0)) & has_two_prices(step)
