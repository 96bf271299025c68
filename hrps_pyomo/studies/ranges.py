"""How far each size can move at little extra cost, and the cost along one size."""

import math
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hrps_pyomo.contracts import Constraints, Gap
from hrps_pyomo.errors import InfeasibleError, InputError, SolverError
from hrps_pyomo.messages import Message
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.problem.design import SIZES
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.studies.near_optimal import TOLERANCE, Explorer, NearOptimal, posed
from hrps_pyomo.studies.runs import IN_KW, require_runnable, size_columns

RANGE_COLUMNS = ("smallest", "optimal", "largest", "unit", "smallest_bound", "largest_bound", "status")
_CURVE_POINTS = 21


def ranges(
    scenario: Scenario | Result,
    slack: float = 0.01,
    *,
    constraints: Constraints | None = None,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """The smallest and largest value of each size among designs that cost at most optimum + slack·|optimum|.

    One row per size, in the unit that the scenario used. `smallest` and `largest` belong to designs that
    were dispatched and checked, and no design within the budget lies beyond `smallest_bound` or
    `largest_bound`. `status` is "optimal" when each pair agrees to 1e-6 of the size's scale. `attrs` holds
    the budget and the design at each end. A result stands for its scenario and its constraints.
    After `time_limit` seconds or Ctrl-C, the ranges not yet proven have the status "limit".
    """
    require_slack(slack)
    scenario, problem, size_rows = posed(scenario, constraints)
    require_runnable(scenario, [], time_limit, None)
    equipment, near = problem.equipment, None
    with Budget(time_limit) as stop:
        with suppress(BudgetSpent):
            near = NearOptimal(Explorer(problem, size_rows, stop), float(slack))
        ends = [near and (near.end(size, -1), near.end(size, +1)) for size in range(len(equipment.measures))]
    rows, designs, names = [], dict[str, Any](), size_columns(scenario)
    for size, (measure, pair) in enumerate(zip(equipment.measures, ends, strict=True)):
        found, status = [math.nan] * 3 + [equipment.smallest[size], equipment.largest[size]], "limit"
        designs[measure.name] = {"smallest": None, "largest": None}
        if near and pair:
            (low, high), explorer = pair, near.explorer
            optimal = min(max(explorer.optimal_sizes[size], low.reached), high.reached)
            found = [low.reached, optimal, high.reached, low.bound, high.bound]
            status = "optimal" if low.closed and high.closed else "limit"
            designs[measure.name] = {
                "smallest": explorer.priced(low.trial, names),
                "largest": explorer.priced(high.trial, names) if math.isfinite(high.reached) else None,
            }
        amounts = measure.per_size * np.array(found) + 0.0
        rows.append((*amounts[:3], measure.unit, *amounts[3:], status))
    table = pd.DataFrame(rows, pd.Index(designs, name="size"), list(RANGE_COLUMNS))
    table.attrs = {
        "currency": scenario.currency,
        "slack": float(slack),
        "total_cost": near.optimum.cost if near else math.nan,
        "budget": near.budget if near else math.nan,
        "designs": designs,
        "warnings": [*problem.warnings, *_if_unfinished(table, stop)],
        "interrupted": stop.interrupted,
    }
    return table


def cost_curve(
    scenario: Scenario | Result,
    size: str,
    values: Iterable[float] | None = None,
    *,
    constraints: Constraints | None = None,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """The least total cost with one size held at each of `values` and the others chosen afresh.

    By default the values run from the size's minimum to twice its optimum, and include the optimum. A value
    that the bounds, whole units, the constraints or the grid limits rule out has the status "infeasible".
    After `time_limit` seconds or Ctrl-C, the values not yet solved have the status "limit".
    """
    if not isinstance(size, str) or size not in (*SIZES, *IN_KW):
        raise InputError(f"size must be one of {', '.join([*SIZES, *IN_KW])}, not {size!r}.")
    wanted = None if values is None else _amounts(values)
    scenario, problem, size_rows = posed(scenario, constraints)
    require_runnable(scenario, [], time_limit, None)
    equipment, index, explorer = problem.equipment, SIZES.index(IN_KW.get(size, size)), None
    per_size = (equipment.kw_per_m2[index] or 1.0) if size in IN_KW else 1.0
    names, warnings = tuple(dict.fromkeys([*size_columns(scenario), size])), list(problem.warnings)
    with Budget(time_limit) as stop:
        with suppress(BudgetSpent):
            explorer = Explorer(problem, size_rows, stop)
        if wanted is None:
            wanted = [per_size * value for value in _around_optimum(explorer, index)] if explorer else []
        held = [_exactly(equipment, index, value / per_size) for value in wanted]
        rows = [_curve_row(explorer, index, at, names) if explorer else {"status": "limit"} for at in held]
    if None in held and (unit := equipment.units[index]):
        warnings.append(
            Message(
                f"{size} moves from {per_size * equipment.smallest[index]:,.10g} in whole units of "
                f"{per_size * unit:,.10g}, so a value between two of them is infeasible.",
                "between_units",
                "warning",
            )
        )
    rows = [row | {size: value} for row, value in zip(rows, wanted, strict=True)] or [{"status": "limit"}]
    table = pd.DataFrame(rows, columns=[*names, "total_cost", "lower_bound", "status"])
    table.attrs = {
        "currency": scenario.currency,
        "size": size,
        "total_cost": explorer.optimum.cost if explorer else math.nan,
        "warnings": [*warnings, *_if_unfinished(table, stop)],
        "interrupted": stop.interrupted,
    }
    return table


def _if_unfinished(table: pd.DataFrame, stop: Budget) -> list[Message]:
    if not (table["status"] == "limit").any():
        return []
    cause = "Stopped by Ctrl-C" if stop.interrupted else "Stopped at the time limit"
    if not stop.spent:
        cause = "The search reached the limits of its precision, as it can with a very large cap"
    return [Message(f"{cause}: the rows with the status 'limit' are not proven.", "unproven_rows")]


def require_slack(slack: object) -> None:
    if not _is_amount(slack):
        raise InputError(f"slack must be a share of the optimal cost, such as 0.01 for 1%, not {slack!r}.")


def _curve_row(explorer: Explorer, size: int, value: float | None, names: tuple[str, ...]) -> dict[str, Any]:
    equipment, gap = explorer.problem.equipment, Gap()
    if value is None or not equipment.smallest[size] <= value <= equipment.largest[size]:
        return {"status": "infeasible"}
    try:
        explorer.restart(explorer.holding(size, value), gap)
        best = explorer.run(explorer.budget)
    except InfeasibleError:
        return {"status": "infeasible"}
    except (BudgetSpent, SolverError):
        best = None
    if best is None:
        return {"status": "limit"}
    row = explorer.priced(best, names)
    bound = min(gap.shaded(explorer.bound), row["total_cost"])
    proven = row["total_cost"] - bound <= gap.allowed(row["total_cost"])
    return row | {"lower_bound": bound, "status": "optimal" if proven else "limit"}


def _exactly(equipment: Equipment, size: int, value: float) -> float | None:
    """The bound or whole unit that a change of units has rounded; None between two whole units."""
    if unit := equipment.units[size]:
        whole = float(equipment.rounded(np.full(len(SIZES), value))[size])
        return whole if abs(whole - value) <= 1e-6 * unit else None
    bounds = equipment.smallest[size], equipment.largest[size]
    return next((float(bound) for bound in bounds if math.isclose(bound, value, rel_tol=1e-12)), value)


def _around_optimum(explorer: Explorer, size: int) -> list[float]:
    equipment, optimal = explorer.problem.equipment, explorer.optimal_sizes[size]
    typical, lowest = explorer.problem.typical_sizes[size], equipment.smallest[size]
    top = max(2 * optimal if optimal > TOLERANCE * typical else typical, lowest + 2 * equipment.units[size])
    values = np.linspace(lowest, min(equipment.largest[size], top), _CURVE_POINTS)
    values[np.abs(values - optimal).argmin()] = optimal
    return np.unique(equipment.rounded(values[:, None])[:, size]).tolist()


def _is_amount(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _amounts(values: Any) -> list[float]:
    is_list = np.iterable(values) and not isinstance(values, str | bytes)
    listed = list(values) if is_list else []
    wrong = [value for value in listed if not _is_amount(value)]
    if wrong or not listed:
        shown = wrong[0] if wrong else values
        raise InputError(f"values must be a list of sizes from 0 up, such as [0, 500, 1000], not {shown!r}.")
    return [float(value) for value in listed]
