"""Plots of what a design costs and earns."""

import calendar
import math

import numpy as np
from matplotlib.axes import Axes

from hrps_pyomo.report import style
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.summary import cost_labels, nothing

_MOST_NAMED = 25  # futures
_KINDS = {
    **dict.fromkeys(("energy_bought", "energy_sold", "delivery", "nonlinear"), "Energy"),
    **dict.fromkeys(("peak_charge", "demand_charges", "subscription", "overrun"), "Power"),
    "fixed_charge": "Fixed",
    "carbon": "Carbon",
}
_KIND_COLOURS = {
    "Energy": style.BLUE,
    "Power": style.VERMILION,
    "Fixed": style.INK,
    "Carbon": style.GREEN,
    "Other": style.ORANGE,
}


def cost_parts(result: Answer) -> list[tuple[str, float, float | None]]:
    """Each part that is paid, then the total: its name, its cost, and its cost with nothing built."""
    before, labels = result.baseline_costs, cost_labels(result)
    parts = [
        (labels[part], cost, None if before is None else before.get(part, 0.0))
        for part, cost in result.costs.items()
    ]
    paid = [part for part in parts if max(abs(part[1]), abs(part[2] or 0.0)) >= 0.5]
    return [*paid, ("Total", result.total_cost, result.baseline_cost)]


def costs(result: Answer, *, ax: Axes | None = None) -> Axes:
    """Each part of the total cost, beside the same with nothing built."""
    ax = style.axes(ax)
    names, after, before = zip(*cost_parts(result), strict=True)
    series = [("This design", after, style.BLUE)]
    if result.baseline_cost is not None:
        series.append((f"{nothing(result).capitalize()} built", before, style.GREY))
    height = 0.8 / len(series)
    for place, (label, amounts, colour) in enumerate(series):
        rows = np.arange(len(names)) - 0.4 + (place + 0.5) * height
        ax.barh(rows, amounts, height, color=colour, label=label)
    for row, amounts in enumerate(zip(*(amounts for _, amounts, _ in series), strict=True)):
        # One label a row: with many parts, two would overlap.
        text = " against ".join(
            style.brief(round(each)) for each in (amounts if abs(amounts[-1]) >= 0.5 else amounts[:1])
        )
        style.tag(ax, text, (max(*amounts, 0.0), row), fontsize="x-small")
    ax.set_yticks(range(len(names)), [style.literal(name) for name in names])
    ax.get_yticklabels()[-1].set_fontweight("bold")
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.axvline(0, color=style.INK, linewidth=0.6)
    ax.set_xlim(right=1.45 * max(ax.get_xlim()[1], -0.2 * ax.get_xlim()[0]))
    ax.locator_params(axis="x", nbins=5)
    years = result.problem.finance.years
    style.measure(ax, "x", f"Cost over {years} year{'s' * (years > 1)} ({result.scenario.currency})")
    style.legend(ax)
    return ax


def cash_flow(result: Answer, *, ax: Axes | None = None) -> Axes:
    """Each year's gain against building nothing, and its running total. Without a baseline, the payments."""
    ax, table = style.axes(ax), result.cash_flows
    if result.baseline_cost is None:
        yearly, label = (
            table[["purchases", "upkeep", "salvage", "bill", "grants", "tax"]].sum(axis=1),
            "Payments",
        )
    else:
        yearly, label = table["net"], f"Gain over building {nothing(result)}"
    ax.bar(table.index, yearly, color=style.SKY, label="Each year")
    ax.plot(table.index, yearly.cumsum(), color=style.BLUE, linewidth=1.8, label="Running total")
    if result.baseline_cost is not None and result.problem.finance.discount_rate:
        ax.plot(table.index, table["cumulative_discounted"], "--", color=style.VERMILION, label="Discounted")
    if payback := result.indicators.payback_years:
        ax.plot(payback, 0, "o", color=style.INK, markersize=5, label="Payback")
    ax.axhline(0, color=style.INK, linewidth=0.6)
    style.count(ax, "Year")
    style.measure(ax, "y", f"{label} ({result.scenario.currency})")
    style.legend(ax)
    return ax


def monthly_bill(result: Answer, *, ax: Axes | None = None) -> Axes:
    """What each month of the horizon pays to run, by kind of charge, beside the same with nothing built."""
    result = result.shown
    ax, table = style.axes(ax), result.monthly_bill
    places = np.arange(len(table))
    if result.baseline_cost is not None:
        ax.bar(
            places,
            table["baseline_total"],
            0.85,
            color=style.GREY,
            alpha=0.6,
            label=f"{nothing(result).capitalize()} built",
        )
    paid = table.iloc[:, : list(table).index("total")]
    kinds = paid.T.groupby(lambda part: _KINDS.get(part, "Other"), sort=False).sum().T
    above, below = np.zeros(len(table)), np.zeros(len(table))
    for kind, colour in _KIND_COLOURS.items():
        if kind in kinds and (kinds[kind].abs().max() >= 0.5 or kind == "Energy"):
            amounts = kinds[kind].to_numpy()
            ax.bar(places, amounts, 0.5, np.where(amounts < 0, below, above), color=colour, label=kind)
            above, below = above + amounts.clip(min=0), below + amounts.clip(max=0)
    every = math.ceil(len(table) / 6)
    ax.set_xticks(places[::every], [_month(month) for month in table.index[::every]])
    ax.set_xlim(-1, len(table))
    if result.year > 1:
        ax.set_xlabel(f"Year {result.year} of the study", fontsize="small")
    ax.axhline(0, color=style.INK, linewidth=0.6)
    style.measure(ax, "y", f"Monthly bill ({result.scenario.currency})")
    style.legend(ax)
    return ax


def futures(result: Answer, *, ax: Axes | None = None) -> Axes:
    """Each future's saving, with the mean and the chance of a loss. Without a baseline, each one's cost."""
    table, years = result.futures, result.problem.finance.years
    ax = style.axes(ax, (6.4, 1.8 + 0.25 * min(len(table), _MOST_NAMED)))
    saves = bool(table["saving"].notna().all())
    table = table.assign(value=table["saving" if saves else "total_cost"])
    table = table.sort_values("value", ascending=not saves, kind="stable")
    values, rows = table["value"].to_numpy(), np.arange(len(table))
    ax.barh(rows, values, 0.7, color=np.where(saves & (values < 0), style.VERMILION, style.BLUE).tolist())
    if len(table) > 1:
        mean = float(values @ table["probability"])
        ax.axvline(mean, color=style.INK, linestyle="--", lw=1, label=f"Mean: {style.brief(mean)}")
        if (chance := result.indicators.chance_of_loss) is not None:
            ax.plot([], [], "s", color=style.VERMILION, label=f"Chance of a loss: {chance:.0%}")
    named = rows[:: 1 + (len(rows) - 1) // _MOST_NAMED]
    labels = [
        f"{style.shortened(future.name)} ({f'{future.probability:.0%}' if future.probability else 'stress'})"
        for future in table.iloc[named].itertuples()
    ]
    ax.set_yticks(named, map(style.literal, labels))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.axvline(0, color=style.INK, linewidth=0.6)
    ax.locator_params(axis="x", nbins=4)
    what = "Saving" if saves else "Cost"
    style.measure(ax, "x", f"{what} over {years} year{'s' * (years > 1)} ({result.scenario.currency})")
    style.legend(ax)
    return ax


def _month(month: str) -> str:
    year, number = month.split("-")
    return f"{calendar.month_abbr[int(number)]}\n{year}"
