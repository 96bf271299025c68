"""The grid's limits and its charges on power, which the paper does not have. Each is a ceiling on a flow.

    flow_t ≤ capacity + added + offset_t + overrun_t + over_t              (X9)
    capacity ≥ share · another capacity − a constant                       (X10)
    cost = Σ price · capacity + Σ_t rate · overrun_t² / (2 · norm)         (X11)
    metered_w = the mean of import_t over the steps of interval w          (X14)

A capacity variable is a month's peak, a subscribed power, or a grid limit, which is held at its value. (X10)
makes ratchets and tiers, and orders the subscribed powers. `overrun_t` exists only under a contract that
charges for the Euclidean norm of its overruns; `norm` is then a capacity variable too, at half of `rate`.
`added` is the working kW of the reinforcements or inverters that raise a limit.

Where a step is shorter than the meter's interval, a charge's ceiling holds `metered_w` in place of each
step's import. An interval is then indexed by its first step.

`over_t` is a slack, which exists only where a `penalty` is given. It lets a subproblem exceed its given
capacities at a price, so that it is always feasible. For a charge the penalty is exact: exceeding never pays.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.models.sizes import Sizes
from hrps_pyomo.models.structure import by_step
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case
from hrps_pyomo.problem.tariff import NONE, Ceiling, Tariff
from hrps_pyomo.solvers.rows import listed, rows

Capacities = dict[int, Any]  # Pyomo variables, by their numbers in the tariff


def add_capacity_variables(
    container: pyo.Block, tariff: Tariff, numbers: Sequence[int] | None = None
) -> Capacities:
    """A variable for each of the tariff's capacities, or for those with these numbers."""
    chosen = {
        i: tariff.capacities[i] for i in (range(len(tariff.capacities)) if numbers is None else numbers)
    }
    indices: dict[str, list[Any]] = {}
    for capacity in chosen.values():
        indices.setdefault(capacity.key[0], []).append(capacity.key[1])
    for name, members in indices.items():
        index = [] if members == [None] else [members]
        doc = f"kW. A capacity variable, the {name.removesuffix('_kw').replace('_', ' ')}: (X9)"
        container.add_component(name, pyo.Var(*index, bounds=(0, None), initialize=0, doc=doc))
    variables = {i: container.component(each.key[0])[each.key[1]] for i, each in chosen.items()}
    for i, capacity in chosen.items():
        if capacity.limit is not None:
            variables[i].bounds, variables[i].value = (capacity.limit, capacity.limit), capacity.limit
    return variables


def add_capacity_constraints(container: pyo.Block, tariff: Tariff, capacities: Capacities) -> None:
    """(X10)"""
    if tariff.constraints:
        container.tariff_floors = listed(
            (
                capacities[i] >= share * capacities[source] - less
                for i, source, share, less in tariff.constraints
            ),
            "kW. Ratchets, tiers, and the order of the subscribed powers: (X10)",
        )


def capacity_costs(tariff: Tariff, capacities: Capacities) -> Any:
    """The linear part of (X11), and the fixed charge."""
    prices = enumerate(tariff.prices.tolist())
    return tariff.fixed_charge + sum(price * capacities[i] for i, price in prices if price)


def add_meter(container: pyo.Block, tariff: Tariff) -> None:
    """(X14), where the meter averages several steps."""
    if tariff.readings is None:
        return
    inside = (tariff.readings >= container.steps.first()) & (tariff.readings <= container.steps.last() + 1)
    steps = {first: range(first, stop) for first, stop in pairwise(tariff.readings[inside].tolist())}
    container.metered_kw = pyo.Var(list(steps), bounds=(0, None), doc="kW. The meter's reading: (X14)")
    container.meter = rows(
        list(steps),
        lambda w: (
            len(steps[w]) * container.metered_kw[w] == pyo.quicksum(container.import_kw[t] for t in steps[w])
        ),
        "kW. A reading is the mean import in its interval: (X14)",
    )


def add_overruns(container: pyo.Block, tariff: Tariff, capacities: Capacities) -> dict[int, Any]:
    """The overruns of a contract that allows them. Returns their terms of (X11), by step."""
    if not tariff.norms.size:
        return {}
    norms, prices = by_step(container, tariff.norm_by_step), tariff.exact_penalties.tolist()
    norm = {t: norms[t] for t in _flow(container, tariff.ceilings[-1])}
    scale = container.model().problem.power_scale
    for i in set(norm.values()):  # the cost divides by it
        capacities[i].lb, capacities[i].value = NEGLIGIBLE * scale, scale
    container.overrun_kw = pyo.Var(list(norm), bounds=(0, None), doc="kW. Above the subscribed power: (X9)")
    return {t: prices[i] / 2 * container.overrun_kw[t] ** 2 / capacities[i] for t, i in norm.items()}


def add_ceilings(
    container: pyo.Block, tariff: Tariff, capacities: Capacities, sizes: Sizes, penalty: float | None
) -> list[Any]:
    """(X9) for every ceiling. Returns the costs of exceeding them, which is allowed only with a `penalty`.

    The `penalty` is that of the grid limits, per kW and step.
    """
    penalties = None if penalty is None else np.nan_to_num(tariff.exact_penalties, nan=penalty).tolist()
    raised = {i: variable + tariff.capacities[i].added.at(sizes) for i, variable in capacities.items()}
    return [cost for each in tariff.ceilings for cost in _add_ceiling(container, each, raised, penalties)]


def _flow(container: pyo.Block, ceiling: Ceiling) -> Any:
    """The variable that a ceiling holds."""
    return container.metered_kw if ceiling.is_metered else container.component(ceiling.flow)


def _add_ceiling(
    container: pyo.Block, ceiling: Ceiling, capacities: Capacities, penalties: list[float] | None
) -> list[Any]:
    flow, capacity = _flow(container, ceiling), by_step(container, ceiling.capacity)
    if not (steps := [t for t in flow if capacity[t] != NONE]):
        return []
    offset = {} if ceiling.offset is None else by_step(container, ceiling.offset)
    overrun = {} if ceiling.norm is None else dict(container.overrun_kw.items())
    over: dict[int, Any] = {}
    if penalties is not None:
        slack = pyo.Var(steps, bounds=(0, None), doc="kW. Above the ceiling, at a penalty: (X9)")
        container.add_component(f"over_{ceiling.name}_kw", slack)
        over = dict(slack.items())

    def within(t: int) -> Any:
        return flow[t] <= capacities[capacity[t]] + offset.get(t, 0) + overrun.get(t, 0) + over.get(t, 0)

    container.add_component(
        f"within_{ceiling.name}", rows(steps, within, f"kW. A ceiling on {flow.local_name}: (X9)")
    )
    priced_by = capacity if ceiling.norm is None else by_step(container, ceiling.norm)
    return [] if penalties is None else [penalties[priced_by[t]] * over[t] for t in steps]


def add_capacity_bounds(container: pyo.Block, case: Case, capacities: Capacities, sizes: Sizes) -> None:
    """(X12): no capacity gains from exceeding what the site can import. This keeps the master bounded."""
    if not (chosen := [i for i, each in enumerate(case.tariff.capacities) if each.limit is None]):
        return
    problem, norms = container.model().problem, set(case.tariff.norms.tolist())
    charging = sum(problem.equipment.total(store.device.sizes[0]).at(sizes) for store in case.stores)
    most = max(float(case.load.max()), 0.0) + charging
    longest_month = int(np.diff(problem.horizon.month_starts).max())
    container.useful_ceilings = listed(
        (capacities[i] <= (longest_month**0.5 if i in norms else 1) * most for i in chosen),
        "kW. No capacity is above the highest possible import: (X12)",
    )
