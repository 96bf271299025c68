"""A program written against release 0.1.0 or 0.2.0 keeps working. `released.toml` lists what it may use."""

import inspect
import pkgutil
import tomllib
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import pytest
import typer

import hrps_pyomo as hrps

RELEASED = tomllib.loads(Path(__file__).with_name("released.toml").read_text())

# From docs/architecture.md of 0.1.0, letter for letter.
TEN_ROUNDS = """
from dataclasses import dataclass

import hrps_pyomo as hrps
from hrps_pyomo.decomposition import Layout
from hrps_pyomo.strategies.contracts import Strategy
from hrps_pyomo.strategies.cutting_planes import CuttingPlanes, Settings


@dataclass(frozen=True, kw_only=True)
class TenRounds(Strategy):
    name = "ten rounds"

    def require_solvable(self, problem):
        \"""The kernel takes every problem.\"""

    def run(self, task):
        search = CuttingPlanes(Layout(task.problem, "week"), task.constraints, Settings(self.gap))
        for _ in range(10):
            trial = search.step()
            task.report(
                search.lower_bound, search.best and search.best.cost, search.layout.design(trial.point)
            )
        return search.outcome(stopped_early=not search.finished)


print(hrps.solve(hrps.example().replace({"time.days": 14}), TenRounds()))
"""

RICH = {
    "time.days": 2,
    "time.step_minutes": 60,
    "grid.import_limit_kw": 12_000,
    "grid.export_limit_kw": 3_000,
    "grid.peak_charge_per_kw_month": 8,
    "storage.round_trip_efficiency": 0.88,
    "storage.min_soc": 0.1,
    "storage.max_hours": 6,
}
FUTURES = {"futures": [{"name": "quiet"}, {"name": "busy", "set": {"load.power": 3000}}]}


def site(changes=None):
    return hrps.example().replace({"time.days": 2, "time.step_minutes": 60} | (changes or {}))


def objects(folder):
    """One of each kind that a public function returns, or passes to a user's function."""
    seen, rounds = {}, []

    @dataclass(frozen=True, kw_only=True)
    class Spy(hrps.Benders):
        def run(self, task):
            seen["task"], seen["task.evaluate"] = task, task.evaluate(task.typical_sizes)
            return super().run(task)

    models, solvers = import_module("hrps_pyomo.models"), import_module("hrps_pyomo.solvers")
    result = hrps.solve(site(), Spy(block="day", subsolver="highs"), callback=rounds.append)
    model, study = models.build_full_model(site()), hrps.study(site(), folder, progress=False)
    return seen | {
        "scenario": result.scenario,
        "scenario.data": result.scenario.data,
        "scenario.data.grid": result.scenario.data.grid,
        "result": result,
        "result.design": result.design,
        "result.indicators": result.indicators,
        "result.plot": result.plot,
        "round": rounds[0],
        "round.cut": rounds[0].cuts[0],
        "strategy": Spy(),
        "strategy.gap": Spy().gap,
        "task.budget": seen["task"].budget,
        "task.evaluate.cut": seen["task.evaluate"].cut,
        "model_size": models.model_size(model),
        "solution": solvers.HighsModel(model).solve(),
        "replay": hrps.replay(result),
        "study": study,
        "value_of_futures": hrps.value_of_futures(hrps.solve(site(FUTURES))),
    }


def model_of(name):
    builder, _, variant = name.partition(" ")
    build, scenario = (
        getattr(import_module("hrps_pyomo.models"), builder),
        site(RICH if variant == "rich" else {}),
    )
    options = {"formulation": variant} if variant not in ("", "rich") else {}
    return build(scenario, 0, **options) if builder == "build_day_model" else build(scenario, **options)


def tables():
    """The columns, and then the `attrs`, of the studies' tables."""
    replayed = hrps.replay(site(), resize=True, progress=False)
    found = {
        "replay": replayed,
        "replay.breaches": replayed.breaches,
        "replay.dispatch": replayed.dispatch["rolling horizon"],
        "ranges": hrps.ranges(site()),
        "cost_curve": hrps.cost_curve(site(), "storage_energy_kwh", [0]),
        "sweep": hrps.sweep(site(), {"storage.cost_per_kwh": [100]}, progress=False),
        "compare": hrps.compare(site(), [hrps.Benders()]),
    }
    return {name: [*table.columns, *table.attrs] for name, table in found.items()}


def commands():
    group = typer.main.get_command(import_module("hrps_pyomo.cli").app)
    return {
        name: [flag for each in command.params for flag in each.opts if flag.startswith("-")]
        for name, command in group.commands.items()
    }


def lacking(released, present):
    """By kind, the released names that are not among those present."""
    found = {kind: set(names.split()) - set(present(kind)) for kind, names in released.items()}
    return {kind: names for kind, names in found.items() if names}


@pytest.mark.parametrize("path", RELEASED["imports"])
def test_a_released_path_has_its_names(path):
    module = import_module(path)
    assert [name for name in RELEASED["imports"][path].split() if not hasattr(module, name)] == []


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_a_released_call_means_what_it_did(name):
    """Each argument keeps its name, its place and its default, and no new one is required."""
    then = inspect.signature(eval(f"lambda {RELEASED['arguments'][name]}: None")).parameters
    now = inspect.signature(pkgutil.resolve_name(name)).parameters
    by_place = [key for key, each in then.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert [key for key, each in now.items() if each.kind is each.POSITIONAL_OR_KEYWORD][
        : len(by_place)
    ] == by_place
    assert [key for key in then if key not in now] == []
    for key, each in now.items():
        default = then[key].default if key in then else ...  # which stands for any default
        if default is ...:
            assert each.default is not each.empty or each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL), key
        elif default is not each.empty:
            assert each.default == default, key


def test_released_objects_have_their_attributes(tmp_path):
    found = objects(tmp_path)
    assert lacking(RELEASED["attributes"], lambda kind: dir(found[kind])) == {}


def test_released_models_have_their_components():
    assert lacking(RELEASED["components"], lambda name: dir(model_of(name))) == {}


def test_released_tables_have_their_columns():
    assert lacking(RELEASED["tables"], tables().__getitem__) == {}


def test_released_commands_have_their_options():
    assert lacking(RELEASED["commands"], commands().__getitem__) == {}


def test_the_released_example_of_a_strategy_runs_unchanged():
    printed = []
    exec(TEN_ROUNDS, {"__name__": __name__, "print": printed.append})
    (result,) = printed
    best = hrps.solve(result.scenario).total_cost
    assert (result.strategy, result.iterations) == ("ten rounds", 10)
    assert result.lower_bound <= best <= result.total_cost < 1.1 * best
