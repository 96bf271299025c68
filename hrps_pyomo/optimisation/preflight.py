"""Before any strategy runs: is there a feasible design, and is any design the cheapest?

Both questions are small problems of the same kind, which the kernel answers with a proof.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hrps_pyomo.arrays import Array, Mask
from hrps_pyomo.contracts import Gap, Outcome
from hrps_pyomo.decomposition.cutting_planes import CuttingPlanes, Settings
from hrps_pyomo.decomposition.iterates import Iterate
from hrps_pyomo.decomposition.kernel_subsolver import CaseKernel
from hrps_pyomo.decomposition.master import FAR
from hrps_pyomo.errors import InfeasibleError, UnboundedError
from hrps_pyomo.problem.blocks import SIZE_COLUMNS, Layout, fastest_block
from hrps_pyomo.problem.design import SIZES
from hrps_pyomo.problem.equipment import DEVICES, SizeRows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem
from hrps_pyomo.runtime.budget import Budget, BudgetSpent

# A quick proof that a feasible design exists, which spares most sites the search for one.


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


_SPOKEN = {"pv": "PV", "wind": "wind", "storage": "storage"}


def require_an_optimum(problem: Problem, constraints: SizeRows | None, budget: Budget | None = None) -> None:
    """InfeasibleError or UnboundedError, whichever strategy is to run."""
    if constraints is not None or not is_plainly_feasible(problem):
        find_feasible(problem, constraints, budget, try_smallest=False)
    with suppress(BudgetSpent):  # the strategy is then stopped too, and claims no optimum
        require_bounded(problem, constraints, budget)


def find_feasible(
    problem: Problem, constraints: SizeRows | None, budget: Budget | None = None, *, try_smallest: bool = True
) -> Outcome:
    """Some design and plans within the limits, the smallest if it will do; else InfeasibleError."""
    layout = Layout(problem.without_prices(), "horizon")
    search = CuttingPlanes(layout, constraints, Settings(Gap(0.0, 1e-6), raise_penalty=False), budget=budget)
    smallest = search.master.smallest
    if try_smallest:
        search.evaluate(smallest, None)
    # The cost is now the penalty alone, so a bound above rounding proves that no design avoids it.
    rounding = (
        search.limits.penalty * problem.running_weight / len(problem.cases) * NEGLIGIBLE * problem.power_scale
    )
    while search.best is None:
        least = search.step()
        least = search.trials.least or least
        proven = search.bound > rounding and least.cost <= search.bound * (1 + 1e-6)
        too_large = (
            search.master.box > FAR * np.maximum(problem.typical_sizes, smallest[SIZE_COLUMNS])
        ).any()
        if search.best is None and (proven or too_large or search.finished):
            allowed = "the size bounds" if constraints is None else "the size bounds and constraints"
            if too_large and not proven:
                allowed += ", and a million times the site's own scale,"
            raise InfeasibleError(_shortfall(layout, least, allowed))
    return Outcome(
        layout.design(search.best.point), plans=layout.plans(search.best.point, search.best.accuracy)
    )


def require_bounded(problem: Problem, constraints: SizeRows | None, budget: Budget | None) -> None:
    """Raise UnboundedError if growing the uncapped sizes without end keeps lowering the cost."""
    uncapped = np.isinf(problem.equipment.largest)
    growth = _profitable_growth(problem, constraints, uncapped, budget)
    if growth is None:
        return
    grown = [name for name, sizes in DEVICES.items() if growth[sizes].any()]
    alone = [
        name
        for name, sizes in DEVICES.items()
        if _profitable_growth(problem, constraints, uncapped & np.isin(range(len(SIZES)), sizes), budget)
        is not None
    ]
    keys = [
        problem.equipment.measures[size].cap_key
        for name in alone or grown
        for size in DEVICES[name]
        if uncapped[size]
    ]
    raise UnboundedError(
        f"The problem is unbounded: more {' and '.join(_SPOKEN[name] for name in alone or grown)} always "
        f"earns more than it costs, so no design is the cheapest. Set {' and '.join(keys)}, or check the "
        "costs and prices."
    )


def _profitable_growth(
    problem: Problem, constraints: SizeRows | None, growing: Mask, budget: Budget | None
) -> Array | None:
    """Sizes that earn money on the site seen from very far: no load, and finite limits shrunk to zero."""
    if not growing.any():
        return None
    none = np.zeros(len(SIZES))

    def from_afar(case: Case) -> Case:
        price = case.import_price
        if case.nonlinear is not None:
            price = price + np.fmin(
                case.nonlinear.marginal(FAR * problem.power_scale), 1e3 * problem.price_scale
            )
        return replace(case.recession_cone(), import_price=price, nonlinear=None)

    unit = np.where(growing, problem.typical_sizes / problem.power_scale, 0.0)
    equipment = replace(
        problem.equipment.within(none, unit), existing=none, units=none, fixed_costs=np.zeros(len(DEVICES))
    )
    far = problem.with_equipment(equipment).with_cases(from_afar)
    if not any(map(_can_earn, far.cases)):
        return None
    profit = 1e-7 * far.cost_scale
    search = CuttingPlanes(
        Layout(far, fastest_block(far)),
        constraints and constraints.from_afar(),
        Settings(Gap(profit, 0.1)),
        budget=budget,
    )
    search.evaluate(search.master.smallest, None)
    best = search.run()
    return None if best is None or best.cost > -profit else best.point[SIZE_COLUMNS]


def _can_earn(case: Case) -> bool:
    sells = (case.tariff.limit_kw("export_kw") > 0) & (case.sell > 0)
    return bool(np.any(sells | ((case.tariff.limit_kw("import_kw") > 0) & (case.import_price < 0))))


def _shortfall(layout: Layout, closest: Iterate, allowed: str) -> str:
    """Names the case that is furthest from its limits, the first step, and the remedy."""
    problem, horizon, equipment = layout.problem, layout.problem.horizon, layout.problem.equipment
    worst = int(closest.found.costs.argmax())
    case, flows = (
        problem.cases[worst],
        CaseKernel(layout, range(worst, worst + 1)).flows(closest.point, closest.penalty),
    )
    key, over = max(case.tariff.over_limits(flows).items(), key=lambda item: item[1].max())
    flow = key.removeprefix("grid.").replace("_limit", "")
    steps = np.flatnonzero(over > min(over.max() / 2, 1e3 * NEGLIGIBLE * problem.power_scale))
    limit = np.broadcast_to(case.tariff.limit_kw(flow), over.shape)[steps[0]]
    is_for_sale = equipment.largest.any() or any(asset.unit_cost for asset in equipment.assets)
    is_held = is_for_sale and (equipment.smallest == equipment.largest).all()
    caps = [
        each.cap_key
        for each, cap in zip(equipment.measures, equipment.largest, strict=True)
        if 0 < cap < math.inf
    ]
    if flow == "export_kw":
        what, remedy = "surplus", "set grid.curtailment = true, or lower the least sizes of PV and wind"
    elif not (equipment.has_storage or equipment.assets[-1].unit_cost):
        what, remedy = "shortfall", "add [storage]"
    else:
        what, remedy = (
            "shortfall",
            "build more" if is_held else f"raise {' or '.join(caps)}" if caps else "add PV or wind",
        )
    subject, closest_one = (
        ("These sizes cannot", "At best they have")
        if is_held
        else (f"No design within {allowed} can", "The closest one still has")
    )
    place = f" in {name}" if (name := problem.name_of(case)) else ""
    failing = {
        problem.futures.names[c.future]
        for c, cost in zip(problem.cases, closest.found.costs, strict=True)
        if cost > 1e3 * NEGLIGIBLE * problem.power_scale * closest.penalty
    }
    others = [
        repr(name) for name in problem.futures.names if name in failing - {problem.futures.names[case.future]}
    ]
    also = f"The limits are missed in {', '.join(others)} too. " if others else ""
    return (
        f"{subject} keep to {key} = {limit:,.10g} kW{place}. {closest_one} a {what} of "
        f"{over[steps[0]]:,.6g} kW at {horizon.time[steps[0]].isoformat()}, the first of "
        f"{steps.size:,} such steps ({horizon.dt * over[steps].sum():,.1f} kWh in all, "
        f"{over.max():,.6g} kW at worst). "
        f"{also}Raise the limit, or {remedy}."
    )
