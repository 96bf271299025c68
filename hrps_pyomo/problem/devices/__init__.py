"""The kinds of device. Each has a file, which reads its scenario table and says how it acts in a year.

A kind gives two functions. `describe` returns the `Device` with its sizes and prices. `operate` returns what
the device is at the bus in one year of the study: generators, a storage unit or a link to the grid.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.design import Design
from hrps_pyomo.problem.devices import connection, generators, storage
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
    "reinforcement": Kind(connection.describe, connection.operate),
    "inverter": Kind(connection.describe, connection.operate),
}


def devices_of(scenario: Scenario, design: Design | None = None) -> tuple[Device, ...]:
    """The standard devices, then the scenario's other ones. They gain the build years of a given design."""
    devices = []
    for number, (name, table) in enumerate((dict.fromkeys(STANDARD_DEVICES) | scenario.equipment).items()):
        block = "" if name in STANDARD_DEVICES else _block_index(name, number)
        device = Device(name, name, block, offered=False)
        if table is not None:
            extra = _years_in(design, name, scenario.economics.years) - set(table.build_years)
            years = tuple(sorted({*table.build_years, *extra}))
            device = Device(
                name, table.kind, block, True, table.fixed_cost, table.grant_share, years, tuple(extra)
            )
        devices.append(KINDS[device.kind].describe(device, table, scenario.economics.years))
    return tuple(devices)


def _years_in(design: Design | None, device: str, study_years: int) -> set[int]:
    """The years in which a design buys something of a device."""
    years = set()
    for key, by_year in design.purchases.items() if design else ():
        for year in (year for year, new in by_year.items() if new and str(key).rpartition(".")[0] == device):
            if not 0 <= year < study_years:
                raise InputError(
                    f"design buys {key} in year {year}, outside the study. Give a year from 0 to "
                    f"{study_years - 1}, or raise economics.years."
                )
            years.add(year)
    return years


def _block_index(name: str, number: int) -> str:
    """The name itself, unless Pyomo would print it in quotes."""
    is_plain = name.isascii() and name.isidentifier() and name.lower() not in ("inf", "nan", "infinity")
    return name if is_plain and not name.startswith("_") else f"_{number}"
