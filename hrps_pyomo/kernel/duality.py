"""Cuts by weak duality.

For any value of stored energy λ and any bus price π that its rents explain, a block's running cost is at least

      Σ dt·(π·(load − made) + min(0, π)·spillable − f*(nonlinear rent) − Σ rent·ceiling − s·overrun rent² / 2c)
    − P·Σ dt·max(0, η_c·λ − π, π − λ/η_d − wear)
    + E·Σ min(d, min_soc·d),  d_t = λ_t − keep·λ_(t+1)
    + λ_last·level_end − keep·λ_first·level_start

which is linear in the point. Wrong multipliers therefore give a weak cut, never a false one.
"""

import numpy as np
from scipy import sparse

from hrps_pyomo.decomposition import Cuts, Layout
from hrps_pyomo.kernel.rents import Rents
from hrps_pyomo.physics import Array
from hrps_pyomo.problem import ENERGY, POWER, PV, WIND, Indices


class CutFormula:
    """The formula above, for consecutive blocks of a layout."""

    def __init__(self, layout: Layout, blocks: range) -> None:
        problem = layout.problem
        self.layout, self.blocks = layout, np.array(blocks)
        self.steps = slice(layout.starts[blocks.start], layout.starts[blocks.stop])
        bounds = layout.starts[blocks.start : blocks.stop + 1] - self.steps.start
        self.firsts, self.lasts = bounds[:-1], bounds[1:] - 1
        self.braking = np.maximum(0.0, -problem.load[self.steps])
        # Runs of steps that share a block, a month and a class, and so their tariff variables.
        month, klass = problem.step_month[self.steps], problem.step_class[self.steps]
        self.runs = np.union1d(self.firsts, 1 + np.flatnonzero(np.diff(month) | np.diff(klass)))
        self.run_block = np.searchsorted(self.firsts, self.runs, side="right") - 1
        self.run_month, self.run_class = month[self.runs], klass[self.runs]

    def total(self, per_hour: Array) -> Array:
        """Σ dt · per_hour, by block."""
        return self.layout.problem.dt * np.add.reduceat(per_hour, self.firsts)

    def cuts(self, value: Array, price: Array, rents: Rents | None, conjugate: Array | None) -> Cuts:
        layout, problem, steps = self.layout, self.layout.problem, self.steps
        store, rows = problem.store, np.arange(len(self.blocks))
        constants = self.total(price * problem.load[steps] + np.minimum(0.0, price) * self.braking)
        if conjugate is not None:
            constants -= self.total(conjugate)
        made_price = np.maximum(0.0, price) if problem.curtailment else price
        slopes: list[tuple[Indices, Indices | int, Array]] = [
            (rows, PV, -self.total(made_price * problem.pv_yield[steps])),
            (rows, WIND, -self.total(made_price * problem.wind_yield[steps])),
        ]
        if problem.has_storage:
            charging = store.charge_efficiency * value - price
            discharging = price - value / store.discharge_efficiency - store.wear_cost
            fall = np.append(value[:-1] - store.keep * value[1:], 0.0)
            fall[self.lasts] = 0.0
            levels = layout.columns("level_kwh")
            slopes += [
                (rows, POWER, -self.total(np.maximum(0.0, np.maximum(charging, discharging)))),
                (rows, ENERGY, np.add.reduceat(np.minimum(fall, store.min_soc * fall), self.firsts)),
                (rows, levels[self.blocks], value[self.lasts]),
                (rows, levels[self.blocks - 1], -store.keep * value[self.firsts]),
            ]
        if rents is not None:
            slopes += self._ceiling_slopes(rents)
        where = (
            np.concatenate([row for row, _, _ in slopes]),
            np.concatenate([np.broadcast_to(column, row.shape) for row, column, _ in slopes]),
        )
        entries = np.concatenate([slope for _, _, slope in slopes])
        return Cuts(constants, sparse.csr_array((entries, where), shape=(len(rows), len(layout.keys))))

    def _ceiling_slopes(self, rents: Rents) -> list[tuple[Indices, Indices | int, Array]]:
        layout, problem = self.layout, self.layout.problem
        paid: list[tuple[Indices | int, Array]] = [
            (layout.column[name, None], getattr(rents, name.removesuffix("_kw"))) for name in problem.limits
        ]
        if problem.peak_charge:
            paid.append((layout.columns("peak_kw")[self.run_month], rents.peak))
        if problem.contract is not None:
            paid.append((layout.columns("subscribed_kw")[self.run_class], rents.overrun))
        if problem.charges_overruns:
            highest = problem.overrun_prices[problem.step_class[self.steps]] / problem.dt
            columns = layout.norm_columns[self.run_month, self.run_class]
            paid.append((columns, rents.overrun**2 / np.maximum(2 * highest, 1e-300)))
        return [
            (self.run_block, column, -problem.dt * np.add.reduceat(rent, self.runs)) for column, rent in paid
        ]
