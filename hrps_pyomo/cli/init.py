"""`hrps init`"""

import shlex
from typing import Annotated, Literal

import typer

from hrps_pyomo.cli.options import FolderArgument, JsonOption
from hrps_pyomo.cli.output import print_json, say
from hrps_pyomo.runtime.files import require_writable

TemplateOption = Annotated[
    Literal["example", "datasheet", "wayside"],
    typer.Option(
        "--template",
        help="example (the default) is the paper's simple model. datasheet is a site in kWp and whole "
        "modules, with losses, upkeep, discounting, a demand charge and futures. wayside is a "
        "store for braking energy, at 5 seconds, with the invented timetable that its load is made from.",
    ),
]


def init(folder: FolderArgument, template: TemplateOption = "example", as_json: JsonOption = False) -> None:
    """Write an example scenario and its data in DIR, to edit into your own."""
    from hrps_pyomo.scenario import write_example

    require_writable(folder)
    written = [str(path) for path in write_example(folder, template)]
    if as_json:
        print_json({"files": written})
        return
    for path in written:
        say(f"Wrote {path}")
    scenario, out = (shlex.quote((folder / name).as_posix()) for name in ("scenario.toml", "study"))
    command = f"solve {scenario}" if template == "example" else f"study {scenario} --out {out}"
    say(f"Edit them, then run: hrps {command}")
