"""Standard formats: EPW, TMY3 and PVGIS weather, which pvlib parses, and NEM12 meter data."""

import io
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.files.delimited import Cells
from hrps_pyomo.readers.files.headings import facts_in
from hrps_pyomo.readers.table import Column, Table, typed_table

_EPW_COLUMNS = {
    # name: (unit, the number that marks a missing value)
    "ghi": ("W/m2", 9999),
    "dni": ("W/m2", 9999),
    "dhi": ("W/m2", 9999),
    "wind_speed": ("m/s", 999),
    "temp_air": ("°C", 99.9),
}
_EPW_TOP = re.compile(r'(?im)^"?LOCATION"?([,;\t])')
# The lines that tell the publisher, and the units.
_REMARKS = {"EPW": r"(?im)^(?:LOCATION|COMMENTS 2),.{0,500}", "PVGIS": r"(?m)^[A-Z].{0,500}"}
_TMY3_TOP = re.compile(r"(?im)^.*\n(Date \(MM/DD/YYYY\)([,;\t])Time \(HH:MM\))\2ETR")
_TMY3_STAMPS = "Date (MM/DD/YYYY),Time (HH:MM)"
_PVLIB_ERRORS = (ValueError, KeyError, IndexError, TypeError, AttributeError, OverflowError)


def read_weather(text: str) -> Table | None:
    """The table of an EPW, TMY3 or PVGIS file, or None for any other text."""
    head = text[:3000]
    if (top := _EPW_TOP.search(head)) and re.search(r"DATA PERIODS", text[:50_000], re.IGNORECASE):
        name, read, text = "EPW", _epw, _with_commas(text[top.start() :], top[1])
    elif top := _TMY3_TOP.search(head):
        text = text[top.start() : top.start(1)] + _TMY3_STAMPS.replace(",", top[2]) + text[top.end(1) :]
        name, read, text = "TMY3", _tmy3, _with_commas(text, top[2])
    elif head.startswith("Latitude (decimal degrees):") and "\nmonth,year\n" in head:
        name, read = "PVGIS", _pvgis
    else:
        return None
    try:
        with warnings.catch_warnings():
            # A cell that is not a number is reported later, with its place.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            data, facts = read(text)
        table = typed_table(pa.Table.from_pandas(data, preserve_index=False), f"{name} weather", facts)
        return replace(
            table, remarks=tuple(re.findall(_REMARKS[name], text)[:200]) if name in _REMARKS else ()
        )
    except _PVLIB_ERRORS as error:
        if name == "PVGIS":
            # Cut short or saved again, it is still an ordinary table that names its clock and its units.
            return None
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"this {name} file is damaged or was edited ({reason}); download it again") from None


def _with_commas(text: str, separator: str) -> str:
    """The text as it was before a spreadsheet saved it with its own separator and decimal mark."""
    return text if separator == "," else text.replace(",", ".").replace(separator, ",")


def _epw(text: str) -> tuple[pd.DataFrame, tuple[tuple[str, str], ...]]:
    from pvlib.iotools import read_epw

    # Without the quotes, the empty cells and the empty rows that a spreadsheet adds.
    text = "\n".join(filter(None, (line.rstrip(", ") for line in text.replace('"', "").splitlines())))
    data, site = read_epw(io.StringIO(text))
    table = data[["year", "month", "day", "hour"]].copy()
    if (stated := re.search(r"(?im)^DATA PERIODS,[^,]*, *(\d+)", text)) and (records := int(stated[1])) > 1:
        # Writers differ on what the field of minutes holds, but not on the order within an hour.
        hours = table.groupby(["year", "month", "day", "hour"], sort=False)
        if 60 % records or (hours.size() != records).any():
            raise ValueError(f"its header gives {records} records an hour, which not every hour has")
        table["minute"] = hours.cumcount().to_numpy() * (60 // records)
        table["hour"] -= 1
    for name, (unit, missing) in _EPW_COLUMNS.items():
        table[f"{name} ({unit})"] = data[name].where(data[name] < missing).to_numpy()
    facts = [("time zone", str(site["TZ"]))]
    # Like the hour, this offset is counted from the hour's end.
    if offset := re.search(r"(?i)Irradiance Time Offset \(h\):\s*(-?\d+\.?\d*)", text[:5000]):
        facts.append(("Irradiance Time Offset (h)", str(float(offset[1]) % 1)))
    return table, tuple(facts)


def _tmy3(text: str) -> tuple[pd.DataFrame, tuple[tuple[str, str], ...]]:
    from pvlib.iotools import read_tmy3

    data, site = read_tmy3(io.StringIO(text), map_variables=False)
    table = data[[name for name in data if not re.search("(?i)source|uncert", name)]]
    return table, (("time zone", str(site["TZ"])),)


def _pvgis(text: str) -> tuple[pd.DataFrame, tuple[tuple[str, str], ...]]:
    from pvlib.iotools import read_pvgis_tmy

    data, _ = read_pvgis_tmy(io.BytesIO(text.encode()), pvgis_format="csv", map_variables=False)
    lines = text.splitlines()
    if len(data) != sum(line[8:9] == ":" and line[:8].isdigit() for line in lines):
        raise ValueError("pvlib reads 8,760 rows, however many there are")
    data.insert(0, "time(UTC)", data.index)
    return data, facts_in([[line] for line in lines if line[:1].isalpha()])


_CHANNEL, _DAY, _EVENT = "200", "300", "400"
_NO_DATA = "N"
_LENGTHS = ("1", "5", "10", "15", "30", "60")


def is_nem12(cells: Cells) -> bool:
    """Whether the cells hold a channel's record (200), then a day's (300). The header is often left out."""
    kinds = " ".join(filter(str.isdecimal, cells.columns[0][:30].to_pylist()))
    return len(cells.columns) > 25 and bool(re.search(r"\b200 300\b", kinds))


def read_nem12(cells: Cells, separator: str | None) -> Table:
    """A table with a row for each interval, from a record for each channel and for each of its days."""
    days: list[tuple[str, ...]] = []
    lines: list[int] = []
    values: list[str] = []
    channel, count = None, 0
    for line, row in zip(cells.lines.tolist(), cells.rows(range(len(cells.lines))), strict=True):
        if row[0] == _CHANNEL:
            if row[8] not in _LENGTHS:
                raise InputError(
                    f"line {line} gives intervals of {row[8]!r} minutes; download the file again"
                )
            channel, count = (row[1], row[4], row[7], row[8]), 1440 // int(row[8])
        elif row[0] == _DAY and channel:
            quality = "".join(row[count + 2 : count + 3])
            if not quality[:1].isalpha() or not all(row[2 : count + 2]):
                raise InputError(f"line {line} lacks the {count} values of its day; download the file again")
            days.append((*channel, row[1]))
            lines.append(line)
            values += [""] * count if quality == _NO_DATA else row[2 : count + 2]
        elif row[0] == _EVENT and row[3] == _NO_DATA and days and row[1].isdecimal() and row[2].isdecimal():
            for period in range(max(int(row[1]), 1), min(int(row[2]), count) + 1):
                values[period - count - 1] = ""
    if not days:
        raise InputError("this NEM12 file holds no day of values; download it again")
    return _by_interval(days, np.array(lines), pa.array(values, pa.string()), separator)


def _by_interval(
    days: list[tuple[str, ...]], lines: np.ndarray, values: pa.StringArray, separator: str | None
) -> Table:
    nmi, channel, unit, length, date = zip(*days, strict=True)
    minutes = np.array(length, dtype=np.int64)
    counts = 1440 // minutes
    day = np.repeat(np.arange(len(days)), counts)
    start = (np.arange(len(day)) - (counts.cumsum() - counts)[day]) * minutes[day]
    clock = pa.array([f"{minute // 60:02}:{minute % 60:02}" for minute in range(1441)])
    columns = {
        "nmi": pa.array(nmi).take(day),
        "channel": pa.array(channel).take(day),
        "date": pa.array(date).take(day),
        "start": clock.take(start),
        "end": clock.take(start + minutes[day]),
        # With an exponent, the mark in 5.000 cannot be taken for that of thousands.
        "value": pc.replace_substring_regex(values, r"^(-?\d*)[.,](\d+)$", r"\1.\2e0"),
        "unit": pa.array(unit).take(day),
    }
    numbered = enumerate(columns.items(), 1)
    made = tuple(
        Column(j, (name,), cells, from_titles=name in ("nmi", "channel", "unit"))
        for j, (name, cells) in numbered
    )
    return Table(made, lines[day], "NEM12", separator, row_word="line" if separator else "row")
