"""The figures of the report's first page."""

from collections.abc import Callable, Iterator

from hrps_pyomo.problem.devices.base import Size
from hrps_pyomo.report.advice import Advice, Option
from hrps_pyomo.report.exhibits import Cell, Table, amount
from hrps_pyomo.report.style import shortened
from hrps_pyomo.report.wording import money
from hrps_pyomo.results.summary import nothing
from hrps_pyomo.results.text import number

Card = tuple[str, str, str]  # a label, a figure, and a remark below it
Line = tuple[str, Callable[[Option], Cell]]

MOST_CLASSES = 6  # of a subscription, on the first page


def cards(advice: Advice) -> list[Card]:
    """The few figures that a decision rests on."""
    option = advice.subject
    answer, figures, is_tried = option.answer, option.answer.indicators, option.replayed is not None
    how = "with a real controller" if is_tried else "with perfect foresight"
    if advice.chosen is None:
        shown = [("Investment", money(answer, 0), "as advised")]
        if answer.baseline_cost is not None:
            shown.append(("Total cost", money(answer, answer.baseline_cost), f"with {nothing(answer)} built"))
        if option.purchases and option.saving is not None:
            side = "save" if option.saving > 0 else "lose"
            shown.append((f"Building would {side}", money(answer, abs(option.saving)), how))
        return shown
    shown = [("Investment", money(answer, figures.investment), "at the start")]
    if option.saving is None:
        shown.append(("Total cost", money(answer, option.cost), how))
    else:
        shown.append(("Net present value", money(answer, option.saving), f"the saving {how}"))
    if (payback := option.payback_years) is not None:
        rate = "" if option.irr is None else f"a return of {option.irr:z.1%} a year"
        shown.append(("Payback", f"{payback:.1f} years", rate))
    if is_tried and option.saving is not None and figures.npv:
        share = f"{option.saving / figures.npv:.0%}"
        shown.append(("Kept by the controller", share, f"of {money(answer, figures.npv)} with foresight"))
    else:
        before = f"{number(figures.peak_before_kw)} kW with {nothing(answer)} built"
        shown.append(("Peak import", f"{number(figures.peak_after_kw)} kW", before))
    return shown


def at_a_glance(advice: Advice) -> Table:
    columns, first = advice.columns, advice.first
    lines = [
        *_sizes(first),
        *(contract(first) if len(first.contract) <= MOST_CLASSES else ()),
        *_money(first),
    ]
    rows = [[label, *map(cell, columns.values())] for label, cell in lines]
    title = "At a glance" if advice.chosen or not first.purchases else "What is not advised"
    return Table(title, ["", *columns], rows)


def contract(first: Option) -> Iterator[Line]:
    for name in first.contract:
        yield f"Subscribed, {shortened(name)} (kW)", lambda each, name=name: amount(each.contract[name])  # type: ignore[misc]


def _sizes(first: Option) -> Iterator[Line]:
    equipment = first.answer.problem.equipment

    def line(label: str, size: Size, scale: float, less: float = 0.0) -> Line:
        def cell(option: Option) -> Cell:
            own = equipment.total(size).at(equipment.sizes_of(option.answer.design))
            value = round(scale * (own - less), 9)
            return amount(value, 0 if value >= 100 or value == round(value) else 2)

        return label, cell

    for size in (size for size in equipment.columns if equipment.total(size).at(equipment.largest)):
        measure = size.measure
        exists = f", of which {number(size.existing * measure.per_size)} exist" * bool(size.existing)
        yield line(f"{measure.label} ({measure.unit}{exists})", size, measure.per_size)
        if size.order_unit:
            units = "turbines" if size.count.endswith("turbines") else "modules"
            yield line(f"{measure.label}, new {units}", size, 1 / size.order_unit, size.existing)


def _money(first: Option) -> Iterator[Line]:
    answer, is_tried = first.answer, first.replayed is not None
    currency = answer.scenario.currency
    yield f"Investment ({currency})", lambda each: amount(each.answer.indicators.investment)
    if answer.baseline_cost is None:
        yield f"Cost with foresight ({currency})", lambda each: amount(each.answer.total_cost)
        if is_tried:
            yield f"Cost with a controller ({currency})", lambda each: amount(each.cost)
    else:
        yield f"Saving (NPV) with foresight ({currency})", lambda each: amount(each.answer.indicators.npv)
        if is_tried:
            yield f"Saving (NPV) with a controller ({currency})", lambda each: amount(each.saving)
    if answer.baseline_cost is not None and first.purchases:
        yield (
            "Payback with foresight (years)",
            lambda each: amount(each.answer.indicators.payback_years, 1, otherwise="never"),
        )
        if is_tried:
            yield (
                "Payback with a controller (years)",
                lambda each: amount(each.payback_years, 1, otherwise="never"),
            )
    if is_tried and answer.problem.has_limits:
        yield "The controller's steps over a grid limit", lambda each: amount(each.steps_over_limit)
    if (count := len(answer.futures)) > 1:
        column, noun = ("total_cost", "cost") if answer.baseline_cost is None else ("saving", "saving")
        spread = f"{noun} in {count} futures, with foresight ({currency})"
        yield f"Lowest {spread}", lambda each: amount(each.answer.futures[column].min())
        yield f"Highest {spread}", lambda each: amount(each.answer.futures[column].max())
        yield (
            "Chance of a loss, with foresight",
            lambda each: amount(each.answer.indicators.chance_of_loss, 0, True),
        )
