"""What the studies' tables share: the columns of a design, and a row for a run that fails."""

from collections.abc import Iterable, Mapping
from typing import Any

from hrps_pyomo.arguments import require_time_limit
from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Extend, Strategy
from hrps_pyomo.errors import HrpsError, InfeasibleError, InputError, UnboundedError
from hrps_pyomo.extensions.user_function import require_function
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.problem.design import COUNTS, FIELDS, RATINGS
from hrps_pyomo.problem.devices.base import Size
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.scenario import Scenario

Row = dict[str, Any]

PENDING: Row = {"status": "pending"}
SUBSCRIBED = "subscribed_kw."  # before the name of a class


def size_name(size: Size) -> str:
    """A size's name in tables: a field of `Design` for the standard devices, and "device.size" for others."""
    return size.measure.name if size.key in FIELDS else size.key


def size_unit(size: Size) -> tuple[str, float]:
    """The unit that goes with `size_name`, and how many of it are in one of the model's."""
    if size.key in FIELDS or size.measure.unit != "m²":
        return size.measure.unit, size.measure.per_size
    return "kWp" if size.key.endswith(".kwp") else "kW", size.rating


def size_figures(equipment: Equipment, sizes: Array) -> dict[str, Any]:
    """A design as table columns: its four fields, those that the scenario speaks in, and the other devices.

    A size with several build years also has a column for each, such as "storage.power_kw.year_8".
    """
    design, known = equipment.design(sizes), {size.key: size for size in equipment.columns}
    ratings = [name for key, name in RATINGS.items() if known[key].measure.name == name]
    counts = [name for key, name in COUNTS.items() if known[key].order_unit]
    figures = {name: getattr(design, name) for name in (*FIELDS.values(), *ratings, *counts)}
    figures |= {key: total for key, total in design.sizes.items() if key not in FIELDS}
    for key, by_year in design.purchases.items():
        figures |= {f"{key}.year_{year}": new for year, new in by_year.items() if len(by_year) > 1}
    return figures


def size_columns(equipment: Equipment) -> list[str]:
    return list(size_figures(equipment, equipment.existing))


def shown_sizes(columns: Iterable[str]) -> list[str]:
    """Of a design's columns, one for each size: a rating in place of an area, where there is one."""
    columns = list(columns)
    standard = [RATINGS[key] if RATINGS.get(key) in columns else name for key, name in FIELDS.items()]
    return standard + [name for name in columns if name.count(".") == 1 and not name.startswith(SUBSCRIBED)]


def scenario_of(result: Result, study: str) -> Scenario:
    """A result's scenario, for a study that solves it again and must find the same optimum."""
    if result.extended and not result.design_given:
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
    require_time_limit(time_limit)
