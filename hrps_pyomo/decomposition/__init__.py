"""The cutting-plane method of Benders decomposition, and the solvers of its subproblems."""

from hrps_pyomo.problem.blocks import Layout

__all__ = ["Layout"]
