"""`hrps compare`"""

import re
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hrps_pyomo as hrps
from hrps_pyomo.cli import options
from hrps_pyomo.cli.output import on_terminal, print_json, print_table, say, tell
from hrps_pyomo.cli.runner import STOPPED_AT_LIMIT, import_strategies
from hrps_pyomo.cli.tables import require_replaceable, save
from hrps_pyomo.errors import InputError
from hrps_pyomo.runtime.files import csv_text

if TYPE_CHECKING:
    from hrps_pyomo.contracts import Strategy

TABLE = "compare.csv"
_FORMATS = {
    "strategy": "",
    "days": "",
    "status": "",
    "total_cost": "z,.2f",
    "relative_cost": ".7f",
    "gap": "z,.2f",
    "rounds": ",",
    "seconds": ".2f",
}

StrategiesOption = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy",
        metavar="NAME[:KEY=VALUE,...]",
        help="benders, monolithic or collaborative, with any settings, as in "
        "benders:block=day,subsolver=highs. Repeatable. Default: those three and that one.",
    ),
]
DaysOption = Annotated[
    list[str] | None,
    typer.Option("--days", metavar="N,N,...", help="The horizons, from the first day. Default: 1,7,30."),
]


def compare(
    path: options.ScenarioArgument = None,
    strategies: StrategiesOption = None,
    days: DaysOption = None,
    settings: options.SetOption = None,
    time_limit: options.TimeLimitOption = 60.0,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Compare the strategies' cost and time over several horizons.

    Each run has 60 seconds unless --time-limit says otherwise. A run that fails is a row with its message.
    --out saves the table as compare.csv.

    Exit status: 0 done; 2 bad input; 3 every run infeasible or unbounded; 4 stopped by Ctrl-C.
    """
    import_strategies()
    from hrps_pyomo.studies.runs import failure_status

    methods = [_strategy(text) for text in strategies] if strategies else None
    horizons = [_days(text) for listed in days for text in listed.split(",")] if days else None
    if out is not None:
        require_replaceable(out, [TABLE])
    scenario = options.load_scenario(path, settings)
    callback = _announce if on_terminal() else None
    table = hrps.compare(scenario, methods, horizons, time_limit=time_limit, callback=callback)

    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    if not as_json:
        _print(rows)
    if out is not None:
        save(out, {TABLE: csv_text(list(table), (row.values() for row in rows))})
    if as_json:
        print_json({"format": 1, "currency": scenario.currency, "rows": rows})
    return STOPPED_AT_LIMIT if (table["status"] == "pending").any() else failure_status(table["status"])


def _strategy(text: str) -> "Strategy":
    """Parse a strategy from text such as `benders:block=day,subsolver=highs`, or from its printed label."""
    from hrps_pyomo.scenario import parse_value

    kinds = {kind.name: kind for kind in (hrps.Benders, hrps.Monolithic, hrps.Collaborative)}
    name, *pairs = (part.strip() for part in re.split(r"[:(,]", text.strip().removesuffix(")")))
    if (kind := kinds.get(name.lower())) is None:
        raise InputError(f"--strategy must be one of {', '.join(kinds)}, not {name!r}.")
    known, chosen = [field.name for field in fields(kind)], {}
    for pair in filter(None, pairs):
        key, _, value = (part.strip() for part in pair.partition("="))
        if key not in known or not value:
            raise InputError(
                f"--strategy {text}: {pair!r} is not KEY=VALUE with a key of {name}: {', '.join(known)}."
            )
        chosen[key] = parse_value(value.lower())
    return kind(**chosen)


def _days(text: str) -> int:
    if not text.strip().isdecimal():
        raise InputError(f"--days takes whole numbers, as in --days 7,30, not {text!r}.")
    return int(text)


def _announce(row: dict[str, Any]) -> None:
    tell(f"{row['days']:>4} d  {row['strategy']}: {row['status']} in {row['seconds']:.2f} s")


def _print(rows: list[dict[str, Any]]) -> None:
    cells = (
        ["-" if row[name] is None else format(row[name], spec) for name, spec in _FORMATS.items()]
        for row in rows
    )
    print_table([name.replace("_", " ") for name in _FORMATS], cells, "<><")
    for message in dict.fromkeys(row["error"] for row in rows if row["error"]):
        runs = "; ".join(f"{row['strategy']}, {row['days']} d" for row in rows if row["error"] == message)
        say(f"\n{runs}: {message}")
