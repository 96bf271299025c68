"""A result for people to read, as text or as HTML."""

import math
import textwrap
from collections.abc import Iterable
from html import escape
from typing import Any, NamedTuple

import numpy as np

from hrps_pyomo.arrays import Array
from hrps_pyomo.messages import SEVERITIES, Message, as_message
from hrps_pyomo.problem.devices.base import Size
from hrps_pyomo.results.costs import wear_part
from hrps_pyomo.results.record import Figures
from hrps_pyomo.results.text import counted, html_table, number, text_table

COST_LABELS = {
    "pv": "PV",
    "wind": "Wind",
    "storage_power": "Storage power",
    "storage_energy": "Storage energy",
    "fixed": "Fixed costs",
    "energy_bought": "Energy bought",
    "energy_sold": "Energy sold",
    "delivery": "Delivery per kWh",
    "nonlinear": "Nonlinear cost",
    "peak_charge": "Peak charges",
    "subscription": "Subscribed power",
    "overrun": "Overruns",
    "demand_charges": "Demand charges",
    "fixed_charge": "Fixed charge",
    "carbon": "Carbon",
    "storage_wear": "Storage wear",
    "grants": "Grants",
    "tax": "Tax",
    "risk": "Risk premium",
}
NOTES = "Notes"
_KEY_UNITS = {"m2": "m²", "kw": "kW", "kwh": "kWh", "kwp": "kWp"}


class Section(NamedTuple):
    """A small table. Each row is a label, a value and its unit or remark."""

    title: str
    rows: list[tuple[str, str, str]]


class Text(str):
    """Text that a notebook shows as it is, without quotes and escapes."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


class Concerns(NamedTuple):
    warnings: tuple[Message, ...]  # cautions first
    notes: tuple[Message, ...]


def concerns(warnings: Iterable[str]) -> Concerns:
    """Split warnings into those that may change the decision, and notes on how an input was read."""
    ordered = sorted(
        map(as_message, dict.fromkeys(warnings)), key=lambda each: SEVERITIES.index(each.severity)
    )
    notes = tuple(each for each in ordered if each.severity == "note")
    return Concerns(tuple(ordered[: len(ordered) - len(notes)]), notes)


def cost_labels(result: Figures) -> dict[str, str]:
    """The words for each part of `costs`. An extension's parts keep their names."""
    problem = result.problem
    labels = {wear_part(store.device): f"{store.device.name} wear" for store in problem.cases[0].stores}
    for device in problem.equipment.devices:
        labels |= {size.part: size.measure.label for size in device.sizes if size.model_unit != "m²"}
    return {part: (labels | COST_LABELS).get(part, part) for part in result.costs}


def summary_text(result: Figures) -> str:
    warnings, notes = warning_lines(result)
    parts = ["\n".join(headlines(result)), *warnings]
    parts += [
        f"{title}\n{textwrap.indent(text_table(rows, '<><'), '  ')}" for title, rows in sections(result)
    ]
    parts += ["\n  ".join([NOTES, *notes])] * bool(notes)
    return Text("\n\n".join(parts))


def warning_lines(result: Figures) -> tuple[list[str], list[str]]:
    """The lines of the warnings that may change the decision, and those of the notes."""
    warnings, notes = ([f"Warning: {each}" for each in kind] for kind in concerns(result.warnings))
    return warnings, notes


def summary_html(result: Figures) -> str:
    name, *lines = map(escape, headlines(result))
    tables = "".join(html_table(*section) for section in sections(result))
    warnings, notes = (
        "".join(f"<p><strong>Warning:</strong> {escape(each)}</p>" for each in kind)
        for kind in concerns(result.warnings)
    )
    # The classes keep Jupyter from reading two dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{name}</strong><br>{"<br>".join(lines)}</p>'
        f"{warnings}"
        f'<div style="display:flex;flex-wrap:wrap;gap:1em 2em;align-items:flex-start">{tables}</div>'
        f"{f'<p><strong>{NOTES}</strong></p>' * bool(notes)}{notes}</div>"
    )


def headlines(result: Figures) -> list[str]:
    """The scenario, the cost, the saving, and what was proven."""
    problem = result.problem
    horizon = (
        f"{counted(problem.horizon.days, 'day')} from {problem.horizon.time[0]:%Y-%m-%d}, "
        f"{counted(problem.horizon.steps, 'step')}"
    )
    if problem.horizon.weight != 1:
        horizon += ", scaled to a year"
    study = counted(problem.finance.years, "year")
    if problem.finance.tax_rate:
        study += ", after tax"
    if problem.finance.discount_rate:
        study += f", discounted at {100 * problem.finance.discount_rate:g}%"
    if (futures := np.count_nonzero(problem.futures.probabilities)) > 1:
        study += f", the mean of {futures} futures" + " with a premium for risk" * bool(
            problem.futures.risk_weight
        )
    if result.extended:
        horizon += "; extended model"
    return [
        f"{result.scenario.name or 'Scenario'} ({horizon})",
        f"Total cost: {number(result.total_cost)} {result.scenario.currency} over {study}",
        _saving(result),
        _proof(result),
        f"Strategy: {result.strategy}, {counted(result.iterations, 'iteration')} in {result.seconds:,.2f} s",
    ]


def sections(result: Figures) -> list[Section]:
    """The tables of the summary, leaving out those that would be empty."""
    currency, held = (
        result.scenario.currency,
        " (whole units and fixed costs held)" * result.problem.equipment.has_integers,
    )
    labels = cost_labels(result)
    costs = [(labels[part], cost) for part, cost in result.costs.items() if abs(cost) >= 0.5]
    tables = [
        Section("Design, as given" if result.design_given else "Design", _design(result)),
        Section("What to buy, and when", _schedule(result, result.sizes) if _buys_late(result) else []),
        Section("The baseline buys", _schedule(result, result.baseline_sizes)),
        Section("Constraints", [(" ".join(text.split()), "", "") for text in result.constraints]),
        Section("Subscribed power", _contract(result)),
        Section(
            "Costs",
            [(label, number(cost), currency) for label, cost in [*costs, ("Total", result.total_cost)]],
        ),
        Section("Economics", _economics(result)),
        Section("Operation", _operation(result)),
        Section("Futures", _futures(result)),
        Section(f"Worth of one more unit{held}", _marginal_values(result)),
    ]
    return [table for table in tables if table.rows]


def nothing(result: Figures) -> str:
    """What the baseline builds."""
    equipment = result.problem.equipment
    if _baseline_buys(result):
        return "only the reinforcement"
    return "nothing new" if any(size.existing for size in equipment.columns) else "nothing"


def _baseline_buys(result: Figures) -> bool:
    return result.baseline_sizes is not None and bool(
        result.problem.equipment.builds(result.baseline_sizes).any()
    )


def _saving(result: Figures) -> str:
    baseline, currency = result.baseline_cost, result.scenario.currency
    if baseline is None:
        return f"Saving: no baseline, as the site cannot run with {nothing(result)} built"
    saving = baseline - result.total_cost
    share = f" ({saving / baseline:z.1%})" if baseline > 0 else ""
    before = f"{number(baseline)} {currency}"
    label = "Risk-weighted saving" if result.problem.futures.risk_weight else "Saving"
    return f"{label}: {number(saving)} {currency}{share} against building {nothing(result)} ({before})"


def _proof(result: Figures) -> str:
    status = {
        "optimal": "optimal",
        "converged": "converged, not proven optimal",
        "limit": "stopped at a limit with the best design so far",
    }[result.status]
    if result.gap is None:
        return f"Status: {status}; no lower bound"
    gap = f"{number(result.gap, 2)} {result.scenario.currency}"
    among = " of this design" if result.design_given else " under the constraints" * bool(result.constraints)
    return f"Status: {status}; at most {gap} above the least possible cost{among}"


def _design(result: Figures) -> list[tuple[str, str, str]]:
    """Each size in the unit that the scenario used, with what exists and the count of new units."""
    equipment, rows = result.problem.equipment, []
    has_named = any(device.block for device in equipment.devices)
    for size in (size for each in equipment.devices if each.offered or not has_named for size in each.sizes):
        measure, total = size.measure, float(equipment.total(size).at(result.sizes))
        remarks = [f"{number(size.existing * measure.per_size, 1)} exist"] * bool(size.existing)
        if size.order_unit and total != size.existing:
            remarks.append(_units(size, total - size.existing))
        unit = measure.unit + f" ({', '.join(remarks)})" * bool(remarks)
        rows.append((measure.label, number(total * measure.per_size, 1), unit))
    return rows


def _buys_late(result: Figures) -> bool:
    return any(new and year for each in result.design.purchases.values() for year, new in each.items())


def _schedule(result: Figures, sizes: Array | None) -> list[tuple[str, str, str]]:
    """Each purchase, in the order of the years."""
    equipment, rows = result.problem.equipment, []
    if sizes is None:
        return []
    for column in sorted(
        np.flatnonzero(sizes > equipment.existing), key=lambda k: equipment.purchases[k].year
    ):
        (size, year, *_), new = equipment.purchases[column], float(sizes[column] - equipment.existing[column])
        unit = size.measure.unit + (f" ({_units(size, new)})" if size.order_unit else "")
        when = f"End of year {year}" if year else "At the start"
        rows.append((f"{when}: {size.measure.label}", number(new * size.measure.per_size, 1), unit))
    return rows


def _units(size: Size, new: float) -> str:
    """Such as "2 new modules"."""
    count = new / size.order_unit
    noun = "new " * bool(size.existing) + ("turbine" if size.model_unit == "m²" else "module")
    return counted(round(count), noun) if abs(count - round(count)) < 1e-9 else f"{count:,.2f} {noun}s"


def _futures(result: Figures) -> list[tuple[str, str, str]]:
    if len(result.problem.futures.names) == 1:
        return []
    currency, rows = result.scenario.currency, []
    for future in result.futures.itertuples():
        saving = "no baseline" if math.isnan(future.saving) else f"saves {number(future.saving)}"
        chance = f"{future.probability:.0%}" if future.probability else "stress test"
        remark = f"{currency} ({chance}; {saving}; peak {number(future.peak_kw)} kW)"
        rows.append((future.name, number(future.total_cost), remark))
    return [*rows, _figure(result, "Chance of a loss", "chance_of_loss", "%", scale=100)]


def _contract(result: Figures) -> list[tuple[str, str, str]]:
    before = dict(result.baseline_subscribed_kw or {})
    return [
        (name, number(power, 1), "kW" + _against(result, before.get(name), 1))
        for name, power in result.subscribed_kw.items()
    ]


def _economics(result: Figures) -> list[tuple[str, str, str]]:
    currency, before = result.scenario.currency, result.indicators.baseline_cost_per_kwh
    figures, is_weighted = result.indicators, bool(result.problem.futures.risk_weight)
    rows = [_figure(result, "Investment" + " at the start" * _buys_late(result), "investment", currency)]
    if figures.later_investment:
        rows.append(_figure(result, "Investment in later years", "later_investment", currency))
    if figures.grants:
        rows.append(_figure(result, "Of which grants pay", "grants", currency))
    rows.append(
        _figure(
            result,
            "Net present value",
            "npv" if figures.npv is None else "expected_npv",
            currency + " (expected)" * is_weighted,
        )
    )
    if is_weighted and figures.npv is not None:
        rows.append(_figure(result, "Risk-weighted saving", "npv", currency))
    return [
        *rows,
        _figure(result, "Internal rate of return", "irr", "%", decimals=1, scale=100),
        _figure(result, "Payback", "payback_years", "years", decimals=1),
        _figure(
            result,
            "Cost per kWh delivered",
            "cost_per_kwh",
            f"{currency}/kWh{_against(result, before, 4)}",
            decimals=4,
        ),
    ]


def _operation(result: Figures) -> list[tuple[str, str, str]]:
    figures = result.indicators
    rows = [
        _figure(result, "Self-supply", "self_supply_share", "%", decimals=1, scale=100),
        _figure(result, "Peak import", "peak_after_kw", "kW" + _against(result, figures.peak_before_kw)),
    ]
    if result.case.tariff.readings is not None and figures.metered_peak_after_kw is not None:
        unit = "kW" + _against(result, figures.metered_peak_before_kw)
        rows.append(_figure(result, "Peak on the meter", "metered_peak_after_kw", unit))
    for name, cycles in figures.cycles_per_year.items():
        rows.append((f"{'Storage' if name == 'storage' else name} cycles", number(cycles), "a year"))
    if figures.co2_tonnes_per_year or figures.baseline_co2_tonnes_per_year:
        unit = "tonnes a year" + _against(result, figures.baseline_co2_tonnes_per_year)
        rows.append(_figure(result, "Carbon dioxide", "co2_tonnes_per_year", unit))
    if figures.braking_kwh_per_year:
        # An earlier release counted all that was not burnt as one figure.
        is_split = figures.braking_reused_kwh_per_year is not None
        fates = {fate: fate for fate in ("reused", "exported", "burnt")}
        for words, fate in (fates if is_split else {"stored or exported": "recovered"}).items():
            unit = f"kWh a year, of {number(figures.braking_kwh_per_year)}"
            rows.append(_figure(result, f"Braking energy {words}", f"braking_{fate}_kwh_per_year", unit))
    horizon, dispatch = result.problem.horizon, result.dispatch_columns() if result.supplies else {}
    for name in result.supplies:
        for sign, verb in ((1, "supplied"), (-1, "drawn")):
            if (
                kwh := horizon.weight * horizon.dt * (sign * dispatch[f"{name}_kw"]).clip(min=0).sum()
            ) >= 0.5:
                rows.append((name, number(kwh), f"kWh a year {verb}"))
    return rows


def _marginal_values(result: Figures) -> list[tuple[str, str, str]]:
    return [
        (
            key,
            number(worth, 2),
            f"{result.scenario.currency} per {_KEY_UNITS.get(key.split('_')[-1], 'unit')}",
        )
        for key, worth in (result.marginal_values or {}).items()
    ]


def _figure(
    result: Figures, label: str, name: str, unit: str, decimals: int = 0, scale: float = 1
) -> tuple[str, str, str]:
    value = getattr(result.indicators, name)
    if value is None:
        return label, "none", f"({result.indicators.reasons[name]})"
    return label, number(scale * value, decimals), unit


def _against(result: Figures, baseline: float | None, decimals: int = 0) -> str:
    label = "baseline" if _baseline_buys(result) else "nothing built"
    return "" if baseline is None else f" ({label}: {number(baseline, decimals)})"
