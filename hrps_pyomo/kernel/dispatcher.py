"""Run the compiled passes on one case of a problem."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.errors import InputError
from hrps_pyomo.kernel.ceilings import CeilingTable
from hrps_pyomo.kernel.duality import ShadowPrices, split_prices
from hrps_pyomo.kernel.dynamic_programme import STAGE_NOTES, Scratch, Spans, find_values, merges_steps
from hrps_pyomo.kernel.heap import COLUMNS
from hrps_pyomo.kernel.knots import Knots
from hrps_pyomo.kernel.recovery import NOTES, best_responses, recover_flows
from hrps_pyomo.kernel.regeneration import halves, splice
from hrps_pyomo.kernel.stage_cost import FixedDesign, Site, Store
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem
from hrps_pyomo.runtime.threads import in_threads

FINEST_ACCURACY = 1e-10
_SHORT = 200  # entries: a longer value function is slower to merge into than a heap is to keep
_WORTH_HALVING = 20_000  # steps

_threads = threading.local()  # the cases share a thread's notes, so that many need no more memory than one


class Dispatcher:
    """The exact dispatch of one case. Call `fix` with the sizes, then `values` or `flows` for any spans.

    Shadow prices are summed apart on either side of each step in `breaks`, which ends with the last.
    """

    def __init__(self, problem: Problem, case: Case, breaks: Indices | None = None) -> None:
        horizon, (store, *others) = problem.horizon, problem.stores_of(case) or case.stores[:1]
        if others:
            raise InputError("The kernel runs one store. For several, use hrps.Monolithic().")
        self.problem, self.case, self.store = problem, case, store
        breaks = np.array([0, horizon.steps]) if breaks is None else breaks
        self.table = CeilingTable(case.tariff, breaks, horizon.dt)
        self.knots: Knots | None = None
        self.yields = np.reshape([each.output for each in case.generators], (-1, horizon.steps))
        self.site = Site(
            dt=float(horizon.dt),
            load=case.load,
            generation=np.zeros(horizon.steps),
            buy=case.import_price,
            sell=case.sell,
            run=self.table.run_of,
            backup=np.zeros(0) if store.backup_kwh is None else store.backup_kwh,
            curtailment=bool(case.curtailment),
            store=Store(*(float(getattr(store, name)) for name in Store._fields)),
            price_scale=problem.price_scale,
            knot_kw=np.zeros(1),
            knot_price=np.zeros(1),
        )
        self._plants = [0.0] * len(self.yields)
        self._room, self._passes, self._halve_from = 1, 0, 0

    def fix(
        self, sizes: Array, capacities: Array, penalty: float, accuracy: float = FINEST_ACCURACY
    ) -> FixedDesign:
        """Fix the sizes and the capacity variables, with a penalty per kW and step over a limit.

        The sizes' reinforcements and inverters are added to the limits, and their plants' generation is
        written into `site`. This also fits the knots of a nonlinear cost, so that
        they waste at most the share `accuracy` of it.
        """
        plants = [float(each.area.at(sizes)) for each in self.case.generators]
        power, energy = float(self.store.power.at(sizes)), float(self.store.energy.at(sizes))
        if plants != self._plants:
            self._plants = plants
            np.einsum("p,pt->t", plants, self.yields, out=self.site.generation)
        if self.case.nonlinear is not None:
            self._fit_knots(sizes, power, accuracy)
        if self.case.tariff.has_additions:
            capacities = capacities + [each.added.at(sizes) for each in self.case.tariff.capacities]
        floor = min(energy, self.site.store.min_soc * energy + self.site.store.reserve)
        return FixedDesign(power, energy, floor, self.table.at(capacities, penalty))

    def with_some_power(self, design: FixedDesign) -> FixedDesign:
        """The design with a trace of power. With none, a cut would not tell what the first kW is worth."""
        return design._replace(power=max(design.power, NEGLIGIBLE / 10 * self.problem.power_scale))

    def values(self, design: FixedDesign, spans: Spans, site: Site | None = None) -> tuple[Array, Array]:
        """The value of stored energy and the bus price, per kWh, at each step of the spans."""
        site, steps = site or self.site, int(spans.starts[-1] - spans.starts[0])
        self._passes += 1
        if self._is_worth_halving(design, steps) and self._passes >= self._halve_from:
            # Halved on any number of threads, so that the answer does not depend on that number.
            early, late = self.multipliers(site, design, halves(site, spans))
            overlap = early.shape[1] + late.shape[1] - steps
            if (taken := splice(site, early[0], late[0], overlap)) is not None:
                early = early[:, : steps - late.shape[1] + taken]
                value, price = np.concatenate([early, late[:, taken:]], axis=1)
                return value, price
            self._halve_from = 2 * self._passes + 1  # a store with so long a cycle will have it again
        ((value, price),) = self.multipliers(site, design, [spans])
        return value, price

    def flows(
        self, design: FixedDesign, spans: Spans, value: Array | None = None, site: Site | None = None
    ) -> Flows:
        """An optimal dispatch of the spans. Pass `value` if `values` has just returned it."""
        if value is None:
            value, _ = self.values(design, spans, site)
        return self.responses(site or self.site, design, spans, value)

    def responses(self, site: Site, design: FixedDesign, spans: Spans, value: Array) -> Flows:
        """A dispatch in which every step is a best response to λ."""
        scratch, flows = self.scratch(len(value), NOTES), Flows(*np.empty((len(Flows._fields), len(value))))
        best_responses(site, design, spans, scratch, value)
        recover_flows(site, design, spans, scratch.notes, math.inf, flows)
        return flows

    def shadow_prices(self, design: FixedDesign, first_step: int, price: Array) -> ShadowPrices:
        """Split the bus prices from a step on, changing in place those that no shadow prices explain."""
        site = self.site
        shadow = ShadowPrices(
            np.empty(len(price) * (self.knots is not None)), np.zeros(design.ceilings.shape)
        )
        if self.case.tariff.ceilings or self.knots is not None:
            split_prices(site, design, int(first_step), price, shadow)
        else:
            steps = slice(first_step, first_step + len(price))
            np.minimum(np.maximum(price, site.sell[steps], out=price), site.buy[steps], out=price)
        return shadow

    def scratch(self, steps: int, columns: int) -> Scratch:
        """Working arrays for a pass. The notes last until this thread's next pass."""
        if len(getattr(_threads, "notes", ())) < steps * columns:
            _threads.notes = np.empty(steps * columns)
        notes = _threads.notes[: steps * columns].reshape(steps, columns)
        segments = len(self.site.knot_kw) + 2 * self.table.capacity.shape[1] + 8
        entries, heap = np.empty((2 * self._room * (_SHORT + 12 * segments), COLUMNS)), None
        if self._room > 1 and steps > 4 * _SHORT:
            entries, heap = (
                entries[: len(entries) // self._room],
                np.empty((len(entries) * self._room, COLUMNS)),
            )
        return Scratch(np.empty((segments, 4)), np.empty((2 * segments + 8, 3)), entries, heap, notes)

    def enlarge(self) -> None:
        """Make the scratch larger, after a pass has found it too small."""
        self._room *= 8

    def _is_worth_halving(self, design: FixedDesign, steps: int) -> bool:
        """Several cases have a thread each, and a pass over merged steps may end before a thread wakes."""
        is_quick = merges_steps(self.site, self.with_some_power(design)) and self.table.capacity.shape[1] == 1
        return steps >= _WORTH_HALVING * (10 if is_quick else 1) and len(self.problem.cases) == 1

    def multipliers(self, site: Site, design: FixedDesign, parts: Sequence[Spans]) -> list[Array]:
        """λ and π as two rows, for each of several parts that are solved at the same time."""
        found = [np.empty((2, spans.starts[-1] - spans.starts[0])) for spans in parts]

        def solve(part: int) -> bool:
            value, price = found[part]
            return find_values(site, design, parts[part], self.scratch(len(value), STAGE_NOTES), value, price)

        while not all(in_threads(solve, range(len(parts)))):
            self.enlarge()
        return found

    def _fit_knots(self, sizes: Array, power: float, accuracy: float) -> None:
        problem, case, knots = self.problem, self.case, self.knots
        assert case.nonlinear is not None
        limit = np.max(case.tariff_at(sizes).limit_kw("import_kw"))
        needed = float(min(limit, max(case.load.max(), 0.0) + power))
        tolerance = max(accuracy, FINEST_ACCURACY) * problem.price_scale * problem.power_scale
        if knots is None or knots.kw[-1] < needed or not tolerance / 10 <= knots.tolerance <= tolerance:
            highest = problem.highest_import(case)
            top = max(needed, min(2 * needed, highest), NEGLIGIBLE * problem.power_scale)
            if top > highest:
                case.nonlinear.require_convex(top)
            self.knots = knots = Knots.fit(case.nonlinear, top, tolerance / 3)
            self.site = self.site._replace(knot_kw=knots.kw, knot_price=knots.price)
