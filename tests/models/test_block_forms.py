"""A block filled in from a blank is the block that Pyomo would have built."""

import numpy as np
import pytest

from hrps_pyomo.decomposition.block_forms import BlockForms
from hrps_pyomo.models import build_day_model
from hrps_pyomo.problem.blocks import Layout
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.solvers import IpoptModel
from tests.sites import random_site, site


@pytest.mark.parametrize("seed", range(16))
def test_a_filled_blank_is_the_days_own_model(seed):
    scenario = random_site(seed, nonlinear=seed % 2, days=3)
    if seed % 4 == 0:
        scenario = scenario.replace({"economics.years": 2, "load.growth_per_year": 0.1})
    layout = Layout(build_problem(scenario), "day")
    forms = BlockForms(layout, IpoptModel.compile)
    for block in layout.blocks:
        filled, built = forms.of(block), IpoptModel.compile(build_day_model(layout.problem, block))
        # The blank can spill in every step. Where the day cannot, the variable is held and its row is free.
        spills = filled.columns_of("spilled_kw")
        columns = np.delete(np.arange(len(filled.cost)), spills[filled.upper[spills] == 0])
        rows = np.flatnonzero(np.isfinite(filled.row_lower) | np.isfinite(filled.row_upper))
        assert filled.matrix.toarray()[np.ix_(rows, columns)] == pytest.approx(built.matrix.toarray())
        for name in ("cost", "lower", "upper"):
            assert getattr(filled, name)[columns] == pytest.approx(getattr(built, name))
        for name in ("row_lower", "row_upper"):
            assert getattr(filled, name)[rows] == pytest.approx(getattr(built, name))
        assert [(each.norms, each.prices.tolist()) for each in filled.curves] == [
            (each.norms, each.prices.tolist()) for each in built.curves
        ]


def test_days_alike_are_compiled_once():
    compiled = []

    def counting(model):
        compiled.append(model)
        return IpoptModel.compile(model)

    layout = Layout(build_problem(site(list(range(120)), days=5)), "day")
    forms = BlockForms(layout, counting)
    assert [forms.of(day).row_upper[0] for day in layout.blocks] == [0, 24, 48, 72, 96]
    assert len(compiled) == 1
