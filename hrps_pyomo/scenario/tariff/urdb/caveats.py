"""What a record says beyond its rates. Each is refused if it changes this site's bill, or else warned of."""

import json
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message, Severity
from hrps_pyomo.readers.clock import HOUR, standard_offset
from hrps_pyomo.readers.units import same_currency
from hrps_pyomo.scenario.tariff.grid import Grid
from hrps_pyomo.scenario.tariff.urdb.rates import Rates, month_days, per_month, unit_name
from hrps_pyomo.scenario.tariff.urdb.record import SCHEDULES, Record
from hrps_pyomo.series import TimeGrid, step_setting

_UNITED_STATES = ("usa", "us", "united states")
_US_HOURS_FROM_UTC = (*range(-11, -3), 10)  # from American Samoa to Puerto Rico, and Guam
_PART_OF_THE_BILL = {"delivery": "the energy itself", "energy": "its delivery"}


class Site(NamedTuple):
    """What decides whether a term of the record matters."""

    grid: TimeGrid
    load_kw: Array
    currency: str
    generates: bool
    exports: bool  # whether it can
    own_sell_price: bool
    metering_minutes: float  # as the scenario has it
    has_peak_charge: bool


def record_warnings(record: Record, rates: Rates, site: Site) -> list[Message]:
    """Warn of the terms that the bill leaves out. One that cannot be left out raises InputError."""
    kinds: list[tuple[str, Severity, Iterable[str]]] = [
        ("tariff_currency", "caution", _currency(record, site)),
        ("wrong_timezone", "caution", _timezone(record, site)),
        ("tariff_reading", "warning", rates.notes),
        ("tariff_term", "caution", general_warnings(record)),
        ("tariff_exports", "caution", _exports(record, rates, site)),
        ("tariff_demand", "caution", _metering(record, rates, site)),
        ("tariff_minimum", "warning", _minimum_charge(record, rates, site)),
        ("tariff_eligibility", "caution", _eligibility(record, site)),
    ]
    return [Message(text, code, severity) for code, severity, texts in kinds for text in texts]


def general_warnings(record: Record) -> Iterator[str]:
    """Those that hold for any site."""
    if any(tier.price for period in record.coincidentratestructure for tier in period):
        raise InputError(
            "coincidentratestructure charges for the demand at the utility's own peak, whose time the record "
            "does not give. Remove it from a copy of the record, and add a [[grid.demand_charges]] on the "
            "hours in which that peak is likely."
        )
    if charge := record.demandreactivepowercharge:
        yield f"demandreactivepowercharge ({charge:g} per kVAR) is left out: reactive power is not modelled."
    if charge := record.fixedchargeeaaddl:
        yield f"fixedchargeeaaddl ({charge:g} for each further meter) is left out: the site has one meter."
    if not record.energyratestructure:
        yield "there is no energyratestructure, so energy has no price."
    if missing := _PART_OF_THE_BILL.get(record.servicetype.lower()):
        yield f"servicetype is {record.servicetype!r}, so the bill lacks the price of {missing}."
    for field in ("energyattrs", "demandattrs", "fixedattrs"):
        if terms := getattr(record, field):
            yield f"{field} is free text, and is left out: {json.dumps(terms, ensure_ascii=False)[:300]}"
    if unknown := record.unknown_fields:
        yield f"these fields are not known, and are left out: {', '.join(unknown)[:300]}."


def _currency(record: Record, site: Site) -> Iterator[str]:
    if record.country.lower() not in _UNITED_STATES:
        yield f"country is {record.country!r}, and its prices are taken to be in {site.currency}."
    elif not same_currency("USD", site.currency):
        raise InputError(
            f'the prices are in USD but the scenario is in {site.currency}. Set currency = "USD".'
        )


def _timezone(record: Record, site: Site) -> Iterator[str]:
    schedules = [record.periods(structure) for structure in SCHEDULES]
    follows_clock = any((each != each[:1, :, :1]).any() for each in schedules)
    hours = standard_offset(site.grid.timezone, int(site.grid.edges[0])) / HOUR
    if follows_clock and record.country.lower() in _UNITED_STATES and hours not in _US_HOURS_FROM_UTC:
        yield (
            f"its hours are those of a US utility, but they are laid on time.timezone = "
            f'"{site.grid.timezone}". Set the utility\'s own zone, such as "America/Los_Angeles".'
        )


def _exports(record: Record, rates: Rates, site: Site) -> Iterator[str]:
    if site.own_sell_price and rates.sell_price.any():
        yield "its `sell` rates are left out, because grid.sell_price is given."
    field = "dgrules" if record.dgrules else "usenetmetering"
    rule = record.dgrules or ("Net Metering" if record.usenetmetering else "")
    kind = unit_name(rule)
    if kind == "buy all sell all" and site.generates:
        raise InputError(
            f"dgrules is {rule!r}: generation is metered apart and cannot serve the load, which cannot be "
            "modelled. Choose a tariff for generation behind the meter, or remove dgrules from a copy."
        )
    is_ours = kind in ("", "net billing instantaneous") or (
        kind == "net billing hourly" and site.grid.step_minutes == 60
    )
    if is_ours:
        return
    if not site.exports:
        yield f"{field} ({rule}) has no effect, because the site exports nothing."
    else:
        price = "the record's `sell` rate" if rates.sell_price.any() and not site.own_sell_price else None
        yield (
            f"{field} ({rule}) is not modelled: exports are not set against imports, and each kWh exported "
            f"earns {price or 'grid.sell_price, which is 0 unless given'}."
        )


def _metering(record: Record, rates: Rates, site: Site) -> Iterator[str]:
    window, step = record.demandwindow, site.grid.step_minutes
    if rates.charges and 0 < window < step:
        yield (
            f"demandwindow is {window:g} minutes, but demand is taken over steps of {step:g}, so its charges "
            f"are understated. Set {step_setting(round(60 * window))}."
        )
    if window and site.metering_minutes not in (window, Grid.model_fields["metering_minutes"].default):
        yield f"grid.metering_minutes has no effect, because demandwindow is {window:g} minutes."
    if site.has_peak_charge and any(tier.price for period in record.flatdemandstructure for tier in period):
        yield (
            "it has a flat demand charge, and grid.peak_charge_per_kw_month is paid on top of it. Remove "
            "that key if it is the same charge."
        )


def _months(site: Site) -> pd.DataFrame:
    """Each step's month, and its share of a whole month's energy per kW, in hours."""
    time = site.grid.index
    steps = pd.DataFrame({"month": time.month - 1, "key": time.year * 12 + time.month})
    hours = 24 * month_days(site.grid)[steps["month"]]
    return steps.assign(hours=hours / steps.groupby("key")["key"].transform("size"))


def _bills_as_is(rates: Rates, site: Site) -> pd.Series:
    """The bill with nothing built of each whole month. A few quiet days say nothing of theirs."""
    steps, imported = _months(site), np.maximum(site.load_kw, 0)
    months = steps.groupby("key")["month"].first().to_numpy()
    bills = (steps["hours"] * imported * rates.buy_price).groupby(steps["key"]).sum()
    bills += rates.fixed_per_month + rates.fixed_per_day * month_days(site.grid)[months]
    for charge in rates.charges:
        peaks = pd.Series(imported * charge.steps).groupby(steps["key"]).max().to_numpy()
        if charge.ratchet is not None:
            carried = charge.carried_shares(months, np.arange(len(months)) // 12)
            peaks = np.maximum(peaks, (carried * peaks).max(axis=1))
        bills += charge.price_per_kw[months] * np.maximum(peaks - charge.above_kw, 0)
    days = pd.Series(site.grid.index.day).groupby(steps["key"]).nunique().to_numpy()
    return bills[days >= month_days(site.grid)[months]]


def _minimum_charge(record: Record, rates: Rates, site: Site) -> Iterator[str]:
    monthly = {
        "mincharge": per_month(record, "mincharge", "minchargeunits", site.grid),
        "minmonthlycharge": record.minmonthlycharge,
        "annualmincharge": record.annualmincharge / 12,
    }
    for field, minimum in monthly.items():
        if minimum <= 0:
            continue
        in_years = "year" in record.minchargeunits.lower()
        is_yearly = field == "annualmincharge" or (field == "mincharge" and in_years)
        period, months = ("year", 12) if is_yearly else ("month", 1)
        term = f"{field}, a minimum charge of {months * minimum:,.2f} a {period},"
        bills = _bills_as_is(rates, site)
        if len(bills) < months:
            yield f"{term} is left out. The horizon has no whole {period} to check it against."
            continue
        bill = bills.mean() if is_yearly else bills.min()
        lowest = f"the lowest {period}'s bill with nothing built, {months * bill:,.2f}"
        if bill < minimum * (1 - 1e-9):
            raise InputError(
                f"{term} is above {lowest}, and cannot be modelled. Remove it from a copy of the record to "
                "see the bill without it."
            )
        yield f"{term} is left out. It is below {lowest}; check that the design's bill stays above it too."


def _eligibility(record: Record, site: Site) -> Iterator[str]:
    if not any(
        getattr(record, f"peak{kind}{end}") for kind in ("kwcapacity", "kwhusage") for end in ("min", "max")
    ):
        return
    steps, imported = _months(site), np.maximum(site.load_kw, 0)
    monthly_kwh = (steps["hours"] * imported).groupby(steps["key"]).sum()
    for stem, unit, highest, what in (
        ("peakkwcapacity", record.demandunits, imported.max(), "peak is {:,.0f} kW"),
        ("peakkwhusage", "kWh", monthly_kwh.max(), "highest month is {:,.0f} kWh"),
    ):
        for end, side, sign in (("min", "at least", 1), ("max", "at most", -1)):
            if (bound := getattr(record, stem + end)) and sign * (bound - highest) > 0:
                yield (
                    f"{stem}{end}: the tariff is for sites of {side} {bound:,.10g} {unit}, but this load's "
                    f"{what.format(highest)}. Check that the site may take it."
                )
