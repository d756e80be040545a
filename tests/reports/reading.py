"""Reading values back from a plot, and from a notebook's table."""

import html
import re

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.lines import Line2D


def drawn(result, *arguments):
    """The axes, and by label the points of each mark, as rows of x and y. Dates are days since 1970."""
    ax = Figure().subplots()
    assert result.plot(*arguments, ax=ax) is ax
    return ax, {label: _points(mark) for mark, label in zip(*ax.get_legend_handles_labels(), strict=True)}


def _points(mark):
    if isinstance(mark, Line2D):
        return mark.get_xydata()
    if isinstance(mark, BarContainer):
        return np.array([(bar.get_center()[0], bar.get_height()) for bar in mark])
    if isinstance(mark, PathCollection):
        return np.ma.filled(mark.get_offsets(), np.nan)
    return np.concatenate([path.vertices for path in mark.get_paths()])


def cells(result):
    """Each row's other cells by its first."""
    rows = re.findall("<tr>(.*?)</tr>", result._repr_html_())
    texts = ([html.unescape(cell) for cell in re.findall("<t[hd].*?>(.*?)</t[hd]>", row)] for row in rows)
    return {first.strip(): others for first, *others in texts}
