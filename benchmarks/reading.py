"""Seconds to read synthetic files at 10 minutes, beside pandas told their layout; and how they grow."""

import multiprocessing
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from hrps_pyomo.readers.files import formats as opening
from hrps_pyomo.series import FileSeries, Quantity, read_samples

ZONE = "Europe/Paris"
COLUMN = "load_kw"
REPEATS = 3


def measure() -> dict[str, float]:
    """The best of three readings of each file, none of them from the cache."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for years in (1, 10):
            table = _synthetic(years)
            for layout, (write, peer) in _LAYOUTS.items():
                write(table, path := Path(folder) / f"{layout}.csv")
                for suffix, read in (("", _read), ("_pandas", peer)):
                    name = f"{layout}_{years}_year{'s' * (years > 1)}{suffix}_seconds"
                    seconds[name] = _best_time(partial(read, path), table[COLUMN].to_numpy())
    return seconds


def growth() -> dict[str, float]:
    """For each layout, the CPU time and the peak memory of ten years over those of one."""
    writers = {name: write for name, (write, _) in _LAYOUTS.items()} | _REPORTS
    ratios = {}
    with tempfile.TemporaryDirectory() as folder:
        for layout, write in writers.items():
            costs = []
            for years in (1, 10):
                write(table := _synthetic(years), path := Path(folder) / f"{layout}.csv")
                # A process of its own, whose peak is that of this file alone.
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    costs.append(pool.submit(_cost, path, table[COLUMN].to_numpy()).result())
            (seconds, memory), (more_seconds, more_memory) = costs
            ratios |= {
                f"{layout}_time_ratio": more_seconds / seconds,
                f"{layout}_memory_ratio": more_memory / memory,
            }
    return ratios


def _cost(path: Path, expected: np.ndarray) -> tuple[float, int]:
    """CPU seconds, and the bytes that Python, NumPy and Arrow hold at their peaks."""
    seconds = _best_time(partial(_read, path), expected, time.process_time)
    opening.parse.cache_clear()
    tracemalloc.start()
    _read(path)
    return seconds, tracemalloc.get_traced_memory()[1] + pa.default_memory_pool().max_memory()


def _synthetic(years: int) -> pd.DataFrame:
    index = pd.date_range("2015", str(2015 + years), freq="10min", tz=ZONE, inclusive="left", name="time")
    values = np.random.default_rng(0).uniform(0, 9000, (len(index), 4)).round(2)
    return pd.DataFrame(values, index, [COLUMN, "irradiance", "wind_speed", "price"])


def _write_tidy(table: pd.DataFrame, path: Path) -> None:
    table.to_csv(path)


def _write_european(table: pd.DataFrame, path: Path) -> None:
    table.tz_localize(None).to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")


def _write_blocks(table: pd.DataFrame, path: Path) -> None:
    lines = []
    for day, values in table[COLUMN].groupby(table.index.date):
        lines += [f"Report for {day}", f"period,{COLUMN}", *(f"{i},{v}" for i, v in enumerate(values, 1))]
    path.write_text("\n".join(lines))


def _write_fixed_width(table: pd.DataFrame, path: Path) -> None:
    stamps = np.datetime_as_string(table.index.tz_localize(None), "m")
    rows = (f"{stamp}{value:12.2f}" for stamp, value in zip(stamps, table[COLUMN], strict=True))
    path.write_text("\n".join([f"{'time':16}{COLUMN:>12}", *rows]))


def _write_nem12(table: pd.DataFrame, path: Path) -> None:
    days = zip(np.unique(table.index.date), table[COLUMN].to_numpy().reshape(-1, 144), strict=True)
    rows = (f"300,{day:%Y%m%d},{','.join(map(str, values))},A,,," for day, values in days)
    path.write_text("\n".join(["100,NEM12,,,", "200,SYNTHETIC,E1,1,E1,N1,1,kW,10,", *rows, "900"]))


def _pandas_tidy(path: Path) -> np.ndarray:
    table = pd.read_csv(path)
    return table.set_index(pd.to_datetime(table["time"], format="ISO8601", utc=True))[COLUMN].to_numpy()


def _pandas_european(path: Path) -> np.ndarray:
    table = pd.read_csv(path, sep=";", decimal=",")
    times = pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M").dt.tz_localize(ZONE, ambiguous="infer")
    return table.set_index(times)[COLUMN].to_numpy()


_LAYOUTS = {"tidy": (_write_tidy, _pandas_tidy), "european": (_write_european, _pandas_european)}
_REPORTS = {"blocks": _write_blocks, "fixed_width": _write_fixed_width, "nem12": _write_nem12}


def _read(path: Path) -> np.ndarray:
    opening.parse.cache_clear()
    spec = FileSeries(file=path, column=None if path.stem == "nem12" else COLUMN)
    return read_samples(spec, Quantity.POWER, key="load", timezone=ZONE).values


def _best_time(
    read: Callable[[], np.ndarray], expected: np.ndarray, clock: Callable[[], float] = time.perf_counter
) -> float:
    times = []
    for _ in range(REPEATS):
        start = clock()
        values = read()
        times.append(clock() - start)
        np.testing.assert_allclose(values, expected, rtol=1e-15)
    return min(times)


if __name__ == "__main__":
    for name, value in (measure() | growth()).items():
        print(f"{name:36}{value:8.3f}")
