"""What a scenario, its variants and its futures have computed, so that a sweep computes it once."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hrps_pyomo import series
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.sources import LIMIT_KEYS, SERIES_KEYS, FileSeries, PandasSeries
from hrps_pyomo.scenario.tariff.grid import TariffFile
from hrps_pyomo.scenario.tariff.urdb import Record, read_record
from hrps_pyomo.scenario.validation import named
from hrps_pyomo.series import Samples, TimeGrid

T = TypeVar("T")


class Memo:
    """The latest `LEAST_RESULTS`, and earlier ones while all fit in `MOST_BYTES`. A pickle of it is empty."""

    LEAST_RESULTS = 32
    MOST_BYTES = 128 * 2**20

    def __init__(self) -> None:
        self._results: OrderedDict[Hashable, Any] = OrderedDict()
        self._bytes = 0
        self._lock = Lock()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            if key not in self._results:
                self._results[key] = compute()
                self._bytes += _size(self._results[key])
            self._results.move_to_end(key)
            while self._bytes > self.MOST_BYTES and len(self._results) > self.LEAST_RESULTS:
                self._bytes -= _size(self._results.popitem(last=False)[1])
            return self._results[key]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()


def _size(result: Any) -> int:
    """Roughly, in bytes."""
    if isinstance(result, tuple):
        return sum(map(_size, result))
    if isinstance(result, Samples):
        return result.edges.nbytes + result.values.nbytes
    if isinstance(result, TimeGrid):
        return 3 * result.edges.nbytes
    return result.nbytes if isinstance(result, np.ndarray) else 1000


# A scenario's files and pandas Series, read once and shared with its variants.


class Reading(NamedTuple):
    """Parsed samples, with everything that they depend on."""

    source: Hashable
    samples: Samples


def source_at(scenario: Settings, key: str) -> Any:
    table, name = key.split(".")
    return getattr(getattr(scenario, table), name, None)


def read_all(scenario: Settings, inherited: dict[str, Reading], memo: Memo) -> dict[str, Reading]:
    """The samples of each series that has any. Inherited ones are kept, whatever became of their files."""
    readings = {}
    for key in SERIES_KEYS:
        spec = source_at(scenario, key)
        if isinstance(spec, FileSeries | PandasSeries):
            readings[key] = _read(scenario, key, spec, inherited.get(key), memo)
    return readings


def _read(
    scenario: Settings, key: str, spec: FileSeries | PandasSeries, inherited: Reading | None, memo: Memo
) -> Reading:
    timezone, currency = scenario.time.timezone, scenario.currency
    source = (key, spec.source_key if isinstance(spec, FileSeries) else spec, timezone, currency)
    if inherited is not None and inherited.source == source:
        return inherited

    def read() -> Reading:
        samples = series.read_samples(
            plain(spec),
            SERIES_KEYS[key],
            key=key,
            timezone=timezone,
            currency=currency,
            allow_inf=key in LIMIT_KEYS,
        )
        return Reading(source, samples)

    return memo.get((source, file_version(spec)), read)


def plain(spec: Any) -> Any:
    return spec.to_pandas() if isinstance(spec, PandasSeries) else spec


def file_version(spec: FileSeries | PandasSeries | TariffFile) -> Hashable:
    """What changes when a file is saved again."""
    if isinstance(spec, PandasSeries):
        return None
    try:
        status = Path(spec.file).stat()
    except (OSError, ValueError):
        return None  # the reader says what is wrong
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


# What a scenario, its variants and its futures have read, so that none of them opens a file again.


class Contents(NamedTuple):
    """All that one scenario has read."""

    readings: dict[str, Reading]
    record: Record | None

    @property
    def digests(self) -> dict[str, str]:
        series = {key: reading.samples.digest for key, reading in self.readings.items()}
        return series | ({"grid.tariff": self.record.digest} if self.record else {})


class Library:
    """Unlike the memo, it serves what it holds whatever has become of the files."""

    def __init__(self, memo: Memo) -> None:
        self.memo = memo
        self._readings: dict[Hashable, Reading] = {}
        self._records: dict[TariffFile, Record] = {}

    def add(self, scenario: Settings, contents: Contents) -> None:
        self._readings |= {_identity(scenario, key): each for key, each in contents.readings.items()}
        if scenario.grid.tariff and contents.record:
            self._records[scenario.grid.tariff] = contents.record

    def read(self, scenario: Settings) -> Contents:
        held = {key: self._readings.get(_identity(scenario, key)) for key in SERIES_KEYS}
        readings = read_all(scenario, {key: each for key, each in held.items() if each}, self.memo)
        tariff = scenario.grid.tariff
        contents = Contents(readings, None if tariff is None else self._record(tariff))
        self.add(scenario, contents)
        return contents

    def _record(self, tariff: TariffFile) -> Record:
        with named("grid.tariff: "):
            return self._records.get(tariff) or self.memo.get(
                (tariff, file_version(tariff)), lambda: read_record(tariff.file, tariff.label)
            )


def _identity(scenario: Settings, key: str) -> Hashable:
    spec = source_at(scenario, key)
    if isinstance(spec, FileSeries):
        return key, spec.source_key
    return (key, spec) if isinstance(spec, PandasSeries) else None
