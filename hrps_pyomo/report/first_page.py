"""The figures of the report's first page."""

from collections.abc import Callable, Iterator

from hrps_pyomo.problem.devices.base import Size
from hrps_pyomo.report import wording
from hrps_pyomo.report.advice import Advice, Option
from hrps_pyomo.report.exhibits import Cell, Table, amount
from hrps_pyomo.report.style import shortened
from hrps_pyomo.report.wording import money
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.text import number

Card = tuple[str, str, str]  # a label, a figure, and a remark below it
Line = tuple[str, Callable[[Option], Cell]]  # a row's label, and its cell for a design

MOST_CLASSES, MOST_SIZES = 6, 10  # that the first page has room for


def cards(advice: Advice) -> list[Card]:
    """The few figures that a decision rests on."""
    option, result = advice.subject, advice.result
    figures, indicators = option.figures, option.figures.indicators
    how = "with perfect foresight" if option.replayed is None else "with a real controller"
    if advice.is_withheld:
        return [("Cost of the best design so far", money(result, option.cost), how)]
    if not advice.builds:
        shown = [] if wording.baseline_purchases(result) else [("Investment", money(result, 0), "as advised")]
        if figures.baseline_cost is not None:
            shown.append(
                ("Total cost", money(result, figures.baseline_cost), f"with {wording.baseline(result)}")
            )
        if abs(option.saving or 0) >= 0.5:
            side = "save" if (option.saving or 0) > 0 else "lose"
            shown.append((f"Building would {side}", money(result, abs(option.saving or 0)), how))
        return shown
    shown = [("Investment", *_investment(figures))]
    if option.saving is None:
        shown.append(("Total cost", money(result, option.cost), how))
    else:
        shown.append(("Net present value", money(result, option.saving), f"the saving {how}"))
    if _is_complete(option):
        if indicators.payback_years is not None:
            rate = "" if indicators.irr is None else f"a return of {indicators.irr:z.1%} a year"
            shown.append(("Simple payback", f"{indicators.payback_years:.1f} years", rate))
        before = f"{number(indicators.peak_before_kw)} kW with {wording.baseline(result)}"
        label = "Peak import" + " in any future" * (len(result.problem.futures.names) > 1)
        shown.append((label, f"{number(indicators.peak_after_kw)} kW", before))
    return shown


def at_a_glance(advice: Advice) -> Table:
    """The design beside the bound. A column is of one design, run in one way."""
    subject, result = advice.subject, advice.result
    if subject.replayed is None:
        columns = {"With perfect foresight": subject}
    else:
        own = "Advised, real controller" if advice.builds else "Real controller"
        columns = {own: subject, "Bound, with foresight": Option(result)}
    lines = [*_sizes(result)][:MOST_SIZES]
    if len(result.subscribed_kw) <= MOST_CLASSES:
        lines += (
            _line(f"Subscribed, {shortened(name)} (kW)", lambda each, name=name: each.subscribed_kw[name])
            for name in result.subscribed_kw
        )
    rows = [[label, *map(cell, columns.values())] for label, cell in [*lines, *_money(advice)]]
    title = "At a glance" if advice.builds or not subject.purchases else "What is not advised"
    return Table("The best design so far" if advice.is_withheld else title, ["", *columns], rows)


def _investment(figures: Answer) -> tuple[str, str]:
    """What is paid at the start, and in the later build years."""
    now, later = figures.indicators.investment, figures.indicators.later_investment
    if not later:
        return money(figures, now), "at the start"
    if now:
        return money(figures, now), f"at the start, and {money(figures, later)} later"
    first = min(wording.purchases_by_year(figures.problem.equipment, figures.design), default=1)
    return money(figures, later), f"from year {first} on"


def _is_complete(option: Option) -> bool:
    """Whether its detailed figures are of the same run as its total."""
    return option.replayed is None or option.operated is not None


def _line(label: str, figure: Callable[..., float | None], decimals: int = 0, **how: object) -> Line:
    def cell(option: Option) -> Cell:
        return amount(figure(option.figures), decimals, **how) if _is_complete(option) else "–"  # type: ignore[arg-type]

    return label, cell


def _sizes(result: Answer) -> Iterator[Line]:
    equipment = result.problem.equipment

    def line(label: str, size: Size, scale: float, less: float = 0.0) -> Line:
        def cell(option: Option) -> Cell:
            own = equipment.total(size).at(equipment.sizes_of(option.answer.design))
            value = round(scale * (own - less), 6)
            return amount(value, 0 if value >= 100 or value == round(value) else 1)

        return label, cell

    for size in (size for size in equipment.columns if equipment.total(size).at(equipment.largest)):
        measure, label = size.measure, shortened(size.measure.label, 32)
        exists = f", of which {number(size.existing * measure.per_size)} exist" * bool(size.existing)
        yield line(f"{label} ({measure.unit}{exists})", size, measure.per_size)
        if size.unit:
            units = "turbines" if size.count.endswith("turbines") else "modules"
            yield line(f"{label}, new {units}", size, 1 / size.unit, size.existing)


def _money(advice: Advice) -> Iterator[Line]:
    subject, problem, currency = advice.subject, advice.result.problem, advice.result.scenario.currency
    has_risk, saves = bool(problem.futures.risk_weight), subject.saving is not None
    yield f"Investment ({currency})", lambda each: amount(each.answer.indicators.investment)
    if any(each.year for each in problem.equipment.purchases):
        yield f"Later purchases ({currency})", lambda each: amount(each.answer.indicators.later_investment)
    if subject.answer.indicators.grants:
        yield f"Grants received ({currency})", lambda each: amount(each.answer.indicators.grants)
    if saves:
        yield (
            f"{'Expected saving' if has_risk else 'Saving'} (NPV, {currency})",
            lambda each: amount(each.saving),
        )
        if has_risk:
            yield _line(f"Risk-weighted saving ({currency})", lambda each: each.indicators.npv)
        # A design that is never behind the baseline has nothing to pay back.
        has_payback = subject.figures.indicators.payback_years is not None or (subject.saving or 0) < 0
        if subject.purchases and has_payback:
            yield _line("Payback (years)", lambda each: each.indicators.payback_years, 1, otherwise="never")
    else:
        yield f"{'Risk-weighted' if has_risk else 'Total'} cost ({currency})", lambda each: amount(each.cost)
    yield _line("Peak import (kW)", lambda each: each.indicators.peak_after_kw)
    if problem.cases[0].tariff.readings is not None:
        yield _line("Peak on the meter (kW)", lambda each: each.indicators.metered_peak_after_kw)
    if subject.replayed is not None and problem.has_limits:
        yield "Steps over a grid limit", lambda each: amount(each.steps_over_limit)
    if (count := int((problem.futures.probabilities > 0).sum())) > 1:
        column, noun = ("saving", "saving") if saves else ("total_cost", "cost")
        for side, end in (("Lowest", min), ("Highest", max)):
            yield _line(
                f"{side} {noun} in {count} futures ({currency})",
                lambda each, end=end: end(each.futures.query("probability > 0")[column]),
            )
