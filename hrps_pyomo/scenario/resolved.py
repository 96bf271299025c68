"""A copy of a scenario that needs no other file, for a result folder."""

import json
from pathlib import Path

import tomli_w

from hrps_pyomo.scenario.data import source_at
from hrps_pyomo.scenario.listing import nested
from hrps_pyomo.scenario.model import Scenario
from hrps_pyomo.scenario.sources import SERIES_KEYS, FileSeries, PandasSeries
from hrps_pyomo.scenario.tidy import tidy_csv

SCENARIO_FILE, SERIES_FILE = "resolved_scenario.toml", "resolved_series.csv"
# Each series' name in ScenarioData, which is also its column.
_COLUMNS = {
    "load.power": "load_kw",
    "pv.irradiance": "irradiance",
    "wind.speed": "wind_speed",
    "grid.buy_price": "buy_price",
    "grid.sell_price": "sell_price",
}


def resolved_files(scenario: Scenario) -> dict[str, bytes]:
    """The contents, by file name, of a scenario that solves to the same answer wherever it is put."""
    data = scenario.data
    tables = nested(scenario, defaults=True, nones=False)
    tables["time"] |= {"start": data.grid.start, "days": data.grid.days}
    notes = [f"The scenario as it was solved. {SERIES_FILE} holds its series on the time grid."]
    columns = {column: getattr(data, column) for column in _COLUMNS.values()}
    for key, column in _COLUMNS.items():
        table, name = key.split(".")
        source = source_at(scenario, key)
        if source is None:
            del columns[column]
        elif isinstance(source, FileSeries | PandasSeries) or (
            table == "pv" and tables["pv"].get("tilt") is not None
        ):
            written = {"file": SERIES_FILE, "column": column, "unit": SERIES_KEYS[key].value, "decimal": "."}
            # A file of one row does not show its step.
            tables[table][name] = written if len(data.grid) > 1 else float(columns[column][0])
            notes.append(f"{key} was {_origin(source)}")
    if (tilt := tables.get("pv", {}).pop("tilt", None)) is not None:
        azimuth = tables["pv"].pop("azimuth", "the equator")
        notes.append(f"pv.irradiance is already that on the panels: tilt {tilt:g}, facing {azimuth}")
    text = "".join(f"# {note}\n" for note in notes) + "\n" + tomli_w.dumps(tables)
    return {SCENARIO_FILE: text.encode(errors="replace"), SERIES_FILE: tidy_csv(data.grid.index, columns)}


def _origin(source: object) -> str:
    given = nested(source, defaults=False, nones=False)
    if isinstance(source, FileSeries):
        given["file"] = Path(source.file).name  # the folder may be passed on; its author's paths need not be
    return json.dumps(given, sort_keys=True)
