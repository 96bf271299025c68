"""`hrps traction`: each substation's load, from a timetable."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hrps_pyomo.cli.options import JsonOption
from hrps_pyomo.cli.output import print_json, print_table, say
from hrps_pyomo.errors import InputError

if TYPE_CHECKING:
    from hrps_pyomo.traction import Simulation

_MOST_CSV_VALUES = 10_000_000


def traction(
    line: Annotated[
        Path, typer.Argument(metavar="LINE", help="A line's TOML file, which names its GTFS feed.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the load in this CSV or Parquet file.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="OUT.png", help="Draw one run, and the trains along the line.")
    ] = None,
    trip: Annotated[
        str | None, typer.Option(metavar="ID", help="The trip to draw. Default: the one that draws most.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compute each substation's load from a GTFS timetable and a train's datasheet."""
    from hrps_pyomo.runtime.folders import Writer
    from hrps_pyomo.traction import simulate

    _require_suffix("--out", out, (".csv", ".parquet"))
    _require_suffix("--plot", plot, (".png", ".svg", ".pdf"))
    if trip is not None and plot is None:
        raise InputError("--trip chooses the run that --plot draws. Add --plot, such as --plot trains.png.")
    writer = Writer("traction")
    writer.require_replaceable(each for each in (out, plot) if each)

    simulation = simulate(line, progress=True)
    files: list[tuple[Path, str | bytes]] = [(out, _load_file(simulation, out))] if out else []
    if plot:
        from hrps_pyomo.report.traction import traction_picture

        files.append((plot, traction_picture(simulation, trip, plot.suffix[1:].lower())))
    writer.write(files)
    document = _document(simulation, out, plot)
    if as_json:
        print_json(document)
    else:
        _print_summary(document)


def _require_suffix(flag: str, path: Path | None, suffixes: tuple[str, ...]) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path}: end the name with {' or '.join(suffixes)}.")


def _load_file(simulation: "Simulation", path: Path) -> bytes:
    if path.suffix.lower() == ".parquet":
        return bytes(simulation.load.reset_index().to_parquet(index=False))
    if simulation.load.size > _MOST_CSV_VALUES:
        raise InputError(
            f"--out {path}: {simulation.load.size:,} values are past the limit of {_MOST_CSV_VALUES:,}. "
            "End the name with .parquet, or simulate a week and lay it over the year with repeat = true."
        )
    return simulation.to_csv()


def _document(simulation: "Simulation", out: Path | None, plot: Path | None) -> dict[str, Any]:
    from hrps_pyomo.traction.simulation import NO_VOLTAGES

    trips, time = simulation.trips, simulation.load.index
    step = time[1] - time[0]
    return {
        "timezone": simulation.timezone,
        "start": time[0].isoformat(),
        "end": (time[-1] + step).isoformat(),
        "step_seconds": int(step.total_seconds()),
        "trips": len(trips),
        "late_trips": int((trips.late_seconds > 0).sum()),
        "drawn_kwh": trips.drawn_kwh.sum(),
        "returned_kwh": trips.returned_kwh.sum(),
        "substations": simulation.energy.to_dict("index"),
        "stops": [{"name": name, "km": km} for name, km in simulation.stops.items()],
        "model": NO_VOLTAGES,
        "warnings": list(simulation.warnings),
        "file": out and out.as_posix(),
        "plot": plot and plot.as_posix(),
    }


def _print_summary(document: dict[str, Any]) -> None:
    stops, substations = document["stops"], document["substations"]
    ends = " to ".join(f"{each['name']} (km {each['km']:.1f})" for each in (stops[0], stops[-1]))
    say(f"Line     {len(stops):,} stops, from {ends}")
    say(f"Span     {document['start']} to {document['end']}, in steps of {document['step_seconds']:,} s")
    say(f"Trips    {document['trips']:,}, of which {document['late_trips']:,} late")
    say(f"Trains   draw {document['drawn_kwh']:,.0f} kWh and return {document['returned_kwh']:,.0f} kWh")
    say()
    figures = ("drawn_kwh", "returned_kwh", "peak_kw", "lowest_kw")
    print_table(
        ("Substation", "km", "Drawn kWh", "Returned kWh", "Peak kW", "Lowest kW"),
        (
            (name, f"{row['km']:g}", *(f"{row[key]:z,.0f}" for key in figures))
            for name, row in substations.items()
        ),
    )
    say(f"\n{document['model']}")
    for warning in document["warnings"]:
        say(f"{warning.severity.capitalize()}: {warning}")
    if document["plot"]:
        say(f"\nDrew {document['plot']}.")
    if not document["file"]:
        say("\nTo save the load, add --out load.csv.")
        return
    middle = sorted(substations, key=lambda name: substations[name]["km"])[(len(substations) - 1) // 2]
    file, column = (
        json.dumps(each, ensure_ascii=False) for each in (Path(document["file"]).name, f"{middle}_kw")
    )
    say(f"\nSaved the load. In a scenario beside it, set step_seconds = {document['step_seconds']} and")
    say(f'timezone = "{document["timezone"]}" under [time], and under [load]:')
    say(f'power = {{ file = {file}, column = {column}, unit = "kW" }}')
