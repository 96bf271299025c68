"""Files, pandas objects and tariffs become one value per step of the time grid."""

from hrps_pyomo.readers.options import FileSeries
from hrps_pyomo.readers.reader import read_samples
from hrps_pyomo.readers.samples import Samples
from hrps_pyomo.readers.units import Quantity
from hrps_pyomo.series.calendars import Calendar, calendar_warnings
from hrps_pyomo.series.discretisation import Laid, Term, lay_on_grid, lay_sum
from hrps_pyomo.series.grid import TimeGrid, step_setting
from hrps_pyomo.series.panels import Panels
from hrps_pyomo.series.plausibility import STRONG_CURRENCIES
from hrps_pyomo.series.specs import SeriesSpec, TimeOfUse

__all__ = [
    "STRONG_CURRENCIES",
    "Calendar",
    "FileSeries",
    "Laid",
    "Panels",
    "Quantity",
    "Samples",
    "SeriesSpec",
    "Term",
    "TimeGrid",
    "TimeOfUse",
    "calendar_warnings",
    "lay_on_grid",
    "lay_sum",
    "read_samples",
    "step_setting",
]
