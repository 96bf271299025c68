"""`hrps ranges`"""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hrps_pyomo as hrps
from hrps_pyomo.cli import options
from hrps_pyomo.cli.output import print_json, print_table, say, tell
from hrps_pyomo.cli.runner import STOPPED_AT_LIMIT, import_strategies
from hrps_pyomo.cli.sweep import parse_axes
from hrps_pyomo.cli.tables import as_csv, require_replaceable, save
from hrps_pyomo.runtime.budget import Budget

if TYPE_CHECKING:
    import pandas as pd

RANGES, CURVE = "ranges.csv", "cost_curve.csv"

SlackOption = Annotated[
    float,
    typer.Option("--slack", metavar="SHARE", help="The extra cost allowed. Default: 0.01, which is 1%."),
]
CurveOption = Annotated[
    str | None,
    typer.Option(
        "--curve",
        metavar="SIZE[=VALUES]",
        help="Also the least cost along this size, as in storage_energy_kwh or pv_area_m2=0:50000:11.",
    ),
]


def ranges(
    path: options.SiteArgument = None,
    slack: SlackOption = 0.01,
    along: CurveOption = None,
    settings: options.SetOption = None,
    time_limit: options.TimeLimitOption = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Find how far each size can move at little extra cost.

    --out saves ranges.csv, and cost_curve.csv with --curve.

    Exit status: 0 done; 2 bad input; 3 infeasible or unbounded; 4 a range or a cost was left unproven.
    """
    import_strategies()
    from hrps_pyomo.studies.ranges import require_slack

    require_slack(slack)
    if out is not None:
        require_replaceable(out, [RANGES, *[CURVE] * (along is not None)])
    site = options.open_site(path, settings)
    with Budget(time_limit) as budget:
        curve = (
            None if along is None else hrps.cost_curve(site, *_size_and_values(along), time_limit=time_limit)
        )
        table = hrps.ranges(site, slack, time_limit=budget.remaining)
    tables = {RANGES: table.reset_index()} | ({} if curve is None else {CURVE: curve})

    if not as_json:
        _print_ranges(table)
        if curve is not None:
            _print_curve(curve)
    for warning in dict.fromkeys(text for each in tables.values() for text in each.attrs["warnings"]):
        tell(f"Warning: {warning}")
    if out is not None:
        save(out, {name: as_csv(each) for name, each in tables.items()})
    if as_json:
        along_size = (
            None if curve is None else {"size": curve.attrs["size"], "rows": curve.to_dict("records")}
        )
        print_json(
            {"format": 1, **table.attrs, "rows": tables[RANGES].to_dict("records"), "curve": along_size}
        )
    return STOPPED_AT_LIMIT if any((each["status"] == "limit").any() for each in tables.values()) else 0


def _size_and_values(text: str) -> tuple[str, list[Any] | None]:
    if "=" not in text:
        return text.strip(), None
    try:
        return parse_axes([text]).popitem()
    except hrps.InputError:
        raise hrps.InputError(
            f"--curve {text} is not SIZE, SIZE=V1,V2,... or SIZE=START:STOP:COUNT. "
            "Write, for example, storage_energy_kwh=0:20000:11."
        ) from None


def _print_ranges(table: "pd.DataFrame") -> None:
    facts, columns = table.attrs, ["smallest", "optimal", "largest"]
    say(
        f"Designs that cost at most {_amount(facts['budget'])} {facts['currency']}, "
        f"{100 * facts['slack']:g}% above the optimum of {_amount(facts['total_cost'])}\n"
    )
    rows = (
        [str(size), *(_amount(row[name]) for name in columns), row["status"]]
        for size, row in table.iterrows()
    )
    print_table(["size", *columns, "status"], rows, "<>>><")


def _print_curve(curve: "pd.DataFrame") -> None:
    from hrps_pyomo.problem.design import FIELDS, RATINGS
    from hrps_pyomo.studies.runs import shown_sizes

    size = curve.attrs["size"]
    areas = {name: FIELDS[key] for key, name in RATINGS.items()}
    others = [name for name in shown_sizes(curve.columns) if size not in (name, areas.get(name))]
    columns = [size, "total_cost", *others]
    say(f"\nThe least cost along {size}\n")
    rows = ([*(_amount(row[name]) for name in columns), row["status"]] for row in curve.to_dict("records"))
    print_table([*columns, "status"], rows, ">" * len(columns) + "<")


def _amount(value: float) -> str:
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "no limit"
    return f"{value:z,.{2 if 0.005 <= abs(value) < 100 else 0}f}"
