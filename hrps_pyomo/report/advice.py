"""What a study advises, in plain words. It goes by what a real controller keeps, wherever that is known."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from hrps_pyomo.report import wording
from hrps_pyomo.report.parts import CONTROLLER, Document, Parts
from hrps_pyomo.report.wording import money
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.investment import Investment
from hrps_pyomo.results.summary import nothing
from hrps_pyomo.results.text import counted, number


@dataclass(frozen=True, eq=False)
class Option:
    answer: Answer  # with foresight
    contract: Mapping[str, float]
    replayed: Document | None  # the controller's row

    @cached_property
    def purchases(self) -> str:
        return wording.purchases(self.answer.problem.equipment, self.answer.design)

    @property
    def shortfall(self) -> float:
        """What the controller costs above foresight, as far as is known."""
        return 0.0 if self.replayed is None else self.replayed["total_cost"] - self.answer.total_cost

    @property
    def cost(self) -> float:
        return self.answer.total_cost + self.shortfall

    @property
    def saving(self) -> float | None:
        return None if self.answer.baseline_cost is None else self.answer.baseline_cost - self.cost

    @property
    def steps_over_limit(self) -> int:
        return 0 if self.replayed is None else int(self.replayed["steps_over_limit"])

    @cached_property
    def investment(self) -> Investment:
        """With the shortfall spread evenly over the years."""
        answer, flows = self.answer, self.answer.cash_flows[1:]
        bills = -flows["bill"].to_numpy(), flows["avoided_bill"].to_numpy()
        foreseen = Investment.of(answer.problem, answer.problem.equipment.sizes_of(answer.design), *bills)
        return replace(foreseen, bills=foreseen.bills + self.shortfall / answer.problem.finance.annuity)

    @property
    def payback_years(self) -> float | None:
        return self.investment.payback_years() if self._has_return else None

    @property
    def irr(self) -> float | None:
        rates = self.investment.rates_of_return() if self._has_return else []
        return rates[0] if len(rates) == 1 else None

    @property
    def _has_return(self) -> bool:
        return bool(self.purchases) and self.saving is not None


def options(result: Answer, parts: Parts) -> list[Option]:
    """The result's own design, then the one that `resize` found, if it differs in its sizes or its cost."""
    replayed, resized = (parts.documents.get(name) for name in ("replay", "resize"))
    first = Option(result, result.subscribed_kw, _controller(replayed))
    if resized is None:
        return [first]
    second = Option(parts.resized or result, resized["subscribed_kw"], _controller(resized))
    is_same = parts.resized is None and math.isclose(first.cost, second.cost, rel_tol=1e-7, abs_tol=1.0)
    return [first] if is_same else [first, second]


def _controller(replayed: Document | None) -> Document | None:
    return replayed and next(row for row in replayed["rows"] if row["controller"] == CONTROLLER)


_CONTROLLER = "a controller that does not know the future"


class Advice(NamedTuple):
    chosen: Option | None  # None to build nothing
    first: Option  # the result's own design
    headline: str
    reasons: list[str]
    cautions: list[str]

    @property
    def subject(self) -> Option:
        """The design that the report's details describe."""
        return self.chosen or self.first

    @property
    def columns(self) -> dict[str, Option]:
        """The designs to show side by side, by their titles."""
        first = "Given design" if self.first.answer.design_given else "Best with foresight"
        if self.chosen is None or self.chosen is self.first:
            return {first if self.chosen is None else "This design": self.first}
        return {"Advised": self.chosen, first: self.first}


def advise(result: Answer, parts: Parts) -> Advice:
    first, *others = weighed = options(result, parts)
    best = min(reversed(weighed), key=lambda option: (option.steps_over_limit > 0, option.cost))
    if not best.purchases or (best.saving is not None and best.saving <= 0):
        is_imposed = first.purchases and (result.indicators.npv or 0) < 0 and result.status == "optimal"
        headline = f"Build {nothing(result)}{', if the choice is open' * bool(is_imposed)}."
        return Advice(None, first, headline, list(_why_nothing(first, best, bool(others))), [])
    return Advice(
        best, first, _headline(best, first), list(_why(best, first)), list(_cautions(best, first, parts))
    )


def _headline(chosen: Option, first: Option) -> str:
    what = chosen.purchases + ", beside what exists" * bool(first.answer.problem.equipment.existing.any())
    if chosen.replayed is None and _has_storage(chosen):
        return f"With perfect foresight, build {what}."
    if chosen.answer is first.answer:
        return f"Build {what}."
    is_less = chosen.answer.indicators.investment < first.answer.indicators.investment
    return f"Build {'less' if is_less else 'more'} than foresight suggests: {what}."


def _why(chosen: Option, first: Option) -> Iterator[str]:
    result = first.answer
    if chosen.replayed is None:
        yield wording.verdict(result)
        return
    years = counted(result.problem.finance.years, "year")
    if chosen.saving is None:
        yield (
            f"With {nothing(result)} built, the site could not run. Over {years}, run by {_CONTROLLER}, this "
            f"costs {money(result, chosen.cost)}; with perfect foresight, "
            f"{money(result, chosen.answer.total_cost)}."
        )
    elif chosen.shortfall < 0.5:
        saving = money(result, chosen.saving)
        yield f"This saves {saving} over {years}, after paying for itself, and needs no foresight to do so."
    else:
        yield (
            f"Run by {_CONTROLLER}, this saves {money(result, chosen.saving)} over {years}, after paying for "
            f"itself. With perfect foresight it would save {money(result, chosen.saving + chosen.shortfall)}."
        )
    if chosen is not first:
        if chosen.answer is not result:
            yield f"The best design with foresight has {first.purchases}. {_fate(first)}"
        elif result.subscribed_kw:
            yield f"Subscribe the advised powers. Foresight would choose others. {_fate(first)}"
        else:
            yield f"That takes a controller that is tuned for this site. {_fate(first, 'an untuned one')}"


def _why_nothing(first: Option, best: Option, was_resized: bool) -> Iterator[str]:
    verdict = wording.verdict(first.answer)
    is_promised = first.purchases and first.replayed is not None and (first.answer.indicators.npv or 0) > 0
    yield f"On paper, {_lowered(verdict)}" if is_promised else verdict
    if is_promised:
        yield "That needs perfect foresight of the load, the weather and the prices. " + _fate(
            first, _CONTROLLER
        )
        if was_resized:
            within = " within the grid's limits" * (first.steps_over_limit > 0)
            found = f": the best that it found {_outcome(best)}" * bool(best.purchases)
            yield f"A search for other sizes found none that pays{within} under that controller{found}."


def _fate(option: Option, controller: str = "the same controller") -> str:
    breaches = f", and exceeds a grid limit in {counted(option.steps_over_limit, 'step')}"
    return f"Under {controller}, that choice {_outcome(option)}{breaches * (option.steps_over_limit > 0)}."


def _outcome(option: Option) -> str:
    if option.saving is None:
        return f"costs {money(option.answer, option.cost)}"
    return f"{'saves' if option.saving > 0 else 'loses'} {money(option.answer, abs(option.saving))}"


def _cautions(chosen: Option, first: Option, parts: Parts) -> Iterator[str]:
    answer = chosen.answer
    if chosen.replayed is None and _has_storage(chosen):
        yield "No controller has been tried on this design. A real one keeps less, and can lose money."
    if _has_storage(chosen):
        replays = parts.documents.get("replay", {}).get("warnings", ())
        yield from (each for each in replays if each not in first.answer.warnings)
    if chosen.replayed is not None and chosen.steps_over_limit:
        yield (
            f"The controller exceeds a grid limit in {counted(chosen.steps_over_limit, 'step')}, by up to "
            f"{number(chosen.replayed['worst_excess_kw'])} kW, so the site could not run this way. Ask for a "
            "higher limit, or keep a reserve in the store."
        )
    futures = answer.futures.assign(saving=answer.futures["saving"] - chosen.shortfall)
    if len(futures) > 1 and len(losing := futures[futures["saving"] < 0]):
        yield (
            f"It loses money in {len(losing)} of the {len(futures)} futures, a chance of "
            f"{losing['probability'].sum():.0%}, and at worst {money(answer, -losing['saving'].min())}"
            f"{', if the controller falls equally short in each' * (chosen.shortfall >= 0.5)}."
        )
    column = "fixed_cost" if answer is first.answer else "resized_cost"
    flips = [
        f"{_lowered(row['factor'])} {'at ' * row['change'].endswith('%')}{row['change']}"
        for row in parts.documents.get("sensitivities", {}).get("rows", ())
        if row["baseline_cost"] is not None and row["baseline_cost"] - row[column] - chosen.shortfall < 0
    ]
    if flips:
        yield f"The margin is thin. Any one of these turns the saving into a loss: {'; '.join(flips)}."


def _has_storage(option: Option) -> bool:
    return option.answer.indicators.storage_cycles_per_year is not None


def _lowered(words: str) -> str:
    return words[0].lower() + words[1:]
