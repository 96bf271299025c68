"""The tables of the devices that a site may have, with one module for each kind."""

from hrps_pyomo.scenario.devices.base import Device, Size
from hrps_pyomo.scenario.devices.connection import Connection, Inverter, Reinforcement
from hrps_pyomo.scenario.devices.plant import Plant
from hrps_pyomo.scenario.devices.pv import Pv
from hrps_pyomo.scenario.devices.storage import Storage
from hrps_pyomo.scenario.devices.wind import Wind

__all__ = ["Connection", "Device", "Inverter", "Plant", "Pv", "Reinforcement", "Size", "Storage", "Wind"]
