import math

import numpy as np
import pandas as pd
import pytest

import hrps_pyomo as hrps
from hrps_pyomo import report
from hrps_pyomo.models import build_full_model, model_size

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

SWEEP = pd.DataFrame(
    {
        "storage.cost_per_kwh": [300, 300, 100, 100, 200, 200],
        "name": ["$\\a{$", "b"] * 3,
        "status": ["optimal"] * 5 + ["infeasible"],
        "total_cost": [30.0, 33.0, 10.0, 11.0, 20.0, math.nan],
    }
)


@pytest.fixture(scope="module")
def site():
    return hrps.example().replace({"time.days": 2, "time.step_minutes": 60})


def texts(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.texts]


def test_a_sweep_has_a_sorted_line_for_each_value_of_the_other_key():
    ax = report.plot_sweep(SWEEP, currency="CHF")
    ax.figure.draw_without_rendering()
    assert ax.lines[0].get_xydata().tolist() == [[100, 10], [200, 20], [300, 30]]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), [11, math.nan, 33])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("storage.cost_per_kwh (CHF/kWh)", "Total cost (CHF)")


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([6000, math.inf], ["6,000", "inf"]),
        ([True, False], ["True", "False"]),
        ([{"a": 1}, None], ["{'a': 1}", "None"]),
    ],
)
def test_a_key_that_is_not_a_finite_number_is_swept_by_name(values, shown):
    ax = report.plot_sweep(pd.DataFrame({"key": values, "status": "optimal", "total_cost": [2.0, 1.0]}))
    assert [label.get_text() for label in ax.get_xticklabels()] == shown
    assert ax.lines[0].get_xydata().tolist() == [[0, 2], [1, 1]]


def test_a_map_puts_each_run_in_its_cell():
    ax = report.plot_sweep_map(SWEEP)
    assert ax.images[0].get_array().tolist() == [[10, 20, 30], [11, None, 33]]
    assert texts(ax) == ["10", "20", "30", "11", "33"]


def test_ranges_are_shares_of_the_optimum_even_at_zero_or_without_limit():
    rows = {"pv_area_m2": (0, 0, 40), "wind_area_m2": (0, 0, 0), "storage_power_kw": (100, 200, 300)}
    rows["storage_energy_kwh"] = (500, 1000, math.inf)
    table = pd.DataFrame(rows.values(), rows.keys(), ["smallest", "optimal", "largest"])
    ax = report.plot_ranges(table)
    bars = [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in ax.patches]
    assert bars[:3] == [(0, 100), (0, 0), (50, 150)]
    assert bars[3][0] == 50 and 150 < bars[3][1] < ax.get_xlim()[1]
    assert texts(ax)[-3:] == ["1,000", "500", "no limit"]


def test_the_highest_cut_is_the_maximum_of_the_tangents():
    sizes = np.linspace(0, 10, 21)
    ax = report.plot_cuts(pd.Series((sizes - 4) ** 2, sizes), [(0, 16, -8), (10, 36, 12)])
    x, y = ax.lines[1].get_data()
    np.testing.assert_allclose(y, np.maximum(16 - 8 * x, 12 * x - 84), atol=1e-9)
    assert texts(ax) == ["1", "2"]


def test_sparsity_shows_every_nonzero(site):
    model = build_full_model(site.replace({"time.days": 1}), formulation="power")
    size = model_size(model)
    for given in (model, size, size.pattern):
        ax = report.plot_sparsity(given)
        assert (np.argwhere(ax.images[0].get_array()) == np.argwhere(size.pattern.toarray())).all()
        assert f"{size.nonzeros:,} nonzeros" in ax.get_xlabel()


def test_a_failed_run_has_no_bar_and_a_stopped_one_is_marked():
    table = pd.DataFrame(
        {"strategy": ["a", "$\\b{$"] * 2, "days": [1, 1, 7, 7], "seconds": [0.5, 3.0, 2.0, 60.0]}
    ).assign(status=["optimal", "error", "optimal", "limit"])
    assert texts(report.plot_comparison(table[:2])) == ["0.5 (optimal)", "error"]
    ax = report.plot_comparison(table)
    ax.figure.draw_without_rendering()
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), [math.nan, 60])
    assert ax.lines[2].get_xydata().tolist() == [[7, 60]]


def test_the_tables_of_the_studies_are_taken_as_they_come(site):
    curve = hrps.cost_curve(site, "storage_power_kw", [9000, 0, 3000])
    ax = report.plot_cost_curve(curve)
    expected = curve.sort_values("storage_power_kw")[["storage_power_kw", "total_cost"]]
    assert ax.lines[0].get_xydata().tolist() == expected.to_numpy().tolist()
    assert ax.get_xlabel() == "Storage power (kW)"

    runs = hrps.compare(site, [hrps.Benders(), hrps.Monolithic()], days=1)
    assert list(report.plot_comparison(runs, "rounds").containers[0].datavalues) == list(runs["rounds"])

    assert len(report.plot_ranges(hrps.ranges(site)).patches) == 4

    swept = hrps.sweep(site, {"storage.cost_per_kwh": [100, 200], "wind.cost_per_m2": [500, 600]})
    cells = report.plot_sweep_map(swept).images[0].get_array()
    assert list(cells.T.ravel()) == list(swept["total_cost"])


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda: report.plot_sweep(SWEEP, "cost"), "no column 'cost'. It has storage"),
        (lambda: report.plot_sweep(SWEEP, "name"), "does not hold numbers"),
        (lambda: report.plot_sweep(SWEEP[:0]), "no rows"),
        (lambda: report.plot_sweep_map(SWEEP.drop(columns="name")), "needs two varied keys"),
        (lambda: report.plot_ranges([1, 2]), "hrps.ranges"),
        (lambda: report.plot_cost_curve(SWEEP), "which size"),
        (lambda: report.plot_cuts(pd.Series([1.0, 2.0]), []), "at least one cut"),
        (lambda: report.plot_sparsity("model"), "Pyomo model"),
    ],
)
def test_a_wrong_table_is_refused(plot, message):
    with pytest.raises(hrps.InputError, match=message):
        plot()


def test_the_bounds_of_several_runs_are_drawn_against_iterations_and_time(site):
    runs = {"kernel": hrps.solve(site), "one model": hrps.solve(site, hrps.Monolithic())}
    left, right = report.plot_comparison(runs).figure.axes
    history, best = runs["kernel"].history, min(each.history["upper_bound"].min() for each in runs.values())
    for panel, column in ((left, "round"), (right, "seconds")):
        upper, lower = panel.lines[:2]
        assert list(upper.get_xdata()) == list(history[column])
        np.testing.assert_allclose(best * (1 + lower.get_ydata()), history["lower_bound"])
    assert [text.get_text() for text in left.get_legend().get_texts()] == list(runs)

    table = hrps.compare(site, [hrps.Benders(), hrps.Monolithic()], days=1)
    ax = report.plot_comparison(table, "bounds", x="iterations")
    assert [len(line.get_xdata()) for line in ax.lines[:4:2]] == list(table["rounds"])
    with pytest.raises(hrps.InputError, match="list or dict of results"):
        report.plot_comparison([table])
