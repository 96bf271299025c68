"""`hrps inspect`"""

import sys
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from hrps_pyomo.cli.options import JsonOption
from hrps_pyomo.cli.output import print_json, print_table, say
from hrps_pyomo.errors import InputError

_SHOWN_GAPS, _MOST_PLOTS = 5, 4
_STAMPS = {
    "start": "the start of each interval",
    "middle": "the middle of each interval",
    "end": "the end of each interval",
    "intervals": "whole intervals",
}
_CLOCKS = {None: "with their own offsets", "elapsed": "as the time elapsed", "time_of_day": "as times of day"}


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A CSV, TSV, xlsx, Parquet, weather or US tariff file.")
    ],
    column: Annotated[
        list[str] | None,
        _text("NAME", "The values' heading, or their column's number. Repeat it to add columns up."),
    ] = None,
    unit: Annotated[str | None, _text("UNIT", "Such as kW, kWh, W/m2, m/s or EUR/MWh.")] = None,
    timezone: Annotated[str | None, _text("ZONE", "The clock of stamps that carry no offset.")] = None,
    stamps: Annotated[
        Literal["start", "middle", "end"] | None, typer.Option(help="What each stamp marks.")
    ] = None,
    where: Annotated[list[str] | None, _text("COLUMN=VALUE", "Keep only these rows. Repeatable.")] = None,
    sheet: Annotated[str | None, _text("NAME", "The workbook's sheet.")] = None,
    time_column: Annotated[list[str] | None, _text("NAME", "A column of the time. Repeatable.")] = None,
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="As in 01/02/2024.")] = None,
    decimal: Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark.")] = None,
    encoding: Annotated[str | None, _text("NAME", "A code page, such as cp1250.")] = None,
    missing: Annotated[str | None, _text("VALUE", "What stands for a missing value.")] = None,
    label: Annotated[str | None, _text("LABEL", "Which US tariff record, of several.")] = None,
    scale: Annotated[float | None, _text("NUMBER", "Multiply the values by this.")] = None,
    site_timezone: Annotated[
        str | None, _text("ZONE", "The scenario's time.timezone: show times on this clock.")
    ] = None,
    plot: Annotated[Path | None, _text("OUT.png", "Draw the series: every day, and the mean day.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show how a data file is understood, and the line that reads it in a scenario."""
    from pydantic import ValidationError

    from hrps_pyomo.readers.clock import zone
    from hrps_pyomo.scenario.tariff.urdb import is_record_file
    from hrps_pyomo.series import FileSeries
    from hrps_pyomo.series.inspection import inspect_file

    if label is not None or is_record_file(file):
        from hrps_pyomo.cli.inspect_tariff import inspect_tariff

        if line := inspect_tariff(file, label, as_json):
            say(_printable_toml(line))
        return

    scaled: dict[str, Any] = {} if scale is None else {"scale": scale}
    try:
        spec = FileSeries(
            file=file,
            column=(tuple(column) if column[1:] else column[0]) if column else None,
            unit=unit,
            timezone=timezone,
            stamps=stamps,
            where=dict(map(_condition, where)) if where else None,
            sheet=sheet,
            time_column=tuple(time_column) if time_column else None,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            missing=_number_or_text(missing),
            **scaled,
        )
    except ValidationError as invalid:
        fault = invalid.errors()[0]
        raise InputError(f"--{fault['loc'][0]}: {fault['msg'].removeprefix('Value error, ')}") from None
    if site_timezone:
        zone(site_timezone)
    document, curves = inspect_file(spec, site_timezone)
    if plot:
        from hrps_pyomo.report.series import write_series_plot

        write_series_plot(curves[:_MOST_PLOTS], plot)
        document["plot"] = str(plot)
    if as_json:
        print_json(document)
    else:
        _print_summary(document)


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise InputError(f"--where {text}: write it as COLUMN=VALUE, such as --where site=Depot")
    return name.strip(), value.strip()


def _number_or_text(text: str | None) -> float | str | None:
    with suppress(ValueError):
        if text and text[-1].isdigit():
            return float(text)
    return text


def _print_summary(document: dict[str, Any]) -> None:
    time = ", ".join(map(str, document["time_columns"]))
    if document["values_per_row"] > 1:
        time += f"; one row a day, in {document['values_per_row']} columns"
    columns = [textwrap.shorten(str(each), 32, placeholder=" …") for each in document["columns"]]
    facts: dict[str, Any] = {
        "File": f"{document['file']}: {document['format']}, {document['rows']:,} rows",
        "Columns": ", ".join(columns if len(columns) <= 24 else [*columns[:20], "…", columns[-1]]),
        "Time": time + (f" (date order {document['date_order']})" if document["date_order"] else ""),
        "Stamps": f"{_STAMPS[document['stamps']]}, {document['timezone'] or _CLOCKS[document['undated']]}",
        "Step": f"{step:,} seconds" if (step := document["step_seconds"]) % 60 else f"{step // 60:,} minutes",
        "Span": "a typical year" if document["typical_year"] else f"{document['start']} to {document['end']}",
    }
    facts |= {"Known as": document["publisher"], "Plot": document.get("plot")}
    for name, fact in facts.items():
        if fact:
            say(f"{name:9}{fact}")
    series = [each for each in document["series"] if "error" not in each]
    say()
    print_table(("Column", "Unit", "Values", "Gaps", "Mean", "Min", "Max"), map(_row, series), "<<>>>>>")
    notes = [f"{each['column']}: {each['error']}" for each in document["series"] if "error" in each]
    if len(document["series"]) == 1:
        notes += [
            f"Gap of {gap['minutes']:,} minutes from {gap['start']}" for gap in document["gaps"][:_SHOWN_GAPS]
        ]
    for warning in dict.fromkeys(warning for each in series for warning in each["warnings"]):
        names = [str(each["column"]) for each in series if warning in each["warnings"]]
        notes.append(f"Note{'' if len(names) == len(series) else ' on ' + ', '.join(names)}: {warning}")
    say("".join(f"\n{note}" for note in notes) + "\n" * bool(notes))
    if lines := [each["line"] for each in series if each["line"]]:
        say(f"Paste into a scenario in this folder{', or choose one with --column' * (len(lines) > 1)}:")
    for line in lines:
        say(_printable_toml(line))


def _row(series: dict[str, Any]) -> list[str]:
    unit = series["unit"] or "?"
    if series["statistics_unit"] != series["unit"]:
        unit += f", shown as {series['statistics_unit']}"
    statistics = (
        f"{series[key]:,.{3 if abs(series[key]) >= 1 else 6}f}".rstrip("0").rstrip(".")
        for key in ("mean", "min", "max")
    )
    return [
        " + ".join(map(str, column))
        if isinstance(column := series["column"], tuple)
        else str(column or "all"),
        unit,
        f"{series['count']:,}",
        f"{series['gap_count']:,}",
        *statistics,
    ]


def _printable_toml(line: str) -> str:
    """On a console that lacks a name's letters, escape them as TOML does, so that the line still works."""
    try:
        line.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return "".join(each if each.isascii() else f"\\U{ord(each):08x}" for each in line)
    return line
