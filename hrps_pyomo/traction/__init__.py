"""The load of each substation, from a GTFS timetable and a train's datasheet. There are no voltages.

`line` holds the user's settings, `feed` reads the timetable, `chainage` places its stops along the line,
`dynamics` moves a train between two stops, and `simulation` adds up the trains at each substation.
"""

from hrps_pyomo.traction.simulation import Simulation, simulate, traction_load

__all__ = ["Simulation", "simulate", "traction_load"]
