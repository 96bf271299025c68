"""Reinforcements and inverters, whose working kW add to the grid's import or export limit."""

from dataclasses import dataclass, replace
from typing import Any

from hrps_pyomo.problem.devices.base import Device, Measure, Service, Size, WorkingSize, asset_of, cap
from hrps_pyomo.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Link:
    """A device in one case that raises the limit on a flow, "import" or "export", by its working kW."""

    flow: str
    kw: WorkingSize


def describe(device: Device, table: Any, years: int) -> Device:
    name, module = device.name, table.module_kw or 0.0
    size = Size(
        name,
        f"{name}.kw",
        device.variable("kw"),
        name,
        Measure(f"{name}_kw", name, "kW", 1.0, device.key("max_kw")),
        asset_of(table, table.cost_per_kw, table.life_years or years),
        smallest=table.min_kw,
        largest=cap(table.max_kw),
        unit=module,
        order_unit=module,
        count=f"{device.prefix}modules",
    )
    # A railway would reinforce its connection anyway, so a saving is measured against that.
    return replace(device, sizes=(size,), in_baseline=device.kind == "reinforcement")


def operate(device: Device, scenario: Scenario, service: Service) -> list[Link]:
    table: Any = scenario.equipment[device.name]
    return [Link(table.flow, service.working(device.sizes[0]))]
