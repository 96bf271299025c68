"""Demand charges on the time grid, in one form whether keys or a tariff record gave them."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.scenario.tariff.grid import DemandCharge
from hrps_pyomo.series import TimeGrid


class LookBack(NamedTuple):
    """Each month pays on at least a share of the peaks of the `months` months before it."""

    shares: Array  # by the calendar month of the peak
    months: int
    yearly_shares: Array  # a ratchet on the year's highest peak beside it, by the calendar month that pays


class LaidCharge(NamedTuple):
    """A price on the highest import of some steps. Months count from 0, which is January."""

    name: str
    per: Literal["month", "year"]
    steps: NDArray[np.bool_]
    price_per_kw: Array  # by month
    ratchet: Array | None  # month m pays on at least ratchet[m, k] times the peak of month k
    above_kw: float  # the kW that are free
    lookback: LookBack | None = None  # what `ratchet` stands for on a horizon of several years

    def carried_shares(self, calendar_months: Indices, years: Indices) -> Array:
        """At [m, k], the share of month k's peak on which month m pays at least.

        The arguments give the calendar month and the year of each of the horizon's months, from 0. A ratchet
        stays within its year. A look-back crosses the turn of a year, and the horizon is a cycle: for a
        month before its start stands the horizon's last month of that name.
        """
        count, same_year = len(years), years[:, None] == years
        if self.ratchet is None:
            return np.zeros((count, count))
        if self.lookback is None or same_year.all():
            return np.where(same_year, self.ratchet[np.ix_(calendar_months, calendar_months)], 0.0)
        shares, reach, yearly_shares = self.lookback
        carried = np.where(same_year, yearly_shares[calendar_months, None], 0.0)
        months = np.arange(count)
        for back in range(1, min(reach, count + 12) + 1):
            earlier = (months - back) % (12 * math.ceil(count / 12))
            earlier -= 12 * (earlier >= count)
            carried[months, earlier] = np.maximum(carried[months, earlier], shares[calendar_months[earlier]])
        return carried


def laid_charges(charges: Sequence[DemandCharge], grid: TimeGrid) -> tuple[LaidCharge, ...]:
    return tuple(
        LaidCharge(
            each.name,
            each.per,
            each.matches(grid),
            np.full(12, each.price_per_kw),
            np.full((12, 12), each.ratchet) if each.ratchet else None,
            0.0,
        )
        for each in charges
    )
