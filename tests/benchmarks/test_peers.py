"""Each peer solves the same problem as we do. Skipped without the `bench` extra."""

from importlib import import_module

import pytest

import hrps_pyomo as hrps
from benchmarks.cases import ROOT
from benchmarks.job import Case

STUDIES = sorted((ROOT / "scenarios").glob("*.toml"))


@pytest.mark.parametrize(
    ("library", "file"),
    [*(("cvxpy", file) for file in STUDIES), ("pypsa", ROOT / "scenarios" / "published.toml")],
    ids=lambda each: getattr(each, "stem", each),
)
def test_a_peer_reaches_our_optimum(library, file):
    pytest.importorskip(library)
    case = Case(file, days=2)
    figures = import_module(f"benchmarks.peers.with_{library}").solve(case)
    assert figures["cost"] == pytest.approx(hrps.solve(case.scenario).total_cost, rel=1e-6)
