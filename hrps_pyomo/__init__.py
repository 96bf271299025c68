"""Size the PV, wind and storage of a railway power substation with a year of storage control."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hrps_pyomo.errors import HrpsError, InfeasibleError, InputError, SolverError, UnboundedError
from hrps_pyomo.version import __version__ as __version__

if TYPE_CHECKING:
    from hrps_pyomo.contracts import Outcome, Strategy, Task
    from hrps_pyomo.control.replay import replay
    from hrps_pyomo.optimisation.result import Result, read_result
    from hrps_pyomo.optimisation.solve import solve
    from hrps_pyomo.problem.design import Design
    from hrps_pyomo.results.controller import Controller
    from hrps_pyomo.scenario import Scenario, example, load
    from hrps_pyomo.strategies import Benders, Collaborative, Monolithic
    from hrps_pyomo.studies.compare import compare
    from hrps_pyomo.studies.futures import value_of_futures
    from hrps_pyomo.studies.ranges import cost_curve, ranges
    from hrps_pyomo.studies.study import study
    from hrps_pyomo.studies.sweep.folder import read_sweep
    from hrps_pyomo.studies.sweep.runner import sweep
    from hrps_pyomo.traction import traction_load


# Imported on first use, so that `hrps --help` loads no numerical library.
_HOMES = {
    "Benders": "strategies",
    "Collaborative": "strategies",
    "Controller": "results.controller",
    "Design": "problem.design",
    "Monolithic": "strategies",
    "Outcome": "contracts",
    "Result": "optimisation.result",
    "Scenario": "scenario",
    "Strategy": "contracts",
    "Task": "contracts",
    "compare": "studies.compare",
    "cost_curve": "studies.ranges",
    "example": "scenario",
    "load": "scenario",
    "ranges": "studies.ranges",
    "read_result": "optimisation.result",
    "read_sweep": "studies.sweep.folder",
    "replay": "control.replay",
    "solve": "optimisation.solve",
    "study": "studies.study",
    "sweep": "studies.sweep.runner",
    "traction_load": "traction",
    "value_of_futures": "studies.futures",
}

_MODULES = ("models", "report", "solvers", "testing", "traction")

__all__ = [
    "Benders",
    "Collaborative",
    "Controller",
    "Design",
    "HrpsError",
    "InfeasibleError",
    "InputError",
    "Monolithic",
    "Outcome",
    "Result",
    "Scenario",
    "SolverError",
    "Strategy",
    "Task",
    "UnboundedError",
    "compare",
    "cost_curve",
    "example",
    "load",
    "ranges",
    "read_result",
    "read_sweep",
    "replay",
    "solve",
    "study",
    "sweep",
    "traction_load",
    "value_of_futures",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
