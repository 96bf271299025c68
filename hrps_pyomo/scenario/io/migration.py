"""Where release 0.1.0 laid series otherwise, for the results and sweeps that it saved.

It read time-of-use periods at each step's start, and averaged weather before a turbine or a tilt saw it.
"""

import numpy as np
import pandas as pd

from hrps_pyomo.arrays import Array
from hrps_pyomo.scenario.model import Scenario
from hrps_pyomo.scenario.sources import TimeOfUse
from hrps_pyomo.series.discretisation import from_periods


def as_released(scenario: Scenario) -> Scenario:
    """A scenario that 0.1.0 saved, with the series that it solved. Its weather is on the steps already."""
    time = scenario.data.grid.index
    changes = {
        key: pd.Series(values, time) if len(time) > 1 else float(values[0])
        for key, values in _changed_periods(scenario).items()
    }
    return scenario.replace(changes) if changes else scenario


def laid_as_released(scenario: Scenario) -> bool:
    """Whether 0.1.0 would have laid the same series on the steps, but for rounding."""
    data, wind = scenario.data, scenario.wind
    if "pv.irradiance" in data.parts and scenario.pv and scenario.pv.tilt:
        return False
    if wind and "wind.speed" in data.parts and not _same(wind.convert(data.wind_speed), data.wind_yield):
        return False
    return not _changed_periods(scenario)


def _changed_periods(scenario: Scenario) -> dict[str, Array]:
    """The values at each step's start, of the time-of-use series that change inside a step."""
    grid, changed = scenario.data.grid, {}
    for key, quantity in scenario.series_keys.items():
        if isinstance(spec := scenario.setting(key), TimeOfUse):
            parts = from_periods(spec, quantity, grid, scenario.currency)[0].values.reshape(len(grid), -1)
            if (parts != parts[:, :1]).any():
                changed[key] = parts[:, 0]
    return changed


def _same(one: Array, other: Array) -> bool:
    return np.allclose(one, other, rtol=1e-12, atol=0)
