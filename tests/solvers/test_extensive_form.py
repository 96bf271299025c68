"""The master joined to its blocks is the full model."""

from functools import partial

import numpy as np
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.decomposition import extensive_form
from hrps_pyomo.decomposition.extensive_form import joined_blocks
from hrps_pyomo.models.builders import with_extension
from hrps_pyomo.models.formulations import full_model
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.solvers import HighsModel, piqp
from tests.extensions import ALL, sized_generator
from tests.sites import full_site, random_metered, random_railway, random_site, random_study

SITES = (
    partial(random_site, days=3),
    random_study,
    random_railway,
    partial(random_railway, stores=2),
    random_metered,
)


def optimum(model):
    try:
        return HighsModel(model).solve().objective
    except (hrps.InfeasibleError, hrps.UnboundedError) as error:
        return np.inf if isinstance(error, hrps.InfeasibleError) else -np.inf


@pytest.mark.parametrize("seed", range(20))
def test_it_has_the_full_models_optimum(seed):
    problems = (build_problem(SITES[seed % 5](seed + 1000 * k)) for k in range(99))
    problem = next(each for each in problems if each.is_linear)
    if seed % 2:
        extend = (*ALL, partial(sized_generator, upper=problem.power_scale))[seed // 2 % 7]
        problem = with_extension(problem, partial(extend, kw=problem.power_scale))
    assert optimum(joined_blocks(problem)) == pytest.approx(optimum(full_model(problem)), rel=1e-8)


@pytest.mark.parametrize("extend", [None, partial(sized_generator, upper=500)])
@pytest.mark.parametrize("kind", ["published", "real"])
def test_the_path_of_a_large_model_gives_the_same_result(kind, extend, monkeypatch):
    solve = partial(hrps.solve, full_site(kind), hrps.Monolithic(), extend=extend)
    plain = solve()
    monkeypatch.delattr(extensive_form, "full_model")
    monkeypatch.setattr(extensive_form, "_is_large", lambda problem: True)
    monkeypatch.setattr(piqp, "_MANY_ROWS", 0)
    monkeypatch.delattr(piqp, "HighsModel")
    quick = solve()
    assert quick.status == "optimal" and quick.warnings == plain.warnings
    assert quick.total_cost == pytest.approx(plain.total_cost, rel=1e-7)
    assert (quick.baseline_cost or 0) == pytest.approx(plain.baseline_cost or 0, rel=1e-7)
    assert quick.marginal_values == pytest.approx(plain.marginal_values, rel=1e-4)
