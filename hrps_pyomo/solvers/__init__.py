"""HiGHS and Ipopt behind one interface: compile a Pyomo model once, pin variables, re-solve, read duals."""

from hrps_pyomo.solvers.highs import HighsModel
from hrps_pyomo.solvers.ipopt import IpoptModel

__all__ = ["HighsModel", "IpoptModel"]
