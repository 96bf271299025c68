"""The files that a scenario has read and the arrays that it has computed, shared with its variants."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hrps_pyomo import series
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.sources import LIMIT_KEYS, FileSeries, PandasSeries, plain, terms_of
from hrps_pyomo.scenario.tariff.urdb import Record, read_record
from hrps_pyomo.scenario.validation import named
from hrps_pyomo.series import Quantity, Samples, TimeGrid

T = TypeVar("T")


class Memo:
    """A cache of computed values, from which the least recently used are dropped.

    It keeps the latest `LEAST_RESULTS`, and earlier ones while all fit in `MOST_BYTES`. Its pickle is empty.
    """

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


class Reading(NamedTuple):
    """Parsed samples, with everything that they depend on."""

    source: Hashable
    samples: Samples


class Contents(NamedTuple):
    """All that one scenario has read."""

    readings: dict[str, Reading]  # by the dotted key of each series, or of each term of a sum
    record: Record | None

    @property
    def digests(self) -> dict[str, str]:
        digests = {key: reading.samples.digest for key, reading in self.readings.items()}
        return digests | ({"grid.tariff": self.record.digest} if self.record else {})


class Library:
    """Reads a scenario's files. What it has been given it serves again, whatever has become of the files."""

    def __init__(self, memo: Memo) -> None:
        self.memo = memo
        self._held: dict[Hashable, Any] = {}

    def add(self, scenario: Settings, contents: Contents) -> None:
        self._held |= {each.source: each for each in contents.readings.values()}
        self._held[scenario.grid.tariff] = contents.record

    def read(self, scenario: Settings) -> Contents:
        readings = {
            key: self._reading(scenario, key, spec, quantity)
            for series_key, quantity in scenario.series_keys.items()
            for key, spec in terms_of(series_key, scenario.setting(series_key)).items()
            if isinstance(spec, FileSeries | PandasSeries)
        }
        record = None
        if (tariff := scenario.grid.tariff) is not None:
            with named("grid.tariff: "):
                record = self._once(tariff, tariff.file, lambda: read_record(tariff.file, tariff.label))
        return Contents(readings, record)

    def _reading(
        self, scenario: Settings, key: str, spec: FileSeries | PandasSeries, quantity: Quantity
    ) -> Reading:
        timezone, currency = scenario.time.timezone, scenario.currency
        file, what = (spec.file, spec.source_key) if isinstance(spec, FileSeries) else (None, spec)
        source = (key, what, timezone, currency)

        def read() -> Reading:
            samples = series.read_samples(
                plain(spec),
                quantity,
                key=key,
                timezone=timezone,
                currency=currency,
                allow_inf=key.startswith(LIMIT_KEYS),
            )
            return Reading(source, samples)

        return self._once(source, file, read)

    def _once(self, source: Hashable, file: Path | None, read: Callable[[], T]) -> T:
        if source not in self._held:
            self._held[source] = self.memo.get((source, file and _file_version(file)), read)
        return self._held[source]


def _file_version(file: Path) -> Hashable:
    """What changes when a file is saved again."""
    try:
        status = file.stat()
    except (OSError, ValueError):
        return None  # the reader says what is wrong
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
