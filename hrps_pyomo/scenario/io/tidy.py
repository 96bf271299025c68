"""Writing series as tidy files that read back to the same bits."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hrps_pyomo.arrays import Array
from hrps_pyomo.runtime.files import csv_text
from hrps_pyomo.series import TimeGrid


def tidy_csv(time: pd.DatetimeIndex, columns: Mapping[str, Array]) -> bytes:
    """A `time` column of interval starts, in ISO form with their offsets, then `columns`."""
    # Arrow prints the shortest exact digits, many times faster than pandas.
    import pyarrow
    import pyarrow.csv

    wall, utc = (each.tz_localize(None).to_numpy("datetime64[s]") for each in (time, time.tz_convert("UTC")))
    offsets, which = np.unique((wall - utc).astype(np.int64) // 60, return_inverse=True)
    stamps = wall.astype("U19") if (wall.astype(np.int64) % 60).any() else wall.astype("M8[m]").astype("U16")
    suffixes = np.array(
        [f"{'-' if each < 0 else '+'}{abs(each) // 60:02}:{abs(each) % 60:02}" for each in offsets]
    )
    table = pyarrow.table({"time": np.char.add(stamps, suffixes[which]), **columns})
    file = io.BytesIO()
    file.write(csv_text(table.column_names, ()).encode())
    pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
    return file.getvalue()


def tidy_parquet(grid: TimeGrid, columns: Mapping[str, Array]) -> bytes:
    """The same table as `tidy_csv`, for more rows than text can hold or be read back quickly."""
    import pyarrow

    return _parquet({"time": pyarrow.array(grid.edges[:-1], pyarrow.timestamp("s", "UTC")), **columns})


def long_parquet(grid: TimeGrid, parts: Mapping[str, Array]) -> bytes:
    """Series that each cut the steps into their own number of parts, as rows of time, series and value."""
    import pyarrow

    start, end = grid.edges[[0, -1]]
    times = np.concatenate([np.arange(start, end, (end - start) // each.size) for each in parts.values()])
    places = np.repeat(np.arange(len(parts)), [each.size for each in parts.values()])
    table = {
        "time": pyarrow.array(times, pyarrow.timestamp("s", "UTC")),
        "series": pyarrow.array(list(parts)).take(places),
        "value": np.concatenate([each.ravel() for each in parts.values()]),
    }
    return _parquet(table)


def _parquet(columns: Mapping[str, Any]) -> bytes:
    import pyarrow
    import pyarrow.parquet

    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), file)
    return file.getvalue()
