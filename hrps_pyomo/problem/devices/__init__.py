"""The kinds of device. Each has a file, which reads its scenario table and says how it acts in a year.

A kind gives two functions. `describe` returns the `Device` with its sizes and prices. `operate` returns what
the device is at the bus in one year of the study: generators or a storage unit.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hrps_pyomo.problem.devices import generators, storage
from hrps_pyomo.problem.devices.base import Device, Service
from hrps_pyomo.scenario import Scenario

# Every problem has these, so that every model has the paper's four sizes. Those that a site lacks are zero.
STANDARD_DEVICES = ("pv", "wind", "storage")


class Kind(NamedTuple):
    describe: Callable[[Device, Any, int], Device]  # from the scenario's table, and the study's years
    operate: Callable[[Device, Scenario, Service], Sequence[Any]]


KINDS = {
    "pv": Kind(generators.describe, generators.operate),
    "wind": Kind(generators.describe, generators.operate),
    "storage": Kind(storage.describe, storage.operate),
}


def devices_of(scenario: Scenario) -> tuple[Device, ...]:
    """The standard devices, then the scenario's other ones."""
    devices = []
    for number, (name, table) in enumerate((dict.fromkeys(STANDARD_DEVICES) | scenario.equipment).items()):
        block = "" if name in STANDARD_DEVICES else _block_index(name, number)
        device = Device(name, name, block, offered=False)
        if table is not None:
            device = Device(name, table.kind, block, fixed_cost=table.fixed_cost)
        devices.append(KINDS[device.kind].describe(device, table, scenario.economics.years))
    return tuple(devices)


def _block_index(name: str, number: int) -> str:
    """The name itself, unless Pyomo would print it in quotes."""
    is_plain = name.isascii() and name.isidentifier() and name.lower() not in ("inf", "nan", "infinity")
    return name if is_plain and not name.startswith("_") else f"_{number}"
