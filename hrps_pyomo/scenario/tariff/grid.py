"""The `grid` table, which states the connection and its bill, and its demand charges on the time grid."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.formulas.formula import Formula
from hrps_pyomo.scenario.fields import (
    REMOVABLE,
    REMOVABLE_LIST,
    Amount,
    Conflict,
    Name,
    Share,
    Switch,
    Table,
    Usual,
    number,
    twins,
    usual_price,
)
from hrps_pyomo.scenario.sources import AmountSource, File, LimitSource, Source
from hrps_pyomo.series import Calendar, TimeGrid

KEYS_OF_KIND = {"power_law": ("coefficient", "exponent"), "formula": ("formula",)}


class Nonlinear(Table):
    """A convex cost per hour of `p`, the imported power in kW."""

    kind: Literal["power_law", "formula"]
    """One of "power_law" or "formula". It may be left out, since it follows from the other keys."""
    coefficient: Amount | None = None
    """A power law costs `coefficient * p ** exponent`."""
    exponent: (
        Annotated[float, number(lambda x: 1 <= x < math.inf, "1 or more, so that the cost is convex")] | None
    ) = None
    """The power law's exponent, which is 1 or more."""
    formula: str | None = None
    """Text made of numbers, `p`, `+ - * / **`, `exp`, `log`, `sqrt` and `abs`. [per hour]"""

    def model_post_init(self, context: Any) -> None:
        for kind, keys in KEYS_OF_KIND.items():
            for key in keys:
                if kind == self.kind and getattr(self, key) is None:
                    raise Conflict(key, f'is missing: kind = "{kind}" needs {" and ".join(keys)}.')
                if kind != self.kind and getattr(self, key) is not None:
                    raise Conflict(
                        key, f'has no effect with kind = "{self.kind}". Remove it, or set kind = "{kind}".'
                    )
        if self.formula is not None:
            Formula(self.formula)

    @property
    def text(self) -> str:
        """The cost as a formula, whichever kind it is."""
        return self.formula or f"{self.coefficient!r} * p ** {self.exponent!r}"


def cost_table(cost: Any) -> Any:
    """A function or a formula's text may stand for the table, and `kind` follows from the keys."""
    if callable(cost) or isinstance(cost, str):
        cost = {"formula": cost}
    if not isinstance(cost, Mapping):
        return cost
    table = dict(cost)
    if callable(formula := table.get("formula")):
        from hrps_pyomo.formulas.tracing import trace

        table["formula"] = formula.text if isinstance(formula, Formula) else trace(formula)
    if table.get("kind") is None:
        table["kind"] = "power_law" if formula is None else "formula"
    return table


class TimeClass(Calendar, Table):
    """The steps that share one subscribed power."""

    USUAL: ClassVar = {
        "power_price_per_kw_year": usual_price(0, 2_000, "kW and year"),
        "energy_price_per_kwh": usual_price(0, 0.9, "kWh"),
    }

    name: str
    """A name that no other class has."""
    power_price_per_kw_year: Amount
    """The price of the power that this class adds to the one before. [per kW and year]"""
    energy_price_per_kwh: Amount = 0.0
    """A price that is added to `buy_price` in this class. [per kWh]"""


class Subscription(Table):
    """Subscribed power per time class, the dearest class first."""

    USUAL: ClassVar = {"overrun_factor": Usual(0, 1, "It is a fraction: for 4% write 0.04.")}

    overrun: Literal["root_sum_square", "forbidden"] = "root_sum_square"
    """Overruns are charged by their "root_sum_square", or are "forbidden"."""
    overrun_factor: Amount = 0.04
    """Each month and class pays this × its power price × √(sum of squared overruns in kW)."""
    classes: tuple[TimeClass, ...]

    def model_post_init(self, context: Any) -> None:
        if not self.classes:
            raise Conflict("classes", "is empty. Add a [[grid.subscription.classes]] table.")
        self.require_unique_names("classes", "class")
        for place, (before, after) in enumerate(pairwise(self.classes), start=1):
            if after.power_price_per_kw_year > before.power_price_per_kw_year:
                raise Conflict(
                    f"classes.{place}.power_price_per_kw_year",
                    f"rises from {before.power_price_per_kw_year:g} in {before.name!r} to "
                    f"{after.power_price_per_kw_year:g} in {after.name!r}. Order the classes from the "
                    "dearest to the cheapest: each pays only for the power it adds to the one before.",
                )


class DemandCharge(Calendar, Table):
    """A price on the highest import of the steps in a calendar."""

    USUAL: ClassVar = {"price_per_kw": usual_price(0, 2_000, "kW")}

    name: Name
    """A name that no other charge has."""
    price_per_kw: Amount
    """The price on the highest metered import. [per kW]"""
    per: Literal["month", "year"] = "month"
    """It is paid in each "month" that has such steps, or once in each "year"."""
    ratchet: Share = 0.0
    """Each month pays on at least this share of the year's highest month. [fraction]"""

    def model_post_init(self, context: Any) -> None:
        if self.ratchet and self.per == "year":
            raise Conflict("ratchet", 'has no effect with per = "year". Remove it, or set per = "month".')


class TariffFile(Table):
    """A record of the US Utility Rate Database."""

    file: File
    """The JSON file."""
    label: str | None = None
    """Which record to use, where the file holds several."""


class Grid(Table):
    """The public grid: prices, limits and charges."""

    DISPLACES = twins(("buy_price", "tariff"))
    USUAL: ClassVar = {
        "peak_charge_per_kw_month": usual_price(0, 200, "kW and month"),
        "co2_price_per_tonne": usual_price(0.9, 5_000, "tonne"),
        "metering_minutes": Usual(1, 120, "It is in minutes."),
    }

    buy_price: Source | None = None
    """A series of the price of imports. This or `tariff` is required. [per kWh]"""
    tariff: Annotated[TariffFile | None, REMOVABLE] = None
    sell_price: Source = 0.0
    """A series of the price of exports. A step where it is above `buy_price` is refused. [per kWh]"""
    cap_sell_at_buy: Switch = False
    """Whether to lower the selling price in such steps instead, with a warning."""
    curtailment: Switch = True
    """Whether PV and wind power may be thrown away. Braking power always may."""
    import_limit_kw: LimitSource = math.inf
    """A series of the most that may be imported, with `inf` where there is no limit. [kW]"""
    export_limit_kw: LimitSource = math.inf
    """The same for exports. It is 0 at a diode substation. [kW]"""
    peak_charge_per_kw_month: Amount = 0.0
    """A price on each calendar month's highest metered import. [per kW and month]"""
    fixed_charge_per_month: Amount = 0.0
    """A sum that is paid twelve times a year. [per month]"""
    metering_minutes: Annotated[float, number(lambda x: 0 < x <= 1440, "above 0 and at most 1440")] = 10.0
    """The interval that the meter averages over, unless a `tariff` record states one. [min]"""
    co2_kg_per_kwh: AmountSource = 0.0
    """A series of the carbon dioxide of imports. [kg/kWh]"""
    co2_price_per_tonne: Amount = 0.0
    """A price on that carbon dioxide, which is added to the bill. [per tonne]"""
    demand_charges: Annotated[tuple[DemandCharge, ...], REMOVABLE_LIST] = ()
    nonlinear: Annotated[Nonlinear | None, BeforeValidator(cost_table), REMOVABLE] = None
    subscription: Annotated[Subscription | None, REMOVABLE] = None

    def model_post_init(self, context: Any) -> None:
        self.require_either("buy_price", "tariff")
        self.require_unique_names("demand_charges", "charge")

    def idle_keys(self) -> set[str]:
        # A record's selling rates hold unless sell_price is given.
        from_record = {"sell_price"} - self.model_fields_set if self.tariff else set()
        return super().idle_keys() | from_record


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
