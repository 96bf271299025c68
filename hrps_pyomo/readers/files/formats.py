"""A path becomes a table. The kind of file is told from its content, never from its name."""

import difflib
from functools import lru_cache
from pathlib import Path

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.cells.table import Table
from hrps_pyomo.readers.files import binary
from hrps_pyomo.readers.files.delimited import SEPARATORS, decode, split
from hrps_pyomo.readers.files.framing import frame
from hrps_pyomo.readers.files.weather import read_weather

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
        if (size := path.stat().st_size) > binary.MAX_BYTES:
            raise InputError(f"its {size / 2**20:,.0f} MB are {binary.TOO_LARGE}")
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
        return binary.read_workbook(content, sheet)
    if sheet is not None:
        raise InputError("this is not an xlsx workbook, so it has no sheets; leave out sheet")
    if content.startswith(b"PAR1"):
        return binary.read_parquet(content)
    for start, kind in _OTHER_KINDS.items():
        if content.startswith(start) and (start != b"<" or content[1:2] in b"!?hH"):
            raise InputError(f"this is {kind}")
    text, encoding = decode(content, encoding)
    if not text.strip():
        raise InputError("the file is empty; give one with time stamps and values")
    if weather := read_weather(text):
        return weather
    cells, separator = split(text)
    return frame(cells, f"{encoding} text separated by {SEPARATORS[separator]}", separator)


def _not_a_file(path: Path) -> str:
    if path.exists():
        return f"{path} is {'a folder' if path.is_dir() else 'not an ordinary file'}; name a file"
    beside = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
    near = difflib.get_close_matches(path.name, beside, n=1)
    return f"no such file: {path}; " + (f"did you mean {near[0]!r}?" if near else "correct the path")
