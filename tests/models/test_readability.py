"""The models explain themselves, and serve Pyomo's own solvers."""

import io
import re

import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.models import build_day_model, build_full_model, build_master_model, linked_variables
from hrps_pyomo.solvers import HighsModel
from tests.sites import full_site, random_railway, random_study

BUILDERS = {
    "energy": build_full_model,
    "power": lambda scenario: build_full_model(scenario, formulation="power"),
    "extended": lambda scenario: build_day_model(scenario, formulation="power", extend=lambda model: None),
    "day": build_day_model,
    "master": build_master_model,
}


@pytest.mark.parametrize("builder", BUILDERS)
def test_every_variable_and_constraint_names_its_equation(builder):
    for scenario in (
        full_site("published"),
        full_site("nonlinear"),
        *map(random_study, range(4)),
        *(random_railway(seed, metered=seed < 2) for seed in range(8)),
    ):
        components = BUILDERS[builder](scenario).component_objects((pyo.Var, pyo.Constraint, pyo.Objective))
        assert [each.name for each in components if not re.search(r"\(X?\d+d?\)", each.doc or "")] == []


@pytest.mark.parametrize("builder", BUILDERS)
def test_four_steps_print_without_idle_terms(builder):
    model = BUILDERS[builder](hrps.example().replace({"time.days": 1, "time.step_minutes": 360}))
    model.pprint(text := io.StringIO())
    assert re.findall(r"\*0\b(?!\.)|[ (-][01]\.0\*|[+-] 0(?:\.0)? ", text.getvalue()) == []


@pytest.mark.parametrize(
    "storage",
    [
        {"reserve_kwh": 500},
        {"min_energy_kwh": 900, "min_soc": 0.2, "self_discharge_per_day": 0.1, "max_hours": 3},
    ],
)
def test_the_master_starts_where_its_days_can_be_solved(storage):
    scenario = full_site("published").replace({f"storage.{key}": value for key, value in storage.items()})
    master, day = build_master_model(scenario), build_day_model(scenario, 0)
    assert min(row.slack() for row in master.component_data_objects(pyo.Constraint)) > -1e-6
    assert HighsModel(day).solve((copy, x.value) for x, copy in linked_variables(master, day)).optimal


def test_equal_bounds_give_a_cut_with_pyomos_own_solver():
    scenario = full_site("published")
    day = build_day_model(scenario, 0)
    copies = [copy for _, copy in linked_variables(build_master_model(scenario), day)]
    point = list(zip(copies, (9000, 100, 600, 2000, 50, 80), strict=True))
    pinned = HighsModel(day).solve(point)
    for copy, value in point:
        copy.bounds = value, value
    day.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(day)
    assert [day.rc[copy] for copy in copies] == pytest.approx([pinned.reduced_cost(x) for x in copies])
    assert any(day.rc[copy] for copy in copies)
