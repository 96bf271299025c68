"""The plants."""

from hrps_pyomo.scenario.devices import Pv, Wind

__all__ = ["Pv", "Wind"]
