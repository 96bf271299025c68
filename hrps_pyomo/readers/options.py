"""What a scenario says about a file."""

import math
from collections.abc import Hashable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from hrps_pyomo.readers.clock import zone

Number: TypeAlias = Annotated[float, Field(strict=True, allow_inf_nan=False)]
ColumnName: TypeAlias = str | Annotated[int, Field(strict=True, ge=1)]
FILLS = ("interpolate", "previous", "previous_week", "zero")
_APPLIED_AFTER_READING = frozenset({"scale", "add", "min", "max", "fill", "align", "repeat"})


class FileSeries(BaseModel):
    """A column of a file, and whatever the file does not say about itself."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: Path
    column: ColumnName | tuple[ColumnName, ...] | None = None
    """A heading, a position counted from 1, or a list of those to add up. Needless for the only column."""
    unit: str | None = None
    scale: Number = 1.0
    add: Number = 0.0
    min: Annotated[float, Field(strict=True)] | None = None
    max: Annotated[float, Field(strict=True)] | None = None
    timezone: str | None = None
    stamps: Literal["start", "middle", "end"] | None = None
    where: dict[str, str | int | float | bool] | None = None
    sheet: str | Annotated[int, Field(strict=True, ge=1)] | None = None
    fill: Literal["interpolate", "previous", "previous_week", "zero"] | Number | None = None
    align: Literal["calendar", "weekday"] | None = None
    repeat: Annotated[bool, Field(strict=True)] = False
    """Whether the series, such as a day or a week, is laid again and again over the horizon."""
    time_column: str | int | tuple[str | int, ...] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: Number | str | None = None
    """What the file writes in place of a missing value."""

    @field_validator("column")
    @classmethod
    def _some_column(cls, column: Any) -> Any:
        if column == ():
            raise ValueError("an empty list names no column; name one, or leave the key out")
        return column

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f'unknown encoding {name!r}; write one like "utf-8" or "cp1250"') from None
        return name

    @field_validator("fill", mode="before")
    @classmethod
    def _known_fill(cls, fill: Any) -> Any:
        if fill is None or fill in FILLS or (isinstance(fill, int | float) and not isinstance(fill, bool)):
            return fill
        raise ValueError(f"{fill!r} is not a way to fill gaps; give a number or one of {', '.join(FILLS)}")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max
        if not low <= high or low == math.inf or high == -math.inf:
            raise ValueError(f"no value lies between min = {low:g} and max = {high:g}; correct one of them")
        if self.repeat and self.align:
            raise ValueError("repeat and align each lay the series on other dates; keep one of them")
        return self

    def after_factor(self, factor: float) -> Self:
        """These options with the file's own factor taken out of `scale`, if that only repeats it."""
        repeats = factor != 1 and factor / 3 < abs(self.scale) < factor * 3
        return self.model_copy(update={"scale": self.scale / factor}) if repeats else self

    @property
    def source_key(self) -> Hashable:
        """A key that is equal for two descriptions that read the same samples."""
        return tuple(
            (name, tuple(sorted(value.items())) if isinstance(value, dict) else value)
            for name, value in self
            if name not in _APPLIED_AFTER_READING
        )

    def __hash__(self) -> int:
        return hash(self.source_key)
