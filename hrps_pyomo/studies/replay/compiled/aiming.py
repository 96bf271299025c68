"""The ceilings as a controller holds them: each level at its aim, or at what the meter has seen."""

import math
from typing import NamedTuple

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.kernel.compiler import inner
from hrps_pyomo.kernel.stage_cost import EXPORT, TOP, WIDTH
from hrps_pyomo.problem.tariff import NONE
from hrps_pyomo.studies.replay.compiled.battery import Battery, lowest_top

PEAK, LIMIT, SPARE = range(3)  # rows of tops: those that are billed, those that must hold, and working space


class Aims(NamedTuple):
    run: Indices  # this and the next four are a `CeilingTable`'s
    level: Indices
    norm: Indices
    lift: Array
    is_limit: Mask
    aimed: Array  # by level, never below what is metered
    metered: Array


@inner
def meter(aims: Aims, now: int, imported: float) -> bool:
    """A peak or an overrun that has happened is paid for, whatever follows. True if a peak's aim is lost."""
    run, lost = aims.run[now], False
    for column in range(EXPORT + 1, aims.level.shape[1]):
        level, norm = aims.level[run, column], aims.norm[run, column]
        if level == NONE or aims.is_limit[run, column]:
            continue
        if norm == NONE:
            aims.metered[level] = max(aims.metered[level], imported)
            lost |= imported > aims.aimed[level] * (1 + 1e-9)
        else:
            overrun = max(0.0, imported - aims.aimed[level] - aims.lift[run, column])
            level, aims.metered[norm] = norm, math.hypot(aims.metered[norm], overrun)
        aims.aimed[level] = max(aims.aimed[level], aims.metered[level])
    return lost


@inner
def hang_ceilings(aims: Aims, now: int, stop: int, ceilings: Array) -> None:
    """Put the aims into the kernel's table, for these steps."""
    for run in range(aims.run[now], aims.run[stop - 1] + 1):
        for column in range(EXPORT + 1, aims.level.shape[1]):
            level, norm = aims.level[run, column], aims.norm[run, column]
            if level != NONE:
                ceilings[run, column, TOP] = aims.aimed[level] + aims.lift[run, column]
            if norm != NONE:
                ceilings[run, column, WIDTH] = aims.aimed[norm]


@inner
def give_way(
    aims: Aims, store: Battery, level: float, now: int, net: Array, ceilings: Array, tops: Array
) -> None:
    """A peak that cannot be held over `net` is given up evenly, not by emptying the store first."""
    for column in range(EXPORT + 1, aims.level.shape[1]):
        peak = NONE
        for k in range(len(net)):
            run = aims.run[now + k]
            if peak == NONE and aims.norm[run, column] == NONE and not aims.is_limit[run, column]:
                peak = aims.level[run, column]
            tops[k] = aims.aimed[peak] if peak != NONE and aims.level[run, column] == peak else math.inf
        if peak == NONE:
            continue
        least = lowest_top(store, level, net, tops)
        if least > aims.aimed[peak]:
            for run in range(aims.run[now], aims.run[now + len(net) - 1] + 1):
                if aims.level[run, column] == peak:
                    ceilings[run, column, TOP] = least


@inner
def note_tops(aims: Aims, now: int, stop: int, ceilings: Array, tops: Array) -> tuple[bool, bool]:
    """Each step's lowest peak and lowest limit, and whether there is any of either kind."""
    any_peak = any_limit = False
    for t in range(now, stop):
        run, peak, limit = aims.run[t], math.inf, math.inf
        for column in range(EXPORT + 1, aims.level.shape[1]):
            if aims.is_limit[run, column]:
                limit = min(limit, ceilings[run, column, TOP])
            elif aims.norm[run, column] == NONE:  # an overrun's price rises gently, so the plan can weigh it
                peak = min(peak, ceilings[run, column, TOP])
        tops[PEAK, t], tops[LIMIT, t] = peak, limit
        any_peak, any_limit = any_peak or peak < math.inf, any_limit or limit < math.inf
    return any_peak, any_limit
