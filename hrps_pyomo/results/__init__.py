"""The independent bill and feasibility check, and the result they vouch for."""

from hrps_pyomo.results.assembly import make_result
from hrps_pyomo.results.billing import Bill, bill
from hrps_pyomo.results.feasibility import check
from hrps_pyomo.results.reading import read_result
from hrps_pyomo.results.result import Result
from hrps_pyomo.results.saving import require_saveable

__all__ = ["Bill", "Result", "bill", "check", "make_result", "read_result", "require_saveable"]
