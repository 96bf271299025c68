"""What the user asks: frozen, validated settings, from TOML files or from Python objects."""

from hrps_pyomo.scenario.bundled import write_example
from hrps_pyomo.scenario.io.loader import example, load
from hrps_pyomo.scenario.io.migration import as_released, laid_as_released
from hrps_pyomo.scenario.io.resolved import resolved_files, series_origins
from hrps_pyomo.scenario.model import Scenario
from hrps_pyomo.scenario.overrides import parse_setting, parse_value

__all__ = [
    "Scenario",
    "as_released",
    "example",
    "laid_as_released",
    "load",
    "parse_setting",
    "parse_value",
    "resolved_files",
    "series_origins",
    "write_example",
]
