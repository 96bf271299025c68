"""Saving a command's tables under --out, without ever replacing a file that is not an earlier one of them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from hrps_pyomo.cli.output import say
from hrps_pyomo.runtime.files import csv_text
from hrps_pyomo.runtime.folders import Writer

if TYPE_CHECKING:
    import pandas as pd

# How each table began in the releases that recorded no hashes, by the start of its name.
_RELEASED_HEADERS = {
    "compare.csv": "strategy,days,status,total_cost,",
    "ranges.csv": "size,smallest,optimal,largest,",
    "cost_curve.csv": "pv_area_m2,wind_area_m2,storage_power_kw,",
    "replay.csv": "controller,total_cost,",
    "breaches.csv": "controller,time,",
    "dispatch_": "time,load_kw,pv_kw,",
}


def _is_released_table(path: Path) -> bool:
    headers = (header for name, header in _RELEASED_HEADERS.items() if path.name.startswith(name))
    return path.read_bytes().startswith(tuple(header.encode() for header in headers))


_WRITER = Writer("table", _is_released_table, backup="previous")


def require_replaceable(folder: Path, names: Iterable[str]) -> None:
    """Refuse, before any long work, a folder where one of these files is the user's."""
    _WRITER.require_replaceable(folder / name for name in names)


def as_csv(table: "pd.DataFrame") -> str:
    return csv_text(list(table.columns), table.itertuples(index=False))


def save(folder: Path, files: Mapping[str, str | bytes]) -> None:
    _WRITER.write((folder / name, content) for name, content in files.items())
    say(f"\nSaved in {folder}: {', '.join(files)}")
