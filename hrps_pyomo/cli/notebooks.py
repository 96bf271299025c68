"""`hrps notebooks`"""

import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from hrps_pyomo.cli import options
from hrps_pyomo.cli.output import print_json, say
from hrps_pyomo.errors import HrpsError, InputError
from hrps_pyomo.runtime.files import as_folder, write_in_order

_PACKAGE = Path(__file__).resolve().parents[1]
# The notebooks link to the manual and to the scenarios, so these are copied beside them.
_CONTENTS = ("notebooks/*.ipynb", "scenarios/**/*.*", "docs/**/*.*")


def notebooks(
    folder: Annotated[
        str, typer.Argument(metavar="DIR", help="Where your copies go. Default: hrps-notebooks.")
    ] = "hrps-notebooks",
    copy_only: Annotated[bool, typer.Option("--copy-only", help="Do not start Jupyter.")] = False,
    as_json: options.JsonOption = False,
) -> int:
    """Copy the teaching notebooks into DIR, and open them in JupyterLab.

    A file that is already there is left as it is, so the same command takes you back to your work.
    """
    target, starts = as_folder(folder), not (copy_only or as_json)
    if starts and find_spec("jupyterlab") is None:
        raise InputError(
            'JupyterLab is not installed. Install hrps_pyomo with its extra "notebooks", run '
            "`pip install jupyterlab`, or add --copy-only and open the notebooks in your own editor."
        )
    source = _source()
    copies = {target / path.relative_to(source): path for each in _CONTENTS for path in source.glob(each)}
    new = {copy: path for copy, path in sorted(copies.items()) if not (copy.exists() or copy.is_symlink())}
    write_in_order((copy, path.read_bytes()) for copy, path in new.items())
    if as_json:
        print_json({"files": [str(copy) for copy in new]})
    else:
        say(f"The notebooks are in {target / 'notebooks'}.")
    return _run_jupyter(target) if starts else 0


def _source() -> Path:
    """The folder that holds `notebooks/`: inside an installed package, or the top of a checkout."""
    for folder in (_PACKAGE / "course", _PACKAGE.parent):
        if any(folder.glob(_CONTENTS[0])):
            return folder
    raise HrpsError("This installation of hrps_pyomo has no notebooks. Install it again.")


def _run_jupyter(folder: Path) -> int:
    command = [sys.executable, "-m", "jupyterlab", "--LabApp.default_url=/lab/tree/notebooks"]
    before = signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is Jupyter's, which asks before it stops
    try:
        return int(subprocess.call(command, cwd=folder) != 0)
    finally:
        signal.signal(signal.SIGINT, before)
