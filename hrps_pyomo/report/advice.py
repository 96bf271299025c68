"""What a study advises, and why. It goes by what a real controller keeps, wherever that is known."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from hrps_pyomo.report import wording
from hrps_pyomo.report.parts import CONTROLLER, Document, Parts
from hrps_pyomo.report.wording import money
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.text import counted
from hrps_pyomo.scenario import Scenario

_CONTROLLER = "a controller that does not know the future"


@dataclass(frozen=True, eq=False)
class Option:
    """A design that a study weighs, with all that is known of it."""

    answer: Answer  # run with perfect foresight
    replayed: Document | None = None  # its cost, saving and breaches under the controller
    operated: Answer | None = None  # all its figures under the controller

    @cached_property
    def purchases(self) -> str:
        return wording.purchases(self.answer.problem.equipment, self.answer.design)

    @property
    def figures(self) -> Answer:
        """The most realistic set of figures that is complete."""
        return self.operated or self.answer

    @property
    def cost(self) -> float:
        """The objective, which includes any premium for risk."""
        return self.answer.total_cost if self.replayed is None else float(self.replayed["total_cost"])

    @property
    def saving(self) -> float | None:
        """The expected net present value. None without a baseline."""
        return wording.expected_saving(self.answer) if self.replayed is None else self.replayed["saving"]

    @property
    def steps_over_limit(self) -> int:
        return 0 if self.replayed is None else int(self.replayed["steps_over_limit"])

    @property
    def has_storage(self) -> bool:
        return self.answer.indicators.storage_cycles_per_year is not None


class Advice(NamedTuple):
    subject: Option  # the design that the report describes: the advised one, or the best that is not
    builds: bool  # whether the advice is to build it
    first: Option  # the result's own design
    headline: str
    reasons: list[str]

    @property
    def result(self) -> Answer:
        return self.first.answer

    @property
    def is_withheld(self) -> bool:
        """A search that was stopped may be far from the best design, so it advises nothing."""
        return self.result.status == "limit"

    @property
    def saving(self) -> float | None:
        """What following the advice saves. None without a baseline, or without advice."""
        if self.is_withheld or self.subject.saving is None:
            return None
        return self.subject.saving if self.builds else 0.0


def needs_backup(scenario: Scenario) -> bool:
    """Whether a store must give backup. The baseline gives none, so it is then not a choice."""
    return any(getattr(device, "backup_minutes", 0) for device in scenario.equipment.values())


def advise(result: Answer, parts: Parts) -> Advice:
    """Choose the design to advise, and put the choice in words."""
    first = Option(result, _real_controller(parts.documents.get("replay")))
    if result.status == "limit":
        reasons = [f"A better design may exist, so run it again to the end. {wording.verdict(result)}"]
        return Advice(first, False, first, "No advice: the search was stopped before it ended.", reasons)
    if (weighed := parts.documents.get("alternatives")) is not None:
        assert parts.subject is not None
        replayed = weighed["score"] if parts.operated else None
        subject, builds = Option(parts.subject, replayed, parts.operated), weighed["builds"]
    else:
        subject = _best_replayed(first, parts)
        pays = subject.saving is None or subject.saving > 0.5 or needs_backup(result.scenario)
        builds = bool(subject.purchases) and pays
        subject = subject if subject.purchases else first
    if not builds:
        return Advice(subject, False, first, _baseline_headline(first), [*_why_not(subject, first, parts)])
    reasons = [*_why(subject, first), *_runner_up(subject, parts), *_what_it_includes(subject, parts)]
    return Advice(subject, True, first, _headline(subject, first), reasons)


def runner_up(parts: Parts) -> Document | None:
    """The row of the cheapest alternative that is a real choice, and has other devices than the advice."""
    rows = parts.documents.get("alternatives", {}).get("rows", ())
    return next((row for row in rows if row["runner_up"]), None)


def _real_controller(replayed: Document | None) -> Document | None:
    if replayed is None or replayed.get("knows_future"):
        return None
    return next(row for row in replayed["rows"] if row["controller"] == CONTROLLER)


def _best_replayed(first: Option, parts: Parts) -> Option:
    """The better of the result's design and the resized one, for a study that has got no further."""
    if (row := _real_controller(parts.documents.get("resize"))) is None:
        return first
    if parts.resized is None and math.isclose(first.cost, row["total_cost"], rel_tol=1e-7, abs_tol=1.0):
        return first
    return min(
        Option(parts.resized or first.answer, row),
        first,
        key=lambda each: (each.steps_over_limit > 0, each.cost),
    )


def _headline(chosen: Option, first: Option) -> str:
    what = chosen.purchases + ", beside what exists" * wording.has_existing(first.answer)
    if chosen.replayed is None and chosen.has_storage:
        return f"With perfect foresight, build {what}."
    return f"Build {what}."


def _baseline_headline(first: Option) -> str:
    result = first.answer
    is_imposed = first.purchases and (result.indicators.npv or 0) < -0.5 and result.status == "optimal"
    needed = wording.baseline_purchases(result)
    what = f"only {needed}" if needed else "nothing new" if wording.has_existing(result) else "nothing"
    return f"Build {what}{', if the choice is open' * bool(is_imposed)}."


def _why(chosen: Option, first: Option) -> Iterator[str]:
    result, years = first.answer, counted(first.answer.problem.finance.years, "year")
    if chosen.replayed is None:
        yield wording.verdict(chosen.answer)
        return
    if chosen.saving is None:
        yield (
            f"With {wording.baseline(result)}, the site could not run. Run by {_CONTROLLER}, this design and "
            f"the site's bills cost {money(result, chosen.cost)} over {years}."
        )
    elif chosen.saving < 0:
        yield (
            f"Run by {_CONTROLLER}, this costs {money(result, -chosen.saving)} more over {years} than "
            f"{wording.baseline(result)}{', which gives no backup' * needs_backup(result.scenario)}."
        )
    else:
        against = f", against {wording.baseline(result)}" * bool(wording.baseline_purchases(result))
        saves = f"saves {money(result, chosen.saving)} over {years}, after paying for itself{against}"
        if abs(chosen.cost - chosen.answer.total_cost) < 0.5:
            yield f"This {saves}, and needs no foresight to do so."
        else:
            yield f"Run by {_CONTROLLER}, this {saves}."
    if chosen.cost - result.total_cost >= 0.5:
        yield " ".join(_bound(chosen, first))


def _bound(chosen: Option, first: Option) -> Iterator[str]:
    """What foresight promises, and why its design is not the advised one."""
    result, is_same = first.answer, chosen.purchases == first.purchases
    best = _outcome(
        result, result.total_cost, None if chosen.saving is None else wording.expected_saving(result)
    )
    which = "it" if is_same else "another design"
    yield f"With perfect foresight, which no controller has, {which} {best}. Nothing can beat this bound."
    if (
        first.replayed is None
        or (first.cost - chosen.cost < 0.5 and not first.steps_over_limit)
        or chosen.steps_over_limit
    ):
        return
    if not is_same:
        yield _fate(first, "Under a real controller, that design")
    elif result.subscribed_kw:
        yield _fate(first, "Subscribe the advised powers: with those that foresight would choose, it")
    else:
        yield _fate(first, "The controller must be tuned for this site: untuned, it")


def _why_not(subject: Option, first: Option, parts: Parts) -> Iterator[str]:
    verdict = wording.verdict(first.answer)
    if not (first.purchases and first.replayed is not None and (first.answer.indicators.npv or 0) > 0.5):
        yield verdict
    else:
        yield f"On paper, {wording.lowered(verdict)}"
        text = "That needs perfect foresight of the load, the weather and the prices. "
        text += _fate(first, f"Under {_CONTROLLER}, that design")
        if "resize" in parts.documents:
            within = " within the grid's limits" * (first.steps_over_limit > 0)
            text += f" A search for other sizes found none that pays{within} under that controller."
        yield text
    yield from _runner_up(subject, parts)


def _runner_up(subject: Option, parts: Parts) -> Iterator[str]:
    if "alternatives" not in parts.documents:
        return
    if (row := runner_up(parts)) is None:
        if subject.purchases:
            yield "There is no runner-up: none of the alternatives tried meets the site's requirements."
        return
    more = (
        row["total_cost"]
        - next(each for each in parts.documents["alternatives"]["rows"] if each["advised"])["total_cost"]
    )
    what = row["builds"] or ("nothing new" if wording.has_existing(subject.answer) else "nothing")
    extra = money(subject.answer, more)
    yield f"The runner-up is to build {what}. With the bills for power counted, it costs {extra} more."


def _what_it_includes(chosen: Option, parts: Parts) -> Iterator[str]:
    result, salvage = chosen.answer, chosen.figures.indicators.salvage_value or 0.0
    if salvage >= 0.5:
        worth = "the present value of the equipment that remains when the study ends"
        if chosen.saving is not None and chosen.saving > 0:
            share = f"{salvage / chosen.saving:.0%}" if salvage < chosen.saving else "more than all"
            yield f"Salvage, {worth}, is {money(result, salvage)}, or {share} of the saving."
        else:
            yield f"That allows for {money(result, salvage)} of salvage, {worth}."
    if (backup := parts.documents.get("backup")) is not None:
        yield (
            f"The backup costs {money(result, backup['rows'][0]['backup_cost'])}, which these figures "
            "include."
        )


def _fate(option: Option, opening: str) -> str:
    if option.steps_over_limit:  # its cost then holds a penalty, which nobody would pay
        return f"{opening} exceeds a grid limit in {counted(option.steps_over_limit, 'step')}."
    return f"{opening} {_outcome(option.answer, option.cost, option.saving)}."


def _outcome(result: Answer, cost: float, saving: float | None) -> str:
    if saving is None:
        return f"costs {money(result, cost)}"
    return f"{'saves' if saving > 0 else 'loses'} {money(result, abs(saving))}"
