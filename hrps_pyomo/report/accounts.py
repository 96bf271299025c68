"""A design's tables of money, energy and carbon."""

from hrps_pyomo.problem.problem import RUNNING_PARTS
from hrps_pyomo.report.advice import Option
from hrps_pyomo.report.exhibits import Cell, Table, amount
from hrps_pyomo.report.money import cost_parts
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.summary import cost_labels, nothing


def costs(answer: Answer) -> Table:
    discounted = ", discounted" * bool(answer.problem.finance.discount_rate)
    rows = [[label, amount(after), amount(before)] for label, after, before in cost_parts(answer)]
    title = f"Costs over the study, in {answer.scenario.currency}{discounted}"
    return _against_baseline(
        answer, Table(title, ["", "This design", _unbuilt(answer)], rows, has_total=True), 2
    )


def cash_flow(option: Option) -> Table:
    answer, finance = option.answer, option.answer.problem.finance
    flows, currency = answer.cash_flows, answer.scenario.currency
    columns = {"Purchases": flows["purchases"], "Upkeep": flows["upkeep"], "Salvage": flows["salvage"]}
    notes = ["Money coming in is positive."]
    shortfall = -option.shortfall / finance.annuity * (flows.index > 0)
    lost = {"Controller's shortfall": shortfall} if option.shortfall >= 0.5 else {}
    notes += ["The controller's shortfall against foresight is spread evenly over the years."] * bool(lost)
    if answer.baseline_cost is None:
        columns |= {"Bill": flows["bill"], **lost}
        columns["Net"] = sum(columns.values())
    else:
        kept = option.investment.cash_flows()
        columns |= {"Bill saved": flows["avoided_bill"] + flows["bill"], **lost, "Net": kept["net"]}
        columns |= {
            "Running total": kept["cumulative"],
            "Running total, discounted": kept["cumulative_discounted"],
        }
    if answer.problem.futures.risk_weight:
        notes.append("These are means over the futures, without the premium for risk that the saving counts.")
    rows = [[str(year), *map(amount, row)] for year, *row in zip(flows.index, *columns.values(), strict=True)]
    return Table(f"Cash flow, in {currency}", ["Year", *columns], rows, " ".join(notes))


def yearly_bill(answer: Answer) -> Table:
    """Each part as the even yearly payment that is worth the same over the study."""
    before, annuity = dict(answer.baseline_costs or {}), answer.problem.finance.annuity
    running = (*RUNNING_PARTS, *(answer.problem.extension.costs if answer.problem.extension else ()))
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
    bill, currency = answer.monthly_bill, answer.scenario.currency
    columns = {
        "Import (kWh)": bill["import_kwh"],
        "Peak (kW)": bill["peak_kw"],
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


def futures(answer: Answer) -> Table:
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
    return Table("Each future, with foresight", header, rows)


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
    return f"{nothing(answer).capitalize()} built"


def _against_baseline(answer: Answer, table: Table, own_columns: int) -> Table:
    """Without a baseline, only the design's own columns."""
    if answer.baseline_cost is not None:
        return table
    rows = [row[:own_columns] for row in table.rows]
    return Table(table.title, table.header[:own_columns], rows, table.note, table.has_total)
