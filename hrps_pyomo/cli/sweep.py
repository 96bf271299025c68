"""`hrps sweep`"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hrps_pyomo as hrps
from hrps_pyomo.cli import options
from hrps_pyomo.cli.output import print_json, print_table, say, tell
from hrps_pyomo.cli.runner import STOPPED_AT_LIMIT, import_strategies
from hrps_pyomo.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 40  # printed, of a table that is also saved
_MOST_NOTES = 5
_WHERE_USED = ("chance_of_loss", "kept_saving", "steps_over_limit")

VaryOption = Annotated[
    list[str],
    typer.Option(
        "--vary",
        metavar="KEY=VALUES",
        help="V1,V2,... or START:STOP:COUNT, as in storage.cost_per_kwh=100:400:7. "
        "Repeat it for every combination.",
    ),
]
ControllerOption = Annotated[
    bool,
    typer.Option(
        "--controller",
        help="Also run each design without foresight, under the controller saved with any --design.",
    ),
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]


def sweep(
    vary: VaryOption,
    path: options.ScenarioArgument = None,
    settings: options.SetOption = None,
    strategy: options.StrategyOption = None,
    block: options.BlockOption = None,
    subsolver: options.SubsolverOption = None,
    formulation: options.FormulationOption = None,
    method: options.MethodOption = None,
    cuts: options.CutsOption = None,
    priced: options.DesignOption = None,
    controlled: ControllerOption = False,
    time_limit: options.TimeLimitOption = None,
    workers: options.WorkersOption = 1,
    scheduler: SchedulerOption = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Solve the scenario for every combination of the varied settings.

    With --out, each point is saved as it ends, the table is sweep.csv, and the same command again solves
    only what is missing. --time-limit is for each point. A point that fails is a row with its message.

    Exit status: 0 done; 2 bad input; 3 every point infeasible or unbounded; 4 stopped by Ctrl-C, or a
    point by --time-limit.
    """
    import_strategies()
    from hrps_pyomo.studies.runs import failure_status
    from hrps_pyomo.studies.sweep.folder import TABLE

    axes = parse_axes(vary)
    chosen = options.choose_strategy(strategy, block, subsolver, formulation, method, cuts)
    scenario = options.load_scenario(path, settings)
    saved = None if priced is None else hrps.read_result(priced)
    table = hrps.sweep(
        scenario,
        axes,
        strategy=chosen,
        design=saved.design if saved else None,
        controller=((saved.controller if saved else None) or hrps.Controller()) if controlled else None,
        time_limit=time_limit,
        workers=workers,
        scheduler=scheduler,
        out=out,
        progress=True,
    )
    if as_json:
        rows = [row | {key: _in_json(row[key]) for key in axes} for row in table.to_dict("records")]
        print_json({"format": 1, "currency": scenario.currency, "rows": rows})
    else:
        _print(table if out is None else table.head(_MOST_ROWS), list(axes))
        if out is not None:
            say(f"\nSaved in {out / TABLE}" + (f", with all {len(table):,} rows" * (len(table) > _MOST_ROWS)))
    _tell_notes(table)
    statuses = set(table["status"])
    if "pending" in statuses:
        tell("Stopped by Ctrl-C." + (" The same command solves the rest." * (out is not None)))
    return STOPPED_AT_LIMIT if statuses & {"pending", "limit"} else failure_status(statuses)


def parse_axes(texts: list[str]) -> dict[str, list[Any]]:
    """The values of each `--vary`."""
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        items = [item.strip() for item in _items(values)]
        if not key or not all(items):
            raise InputError(
                f"--vary {text} is not KEY=V1,V2,... or KEY=START:STOP:COUNT. "
                "Write, for example, storage.cost_per_kwh=100,200."
            )
        if key in axes:
            raise InputError(f"--vary names {key} twice. Give all its values in one, with commas between.")
        axes[key] = [value for item in items for value in _values(key, item)]
    return axes


def _items(text: str) -> Iterator[str]:
    """Split at each comma that is outside brackets and quotes."""
    depth, quote, start = 0, "", 0
    for place, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'" and (depth or not text[start:place].strip()):
            quote = character
        elif character == "," and not depth:
            yield text[start:place]
            start = place + 1
        else:
            depth += (character in "[{") - (character in "]}")
    yield text[start:]


def _values(key: str, item: str) -> list[Any]:
    from hrps_pyomo.scenario import parse_value
    from hrps_pyomo.studies.sweep.points import MOST_POINTS

    try:
        numbers = [float(part) for part in item.split(":")]
    except ValueError:
        numbers = []
    match numbers:
        case [] | [_]:
            return [parse_value(item)]
        case [start, stop, count] if (
            math.isfinite(stop - start) and count.is_integer() and 1 + (start != stop) <= count <= MOST_POINTS
        ):
            shares = [place / max(1, count - 1) for place in range(int(count))]
            # Rounded on the scale of the ends, so that 0.3 and 0 come out as they would be typed.
            digits = 13 - math.floor(math.log10(max(abs(start), abs(stop)) or 1))
            values = [round(start + share * (stop - start), digits) + 0.0 for share in shares]
            return [int(value) for value in values] if all(map(float.is_integer, values)) else values
    raise InputError(
        f"--vary {key}={item}: a range is START:STOP:COUNT, with finite ends and from 2 to {MOST_POINTS:,} "
        "values, as in 100:400:7."
    )


def _in_json(value: Any) -> Any:
    """JSON has neither dates nor infinity."""
    is_plain = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else str(value)


def _print(table: "pd.DataFrame", keys: list[str]) -> None:
    from hrps_pyomo.results.text import number
    from hrps_pyomo.studies.runs import shown_sizes

    figures = [
        "total_cost",
        "npv",
        *shown_sizes(table.columns.drop(keys)),
        *(name for name in _WHERE_USED if name in table),
    ]
    rows = (
        [str(row[name]) for name in (*keys, "status")]
        + [
            number(None if math.isnan(row[name]) else row[name], 2 * (name == "chance_of_loss"))
            for name in figures
        ]
        for row in table.to_dict("records")
    )
    print_table([*keys, "status", *figures], rows, ">" * len(keys) + "<")


def _tell_notes(table: "pd.DataFrame") -> None:
    for warning in table.attrs["warnings"]:
        tell(f"Warning: {warning}")
    for column, word in (("warnings", "Warning"), ("error", "Failed")):
        noted = table[table[column] != ""].groupby(column, sort=False).groups
        for message, places in list(noted.items())[:_MOST_NOTES]:
            more = f" and {len(places) - 1:,} more" * (len(places) > 1)
            tell(f"{word} at point {places[0] + 1}{more}: {message}")
        if len(noted) > _MOST_NOTES:
            tell(f"The table's column `{column}` has {len(noted) - _MOST_NOTES:,} other messages.")
