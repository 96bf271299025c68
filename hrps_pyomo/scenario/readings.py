"""A scenario's files and pandas Series, read once and shared with its variants."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple

from hrps_pyomo import series
from hrps_pyomo.scenario.memo import Memo
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.sources import LIMIT_KEYS, SERIES_KEYS, FileSeries, PandasSeries
from hrps_pyomo.scenario.tariff.grid import TariffFile
from hrps_pyomo.series import Samples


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
