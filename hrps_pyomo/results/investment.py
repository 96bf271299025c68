"""A design as an investment: its payments in time, their rate of return and their payback."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.finance import Finance, Payment
from hrps_pyomo.problem.problem import Problem

LOWEST_RATE, HIGHEST_RATE = -0.99, 1000.0
_NOISE = 1e-6  # of the largest gain or loss
_ACCRUING = ("upkeep", "tax")  # for the payback, these payments are spread evenly over their year


@dataclass(frozen=True, eq=False)
class Investment:
    """The payments of a design and of its baseline. What exists already is part of neither."""

    finance: Finance
    payments: tuple[Payment, ...]  # for the equipment
    bills: Array  # from year 1
    baseline_bills: Array  # NaN without a baseline
    baseline_payments: tuple[Payment, ...] = ()  # for the reinforcement that it needs

    @classmethod
    def of(
        cls,
        problem: Problem,
        sizes: Array,
        bills: Array,
        baseline_bills: Array,
        baseline_sizes: Array | None = None,
    ) -> Self:
        """The investment in these sizes. The bills are before tax."""
        equipment = problem.equipment
        own, baseline = (
            tuple(payment for _, payment in equipment.payments(each))
            for each in (sizes, equipment.existing if baseline_sizes is None else baseline_sizes)
        )
        return cls(problem.finance, own, bills, baseline_bills, baseline)

    def paid(self, kind: str) -> Array:
        """The design's payments of one kind by year, from 0. One at year 7.5 falls in year 8."""
        return self._by_year([each for each in self.payments if each.kind == kind])

    def salvage_value(self) -> float:
        """What salvage adds to the net present value, after tax and beyond the baseline's."""
        salvage = (each for each in self._gains() if each.kind == "salvage")
        return (1 - self.finance.tax_rate) * self.finance.present_value(salvage) + 0.0

    def cash_flows(self) -> dict[str, Array]:
        """Columns for years 0 to the last, money coming in being positive."""
        at_first = 0.0 * self.baseline_bills.sum()  # NaN without a baseline
        bills, avoided_bills = np.append(0.0, self.bills), np.append(at_first, self.baseline_bills)
        avoided_tax = self._by_year([each for each in self.baseline_payments if each.kind == "tax"])
        gains, rate = self._gains(), self.finance.tax_rate
        discounted = [each._replace(amount=self.finance.present_value([each])) for each in gains]
        net, today = self._by_year(gains) + at_first, self._by_year(discounted) + at_first
        return {
            "year": np.arange(self.finance.years + 1),
            "purchases": 0.0 - self.paid("purchase"),
            "upkeep": 0.0 - self.paid("upkeep"),
            "salvage": 0.0 - self.paid("salvage"),
            "bill": 0.0 - bills,
            "grants": 0.0 - self.paid("grant"),
            "tax": rate * bills - self.paid("tax") + 0.0,
            "avoided_bill": avoided_bills,
            "avoided_equipment": self._by_year(self.baseline_payments) - avoided_tax + at_first,
            "avoided_tax": avoided_tax - rate * avoided_bills + 0.0,
            "net": net,
            "cumulative": np.cumsum(net),
            "discounted": today,
            "cumulative_discounted": np.cumsum(today),
        }

    def rates_of_return(self) -> list[float]:
        """Every rate at which the net present value changes sign; replacements can make several.

        There are none if the design is ahead of the baseline at first: a rate would then be that of a loan.
        """
        return [] if self.is_ahead_at_first else zero_value_rates(*self._net_gains())

    @property
    def is_ahead_at_first(self) -> bool:
        """Whether the first difference from the baseline is a gain, as when a reinforcement is put off."""
        return bool(self._net_gains()[1][:1].sum() > 0)

    def _net_gains(self) -> tuple[Array, Array]:
        """The moments and the net gain at each, from the first at which design and baseline differ."""
        _, years, amounts = zip(*self._gains(), strict=True)
        moments, moment_of = np.unique(years, return_inverse=True)
        net = np.bincount(moment_of, amounts).astype(float)
        # Until a late purchase, the two differ only by rounding, which a high rate would magnify.
        begun = np.maximum.accumulate(np.abs(net) > _NOISE * np.abs(net).max())
        return moments[begun], net[begun]

    def payback_years(self) -> float | None:
        """The time from which the undiscounted balance stays at or above zero; None if it ends below."""
        gains, whole_years = self._gains(), np.arange(self.finance.years + 1)
        even = self._by_year([each for each in gains if each.kind in _ACCRUING])
        lumps = [each for each in gains if each.kind not in _ACCRUING]
        # The balance jumps at these moments, and is a straight line between them.
        moments = np.union1d([each.year for each in lumps], whole_years)
        places = np.searchsorted(moments, [each.year for each in lumps])
        jumps = np.bincount(places, [each.amount for each in lumps], len(moments))
        after = np.interp(moments, whole_years, np.cumsum(even)) + np.cumsum(jumps)
        before, rounding = after - jumps, 1e-12 * sum(abs(each.amount) for each in lumps)
        if after[-1] < -rounding:
            return None
        if not (in_debt := np.flatnonzero(np.minimum(after[:-1], before[1:]) < -rounding)).size:
            return 0.0
        k = in_debt[-1]
        share = 1.0 if before[k + 1] < 0 else after[k] / (after[k] - before[k + 1])
        return float(moments[k] + share * (moments[k + 1] - moments[k]))

    def _gains(self) -> list[Payment]:
        """What the design gains over the baseline, and when. A bill accrues as upkeep does."""
        saved = enumerate(
            ((1 - self.finance.tax_rate) * (self.baseline_bills - self.bills)).tolist(), start=1
        )
        return [
            *(Payment("upkeep", year, amount) for year, amount in saved),
            *(each._replace(amount=-each.amount) for each in self.payments),
            *self.baseline_payments,
        ]

    def _by_year(self, payments: Sequence[Payment]) -> Array:
        rows = np.array([math.ceil(each.year) for each in payments], dtype=int)
        return np.bincount(rows, [each.amount for each in payments], self.finance.years + 1).astype(float)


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
