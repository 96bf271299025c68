"""What the controller knows of load and weather: the past, the present step, and a forecast.

The series are rows of one table: the load in kW, then each generator's output in kW per m².
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.errors import InputError
from hrps_pyomo.kernel.compiler import entry, inner
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.devices.generators import Generator
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.problem.problem import Case
from hrps_pyomo.scenario import Scenario

LOAD = 0
BACKUP = -1  # among the given forecasts, the kWh of backup that the forecast load would need
PAST_DAYS, MEMORY_DAYS = 7, 28
_DAY = np.timedelta64(1, "D")


class Forecast(NamedTuple):
    """The series, from `past` steps before the horizon. Steps are counted from the horizon's start."""

    actual: Array
    expected: Array
    areas: Array  # by row: a generator's m², and 0 for the load
    is_persistence: Mask  # by row: whether what is expected is an earlier measurement
    autocorrelation: Array  # by row: the share of an error that is still there a step later
    source: Indices  # for each column of the series, the step of the horizon that it is
    past: int
    day: int  # in steps, as are the next two
    look_ahead: int  # the present step included
    memory: int
    first_error: int  # the first step whose forecast is wrong


@inner
def generation(forecast: Forecast, series: Array, t: int) -> float:
    total = 0.0
    for row in range(LOAD + 1, len(forecast.areas)):
        total += forecast.areas[row] * series[row, t]
    return total


@inner
def net_load(forecast: Forecast, series: Array, t: int) -> float:
    return series[LOAD, t] - generation(forecast, series, t)


@inner
def fit_errors(forecast: Forecast, now: int) -> None:
    """Fit an AR(1) model to the past errors. A windy day's error lasts, and a passing train's does not."""
    for row in range(len(forecast.areas)):
        products = squares = before = 0.0
        for t in range(max(0, forecast.past + now - forecast.memory), forecast.past + now):
            error = forecast.actual[row, t] - forecast.expected[row, t]
            products, squares, before = products + error * before, squares + error * error, error
        forecast.autocorrelation[row] = max(0.0, products / squares) if squares > 0 else 0.0


@entry
def look_ahead(forecast: Forecast, now: int, stop: int, seen: Array) -> None:
    """Write into `seen` the present measurements, and up to `stop` the forecast with their fading error."""
    for row in range(len(seen)):
        expected, ahead = forecast.expected[row, forecast.past + now :], seen[row, now:stop]
        for k in range(len(ahead)):
            # Beyond a day, persistence would repeat what has not been measured yet.
            repeats = k >= forecast.day and forecast.is_persistence[row]
            ahead[k] = ahead[k - forecast.day] if repeats else expected[k]
        measured = forecast.actual[row, forecast.past + now]
        error = measured - ahead[0]
        faded = 1e-4 * abs(error)
        for k in range(1, len(ahead)):
            error *= forecast.autocorrelation[row]
            if abs(error) <= faded:
                break
            ahead[k] = ahead[k] + error if row == LOAD else max(0.0, ahead[k] + error)
        ahead[0] = measured


def series_of(case: Case) -> Array:
    return np.array([case.load, *(generator.output for generator in case.generators)])


def with_series(case: Case, series: Array) -> Case:
    generators = (replace(each, output=row) for each, row in zip(case.generators, series[1:], strict=True))
    return replace(case, load=series[LOAD], generators=tuple(generators))


def make_forecast(
    horizon: Horizon,
    case: Case,
    sizes: Array,
    given: Mapping[int, Array],
    hours: float,
    has_past: bool = True,
) -> Forecast:
    """Forecast by persistence the rows that are not `given`.

    The horizon's last week stands for the past. Without a past, a day of the first step's values does.
    """
    day = round(24 / horizon.dt)
    clock, source = _with_a_past(horizon, day, PAST_DAYS if has_past else 1)
    past = len(source) - horizon.steps
    source[:past] *= has_past
    weekly = horizon.days >= PAST_DAYS
    week_ago = _earlier(clock, day, clock[0 if has_past else past] if weekly else None)
    actual, yesterday = series_of(case).take(source, axis=1), _earlier(clock, day, None)
    expected = np.array(
        [
            given[row][source] if row in given else series[week_ago if row == LOAD else yesterday]
            for row, series in enumerate(actual)
        ]
    )
    wrong = np.flatnonzero((actual != expected).any(axis=0))
    return Forecast(
        actual,
        expected,
        areas=np.array([0.0, *(generator.area.at(sizes) for generator in case.generators)]),
        is_persistence=np.array([row not in given for row in range(len(actual))]),
        autocorrelation=np.zeros(len(actual)),
        source=source,
        past=past,
        day=day,
        look_ahead=max(1, round(min(hours / horizon.dt, horizon.steps))),
        memory=MEMORY_DAYS * day,
        first_error=int(wrong[0]) - past if wrong.size else horizon.steps,
    )


def expected_case(forecast: Forecast, case: Case, now: int, first: int, stop: int) -> Case:
    """The steps from `first` to `stop`, as seen from `now`. Beyond the look-ahead, the last weeks repeat."""
    past, known = forecast.past, min(now + forecast.look_ahead, len(case.load))
    seen = np.empty((len(forecast.areas), known))
    look_ahead(forecast, now, known, seen)
    series = np.concatenate([forecast.actual[:, : past + now], seen[:, now:]], axis=1)
    steps = np.arange(first, stop)
    expected = with_series(case, series.take(_repeated(forecast, past + steps, past + known), axis=1))
    priced_as = _repeated(forecast, steps, known)  # the past lends no prices
    return replace(expected, future=0, import_price=case.import_price[priced_as], sell=case.sell[priced_as])


def is_in_seconds(horizon: Horizon) -> bool:
    """Whether a step is so short that the series show single trains. The controller then borrows no past."""
    return round(3600 * horizon.dt) < 60


def borrowed_past_warnings(horizon: Horizon) -> list[Message]:
    """A warning if the controller still remembers the borrowed week when that week comes."""
    if horizon.days >= PAST_DAYS + MEMORY_DAYS or is_in_seconds(horizon):
        return []
    text = (
        "The controller takes the end of the horizon as its past. This horizon is so short that it still "
        "remembers those days when they come, which is foresight, so the replay may be too good. "
        f"Replay at least {PAST_DAYS + MEMORY_DAYS} days."
    )
    return [Message(text, "borrowed_past")]


def _repeated(forecast: Forecast, steps: Indices, known: int) -> Indices:
    """Each step that is known, and for a later one its like in the last known weeks, days or steps."""
    whole = next(unit for unit in (7 * forecast.day, forecast.day, 1) if unit <= known)
    period = min(known // whole * whole, forecast.memory)
    return np.where(steps < known, steps, known - period + (steps - known) % period)


def _earlier(clock: np.ndarray, day: int, weekly_from: np.datetime64 | None) -> Indices:
    """The step that each should repeat: last week's by the clock, where there is one, or yesterday's."""
    steps, week_ago = np.arange(len(clock)), clock - 7 * _DAY
    yesterday = np.where(steps >= day, steps - day, steps)
    if weekly_from is None:
        return yesterday
    return np.where(week_ago >= weekly_from, np.searchsorted(clock, week_ago), yesterday)


def _with_a_past(horizon: Horizon, day: int, days: int) -> tuple[np.ndarray, Indices]:
    """The wall clock from before the horizon on, and the step that stands for each of its times.

    Each day of the past is the one of the horizon's last week that has its weekday.
    """
    clock = np.maximum.accumulate(horizon.time.tz_localize(None).to_numpy())
    days, step = min(days, horizon.days), np.timedelta64(round(3600 * horizon.dt), "s")
    before = clock[0] - step * np.arange(days * day, 0, -1)
    last_days = clock[0] + (horizon.days - days) * _DAY
    borrowed = np.searchsorted(clock, last_days + (before - last_days) % (days * _DAY))
    steps = np.arange(horizon.steps)
    return np.concatenate([before, clock]), np.concatenate([np.minimum(borrowed, steps[-1]), steps])


class GivenForecasts:
    """The user's `forecast=`. It serves every future, unless it has futures of the same names."""

    def __init__(self, scenario: Scenario, forecast: object) -> None:
        if not isinstance(forecast, Scenario | Mapping | None):
            raise InputError(
                'forecast must be a Scenario, or series by key as in {"load.power": expected_kw}, '
                f"not {type(forecast).__name__}."
            )
        own = (
            {each.name: each.scenario for each in forecast.future_scenarios}
            if isinstance(forecast, Scenario)
            else {}
        )
        self._sources = [
            _Source.of(site, own.get(name, forecast)) for name, _, site in scenario.future_scenarios
        ]

    @property
    def is_given(self) -> bool:
        return any(self._sources)

    def of(self, case: Case, sizes: Array) -> dict[int, Array]:
        """The series that are given, by their row. The load grows through the years as the site's does."""
        if (source := self._sources[case.future]) is None:
            return {}
        rows = enumerate(case.generators, start=LOAD + 1)
        given = {row: source.output(each) for row, each in rows if each.device.name in source.names}
        if "load" in source.names:
            traffic = (1 + source.site.load.growth_per_year) ** (case.years[0] - 1)
            given[LOAD] = traffic * source.forecast.data.load_kw[source.steps]
            for store in (
                each for each in case.stores if each.backup_kwh is not None and each.power.at(sizes)
            ):
                table: Any = source.site.equipment[store.device.name]
                given[BACKUP] = np.roll(table.backup_kwh(given[LOAD], source.site.time.seconds / 3600), -1)
        return given


class _Source(NamedTuple):
    """A scenario whose load and weather are the forecast of one future."""

    site: Scenario
    forecast: Scenario
    steps: Indices  # of the forecast, for each of the site's
    names: set[str]  # "load" and the plants, as far as it forecasts them

    @classmethod
    def of(cls, site: Scenario, forecast: Scenario | Mapping[str, object] | None) -> "_Source | None":
        if isinstance(forecast, Scenario):
            return cls._checked(site, forecast, {"load", *(site.data.yields.keys() & forecast.data.yields)})
        if not forecast:
            return None
        names, grid = {_forecast_name(site, str(key)) for key in forecast}, site.data.grid
        try:
            changed = site.replace({**forecast, "time.start": grid.index[0].date(), "time.days": grid.days})
            return cls._checked(site, changed, names)
        except InputError as error:
            raise InputError(f"In the forecast, {error}") from None

    @classmethod
    def _checked(cls, site: Scenario, forecast: Scenario, names: set[str]) -> "_Source":
        steps = forecast.data.grid.index.get_indexer(site.data.grid.index)
        if forecast.data.grid.step_seconds != site.data.grid.step_seconds or steps.min() < 0:
            raise InputError(
                f"The forecast has {_span(forecast)}, but the scenario has {_span(site)}. "
                "Give it the same [time] table."
            )
        for name in names - {"load"}:
            plants = [each.data.yields[name].plant for each in (site, forecast)]
            heights = {getattr(each, "measured_height_m", None) for each in plants}
            if len(heights) > 1 and all(each.series_name == "speed" for each in plants):
                raise InputError(
                    f"The forecast's {site.table_of(name)}.measured_height_m is not the scenario's. "
                    "Make them equal."
                )
        return cls(site, forecast, steps, names)

    def output(self, generator: Generator) -> Array:
        """The kW per m² that the site's own plant makes of the forecast."""
        name = generator.device.name
        ours, theirs = self.site.data.yields[name].plant, self.forecast.data.yields[name]
        if ours.series_name == theirs.plant.series_name:
            return ours.convert(theirs.series, generator.health).mean(axis=1)[self.steps]
        # One has weather and the other an output, so go by the kW per kW of rating.
        return theirs.at(generator.health)[self.steps] * ours.kw_per_m2 / (theirs.plant.kw_per_m2 or np.inf)


def _span(scenario: Scenario) -> str:
    grid = scenario.data.grid
    step = f"{grid.step_seconds}-second" if grid.step_seconds % 60 else f"{grid.step_seconds // 60}-minute"
    return f"{step} steps from {grid.index[0].isoformat()} to {grid.index[-1].isoformat()}"


def _forecast_name(site: Scenario, key: str) -> str:
    """The plant that a key forecasts, or "load"."""
    names = {"load.power": "load"}
    for name, found in site.data.yields.items():
        names |= {f"{site.table_of(name)}.{series}": name for series in found.plant.SERIES}
    for known, name in names.items():
        if f"{key}.".startswith(f"{known}."):
            return name
    if (table := key.partition(".")[0]) in ("pv", "wind") and table not in site.data.yields:
        raise InputError(f"forecast holds {key}, but the scenario has no [{table}]. Leave it out.")
    raise InputError(f"forecast can hold {', '.join(names)}, not {key!r}. Prices are known.")
