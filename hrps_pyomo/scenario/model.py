"""The scenario: everything a study asks, as one immutable value."""

import hashlib
import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ValidationError

from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario.data import Memo, Reading, ScenarioData, lay_out, read_all
from hrps_pyomo.scenario.fields import REMOVABLE, Table, whole
from hrps_pyomo.scenario.listing import as_html, flattened
from hrps_pyomo.scenario.messages import explain, with_origin
from hrps_pyomo.scenario.overrides import overridden
from hrps_pyomo.scenario.tables import Economics, Load, Pv, Storage, Time, Wind
from hrps_pyomo.scenario.tariff import Grid

FORMAT = 1


def _readable_format(version: int) -> int:
    if version > FORMAT:
        raise ValueError(f"is {version}, but this version reads format {FORMAT}. Upgrade hrps_pyomo.")
    return version


class Scenario(Table):
    """A site, its tariff and the equipment to size. Each argument is a dict with the keys of its TOML table.

    >>> Scenario(load={"power": kilowatts}, grid={"buy_price": 0.12},
    ...          storage={"cost_per_kwh": 250, "cost_per_kw": 200})          # doctest: +SKIP

    Series are read, or copied, at once: what happens to a file or a pandas object later changes nothing.
    """

    format: Annotated[int, whole(1, math.inf), AfterValidator(_readable_format)] = FORMAT
    name: str = ""
    currency: str = "EUR"
    time: Time = Time()
    load: Load
    pv: Annotated[Pv | None, REMOVABLE] = None
    wind: Annotated[Wind | None, REMOVABLE] = None
    storage: Annotated[Storage | None, REMOVABLE] = None
    grid: Grid
    economics: Economics = Economics()

    _readings: dict[str, Reading]
    _memo: Memo

    def __init__(self, /, *unnamed: Any, **tables: Any) -> None:
        if unnamed:
            raise InputError(
                "Scenario takes its tables by name, as in load={...}. Open a file with hrps.load(path)."
            )
        self._fill(tables, {}, {}, Memo())

    # Keeps pydantic from calling __init__ again from inside its validation.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def _fill(
        self, tables: Any, origins: Mapping[str, str], inherited: dict[str, Reading], memo: Memo
    ) -> Self:
        try:
            self.__pydantic_validator__.validate_python(tables, self_instance=self)
        except ValidationError as error:
            raise explain(error, Scenario, origins) from None
        try:
            readings = read_all(self, inherited, memo)
        except InputError as error:
            raise with_origin(error, origins) from None
        BaseModel.__setattr__(self, "_readings", readings)
        BaseModel.__setattr__(self, "_memo", memo)
        return self

    @classmethod
    def _from_tables(cls, tables: Any, origins: Mapping[str, str]) -> Self:
        return cls.__new__(cls)._fill(tables, origins, {}, Memo())

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with changes given by dotted key, such as `{"storage.cost_per_kwh": 150}`.

        A key may reach into a series or a list, or name a whole table. None removes a table or restores a
        default. Series already read are not read again.
        """
        tables = overridden(self, changes, Scenario)
        return self.__new__(type(self))._fill(tables, {}, self._readings, self._memo)

    @cached_property
    def data(self) -> ScenarioData:
        """The series on the time grid."""
        return lay_out(self, self._readings, self._memo)

    def settings(self) -> dict[str, Any]:
        """Every dotted key with its value, defaults included, in types that JSON has. No limit is "inf"."""
        return dict(flattened(self))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the settings and the data, the same on every run and wherever the files are."""
        places = {f"{key}.{name}" for key in self._readings for name in ("file", "values")}
        content = {key: value for key, value in flattened(self) if key not in places}
        content |= {key: reading.samples.digest for key, reading in self._readings.items()}
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __getstate__(self) -> dict[str, Any]:
        # The arrays on the grid would double the pickle and come back writeable.
        state = super().__getstate__()
        return {
            **state,
            "__dict__": {key: value for key, value in state["__dict__"].items() if key != "data"},
        }

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self

    # pydantic's own ways in would skip the checks or the reading, or raise its errors.
    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        return self.replace(update or {})

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Self:
        return obj if isinstance(obj, cls) else cls._from_tables(obj, {})

    def __repr__(self) -> str:
        time = self.time
        span = "the load's days" if time.days is None else f"{time.days:,} day{'s' * (time.days > 1)}"
        start = f" from {time.start}" if time.start else ""
        devices = ", ".join(name for name in ("pv", "wind", "storage") if getattr(self, name) is not None)
        name = f" {self.name!r}" if self.name else ""
        return f"<Scenario{name}: {span}{start} at {time.step_minutes} min; {devices or 'no equipment'}>"

    __str__ = __repr__

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return as_html(self)
