"""A chart on Matplotlib's axes. This is the only module that imports Matplotlib, and it does so when first used."""

from datetime import UTC
from typing import TYPE_CHECKING, Any

import numpy as np

from solarcurve.errors import SolarcurveError
from solarcurve.reports.charts import PALE_GREY, Axis, Band, Bars, Cells, Chart, Dots, Line, Mark

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis as DrawnAxis

_POINTS_PER_PIXEL = 0.75
_INCHES = (8, 4.2)
_LEGEND_COLUMNS = 4
# For ticks that are years, months, days, hours, minutes and seconds apart. Each day names its month.
_DATE_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%Y", "%d %b %Y", "%d %b %Y"],
}


def plot_chart(chart: Chart, ax: "Axes | None") -> "Axes":
    """Draw on `ax`, or on a new figure. The caption is left out."""
    ax = _new_axes() if ax is None else ax
    for mark in chart.marks:
        _plot_mark(mark, ax)
    _label_axis(chart.x, ax.xaxis, chart.has_dates)
    _label_axis(chart.y, ax.yaxis, False)
    # With auto=None, the limits still grow with whatever the caller adds.
    ax.set_xlim(chart.x.low, chart.x.high, auto=None)
    ax.set_ylim(chart.y.low, chart.y.high, auto=None)
    legend_rows = _add_legend(chart, ax)
    ax.set_title(_literal(chart.title), loc="left", pad=8 + 14 * legend_rows)
    return ax


def _new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError:
        fix = "Add it with `pip install matplotlib`, or `pip install '.[plot]'` in the solarcurve checkout."
        raise SolarcurveError(f"Plots need Matplotlib. {fix}") from None
    _, ax = pyplot.subplots(figsize=_INCHES, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=PALE_GREY, linewidth=0.5)
    ax.set_axisbelow(True)
    return ax


def _plot_mark(mark: Mark, ax: "Axes") -> None:
    from matplotlib.colors import ListedColormap

    x, y = np.asarray(mark.x), np.asarray(mark.y, dtype=float)
    style: dict[str, Any] = {"color": mark.colour, "label": _literal(mark.label)}
    match mark:
        case Line():
            ax.plot(x, y, linewidth=mark.width * _POINTS_PER_PIXEL, linestyle="--" if mark.dashed else "-", **style)
        case Band():
            ax.fill_between(x, y, np.asarray(mark.high, dtype=float), alpha=0.18, linewidth=0, **style)
        case Bars():
            ax.bar(_across(x, ax) + mark.offset, y, mark.width, **style)
        case Dots():
            size, opacity = (5.5, 0.7) if len(x) < 400 else (3.8, 0.4)
            area = ((mark.size or size) * _POINTS_PER_PIXEL) ** 2
            ax.scatter(x, y, area, alpha=opacity, linewidths=0, rasterized=len(x) > 5000, **style)
        case Cells():
            colours = ListedColormap(mark.palette)(mark.cells.astype(int))
            ax.imshow(colours, extent=(*_across(x, ax), *y), origin="lower", aspect="auto", interpolation="nearest")
            ax.grid(False)


def _across(x: np.ndarray, ax: "Axes") -> np.ndarray:
    """As numbers on the axis, where a day is 1."""
    ax.xaxis.update_units(x)
    return np.asarray(ax.convert_xunits(x))


def _label_axis(axis: Axis, drawn: "DrawnAxis", has_dates: bool) -> None:
    from matplotlib import dates, ticker

    drawn.set_label_text(_literal(axis.label))
    if axis.names:
        drawn.set_ticks(range(len(axis.names)), list(map(_literal, axis.names)))
    elif has_dates:
        drawn.set_major_locator(locator := dates.AutoDateLocator(axis.zone or UTC, minticks=4, maxticks=10))
        drawn.set_major_formatter(dates.ConciseDateFormatter(locator, axis.zone or UTC, **_DATE_FORMATS))
    elif axis.step:
        drawn.set_major_locator(ticker.MultipleLocator(axis.step))


def _add_legend(chart: Chart, ax: "Axes") -> int:
    """Above the plot, where it hides nothing. Returns how many rows it has."""
    from matplotlib.patches import Patch

    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    entries |= {_literal(label): Patch(color=colour) for label, colour in chart.key}
    if entries:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "columnspacing": 1.2}
        ax.legend(entries.values(), entries.keys(), ncols=_LEGEND_COLUMNS, frameon=False, fontsize="small", **place)
    return -(-len(entries) // _LEGEND_COLUMNS)


def _literal(text: str) -> str:
    """Matplotlib reads $...$ as a formula, and leaves a label that starts with an underscore out of the legend."""
    from matplotlib import rcParams

    text = f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text
