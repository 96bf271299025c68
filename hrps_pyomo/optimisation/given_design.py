"""`design=`: sizes that are priced on a scenario, not chosen."""

from dataclasses import replace

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.design import ENERGY, SIZES, Design
from hrps_pyomo.problem.equipment import DEVICE_OF, DEVICES
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.scenario import Scenario


def with_design(scenario: Scenario, problem: Problem, design: Design) -> Problem:
    """The problem with these sizes held. It warns where the scenario could not have chosen them."""
    equipment = problem.equipment
    require_design(design)
    sizes = equipment.sizes_of(design)
    if not (np.isfinite(sizes) & (sizes >= 0)).all():
        raise InputError(f"design must hold finite sizes from 0 up, not {design}.")
    for size, name in enumerate(SIZES):
        table = list(DEVICES)[DEVICE_OF[size]]
        if sizes[size] > 0 and getattr(scenario, table) is None:
            raise InputError(
                f"design has {name} = {sizes[size]:,.6g}, but the scenario has no [{table}]. Add one."
            )
        if sizes[size] < equipment.existing[size] * (1 - 1e-9):
            raise InputError(
                f"design has {name} = {sizes[size]:,.6g}, less than the {equipment.existing[size]:,.6g} that "
                "exist. A design's sizes are totals: add what exists."
            )
    sizes = np.where(np.isclose(sizes, equipment.existing, rtol=1e-9, atol=0), equipment.existing, sizes)
    for case in problem.cases:
        floor, ceiling = case.level_bounds(sizes)
        if floor > ceiling * (1 + 1e-9):
            raise InputError(
                f"The design's {sizes[ENERGY]:,.6g} kWh cannot hold storage.reserve_kwh above "
                "storage.min_soc. Give it a larger store, or lower the reserve."
            )
    warnings = (*problem.warnings, *_departures(problem, design, sizes))
    return replace(problem, equipment=equipment.held_at(sizes), warnings=warnings)


def require_design(design: object) -> None:
    if not isinstance(design, Design):
        raise InputError(f"design must be a Design, such as result.design, not {type(design).__name__}.")


def _departures(problem: Problem, design: Design, sizes: Array) -> list[str]:
    equipment, slack, notes = problem.equipment, 1e-6 * np.maximum(sizes, 1.0), []
    outside = (sizes < equipment.smallest - slack) | (sizes > equipment.largest + slack)
    faults = [f"{equipment.measures[size].name} is outside its bounds" for size in np.flatnonzero(outside)]
    broken = np.abs(equipment.rounded(sizes) - sizes) > slack
    faults += [f"{equipment.measures[size].name} is not in whole units" for size in np.flatnonzero(broken)]
    if (hours := equipment.hours) is not None:
        faults += [
            f"it breaks {hours.texts[row]}"
            for row in np.flatnonzero(hours.excess(sizes, problem.typical_sizes) > 1e-6)
        ]
    if faults:
        notes.append(
            f"The design is priced as given, though this scenario could not choose it: {'; '.join(faults)}."
        )
    return notes + equipment.contradictions(design)
