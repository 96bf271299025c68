"""The figures an investment committee asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.contracts import Gap
from hrps_pyomo.problem.problem import Case, Problem
from hrps_pyomo.results.costs import Account
from hrps_pyomo.results.feasibility import TOLERANCE
from hrps_pyomo.results.frozen import FrozenDict
from hrps_pyomo.results.investment import HIGHEST_RATE, LOWEST_RATE, Investment
from hrps_pyomo.results.operation import Energies, Operation
from hrps_pyomo.results.text import html_table, number


@dataclass(frozen=True)
class Indicators:
    """A result's figures of merit, such as `npv`, `irr` and `payback_years`. The manual defines each.

    One that does not exist is None, and `reasons` says why under its name.
    """

    investment: float
    npv: float | None
    irr: float | None
    payback_years: float | None
    cost_per_kwh: float | None
    baseline_cost_per_kwh: float | None
    self_supply_share: float | None
    peak_before_kw: float
    peak_after_kw: float
    storage_cycles_per_year: float | None
    demand_kwh_per_year: float
    pv_kwh_per_year: float
    wind_kwh_per_year: float
    spilled_kwh_per_year: float
    import_kwh_per_year: float
    export_kwh_per_year: float
    braking_kwh_per_year: float
    braking_recovered_kwh_per_year: float
    reasons: FrozenDict[str]
    co2_tonnes_per_year: float | None = None
    baseline_co2_tonnes_per_year: float | None = None
    chance_of_loss: float | None = None
    braking_reused_kwh_per_year: float | None = None
    braking_exported_kwh_per_year: float | None = None
    braking_burnt_kwh_per_year: float | None = None
    expected_npv: float | None = None
    later_investment: float | None = None
    grants: float | None = None
    salvage_value: float | None = None
    metered_peak_before_kw: float | None = None
    metered_peak_after_kw: float | None = None
    cycles_per_year: FrozenDict[float] = field(default_factory=FrozenDict, hash=False)

    def _repr_html_(self) -> str:
        """For Jupyter: a row for each figure, with the reason where there is none."""
        figures = {name: value for name, value in vars(self).items() if not isinstance(value, dict)}
        figures |= {f"cycles_per_year[{name!r}]": value for name, value in self.cycles_per_year.items()}
        rows = [
            (name, "none", self.reasons.get(name, ""))
            if value is None
            else (name, number(value, 4 if abs(value) < 1 else 1 if abs(value) < 100 else 0), "")
            for name, value in figures.items()
        ]
        return html_table("Indicators", rows)


# Below, a figure is either a number or the reason why there is none.
Figure = float | str

NO_BASELINE = "the site cannot run with nothing built, so there is no baseline"
NOTHING_BUILT = "nothing is built"
NO_DEMAND = "the trains draw no energy"


def compute_indicators(
    problem: Problem,
    sizes: Array,
    operations: Sequence[Operation],
    baselines: Sequence[Operation | None],
    investment: Investment,
    paid: Account,
    unbuilt: Account,
) -> Indicators:
    """Compute the indicators. Yearly figures are means over the years and futures; peaks are the highest."""
    finance, chances, noise = problem.finance, problem.futures.probabilities, TOLERANCE * problem.power_scale
    shares = np.array([chances[case.future] * len(case.years) / finance.years for case in problem.cases])
    discounted = [chances[case.future] * sum(map(finance.discount, case.years)) for case in problem.cases]
    use = Energies(*(shares @ [each.energies for each in operations]).tolist())
    delivered = float(np.dot(discounted, [each.energies.demand for each in operations]))
    cycles = _mean_cycles(shares, operations)
    before = [each for each in baselines if each is not None]
    no_baseline = NO_BASELINE if len(before) < len(baselines) else None
    no_return = no_baseline
    if not no_baseline and np.abs(sizes - before[0].sizes).max() <= noise:
        is_bare = (sizes - problem.equipment.existing).max() <= noise
        no_return = NOTHING_BUILT if is_bare else "nothing is built but what the baseline builds"
    loses = paid.by_future > unbuilt.by_future + Gap().allowed(paid.total)
    peaks_before = [
        (each.peak_kw, each.metered_peak_kw) if each else _peaks_of_load(case)
        for case, each in zip(problem.cases, baselines, strict=True)
    ]

    def per_kwh(cost: float) -> Figure:
        return cost / delivered if delivered else NO_DEMAND

    figures: dict[str, Figure] = {
        "investment": float(investment.paid("purchase")[0]),
        "npv": no_baseline or unbuilt.total - paid.total,
        "expected_npv": no_baseline
        or unbuilt.total - paid.total + paid.costs["risk"] - unbuilt.costs["risk"],
        "later_investment": _later_investment(problem, sizes),
        "grants": 0.0 - float(investment.paid("grant").sum()),
        "salvage_value": investment.salvage_value(),
        "irr": no_return or _irr(investment),
        "payback_years": no_return or _payback(investment),
        "cost_per_kwh": per_kwh(paid.total),
        "baseline_cost_per_kwh": no_baseline or per_kwh(unbuilt.total),
        "self_supply_share": min(1.0, use.own_supply / use.demand) if use.demand else NO_DEMAND,
        "peak_before_kw": float(max(peak for peak, _ in peaks_before)),
        "metered_peak_before_kw": float(max(metered for _, metered in peaks_before)),
        "metered_peak_after_kw": max(each.metered_peak_kw for each in operations),
        "peak_after_kw": max(each.peak_kw for each in operations),
        "storage_cycles_per_year": next(iter(cycles.values()), "no storage is built"),
        "demand_kwh_per_year": use.demand,
        "pv_kwh_per_year": use.pv,
        "wind_kwh_per_year": use.wind,
        "spilled_kwh_per_year": use.spilled,
        "import_kwh_per_year": use.imported,
        "export_kwh_per_year": use.exported,
        "braking_kwh_per_year": use.braking,
        "braking_recovered_kwh_per_year": use.braking_reused + use.braking_sold,
        "braking_reused_kwh_per_year": use.braking_reused,
        "braking_exported_kwh_per_year": use.braking_exported,
        "braking_burnt_kwh_per_year": max(use.braking - use.braking_reused - use.braking_exported, 0.0),
        "co2_tonnes_per_year": use.co2_tonnes,
        "baseline_co2_tonnes_per_year": no_baseline
        or float(shares @ [each.energies.co2_tonnes for each in before]),
        # Where the site cannot run without it, a design does not lose.
        "chance_of_loss": float(chances @ loses) if np.isfinite(unbuilt.by_future).any() else NO_BASELINE,
    }
    reasons = FrozenDict({name: figure for name, figure in figures.items() if isinstance(figure, str)})
    numbers: dict[str, Any] = figures | dict.fromkeys(reasons)
    return Indicators(**numbers, reasons=reasons, cycles_per_year=FrozenDict(cycles))


def _peaks_of_load(case: Case) -> tuple[float, float]:
    """The highest import if the grid supplied the whole load: in a step, and on the meter."""
    drawn = np.maximum(case.load, 0.0)
    return float(drawn.max()), float(case.tariff.meter_means(drawn).max())


def _later_investment(problem: Problem, sizes: Array) -> float:
    """The purchases and fixed costs of the build years after 0, without replacements."""
    equipment = problem.equipment
    amounts = [*(sizes - equipment.existing), *equipment.builds(sizes)]
    bought: list[Any] = [*equipment.purchases, *equipment.projects]
    pairs = zip(bought, amounts, strict=True)
    return float(sum(amount * each.payments[0].amount for each, amount in pairs if each.year and amount))


def _mean_cycles(shares: Array, operations: Sequence[Operation]) -> dict[str, float]:
    """By store, over the cases in which it is there."""
    means = {}
    for name in dict.fromkeys(name for each in reversed(operations) for name in each.cycles):
        weights = shares * [name in each.cycles for each in operations]
        means[name] = float(weights @ [each.cycles.get(name, 0.0) for each in operations] / weights.sum())
    return means


def _irr(investment: Investment) -> Figure:
    if not investment.paid("purchase").any():
        return "the equipment costs nothing"
    if investment.is_ahead_at_first:
        return "it gains on the baseline first, so there is no outlay to earn on"
    rates = investment.rates_of_return()
    if len(rates) == 1:
        return rates[0]
    if rates:
        return f"several rates give a net present value of zero: {', '.join(f'{rate:.1%}' for rate in rates)}"
    return f"no rate from {LOWEST_RATE:.0%} to {HIGHEST_RATE:,.0%} gives a net present value of zero"


def _payback(investment: Investment) -> Figure:
    years = investment.payback_years()
    if years == 0 and investment.is_ahead_at_first and investment.paid("purchase").any():
        return "it is never behind the baseline"
    return (
        f"the savings do not repay the equipment in {investment.finance.years} years"
        if years is None
        else years
    )
