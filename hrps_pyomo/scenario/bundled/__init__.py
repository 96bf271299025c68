"""The examples that come with the package: the TOML files here, and series made when they are asked for."""

import os
import tomllib
from functools import cache
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from hrps_pyomo.errors import InputError
from hrps_pyomo.runtime.folders import Writer
from hrps_pyomo.scenario.bundled.timetable import train_load
from hrps_pyomo.scenario.io.tidy import tidy_csv
from hrps_pyomo.scenario.sources import SERIES_KEYS

__all__ = ["write_example"]

PREFIX = "hrps:"
_LOAD_COLUMNS = {"hrps:example": "traction_kw", "hrps:example_braking": "with_braking_kw"}
_TEMPLATES = {"example": "scenario.toml", "datasheet": "datasheet.toml", "wayside": "wayside.toml"}
_TRACTION_FILE = "load.csv"
_SEED = 1
_FIRST_MIDNIGHT = pd.Timestamp("2025-01-01", tz="Europe/Paris")
# NREL's TMY3 file of Greensboro, North Carolina, which pvlib ships.
_WEATHER_FILE = "723170TYA.CSV"
_WEATHER_COLUMNS = {"GHI (W/m^2)": "irradiance", "Wspd (m/s)": "wind_speed"}


def _text(template: str = "example") -> bytes:
    return resources.files(__name__).joinpath(_TEMPLATES[template]).read_bytes()


@cache
def _frames() -> dict[str, pd.DataFrame]:
    """The contents of the files that scenario.toml names."""
    steps = pd.date_range(_FIRST_MIDNIGHT, periods=365 * 144, freq="10min")
    load = dict(zip(_LOAD_COLUMNS.values(), train_load(steps, _SEED), strict=True))
    return {"train_load.csv": pd.DataFrame(load, steps), "weather.csv": _weather().set_axis(steps[::6])}


def _weather() -> pd.DataFrame:
    """The typical year's 8,760 hours, from midnight on 1 January, winter time."""
    pvlib = find_spec("pvlib")  # importing it would take a second
    file = Path(pvlib.origin).parent / "data" / _WEATHER_FILE if pvlib and pvlib.origin else None
    if file is None or not file.is_file():
        raise InputError(
            f"The example's weather is pvlib's {_WEATHER_FILE}, which is absent. Run: pip install pvlib"
        )
    return pd.read_csv(file, skiprows=1, usecols=list(_WEATHER_COLUMNS), dtype=float).rename(
        columns=_WEATHER_COLUMNS
    )


def tables(name: str, extended_by: str = "") -> dict[str, Any]:
    """The bundled scenario called `name`, with its series in memory."""
    if name not in _LOAD_COLUMNS:
        place = f"{extended_by}: " if extended_by else ""
        raise InputError(f"{place}No bundled scenario is called {name!r}. Use {' or '.join(_LOAD_COLUMNS)}.")
    found = tomllib.loads(_text().decode())
    found["load"]["power"]["column"] = _LOAD_COLUMNS[name]
    for table, key in (each.split(".") for each in SERIES_KEYS):
        if isinstance(source := found[table].get(key), dict) and "file" in source:
            found[table][key] = _frames()[source["file"]][source["column"]]
    return found


def _csv(frame: pd.DataFrame) -> bytes:
    return tidy_csv(pd.DatetimeIndex(frame.index), {str(name): frame[name].to_numpy() for name in frame})


def _year_files(*, hourly: bool) -> dict[str, bytes]:
    """The load and the weather, with the load as an hourly meter would give it if `hourly`."""
    frames = dict(_frames())
    if hourly:
        load = frames["train_load.csv"]
        frames["train_load.csv"] = load.rolling(6).mean().round(1)[5::6].set_axis(load.index[::6])
    return {name: _csv(frame) for name, frame in frames.items()}


def _wayside_files() -> dict[str, bytes]:
    """The line, its timetable, and the load that `hrps traction` makes of them."""
    from hrps_pyomo.traction import simulate

    here = Path(__file__).parent
    inputs = [here / "line.toml", *sorted((here / "gtfs").glob("*.txt"))]
    files = {path.relative_to(here).as_posix(): path.read_bytes() for path in inputs}
    return files | {_TRACTION_FILE: simulate(here / "line.toml", progress=False).to_csv()}


def write_example(folder: str | os.PathLike[str], template: str = "example") -> list[Path]:
    """Write an example as files to edit. No file is overwritten.

    Parameters
    ----------
    folder : str or path
        It is made if it does not exist.
    template : {"example", "datasheet", "wayside"}
        As in `hrps init --template`.

    Returns
    -------
    list of Path
        The files, with `scenario.toml` first.

    Examples
    --------
    >>> scenario = hrps.load(write_example("depot", "datasheet")[0])  # doctest: +SKIP
    """
    if template not in _TEMPLATES:
        raise InputError(f"No template is called {template!r}. Use {', '.join(_TEMPLATES)}.")
    series = _wayside_files() if template == "wayside" else _year_files(hourly=template == "datasheet")
    contents = {"scenario.toml": _text(template)} | series
    folder = Path(os.path.expanduser(folder))  # noqa: PTH111 (never raises)
    if taken := [name for name in contents if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}. Nothing was written: choose another folder."
        )
    written: list[Path] = []
    try:
        for name, content in contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if name == _TRACTION_FILE:  # recorded as that command's own, so that it may make the load again
                Writer("traction").write([(folder / name, content)])
                written.append(folder / name)
                continue
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(content)
    except (OSError, InputError) as error:
        for path in written:
            path.unlink()
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"Cannot write the example into {folder} ({error.strerror}). Choose another folder."
        ) from None
    return written
