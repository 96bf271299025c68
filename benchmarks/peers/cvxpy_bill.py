"""The grid's bill for one horizon, in CVXPY."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

import hrps_pyomo as hrps
from benchmarks.peers import terms


def bill(scenario: hrps.Scenario, bought: Any, sold: Any, rows: list[Any]) -> Any:
    data, grid, months = scenario.data, scenario.grid, terms.months(scenario)
    price = data.buy_price + data.co2_kg_per_kwh * grid.co2_price_per_tonne / 1000
    yearly = 12 * scenario.fixed_charge_per_month / 1000
    firsts, metered = terms.meter_intervals(scenario), bought
    if len(firsts) < len(price):
        lengths = np.diff(firsts, append=len(price))
        means = (np.repeat(1 / lengths, lengths), np.arange(len(price)), np.append(firsts, len(price)))
        metered = sparse.csr_array(means) @ bought
    if grid.peak_charge_per_kw_month:
        yearly += grid.peak_charge_per_kw_month * sum(m.count * cp.max(metered[m.readings]) for m in months)
    yearly += sum(
        _demand_charge(each._replace(steps=each.steps[firsts]), metered, months, rows)
        for each in scenario.demand_charges
    )
    if contract := grid.subscription:
        price = price + np.array([each.energy_price_per_kwh for each in contract.classes])[data.step_class]
        yearly += _subscription(scenario, metered, months, rows)

    hourly = price @ bought - np.minimum(data.sell_price, data.buy_price) @ sold
    if law := grid.nonlinear:
        if law.kind != "power_law":
            raise NotImplementedError("this peer knows power laws only")
        hourly += law.coefficient * 1000 ** (law.exponent - 1) * cp.sum(cp.power(bought, law.exponent))
    return data.grid.step_seconds / 3600 * hourly + yearly / terms.horizons_per_year(scenario)


def _demand_charge(charge: Any, metered: Any, months: list[terms.Month], rows: list[Any]) -> Any:
    if not charge.steps.any():
        return 0
    if charge.per == "year":
        return charge.price_per_kw.max() * cp.max(metered[charge.steps])
    months = [month for month in months if charge.steps[month.readings].any()]
    peaks, numbers = cp.Variable(len(months)), [month.number for month in months]
    rows += [metered[m.readings[charge.steps[m.readings]]] <= peaks[at] for at, m in enumerate(months)]
    prices = charge.price_per_kw[numbers] * [month.count for month in months]
    if charge.ratchet is None and not charge.above_kw:
        return prices @ peaks
    carried = np.zeros((12, 12)) if charge.ratchet is None else charge.ratchet
    shares = np.maximum(carried[np.ix_(numbers, numbers)], np.eye(len(months)))
    billed = cp.Variable(len(months), nonneg=True)
    rows += [billed[at] >= cp.multiply(row, peaks) - charge.above_kw / 1000 for at, row in enumerate(shares)]
    return prices @ billed


def _subscription(scenario: hrps.Scenario, metered: Any, months: list[terms.Month], rows: list[Any]) -> Any:
    """A year's cost of the contract and of its overruns."""
    contract, step_class = (
        scenario.grid.subscription,
        scenario.data.step_class[terms.meter_intervals(scenario)],
    )
    prices = np.array([each.power_price_per_kw_year for each in contract.classes])
    increments = cp.Variable(len(prices), nonneg=True)
    subscribed = cp.cumsum(increments)[step_class]
    if contract.overrun == "forbidden":
        rows.append(metered <= subscribed)
        return prices @ increments
    over = cp.Variable(len(step_class))  # free: the least norm leaves it at zero where there is no overrun
    rows.append(metered <= subscribed + over)
    is_averaged = len(step_class) < len(scenario.data.step_class)
    readings = 1 if is_averaged else scenario.data.grid.step_minutes / scenario.metering_minutes
    return prices @ increments + contract.overrun_factor * sum(
        month.count * price * np.sqrt(readings / month.share) * cp.norm(over[steps], 2)
        for month in months
        for number, price in enumerate(prices)
        if (steps := month.readings[step_class[month.readings] == number]).size
    )
