"""Where a scenario's series come from: a number, a file, time-of-use periods or a pandas Series."""

import hashlib
import numbers
import os
import re
from collections.abc import Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, get_args

import pandas as pd
from pydantic import BeforeValidator, PlainValidator, TypeAdapter

from hrps_pyomo.scenario.fields import Amount, Conflict, Finite, Limit, Switch, Table, shown
from hrps_pyomo.series import Quantity, specs

# The keys that hold a series, with what each measures. Named devices add theirs.
SERIES_KEYS = {
    "load.power": Quantity.POWER,
    "pv.irradiance": Quantity.IRRADIANCE,
    "wind.speed": Quantity.SPEED,
    "grid.buy_price": Quantity.PRICE,
    "grid.sell_price": Quantity.PRICE,
    "pv.output": Quantity.OUTPUT,
    "wind.output": Quantity.OUTPUT,
    "grid.import_limit_kw": Quantity.POWER,
    "grid.export_limit_kw": Quantity.POWER,
    "grid.co2_kg_per_kwh": Quantity.CARBON,
}
LIMIT_KEYS = ("grid.import_limit_kw", "grid.export_limit_kw")
MAX_TERMS = 100
_SERIES_KEY = rf"(?:{'|'.join(map(re.escape, SERIES_KEYS))}|devices\.[^.]+\.(?:irradiance|speed|output))"
LONG_SERIES_FILE = "resolved_series.parquet"
SERIES_FILE, FINE_SERIES_FILE = "resolved_series.csv", "resolved_fine_series.parquet"


def is_series_key(key: str) -> bool:
    """Whether a dotted key holds a series, or one term of a sum of series."""
    return bool(re.fullmatch(rf"{_SERIES_KEY}(\.terms)?(\.\d+)?", key))


def with_terms(key: str) -> str:
    """Spell out the short form of a sum's key: load.power.0.file is load.power.terms.0.file."""
    return re.sub(rf"^({_SERIES_KEY})(?=\.\d+(\.|$))", r"\1.terms", key)


def is_file_key(key: str) -> bool:
    """Whether a key may name a file. Its table is one value, which `extends` replaces whole."""
    return key == "grid.tariff" or is_series_key(key)


class Snapshot:
    """A private copy of a user's pandas Series, which nothing can change afterwards."""

    def __init__(self, series: pd.Series) -> None:
        self._series = series.copy(deep=True)

    def to_pandas(self) -> pd.Series:
        return self._series.copy(deep=True)

    @cached_property
    def digest(self) -> str:
        # Objects may be unhashable; the reader is the one to refuse them.
        hashable = self._series.map(repr) if self._series.dtype == object else self._series
        rows = pd.util.hash_pandas_object(hashable).to_numpy()
        return hashlib.sha256(rows.tobytes() + str(self._series.index.dtype).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and (other is self or other.digest == self.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        name = self._series.name
        return f"{'series' if name is None else name} ({len(self._series):,} values in memory)"


def _snapshot(value: Any) -> Snapshot:
    if not isinstance(value, pd.Series | Snapshot):
        raise ValueError(f"must be a pandas Series with a DatetimeIndex, not {shown(value)}.")
    return value if isinstance(value, Snapshot) else Snapshot(value)


class PandasSeries(Table):
    """A series in memory. It takes the adjustments of a file's series, so that a sweep can vary them."""

    values: Annotated[Snapshot, PlainValidator(_snapshot)]
    scale: Finite = 1.0
    add: Finite = 0.0
    min: Finite | None = None
    max: Finite | None = None
    repeat: Switch = False

    def model_post_init(self, context: Any) -> None:
        self.require_order("min", "max")

    def to_pandas(self) -> pd.Series:
        """A copy of the series, adjusted."""
        series = self.values.to_pandas()
        if (self.scale, self.add, self.min, self.max) == (1, 0, None, None):
            return series
        return (pd.to_numeric(series, errors="coerce") * self.scale + self.add).clip(self.min, self.max)


def plain(spec: Any) -> Any:
    """A series as the `series` package takes it."""
    return spec.to_pandas() if isinstance(spec, PandasSeries) else spec


def located(file: str | os.PathLike[str], folder: Path) -> Path:
    """`file` as an absolute path. One written on Windows, with backslashes, works everywhere."""
    text = os.fspath(file)
    if "\\" in text and not os.path.exists(folder / text):  # noqa: PTH110 (never raises)
        text = text.replace("\\", "/")
    return folder.absolute() / os.path.expanduser(text)  # noqa: PTH111 (likewise)


def _absolute(file: Any) -> Path:
    if not isinstance(file, str | os.PathLike):
        raise ValueError(f"must be the path of a file, not {shown(file)}.")
    return located(file, Path())


File = Annotated[Path, BeforeValidator(_absolute)]
"""A file that is found wherever the working directory moves to."""


class FileSeries(specs.FileSeries, Table):
    """A column of a file."""

    file: File


class Origin(Table):
    """Where a series came from: a file's name without its folder, and the tilt that was applied to it."""

    file: str | None = None
    column: str | int | tuple[str | int, ...] | None = None
    tilt: Finite | None = None
    azimuth: Finite | None = None


class SavedSeries(FileSeries):
    """A series in a result's folder."""

    origin: Origin


def origin_of(source: Any) -> Origin:
    """Where a series first came from, the same before a result is saved and after it is opened."""
    if isinstance(source, SavedSeries) and source.file.name in (
        SERIES_FILE,
        FINE_SERIES_FILE,
        LONG_SERIES_FILE,
    ):
        return source.origin
    # A result may be passed on; its author's folders need not be.
    return Origin(file=source.file.name, column=source.column) if isinstance(source, FileSeries) else Origin()


class Period(specs.Period, Table):
    value: Finite


class TimeOfUse(specs.TimeOfUse, Table):
    periods: tuple[Period, ...]

    def model_post_init(self, context: Any) -> None:
        if not self.periods:
            raise Conflict("periods", "is empty. Add a period, such as { value = 0.1 }.")


class LimitPeriod(Period):
    value: Limit


class LimitByTime(TimeOfUse):
    periods: tuple[LimitPeriod, ...]


class SeriesSum(Table):
    """Series that add up. A list is short for this table."""

    terms: Annotated[tuple[float | FileSeries | TimeOfUse | PandasSeries, ...], PlainValidator(tuple)]
    scale: Amount = 1.0


KINDS: dict[str, type[Table]] = {
    "file": FileSeries,
    "periods": TimeOfUse,
    "values": PandasSeries,
    "terms": SeriesSum,
}


def terms_of(key: str, source: Any) -> dict[str, Any]:
    """The series that add up to `source`, each by its own dotted key."""
    if not isinstance(source, SeriesSum):
        return {key: source}
    return {f"{key}.terms.{place}": term for place, term in enumerate(source.terms)}


def _series_or(constant: Any, kinds: Mapping[str, type[Table]] = KINDS) -> PlainValidator:
    """A series of one of `kinds`, or a number of the type `constant`."""
    checked_number = get_args(constant)[1].func

    def check(value: Any) -> Any:
        if isinstance(value, pd.Series | list | tuple):
            value = {"values" if isinstance(value, pd.Series) else "terms": value}
        if isinstance(value, specs.FileSeries | specs.TimeOfUse | PandasSeries | SeriesSum):
            return next(kind for key, kind in kinds.items() if hasattr(value, key)).model_validate(value)
        if isinstance(value, Mapping):
            named = [key for key in kinds if value.get(key) is not None] or ["file"]
            if len(named) > 1:
                raise ValueError(
                    f"has both `{named[0]}` and `{named[1]}`. Keep one, or replace the series whole."
                )
            if named == ["terms"]:
                value = {**value, "terms": checked_terms(value["terms"])}
            is_saved = named == ["file"] and value.get("origin") is not None
            return (SavedSeries if is_saved else kinds[named[0]]).model_validate(value)
        if isinstance(value, pd.DataFrame):
            raise ValueError('must be one pandas Series, not a DataFrame. Pick its column: frame["name"].')
        if not isinstance(value, numbers.Real) and not (isinstance(value, str) and value == "inf"):
            raise ValueError(
                'must be a number, a table such as { file = "data.csv", column = "name" }, a table of '
                f"periods, a pandas Series with a DatetimeIndex or a list of those, not {shown(value)}."
            )
        return checked_number(value)

    def check_term(value: Any) -> Any:
        if isinstance(term := check(value), SeriesSum):
            raise ValueError("is a list within a list. Write all the series in one list.")
        return term

    @cache
    def adapter() -> TypeAdapter[Any]:
        return TypeAdapter(tuple[Annotated[Any, PlainValidator(check_term)], ...])

    def checked_terms(terms: Any) -> Any:
        if not isinstance(terms, list | tuple) or not 0 < len(terms) <= MAX_TERMS:
            raise ValueError(
                f"must list from 1 to {MAX_TERMS} series, which are added up. For one value per step, give "
                "a file or a pandas Series with a DatetimeIndex."
            )
        return adapter().validate_python(terms)

    return PlainValidator(check)


Source = Annotated[float | FileSeries | TimeOfUse | PandasSeries | SeriesSum, _series_or(Finite)]
AmountSource = Annotated[float | FileSeries | TimeOfUse | PandasSeries | SeriesSum, _series_or(Amount)]
LimitSource = Annotated[
    float | FileSeries | LimitByTime | PandasSeries | SeriesSum,
    _series_or(Limit, KINDS | {"periods": LimitByTime}),
]
