"""Each solver behind the common interface, as a parameter that is skipped where it is not installed."""

import importlib.util
import shutil

import pytest

from hrps_pyomo.solvers import HighsModel, IpoptModel
from hrps_pyomo.solvers.piqp import PiqpModel
from hrps_pyomo.solvers.pyomo_solver import PyomoSolverModel

needs_glpk = pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")
needs_cbc = pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed")
needs_ipopt = pytest.mark.skipif(not importlib.util.find_spec("cyipopt"), reason="Ipopt is not installed")


class GlpkModel(PyomoSolverModel):
    def __init__(self, model):
        super().__init__(model, "glpk")


SOLVERS = [
    HighsModel,
    PiqpModel,
    pytest.param(IpoptModel, marks=needs_ipopt),
    pytest.param(GlpkModel, marks=needs_glpk),
]
