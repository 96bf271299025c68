"""A scenario's series, laid on the time grid on first use."""

import datetime as dt
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hrps_pyomo import series
from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.scenario.devices import Plant
from hrps_pyomo.scenario.devices.plant import Yield
from hrps_pyomo.scenario.io.cache import Memo, Reading
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.sources import LIMIT_KEYS, SeriesSum, plain, terms_of
from hrps_pyomo.scenario.tariff.grid import Subscription
from hrps_pyomo.series import Laid, Panels, Quantity, TimeGrid

Number = TypeVar("Number", bound=np.generic)

# The name of a series as an attribute of ScenarioData, and as a column of a saved result.
FIELDS = {
    "load.power": "load_kw",
    "pv.irradiance": "irradiance",
    "wind.speed": "wind_speed",
    "grid.buy_price": "buy_price",
    "grid.sell_price": "sell_price",
    "pv.output": "pv_output",
    "wind.output": "wind_output",
    "grid.import_limit_kw": "import_limit_kw",
    "grid.export_limit_kw": "export_limit_kw",
    "grid.co2_kg_per_kwh": "co2_kg_per_kwh",
}


def _series(key: str) -> Any:
    return property(lambda data: data.series.get(key, data.zeros))


def _yield(name: str) -> Any:
    return property(lambda data: data.yields[name].values if name in data.yields else data.zeros)


@dataclass(frozen=True, eq=False)
class ScenarioData:
    """A scenario's series, as read-only arrays with one value per step.

    Attributes
    ----------
    grid : TimeGrid
        The steps. `grid.index` holds their time stamps.
    series : dict
        Each series that the scenario has, by dotted key. The usual ones are also attributes, such as
        `load_kw` and `buy_price`, which are zero where the scenario lacks them.
    parts : dict
        The weather and outputs that are finer than the step, as a row of equal parts for each step.
    yields : dict
        The kW per m² of each PV array and turbine type, by its name.
    step_class : array or None
        The class of subscribed power that each step is in.
    warnings : tuple of str
        What was repaired or doubted.
    """

    grid: TimeGrid
    series: dict[str, Array]
    parts: dict[str, Array]
    yields: dict[str, Yield]
    step_class: NDArray[np.int64] | None
    warnings: tuple[str, ...]

    load_kw = _series("load.power")
    buy_price = _series("grid.buy_price")
    sell_price = _series("grid.sell_price")
    import_limit_kw = _series("grid.import_limit_kw")  # inf where there is none
    export_limit_kw = _series("grid.export_limit_kw")
    co2_kg_per_kwh = _series("grid.co2_kg_per_kwh")
    irradiance = _series("pv.irradiance")  # W/m² on the panels
    wind_speed = _series("wind.speed")  # m/s at the measured height
    pv_output = _series("pv.output")  # kW per kWp, before losses and clipping
    wind_output = _series("wind.output")
    pv_yield = _yield("pv")  # kW per m², after losses and clipping
    wind_yield = _yield("wind")

    @property
    def zeros(self) -> Array:
        return _read_only(np.zeros(len(self.grid)))


def lay_out(scenario: Settings, readings: dict[str, Reading], memo: Memo) -> ScenarioData:
    """Lay every series of a scenario on its time grid, and work out the plants' yields."""
    time = scenario.time
    horizon = (time.timezone, *_horizon(scenario, readings), time.seconds)
    grid = memo.get(horizon, lambda: TimeGrid(*horizon))
    plants = {
        f"{scenario.table_of(name)}.{device.series_name}": (name, device)
        for name, device in scenario.equipment.items()
        if isinstance(device, Plant)
    }
    laid, yields = {}, {}
    for key, quantity in scenario.series_keys.items():
        name, plant = plants.get(key, ("", None))
        identity, laid[key] = _laid(
            scenario, key, quantity, plant.panels if plant else None, readings, grid, memo
        )
        if plant is not None:
            yields[name] = _plant_yield(plant, key, laid[key].parts, identity, memo)
    step_class, class_warnings = None, list[Message]()
    if (subscription := scenario.grid.subscription) is not None:
        classes = (repr(subscription.classes), grid)
        step_class, class_warnings = memo.get(classes, lambda: _step_class(subscription, grid))
    return ScenarioData(
        grid,
        {key: each.values for key, each in laid.items()},
        {key: each.parts for key, each in laid.items() if each.parts.shape[1] > 1},
        {name: yields[name] for name in scenario.equipment if name in yields},
        step_class,
        (*(line for each in laid.values() for line in each.warnings), *class_warnings),
    )


def _plant_yield(plant: Plant, key: str, parts: Array, identity: Hashable, memo: Memo) -> Yield:
    values = memo.get((identity, plant.physics), lambda: _read_only(plant.convert(parts).mean(axis=1)))
    return Yield(plant, key, parts, values)


def _laid(
    scenario: Settings,
    key: str,
    quantity: Quantity,
    panels: Panels | None,
    readings: dict[str, Reading],
    grid: TimeGrid,
    memo: Memo,
) -> tuple[Hashable, Laid]:
    """Everything that one series depends on, as its key in the memo, and the series on the grid."""
    spec = scenario.setting(key)
    terms = terms_of(key, spec)
    samples = [readings[each].samples if each in readings else None for each in terms]

    def lay() -> Laid:
        values, warnings, parts = series.lay_sum(
            [
                series.Term(plain(term), own, getattr(term, "repeat", False))
                for term, own in zip(terms.values(), samples, strict=True)
            ],
            quantity,
            grid,
            key=key,
            currency=scenario.currency,
            is_limit=key in LIMIT_KEYS,
            panels=panels,
        )
        if isinstance(spec, SeriesSum) and spec.scale != 1:
            values, parts = (
                each * spec.scale if spec.scale else np.zeros_like(each) for each in (values, parts)
            )
        return Laid(_read_only(values), warnings, _read_only(parts))

    digests = tuple(each and each.digest for each in samples)
    identity = (key, repr(spec), digests, grid, scenario.currency, panels)
    return identity, memo.get(identity, lay)


def _read_only(values: NDArray[Number]) -> NDArray[Number]:
    values.setflags(write=False)
    return values


def _horizon(scenario: Settings, readings: dict[str, Reading]) -> tuple[dt.date, int]:
    """The start and the days: as given, or else those that every term of the load covers."""
    time = scenario.time
    if time.start is not None and time.days is not None:
        return time.start, time.days
    terms = {
        key: term for key, term in terms_of("load.power", scenario.load.power).items() if key in readings
    }
    if not terms:
        raise InputError(
            "time.start and time.days are both needed, because load.power has no dates of its own. "
            "Add them to [time], such as start = 2025-01-01 and days = 365."
        )
    # A term that repeats covers any horizon, so it counts only where all do.
    keys = [key for key, term in terms.items() if not term.repeat] or list(terms)
    spans = [readings[key].samples.whole_days(time.timezone, time.start) for key in keys]
    first = max(begin for begin, _ in spans)
    covered = min(count - (first - begin).days for begin, count in spans)
    if covered < 1:
        raise InputError("load.power lists series that have no whole day in common. Give them one period.")
    start = time.start or first
    repeats = all(term.repeat for term in terms.values())
    days = time.days or (covered if repeats else covered - (start - first).days)
    if days < 1:
        raise InputError(
            f"time.start is {start}, after the last whole day of load.power. Choose one of the "
            f"{covered:,} days from {first}, or give a longer series."
        )
    if reason := time.oversize(days):
        raise InputError(f"Without time.days the horizon is the whole of load.power, which {reason}")
    return start, days


def _step_class(subscription: Subscription, grid: TimeGrid) -> tuple[NDArray[np.int64], list[Message]]:
    matches = np.array([each.matches(grid) for each in subscription.classes])
    if (unmatched := np.flatnonzero(~matches.any(axis=0))).size:
        first = grid.index[unmatched[0]]
        raise InputError(
            f"grid.subscription.classes: no class matches {unmatched.size:,} of {len(grid.index):,} steps, "
            f"first at {first.isoformat()} (a {first.day_name()}). Widen a class, or end the list with one "
            "that has no months, weekdays or hours."
        )
    classes = {
        f"grid.subscription.classes.{place} ({each.name!r})": each
        for place, each in enumerate(subscription.classes)
    }
    return _read_only(matches.argmax(axis=0).astype(np.int64)), series.calendar_warnings(classes, grid)
