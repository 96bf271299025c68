"""What a scenario, its variants and its futures have read, so that none of them opens a file again."""

from collections.abc import Hashable
from typing import NamedTuple

from hrps_pyomo.scenario.memo import Memo
from hrps_pyomo.scenario.messages import named
from hrps_pyomo.scenario.readings import Reading, file_version, read_all, source_at
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.sources import SERIES_KEYS, FileSeries, PandasSeries
from hrps_pyomo.scenario.tariff.grid import TariffFile
from hrps_pyomo.scenario.urdb import Record, read_record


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
