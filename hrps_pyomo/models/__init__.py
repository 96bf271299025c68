"""The Pyomo models. Each builder returns a plain ConcreteModel to print, extend and give to any solver.

Start with `formulations.py`, which states the paper's problems (22), (23), (24) and (35) as lists of calls.
The equations stand in `sizes.py`, `generators.py`, `storage.py`, `grid.py`, `tariff.py` and `finance.py`.
Numbers such as (17) are those of Brisset and Ogier (2017). Numbers such as (X1) mark what we add to their
model, as docs/model.md lists it. Units are kW, kWh and hours, where the paper has W, J and seconds.

A few words recur. A *future* is a scenario of stochastic programming. A *case* is one future in a group of
years; the paper has a single case. A *block* is consecutive steps of one case, such as a day. A *working*
size is the effective capacity after ageing. A *container* is the model, or the Pyomo Block of a case.
"""

from hrps_pyomo.extensions.additions import add_cost, add_size, add_supply
from hrps_pyomo.models.builders import build_day_model, build_full_model, build_master_model, linked_variables
from hrps_pyomo.solvers.standard_form import model_size

__all__ = [
    "add_cost",
    "add_size",
    "add_supply",
    "build_day_model",
    "build_full_model",
    "build_master_model",
    "linked_variables",
    "model_size",
]
