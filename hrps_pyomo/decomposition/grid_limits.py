"""How the loop comes to respect the grid limits, which the blocks may exceed at a price."""

from functools import cached_property

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.decomposition.kernel_subsolver import KernelSubsolver
from hrps_pyomo.decomposition.master import Master, MasterSolution
from hrps_pyomo.kernel.cycle import PROHIBITIVE
from hrps_pyomo.problem.blocks import Cuts, Layout

_MAGNIFIED = 100  # so that what the master lets pass is well below what counts as an excess


class GridLimits:
    """A penalty per kW and step, which rises until exceeding a limit no longer pays, and feasibility cuts."""

    def __init__(self, master: Master) -> None:
        self.master, self.problem = master, master.problem
        self.penalty = self.problem.first_penalty

    def is_too_cheap(self, trial: Iterate, proposal: MasterSolution) -> bool:
        """At twice the limit's worth, a trial would lie at least half its penalty above the bound."""
        paid = self.problem.running_weight / len(self.problem.cases) * self.penalty * trial.found.excess_kw
        return paid > 0 and paid > 2 * (trial.cost - proposal.objective)

    def raise_penalty(self) -> bool:
        """False once it is prohibitive."""
        if rises := self.penalty < PROHIBITIVE * self.problem.first_penalty:
            self.penalty *= 10
        return rises

    def feasibility_cuts(self, point: Array) -> Cuts | None:
        """If no dispatch keeps the limits at this point: cuts, in kW, that are above zero here alone."""
        found = self._excess_only.evaluate(point, 1.0, 1.0, None)
        broken = np.flatnonzero(found.costs > 0)
        return Cuts(found.cuts.constants[broken], found.cuts.slopes[broken]) if found.excess_kw else None

    def add_feasibility_cuts(self, point: Array) -> bool:
        """Forbid such a point. No penalty can where cost has no say, as in a future that risk ignores."""
        # Blocks with an extension give such cuts themselves, at every point.
        return self.problem.extension is None and self.forbid(self.feasibility_cuts(point))

    def forbid(self, cuts: Cuts | None) -> bool:
        if cuts is not None:
            self.master.forbid(_MAGNIFIED * cuts.constants, _MAGNIFIED * cuts.slopes)
        return cuts is not None

    @cached_property
    def _excess_only(self) -> KernelSubsolver:
        layout = Layout(self.problem.without_prices(), self.master.layout.block)
        return KernelSubsolver(layout, layout.blocks)
