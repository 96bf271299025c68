"""A design as an investment: its payments in time, their rate of return and their payback."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.finance import Finance
from hrps_pyomo.problem.problem import Problem

LOWEST_RATE, HIGHEST_RATE = -0.99, 1000.0


@dataclass(frozen=True, eq=False)
class Investment:
    """What the equipment and the bill cost, and when. All amounts are positive when usual."""

    finance: Finance
    purchase_years: Array  # rising from 0, and not always whole
    purchases: Array
    salvage: float
    upkeep: float  # per year
    bills: Array  # from year 1
    baseline_bills: Array  # NaN without a baseline

    @classmethod
    def of(cls, problem: Problem, sizes: Array, bills: Array, baseline_bills: Array) -> Self:
        """What exists is not part of it."""
        finance, equipment = problem.finance, problem.equipment
        paid, salvage, upkeep = {0.0: 0.0}, 0.0, 0.0
        for _, (kind, year, amount) in equipment.payments(sizes):
            if kind == "purchase":
                paid[year] = paid.get(year, 0.0) + amount
            salvage -= amount * (kind == "salvage")
            upkeep += amount * (kind == "upkeep" and year == 1)
        years, purchases = np.array(sorted(paid.items())).T
        return cls(finance, years, purchases, salvage, upkeep, bills, baseline_bills)

    @property
    def gains(self) -> Array:
        """What the equipment saves in each year, after upkeep."""
        return self.baseline_bills - self.bills - self.upkeep

    def cash_flows(self) -> dict[str, Array]:
        """Columns for years 0 to the last, money coming in being positive."""
        year = np.arange(self.finance.years + 1)
        running, last = year > 0, year == self.finance.years
        row = np.ceil(self.purchase_years).astype(int)
        growth, at_first = 1.0 + self.finance.discount_rate, 0.0 * self.baseline_bills.sum()
        purchases = np.bincount(row, self.purchases, len(year))
        discounted_purchases = np.bincount(row, self.purchases * growth**-self.purchase_years, len(year))
        income = np.append(at_first, self.gains) + self.salvage * last
        discounted = income * growth**-year - discounted_purchases
        return {
            "year": year,
            "purchases": 0.0 - purchases,
            "upkeep": 0.0 - self.upkeep * running,
            "salvage": self.salvage * last,
            "bill": 0.0 - np.append(0.0, self.bills),
            "avoided_bill": np.append(at_first, self.baseline_bills),
            "net": income - purchases,
            "cumulative": np.cumsum(income - purchases),
            "discounted": discounted,
            "cumulative_discounted": np.cumsum(discounted),
        }

    def rates_of_return(self) -> list[float]:
        """Every rate at which the net present value changes sign; replacements can make several."""
        last = self.finance.years
        years = np.concatenate([self.purchase_years, np.arange(1, last + 1), [last]])
        return zero_value_rates(years, np.concatenate([-self.purchases, self.gains, [self.salvage]]))

    def payback_years(self) -> float | None:
        """From when the undiscounted balance stays at or above zero, each year's gain coming in evenly."""
        last, paid = self.finance.years, np.cumsum(self.purchases)
        # Between two of these moments, the balance is a straight line.
        moments = np.union1d(self.purchase_years, np.arange(last + 1))
        gained = np.interp(moments, np.arange(last + 1), np.append(0.0, np.cumsum(self.gains)))
        balance = gained - paid[np.searchsorted(self.purchase_years, moments, side="right") - 1]
        rounding = 1e-12 * paid[-1]
        if balance[-1] < -rounding:
            return float(last) if balance[-1] + self.salvage >= -rounding else None
        if not (in_debt := np.flatnonzero(balance < -rounding)).size:
            return 0.0
        k = in_debt[-1]
        return float(moments[k] - balance[k] * (moments[k + 1] - moments[k]) / (gained[k + 1] - gained[k]))


def zero_value_rates(years: Array, amounts: Array) -> list[float]:
    """The rates r at which Σ amount · (1 + r)^−year changes sign, lowest first."""
    years, amounts = years[amounts != 0], amounts[amounts != 0]
    if not amounts.size:
        return []

    def crossings(low: float, high: float, points: int) -> list[tuple[float, float]]:
        log_growth = np.linspace(low, high, points)
        exponents = np.outer(-log_growth, years)
        # Only the sign matters, so each row is scaled to keep long studies from overflowing.
        positive = (np.exp(exponents - exponents.max(axis=1, keepdims=True)) * amounts).sum(axis=1) > 0
        return [(log_growth[i], log_growth[i + 1]) for i in np.flatnonzero(np.diff(positive))]

    rates = []
    for bracket in crossings(np.log1p(LOWEST_RATE), np.log1p(HIGHEST_RATE), 2000):
        for _ in range(7):
            bracket = next(iter(crossings(*bracket, 64)), bracket)
        rates.append(float(np.expm1(sum(bracket) / 2)))
    return rates
