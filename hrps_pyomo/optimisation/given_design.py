"""`design=`: sizes that are priced on a scenario, not chosen."""

from dataclasses import replace

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.design import FIELDS, Design
from hrps_pyomo.problem.problem import Problem


def require_design(design: object) -> None:
    if not isinstance(design, Design):
        raise InputError(f"design must be a Design, such as result.design, not {type(design).__name__}.")


def with_design(problem: Problem, design: Design) -> Problem:
    """The problem with these sizes fixed. It warns where the scenario could not have chosen them."""
    equipment = problem.equipment
    sizes = equipment.sizes_of(design)
    for device in equipment.devices:
        for size in device.sizes:
            total, columns = equipment.total(size).at(sizes), equipment.columns[size]
            name, unit = (FIELDS[size.key], 1.0) if size.key in FIELDS else (size.key, size.rating)
            stated = f"design has {name} = {unit * total:,.6g}"
            if not 0 <= total < np.inf or (total > size.existing and (sizes[columns] < 0).any()):
                raise InputError(f"design must hold finite sizes from 0 up, not {design}.")
            if total > 0 and not device.offered:
                raise InputError(f"{stated}, but the scenario has no [{device.name}]. Add one.")
            if total < size.existing * (1 - 1e-9):
                raise InputError(
                    f"{stated}, less than the {unit * size.existing:,.6g} that exist. A design's sizes are "
                    "totals: add what exists."
                )
    exists = np.isclose(sizes, equipment.existing, rtol=1e-9, atol=0)
    sizes = np.where(exists, equipment.existing, np.maximum(sizes, equipment.existing))
    for store in (store for case in problem.cases for store in case.stores):
        lowest, highest = store.bounds(sizes)
        if lowest > highest * (1 + 1e-9):
            device = store.device
            raise InputError(
                f"The design's {equipment.total(device.sizes[1]).at(sizes):,.6g} kWh cannot hold "
                f"{device.key('reserve_kwh')} above {device.key('min_soc')}. Give it a larger store, or "
                "lower the reserve."
            )
        if store.backup_kwh is not None:
            power, energy = store.power.at(sizes), (1 - store.min_soc) * highest
            if min(power / store.backup_kw, energy / store.most_held) < 1 - 1e-7:
                raise InputError(
                    f"The design cannot give the backup of {store.device.key('backup_minutes')}: it needs "
                    f"{store.backup_kw:,.6g} kW and {store.most_held:,.6g} usable kWh, and has "
                    f"{power:,.6g} kW and {energy:,.6g} kWh. Enlarge the store, or lower the backup."
                )
    clashes = (Message(text, "design_contradiction") for text in equipment.contradictions(design))
    warnings = (*problem.warnings, *_departures(problem, sizes), *clashes)
    return replace(problem, equipment=equipment.held_at(sizes), warnings=warnings)


def _departures(problem: Problem, sizes: Array) -> list[Message]:
    """A warning that lists the bounds, units and constraints that the sizes break, if they break any."""
    equipment, slack = problem.equipment, 1e-6 * np.maximum(sizes, 1.0)
    outside = (sizes < equipment.smallest - slack) | (sizes > equipment.largest + slack)
    fractional, names = np.abs(equipment.rounded(sizes) - sizes) > slack, [m.name for m in equipment.measures]
    faults = [f"{names[column]} is outside its bounds" for column in np.flatnonzero(outside)]
    faults += [f"{names[column]} is not in whole units" for column in np.flatnonzero(fractional)]
    if (rows := equipment.rows) is not None:
        broken = np.flatnonzero(rows.excess(sizes, problem.typical_sizes) > 1e-6)
        faults += [f"it breaks {rows.texts[row]}" for row in broken]
    text = "The design is priced as given, though this scenario could not choose it"
    return [Message(f"{text}: {'; '.join(dict.fromkeys(faults))}.", "design_not_allowed")] if faults else []
