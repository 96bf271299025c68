"""Pyomo builders. Each returns a plain ConcreteModel to print, extend and give to any Pyomo solver."""

from hrps_pyomo.extensions.additions import add_cost, add_supply
from hrps_pyomo.models.builders import build_day_model, build_full_model, build_master_model, linked_variables
from hrps_pyomo.solvers.standard_form import model_size

__all__ = [
    "add_cost",
    "add_supply",
    "build_day_model",
    "build_full_model",
    "build_master_model",
    "linked_variables",
    "model_size",
]
