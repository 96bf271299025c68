"""Every extension point: what a strategy is given and hands back, a subsolver, and a user's functions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from hrps_pyomo.arrays import Array
from hrps_pyomo.errors import InputError
from hrps_pyomo.problem.blocks import Cuts
from hrps_pyomo.problem.design import Design, Flows, Plan
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.problem.problem import Problem
from hrps_pyomo.runtime.budget import Budget

if TYPE_CHECKING:
    from hrps_pyomo.extensions.extension import Extension

# `constraints=`: given a design of Pyomo variables, it returns linear constraints on them.
Constraints = Callable[[Any], Any]
# `extend=`: given the full Pyomo model, it adds to it. A strategy meets what it added as an `Extension`.
Extend = Callable[[Any], Any]


@dataclass(frozen=True)
class Gap:
    """How close the two bounds must be for a design to count as optimal."""

    absolute: float = 1.0
    relative: float = 1e-7

    def allowed(self, total_cost: float) -> float:
        return max(self.absolute, self.relative * abs(total_cost))

    def shaded(self, bound: float) -> float:
        """A bound less an allowance for the rounding in the LP that gave it."""
        return bound - min(1e-9 * abs(bound), 0.1 * self.allowed(bound))


@dataclass(frozen=True)
class Cut:
    """The cost of one block ≥ `constant` + Σ `slopes[name]` · that linking variable."""

    block: int
    constant: float
    slopes: dict[str, float]
    equipment: Equipment | None = field(default=None, repr=False, compare=False)  # to read a design with

    def at(self, sizes: Any) -> Any:
        """A cut in the sizes: its value at a design, or its expression in a Pyomo model."""
        find = sizes.find_component if hasattr(sizes, "find_component") else partial(getattr, sizes)
        if self.equipment is not None and isinstance(sizes, Design) and isinstance(sizes.pv_area_m2, Real):
            find = dict(zip(self.equipment.names, self.equipment.sizes_of(sizes).tolist(), strict=True)).get
        return self.constant + sum(slope * find(name) for name, slope in self.slopes.items())


@dataclass(frozen=True)
class Appraisal:
    """A design's total cost with its best operation, and one cut in the sizes.

    If it is feasible, no design costs less than `cut.at(design)`, fixed costs apart. If not, the cost is
    infinite, and `cut.at(design)` is above zero here but at no feasible design.
    """

    design: Design
    cost: float
    cut: Cut

    @property
    def feasible(self) -> bool:
        return self.cost < math.inf


@dataclass(frozen=True)
class Round:
    """One iteration of a strategy, as the callback and the history see it."""

    number: int  # from 1
    lower_bound: float | None  # None until one is proven
    upper_bound: float | None  # the best feasible cost so far
    design: Design  # the sizes tried in this round
    seconds: float  # since the solve began
    cuts: tuple[Cut, ...] = ()


class Dispatch(NamedTuple):
    """The operation of one case, as a general solver finds it."""

    flows: Flows
    subscribed_kw: tuple[float, ...]
    own: Array | None = None  # the values of an extension's variables


@dataclass(frozen=True)
class Outcome:
    """What a strategy returns: a feasible design, and what it proved. `solve` then checks and bills it.

    Parameters
    ----------
    design : Design
        The best feasible sizes.
    lower_bound : float, optional
        A cost below which there is proven to be no design. Without one, the best status is "converged".
    stopped_early : bool
        Whether a limit on time or iterations, or Ctrl-C, ended the search.
    warnings : tuple of str
        Texts for the result.

    Examples
    --------
    >>> hrps.Outcome(hrps.Design(pv_kwp=2000), lower_bound=3.2e7)
    """

    design: Design
    flows: Flows | None = None  # of a problem with one case; if None, `solve` finds the dispatch
    subscribed_kw: tuple[float, ...] = ()  # one per class
    lower_bound: float | None = None
    stopped_early: bool = False  # by a time limit, a round limit or Ctrl-C
    # The fall in total cost per extra unit of each binding cap or limit, by scenario key.
    marginal_values: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()
    plans: tuple[Plan, ...] = ()  # one per case; with `flows`, they say that those are final
    own: Array | None = None  # with `flows`, under an extension: the values of `model.extension_variables`
    dispatches: tuple[Dispatch, ...] = ()  # one per case, where the kernel could not find them again


class Appraiser(Protocol):
    """What `solve` lends a task, to serve its methods."""

    def model(self) -> Any: ...

    def evaluate(self, design: Design) -> Appraisal: ...

    def split(self, block: str) -> Any: ...


@dataclass
class Task:
    """What a strategy is given: a problem that is feasible and bounded, and the means to solve it."""

    problem: Problem
    constraints: Constraints | None
    budget: Budget
    callback: Callable[[Round], Any] | None = None
    workers: int = 1
    client: Any = None
    rounds: list[Round] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Each is given the total cost once it is billed, and returns warnings.
    reviews: list[Callable[[float], list[str]]] = field(default_factory=list)
    warm_start: dict[Any, Any] | None = field(default=None, kw_only=True, repr=False)  # as `solve` takes it
    open_appraiser: Callable[["Task"], Appraiser] = field(kw_only=True, repr=False)

    @property
    def typical_sizes(self) -> Design:
        """Orders of magnitude, all above zero, to scale the sizes by."""
        return self.problem.equipment.design(self.problem.typical_sizes)

    def sizes_model(self) -> Any:
        """A new Pyomo model of the sizes, with their bounds, units and constraints, and no objective."""
        return self._appraiser.model()

    def evaluate(self, design: Design) -> Appraisal:
        """What these sizes cost, and a cut. Each call builds on the work of the earlier ones."""
        return self._appraiser.evaluate(design)

    def split(self, block: str = "day") -> Any:
        """The problem as a master and a linear programme for each "day", "week", "month" or "horizon".

        Returns
        -------
        hrps_pyomo.decomposition.split.Split
            Its `blocks` have weights and linking variables, and can be solved under prices and penalties.

        Examples
        --------
        >>> [block.solve({"storage_energy_kwh": 20.0}).cost for block in task.split().blocks]
        """
        return self._appraiser.split(block)

    @property
    def extension(self) -> "Extension | None":
        """What `extend=` added. The builders write it into every model of `problem`.

        With one, the problem may be infeasible or unbounded: raise InfeasibleError or UnboundedError.
        """
        return self.problem.extension

    def report(
        self, lower: float | None, upper: float | None, design: Design, cuts: tuple[Cut, ...] = ()
    ) -> None:
        """Record a round. Only the callback sees its cuts."""
        if not (isinstance(design, Design) and all(x is None or isinstance(x, Real) for x in (lower, upper))):
            raise TypeError(f"report takes two numbers or Nones and a Design, not {(lower, upper, design)}.")
        lower, upper = (None if each is None or math.isinf(each) else each for each in (lower, upper))
        figures = (len(self.rounds) + 1, lower, upper, design, self.budget.elapsed)
        self.rounds.append(Round(*figures))
        if self.callback is not None:
            try:
                self.callback(Round(*figures, cuts))
            except KeyboardInterrupt:
                self.budget.interrupted = True

    @cached_property
    def _appraiser(self) -> Appraiser:
        return self.open_appraiser(self)


@dataclass(frozen=True, kw_only=True)
class Strategy(ABC):
    """The base class of a method that solves a scenario. Its fields are its settings, and `run` the method.

    Parameters
    ----------
    absolute_gap, relative_gap : float
        A design is optimal when its cost is within the larger of these from a proven lower bound.

    Examples
    --------
    >>> class BuildNothing(hrps.Strategy):
    ...     name = "nothing"
    ...
    ...     def run(self, task):
    ...         return hrps.Outcome(hrps.Design())
    """

    name: ClassVar[str]
    honours_extensions: ClassVar[bool] = False  # `solve` refuses `extend=` unless it does
    absolute_gap: float = Gap.absolute
    relative_gap: float = Gap.relative

    @abstractmethod
    def run(self, task: Task) -> Outcome | None:
        """The best feasible design, or None if it was stopped before there was one."""

    def require_solvable(self, problem: Problem) -> None:
        """Raise InputError, before any work, for what this strategy cannot solve: by default, integers."""
        require_continuous(f"The strategy {self.name!r}", problem)

    def __post_init__(self) -> None:
        for name in ("absolute_gap", "relative_gap"):
            if not (isinstance(gap := getattr(self, name), Real) and 0 <= float(gap) < math.inf):
                raise InputError(f"{name} must be a number from 0 up, not {gap!r}.")

    @property
    def gap(self) -> Gap:
        return Gap(self.absolute_gap, self.relative_gap)

    @property
    def label(self) -> str:
        """The name with the settings that differ from the defaults, as in `benders(block=day)`."""
        values = ((each.name, getattr(self, each.name), each.default) for each in fields(self))
        changed = ", ".join(f"{name}={value}" for name, value, default in values if value != default)
        return f"{self.name}({changed})" if changed else self.name


def settings_of(strategy: Strategy) -> dict[str, Any]:
    """A strategy's settings as JSON can hold them. A function or any other object is recorded by name."""
    return {each.name: _plain(getattr(strategy, each.name)) for each in fields(strategy)}


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist") and not isinstance(value, type):  # NumPy's numbers and arrays
        value = value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    match value:
        case float() if not math.isfinite(value):
            return None
        case None | int() | float() | str():
            return value
        case Mapping():
            return {str(key): _plain(item) for key, item in value.items()}
        case tuple() | list():
            return [_plain(item) for item in value]
        case set() | frozenset():
            return sorted(map(_plain, value), key=str)
    if hasattr(value, "__qualname__"):
        return value.__qualname__
    return type(value).__qualname__ if " at 0x" in (text := str(value)) else text


def require_continuous(method: str, problem: Problem) -> None:
    if problem.equipment.has_integers:
        others = " or Monolithic on HiGHS" if problem.is_linear else ""
        raise InputError(
            f"{method} cannot choose whole units or decide on a fixed cost (whole_turbines, module_kwh, "
            f"module_kw, fixed_cost). Use the default strategy, Benders,{others} which can."
        )


class Evaluation(NamedTuple):
    """The subproblems of consecutive blocks, solved at one point."""

    costs: Array  # the running cost of each, penalties included
    cuts: Cuts
    excess_kw: float  # over the grid limits, summed over the steps
    flows: Flows | None  # None where the kernel is to find them again
    own: Array | None = None  # an extension's variables, with zeros for those of other blocks
    feasibility_cuts: Cuts | None = None  # in kW: above zero here, but at no feasible point


class Subsolver(Protocol):
    """Solves consecutive blocks of a layout."""

    def evaluate(self, point: Array, penalty: float, accuracy: float, budget: Budget | None) -> Evaluation:
        """`penalty` is per kW and step over a grid limit. Costs may be too high by the share `accuracy`."""
        ...
