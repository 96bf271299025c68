"""The containers of a model's components: the model itself, and a Pyomo Block for each case and device."""

from typing import Any

import pyomo.environ as pyo

from hrps_pyomo.arrays import Array, Indices
from hrps_pyomo.extensions.additions import Additions, Model
from hrps_pyomo.problem.devices.base import Device
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.solvers.annotations import Units


def new_model(
    name: str, problem: Problem, objective_scale: float, for_user: bool = False
) -> pyo.ConcreteModel:
    """An empty model that knows its problem, and the orders of magnitude by which solvers scale it.

    One that is `for_user` will be given to a function of `extend=`, and so guards its components' names.
    """
    model = (Model if for_user else pyo.ConcreteModel)(name=name)
    model.problem, model.curves = problem, []
    model.additions = Additions(problem.cases[0].weight if len(problem.cases) == 1 else None)
    model.units = Units(problem.power_scale, objective_scale, {})
    return model


def case_containers(model: pyo.ConcreteModel) -> list[pyo.Block]:
    """Where each case's components go: the model itself if there is one case, and else `model.case[k]`."""
    problem = model.problem
    if len(problem.cases) == 1:
        return [model]
    model.case = pyo.Block(range(len(problem.cases)), doc="The operation in one future and group of years")
    for case, container in zip(problem.cases, model.case.values(), strict=True):
        container.future, container.years = problem.futures.names[case.future], case.years
    return list(model.case.values())


def device_container(parent: pyo.Block, device: Device) -> pyo.Block:
    """Where a device's components go: the parent for pv, wind and storage, and else `parent.device[name]`."""
    if not device.block:
        return parent
    if parent.component("device") is None:
        names = [each.block for each in parent.model().problem.equipment.devices if each.block]
        parent.device = pyo.Block(names, doc="The variables and constraints of one named device")
    return parent.device[device.block]


def add_steps(container: pyo.Block, steps: range) -> None:
    """The set of steps, their start times, and their length `dt` in hours."""
    horizon = container.model().problem.horizon
    container.steps = pyo.RangeSet(steps[0], steps[-1], doc="The steps, counted from the horizon's start")
    container.time, container.dt = horizon.time, horizon.dt


def by_step(container: pyo.Block, series: Array | Indices) -> dict[int, Any]:
    """A series in the container's steps, as plain numbers, which Pyomo multiplies faster than NumPy's."""
    steps = container.steps
    return dict(zip(steps, series[steps.first() : steps.last() + 1].tolist(), strict=True))
