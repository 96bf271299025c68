"""Each limit and charge of a scenario, written as ceilings. A new kind of charge is a new method here."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.problem.devices.base import ENDLESS
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.problem.tariff import NONE, SUBSCRIBED, CapacityVariable, Ceiling, LinkingConstraint, Tariff
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.scenario.tariff import Subscription
from hrps_pyomo.scenario.tariff.grid import LaidCharge


def build_tariff(scenario: Scenario, horizon: Horizon) -> Tariff:
    """The limits and the charges on power of a scenario that has one future."""
    grid, data = scenario.grid, scenario.data
    draft = _Draft(horizon, horizon.meter_intervals(scenario.metering_minutes))
    if grid.peak_charge_per_kw_month:
        draft.peak_charge(grid.peak_charge_per_kw_month)
    for number, charge in enumerate(scenario.demand_charges):
        if (charge := charge._replace(steps=draft.as_metered(charge.steps))).steps.any():
            (draft.monthly_demand if charge.per == "month" else draft.yearly_demand)(number, charge)
    draft.limit("import", data.import_limit_kw)
    draft.limit("export", data.export_limit_kw)
    names: tuple[str, ...] = ()
    if grid.subscription is not None and data.step_class is not None:
        # Last, because the kernel gives whatever shadow price is left over to the overruns.
        draft.subscription(grid.subscription, draft.as_metered(data.step_class), scenario.metering_minutes)
        names = tuple(each.name for each in grid.subscription.classes)
    per_month, per_day = scenario.fixed_charges
    fixed = 12 * per_month / horizon.weight + per_day * horizon.days
    readings = None if all(each.is_limit for each in draft.ceilings) else draft.readings
    ceilings = (
        replace(each, is_metered=readings is not None and not each.is_limit) for each in draft.ceilings
    )
    parts = tuple(draft.capacities), tuple(ceilings), tuple(draft.constraints)
    return Tariff(*parts, fixed, names, per_day, readings)


@dataclass
class _Draft:
    """A tariff while its charges are added."""

    horizon: Horizon
    readings: Indices | None
    capacities: list[CapacityVariable] = field(default_factory=list)
    ceilings: list[Ceiling] = field(default_factory=list)
    constraints: list[LinkingConstraint] = field(default_factory=list)

    def as_metered(self, by_step: Any) -> Any:
        """A calendar by step, with each of the meter's intervals taking the value at its start."""
        if self.readings is None:
            return by_step
        return np.repeat(by_step[self.readings[:-1]], np.diff(self.readings))

    def limit(self, side: str, limit_kw: Array) -> None:
        """A grid limit. Its capacity variable is held at the lowest value, so a reduced cost prices a kW."""
        applies = limit_kw < ENDLESS
        if applies.any():
            lowest = float(limit_kw.min())
            (capacity,) = self._add([CapacityVariable((f"{side}_limit_kw", None), limit=lowest)])
            offset = np.where(applies, limit_kw - lowest, 0.0)
            by_step = np.where(applies, capacity, NONE)
            self.ceilings.append(
                Ceiling(
                    f"{side}_limit", by_step, f"{side}_kw", offset if offset.any() else None, is_limit=True
                )
            )

    def peak_charge(self, price: float) -> None:
        months = range(self.horizon.months)
        peaks = self._add(
            CapacityVariable(("peak_kw", m), self._monthly(m, price), "peak_charge", m) for m in months
        )
        self.ceilings.append(Ceiling("peak", peaks[self.horizon.step_month]))

    def monthly_demand(self, number: int, charge: LaidCharge) -> None:
        """A monthly charge. Under a ratchet or a tier, a second variable is billed, bounded by the peaks."""
        horizon, calendar = self.horizon, self.horizon.calendar_months
        months = np.unique(horizon.step_month[charge.steps]).tolist()
        prices = {m: self._monthly(m, charge.price_per_kw[calendar[m]]) for m in months}
        is_plain = charge.ratchet is None and not charge.above_kw
        peaks = np.full(horizon.months, NONE)
        peaks[months] = self._add(
            CapacityVariable(("demand_kw", (number, m)), prices[m] * is_plain, "demand_charges", m)
            for m in months
        )
        self.ceilings.append(
            Ceiling(f"demand_{number}", np.where(charge.steps, peaks[horizon.step_month], NONE))
        )
        if is_plain:
            return
        carried = charge.carried_shares(calendar, horizon.month_year)
        for m in months:
            (billed,) = self._add(
                [CapacityVariable(("billed_demand_kw", (number, m)), prices[m], "demand_charges", m)]
            )
            shares = {k: 1.0 if k == m else float(carried[m, k]) for k in months}
            self.constraints += [
                LinkingConstraint(billed, peaks[k], share, charge.above_kw)
                for k, share in shares.items()
                if share
            ]

    def yearly_demand(self, number: int, charge: LaidCharge) -> None:
        """Each year of the horizon pays on its own peak, in proportion to its length."""
        horizon, shares = self.horizon, self.horizon.year_shares.tolist()
        price = float(charge.price_per_kw.max()) / horizon.weight
        keys = [number] if len(shares) == 1 else [(number, year) for year in range(len(shares))]
        peaks = self._add(
            CapacityVariable(("yearly_demand_kw", key), price * share, "demand_charges", year=year)
            for year, (key, share) in enumerate(zip(keys, shares, strict=True))
        )
        by_step = np.repeat(peaks, np.diff(horizon.year_starts))
        self.ceilings.append(Ceiling(f"demand_{number}", np.where(charge.steps, by_step, NONE)))

    def subscription(self, contract: Subscription, step_class: Indices, metering_minutes: float) -> None:
        """Σ b_i · (P_i − P_(i−1)) is Σ (b_i − b_(i+1)) · P_i, and the powers rise with i."""
        horizon, b = self.horizon, [*(each.power_price_per_kw_year for each in contract.classes), 0.0]
        count = len(contract.classes)
        powers = self._add(
            CapacityVariable((SUBSCRIBED, i), (b[i] - b[i + 1]) / horizon.weight, "subscription")
            for i in range(count)
        )
        self.constraints += [LinkingConstraint(powers[i], powers[i - 1]) for i in range(1, count)]
        norm = None
        if contract.overrun != "forbidden":
            pair = horizon.step_month * count + step_class
            pairs, norms = np.flatnonzero(np.bincount(pair)), np.full(horizon.months * count, NONE)
            # A step that is not averaged stands for so many readings, and a part month for a whole one.
            readings = 60 * horizon.dt / metering_minutes if self.readings is None else 1.0
            factor = contract.overrun_factor * np.sqrt(readings / horizon.month_shares)
            norms[pairs] = self._add(
                CapacityVariable(
                    ("overrun_norm_kw", (m, i)), self._monthly(m, factor[m] * b[i]), "overrun", m
                )
                for m, i in (divmod(each, count) for each in pairs.tolist())
            )
            norm = norms[pair]
        self.ceilings.append(Ceiling("subscription", powers[step_class], norm=norm))

    def _monthly(self, month: int, price: float) -> float:
        """A price per month as one over the horizon."""
        return float(price * self.horizon.month_counts[month] / self.horizon.weight)

    def _add(self, capacities: Iterable[CapacityVariable]) -> Indices:
        first = len(self.capacities)
        self.capacities += capacities
        return np.arange(first, len(self.capacities))
