"""The user's forecasts, as the site's own equipment turns them into power."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.errors import InputError
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.problem.problem import Case
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.scenario.data import FIELDS
from hrps_pyomo.scenario.devices.yields import conversions

# The forecast, corrected by its present error. Nothing here reads a measurement after `now`.

LOAD, PV_YIELD, WIND_YIELD = range(3)  # the rows of the series


class Sight(NamedTuple):
    """The series begin `past` steps before the horizon. Steps are counted from the horizon's start."""

    actual: Array
    forecast: Array
    persists: Mask  # by row: whether the forecast is an earlier measurement
    lasting: Array  # by row: the share of an error that is still there a step later
    past: int
    day: int  # in steps, as are the next two
    reach: int
    memory: int
    first_error: int


@inner
def learn(sight: Sight, now: int) -> None:
    """Fit how fast an error fades: slowly for a windy day, at once for a passing train."""
    for row in range(len(sight.lasting)):
        products = squares = before = 0.0
        for t in range(max(0, sight.past + now - sight.memory), sight.past + now):
            error = sight.actual[row, t] - sight.forecast[row, t]
            products, squares, before = products + error * before, squares + error * error, error
        sight.lasting[row] = max(0.0, products / squares) if squares > 0 else 0.0


@entry
def look_ahead(sight: Sight, now: int, stop: int, seen: Array) -> None:
    """Write the present measurements, and the forecast up to `stop`, into their steps of `seen`."""
    for row in range(len(seen)):
        forecast, expected = sight.forecast[row, sight.past + now :], seen[row, now:stop]
        for k in range(len(expected)):
            # Beyond a day, persistence would repeat what has not been measured yet.
            expected[k] = expected[k - sight.day] if k >= sight.day and sight.persists[row] else forecast[k]
        measured = sight.actual[row, sight.past + now]
        error = measured - expected[0]
        faded = 1e-4 * abs(error)
        for k in range(1, len(expected)):
            error *= sight.lasting[row]
            if abs(error) <= faded:
                break
            expected[k] = expected[k] + error if row == LOAD else max(0.0, expected[k] + error)
        expected[0] = measured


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


# What a controller knows: the horizon's last days as its past, then each step as it comes.

SERIES = ("load", "pv_yield", "wind_yield")  # in the order of their rows
PAST_DAYS, MEMORY_DAYS = 7, 28
_DAY = np.timedelta64(1, "D")


def foresight_warnings(horizon: Horizon) -> list[str]:
    """The borrowed days are harmless once the controller has forgotten them before they come."""
    if horizon.days >= PAST_DAYS + MEMORY_DAYS:
        return []
    return [
        "The controller takes the end of the horizon as its past. This horizon is so short that it still "
        "remembers those days when they come, which is foresight, so the replay may be too good. "
        f"Replay at least {PAST_DAYS + MEMORY_DAYS} days."
    ]


class Outlook:
    """The past and the present as measured, then `reach` steps of forecast, the present one included.

    `forecasts` holds the user's, by name in `SERIES`. The others are persistence.
    """

    def __init__(self, horizon: Horizon, case: Case, forecasts: Mapping[str, Array], hours: float) -> None:
        self.horizon, self.case, self.day = horizon, case, round(24 / horizon.dt)
        self.reach = max(1, round(min(hours / horizon.dt, horizon.steps)))
        clock, steps = _with_a_past(horizon, self.day)
        actual = np.array([getattr(case, name)[steps] for name in SERIES])
        forecast = np.array(
            [
                forecasts[name][steps] if name in forecasts else actual[row, self._earlier(clock, row)]
                for row, name in enumerate(SERIES)
            ]
        )
        past, wrong = len(steps) - horizon.steps, np.flatnonzero((actual != forecast).any(axis=0))
        self.sight = Sight(
            actual,
            forecast,
            persists=np.array([name not in forecasts for name in SERIES]),
            lasting=np.zeros(len(SERIES)),
            past=past,
            day=self.day,
            reach=self.reach,
            memory=MEMORY_DAYS * self.day,
            first_error=int(wrong[0]) - past if wrong.size else horizon.steps,
        )

    def believed(self, now: int, first: int, stop: int) -> Case:
        """The steps from `first` to `stop`, as seen from `now`. Past the forecast, the last weeks repeat."""
        case, past, known = self.case, self.sight.past, min(now + self.reach, self.horizon.steps)
        seen = np.empty((len(SERIES), known))
        look_ahead(self.sight, now, known, seen)
        series = np.concatenate([self.sight.actual[:, : past + now], seen[:, now:]], axis=1)
        steps = np.arange(first, stop)
        load, pv_yield, wind_yield = series.take(self._like(past + steps, past + known), axis=1)
        like = self._like(steps, known)  # the past lends no prices
        return replace(
            case,
            future=0,
            load=load,
            generators=tuple(
                replace(each, output=pv_yield if each.device.name == "pv" else wind_yield)
                for each in case.generators
            ),
            import_price=case.import_price[like],
            sell=case.sell[like],
        )

    def _like(self, steps: Indices, known: int) -> Indices:
        whole = next(unit for unit in (7 * self.day, self.day, 1) if unit <= known)
        period = min(known // whole * whole, MEMORY_DAYS * self.day)
        return np.where(steps < known, steps, known - period + (steps - known) % period)

    def _earlier(self, clock: np.ndarray, row: int) -> Indices:
        """The step that each should repeat: yesterday's, or for trains last week's by the clock."""
        steps = np.arange(len(clock))
        yesterday = np.where(steps >= self.day, steps - self.day, steps)
        if row != LOAD or self.horizon.days < PAST_DAYS:
            return yesterday
        week_ago = clock - 7 * _DAY
        return np.where(week_ago >= clock[0], np.searchsorted(clock, week_ago), yesterday)


def _with_a_past(horizon: Horizon, day: int) -> tuple[np.ndarray, Indices]:
    """The wall clock from before the horizon on, and the step that stands for each of its times.

    Each day of the past is the one of the last week that has its weekday.
    """
    clock = np.maximum.accumulate(horizon.time.tz_localize(None).to_numpy())
    days, step = min(PAST_DAYS, horizon.days), np.timedelta64(round(3600 * horizon.dt), "s")
    before = clock[0] - step * np.arange(days * day, 0, -1)
    last_days = clock[0] + (horizon.days - days) * _DAY
    lent = np.searchsorted(clock, last_days + (before - last_days) % (days * _DAY))
    steps = np.arange(horizon.steps)
    return np.concatenate([before, clock]), np.concatenate([np.minimum(lent, steps[-1]), steps])
