"""The file that holds a result's dispatch: CSV, or Parquet for millions of steps."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.problem.design import Flows, StoreFlows
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.results.operation import has_own_baseline
from hrps_pyomo.results.record import BUS_FLOWS, Figures, storage_column
from hrps_pyomo.results.saved_tables import Damage, read_table
from hrps_pyomo.scenario.io.resolved import MAX_CSV_STEPS
from hrps_pyomo.scenario.io.tidy import tidy_csv, tidy_parquet

DISPATCH, LONG_DISPATCH = "dispatch.csv", "dispatch.parquet"
_BASELINE = "baseline_import_kw"  # a column only where it is not simply the load
_RELEASED_STEPS = 2_000_000  # of whole minutes, which earlier releases saved as CSV


def dispatch_name(problem: Problem) -> str:
    in_minutes = round(3600 * problem.horizon.dt) % 60 == 0
    is_long = problem.horizon.steps > (_RELEASED_STEPS if in_minutes else MAX_CSV_STEPS)
    return LONG_DISPATCH if is_long else DISPATCH


def dispatch_file(result: Figures) -> tuple[str, bytes]:
    """The file's name and content. A later year that the plots show adds columns such as `year_6.load_kw`."""
    problem, columns = result.problem, dict[str, Array]()
    for each in [result, result.shown] if result._shown else [result]:
        own = each.dispatch_columns()
        if has_own_baseline(problem):
            own[_BASELINE] = each.baseline_import_kw.to_numpy()
        columns |= {_prefix(each.year) + name: values for name, values in own.items()}
    if (name := dispatch_name(problem)) == DISPATCH:
        return name, tidy_csv(problem.horizon.time, columns)
    return name, tidy_parquet(result.scenario.data.grid, columns)


@dataclass(frozen=True, eq=False)
class SavedDispatch:
    """The columns of a saved dispatch, in the order of time."""

    problem: Problem
    columns: dict[str, Array]

    @classmethod
    def read(cls, path: Path, problem: Problem, shown_year: int | None) -> Self:
        own = [*[_BASELINE] * has_own_baseline(problem), *_storage_columns(problem), *BUS_FLOWS]
        later = [_prefix(shown_year) + name for name in own] if shown_year else []
        names = list(dict.fromkeys([*_derived_columns(problem), *later, *own]))
        read = _read_csv if dispatch_name(problem) == DISPATCH else _read_parquet
        columns = read(path, names, problem)
        for values in columns.values():
            values.setflags(write=False)
        return cls(problem, columns)

    def flows(self, year: int = 1) -> Flows:
        spilled, imported, exported = (self.columns[_prefix(year) + name] for name in BUS_FLOWS)
        own = [self.columns[_prefix(year) + name] for name in _storage_columns(self.problem)]
        stores = [StoreFlows(*own[k : k + 3]) for k in range(0, len(own), 3)]
        return Flows.of(spilled, stores, imported, exported)

    def baseline_import(self, year: int = 1) -> Array | None:
        return self.columns.get(_prefix(year) + _BASELINE)

    def derived(self) -> dict[str, Array]:
        """The columns that follow from the scenario and the design."""
        return {name: self.columns[name] for name in _derived_columns(self.problem)}


def _read_csv(path: Path, names: list[str], problem: Problem) -> dict[str, Array]:
    """Whatever a spreadsheet sorted the rows by."""
    horizon, table = problem.horizon, read_table(path, numbers=names, stamps="time")
    if len(table) != horizon.steps:
        raise Damage(f"{path.name} has {len(table):,} rows for {horizon.steps:,} steps")
    if (absent := ~horizon.time.isin(table["time"])).any():
        raise Damage(f"{path.name} has no row for {horizon.time[absent][0].isoformat()}")
    table = table.sort_values("time")
    return {name: table[name].to_numpy(copy=True) for name in names}


def _read_parquet(path: Path, names: list[str], problem: Problem) -> dict[str, Array]:
    """One column at a time, so that the table is never in memory twice."""
    import pyarrow
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            if (rows := file.metadata.num_rows) != problem.horizon.steps:
                raise Damage(f"{path.name} has {rows:,} rows for {problem.horizon.steps:,} steps")
            if lacking := [name for name in names if name not in file.schema_arrow.names]:
                raise Damage(f"{path.name} has no column {lacking[0]}")
            return {name: np.array(file.read([name]).column(0).to_numpy(), dtype=float) for name in names}
    except (OSError, ValueError, TypeError, pyarrow.ArrowException) as error:
        raise Damage(f"cannot read {path.name} ({error})") from None


def _prefix(year: int) -> str:
    """No device's name has a full stop, so these columns clash with none."""
    return "" if year == 1 else f"year_{year}."


def _derived_columns(problem: Problem) -> list[str]:
    """But for those whose names a spreadsheet might rewrite."""
    supplies = problem.extension.supplies if problem.extension else ()
    names = dict.fromkeys(
        ["load", "pv", "wind", *(each.device.name for each in problem.cases[0].generators), *supplies]
    )
    return [f"{name}_kw" for name in names if re.fullmatch("[a-z0-9_]+", name)]


def _storage_columns(problem: Problem) -> list[str]:
    stores = problem.cases[0].stores
    return [storage_column(store.device, flow) for store in stores for flow in StoreFlows._fields]
