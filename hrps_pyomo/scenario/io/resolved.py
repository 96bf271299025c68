"""A copy of a scenario that needs no other file, for a result folder."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from hrps_pyomo.arrays import Array
from hrps_pyomo.scenario.data import FIELDS
from hrps_pyomo.scenario.devices import Plant
from hrps_pyomo.scenario.io.tidy import long_parquet, tidy_csv, tidy_parquet
from hrps_pyomo.scenario.listing import nested
from hrps_pyomo.scenario.model import Scenario
from hrps_pyomo.scenario.settings import Settings
from hrps_pyomo.scenario.sources import (
    FINE_SERIES_FILE,
    LONG_SERIES_FILE,
    SERIES_FILE,
    FileSeries,
    Origin,
    PandasSeries,
    SeriesSum,
    origin_of,
)
from hrps_pyomo.series import TimeGrid

SCENARIO_FILE, TARIFF_FILE = "resolved_scenario.toml", "resolved_tariff.json"
RESOLVED_FILES = (SCENARIO_FILE, SERIES_FILE, LONG_SERIES_FILE, FINE_SERIES_FILE, TARIFF_FILE)
"""Every name that `resolved_files` may give."""

Tables = dict[str, Any]
MAX_CSV_STEPS = 500_000  # longer series are saved as Parquet
# The series that are written even when they are a number or periods, for readers of the folder.
_ALWAYS_WRITTEN = ("load", "pv", "wind", "grid.buy_price", "grid.sell_price")
_REMOVABLE = ("nonlinear", "subscription", "demand_charges", "tariff")


def resolved_files(scenario: Scenario) -> dict[str, bytes]:
    """The contents, by file name, of a scenario that solves to the same answer wherever it is put."""
    folder = _Folder(scenario.data.grid)
    tables = folder.add(scenario, "")
    if scenario.futures:
        futures = enumerate(scenario.future_scenarios)
        branches = [folder.add(each.scenario, f"future_{place}_") for place, each in futures]
        _drop_idle_defaults(scenario, tables, branches)
        for future, branch in zip(tables["futures"], branches, strict=True):
            future["set"] = _changes(scenario, tables, branch)
    text = "".join(f"# {note}\n" for note in folder.notes) + "\n" + tomli_w.dumps(tables)
    return {SCENARIO_FILE: text.encode(errors="replace"), **folder.files()}


class _Folder:
    """The series of a scenario and of its futures, each kept once."""

    def __init__(self, grid: TimeGrid) -> None:
        self._grid = grid
        self._file = LONG_SERIES_FILE if len(grid) > MAX_CSV_STEPS else SERIES_FILE
        self.notes = [f"The scenario as it was solved. {self._file} holds its series on the time grid."]
        self._columns: dict[str, Array] = {}
        self._parts: dict[str, Array] = {}
        self._names: dict[tuple[str, bytes], str] = {}
        self._labels: dict[str, str] = {}  # by the text of each tariff record

    def add(self, scenario: Scenario, prefix: str) -> Tables:
        """The scenario's tables, with its series pointing into the folder."""
        grid = scenario.data.grid
        tables = nested(scenario, defaults=True, nones=False)
        tables["time"] |= {"start": grid.start, "days": grid.days}
        for key, origin in series_origins(scenario).items():
            source = scenario.setting(key)
            if isinstance(source, FileSeries | PandasSeries | SeriesSum) or origin.tilt is not None:
                table, _, name = key.rpartition(".")
                stated = nested(origin, defaults=True, nones=False)
                _table_at(tables, table)[name] = self._keep(scenario, key, prefix) | {"origin": stated}
                self._note(prefix, f"{key} was {_as_given(source)}")
            elif key.startswith(_ALWAYS_WRITTEN) and self._file == SERIES_FILE:
                self._keep(scenario, key, prefix)
        for table in map(scenario.table_of, scenario.equipment):
            if (tilt := _table_at(tables, table).pop("tilt", None)) is not None:
                azimuth = _table_at(tables, table).pop("azimuth", "the equator")
                note = f"{table}.irradiance is already that on the panels: tilt {tilt:g}, facing {azimuth}"
                self._note(prefix, note)
        if (record := scenario._contents.record) is not None:
            # An edited copy of a record has the same label.
            is_free = record.label and record.label not in self._labels.values()
            label = self._labels.setdefault(record.text, record.label if is_free else f"{prefix}tariff")
            tables["grid"]["tariff"] = {"file": TARIFF_FILE, "label": label}
        return tables

    def _note(self, prefix: str, note: str) -> None:
        if note not in self.notes:
            self.notes.append(f"{prefix.replace('_', ' ').strip()}: {note}" if prefix else note)

    def _keep(self, scenario: Scenario, key: str, prefix: str) -> Tables:
        values, parts = scenario.data.series[key], scenario.data.parts.get(key)
        content = hashlib.sha256(np.ascontiguousarray(values if parts is None else parts).data).digest()
        name = self._names.setdefault((key, content), prefix + _column_name(scenario, key))
        self._columns[name] = values
        common = {"unit": scenario.series_keys[key].value, "stamps": "start"}
        if parts is None:
            return {"file": self._file, "column": name, "decimal": ".", **common}
        self._parts[name] = parts
        return {"file": FINE_SERIES_FILE, "column": "value", "where": {"series": name}, **common}

    def _series_file(self) -> bytes:
        grid, columns = self._grid, self._columns
        if self._file == LONG_SERIES_FILE:
            return tidy_parquet(grid, columns)
        time = grid.index
        if len(time) == 1:  # a file of one row does not show its step
            time = pd.DatetimeIndex([time[0], time[0] + pd.Timedelta(seconds=grid.step_seconds)])
            columns = {name: np.repeat(values, 2) for name, values in columns.items()}
        return tidy_csv(time, columns)

    def files(self) -> dict[str, bytes]:
        fine = {FINE_SERIES_FILE: long_parquet(self._grid, self._parts)} if self._parts else {}
        items = [json.loads(text) | {"label": label} for text, label in self._labels.items()]
        tariffs = {TARIFF_FILE: json.dumps({"items": items}).encode()} if items else {}
        return {self._file: self._series_file(), **fine, **tariffs}


def _table_at(tables: Tables, table: str) -> Tables:
    top, _, device = table.partition(".")
    return tables[top][device] if device else tables[top]


def _column_name(scenario: Settings, key: str) -> str:
    """A named device goes by its place, so that no user's text stands in a heading."""
    if key in FIELDS:
        return FIELDS[key]
    _, device, name = key.split(".")
    return f"device_{list(scenario.devices).index(device)}_{name}"


def _as_given(source: object) -> str:
    if isinstance(source, SeriesSum):
        return f"{source.scale:g} × ({' + '.join(map(_as_given, source.terms))})"
    given = nested(source, defaults=False, nones=False)
    if isinstance(source, FileSeries):
        given["file"] = Path(source.file).name
    return json.dumps(given, sort_keys=True)


def _drop_idle_defaults(scenario: Scenario, tables: Tables, branches: list[Tables]) -> None:
    """A default that is written out counts as given, and would hold in a future where it does not apply."""
    for key in tables["grid"].keys() - scenario.grid.model_fields_set:
        if any(key not in branch["grid"] for branch in branches):
            del tables["grid"][key]


def _changes(scenario: Settings, tables: Tables, future: Tables) -> Tables:
    """The dotted keys that turn a scenario's tables into a future's."""
    changes: Tables = {}
    for table in ("load", *map(scenario.table_of, scenario.equipment), "grid", "economics"):
        before, after = _table_at(tables, table), _table_at(future, table)
        changes |= {f"{table}.{key}": value for key, value in after.items() if before.get(key) != value}
        # TOML has no None to take a key away with.
        dropped = before.keys() - after.keys()
        changes |= {f"{table}.{key}": False for key in _REMOVABLE if key in dropped}
        if "measured_height_m" in dropped and "hub_height_m" in after:
            changes[f"{table}.measured_height_m"] = after["hub_height_m"]
    return changes


def series_origins(scenario: Settings) -> dict[str, Origin]:
    """By key, the origin of each series that the scenario has. Only one from a file has a `file`."""
    origins = {key: origin_of(scenario.setting(key)) for key in scenario.series_keys}
    for name, device in scenario.equipment.items():
        if isinstance(device, Plant) and (panels := device.panels):
            sun = origins[key := f"{scenario.table_of(name)}.{device.series_name}"]
            origins[key] = Origin(file=sun.file, column=sun.column, tilt=panels.tilt, azimuth=panels.azimuth)
    return origins
