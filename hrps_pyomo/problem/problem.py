"""The problem: equipment that is sized once, and the cases in which it must then be run.

Units are kW, kWh, m², hours and one currency.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hrps_pyomo.arrays import Array, Mask
from hrps_pyomo.formulas.formula import Formula
from hrps_pyomo.problem.design import Flows, Plan
from hrps_pyomo.problem.devices.generators import Generator
from hrps_pyomo.problem.devices.storage import StorageUnit
from hrps_pyomo.problem.equipment import Equipment, SizeRows
from hrps_pyomo.problem.finance import Finance, Futures
from hrps_pyomo.problem.horizon import Horizon
from hrps_pyomo.problem.tariff import EVERY_STEP, Steps, Tariff

if TYPE_CHECKING:
    from hrps_pyomo.extensions.extension import Extension

NEGLIGIBLE = 1e-9  # of the site's power: less than this is rounding
WEAR = "storage_wear"
# The parts of the total cost that are paid every year. Each size of a device is one more part.
RUNNING_PARTS = (
    *("energy_bought", "energy_sold", "delivery", "nonlinear", "peak_charge", "subscription", "overrun"),
    *(WEAR, "demand_charges", "fixed_charge", "carbon"),
)


@dataclass(frozen=True, eq=False)
class Case:
    """One dispatch of the horizon: a future, in the years of the study that differ only in their prices."""

    future: int
    years: tuple[int, ...]  # from 1
    price_growth: Array  # in each of those years, its bill over that at the scenario's prices
    weight: float  # what one unit of running cost on the horizon adds to its future's cost
    load: Array
    generators: tuple[Generator, ...]
    stores: tuple[StorageUnit, ...]  # a site without any has one of size zero
    energy_prices: dict[str, Array]  # per kWh imported, by part of the bill
    import_price: Array  # their sum
    sell: Array
    co2: Array  # kg per kWh imported
    curtailment: bool
    nonlinear: Formula | None  # cost per hour of the imported power
    tariff: Tariff
    extension: "Extension | None" = None

    def generation(self, sizes: Array, device: str | None = None) -> Array:
        """The kW of all plants, or of the one named, in each step before any spilling."""
        total = np.zeros(len(self.load))
        for generator in self.generators:
            if device in (None, generator.device.name) and (area := generator.area.at(sizes)):
                total += area * generator.output
        return total

    def tariff_at(self, sizes: Array) -> Tariff:
        """The tariff with its limits raised by the reinforcements and inverters among these sizes."""
        return self.tariff.at(sizes)

    def may_spill(self, steps: slice) -> Mask:
        """Where spilling can pay: there can be a surplus, and exporting it costs or is limited."""
        surplus: Mask = self.load[steps] < 0
        for generator in self.generators if self.curtailment else ():
            surplus |= generator.output[steps] > 0
        is_limited = any(ceiling.flow == "export_kw" for ceiling in self.tariff.ceilings)
        return surplus & ((self.sell[steps] < 0) | is_limited)

    def plan_of(self, flows: Flows, subscribed_kw: tuple[float, ...]) -> Plan:
        """The capacity variables that a dispatch pays for, and the state of charge at which it starts."""
        capacities = self.tariff.least_capacities(flows.import_kw, subscribed_kw)
        return Plan(tuple(capacities.tolist()), float(np.sum(flows.stored_kwh[..., -1])))

    def with_stores(self, **changes: Any) -> Self:
        return replace(self, stores=tuple(replace(store, **changes) for store in self.stores))

    def without_prices(self) -> Self:
        """The same case, where nothing costs but power over the limits."""
        nothing, tariff = np.zeros(len(self.load)), self.tariff.limits_only()
        free = replace(self, import_price=nothing, sell=nothing, nonlinear=None, tariff=tariff)
        return free.with_stores(wear_cost=0.0)

    def recession_cone(self) -> Self:
        """The case for sizes so large that no constant counts: no load, no reserve, and limits of zero."""
        generators = (replace(each, area=replace(each.area, constant=0.0)) for each in self.generators)
        stores = (
            replace(
                each.without_duties(),
                power=replace(each.power, constant=0.0),
                energy=replace(each.energy, constant=0.0),
            )
            for each in self.stores
        )
        load, tariff = np.zeros(len(self.load)), self.tariff.recession_cone()
        return replace(self, load=load, generators=tuple(generators), stores=tuple(stores), tariff=tariff)


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that the optimisation needs."""

    horizon: Horizon
    equipment: Equipment
    finance: Finance
    futures: Futures
    cases: tuple[Case, ...]  # by future, then by year
    warnings: tuple[str, ...] = ()

    @property
    def extension(self) -> "Extension | None":
        """What `extend=` added to the first case. Every case has one, or none has."""
        return self.cases[0].extension

    @property
    def has_limits(self) -> bool:
        return any(case.tariff.limits for case in self.cases)

    @property
    def is_linear(self) -> bool:
        return all(case.nonlinear is None and not case.tariff.norms.size for case in self.cases)

    @cached_property
    def active_stores(self) -> list[int]:
        """The positions in `Case.stores` of those that exist or may be bought. The others stay idle."""
        return [k for k, store in enumerate(self.cases[0].stores) if self.equipment.can_have(store.device)]

    @cached_property
    def storage_rows(self) -> SizeRows | None:
        """What the lowest states of charge ask of the sizes: room, and power for leakage and backup."""
        rows, width = {}, self.equipment.width
        for store in {_traits(each): each for case in self.cases for each in self.stores_of(case)}.values():
            leak = (1 - store.retention) / (self.horizon.dt * store.charge_efficiency)
            # Each need is: a · P + b · E ≥ least.
            needs = [(0.0, 1 - store.min_soc, store.most_held)] * bool(store.most_held)
            needs += [(1.0, 0.0, store.backup_kw)] * bool(store.backup_kw)
            needs += [(1.0, -leak * store.min_soc, leak * store.reserve)] * bool(leak and store.has_minimum)
            for a, b, least in needs:
                weights = a * store.power.weights(width) + b * store.energy.weights(width)
                least -= a * store.power.constant + b * store.energy.constant
                text = f"the lowest state of charge of {store.device.name}"
                if weights.any():
                    rows[a, *weights.tolist(), least] = weights, least, np.inf, text
        return SizeRows.of([rows[key] for key in sorted(rows)])

    def stores_of(self, case: Case) -> list[StorageUnit]:
        """The case's active stores."""
        return [case.stores[k] for k in self.active_stores]

    def with_equipment(self, equipment: Equipment) -> Self:
        return replace(self, equipment=equipment)

    def with_cases(self, change: Callable[[Case], Case]) -> Self:
        return replace(self, cases=tuple(map(change, self.cases)))

    def with_extensions(self, extensions: "Sequence[Extension | None]") -> Self:
        pairs = zip(self.cases, extensions, strict=True)
        return replace(self, cases=tuple(replace(case, extension=each) for case, each in pairs))

    def held_at(self, sizes: Array) -> Self:
        """Only the operation is left to choose, so each future is on its own and risk has no say."""
        indifferent = replace(self.futures, risk_weight=0.0)
        return replace(self, equipment=self.equipment.held_at(sizes), futures=indifferent)

    def only(self, case: Case) -> Self:
        """One case, as if it were certain and the only one."""
        if len(self.cases) == 1:
            return self
        certain = Futures((self.futures.names[case.future],), np.ones(1))
        return replace(self, futures=certain, cases=(replace(case, future=0),))

    def with_nothing_built(self) -> Self:
        """The baseline: what exists, with no reserve or backup. It may still choose a reinforcement."""
        equipment = self.equipment.baseline()
        unbuilt = self.held_at(equipment.existing) if equipment.is_held else self.with_equipment(equipment)
        return unbuilt.with_cases(
            lambda case: replace(case, stores=tuple(store.without_duties() for store in case.stores))
        )

    def without_prices(self) -> Self:
        free = replace(self.futures, risk_weight=0.0)
        return replace(self, equipment=self.equipment.free_of_charge(), futures=free).with_cases(
            Case.without_prices
        )

    def name_of(self, case: Case) -> str:
        """Such as "the future '2022', year 12"; empty where there is only one case."""
        name, in_future = self.futures.names[case.future], sum(c.future == case.future for c in self.cases)
        parts = [f"the future {name!r}"] * (len(self.futures.names) > 1) + [f"year {case.years[0]}"] * (
            in_future > 1
        )
        return ", ".join(parts)

    def excess_kw(
        self, case: Case, flows: Flows, steps: Steps = EVERY_STEP, sizes: Array | None = None
    ) -> float:
        """Power over the grid limits, summed over the steps where it is more than rounding.

        The `sizes` are needed where reinforcements or inverters raise a limit.
        """
        overs = (case.tariff if sizes is None else case.tariff.at(sizes)).over_limits(flows, steps).values()
        return float(sum(over[over > NEGLIGIBLE * self.power_scale].sum() for over in overs))

    # Orders of magnitude, for scaling and for tolerances.

    @cached_property
    def running_weight(self) -> float:
        """What one unit of running cost on the horizon, in every case, adds to the mean cost."""
        return float(sum(self.futures.probabilities[case.future] * case.weight for case in self.cases))

    @cached_property
    def _highest_outputs(self) -> dict[str, float]:
        """In kW per m², by plant."""
        highest: dict[str, float] = {}
        for case in self.cases:
            for generator in case.generators if case.years[0] == self.cases[0].years[0] else ():
                name = generator.device.name
                highest[name] = max(highest.get(name, 0.0), float(generator.output.max()))
        return highest

    @cached_property
    def power_scale(self) -> float:
        """The highest load, or the power of the least equipment that is allowed."""
        kw_per_unit = {store.device.sizes[0]: 1.0 for store in self.cases[0].stores}
        kw_per_unit |= {
            each.device.sizes[0]: self._highest_outputs[each.device.name] for each in self.cases[0].generators
        }
        imposed = (
            kw * self.equipment.total(size).at(self.equipment.smallest) for size, kw in kw_per_unit.items()
        )
        loads = {id(case.load): case.load for case in self.cases}.values()
        return float(max(*imposed, *(max(load.max(), -load.min()) for load in loads))) or 1.0

    @cached_property
    def price_scale(self) -> float:
        """Of a kWh."""
        scales = []
        for case in {case.future: case for case in self.cases}.values():
            curve = 0.0 if case.nonlinear is None else abs(case.nonlinear.marginal(np.abs(case.load).mean()))
            scales.append(np.abs(case.import_price).mean() + np.abs(case.sell).mean() + curve)
        return float(np.mean(scales)) or 1.0

    @property
    def step_cost_scale(self) -> float:
        """Of the running cost in one step."""
        return self.price_scale * self.power_scale * self.horizon.dt

    @property
    def cost_scale(self) -> float:
        """Of the total cost."""
        return (
            self.running_weight * self.horizon.steps * self.horizon.dt * self.price_scale * self.power_scale
        )

    @cached_property
    def typical_sizes(self) -> Array:
        """By column: each device could serve the peak load, a store for four hours."""
        sizes = (purchase.size for purchase in self.equipment.purchases)
        kw_per_unit = [self._highest_outputs.get(size.device) or 1 / size.per_kw for size in sizes]
        return self.power_scale / np.array(kw_per_unit)

    @cached_property
    def likely_sizes(self) -> Array:
        """Where a search starts: the typical sizes, but none that costs over a tenth of the bill."""
        bill = self.cost_scale * np.abs(self.cases[0].load).mean() / self.power_scale
        affordable = (
            0.1 * bill / np.maximum(self.equipment.life_costs, 1e-9 * self.cost_scale / self.typical_sizes)
        )
        return (
            np.clip(affordable, self.typical_sizes / 500, self.typical_sizes) if bill else self.typical_sizes
        )

    @cached_property
    def first_penalty(self) -> float:
        """A price per kW and step over a grid limit that is likely to exceed the cost of avoiding it."""
        equipment, dt = self.equipment, self.horizon.dt
        costs = {size: equipment.life_costs[columns].max() for size, columns in equipment.columns.items()}
        stores = (store.device.sizes for store in self.cases[0].stores)
        added = (each.added for each in self.cases[-1].tariff.capacities)
        links = (equipment.life_costs[column] for each in added for column in each.columns)
        dearest = max([*(costs[power] + costs[energy] * dt for power, energy in stores), *links])
        return float(4 * dearest / self.running_weight + 100 * self.price_scale * dt)

    def highest_import(self, case: Case) -> float:
        """The top of the range on which the nonlinear cost must be convex."""
        equipment = self.equipment
        power = sum(equipment.total(store.device.sizes[0]).at(equipment.largest) for store in case.stores)
        power = power if np.isfinite(power) else 100 * self.power_scale
        if case.extension is not None:
            power += min(case.extension.most_load, 100 * self.power_scale)
        return float(
            min(
                np.max(case.tariff.at(equipment.largest).limit_kw("import_kw")),
                max(case.load.max(), 0.0) + power,
            )
        )


def _traits(store: StorageUnit) -> tuple[Any, ...]:
    """Equal for stores that ask the same of the sizes, as most futures' do."""
    duties = store.reserve, store.most_held, store.backup_kw
    return store.power, store.energy, store.charge_efficiency, store.retention, store.min_soc, duties
