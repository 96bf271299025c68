"""Interchangeable ways to solve a scenario."""

from hrps_pyomo.strategies.benders import Benders
from hrps_pyomo.strategies.collaborative.strategy import Collaborative
from hrps_pyomo.strategies.monolithic import Monolithic

__all__ = ["Benders", "Collaborative", "Monolithic"]
