"""`hrps solve`"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hrps_pyomo as hrps
from hrps_pyomo.cli import options
from hrps_pyomo.cli.output import on_terminal, print_json, say, tell
from hrps_pyomo.cli.runner import STOPPED_AT_LIMIT, import_strategies
from hrps_pyomo.errors import InputError

if TYPE_CHECKING:
    from hrps_pyomo.contracts import Round

_ROW = "{:>9} {:>19} {:>19} {:>17} {:>9}"


ValueOption = Annotated[
    bool,
    typer.Option(
        "--value-of-futures",
        help="Also what planning for the mean year would lose, and what knowing the future would be worth.",
    ),
]


def solve(
    path: options.ScenarioArgument = None,
    strategy: options.StrategyOption = None,
    block: options.BlockOption = None,
    subsolver: options.SubsolverOption = None,
    cuts: options.CutsOption = None,
    formulation: options.FormulationOption = None,
    method: options.MethodOption = None,
    priced: options.DesignOption = None,
    valued: ValueOption = False,
    settings: options.SetOption = None,
    time_limit: options.TimeLimitOption = None,
    workers: options.WorkersOption = 1,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> int:
    """Find the cheapest design and its dispatch.

    Exit status: 0 solved; 2 bad input; 3 infeasible or unbounded; 4 stopped by --time-limit or Ctrl-C,
    with the best design so far.
    """
    import_strategies()
    from hrps_pyomo.results.folder import require_saveable

    chosen = options.choose_strategy(strategy, block, subsolver, formulation, method, cuts)
    if workers > 1 and chosen and chosen.name == "monolithic":
        raise InputError(
            "--workers does not apply to --strategy monolithic, which solves one model. "
            "Leave it out, or use --strategy benders."
        )
    if out is not None:
        require_saveable(out)
    scenario = options.load_scenario(path, settings)
    design = options.load_design(priced)
    if valued and (design is not None or len(scenario.futures) < 2):
        raise InputError(
            "--value-of-futures compares the optimum for several futures with other designs. "
            "It needs at least two [[futures]] in the scenario, and no --design."
        )
    with _iteration_table(
        chosen.label if chosen else "the default strategy", enabled=on_terminal()
    ) as callback:
        result = hrps.solve(
            scenario, chosen, design=design, time_limit=time_limit, callback=callback, workers=workers
        )

    try:
        if out is not None:
            result.save(out)
    except InputError:
        tell(result.summary())  # the solve may have been long
        raise
    if not as_json:
        say(result.summary() + ("" if out is None else f"\n\nSaved in {out}"))
    value = hrps.value_of_futures(result) if valued and result.status != "limit" else None
    if valued and value is None:
        tell("Warning: the solve was stopped, so there is no optimum to value the futures against.")
    if as_json:
        print_json(result.to_dict() | ({"value_of_futures": value and value.to_dict()} if valued else {}))
    elif value is not None:
        say(f"\n{value.summary()}")
    return STOPPED_AT_LIMIT if result.status == "limit" else 0


@contextmanager
def _iteration_table(label: str, enabled: bool) -> Iterator[Callable[["Round"], None] | None]:
    """The callback for `solve` that prints a line for each iteration, or None where nobody is watching."""
    if not enabled:
        yield None
        return
    tell(f"Solving with {label}. Ctrl-C keeps the best design so far.")
    started = False

    def show(step: "Round") -> None:
        nonlocal started
        if not started:
            tell(_ROW.format("iteration", "lower bound", "best cost", "gap", "seconds"))
            started = True
        low, high = step.lower_bound, step.upper_bound
        gap = None if low is None or high is None else max(0.0, high - low)
        tell(_ROW.format(step.number, _money(low), _money(high), _money(gap), f"{step.seconds:.2f}"))

    with _compilation_notice():
        yield show
    tell("")


def _money(amount: float | None) -> str:
    return "-" if amount is None or not math.isfinite(amount) else f"{amount:,.2f}"


def _compilation_notice() -> Any:
    """A context in which the kernel's first compilation is announced, through Numba's event API."""
    try:
        from numba.core import event
    except ImportError:  # the notice is a courtesy, which another Numba may go without
        return nullcontext()

    class Announcer(event.Listener):
        """Numba sends this event only for what it does not find in its cache."""

        told = False

        def on_start(self, started: event.Event) -> None:
            if not self.told:
                tell("Compiling the dispatch kernel. This happens once; later runs start at once.")
            self.told = True

        def on_end(self, ended: event.Event) -> None:
            pass

    return event.install_listener("numba:compile", Announcer())
