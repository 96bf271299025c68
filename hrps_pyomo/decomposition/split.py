"""The problem as separate linear programmes, for a user's own decomposition method.

    total cost = master's cost(x) + Σ_b block b's cost(x_b),    where each x_b is a copy of a part of x

Benders decomposition fixes the copies. Lagrangian relaxation puts a price on them instead, and ADMM adds a
quadratic penalty to the price.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from hrps_pyomo.arguments import require_choice
from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Constraints
from hrps_pyomo.errors import InputError
from hrps_pyomo.extensions.blocks import require_separable
from hrps_pyomo.extensions.equations import SLACK
from hrps_pyomo.models.formulations import block_model, master_model
from hrps_pyomo.models.sizes import add_size_constraints
from hrps_pyomo.problem.blocks import BLOCKS, Layout
from hrps_pyomo.problem.design import Design
from hrps_pyomo.problem.equipment import Key
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.solvers.highs import HighsModel
from hrps_pyomo.solvers.piqp import PiqpModel
from hrps_pyomo.solvers.standard_form import StandardForm, standard_form

Values: TypeAlias = Mapping[str, float] | pd.Series  # by the name of a linking variable


@dataclass(frozen=True, eq=False)
class BlockSolution:
    """The optimum of a block."""

    values: pd.Series  # of its linking variables
    cost: float  # its own part of the total cost, without the prices and the penalty
    bound: float  # a proven lower bound on its objective, with the prices and the penalty
    slopes: pd.Series  # of that objective, in each variable that is fixed


class Block:
    """One linear programme of a `Split`: a stretch of the horizon in one future and year, or the master.

    Attributes
    ----------
    links : list of str
        The names of the linking variables of which it has a copy.
    weight : float
        What one unit of its running cost adds to the total cost. Its `cost` has this factor already.
    model : pyomo.environ.ConcreteModel
        Its Pyomo model. Changes count if they are made before the first `solve`.
    """

    def __init__(self, build: Callable[[], pyo.ConcreteModel], keys: dict[str, Key], weight: float) -> None:
        self._build, self._keys, self.links, self.weight = build, keys, list(keys), weight

    @cached_property
    def model(self) -> pyo.ConcreteModel:
        return self._build()

    def solve(
        self,
        prices: Values | None = None,
        *,
        centre: Values | None = None,
        penalty: Values | float = 0.0,
        fixed: Values | None = None,
    ) -> BlockSolution:
        """Minimise cost + Σ price · x + Σ penalty / 2 · (x − centre)², over the linking variables x.

        Parameters
        ----------
        prices, centre, penalty : dict or pandas.Series
            By the variables' names. Those that this block lacks, and NaN, are ignored. One number will do
            as the penalty. A variable without a centre has no penalty.
        fixed : dict or pandas.Series, optional
            Values at which to hold variables in this solve.

        Returns
        -------
        BlockSolution
            InfeasibleError or UnboundedError is raised if there is none.

        Examples
        --------
        >>> block.solve({"storage_energy_kwh": 20.0}).values
        """
        price, middle, held = (self._by_link(each) for each in (prices, centre, fixed))
        weights = self._by_link(penalty if hasattr(penalty, "keys") else dict.fromkeys(self.links, penalty))
        if (weights < 0).any():
            raise InputError("penalty must not be negative.")
        weights = np.where(np.isnan(middle), 0.0, np.nan_to_num(weights))
        price, middle = np.nan_to_num(price), np.nan_to_num(middle)

        form, columns, is_free = self._form, self._form.columns_at(self._keys.values()), np.isnan(held)
        solver = self._quadratic if weights.any() else self._linear
        if isinstance(solver, PiqpModel):
            solver.set_squares(columns, weights)
        solver.set_costs(columns, form.cost[columns] + price - weights * middle)
        solver.set_bounds(
            columns, *(np.where(is_free, side[columns], held) for side in (form.lower, form.upper))
        )
        found = solver.run(None)
        x, slopes = found.at(columns)
        added = (price - weights * middle) @ x + weights @ x**2 / 2
        return BlockSolution(
            pd.Series(x, self.links),
            float(found.objective - added),
            float(found.bound + weights @ middle**2 / 2),
            pd.Series(slopes, self.links)[~is_free],
        )

    def _by_link(self, values: Any) -> Array:
        if values is not None and not hasattr(values, "keys"):
            raise InputError(f"Give a dict or a Series by the linking variables' names, not {values!r}.")
        found = np.array(
            [np.nan if values is None else values.get(name, np.nan) for name in self.links], float
        )
        if np.isinf(found).any():
            raise InputError(f"{self.links[int(np.isinf(found).argmax())]} is given an infinite number.")
        return found

    @cached_property
    def _form(self) -> StandardForm:
        form = standard_form(self.model)
        return replace(form, cost=self.weight * form.cost, offset=self.weight * form.offset)

    @cached_property
    def _linear(self) -> HighsModel:
        return HighsModel(self._form)

    @cached_property
    def _quadratic(self) -> PiqpModel:
        return PiqpModel(self._form, relative_gap=1e-5, options={"eps_duality_gap_rel": 1e-10})


class Split:
    """A problem as a master and its blocks, which only the linking variables tie together.

    Attributes
    ----------
    blocks : list of Block
        The stretches of the horizon, for one future and group of years after another. Each keeps the grid
        limits and the constraints on the sizes.
    master : Block
        Every linking variable, with all constraints among them, the user's included, and what they cost.
    variables : pandas.DataFrame
        For each linking variable: its `cost` per unit in the master, its `lower` and `upper` bounds, and a
        `scale` that is its order of magnitude.
    """

    def __init__(self, problem: Problem, constraints: Constraints | None, block: str) -> None:
        require_choice("block", block, BLOCKS)
        if problem.futures.risk_weight or not problem.is_linear:
            cause = "risk.weight ties the futures together" if problem.is_linear else "its cost is nonlinear"
            raise InputError(f"This scenario cannot be split into linear blocks: {cause}. Use task.evaluate.")
        require_separable(problem, block)
        self._layout = layout = Layout(problem, block)
        names, chances = layout.names, problem.futures.probabilities
        self.master = Block(
            partial(_master, layout, constraints), dict(zip(names, layout.keys, strict=True)), 1.0
        )
        self.blocks = [
            Block(
                partial(_block, layout, number, constraints),
                {names[column]: key for column, key in layout.links(number)},
                float(chances[layout.case(number).future] * layout.case(number).weight),
            )
            for number in layout.blocks
        ]

    @cached_property
    def variables(self) -> pd.DataFrame:
        layout, form = self._layout, standard_form(self.master.model)
        columns, scale = form.columns_at(layout.keys), np.full(layout.width, layout.problem.power_scale)
        scale[layout.size_columns] = layout.problem.typical_sizes
        scale[layout.state_columns] *= 4  # hours, as in the typical size of a store
        table = {"cost": form.cost, "lower": form.lower, "upper": form.upper}
        return pd.DataFrame(
            {name: each[columns] for name, each in table.items()} | {"scale": scale}, layout.names
        )

    def design(self, values: Values) -> Design:
        """The design among these values of the linking variables."""
        equipment = self._layout.problem.equipment
        return equipment.design([float(values[name]) for name in equipment.names])


def _master(layout: Layout, constraints: Constraints | None) -> pyo.ConcreteModel:
    model = master_model(layout, constraints)
    model.block_cost.fix(0.0)
    return model


def _block(layout: Layout, number: int, constraints: Constraints | None) -> pyo.ConcreteModel:
    """The subproblem (24), with the constraints that Benders leaves to the master or to a penalty."""
    problem, case = layout.problem, layout.case(number)
    model = block_model(layout, number, case)
    sizes = [model.find_component(name)[index] for name, index in layout.keys[layout.size_columns]]
    add_size_constraints(model, sizes, constraints)
    for name in (SLACK, *(f"over_{limit.name}_kw" for limit in case.tariff.limits)):
        if (slack := model.component(name)) is not None:
            slack.setub(0.0)
    model.first_state = pyo.ConstraintList(doc="kWh. The first state of charge lies within the store: (5d)")
    for store in problem.stores_of(case):
        start, end = (model.find_component(f"{store.device.prefix}level_{each}") for each in ("start", "end"))
        if layout.per_case == 1:  # both are copies of one variable
            model.first_state.add(start == end)
        else:
            model.first_state.add(start >= store.minimum(sizes))
            model.first_state.add(start <= store.energy.at(sizes))
    return model
