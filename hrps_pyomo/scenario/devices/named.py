"""The `devices` table: any number of devices, each with a name and a kind."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter

from hrps_pyomo.scenario.devices.base import Device
from hrps_pyomo.scenario.devices.connection import Inverter, Reinforcement
from hrps_pyomo.scenario.devices.pv import Pv
from hrps_pyomo.scenario.devices.storage import Storage
from hrps_pyomo.scenario.devices.wind import Wind
from hrps_pyomo.scenario.fields import Conflict, removes, shown
from hrps_pyomo.scenario.schema import OWN_TABLES
from hrps_pyomo.scenario.validation import unknown_key

KINDS: dict[str, type[Device]] = {
    "pv": Pv,
    "wind": Wind,
    "storage": Storage,
    "reinforcement": Reinforcement,
    "inverter": Inverter,
}
MAX_DEVICES = 20
MAX_NAME_LENGTH = 60
# The columns of a result's dispatch and the parts of its costs, apart from those of named devices.
RESULT_NAMES = frozenset(
    """
    time load_kw pv_kw wind_kw spilled_kw charge_kw discharge_kw stored_kwh import_kw export_kw metered_kw
    storage_power storage_energy storage_wear fixed energy_bought energy_sold delivery nonlinear peak_charge
    subscription overrun demand_charges fixed_charge carbon risk grants tax total
    """.split()  # noqa: SIM905
)


class Devices(Mapping[str, Device]):
    """A mapping from names to devices that cannot be changed."""

    def __init__(self, devices: Mapping[str, Device] | None = None) -> None:
        self._devices = dict(devices or {})

    def __getitem__(self, name: str) -> Device:
        return self._devices[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._devices)

    def __len__(self) -> int:
        return len(self._devices)

    def __repr__(self) -> str:
        return repr(self._devices)


def with_own_tables(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Move `[devices.pv]` to `[pv]`, and likewise wind and storage: they are two spellings of one table."""
    tables, devices = dict(tables), tables.get("devices")
    for name in OWN_TABLES if isinstance(devices, Mapping) else ():
        if name not in tables["devices"]:
            continue
        if not removes(tables.get(name)):
            raise Conflict(f"devices.{name}", f"and [{name}] are one device. Keep one, or rename this one.")
        tables["devices"] = dict(tables["devices"])
        tables[name] = tables["devices"].pop(name)
    return tables


def _device(given: Any) -> Device:
    if isinstance(given, Device):
        given = {"kind": given.kind} | {key: getattr(given, key) for key in given.model_fields_set}
    if not isinstance(given, Mapping):
        raise ValueError(f"must be a table, not {shown(given)}. Head each device with [devices.NAME].")
    kind, kinds = given.get("kind"), ", ".join(KINDS)
    if kind is None:
        raise Conflict("kind", f"is missing. Give one of {kinds}; or, to change a device, correct its name.")
    if not isinstance(kind, str) or kind not in KINDS:
        raise Conflict("kind", f"must be one of {kinds}, not {shown(kind)}.")
    for key in (str(each) for each in given if each not in KINDS[kind].model_fields):
        if others := [other for other, table in KINDS.items() if key in table.model_fields]:
            keys = ", ".join(KINDS[kind].model_fields)
            raise Conflict(
                key, f'is a key of kind {" or ".join(others)}, not of "{kind}", whose keys are {keys}.'
            )
        raise Conflict(key, unknown_key(key, KINDS[kind], f'kind "{kind}"').removeprefix(f"{key} "))
    return KINDS[kind].model_validate(given)


@cache
def _by_name() -> TypeAdapter[dict[str, Device]]:
    return TypeAdapter(dict[str, Annotated[Any, PlainValidator(_device)]])


def _devices(given: Any) -> Devices:
    if removes(given):
        return Devices()
    if not isinstance(given, Mapping):
        raise ValueError(f"must be a table, not {shown(given)}. Head each device with [devices.NAME].")
    kept = {name: table for name, table in given.items() if not removes(table)}
    if len(kept) > MAX_DEVICES:
        raise ValueError(
            f"has {len(kept)} devices, past the limit of {MAX_DEVICES}. Join those that are alike."
        )
    for name in kept:
        is_text = isinstance(name, str) and name.isprintable() and name == name.strip()
        if not is_text or not 0 < len(name) <= MAX_NAME_LENGTH or re.search(r"\.|\[\d+\]", name):
            raise ValueError(
                f"has the name {shown(name)}. A name is text of 1 to {MAX_NAME_LENGTH} characters, with no "
                'space at its ends and no "." or "[0]", since those separate the parts of a key.'
            )
    devices = _by_name().validate_python(kept)
    taken = dict.fromkeys(RESULT_NAMES, "every result has")
    for name, device in devices.items():
        for clash in sorted(device.result_names(name) & taken.keys()):
            raise Conflict(
                name, f"would give a result the name {clash!r}, which {taken[clash]} already. Rename it."
            )
        taken |= dict.fromkeys(device.result_names(name), f"the device {name!r} gives")
    return Devices(devices)


NamedDevices = Annotated[
    Mapping[str, Pv | Wind | Storage | Reinforcement | Inverter], PlainValidator(_devices)
]
