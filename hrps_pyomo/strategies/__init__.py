"""Interchangeable ways to solve a scenario."""

from hrps_pyomo.strategies.benders import Benders
from hrps_pyomo.strategies.collaborative import Collaborative
from hrps_pyomo.strategies.monolithic import Monolithic
from hrps_pyomo.strategies.solving import solve

__all__ = ["Benders", "Collaborative", "Monolithic", "solve"]
