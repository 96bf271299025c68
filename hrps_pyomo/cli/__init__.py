"""The `hrps` command.

A command is a function in a file of its own, registered below. It returns its exit status (None
is 0), lets errors rise to `run`, and imports numerical libraries inside its body.
"""

from collections.abc import Sequence
from typing import Annotated

import typer

from hrps_pyomo.cli import compare, init, inspect, notebooks, ranges, replay, solve, study, sweep, traction
from hrps_pyomo.cli.output import say
from hrps_pyomo.cli.runner import run
from hrps_pyomo.version import __version__

app = typer.Typer(
    add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]}
)
app.command("solve")(solve.solve)
app.command("init")(init.init)
app.command("inspect")(inspect.inspect)
app.command("traction")(traction.traction)
app.command("study")(study.study)
app.command("report")(study.report)
app.command("compare")(compare.compare)
app.command("sweep")(sweep.sweep)
app.command("ranges")(ranges.ranges)
app.command("replay")(replay.replay)
app.command("notebooks")(notebooks.notebooks)


@app.callback(invoke_without_command=True)
def _hrps(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Size the PV, wind and storage of a railway power substation. Start with: hrps solve"""
    if version:
        say(f"hrps {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        say(context.get_help())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on these arguments, or on the process's own, and return its exit status."""
    return run(app, arguments)
