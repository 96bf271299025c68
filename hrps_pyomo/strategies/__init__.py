"""Interchangeable ways to solve a scenario."""

import sys

from hrps_pyomo import contracts
from hrps_pyomo.decomposition import cutting_planes
from hrps_pyomo.strategies.benders import Benders
from hrps_pyomo.strategies.collaborative.strategy import Collaborative
from hrps_pyomo.strategies.monolithic import Monolithic

__all__ = ["Benders", "Collaborative", "Monolithic"]

# The two import paths that release 0.1.0 documented and that have since moved.
sys.modules.setdefault(f"{__name__}.contracts", contracts)
sys.modules.setdefault(f"{__name__}.cutting_planes", cutting_planes)
