"""Payments in time, and what money in other years and futures is worth today."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array


@dataclass(frozen=True)
class Asset:
    """The price, life and ageing of one m², kW or kWh of equipment."""

    unit_cost: float = 0.0
    life_years: float = math.inf
    om_fraction_per_year: float = 0.0
    replacement_share: float = 1.0
    loss_per_year: float = 0.0
    cost_change_per_year: float = 0.0
    grant_share: float = 0.0

    def health(self, year: int) -> float:
        """The share that works in its `year`-th year of service, if it is replaced whenever it wears out."""
        if year < 1:
            return 0.0
        age = (year - 1 + 1e-9) % self.life_years  # so that 11 years are five lives of 2.2, not a hair less
        return float((1 - self.loss_per_year) ** math.floor(age))

    def health_if_kept(self, year: int) -> float:
        """The same for equipment that exists already: it is never bought again, so it keeps ageing."""
        return float((1 - self.loss_per_year) ** (year - 1))


class Payment(NamedTuple):
    """Money that is paid `year` years from now. What comes back is negative."""

    kind: Literal["purchase", "grant", "upkeep", "salvage", "tax"]
    year: float  # a life need not be whole
    amount: float


@dataclass(frozen=True)
class Finance:
    """The length of the study, its discount rate and its tax."""

    years: int
    discount_rate: float
    salvage: bool = True
    tax_rate: float = 0.0
    depreciation_years: int = 1

    def discount(self, year: float) -> float:
        """Today's worth of one unit paid `year` years from now."""
        return float((1 + self.discount_rate) ** -year)

    @cached_property
    def annuity(self) -> float:
        """Today's worth of one unit paid at the end of every year."""
        return sum(self.discount(year) for year in range(1, self.years + 1))

    def present_value(self, payments: Iterable[Payment]) -> float:
        return sum(amount * self.discount(year) for _, year, amount in payments)

    def payments(self, asset: Asset, build_year: int) -> tuple[Payment, ...]:
        """All that one unit costs if it is bought in `build_year`: the only statement of capital cost.

        It is bought again whenever it wears out before the study ends, and kept up in every year of service.
        At the end, the unused share of its last life comes back, at the last price paid.
        """
        price = asset.unit_cost * (1 + asset.cost_change_per_year) ** build_year
        lives = (self.years - build_year) / asset.life_years
        count = max(1, math.ceil(round(lives, 9)))  # 21 years of a 0.7-year life are 30 purchases, not 31
        payments = self.purchase(price, build_year, asset.grant_share)
        for k in range(1, count):
            payments += self.purchase(
                asset.replacement_share * price, round(build_year + k * asset.life_years, 12)
            )
        last_paid = price * (asset.replacement_share if count > 1 else 1 - asset.grant_share)
        service = range(build_year + 1, self.years + 1) if asset.om_fraction_per_year else ()
        taxed = [Payment("upkeep", year, asset.om_fraction_per_year * price) for year in service]
        taxed.append(Payment("salvage", self.years, -last_paid * self.salvage * max(0.0, count - lives)))
        taxes = [Payment("tax", year, -self.tax_rate * amount) for _, year, amount in taxed if self.tax_rate]
        return (*payments, *taxed, *taxes)

    def purchase(self, price: float, year: float, grant_share: float = 0.0) -> tuple[Payment, ...]:
        """One payment for equipment, its grant, and the tax that writing off the rest saves."""
        payments = [Payment("purchase", year, price)]
        if grant_share:
            payments.append(Payment("grant", year, -grant_share * price))
        saved = self.tax_rate * (1 - grant_share) * price / self.depreciation_years
        write_offs = range(1, self.depreciation_years + 1) if saved else ()
        return (*payments, *(Payment("tax", min(year + k, self.years), -saved) for k in write_offs))


@dataclass(frozen=True, eq=False)
class Futures:
    """The scenarios of the stochastic programme, and the weight of the dearest among them."""

    names: tuple[str, ...]
    probabilities: Array
    risk_weight: float = 0.0
    worst_share: float = 1.0

    def value(self, costs: Array) -> float:
        """(1 − risk_weight) · mean + risk_weight · CVaR, of a cost for each future."""
        mean = float(self.probabilities @ costs)
        if not self.risk_weight:
            return mean
        dearest = np.argsort(-costs)
        counted = np.diff(np.minimum(np.cumsum(self.probabilities[dearest]), self.worst_share), prepend=0.0)
        return mean + self.risk_weight * (float(counted @ costs[dearest] / counted.sum()) - mean)
