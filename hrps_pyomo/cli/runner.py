"""Running a command, so that every failure becomes one message and an exit status."""

import atexit
import gc
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module

import typer

from hrps_pyomo.cli.output import print_json, stdout_kept_for_json, tell, tolerate_any_encoding
from hrps_pyomo.errors import HrpsError, InfeasibleError, InputError, UnboundedError

STOPPED_AT_LIMIT = 4
INTERRUPTED = 130


def run(app: typer.Typer, arguments: Sequence[str] | None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    # Read ahead of the parser, whose own errors must come out as JSON too.
    as_json = "--json" in words and not {"-h", "--help"} & set(words)
    tolerate_any_encoding()
    if arguments is None:
        atexit.register(gc.freeze)  # collecting garbage on the way out takes longer than solving a year
    with stdout_kept_for_json(own_process=arguments is None) if as_json else nullcontext():
        try:
            status = typer.main.get_command(app).main(words, prog_name="hrps", standalone_mode=False) or 0
        except (Exception, KeyboardInterrupt) as error:
            status = INTERRUPTED if _is_interruption(error) else _report(_explained(error), as_json)
        if status == INTERRUPTED and as_json:
            print_json({"status": "error", "error": "Interrupted."})
    return int(status)


def import_strategies() -> None:
    """Import Pyomo, Numba and pandas without the garbage collector searching them again and again."""
    if "hrps_pyomo.optimisation.solve" in sys.modules:
        return
    gc.disable()
    try:
        import_module("hrps_pyomo.optimisation.solve")
        gc.freeze()
    finally:
        gc.enable()


def _report(error: HrpsError, as_json: bool) -> int:
    tell(f"Error: {error}")
    if as_json:
        kinds = {InfeasibleError: "infeasible", UnboundedError: "unbounded"}
        status = next((name for kind, name in kinds.items() if isinstance(error, kind)), "error")
        with suppress(HrpsError):
            print_json({"status": status, "error": str(error)})
    return error.exit_status


def _explained(error: BaseException) -> HrpsError:
    if os.environ.get("HRPS_TRACEBACK"):
        traceback.print_exception(error)
    match error:
        case HrpsError():
            return error
        case typer.TyperException():
            command = getattr(getattr(error, "ctx", None), "command_path", "hrps")
            return InputError(f"{error.format_message().rstrip('.')}. See: {command} --help")
        case MemoryError():
            return HrpsError(
                "Out of memory. Use the default strategy, fewer time.days or longer time.step_minutes."
            )
    return HrpsError(
        f"hrps failed unexpectedly ({type(error).__name__}: {error}). "
        "Please report it, with what the command prints when HRPS_TRACEBACK=1 is set."
    )


def _is_interruption(error: BaseException | None) -> bool:
    """Whether an error is Ctrl-C, which a library's import or compiled code may wrap in another error."""
    if error is None or isinstance(error, HrpsError):
        return False
    return isinstance(error, KeyboardInterrupt) or _is_interruption(error.__cause__ or error.__context__)
