"""The cost of a design and its dispatches, computed without any solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.devices.base import Device
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.problem.problem import RUNNING_PARTS, Case, Problem


@dataclass(frozen=True, eq=False)
class Bill:
    """The running costs of one case, by part and at the scenario's prices."""

    monthly: dict[str, Array]  # what each month pays for the days that the horizon covers
    yearly: dict[str, float]

    def invoiced(self, case: Case) -> dict[str, Array]:
        """The months at the prices of the case's first year."""
        wear = [wear_part(store.device) for store in case.stores]
        factor = case.price_growth[0]
        return {part: months if part in wear else factor * months for part, months in self.monthly.items()}


@dataclass(frozen=True, eq=False)
class Account:
    """The costs of the whole study."""

    costs: dict[str, float]  # discounted, and the mean over the futures; `risk` is what CVaR adds
    by_future: Array  # the total cost in each
    by_year: Array  # the mean running cost from year 1, before tax and not discounted

    @property
    def total(self) -> float:
        return sum(self.costs.values())

    @property
    def turnover(self) -> float:
        """The scale of rounding errors in the total, which itself may be near zero."""
        return sum(abs(cost) for cost in self.costs.values())


def bill(
    horizon: Horizon,
    case: Case,
    flows: Flows,
    subscribed_kw: Sequence[float] = (),
    added: Mapping[str, Array] | None = None,
) -> Bill:
    """Price a dispatch as it stands, whether or not it respects the limits.

    added: an extension's costs, by name and month.
    """
    imported, tariff = flows.import_kw, case.tariff
    per_hour = {part: price * imported for part, price in case.energy_prices.items()}
    per_hour["energy_sold"] = -case.sell * flows.export_kw
    for store, own in zip(case.stores, flows.stores, strict=True):
        if store.wear_price:
            per_hour[wear_part(store.device)] = store.wear_price * own.discharge_kw
    if case.nonlinear is not None:
        per_hour["nonlinear"] = case.nonlinear(np.maximum(imported, 0.0))  # a solver's -1e-12 has no root
    monthly = {part: np.zeros(horizon.months) for part in _running_parts(case)} | dict(added or {})
    for part, cost in per_hour.items():
        monthly[part] += horizon.dt * np.add.reduceat(cost, horizon.month_starts[:-1])
    yearly = {part: horizon.weight * float(months.sum()) for part, months in monthly.items()}

    # Whole months pay as they are invoiced. Otherwise the horizon pays its part of the year's charges.
    by_month = (
        1 / horizon.month_counts
        if (horizon.month_shares == 1).all()
        else np.full(horizon.months, 1 / horizon.weight)
    )
    powers = tariff.least_capacities(imported, subscribed_kw).tolist()
    for capacity, kw in zip(tariff.capacities, powers, strict=True):
        if capacity.price:
            per_year = horizon.weight * capacity.price * kw
            yearly[capacity.part] += per_year
            if (m := capacity.month) is None:
                days = horizon.days_by_month(capacity.year)
                monthly[capacity.part] += per_year * days / (days.sum() * horizon.weight)
            else:
                monthly[capacity.part][m] += per_year * by_month[m]
    yearly["fixed_charge"] = horizon.weight * tariff.fixed_charge
    per_month = horizon.weight * (tariff.fixed_charge - tariff.daily_charge * horizon.days) / 12
    monthly["fixed_charge"] = (
        per_month * horizon.month_counts * by_month + tariff.daily_charge * horizon.month_days
    )
    return Bill(monthly, yearly)


def account(problem: Problem, sizes: Array, bills: Sequence[Bill | None]) -> Account:
    """Add up the equipment and the bill of every case. Whatever a missing bill enters is NaN."""
    finance, futures, equipment = problem.finance, problem.futures, problem.equipment
    parts = [*_running_parts(problem.cases[0]), *(problem.extension.costs if problem.extension else ())]
    paid = np.zeros((len(futures.names), finance.years, len(parts)))
    grows = ~np.isin(parts, [wear_part(store.device) for store in problem.cases[0].stores])
    for case, each in zip(problem.cases, bills, strict=True):
        first_year = np.nan if each is None else np.array([each.yearly[part] for part in parts])
        paid[case.future, np.array(case.years) - 1] = first_year * np.where(
            grows, case.price_growth[:, None], 1.0
        )
    discounted = np.array([finance.discount(year) for year in range(1, finance.years + 1)]) @ paid
    operating = (1 - finance.tax_rate) * discounted.sum(axis=1)
    by_column = equipment.life_costs * (sizes - equipment.existing)
    costs = {size.part: float(by_column[columns].sum()) for size, columns in equipment.columns.items()}
    costs["fixed"] = float(equipment.fixed_costs @ equipment.builds(sizes))
    by_future = sum(costs.values()) + operating
    running = futures.probabilities @ discounted + 0.0
    costs |= zip(parts, running.tolist(), strict=True)
    # Every other part is stated before grants and tax.
    costs |= {"grants": 0.0, "tax": 0.0 - finance.tax_rate * float(running.sum())}
    for part, payment in equipment.payments(sizes):
        if apart := {"grant": "grants", "tax": "tax"}.get(payment.kind):
            value = finance.present_value([payment])
            costs[part] -= value
            costs[apart] += value
    costs["risk"] = futures.value(operating) - float(futures.probabilities @ operating)
    return Account(costs, by_future, futures.probabilities @ paid.sum(axis=2))


def wear_part(store: Device) -> str:
    """The part of the costs that holds a store's wear."""
    return f"{store.name}_wear"


def _running_parts(case: Case) -> list[str]:
    return list(dict.fromkeys([*RUNNING_PARTS, *(wear_part(store.device) for store in case.stores)]))
