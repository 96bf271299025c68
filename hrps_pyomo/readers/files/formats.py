"""Opens a file as a table: text, a workbook or Parquet, told apart by content and never by name."""

import datetime as dt
import difflib
import io
import warnings
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.files.delimited import SEPARATORS, cells_from_rows, check_size, split_text
from hrps_pyomo.readers.files.encoding import decode
from hrps_pyomo.readers.files.standards import read_weather
from hrps_pyomo.readers.files.structure import find_table
from hrps_pyomo.readers.samples import MOST_VALUES
from hrps_pyomo.readers.table import NO_STAMPS, Table, listed, normalised, typed_table
from hrps_pyomo.readers.times.layouts import find_layout

MAX_BYTES = 256 * 2**20
TOO_LARGE = f"past the limit of {MAX_BYTES // 2**20} MB; export only the columns and the period that you need"
_PROBED_ROWS = 300
_LONG_PARQUET_ROWS = 500_000
_LAST_EXCEL_ROW = 2**20


def read_workbook(content: bytes, sheet: str | int | None) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if (size := sum(part.file_size for part in archive.infolist())) > MAX_BYTES:
                raise InputError(f"it unpacks to {size / 2**20:,.0f} MB, {TOO_LARGE}")
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError(
                    "this is an archive, not an xlsx workbook; unpack it, or save it as xlsx or CSV"
                )
        import openpyxl

        with warnings.catch_warnings():
            # About styles and extensions, which do not bear on values.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = _choose_sheet(book.worksheets, sheet)
            cells = cells_from_rows(_sheet_rows(chosen))
            # A text file opened with the wrong separator has each line in one cell, spaces and all.
            lines = [row[0] for _, row in _sheet_rows(chosen)] if len(cells.columns) == 1 else []
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in zip, zlib, XML or openpyxl, each in its own way.
        raise InputError(f"the workbook is damaged ({error}); save it again") from None
    separator = None
    if any(cell.upper().startswith("LOCATION") for cell in cells.columns[0][:5].to_pylist()):
        rows = lines or map(",".join, cells.rows(range(len(cells.lines))))
        if weather := read_weather("\n".join(rows)):
            return weather
    if lines:
        cells, separator = split_text("\n".join(lines))
    return find_table(cells, f"workbook, sheet {chosen.title!r}", separator)


def _choose_sheet(sheets: list[Any], wanted: str | int | None) -> Any:
    titles = [each.title for each in sheets]
    if wanted is None:
        found = sheets if len(sheets) == 1 else [each for each in sheets if _holds_series(each)]
        if not found:
            raise InputError(f"in the sheets {listed(titles)}, {NO_STAMPS}")
        if len(found) > 1:
            raise InputError(
                f"the sheets {listed([each.title for each in found])} hold series; choose with sheet"
            )
        return found[0]
    found = [each for each in sheets if each.title == str(wanted)]
    found = found or [each for each in sheets if normalised(each.title) == normalised(str(wanted))]
    found = found or [each for number, each in enumerate(sheets, 1) if str(number) == str(wanted)]
    if len(found) != 1:
        raise InputError(f"no sheet {wanted!r}; the sheets are {listed(titles)}")
    return found[0]


def _holds_series(sheet: Any) -> bool:
    try:
        table = find_table(cells_from_rows(islice(_sheet_rows(sheet), _PROBED_ROWS)), "", None)
        return bool(find_layout(table, None).per_day) or len(table.lines) > 3
    except InputError:
        return False


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    # Exporters often state the wrong extent.
    sheet.reset_dimensions()
    for number, row in enumerate(islice(sheet.iter_rows(values_only=True), _LAST_EXCEL_ROW), 1):
        if texts := [_cell_text(value) for value in row]:
            yield number, texts


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, the point in 1.234 cannot be taken for a thousands mark.
        return f"{value:.0f}" if value.is_integer() else repr(value) + ("" if "e" in repr(value) else "e0")
    if isinstance(value, dt.datetime) and value.year <= 1900:
        # A time of 24:00 is stored as the first day of Excel's calendar.
        value -= dt.datetime(1899, 12, 31)
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def read_parquet(content: bytes) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        check_size(about.num_rows, about.num_columns)
        if (size := sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))) > MAX_BYTES:
            raise InputError(f"it unpacks to {size / 2**20:,.0f} MB, {TOO_LARGE}")
        return typed_table(file.read(use_threads=False), "Parquet")
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged ({str(error).strip()}); write it again") from None


def long_parquet_column(path: Path, name: str, time_name: Any, where: dict[str, Any]) -> pd.Series | None:
    """One column of a Parquet file of many rows, by its one column of zoned time stamps; else None."""
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file:
            if file.read(4) != b"PAR1":
                return None
        import pyarrow.parquet as pq

        rows, schema = pq.read_metadata(path).num_rows, pq.read_schema(path)
        times = [each for each in schema if pa.types.is_timestamp(each.type)]
        if (
            rows <= _LONG_PARQUET_ROWS
            or len(times) != 1
            or not times[0].type.tz
            or time_name not in (None, times[0].name)
        ):
            return None
        if name not in schema.names or not pa.types.is_floating(schema.field(name).type):
            return None
        if rows > MOST_VALUES:
            raise InputError(f"{rows:,} rows are past the limit of {MOST_VALUES:,}; export a shorter period")
        filters = [(key, "==", value) for key, value in where.items()] or None
        data = pq.read_table(path, columns=[times[0].name, name], filters=filters)
    except (pa.ArrowException, OSError, UnicodeError):
        return None  # the general reader says what is wrong
    return pd.Series(data[1].to_numpy(), pd.DatetimeIndex(data[0].to_pandas())) if data.num_rows else None


_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password; save it as plain xlsx or CSV",
    b"\x1f\x8b": "a compressed file; unpack it",
    b"%PDF": "a PDF document; download the data as CSV or xlsx",
    b"\x89HDF": "an HDF5 or NetCDF file; export the series as CSV or Parquet",
    b"<": "a web page or XML; download the data as CSV or xlsx",
    b"{": "JSON; download the data as CSV or xlsx",
}


def open_table(path: Path, sheet: str | int | None, encoding: str | None) -> Table:
    try:
        if not path.is_file():
            raise InputError(_not_a_file(path))
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"its {size / 2**20:,.0f} MB are {TOO_LARGE}")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; check the path and its permissions"
        ) from None
    return parse(content, sheet, encoding)


# Keyed by the content itself: a file that has changed is never answered from here.
@lru_cache(maxsize=3)
def parse(content: bytes, sheet: str | int | None, encoding: str | None) -> Table:
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_workbook(content, sheet)
    if sheet is not None:
        raise InputError("this is not an xlsx workbook, so it has no sheets; leave out sheet")
    if content.startswith(b"PAR1"):
        return read_parquet(content)
    for start, kind in _OTHER_KINDS.items():
        if content.startswith(start) and (start != b"<" or content[1:2] in b"!?hH"):
            raise InputError(f"this is {kind}")
    text, encoding = decode(content, encoding)
    if not text.strip():
        raise InputError("the file is empty; give one with time stamps and values")
    if weather := read_weather(text):
        return weather
    cells, separator = split_text(text)
    return find_table(cells, f"{encoding} text separated by {SEPARATORS[separator]}", separator)


def _not_a_file(path: Path) -> str:
    if path.exists():
        return f"{path} is {'a folder' if path.is_dir() else 'not an ordinary file'}; name a file"
    beside = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
    near = difflib.get_close_matches(path.name, beside, n=1)
    return f"no such file: {path}; " + (f"did you mean {near[0]!r}?" if near else "correct the path")
