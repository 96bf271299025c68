"""A lower bound on the running cost, by weak duality.

Split the bus price of each step into an energy price and shadow prices, which are all per kWh:

    sell − the export limit's shadow price  ≤  π  =  buy + y + Σ the shadow prices of the import ceilings

where y belongs to the nonlinear cost f. For any value of stored energy λ and such π, a block costs at least

      Σ dt·(π·(load − generation) + min(0, π)·spillable)
    − Σ dt·(f*(y) + Σ shadow price·ceiling + s·(an overrun's shadow price)² / 2c)
    − P·Σ dt·max(0, η_c·λ − π, π − λ/η_d − wear)
    + Σ (E·min(d, min_soc·d) + (reserve + backup)·max(0, d)),    d_t = λ_t − retention·λ_(t+1)
    + λ_last·stored_end − retention·λ_first·stored_start

This is linear in the sizes, the ceilings and the two states of charge, so it is a Benders cut. Wrong
multipliers give a weak cut, never a false one.
"""

import math
from functools import partial
from typing import NamedTuple

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.kernel.stage_cost import (
    EXPORT,
    PENALTY,
    TOP,
    WIDTH,
    FixedDesign,
    Site,
    Step,
    clip,
    grid_segment,
    interpolate,
    knot_above,
    nonlinear_price,
    step_at,
)

CONSTANT, POWER, ENERGY, PLANTS = range(4)  # the columns that `sum_terms` fills
SUM, SQUARES, HIGHEST = range(3)


class ShadowPrices(NamedTuple):
    """The parts of the bus prices that are not energy prices."""

    nonlinear: Array  # y, by step; empty where the cost is linear
    ceilings: Array  # by run and ceiling: the SUM, the sum of SQUARES and the HIGHEST of its steps' prices


@partial(entry, fastmath={"reassoc", "nsz"})  # sums in any order, so that several terms are added at once
def sum_terms(site: Site, starts: Indices, value: Array, price: Array, yields: Array, sums: Array) -> None:
    """Sum the terms of the bound that hold no shadow price, into a row for each block.

    A row has the constant, the slopes in the store's power and energy, and then the slope in the size of each
    plant, whose kW per unit of size are a row of `yields`.
    """
    eta_c, eta_d, retention, min_soc, wear, reserve = site.store
    for block in range(len(starts) - 1):
        first, stop = starts[block], starts[block + 1]
        load, backup = site.load[first:stop], site.backup[first : stop - 1]
        lam, pi = value[first - starts[0] : stop - starts[0]], price[first - starts[0] : stop - starts[0]]
        constant = power = energy = held = 0.0
        for t in range(len(pi)):
            constant += pi[t] * load[t] + min(0.0, pi[t]) * max(0.0, -load[t])
            power -= max(0.0, eta_c * lam[t] - pi[t], pi[t] - lam[t] / eta_d - wear)
        later = lam[1:]
        for t in range(len(later)):
            fall = lam[t] - retention * later[t]
            energy += min(fall, min_soc * fall)
            held += reserve * max(0.0, fall)
        for t in range(len(backup)):
            held += backup[t] * max(0.0, lam[t] - retention * later[t])
        sums[block, CONSTANT] = site.dt * constant + held
        sums[block, POWER], sums[block, ENERGY] = site.dt * power, energy
        for plant in range(len(yields)):
            output, earned = yields[plant, first:stop], 0.0
            for t in range(len(pi)):
                earned += output[t] * (max(0.0, pi[t]) if site.curtailment else pi[t])
            sums[block, PLANTS + plant] = -site.dt * earned


@entry
def split_prices(
    site: Site, design: FixedDesign, first_step: int, price: Array, shadow: ShadowPrices
) -> None:
    """Add up the shadow prices, and move each bus price to the nearest one that they can explain."""
    for row in range(len(price)):
        step = step_at(site, design, first_step + row)
        linear = step.buy
        if price[row] < step.sell:
            most = design.ceilings[step.run, EXPORT, PENALTY] if math.isfinite(step.export_limit) else 0.0
            price[row] = step.sell - _assign(shadow, step, EXPORT, min(step.sell - price[row], most))
        elif price[row] > step.buy + site.knot_price[0]:
            linear += _split_import_price(site, design, step, price[row], shadow)
        price[row] = min(price[row], linear + site.knot_price[len(site.knot_price) - 1])
        if len(shadow.nonlinear):
            shadow.nonlinear[row] = price[row] - linear


@inner
def _split_import_price(
    site: Site, design: FixedDesign, step: Step, price: float, shadow: ShadowPrices
) -> float:
    """Give the import ceilings their shadow prices, and return the sum.

    Those that the import exceeds take their penalty, and those that it touches share the rest.
    """
    power = _import_at(site, design, step, price)
    total = left = spare = max(0.0, price - step.buy - nonlinear_price(site, knot_above(site, power), power))
    for k in range(1, design.ceilings.shape[1]):
        spare -= _marginal_penalty(design, step, k, power)
    for k in range(1, design.ceilings.shape[1]):
        if power >= design.ceilings[step.run, k, TOP]:
            least = _marginal_penalty(design, step, k, power)
            share = clip(spare, 0.0, design.ceilings[step.run, k, PENALTY] - least)
            spare -= share
            left -= _assign(shadow, step, k, min(left, least + share))
    return total - left


@inner
def _import_at(site: Site, design: FixedDesign, step: Step, price: float) -> float:
    """The import at which the grid's marginal price reaches `price`."""
    start = max(0.0, step.net - design.power)
    top = max(start, step.net + design.power + step.spillable)
    while start < top:
        end, first, last = grid_segment(site, design, step, start, top)
        if last >= price:
            return start if first >= price else interpolate(price, first, last, start, end)
        start = end
    return top


@inner
def _marginal_penalty(design: FixedDesign, step: Step, k: int, power: float) -> float:
    """What ceiling k adds to the price of the last kW of an import."""
    top, width = design.ceilings[step.run, k, TOP], design.ceilings[step.run, k, WIDTH]
    if power <= top:
        return 0.0
    return design.ceilings[step.run, k, PENALTY] * (1.0 if power - top >= width else (power - top) / width)


@inner
def _assign(shadow: ShadowPrices, step: Step, k: int, price: float) -> float:
    shadow.ceilings[step.run, k, SUM] += price
    shadow.ceilings[step.run, k, SQUARES] += price * price
    shadow.ceilings[step.run, k, HIGHEST] = max(price, shadow.ceilings[step.run, k, HIGHEST])
    return price
