"""Cuts by weak duality.

For any value of stored energy λ and any bus price π that its rents explain, a block costs at least

      Σ dt·(π·(load − made) + min(0, π)·spillable)
    − Σ dt·(f*(nonlinear rent) + Σ rent·ceiling + s·overrun rent² / 2c)
    − P·Σ dt·max(0, η_c·λ − π, π − λ/η_d − wear)
    + Σ (E·min(d, min_soc·d) + reserve·max(0, d)),  d_t = λ_t − keep·λ_(t+1)
    + λ_last·level_end − keep·λ_first·level_start

which is linear in the point. Wrong multipliers therefore give a weak cut, never a false one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel.ceilings import EXPORT, TOLL, TOP, WIDTH, CeilingTable
from hrps_pyomo.kernel.compiler import entry, inner, summing
from hrps_pyomo.kernel.dynamic_programme import clip
from hrps_pyomo.kernel.stage_cost import (
    Given,
    Site,
    Step,
    between,
    first_above,
    grid_segment,
    nonlinear_price,
    step_at,
)
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.design import ENERGY, POWER, PV, WIND
from hrps_pyomo.problem.tariff import NONE

# Split a bus price into the energy price and the rent of each ceiling that holds it there.
#
# Per kWh and step: sell − the export limit's rent ≤ π = buy + the nonlinear rent + Σ the other ceilings' rents.

SUM, SQUARES, HIGHEST = range(3)


class Rents(NamedTuple):
    nonlinear: Array  # by step
    ceilings: Array  # by run and ceiling: the SUM, the sum of SQUARES and the HIGHEST of its steps' rents


@inner
def _import_at(site: Site, given: Given, step: Step, price: float) -> float:
    start = max(0.0, step.net - given.power)
    top = max(start, step.net + given.power + step.spillable)
    while start < top:
        end, first, last = grid_segment(site, given, step, start, top)
        if last >= price:
            return start if first >= price else between(price, first, last, start, end)
        start = end
    return top


@inner
def _owed(given: Given, step: Step, k: int, power: float) -> float:
    """The rent that a ceiling below the import takes in any case."""
    top, width = given.ceilings[step.run, k, TOP], given.ceilings[step.run, k, WIDTH]
    return given.ceilings[step.run, k, TOLL] * min(1.0, (power - top) / width) if power > top else 0.0


@inner
def _pay(rents: Rents, step: Step, k: int, rent: float) -> float:
    rents.ceilings[step.run, k, SUM] += rent
    rents.ceilings[step.run, k, SQUARES] += rent * rent
    rents.ceilings[step.run, k, HIGHEST] = max(rent, rents.ceilings[step.run, k, HIGHEST])
    return rent


@inner
def _import_rents(site: Site, given: Given, step: Step, price: float, rents: Rents) -> float:
    """Ceilings below the import take their full price; those that it touches share the rest."""
    power = _import_at(site, given, step, price)
    above = first_above(site.knot_kw, 1, len(site.knot_kw), power)
    total = left = spare = max(0.0, price - step.buy - nonlinear_price(site, above, power))
    for k in range(1, given.ceilings.shape[1]):
        spare -= _owed(given, step, k, power)
    for k in range(1, given.ceilings.shape[1]):
        if power >= given.ceilings[step.run, k, TOP]:
            owed = _owed(given, step, k, power)
            share = clip(spare, 0.0, given.ceilings[step.run, k, TOLL] - owed)
            spare -= share
            left -= _pay(rents, step, k, min(left, owed + share))
    return total - left


@entry
def split_prices(site: Site, given: Given, first_step: int, price: Array, rents: Rents) -> None:
    """Add up the rents, and move each price to the nearest one that rents within their bounds explain."""
    for row in range(len(price)):
        step = step_at(site, given, first_step + row)
        linear = step.buy
        if price[row] < step.sell:
            most = given.ceilings[step.run, EXPORT, TOLL] if math.isfinite(step.export_limit) else 0.0
            price[row] = step.sell - _pay(rents, step, EXPORT, min(step.sell - price[row], most))
        elif price[row] > step.buy + site.knot_price[0]:
            linear += _import_rents(site, given, step, price[row], rents)
        price[row] = min(price[row], linear + site.knot_price[len(site.knot_price) - 1])
        rents.nonlinear[row] = price[row] - linear


CONSTANT = 4  # follows the four sizes


@summing
def sum_terms(site: Site, starts: Indices, value: Array, price: Array, sums: Array) -> None:
    """Fill a row per block with the slopes in the four sizes, and the constant."""
    eta_c, eta_d, keep, min_soc, wear, reserve = site.store
    for block in range(len(starts) - 1):
        first, stop = starts[block], starts[block + 1]
        load, sun, breeze = site.load[first:stop], site.pv_yield[first:stop], site.wind_yield[first:stop]
        lam, pi = value[first - starts[0] : stop - starts[0]], price[first - starts[0] : stop - starts[0]]
        constant = pv = wind = power = energy = falls = 0.0
        for t in range(len(pi)):
            constant += pi[t] * load[t] + min(0.0, pi[t]) * max(0.0, -load[t])
            made_price = max(0.0, pi[t]) if site.curtailment else pi[t]
            pv -= made_price * sun[t]
            wind -= made_price * breeze[t]
            power -= max(0.0, eta_c * lam[t] - pi[t], pi[t] - lam[t] / eta_d - wear)
        later = lam[1:]
        for t in range(len(later)):
            fall = lam[t] - keep * later[t]
            energy += min(fall, min_soc * fall)
            falls += max(0.0, fall)
        sums[block, PV], sums[block, WIND] = site.dt * pv, site.dt * wind
        sums[block, POWER], sums[block, ENERGY] = site.dt * power, energy
        sums[block, CONSTANT] = site.dt * constant + reserve * falls


class CutFormula:
    """The formula above, for consecutive blocks of one case. Slopes fall in the same places each round."""

    def __init__(self, layout: Layout, blocks: range, table: CeilingTable) -> None:
        self.dt, self.ageing, self.table = layout.problem.horizon.dt, layout.case(blocks.start).ageing, table
        first, rows = blocks.start % layout.per_case, np.arange(len(blocks))
        self.starts = layout.starts[first : first + len(blocks) + 1]
        self.firsts, self.lasts = self.starts[:-1] - self.starts[0], self.starts[1:] - 1 - self.starts[0]
        self.sizes = CONSTANT if layout.level_columns.size else POWER  # how many of them have a slope
        places = [(np.repeat(rows, self.sizes), np.tile(np.arange(self.sizes), len(rows)))]
        if layout.level_columns.size:
            places += [(rows, layout.level_columns[each]) for each in (blocks, layout.previous[blocks])]

        run_row = np.searchsorted(self.starts, table.firsts, side="right") - 1
        ours = ((run_row >= 0) & (run_row < len(blocks)))[:, None]
        self.ceilings, self.norms = (
            np.flatnonzero(ours & (each != NONE)) for each in (table.level, table.norm)
        )
        self.ceiling_rows = run_row[self.ceilings // table.level.shape[1]]
        offset = layout.tariff_columns[layout.case_number(blocks.start)].start
        places.append((self.ceiling_rows, offset + table.level.flat[self.ceilings]))
        places.append((run_row[self.norms // table.level.shape[1]], offset + table.norm.flat[self.norms]))
        self.lift, self.norm_toll = table.lift.flat[self.ceilings], table.toll.flat[self.norms]

        flat = np.concatenate([row * layout.width + column for row, column in places])
        taken, self._slots = np.unique(flat, return_inverse=True)
        shape = len(rows), layout.width
        self.pattern = sparse.csr_array((np.ones(len(taken)), np.divmod(taken, layout.width)), shape=shape)

    def total(self, per_hour: Array) -> Array:
        """Σ dt · per_hour, by block."""
        return self.dt * np.add.reduceat(per_hour, self.firsts)

    def cuts(self, site: Site, value: Array, price: Array, rents: Rents) -> tuple[Array, Array]:
        """Each block's constant, without the conjugate, and the slopes in the places of `pattern`."""
        sum_terms(site, self.starts, value, price, sums := np.empty((len(self.firsts), CONSTANT + 1)))
        constants, slopes = sums[:, CONSTANT], [(sums[:, :CONSTANT] * self.ageing)[:, : self.sizes].ravel()]
        if self.sizes == CONSTANT:
            slopes += [value[self.lasts], -site.store.keep * value[self.firsts]]
        if self.ceilings.size:
            by_ceiling = rents.ceilings.reshape(-1, 3)
            paid = -self.dt * by_ceiling[self.ceilings, SUM]
            slopes += [
                paid,
                -self.dt * by_ceiling[self.norms, SQUARES] / np.maximum(2 * self.norm_toll, 1e-300),
            ]
            constants = constants + np.bincount(self.ceiling_rows, paid * self.lift, len(constants))
        return constants, np.asarray(np.bincount(self._slots, np.concatenate(slopes)), dtype=float)
