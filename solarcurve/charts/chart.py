"""A chart: marks on two axes, with a title, a legend and a caption."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import ArrayLike

from solarcurve.charts.axes import Axis, Scale, as_numbers, fit_scale
from solarcurve.charts.marks import SIDE, Mark

_LONGEST_LABEL = 16  # characters; a longer one ends in an ellipsis
_TEMPLATES = Environment(
    loader=PackageLoader("solarcurve.charts", ""),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Chart:
    """Write `{{ chart }}` in a template to draw it. Its marks stretch with the page, and its text does not."""

    title: str
    marks: Sequence[Mark]
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    caption: str = ""
    height: int = 220  # of the plot, in CSS pixels
    key: Sequence[tuple[str, str]] = ()  # further legend entries, as label and colour

    @property
    def has_dates(self) -> bool:
        return any(np.asarray(mark.x).dtype.kind == "M" for mark in self.marks)

    def __html__(self) -> str:
        extents = [mark.extent() for mark in self.marks]
        x = fit_scale(self.x, *_range([across for across, _ in extents]), self.has_dates)
        y = fit_scale(self.y, *_range([up for _, up in extents]))
        legend = {mark.label: (mark.colour, mark.swatch) for mark in self.marks if mark.label}
        widths = [min(len(text), _LONGEST_LABEL) + 1 for _, text in x.ticks] or [0]
        return _TEMPLATES.get_template("chart.html").render(
            chart=self,
            side=SIDE,
            shapes=[mark.draw(x, y) for mark in self.marks],
            x_ticks=_space_ticks(x, widths),
            needed=sum(sorted(widths)[-2:]) / 2,  # between the middles of the two widest labels
            y_ticks=[(f"{100 - 100 * y.share(value):.2f}%", text) for value, text in y.ticks],
            margins=(max(5, widths[0] / 2, *(len(text) + 1 for _, text in y.ticks)), max(2.5, widths[-1] / 2)),
            legend=legend | {label: (colour, "block") for label, colour in self.key},
        )


def _space_ticks(x: Scale, widths: list[int]) -> list[tuple[str, str, int, str]]:
    """Position, label, width and room. Every 2nd, 4th, ... tick has 2, 4, ... gaps of room, so labels thin evenly."""
    shares = x.share([value for value, _ in x.ticks])
    rooms = np.diff(shares).min(initial=1) * np.gcd(np.arange(len(shares)), 1024)
    return [(f"{shares[at]:.2%}", text, widths[at], f"{rooms[at]:.2%}") for at, (_, text) in enumerate(x.ticks)]


def _range(extents: list[ArrayLike]) -> tuple[float, float]:
    finite = [values[np.isfinite(values)] for values in map(as_numbers, extents)]
    ends = [float(end) for values in finite if values.size for end in (values.min(), values.max())] or [0.0]
    return min(ends), max(ends)
