"""A result for people to read, as text or as HTML."""

import textwrap
from dataclasses import astuple
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from hrps_pyomo.results.text import number, text_table

if TYPE_CHECKING:
    from hrps_pyomo.results.result import Result

SIZE_LABELS = (
    ("PV area", "m²"),
    ("Wind swept area", "m²"),
    ("Storage power", "kW"),
    ("Storage energy", "kWh"),
)
COST_LABELS = {
    "pv": "PV",
    "wind": "Wind",
    "storage_power": "Storage power",
    "storage_energy": "Storage energy",
    "energy_bought": "Energy bought",
    "energy_sold": "Energy sold",
    "delivery": "Delivery per kWh",
    "nonlinear": "Nonlinear cost",
    "peak_charge": "Peak charges",
    "subscription": "Subscribed power",
    "overrun": "Overruns",
    "storage_wear": "Storage wear",
}
_KEY_UNITS = {"m2": "m²", "kw": "kW", "kwh": "kWh"}


class Section(NamedTuple):
    """A small table. Each row is a label, a value and its unit or remark."""

    title: str
    rows: list[tuple[str, str, str]]


class Text(str):
    """Text that a notebook shows as it is, without quotes and escapes."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def summary_text(result: "Result") -> str:
    parts = ["\n".join(headlines(result))]
    parts += [
        f"{title}\n{textwrap.indent(text_table(rows, '<><'), '  ')}" for title, rows in sections(result)
    ]
    parts += [f"Warning: {warning}" for warning in result.warnings]
    return Text("\n\n".join(parts))


def summary_html(result: "Result") -> str:
    def row(cells: tuple[str, str, str]) -> str:
        sides = zip(cells, ("left", "right", "left"), strict=True)
        html = "".join(f'<td style="text-align:{side}">{escape(cell)}</td>' for cell, side in sides)
        return f"<tr>{html}</tr>"

    name, *lines = map(escape, headlines(result))
    tables = "".join(
        '<table style="margin:0"><thead><tr><th colspan="3" style="text-align:left">'
        f"{escape(title)}</th></tr></thead><tbody>{''.join(map(row, rows))}</tbody></table>"
        for title, rows in sections(result)
    )
    warnings = "".join(f"<p><strong>Warning:</strong> {escape(warning)}</p>" for warning in result.warnings)
    # The classes keep Jupyter from reading two dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{name}</strong><br>{"<br>".join(lines)}</p>'
        f'<div style="display:flex;flex-wrap:wrap;gap:1em 2em;align-items:flex-start">{tables}</div>'
        f"{warnings}</div>"
    )


def headlines(result: "Result") -> list[str]:
    """The scenario, the cost, the saving, and what was proven."""
    problem = result.problem
    horizon = (
        f"{_count(problem.days, 'day')} from {problem.time[0]:%Y-%m-%d}, {_count(problem.steps, 'step')}"
    )
    if problem.weight != 1:
        horizon += ", scaled to a year"
    study = _count(problem.finance.years, "year")
    if problem.finance.discount_rate:
        study += f", discounted at {100 * problem.finance.discount_rate:g}%"
    return [
        f"{result.scenario.name or 'Scenario'} ({horizon})",
        f"Total cost: {number(result.total_cost)} {result.scenario.currency} over {study}",
        _saving(result),
        _proof(result),
        f"Strategy: {result.strategy}, {_count(result.iterations, 'round')} in {result.seconds:,.2f} s",
    ]


def sections(result: "Result") -> list[Section]:
    """The tables of the summary, leaving out those that would be empty."""
    currency, sizes = result.scenario.currency, zip(SIZE_LABELS, astuple(result.design), strict=True)
    costs = [(COST_LABELS.get(part, part), cost) for part, cost in result.costs.items() if abs(cost) >= 0.5]
    tables = [
        Section("Design", [(label, number(size, 1), unit) for (label, unit), size in sizes]),
        Section("Subscribed power", _contract(result)),
        Section(
            "Costs",
            [(label, number(cost), currency) for label, cost in [*costs, ("Total", result.total_cost)]],
        ),
        Section("Economics", _economics(result)),
        Section("Operation", _operation(result)),
        Section("Worth of one more unit", _marginal_values(result)),
    ]
    return [table for table in tables if table.rows]


def _saving(result: "Result") -> str:
    baseline, currency = result.baseline_cost, result.scenario.currency
    if baseline is None:
        return "Saving: no baseline, as the site cannot run with nothing built"
    saving = baseline - result.total_cost
    share = f" ({saving / baseline:z.1%})" if baseline > 0 else ""
    before = f"{number(baseline)} {currency}"
    return f"Saving: {number(saving)} {currency}{share} against building nothing ({before})"


def _proof(result: "Result") -> str:
    status = {
        "optimal": "optimal",
        "converged": "converged, not proven optimal",
        "limit": "stopped at a limit with the best design so far",
    }[result.status]
    if result.gap is None:
        return f"Status: {status}; no lower bound"
    gap = f"{number(result.gap, 2)} {result.scenario.currency}"
    return f"Status: {status}; at most {gap} above the least possible cost"


def _contract(result: "Result") -> list[tuple[str, str, str]]:
    before = dict(result.baseline_subscribed_kw or {})
    return [
        (name, number(power, 1), "kW" + _against(before.get(name), 1))
        for name, power in result.subscribed_kw.items()
    ]


def _economics(result: "Result") -> list[tuple[str, str, str]]:
    currency, before = result.scenario.currency, result.indicators.baseline_cost_per_kwh
    return [
        _figure(result, "Investment", "investment", currency),
        _figure(result, "Net present value", "npv", currency),
        _figure(result, "Internal rate of return", "irr", "%", decimals=1, scale=100),
        _figure(result, "Payback", "payback_years", "years", decimals=1),
        _figure(
            result,
            "Cost per kWh delivered",
            "cost_per_kwh",
            f"{currency}/kWh{_against(before, 4)}",
            decimals=4,
        ),
    ]


def _operation(result: "Result") -> list[tuple[str, str, str]]:
    figures = result.indicators
    rows = [
        _figure(result, "Self-supply", "self_supply_share", "%", decimals=1, scale=100),
        _figure(result, "Peak import", "peak_after_kw", "kW" + _against(figures.peak_before_kw)),
    ]
    if figures.storage_cycles_per_year is not None:
        rows.append(_figure(result, "Storage cycles", "storage_cycles_per_year", "a year"))
    if figures.braking_kwh_per_year:
        unit = f"kWh a year, of {number(figures.braking_kwh_per_year)}"
        rows.append(_figure(result, "Braking energy recovered", "braking_recovered_kwh_per_year", unit))
    return rows


def _marginal_values(result: "Result") -> list[tuple[str, str, str]]:
    return [
        (
            key,
            number(worth, 2),
            f"{result.scenario.currency} per {_KEY_UNITS.get(key.split('_')[-1], 'unit')}",
        )
        for key, worth in (result.marginal_values or {}).items()
    ]


def _figure(
    result: "Result", label: str, name: str, unit: str, decimals: int = 0, scale: float = 1
) -> tuple[str, str, str]:
    value = getattr(result.indicators, name)
    if value is None:
        return label, "none", f"({result.indicators.reasons[name]})"
    return label, number(scale * value, decimals), unit


def _against(baseline: float | None, decimals: int = 0) -> str:
    return "" if baseline is None else f" (nothing built: {number(baseline, decimals)})"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
