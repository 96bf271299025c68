"""The user's forecasts, as the site's own equipment turns them into power."""

from collections.abc import Mapping

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.problem import Case
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.scenario.data import FIELDS
from hrps_pyomo.scenario.devices.yields import conversions

_PLANTS = ("pv", "wind")
_KEYS = ("load.power", "pv.irradiance", "pv.output", "wind.speed", "wind.output")


class Forecasts:
    """One serves every future, unless it is a scenario with futures of the same names."""

    def __init__(self, scenario: Scenario, forecast: object) -> None:
        if not isinstance(forecast, Scenario | Mapping | None):
            raise InputError(
                'forecast must be a Scenario, or series by key as in {"load.power": expected_kw}, '
                f"not {type(forecast).__name__}."
            )
        self._sites = [future.scenario for future in scenario.future_scenarios]
        if isinstance(forecast, Scenario):
            own = {future.name: future.scenario for future in forecast.future_scenarios}
            self._series = [
                _of_scenario(site, own.get(name, forecast)) for name, _, site in scenario.future_scenarios
            ]
        else:
            self._series = [_of_series(site, forecast or {}) for site in self._sites]

    def of(self, case: Case) -> dict[str, Array]:
        """By name in a case. The load grows through the years as the site's does."""
        traffic = (1 + self._sites[case.future].load.growth_per_year) ** (case.years[0] - 1)
        series = self._series[case.future]
        return series | {"load": traffic * series["load"]} if "load" in series else series


def _of_series(site: Scenario, forecast: Mapping[str, object]) -> dict[str, Array]:
    if not forecast:
        return {}
    tables, grid = {_table(site, key) for key in forecast}, site.data.grid
    try:
        expected = site.replace({**forecast, "time.start": grid.index[0].date(), "time.days": grid.days})
        series = _of_scenario(site, expected)
    except InputError as error:
        raise InputError(f"In the forecast, {error}") from None
    return {name: values for name, values in series.items() if name.removesuffix("_yield") in tables}


def _of_scenario(site: Scenario, forecast: Scenario) -> dict[str, Array]:
    """The load of one scenario, and the weather that matters to both, on the steps of the other."""
    data = forecast.data
    steps = data.grid.index.get_indexer(site.data.grid.index)
    if forecast.time.step_minutes != site.time.step_minutes or steps.min() < 0:
        raise InputError(
            f"The forecast has {_span(forecast)}, but the scenario has {_span(site)}. "
            "Give it the same [time] table."
        )
    series = {"load": data.load_kw[steps]}
    for plant, ours, theirs in zip(_PLANTS, conversions(site), conversions(forecast), strict=True):
        if not (getattr(site, plant) and getattr(forecast, plant)):
            continue
        if ours.key != theirs.key:  # weather for one and output for the other, so go by the kW per kW rated
            made = getattr(data, f"{plant}_yield") * ours.kw_per_m2 / (theirs.kw_per_m2 or np.inf)
        else:
            _require_one_height(site, forecast, ours.key)
            made = ours(data.parts.get(ours.key, getattr(data, FIELDS[ours.key])[:, None])).mean(axis=1)
        series[f"{plant}_yield"] = made[steps]
    return series


def _require_one_height(site: Scenario, forecast: Scenario, key: str) -> None:
    ours, theirs = (each.wind and each.wind.measured_height_m for each in (site, forecast))
    if key == "wind.speed" and ours != theirs:
        raise InputError("The forecast's wind.measured_height_m is not the scenario's. Make them equal.")


def _span(scenario: Scenario) -> str:
    first, last = (stamp.isoformat() for stamp in scenario.data.grid.index[[0, -1]])
    return f"{scenario.time.step_minutes}-minute steps from {first} to {last}"


def _table(site: Scenario, key: object) -> str:
    parts = str(key).split(".")
    if ".".join(parts[:2]) not in _KEYS:
        raise InputError(f"forecast can hold {', '.join(_KEYS)}, not {key!r}. Prices are known.")
    if getattr(site, parts[0]) is None:
        raise InputError(f"forecast holds {key}, but the scenario has no [{parts[0]}]. Leave it out.")
    return parts[0]
