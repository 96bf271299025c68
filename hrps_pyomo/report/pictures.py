"""The report's plots, as pictures that live inside the page."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from hrps_pyomo.report import chapters as findings
from hrps_pyomo.report import style
from hrps_pyomo.report.advice import Advice
from hrps_pyomo.report.parts import Parts
from hrps_pyomo.report.plots import ResultPlots
from hrps_pyomo.report.table_plots import plot_ranges
from hrps_pyomo.results.answer import Answer
from hrps_pyomo.results.summary import nothing


def kept(advice: Advice, *, ax: Axes) -> Axes:
    """Each design's saving with foresight, over its futures, and with the controller."""
    ax, result, columns = style.axes(ax), advice.first.answer, advice.columns
    saves = result.baseline_cost is not None
    for place, option in enumerate(columns.values()):
        real = option.cost if option.saving is None else option.saving
        promised = real + (option.shortfall if saves else -option.shortfall)
        bars = [("Foresight", promised, style.SKY), ("Controller", real, style.BLUE)]
        for x, (label, value, colour) in zip((place - 0.2, place + 0.2), bars, strict=True):
            ax.bar(x, value, 0.38, color=colour, label=None if place else label)
        spread = option.answer.futures["saving" if saves else "total_cost"]
        if len(spread) > 1:
            label = "" if place else "Each future"
            ax.plot([place - 0.2] * len(spread), spread, "_-", color=style.INK, lw=1, ms=9, label=label)
    ax.set_xticks(range(len(columns)), list(columns))
    ax.set_xlim(-0.7, len(columns) - 0.3)
    ax.axhline(0, color=style.INK, linewidth=0.6)
    style.measure(ax, "y", _quantity(result))
    style.legend(ax)
    return ax


def tornado(result: Answer, swings: pd.DataFrame, *, ax: Axes) -> Axes:
    """For each factor, bars to each side of the unchanged figure: design fixed above, design free below."""
    ax, centre = style.axes(ax), swings.attrs["centre"]
    places, factors = pd.factorize(swings["factor"])
    for column, shift, alpha in (("fixed", -0.19, 1.0), ("free", 0.19, 0.45)):
        for side, colour in (("low", style.BLUE), ("high", style.VERMILION)):
            own = (swings["side"] == side).to_numpy()
            label = f"{side.capitalize()}er, design {column}"
            widths = np.nan_to_num(swings[column][own] - centre)
            ax.barh(places[own] + shift, widths, 0.36, centre, color=colour, alpha=alpha, label=label)
    changes = swings.groupby("factor")["change"].agg(", ".join)
    ax.set_yticks(range(len(factors)), [f"{factor}\n{changes[factor]}" for factor in factors])
    ax.set_ylim(len(factors) - 0.5, -0.5)
    ax.use_sticky_edges = False
    ax.axvline(centre, color=style.INK, linewidth=1)
    if result.baseline_cost is not None and swings["fixed"].min() < 0:
        ax.axvspan(ax.get_xlim()[0], 0, color=style.GREY, alpha=0.15, linewidth=0, zorder=0, label="A loss")
    style.measure(ax, "x", _quantity(result))
    style.legend(ax)
    return ax


def _quantity(result: Answer) -> str:
    return f"{'Total cost' if result.baseline_cost is None else 'Saving'} ({result.scenario.currency})"


_NARROW, _HALF, _LOW, _WHOLE = (3.7, 3.4), (4.7, 3.2), (9.6, 3.7), (9.6, 5.0)  # inches
# Text stays text, so the browser supplies any script. The salt makes the same result give the same file.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "hrps", "savefig.dpi": 160, "font.size": 11}


class Picture(NamedTuple):
    title: str
    caption: str
    address: str
    wide: bool


def pictures(advice: Advice, parts: Parts) -> dict[str, list[Picture]]:
    """By chapter."""
    result, answer, found = advice.first.answer, advice.subject.answer, parts.documents
    plot, has_baseline = ResultPlots(answer), answer.baseline_cost is not None
    beside = f", beside the same with {nothing(answer)} built." if has_baseline else "."
    balance = (
        "Each year's saving with foresight, less what the equipment costs in that year."
        if has_baseline
        else "What the site pays in each year, for equipment and for energy."
    )
    drawn = {
        "Money": [
            _draw(plot.costs, "Where the money goes", f"Each part of the total cost{beside}"),
            _draw(plot.cash_flow, "Cash flow", balance),
        ],
        "Bill": [_draw(plot.monthly_bill, "The bill by month", "What each month pays to run the site.")],
        "Operation": _operation(answer),
    }
    if advice.first.replayed is not None and advice.first.purchases:
        drawn["Decision"] = [_draw(partial(kept, advice), "Promised and kept", "", _NARROW)]
    if len(answer.futures) > 1:
        size = _LOW[0], 1.2 + 0.25 * min(len(answer.futures), 25)
        drawn["Futures"] = [_draw(plot.futures, "The spread", "The same design, in each future.", size)]
    if "sensitivities" in found:
        swings = partial(tornado, result, findings.swings(result, found["sensitivities"]))
        drawn["Sensitivities"] = [_draw(swings, "What matters most", "The widest bar comes first.", _LOW)]
    if "ranges" in found:
        spans = partial(plot_ranges, findings.spans(result, found["ranges"]))
        drawn["Ranges"] = [_draw(spans, "The ranges", "")]
    closing = "The least possible cost lies between the two lines."
    if result.history["lower_bound"].isna().all():
        closing = "The cost of the best design found, round by round."
    if result.iterations > 1:
        drawn["Proof"] = [_draw(ResultPlots(result).convergence, "The search", closing)]
    return drawn


def _operation(answer: Answer) -> list[Picture]:
    plot = ResultPlots(answer)
    flows = (
        "Above zero is what feeds the substation; below, what it stores, sells or spills. "
        "The difference is the trains' load."
    )
    ranked = "Every step, sorted by its power. Below zero the site exports."
    drawn = [
        _draw(plot.duration, "Power from the grid", ranked),
        *(
            _draw(partial(plot.dispatch, start), title, flows, _WHOLE)
            for title, start in _weeks(answer).items()
        ),
        _draw(plot.year_map, "The grid, day by day", "Each column is one day, from midnight at the bottom."),
    ]
    if answer.indicators.storage_cycles_per_year is not None:
        level = partial(plot.year_map, "stored_kwh")
        drawn.append(_draw(level, "The storage, day by day", "Bright where it is full, dark where empty."))
    return drawn


def _weeks(result: Answer) -> dict[str, Any]:
    """The first days of the weeks that show the design at its two extremes."""
    problem, flows = result.problem, result.flows
    if problem.horizon.days <= 7:
        return {"Every step of the horizon": None}
    daily = np.add.reduceat(flows.import_kw - flows.export_kw, problem.horizon.day_starts[:-1])
    weekly = np.convolve(daily, np.ones(7), mode="valid")
    most, least = int(weekly.argmax()), int(weekly.argmin())
    weeks = {"The week that draws the most from the grid": most}
    if abs(most - least) >= 7:
        weeks["The week that draws the least"] = least
    return {
        title: problem.horizon.time[problem.horizon.day_starts[day]].date() for title, day in weeks.items()
    }


def _draw(plot: Callable[..., Any], title: str, caption: str, size: tuple[float, float] = _HALF) -> Picture:
    """Without pyplot, so that no window opens and a notebook shows nothing."""
    svg = io.BytesIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=size, layout="constrained")
        plot(ax=figure.add_subplot())
        for fill in figure.findobj(PolyCollection):
            fill.set_rasterized(True)  # thousands of corners each
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    address = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return Picture(title, caption, address, size[0] > _HALF[0])
