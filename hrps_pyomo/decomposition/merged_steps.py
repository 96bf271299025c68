"""A linear programme on merged steps, refined until its answer can be carried out step by step.

With steps of seconds, many in a row have the same prices and the same sign of load. Such a *segment* needs
only one state of charge, at its end. Its steps fall into *groups* of similar load, and each group needs only
its mean flows. Every dispatch has such means, so the merged programme is a relaxation, and proves a bound.

Its answer is then spread over the steps again. A group in which that breaks a power limit is split by load,
and a segment in which it breaks an energy limit is split in time. When nothing breaks, the dispatch costs
what the relaxation did, and so is optimal. This is iterative aggregation and disaggregation.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.contracts import Constraints, Dispatch
from hrps_pyomo.models.formulations import master_model
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.design import Flows, StoreFlows
from hrps_pyomo.problem.devices.base import WorkingSize
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem
from hrps_pyomo.problem.tariff import NONE
from hrps_pyomo.solvers.compiler import Positions
from hrps_pyomo.solvers.solution import Solution
from hrps_pyomo.solvers.standard_form import StandardForm, standard_form


def can_merge(problem: Problem) -> bool:
    """Whether merging is exact, which self-discharge would spoil, and leaves few enough segments to pay."""
    leaks = any(store.retention < 1 for store in problem.stores_of(problem.cases[0]))
    if leaks or not problem.is_linear or problem.extension is not None:
        return False
    return all(8 * _segment_starts(case).sum() < problem.horizon.steps for case in problem.cases)


class MergedProgramme:
    """The master (35), with each case's merged steps in place of its cuts."""

    def __init__(self, problem: Problem, constraints: Constraints | None) -> None:
        self.layout = Layout(problem, "horizon")
        model = master_model(self.layout, constraints)
        if (links := model.component("pays_fixed_cost")) is not None:
            links.deactivate()  # branching holds what is not built at zero
        self._master = standard_form(model)
        self._cases = [_MergedCase(self.layout, number) for number in self.layout.blocks]

    def form(self, tie_break: float) -> StandardForm:
        """The programme. Each kWh that is discharged costs a further `tie_break` times a usual price."""
        problem, lp = self.layout.problem, _Rows(self._master)
        for case in self._cases:
            case.add_to(lp)
        form, unit = lp.form(), problem.running_weight * problem.step_cost_scale
        for case in self._cases:
            for k in range(len(case.stores)):
                price = tie_break * unit / problem.power_scale / len(self._cases)
                form.cost[form.columns_of(f"{case.name}{k}.discharge_kw")] = price * case.counts
        assert form.units is not None
        return replace(form, units=form.units._replace(objective=unit))

    def spread(self, solution: Solution) -> list[Dispatch]:
        """Each case's dispatch in every step. If any breaks a limit, there are none, and it is refined."""
        point, dispatches = solution.at(solution.form.columns_at(self.layout.keys))[0], []
        for case, columns in zip(self._cases, self.layout.tariff_columns, strict=True):
            if (flows := case.spread(solution, point)) is not None:
                dispatches.append(
                    Dispatch(flows, case.case.tariff.subscription(flows.import_kw, point[columns]))
                )
        return dispatches if len(dispatches) == len(self._cases) else []


def _segment_starts(case: Case) -> Mask:
    """The steps at which a price, a ceiling, the meter's interval or the sign of the load changes."""
    starts, tariff = np.zeros(len(case.load), dtype=bool), case.tariff
    ceilings = (each for c in tariff.ceilings for each in (c.capacity, c.offset) if each is not None)
    for series in (case.import_price, case.sell, case.load > 0, *ceilings):
        starts[1:] |= series[1:] != series[:-1]
    starts[0 if tariff.readings is None else tariff.readings[:-1]] = True
    return starts


class _Rows:
    """Columns and rows that are added to the master's."""

    def __init__(self, master: StandardForm) -> None:
        self.master, self.width, self.height = master, len(master.cost), 0
        self.columns: dict[str, Positions] = {}
        self._entries: list[Any] = []
        self._sides: list[Any] = []

    def variables(self, name: str, count: int) -> Indices:
        at = np.arange(self.width, self.width + count)
        self.width, self.columns[name] = self.width + count, Positions(list(range(count)), at)
        return at

    def rows(self, count: int, lower: Any, upper: Any) -> Indices:
        self._sides.append((np.broadcast_to(lower, count), np.broadcast_to(upper, count)))
        self.height += count
        return np.arange(self.height - count, self.height)

    def add(self, rows: Any, columns: Any, values: Any) -> None:
        self._entries.append(np.broadcast_arrays(rows, columns, np.asarray(values, dtype=float)))

    def form(self) -> StandardForm:
        added = self.width - len(self.master.cost)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(self.height, self.width))
        matrix.eliminate_zeros()
        wide = self.master.with_columns(self.columns, np.zeros(added), np.full(added, np.inf))
        return wide.with_rows(matrix, *map(np.concatenate, zip(*self._sides, strict=True)))


class _MergedCase:
    """One case's segments and groups."""

    def __init__(self, layout: Layout, number: int) -> None:
        self.layout, self.number, self.case = layout, number, layout.case(number)
        self.stores, self.dt = layout.problem.stores_of(self.case), layout.problem.horizon.dt
        self.name = f"merged[{number}]."
        self.starts = _segment_starts(self.case)
        self._regroup(np.zeros(len(self.starts), dtype=np.int64))

    def add_to(self, lp: _Rows) -> None:
        """The equations of `models/`, summed over each group or segment."""
        case, layout, count, name = self.case, self.layout, len(self.counts), self.name
        linking, hours = lp.master.columns_at(layout.keys), self.dt * self.counts

        def add_size(rows: Indices, size: WorkingSize, factor: Any) -> None:
            for column, share in zip(size.columns, size.shares, strict=True):
                lp.add(rows, linking[column], share * factor)

        flows = {each: lp.variables(name + each, count) for each in ("import_kw", "export_kw", "spilled_kw")}
        existing = self.mean(case.generation(np.zeros(layout.width)))
        balance = lp.rows(count, net := self.mean(case.load) - existing, net)
        spill = lp.rows(count, -np.inf, self.mean(np.maximum(-case.load, 0.0)) + case.curtailment * existing)
        cost = lp.rows(1, 0.0, 0.0)
        lp.add(spill, flows["spilled_kw"], 1)
        for columns, sign in zip(flows.values(), (1, -1, -1), strict=True):
            lp.add(balance, columns, sign)
        for plant in case.generators:
            add_size(balance, plant.area, output := self.mean(plant.output))
            add_size(spill, plant.area, -output * case.curtailment)
        lp.add(cost, lp.master.column("block_cost", self.number), -1)
        lp.add(cost, flows["import_kw"], hours * case.import_price[self.first])
        lp.add(cost, flows["export_kw"], -hours * case.sell[self.first])

        ends = self.ends
        for k, store in enumerate(self.stores):
            charge, discharge = (
                lp.variables(f"{name}{k}.{each}_kw", count) for each in ("charge", "discharge")
            )
            stored = lp.variables(f"{name}{k}.stored_kwh", len(ends))
            rating, recursion = lp.rows(count, -np.inf, store.power.constant), lp.rows(len(ends), 0.0, 0.0)
            for columns, sign, inflow in (
                (charge, -1, store.inflow(1, 0)),
                (discharge, 1, store.inflow(0, 1)),
            ):
                lp.add(balance, columns, sign)
                lp.add(rating, columns, 1)
                lp.add(recursion[self.segment[self.first]], columns, hours * inflow)
            add_size(rating, store.power, -1)
            lp.add(cost, discharge, hours * store.wear_cost)
            lp.add(recursion, stored, -1)
            lp.add(recursion, np.roll(stored, 1), 1)
            held = np.broadcast_to(store.minimum_by_step(np.zeros(layout.width)), len(self.starts))[ends]
            for factor, lower, upper in (
                (1.0, -np.inf, store.energy.constant),
                (store.min_soc, held, np.inf),
            ):
                lp.add(limit := lp.rows(len(ends), lower, upper), stored, 1)
                add_size(limit, store.energy, -factor)

        capacities = linking[layout.tariff_columns[self.number]]
        for ceiling in case.tariff.ceilings:
            groups = np.flatnonzero(ceiling.capacity[self.first] != NONE)
            steps, row, share = self.first[groups], np.arange(len(groups)), np.ones(len(groups))
            if ceiling.is_metered and (readings := case.tariff.readings) is not None:
                reading = np.searchsorted(readings, steps, side="right") - 1
                share = self.counts[groups] / np.diff(readings)[reading]
                used, row = np.unique(reading, return_inverse=True)
                steps = readings[used]
            rows = lp.rows(len(steps), -np.inf, 0.0 if ceiling.offset is None else ceiling.offset[steps])
            lp.add(rows[row], flows[ceiling.flow][groups], share)
            lp.add(rows, capacities[ceiling.capacity[steps]], -1)
            if ceiling.is_limit and len(steps):
                add_size(rows, case.tariff.capacities[ceiling.capacity[steps[0]]].added, -1)

    def spread(self, solution: Solution, point: Array) -> Flows | None:
        """The dispatch of every step; or None, after refining wherever that would break a limit."""
        case, problem = self.case, self.layout.problem
        noise, generated = NEGLIGIBLE * problem.power_scale, case.generation(point)
        net, limits = case.load - generated, self._grid_limits(point)
        deviation = net - self.mean(net)[self.group]
        (imported, exported, spilled, *of_stores), broken = self._share_out(
            solution, point, limits, deviation
        )
        overspilt = spilled > np.maximum(-case.load, 0.0) + case.curtailment * generated + noise
        broken[self.group[overspilt]] = True
        broken &= self.counts > 1

        stores, splits = [StoreFlows(*np.zeros((3, len(net))))] * len(case.stores), np.zeros(len(net), bool)
        for k, store in enumerate(self.stores):
            charge, discharge = of_stores[2 * k : 2 * k + 2]
            gained = np.cumsum(self.dt * store.inflow(charge, discharge))
            stored = (
                gained + (solution.values(f"{self.name}{k}.stored_kwh") - gained[self.ends])[self.segment]
            )
            excess = np.maximum(stored - store.energy.at(point), store.minimum_by_step(point) - stored)
            excess[self.ends] = 0.0
            worst = np.maximum.reduceat(excess, np.flatnonzero(self.starts))[self.segment]
            splits[1:] |= ((excess == worst) & (excess > noise * self.dt))[:-1]
            stores[problem.active_stores[k]] = StoreFlows(charge, discharge, stored)
        if not (broken.any() or splits.any()):
            return Flows.of(spilled, stores, imported, exported)

        # Split a group at its mean, and where a flow can meet its limit: at each sum of a few ratings.
        ratings = [*(store.power.at(point) for store in self.stores), *map(np.min, limits)]
        sums = [sum(each) for n in (1, 2, 3) for each in combinations(filter(np.isfinite, ratings), n)]
        bands = 4 * np.searchsorted(np.sort(sums), np.abs(net)) + 2 * overspilt + (deviation > 0)
        self.starts |= splits
        self._regroup(self.group * (bands.max() + 1) + bands * broken[self.group])
        return None

    def _grid_limits(self, point: Array) -> list[Array]:
        """The most that a step of each group may import, and export."""
        tariff = self.case.tariff
        added = [each.added.at(point) for each in tariff.capacities]
        capacities = point[self.layout.tariff_columns[self.number]] + added
        limits = {flow: np.full(len(self.counts), np.inf) for flow in ("import_kw", "export_kw")}
        for ceiling in (each for each in tariff.ceilings if not each.is_metered):
            limits[ceiling.flow] = np.minimum(limits[ceiling.flow], ceiling.bounds(capacities, self.first))
        return list(limits.values())

    def _share_out(
        self, solution: Solution, point: Array, limits: list[Array], deviation: Array
    ) -> tuple[Array, Mask]:
        """A row for each flow, by step; and the groups whose flows cannot follow their net load.

        Each flow takes a fixed share of the net load's deviation from its group's mean, so its own mean
        stays. Its share is at most what keeps it within its limits in the group's two extreme steps.
        """
        noise = NEGLIGIBLE * self.layout.problem.power_scale
        means = [solution.values(self.name + each) for each in ("import_kw", "export_kw", "spilled_kw")]
        signs, uppers = [1, -1, -1], [*limits, np.where(means[2] > noise, np.inf, 0.0)]
        for k, store in enumerate(self.stores):
            pair = [solution.values(f"{self.name}{k}.{each}_kw") for each in ("charge", "discharge")]
            spare = (store.power.at(point) - sum(pair)) / np.where(np.minimum(*pair) > noise, 2, 1)
            means, signs, uppers = means + pair, [*signs, -1, 1], uppers + [each + spare for each in pair]
        mean, sign = np.maximum(means, 0.0), np.array(signs)[:, None]
        above, below = np.full((2, len(self.counts)), noise / 2)
        np.maximum.at(above, self.group, deviation)
        np.maximum.at(below, self.group, -deviation)
        rise, fall = np.where(sign > 0, above, below), np.where(sign > 0, below, above)
        shares = np.clip(np.minimum((np.array(uppers) - mean) / rise, mean / fall), 0.0, 1.0)
        total = shares.sum(axis=0)
        flows = mean[:, self.group] + (sign * shares / np.maximum(total, 1.0))[:, self.group] * deviation
        return flows, (1 - total) * np.maximum(above, below) > noise

    def mean(self, by_step: Array) -> Array:
        return np.bincount(self.group, by_step) / self.counts

    def _regroup(self, labels: Indices) -> None:
        """Make a group of the steps of one segment that have one label."""
        self.segment = np.cumsum(self.starts) - 1
        self.ends = np.append(np.flatnonzero(self.starts)[1:], len(labels)) - 1
        found = np.unique(self.segment * (labels.max() + 1) + labels, True, True, True)
        self.first, self.group, self.counts = found[1:]
