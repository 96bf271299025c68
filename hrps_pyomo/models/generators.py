"""PV arrays and wind turbines.

    generated_t = Σ_plants area · output_t            (1) and (2)

`output_t` is the kW of one m² in step t. It is worked out from the weather before the model is built, so the
generation is linear in the sizes and needs no variable of its own.
"""

from typing import Any

import pyomo.environ as pyo

from hrps_pyomo.models.sizes import Sizes
from hrps_pyomo.models.structure import by_step
from hrps_pyomo.problem.problem import Case


def generation(container: pyo.Block, case: Case, sizes: Sizes) -> dict[int, Any]:
    """(1) and (2): the kW of all plants in each step, before any spilling."""
    plants = [(each.area.at(sizes), by_step(container, each.output)) for each in case.generators]
    return {t: sum(output[t] * area for area, output in plants if output[t]) for t in container.steps}
