"""What Benders needs under an extension, where no one has shown beforehand that the master is bounded."""

import numpy as np

from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes
from hrps_pyomo.decomposition.master import FAR
from hrps_pyomo.errors import InputError, UnboundedError
from hrps_pyomo.extensions.blocks import require_separable
from hrps_pyomo.problem.blocks import SIZE_COLUMNS
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.runtime.budget import Budget

_AMPLE = 1e3  # times the site's power


def require_honoured(problem: Problem, subsolver: str, block: str) -> None:
    if subsolver != "highs" or not problem.is_linear:
        other = ', or hrps.Benders(subsolver="highs")' * problem.is_linear
        reason = f"on the subsolver {subsolver}" if subsolver != "highs" else "with a nonlinear cost"
        raise InputError(f"Benders {reason} cannot honour extend=. Use hrps.Monolithic(){other}.")
    require_separable(problem, block)


def bound_tariff_levels(search: CuttingPlanes, budget: Budget) -> None:
    """Cuts from a point where no tariff level binds. They tell the master that higher ones save nothing."""
    region, point, problem = search.master.region, search.point.copy(), search.layout.problem
    levels = search.layout.tariff_columns[0]
    if (chosen := region.lower[levels] < region.upper[levels]).any():
        assert problem.extension is not None
        most_load = np.nan_to_num(problem.extension.most_load, posinf=0.0)
        point[levels][chosen] = _AMPLE * max(problem.power_scale, most_load, *point[SIZE_COLUMNS])
        search.master.add(
            search.subsolver.evaluate(point, search.limits.penalty, 1.0, budget).cuts, search.point
        )


def require_nearby(search: CuttingPlanes) -> None:
    """The master's box grows for as long as larger sizes are cheaper."""
    master = search.master
    far = 10 * FAR * np.maximum(master.problem.typical_sizes, master.smallest[SIZE_COLUMNS])
    if ((master.box > far) & np.isinf(master.equipment.largest)).any():
        raise UnboundedError("The sizes grow without end.")
