"""The arguments that several commands share, and what they turn into."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import hrps_pyomo as hrps
from hrps_pyomo.errors import InputError
from hrps_pyomo.runtime.files import as_folder

if TYPE_CHECKING:
    from hrps_pyomo import Benders, Collaborative, Design, Monolithic, Result, Scenario


def _positive_seconds(seconds: float | None) -> float | None:
    if seconds is not None and not seconds > 0:
        raise typer.BadParameter("give a number of seconds above 0")
    return None if seconds == math.inf else seconds


def _folder(text: str) -> Path:
    try:
        return as_folder(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", parser=_folder, help="A folder.")]
ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(metavar="SCENARIO", help="A scenario's TOML file. Default: the bundled example."),
]
SiteArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario's TOML file, or a saved result's folder. Default: the bundled example.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in storage.cost_per_kwh=150. Repeatable."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", parser=_folder, help="Save in this folder.")
]
StrategyOption = Annotated[
    Literal["benders", "monolithic", "collaborative"] | None,
    typer.Option("--strategy", help="How to solve. Default: the fastest exact way."),
]
BlockOption = Annotated[
    Literal["day", "week", "month", "horizon"] | None,
    typer.Option("--block", help="The length of a Benders subproblem. Default: the fastest."),
]
SubsolverOption = Annotated[
    str | None,
    typer.Option(
        "--subsolver",
        metavar="NAME",
        help="What solves the subproblems or the monolithic model: kernel, highs, ipopt, or a solver that "
        "Pyomo knows, such as glpk.",
    ),
]
CutsOption = Annotated[
    Literal["multi", "single"] | None,
    typer.Option("--cuts", help="A Benders cut for each subproblem, or one for their sum. Default: multi."),
]
FormulationOption = Annotated[
    Literal["energy", "power"] | None,
    typer.Option("--formulation", help="The form of the monolithic model; implies --strategy monolithic."),
]
MethodOption = Annotated[
    Literal["auto", "simplex", "interior"] | None,
    typer.Option("--method", help="HiGHS's method for the monolithic model; implies --strategy monolithic."),
]
DesignOption = Annotated[
    Path | None,
    typer.Option("--design", metavar="DIR", parser=_folder, help="Price the sizes of this saved result."),
]
TimeLimitOption = Annotated[
    float | None,
    typer.Option(
        "--time-limit",
        metavar="S",
        callback=_positive_seconds,
        help="Stop after S seconds with the best design.",
    ),
]
WorkersOption = Annotated[
    int, typer.Option("--workers", metavar="N", min=1, help="How many processes work at once.")
]

# For each strategy, the constructor's name for each flag that it takes.
_STRATEGY_FLAGS = {
    "benders": {"block": "block", "subsolver": "subsolver", "cuts": "cuts"},
    "monolithic": {"formulation": "formulation", "subsolver": "solver", "method": "method"},
    "collaborative": {"subsolver": "subsolver"},
}


def load_scenario(path: Path | None, settings: list[str] | None) -> "Scenario":
    """Load the file SCENARIO, or the bundled example, and apply each `--set`."""
    from hrps_pyomo.scenario import parse_setting

    overrides = dict(parse_setting(setting) for setting in settings or ())
    if path is not None:
        return hrps.load(path, overrides)
    return hrps.example().replace(overrides) if overrides else hrps.example()


def open_site(path: Path | None, settings: list[str] | None) -> "Scenario | Result":
    """Open the saved result that SCENARIO names. If it names a scenario, load that with each `--set`."""
    from hrps_pyomo.results.folder import DOCUMENT
    from hrps_pyomo.scenario.io.resolved import SCENARIO_FILE

    if path is None or not (path.name == DOCUMENT or os.path.isfile(path / DOCUMENT)):  # noqa: PTH113 (never raises)
        return load_scenario(path, settings)
    if settings:
        raise InputError(
            f"--set cannot change the saved result in {path}. Give its {SCENARIO_FILE} to solve it anew."
        )
    return hrps.read_result(path)


def load_design(folder: Path | None) -> "Design | None":
    return None if folder is None else hrps.read_result(folder).design


def choose_strategy(
    strategy: str | None = None,
    block: str | None = None,
    subsolver: str | None = None,
    formulation: str | None = None,
    method: str | None = None,
    cuts: str | None = None,
) -> "Benders | Monolithic | Collaborative | None":
    """The strategy that these flags describe, or None to let `solve` choose. A misplaced flag is refused."""
    name = strategy or ("monolithic" if formulation or method else "benders")
    flags = {
        "block": block,
        "subsolver": subsolver,
        "formulation": formulation,
        "method": method,
        "cuts": cuts,
    }
    if strategy is None and not any(flags.values()):
        return None
    options: dict[str, Any] = {}
    for flag, value in flags.items():
        if value is None:
            continue
        if flag not in _STRATEGY_FLAGS[name]:
            owner = next(other for other, taken in _STRATEGY_FLAGS.items() if flag in taken)
            implied = f", which --{'formulation' if formulation else 'method'} implies"
            chosen = f"--strategy {name}" + ("" if strategy else implied)
            raise InputError(f"--{flag} does not apply to {chosen}. Leave it out, or use --strategy {owner}.")
        options[_STRATEGY_FLAGS[name][flag]] = value
    if options.get("solver") == "kernel":
        raise InputError(
            "--subsolver kernel does not apply to --strategy monolithic. "
            "Use --subsolver highs or ipopt, or --strategy benders."
        )
    if method and subsolver not in (None, "highs"):
        raise InputError(
            "--method chooses among the methods of HiGHS. Leave it out, or use --subsolver highs."
        )
    return getattr(hrps, name.capitalize())(**options)
