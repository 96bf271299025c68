"""A record as `hrps inspect` shows it: its periods and charges, before any site is known."""

import calendar
import datetime as dt
import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario.tariff.urdb.caveats import general_warnings
from hrps_pyomo.scenario.tariff.urdb.rates import ENERGY, FLAT, TIME_OF_USE, lay_record
from hrps_pyomo.scenario.tariff.urdb.record import Record
from hrps_pyomo.series import TimeGrid

_ANY_YEAR = TimeGrid("UTC", dt.date(2025, 1, 1), 365, 3600)
_UNITS = {"fixedchargefirstmeter": "fixedchargeunits", "mincharge": "minchargeunits"}
_TERMS = """
    fixedchargefirstmeter fixedmonthlycharge mincharge minmonthlycharge annualmincharge fueladjustmentsmonthly
    lookbackpercent lookbackrange lookbackmonths demandratchetpercentage demandwindow dgrules usenetmetering
    peakkwcapacitymin peakkwcapacitymax peakkwhusagemin peakkwhusagemax
""".split()  # noqa: SIM905
_COMMENTS = ("description", "basicinformationcomments", "energycomments", "demandcomments")


def describe(record: Record) -> dict[str, Any]:
    """In types that JSON has. `refusal` is why a site with no cap on its import could not use the record."""
    warnings: list[str] = []
    refusal = None
    try:
        warnings += general_warnings(record)
        warnings += lay_record(record, _ANY_YEAR, math.inf).notes
    except InputError as error:
        refusal = str(error)
    extra = record.model_extra or {}
    terms = {name: getattr(record, name) for name in _TERMS if np.any(getattr(record, name) or 0)}
    return {
        "format": "US Utility Rate Database record",
        "label": record.label,
        "utility": record.utility,
        "name": record.name,
        "energy": list(_periods(record, ENERGY, "kWh")),
        "time_of_use_demand": list(_periods(record, TIME_OF_USE, record.demandrateunit)),
        "flat_demand": list(_periods(record, FLAT, record.flatdemandunit)),
        "terms": terms | {units: getattr(record, units) for name, units in _UNITS.items() if name in terms},
        "comments": {name: " ".join(str(extra[name]).split()) for name in _COMMENTS if name in extra},
        "warnings": warnings,
        "refusal": refusal,
    }


def _periods(record: Record, structure: str, unit: str) -> Iterator[dict[str, Any]]:
    for period, tiers in record.scheduled(structure).items():
        yield {
            "period": period,
            "when": _when(record.periods(structure) == period),
            "tiers": [
                {"price": each.price, "sell": each.sell, "max": each.max or None, "unit": each.unit or unit}
                for each in tiers
            ],
        }


def _when(holds: NDArray[np.bool_]) -> list[str]:
    """A line for each set of months that have the same hours."""
    months: dict[str, list[int]] = {}
    for month in range(12):
        weekdays, weekends = (_hours(day[month]) for day in holds)
        kinds = {"weekdays": weekdays, "weekends": weekends} if weekdays != weekends else {"daily": weekdays}
        if times := "; ".join(f"{kind} {hours}" for kind, hours in kinds.items() if hours):
            months.setdefault(times, []).append(month)
    return [f"{_months(listed)}: {times}" for times, listed in months.items()]


def _runs(numbers: list[int]) -> Iterator[tuple[int, int]]:
    for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        members = [number for _, number in run]
        yield members[0], members[-1]


def _hours(holds: NDArray[np.bool_]) -> str:
    return ", ".join(
        f"{first:02}:00-{last + 1:02}:00" for first, last in _runs(np.flatnonzero(holds).tolist())
    )


def _months(months: list[int]) -> str:
    names = (dict.fromkeys(calendar.month_abbr[each + 1] for each in run) for run in _runs(months))
    return ", ".join(map("-".join, names))
