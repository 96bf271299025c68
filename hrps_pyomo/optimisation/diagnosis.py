"""Why an extended model has no optimum. The kernel cannot tell beforehand, so HiGHS is asked afterwards."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from hrps_pyomo.decomposition.master import FAR, Master
from hrps_pyomo.errors import InfeasibleError, SolverError, UnboundedError
from hrps_pyomo.extensions.equations import OWN, SLACK
from hrps_pyomo.models.formulations import full_model
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.design import Flows
from hrps_pyomo.problem.equipment import SizeRows
from hrps_pyomo.problem.problem import NEGLIGIBLE, Problem
from hrps_pyomo.solvers import HighsModel
from hrps_pyomo.solvers.standard_form import standard_form


@contextmanager
def explained(problem: Problem, constraints: SizeRows | None) -> Iterator[None]:
    """Under an extension, a solver's failure becomes the error that names its cause, if one is found."""
    if problem.extension is None:
        yield
        return
    Master(Layout(replace(problem, extension=None), "horizon"), constraints)  # says if no sizes are possible
    try:
        yield
    except (InfeasibleError, UnboundedError, SolverError) as error:
        if not isinstance(error, UnboundedError):
            _require_feasible(problem, constraints)
        if not isinstance(error, InfeasibleError):
            _require_bounded(problem, constraints)
        if isinstance(error, UnboundedError):
            raise SolverError(
                "The solver found the extended model unbounded, but no cost falls without end. "
                "Give the extension's variables bounds, or use hrps.Monolithic()."
            ) from error
        raise


def _require_feasible(problem: Problem, constraints: SizeRows | None) -> None:
    """Break the limits and the extension's rows as little as can be, and name what then stays broken."""
    assert problem.extension is not None
    model = full_model(problem, constraints=constraints, penalty=1.0)
    overs = [each for each in model.component_objects(pyo.Var) if each.name.startswith("over_")]
    # Where a row and a limit conflict, it is the row that gives way.
    broken = ((0.9 if each.name == SLACK else 1.0) * pyo.quicksum(each.values()) for each in overs)
    model.total_cost.set_value(model.units.objective / problem.power_scale * pyo.quicksum(broken))
    if (links := model.component("pays_fixed_cost")) is not None:
        links.deactivate()
    solver = HighsModel(model)
    solution, noise = solver.run(None), 10 * NEGLIGIBLE * problem.power_scale
    is_held = (problem.equipment.smallest == problem.equipment.largest).all()
    subject = "These sizes cannot" if is_held else "No design within the size bounds and constraints can"
    for name in (SLACK, *(each.name for each in overs)):
        if not (at := np.flatnonzero(solution.values_if_any(name) > noise)).size:
            continue
        first, others = solver.form.columns[name].keys[at[0]], f" and {at.size - 1:,} more" * (at.size > 1)
        if name == SLACK:
            raise InfeasibleError(
                f"{subject} meet the extension's rules and the grid's limits. The closest answer still "
                f"breaks {problem.extension.row_names[first[0]]}{others}. Loosen that, or allow more."
            ) from None
        key, when = name.removeprefix("over_"), problem.horizon.time[first].isoformat()
        limit = f"grid.{key}" if "limit" in key else f"the extension's cap on {key}"
        raise InfeasibleError(
            f"{subject} keep to {limit}, with the extension as it is. The closest answer is still "
            f"{solution.values(name)[at[0]]:,.6g} kW over at {when}{others}. "
            "Raise the limit, allow more equipment, or change the extension's supplies."
        ) from None


def _require_bounded(problem: Problem, constraints: SizeRows | None) -> None:
    """Look for a direction in which no bound or row is ever met, and along which the cost falls."""
    assert problem.extension is not None
    model, case = (
        full_model(
            problem.with_equipment(problem.equipment.continuous_relaxation()), constraints=constraints
        ),
        problem.cases[0],
    )
    if (links := model.component("pays_fixed_cost")) is not None:
        links.deactivate()
    steepest = 1e3 * problem.price_scale
    slope = (
        0.0
        if case.nonlinear is None
        else float(np.fmin(case.nonlinear.marginal(FAR * problem.power_scale), steepest))
    )
    far = slope * problem.horizon.dt * pyo.quicksum(model.import_kw.values())
    if case.tariff.norms.size:
        far += model.units.objective * pyo.quicksum(model.overrun_kw.values())
    model.curved_cost.set_value(far)
    form, reach = standard_form(model), problem.power_scale
    lower, upper = np.where(np.isinf(form.lower), -reach, 0.0), np.where(np.isinf(form.upper), reach, 0.0)
    row_lower, row_upper = (np.where(np.isinf(side), side, 0.0) for side in (form.row_lower, form.row_upper))
    rays = replace(
        form,
        lower=lower,
        upper=upper,
        declared=(lower, upper),
        row_lower=row_lower,
        row_upper=row_upper,
        offset=0.0,
    )
    ray = HighsModel(rays, relax=True).run(None)
    if ray.objective > -1e-7 * model.units.objective:
        return

    def grows(values: np.ndarray) -> bool:
        return bool((np.abs(values) > 1e-7 * reach).any())

    bought = ray.at(form.columns_at(each.key for each in problem.equipment.purchases))[0]
    sizes = dict.fromkeys(
        each for each, new in zip(problem.equipment.measures, bought, strict=True) if grows(new)
    )
    own = [
        each.name for each, values in problem.extension.by_variable(ray.values_if_any(OWN)) if grows(values)
    ]
    names = [*(each.name for each in sizes), *own] or [
        name for name in Flows._fields if grows(ray.values(name))
    ]
    remedies = [f"set {each.cap_key}" for each in sizes] + [f"give {name} bounds" for name in own]
    raise UnboundedError(
        f"The extended problem is unbounded: ever more {' and '.join(names)} keeps lowering the cost, so no "
        f"answer is the cheapest. Check its costs, or {' or '.join(remedies) or 'limit the grid'}."
    ) from None
