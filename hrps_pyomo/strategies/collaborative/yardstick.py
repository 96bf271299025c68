"""The double loop cannot tell an optimum from a stall, so its answer is held to a bound from the kernel.

The bound never steers the search, and appears only in a warning.
"""

from hrps_pyomo.contracts import Gap, Task
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.problem.blocks import Layout, fastest_block

_WORTH_A_WARNING = 1e-3  # of the bound
_ROUNDING = 1e-8  # of the cost's scale


class Yardstick:
    """Made before the search and in at most half its time, so that an early stop has a bound too."""

    def __init__(self, task: Task) -> None:
        problem, half = task.problem, task.budget.remaining / 2
        self.rounding = _ROUNDING * problem.cost_scale
        gap = Gap(self.rounding / 10, _WORTH_A_WARNING / 100)
        search = CuttingPlanes(
            Layout(problem, fastest_block(problem)), task.constraints, Settings(gap), budget=task.budget
        )
        while not (search.finished or task.budget.spent or task.budget.remaining < half):
            search.step()
        self.bound = search.lower_bound

    def warnings(self, cost: float) -> list[str]:
        remedy = "The default strategy, Benders, finds the optimum and proves it."
        if self.bound is None:
            return [f"There was no time to prove a bound, so the cost may be far above the optimum. {remedy}"]
        proven = f"no design costs less than {self.bound:,.2f}. {remedy}"
        above = cost - self.bound
        if above <= max(_WORTH_A_WARNING * abs(self.bound), self.rounding):
            return []
        share = f" ({above / self.bound:,.2%})" if self.bound > self.rounding else ""
        return [f"The cost may be up to {above:,.2f}{share} above the optimum: {proven}"]
