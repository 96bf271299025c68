"""The master problem (35), inside a trust region.

The Pyomo model is compiled once. Cuts then go straight into HiGHS, which restarts from its last basis.

The first cuts leave the sizes unbounded, so each size is held below a bound that grows on demand: the
boxstep method (Marsten, Hogan and Blankenship, 1975). While such a bound is active, the master's optimum is
no lower bound on the problem, and its reduced cost says by how much it could fall.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.contracts import Constraints, Gap
from hrps_pyomo.decomposition.branch_and_bound import Branch, BranchAndBound, require_whole_solutions
from hrps_pyomo.decomposition.feasible_region import FeasibleRegion
from hrps_pyomo.errors import InfeasibleError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.models.formulations import master_model
from hrps_pyomo.problem.blocks import Cuts, Layout
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.problem.problem import NEGLIGIBLE
from hrps_pyomo.runtime.budget import Budget
from hrps_pyomo.solvers.highs import HighsModel, Rows

FAR = 1e6  # times a typical size: no site is that large
FEASIBILITY_SCALE = 100  # of feasibility cuts, so that an LP's tolerance lets no noticeable excess pass
_MANY_CUTS = 5000  # from which one solve takes long enough to be worth interrupting
_REMEDIES = {
    "user_constraints": "The constraints contradict each other or the bounds on the sizes: loosen one.",
    "storage_hours": "Check storage.min_hours and storage.max_hours against the store's bounds and modules.",
    "backup_sizes": "The backup needs power and energy: raise the store's caps, or lower backup_share.",
    "holds_floor": "The storage needs power to hold storage.min_soc and storage.reserve_kwh against "
    "self-discharge: raise storage.max_power_kw or lower storage.min_energy_kwh.",
}


class MasterSolution(NamedTuple):
    point: Array
    block_costs: Array  # the cuts' estimates
    objective: float  # a lower bound inside the trust region
    bound: float  # a lower bound outside it too
    active_bounds: Mask  # the sizes at which the trust region makes those two differ
    reduced_costs: Array


class Master:
    """The linking variables, their constraints and the cuts so far. InfeasibleError if there is no design."""

    def __init__(self, layout: Layout, constraints: Constraints | None, budget: Budget | None = None) -> None:
        self.layout, self.problem, self.budget, self.gap = layout, layout.problem, budget, Gap()
        equipment, self._sizes = self.problem.equipment, layout.size_columns
        constraints = read_constraints(equipment, constraints)
        require_whole_solutions(equipment, equipment.rows, constraints)
        model = master_model(layout, constraints)
        if (links := model.component("pays_fixed_cost")) is not None:
            links.deactivate()  # branching holds what is not built at zero, with or without a cap
        self.solver = HighsModel(model, relax=True)
        form = self.solver.form
        self.columns = np.array([form.column(*key) for key in layout.keys], dtype=np.int64)
        self.block_columns, self._builds = form.columns_of("block_cost"), form.columns_of("builds")
        self.region = FeasibleRegion(layout, form, self.columns)
        self._caps = self.region.upper[self._sizes]
        self._cut_points: dict[int, Array] = {}  # by the row of the first block's cut
        self._is_nonnegative = np.zeros(len(self.block_columns), dtype=bool)
        self._bounds_set: bytes | None = None
        self.smallest = self._smallest()
        self.trust_region = np.maximum(8 * self.problem.likely_sizes, 4 * self.smallest[self._sizes])
        self.choose_among(equipment)

    def add(self, cuts: Cuts, *made_at: Array) -> None:
        """Add an optimality cut for each block b: block_cost[b] − slopes @ point ≥ constant.

        The cuts of several points may be given at once, one point's after another's.
        """
        count, constants, slopes = len(self.block_columns), cuts.constants, cuts.slopes
        blocks = np.arange(len(constants)) % count
        # Single cuts leave most blocks with block_cost ≥ 0, which need be said only once.
        if len(made_at) == 1 and (is_zero := (np.diff(slopes.indptr) == 0) & (constants == 0)).any():
            if 0 < len(new := np.flatnonzero(~(is_zero & self._is_nonnegative))) < count:
                blocks, constants, slopes = new, constants[new], slopes[new]
            self._is_nonnegative |= is_zero
        # In compressed-row form, each row is the negated slopes and then a 1 for its block_cost.
        starts = slopes.indptr + np.arange(len(slopes.indptr))
        is_slope = np.ones(starts[-1], dtype=bool)
        is_slope[starts[1:] - 1] = False
        columns, values = np.repeat(self.block_columns[blocks], starts[1:] - starts[:-1]), np.ones(starts[-1])
        columns[is_slope], values[is_slope] = self.columns[slopes.indices], -slopes.data
        rows = self.solver.add_rows(Rows(starts, columns, values), constants, self.block_columns[0])
        self._cut_points.update(zip(rows[::count], made_at, strict=True))

    def add_feasibility_cuts(self, cuts: Cuts) -> None:
        """Add cuts in kW: constants + slopes @ point ≤ 0."""
        slopes, power = cuts.slopes, self.problem.cases[0].stores[0].device.sizes[0]
        rows = Rows(slopes.indptr, self.columns[slopes.indices], -FEASIBILITY_SCALE * slopes.data)
        in_kw = self.columns[self.problem.equipment.columns[power][0]]
        self.solver.add_rows(rows, FEASIBILITY_SCALE * cuts.constants, in_kw)

    def solve(self, relax: Callable[[Branch], MasterSolution | None] | None = None) -> MasterSolution:
        """The optimum over the cuts so far, in whole units."""
        solution = self._tree.lowest(relax or self.relax, self.budget)
        return solution._replace(point=self.region.clip_to_bounds(solution.point))

    def relax(self, branch: Branch) -> MasterSolution | None:
        """A branch's continuous optimum, or None. The trust region grows until it holds a feasible point."""
        while (found := self._solve_within(branch, self.trust_region)) is None:
            covers_branch = (self.trust_region >= np.minimum(branch.upper, self.size_limit)).all()
            if covers_branch or self._solve_within(branch, self.size_limit) is None:
                return None
            self.widen(self.trust_region < self.size_limit)
        return found

    def widen(self, sizes: Mask) -> None:
        """Enlarge the trust region fourfold in these sizes."""
        self._set_trust_region(np.where(sizes, 4 * self.trust_region, self.trust_region))

    def choose_among(self, equipment: Equipment) -> None:
        """Start a new search for designs within these bounds and units, keeping the cuts."""
        self.equipment = equipment.within(equipment.smallest, np.minimum(equipment.largest, self._caps))
        self._tree = BranchAndBound(self.equipment, NEGLIGIBLE * self.problem.typical_sizes)
        self._set_trust_region(np.maximum(self.trust_region, equipment.smallest))

    def set_costs(self, columns: Indices, costs: Array) -> None:
        """Change the objective. The branches' bounds no longer hold, so the tree starts again."""
        self.solver.set_costs(columns, costs)
        self.choose_among(self.equipment)

    @property
    def has_cuts(self) -> bool:
        return bool(self._cut_points)

    @property
    def size_limit(self) -> Array:
        """Sizes beyond any that a real site could need."""
        return FAR * np.maximum(self.problem.typical_sizes, self.smallest[self._sizes])

    def weighted_point(self) -> Array:
        """The points where the first block's cuts were made, averaged with those cuts' duals as weights."""
        weights = np.abs(self.solver.row_duals()[list(self._cut_points)])
        return weights @ list(self._cut_points.values()) / weights.sum()

    def towards(self, target: Array) -> Array:
        """A point that meets the constraints, on the line from the smallest design to about `target`."""
        if self.region.rows("user_constraints", "storage_hours").size:
            # A constraint that ties two sizes would hold the line at its start, so aim at sizes that meet it.
            target, relaxed = target.copy(), self.problem.equipment.continuous_relaxation()
            caps = np.minimum(np.maximum(target, self.smallest)[self._sizes], self.trust_region)
            reward = -self.problem.cost_scale / self.problem.typical_sizes
            target[self._sizes] = self.cheapest(relaxed.within(relaxed.smallest, caps), reward)[self._sizes]
        return self.region.towards(self.smallest, target)

    def cheapest(self, equipment: Equipment, size_costs: Array) -> Array:
        """The optimum with these costs of the sizes, and with block costs of at least zero for cuts."""
        free, sizes = np.full(len(self.block_columns), np.inf), self.columns[self._sizes]
        self.solver.set_bounds(self.block_columns, np.zeros(len(free)), free)
        self.solver.set_costs(sizes, size_costs)
        try:
            tree = BranchAndBound(equipment, NEGLIGIBLE * self.problem.typical_sizes)
            found = tree.lowest(lambda branch: self._solve_within(branch, self._caps), self.budget)
            return self.region.clip_to_bounds(found.point)
        finally:
            self.solver.set_bounds(self.block_columns, -free, free)
            self.solver.set_costs(sizes, self.solver.form.cost[sizes])

    def _solve_within(self, branch: Branch, trust_region: Array) -> MasterSolution | None:
        upper = np.minimum(branch.upper, trust_region)
        if (branch.lower > upper).any():
            return None
        self._set_bounds(branch._replace(upper=upper))
        is_large = len(self._cut_points) * len(self.block_columns) > _MANY_CUTS
        try:
            found = self.solver.run(self.budget if is_large else None)
        except InfeasibleError:
            return None
        point, reduced_costs = found.at(self.columns)
        # A size on the trust region's edge has a negative reduced cost. By convexity the optimum falls no
        # faster beyond the edge, so that slope, carried on to the size's own cap, gives a bound everywhere.
        slope, edge = np.minimum(reduced_costs[self._sizes], 0.0), np.where(upper < branch.upper, upper, 0.0)
        active = -slope * edge > 1e-4 * self.gap.allowed(found.objective)
        bound = found.objective + float(slope[active] @ (branch.upper[active] - upper[active]))
        return MasterSolution(
            point, found.at(self.block_columns)[0], found.objective, bound, active, reduced_costs
        )

    def _set_bounds(self, branch: Branch) -> None:
        if (bounds := b"".join(each.tobytes() for each in branch)) != self._bounds_set:
            self.solver.set_bounds(self.columns[self._sizes], branch.lower, branch.upper)
            if self._builds.size:
                paid = branch.paid[self.problem.equipment.fixed_costs > 0].astype(float)
                self.solver.set_bounds(self._builds, paid, paid)
            self._bounds_set = bounds

    def _set_trust_region(self, upper: Array) -> None:
        """Round its edges up to whole units, so that no branch falls outside it."""
        self.trust_region = np.minimum(self.problem.equipment.rounded(upper, np.ceil), self._caps)

    def _smallest(self) -> Array:
        """The cheapest point before any cut. A slight extra cost keeps free equipment at its minimum."""
        problem = self.problem
        slight = problem.cost_scale / problem.typical_sizes / 1000
        try:
            return self.cheapest(problem.equipment, problem.equipment.life_costs + slight)
        except InfeasibleError:
            remedies = [text for name, text in _REMEDIES.items() if self.region.rows(name).size]
            raise InfeasibleError(" ".join(["No design is possible.", *remedies])) from None
