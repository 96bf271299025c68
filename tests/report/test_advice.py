"""The advice, from replays whose figures are made up."""

import re
from dataclasses import replace

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.messages import Message
from hrps_pyomo.report.advice import advise
from hrps_pyomo.report.cautions import cautions
from hrps_pyomo.report.parts import Parts
from tests.report.cases import solved
from tests.studies.two_prices import two_prices


@pytest.fixture(scope="module")
def designs():
    sizes = {"less": (0, 0, 500, 6000), "nothing": ()}
    given = {name: hrps.solve(two_prices(), design=hrps.Design(*each)) for name, each in sizes.items()}
    return given | {"best": hrps.solve(two_prices())}


def replayed(result, saving, steps=0):
    cost = (result.baseline_cost or result.total_cost) - saving
    row = {
        "controller": "rolling horizon",
        "total_cost": cost,
        "saving": result.baseline_cost and saving,
        "steps_over_limit": steps,
        "worst_excess_kw": 70,
    }
    return {"rows": [row], "subscribed_kw": {}}


@pytest.mark.parametrize(
    ("first", "resized", "second", "headline", "said"),
    [
        ((5000,), None, None, "Build storage of 12,000 kWh", "saves 5,000 EUR"),
        ((-5000,), None, None, "Build nothing.", "loses 5,000 EUR"),
        ((-5000,), "nothing", (0,), "Build nothing.", "found none that pays"),
        ((-5000,), "less", (-10,), "Build nothing.", "found none that pays"),
        ((1000,), "less", (3000,), "Build storage of 6,000", "saves 1,000 EUR"),
        ((9000, 4), "less", (3000,), "Build storage of 6,000", "exceeds a grid limit in 4 steps"),
        ((9000, 4), "nothing", (0,), "Build nothing.", "within the grid's limits"),
        ((9000, 4), None, None, "Build storage", "by up to 70 kW"),
    ],
)
def test_the_advice_goes_by_what_the_controller_keeps(designs, first, resized, second, headline, said):
    documents = {"replay": replayed(designs["best"], *first)}
    if resized:
        documents["resize"] = replayed(designs[resized], *second)
    parts = Parts(documents, resized=designs.get(resized))
    advice = advise(designs["best"], parts)
    assert advice.headline.startswith(headline)
    assert said in " ".join(advice.reasons + cautions(advice, parts).warnings)


def test_without_a_replay_the_advice_says_that_it_rests_on_foresight(designs):
    advice = advise(designs["best"], Parts())
    assert advice.headline.startswith("With perfect foresight")
    assert "can lose money" in cautions(advice, Parts()).warnings[0]


def test_a_replay_that_was_told_the_future_is_not_counted(designs):
    parts = Parts({"replay": replayed(designs["best"], 5000) | {"knows_future": True}})
    advice = advise(designs["best"], parts)
    assert advice.headline.startswith("With perfect foresight") and "5,000" not in " ".join(advice.reasons)
    assert "told the future" in cautions(advice, parts).warnings[0]


def test_a_site_that_cannot_run_unbuilt_is_never_told_to_build_nothing():
    result = solved("no baseline")
    advice = advise(result, Parts({"replay": replayed(result, -1e9)}))
    assert advice.builds and "could not run" in advice.reasons[0]


def test_the_first_page_puts_warnings_in_plain_words_and_leaves_out_the_technical(designs):
    warnings = (
        Message(
            "The storage is charging and discharging at 2025-01-01T03:00", "simultaneous_charge", "warning"
        ),
        Message("grid.sell_price was lowered in 3 steps.", "sell_capped"),
        Message("load.power: averaging lowers the peak; set time.step_seconds = 5", "coarse_step"),
        Message("wind.measured_height_m is missing.", "wind_height"),
        Message("my_strategy.tolerance was not met."),
        Message("The site floods in spring."),
    )
    result = replace(designs["nothing"], warnings=warnings)
    said = " ".join(cautions(advise(result, Parts()), Parts()).warnings)
    for words in (
        "steps of 60 min hide much",
        "height at which the wind",
        "floods in spring",
        "other points",
    ):
        assert words in said
    assert not re.search(r"\w[._]\w|\d:\d|lowered|discharging", said)
