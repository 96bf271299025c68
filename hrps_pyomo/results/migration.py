"""Results of earlier releases, and the corrections to the model since each.

No earlier rule is kept. A result holds its own costs, cash flows and monthly bill, so it opens with those
on today's problem, and a note names the corrections that would change them.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hrps_pyomo.messages import Message
from hrps_pyomo.problem.builder import ONLY_FUTURE
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.results.frozen import FrozenDict
from hrps_pyomo.results.indicators import Indicators
from hrps_pyomo.results.record import Record
from hrps_pyomo.scenario import Scenario, as_released, laid_as_released

RELEASES = {1: "0.1.0", 2: "0.2.0"}  # by the version of their rules
OUTDATED = "earlier_release"  # the code of the note

# Those releases saved warnings as plain text, in these words.
_ABOUT_A_SERIES = re.compile(
    r"(In the future .*?: )?(load\.power|pv\.(irradiance|output)|wind\.(speed|output)"
    r"|grid\.((buy|sell)_price|(im|ex)port_limit_kw|co2_kg_per_kwh)): "
)
_DOUBT = re.compile(
    r"; check |may mark gaps|running total|reactive power|a second time|hides the peaks|lowers the peak"
    r"|nets away|lowest value holds|the prices are in|can never match|no period matches|read as one series"
)


class Correction(NamedTuple):
    """A change to the model: the first rules that have it, its subject, and the scenarios that it affects."""

    rules: int
    subject: str
    applies: Callable[[Scenario], bool]


def corrections(scenario: Scenario, rules: int) -> tuple[str, ...]:
    """The subjects of the corrections since these rules that can change the scenario's figures."""
    return tuple(
        each.subject
        for each in CORRECTIONS
        if each.rules > rules and any(each.applies(future.scenario) for future in scenario.future_scenarios)
    )


def migrated(scenario: Scenario, record: Record) -> tuple[Scenario, dict[str, Any], bool]:
    """The scenario as it was solved, the fields to add to the record, and whether a correction applies."""
    fields: dict[str, Any] = {}
    if subjects := corrections(scenario, record.rules):
        note = (
            f"This result was saved by release {RELEASES[record.rules]}, and keeps the figures of that "
            f"release. These rules have since been corrected: {'; '.join(subjects)}. Solve again for the "
            "right figures."
        )
        if all(each.code != OUTDATED for each in record.warnings):
            fields["warnings"] = (*record.warnings, Message(note, OUTDATED))
    if record.rules < 3:
        fields["indicators"] = _completed_indicators(record)
    if record.rules == 1:
        saving = None if record.baseline_cost is None else record.baseline_cost - record.total_cost
        row = {"total_cost": record.total_cost, "saving": saving, "peak_kw": record.indicators.peak_after_kw}
        fields["_futures"] = (FrozenDict({"name": ONLY_FUTURE, "probability": 1.0, **row}),)
        scenario = as_released(scenario)
    return scenario, fields, bool(subjects)


def _completed_indicators(record: Record) -> Indicators:
    """With those later indicators that follow from the saved figures."""
    figures = record.indicators
    if figures.storage_cycles_per_year is not None:
        figures = replace(figures, cycles_per_year=FrozenDict(storage=figures.storage_cycles_per_year))
    if figures.npv is None or record.baseline_costs is None:
        return figures
    premium = record.costs.get("risk", 0.0) - record.baseline_costs.get("risk", 0.0)
    return replace(figures, expected_npv=figures.npv + premium)


def message_of(text: str) -> Message:
    """A warning that was saved without a code, with the severity that its release gave to its words."""
    if text.startswith("This result was saved by release"):
        return Message(text, OUTDATED)
    if not _ABOUT_A_SERIES.match(text):
        return Message(text)
    return Message(text, severity="warning" if _DOUBT.search(text) else "note")


def _pays_overruns(scenario: Scenario) -> bool:
    return scenario.grid.subscription is not None and scenario.grid.subscription.overrun != "forbidden"


def _scales_months(scenario: Scenario) -> bool:
    if not (scenario.grid.peak_charge_per_kw_month or _pays_overruns(scenario)):
        return False
    horizon = Horizon.of(scenario.data.grid)
    return not np.allclose(horizon.month_counts, horizon.weight, rtol=1e-12, atol=0)


def _counts_readings(scenario: Scenario) -> bool:
    if not _pays_overruns(scenario):
        return False
    horizon = Horizon.of(scenario.data.grid)
    readings = 60 * horizon.dt / scenario.grid.metering_minutes
    return not np.allclose(horizon.month_shares, readings, rtol=1e-12, atol=0)


def _renews_existing(scenario: Scenario) -> bool:
    kept = [
        (plant.sizing.existing_m2, plant.degradation_per_year, plant.life_years)
        for plant in (scenario.pv, scenario.wind)
        if plant is not None
    ]
    if (store := scenario.storage) is not None:
        kept.append((store.existing_energy_kwh, store.fade_per_year, store.energy_life_years))
    return any(size and loss and life and life <= scenario.economics.years - 1 for size, loss, life in kept)


def _clips_aged_panels(scenario: Scenario) -> bool:
    pv = scenario.pv
    if pv is None or not pv.degradation_per_year or not pv.dc_ac_ratio or scenario.economics.years == 1:
        return False
    # A step that is the mean of finer parts can hide that some of them were clipped.
    in_parts = any(key.startswith("pv.") for key in scenario.data.parts)
    return in_parts or bool(scenario.data.pv_yield.max() >= (1 - 1e-9) * pv.kw_per_m2 / pv.dc_ac_ratio)


def _spans_years(scenario: Scenario) -> bool:
    if scenario.data.grid.days <= 365:
        return False
    return any(each.per == "year" or each.ratchet is not None for each in scenario.demand_charges)


def _charges_by_the_day(scenario: Scenario) -> bool:
    return bool(scenario.fixed_charges[1])


def _averages_steps(scenario: Scenario) -> bool:
    grid = scenario.grid
    if not (grid.peak_charge_per_kw_month or grid.subscription or scenario.demand_charges):
        return False
    return Horizon.of(scenario.data.grid).meter_intervals(scenario.metering_minutes) is not None


def _has_own_interval(scenario: Scenario) -> bool:
    return _pays_overruns(scenario) and scenario.metering_minutes != scenario.grid.metering_minutes


CORRECTIONS = (
    Correction(2, "monthly charges on a horizon that is not a year of whole months", _scales_months),
    Correction(2, "overruns, which count the meter's readings", _counts_readings),
    Correction(2, "prices and weather that change inside a step", lambda each: not laid_as_released(each)),
    Correction(3, "existing equipment, which keeps ageing", _renews_existing),
    Correction(3, "panels, which age before the inverter clips them", _clips_aged_panels),
    Correction(3, "yearly charges and ratchets on a horizon of several years", _spans_years),
    Correction(3, "a daily charge, which each month pays by its days", _charges_by_the_day),
    Correction(3, "charges on power, which apply to the meter's mean over its interval", _averages_steps),
    Correction(3, "the meter's interval, which a tariff record's demand window sets", _has_own_interval),
)
