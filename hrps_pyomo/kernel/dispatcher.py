"""The kernel's Python face: it owns the arrays that the compiled passes fill."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.kernel.ceilings import CeilingTable
from hrps_pyomo.kernel.duality import Rents, split_prices
from hrps_pyomo.kernel.dynamic_programme import Scratch, Spans, find_values
from hrps_pyomo.kernel.heap import COLUMNS
from hrps_pyomo.kernel.knots import Knots
from hrps_pyomo.kernel.recovery import NOTES, note_options, pick_idlest
from hrps_pyomo.kernel.regeneration import halves, splice
from hrps_pyomo.kernel.stage_cost import Given, Site, is_published
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Case, Problem
from hrps_pyomo.runtime.threads import in_threads

FINEST_ACCURACY = 1e-10
_SHORT = 200  # entries: a longer stack is slower to merge into than a heap is to keep
_WORTH_HALVING = 20_000  # steps

_threads = (
    threading.local()
)  # cases take turns on a thread's notes, so that many need no more memory than one


class Dispatcher:
    """Exact dispatch of any spans of one case, for given sizes and ceilings."""

    def __init__(self, problem: Problem, case: Case, breaks: Indices | None = None) -> None:
        """Rents are added up apart on either side of each step in `breaks`, which ends with the last."""
        horizon = problem.horizon
        self.problem, self.case = problem, case
        self.table = CeilingTable(
            case.tariff, np.array([0, horizon.steps]) if breaks is None else breaks, horizon.dt
        )
        self.knots: Knots | None = None
        self.site = Site(
            dt=float(horizon.dt),
            load=case.load,
            pv_yield=case.pv_yield,
            wind_yield=case.wind_yield,
            buy=case.import_price,
            sell=case.sell,
            run=self.table.run_of,
            curtailment=bool(case.curtailment),
            has_ceilings=bool(case.tariff.ceilings),
            store=case.store,
            price_scale=problem.price_scale,
            knot_kw=np.zeros(1),
            knot_price=np.zeros(1),
        )
        self._room, self._passes, self._halve_from = 1, 0, 0

    def given(self, sizes: Array, levels: Array, penalty: float, accuracy: float = FINEST_ACCURACY) -> Given:
        """The case's aged sizes and its ceilings, with a price per kW and step over a limit.

        This also fits the knots of a nonlinear cost, so that they waste at most the share `accuracy` of it.
        """
        pv, wind, power, energy = (sizes * self.case.ageing).tolist()
        if self.case.nonlinear is not None:
            self._fit_knots(power, accuracy)
        floor = min(energy, self.case.store.min_soc * energy + self.case.store.reserve)
        return Given(pv, wind, power, energy, floor, self.table.at(levels, penalty))

    def with_some_power(self, given: Given) -> Given:
        """With no power at all, any λ would do, and a cut would not tell what the first kW is worth."""
        return given._replace(power=max(given.power, NEGLIGIBLE / 10 * self.problem.power_scale))

    def values(self, given: Given, spans: Spans, site: Site | None = None) -> tuple[Array, Array]:
        """The value of stored energy and the bus price, per kWh, at each step of the spans."""
        site, steps = site or self.site, int(spans.starts[-1] - spans.starts[0])
        self._passes += 1
        if self._is_worth_halving(given, steps) and self._passes >= self._halve_from:
            # On any number of threads alike, so that the answer does not depend on them.
            early, late = self._solved(site, given, halves(site, spans))
            overlap = early.shape[1] + late.shape[1] - steps
            if (taken := splice(site, early[0], late[0], overlap)) is not None:
                value, price = np.concatenate(
                    [early[:, : steps - late.shape[1] + taken], late[:, taken:]], axis=1
                )
                return value, price
            self._halve_from = 2 * self._passes + 1  # a store that remembers for so long will do so again
        ((value, price),) = self._solved(site, given, [spans])
        return value, price

    def flows(
        self, given: Given, spans: Spans, value: Array | None = None, site: Site | None = None
    ) -> Flows:
        """An optimal dispatch. `value` saves a pass if `values` has just given it."""
        if value is None:
            value, _ = self.values(given, spans, site)
        scratch, flows = self.scratch(len(value), NOTES), Flows(*np.empty((len(Flows._fields), len(value))))
        note_options(site or self.site, given, spans, scratch, value)
        pick_idlest(site or self.site, given, spans, scratch.notes, math.inf, flows)
        return flows

    def rents(self, given: Given, first_step: int, price: Array) -> Rents:
        """Split the prices, moving in place those that no rents explain."""
        site, ceilings = self.site, np.zeros(given.ceilings.shape)
        if site.has_ceilings or self.knots is not None:
            split_prices(site, given, int(first_step), price, rents := Rents(np.empty(len(price)), ceilings))
            return rents
        steps = slice(first_step, first_step + len(price))
        np.minimum(np.maximum(price, site.sell[steps], out=price), site.buy[steps], out=price)
        return Rents(np.zeros(0), ceilings)

    def scratch(self, steps: int, columns: int) -> Scratch:
        """Working arrays. The notes last until this thread's next pass."""
        if len(getattr(_threads, "notes", ())) < steps * columns:
            _threads.notes = np.empty(steps * columns)
        notes = _threads.notes[: steps * columns].reshape(steps, columns)
        segments = len(self.site.knot_kw) + 2 * self.table.level.shape[1] + 8
        stack, heap = np.empty((2 * self._room * (_SHORT + 12 * segments), COLUMNS)), None
        if self._room > 1 and steps > 4 * _SHORT:
            stack, heap = stack[: len(stack) // self._room], np.empty((len(stack) * self._room, COLUMNS))
        return Scratch(np.empty((segments, 4)), np.empty((2 * segments + 8, 3)), stack, heap, notes)

    def enlarge(self) -> None:
        """After a pass has found the scratch too small."""
        self._room *= 8

    def _is_worth_halving(self, given: Given, steps: int) -> bool:
        """Several cases have a thread each, and the published model's pass is over before a thread wakes."""
        is_quick = is_published.py_func(self.site, self.with_some_power(given))  # type: ignore[attr-defined]
        return steps >= _WORTH_HALVING * (10 if is_quick else 1) and len(self.problem.cases) == 1

    def _solved(self, site: Site, given: Given, parts: Sequence[Spans]) -> list[Array]:
        """λ and π, as two rows for each part."""
        found = [np.empty((2, spans.starts[-1] - spans.starts[0])) for spans in parts]

        def solve(part: int) -> bool:
            value, price = found[part]
            return find_values(site, given, parts[part], self.scratch(len(value), 5), value, price)

        while not all(in_threads(solve, range(len(parts)))):
            self.enlarge()
        return found

    def _fit_knots(self, power: float, accuracy: float) -> None:
        problem, case, knots = self.problem, self.case, self.knots
        assert case.nonlinear is not None
        needed = float(min(np.max(case.tariff.limit_kw("import_kw")), max(case.load.max(), 0.0) + power))
        tolerance = max(accuracy, FINEST_ACCURACY) * problem.price_scale * problem.power_scale
        if knots is None or knots.kw[-1] < needed or not tolerance / 10 <= knots.tolerance <= tolerance:
            highest = problem.highest_import(case)
            top = max(needed, min(2 * needed, highest), NEGLIGIBLE * problem.power_scale)
            if top > highest:
                case.nonlinear.require_convex(top)
            self.knots = knots = Knots.fit(case.nonlinear, top, tolerance / 3)
            self.site = self.site._replace(knot_kw=knots.kw, knot_price=knots.price)
