"""From checked dispatches to the figures of a result."""

import math
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap, Outcome, Round
from hrps_pyomo.errors import SolverError
from hrps_pyomo.messages import Message, as_message
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.costs import Account, account
from hrps_pyomo.results.frozen import FrozenDict
from hrps_pyomo.results.indicators import compute_indicators
from hrps_pyomo.results.investment import Investment
from hrps_pyomo.results.operation import Operation, has_own_baseline, shown_year
from hrps_pyomo.results.record import RULES, Rows, ShownYear, history_sizes
from hrps_pyomo.version import __version__


def result_fields(
    problem: Problem,
    outcome: Outcome,
    operations: Sequence[Operation],
    baselines: Sequence[Operation | None],
    gap: Gap,
    rounds: Sequence[Round],
) -> dict[str, Any]:
    """Compute the fields of an `Answer` that follow from the operation of each case.

    A case that cannot run with nothing built has None among the `baselines`.
    """
    sizes = operations[0].sizes
    existing = next((each.sizes for each in baselines if each), problem.equipment.existing)
    paid = account(problem, sizes, [each.bill for each in operations])
    unbuilt = account(problem, existing, [each and each.bill for each in baselines])
    first, before = operations[0], baselines[0] if all(baselines) else None
    lower_bound = _credible_bound(problem, outcome.lower_bound, paid)
    proven = lower_bound is not None and paid.total - lower_bound <= gap.allowed(paid.total)
    unproven = [] if proven or outcome.stopped_early else _open_gap(paid.total, lower_bound, gap)
    burning = next((each.warnings for each in operations if each.warnings), ())
    investment, worth = (
        Investment.of(problem, sizes, paid.by_year, unbuilt.by_year, existing),
        outcome.marginal_values,
    )
    names = problem.cases[0].tariff.class_names
    return {
        "status": "optimal" if proven else "limit" if outcome.stopped_early else "converged",
        "rules": RULES,
        "total_cost": paid.total,
        "lower_bound": lower_bound,
        "design": problem.equipment.design(sizes),
        "sizes": sizes,
        "subscribed_kw": FrozenDict(zip(names, first.subscribed_kw, strict=True)),
        "costs": FrozenDict(paid.costs),
        "baseline_cost": before and unbuilt.total,
        "baseline_costs": before and FrozenDict(unbuilt.costs),
        "baseline_subscribed_kw": before and FrozenDict(zip(names, before.subscribed_kw, strict=True)),
        "indicators": compute_indicators(problem, sizes, operations, baselines, investment, paid, unbuilt),
        "marginal_values": None if worth is None else FrozenDict({key: _number(worth[key]) for key in worth}),
        "iterations": len(rounds),
        "warnings": tuple(
            map(as_message, dict.fromkeys([*problem.warnings, *outcome.warnings, *unproven, *burning]))
        ),
        "versions": _versions(),
        "problem": problem,
        "baseline_sizes": before and before.sizes,
        "flows": first.flows,
        "extended": problem.extension is not None,
        "_own": first.own,
        "plans": tuple(each.plan for each in operations),
        "_baseline_import": _baseline_import(problem, baselines[0]),
        "_shown": _shown_year(problem, operations, baselines),
        "_history": _history(problem, rounds),
        "_cash_flows": _rows(investment.cash_flows()),
        "_monthly_bill": _monthly_bill(problem, problem.cases[0], first, baselines[0]),
        "_futures": _futures(problem, operations, paid, unbuilt),
    }


def _shown_year(
    problem: Problem, operations: Sequence[Operation], baselines: Sequence[Operation | None]
) -> ShownYear | None:
    """The first future in the year that the plots show, unless that is year 1."""
    year = shown_year(problem, operations[0].sizes)
    k = next(k for k, case in enumerate(problem.cases) if year in case.years)
    case, shown = problem.cases[k], operations[k]
    if k == 0 or shown.flows is None:
        return None
    return ShownYear(
        case_number=k,
        flows=shown.flows,
        subscribed_kw=FrozenDict(zip(case.tariff.class_names, shown.subscribed_kw, strict=True)),
        monthly_bill=_monthly_bill(problem, case, shown, baselines[k]),
        baseline_import=_baseline_import(problem, baselines[k]),
        own=shown.own,
    )


def _baseline_import(problem: Problem, baseline: Operation | None) -> Array | None:
    return baseline.flows.import_kw if baseline and baseline.flows and has_own_baseline(problem) else None


def _credible_bound(problem: Problem, bound: float | None, paid: Account) -> float | None:
    if bound is None or bound == -math.inf:
        return None
    if not bound <= paid.total + max(1e-7 * paid.turnover, 1e-9 * problem.cost_scale):
        raise SolverError(
            f"The solver's lower bound, {bound:,.4f}, is above the cost of a feasible design, "
            f"{paid.total:,.4f}, so it proves nothing. Try another strategy or subsolver, and please "
            "report the scenario."
        )
    return min(float(bound), paid.total)


def _open_gap(total: float, bound: float | None, gap: Gap) -> list[str]:
    if bound is None:
        return []
    text = (
        f"The cost is {total - bound:,.6g} above its lower bound, more than the {gap.allowed(total):,.6g} "
        "asked for. No design is cheaper by more than that first figure."
    )
    return [Message(text, "open_gap")]


def _history(problem: Problem, rounds: Sequence[Round]) -> Array:
    equipment = problem.equipment
    totals = [(equipment.total(size), scale) for size, scale in history_sizes(problem).values()]
    table = np.zeros((len(rounds), 4 + len(totals)))
    for row, each in zip(table, rounds, strict=True):
        sizes, bounds = (
            equipment.sizes_of(each.design),
            (_number(each.lower_bound), _number(each.upper_bound)),
        )
        row[:] = each.number, *bounds, *(scale * total.at(sizes) for total, scale in totals), each.seconds
    return table


def _futures(problem: Problem, operations: Sequence[Operation], paid: Account, unbuilt: Account) -> Rows:
    peaks = np.zeros(len(paid.by_future))
    np.maximum.at(peaks, [case.future for case in problem.cases], [each.peak_kw for each in operations])
    columns = {
        "probability": problem.futures.probabilities,
        "total_cost": paid.by_future,
        "saving": unbuilt.by_future - paid.by_future,
        "peak_kw": peaks,
    }
    return _labelled("name", problem.futures.names, columns)


def _monthly_bill(problem: Problem, case: Case, operation: Operation, baseline: Operation | None) -> Rows:
    assert operation.flows is not None
    horizon, flows, monthly = problem.horizon, operation.flows, operation.bill.invoiced(case)
    starts = horizon.month_starts[:-1]
    columns: dict[str, Any] = {
        **monthly,
        "total": sum(monthly.values()),
        "baseline_total": np.full(len(starts), np.nan)
        if baseline is None
        else sum(baseline.bill.invoiced(case).values()),
        "import_kwh": horizon.dt * np.add.reduceat(flows.import_kw, starts),
        "export_kwh": horizon.dt * np.add.reduceat(flows.export_kw, starts),
        "peak_kw": np.maximum.reduceat(flows.import_kw, starts),
    }
    if (readings := case.tariff.readings) is not None:
        means = case.tariff.meter_means(flows.import_kw)
        columns["metered_peak_kw"] = np.maximum.reduceat(means, np.searchsorted(readings, starts))
    return _labelled("month", [f"{stamp.year}-{stamp.month:02}" for stamp in horizon.time[starts]], columns)


def _labelled(heading: str, labels: Sequence[str], columns: Mapping[str, Array]) -> Rows:
    return tuple(
        FrozenDict({heading: label, **row}) for label, row in zip(labels, _rows(columns), strict=True)
    )


def _rows(columns: Mapping[str, Array]) -> Rows:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return tuple(
        FrozenDict(
            {name: None if math.isnan(value) else value for name, value in zip(columns, row, strict=True)}
        )
        for row in rows
    )


def _number(value: float | None) -> float | None:
    """JSON has neither infinity nor NaN."""
    return float(value) if value is not None and math.isfinite(value) else None


@cache
def _versions() -> FrozenDict[str]:
    versions = {"hrps_pyomo": __version__, "python": platform.python_version()}
    versions |= {"numpy": np.__version__, "pandas": pd.__version__}
    for name in ("pyomo", "highspy", "numba", "cyipopt", "cyipopt-wheels"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return FrozenDict(versions)
