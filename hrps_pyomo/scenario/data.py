"""A scenario's series, laid on the time grid on first use."""

import datetime as dt
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hrps_pyomo import series
from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario.devices.yields import Conversion, Yield, conversions, panels_of
from hrps_pyomo.scenario.io.cache import Memo, Reading, plain, source_at
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.sources import LIMIT_KEYS, SERIES_KEYS
from hrps_pyomo.scenario.tables import oversize
from hrps_pyomo.scenario.tariff.grid import Subscription
from hrps_pyomo.series import Laid, TimeGrid

Number = TypeVar("Number", bound=np.generic)

# Each series' name in ScenarioData.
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


@dataclass(frozen=True, eq=False)
class ScenarioData:
    """One read-only value per step. A series that the scenario lacks is zero."""

    grid: TimeGrid
    load_kw: Array
    irradiance: Array  # W/m² on the panels
    wind_speed: Array  # m/s at the measured height
    buy_price: Array
    sell_price: Array
    step_class: NDArray[np.int64] | None
    warnings: tuple[str, ...]
    pv_yield: Array  # kW per m², after losses and clipping
    wind_yield: Array  # kW per swept m², after losses
    import_limit_kw: Array  # inf where there is none
    export_limit_kw: Array
    co2_kg_per_kwh: Array
    pv_output: Array  # kW per kWp, before losses and clipping
    wind_output: Array  # kW per kW, before losses
    yields: dict[str, Yield]  # by the name of each PV array and turbine type
    parts: dict[str, Array]
    """By key, the weather and outputs that are finer than the step: a row of equal parts for each step."""


def lay_out(scenario: Settings, readings: dict[str, Reading], memo: Memo) -> ScenarioData:
    time = scenario.time
    horizon = (time.timezone, time.step_minutes, *_horizon(scenario, readings.get("load.power")))
    grid = memo.get(horizon, lambda: TimeGrid(*horizon))
    identities, laid = {}, {}
    for key in SERIES_KEYS:
        identities[key], laid[key] = _laid(scenario, key, readings.get(key), grid, memo)

    def yield_of(conversion: Conversion) -> Array:
        parts, identity = laid[conversion.key].parts, identities[conversion.key]
        return memo.get((identity, conversion), lambda: _read_only(conversion(parts).mean(axis=1)))

    pv_yield, wind_yield = map(yield_of, conversions(scenario))
    step_class, class_warnings = None, list[str]()
    if (subscription := scenario.grid.subscription) is not None:
        classes = (repr(subscription.classes), grid)
        step_class, class_warnings = memo.get(classes, lambda: _step_class(subscription, grid))
    return ScenarioData(
        grid=grid,
        **{FIELDS[key]: each.values for key, each in laid.items()},
        step_class=step_class,
        warnings=(
            *(line for each in laid.values() for line in each.warnings),
            *class_warnings,
        ),
        pv_yield=pv_yield,
        wind_yield=wind_yield,
        yields={
            name: Yield(each, laid[each.key].parts, yield_of(each))
            for name, each in zip(("pv", "wind"), conversions(scenario), strict=True)
            if name in scenario.equipment
        },
        parts={key: each.parts for key, each in laid.items() if each.parts.shape[1] > 1},
    )


def _laid(
    scenario: Settings, key: str, reading: Reading | None, grid: TimeGrid, memo: Memo
) -> tuple[Hashable, Laid]:
    """One series, after everything that it depends on."""
    spec, samples = source_at(scenario, key), reading.samples if reading else None
    panels = panels_of(scenario.pv) if key == "pv.irradiance" else None

    def lay() -> Laid:
        values, warnings, parts = series.lay_on_grid(
            0.0 if spec is None else plain(spec),
            samples,
            SERIES_KEYS[key],
            grid,
            key=key,
            currency=scenario.currency,
            is_limit=key in LIMIT_KEYS,
            panels=panels,
        )
        return Laid(_read_only(values), warnings, _read_only(parts))

    identity = (key, repr(spec), samples and samples.digest, grid, scenario.currency, panels)
    return identity, memo.get(identity, lay)


def _read_only(values: NDArray[Number]) -> NDArray[Number]:
    values.setflags(write=False)
    return values


def _horizon(scenario: Settings, load: Reading | None) -> tuple[dt.date, int]:
    time = scenario.time
    if time.start is not None and time.days is not None:
        return time.start, time.days
    if load is None:
        raise InputError(
            "time.start and time.days are both needed, because load.power has no dates of its own. "
            "Add them to [time], such as start = 2025-01-01 and days = 365."
        )
    first, covered = load.samples.whole_days(time.timezone)
    start = time.start or first
    days = time.days or covered - (start - first).days
    if days < 1:
        raise InputError(
            f"time.start is {start}, after the last whole day of load.power. Choose one of the "
            f"{covered:,} days from {first}, or give a longer series."
        )
    if reason := oversize(days, time.step_minutes):
        raise InputError(f"Without time.days the horizon is the whole of load.power, which {reason}")
    return start, days


def _step_class(subscription: Subscription, grid: TimeGrid) -> tuple[NDArray[np.int64], list[str]]:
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
