"""The dispatch of one block under a meter, as a linear programme on merged steps.

For each stage r of n_r steps, with every flow summed over those steps:

    import + over_import − export − spill − over_export − charge + discharge = net load
    stored_r = retention^n_r · stored_(r−1) + dt · a_r · (η_c · charge − discharge / η_d)
    charge + discharge ≤ n_r · P

where a_r is the mean of 1, retention, …, retention^(n_r − 1). For each interval w and each ceiling on it:

    Σ over the stages of w (import + over_import) ≤ n_w · (ceiling + overrun)

A quadratic price of an overrun is approximated by segments, which are finest around the last solution and are
moved until the duality gap is small. HiGHS restarts from its last basis.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices, Mask
from hrps_pyomo.errors import SolverError
from hrps_pyomo.kernel import stages
from hrps_pyomo.kernel.stage_cost import EXPORT, PENALTY, TOP, WIDTH, FixedDesign, Site
from hrps_pyomo.kernel.stages import EXPORTED, IMPORTED, OVER_EXPORT, OVER_IMPORT, PARTS, SPILLED
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers.highs_runner import STOPPED, HighsRunner, Status

# A stage's variables are the five parts of its draw, and these.
CHARGE, DISCHARGE, STORED = range(PARTS, PARTS + 3)
VARIABLES = STORED + 1
# The breakpoints of a convex cost around a centre, as shares of its range.
_OFFSETS = np.concatenate([-(3.0 ** -np.arange(12)), [0.0], 3.0 ** -np.arange(12)[::-1]])
_MOST_SOLVES = 30
# The programme is well scaled as it stands, and Devex pricing needs no costly start after a change of basis.
_OPTIONS = {"simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
_THROUGHPUT_PRICE = 1e-8  # of the typical price: it breaks ties against idle cycling


class StageSolution(NamedTuple):
    """A block's optimum. `variables` has a row for each kind: kW summed over a stage's steps, or kWh."""

    starts: Indices  # of the stages, and the end
    variables: Array
    metered_kw: Array  # of the meter's rows
    shadow_prices: Array  # of the meter's rows, per kW and hour of one step
    cost: float  # per hour of one step


def overrun_costs(ceilings: Array, metered_kw: Array) -> Array:
    """The charge on each meter reading above its ceiling, divided by the step's length in hours."""
    over, width = np.maximum(metered_kw - ceilings[:, TOP], 0.0), ceilings[:, WIDTH]
    within = np.minimum(over, width)
    return ceilings[:, PENALTY] * (over - within + within**2 / np.maximum(2 * width, 1e-300))


def _overrun_gaps(ceilings: Array, metered_kw: Array, prices: Array) -> Array:
    """By how much those costs exceed their tangents at these shadow prices. It is zero at an optimum."""
    conjugate = ceilings[:, WIDTH] * prices**2 / np.maximum(2 * ceilings[:, PENALTY], 1e-300)
    return overrun_costs(ceilings, metered_kw) - prices * (metered_kw - ceilings[:, TOP]) + conjugate


def solve_to_optimality(runner: HighsRunner, budget: Budget | None) -> Any:
    """Run a programme that always has an optimum, and return HiGHS's solution."""
    status = runner.run(budget, {})
    if status in STOPPED:
        raise BudgetSpent
    if status != Status.kOptimal:
        raise SolverError(
            f"HiGHS could not dispatch under the meter ({runner.highs.modelStatusToString(status)}). "
            "Check the scenario for extreme values, or try hrps.Monolithic()."
        )
    return runner.highs.getSolution()


class StageProgramme:
    """The programme of one block, kept between solves.

    intervals: the first step of each of the meter's intervals, and the end.
    readings: for each row of the meter, the number of its interval.
    has_norms: whether any overrun has a quadratic price.
    """

    def __init__(self, intervals: Indices, readings: Indices, has_norms: bool, power_scale: float) -> None:
        self.intervals, self.readings, self._unit = intervals, readings, power_scale
        self._reading_steps, self._has_norms = np.diff(intervals)[readings], has_norms
        self._runner: HighsRunner | None = None
        self._starts, self._basis = np.zeros(0, dtype=np.int64), highspy.HighsBasis()
        self._sent: list[Array] = []
        self._columns = self._rows = np.zeros(0, dtype=bool)
        self._has_ratings = False
        self._metered_kw = np.zeros(len(readings))

    def solve(
        self,
        site: Site,
        design: FixedDesign,
        ceilings: Array,
        ends: tuple[float, float],
        tolerance: float,
        budget: Budget | None,
    ) -> StageSolution:
        """Solve between two states of charge, to within `tolerance`, which is per hour of one step.

        `design` holds the grid's limits alone, and `ceilings` has TOP, WIDTH and PENALTY for each reading.
        """
        starts, sums = self._stages(site, design)
        count, steps = len(sums), np.diff(starts)
        prices, lower, upper = self._stage_columns(site, design, starts, sums, ends)
        row_lower, row_upper = self._row_bounds(site, design, ceilings, steps, sums, ends[0])
        interval_firsts = np.searchsorted(starts, self.intervals[:-1])
        costs = prices.copy()
        costs[DISCHARGE] += _THROUGHPUT_PRICE * site.price_scale
        for _ in range(_MOST_SOLVES):
            slopes, widths = self._segments(ceilings)
            data = [
                np.append(costs, slopes) / site.price_scale,
                np.append(lower, np.zeros(len(widths))) / self._unit,
                np.append(upper, widths) / self._unit,
                row_lower / self._unit,
                row_upper / self._unit,
            ]
            values, duals = self._run(site, starts, data, budget)
            variables = np.clip(self._unit * values[: VARIABLES * count].reshape(-1, count), lower, upper)
            imports = variables[IMPORTED] + variables[OVER_IMPORT]
            self._metered_kw = np.add.reduceat(imports, interval_firsts)[self.readings] / self._reading_steps
            shadow = -site.price_scale * duals[: len(self.readings)] * self._reading_steps
            shadow = np.clip(shadow, 0.0, ceilings[:, PENALTY])
            cost = float((prices * variables).sum() + overrun_costs(ceilings, self._metered_kw).sum())
            gap = _overrun_gaps(ceilings, self._metered_kw, shadow).sum() if self._has_norms else 0.0
            if gap <= tolerance:
                break
        variables[STORED] *= site.dt
        return StageSolution(starts, variables, self._metered_kw, shadow, cost)

    def release(self) -> None:
        """Free HiGHS's memory, some kilobytes a stage. The next solve still starts from the last basis."""
        self._runner, self._sent = None, []

    def _stages(self, site: Site, design: FixedDesign) -> tuple[Indices, Array]:
        steps = self.intervals[-1] - self.intervals[0]
        starts, sums = np.empty(steps, dtype=np.int64), np.empty((steps, stages.COLUMNS))
        count = stages.merge_steps(site, design, self.intervals, starts, sums)
        return np.append(starts[:count], self.intervals[-1]), sums[:count]

    def _stage_columns(
        self, site: Site, design: FixedDesign, starts: Indices, sums: Array, ends: tuple[float, float]
    ) -> Array:
        """The prices, lower bounds and upper bounds, by variable and stage. STORED counts in kWh / dt."""
        store, firsts, table = site.store, starts[:-1], np.zeros((3, VARIABLES, len(sums)))
        prices, lower, upper = table
        penalties = design.ceilings[site.run[firsts], :, PENALTY]
        prices[IMPORTED], prices[EXPORTED] = site.buy[firsts], -site.sell[firsts]
        prices[OVER_IMPORT] = prices[IMPORTED] + penalties[:, -1]
        prices[OVER_EXPORT] = prices[EXPORTED] + penalties[:, EXPORT]
        prices[SPILLED], prices[DISCHARGE] = 0.0, store.wear_cost
        lower[:PARTS] = sums[:, stages.LEAST : stages.LEAST + PARTS].T
        upper[:PARTS] = sums[:, stages.MOST : stages.MOST + PARTS].T
        upper[CHARGE] = upper[DISCHARGE] = design.power * np.diff(starts)

        # The master keeps the ends within reach only to its own tolerance, so they are moved within it.
        elapsed = starts[1:] - starts[0]
        left, retained = store.retention**elapsed * ends[0], site.dt * _retained(store.retention, elapsed)
        highest = left + retained * design.power * store.charge_efficiency
        lowest = left[-1] - retained[-1] * design.power / store.discharge_efficiency
        floor = design.floor + (site.backup[starts[1:] - 1] if len(site.backup) else 0.0)
        lower[STORED], upper[STORED] = np.minimum(np.minimum(floor, design.energy), highest), design.energy
        lower[STORED, -1] = upper[STORED, -1] = min(max(ends[1], lowest), highest[-1])
        table[1:, STORED] /= site.dt
        return table

    def _row_bounds(
        self,
        site: Site,
        design: FixedDesign,
        ceilings: Array,
        steps: Indices,
        sums: Array,
        stored: float,
    ) -> tuple[Array, Array]:
        """The rows' bounds: the meter's, then each stage's balance, state and rating."""
        net, state, free = sums[:, stages.NET], np.zeros(len(steps)), np.full(len(steps), -np.inf)
        state[0] = site.store.retention ** steps[0] * stored / site.dt
        lower = [np.full(len(self.readings), -np.inf), net, state, free]
        upper = [self._reading_steps * ceilings[:, TOP], net, state, steps * design.power]
        return np.concatenate(lower), np.concatenate(upper)

    def _segments(self, ceilings: Array) -> tuple[Array, Array]:
        """The slope and width of each segment of the overruns' costs."""
        penalty, width, steps = ceilings[:, PENALTY], ceilings[:, WIDTH], self._reading_steps
        slopes, widths = [penalty / steps], [np.full(len(steps), np.inf)]
        if self._has_norms:
            centre = np.clip((self._metered_kw - ceilings[:, TOP]) / np.maximum(width, 1e-300), 0.0, 1.0)
            shares = np.clip(centre + _OFFSETS[:, None], 0.0, 1.0)
            slopes += list(penalty / steps * (shares[:-1] + shares[1:]) / 2)
            widths += list(steps * width * np.diff(shares, axis=0))
        return np.concatenate(slopes), np.concatenate(widths)

    def _matrix(self, site: Site, starts: Indices) -> sparse.csc_array:
        store, steps, readings = site.store, np.diff(starts), len(self.readings)
        count, stage = len(steps), np.arange(len(steps))
        balance, state, rating = (readings + k * count + stage for k in range(3))
        column = np.arange(VARIABLES * count).reshape(VARIABLES, count)
        mean = _retained(store.retention, steps) / steps
        in_interval = sparse.csr_array(
            (np.ones(count), stage, np.searchsorted(starts, self.intervals)), (len(self.intervals) - 1, count)
        )
        reading, member = in_interval[self.readings].nonzero()
        terms: list[tuple[Any, Any, Any]] = [
            *((balance, column[each], 1.0) for each in (IMPORTED, OVER_IMPORT, DISCHARGE)),
            *((balance, column[each], -1.0) for each in (EXPORTED, SPILLED, OVER_EXPORT, CHARGE)),
            (state, column[STORED], 1.0),
            (state[1:], column[STORED, :-1], -(store.retention ** steps[1:])),
            (state, column[CHARGE], -mean * store.charge_efficiency),
            (state, column[DISCHARGE], mean / store.discharge_efficiency),
            *((rating, column[each], 1.0) for each in (CHARGE, DISCHARGE)),
            *((reading, column[each, member], 1.0) for each in (IMPORTED, OVER_IMPORT)),
        ]
        segment_rows = np.tile(np.arange(readings), len(_OFFSETS) if self._has_norms else 1)
        terms.append((segment_rows, column.size + np.arange(len(segment_rows)), -1.0))
        rows, columns, values = (
            np.concatenate(each) for each in zip(*(np.broadcast_arrays(*t) for t in terms), strict=True)
        )
        shape = readings + 3 * count, column.size + len(segment_rows)
        return sparse.csc_array((values, (rows, columns)), shape)

    def _run(
        self, site: Site, starts: Indices, data: list[Array], budget: Budget | None
    ) -> tuple[Array, Array]:
        """Solve with these costs, column bounds and row bounds. Returns the columns and the rows' duals.

        HiGHS is given only the columns that can be above zero, and the ratings once one has been broken.
        """
        count, readings = len(starts) - 1, len(self.readings)
        columns, rows = data[2] > 0, np.ones(len(data[3]), dtype=bool)
        columns[CHARGE * count :] = True
        rows[readings + 2 * count : readings + 3 * count] = self._has_ratings
        same_stages = np.array_equal(starts, self._starts)
        if same_stages:
            columns |= self._columns
        sent = [*(each[columns] for each in data[:3]), *(each[rows] for each in data[3:])]
        is_same = same_stages and np.array_equal(columns, self._columns) and np.array_equal(rows, self._rows)
        if is_same and self._runner is not None:
            highs = self._runner.highs
            changed = [new != old for new, old in zip(sent, self._sent, strict=True)]
            at = np.flatnonzero(changed[0]).astype(np.int32)
            highs.changeColsCost(len(at), at, sent[0][at])
            at = np.flatnonzero(changed[1] | changed[2]).astype(np.int32)
            highs.changeColsBounds(len(at), at, sent[1][at], sent[2][at])
            at = np.flatnonzero(changed[3] | changed[4]).astype(np.int32)
            highs.changeRowsBounds(len(at), at, sent[3][at], sent[4][at])  # type: ignore[attr-defined]
        else:
            matrix = self._matrix(site, starts)[:, columns][rows]
            self._runner = self._runner or HighsRunner()
            highs = self._runner.highs
            for option, setting in _OPTIONS.items():
                highs.setOptionValue(option, setting)
            sizes = matrix.shape[1], matrix.shape[0], matrix.nnz
            by_column, minimise = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
            entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
            cost, lower, upper, row_lower, row_upper = sent
            bounds, is_integer = (lower, upper, row_lower, row_upper), np.zeros(sizes[0], np.int32)
            highs.passModel(*sizes, by_column, minimise, 0.0, cost, *bounds, *entries, is_integer)
            if self._basis.valid:
                highs.setBasis(self._basis if is_same else self._inherited_basis(starts, columns, rows))
        self._starts, self._columns, self._rows, self._sent = starts, columns, rows, sent
        solution, self._basis = solve_to_optimality(self._runner, budget), highs.getBasis()
        values, duals = np.zeros(len(columns)), np.zeros(len(rows))
        values[columns], duals[rows] = solution.col_value, solution.row_dual
        used = values[CHARGE * count : STORED * count].reshape(2, count).sum(axis=0)
        if not self._has_ratings and (used > data[2][CHARGE * count : DISCHARGE * count] * (1 + 1e-12)).any():
            self._has_ratings = True
            return self._run(site, starts, data, budget)
        return values, duals

    def _inherited_basis(self, starts: Indices, columns: Mask, rows: Mask) -> Any:
        """The last basis for a new programme. Each stage has the statuses of the one that held its start."""
        basis, count, readings = self._basis, len(self._starts) - 1, len(self.readings)
        parent = np.searchsorted(self._starts, starts[:-1], side="right") - 1

        def inherited(statuses: list[Any], sent: Mask, otherwise: Any, by_stage: slice) -> Any:
            every = np.full(len(sent), otherwise, dtype=object)
            every[sent] = np.fromiter(statuses, dtype=object)
            moved = every[by_stage].reshape(-1, count)[:, parent].ravel()
            return np.concatenate([every[: by_stage.start], moved, every[by_stage.stop :]])

        lower, basic = highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic
        by_column = inherited(basis.col_status, self._columns, lower, slice(0, VARIABLES * count))
        by_row = inherited(basis.row_status, self._rows, basic, slice(readings, len(self._rows)))
        basis.col_status, basis.row_status = by_column[columns].tolist(), by_row[rows].tolist()
        basis.alien = True  # HiGHS then repairs it
        return basis


def _retained(retention: float, steps: Indices) -> Array:
    """1 + retention + … + retention^(steps − 1), in a form that loses no digits near 1."""
    if retention in (0, 1):
        return steps.astype(float) if retention else np.ones(len(steps))
    return np.expm1(steps * np.log(retention)) / (retention - 1)
