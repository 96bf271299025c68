"""How the loop enforces the grid limits: by an exact penalty, and by feasibility cuts.

A subproblem may exceed a limit at a penalty per kW and step, so it always has a solution and a valid cut.
Once the penalty is above the limit's shadow price, exceeding no longer pays (Han and Mangasarian, 1979).
No penalty helps where a block's cost has no weight, as in a stress future, or one that the risk measure
ignores. There the least possible excess gives a feasibility cut (Benders, 1962).
"""

from functools import cached_property

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.decomposition.kernel_subsolver import KernelSubsolver
from hrps_pyomo.decomposition.master import Master, MasterSolution
from hrps_pyomo.decomposition.model_subsolver import fits_kernel
from hrps_pyomo.kernel.cycle import PROHIBITIVE
from hrps_pyomo.problem.blocks import Cuts, Layout


class GridLimits:
    def __init__(self, master: Master) -> None:
        self.master, self.problem = master, master.problem
        self.penalty = self.problem.first_penalty

    def is_too_cheap(self, iterate: Iterate, solution: MasterSolution) -> bool:
        """Whether the penalty is under twice the shadow price.

        If the penalty is at least twice the shadow price, the iterate's cost exceeds the lower bound by at
        least half of the penalty paid.
        """
        paid = self.problem.running_weight / len(self.problem.cases) * self.penalty * iterate.found.excess_kw
        return paid > 0 and paid > 2 * (iterate.cost - solution.objective)

    def raise_penalty(self) -> bool:
        """Raise the penalty tenfold. False if it is prohibitive already."""
        if rises := self.penalty < PROHIBITIVE * self.problem.first_penalty:
            self.penalty *= 10
        return rises

    def add_feasibility_cuts(self, point: Array) -> bool:
        """Cut the point off if no dispatch keeps the limits there, and say whether it was."""
        if not fits_kernel(self.problem):  # its subsolver gives such cuts at every point
            return False
        found = self._phase_one.evaluate(point, 1.0, 1.0, None)
        if found.excess_kw:
            broken = np.flatnonzero(found.costs > 0)
            self.master.add_feasibility_cuts(Cuts(found.cuts.constants[broken], found.cuts.slopes[broken]))
        return bool(found.excess_kw)

    @cached_property
    def _phase_one(self) -> KernelSubsolver:
        """The subproblems whose only cost is their excess over the limits."""
        layout = Layout(self.problem.without_prices(), self.master.layout.block)
        return KernelSubsolver(layout, layout.blocks)
