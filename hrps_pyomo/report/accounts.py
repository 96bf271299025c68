"""A design's tables of money, energy and carbon."""

from hrps_pyomo.report import wording
from hrps_pyomo.report.exhibits import Cell, Table, amount
from hrps_pyomo.report.money import cost_parts
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.summary import cost_labels


def costs(answer: Answer) -> Table:
    discounted = ", discounted" * bool(answer.problem.finance.discount_rate)
    rows = [[label, amount(after), amount(before)] for label, after, before in cost_parts(answer)]
    title = f"Costs over the study, in {answer.scenario.currency}{discounted}"
    return _against_baseline(
        answer, Table(title, ["", "This design", _unbuilt(answer)], rows, has_total=True), 2
    )


def schedule(answer: Answer) -> list[Table]:
    """What to buy and when, unless all of it is bought at the start."""
    by_year = wording.purchases_by_year(answer.problem.equipment, answer.design)
    if by_year.keys() <= {0}:
        return []
    rows = [[f"Year {year}" if year else "Now", words] for year, words in by_year.items()]
    note = "A purchase is paid for at the end of its year, and works from the next."
    return [Table("What to buy, and when", ["", "Purchase"], rows, note, words=1)]


def contract(answer: Answer) -> list[Table]:
    before = dict(answer.baseline_subscribed_kw or {})
    rows = [[name, amount(kw), amount(before.get(name))] for name, kw in answer.subscribed_kw.items()]
    return [Table("Subscribed power, in kW", ["", "After", "Before"], rows)] * bool(rows)


def cash_flow(answer: Answer) -> Table:
    flows, currency = answer.cash_flows, answer.scenario.currency
    notes = ["Money coming in is positive."]
    columns = {name.capitalize(): flows[name] for name in ("purchases", "grants", "upkeep", "salvage")}
    if answer.baseline_cost is None:
        columns |= {"Bill": flows["bill"], "Tax": flows["tax"]}
        columns["Net"] = sum(columns.values())
    else:
        columns |= {
            "Bill saved": flows["avoided_bill"] + flows["bill"],
            "Baseline's equipment": flows["avoided_equipment"],
            "Tax": flows["tax"] + flows["avoided_tax"],
        }
        columns |= {
            "Net": flows["net"],
            "Running total": flows["cumulative"],
            "Running total, discounted": flows["cumulative_discounted"],
        }
    columns = {name: each for name, each in columns.items() if name == "Net" or each.abs().max() >= 0.5}
    notes += ["These are means over the futures."] * (len(answer.futures) > 1)
    rows = [[str(year), *map(amount, row)] for year, *row in zip(flows.index, *columns.values(), strict=True)]
    return Table(f"Cash flow, in {currency}", ["Year", *columns], rows, " ".join(notes))


def yearly_bill(answer: Answer) -> Table:
    """Each part as the even yearly payment that is worth the same over the study."""
    before, annuity = dict(answer.baseline_costs or {}), answer.problem.finance.annuity
    running = answer.monthly_bill.columns
    parts = {
        cost_labels(answer)[part]: (cost / annuity, before.get(part, 0.0) / annuity)
        for part, cost in answer.costs.items()
        if part in running and max(abs(cost), abs(before.get(part, 0.0))) >= 0.5
    }
    total = sum(new for new, _ in parts.values()), sum(old for _, old in parts.values())
    rows = [
        [label, *map(amount, (new, old, old - new))]
        for label, (new, old) in [*parts.items(), ("Total", total)]
    ]
    title = f"The bill in a mean year, in {answer.scenario.currency}"
    return _against_baseline(answer, Table(title, ["", "After", "Before", "Saved"], rows, has_total=True), 2)


def monthly_bill(answer: Answer) -> Table:
    bill, currency = answer.shown.monthly_bill, answer.scenario.currency
    columns = {
        "Import (kWh)": bill["import_kwh"],
        "Peak (kW)": bill["peak_kw"],
        **({"Metered peak (kW)": bill["metered_peak_kw"]} if "metered_peak_kw" in bill else {}),
        f"After ({currency})": bill["total"],
    }
    if bill["baseline_total"].notna().all():
        before = bill["baseline_total"]
        columns |= {f"Before ({currency})": before, f"Saved ({currency})": before - bill["total"]}
    rows = [[month, *map(amount, row)] for month, *row in zip(bill.index, *columns.values(), strict=True)]
    return Table("The bill by month", ["Month", *columns], rows)


def carbon(answer: Answer) -> Table | None:
    figures, years = answer.indicators, answer.problem.finance.years
    after, before = figures.co2_tonnes_per_year, figures.baseline_co2_tonnes_per_year
    if after is None or not (after or before):
        return None
    tonnes = (after, before, None if before is None else before - after)
    rows: list[list[Cell]] = [
        [label, *(amount(each and times * each) for each in tonnes)]
        for label, times in (("Each year", 1), ("Over the study", years))
    ]
    note = "Only imported energy is counted. Exports earn no credit, and making the equipment is left out."
    table = Table("Carbon dioxide, in tonnes", ["", "After", "Before", "Avoided"], rows, note)
    return _against_baseline(answer, table, 2)


def futures(answer: Answer, run_by: str) -> Table:
    currency = answer.scenario.currency
    rows = [
        [
            each.name,
            amount(each.probability, 0, True),
            *map(amount, (each.total_cost, each.saving, each.peak_kw)),
        ]
        for each in answer.futures.itertuples()
    ]
    header = ["Future", "Probability", f"Total cost ({currency})", f"Saving ({currency})", "Peak import (kW)"]
    return Table(f"Each future, {run_by}", header, rows)


def energies(answer: Answer) -> list[Table]:
    figures = answer.indicators
    sides = {
        "Energy in, each year": {
            "PV": figures.pv_kwh_per_year,
            "Wind": figures.wind_kwh_per_year,
            "Braking trains": figures.braking_kwh_per_year,
            "Imported": figures.import_kwh_per_year,
        },
        "Energy out, each year, besides storage losses": {
            "To the trains": figures.demand_kwh_per_year,
            "Exported": figures.export_kwh_per_year,
            "Spilled": figures.spilled_kwh_per_year,
        },
    }
    always = ("Imported", "To the trains")
    return [
        Table(
            title,
            (),
            [[label, amount(kwh), "kWh"] for label, kwh in side.items() if kwh >= 0.5 or label in always],
        )
        for title, side in sides.items()
    ]


def _unbuilt(answer: Answer) -> str:
    return wording.baseline(answer).capitalize()


def _against_baseline(answer: Answer, table: Table, own_columns: int) -> Table:
    """Without a baseline, only the design's own columns."""
    if answer.baseline_cost is not None:
        return table
    rows = [row[:own_columns] for row in table.rows]
    return Table(table.title, table.header[:own_columns], rows, table.note, table.has_total)
