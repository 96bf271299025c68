"""The settings of a line: its timetable, trains, stops, substations and heights."""

import datetime as dt
import difflib
import os
import tomllib
from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from hrps_pyomo.errors import InputError
from hrps_pyomo.readers.clock import DAY, zone
from hrps_pyomo.readers.files.encoding import decode
from hrps_pyomo.readers.options import Number
from hrps_pyomo.readers.table import listed

MOST_VALUES = 50_000_000  # steps × substations
STEEPEST = 0.15

Whole: TypeAlias = Annotated[int, Field(strict=True, ge=0)]
Amount: TypeAlias = Annotated[Number, Field(ge=0)]
Km: TypeAlias = Annotated[Number, Field(ge=-20_000, le=20_000)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class Train(_Table):
    """A train's datasheet. The upper bounds catch a figure in the wrong unit, such as kg or W."""

    mass_t: Annotated[Number, Field(gt=0, le=30_000)]
    max_power_kw: Annotated[Number, Field(gt=0, le=200_000)]
    """At the wheel, in traction and in electric braking."""
    max_speed_kmh: Annotated[Number, Field(ge=5, le=600)]
    rotating_mass_share: Annotated[Number, Field(ge=0, le=0.5)] = 0.08
    acceleration: Annotated[Number, Field(ge=0.01, le=5)] = 1.0
    braking: Annotated[Number, Field(ge=0.01, le=5)] = 0.9
    resistance: tuple[Amount, Amount, Amount] = (2500.0, 35.0, 6.5)
    """A, B and C of the Davis equation: newtons, with the speed in m/s."""
    efficiency: Annotated[Number, Field(gt=0, le=1)] = 0.87
    auxiliary_kw: Annotated[Number, Field(ge=0, le=10_000)] = 0.0
    regenerative: Annotated[bool, Field(strict=True)] = True


class Heights(_Table):
    """The track's height in metres at some kilometres. It is straight between them, and level beyond."""

    km: tuple[Km, ...]
    m: tuple[Number, ...]

    @model_validator(mode="after")
    def _is_a_profile(self) -> Self:
        if len(self.km) != len(self.m) or len(self.km) < 2:
            raise ValueError("km and m must be lists of one length, with at least two points")
        for (start, low), (end, high) in pairwise(zip(self.km, self.m, strict=True)):
            if end <= start:
                raise ValueError(f"km must rise, but {end:g} follows {start:g}")
            if (slope := abs(high - low) / (1000 * (end - start))) > STEEPEST:
                raise ValueError(f"the slope after km {start:g} is {slope:.0%}; give the heights in metres")
        return self


class Line(_Table):
    """What a line's TOML file holds."""

    gtfs: Path
    routes: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    start: dt.date
    days: Annotated[Whole, Field(ge=1, le=3660)] = 7
    step_seconds: Annotated[Whole, Field(ge=1)] = 5
    timezone: str | None = None
    dwell_seconds: Annotated[Amount, Field(le=3600)] = 30
    delay_seconds: Annotated[Whole, Field(le=3600)] = 0
    seed: Whole = 0
    train: Train
    trains: dict[str, Train] = {}
    """By route. A key that one lacks is that of `train`."""
    stops: Annotated[dict[str, Km], Field(min_length=1)]
    substations: Annotated[dict[str, Km], Field(min_length=1)]
    heights: Heights | None = None

    @model_validator(mode="before")
    @classmethod
    def _trains_inherit(cls, given: Any) -> Any:
        common, trains = given.get("train"), given.get("trains")
        if not (isinstance(common, Mapping) and isinstance(trains, Mapping)):
            return given
        whole = {key: {**common, **own} if isinstance(own, Mapping) else own for key, own in trains.items()}
        return {**given, "trains": whole}

    @field_validator("routes", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, str | int) else given

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone(name)
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if 3600 % self.step_seconds:
            raise ValueError(
                f"step_seconds = {self.step_seconds} does not divide an hour; use 1, 5, 10 or 60"
            )
        if not 1950 <= self.start.year <= 2150:
            raise ValueError(f"start = {self.start} must lie within 1950 to 2150")
        if (values := self.days * DAY // self.step_seconds * len(self.substations)) > MOST_VALUES:
            raise ValueError(
                f"the load would have {values:,} values, past the limit of {MOST_VALUES:,}; "
                "simulate a week, and lay it over the year with repeat = true"
            )
        for one, other in pairwise(sorted(self.substations, key=self.substations.__getitem__)):
            if self.substations[one] == self.substations[other]:
                raise ValueError(f"the substations {one!r} and {other!r} are at the same km; keep one")
        return self


def read_line(source: str | os.PathLike[str] | Mapping[str, Any]) -> Line:
    """The line in a TOML file, whose `gtfs` is found from its folder, or in a dict with the same keys."""
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"A line is the path of a TOML file or a dict, not {type(source).__name__}.")
    place, folder = (
        ("The line", Path()) if isinstance(source, Mapping) else (str(source), Path(source).parent)
    )
    try:
        line = Line.model_validate(
            _plain(source) if isinstance(source, Mapping) else _read_toml(Path(source))
        )
    except ValidationError as invalid:
        # A misspelt key also shows as a missing one, and is the better thing to name.
        fault = min(invalid.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(f"{place}: {_explained(fault)}.") from None
    path = folder / line.gtfs.expanduser()
    return line.model_copy(update={"gtfs": path if path.exists() else Path(str(path).replace("\\", "/"))})


def nearest(name: str, names: Iterable[str], most: int = 5) -> str:
    """The names most like this one, as a list for a message."""
    wanted = name.casefold()

    def distance(other: str) -> tuple[bool, float]:
        return wanted not in other.casefold(), -difflib.SequenceMatcher(
            None, wanted, other.casefold()
        ).ratio()

    return listed(sorted(filter(None, dict.fromkeys(names)), key=distance)[:most])


def _plain(value: Any) -> Any:
    """The settings with NumPy's and pandas' numbers as Python's."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.suffix.lower() == ".zip" or path.is_dir() or path.stat().st_size > 2**24:
            raise InputError("this is not a line's TOML file; write one that names the feed as gtfs")
        return tomllib.loads(decode(path.read_bytes(), None)[0])
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (InputError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None


def _explained(fault: Any) -> str:
    path = [str(each) for each in fault["loc"]]
    key = ".".join(path)
    if fault["type"] == "extra_forbidden":
        table = Line if len(path) == 1 else Heights if path[0] == "heights" else Train
        if table is not Line and path[-1] in Line.model_fields:
            return f"{path[-1]} is not a key of [{'.'.join(path[:-1])}]; move it above the first table"
        return f"{key} is not a key; the nearest are {nearest(path[-1], table.model_fields, 3)}"
    if fault["type"] == "missing":
        return (
            "resistance needs three numbers: A, B and C"
            if "resistance" in path
            else f"{key} is missing; add it"
        )
    if fault["type"] == "value_error":
        return ": ".join(filter(None, (key, fault["msg"].removeprefix("Value error, "))))
    if key == "start":
        return f"start must be a date such as 2026-03-02, not {fault['input']!r}"
    if fault["type"] == "too_short":
        return f"{key} is empty; give at least one"
    return f"{key} {fault['msg'].removeprefix('Input ')}, not {repr(fault['input'])[:60]}"
