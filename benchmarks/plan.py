"""Every measurement, in the order they run: the quick ones first."""

from dataclasses import dataclass, field
from typing import Any

from benchmarks.cases import AGEING
from benchmarks.peers.settings import CVXPY, PYPSA, TRIALS


@dataclass(frozen=True)
class Measurement:
    """`job` is "module:function" below this package. It gets a `Case` and `options`, and returns figures."""

    name: str
    group: str
    title: str
    job: str
    case: str | None = "paper"
    options: dict[str, Any] = field(default_factory=dict)
    days: int | None = None  # None for the case's whole horizon
    reference: str | None = None  # the measurement whose cost this one must match
    tolerance: float = 1e-6
    changes: dict[str, Any] = field(default_factory=dict)  # to the case

    @property
    def is_peer(self) -> bool:
        return self.job.startswith(("peers.", "random_sites"))


def _named(prefix: str, case: str) -> str:
    return f"{prefix}-{case.rpartition('/')[2]}"


def _default(case: str) -> Measurement:
    group = case.rpartition("/")[0] or "default"
    return Measurement(_named("default", case), group, "Default", "ours:default", case)


def _rival(name: str, group: str, title: str, job: str, case: str = "paper", **rest: Any) -> Measurement:
    return Measurement(name, group, title, job, case, **{"reference": _named("default", case), **rest})


def _strategy(
    name: str, group: str, title: str, case: str, tolerance: float = 1e-6, **options: Any
) -> Measurement:
    return _rival(name, group, title, "ours:strategy", case, options=options, tolerance=tolerance)


def _spread(workers: int) -> Measurement:
    return _rival(
        f"workers-{workers}",
        "workers",
        f"Day Benders through Ipopt, {workers} worker{'s' * (workers > 1)}",
        "ours:strategy",
        "nonlinear",
        options={"kind": "Benders", "block": "day", "subsolver": "ipopt", "workers": workers},
        days=_SPREAD_DAYS,
        reference="default-part",
    )


def _sweep(workers: int, case: str = "paper") -> Measurement:
    title = f"Sweep of 200 points, {workers} worker{'s' * (workers > 1)}"
    name = f"sweep-{workers}" if case == "paper" else f"sweep-{case}-{workers}"
    return _rival(name, "sweep", title, "sweeping:sweep", case, options={"workers": workers})


def _cvxpy(case: str) -> Measurement:
    solver, settings = CVXPY[case]
    title = f"CVXPY with {solver}"
    return _rival(_named("cvxpy", case), "cvxpy", title, "peers.with_cvxpy:solve", case, options=settings)


def _threads(count: int) -> Measurement:
    title = f"Default, {count} thread{'s' * (count > 1)}"
    return _rival(
        f"threads-{count}", "threads", title, "ours:default", "next/futures", options={"threads": count}
    )


def _many_futures(count: int) -> Measurement:
    title, options = f"Default, {count:,} synthetic futures", {"times": count // 10}
    return Measurement(f"futures-{count}", "years", title, "ours:many_futures", "next/futures", options)


def _trial(name: str, case: str, job: str, title: str, settings: dict[str, Any]) -> Measurement:
    return _rival(name, "trials", title, f"peers.{job}:solve", case, options=settings)


def _aged(name: str, title: str, job: str, **rest: Any) -> Measurement:
    return Measurement(
        name, "years", f"Futures that age, {title}", job, "next/futures", changes=AGEING, **rest
    )


_SPREAD_DAYS = 60
_NEXT = ("site", "us_tariff", "demand", "whole_units", "futures", "risk", "lifetime")
_SLOW = ("power_law", "seasonal_contract", "seasonal_quadratic", "seasonal_power_law", "hourly_charges")
_RAIL = (
    "wayside",
    "wayside_energy",
    "wayside_week",
    "reinforce",
    "backup",
    "finance",
    "rivals",
    "two_stores",
    "stress",
)
_REPLAYED = ("paper", "realistic", "subscription", "next/demand")
_RESIZED = ("subscription", "realistic", "next/thin")
_CASES = ("paper", "nonlinear", "realistic", "subscription")

PLAN = (
    *map(_default, _CASES),
    *(_default(f"next/{case}") for case in _NEXT),
    *(_default(f"slow/{case}") for case in _SLOW),
    *(_default(f"rail/{case}") for case in _RAIL),
    Measurement(
        "wayside-year",
        "rail",
        "Default, the week repeated for a year",
        "ours:repeated_for_a_year",
        "rail/wayside_week",
    ),
    Measurement("study-wayside", "study", "The study of the wayside template", "ours:template_study", None),
    _threads(1),
    _threads(2),
    _aged("years", "on threads", "ours:default"),
    _aged("years-dask", "on two Dask workers", "ours:on_dask", options={"workers": 2}, reference="years"),
    *map(_many_futures, (100, 1000)),
    *(Measurement(_named("replay", case), "replay", "Replay", "ours:replay", case) for case in _REPLAYED),
    *(Measurement(_named("resize", case), "study", "Resizing", "ours:resize", case) for case in _RESIZED),
    Measurement("study-subscription", "study", "A whole study", "ours:study", "subscription"),
    Measurement("random", "random", "100 random sites", "random_sites:solve_all", options={"count": 100}),
    Measurement("tenfold", "scale", "Default, ten times the horizon (synthetic)", "ours:tenfold"),
    _rival("command-first", "command", "`hrps solve`, first run", "ours:first_solve"),
    _rival("command-later", "command", "`hrps solve`, later runs", "ours:later_solves"),
    Measurement("reading", "reading", "Reading files", "ours:reading", case=None),
    *map(_cvxpy, CVXPY),
    *(_trial(name, *trial) for name, trial in TRIALS.items()),
    _sweep(1),
    _sweep(2),
    _sweep(1, "realistic"),
    _sweep(2, "realistic"),
    _strategy(
        "benders-highs", "strategies", "Day Benders on HiGHS", "paper", kind="Benders", subsolver="highs"
    ),
    _strategy("collaborative", "strategies", "Collaborative", "paper", 1e-4, kind="Collaborative"),
    _strategy("monolithic", "strategies", "Monolithic on HiGHS", "paper", kind="Monolithic"),
    _strategy("monolithic-realistic", "strategies", "Monolithic on HiGHS", "realistic", kind="Monolithic"),
    Measurement(
        "generator", "strategies", "A generator through `extend=`", "ours:with_generator", "next/site"
    ),
    Measurement("sweep-prices", "sweep", "Sweep of 40 equipment prices", "ours:price_sweep", "realistic"),
    Measurement("default-part", "workers", "Default", "ours:default", "nonlinear", days=_SPREAD_DAYS),
    _spread(1),
    _spread(2),
    _rival("pypsa-paper", "pypsa", "PyPSA with HiGHS", "peers.with_pypsa:solve", options=PYPSA),
    _strategy(
        "benders-ipopt", "ipopt", "Day Benders through Ipopt", "nonlinear", kind="Benders", subsolver="ipopt"
    ),
    _strategy("monolithic-ipopt", "ipopt", "Monolithic on Ipopt", "nonlinear", kind="Monolithic"),
    Measurement("default-week", "ipopt", "Default", "ours:default", "september_nonlinear", days=7),
    _rival(
        "collaborative-ipopt",
        "ipopt",
        "Collaborative through Ipopt",
        "ours:strategy",
        "september_nonlinear",
        options={"kind": "Collaborative", "subsolver": "ipopt"},
        days=7,
        reference="default-week",
        tolerance=1e-3,
    ),
)
BY_NAME = {each.name: each for each in PLAN}
GROUPS = tuple(dict.fromkeys(each.group for each in PLAN))


def select(words: list[str]) -> list[Measurement]:
    """The named groups and measurements, or all, with those that their costs are checked against."""
    chosen = [each for each in PLAN if not words or each.group in words or each.name in words]
    names = {each.name for each in chosen} | {each.reference for each in chosen}
    return [each for each in PLAN if each.name in names]
