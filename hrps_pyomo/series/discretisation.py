"""Time-of-use periods become intervals."""

import numpy as np

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.clock import counted, show_time
from hrps_pyomo.readers.units import Quantity, parse_unit
from hrps_pyomo.series.calendar_checks import idle_settings
from hrps_pyomo.series.calendars import first_matches
from hrps_pyomo.series.grid import TimeGrid
from hrps_pyomo.series.repairing import check_currency
from hrps_pyomo.series.resampling import Intervals
from hrps_pyomo.series.specs import TimeOfUse

_REMEDY = "end the list with a period that has only a value"


def from_periods(
    spec: TimeOfUse, quantity: Quantity, grid: TimeGrid, currency: str
) -> tuple[Intervals, list[str]]:
    """Each step, cut wherever a period may start or end, in the model's unit."""
    unit = parse_unit(spec.unit, quantity, currency)
    if unit.per_interval:
        raise InputError(
            f"periods have no interval to spread {unit.name} over; state them in {quantity.value}"
        )
    check_currency(unit, currency, None)
    edges, places = first_matches(spec.periods, grid)
    if (unmatched := np.flatnonzero(places[:, 0] < 0)).size:
        first = grid.index[unmatched[0]]
        raise InputError(
            f"no period matches {counted(unmatched.size, 'step')}, the first on {first.day_name()} "
            f"{first.isoformat(' ', 'minutes')}; {_REMEDY}"
        )
    warnings = idle_settings({f"periods.{place}": each for place, each in enumerate(spec.periods)})
    # Tariff sheets write "06:00-21:59", and mean the last minute too.
    if (holes := places < 0).any():
        places = np.where(holes, places[:, :1], places)
        warnings.append(
            f"no period matches part of {counted(holes.any(axis=1).sum(), 'step')}, first at "
            f"{show_time(edges[holes.argmax()], grid.timezone)}, so the value at the step's start holds on; "
            f"close the gap between the hours, or {_REMEDY}"
        )
    values = np.array([each.value for each in spec.periods], dtype=float)[places.ravel()]
    return Intervals(edges, unit.convert(values, grid.step_seconds)), warnings
