"""Where each series came from, the same before a result is saved and after it is opened."""

from hrps_pyomo.scenario.readings import source_at
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.sources import FINE_SERIES_FILE, SERIES_FILE, SERIES_KEYS, Origin, origin_of
from hrps_pyomo.scenario.yields import panels_of

__all__ = ["FINE_SERIES_FILE", "SERIES_FILE", "series_origins"]


def series_origins(scenario: Settings) -> dict[str, Origin]:
    """By key, the origin of each series that the scenario has. Only one from a file has a `file`."""
    sources = {key: source_at(scenario, key) for key in SERIES_KEYS}
    origins = {key: origin_of(source) for key, source in sources.items() if source is not None}
    if panels := panels_of(scenario.pv):
        sun = origins["pv.irradiance"]
        origins["pv.irradiance"] = Origin(
            file=sun.file, column=sun.column, tilt=panels.tilt, azimuth=panels.azimuth
        )
    return origins
