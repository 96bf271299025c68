"""`hrps replay`"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hrps_pyomo as hrps
from hrps_pyomo.cli import options
from hrps_pyomo.cli.output import print_json, print_table, say, tell
from hrps_pyomo.cli.runner import STOPPED_AT_LIMIT, import_strategies
from hrps_pyomo.cli.tables import as_csv, require_replaceable, save

if TYPE_CHECKING:
    from hrps_pyomo.control.replay import Replay

TABLE, BREACHES = "replay.csv", "breaches.csv"


def _positive_hours(hours: float | None) -> float | None:
    if hours is not None and not hours > 0:
        raise typer.BadParameter("give a number of hours above 0")
    return hours


DesignOption = Annotated[
    Path | None,
    typer.Option(
        "--design", metavar="DIR", help="Run this saved result's design, under the controller saved with it."
    ),
]
ForecastOption = Annotated[
    Path | None,
    typer.Option(
        "--forecast",
        metavar="FILE",
        help="A scenario whose load and weather are the forecast. Default: the past repeats.",
    ),
]
LookAheadOption = Annotated[
    float | None,
    typer.Option(
        "--look-ahead",
        metavar="HOURS",
        callback=_positive_hours,
        help="How far the controller sees prices and the forecast. Default: 24.",
    ),
]
ResizeOption = Annotated[
    bool,
    typer.Option("--resize", help="Search for the sizes and contract that cost the real controller least."),
]


def replay(
    path: options.SiteArgument = None,
    folder: DesignOption = None,
    forecast: ForecastOption = None,
    hours: LookAheadOption = None,
    resize: ResizeOption = False,
    settings: options.SetOption = None,
    time_limit: options.TimeLimitOption = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Run the design without foresight, and see how much of its saving survives.

    --out saves replay.csv, breaches.csv and each controller's dispatch.

    Exit status: 0 done, even if a controller exceeds a grid limit; 2 bad input; 3 infeasible or unbounded;
    4 if Ctrl-C or --time-limit stopped --resize.
    """
    import_strategies()
    from hrps_pyomo.control.replay import CONTROLLERS

    if out is not None:
        require_replaceable(out, [TABLE, BREACHES, *map(_dispatch_file, CONTROLLERS)])
    chosen, expected = options.open_site(path, settings), None if forecast is None else hrps.load(forecast)
    saved = None if folder is None else hrps.read_result(folder)
    table = hrps.replay(
        chosen,
        design=saved.design if saved else None,
        controller=saved.controller if saved else None,
        forecast=expected,
        look_ahead_hours=hours,
        resize=resize,
        progress=True,
        time_limit=time_limit,
    )
    breaches = table.breaches.assign(time=[stamp.isoformat() for stamp in table.breaches["time"]])

    if not as_json:
        _print(table)
    for warning in table.attrs["warnings"]:
        tell(f"Warning: {warning}")
    if out is not None:
        save(out, {TABLE: as_csv(table.reset_index()), BREACHES: as_csv(breaches)} | _dispatches(table))
    if as_json:
        print_json(table.to_dict())
    if table.attrs.get("interrupted"):
        raise typer.Exit(STOPPED_AT_LIMIT)


def _dispatch_file(controller: str) -> str:
    return f"dispatch_{controller.replace(' ', '_').replace('-', '_')}.csv"


def _dispatches(table: "Replay") -> dict[str, str | bytes]:
    from hrps_pyomo.scenario.io.tidy import tidy_csv

    return {
        _dispatch_file(controller): tidy_csv(steps.index, {name: steps[name].to_numpy() for name in steps})
        for controller, steps in table.dispatch.items()
    }


def _sizes(facts: Mapping[Any, Any], prefix: str = "") -> dict[str, float]:
    """The design's four fields, then the sizes of the other devices."""
    from hrps_pyomo.problem.design import FIELDS

    others = {key: size for key, size in facts[f"{prefix}sizes"].items() if key not in FIELDS}
    return facts[f"{prefix}design"] | others


def _print_changes(facts: Mapping[Any, Any], controller: "hrps.Controller") -> None:
    facts = {**facts, "design": _sizes(facts), "promised_design": _sizes(facts, "promised_")}
    rows = [
        [f"{prefix}{name}", f"{facts[f'promised_{part}'].get(name, 0):z,.0f}", f"{size:z,.0f}"]
        for part, prefix in (("design", ""), ("subscribed_kw", "subscribed kW, "))
        for name, size in facts[part].items()
    ]
    print_table(["", "promised", "resized"], rows)
    say(
        "\nThe controller's reserve: "
        + ", ".join(f"{name} {x:z,.1f}" for name, x in facts["reserve"].items())
    )
    if weeks := controller.hourly_reserve_kwh:
        say(f"By hour of the week it also keeps up to {max(map(max, weeks)):z,.0f} kWh")
    say(f"Promised with foresight: {facts['promised_cost']:z,.0f} {facts['currency']}\n")


def _print(table: "Replay") -> None:
    facts = table.attrs
    if "promised_design" in facts:
        _print_changes(facts, table.controller)
    else:
        say("Design: " + ", ".join(f"{name} {size:z,.0f}" for name, size in _sizes(facts).items()))
    say(f"Costs in {facts['currency']}, over the whole study\n")
    formats = {
        "bill": "z,.0f",
        "final_level_cost": "z,.0f",
        "breach_cost": "z,.0f",
        "total_cost": "z,.0f",
        "saving": "z,.0f",
        "share_of_saving": "z.1%",
        "steps_over_limit": ",",
        "worst_excess_kw": "z,.1f",
    }
    rows = (
        [
            name.replace("_", " "),
            *("-" if math.isnan(value) else format(value, spec) for value in table[name]),
        ]
        for name, spec in formats.items()
    )
    print_table(["", *table.index], rows)
    # The note of perfect foresight is about the site and the design, so it opens each of the others.
    common = table["note"].iloc[0]
    if common:
        say(f"\n{common}")
    for controller, note in table["note"].items():
        if own := note.removeprefix(common).strip():
            say(f"\n{controller}: {own}")
