"""What could change the decision, in words for a committee: no key of a scenario, and no time stamp."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hrps_pyomo.messages import as_message
from hrps_pyomo.report import wording
from hrps_pyomo.report.advice import Advice
from hrps_pyomo.report.parts import Document, Parts
from hrps_pyomo.report.style import shortened
from hrps_pyomo.report.wording import listed, lowered, money
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.migration import OUTDATED
from hrps_pyomo.results.text import counted, number

# By a warning's code: the input that it doubts.
_DOUBTED = {
    "a unit or a size that looks wrong": ("implausible_size", "unusual_value", "impossible_value"),
    "the sign of a series": ("reversed_sign",),
    "the clock of the data or of the tariff": ("sun_off_midday", "wrong_timezone", "tariff_timezone"),
    "what a data file really holds": ("possible_marker", "mixed_blocks", "reactive_power", "running_total"),
    "the meter, which may already be net of the existing PV": ("net_meter",),
    "the height at which the wind was measured": ("wind_height",),
    "the turbine's power curve": ("early_cut_off", "late_cut_in", "impossible_curve"),
    "the plant's losses, which may be counted twice": ("losses_twice",),
    "the sunlight on the panels, and the way they face": ("tilted_twice", "faces_pole", "partial_sunlight"),
    "the store's limits": ("reserve_without_power", "half_a_store"),
    "the tariff's periods": ("split_step", "unmatched_time", "hidden_calendar"),
    "terms of the tariff that the model leaves out": (
        "tariff_exports",
        "tariff_demand",
        "tariff_eligibility",
    ),
}
# By a warning's code: a caution of its own. {step} is the length of a step.
_SENTENCES = {
    "coarse_step": "The study's steps of {step} hide much of the trains' peaks or braking energy, so "
    "storage may be wrongly sized and valued. Run it again with shorter steps.",
    "step_and_meter": "The study's steps of {step} do not fit the meter's interval, so charges on power are "
    "overstated. Run it again with steps that divide that interval.",
    OUTDATED: "An earlier release saved these figures, and its rules have since been corrected. Solve again.",
}
_SAID_ELSEWHERE = ("part_month", "sell_capped", "open_gap", "interrupted", "stopped", "not_optimised")
_TECHNICAL = re.compile(r"\w[._]\w*[a-z]\w|\d{4}-\d\d|\d:\d\d")  # a key's name, or a time stamp
_MOST_QUOTED, _LONGEST_QUOTED = 2, 260


class Cautions(NamedTuple):
    warnings: list[str]
    assurances: list[str]  # the tests that the design passed


def cautions(advice: Advice, parts: Parts) -> Cautions:
    """The outcome of every test of the advice, the gravest first."""
    found = [*_of_the_method(advice, parts)]
    if advice.builds:
        found += [*_of_the_limits(advice, parts), *_of_the_futures(advice, parts), *_of_the_margin(parts)]
    found += _of_the_years(advice, parts)
    found += ((True, text) for text in _of_the_inputs(advice.result))
    return Cautions(*([text for is_bad, text in found if is_bad == kind] for kind in (True, False)))


Finding = tuple[bool, str]  # whether it is a caution, and its words


def _of_the_method(advice: Advice, parts: Parts) -> Iterator[Finding]:
    subject, found = advice.subject, parts.documents
    if advice.result.status == "converged":
        yield True, "{}. {}".format(*wording.proof(advice.result))
    if not (subject.has_storage and advice.builds):
        return
    if subject.replayed is None:
        why = "No controller has been tried on this design."
        if found.get("replay", {}).get("knows_future"):
            why = "The replay in this report may have been told the future, so it is not counted."
        elif reason := parts.not_applicable.get("replay"):
            why = f"No controller could be tried, as {reason}."
        yield True, f"{why} These figures need perfect foresight: a real one keeps less, and can lose money."
    elif subject.operated is None:
        older = f"Release {parts.release} saved this study. " * (parts.release is not None)
        yield True, f"{older}Only the total is the controller's: the other figures assume perfect foresight."
    if "borrowed_past" in found.get("alternatives", {}).get("warning_codes", ()):
        yield (
            True,
            "With so few days, the controller learns from the days that test it, and may look too good.",
        )


def _of_the_limits(advice: Advice, parts: Parts) -> Iterator[Finding]:
    if (row := advice.subject.replayed) is not None and row["steps_over_limit"]:
        yield (
            True,
            (
                f"The controller exceeds a grid limit in {counted(row['steps_over_limit'], 'step')}, "
                f"by up to {number(row['worst_excess_kw'])} kW, so the site could not run this way. Ask for "
                "a higher limit, or allow more storage."
            ),
        )
    if not (rows := parts.documents.get("stress", {}).get("rows")):
        return
    failed = [row for row in rows if not row["keeps_limits"]]
    if not failed:
        yield False, f"It keeps the grid's limits even with {lowered(rows[-1]['test'])}."
        return
    # The last test is all the others at once, so it says little if one of them fails alone.
    failed = failed[:-1] or failed
    outcomes = [
        f"with {lowered(row['test'])}"
        + f" (by up to {number(row['worst_excess_kw'])} kW)" * bool(row["worst_excess_kw"])
        for row in failed
    ]
    passed = [lowered(row["test"]) for row in rows if row["keeps_limits"]]
    holds = f" It holds with {' or with '.join(passed)}." * bool(passed)
    yield True, f"It would exceed the grid's limit {listed(outcomes)}.{holds} A harder year needs a margin."


def _of_the_futures(advice: Advice, parts: Parts) -> Iterator[Finding]:
    subject, result = advice.subject, advice.result
    futures = subject.figures.futures.query("probability > 0")
    if len(futures) > 1 and len(losing := futures[futures["saving"] < -0.5]):
        yield (
            True,
            (
                f"{'Even with perfect foresight, it' if subject.operated is None else 'It'} loses money in "
                f"{len(losing)} of the {len(futures)} futures, a chance of "
                f"{losing['probability'].sum():.0%}, and at worst {money(result, -losing['saving'].min())}."
            ),
        )
    for future in subject.figures.futures.query("probability == 0 and saving < -0.5").itertuples():
        loss = money(result, -future.saving)
        yield (
            True,
            f"In the stress test “{shortened(future.name)}”, which is given no weight, it loses {loss}.",
        )
    if (unseen := parts.documents.get("unseen")) is None:
        return
    exceeds, saving = not unseen["keeps_limits"], unseen["saving"]
    outcomes = []
    if saving is not None:
        outcomes.append(f"{'saves' if saving >= 0 else 'loses'} {money(result, abs(saving))}")
    if exceeds:
        excess = f", by up to {number(unseen['worst_excess_kw'])} kW" * bool(unseen["worst_excess_kw"])
        outcomes.append(f"exceeds a grid limit{excess}")
    elif result.problem.has_limits:
        outcomes.append("keeps the grid's limits")
    yield (
        exceeds or (saving or 0) < 0,
        (
            f"As a test of the method, the site was sized again without {len(unseen['rows'])} of its "
            f"{len(futures)} possible futures. In {'the one' if len(unseen['rows']) == 1 else 'those'} left "
            f"out, that trial design {listed(outcomes)}."
        ),
    )


def _of_the_margin(parts: Parts) -> Iterator[Finding]:
    document = parts.documents.get("sensitivities", {})
    if (document.get("saving") or 0) <= 0:
        return
    flips = [
        f"the {lowered(row['factor'])} {'at ' * row['change'].endswith('%')}{row['change']}"
        for row in document["rows"]
        if (row["saving"] or 0) < 0
    ]
    if flips:
        yield True, f"The margin is thin. The saving becomes a loss with {', or with '.join(flips)}."


def _of_the_years(advice: Advice, parts: Parts) -> Iterator[Finding]:
    problem = advice.result.problem
    days, is_alone = problem.horizon.days, (problem.futures.probabilities > 0).sum() == 1
    said = []
    if days < 365:
        said.append(
            f"The study scales {counted(days, 'day')} of data to a year. Other days and seasons will differ."
        )
    elif days <= 366 and is_alone:
        said.append("This rests on one year of data, and other years will differ.")
    if (document := parts.documents.get("break_even")) is not None:
        said += _break_even(advice, document)
    if said:
        yield days < 365 or is_alone, " ".join(said)


def _break_even(advice: Advice, document: Document) -> Iterator[str]:
    unit, pays = f"{advice.result.scenario.currency}/kWh", (advice.subject.saving or 0) > 0
    points, steady = [], []
    for row in document["rows"]:
        if row["factor"] is None:
            steady.append(lowered(row["measure"]))
        else:
            moves = "falls" if row["factor"] < 1 else "rises"
            points.append(
                f"the {lowered(row['measure'])} {moves} from {row['now']:.3g} to "
                f"{row['break_even']:.3g} {unit}"
            )
    if points:
        outcome = "The saving is gone" if pays else "The design breaks even"
        yield f"{outcome} if {', or if '.join(points)}."
    if steady:
        outcome = "pays" if pays else "loses"
        highest = f"{document['highest_factor']:g} times today's"
        yield f"The design still {outcome} with the {' or the '.join(steady)} at zero, or at {highest}."


def _of_the_inputs(result: Answer) -> Iterator[str]:
    """The result's warnings that may change the decision. All of them stand in full at the report's end."""
    warnings = [each for each in map(as_message, result.warnings) if each.severity != "note"]
    codes = {each.code for each in warnings}
    step = result.scenario.time.step_text
    yield from (text.format(step=step) for code, text in _SENTENCES.items() if code in codes)
    known = {*_SENTENCES, *_SAID_ELSEWHERE}.union(*_DOUBTED.values())
    others = [each for each in warnings if each.severity == "caution" and each.code not in known]
    quoted = [each for each in others if len(each) <= _LONGEST_QUOTED and not _TECHNICAL.search(each)]
    yield from quoted[:_MOST_QUOTED]
    doubts = [words for words, own in _DOUBTED.items() if codes.intersection(own)]
    doubts += ["the other points"] * (len(others) > len(quoted[:_MOST_QUOTED]))
    if doubts == ["the other points"]:
        yield "Before deciding, have an engineer read the warnings at the end of this report."
    elif doubts:
        yield f"Before deciding, have these checked, as the warnings at the end explain: {'; '.join(doubts)}."
