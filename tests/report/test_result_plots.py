import datetime as dt
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.dates import num2date
from matplotlib.figure import Figure

import hrps_pyomo as hrps
from hrps_pyomo.report.style import Figures
from tests.report.cases import NAMES, solved

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


@pytest.mark.parametrize("name", NAMES)
def test_every_plot_draws_with_its_unit_on_the_axes_it_is_given(name):
    result = solved(name)
    units = dict.fromkeys(["dispatch", "duration", "capacity"], "(kW)") | {"year_map": "Hour"}
    currency = "(" + result.scenario.currency.replace("$", r"\$") + ")"
    figure = Figure(figsize=(20, 12), dpi=20)
    for (kind, plot), ax in zip(vars(result.plot).items(), figure.subplots(3, 3).flat, strict=True):
        assert plot(ax=ax) is ax
        assert units.get(kind, currency) in ax.get_xlabel() + ax.get_ylabel()
    figure.draw_without_rendering()
    assert not plt.get_fignums()


def test_without_axes_a_plot_opens_one_figure_and_a_title_clears_the_legend():
    ax = solved("fortnight").plot.costs()
    title = ax.set_title("A title")
    ax.figure.draw_without_rendering()
    assert plt.get_fignums() == [ax.figure.number]
    assert title.get_window_extent().y0 >= ax.get_legend().get_window_extent().y1


def test_panels_stay_inside_axes_placed_by_hand():
    figure = Figure()
    ax = solved("fortnight").plot.dispatch(ax=figure.add_axes((0.2, 0.3, 0.5, 0.6)))
    boxes = [each.get_position() for each in figure.axes]
    assert figure.axes[0] is ax
    assert (boxes[0].y1, boxes[2].y0) == pytest.approx((0.9, 0.3))
    assert boxes[0].y0 > boxes[1].y1 > boxes[1].y0 > boxes[2].y1


@pytest.mark.parametrize(
    ("name", "day", "steps"), [("fortnight", dt.date(2025, 3, 30), 23), ("autumn clock change", None, 150)]
)
def test_a_day_of_dispatch_runs_from_local_midnight_to_the_next(name, day, steps):
    result = solved(name)
    ax = result.plot.dispatch(day, days=1)
    start, end = (num2date(edge, result.problem.horizon.time.tz) for edge in ax.get_xlim())
    assert [f"{each + dt.timedelta(seconds=1):%H:%M}" for each in (start, end)] == ["00:00", "00:00"]
    load = result.dispatch.loc[str(day or "2025-10-26"), "load_kw"]
    assert len(load) == steps
    assert list(line(ax, "Train load").get_ydata()[:-1]) == list(load)


def test_the_stacks_of_the_dispatch_reach_the_sums_of_their_flows():
    result = solved("no baseline")
    ax, flows = result.plot.dispatch(days=400), result.dispatch
    above = flows[["pv_kw", "wind_kw", "discharge_kw", "import_kw"]].sum(axis=1)
    assert ax.dataLim.y1 == pytest.approx(above.max())
    assert ax.dataLim.y0 == pytest.approx((flows["load_kw"] - above).min())


def test_the_level_starts_where_the_cycle_ends():
    result = solved("fortnight")
    levels = result.plot.dispatch(days=1).figure.axes[1].lines[0].get_ydata()
    assert list(levels) == list(np.roll(result.flows.stored_kwh, 1)[:25])


def test_the_map_follows_the_local_clock():
    result = solved("fortnight")
    cells = result.plot.year_map("load_kw").images[0].get_array()
    assert np.argwhere(cells.mask).tolist() == [[2, 6]]  # 02:00 on 30 March
    assert cells[8, 9] == result.dispatch.loc["2025-04-02 08:00", "load_kw"]

    result = solved("autumn clock change")
    twice = result.dispatch["load_kw"].iloc[[12, 18]]
    assert result.plot.year_map("load_kw").images[0].get_array()[12, 0] == pytest.approx(twice.mean())


def test_the_duration_curve_keeps_both_extremes_of_a_long_horizon():
    result = solved("three years")
    hours, power = line(result.plot.duration(), "This design").get_data()
    assert (power[0], power[-1], hours[-1]) == (result.indicators.peak_after_kw, 0, 1096 * 24)
    assert (np.diff(power) <= 0).all()


def test_the_bars_of_the_costs_add_up_to_both_totals():
    result = solved("fortnight")
    totals = (result.total_cost, result.baseline_cost)
    for bars, total in zip(result.plot.costs().containers, totals, strict=True):
        assert [sum(bars.datavalues[:-1]), bars.datavalues[-1]] == pytest.approx([total, total])


def test_the_cash_flow_ends_at_the_net_present_value_or_the_whole_cost():
    result = solved("fortnight")
    assert line(result.plot.cash_flow(), "Discounted").get_ydata()[-1] == pytest.approx(result.indicators.npv)
    result = solved("no baseline")
    assert line(result.plot.cash_flow(), "Running total").get_ydata()[-1] == pytest.approx(-result.total_cost)


def test_convergence_shows_a_gap_only_where_there_is_a_bound(tmp_path):
    result = hrps.read_result(solved("fortnight").save(tmp_path))
    bounds, gap = result.plot.convergence().figure.axes
    np.testing.assert_array_equal(line(bounds, "Lower bound").get_ydata(), result.history["lower_bound"])
    np.testing.assert_array_equal(line(gap, "Gap").get_ydata(), result.history["gap"])

    (alone,) = solved("no lower bound").plot.convergence().figure.axes
    assert [each.get_label() for each in alone.lines] == ["Best design so far"]


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        ("dispatch", {"start": "2025-04-07"}, 'from "2025-03-24" to "2025-04-06"'),
        ("dispatch", {"start": "soon"}, "start must be a date"),
        ("dispatch", {"days": 0}, "days must be a whole number"),
        ("year_map", {"column": "imports"}, "import_kw"),
        ("costs", {"ax": [1, 2]}, "one Matplotlib Axes"),
    ],
)
def test_bad_arguments_are_refused_before_a_figure_opens(plot, arguments, message):
    with pytest.raises(hrps.InputError, match=message):
        getattr(solved("fortnight").plot, plot)(**arguments)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("ticks", "shown"),
    [
        ([-2500, 0, 2500], ["−2,500", "0", "2,500"]),
        ([0, 2.5e6, 5e6], ["0.0", "2.5M", "5.0M"]),
        ([47_693_000, 47_694_000], ["47.693M", "47.694M"]),
        ([0.1, 0.15000000000000002], ["0.10", "0.15"]),
    ],
)
def test_ticks_have_the_digits_that_tell_them_apart(ticks, shown):
    assert Figures().format_ticks(ticks) == shown


@pytest.mark.parametrize("name", ["fortnight", "no baseline", "users' text", "one round", "datasheet"])
def test_no_two_labels_of_the_convergence_plot_overlap(name):
    figure = Figure(figsize=(4.2, 2.8), layout="constrained")
    solved(name).plot.convergence(ax=figure.add_subplot())
    figure.draw_without_rendering()
    texts = []
    for ax in figure.axes:
        low, high = ax.get_ylim()
        texts += [tick for tick in ax.get_yticklabels() if low <= tick.get_position()[1] <= high]
        texts += [ax.yaxis.label, *ax.texts, *ax.get_legend().get_texts()]
    boxes = [text.get_window_extent() for text in texts]
    assert len(boxes) > 8 and not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_futures_plot_shows_each_saving_and_the_chance_of_a_loss():
    result = solved("datasheet")
    ax = result.plot.futures()
    assert [bar.get_width() for bar in ax.patches] == list(result.futures.loc[["dear", "cheap"], "saving"])
    assert [each.get_text() for each in ax.get_yticklabels()] == ["dear (50%)", "cheap (50%)"]
    assert line(ax, f"Chance of a loss: {(result.futures.saving < 0).mean():.0%}")
    alone = solved("no baseline")
    assert alone.plot.futures().patches[0].get_width() == pytest.approx(alone.total_cost, rel=1e-12)
