"""The Pyomo master, compiled once. Cuts go straight into HiGHS, which then restarts from its basis."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.contracts import Constraints, Gap
from hrps_pyomo.decomposition.branch_and_bound import Branch, BranchAndBound, require_whole_solutions
from hrps_pyomo.decomposition.feasible_region import FeasibleRegion
from hrps_pyomo.errors import InfeasibleError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.models.formulations import master_model
from hrps_pyomo.problem.blocks import SIZE_COLUMNS, Cuts, Layout
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.problem.problem import NEGLIGIBLE
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.solvers.highs import HighsModel, Rows

FAR = 1e6  # times a typical size: no site is that large
_MANY_CUTS = 5000  # from which one solve takes long enough to be worth interrupting
_CAUSES = {
    "user_constraints": "The constraints contradict each other or the bounds on the sizes: loosen one.",
    "storage_hours": "Check storage.min_hours and storage.max_hours against the store's bounds and modules.",
    "holds_floor": "The storage needs power to hold storage.min_soc and storage.reserve_kwh against "
    "self-discharge: raise storage.max_power_kw or lower storage.min_energy_kwh.",
}


class MasterSolution(NamedTuple):
    point: Array
    block_costs: Array
    objective: float  # a lower bound inside the box
    bound: float  # and one outside it too
    active_bounds: Mask  # the sizes whose box makes the two differ
    reduced_costs: Array


class Master:
    """The sizes stay in a box that grows on demand, because early cuts alone leave them unbounded."""

    def __init__(self, layout: Layout, constraints: Constraints | None, budget: Budget | None = None) -> None:
        self.layout, self.problem, self.gap = layout, layout.problem, Gap()
        self.budget, equipment = budget, self.problem.equipment
        constraints = read_constraints(equipment, constraints)
        require_whole_solutions(equipment, equipment.hours, constraints)
        model = master_model(layout, constraints)
        if (links := model.component("pays_fixed_cost")) is not None:
            links.deactivate()  # the tree holds what is not built at zero, with or without a cap
        self.solver = HighsModel(model, relax=True)
        form = self.solver.form
        self.columns = np.array([form.column(*key) for key in layout.keys], dtype=np.int64)
        self.block_columns, self._builds = form.columns_of("block_cost"), form.columns_of("builds")
        self._with_fixed_cost = self.problem.equipment.fixed_costs > 0
        self.region = FeasibleRegion(layout, form, self.columns)
        self._made_at: dict[int, Array] = {}  # by the row of the first block's cut
        self._bounds_set: bytes | None = None
        self.box = self.region.upper[SIZE_COLUMNS]
        self.smallest = self._smallest()
        self.box = np.maximum(8 * self.problem.typical_sizes, 4 * self.smallest[SIZE_COLUMNS])
        self.choose_among(self.problem.equipment)

    def choose_among(self, equipment: Equipment) -> None:
        """Start a new search for designs within these bounds and units, keeping the cuts."""
        caps = self.region.upper[SIZE_COLUMNS]
        self.equipment = equipment.within(equipment.smallest, np.minimum(equipment.largest, caps))
        self._tree = BranchAndBound(self.equipment, NEGLIGIBLE * self.problem.typical_sizes)
        self._set_box(np.maximum(self.box, equipment.smallest))

    def add(self, cuts: Cuts, made_at: Array) -> None:
        """block_cost[b] − slopes @ point ≥ constant, with each row's own block_cost as its last entry."""
        slopes = cuts.slopes
        starts = slopes.indptr + np.arange(len(slopes.indptr))
        is_slope = np.ones(starts[-1], dtype=bool)
        is_slope[starts[1:] - 1] = False
        columns, values = np.repeat(self.block_columns, starts[1:] - starts[:-1]), np.ones(starts[-1])
        columns[is_slope], values[is_slope] = self.columns[slopes.indices], -slopes.data
        rows = self.solver.add_rows(Rows(starts, columns, values), cuts.constants, self.block_columns[0])
        self._made_at[rows.start] = made_at

    @property
    def has_cuts(self) -> bool:
        return bool(self._made_at)

    def forbid(self, constants: Array, slopes: sparse.csr_array) -> None:
        """Feasibility cuts, in kW: constants + slopes @ point ≤ 0."""
        rows = Rows(slopes.indptr, self.columns[slopes.indices], -slopes.data)
        self.solver.add_rows(rows, constants, self.solver.form.column("storage_power_kw"))

    def solve(self, relax: Callable[[Branch], MasterSolution | None] | None = None) -> MasterSolution:
        """The optimum over the cuts so far, in whole units; InfeasibleError if there is no design."""
        proposal = self._tree.lowest(relax or self.relax, self.budget)
        return proposal._replace(point=self.region.tidy(proposal.point))

    def relax(self, branch: Branch) -> MasterSolution | None:
        """The optimum of a branch in any amounts, or None. A box that holds none of its designs grows."""
        far = FAR * np.maximum(self.problem.typical_sizes, self.smallest[SIZE_COLUMNS])
        while (found := self._solve_in(branch, self.box)) is None:
            if (self.box >= np.minimum(branch.upper, far)).all() or self._solve_in(branch, far) is None:
                return None
            self.widen(self.box < far)
        return found

    def widen(self, sizes: Mask) -> None:
        self._set_box(np.where(sizes, 4 * self.box, self.box))

    def weighted_point(self) -> Array:
        """The points where the first block's cuts were made, averaged with those cuts' duals as weights."""
        weights = np.abs(self.solver.row_duals()[list(self._made_at)])
        return weights @ list(self._made_at.values()) / weights.sum()

    def towards(self, target: Array) -> Array:
        """A point that meets the constraints, on the line from the smallest design to about `target`."""
        if self.region.rows("user_constraints", "storage_hours").size:
            # A constraint that ties two sizes would otherwise hold the line at its start.
            target, any_amount = target.copy(), self.problem.equipment.in_any_amount()
            caps = np.minimum(np.maximum(target, self.smallest)[SIZE_COLUMNS], self.box)
            reward = -self.problem.cost_scale / self.problem.typical_sizes
            target[SIZE_COLUMNS] = self._cheapest(any_amount.within(any_amount.smallest, caps), reward)[
                SIZE_COLUMNS
            ]
        return self.region.towards(self.smallest, target)

    def set_costs(self, columns: Indices, costs: Array) -> None:
        """Change the objective. The branches' bounds no longer hold, so the tree starts again."""
        self.solver.set_costs(columns, costs)
        self.choose_among(self.equipment)

    def _solve_in(self, branch: Branch, box: Array) -> MasterSolution | None:
        upper = np.minimum(branch.upper, box)
        if (branch.lower > upper).any():
            return None
        if (
            bounds := b"".join(each.tobytes() for each in (branch.lower, upper, branch.paid))
        ) != self._bounds_set:
            self.solver.set_bounds(self.columns[SIZE_COLUMNS], branch.lower, upper)
            if self._builds.size:
                paid = branch.paid[self._with_fixed_cost].astype(float)
                self.solver.set_bounds(self._builds, paid, paid)
            self._bounds_set = bounds
        with suppress(InfeasibleError):
            is_large = len(self._made_at) * len(self.block_columns) > _MANY_CUTS
            solution = self.solver.run(self.budget if is_large else None)
            point, reduced_costs = solution.at(self.columns)
            # Beyond the box, the cost falls no faster than it does at its edge.
            slope, boxed = np.minimum(reduced_costs[SIZE_COLUMNS], 0.0), upper < branch.upper
            active_bounds = -slope * np.where(boxed, upper, 0.0) > 1e-4 * self.gap.allowed(solution.objective)
            bound = solution.objective + float(
                slope[active_bounds] @ (branch.upper[active_bounds] - upper[active_bounds])
            )
            return MasterSolution(
                point,
                solution.at(self.block_columns)[0],
                solution.objective,
                bound,
                active_bounds,
                reduced_costs,
            )
        return None

    def _smallest(self) -> Array:
        """The cheapest point before any cut, with nothing built only because it is free."""
        problem = self.problem
        try:
            return self._cheapest(
                problem.equipment,
                problem.equipment.life_costs + problem.cost_scale / problem.typical_sizes / 1000,
            )
        except InfeasibleError:
            causes = [text for name, text in _CAUSES.items() if self.region.rows(name).size]
            raise InfeasibleError(" ".join(["No design is possible.", *causes])) from None

    def _cheapest(self, equipment: Equipment, size_costs: Array) -> Array:
        """With these costs of the sizes, and with running costs of at least zero in place of cuts."""
        free, sizes = np.full(len(self.block_columns), np.inf), self.columns[SIZE_COLUMNS]
        self.solver.set_bounds(self.block_columns, np.zeros(len(free)), free)
        self.solver.set_costs(sizes, size_costs)
        try:
            tree, caps = (
                BranchAndBound(equipment, NEGLIGIBLE * self.problem.typical_sizes),
                self.region.upper[SIZE_COLUMNS],
            )
            return self.region.tidy(
                tree.lowest(lambda branch: self._solve_in(branch, caps), self.budget).point
            )
        finally:
            self.solver.set_bounds(self.block_columns, -free, free)
            self.solver.set_costs(sizes, self.solver.form.cost[sizes])

    def _set_box(self, box: Array) -> None:
        """Its edges lie on whole units, so that no branch falls outside it."""
        self.box = np.minimum(self.problem.equipment.rounded(box, np.ceil), self.region.upper[SIZE_COLUMNS])
