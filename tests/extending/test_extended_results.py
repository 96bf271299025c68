"""An extended result is checked, shown and saved like any other."""

import json
import pickle
from dataclasses import dataclass, replace

import matplotlib.pyplot as plt
import pandas as pd
import pyomo.environ as pyo
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.models import add_cost, add_supply
from tests.extensions import generator, quiet_nights
from tests.sites import site

ODD = '=1+1, "<b>$x^$</b>"; é'
SCENARIO = site(
    days=2, grid={"buy_price": ([0.1] * 12 + [0.3] * 12) * 2}, storage={"cost_per_kwh": 90, "cost_per_kw": 20}
)


def everything(model):
    generator(model)
    quiet_nights(model)
    model.tank = pyo.Block()
    model.tank.litres = pyo.Var(["a", "b"], [1], bounds=(2, 3))
    add_supply(model, ODD, {5: -50})
    add_cost(model, ODD, sum(model.tank.litres.values()))


@pytest.fixture(scope="module")
def result():
    return hrps.solve(SCENARIO, extend=everything)


def test_it_opens_without_the_function(result, tmp_path):
    opened = hrps.read_result(result.save(tmp_path))
    assert opened == result == pickle.loads(pickle.dumps(result))
    assert opened.extended and opened.supplies == ("diesel", ODD)
    assert opened.variables["tank.litres"].to_dict() == {("a", 1): 2, ("b", 1): 2}
    assert opened.costs[ODD] == pytest.approx(4 * 365 / 2)
    assert "extended model" in opened.summary() and "fuel" in opened.summary()
    columns = pd.read_csv(tmp_path / "dispatch.csv").columns
    assert "diesel_kw" in columns and f"'{ODD}_kw" in columns


def test_a_plain_result_replaces_it_whole(result, tmp_path):
    hrps.solve(SCENARIO).save(result.save(tmp_path))
    assert not hrps.read_result(tmp_path).extended and not (tmp_path / "extension.json").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: saved["values"].__setitem__(13, 399), "the power balance"),
        (lambda saved: saved["values"].__setitem__(-1, 9), r"tank\.litres\[b,1\] = 9 is outside"),
        (lambda saved: saved["values"].__setitem__(-1, 3), "total_cost is stated"),
        (lambda saved: saved["rows"]["upper"].__setitem__(0, -1), r"quiet\[0\] is broken"),
        (lambda saved: saved["rows"]["columns"].__setitem__(0, 10**6), "extension.json"),
        (lambda saved: saved.pop("costs"), "extension.json lacks"),
    ],
)
def test_a_changed_file_is_noticed(result, tmp_path, change, message):
    path = result.save(tmp_path) / "extension.json"
    change(saved := json.loads(path.read_text()))
    path.write_text(json.dumps(saved))
    with pytest.raises(hrps.InputError, match=message):
        hrps.read_result(tmp_path)


def test_the_check_does_not_trust_a_strategy():
    @dataclass(frozen=True, kw_only=True)
    class Forgetful(hrps.Monolithic):
        def run(self, task):
            return super().run(replace(task, problem=task.problem.with_extensions([loose(task.extension)])))

    def loose(extension):
        return replace(extension, row_upper=extension.row_upper + 10)

    with pytest.raises(hrps.SolverError, match=r"quiet\[\d+\] is broken by 10"):
        hrps.solve(SCENARIO, Forgetful(), extend=everything)


def test_names_stay_text(result):
    plt.switch_backend("agg")
    assert "<b>" not in result._repr_html_()
    flows, costs = result.plot.dispatch(), result.plot.costs()
    for ax in (flows, costs, result.plot.year_map(f"{ODD}_kw")):
        ax.figure.canvas.draw()
    assert "diesel" in flows.get_legend_handles_labels()[1]
    assert "fuel" in [label.get_text() for label in costs.get_yticklabels()]
    plt.close("all")
