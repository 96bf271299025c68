"""From a scenario to a problem. Prices that the model cannot represent are refused here."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.formulas.formula import Formula
from hrps_pyomo.messages import Message, as_message, prefixed
from hrps_pyomo.problem.charges import build_tariff
from hrps_pyomo.problem.design import Design
from hrps_pyomo.problem.devices import KINDS, devices_of
from hrps_pyomo.problem.devices.base import Service
from hrps_pyomo.problem.devices.connection import Link
from hrps_pyomo.problem.devices.generators import Generator
from hrps_pyomo.problem.devices.storage import StorageUnit
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.problem.finance import Finance, Futures
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.problem.tariff import Tariff
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.scenario.validation import named

ONLY_FUTURE = "base"  # the name of a scenario's future where it lists none


def build_problem(scenario: Scenario, design: Design | None = None) -> Problem:
    """The scenario as arrays, with a case for each future and each group of years that are alike.

    With a `design`, each device can also be bought in the years in which that design buys it.
    """
    horizon, finance = Horizon.of(scenario.data.grid), _finance(scenario)
    equipment = build_equipment(scenario, design)
    periods = _periods(equipment, finance, horizon)
    names, probabilities, branches = zip(*scenario.future_scenarios, strict=True)
    places = [f"In the future {name!r}: " if name else "" for name in names]
    cases: list[Case] = []
    notes = []
    for future, (place, branch) in enumerate(zip(places, branches, strict=True)):
        with named(place):
            grid_only, warnings = _grid_case(future, branch, horizon)
        cases += _through_the_years(grid_only, branch, horizon, finance, equipment, periods)
        notes.append(warnings)
    futures = Futures(
        tuple(name or ONLY_FUTURE for name in names),
        np.array(probabilities),
        scenario.risk.weight * (len(names) > 1),
        scenario.risk.worst_share,
    )
    # A future has no [risk] of its own, so what is said of that table is the whole scenario's alone.
    on_risk = [line for line in scenario.data.warnings if as_message(line).code == "risk_setting"]
    said = tuple(dict.fromkeys([*_once_each(places, notes), *on_risk]))
    problem = Problem(horizon, equipment, finance, futures, tuple(cases), said)
    for case in {case.future: case for case in cases if case.nonlinear is not None}.values():
        with named(places[case.future]):
            _require_usable_cost(problem, case)
    return problem


def build_equipment(scenario: Scenario, design: Design | None = None) -> Equipment:
    """What the scenario allows to be bought. This reads no series."""
    return Equipment.of(devices_of(scenario, design), _finance(scenario))


def as_problem(scenario: Scenario | Problem) -> Problem:
    if isinstance(scenario, Problem):
        return scenario
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Expected a Scenario, not {type(scenario).__name__}. Open a file with hrps.load(path)."
        )
    return build_problem(scenario)


def _finance(scenario: Scenario) -> Finance:
    economics = scenario.economics
    return Finance(
        economics.years,
        economics.discount_rate,
        economics.salvage,
        economics.tax_rate,
        economics.depreciation_years,
    )


def _periods(equipment: Equipment, finance: Finance, horizon: Horizon) -> list[tuple[Service, list[int]]]:
    """The study's years, grouped by the state that the equipment is in."""
    alike: dict[tuple[float, ...], list[int]] = {}
    for year in range(1, finance.years + 1):
        alike.setdefault(equipment.healths(year), []).append(year)
    return [(equipment.service(years[0], horizon.dt), years) for years in alike.values()]


def _grid_case(future: int, scenario: Scenario, horizon: Horizon) -> tuple[Case, list[str]]:
    """A future's load, prices and tariff, still without years or devices, and its warnings."""
    data, grid = scenario.data, scenario.grid
    tariff = build_tariff(scenario, horizon)
    prices = {"energy_bought": _owned(data.buy_price)}
    if grid.subscription is not None:
        by_class = np.array([each.energy_price_per_kwh for each in grid.subscription.classes], dtype=float)
        prices["delivery"] = by_class[data.step_class]
    if grid.co2_price_per_tonne:
        prices["carbon"] = data.co2_kg_per_kwh * grid.co2_price_per_tonne / 1000
    sell, sell_warnings = _sell_price(scenario)
    bought, *others = prices.values()
    case = Case(
        future=future,
        years=(),
        price_growth=np.ones(0),
        weight=0.0,
        load=_owned(data.load_kw),
        generators=(),
        stores=(),
        energy_prices=prices,
        import_price=sum(others, bought),
        sell=sell,
        co2=data.co2_kg_per_kwh,
        curtailment=grid.curtailment,
        nonlinear=_nonlinear(scenario),
        tariff=tariff,
    )
    notes: list[str] = [*data.warnings, *scenario.tariff_warnings, *sell_warnings]
    if any(capacity.month is not None for capacity in tariff.capacities):
        notes += _part_months(horizon)
    if tariff.readings is None and any(not ceiling.is_limit for ceiling in tariff.ceilings):
        notes += _unmetered_steps(scenario)
    return case, notes


def _through_the_years(
    grid_only: Case,
    scenario: Scenario,
    horizon: Horizon,
    finance: Finance,
    equipment: Equipment,
    periods: list[tuple[Service, list[int]]],
) -> Iterator[Case]:
    """A future's cases. Years with the same traffic and the same state of the equipment share one."""
    if growth := scenario.load.growth_per_year:
        alone = ((service, [year]) for service, years in periods for year in years)
        periods = sorted(alone, key=lambda period: period[1])
    offered = [device for device in equipment.devices if device.offered]
    no_store = next(StorageUnit(device) for device in equipment.devices if device.kind == "storage")
    price_factors = scenario.economics.price_factors()
    for service, years in periods:
        service = service._replace(traffic=(1 + growth) ** (years[0] - 1))
        discounts = np.array([finance.discount(year) for year in years])
        prices = price_factors[np.array(years) - 1]
        bills = float((discounts * prices).sum())
        units = [unit for each in offered for unit in KINDS[each.kind].operate(each, scenario, service)]
        stores = (
            replace(unit, wear_cost=unit.wear_price * float(discounts.sum() / bills))
            for unit in units
            if isinstance(unit, StorageUnit)
        )
        yield replace(
            grid_only,
            years=tuple(years),
            price_growth=prices,
            weight=horizon.weight * bills * (1 - finance.tax_rate),
            load=service.traffic * grid_only.load if growth else grid_only.load,
            generators=tuple(unit for unit in units if isinstance(unit, Generator)),
            stores=tuple(stores) or (no_store,),
            tariff=_with_links(grid_only.tariff, [unit for unit in units if isinstance(unit, Link)]),
        )


def _with_links(tariff: Tariff, links: list[Link]) -> Tariff:
    """The tariff with each link's working kW added to the limit on its flow, if there is one."""
    for link in links:
        capacities = (
            each._replace(added=each.added + link.kw) if each.key[0] == f"{link.flow}_limit_kw" else each
            for each in tariff.capacities
        )
        tariff = replace(tariff, capacities=tuple(capacities))
    return tariff


def _once_each(places: list[str], notes: list[list[str]]) -> tuple[str, ...]:
    """The futures' warnings as one list. A warning that holds in every future names none."""
    common = set(notes[0]).intersection(*notes)
    lines = (
        line if line in common else prefixed(place, line)
        for place, own in zip(places, notes, strict=True)
        for line in own
    )
    return tuple(dict.fromkeys(lines))


def _owned(values: Array) -> Array:
    # Numba compiles again for read-only or strided arrays.
    return np.array(values, dtype=np.float64, order="C")


def _nonlinear(scenario: Scenario) -> Formula | None:
    cost = scenario.grid.nonlinear
    if cost is None or (cost.kind == "power_law" and cost.coefficient == 0):
        return None
    return Formula(cost.formula or f"{cost.coefficient!r} * p ** {cost.exponent!r}")


def _sell_price(scenario: Scenario) -> tuple[Array, list[str]]:
    """The selling price and its warnings. Equation (17) is exact only while it is at most the buying one."""
    data = scenario.data
    above = np.flatnonzero((data.sell_price > data.buy_price) & (data.export_limit_kw > 0))
    capped = np.minimum(data.sell_price, data.buy_price)
    if not above.size:
        return capped, []
    first = above[0]
    where = (
        f"{above.size:,} of {len(capped):,} steps, first at {data.grid.index[first].isoformat()} "
        f"(sell {data.sell_price[first]:g}, buy {data.buy_price[first]:g} per kWh)"
    )
    if scenario.grid.cap_sell_at_buy:
        return capped, [Message(f"grid.sell_price was lowered to grid.buy_price in {where}.", "sell_capped")]
    raise InputError(
        f"grid.sell_price is above grid.buy_price in {where}, so the site would earn by importing and "
        "exporting at once. Correct the prices, give sell_price a `max`, or set grid.cap_sell_at_buy = true."
    )


def _part_months(horizon: Horizon) -> list[str]:
    return [
        Message(
            f"The horizon covers only part of {horizon.time[first]:%Y-%m} ({share:.0%} of its days), "
            "which stands for the whole month in the charges on power.",
            "part_month",
        )
        for first, share in zip(horizon.month_starts, horizon.month_shares, strict=False)
        if share < 1
    ]


def _unmetered_steps(scenario: Scenario) -> list[str]:
    """The warning for a step that is shorter than the meter's interval, but does not divide it."""
    if scenario.time.seconds >= 60 * scenario.metering_minutes:
        return []
    text = (
        f"A step of {scenario.time.step_text} does not divide the meter's interval of "
        f"{scenario.metering_minutes:g} minutes, so the model charges peaks that the meter would "
        f"average away. Choose a {scenario.time.step_key} that divides grid.metering_minutes."
    )
    return [Message(text, "step_and_meter")]


def _require_usable_cost(problem: Problem, case: Case) -> None:
    assert case.nonlinear is not None
    case.nonlinear.require_convex(
        max(map(problem.highest_import, (c for c in problem.cases if c.future == case.future)))
    )
    cheapest = case.import_price + case.nonlinear.marginal(0.0)
    if (above := np.flatnonzero(case.sell > cheapest)).size:
        raise InputError(
            f"grid.nonlinear falls so fast at 0 kW that importing costs less than grid.sell_price in "
            f"{above.size:,} steps, first at {problem.horizon.time[above[0]].isoformat()}. "
            "Use a cost that rises from 0 kW, or lower grid.sell_price."
        )
