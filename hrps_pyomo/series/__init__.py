"""Files, pandas objects and tariffs become one value per step of the time grid."""

from hrps_pyomo.series.calendars import Calendar
from hrps_pyomo.series.grid import TimeGrid
from hrps_pyomo.series.laying import lay_on_grid
from hrps_pyomo.series.panels import on_panels
from hrps_pyomo.series.reading import read_samples
from hrps_pyomo.series.samples import Samples
from hrps_pyomo.series.specs import FileSeries, SeriesSpec, TimeOfUse
from hrps_pyomo.series.units import Quantity

__all__ = [
    "Calendar",
    "FileSeries",
    "Quantity",
    "Samples",
    "SeriesSpec",
    "TimeGrid",
    "TimeOfUse",
    "lay_on_grid",
    "on_panels",
    "read_samples",
]
