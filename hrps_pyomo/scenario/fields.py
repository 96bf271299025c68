"""The kinds of value a key can hold. Each check says what the value must be; `validation` adds the key."""

import datetime as dt
import math
import numbers
from collections.abc import Callable, Generator, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, NoReturn

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from hrps_pyomo.errors import InputError
from hrps_pyomo.messages import Message
from hrps_pyomo.readers.clock import zone


class Conflict(ValueError):
    """A fault that a table finds among its keys; `key` is the one to correct."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key

    def within(self, table: str) -> "Conflict":
        """The same fault with its keys named in full, for a table further up to raise."""
        return Conflict(f"{table}.{self.key}", str(self).replace("{table}", f"{table}."))


def no_effect(key: str, reason: str, code: str = "no_effect") -> Message:
    """The warning for a key that changes nothing."""
    return Message(f"{key} has no effect, because {reason}.", code, "warning")


class Usual(NamedTuple):
    """The range in which a key's real values lie, and the slip that a value outside it suggests."""

    low: float
    high: float
    hint: str
    is_money: bool = False  # the range then holds only in currencies worth about a euro


def usual_fraction(limit: float, *, signed: bool = False) -> Usual:
    return Usual(-limit * signed, limit, "It is a fraction: for 0.5% write 0.005.")


def usual_price(low: float, high: float, unit: str) -> Usual:
    return Usual(low, high, f"Check that it is a price per {unit}.", is_money=True)


class Table(BaseModel):
    """A table of a scenario: immutable, with no key but its own."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, defer_build=True)

    DISPLACES: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The keys that cannot stand beside each key. Twins, two keys for one quantity, displace each other."""

    USUAL: ClassVar[Mapping[str, Usual]] = {}
    """A value outside its key's usual range is accepted with a warning."""

    @model_validator(mode="before")
    @classmethod
    def _restore_defaults(cls, given: Any) -> Any:
        """None stands for a key's default. An unknown key is kept, so that it is refused."""
        if isinstance(given, BaseModel) and not isinstance(given, cls):
            given = {key: getattr(given, key) for key in given.model_fields_set}
        if not isinstance(given, Mapping):
            return given
        known = cls.model_fields
        kept = {key: _builtin(value) for key, value in given.items() if value is not None or key not in known}
        cls._refuse_displaced([key for key, value in kept.items() if not removes(value)])
        return kept

    @classmethod
    def _refuse_displaced(cls, given: list[str]) -> None:
        pairs = [(key, other) for key in given for other in cls.DISPLACES.get(key, ()) if other in given]
        for key, other in pairs:
            if (other, key) in pairs:
                raise Conflict(key, f"and {{table}}{other} are two keys for one quantity. Keep one of them.")
        for key, other in pairs:
            raise Conflict(other, f"has no effect with {{table}}{key}. Remove one of them.")

    def idle_keys(self) -> set[str]:
        """The keys whose defaults do not apply, because a given key takes their place."""
        given = [key for key in self.model_fields_set if getattr(self, key) is not None]
        return {other for key in given for other in self.DISPLACES.get(key, ())}

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        """Each key with its value. pydantic's own would add what is cached."""
        return ((key, getattr(self, key)) for key in type(self).model_fields)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise InputError(
            f"{name} cannot be assigned, because scenarios are immutable. "
            'Make a changed copy: scenario.replace({"storage.cost_per_kwh": 150}).'
        )

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def require_order(self, low: str, high: str) -> None:
        lower, upper = getattr(self, low), getattr(self, high)
        if lower is not None and upper is not None and lower > upper:
            raise Conflict(
                low,
                f"({lower:,.12g}) is above {{table}}{high} ({upper:,.12g}). Change one of them.",
            )

    def require_either(self, key: str, other: str) -> None:
        if getattr(self, key) is None and getattr(self, other) is None:
            raise Conflict(key, f"is missing, and has no default. Add it, or {{table}}{other} in its place.")

    def require_unique_names(self, key: str, noun: str) -> None:
        seen = set()
        for place, item in enumerate(getattr(self, key)):
            if item.name in seen:
                raise Conflict(
                    f"{key}.{place}.name", f"repeats {item.name!r}. Give each {noun} its own name."
                )
            seen.add(item.name)


def twins(*pairs: tuple[str, str]) -> dict[str, tuple[str, ...]]:
    """Pairs of keys for one quantity, as `Table.DISPLACES` lists them."""
    return {key: (other,) for pair in pairs for key, other in (pair, pair[::-1])}


def _builtin(value: Any) -> Any:
    """NumPy's numbers, as a sweep or a DataFrame gives them, become Python's."""
    if isinstance(value, list | tuple | range):
        return [_builtin(item) for item in value]
    is_numeric = isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biuf"
    return value.tolist() if is_numeric else value


def shown(value: Any) -> str:
    """A user's value as it reads in a message."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping | list | tuple):
        return "a table" if isinstance(value, Mapping) else "a list"
    if isinstance(value, numbers.Real | dt.date):
        return str(value)[:60]
    return repr(value[:60]) if isinstance(value, str) else f"a {type(value).__name__}"


def as_number(value: Any) -> float:
    if isinstance(value, str) and value == "inf":  # as JSON must spell it
        return math.inf
    if isinstance(value, str):
        raise ValueError(
            f"must be a number, not the text {shown(value)}. Write it with a decimal point, and without "
            "quotes, unit or percent sign."
        )
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number, not {shown(value)}.")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError("is too large to be a number.") from None
    if math.isnan(number):
        raise ValueError("must be a number, not NaN.")
    return number


def number(allowed: Callable[[float], bool], rule: str, *, share: bool = False) -> BeforeValidator:
    """A number that passes `allowed`. A refused `share` that reads as a percentage is given its fraction."""

    def check(value: Any) -> float:
        given = as_number(value)
        if allowed(given):
            return given
        percent = share and 1 <= given <= 100 and allowed(given / 100)
        remedy = (
            f" It is a fraction, not a percentage: for {given:g}% write {given / 100:g}." if percent else ""
        )
        raise ValueError(f"must be {rule}, not {given:.12g}.{remedy}")

    return BeforeValidator(check)


def whole(lowest: int, highest: float, remedy: str = "") -> BeforeValidator:
    def check(value: Any) -> int:
        given = as_number(value)
        if not (given.is_integer() and lowest <= given <= highest):
            span = f"from {lowest} to {highest:,}" if math.isfinite(highest) else f"of at least {lowest}"
            raise ValueError(f"must be a whole number {span}, not {given:.10g}.{remedy}")
        return int(given)

    return BeforeValidator(check)


def between(lowest: float, highest: float, unit: str = "") -> BeforeValidator:
    return number(lambda x: lowest <= x <= highest, f"from {lowest:g} to {highest:g}{unit}")


def _switch(value: Any) -> bool:
    if isinstance(value, bool):
        return bool(value)
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    raise ValueError(f"must be true or false, not {shown(value)}.")


def _day(value: Any) -> dt.date:
    try:
        moment = dt.datetime.fromisoformat(str(value).strip()[:35])
    except ValueError:
        raise ValueError(
            f"must be a date written year-month-day, such as 2024-01-31, not {shown(value)}."
        ) from None
    if moment.time() != dt.time():
        raise ValueError(
            f"must be a date, not {value}: the horizon starts at midnight. Write {moment.date()}."
        )
    return moment.date()


def _zone(name: str) -> str:
    zone(name)
    return name


def _named(name: str) -> str:
    if not name.strip():
        raise ValueError("is empty. Give a name.")
    return name


def removes(value: Any) -> bool:
    """TOML has no None, and an extending file or --set must be able to take a table away."""
    return value is None or value is False or (isinstance(value, str) and value.lower() == "none")


REMOVABLE = BeforeValidator(lambda value: None if removes(value) else value)
REMOVABLE_LIST = BeforeValidator(lambda value: () if removes(value) else value)

Finite = Annotated[float, number(math.isfinite, "finite")]
Amount = Annotated[float, number(lambda x: 0 <= x < math.inf, "zero or more, and finite")]
Positive = Annotated[float, number(lambda x: 0 < x < math.inf, "above zero, and finite")]
Limit = Annotated[float, number(lambda x: x >= 0, "zero or more (inf for no limit)")]
Efficiency = Annotated[float, number(lambda x: 0 < x <= 1, "above 0 and at most 1", share=True)]
Rate = Annotated[float, number(lambda x: 0 <= x < 1, "at least 0 and below 1", share=True)]
Share = Annotated[float, number(lambda x: 0 <= x <= 1, "from 0 to 1", share=True)]
SignedRate = Annotated[float, number(lambda x: -1 < x < 1, "above -1 and below 1", share=True)]
Name = Annotated[str, AfterValidator(_named)]
Life = Annotated[
    float,
    number(
        lambda x: x >= 0.01, "a positive number of years (0.01 or more; leave it out for economics.years)"
    ),
]
Switch = Annotated[bool, BeforeValidator(_switch)]
Day = Annotated[dt.date, BeforeValidator(_day)]
Zone = Annotated[str, AfterValidator(_zone)]
