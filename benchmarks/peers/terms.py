"""What a scenario says of equipment, years and months, worked out apart from the package's own builders."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

import hrps_pyomo as hrps


class Size(NamedTuple):
    """Amounts are in thousands, and plants are sized by area."""

    life_costs: dict[int, float]  # by build year
    existing: float
    smallest: float
    largest: float
    unit: float
    life: float
    yearly_loss: float

    def health(self, built: int | None, year: int) -> float:
        """The share that works in a year from 1, of what was built in a year, or of what exists."""
        if built is None:
            return (1 - self.yearly_loss) ** (year - 1) if self.existing else 0.0
        return (1 - self.yearly_loss) ** math.floor((year - 1 - built) % self.life) if year > built else 0.0


class Years(NamedTuple):
    """The years that share a dispatch, and what a cost on the horizon adds to the total."""

    first: int
    traffic: float
    bill_weight: float
    wear_weight: float


def sizes(scenario: hrps.Scenario) -> dict[str, list[Size]]:
    """By device. A store has its power, and then its energy."""
    economics = scenario.economics

    def size(table: Any, stated: Any) -> Size:
        life, per_m2 = stated.life_years or economics.years, getattr(table, "kw_per_m2", 1.0)
        amounts = stated.existing, max(stated.smallest, stated.existing), stated.largest, stated.module
        costs = {
            year: per_m2 * stated.unit_cost * _paid_over_the_study(economics, table, life, year)
            for year in table.build_years
        }
        return Size(costs, *(each / per_m2 / 1000 for each in amounts), life, stated.loss_per_year)

    return {name: [size(table, each) for each in table.sizes] for name, table in scenario.equipment.items()}


def after_tax(economics: Any, year: float) -> float:
    """Today's worth of one unit that is paid for equipment in a year, less the tax that it saves."""
    discount, parts = 1 / (1 + economics.discount_rate), economics.depreciation_years
    written_off = sum(discount ** min(year + k + 1, economics.years) for k in range(parts)) / parts
    return discount**year - economics.tax_rate * written_off


def _paid_over_the_study(economics: Any, table: Any, life: float, built: int) -> float:
    """Purchases less salvage plus upkeep, as a multiple of the price in year 0."""
    years, discount = economics.years, 1 / (1 + economics.discount_rate)
    lives = (years - built) / life
    shares = [1 - table.grant_share] + [table.replacement_share] * (math.ceil(round(lives, 9)) - 1)
    purchases = sum(share * after_tax(economics, built + k * life) for k, share in enumerate(shares))
    salvage = economics.salvage * shares[-1] * (len(shares) - lives) * discount**years
    upkeep = table.om_fraction_per_year * sum(discount**y for y in range(built + 1, years + 1))
    return (1 + table.cost_change_per_year) ** built * (
        purchases + (1 - economics.tax_rate) * (upkeep - salvage)
    )


def years(scenario: hrps.Scenario) -> list[Years]:
    economics, equipment = (
        scenario.economics,
        [each for device in sizes(scenario).values() for each in device],
    )
    alike: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for year in range(1, economics.years + 1):
        healths = (each.health(built, year) for each in equipment for built in (None, *each.life_costs))
        alike[(1 + scenario.load.growth_per_year) ** (year - 1), *healths].append(year)
    index = economics.price_index or (1 + economics.price_growth_per_year) ** np.arange(economics.years)
    found = []
    for (traffic, *_), group in alike.items():
        worth = (
            (1 - economics.tax_rate)
            * horizons_per_year(scenario)
            / (1 + economics.discount_rate) ** np.array(group)
        )
        prices = [index[min(year, len(index)) - 1] for year in group]
        found.append(Years(group[0], traffic, worth @ prices, worth.sum()))
    return found


def meter_intervals(scenario: hrps.Scenario) -> Any:
    """The first step of each of the meter's intervals. Each step is one, unless it divides the interval."""
    grid = scenario.data.grid
    count, rest = divmod(60 * scenario.metering_minutes, grid.step_seconds)
    days = zip(grid.day_starts, grid.day_starts[1:], strict=False)
    return np.concatenate([np.arange(*day, 1 if rest else int(count)) for day in days])


def horizons_per_year(scenario: hrps.Scenario) -> float:
    days = scenario.data.grid.days
    return 1.0 if days in (365, 366) else 365 / days


class Month(NamedTuple):
    number: int  # from 0 for January
    readings: Any  # of the meter
    share: float  # of its days that the horizon covers
    count: float  # how many times a year pays its charges


def months(scenario: hrps.Scenario) -> list[Month]:
    time = scenario.data.grid.index[meter_intervals(scenario)]
    parts = np.split(np.arange(len(time)), np.flatnonzero(np.diff(time.month)) + 1)
    shares = [(time[at[-1]].day - time[at[0]].day + 1) / time[at[0]].days_in_month for at in parts]
    return [
        Month(time[steps[0]].month - 1, steps, share, 12 * share / sum(shares))
        for steps, share in zip(parts, shares, strict=True)
    ]
