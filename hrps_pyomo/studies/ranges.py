"""`ranges` and `cost_curve`: how far each size can move at little extra cost, and the cost along one size."""

import math
from collections.abc import Iterable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hrps_pyomo.arguments import require_time_limit
from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Constraints, Extend, Gap
from hrps_pyomo.decomposition.model_subsolver import fits_kernel
from hrps_pyomo.errors import InfeasibleError, InputError, SolverError
from hrps_pyomo.extensions.constraints import read_constraints
from hrps_pyomo.messages import Message
from hrps_pyomo.models.builders import with_extension
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.optimisation.solve import solve_problem
from hrps_pyomo.problem.builder import as_problem
from hrps_pyomo.problem.design import FIELDS, RATINGS
from hrps_pyomo.problem.devices.base import Size
from hrps_pyomo.problem.equipment import Equipment, SizeRows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.studies.near_optimal import TOLERANCE, Explorer, NearOptimal, NearOptimalInFull, bounds_of
from hrps_pyomo.studies.runs import Row, scenario_of, size_columns, size_figures, size_name, size_unit

RANGE_COLUMNS = ("smallest", "optimal", "largest", "unit", "smallest_bound", "largest_bound", "status")
_CURVE_POINTS = 21


def ranges(
    scenario: Scenario | Result,
    slack: float = 0.01,
    *,
    constraints: Constraints | None = None,
    extend: Extend | None = None,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """Find the smallest and the largest value of each size among the designs that cost little extra.

    Parameters
    ----------
    scenario : Scenario or Result
        A result stands for its scenario, its constraints and its extension.
    slack : float
        The extra cost allowed: the budget is optimum + slack · |optimum|.
    constraints, extend : callable, optional
        As in `solve`.
    time_limit : float, optional
        Seconds. Then, or after Ctrl-C, the ranges that are not yet proven have the status "limit".

    Returns
    -------
    DataFrame
        A row for each size. `smallest` and `largest` belong to designs that were dispatched and checked,
        and no design within the budget lies beyond `smallest_bound` or `largest_bound`. `status` is
        "optimal" when each pair agrees to 1e-6 of the size's scale. `attrs` has the design at each end.

    Examples
    --------
    >>> hrps.ranges(scenario, slack=0.01).loc["storage_energy_kwh", ["smallest", "largest"]]
    """
    require_slack(slack)
    require_time_limit(time_limit)
    scenario, problem, size_rows = _posed(scenario, constraints, extend)
    equipment = problem.equipment
    near: NearOptimal | NearOptimalInFull | None = None
    with Budget(time_limit) as budget:
        with suppress(BudgetSpent):
            if fits_kernel(problem):
                near = NearOptimal(Explorer(problem, size_rows, budget), float(slack))
            else:
                near = NearOptimalInFull(problem, size_rows, float(slack), budget)
        ends = {size: near and (near.end(size, -1), near.end(size, +1)) for size in equipment.columns}
    rows, designs = [], dict[str, dict[str, Row | None]]()
    for size, pair in ends.items():
        found, status, (unit, per_size) = (
            [math.nan] * 3 + [*bounds_of(equipment, size)],
            "limit",
            size_unit(size),
        )
        at_ends = designs.setdefault(size_name(size), {"smallest": None, "largest": None})
        if near and pair:
            low, high = pair
            optimal = min(max(equipment.total(size).at(near.optimal_sizes), low.reached), high.reached)
            found = [low.reached, optimal, high.reached, low.bound, high.bound]
            status = "optimal" if low.closed and high.closed else "limit"
            for side, end in zip(list(at_ends), pair, strict=True):
                if math.isfinite(end.reached):
                    sizes, cost = near.checked(end)
                    at_ends[side] = size_figures(equipment, sizes) | {"total_cost": cost}
        amounts = per_size * np.array(found) + 0.0
        rows.append((*amounts[:3], unit, *amounts[3:], status))
    table = pd.DataFrame(rows, pd.Index(designs, name="size"), list(RANGE_COLUMNS))
    table.attrs = {
        "currency": scenario.currency,
        "slack": float(slack),
        "total_cost": near.least_cost if near else math.nan,
        "budget": near.budget if near else math.nan,
        "designs": designs,
        "warnings": [*problem.warnings, *_if_unfinished(table, budget)],
        "interrupted": budget.interrupted,
    }
    return table


def cost_curve(
    scenario: Scenario | Result,
    size: str,
    values: Iterable[float] | None = None,
    *,
    constraints: Constraints | None = None,
    extend: Extend | None = None,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """Find the least total cost with one size held at each of some values, and the others chosen afresh.

    Parameters
    ----------
    scenario : Scenario or Result
        A result stands for its scenario, its constraints and its extension.
    size : str
        A field of `Design`, such as "storage_energy_kwh" or "pv_kwp", or a key of `Design.sizes`.
    values : list of float, optional
        By default they run from the size's minimum to twice its optimum, and include the optimum.
    constraints, extend : callable, optional
        As in `solve`.
    time_limit : float, optional
        Seconds. Then, or after Ctrl-C, the values that are not yet solved have the status "limit".

    Returns
    -------
    DataFrame
        A row for each value, with the sizes, `total_cost`, `lower_bound` and `status`. A value that the
        bounds, whole units, the constraints or the grid limits rule out is "infeasible".

    Examples
    --------
    >>> hrps.cost_curve(scenario, "storage_energy_kwh", [0, 10_000, 20_000])["total_cost"]
    """
    wanted = None if values is None else _amounts(values)
    require_time_limit(time_limit)
    scenario, problem, size_rows = _posed(scenario, constraints, extend)
    equipment, curve, warnings = problem.equipment, None, list(problem.warnings)
    held, per_size = _named_size(equipment, size)
    with Budget(time_limit) as budget:
        with suppress(BudgetSpent):
            curve = _Curve(problem, size_rows, held, budget)
        if wanted is None:
            wanted = [per_size * value for value in curve.around_optimum()] if curve else []
        totals = [_exactly(equipment, held, value / per_size) for value in wanted]
        rows = [curve.row(total) if curve else {"status": "limit"} for total in totals]
    if None in totals:
        text = (
            f"{size} moves from {per_size * bounds_of(equipment, held)[0]:,.10g} in whole units of "
            f"{per_size * held.unit:,.10g}, so a value between two of them is infeasible."
        )
        warnings.append(Message(text, "between_units", "warning"))
    rows = [row | {size: value} for row, value in zip(rows, wanted, strict=True)] or [{"status": "limit"}]
    names = dict.fromkeys([*size_columns(equipment), size])
    table = pd.DataFrame(rows, columns=[*names, "total_cost", "lower_bound", "status"])
    table.attrs = {
        "currency": scenario.currency,
        "size": size,
        "total_cost": curve.least_cost if curve else math.nan,
        "warnings": [*warnings, *_if_unfinished(table, budget)],
        "interrupted": budget.interrupted,
    }
    return table


def require_slack(slack: object) -> None:
    if not _is_amount(slack):
        raise InputError(f"slack must be a share of the optimal cost, such as 0.01 for 1%, not {slack!r}.")


def _posed(
    site: Scenario | Result, constraints: Constraints | None, extend: Extend | None
) -> tuple[Scenario, Problem, SizeRows | None]:
    """The scenario, its problem and the constraints. A result adds those that it was solved with."""
    if not isinstance(site, Result):
        problem = with_extension(as_problem(site), extend)
        return site, problem, read_constraints(problem.equipment, constraints)
    if extend is not None:
        raise InputError("A result brings its own extension. To use another, give its scenario instead.")
    if site.extended and not site.design_given:
        scenario, problem = site.scenario, site.problem
    else:
        problem = as_problem(scenario := scenario_of(site, "Ranges and cost curves"))
    return scenario, problem, _joined(site.size_rows, read_constraints(problem.equipment, constraints))


def _joined(*parts: SizeRows | None) -> SizeRows | None:
    rows = (zip(each.weights, each.lower, each.upper, each.texts, strict=True) for each in parts if each)
    return SizeRows.of([row for each in rows for row in each])


def _named_size(equipment: Equipment, name: object) -> tuple[Size, float]:
    """The size of this name, and how many of the name's unit are in one of the model's."""
    by_key = {size.key: (size, size.rating) for size in equipment.columns}
    known = {field: (by_key[key][0], 1.0) for key, field in FIELDS.items()}
    known |= {field: by_key[key] for key, field in RATINGS.items()} | by_key
    if not isinstance(name, str) or name not in known:
        raise InputError(f"size must be one of {', '.join(known)}, not {name!r}.")
    return known[name]


class _Curve:
    """The optimum, and then the least cost with one size's total held at any value."""

    def __init__(self, problem: Problem, rows: SizeRows | None, size: Size, budget: Budget) -> None:
        self.problem, self.rows, self.size, self.budget = problem, rows, size, budget
        self.columns, self.warm_start = problem.equipment.columns[size], dict[Any, Any]()
        # One master serves every value, unless the value is a constraint on the sum of several purchases.
        self.explorer = None
        if fits_kernel(problem) and len(self.columns) == 1:
            self.explorer = Explorer(problem, rows, budget)
            self.optimal_sizes, self.least_cost = self.explorer.optimal_sizes, self.explorer.optimum.cost
        else:
            self.optimal_sizes, self.least_cost, _ = self._solved(rows)

    def row(self, total: float | None) -> Row:
        equipment, gap = self.problem.equipment, Gap()
        lowest, highest = bounds_of(equipment, self.size)
        if total is None or not lowest <= total <= highest:
            return {"status": "infeasible"}
        try:
            sizes, cost, bound = self._held_at(total)
        except InfeasibleError:
            return {"status": "infeasible"}
        except (BudgetSpent, SolverError):
            return {"status": "limit"}
        status = "optimal" if cost - bound <= gap.allowed(cost) else "limit"
        figures = {"total_cost": cost, "lower_bound": min(bound, cost), "status": status}
        return size_figures(equipment, sizes) | figures

    def around_optimum(self) -> list[float]:
        equipment, size, typical = (
            self.problem.equipment,
            self.size,
            self.problem.typical_sizes[self.columns[0]],
        )
        optimal, (lowest, highest) = equipment.total(size).at(self.optimal_sizes), bounds_of(equipment, size)
        top = max(2 * optimal if optimal > TOLERANCE * typical else typical, lowest + 2 * size.unit)
        values = np.linspace(lowest, min(highest, top), _CURVE_POINTS)
        values[np.abs(values - optimal).argmin()] = optimal
        return np.unique(_in_whole_units(size, values)).tolist()

    def _held_at(self, total: float) -> tuple[Array, float, float]:
        """The best sizes, their cost and a lower bound."""
        if (explorer := self.explorer) is None:
            equipment, text = self.problem.equipment, f"the value of {self.size.key}"
            sum_of = equipment.total(self.size)
            row = sum_of.weights(equipment.width), total - sum_of.constant, total - sum_of.constant, text
            return self._solved(_joined(self.rows, SizeRows.of([row])))
        explorer.restart(explorer.holding(self.columns[0], total), Gap())
        if (best := explorer.run(self.budget)) is None:
            raise SolverError("No design within the grid limits was found.")
        return *explorer.checked(best), Gap().shaded(explorer.bound)

    def _solved(self, rows: SizeRows | None) -> tuple[Array, float, float]:
        if not self.budget.spent:
            found = solve_problem(
                self.problem, rows, None, self.budget, baseline=False, warm_start=self.warm_start
            )
            if not self.budget.spent:
                bound = found.outcome.lower_bound
                return found.sizes, found.total_cost, -math.inf if bound is None else bound
        raise BudgetSpent


def _exactly(equipment: Equipment, size: Size, value: float) -> float | None:
    """The bound or whole unit that a change of units has rounded; None between two whole units."""
    if size.unit:
        whole = float(_in_whole_units(size, np.array(value)))
        return whole if abs(whole - value) <= 1e-6 * size.unit else None
    bounds = bounds_of(equipment, size)
    return next((float(bound) for bound in bounds if math.isclose(bound, value, rel_tol=1e-12)), value)


def _in_whole_units(size: Size, totals: Array) -> Array:
    return size.existing + np.round((totals - size.existing) / size.unit) * size.unit if size.unit else totals


def _if_unfinished(table: pd.DataFrame, budget: Budget) -> list[Message]:
    if not (table["status"] == "limit").any():
        return []
    cause = "Stopped by Ctrl-C" if budget.interrupted else "Stopped at the time limit"
    if not budget.spent:
        cause = "The search reached the limits of its precision, as it can with a very large cap"
    return [Message(f"{cause}: the rows with the status 'limit' are not proven.", "unproven_rows")]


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
