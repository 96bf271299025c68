"""What studies share. Each run is a row, even one that fails or is never reached."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from hrps_pyomo.contracts import Extend, Strategy
from hrps_pyomo.errors import HrpsError, InfeasibleError, InputError, UnboundedError
from hrps_pyomo.extensions.calling import require_function
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.problem.design import PV, SIZES, WIND
from hrps_pyomo.scenario import Scenario

Row = dict[str, Any]

PENDING: Row = {"status": "pending"}
IN_KW = {"pv_kwp": SIZES[PV], "wind_kw": SIZES[WIND]}  # the other name of each area


def size_columns(scenario: Scenario) -> tuple[str, ...]:
    """The four sizes, then the other fields of a design that this scenario speaks in."""
    pv, wind, storage = scenario.pv, scenario.wind, scenario.storage
    spoken = {
        "pv_kwp": pv and pv.in_kw,
        "wind_kw": wind and wind.in_kw,
        "turbines": wind and wind.rotor_area_m2,
        "storage_modules": storage and storage.module_kwh,
        "power_modules": storage and storage.module_kw,
    }
    return (*SIZES, *(name for name, is_used in spoken.items() if is_used))


def shown_sizes(columns: Iterable[str]) -> list[str]:
    """Of a table's columns, one for each size: a rating in place of an area, where there is one."""
    ratings = {IN_KW[name]: name for name in columns if name in IN_KW}
    return [ratings.get(name, name) for name in SIZES]


def scenario_of(result: Result, study: str) -> Scenario:
    """For a study that solves a result's scenario again, and must find the same optimum."""
    if result.extended:
        raise InputError(
            f"{study} cannot honour extend=, which this result was solved with. Use hrps.sweep with "
            "extend=, or give the scenario to study the site without the extension."
        )
    if result.design_given:
        raise InputError(
            f"{study} start from an optimum, but this result prices sizes that design= gave. "
            "Give its scenario instead."
        )
    return result.scenario


def failed(error: Exception) -> Row:
    kinds = {InfeasibleError: "infeasible", UnboundedError: "unbounded"}
    status = next((name for kind, name in kinds.items() if isinstance(error, kind)), "error")
    message = str(error) if isinstance(error, HrpsError) else f"{type(error).__name__}: {error}"
    return {"status": status, "error": " ".join(message.splitlines())}


def failure_status(statuses: Iterable[str]) -> int:
    """A command's exit status for failed runs: 0 unless every one failed."""
    found = set(statuses)
    if found <= {"infeasible", "unbounded"}:
        return InfeasibleError.exit_status
    return InputError.exit_status if found <= {"infeasible", "unbounded", "error"} else 0


def is_list(values: object) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)


def require_runnable(
    scenario: object, strategies: Iterable[object], time_limit: object, extend: Extend | None
) -> None:
    """Refuse at once what would otherwise fill every row with the same error."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"A study takes a Scenario, not {type(scenario).__name__}. Open a file with hrps.load(path)."
        )
    for strategy in strategies:
        if not isinstance(strategy, Strategy):
            raise InputError(
                f"A strategy is hrps.Benders(), hrps.Monolithic() or hrps.Collaborative(), not {strategy!r}."
            )
    if extend is not None:
        require_function(extend)
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"time_limit must be a number of seconds for each run, not {time_limit!r}.")
