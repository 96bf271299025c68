"""A tariff's ceilings as one table, with a row for each run of steps that share them."""

import math

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel.stage_cost import PENALTY, TOP, WIDTH
from hrps_pyomo.problem.tariff import NONE, Tariff


class CeilingTable:
    """The ceilings by run and column. The first column is the export limit, and the others are on the import.

    `capacity` and `norm` number capacity variables, `offset` is the kW added to the first, and `penalty` is
    the price of a kWh over it, which is NaN for a limit. No run crosses a step in `breaks`.
    """

    def __init__(self, tariff: Tariff, breaks: Indices, dt: float) -> None:
        firsts, self.run_of = tariff.runs(breaks)
        imports = [each for each in tariff.ceilings if each.flow == "import_kw"]
        exports = [each for each in tariff.ceilings if each.flow == "export_kw"]
        shape = len(firsts), 1 + len(imports)
        self.firsts, self.dt = firsts, dt
        self.capacity, self.norm, self.offset = np.full(shape, NONE), np.full(shape, NONE), np.zeros(shape)
        for column, ceiling in (*enumerate(exports), *enumerate(imports, start=1)):
            self.capacity[:, column] = ceiling.capacity[firsts]
            if ceiling.offset is not None:
                self.offset[:, column] = ceiling.offset[firsts]
            if ceiling.norm is not None:
                self.norm[:, column] = ceiling.norm[firsts]
        priced_by = np.where(self.norm == NONE, self.capacity, self.norm)
        self.penalty = np.append(tariff.exact_penalties, 0.0)[priced_by] / dt
        self.is_limit = np.isnan(self.penalty)
        self.is_metered = np.array([False, *(each.is_metered for each in imports)])  # by column

    def at(self, capacities: Array, penalty: float) -> Array:
        """TOP, WIDTH and PENALTY by run and ceiling. `penalty` is the price per kW and step over a limit."""
        table = np.empty((*self.capacity.shape, 3))
        padded = np.append(capacities, math.inf)
        table[..., TOP] = padded[self.capacity] + self.offset
        padded[NONE] = 0.0
        table[..., WIDTH] = padded[self.norm]
        table[..., PENALTY] = np.where(self.is_limit, penalty / self.dt, self.penalty)
        return table
