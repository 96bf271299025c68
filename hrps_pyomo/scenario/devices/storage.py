"""The table of a store."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, Literal

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.messages import Message
from hrps_pyomo.scenario.devices.base import USUAL_LIFE, Context, Device, Size, exceeds
from hrps_pyomo.scenario.fields import (
    Amount,
    Conflict,
    Efficiency,
    Life,
    Limit,
    Positive,
    Rate,
    Usual,
    no_effect,
    usual_fraction,
    usual_price,
)
from hrps_pyomo.series import TimeGrid

_EACH_WAY = ("charge_efficiency", "discharge_efficiency")
_MAX_ITERATIONS = 10_000  # past this many modules, the solver is left to decide


class Storage(Device):
    """A store whose power and energy are sized apart."""

    DISPLACES = {"round_trip_efficiency": _EACH_WAY} | dict.fromkeys(_EACH_WAY, ("round_trip_efficiency",))
    AGEING = ("fade_per_year",)
    LIVES = ("energy_life_years", "power_life_years")
    USUAL: ClassVar = {
        **Device.USUAL,
        **dict.fromkeys(LIVES, USUAL_LIFE),
        **dict.fromkeys(
            ("round_trip_efficiency", *_EACH_WAY),
            Usual(0.21, 1, "It is the share that is left, not the share that is lost."),
        ),
        "cost_per_kwh": usual_price(0.9, 90_000, "kWh"),
        "cost_per_kw": usual_price(0.9, 40_000, "kW"),
        "wear_cost_per_kwh": usual_price(0, 0.9, "kWh discharged"),
        "min_soc": Usual(0, 0.6, "It is the share that stays in the store: 1 − the depth of discharge."),
        "backup_minutes": Usual(1, 7 * 1440, "It is in minutes."),
        "fade_per_year": usual_fraction(0.15),
    }

    kind: Literal["storage"] = "storage"
    cost_per_kwh: Amount
    """The purchase price of energy capacity. [per kWh]"""
    cost_per_kw: Amount
    """The purchase price of power, which is measured at the bus. [per kW]"""
    min_energy_kwh: Amount = 0.0
    """The smallest total energy. [kWh]"""
    max_energy_kwh: Limit = math.inf
    """The largest total energy. [kWh]"""
    min_power_kw: Amount = 0.0
    """The smallest total power. [kW]"""
    max_power_kw: Limit = math.inf
    """The largest total power. [kW]"""
    existing_energy_kwh: Amount = 0.0
    """The energy that is already there. [kWh]"""
    existing_power_kw: Amount = 0.0
    """The power that is already there. [kW]"""
    module_kwh: Positive | None = None
    """New energy comes in whole modules of this size. [kWh]"""
    module_kw: Positive | None = None
    """New power comes in whole modules of this size, counted apart from the energy. [kW]"""
    min_hours: Amount | None = None
    """The energy is at least this × the power. [hours]"""
    max_hours: Positive | None = None
    """The energy is at most this × the power. [hours]"""
    round_trip_efficiency: Efficiency | None = None
    """In place of the next two keys, each of which is then its square root. [fraction]"""
    charge_efficiency: Efficiency = 1.0
    """The share of the charging power that is stored. [fraction]"""
    discharge_efficiency: Efficiency = 1.0
    """The share of the energy taken from the store that reaches the bus. [fraction]"""
    self_discharge_per_day: Rate = 0.0
    """The share of the stored energy that is lost in 24 hours. [fraction]"""
    min_soc: Rate = 0.0
    """The lowest state of charge, as a share of the capacity. [fraction]"""
    reserve_kwh: Amount = 0.0
    """Energy that is always kept, on top of `min_soc`. [kWh]"""
    backup_minutes: Amount = 0.0
    """At every step, the store could carry its share of the load alone for this long. [min]"""
    backup_share: Efficiency = 1.0
    """The share of the load that the backup carries. [fraction]"""
    wear_cost_per_kwh: Amount = 0.0
    """A cost on each kWh that is discharged. [per kWh]"""
    fade_per_year: Rate = 0.0
    """The share of the energy capacity that is lost with each whole year of age. [fraction]"""
    energy_life_years: Life | None = None
    """After this long the energy is bought again; by default it lasts the study. [years]"""
    power_life_years: Life | None = None
    """The same for the power. [years]"""

    def model_post_init(self, context: Any) -> None:
        self.require_order("min_hours", "max_hours")
        for size in self.sizes:
            size.require_orderable("module")
        if not self._can_reach(0.0):
            given = [key for key in ("min_hours", "max_hours") if getattr(self, key)]
            hours = " and {table}".join(f"{key} ({getattr(self, key):g})" for key in given)
            raise Conflict(
                given[0],
                f"{hours.removeprefix(given[0]).lstrip()} cannot be met by any store that the bounds on "
                "energy and power, the modules and the existing sizes allow. Widen the hours or the bounds.",
            )

    @property
    def sizes(self) -> tuple[Size, ...]:
        def size(part: str, unit: str, life_years: float | None, loss: float) -> Size:
            name, per = f"{part}_{unit.lower()}", unit.lower()
            keys = {
                "existing": f"existing_{name}",
                "smallest": f"min_{name}",
                "largest": f"max_{name}",
                "module": f"module_{per}",
            }
            amounts = (getattr(self, key) or 0.0 for key in (f"cost_per_{per}", *keys.values()))
            return Size._make((name, unit, *amounts, life_years, loss, keys))

        return (
            size("power", "kW", self.power_life_years, 0.0),
            size("energy", "kWh", self.energy_life_years, self.fade_per_year),
        )

    @property
    def efficiencies(self) -> tuple[float, float]:
        """Of charging and of discharging."""
        if self.round_trip_efficiency is None:
            return self.charge_efficiency, self.discharge_efficiency
        return (math.sqrt(self.round_trip_efficiency),) * 2

    def warnings(self, context: Context) -> Iterator[Message]:
        yield from super().warnings(context)
        table = context.table
        has_power = self.min_power_kw or self.existing_power_kw or self.max_hours or self.backup_minutes
        if self.reserve_kwh and not has_power:
            yield Message(
                f"{table}.reserve_kwh keeps energy, but no key asks for the power to deliver it, so the "
                f"design may have too little or none. Set {table}.min_power_kw to what an emergency needs.",
                "reserve_without_power",
            )
        if self.backup_share != 1 and not self.backup_minutes:
            yield no_effect(f"{table}.backup_share", f"{table}.backup_minutes is 0")
        keys = ("existing_energy_kwh", "existing_power_kw")
        for given, missing in (keys, keys[::-1]):
            if getattr(self, given) and not getattr(self, missing):
                yield Message(
                    f"{table}.{given} is given without {table}.{missing}, so the existing store does "
                    "nothing in the baseline. Give both.",
                    "half_a_store",
                )

    def result_names(self, name: str) -> set[str]:
        endings = ("charge_kw", "discharge_kw", "stored_kwh", "power", "energy", "wear")
        return super().result_names(name) | {f"{name}_{ending}" for ending in endings}

    def backup_kwh(self, load_kw: Array, step_hours: float) -> Array:
        """What must be stored at the start of each step to carry the backup. The horizon is a cycle."""
        count, steps = len(load_kw), self.backup_minutes / 60 / step_hours
        drawn = np.concatenate([[0.0], np.cumsum(np.maximum(load_kw, 0))]) * step_hours
        cycles, ends = np.divmod(np.arange(count) + steps, count)
        ahead = cycles * drawn[-1] + np.interp(ends, np.arange(count + 1), drawn) - drawn[:-1]
        return self.backup_share * ahead / self.efficiencies[1]

    def require_fit(self, years: int) -> None:
        super().require_fit(years)
        if self.reserve_kwh:
            self._require_room("reserve_kwh", np.full(years, self.reserve_kwh), np.zeros(years))

    def require_fit_to_load(self, load_kw: Array, grid: TimeGrid, traffic: Array) -> None:
        if self.backup_minutes:
            kwh = self.backup_kwh(load_kw, grid.step_seconds / 3600).max()
            kw = self.backup_share * max(load_kw.max(), 0.0)
            self._require_room("backup_minutes", self.reserve_kwh + kwh * traffic, kw * traffic)

    def _require_room(self, key: str, kwh: Array, kw: Array) -> None:
        """Refuse a duty, in usable kWh and in kW for each year of the study, that no allowed store meets."""
        first, duty = self.build_years[0], f"({getattr(self, key):,.10g})"
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            rated = np.nan_to_num(kwh / (1 - self.min_soc) / self._best_health(len(kwh)), posinf=math.inf)
        early = ((rated, self.existing_energy_kwh), (kw, self.existing_power_kw))
        if first and any(exceeds(needed[:first].max(), existing) for needed, existing in early):
            raise Conflict(
                key,
                f"{duty} needs {rated[:first].max():,.7g} kWh before the first purchase, which "
                f"{{table}}build_years puts in year {first}, and what exists is not enough. Add 0 to the "
                "build years.",
            )
        if not self._can_reach(float(rated.max()), float(kw.max())):
            causes = [f"{{table}}{each}" for each in ("min_soc", "fade_per_year") if getattr(self, each)]
            power = f" and {kw.max():,.7g} kW" if kw.any() else ""
            raise Conflict(
                key,
                f"{duty} needs a store of {rated.max():,.7g} kWh{power}"
                f"{', given ' * bool(causes)}{' and '.join(causes)}, which the caps, modules and hours do "
                "not allow. Lower it, or raise {table}max_energy_kwh"
                f"{' or {table}max_power_kw' * bool(self.max_hours or power)}.",
            )

    def _best_health(self, years: int) -> Array:
        """In each year, the share of its capacity that the newest part of the store still has."""
        elapsed = np.arange(years)
        ages = elapsed
        for built in self.build_years:
            since = np.floor((elapsed - built + 1e-9) % (self.energy_life_years or years))
            ages = np.where(elapsed >= built, np.minimum(ages, since), ages)
        return np.power(1 - self.fade_per_year, ages, dtype=float)

    def _can_reach(self, kwh: float, kw: float = 0.0) -> bool:
        """Whether an allowed store has these sizes or more. Each size is raised to what the other needs."""
        powers, energies = self.sizes
        energy = energies.least_from(kwh)
        for _ in range(_MAX_ITERATIONS):
            power = powers.least_from(max(kw, energy / self.max_hours if self.max_hours else 0.0))
            if not (math.isfinite(energy) and energies.allows(energy) and powers.allows(power)):
                return False
            if not exceeds(needed := power * (self.min_hours or 0.0), energy):
                break
            energy = energies.least_from(needed)
        return True
