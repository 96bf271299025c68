"""Read a result's CSV tables, also after a spreadsheet has saved them in its own way."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hrps_pyomo.runtime.files import spreadsheet_safe


class Damage(Exception):
    """What is wrong with a saved file."""


def read_table(
    path: Path, numbers: Sequence[str], stamps: str | None = None, may_be_empty: Sequence[str] = ()
) -> pd.DataFrame:
    """The named columns, wherever they stand. Other columns, and rows such as totals, are passed over."""
    wanted = [stamps, *numbers] if stamps else list(numbers)
    cells = _cells(path, wanted)
    decimal_comma = _has_decimal_commas(pd.concat([cells[name] for name in numbers]))
    table = pd.DataFrame({name: _numbers(cells[name], decimal_comma) for name in numbers}, index=cells.index)
    unreadable = ~np.isfinite(table)
    for name in may_be_empty:
        unreadable[name] &= cells[name] != ""
    if stamps:
        table[stamps] = _instants(cells[stamps])
        unreadable[stamps] = table[stamps].isna()
    if unreadable.any(axis=None):
        line = unreadable.any(axis=1).idxmax()
        name = unreadable.loc[line].idxmax()
        kind = "an ISO time with its offset" if name == stamps else "a plain number"
        raise Damage(f"{path.name}, line {line}: {name} is {cells.at[line, name]!r}, not {kind}")
    return table


def _cells(path: Path, wanted: list[str]) -> pd.DataFrame:
    """The cells as text, by line number."""
    text = _text(path)
    header = re.search(rf"^.*\b{wanted[-1]}\b.*$", text, re.MULTILINE | re.IGNORECASE)
    if header is None:
        raise Damage(f"{path.name} has no column {wanted[-1]}")
    # A user's own column may hold any separator in its name, so the one beside a known name counts first.
    beside = re.findall(rf'([,;\t|])[ "]*{wanted[-1]}|{wanted[-1]}[ "]*([,;\t|])', header[0], re.IGNORECASE)
    separator = "".join(beside[0]) if beside else max(",;\t|", key=header[0].count)
    try:
        cells = pd.read_csv(
            io.StringIO(text[header.start() :]),
            sep=separator,
            header=None,
            usecols=range(len(next(csv.reader([header[0]], delimiter=separator, skipinitialspace=True)))),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (ValueError, csv.Error) as error:
        raise Damage(f"{path.name} is not a CSV table ({str(error).strip()})") from None
    cells.index += text.count("\n", 0, header.start()) + 1
    headings = [name.strip() for name in cells.iloc[0]]
    cells = pd.DataFrame({name: cells.iloc[1:, _place(path, name, headings)].str.strip() for name in wanted})
    return cells[cells[wanted[0]].str.contains(r"\d")]


def _place(path: Path, name: str, headings: list[str]) -> int:
    """The column of this name, as it was written or else in any case."""
    written = {name.strip(), spreadsheet_safe(name).strip()}
    places = [k for k, each in enumerate(headings) if each in written] or [
        k for k, each in enumerate(headings) if each.lower() == name.lower()
    ]
    if len(places) != 1:
        raise Damage(f"{path.name} has {'more than one' if places else 'no'} column {name}")
    return places[0]


def _text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise Damage(f"cannot open {path.name} ({error.strerror})") from None
    # All that is read is ASCII, but for a device's name, so any code page will do.
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _has_decimal_commas(cells: pd.Series) -> bool:
    """Only where some comma cannot be a thousands mark, as that of 4,207 could."""
    if cells.str.contains(".", regex=False).any():
        return False
    with_comma = cells[cells.str.contains(",", regex=False)]
    return not with_comma.str.fullmatch(r"-?[1-9]\d{0,2}(?:,\d{3})+").all()


def _numbers(cells: pd.Series, decimal_comma: bool) -> np.ndarray:
    """NaN where a cell is no number."""
    if decimal_comma:
        cells = cells.str.replace(",", ".")
    try:
        return cells.to_numpy(dtype=float)  # exact, which pd.to_numeric is not
    except ValueError:
        return cells.where(pd.to_numeric(cells, errors="coerce").notna(), "nan").to_numpy(dtype=float)


def _instants(cells: pd.Series) -> pd.Series:
    with_offset = cells.where(cells.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d:?\d\d)$"))
    return pd.to_datetime(with_offset, format="ISO8601", utc=True, errors="coerce")
