"""Two tests before any strategy runs: is there a feasible design, and is the cost bounded below?

Each is a small problem of the same kind, which Benders decomposition on the kernel decides with a proof.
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
from hrps_pyomo.problem.blocks import Layout, fastest_block
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem
from hrps_pyomo.runtime.budget import Budget, BudgetSpent


def require_an_optimum(problem: Problem, constraints: SizeRows | None, budget: Budget | None = None) -> None:
    """Raise InfeasibleError or UnboundedError, with the remedy, if the problem has no optimum."""
    if constraints is not None or not is_plainly_feasible(problem):
        find_feasible(problem, constraints, budget, try_smallest=False)
    with suppress(BudgetSpent):  # the strategy is then stopped too, and claims no optimum
        require_bounded(problem, constraints, budget)


# Feasibility.


def is_plainly_feasible(problem: Problem) -> bool:
    """Whether the least sizes, or else ample ones, serve every case. This is quick; False proves nothing."""
    equipment = problem.equipment
    is_first = [columns[0] == each for columns in equipment.columns.values() for each in columns]
    ample = np.clip(
        equipment.rounded(problem.typical_sizes) * is_first, equipment.smallest, equipment.largest
    )
    return any(
        all(serves(case, sizes, problem.horizon.dt) for case in problem.cases)
        for sizes in (equipment.smallest, ample)
        if equipment.rows is None or (equipment.rows.excess(sizes, problem.typical_sizes) <= 0).all()
    )


def serves(case: Case, sizes: Array, dt: float) -> bool:
    """Whether a simple rule keeps the limits: charge whenever possible, and discharge only when needed."""
    store, *others = sorted(case.stores, key=lambda each: -each.energy.at(sizes))
    if any(each.has_minimum for each in others):
        return False
    tariff, highest = case.tariff.at(sizes), store.energy.at(sizes)
    lowest = float(np.max(store.minimum_by_step(sizes)))
    if lowest > highest or store.power.at(sizes) < store.backup_kw:
        return False
    may_idle = lowest == 0 or store.retention == 1
    if may_idle and not tariff.limits:
        return True
    generated, power = case.generation(sizes), store.power.at(sizes)
    surplus = 0.0 if case.curtailment else generated - np.maximum(case.load, 0.0)
    room = np.minimum(tariff.limit_kw("import_kw") - (case.load - generated), power)
    if np.any(surplus > tariff.limit_kw("export_kw")) or room.min() < -power:
        return False
    if may_idle and room.min() >= 0:
        return True
    inflow = np.minimum(room * store.charge_efficiency, room / store.discharge_efficiency)
    gains = dt * inflow - (1 - store.retention) * highest  # it leaks no more than when it is full
    state = np.cumsum(np.tile(gains, 2))  # twice round the cycle holds every fall
    return bool(gains.sum() >= 0 and (np.maximum.accumulate(state) - state).max() <= highest - lowest)


def phase_one(problem: Problem) -> Problem:
    """The problem whose only cost is its excess over the limits. A stress future counts as any other."""
    count, free = len(problem.futures.names), problem.without_prices()
    return replace(free, futures=replace(free.futures, probabilities=np.full(count, 1 / count)))


def find_feasible(
    problem: Problem, constraints: SizeRows | None, budget: Budget | None = None, *, try_smallest: bool = True
) -> Outcome:
    """Minimise the excess over the limits until there is none, and return that design; or InfeasibleError."""
    layout = Layout(phase_one(problem), "horizon")
    search = CuttingPlanes(layout, constraints, Settings(Gap(0.0, 1e-6), raise_penalty=False), budget=budget)
    if try_smallest:
        search.evaluate(search.master.smallest, None)
    # The cost is now the penalty alone, so a bound above rounding proves that no design avoids it.
    cost_per_kw = search.limits.penalty * layout.problem.running_weight / len(problem.cases)
    while search.best is None:
        last = search.step()
        least = search.iterates.best_penalised or last
        proven = search.bound > cost_per_kw * NEGLIGIBLE * problem.power_scale
        proven &= least.cost <= search.bound * (1 + 1e-6)
        too_large = (search.master.trust_region > search.master.size_limit).any()
        if search.best is None and (proven or too_large or search.finished):
            allowed = "the size bounds" if constraints is None else "the size bounds and constraints"
            if too_large and not proven:
                allowed += ", and a million times the site's own scale,"
            raise InfeasibleError(_why_infeasible(layout, least, allowed))
    best = search.best
    return Outcome(layout.design(best.point), plans=layout.plans(best.point, best.accuracy))


def _why_infeasible(layout: Layout, closest: Iterate, allowed: str) -> str:
    """A message with the case that is furthest from its limits, the first such step, and the remedy."""
    problem, horizon, equipment = layout.problem, layout.problem.horizon, layout.problem.equipment
    worst, noise = int(closest.found.costs.argmax()), 1e3 * NEGLIGIBLE * problem.power_scale
    case = problem.cases[worst]
    flows = CaseKernel(layout, range(worst, worst + 1)).flows(closest.point, closest.penalty)
    tariff = case.tariff.at(closest.point)
    key, over = max(tariff.over_limits(flows).items(), key=lambda item: item[1].max())
    flow = key.removeprefix("grid.").replace("_limit", "")
    steps = np.flatnonzero(over > min(over.max() / 2, noise))
    limit = np.broadcast_to(case.tariff.at(equipment.existing).limit_kw(flow), over.shape)[steps[0]]

    offered = {device.kind for device in equipment.devices if device.offered}
    is_fixed = bool(offered) and (equipment.smallest == equipment.largest).all()
    caps = [
        size.measure.cap_key
        for size in equipment.columns
        if 0 < equipment.total(size).at(equipment.largest) < math.inf
    ]
    if flow == "export_kw":
        remedy = "set grid.curtailment = true, or lower the least sizes of PV and wind"
    elif late := _unbuilt_in(problem, case):
        remedy = f"give {' or '.join(late)} an earlier year"
    elif not offered & {"storage", "reinforcement"}:
        remedy = "add [storage]"
    else:
        remedy = "build more" if is_fixed else f"raise {' or '.join(caps)}" if caps else "add PV or wind"

    names, costs = problem.futures.names, zip(problem.cases, closest.found.costs, strict=True)
    failing = {each.future for each, cost in costs if cost > noise * closest.penalty} - {case.future}
    also = f"The limits are missed in {', '.join(repr(names[k]) for k in sorted(failing))} too. " * bool(
        failing
    )
    place = f" in {name}" if (name := problem.name_of(case)) else ""
    return (
        f"{'These sizes cannot' if is_fixed else f'No design within {allowed} can'} keep to {key} = "
        f"{limit:,.10g} kW{place}. {'At best they have' if is_fixed else 'The closest one still has'} a "
        f"{'surplus' if flow == 'export_kw' else 'shortfall'} of {over[steps[0]]:,.6g} kW at "
        f"{horizon.time[steps[0]].isoformat()}, the first of {steps.size:,} such steps "
        f"({horizon.dt * over[steps].sum():,.1f} kWh in all, {over.max():,.6g} kW at worst). "
        f"{also}Raise the limit, or {remedy}."
    )


def _unbuilt_in(problem: Problem, case: Case) -> list[str]:
    """The `build_years` keys of the devices that cannot be bought in time for a case."""
    devices = (each for each in problem.equipment.devices if each.offered and each.kind != "inverter")
    return [each.key("build_years") for each in devices if min(each.build_years) >= case.years[0]]


# Boundedness.


def require_bounded(problem: Problem, constraints: SizeRows | None, budget: Budget | None) -> None:
    """Raise UnboundedError if growing the uncapped sizes without end keeps lowering the cost."""
    equipment, uncapped = problem.equipment, np.isinf(problem.equipment.largest)
    if (ray := _profitable_ray(problem, constraints, uncapped, budget)) is None:
        return
    own = {each: np.isin(range(equipment.width), equipment.columns_of(each)) for each in equipment.devices}
    # Name the devices that are unbounded alone, if any is.
    devices = [
        each
        for each in own
        if _profitable_ray(problem, constraints, uncapped & own[each], budget) is not None
    ] or [each for each in own if ray[own[each]].any()]
    names = ("PV" if each.name == "pv" else each.name for each in devices)
    keys = (
        size.measure.cap_key
        for each in devices
        for size in each.sizes
        if uncapped[equipment.columns[size][0]]
    )
    raise UnboundedError(
        f"The problem is unbounded: more {' and '.join(names)} always earns more than it costs, so no design "
        f"is the cheapest. Set {' and '.join(keys)}, or check the costs and prices."
    )


def _profitable_ray(
    problem: Problem, constraints: SizeRows | None, growing: Mask, budget: Budget | None
) -> Array | None:
    """A direction of the `growing` sizes that earns money in the recession cone, if there is one."""
    if not growing.any():
        return None

    def cone_of(case: Case) -> Case:
        price = case.import_price
        if case.nonlinear is not None:
            slope = case.nonlinear.marginal(FAR * problem.power_scale)
            price = price + np.fmin(slope, 1e3 * problem.price_scale)
        return replace(case.recession_cone(), import_price=price, nonlinear=None)

    equipment, zeros = problem.equipment, np.zeros(problem.equipment.width)
    directions = replace(
        equipment.within(zeros, np.where(growing, problem.typical_sizes / problem.power_scale, 0.0)),
        existing=zeros,
        units=zeros,
        fixed_costs=np.zeros(len(equipment.projects)),
        rows=equipment.rows and equipment.rows.recession_cone(),
    )
    cone = problem.with_equipment(directions).with_cases(cone_of)
    if not any(_can_earn(case, directions.largest) for case in cone.cases):
        return None
    layout, profit = Layout(cone, fastest_block(cone)), 1e-7 * cone.cost_scale
    rows = constraints and constraints.recession_cone()
    search = CuttingPlanes(layout, rows, Settings(Gap(profit, 0.1)), budget=budget)
    search.evaluate(search.master.smallest, None)
    best = search.run()
    return None if best is None or best.cost > -profit else best.point[layout.size_columns]


def _can_earn(case: Case, sizes: Array) -> bool:
    tariff = case.tariff.at(sizes)
    sells = (tariff.limit_kw("export_kw") > 0) & (case.sell > 0)
    return bool(np.any(sells | ((tariff.limit_kw("import_kw") > 0) & (case.import_price < 0))))
