"""Small synthetic sites, and dispatches written by hand for them."""

import numpy as np
import pandas as pd

from hrps_pyomo.contracts import Gap, Outcome, Round
from hrps_pyomo.optimisation.result import Result
from hrps_pyomo.problem.builder import build_problem
from hrps_pyomo.problem.design import Design, Flows, StoreFlows
from hrps_pyomo.results import costs as billing
from hrps_pyomo.results import feasibility
from hrps_pyomo.results.assembly import result_fields
from hrps_pyomo.results.frozen import frozen
from hrps_pyomo.results.operation import audited
from hrps_pyomo.scenario import Scenario

PV = {"irradiance": 500, "efficiency": 0.2, "cost_per_m2": 100}  # 0.1 kW per m², day and night
STORAGE = {"cost_per_kwh": 100, "cost_per_kw": 50}
ONE_CLASS = {"classes": [{"name": "all", "power_price_per_kw_year": 40}]}
TWO_CLASSES = {
    "classes": [
        {
            "name": "day",
            "power_price_per_kw_year": 40,
            "energy_price_per_kwh": 0.01,
            "hours": ["06:00-18:00"],
        },
        {"name": "night", "power_price_per_kw_year": 10},
    ]
}


def site(changes=None):
    """1 MW at 0.10 per kWh for one day in hourly steps, over 20 years without discounting."""
    time = {"start": "2025-01-01", "days": 1, "step_minutes": 60}
    return Scenario(time=time, load={"power": 1000}, grid={"buy_price": 0.1}).replace(changes or {})


def hourly(values):
    return pd.Series(values, pd.date_range("2025-01-01", periods=len(values), freq="h", tz="UTC"), float)


def at_steps(problem, values):
    """Zero, but for the values given by step."""
    array = np.zeros(problem.horizon.steps)
    array[list(values)] = list(values.values())
    return array


def dispatch(problem, design=None, case=None, **given):
    """The given flows, with the grid making up the balance unless it is given too."""
    case, sizes = case or problem.cases[0], problem.equipment.sizes_of(design or Design())
    flows = {name: np.zeros(problem.horizon.steps) + given.get(name, 0.0) for name in Flows._fields}
    stored = np.atleast_2d(flows["charge_kw"] - flows["discharge_kw"]).sum(axis=0)
    need = case.load - case.generation(sizes) + flows["spilled_kw"] + stored
    if not {"import_kw", "export_kw"} & set(given):
        flows |= {"import_kw": np.maximum(need, 0), "export_kw": np.maximum(-need, 0)}
    return Flows(**flows)


def bill(problem, flows, subscribed_kw=()):
    return billing.bill(problem.horizon, problem.cases[0], flows, subscribed_kw)


def account(problem, design, flows, subscribed_kw=()):
    return billing.account(problem, problem.equipment.sizes_of(design), [bill(problem, flows, subscribed_kw)])


def check(problem, design, flows, subscribed_kw=()):
    sizes = feasibility.checked_sizes(problem, problem.equipment.sizes_of(design))
    feasibility.check(problem, problem.cases[0], sizes, flows, subscribed_kw)


def result_of(scenario, design=None, flows=None, *, baseline=True, rounds=(), subscribed_kw=(), **outcome):
    """The result of the same dispatch by hand in every case. The baseline subscribes to the load's peak.

    baseline: whether there is one, or its design.
    """
    problem, design = build_problem(scenario), design or Design()
    sizes = feasibility.checked_sizes(problem, problem.equipment.sizes_of(design))
    before = problem.equipment.design(problem.equipment.existing) if baseline is True else baseline
    operations, baselines = [], []
    for case, bare in zip(problem.cases, problem.with_nothing_built().cases, strict=True):
        operations.append(
            audited(problem, case, sizes, dispatch(problem, design, case, **flows or {}), subscribed_kw)
        )
        covering = (case.load.max(),) * len(case.tariff.class_names)
        idle = np.zeros((len(case.stores), 1)) if len(case.stores) > 1 else 0.0
        unbuilt = before and dispatch(problem, before, case, **dict.fromkeys(StoreFlows._fields, idle))
        baselines.append(
            audited(problem, bare, problem.equipment.sizes_of(before), unbuilt, covering) if before else None
        )
    figures = result_fields(problem, Outcome(design, **outcome), operations, baselines, Gap(), rounds)
    return Result(
        **figures, scenario=scenario, strategy="benders", settings=frozen({"block": "day"}), seconds=0.3
    )


def varied_result(changes=None):
    """Untidy numbers in every column, over a change of the clocks and of the month."""
    time = pd.date_range("2025-03-30", "2025-04-02", freq="h", tz="Europe/Paris", inclusive="left")
    random = np.random.default_rng(0)
    scenario = site(
        {
            "name": "Gare de l'Est",
            "time": {"timezone": "Europe/Paris", "step_minutes": 60},
            "load.power": pd.Series(random.uniform(-300, 2000, len(time)), time),
            "pv": PV | {"irradiance": pd.Series(random.uniform(0, 900, len(time)), time), "life_years": 7.5},
            "storage": STORAGE,
            "grid.buy_price": pd.Series(random.uniform(0.05, 0.3, len(time)), time),
            "grid.sell_price": 0.03,
            "grid.peak_charge_per_kw_month": 2,
            "grid.subscription": {
                "classes": [TWO_CLASSES["classes"][0] | {"name": "peak"}, TWO_CLASSES["classes"][1]]
            },
            "economics.discount_rate": 0.04,
        }
    ).replace(changes or {})
    level = random.uniform(0, 100, len(time))
    gained = level - np.roll(level, 1)
    design = Design(1000 / 3, 0.0, 100.0, 100.0)
    return result_of(
        scenario,
        design,
        {"stored_kwh": level, "charge_kw": np.maximum(gained, 0), "discharge_kw": np.maximum(-gained, 0)},
        subscribed_kw=(1500 / 1.1, 1800.0),
        lower_bound=1e6 / 3,
        marginal_values={"pv.max_area_m2": 12.5},
        rounds=[Round(1, None, np.inf, Design(), 0.1), Round(2, 1e6 / 3, 1e8 / 3, design, 0.3)],
    )
