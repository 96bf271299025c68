"""A quick proof that a feasible design exists, which spares most sites the search for one."""

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.problem import Case, Problem


def is_plainly_feasible(problem: Problem) -> bool:
    """Whether the least sizes, or else ample ones, serve every case. False proves nothing."""
    equipment = problem.equipment
    ample = np.clip(equipment.rounded(problem.typical_sizes), equipment.smallest, equipment.largest)
    return any(
        all(serves(case, sizes, problem.horizon.dt) for case in problem.cases)
        for sizes in (equipment.smallest, ample)
        if equipment.hours is None or (equipment.hours.excess(sizes, problem.typical_sizes) <= 0).all()
    )


def serves(case: Case, sizes: Array, dt: float) -> bool:
    """With a store that fills whenever it can, and gives only what the import limit lacks."""
    store, (floor, ceiling) = case.store, case.level_bounds(sizes)
    if floor > ceiling:
        return False
    may_idle = floor == 0 or store.keep == 1
    if may_idle and not case.tariff.limits:
        return True
    made, power = case.generation(sizes), case.stores[0].power.at(sizes)
    surplus = 0.0 if case.curtailment else made - np.maximum(case.load, 0.0)
    room = np.minimum(case.tariff.limit_kw("import_kw") - (case.load - made), power)
    if np.any(surplus > case.tariff.limit_kw("export_kw")) or room.min() < -power:
        return False
    if may_idle and room.min() >= 0:
        return True
    inflow = np.minimum(room * store.charge_efficiency, room / store.discharge_efficiency)
    gains = dt * inflow - (1 - store.keep) * ceiling  # it leaks no more than when it is full
    level = np.cumsum(np.tile(gains, 2))  # twice round the cycle holds every fall
    return bool(gains.sum() >= 0 and (np.maximum.accumulate(level) - level).max() <= ceiling - floor)
