"""The scenario: everything a study asks, as one immutable value."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import ValidationError

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.scenario.data import ScenarioData, lay_out
from hrps_pyomo.scenario.devices import Connection
from hrps_pyomo.scenario.fields import Conflict
from hrps_pyomo.scenario.fingerprint import fingerprint
from hrps_pyomo.scenario.futures import future_tables
from hrps_pyomo.scenario.io.cache import Contents, Library, Memo
from hrps_pyomo.scenario.listing import as_html, flattened
from hrps_pyomo.scenario.overrides import overridden
from hrps_pyomo.scenario.plausibility import plausibility_warnings
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.tables import probabilities
from hrps_pyomo.scenario.tariff.billing import Billing, lay_billing
from hrps_pyomo.scenario.tariff.grid import LaidCharge
from hrps_pyomo.scenario.tariff.urdb import Record
from hrps_pyomo.scenario.tariff.urdb.rates import month_days
from hrps_pyomo.scenario.validation import explain, named, with_origin

_ENDLESS_KW = 1e20  # solvers take a limit from here up as none


class FutureScenario(NamedTuple):
    """One future as a scenario of its own."""

    name: str
    probability: float
    scenario: "Scenario"


class Scenario(Settings):
    """A site, its tariff and the equipment to size. It cannot be changed; `replace` makes a changed copy.

    Series are read or copied at once, so a later change to a file or a pandas object has no effect.

    Parameters
    ----------
    **tables
        Each table of a scenario file as a dict with the same keys. `load` and `grid` are required.

    Examples
    --------
    >>> site = Scenario(
    ...     time={"start": "2025-01-06", "days": 7},
    ...     load={"power": 1500},
    ...     grid={"buy_price": 0.12},
    ...     storage={"cost_per_kwh": 250, "cost_per_kw": 200},
    ... )
    >>> list(site.equipment)
    ['storage']
    """

    _contents: Contents
    _memo: Memo
    _futures: tuple[FutureScenario, ...] = ()
    _place: str = ""  # what a future's errors begin with
    _notes: tuple[str, ...] = ()  # warnings about the files that it was loaded from

    def __init__(self, /, *unnamed: Any, **tables: Any) -> None:
        if unnamed:
            raise InputError(
                "Scenario takes its tables by name, as in load={...}. Open a file with hrps.load(path)."
            )
        self._validate(tables, {}, Library(Memo()))

    # Keeps pydantic from calling __init__ again from inside its validation.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def _validate(self, tables: Any, origins: Mapping[str, str], library: Library, place: str = "") -> Self:
        try:
            self.__pydantic_validator__.validate_python(tables, self_instance=self)
        except ValidationError as error:
            raise explain(error, Scenario, origins) from None
        try:
            with named(place):
                self._set_private(_contents=library.read(self), _memo=library.memo, _place=place)
            self._make_futures(library)
            if not place:
                self._require_limits_to_widen()
        except InputError as error:
            raise with_origin(error, origins) from None
        return self

    def _make_futures(self, library: Library) -> None:
        scenarios = [
            self.__new__(type(self))._validate(tables, {}, library, place)
            for place, tables in future_tables(self, lambda: self._series.grid)
        ]
        names = [future.name for future in self.futures]
        self._set_private(_futures=tuple(map(FutureScenario, names, probabilities(self.futures), scenarios)))

    def _require_limits_to_widen(self) -> None:
        for name, device in self.devices.items():
            if isinstance(device, Connection) and not any(
                future.scenario._has_limit(device.limit_key) for future in self.future_scenarios
            ):
                raise InputError(
                    f"devices.{name} adds to {device.limit_key}, which is never finite, so it could do "
                    "nothing. Give that limit (0 where nothing can flow today), or remove the device."
                )

    def _has_limit(self, key: str) -> bool:
        limit = self.setting(key)
        return bool(np.min(limit if isinstance(limit, float) else self.data.series[key]) < _ENDLESS_KW)

    def _require_fit_to_load(self, data: ScenarioData) -> None:
        traffic = np.power(1 + self.load.growth_per_year, np.arange(self.economics.years), dtype=float)
        for name, device in self.equipment.items():
            try:
                device.require_fit_to_load(data.load_kw, data.grid, traffic)
            except Conflict as conflict:
                named_in_full = conflict.within(self.table_of(name))
                raise InputError(f"{named_in_full.key} {named_in_full}") from None

    def _with_notes(self, notes: tuple[str, ...]) -> Self:
        self._set_private(_notes=notes)
        for future in self._futures:
            future.scenario._with_notes(notes)
        return self

    def _set_private(self, **private: Any) -> None:
        self.__pydantic_private__.update(private)  # type: ignore[union-attr]

    @classmethod
    def _from_tables(cls, tables: Any, origins: Mapping[str, str]) -> Self:
        return cls.__new__(cls)._validate(tables, origins, Library(Memo()))

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """Make a changed copy. Series that have been read are not read again.

        Parameters
        ----------
        changes : dict
            New values by dotted key. A key may reach into a series or a list, or name a whole table.
            None removes a table or restores a default.

        Returns
        -------
        Scenario

        Examples
        --------
        >>> cheaper = scenario.replace({"storage.cost_per_kwh": 150, "wind": None})  # doctest: +SKIP
        """
        tables = overridden(self, changes, Scenario)
        library = Library(self._memo)
        library.add(self, self._contents)
        for future in self._futures:
            library.add(future.scenario, future.scenario._contents)
        return self.__new__(type(self))._validate(tables, {}, library)._with_notes(self._notes)

    @property
    def future_scenarios(self) -> tuple[FutureScenario, ...]:
        """Each future, with its `set` applied. A scenario without futures is its own only one."""
        return self._futures or (FutureScenario("", 1.0, self),)

    @property
    def _series(self) -> ScenarioData:
        return lay_out(self, self._contents.readings, self._memo)

    @cached_property
    def _billing(self) -> Billing:
        with named(self._place):
            data = self._series
            if not self.futures:
                self._require_fit_to_load(data)
            doubts = plausibility_warnings(self, data, self._contents.readings)
            data = replace(data, warnings=(*self._notes, *data.warnings, *doubts))
            return lay_billing(self, data, self._contents.record)

    @property
    def data(self) -> ScenarioData:
        """The series on the time grid."""
        return self._billing.data

    def plant_yield(self, name: str, health: float = 1.0) -> Array:
        """The kW per m² of a PV array or turbine type in each step, with `health` of its output left."""
        return self.data.yields[name].at(health)

    @property
    def demand_charges(self) -> tuple[LaidCharge, ...]:
        """Those of `grid.demand_charges`, then those of `grid.tariff`, on the time grid."""
        return self._billing.charges

    @property
    def fixed_charge_per_month(self) -> float:
        """That of `grid`, plus that of `grid.tariff`, in a month of mean length."""
        per_month, per_day = self.fixed_charges
        return per_month + per_day * float(month_days(self.data.grid).mean())

    @property
    def fixed_charges(self) -> tuple[float, float]:
        """The same in two parts: what is invoiced per month, and what is invoiced per day."""
        return self._billing.fixed_per_month, self._billing.fixed_per_day

    @property
    def metering_minutes(self) -> float:
        """The meter's interval: a tariff record's `demandwindow`, or else `grid.metering_minutes`."""
        record = self._contents.record
        return (record and record.demandwindow) or self.grid.metering_minutes

    @property
    def tariff_warnings(self) -> tuple[str, ...]:
        """What the demand charges and the tariff record say, but the bill leaves out."""
        return self._billing.warnings

    @property
    def tariff_record(self) -> Record | None:
        """What `grid.tariff` read."""
        return self._contents.record

    def settings(self) -> dict[str, Any]:
        """Every dotted key with its value, defaults included, in types that JSON has. No limit is "inf"."""
        return dict(flattened(self))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the settings and the data, the same on every run and wherever the files are."""
        futures = [(name, probability, each.fingerprint) for name, probability, each in self._futures]
        return fingerprint(self, self._contents.digests, futures)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __getstate__(self) -> dict[str, Any]:
        # The arrays on the grid would double the pickle and come back writeable.
        state = super().__getstate__()
        kept = {key: value for key, value in state["__dict__"].items() if key != "_billing"}
        return {**state, "__dict__": kept}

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
        devices = ", ".join(self.equipment)
        name = f" {self.name!r}" if self.name else ""
        return f"<Scenario{name}: {span}{start} at {time.step_text}; {devices or 'no equipment'}>"

    __str__ = __repr__

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return as_html(self, self.name or "Scenario")
