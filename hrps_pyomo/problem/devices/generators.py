"""PV arrays and wind turbines. Both are sized by area, as in the paper."""

from dataclasses import dataclass, replace
from typing import Any

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.devices.base import Device, Measure, Service, Size, WorkingSize, asset_of, cap
from hrps_pyomo.problem.finance import Asset
from hrps_pyomo.scenario import Scenario

# By kind: the key of its rating, that rating's unit, and the labels of a standard device's rating and area.
_WORDS = {"pv": ("kwp", "kWp", "PV", "area"), "wind": ("kw", "kW", "Wind", "swept area")}


@dataclass(frozen=True, eq=False)
class Generator:
    """A plant, or one vintage of it, in one case. It gives `area` · `output` kW, before any spilling."""

    device: Device
    area: WorkingSize  # m²
    output: Array  # kW per m², in each step
    health: float = 1.0  # the ageing that is in `output` and not in `area`


def describe(device: Device, plant: Any, years: int) -> Device:
    name, (rating, unit, label, area) = device.name, _WORDS[device.kind]
    label = name if device.block else label
    by_area = Measure(f"{name}_area_m2", f"{label} {area}", "m²", 1.0, device.key("max_area_m2"))
    size = Size(name, f"{name}.{rating}", device.variable("area_m2"), name, by_area, Asset(life_years=years))
    if plant is None:
        return replace(device, sizes=(size,))
    sizing = plant.sizing
    cap_key = device.key(sizing.cap_key.rpartition(".")[2])
    size = replace(
        size,
        measure=Measure(f"{name}_{rating}", label, unit, plant.kw_per_m2, cap_key)
        if plant.in_kw
        else by_area,
        asset=asset_of(plant, sizing.cost_per_m2, plant.life_years or years, plant.degradation_per_year),
        existing=sizing.existing_m2,
        smallest=sizing.min_m2,
        largest=cap(sizing.max_m2),
        unit=sizing.unit_m2,
        order_unit=getattr(plant, "rotor_area_m2", None) or 0.0,
        count=device.prefix + "turbines" if device.kind == "wind" else "",
        rating=plant.kw_per_m2,
    )
    return replace(device, sizes=(size,))


def operate(device: Device, scenario: Scenario, service: Service) -> list[Generator]:
    """One generator, unless the panels age behind an inverter that clips: each vintage then has its own."""
    (size,) = device.sizes
    clips = getattr(scenario.equipment[device.name], "dc_ac_ratio", None) is not None
    if clips and size.asset.loss_per_year and (vintages := service.vintages[size]):
        return [
            Generator(device, area, scenario.plant_yield(device.name, health), health)
            for health, area in vintages
        ]
    return [Generator(device, service.working(size), scenario.plant_yield(device.name))]
