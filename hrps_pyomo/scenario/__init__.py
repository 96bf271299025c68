"""What the user asks: frozen, validated settings, from TOML files or from Python objects."""

from hrps_pyomo.scenario.files import load
from hrps_pyomo.scenario.model import Scenario
from hrps_pyomo.scenario.overrides import parse_setting, parse_value

__all__ = ["Scenario", "load", "parse_setting", "parse_value"]
