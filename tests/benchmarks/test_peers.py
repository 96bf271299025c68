"""Each peer solves the same problem as we do. The test of PyPSA skips without the `bench` extra."""

import pytest

import hrps_pyomo as hrps
from benchmarks.cases import AGEING, ROOT
from benchmarks.job import Case
from benchmarks.peers.settings import CVXPY, PYPSA
from hrps_pyomo.models import build_full_model
from hrps_pyomo.solvers import HighsModel
from tests.sites import random_railway

STUDIES = ROOT / "scenarios"
AVERSE = AGEING | {"economics.years": 3, "risk": {"weight": 0.5, "worst_share": 0.4}}


def our_optimum(case):
    return pytest.approx(hrps.solve(case.scenario).total_cost, rel=1e-6)


@pytest.mark.parametrize(
    ("study", "like", "changes"),
    [
        ("published", "paper", {}),
        ("nonlinear", "nonlinear", {}),
        ("weak_grid", "realistic", {}),
        ("braking", "realistic", {}),
        ("subscription", "subscription", {}),
        ("demand_charges", "next/demand", {}),
        ("whole_units", "next/whole_units", {}),
        ("futures", "next/risk", AVERSE),
    ],
)
def test_cvxpy_reaches_our_optimum(study, like, changes):
    pytest.importorskip("cvxpy")
    from benchmarks.peers.with_cvxpy import solve

    case = Case(STUDIES / f"{study}.toml", days=2, changes=changes)
    assert solve(case, **CVXPY[like][1])["cost"] == our_optimum(case)


@pytest.mark.parametrize("seed", range(40))
def test_cvxpy_and_our_full_model_agree_on_a_random_railway(seed):
    cvxpy = pytest.importorskip("cvxpy")
    from benchmarks.peers.with_cvxpy import program

    scenario = random_railway(seed, metered=seed % 5 == 0)
    (theirs := program(scenario)).solve(solver="HIGHS", mip_rel_gap=1e-9)
    if theirs.status == cvxpy.INFEASIBLE:
        with pytest.raises(hrps.InfeasibleError):
            HighsModel(build_full_model(scenario)).solve()
    else:
        ours = HighsModel(build_full_model(scenario)).solve().objective
        assert ours == pytest.approx(1000 * theirs.value, rel=1e-6, abs=1)


def test_pypsa_reaches_our_optimum():
    pytest.importorskip("pypsa")
    from benchmarks.peers.with_pypsa import solve

    case = Case(STUDIES / "published.toml", days=2)
    assert solve(case, **PYPSA)["cost"] == our_optimum(case)
