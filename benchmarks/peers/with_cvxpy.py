"""Every future and year as one program in CVXPY."""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import hrps_pyomo as hrps
from benchmarks.job import Case, Figures, timed
from benchmarks.peers import terms
from benchmarks.peers.cvxpy_bill import bill


def solve(case: Case, solver: str = "CLARABEL", **settings: Any) -> Figures:
    def build_and_solve() -> cp.Problem:
        built = program(case.scenario)
        built.solve(solver=solver, **settings)
        return built

    found, times = timed(build_and_solve)
    solved = found.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return {
        **times,
        "status": found.status if solved else "failed",
        "error": None if solved else found.status,
        "rounds": found.solver_stats.num_iters,
        "cost": 1000 * float(found.value) if solved else None,
    }


def program(scenario: hrps.Scenario) -> cp.Problem:
    """Its objective is the total cost, in thousands."""
    rows: list[Any] = []
    sizes, equipment = _equipment(scenario, rows)
    _, probabilities, futures = zip(*scenario.future_scenarios, strict=True)
    running = cp.hstack(
        [sum(_operation(future, years, sizes, rows) for years in terms.years(future)) for future in futures]
    )
    total, risk = np.array(probabilities) @ running, scenario.risk
    if risk.weight:
        threshold = cp.Variable()
        worst = threshold + np.array(probabilities) @ cp.pos(running - threshold) / risk.worst_share
        total = (1 - risk.weight) * total + risk.weight * worst
    return cp.Problem(cp.Minimize(equipment + total), rows)


class _Bought(NamedTuple):
    """A size, and the amount that is new in each build year."""

    size: terms.Size
    new: dict[int, Any]

    def rated(self, until: float = np.inf) -> Any:
        return self.size.existing + sum(amount for year, amount in self.new.items() if year <= until)

    def vintages(self, year: int) -> list[tuple[float, Any]]:
        parts = {None: self.size.existing, **self.new}.items()
        return [(health, amount) for built, amount in parts if (health := self.size.health(built, year))]

    def working(self, year: int) -> Any:
        return sum(health * amount for health, amount in self.vintages(year))


def _equipment(scenario: hrps.Scenario, rows: list[Any]) -> tuple[dict[str, list[_Bought]], Any]:
    """Each device's purchases, and their cost."""
    bought, cost = {}, 0
    for name, sizes in terms.sizes(scenario).items():
        table = scenario.equipment[name]
        bought[name] = own = [_Bought(size, {y: _amount(size) for y in size.life_costs}) for size in sizes]
        for size, new in own:
            total = _Bought(size, new).rated()
            rows += [total >= size.smallest] + [total <= size.largest] * (size.largest < np.inf)
            rows += [amount >= 0 for amount in new.values() if len(new) > 1]
            cost += sum(size.life_costs[year] * amount for year, amount in new.items())
        for year in table.build_years:
            if table.fixed_cost:
                built, price = cp.Variable(boolean=True), (1 - table.grant_share) * table.fixed_cost / 1000
                cost += price * terms.after_tax(scenario.economics, year) * built
                rows += [new[year] <= (size.largest - size.existing) * built for size, new in own]
            if table.kind == "storage":
                power, energy = (each.rated(year) for each in own)
                rows += [energy >= table.min_hours * power] if table.min_hours else []
                rows += [energy <= table.max_hours * power] if (table.max_hours or np.inf) < np.inf else []
    return bought, cost


def _amount(size: terms.Size) -> Any:
    return size.unit * cp.Variable(integer=True) if size.unit else cp.Variable()


def _operation(
    scenario: hrps.Scenario, years: terms.Years, sizes: dict[str, list[_Bought]], rows: list[Any]
) -> Any:
    """The discounted bill and wear of one dispatch."""
    data, curtailment = scenario.data, scenario.grid.curtailment
    load = years.traffic * data.load_kw / 1000
    made, delivered, wear, added = 0, 0, 0, {"reinforcement": 0, "inverter": 0}
    for name, table in scenario.equipment.items():
        if table.kind == "storage":
            given, worn = _storage(
                scenario, table, load, *(each.working(years.first) for each in sizes[name]), rows
            )
            delivered, wear = delivered + given, wear + worn
        elif table.kind in added:
            added[table.kind] += sizes[name][0].working(years.first)
        else:
            made += sum(
                scenario.plant_yield(name, health) * area
                for health, area in sizes[name][0].vintages(years.first)
            )
    spilled: Any = 0
    could_pay = data.sell_price.min() < 0 or np.isfinite(data.export_limit_kw).any()
    if could_pay and (curtailment or load.min() < 0):
        spilled = cp.Variable(len(load), nonneg=True)
        rows.append(spilled <= (made if curtailment else 0) + np.maximum(-load, 0))
    bought = cp.Variable(len(load), nonneg=True)
    exports = data.export_limit_kw.any() or isinstance(added["inverter"], cp.Expression)
    sold = cp.Variable(len(load), nonneg=True) if exports else np.zeros(len(load))
    rows.append(made - spilled + delivered + bought - sold == load)
    for flow, limit, kind in (
        (bought, data.import_limit_kw, "reinforcement"),
        (sold, data.export_limit_kw, "inverter"),
    ):
        if isinstance(flow, cp.Variable) and (limited := np.flatnonzero(np.isfinite(limit))).size:
            rows.append(flow[limited] <= limit[limited] / 1000 + added[kind])
    return years.bill_weight * bill(scenario, bought, sold, rows) + years.wear_weight * wear


def _storage(
    scenario: hrps.Scenario, store: Any, load: Any, power: Any, energy: Any, rows: list[Any]
) -> tuple[Any, Any]:
    """The power that a store gives the bus, and its wear."""
    steps, dt, (inward, outward) = len(load), scenario.data.grid.step_seconds / 3600, store.efficiencies
    level, keep = cp.Variable(steps), (1 - store.self_discharge_per_day) ** (dt / 24)
    taken = (keep * cp.hstack([level[-1:], level[:-1]]) - level) / dt
    held = store.reserve_kwh / 1000
    if store.backup_minutes:
        ahead, drawn = store.backup_minutes / 60 / dt, store.backup_share * np.maximum(load, 0)
        held += (
            sum(min(1, ahead - k) * dt * np.roll(drawn, -1 - k) for k in range(math.ceil(ahead))) / outward
        )
        rows.append(cp.Constant(0) + power >= drawn.max())
    rows += [level >= store.min_soc * energy + held, level <= energy]
    if inward == outward == 1 and not store.wear_cost_per_kwh:
        rows += [taken <= power, taken >= -power]
        return taken, 0
    charge, discharge = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
    rows += [taken == discharge / outward - inward * charge, charge + discharge <= power]
    return discharge - charge, dt * store.wear_cost_per_kwh * cp.sum(discharge)
