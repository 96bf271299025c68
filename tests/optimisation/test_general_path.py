"""Sites that the kernel cannot run: their baseline, their ties, and their time limit."""

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.decomposition import extensive_form
from hrps_pyomo.optimisation import general_path
from hrps_pyomo.solvers import piqp
from tests.extensions import generator, quiet_nights
from tests.sites import fixed_storage, site


@pytest.fixture(params=["small", "large"])
def each_size(request, monkeypatch):
    """Also on the path of a large model, whose optimum is an interior point."""
    if request.param == "large":
        monkeypatch.setattr(extensive_form, "_MANY_STEPS", 0)
        monkeypatch.setattr(general_path, "_MANY_STEPS", 0)
        monkeypatch.setattr(piqp, "_MANY_ROWS", 0)


def test_ties_leave_two_stores_idle(each_size):
    second = fixed_storage(300, 900) | {"kind": "storage"}
    result = hrps.solve(site(days=2, storage=fixed_storage(500, 2000), devices={"second": second}))
    assert result.dispatch.filter(regex="charge_kw|export_kw").max(axis=None) < 1e-6


def test_a_store_that_does_not_pay_leaves_no_trace(each_size):
    dear = {"cost_per_kwh": 1e4, "cost_per_kw": 1e4}
    grid = {"buy_price": ([0.1] * 12 + [0.3] * 12) * 2}
    result = hrps.solve(site(days=2, grid=grid, storage=dear, devices={"second": dear | {"kind": "storage"}}))
    assert result.status == "optimal" and not any(result.design.sizes.values())


def test_the_baseline_buys_the_reinforcement_that_it_needs_beside_the_extension(each_size):
    """The generator covers 400 of the 600 kW that the grid lacks. A kW more of feeder saves 876 of 1,000."""
    feeder = {"kind": "reinforcement", "cost_per_kw": 1000}
    result = hrps.solve(
        site(days=2, grid={"import_limit_kw": 400}, devices={"feeder": feeder}), extend=generator
    )
    assert result.baseline_cost == result.total_cost == pytest.approx(200_000 + 8760 * (60 + 80))


def test_every_solve_stops_when_its_grace_is_over(monkeypatch):
    monkeypatch.setattr(general_path, "_GRACE", 0.0)
    scenario = site(days=2, storage={"cost_per_kwh": 10, "cost_per_kw": 20})
    with pytest.raises(hrps.SolverError, match="time limit passed"):
        hrps.solve(scenario, extend=quiet_nights, time_limit=0)
