"""The points of a sweep: the changes that each makes to the scenario, how the table shows them, and how
they reach a worker with no file read twice and no series sent twice.
"""

import datetime as dt
import io
import json
import pickle
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from itertools import product
from math import prod
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from hrps_pyomo.errors import InputError
from hrps_pyomo.formulas.tracing import trace
from hrps_pyomo.scenario import Scenario
from hrps_pyomo.scenario.fields import Table, shown
from hrps_pyomo.scenario.io.cache import Memo, Reading
from hrps_pyomo.scenario.sources import PandasSeries, Snapshot
from hrps_pyomo.scenario.tariff.urdb import Record
from hrps_pyomo.series import Samples
from hrps_pyomo.studies.runs import is_list

Point = dict[str, Any]
Points: TypeAlias = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]] | pd.DataFrame

MOST_POINTS = 1_000_000
_EXAMPLE = '{"storage.cost_per_kwh": [100, 200]}'


def list_points(points: Points) -> list[Point]:
    """The changes of each point. In a grid the last key changes fastest; an empty cell changes nothing."""
    if isinstance(points, pd.DataFrame):
        listed = _rows(points)
    elif isinstance(points, Mapping):
        listed = _grid(points)
    else:
        given: list[Any] = list(points) if is_list(points) else [points]
        if wrong := [each for each in given if not isinstance(each, Mapping)]:
            raise InputError(
                f"points must be a dict such as {_EXAMPLE}, a list of dicts of changes, or a DataFrame; "
                f"found {shown(wrong[0])}."
            )
        listed = [dict(each) for each in given]
    if not listed:
        raise InputError(f"The sweep has no points. Give some, as in {_EXAMPLE}.")
    return [{str(key): value for key, value in point.items()} for point in listed]


def variant_at(scenario: Scenario, point: Point) -> Scenario:
    """The scenario at a point. True keeps a table and false removes it, whatever else the point sets."""
    switches = {key: on for key, on in point.items() if _is_switch(scenario, key, on)}
    changes = {key: value for key, value in point.items() if key not in switches}
    return scenario.replace(changes | {key: False for key, on in switches.items() if not on})


def _is_switch(scenario: Scenario, key: str, value: Any) -> bool:
    named: Any = scenario
    for name in key.split("."):
        named = named.get(name) if isinstance(named, Mapping) else getattr(named, name, None)
    return isinstance(value, bool | np.bool_) and isinstance(named, Table)


def require_some_valid(scenario: Scenario, points: list[Point]) -> None:
    """Refuse a fault that no point's values can mend, such as a misspelt key."""
    messages = []
    for point in points:
        try:
            variant_at(scenario, point)
        except InputError as error:
            messages.append(str(error))
        else:
            return
    misspelt = all("is not a known key" in message for message in messages)
    if misspelt or (len(messages) > 1 and len(set(messages)) == 1):
        raise InputError(messages[0])


def points_table(points: list[Point]) -> pd.DataFrame:
    """A column for each key that any point changes."""
    return pd.DataFrame([{key: _cell(value) for key, value in point.items()} for point in points])


def _grid(axes: Mapping[str, Any]) -> list[Point]:
    for key, values in axes.items():
        is_series = isinstance(values, pd.Series) and isinstance(values.index, pd.DatetimeIndex)
        if not is_list(values) or is_series or isinstance(values, set | frozenset):
            raise InputError(f"{key} needs a list of values, as in {_EXAMPLE}, not {shown(values)}.")
    lists = [list(values) for values in axes.values()]
    if (count := prod(map(len, lists))) > MOST_POINTS:
        raise InputError(
            f"The grid has {count:,} points, over the {MOST_POINTS:,} allowed. Use fewer values."
        )
    return [dict(zip(axes, values, strict=True)) for values in product(*lists) if values]


def _rows(table: pd.DataFrame) -> list[Point]:
    if table.columns.has_duplicates:
        raise InputError(
            f"The points have two columns {table.columns[table.columns.duplicated()][0]}. Keep one."
        )
    return [
        {key: value for key, value in row.items() if pd.isna(value) is not True}
        for row in table.to_dict("records")
    ]


def _cell(value: Any) -> Any:
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if isinstance(value, str | int | float | dt.date):
        return value
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(value, default=_text, ensure_ascii=False, skipkeys=True)
    return _text(value)


def _text(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return f"series of {len(value):,} values" if value.name is None else str(value.name)
    if isinstance(value, Mapping):
        return dict(value)
    if callable(value):  # its own text would hold an address, which differs from run to run
        with suppress(InputError):
            return trace(value)
        return getattr(value, "__name__", "function")
    return "none" if value is None else str(value)


T = TypeVar("T")
Series = Samples | Snapshot | Record
_MEMO = "memo"


class _KeepingMemo(Memo):
    """Forgets no file, however many the points name."""

    def __init__(self) -> None:
        super().__init__()
        self._files: dict[Hashable, Any] = {}

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key in self._files:
            return self._files[key]
        found = super().get(key, compute)
        if isinstance(found, Record) or (isinstance(found, Reading) and not _is_in_memory(found)):
            self._files[key] = found
        return found


def _is_in_memory(reading: Reading) -> bool:
    return isinstance(reading.source, tuple) and any(
        isinstance(part, PandasSeries) for part in reading.source
    )


class SharedSeries:
    """The series of a base scenario, which each worker is sent once. A variant is pickled without them."""

    def __init__(self, series: list[Series]) -> None:
        self.series, self.memo = series, _KeepingMemo()

    @classmethod
    def of(cls, base: Scenario) -> "SharedSeries":
        packer = _Packer(io.BytesIO(), [])
        packer.dump(base)
        return cls(list(packer.unshared.values()))

    def adopt(self, scenario: Scenario) -> Scenario:
        """An equal scenario, whose variants keep every file they read."""
        return self.unpack(self.pack(scenario))

    def pack(self, variant: Scenario) -> bytes:
        packed = io.BytesIO()
        _Packer(packed, self.series).dump(variant)
        return packed.getvalue()

    def unpack(self, packed: bytes) -> Scenario:
        return _Unpacker(packed, self).load()

    def __reduce__(self) -> tuple[type, tuple[list[Series]]]:
        return SharedSeries, (self.series,)


class _Packer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: list[Series]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.places = {id(each): place for place, each in enumerate(shared)}
        self.unshared: dict[int, Series] = {}

    def persistent_id(self, part: Any) -> int | str | None:
        if isinstance(part, Series) and id(part) not in self.places:
            self.unshared[id(part)] = part
        return _MEMO if isinstance(part, Memo) else self.places.get(id(part))


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, shared: SharedSeries) -> None:
        super().__init__(io.BytesIO(packed))
        self.shared = shared

    def persistent_load(self, place: Any) -> Any:
        return self.shared.memo if place == _MEMO else self.shared.series[place]
