"""The look that all plots share. It is set on each axes, never in Matplotlib's global settings."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import Formatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from hrps_pyomo.errors import InputError

# Okabe and Ito's palette, whose colours stay apart under the common kinds of colour blindness.
ORANGE, SKY, GREEN, YELLOW = "#E69F00", "#56B4E9", "#009E73", "#F0E442"
BLUE, VERMILION, PURPLE, INK, GREY = "#0072B2", "#D55E00", "#CC79A7", "#222222", "#9A9A9A"
INDIGO, OLIVE, WINE = "#332288", "#999933", "#882255"  # from Paul Tol's muted scheme, for further devices
SEQUENTIAL, DIVERGING = "cividis", "RdBu_r"
SIZE, WIDE = (6.4, 3.8), (9.0, 5.6)  # inches

UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Figures(Formatter):
    """Thousands separators, M for millions, and as many decimals as tell the ticks apart."""

    _scale, _decimals = 1.0, 0

    def set_locs(self, locs: Any) -> None:
        ticks = np.asarray(locs, dtype=float)
        self._scale = 1e6 if np.abs(ticks).max(initial=0) >= 2e6 else 1.0
        shown = ticks / self._scale
        noise = 1e-4 * (np.ptp(shown) if shown.size > 1 else 1.0)
        self._decimals = next((n for n in range(12) if (abs(shown.round(n) - shown) <= noise).all()), 12)

    def __call__(self, x: float, pos: int | None = None) -> str:
        suffix = "M" if self._scale > 1 and x else ""
        return f"{x / self._scale:z,.{self._decimals}f}{suffix}".replace("-", "−")


def brief(value: float) -> str:
    """A number to about three digits, for a label beside a mark."""
    if abs(value) >= 1e6:
        return f"{value / 1e6:,.1f}M".replace("-", "−")
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:z.3g}").replace("-", "−")


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics between two dollar signs."""
    text = UNPRINTABLE.sub(" ", str(text))
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def shortened(name: object, length: int = 24) -> str:
    """A user's name, cut so that it leaves room for the plot."""
    text = " ".join(str(name).split())
    return text if len(text) <= length else text[: length - 1] + "…"


def line_looks() -> Iterator[dict[str, Any]]:
    """Looks for one line after another, which differ in more than colour."""
    pairs = list(zip((BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK), "os^Dv<>", strict=True))
    for dashes in cycle(("-", "--", ":")):
        for colour, marker in pairs:
            yield {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 5}


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The caller's axes, or those of a new pyplot figure, in the shared look."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}. Pass it as ax=...")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize="small")
    ax.set_axisbelow(True)
    return ax


def panels(ax: Axes, heights: Sequence[float]) -> list[Axes]:
    """Divide the room of `ax` among panels with one x axis. It becomes the top one."""
    if (cell := ax.get_subplotspec()) is not None:
        rows = cell.subgridspec(len(heights), 1, height_ratios=heights, hspace=0.06)
        ax.set_subplotspec(rows[0])
        others = [ax.figure.add_subplot(rows[row], sharex=ax) for row in range(1, len(heights))]
    else:
        shares = (np.array(heights) / sum(heights)).tolist()
        top, *boxes = reversed(ax.get_position().splity(*np.cumsum(shares[:0:-1])))
        ax.set_position(top)
        others = [ax.figure.add_axes(box.shrunk(1, 0.9).bounds, sharex=ax) for box in boxes]
    for upper in [ax, *others][:-1]:
        upper.tick_params(labelbottom=False)
    return [ax, *map(axes, others)]


def measure(ax: Axes, side: str, label: str, grid: bool = True) -> None:
    """Make the "x" or "y" side an axis of plain numbers."""
    axis = ax.xaxis if side == "x" else ax.yaxis
    axis.set_label_text(literal(label), fontsize="small")
    axis.set_major_formatter(Figures())
    if grid:
        axis.grid(True, color=GREY, alpha=0.25, linewidth=0.6)


def count(ax: Axes, label: str) -> None:
    """Make x an axis of whole numbers."""
    ax.set_xlabel(label, fontsize="small")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def calendar(ax: Axes, zone: Any = "UTC") -> None:
    """Make x, whose limits are set, an axis of dates on this clock."""
    # Round dates would crowd where a month ends, as on the 31st and the 1st.
    is_weeks = 8 < np.ptp(ax.get_xlim()) < 100
    locator = AutoDateLocator(
        tz=zone, minticks=2, maxticks=max(5, int(_ems(ax) / 6)), interval_multiples=not is_weeks
    )
    days = ["%Y", "%b", "%a %d", "%H:%M", "%H:%M", "%H:%M:%S"]
    starts = ["", "%b\n%Y", "%a %d\n%b", "%a %d", "%H:%M", "%H:%M:%S"]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone, days, None, starts, show_offset=False))


def legend(ax: Axes) -> None:
    """Above the plot, where it hides nothing."""
    if not (labels := ax.get_legend_handles_labels()[1]):
        return
    columns, widths = len(labels), sorted(0.55 * len(label) + 3.4 for label in labels)  # in ems
    while columns > 1 and sum(widths[-columns:]) > _ems(ax):
        columns -= 1
    spacing = {"borderaxespad": 0.2, "borderpad": 0, "columnspacing": 1.2, "handlelength": 1.4}
    look = {"ncols": columns, "frameon": False, "fontsize": "small", **spacing}
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), **look)
    # Matplotlib lifts a title clear of inset axes but not of a legend, so an empty one marks the top.
    inches = 1.3 * mpl.rcParams["font.size"] / 72 * math.ceil(len(labels) / columns)
    top = ax.transAxes + ScaledTranslation(0, inches, ax.figure.dpi_scale_trans)
    marker = ax.inset_axes((0, 1, 1, 1e-6), transform=top)
    marker.set_axis_off()
    marker.set_in_layout(False)


def colour_bar(ax: Axes, picture: Any, label: str) -> None:
    bar = ax.figure.colorbar(picture, ax=ax, format=Figures(), pad=0.02)
    bar.set_label(literal(label), fontsize="small")
    bar.ax.tick_params(color=GREY, labelsize="small")
    bar.ax.spines["outline"].set_visible(False)


def tag(
    ax: Axes, text: str, at: tuple[float, float], shift: tuple[float, float] = (4, 0), **how: Any
) -> None:
    """Small text, `shift` points from a place in the data."""
    style = {"fontsize": "small", "va": "center", **how}
    ax.annotate(literal(text), at, xytext=shift, textcoords="offset points", **style)


def remark(ax: Axes, text: str) -> None:
    """Say in the middle of a plot why it is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", fontsize="small")


def _ems(ax: Axes) -> float:
    """About how wide the plot will be once laid out, in sizes of its small text."""
    return 1.15 * 72 * ax.bbox.width / ax.figure.dpi / (0.833 * mpl.rcParams["font.size"])
