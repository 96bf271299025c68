"""A scenario's futures as tables of their own: what a future may change, and how many there may be."""

from collections.abc import Callable
from typing import Any

from pydantic import ValidationError

from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario.devices import Device
from hrps_pyomo.scenario.fields import Table
from hrps_pyomo.scenario.overrides import key_path, overridden
from hrps_pyomo.scenario.schema import OWN_TABLES
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.tables import SECONDS_PER_DAY
from hrps_pyomo.scenario.validation import explain, named
from hrps_pyomo.series import TimeGrid

MAX_STUDY_STEPS = 50_000_000
_COMMON = {"time": "the horizon", "economics": "the way money is counted"}


def future_tables(scenario: Settings, horizon: Callable[[], TimeGrid]) -> list[tuple[str, dict[str, Any]]]:
    """For each future, the words that its errors begin with, and its tables. None of its files is read."""
    count, time = len(scenario.futures), scenario.time
    if not count and _distinct_years(scenario) == 1:
        return []
    steps = time.days * SECONDS_PER_DAY // time.seconds if time.days else len(horizon())
    _require_within_limit(count, count or _distinct_years(scenario), steps)
    found, years = [], 0
    for number, future in enumerate(scenario.futures):
        with named(place := f"futures.{number} ({future.name!r}): "):
            own = _applied(scenario, future.set)
        years += _distinct_years(own)
        # The horizon follows the scenario's own load, not each future's.
        is_adrift = None in (time.start, time.days) and own.load.power != scenario.load.power
        pinned = {"time.start": (grid := horizon()).start, "time.days": grid.days} if is_adrift else {}
        found.append((place, overridden(own, pinned, Settings)))
    _require_within_limit(count, years, steps)
    return found


def _applied(scenario: Settings, changes: dict[str, Any]) -> Settings:
    _refuse([key for key in changes if key_path(key)[0] in ("futures", "risk")])
    common = overridden(scenario, {"futures": None, "risk": None}, Settings)
    try:
        own = Settings.model_validate(overridden(common, changes, Settings))
    except ValidationError as error:
        raise explain(error, Settings, {}) from None
    for table, before in scenario:
        if table not in ("load", "grid", "devices", "futures", "risk"):
            _refuse(_changed_keys(table, before, getattr(own, table)))
    for name in {**scenario.devices, **own.devices}:
        _refuse(_changed_keys(f"devices.{name}", scenario.devices.get(name), own.devices.get(name)))
    return own


def _changed_keys(table: str, before: Any, after: Any) -> list[str]:
    """Those that must be the same in every future, and are not."""
    if not isinstance(before, Table) or type(before) is not type(after):
        return [table] if before != after else []
    free = {"price_growth_per_year", "price_index"}
    if isinstance(before, Device):
        free = set(before.SET_BY_FUTURES)
        # An output series has the panels' angles in it.
        free |= {"tilt", "azimuth"} & (before.idle_keys() | after.idle_keys())
    return [f"{table}.{key}" for key, value in before if key not in free and value != getattr(after, key)]


def _refuse(changed: list[str]) -> None:
    if changed:
        raise InputError(
            f"its `set` changes {', '.join(changed)}, but {_common(changed[0])} is "
            "the same in every future. A future may change the load, the weather, the grid and the growth of "
            "load and prices; to vary anything else, use a sweep."
        )


def _common(key: str) -> str:
    table = key_path(key)[0]
    return "what is bought" if table in (*OWN_TABLES, "devices") else _COMMON.get(table, "that")


def _distinct_years(scenario: Settings) -> int:
    """How many years need a dispatch of their own. Price growth alone changes no dispatch."""
    differ = set(scenario.yearly_rates()) - {"economics.price_growth_per_year"}
    build_years = {0}.union(*(device.build_years for device in scenario.equipment.values()))
    return scenario.economics.years if differ else len(build_years)


def _require_within_limit(futures: int, years: int, steps: int) -> None:
    """`years` is the sum over all futures."""
    if years * steps > MAX_STUDY_STEPS:
        raise InputError(
            f"{'futures' if futures else 'economics.years'}: {years:,} horizons of {steps:,} steps make "
            f"{years * steps:,}, past the size limit of {MAX_STUDY_STEPS:,} for futures × years × steps. Use "
            "fewer futures or years, or a longer step. Years count only where load growth, ageing or a "
            "later purchase makes them differ."
        )
