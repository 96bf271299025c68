"""A generator at 0.2 a kWh undercuts the grid's 0.3 for half the day, on a flat load of 1,000 kW."""

from functools import partial

import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from tests.extensions import generator
from tests.sites import site

YEAR = 365 * 4320


def flat(days=1):
    return site(days=days, grid={"buy_price": ([0.1] * 12 + [0.3] * 12) * days})


@pytest.mark.parametrize("workers", [1, 2])
def test_a_sweep_extends_every_point(workers):
    table = hrps.sweep(flat(), {"economics.years": [1, 2]}, extend=lambda m: generator(m), workers=workers)
    assert list(table["total_cost"]) == pytest.approx([YEAR, 2 * YEAR])


def test_a_saved_row_answers_what_an_extension_adds_whatever_the_function(tmp_path):
    functions = [None, generator, partial(generator, price=0.25), lambda model: generator(model)]
    costs = [
        hrps.sweep(flat(), [{}], strategy=hrps.Monolithic(), extend=f, out=tmp_path)["total_cost"][0]
        for f in functions
    ]
    assert costs == pytest.approx([365 * 4800, YEAR, 365 * 4560, YEAR])
    assert len((tmp_path / "points.jsonl").read_text().splitlines()) == 3


def test_a_failing_function_is_a_row_and_a_hopeless_call_is_refused(tmp_path):
    for out in (None, tmp_path):
        assert "nowhere" in hrps.sweep(flat(), [{}], extend=lambda model: model.nowhere, out=out)["error"][0]
    with pytest.raises(hrps.InputError, match="cannot honour"):
        hrps.sweep(flat(), [{}], strategy=hrps.Collaborative(), extend=generator)
    with pytest.raises(hrps.InputError, match="function"):
        hrps.compare(flat(), extend="generator")


def test_a_comparison_runs_the_strategies_that_can_honour_it_on_each_horizon():
    def rationed(model):
        generator(model)
        model.ration = pyo.Constraint(expr=sum(model.diesel_kw.values()) <= 1e5)

    table = hrps.compare(flat(2), days=[1, 2], extend=rationed)
    assert list(table["strategy"]) == ["benders(block=day, subsolver=highs)", "monolithic", "monolithic"]
    assert list(table["total_cost"]) == pytest.approx([YEAR] * 3)


def test_a_study_of_an_extended_result_keeps_the_extension_or_refuses():
    result = hrps.solve(flat(), extend=generator)
    assert list(hrps.cost_curve(result, size="pv_kwp")["total_cost"]) == pytest.approx([YEAR])
    with pytest.raises(hrps.InputError, match="cannot honour extend="):
        hrps.value_of_futures(result)
