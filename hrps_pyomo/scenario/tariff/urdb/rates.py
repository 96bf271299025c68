"""A record's prices and charges, on the time grid."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario.tariff.grid import LaidCharge, LookBack
from hrps_pyomo.scenario.tariff.urdb.record import Record, Tier
from hrps_pyomo.series import TimeGrid, step_setting

ENERGY, TIME_OF_USE, FLAT = "energyratestructure", "demandratestructure", "flatdemandstructure"
_SATURDAY = 5


class Rates(NamedTuple):
    """What a record charges. `notes` say where it had to be interpreted."""

    buy_price: Array
    sell_price: Array
    charges: tuple[LaidCharge, ...]
    fixed_per_month: float
    fixed_per_day: float
    notes: list[str]


def lay_record(record: Record, grid: TimeGrid, reach_kw: float) -> Rates:
    """`reach_kw` is the most that the site can import; tiers beyond it do not matter."""
    notes: list[str] = []
    cells = _cells(grid)
    buy, sell = (_mean(price[cells]) for price in _energy_prices(record, reach_kw, notes))
    charges = (
        *_flat_charges(record, grid, reach_kw, notes),
        *_time_of_use_charges(record, grid, cells, reach_kw, notes),
    )
    return Rates(buy, sell, charges, *_fixed_charges(record, grid, notes), notes)


def month_days(grid: TimeGrid) -> Array:
    """Of the year that the horizon stands for, which is a leap year only if the horizon is one."""
    return np.array([31.0, 28 + (grid.days == 366), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def per_month(record: Record, field: str, units_field: str, grid: TimeGrid) -> float:
    units = getattr(record, units_field)
    in_a_month = {"day": month_days(grid).mean(), "month": 1.0, "year": 1 / 12}
    if not (amount := getattr(record, field)):
        return 0.0
    if (period := _period(units)) not in in_a_month:
        raise InputError(f'{units_field} is {units!r}. Correct it to "$/day", "$/month" or "$/year".')
    return float(amount * in_a_month[period])


def _period(units: str) -> str:
    return units.lower().rpartition("/")[2].strip()


def _cells(grid: TimeGrid) -> tuple[Indices, Indices, Indices]:
    """Where in a schedule each part of each step lies. No part spans the change of an hour."""
    time = TimeGrid(grid.timezone, grid.start, grid.days, math.gcd(grid.step_seconds, 3600)).index
    day, month, hour = (
        np.reshape(np.asarray(each, dtype=np.int64), (len(grid), -1))
        for each in (time.day_of_week >= _SATURDAY, time.month - 1, time.hour)
    )
    return day, month, hour


def _mean(parts: Array) -> Array:
    values: Array = np.where((parts == parts[:, :1]).all(axis=1), parts[:, 0], parts.mean(axis=1))
    values.setflags(write=False)
    return values


def _energy_prices(record: Record, reach_kw: float, notes: list[str]) -> tuple[Array, Array]:
    periods = record.periods(ENERGY)
    buy, sell = np.zeros(periods.shape), np.zeros(periods.shape)
    for period, listed in record.scheduled(ENERGY).items():
        tier = energy_tier(f"{ENERGY}[{period}]", listed, reach_kw, notes)
        buy[periods == period], sell[periods == period] = tier.price, tier.sell
    return buy + np.reshape(record.fueladjustmentsmonthly, (12, 1)), sell


def _prices_above(
    record: Record, structure: str, period: int, grid: TimeGrid, reach_kw: float, notes: list[str]
) -> dict[float, Array]:
    """By month, the price of each kW above each power. Rising tiers are charges that add."""
    listed = getattr(record, structure)[period]
    by_day = any(tier.price for tier in listed) and is_daily(record, structure, listed)
    rises = demand_steps(f"{structure}[{period}]", listed, reach_kw, notes)
    return {start: rise * (month_days(grid) if by_day else np.ones(12)) for start, rise in rises.items()}


def _named(name: str, above_kw: float) -> str:
    return f"{name}, above {above_kw:,.10g} kW" if above_kw else name


def _flat_charges(record: Record, grid: TimeGrid, reach_kw: float, notes: list[str]) -> list[LaidCharge]:
    # One charge serves every season, so that a look-back reaches from one into another.
    prices: dict[float, Array] = {}
    for period in record.scheduled(FLAT):
        in_season = record.periods(FLAT)[0, :, 0] == period
        for start, price in _prices_above(record, FLAT, period, grid, reach_kw, notes).items():
            prices[start] = prices.get(start, np.zeros(12)) + price * in_season
    ratchet, lookback = _ratchet(record, notes)
    if ratchet is not None and (record.demandratestructure or not prices):
        fields = "lookbackpercent" if record.lookbackpercent else "demandratchetpercentage"
        reach = "not to time-of-use demand" if prices else "and this record has none"
        notes.append(f"{fields}: the look-back applies to the flat demand charge only, {reach}.")
    always = np.ones(len(grid), dtype=bool)
    return [
        LaidCharge(_named("flat demand", start), "month", always, price, ratchet, start, lookback)
        for start, price in sorted(prices.items())
    ]


def _time_of_use_charges(
    record: Record, grid: TimeGrid, cells: tuple[Indices, ...], reach_kw: float, notes: list[str]
) -> list[LaidCharge]:
    periods, charges = record.periods(TIME_OF_USE)[cells], []
    for period in record.scheduled(TIME_OF_USE):
        prices = _prices_above(record, TIME_OF_USE, period, grid, reach_kw, notes)
        holds = periods == period
        charges += [
            LaidCharge(_named(f"demand period {period}", start), "month", holds[:, 0], price, None, start)
            for start, price in prices.items()
        ]
        if prices and not holds.any():
            notes.append(f"{TIME_OF_USE}[{period}] holds at no time of the horizon, so it costs nothing.")
        if prices and (holds != holds[:, :1]).any():
            notes.append(
                f"{TIME_OF_USE}[{period}] starts or ends inside a step, which counts whole where its start "
                f"does; {step_setting(math.gcd(grid.step_seconds, 3600))} fits it."
            )
    return charges


def _ratchet(record: Record, notes: list[str]) -> tuple[Array | None, LookBack | None]:
    """The shares within one year, in which January looks back on its own December, and the look-back."""
    by_month = _shares(record, "demandratchetpercentage", notes)
    if np.ptp(by_month):
        notes.append(
            "demandratchetpercentage differs by month: each is taken as the share of the year's highest "
            "demand that its own month pays on at least."
        )
    ratchet, lookback = np.repeat(by_month[:, None], 12, axis=1), None
    if share := float(_shares(record, "lookbackpercent", notes)):
        months_back = (np.arange(12)[:, None] - np.arange(12) - 1) % 12 + 1
        marked = np.array(record.lookbackmonths)
        lookback = LookBack(share * (marked | ~marked.any()), record.lookbackrange or 12, by_month)
        ratchet = np.maximum(ratchet, lookback.shares * (months_back <= lookback.months))
        if not record.lookbackrange and not marked.any():
            notes.append("lookbackpercent has no lookbackrange or lookbackmonths: every month is counted.")
        if record.lookbackrange and marked.any() and not marked.all():
            notes.append("of lookbackmonths, only those within lookbackrange are counted.")
    elif record.lookbackrange or 0 < sum(record.lookbackmonths) < 12:
        notes.append("lookbackrange and lookbackmonths have no effect, because there is no lookbackpercent.")
    return ratchet if ratchet.any() else None, lookback


def _shares(record: Record, field: str, notes: list[str]) -> Array:
    shares = np.array(getattr(record, field), dtype=float)
    if shares.max() <= 1:
        return shares
    notes.append(f"{field} holds {shares.max():g}, which is read as {shares.max():g}%.")
    return np.where(shares > 1, shares / 100, shares)


def _fixed_charges(record: Record, grid: TimeGrid, notes: list[str]) -> tuple[float, float]:
    """Per month, and per day."""
    if record.fixedchargefirstmeter is None:
        return record.fixedmonthlycharge, 0.0
    fixed = per_month(record, "fixedchargefirstmeter", "fixedchargeunits", grid)
    if record.fixedmonthlycharge not in (0, fixed):
        notes.append("fixedmonthlycharge is left out, because fixedchargefirstmeter takes its place.")
    return (0.0, record.fixedchargefirstmeter) if _period(record.fixedchargeunits) == "day" else (fixed, 0.0)


_MOST_HOURS = {"kwh": 31 * 24 + 1, "kwh daily": 25}  # that a tier's kWh can be drawn over
_ENERGY_UNITS = (
    "kwh",
    "kwh daily",
    "kwh/kw",
    "kwh/kw daily",
    "kwh/hp",
    "kwh/hp daily",
    "kwh/kva",
    "kwh/kva daily",
)


class Band(NamedTuple):
    """A tier, with where it starts."""

    start: float
    tier: Tier


def unit_name(text: str) -> str:
    return " ".join(text.lower().split())


def bands(place: str, tiers: list[Tier]) -> list[Band]:
    """A period's tiers, with neighbours of one price as one. The last has no end."""
    found = [Band(0.0, tiers[0])]
    for before, tier in pairwise(tiers):
        if (tier.price, tier.sell) == (before.price, before.sell):
            continue
        if before.max <= found[-1].start:
            raise InputError(
                f"{place} has tiers whose `max` is missing or does not rise. Correct the record."
            )
        found.append(Band(before.max, tier))
    return found


def energy_tier(place: str, tiers: list[Tier], reach_kw: float, notes: list[str]) -> Tier:
    """The one price of an energy period, for a site that never imports more than `reach_kw`."""
    unit = unit_name(tiers[0].unit or "kWh")
    if unit not in _ENERGY_UNITS:
        raise InputError(f"{place} has the unit {tiers[0].unit!r}, which is not known. Correct it to kWh.")
    first, *later = _within(place, tiers, reach_kw * _MOST_HOURS.get(unit, math.inf), notes)
    if later:
        start, tier = later[0]
        trend = "falling tiers" if tier.price < first.tier.price else "tiers"
        raise InputError(
            f"{place} has {trend} ({first.tier.price:g} per kWh up to {start:,g} {tiers[0].unit or 'kWh'}, "
            f"then {tier.price:g}), and an energy price that depends on the month's use cannot be modelled. "
            "In a copy of the record, keep only the tier that the site's last kWh falls in."
        )
    return first.tier


def demand_steps(place: str, tiers: list[Tier], reach_kw: float, notes: list[str]) -> dict[float, float]:
    """By how much the price per kW rises at each power, the first being 0."""
    rises, price = {}, 0.0
    for start, tier in _within(place, tiers, reach_kw, notes):
        if tier.price < price:
            fault = f"falling tiers ({price:g} per kW up to {start:,g} kW, then " if start else "a credit ("
            raise InputError(
                f"{place} has {fault}{tier.price:g} per kW), which cannot be modelled: the cost would not be "
                "convex. In a copy of the record, keep only the tier that the site's peak falls in."
            )
        if tier.price > price:
            rises[start], price = tier.price - price, tier.price
    return rises


def is_daily(record: Record, structure: str, tiers: list[Tier]) -> bool:
    """Whether a demand period's price is for each day of the month, rather than for the month."""
    field = structure.replace("structure", "unit")
    stated = {
        unit_name(each): each for each in (getattr(record, field), *(tier.unit or "kW" for tier in tiers))
    }
    if other := [text for unit, text in stated.items() if unit not in ("kw", "kw daily")]:
        raise InputError(
            f"{field}: {structure} is priced per {other[0]}, but a scenario knows only real power in kW. In "
            f'a copy of the record, convert its rates (for kVA, divide by the power factor) and write "kW".'
        )
    return "kw daily" in stated


def _within(place: str, tiers: list[Tier], reach: float, notes: list[str]) -> list[Band]:
    if any("rate" not in tier.model_fields_set for tier in tiers):
        notes.append(f"{place} has a tier with no `rate`, which is taken as 0.")
    every = bands(place, tiers)
    reached = [band for band in every if band.start < reach or not band.start]
    if len(reached) < len(every):
        notes.append(f"{place}: the tiers above {every[len(reached)].start:,g} are out of this site's reach.")
    elif 0 < tiers[-1].max < reach:
        notes.append(f"{place}: the last tier ends at {tiers[-1].max:,g}; its price is kept above that.")
    return reached
