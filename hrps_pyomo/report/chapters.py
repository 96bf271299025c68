"""What follows the report's first page, chapter by chapter."""

import math
from collections.abc import Iterator

import pandas as pd

from hrps_pyomo.report import accounts, wording
from hrps_pyomo.report.advice import Advice
from hrps_pyomo.report.assumptions import assumptions
from hrps_pyomo.report.exhibits import Cell, Chapter, Table, amount
from hrps_pyomo.report.parts import NAMES, Document, Parts
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.summary import sections
from hrps_pyomo.results.text import counted, number


def chapters(advice: Advice, parts: Parts) -> list[Chapter]:
    """Every chapter that this result and these parts give."""
    found, result = parts.documents, advice.result
    return [
        *([_alternatives(advice, found)] if "alternatives" in found else []),
        *([_sensitivities(advice, parts)] if "sensitivities" in found else []),
        *_other_years(advice, found),
        *_of_the_design(advice),
        *([_controllers(advice, parts)] if "replay" in found else []),
        *([_ranges(result, found["ranges"])] if "ranges" in found else []),
        _proof(result, parts),
        Chapter("Assumptions", "Assumptions", (), list(map(Table.of, assumptions(result)))),
    ]


def swings(advice: Advice, parts: Parts) -> pd.DataFrame:
    """The sensitivities as savings, or as costs without a baseline, with the widest factor first.

    `shown` is that of the report's design, `bound` that of the best design with foresight for each change,
    and `attrs["centre"]` is `shown` without any change.
    """
    document, result = parts.documents["sensitivities"], advice.result
    table = pd.DataFrame(document["rows"]).astype({"free_cost": float, "baseline_cost": float})
    saves = advice.subject.saving is not None
    if "total_cost" in document:
        column = "saving" if saves else "total_cost"
        shown, centre = table[column].astype(float), document[column]
    else:  # release 0.2.0 had only foresight
        shown = table["baseline_cost"] - table["fixed_cost"] if saves else table["fixed_cost"]
        centre = result.indicators.npv if saves else result.total_cost
    bound = table["baseline_cost"] - table["free_cost"] if saves else table["free_cost"]
    reach = (shown - centre).abs().groupby(table["factor"]).transform("sum")
    table = table.assign(shown=shown, bound=bound, reach=reach)
    table = table.sort_values(["reach", "factor", "side"], ascending=False)
    table.attrs["centre"] = centre
    return table


def spans(result: Answer, document: Document) -> pd.DataFrame:
    """The ranges of the sizes that the site can have, as `hrps.ranges` gives them."""
    table = pd.DataFrame(document["rows"]).set_index("size")[["smallest", "optimal", "largest"]]
    sizes = result.problem.equipment.columns
    absent = [size.measure.name for size in sizes if not size.largest]
    labels = {size.measure.name: f"{size.measure.label} ({size.measure.unit})" for size in sizes}
    labels |= {size.key: labels[size.measure.name] for size in sizes if size.measure.unit != "m²"}
    return table.astype(float).fillna({"largest": math.inf}).drop(absent, errors="ignore").rename(labels)


def _run_by(advice: Advice) -> str:
    return "with perfect foresight" if advice.subject.operated is None else "with a real controller"


def _limits(row: Document) -> Cell:
    if row["keeps_limits"]:
        return "kept"
    return f"exceeded by {number(row['worst_excess_kw'])} kW" if row["steps_over_limit"] else "cannot be kept"


def _alternatives(advice: Advice, found: dict[str, Document]) -> Chapter:
    result, rows, currency = advice.result, found["alternatives"]["rows"], advice.result.scenario.currency
    text = (
        f"Each alternative is run {_run_by(advice)}. A device alone is sized for itself with foresight. "
        "“Without” takes one device out of the design and changes nothing else, so the difference is what "
        "that device earns."
    )
    columns: dict[str, list[Cell]] = {
        "Builds": [row["builds"] or "–" for row in rows],
        f"Total cost ({currency})": [amount(row["total_cost"]) for row in rows],
    }
    if advice.subject.saving is not None:
        columns[f"Saving ({currency})"] = [
            amount(row["saving"] if row["keeps_limits"] else None) for row in rows
        ]
    if result.problem.has_limits:
        columns["Grid limits"] = [_limits(row) for row in rows]
    labels = [
        row["alternative"] + " (runner-up)" * row["runner_up"] + " *" * (not row["allowed"]) for row in rows
    ]
    notes = ["* It does not meet the scenario's minimums, backup or constraints."] * any(
        not row["allowed"] for row in rows
    )
    notes += ["A cost that exceeds a limit has no penalty in it, and could not be had."] * any(
        row["steps_over_limit"] for row in rows
    )
    body = [[label, *cells] for label, *cells in zip(labels, *columns.values(), strict=True)]
    tables = [Table(f"The alternatives, {_run_by(advice)}", ["", *columns], body, " ".join(notes), words=1)]
    if "backup" in found:
        header = ["", "With backup", "Without", "Cost of the backup"]
        body = [
            [
                row["run_by"].capitalize(),
                *(amount(row[name]) for name in ("with_backup", "without", "backup_cost")),
            ]
            for row in found["backup"]["rows"]
        ]
        tables.append(
            Table(f"The backup, in {currency}", header, body, "Without it, the design is sized again.")
        )
    return Chapter("Alternatives", "Why this choice?", [text], tables)


def _sensitivities(advice: Advice, parts: Parts) -> Chapter:
    result, table, equipment = advice.result, swings(advice, parts), advice.result.problem.equipment
    saves = advice.subject.saving is not None
    which = "The best design with foresight" if parts.release else "The design"
    text = (
        f"One thing changes at a time. {which} is built before the change is known, and is run "
        f"{_run_by(advice)}. The bound is the best design for each change, run with perfect "
        "foresight. Energy prices are those of buying and selling; charges on power are the peak, demand "
        "and subscription charges."
    )
    weighted = " (risk-weighted)" * bool(saves and result.problem.futures.risk_weight)
    columns = {_run_by(advice).capitalize(): table["shown"], f"Bound{weighted}": table["bound"]}
    unchanged = [table.attrs["centre"], result.indicators.npv if saves else result.total_cost]
    if "steps_over_limit" in table and table["steps_over_limit"].any():
        columns["Steps over a limit"] = table["steps_over_limit"]
        unchanged.append(advice.subject.steps_over_limit)
    for size, own in equipment.columns.items():
        if (equipment.smallest < equipment.largest)[own].any() and (measure := size.measure).name in table:
            columns[f"{measure.label} ({measure.unit})"] = table[measure.name]
            unchanged.append(measure.per_size * equipment.total(size).at(result.sizes))
    labels = table["factor"] + ": " + table["change"]
    rows = [[label, *map(amount, row)] for label, *row in zip(labels, *columns.values(), strict=True)]
    note = "The sizes are those of the bound."
    note += " Where it is blank, ever more equipment would pay." * bool(table["bound"].isna().any())
    title = f"{'Saving' if saves else 'Total cost'}, in {result.scenario.currency}"
    tables = [Table(title, ["Change", *columns], [["None", *map(amount, unchanged)], *rows], note)]
    return Chapter("Sensitivities", "What if prices and costs differ?", [text], tables)


def _other_years(advice: Advice, found: dict[str, Document]) -> Iterator[Chapter]:
    figures, currency = advice.subject.figures, advice.result.scenario.currency
    tables = [accounts.futures(figures, _run_by(advice))] if len(figures.futures) > 1 else []
    if "stress" in found:
        rows = [
            [row["test"], _limits(row), amount(row["steps_over_limit"])] for row in found["stress"]["rows"]
        ]
        note = (
            "Each test lasts through every year and future of the study, and the steps are summed over them."
        )
        tables.append(
            Table(f"Stress tests, {_run_by(advice)}", ["", "Grid limits", "Steps over"], rows, note)
        )
    if "unseen" in found:
        names = ("total_cost", "saving", "steps_over_limit")
        rows = [[row["future"], *(amount(row[name]) for name in names)] for row in found["unseen"]["rows"]]
        header = ["Left out", f"Total cost ({currency})", f"Saving ({currency})", "Steps over a limit"]
        note = (
            f"Sized on the other futures alone, the design has {found['unseen']['builds'] or 'nothing new'}."
        )
        tables.append(Table(f"Futures that the sizing did not see, {_run_by(advice)}", header, rows, note))
    if "break_even" in found:
        rows = [
            [row["measure"], amount(row["now"], 4), amount(row["break_even"], 4, otherwise="none")]
            for row in found["break_even"]["rows"]
        ]
        note = (
            "The level scales all prices of buying and selling. The spread is each day's highest price "
            "less its lowest, on average, and is scaled around the day's mean."
        )
        tables.append(
            Table(f"Break-even prices, in {currency}/kWh", ["", "In the data", "Break-even"], rows, note)
        )
    if tables:
        yield Chapter("Futures", "Does it hold in other years?", (), tables)


def _of_the_design(advice: Advice) -> Iterator[Chapter]:
    option = advice.subject
    figures = option.figures
    own = {section.title.partition(",")[0]: section for section in sections(figures)}
    which = "the advised design" if advice.builds else "a design that is not advised"
    text = f"These figures, and those of the bill and the operation, are of {which}, run {_run_by(advice)}."
    tables = [
        Table.of(own["Design"], "Sizes"),
        Table.of(own["Economics"]),
        *accounts.schedule(figures),
        accounts.costs(figures),
        accounts.cash_flow(figures),
    ]
    yield Chapter("Money", "Costs and cash flow", [text] * bool(option.purchases), tables)
    tables = [accounts.yearly_bill(figures), *accounts.contract(figures), accounts.monthly_bill(figures)]
    case = [wording.shown_case(figures)] * bool(wording.shown_case(figures))
    yield Chapter("Bill", "The bill before and after", case, tables)
    if carbon := accounts.carbon(figures):
        yield Chapter("Carbon", "Carbon", (), [carbon])
    else:
        yield Chapter(
            "Carbon", "Carbon", ["None is counted, as the scenario gives no emissions for the grid."]
        )
    yield Chapter("Operation", "Operation", case, [*accounts.energies(figures), Table.of(own["Operation"])])


def _controllers(advice: Advice, parts: Parts) -> Chapter:
    result, found, currency = advice.result, parts.documents, advice.result.scenario.currency
    paragraphs = [
        "Perfect foresight knows the whole horizon in advance, and is the bound. The rolling horizon "
        "knows the coming prices, forecasts the load and the weather, and plans again as it goes. The "
        "self-consumption rule only stores surplus power, and uses it as soon as it can."
    ]
    if found["replay"].get("knows_future"):
        paragraphs.append(
            "In this replay the rolling horizon may have been given a forecast, or a longer view than a real "
            "controller has. The advice therefore makes no use of it."
        )
    else:
        paragraphs[0] += " The rolling horizon is the real controller of this report."
    titles = {
        "replay": "The given design" if result.design_given else "The best design with foresight",
        "resize": "The best design found for the controller",
    }
    if "resize" in found:
        built = wording.purchases(result.problem.equipment, (parts.resized or result).design)
        text = f"{titles['resize']} has {built or 'nothing new'}."
        text += " Its subscribed powers are the controller's in every row." * bool(result.subscribed_kw)
        paragraphs.append(text)
    own = (each for name in titles for each in found.get(name, {}).get("warnings", ()))
    paragraphs += [each for each in dict.fromkeys(own) if each not in result.warnings]
    header = [
        "Run by",
        f"Total cost ({currency})",
        f"Saving ({currency})",
        "Share kept",
        "Steps over a limit",
    ]
    tables = []
    for name in (name for name in titles if name in found):
        rows = found[name]["rows"]
        body = [
            [
                row["controller"].capitalize(),
                amount(row["total_cost"]),
                amount(row["saving"]),
                amount(row["share_of_saving"], 0, True),
                amount(row["steps_over_limit"]),
            ]
            for row in rows
        ]
        note = "Where a limit is exceeded, the cost includes a penalty for it."
        tables.append(Table(titles[name], header, body, note * any(row["steps_over_limit"] for row in rows)))
    return Chapter("Controllers", "What a real controller keeps", paragraphs, tables)


def _ranges(result: Answer, document: Document) -> Chapter:
    slack = document.get("slack")
    margin = "the margin that was asked for" if slack is None else f"{100 * slack:g}%"
    text = (
        "This is about the bound, the best design with perfect foresight. Each of its sizes can lie "
        f"anywhere in its range, with the others chosen to suit, and the total cost stays within {margin} "
        "of the least."
    )
    if slack is not None:
        text += f" That is {wording.money(result, document['budget'] - document['total_cost'])}."
    rows = [
        [label, amount(low), amount(best), amount(high, otherwise="no limit")]
        for label, low, best, high in spans(result, document).itertuples()
    ]
    is_open = any(row["status"] != "optimal" for row in document["rows"])
    note = "Not every end is proven: a range may be a little wider." * is_open
    table = Table("Sizes that cost nearly the same", ["", "Smallest", "Best", "Largest"], rows, note)
    return Chapter("Ranges", "How exact must the sizes be?", [text], [table])


def _proof(result: Answer, parts: Parts) -> Chapter:
    currency, (status, _) = result.scenario.currency, wording.proof(result)
    paragraphs = [
        f"The best design with foresight was checked against every constraint in each of "
        f"{counted(result.problem.horizon.steps, 'step')}, and priced again by code that is independent of "
        "the search. The inputs are less certain than the arithmetic. " + wording.years_alike(result)
    ]
    paragraphs += ["The model was extended in Python, by terms that are not listed here."] * result.extended
    left_out = [f"{NAMES[name]}: left out, as {why}." for name, why in parts.not_applicable.items()]
    left_out += [f"{NAMES[name]}: {why}." for name, why in parts.missing.items()]
    paragraphs += [" ".join(left_out)] * bool(left_out)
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
        ("Iterations", number(result.iterations), ""),
        ("Time", number(result.seconds, 2), "s"),
    ]
    worth = [Table.of(section) for section in sections(result) if section.title.startswith("Worth")]
    return Chapter("Proof", "How sure is this?", paragraphs, [Table(status, (), rows), *worth])
