"""A scenario's hash. Sweep folders are keyed by it, so a key that a release adds must not change it."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from hrps_pyomo.scenario.devices.named import Devices
from hrps_pyomo.scenario.fields import Table
from hrps_pyomo.scenario.listing import flattened

# The keys of release 0.1.0, which always count. Any other counts only where it differs from its default.
_FIRST_KEYS = {
    "Scenario": "format name currency time load pv wind storage grid economics",
    "Time": "timezone step_minutes start days",
    "Load": "power",
    "Pv": "cost_per_m2 min_area_m2 max_area_m2 om_fraction_per_year life_years irradiance efficiency tilt "
    "azimuth latitude longitude",
    "Wind": "cost_per_m2 min_area_m2 max_area_m2 om_fraction_per_year life_years speed measured_height_m "
    "hub_height_m shear_exponent air_density power_coefficient cut_in_speed rated_speed "
    "cut_off_speed",
    "Storage": "cost_per_kwh cost_per_kw min_energy_kwh max_energy_kwh min_power_kw max_power_kw "
    "charge_efficiency discharge_efficiency self_discharge_per_day min_soc wear_cost_per_kwh "
    "om_fraction_per_year energy_life_years power_life_years",
    "Economics": "years discount_rate",
    "Grid": "buy_price sell_price cap_sell_at_buy curtailment import_limit_kw export_limit_kw "
    "peak_charge_per_kw_month nonlinear subscription",
    "Nonlinear": "kind coefficient exponent formula",
    "Subscription": "overrun overrun_factor classes",
    "TimeClass": "months weekdays hours holidays name power_price_per_kw_year energy_price_per_kwh",
    "FileSeries": "file column unit scale add min max timezone stamps where sheet fill align time_column "
    "date_order decimal encoding missing",
    "TimeOfUse": "unit periods",
    "Period": "months weekdays hours holidays value",
    "PandasSeries": "values scale add min max",
}


def fingerprint(scenario: Table, digests: Mapping[str, str], futures: Sequence[Any]) -> str:
    """`digests` stand for the data of their keys, and `futures` for that list, whose changes hold paths."""
    places = {f"{key}.{name}" for key in digests for name in ("file", "values")}
    counted = _counted(scenario)
    counted.pop("futures", None)
    content = {key: value for key, value in flattened(counted) if key not in places} | dict(digests)
    if futures:
        content["futures"] = futures
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@cache
def _first_keys(table: type[Table]) -> frozenset[str]:
    return frozenset(key for base in table.__mro__ for key in _FIRST_KEYS.get(base.__name__, "").split())


def _counted(node: Any) -> Any:
    if isinstance(node, tuple):
        return [_counted(item) for item in node]
    if isinstance(node, Devices):
        return {name: _counted(device) for name, device in node.items()}
    if not isinstance(node, Table):
        return node
    fields, first, idle = type(node).model_fields, _first_keys(type(node)), node.idle_keys()
    return {
        key: _counted(value)
        for key, value in node
        if key not in idle and (key in first or value != fields[key].default)
    }
