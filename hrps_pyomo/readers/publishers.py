"""What publishers leave unsaid in their files. To add a publisher, add a row.

A row yields to the user's options and to the heading of the time column, and overrides a file's notes.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hrps_pyomo.readers.table import Column, Table

# The whole hours from UTC that are nearest to the sun's time at the file's longitude.
SOLAR_BAND = "solar band"


@dataclass(frozen=True)
class Publisher:
    name: str
    signs: tuple[str, ...]
    """Patterns that must all be words of `Table.wording`, which is the same however a file was saved."""
    source: str
    columns: str = ""
    """A pattern for the names of the columns that the row holds for."""
    clock: str | None = None
    stamps: Literal["end", "mostly end"] | None = None
    """The second yields to stamps that run through whole days as starts do."""
    date_order: Literal["dmy", "mdy"] | None = None
    missing: float | None = None
    units: Mapping[str, str] = field(default_factory=dict)


_AEMO = 'The vignette "NEM timestamps" of the R package aemo, which cites the National Electricity Rules'
_DWD_UNITS = {"fg_lberg": "J/cm2", "fd_lberg": "J/cm2", "gs_10": "J/cm2", "ds_10": "J/cm2"}
_DWD_RECORDS = "DWD's catalogue, urn:x-wmo:md:de.dwd.cdc::OBS_DEU_PT10M_RAD-L and OBS_DEU_PT10M_SD"

# The first row that fits holds.
PUBLISHERS = (
    Publisher("AEMO, NEM12", ("^nem 12",), _AEMO, clock="UTC+10:00"),
    Publisher(
        "AEMO, market data", ("settlementdate", "regionid|rrp"), _AEMO, clock="UTC+10:00", stamps="end"
    ),
    Publisher(
        "CAISO, prices",
        ("intervalstarttime gmt", "node id|lmp type"),
        "Downloads of the OASIS report PRC_LMP, whose column MW holds the price",
        units={"mw": "USD/MWh"},
    ),
    Publisher(
        "DWD, hourly sunlight",
        ("mess datum(?! woz)", "mess datum woz"),
        "The wetterdienst manual: MESS_DATUM is the UTC of a whole hour of true solar time. "
        "That it ends the hour shows in the files: their ZENIT is that of half an hour before",
        clock="UTC",
        stamps="end",
        missing=-999,
        units=_DWD_UNITS,
    ),
    Publisher(
        "DWD, ten minutes",
        ("stations id", "mess datum", "(gs|ff) 10"),
        _DWD_RECORDS,
        clock="UTC",
        stamps="end",
        missing=-999,
        units=_DWD_UNITS,
    ),
    Publisher(
        "Enedis, load curve",
        ("identifiant prm", "horodate", "valeur"),
        "Open-source clients of Enedis's Data Connect; not confirmed for every kind of meter",
        stamps="mostly end",
    ),
    Publisher(
        "KNMI, hourly",
        ("stn", "yyyymmdd", "hh?"),
        "The legend in KNMI's files: hour 5 runs from 04:00 to 05:00 UT",
        clock="UTC",
    ),
    Publisher(
        "NASA POWER, local solar time",
        ("nasa power(?!.* in utc)",),
        "https://power.larc.nasa.gov/docs/services/api/temporal/hourly/",
        clock=SOLAR_BAND,
    ),
    Publisher(
        "OMIE",
        ("omie mercado de electricidad",),
        "OMIE's published reports, whose days have 23 and 25 hours as Spain's do",
        clock="Europe/Madrid",
        date_order="dmy",
    ),
    Publisher(
        "Open-Meteo, mean sunlight",
        ("utc offset seconds",),
        "https://openmeteo.substack.com/p/improved-solar-radiation-forecast",
        columns=r"(radiation|irradiance)(?!_instant)",
        stamps="end",
    ),
    Publisher(
        "PVGIS",
        ("radiation database pvgis|^epw .* (irradiance time offset|ecmwf era)",),
        "https://joint-research-centre.ec.europa.eu/pvgis-online-tool/pvgis-tools/hourly-radiation_en; "
        "its EPW files hold the hours of its CSV files, whatever zone their header names",
        clock="UTC",
    ),
    Publisher("PVWatts", ("pv ?watts",), "The title of its hourly downloads"),
    Publisher("NREL, TMY3", ("^tmy 3",), "The TMY3 files that come with pvlib", missing=-9900),
)
_UNKNOWN = Publisher("", (), "")


def publisher_of(table: Table, column: Column) -> Publisher:
    """The row for this column of values; one that says nothing if there is none."""
    for each in PUBLISHERS:
        signed = all(re.search(rf"\b(?:{sign})\b", table.wording) for sign in each.signs)
        if signed and re.search(each.columns, column.name.lower()):
            return each
    return _UNKNOWN
