"""Searches that must end, sizes of very different scales, and designs given in other units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.decomposition import branch_and_bound as branching

STORAGE = {"cost_per_kwh": 200, "cost_per_kw": 200}
MODULES = {**STORAGE, "module_kw": 100, "module_kwh": 200, "existing_power_kw": 50}
PV = {"output": 0.5, "cost_per_kwp": 100, "max_kwp": 1e6}


def site(load=1000, **tables):
    time = {"step_minutes": 60, "start": "2025-06-02", "days": 1}
    tables = {"grid": {"buy_price": 0.1}, "economics": {"years": 1}, **tables}
    return hrps.Scenario(time=time, load={"power": load}, **tables)


def spare(design):
    return design.storage_energy_kwh - 2 * design.storage_power_kw


def through_pv(design):
    """200 m = 100 + 200 k, by way of a size that has no units."""
    return [design.pv_area_m2 == design.storage_power_kw, design.storage_energy_kwh == 2 * design.pv_area_m2]


@pytest.mark.parametrize("strategy", [hrps.Benders(), hrps.Monolithic()])
@pytest.mark.parametrize("rule", [lambda d: [spare(d) == 0], lambda d: [spare(d) >= -50, 3 * spare(d) <= 90]])
def test_constraints_between_whole_modules_are_infeasible(strategy, rule):
    with pytest.raises(hrps.InfeasibleError, match="no whole numbers of modules"):
        hrps.solve(site(storage=MODULES), strategy, constraints=rule)


def test_a_constraint_that_whole_modules_meet_is_solved():
    design = hrps.solve(site(storage=MODULES), constraints=lambda d: [spare(d) == 100]).design
    assert (design.storage_power_kw, design.storage_energy_kwh) == (50, 200)


def test_branching_stops_at_the_time_limit():
    with pytest.raises(hrps.SolverError, match="time limit passed"):
        hrps.solve(site(storage=MODULES, pv=PV), constraints=through_pv, time_limit=0)


def test_branching_ends_without_a_time_limit(monkeypatch):
    monkeypatch.setattr(branching, "_MOST_NODES", 300)
    with pytest.raises(hrps.SolverError, match="No design in whole units was found in 300 branches"):
        hrps.solve(site(storage=MODULES, pv=PV), constraints=through_pv)


@pytest.mark.parametrize("strategy", [hrps.Benders(), hrps.Benders(subsolver="highs"), hrps.Monolithic()])
@pytest.mark.parametrize("fixed_cost", [0, 5000])
def test_a_small_reserve_is_kept_beside_a_large_plant(strategy, fixed_cost):
    storage = {**STORAGE, "reserve_kwh": 0.1, "fixed_cost": fixed_cost}
    result = hrps.solve(
        site(5, pv=PV, storage=storage, grid={"buy_price": 0.1, "sell_price": 0.05}), strategy
    )
    assert result.design.storage_energy_kwh >= 0.1 * (1 - 1e-6)
    assert result.total_cost == pytest.approx(1e8 + 20 + fixed_cost - (500_000 - 5) * 8760 * 0.05, abs=12)


def test_an_idle_store_keeps_the_power_that_holds_its_floor():
    storage = {"cost_per_kwh": 1, "cost_per_kw": 1e5, "min_energy_kwh": 6000, "min_soc": 0.05}
    result = hrps.solve(site(storage=storage | {"self_discharge_per_day": 1e-4}))
    leak = 300 * (1 - (1 - 1e-4) ** (1 / 24))
    assert result.design.storage_power_kw == pytest.approx(leak, rel=1e-2)
    assert result.status == "optimal"


@dataclass(frozen=True, kw_only=True)
class Quote(hrps.Strategy):
    name = "quote"
    design: hrps.Design
    log: Path = Path("rounds.log")
    rule: Callable = math.floor

    def run(self, task):
        task.report(None, task.evaluate(self.design).cost, self.design)
        return hrps.Outcome(self.design)


def test_a_strategy_may_give_a_design_in_datasheet_units():
    result = hrps.solve(site(pv=PV), Quote(design=hrps.Design(pv_kwp=200)))
    right = 200 * 100 + 900 * 8760 * 0.1
    assert (result.design.pv_kwp, result.total_cost) == pytest.approx((200, right))
    assert result.history.iloc[0][["upper_bound", "pv_area_m2"]].tolist() == pytest.approx([right, 1000])


def test_a_design_that_contradicts_itself_is_named():
    with pytest.raises(hrps.SolverError, match="contradicts itself"):
        hrps.solve(site(pv=PV), Quote(design=hrps.Design(10, pv_kwp=200)))
    design = hrps.Design(0, 0, 50, 200, storage_modules=3)
    assert any(
        "storage_modules = 1 " in each for each in hrps.solve(site(storage=MODULES), design=design).warnings
    )


def test_settings_of_any_type_are_saved(tmp_path):
    hrps.solve(site(), Quote(design=hrps.Design())).save(tmp_path)
    settings = hrps.read_result(tmp_path).settings
    assert (settings["log"], settings["rule"]) == ("rounds.log", "floor")
