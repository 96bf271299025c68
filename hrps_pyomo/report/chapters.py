"""What follows the report's first page, chapter by chapter."""

import math
from collections.abc import Iterator

import pandas as pd

from hrps_pyomo.report import accounts, wording
from hrps_pyomo.report import chapters as findings
from hrps_pyomo.report.advice import Advice
from hrps_pyomo.report.assumptions import assumptions
from hrps_pyomo.report.exhibits import Chapter, Table, amount
from hrps_pyomo.report.labels import label_of
from hrps_pyomo.report.parts import NAMES, Document, Parts
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.summary import sections
from hrps_pyomo.results.text import counted, number

PART_WORDS = {
    "replay": "The replay under a real controller",
    "resize": "The search for the controller's best sizes",
    "ranges": "The ranges of the sizes",
    "sensitivities": "The sensitivities to prices and costs",
}


def chapters(advice: Advice, parts: Parts) -> list[Chapter]:
    result = advice.first.answer
    return [
        *_of_the_parts(advice, parts),
        *_of_the_design(advice),
        _proof(result, parts),
        Chapter("Assumptions", "Assumptions", (), list(map(Table.of, assumptions(result)))),
    ]


def _of_the_parts(advice: Advice, parts: Parts) -> Iterator[Chapter]:
    result, found = advice.first.answer, parts.documents
    best = "the given design" if result.design_given else "the best design with foresight"
    if "sensitivities" in found:
        text = (
            f"One thing changes at a time. “Design fixed” is {best}, built before the change is known. "
            "“Design free” is sized again for it. Energy prices are those of buying and selling; charges on "
            "power are the peak, demand and subscription charges."
        )
        tables = [findings.sensitivities(advice, found["sensitivities"])]
        yield Chapter("Sensitivities", "What if prices and costs differ?", [text], tables)
    if "ranges" in found:
        slack = found["ranges"].get("slack")
        margin = "the margin that was asked for" if slack is None else f"{100 * slack:g}%"
        text = (
            f"Each size can lie anywhere in its range, with the others chosen to suit, and the total cost "
            f"with foresight stays within {margin} of the least."
        )
        if slack is not None:
            extra = found["ranges"]["budget"] - found["ranges"]["total_cost"]
            text += f" That is {wording.money(result, extra)}, which comes off the saving."
        yield Chapter(
            "Ranges", "How exact must the sizes be?", [text], [findings.ranges(result, found["ranges"])]
        )
    if "replay" in found:
        text = (
            "Perfect foresight knows the whole horizon in advance. The rolling horizon is the real "
            "controller of this report: it knows the coming prices, forecasts the load and the weather, and "
            "plans again as it goes. The self-consumption rule only stores surplus power, and uses it as "
            "soon as it can."
        )
        titles = {"replay": best.capitalize(), "resize": "The best design found for the controller"}
        tables = [
            findings.controllers(title, found[name], result.scenario.currency)
            for name, title in titles.items()
            if name in found
        ]
        if "resize" in found:
            built = wording.purchases(result.problem.equipment, (parts.resized or result).design)
            text += f" The best design found for the controller has {built or 'nothing new'}."
            if result.subscribed_kw:
                text += (
                    " Its subscribed powers are the controller's in every row, so foresight saves less here."
                )
            if held := found["resize"].get("reserve", {}).get("held_kwh"):
                text += f" Its controller keeps {number(held)} kWh in reserve for the grid's limits."
        own = (each for name in titles for each in found.get(name, {}).get("warnings", ()))
        remarks = [each for each in dict.fromkeys(own) if each not in (*result.warnings, *advice.cautions)]
        yield Chapter("Controllers", "What a real controller keeps", [text, *remarks], tables)


def _of_the_design(advice: Advice) -> Iterator[Chapter]:
    option, result = advice.subject, advice.first.answer
    answer = option.answer
    own = {section.title: Table.of(section) for section in sections(answer)}
    which = []
    if answer is not result:
        which = [f"From here on, the figures are those of the advised design: {option.purchases}."]
    elif advice.chosen is None and option.purchases:
        which = [
            f"From here on, the figures are those of the design that is not advised: {option.purchases}."
        ]
    which += ["Apart from the cash-flow table, the figures assume perfect foresight."] * (
        option.shortfall >= 0.5
    )
    sizes = next(section for section in sections(answer) if section.title.startswith("Design"))
    economics = next(section for section in sections(answer) if section.title == "Economics")
    title = "Economics, with foresight" if option.shortfall >= 0.5 else "Economics"
    tables = [
        Table.of(sizes, "Sizes"),
        Table.of(economics, title),
        accounts.costs(answer),
        accounts.cash_flow(option),
    ]
    yield Chapter("Money", "Costs and cash flow", [" ".join(which)] * bool(which), tables)
    if len(answer.futures) > 1:
        yield Chapter("Futures", "Future by future", (), [accounts.futures(answer)])
    tables = [accounts.yearly_bill(answer), accounts.monthly_bill(answer)]
    if option.contract:
        before = dict(answer.baseline_subscribed_kw or {})
        rows = [[name, amount(kw), amount(before.get(name))] for name, kw in option.contract.items()]
        tables.insert(1, Table("Subscribed power, in kW", ["", "After", "Before"], rows))
    case = [wording.shown_case(answer)] * bool(wording.shown_case(answer))
    yield Chapter("Bill", "The bill before and after", case, tables)
    if carbon := accounts.carbon(answer):
        yield Chapter("Carbon", "Carbon", (), [carbon])
    else:
        yield Chapter(
            "Carbon", "Carbon", ["None is counted. The scenario's key for it is grid.co2_kg_per_kwh."]
        )
    yield Chapter("Operation", "Operation", case, [*accounts.energies(answer), own["Operation"]])


def _proof(result: Answer, parts: Parts) -> Chapter:
    currency, (status, _) = result.scenario.currency, wording.proof(result)
    paragraphs = [
        f"The design and its operation were checked against every constraint in each of "
        f"{counted(result.problem.horizon.steps, 'step')}, and priced again by code that is independent of "
        "the search. The inputs are less certain than the arithmetic. " + wording.years_alike(result)
    ]
    paragraphs += ["The model was extended in Python, by terms that are not listed here."] * result.extended
    paragraphs += [f"{PART_WORDS[name]}: not needed, as {why}." for name, why in parts.not_applicable.items()]
    paragraphs += [f"{PART_WORDS[name]}: {parts.missing[name]}." for name in NAMES if name in parts.missing]
    bounds = [("Lower bound", "none", "")]
    if result.gap is not None:
        bounds = [
            ("Proven lower bound", number(result.lower_bound, 2), currency),
            ("Gap: the most left to save", number(result.gap, 2), currency),
        ]
    rows = [
        ("Total cost with foresight", number(result.total_cost, 2), currency),
        *bounds,
        ("Method", result.strategy.capitalize(), ""),
        ("Rounds", number(result.iterations), ""),
        ("Time", number(result.seconds, 2), "s"),
    ]
    worth = [Table.of(section) for section in sections(result) if section.title.startswith("Worth")]
    return Chapter("Proof", "How sure is this?", paragraphs, [Table(status, (), rows), *worth])


def controllers(title: str, replayed: Document, currency: str) -> Table:
    header = [
        "Run by",
        f"Total cost ({currency})",
        f"Saving ({currency})",
        "Share kept",
        "Steps over a limit",
    ]
    rows = [
        [
            row["controller"].capitalize(),
            amount(row["total_cost"]),
            amount(row["saving"]),
            amount(row["share_of_saving"], 0, True),
            amount(row["steps_over_limit"]),
        ]
        for row in replayed["rows"]
    ]
    breaches = any(row["steps_over_limit"] for row in replayed["rows"])
    return Table(
        title, header, rows, "Where a limit is exceeded, the cost includes a penalty for it." * breaches
    )


def swings(result: Answer, document: Document) -> pd.DataFrame:
    """The sensitivities as savings, or as costs without a baseline. The widest factor comes first."""
    table = pd.DataFrame(document["rows"])
    costs = table.filter(["fixed_cost", "free_cost", "resized_cost"]).astype(float)
    if result.baseline_cost is not None:
        costs = costs.rsub(table["baseline_cost"], axis=0)
    table = table.assign(**{name.removesuffix("_cost"): column for name, column in costs.items()})
    centre = result.total_cost if result.baseline_cost is None else result.indicators.npv
    reach = (table[["fixed", "free"]] - centre).abs().max(axis=1).groupby(table["factor"]).transform("sum")
    table = table.assign(reach=reach).sort_values(["reach", "factor", "side"], ascending=False)
    table.attrs["centre"] = centre
    return table


def sensitivities(advice: Advice, document: Document) -> Table:
    result, advised = advice.first.answer, advice.subject.answer
    table, saves = swings(result, document), result.baseline_cost is not None
    columns = {"Design fixed": table["fixed"], "Design free": table["free"]}
    unchanged = [table.attrs["centre"]] * 2
    if advised is not result:
        columns = {"Advised design": table["resized"]} | columns
        unchanged.insert(0, advised.indicators.npv if saves else advised.total_cost)
    equipment = result.problem.equipment
    sizes = equipment.sizes_of(result.design)
    for size, own in equipment.columns.items():
        if (equipment.smallest < equipment.largest)[own].any() and (measure := size.measure).name in table:
            columns[f"{measure.label} ({measure.unit})"] = table[measure.name]
            unchanged.append(measure.per_size * equipment.total(size).at(sizes))
    labels = table["factor"] + ": " + table["change"]
    rows = [[label, *map(amount, row)] for label, *row in zip(labels, *columns.values(), strict=True)]
    title = f"{'Saving' if saves else 'Total cost'} with foresight, in {result.scenario.currency}"
    note = "The sizes are those of the free design."
    note += " Where it is blank, ever more equipment would pay." * bool(table["free"].isna().any())
    return Table(title, ["Change", *columns], [["None", *map(amount, unchanged)], *rows], note)


def spans(result: Answer, document: Document) -> pd.DataFrame:
    """The ranges of the sizes that the site can have, as `hrps.ranges` gives them."""
    table = pd.DataFrame(document["rows"]).set_index("size")[["smallest", "optimal", "largest"]]
    absent = [size.measure.name for size in result.problem.equipment.columns if not size.largest]
    return table.astype(float).fillna({"largest": math.inf}).drop(absent, errors="ignore")


def ranges(result: Answer, document: Document) -> Table:
    rows = [
        [label_of(size), amount(low), amount(best), amount(high, otherwise="no limit")]
        for size, low, best, high in spans(result, document).itertuples()
    ]
    is_open = any(row["status"] != "optimal" for row in document["rows"])
    note = "Not every end is proven: a range may be a little wider." * is_open
    return Table("Sizes that cost nearly the same", ["", "Smallest", "Best", "Largest"], rows, note)
