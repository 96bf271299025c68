"""Why a problem on the general path has no optimum. HiGHS is asked after a solve has failed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.arrays import Array
from hrps_pyomo.decomposition.master import FAR, Master
from hrps_pyomo.decomposition.model_subsolver import fits_kernel
from hrps_pyomo.errors import InfeasibleError, SolverError, UnboundedError
from hrps_pyomo.extensions.equations import OWN, SLACK, flow_names
from hrps_pyomo.models.formulations import full_model
from hrps_pyomo.problem.blocks import Layout, case_prefix
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Problem
from hrps_pyomo.runtime.budget import Budget, BudgetSpent
from hrps_pyomo.solvers import HighsModel
from hrps_pyomo.solvers.standard_form import standard_form


@contextmanager
def explained(problem: Problem, constraints: SizeRows | None, budget: Budget | None = None) -> Iterator[None]:
    """Turn a solver's failure on the general path into the error that names its cause, if one is found."""
    if fits_kernel(problem):
        yield
        return
    Master(Layout(problem, "horizon"), constraints, budget)  # which says if no sizes are possible
    try:
        yield
    except (InfeasibleError, UnboundedError, SolverError) as error:
        equipment = replace(problem.equipment, fixed_costs=0 * problem.equipment.fixed_costs)
        with suppress(BudgetSpent):
            if not isinstance(error, UnboundedError):
                _require_feasible(problem.with_equipment(equipment), constraints, budget)
            if not isinstance(error, InfeasibleError):
                _require_bounded(
                    problem.with_equipment(equipment.continuous_relaxation()), constraints, budget
                )
            if isinstance(error, UnboundedError):
                raise SolverError(
                    "The solver found the model unbounded, but no cost falls without end. "
                    "Give the sizes and any extension's variables bounds, or use hrps.Monolithic()."
                ) from error
        raise


def _require_feasible(problem: Problem, constraints: SizeRows | None, budget: Budget | None) -> None:
    """Break the limits and the extension's rows as little as can be, and name what then stays broken."""
    model = full_model(problem, constraints=constraints, penalty=1.0)
    form = standard_form(model, curves=model.curves).without_curves()
    cost, slacks = np.zeros(len(form.cost)), []
    for number, case in enumerate(problem.cases):
        prefix = case_prefix(problem, number)
        for name in [SLACK, *(f"over_{each.name}_kw" for each in case.tariff.ceilings)]:
            # Where a row and a limit conflict, it is the row that gives way.
            cost[form.columns_of(prefix + name)] = 0.9 if name == SLACK else 1.0
            slacks.append((case, prefix, name))
    solution = HighsModel(replace(form, cost=cost * model.units.objective / problem.power_scale)).run(budget)
    subject = "No design within the size bounds and constraints can"
    subject = "These sizes cannot" if problem.equipment.is_held else subject
    for case, prefix, name in slacks:
        values = solution.values_if_any(prefix + name)
        if not (at := np.flatnonzero(values > 10 * NEGLIGIBLE * problem.power_scale)).size:
            continue
        first, others = form.columns[prefix + name].keys[at[0]], f" and {at.size - 1:,} more" * (at.size > 1)
        others += f", in {place}" if (place := problem.name_of(case)) else ""
        if case.extension is not None and name == SLACK:
            raise InfeasibleError(
                f"{subject} meet the extension's rules and the grid's limits. The closest answer still "
                f"breaks {case.extension.row_names[first[0]]}{others}. Loosen that, or allow more."
            ) from None
        key, when = name.removeprefix("over_"), problem.horizon.time[first].isoformat()
        limit = f"grid.{key}" if "limit" in key else f"the extension's cap on {key}"
        raise InfeasibleError(
            f"{subject} keep to {limit}. The closest answer is still {values[at[0]]:,.6g} kW over at "
            f"{when}{others}. Raise the limit, or allow more equipment."
        ) from None


def _require_bounded(problem: Problem, constraints: SizeRows | None, budget: Budget | None) -> None:
    """Look for a direction in which no bound or row is ever met, and along which the cost falls."""
    model, reach = full_model(problem, constraints=constraints), problem.power_scale
    prefixes = [case_prefix(problem, number) for number in range(len(problem.cases))]
    for prefix, case in zip(prefixes, problem.cases, strict=True):  # a curved cost counts by its final slope
        slope = 0.0 if case.nonlinear is None else case.nonlinear.marginal(FAR * reach)
        slope = float(np.fmin(slope, 1e3 * problem.price_scale)) * problem.horizon.dt
        far = slope * pyo.quicksum(model.find_component(f"{prefix}import_kw").values())
        if case.tariff.norms.size:
            far += model.units.objective * pyo.quicksum(model.find_component(f"{prefix}overrun_kw").values())
        model.find_component(f"{prefix}curved_cost").set_value(far)
    form = standard_form(model)
    lower, upper = np.where(np.isinf(form.lower), -reach, 0.0), np.where(np.isinf(form.upper), reach, 0.0)
    row_lower, row_upper = (np.where(np.isinf(side), side, 0.0) for side in (form.row_lower, form.row_upper))
    form = replace(form, lower=lower, upper=upper, declared=(lower, upper), offset=0.0)
    ray = HighsModel(replace(form, row_lower=row_lower, row_upper=row_upper), relax=True).run(budget)
    if ray.objective > -1e-7 * model.units.objective:
        return

    def grows(values: Array) -> bool:
        return bool((np.abs(values) > 1e-7 * reach).any())

    bought = ray.at(form.columns_at(each.key for each in problem.equipment.purchases))[0]
    sizes = {
        each.name: each for each, new in zip(problem.equipment.measures, bought, strict=True) if grows(new)
    }
    own, flows = dict[str, None](), dict[str, None]()
    for prefix, case in zip(prefixes, problem.cases, strict=True):
        added = case.extension.by_variable(ray.values_if_any(prefix + OWN)) if case.extension else []
        own |= {variable.name: None for variable, values in added if grows(values)}
        flows |= {name: None for name in flow_names(case) if grows(ray.values_if_any(prefix + name))}
    remedies = [f"set {each.cap_key}" for each in sizes.values()] + [f"give {name} bounds" for name in own]
    remedy = " or ".join(remedies) or "limit the grid"
    raise UnboundedError(
        f"The problem is unbounded: ever more {' and '.join([*sizes, *own] or flows)} keeps lowering the "
        f"cost, so no answer is the cheapest. Check its costs, or {remedy}."
    ) from None
