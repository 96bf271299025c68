"""The baseline and the final dispatch on a general solver, where the kernel cannot run the problem.

That is so with several stores, and with `extend=`. Once the sizes are held, each case is a programme of its
own. Those that an answer needs get a few seconds even after the time limit.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.contracts import Dispatch, Gap, Outcome, Task
from hrps_pyomo.decomposition.extensive_form import full_form
from hrps_pyomo.errors import InfeasibleError, SolverError
from hrps_pyomo.extensions.equations import OWN, flow_names
from hrps_pyomo.messages import Message
from hrps_pyomo.problem.design import Design, Flows
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.costs import account
from hrps_pyomo.results.feasibility import CheckFailure
from hrps_pyomo.results.operation import Operation, audited, tidied
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers import HighsModel, IpoptModel
from hrps_pyomo.solvers.compiler import Positions
from hrps_pyomo.solvers.highs import require_an_optimum
from hrps_pyomo.solvers.piqp import PiqpModel, suits_piqp
from hrps_pyomo.solvers.standard_form import StandardForm
from hrps_pyomo.strategies.monolithic import Monolithic, dispatch_in

# What breaks ties, as shares of a usual price: first the peak, then any needless flow.
_TIE_BREAKS = (1e-5, 1e-7)
_NEEDLESS = {"charge_kw": 1.0, "discharge_kw": 1.0, "spilled_kw": 1.0, "export_kw": 0.5}
_MANY_STEPS = 5000
_GRACE = 10.0  # seconds

UNPROVEN = Message(
    "The best operation with nothing built was not proven, so the baseline may be too dear.",
    "baseline_unproven",
)
_NO_TIME = Message("Time ran out before the baseline was found, so no saving is given.", "baseline_unproven")


class _CaseProgramme:
    """One case with the sizes held, compiled once."""

    def __init__(self, problem: Problem, case: Case, sizes: Array) -> None:
        held = problem.held_at(sizes).only(case)
        self.problem = held.with_equipment(held.equipment.free_of_charge())
        self.form = full_form(self.problem)
        # On many steps, some difference of prices is nearly always too slight for the stronger tie-break.
        self.tie_breaks = _TIE_BREAKS[problem.horizon.steps > _MANY_STEPS :]

    def best(self, budget: Budget | None) -> tuple[Dispatch, bool]:
        """The cheapest dispatch, and whether it is proven so."""
        if self.form.curves:
            require_an_optimum(self.form, budget)  # Ipopt cannot prove that there is none
            solution = IpoptModel(self.form).run(budget)
        elif self.problem.active_stores and suits_piqp(self.form):  # without a store, presolve leaves little
            solution = PiqpModel(self.form).run(budget)
        else:
            solution = self._linear.run(budget)
        return dispatch_in(self.problem, 0, solution), solution.optimal

    def steadied(self, given: Dispatch, tie_break: float, budget: Budget | None) -> Dispatch:
        """The optimum with a slight cost on the peak and on needless flows.

        Integers stay as they are given, and so do the imports under a nonlinear cost.
        """
        solver, problem, case = self._linear, self.problem, self.problem.cases[0]
        form, imported, noise = solver.form, given.flows.import_kw, 1e-8 * problem.power_scale
        if case.extension is not None and given.own is not None:
            whole = np.round(given.own[case.extension.free_integers])
            solver.set_bounds(form.columns_of(OWN)[case.extension.free_integers], whole, whole)
        if self.form.curves:
            solver.set_bounds(form.columns_of("import_kw"), np.maximum(imported - noise, 0), imported + noise)
        weights = np.zeros(len(form.cost))
        for name in flow_names(case):
            weights[form.columns_of(name)] = _NEEDLESS.get(name.rpartition(".")[2], 0.0)
        weights[form.columns_of("highest_import_kw")] = 4.0 * problem.horizon.steps
        price = problem.running_weight * problem.step_cost_scale / problem.power_scale
        solver.set_costs(np.arange(len(weights)), form.cost + tie_break * price * weights)
        # An interior point has only a trace of the flows that are zero in every optimum. Holding those at
        # zero leaves the simplex method little to do.
        values, at = np.concatenate(given.flows, axis=None), np.concatenate([*self._flow_columns])
        idle = at[(at >= 0) & (values > 0) & (values < 10 * noise)]
        idle = idle[form.lower[idle] == 0] if not self.form.curves else idle[:0]
        solver.set_bounds(idle, *np.zeros((2, len(idle))))
        try:
            solution = solver.run(budget)
        except InfeasibleError:
            solver.set_bounds(idle, form.lower[idle], form.upper[idle])
            solution = solver.run(budget)
        found = dispatch_in(problem, 0, solution)
        return found._replace(subscribed_kw=given.subscribed_kw) if case.tariff.norms.size else found

    @property
    def _flow_columns(self) -> Iterator[Indices]:
        """Each flow's column in every step, or −1 where it has no variable."""
        for name in flow_names(self.problem.cases[0]):
            columns = np.full(self.problem.horizon.steps, -1)
            if name in self.form.columns:
                columns[self.form.columns[name].keys] = self.form.columns[name].at
            yield columns

    @cached_property
    def _linear(self) -> HighsModel:
        return HighsModel(_with_highest_import(self.form.without_curves()), "simplex")


def baselines(problem: Problem, gap: Gap, budget: Budget) -> tuple[list[Operation | None], list[str]]:
    """Each case's operation with nothing built, or None where it is infeasible; and any warnings."""
    unbuilt, none = problem.with_nothing_built(), list[Operation | None]([None] * len(problem.cases))
    operations, proven = [*none], True
    with Budget(max(budget.remaining / 2, _GRACE)) as own:
        try:
            sizes, proven = _baseline_sizes(unbuilt, gap, own)
            for number, case in enumerate(unbuilt.cases):
                with suppress(InfeasibleError):
                    programme = _CaseProgramme(unbuilt, case, sizes)
                    dispatch, optimal = programme.best(own)
                    proven &= optimal
                    operations[number] = _steadied_alone(programme, unbuilt, case, sizes, dispatch, gap, own)
        except InfeasibleError:
            return none, []
        except BudgetSpent:
            return none, [_NO_TIME]
    warnings: list[str] = [*_sizes_in_baseline(problem, operations)]
    return operations, warnings if proven else [UNPROVEN, *warnings]


def finished(
    problem: Problem, outcome: Outcome, sizes: Array, without_traces: Array | None, gap: Gap, budget: Budget
) -> tuple[Array, list[Operation]]:
    """The final sizes and their operations, with ties broken if the answer stays as provably good."""
    dispatches = _dispatches(problem, outcome, sizes, budget)
    operations = _audited(problem, sizes, dispatches)
    if outcome.stopped_early or (outcome.flows is not None and outcome.plans):  # which are final
        return sizes, operations
    cost = _cost(problem, sizes, operations)
    allowed_gap, left = gap.allowed(cost), 0.0 if outcome.lower_bound is None else cost - outcome.lower_bound
    room = 0.9 * max(allowed_gap - left, 0.0)
    trials = [(sizes, min(0.05 * allowed_gap, room or np.inf))]
    if without_traces is not None:
        # In an exact optimum, a small size that costs more than the gap is there for a reason.
        is_exact = problem.is_linear and outcome.lower_bound is not None and left < 0.1 * allowed_gap
        if not is_exact or problem.equipment.life_costs @ (sizes - without_traces) < allowed_gap:
            trials.insert(0, (without_traces, room))
    for instead, allowed in trials:
        with suppress(InfeasibleError, SolverError, BudgetSpent):
            programmes, given = [_CaseProgramme(problem, case, instead) for case in problem.cases], dispatches
            if not problem.is_linear and instead is not sizes:  # the imports must change, at a curved cost
                given = [each.best(budget)[0] for each in programmes]
            for tie_break in programmes[0].tie_breaks:
                pairs = zip(programmes, given, strict=True)
                found = _audited(
                    problem, instead, [each.steadied(one, tie_break, budget) for each, one in pairs]
                )
                if _cost(problem, instead, found) <= cost + max(allowed, 1e-12 * problem.cost_scale):
                    return instead, found
    return sizes, operations


def best_dispatch(problem: Problem, case: Case, sizes: Array) -> Dispatch:
    """The cheapest dispatch of one case with these sizes, with its ties broken."""
    programme = _CaseProgramme(problem, case, sizes)
    found = programme.steadied(programme.best(None)[0], _TIE_BREAKS[-1], None)
    return found._replace(flows=tidied(case, found.flows, net=case.extension is None))


def any_design(problem: Problem, constraints: SizeRows | None, budget: Budget) -> Design:
    """Small sizes with which the problem is feasible, whatever they cost to run."""
    equipment = replace(problem.equipment, fixed_costs=0 * problem.equipment.fixed_costs)
    form = full_form(problem.with_equipment(equipment), constraints).without_curves()
    sizes, cost = form.columns_at(each.key for each in equipment.purchases), np.zeros(len(form.cost))
    cost[sizes] = problem.running_weight * problem.step_cost_scale / problem.typical_sizes
    with Budget(max(budget.remaining, _GRACE)) as own:
        return equipment.design(HighsModel(replace(form, cost=cost)).run(own).at(sizes)[0])


def _baseline_sizes(unbuilt: Problem, gap: Gap, budget: Budget) -> tuple[Array, bool]:
    """What exists, with the reinforcement that is cheapest; and whether that is proven."""
    if unbuilt.equipment.is_held:
        return unbuilt.equipment.existing, True
    task = Task(unbuilt, None, budget, open_appraiser=NotImplemented)
    if (outcome := Monolithic(absolute_gap=gap.absolute, relative_gap=gap.relative).run(task)) is None:
        raise BudgetSpent
    return unbuilt.equipment.sizes_of(outcome.design), not outcome.stopped_early


def _steadied_alone(
    programme: _CaseProgramme,
    problem: Problem,
    case: Case,
    sizes: Array,
    given: Dispatch,
    gap: Gap,
    budget: Budget,
) -> Operation:
    """One case's operation with its ties broken, if that costs next to nothing."""

    def operated(dispatch: Dispatch) -> tuple[Operation, float]:
        operation = audited(problem.held_at(sizes), case, sizes, *dispatch[:2], own=dispatch.own)
        return operation, _cost(programme.problem, sizes, [operation])

    plain, cost = operated(given)
    with suppress(InfeasibleError, SolverError, BudgetSpent):
        for tie_break in programme.tie_breaks:
            steadier, its_cost = operated(programme.steadied(given, tie_break, budget))
            if its_cost <= cost + max(0.05 * gap.allowed(cost) / len(problem.cases), 1e-12 * abs(cost)):
                return steadier
    return plain


def _dispatches(problem: Problem, outcome: Outcome, sizes: Array, budget: Budget) -> list[Dispatch]:
    """The strategy's own dispatch of each case where it gave one, and else the best for its sizes."""
    given: list[Dispatch | None] = [*outcome.dispatches] or [None] * len(problem.cases)
    if (
        len(given) == 1
        and outcome.flows is not None
        and (problem.extension is None or outcome.own is not None)
    ):
        own = None if problem.extension is None else np.asarray(outcome.own, dtype=float)
        flows = Flows(*(np.asarray(each, dtype=float) for each in outcome.flows))
        given = [Dispatch(flows, outcome.subscribed_kw, own)]
    dispatches, futures = [], problem.futures
    with Budget(max(budget.remaining, _GRACE)) as own_budget:
        for case, dispatch in zip(problem.cases, given, strict=True):
            # A search has no reason to run a future well if its cost counts for nothing.
            if dispatch is None or futures.risk_weight >= 0.99 or not futures.probabilities[case.future]:
                try:
                    dispatch = _CaseProgramme(problem, case, sizes).best(own_budget)[0]
                except InfeasibleError:
                    raise CheckFailure("its design cannot be run within the limits and the rules") from None
            dispatches.append(dispatch)
    return dispatches


def _sizes_in_baseline(problem: Problem, operations: Sequence[Operation | None]) -> list[Message]:
    """A warning for each variable of an extension that acts as a size, and that the baseline buys."""
    bought: dict[str, float] = {}
    for case, operation in zip(problem.cases, operations, strict=True):
        if (extension := case.extension) is not None and operation and operation.own is not None:
            for number in extension.size_like().tolist():
                if operation.own[number] > extension.lower[number] + 1e-6 * problem.power_scale:
                    bought.setdefault(extension.own_name(number), float(operation.own[number]))
    text = (
        "The baseline buys {} = {:,.6g} too, so the saving leaves out what it earns. If it is equipment "
        "to invest in, declare it with hrps_pyomo.models.add_size."
    )
    return [Message(text.format(*each), "size_in_baseline") for each in bought.items()]


def _with_highest_import(form: StandardForm) -> StandardForm:
    """The form with one more variable, which is at least every step's import."""
    imports, peak = form.columns_of("import_kw"), len(form.cost)
    named = {"highest_import_kw": Positions([None], np.array([peak]))}
    columns = np.column_stack([imports, np.full(len(imports), peak)]).ravel()
    rows = sparse.csr_array((np.tile([1.0, -1.0], len(imports)), columns, 2 * np.arange(len(imports) + 1)))
    wide = form.with_columns(named, np.zeros(1), np.full(1, np.inf))
    return wide.with_rows(rows, np.full(len(imports), -np.inf), np.zeros(len(imports)))


def _audited(problem: Problem, sizes: Array, dispatches: Sequence[Dispatch]) -> list[Operation]:
    pairs = zip(problem.cases, dispatches, strict=True)
    return [audited(problem, case, sizes, flows, powers, own=own) for case, (flows, powers, own) in pairs]


def _cost(problem: Problem, sizes: Array, operations: Sequence[Operation]) -> float:
    return account(problem, sizes, [each.bill for each in operations]).total
