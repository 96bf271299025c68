"""A sweep's variants of one scenario, made with no file read twice and sent with no series sent twice."""

import io
import pickle
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from hrps_pyomo.scenario import Scenario
from hrps_pyomo.scenario.io.cache import Memo, Reading
from hrps_pyomo.scenario.sources import PandasSeries, Snapshot
from hrps_pyomo.scenario.tariff.urdb import Record
from hrps_pyomo.series import Samples

T = TypeVar("T")
Shelved = Samples | Snapshot | Record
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


class Shelf:
    """The series of a base scenario. A variant is packed without them, for a worker with the same shelf."""

    def __init__(self, series: list[Shelved]) -> None:
        self.series, self.memo = series, _KeepingMemo()

    @classmethod
    def of(cls, base: Scenario) -> "Shelf":
        packer = _Packer(io.BytesIO(), [])
        packer.dump(base)
        return cls(list(packer.unshelved.values()))

    def adopt(self, scenario: Scenario) -> Scenario:
        """An equal scenario, whose variants keep every file they read."""
        return self.unpack(self.pack(scenario))

    def pack(self, variant: Scenario) -> bytes:
        packed = io.BytesIO()
        _Packer(packed, self.series).dump(variant)
        return packed.getvalue()

    def unpack(self, packed: bytes) -> Scenario:
        return _Unpacker(packed, self).load()

    def __reduce__(self) -> tuple[type, tuple[list[Shelved]]]:
        return Shelf, (self.series,)


class _Packer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shelved: list[Shelved]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.places = {id(each): place for place, each in enumerate(shelved)}
        self.unshelved: dict[int, Shelved] = {}

    def persistent_id(self, part: Any) -> int | str | None:
        if isinstance(part, Shelved) and id(part) not in self.places:
            self.unshelved[id(part)] = part
        return _MEMO if isinstance(part, Memo) else self.places.get(id(part))


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, shelf: Shelf) -> None:
        super().__init__(io.BytesIO(packed))
        self.shelf = shelf

    def persistent_load(self, place: Any) -> Any:
        return self.shelf.memo if place == _MEMO else self.shelf.series[place]
