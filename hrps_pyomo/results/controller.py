"""The settings of the rolling-horizon controller, which a result may be saved with."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

from hrps_pyomo.errors import InputError
from hrps_pyomo.results.frozen import FrozenDict

HOURS_A_WEEK = 168


class Contract(NamedTuple):
    """The powers that are subscribed in a future, from a year of the study on."""

    future: str
    year: int
    subscribed_kw: FrozenDict[float]


@dataclass(frozen=True, kw_only=True)
class Controller:
    """Every setting of the rolling-horizon controller. `replay(..., resize=True)` tunes them for a design.

    Parameters
    ----------
    look_ahead_hours : float
        How far it sees prices and the forecast. `math.inf` is the whole horizon.
    peak_margin, limit_margin : float
        It keeps so many times the energy that its worst past forecast error would have needed, under a
        charge on power and under an import limit.
    held_kwh : float
        Energy that it keeps for the import limits on top of that, at all times.
    hourly_reserve_kwh : sequence
        The least energy that it keeps above the store's minimum in each of the 168 hours of the week, from
        Monday 00:00 on the local clock. Give a row for each year of the study if they differ; the last row
        holds for the years after it.
    room_kwh : float
        Room that it leaves for a surplus that the export limit would not take.
    first_peak_kw : float
        The peak that it aims for on its first day, where it has no past: at steps of under a minute.
    contracts : sequence of dict
        Subscribed powers, as in `{"future": "base", "year": 1, "subscribed_kw": {"peak": 900}}`. Without
        any that have the scenario's classes, it signs those that foresight would.

    Examples
    --------
    >>> hrps.replay(result, controller=hrps.Controller(look_ahead_hours=36, limit_margin=3))
    """

    look_ahead_hours: float = 24.0
    peak_margin: float = 1.0
    limit_margin: float = 2.0
    held_kwh: float = 0.0
    hourly_reserve_kwh: Sequence[Any] = field(default=(), repr=False)
    room_kwh: float = 0.0
    first_peak_kw: float = 0.0
    contracts: Sequence[Any] = field(default=(), hash=False)

    def __post_init__(self) -> None:
        hours = self.look_ahead_hours
        if isinstance(hours, bool) or not (isinstance(hours, Real) and hours > 0):
            raise InputError(f"look_ahead_hours must be a number above 0, such as 24, not {hours!r}.")
        amounts = ("peak_margin", "limit_margin", "held_kwh", "room_kwh", "first_peak_kw")
        plain = {name: _amount(name, getattr(self, name)) for name in amounts} | {
            "look_ahead_hours": float(hours),
            "hourly_reserve_kwh": _weeks(self.hourly_reserve_kwh),
            "contracts": tuple(map(_contract, _listed("contracts", self.contracts))),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    def contract_for(self, classes: Sequence[str], future: str, year: int) -> tuple[float, ...] | None:
        """The powers of these classes in a year. A future that has no contract gets the first future's."""
        fitting = [each for each in self.contracts if set(each.subscribed_kw) == set(classes)]
        if not fitting:
            return None if classes else ()
        future = future if any(each.future == future for each in fitting) else fitting[0].future
        own = sorted((each for each in fitting if each.future == future), key=lambda each: each.year)
        chosen = next((each for each in reversed(own) if each.year <= year), own[0])
        return tuple(chosen.subscribed_kw[name] for name in classes)

    def to_dict(self) -> dict[str, Any]:
        """The settings as plain JSON, with None for an infinite look-ahead."""
        return vars(self) | {
            "look_ahead_hours": self.look_ahead_hours if self.look_ahead_hours < math.inf else None,
            "hourly_reserve_kwh": [list(week) for week in self.hourly_reserve_kwh],
            "contracts": [
                each._asdict() | {"subscribed_kw": dict(each.subscribed_kw)} for each in self.contracts
            ],
        }

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Self:
        """The controller that `to_dict` described."""
        known = [each.name for each in fields(cls)]
        if not isinstance(settings, Mapping) or not set(settings) <= set(known):
            raise InputError(f"A controller's settings are {', '.join(known)}. Give no others.")
        is_endless = settings.get("look_ahead_hours", 0) is None
        return cls(**{**settings, **({"look_ahead_hours": math.inf} if is_endless else {})})


def require_controller(controller: object) -> None:
    if not isinstance(controller, Controller):
        raise InputError(f"controller must be an hrps.Controller, not {type(controller).__name__}.")


def _amount(name: str, value: Any) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InputError(f"The controller's {name} must be a finite number from 0 up, not {value!r}.")
    return float(value)


def _listed(name: str, values: Any) -> list[Any]:
    if not isinstance(values, Iterable) or isinstance(values, str | bytes | Mapping):
        raise InputError(f"The controller's {name} must be a list, not {values!r}.")
    return list(values)


def _weeks(reserve: Any) -> tuple[tuple[float, ...], ...]:
    name = "hourly_reserve_kwh"
    rows = _listed(name, reserve)
    weeks = [rows] if rows and isinstance(rows[0], Real) else [_listed(name, row) for row in rows]
    if wrong := [len(week) for week in weeks if len(week) != HOURS_A_WEEK]:
        raise InputError(
            f"{name} needs {HOURS_A_WEEK} values, one for each hour of the week, not {wrong[0]}."
        )
    return tuple(tuple(_amount(name, kwh) for kwh in week) for week in weeks)


def _contract(given: Any) -> Contract:
    stated = {"future": "", "year": 1, **given} if isinstance(given, Mapping) else {}
    match given._asdict() if isinstance(given, Contract) else stated:
        case {
            "future": str(future),
            "year": Integral() as year,
            "subscribed_kw": Mapping() as kw,
            **rest,
        } if not rest:
            powers = {str(name): _amount("subscribed_kw", power) for name, power in kw.items()}
            return Contract(future, int(year), FrozenDict(powers))
    raise InputError(
        'A contract is written {"future": "base", "year": 1, "subscribed_kw": {"peak": 900}}, '
        f"not {given!r}."
    )
