"""What the report says in sentences."""

from hrps_pyomo.problem.design import Design
from hrps_pyomo.problem.devices.base import Device, Size
from hrps_pyomo.problem.equipment import Equipment
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.text import counted, number

_KINDS = {
    "pv": "{} of PV panels",
    "storage": "storage of {}",
    "reinforcement": "{} more grid connection",
    "inverter": "an inverter of {}",
}


def money(result: Answer, amount: float) -> str:
    """Rounded as in speech."""
    figure = f"{amount / 1e6:,.1f} million" if abs(amount) >= 1e7 else number(amount)
    return f"{figure} {result.scenario.currency}"


def device_name(device: Device) -> str:
    """What a sentence calls a device: "PV", "wind" or "storage", or the name that the user gave it."""
    return f"“{device.name}”" if device.block else device.name.replace("pv", "PV")


def purchases(equipment: Equipment, design: Design) -> str:
    """What a design buys and when, in the scenario's own units. It is empty if nothing is new."""
    by_year = purchases_by_year(equipment, design)
    if by_year.keys() <= {0}:
        return by_year.get(0, "")
    return "; ".join(f"{words} {f'in year {year}' if year else 'now'}" for year, words in by_year.items())


def purchases_by_year(equipment: Equipment, design: Design) -> dict[int, str]:
    new, by_year = equipment.sizes_of(design) - equipment.existing, dict[int, list[str]]()
    for project, (device, year, *_) in enumerate(equipment.projects):
        columns = [
            column for column in equipment.columns_of(device) if equipment.project_of[column] == project
        ]
        bought = {equipment.purchases[column].size: float(new[column]) for column in columns}
        if words := _purchase(device, bought):
            by_year.setdefault(year, []).append(words)
    return {year: listed(words) for year, words in sorted(by_year.items())}


def _purchase(device: Device, bought: dict[Size, float]) -> str:
    shown = {size: size.measure.per_size * new for size, new in reversed(bought.items())}
    amounts = " and ".join(
        f"{number(new, 0 if new >= 100 else 1)} {size.measure.unit}"
        for size, new in shown.items()
        if new >= 0.05
    )
    if not amounts:
        return ""
    if device.kind not in (*_KINDS, "wind"):  # an extension's, which has the user's own word for a label
        return f"{amounts} of {next(iter(bought)).measure.label}"
    words = _KINDS.get(device.kind, "").format(amounts)
    if device.kind == "wind":
        ((size, area),) = bought.items()
        count = round(area / size.order_unit, 9) if size.order_unit else 0.5
        rotors = counted(int(count), "wind turbine") if count.is_integer() else "wind turbines"
        words = f"{rotors} of {amounts}" + " in all" * (count.is_integer() and count != 1)
        if size.measure.unit == "m²":
            words = f"{rotors} that sweep{'s' * (count == 1)} {amounts}"
    return words + f" ({device_name(device)})" * bool(device.block and device.name != device.kind)


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def lowered(words: str) -> str:
    """The words as the middle of a sentence has them."""
    return words if words[1:2].isupper() else words[:1].lower() + words[1:]


def has_existing(result: Answer) -> bool:
    return any(size.existing for size in result.problem.equipment.columns)


def baseline_purchases(result: Answer) -> str:
    """What the railway would have to buy anyway. It is empty unless the connection needs reinforcing."""
    design = result.baseline_design
    return "" if design is None else purchases(result.problem.equipment, design)


def baseline(result: Answer) -> str:
    """What a saving is measured against, as it follows "with" or "than"."""
    if baseline_purchases(result):
        return "reinforcement alone"
    return "nothing new built" if has_existing(result) else "nothing built"


def expected_saving(result: Answer) -> float | None:
    """The net present value, as a plain mean over the futures whatever the weight on risk."""
    figures = result.indicators
    return figures.npv if figures.expected_npv is None else figures.expected_npv  # as saved before 0.3.0


def verdict(result: Answer) -> str:
    """What a result builds, and what that is worth with foresight."""
    built = purchases(result.problem.equipment, result.design)
    nothing = "nothing new" if has_existing(result) else "nothing"
    which = "The cheapest design" if result.status == "optimal" else "The best design found"
    which = (
        "The given design"
        if result.design_given
        else which + " under the constraints" * bool(result.constraints)
    )
    has = f"adds {built} to what exists" if has_existing(result) else f"has {built}"
    years, total = counted(result.problem.finance.years, "year"), money(result, result.total_cost)
    opening = f"{which} {has if built else f'builds {nothing}'}. Over {years} it costs {total}"
    if result.problem.futures.risk_weight:
        opening += " with a premium for risk"
    if (saving := expected_saving(result)) is None:
        return f"{opening}. With {baseline(result)}, the site could not run."
    if built == baseline_purchases(result):
        return f"{opening}."
    against = "reinforcement alone" if baseline_purchases(result) else f"building {nothing}"
    expected = "and on average " * bool(result.problem.futures.risk_weight)
    return (
        f"{opening}, {expected}{money(result, abs(saving))} {'less' if saving >= 0 else 'more'} "
        f"than {against}."
    )


def title(result: Answer) -> str:
    return result.scenario.name or "Substation study"


def basis(result: Answer) -> str:
    """What the first page's figures rest on."""
    finance, horizon, futures = result.problem.finance, result.problem.horizon, result.problem.futures
    start = horizon.time[0]
    text = (
        f"From {counted(horizon.days, 'day')} of data, starting on {start.day} {start:%B %Y}. A saving "
        f"is a net present value (NPV): the bills avoided over {counted(finance.years, 'year')}, less all "
        f"that the equipment costs{', after tax' * bool(finance.tax_rate)}, discounted at "
        f"{100 * finance.discount_rate:g}% a year."
    )
    if needed := baseline_purchases(result):
        text += f" It is measured against what the railway would build anyway: {needed}."
    if (count := int((futures.probabilities > 0).sum())) > 1:
        text += f" It is the mean of {count} futures."
    if futures.risk_weight:
        text += " The design is chosen, and total costs are stated, with more weight on the dearest futures."
    if stress := len(futures.names) - count:
        text += f" The grid's limits must also hold in {counted(stress, 'stress future')}."
    if result.costs.get("carbon") or dict(result.baseline_costs or {}).get("carbon"):
        text += " The bills include the price that the scenario puts on carbon."
    if result.constraints:
        text += f" The assumptions list {counted(len(result.constraints), 'constraint')} on the sizes."
    return text


def proof(result: Answer) -> tuple[str, str]:
    """The status in a few words, and how much of it is proven."""
    status = {
        "optimal": "Sizes as given" if result.design_given else "Proven optimal",
        "converged": "Not proven optimal",
        "limit": "Stopped early, not proven optimal",
    }[result.status]
    if result.gap is None:
        return status, "The search proved no lower bound, so a cheaper design may exist."
    gap = f"{number(result.gap, 2)} {result.scenario.currency}"
    if result.design_given:
        return status, f"Other sizes may cost less. No way to run these is cheaper by more than {gap}."
    within = " that meets the constraints" * bool(result.constraints)
    return (
        status,
        f"With foresight, and under the assumptions, no design{within} can be cheaper by more than {gap}.",
    )


def years_alike(result: Answer) -> str:
    """How the horizon's data stand for the years of the study."""
    rates = {
        key.split(".")[0] for each in result.scenario.future_scenarios for key in each.scenario.yearly_rates()
    }
    trends = {
        "the change in traffic": {"load"},
        "the change in prices": {"economics"},
        "the ageing of the equipment": {"pv", "wind", "storage"},
    }
    named = listed([words for words, tables in trends.items() if rates & tables])
    each = "In each future, the" if len(result.problem.futures.names) > 1 else "The"
    return f"{each} same data stand for every year of the study{f', apart from {named}' * bool(named)}."


def shown_case(result: Answer) -> str:
    """Which of several dispatches the plots of operation show; empty if all years and futures are alike."""
    problem = result.problem
    future = f" of the future “{problem.futures.names[0]}”" * (len(problem.futures.names) > 1)
    year = "the first year" if result.shown.year == 1 else f"year {result.shown.year}"
    if len(problem.cases) == 1:
        return ""
    over = "the years and the futures" if future else "the years"
    return f"Yearly figures are means over {over}. Months and plots are of {year}{future}."
