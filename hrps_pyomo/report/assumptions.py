"""A scenario's settings in words, for readers who will never see its file."""

import calendar
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hrps_pyomo.report.labels import unit_of
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.summary import Section
from hrps_pyomo.scenario import Scenario, series_origins
from hrps_pyomo.scenario.devices import Plant
from hrps_pyomo.scenario.io.resolved import SERIES_FILE, TARIFF_FILE
from hrps_pyomo.scenario.listing import nested

TITLES = {
    "time": "Horizon",
    "economics": "Economics",
    "load": "Trains",
    "grid": "Grid",
}
_KINDS = {
    "pv": "PV",
    "wind": "Wind",
    "storage": "Storage",
    "reinforcement": "Reinforcement",
    "inverter": "Inverter",
}
# Each series' words and unit, by its key in its table; ¤ stands for the currency.
SERIES = {
    "power": ("Load", "kW"),
    "irradiance": ("Irradiance", "W/m²"),
    "speed": ("Wind speed", "m/s"),
    "output": ("Output", "kW/kW"),
    "buy_price": ("Buying price", "¤/kWh"),
    "sell_price": ("Selling price", "¤/kWh"),
    "import_limit_kw": ("Import limit", "kW"),
    "export_limit_kw": ("Export limit", "kW"),
    "co2_kg_per_kwh": ("Carbon dioxide", "kg/kWh"),
}
# A setting that says nothing while another is zero.
_NEEDS = {"backup_share": "backup_minutes", "depreciation_years": "tax_rate"}
# By key, or by kind of device and key. One that is missing here is spelled out as it is.
WORDS = {
    "timezone": "Clock",
    "step_minutes": "Step",
    "step_seconds": "Step",
    "days": "Length",
    "tax_rate": "Tax on profits",
    "depreciation_years": "Equipment is written off over",
    "price_index": "The grid bill, year by year, as a multiple of the first prices",
    "build_years": "May be bought in year",
    "cost_change_per_year": "Yearly change in its price",
    "grant_share": "Share paid by a grant",
    "backup_minutes": "Backup time",
    "backup_share": "Share of the load that the backup carries",
    "reinforcement.cost_per_kw": "Purchase cost",
    "inverter.cost_per_kw": "Purchase cost",
    "reinforcement.module_kw": "One unit",
    "inverter.module_kw": "One unit",
    "years": "Length of the study",
    "price_growth_per_year": "Yearly growth of the grid bill",
    "salvage": "Unused life is credited at the end",
    "growth_per_year": "Yearly growth of the load",
    "cost_per_m2": "Purchase cost",
    "cost_per_kwp": "Purchase cost",
    "wind.cost_per_kw": "Purchase cost",
    "cost_per_kwh": "Cost of energy capacity",
    "cost_per_kw": "Cost of power",
    "fixed_cost": "Fixed cost, if any is built",
    "replacement_share": "Price of a replacement, against the first",
    "min_area_m2": "Smallest area",
    "max_area_m2": "Largest area",
    "min_kwp": "Smallest size",
    "max_kwp": "Largest size",
    "existing_kwp": "Already there",
    "min_kw": "Smallest size",
    "max_kw": "Largest size",
    "existing_kw": "Already there",
    "min_energy_kwh": "Smallest energy",
    "max_energy_kwh": "Largest energy",
    "existing_energy_kwh": "Energy already there",
    "min_power_kw": "Smallest power",
    "max_power_kw": "Largest power",
    "existing_power_kw": "Power already there",
    "module_kwh": "One energy module",
    "module_kw": "One power module",
    "min_hours": "Shortest time at full power",
    "max_hours": "Longest time at full power",
    "reserve_kwh": "Reserve",
    "om_fraction_per_year": "Yearly upkeep",
    "degradation_per_year": "Yearly loss of output",
    "fade_per_year": "Yearly loss of capacity",
    "life_years": "Life",
    "energy_life_years": "Life of the energy capacity",
    "power_life_years": "Life of the converters",
    "dc_ac_ratio": "Panels' power over the inverters'",
    "azimuth": "Facing",
    "measured_height_m": "Height of measurement",
    "hub_height_m": "Hub height",
    "rotor_diameter_m": "Rotor diameter",
    "whole_turbines": "Whole turbines only",
    "cut_in_speed": "Cut-in speed",
    "cut_off_speed": "Cut-off speed",
    "round_trip_efficiency": "Round-trip efficiency",
    "self_discharge_per_day": "Daily self-discharge",
    "min_soc": "Lowest level",
    "wear_cost_per_kwh": "Wear cost",
    "cap_sell_at_buy": "Selling price capped at the buying price",
    "curtailment": "PV and wind may be spilled",
    "peak_charge_per_kw_month": "Peak charge",
    "fixed_charge_per_month": "Fixed charge",
    "metering_minutes": "The meter's interval",
    "co2_price_per_tonne": "Price of carbon dioxide",
    "nonlinear": "Hourly cost of importing p kW",
    "ratchet": "Least share of the highest month that is paid",
    "power_price_per_kw_year": "Power price",
    "energy_price_per_kwh": "Energy price",
    "weight": "Weight of the dearest futures",
    "worst_share": "Their share of the probability",
}
# How the keys end that are shown as percentages.
SHARES = (
    "efficiency",
    "_rate",
    "_per_year",
    "_per_day",
    "_share",
    "min_soc",
    "losses",
    "ratchet",
    "weight",
)


Row = tuple[str, str, str]

_CALENDAR = ("months", "weekdays", "hours", "holidays")


def assumptions(result: Answer) -> list[Section]:
    """Every setting, defaults included, by table. A future lists what it changes."""
    scenario = result.scenario
    common = list(_sections(scenario))
    sections = [
        Section("Constraints on the sizes", [(" ".join(each.split()), "", "") for each in result.constraints])
    ]
    sections += common
    if scenario.futures:
        sections.append(Section("Risk", list(_rows(scenario, "risk", _tables(scenario)["risk"]))))
        sections += [
            Section(
                f"{'Future' if chance else 'Stress future'}: {name}",
                [("Probability", f"{100 * chance:.4g}", "%"), *_changes(common, own)],
            )
            for name, chance, own in scenario.future_scenarios
        ]
    return [section for section in sections if section.rows]


def _tables(scenario: Scenario) -> dict[str, Any]:
    tables = nested(scenario, defaults=True, nones=False)
    tables["time"] |= {"start": scenario.data.grid.start, "days": scenario.data.grid.days}
    tables |= {f"devices.{name}": table for name, table in tables.pop("devices", {}).items()}
    for name, device in scenario.equipment.items():
        key = scenario.table_of(name)
        if isinstance(device, Plant) and device.in_kw:
            # Bounds that bind nothing are told in the unit of the others.
            idle = {("min_area_m2", 0): f"min_{device.KW}", ("max_area_m2", math.inf): f"max_{device.KW}"}
            tables[key] = {
                next((new for old, new in idle.items() if old == (own, value)), own): value
                for own, value in tables[key].items()
            }
        # A saved result holds the irradiance on the panels, and knows their tilt only from its origin.
        if (sun := series_origins(scenario).get(f"{key}.irradiance")) and sun.tilt is not None:
            tables[key] |= {
                "tilt": sun.tilt,
                "azimuth": "the equator" if sun.azimuth is None else sun.azimuth,
            }
    return tables


def _sections(scenario: Scenario) -> Iterator[Section]:
    tables = _tables(scenario)
    contract, charges = tables["grid"].pop("subscription", None), tables["grid"].pop("demand_charges", ())
    tariff = tables["grid"].pop("tariff", None)
    for name, title in TITLES.items():
        if name in tables:
            yield Section(title, list(_rows(scenario, name, tables[name])))
    for name, device in scenario.equipment.items():
        key = scenario.table_of(name)
        title = _KINDS[device.kind] + f": {name}" * (key != name)
        yield Section(title, list(_rows(scenario, key, tables[key], device.kind)))
    if tariff is not None:
        yield Section("Tariff record", list(_record(scenario)))
    for each in charges:
        price = f"{each.pop('price_per_kw'):,.10g}", f"{scenario.currency}/kW a {each.pop('per')}"
        rows = [(f"Applies to {_when(each, 'all times')}", "", ""), ("Price", *price)]
        yield Section(f"Demand charge: {each['name']}", [*rows, *_rows(scenario, "", each)])
    if contract is not None:
        yield Section("Subscribed power", list(_rows(scenario, "", contract)))
        for each in contract["classes"]:
            rows = [(f"Applies to {_when(each)}", "", ""), *_rows(scenario, "", each)]
            yield Section(f"Class: {each['name']}", rows)


def _changes(common: list[Section], future: Scenario) -> Iterator[Row]:
    before, after = dict(common), dict(_sections(future))
    for title, rows in after.items():
        yield from ((f"{title} › {row[0]}", *row[1:]) for row in rows if row not in before.get(title, ()))
    yield from ((title, "none", "") for title in before if title not in after)
    if future.grid.nonlinear is None and any(row[0] == WORDS["nonlinear"] for row in before["Grid"]):
        yield f"Grid › {WORDS['nonlinear']}", "none", ""


def _rows(scenario: Scenario, name: str, table: dict[str, Any], kind: str = "") -> Iterator[Row]:
    for key, value in table.items():
        if f"{name}.{key}" in scenario.series_keys:
            yield from _series(scenario, f"{name}.{key}", value)
        elif key == "nonlinear":
            formula = value.get("formula") or f"{value['coefficient']:g} × p^{value['exponent']:g}"
            yield WORDS[key], formula, scenario.currency
        elif key == "power_curve":
            for speed, kw in zip(value["speed"], value["kw"], strict=True):
                yield f"One turbine at {speed:g} m/s", f"{kw:,.10g}", "kW"
        elif key not in ("name", "kind", "classes", *_CALENDAR) and table.get(_NEEDS.get(key, ""), True):
            yield _setting(kind, key, value, scenario.currency)


def _setting(kind: str, key: str, value: Any, currency: str) -> Row:
    words = WORDS.get(f"{kind}.{key}") or WORDS.get(key) or key.replace("_", " ").capitalize()
    if isinstance(value, bool):
        return words, "yes" if value else "no", ""
    if isinstance(value, list | tuple):
        listed = ", ".join(f"{each:g}" for each in value)
        return (words, listed, "") if len(value) <= 4 else (f"{words}: {listed}", "", "")
    if not isinstance(value, int | float):
        return words, str(value) if key == "timezone" else str(value).replace("_", " "), ""
    if math.isinf(value):
        return words, "no limit", ""
    if key.endswith(SHARES):
        return words, f"{100 * value:.6g}", "%"
    unit = "degrees" if key.endswith("itude") else "s" if key.endswith("_seconds") else unit_of(key, currency)
    return words, f"{value:,.10g}", unit


def _series(scenario: Scenario, key: str, source: Any = None) -> Iterator[Row]:
    table, _, own_key = key.rpartition(".")
    words, unit = SERIES[own_key]
    if own_key == "output" and scenario.equipment[table.removeprefix("devices.")].kind == "pv":
        unit = "kW/kWp"
    values, unit = scenario.data.series[key], unit.replace("¤", scenario.currency)
    if values.min() == values.max():
        yield words, _shown(values[0]), unit * bool(np.isfinite(values[0]))
    else:
        if np.isfinite(values).all():
            yield f"{words}, mean", _shown(values.mean()), unit
        yield f"{words}, range", f"{_shown(values.min())}\xa0to\xa0{_shown(values.max())}", unit
    for period in source.get("periods", ()) if isinstance(source, dict) else ():
        own = (source.get("unit") or unit) * math.isfinite(period["value"])
        yield f"{words} for {_when(period)}", _shown(period["value"]), own
    terms = source.get("terms", [source]) if isinstance(source, dict) else source
    if isinstance(terms, list) and len(terms) > 1:
        yield f"{words} is the sum of {len(terms)} series", "", ""
    origin = series_origins(scenario).get(key)
    if origin and origin.file not in (None, SERIES_FILE):  # a result of release 0.1.0 kept no names
        column = "" if origin.column is None else f", column {origin.column}"
        yield f"{words} is read from {origin.file}{column}", "", ""


def _record(scenario: Scenario) -> Iterator[Row]:
    """What was taken from a record of the US Utility Rate Database."""
    tariff, record, currency = scenario.grid.tariff, scenario.tariff_record, scenario.currency
    assert tariff is not None and record is not None
    file = "" if tariff.file.name == TARIFF_FILE else tariff.file.name
    facts = {"Utility": record.utility, "Tariff": record.name, "Label": record.label, "File": file}
    yield from ((f"{words}: {text}", "", "") for words, text in facts.items() if text)
    yield from _series(scenario, "grid.buy_price")
    if "sell_price" not in scenario.grid.model_fields_set:
        yield from _series(scenario, "grid.sell_price")
    fixed = scenario.fixed_charge_per_month - scenario.grid.fixed_charge_per_month
    yield "Fixed charge", f"{fixed:,.2f}", f"{currency} a month"
    for charge in scenario.demand_charges[len(scenario.grid.demand_charges) :]:
        prices = charge.price_per_kw[charge.price_per_kw != 0].tolist() or [0.0]
        span = "\xa0to\xa0".join(dict.fromkeys(map(_shown, (min(prices), max(prices)))))
        above = f", above {charge.above_kw:,.10g} kW" * bool(charge.above_kw)
        ratchet = "" if charge.ratchet is None else f", with a ratchet of {charge.ratchet.max():.0%}"
        yield f"Demand charge: {charge.name}{above}{ratchet}", span, f"{currency}/kW a {charge.per}"


def _shown(value: float) -> str:
    if math.isinf(value):
        return "no limit"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def _when(times: dict[str, Any], otherwise: str = "all other times") -> str:
    parts = [
        " ".join(calendar.month_abbr[month] for month in times.get("months", ())),
        " ".join(day.capitalize() for day in times.get("weekdays", ())),
        " and ".join(map(str, times.get("hours", ()))),
        f"holidays of {times['holidays']} as Sundays" if "holidays" in times else "",
    ]
    return ", ".join(filter(None, parts)) or otherwise
