"""A scenario laid out as a problem, refusing prices that the model cannot represent."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.formulas.formula import Formula
from hrps_pyomo.problem.buying import build_equipment
from hrps_pyomo.problem.charges import build_tariff
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.problem.finance import Finance, Futures
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.problem.problem import Case, Problem, Store
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.scenario.validation import named

ONLY_FUTURE = "base"  # the name of a scenario's future where it lists none


def build_problem(scenario: Scenario) -> Problem:
    horizon, economics = Horizon.of(scenario.data.grid), scenario.economics
    finance = Finance(economics.years, economics.discount_rate, economics.salvage)
    equipment = build_equipment(scenario, finance)
    names, probabilities, branches = zip(*scenario.future_scenarios, strict=True)
    places = [f"In the future {name!r}: " if name else "" for name in names]
    cases: list[Case] = []
    notes = []
    for future, (place, branch) in enumerate(zip(places, branches, strict=True)):
        with named(place):
            first, warnings = _first_year(future, branch, horizon, branch.grid.metering_minutes)
        cases += _through_the_years(first, branch, horizon, finance, equipment)
        notes.append(warnings)
    futures = Futures(
        tuple(name or ONLY_FUTURE for name in names),
        np.array(probabilities),
        scenario.risk.weight * (len(names) > 1),
        scenario.risk.worst_share,
    )
    # A future has no [risk] of its own, so what is said of that table is the whole scenario's alone.
    on_risk = [line for line in scenario.data.warnings if line.startswith("risk.")]
    said = tuple(dict.fromkeys([*_once_each(places, notes), *on_risk]))
    problem = Problem(horizon, equipment, finance, futures, tuple(cases), said)
    for case in {case.future: case for case in cases if case.nonlinear is not None}.values():
        with named(places[case.future]):
            _require_usable_cost(problem, case)
    return problem


def as_problem(scenario: Scenario | Problem) -> Problem:
    if isinstance(scenario, Problem):
        return scenario
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Expected a Scenario, not {type(scenario).__name__}. Open a file with hrps.load(path)."
        )
    return build_problem(scenario)


def _first_year(future: int, scenario: Scenario, horizon: Horizon, metering: float) -> tuple[Case, list[str]]:
    data, grid = scenario.data, scenario.grid
    tariff = build_tariff(scenario, horizon, metering)
    prices = {"energy_bought": _owned(data.buy_price)}
    if grid.subscription is not None:
        by_class = np.array([each.energy_price_per_kwh for each in grid.subscription.classes], dtype=float)
        prices["delivery"] = by_class[data.step_class]
    if grid.co2_price_per_tonne:
        prices["carbon"] = data.co2_kg_per_kwh * grid.co2_price_per_tonne / 1000
    sell, sell_warnings = _sell_price(scenario)
    store = _store(scenario, horizon.dt)
    bought, *others = prices.values()
    case = Case(
        future=future,
        years=(1,),
        price_growth=np.ones(1),
        weight=horizon.weight,
        ageing=np.ones(4),
        load=_owned(data.load_kw),
        pv_yield=_owned(data.pv_yield),
        wind_yield=_owned(data.wind_yield),
        energy_prices=prices,
        import_price=sum(others, bought),
        sell=sell,
        co2=data.co2_kg_per_kwh,
        curtailment=grid.curtailment,
        nonlinear=_nonlinear(scenario),
        tariff=tariff,
        store=store,
        wear_cost=store.wear_cost,
    )
    monthly = any(level.month is not None for level in tariff.levels)
    metered = any(not ceiling.is_limit for ceiling in tariff.ceilings)
    notes = [*data.warnings, *scenario.tariff_warnings, *sell_warnings]
    return case, notes + _part_months(horizon) * monthly + _fast_steps(horizon, metering) * metered


def _through_the_years(
    first: Case, scenario: Scenario, horizon: Horizon, finance: Finance, equipment: Equipment
) -> Iterator[Case]:
    """Years with the same traffic and the same state of the equipment share a case."""
    alike: dict[tuple[float, ...], list[int]] = {}
    for year in range(1, finance.years + 1):
        traffic = (1 + scenario.load.growth_per_year) ** (year - 1)
        alike.setdefault((traffic, *(asset.left_in(year) for asset in equipment.assets)), []).append(year)
    for (traffic, *ageing), years in alike.items():
        discounts = np.array([finance.discount(year) for year in years])
        growth = (1 + scenario.economics.price_growth_per_year) ** (np.array(years) - 1.0)
        bills = float((discounts * growth).sum())
        yield replace(
            first,
            years=tuple(years),
            price_growth=growth,
            weight=horizon.weight * bills,
            ageing=np.array(ageing),
            load=first.load if traffic == 1 else traffic * first.load,
            store=first.store._replace(wear_cost=first.wear_cost * float(discounts.sum() / bills)),
        )


def _once_each(places: list[str], notes: list[list[str]]) -> tuple[str, ...]:
    """A warning that holds in every future names none."""
    common = set(notes[0]).intersection(*notes)
    lines = (
        line if line in common else place + line
        for place, own in zip(places, notes, strict=True)
        for line in own
    )
    return tuple(dict.fromkeys(lines))


def _owned(values: Array) -> Array:
    # Numba compiles again for read-only or strided arrays.
    return np.array(values, dtype=np.float64, order="C")


def _store(scenario: Scenario, dt: float) -> Store:
    if (store := scenario.storage) is None:
        return Store()
    keep = (1 - store.self_discharge_per_day) ** (dt / 24)
    numbers = (*store.efficiencies, keep, store.min_soc, store.wear_cost_per_kwh, store.reserve_kwh)
    return Store(*map(float, numbers))


def _nonlinear(scenario: Scenario) -> Formula | None:
    cost = scenario.grid.nonlinear
    if cost is None or (cost.kind == "power_law" and cost.coefficient == 0):
        return None
    return Formula(cost.formula or f"{cost.coefficient!r} * p ** {cost.exponent!r}")


def _sell_price(scenario: Scenario) -> tuple[Array, list[str]]:
    """Equation (17) splits the grid flow in two, which is exact only while sell ≤ buy."""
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
        return capped, [f"grid.sell_price was lowered to grid.buy_price in {where}."]
    raise InputError(
        f"grid.sell_price is above grid.buy_price in {where}, so the site would earn by importing and "
        "exporting at once. Correct the prices, give sell_price a `max`, or set grid.cap_sell_at_buy = true."
    )


def _part_months(horizon: Horizon) -> list[str]:
    return [
        f"The horizon covers only part of {horizon.time[first]:%Y-%m} ({share:.0%} of its days), "
        "which stands for the whole month in the charges on power."
        for first, share in zip(horizon.month_starts, horizon.month_shares, strict=False)
        if share < 1
    ]


def _fast_steps(horizon: Horizon, metering_minutes: float) -> list[str]:
    step = round(60 * horizon.dt)
    if step >= metering_minutes:
        return []
    return [
        f"time.step_minutes = {step} is shorter than grid.metering_minutes = {metering_minutes:g}, so the "
        "model charges peaks that the meter would average away. Make them equal."
    ]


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
