"""Charts, described once and drawn as SVG."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import tzinfo
from typing import ClassVar

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from numpy.typing import ArrayLike
from PIL import Image, ImageColor

# Axes, and where their ticks go.

_MOST_TICKS = 7
# The calendar unit, how many of them lie between ticks, and the label.
_DATE_STEPS = (
    *(("D", count, "{0.day} {0:%b}") for count in (1, 2, 7, 14)),
    *(("M", count, "{0:%b} ’{0:%y}") for count in (1, 2, 3, 6)),
    *(("Y", count, "{0:%Y}") for count in (1, 2, 5, 10, 50)),
)


@dataclass(frozen=True)
class Axis:
    """What is left open follows from the data. NumPy datetime64 values make a date axis."""

    label: str = ""
    low: float | None = None
    high: float | None = None
    step: float | None = None  # between ticks
    names: Sequence[str] = ()  # categories, which lie at 0, 1, 2, ...
    zone: tzinfo | None = None  # the clock on which Matplotlib shows times, which are given in UTC


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    def share(self, values: ArrayLike) -> np.ndarray:
        """Positions along the axis: 0 at its low end and 1 at its high end."""
        return (as_numbers(values) - self.low) / (self.high - self.low)


def as_numbers(values: ArrayLike) -> np.ndarray:
    """Floats; dates become days since 1970."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return (array - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    return array.astype(float, copy=False)


def fit_scale(axis: Axis, low: float, high: float, dates: bool = False) -> Scale:
    """The scale for data that runs from `low` to `high`."""
    if axis.names:
        return Scale(-0.5, len(axis.names) - 0.5, list(enumerate(axis.names)))
    low, high = low if axis.low is None else axis.low, high if axis.high is None else axis.high
    if high - low <= 1e-9 * abs(low):
        high = low + (1 if dates else abs(low) or 1)
    if dates:
        return Scale(low, high, _date_ticks(low, high))
    step = axis.step or _round_step((high - low) / (_MOST_TICKS - 1))
    low = -_extend(-low, step) if axis.low is None else low
    high = _extend(high, step) if axis.high is None else high
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    values = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return Scale(low, high, [(value, f"{value:z,.{decimals}f}".replace("-", "−")) for value in values])


def _extend(end: float, step: float) -> float:
    """Up to the next tick if that is near, and otherwise just enough to keep the data off the edge."""
    tick = step * math.ceil(end / step - 1e-9)
    return tick if tick - end < 0.6 * step else end + 0.15 * step


def _round_step(least: float) -> float:
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least * (1 - 1e-9))


def _date_ticks(low: float, high: float) -> list[tuple[float, str]]:
    days = np.arange(math.ceil(low), math.floor(high) + 1).astype("datetime64[D]")
    for unit, count, label in _DATE_STEPS:
        periods = days.astype(f"datetime64[{unit}]")
        ticks = days[(periods == days) & (periods.astype(np.int64) % count == 0)]
        if len(ticks) < _MOST_TICKS:
            return [(float(as_numbers(tick)), label.format(pd.Timestamp(tick))) for tick in ticks]
    return []


# What a chart can show. Each mark draws itself in a square of SIDE units, which the page stretches to fit.

SIDE = 2000
# Blue and orange stay apart for colour-blind readers, and all differ in lightness for print.
INK, BLUE, ORANGE, GREY, GREEN, PURPLE = "#1d2733", "#2166ac", "#e08a1e", "#a9b3be", "#2a9d8f", "#8e5ea2"
PALE_BLUE, PALE_ORANGE, PALE_GREY, SLATE = "#6fa0d2", "#efbf80", "#ccd4dc", "#5a6776"
_DOT_CELLS = 110
_SHARP_PIXELS = 720


@dataclass(frozen=True)
class Mark:
    x: ArrayLike
    y: ArrayLike
    _: KW_ONLY
    label: str = ""  # puts the mark in the legend
    colour: str = BLUE
    swatch: ClassVar[str] = "block"

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        """The x and y values that the axes must hold."""
        return self.x, self.y

    def draw(self, x: Scale, y: Scale) -> Markup:
        raise NotImplementedError


@dataclass(frozen=True)
class Line(Mark):
    """A NaN breaks the line."""

    width: float = 1.8
    dashed: bool = False
    swatch: ClassVar[str] = "line"

    def draw(self, x: Scale, y: Scale) -> Markup:
        points = _place(x, y, self.x, self.y)
        # The closing h0 turns a lone point into a dot.
        path = "".join(f"M{_join(points[run])}h0" for run in _finite_runs(points))
        return Markup('<path d="{}" stroke="{}" stroke-width="{}" stroke-dasharray="{}"/>').format(
            path, self.colour, self.width, "4 5" if self.dashed else "none"
        )


@dataclass(frozen=True)
class Band(Mark):
    """The area from `y` up to `high`."""

    high: ArrayLike
    swatch: ClassVar[str] = "band"

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return self.x, np.concatenate([as_numbers(self.y), as_numbers(self.high)])

    def draw(self, x: Scale, y: Scale) -> Markup:
        low, high = _place(x, y, self.x, self.y), _place(x, y, self.x, self.high)
        path = "".join(f"M{_join(low[run])} {_join(high[run][::-1])}z" for run in _finite_runs(low + high))
        return Markup('<path d="{}" fill="{}" fill-opacity=".18"/>').format(path, self.colour)


@dataclass(frozen=True)
class Bars(Mark):
    """Bars from zero, centred on `x + offset`."""

    width: ArrayLike = 0.8
    offset: float = 0.0

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return np.concatenate(self._edges()), np.append(as_numbers(self.y), 0)

    def draw(self, x: Scale, y: Scale) -> Markup:
        left, right = self._edges()
        corners = np.hstack([_place(x, y, left, np.zeros(len(left))), _place(x, y, right, self.y)])
        corners = corners[np.isfinite(corners).all(axis=1)].astype(int)
        path = "".join(f"M{start} {base}V{top}H{end}V{base}z" for start, base, end, top in corners.tolist())
        return Markup('<path d="{}" fill="{}"/>').format(path, self.colour)

    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        middles, half = as_numbers(self.x) + self.offset, as_numbers(self.width) / 2
        return middles - half, middles + half


@dataclass(frozen=True)
class Dots(Mark):
    """A scatter of any number of points: one dot stands for all in its cell of a fine grid, darker for more."""

    size: float | None = None  # in pixels; by default larger for few points
    swatch: ClassVar[str] = "dot"

    def draw(self, x: Scale, y: Scale) -> Markup:
        points = _place(x, y, self.x, self.y)
        points = points[((points >= 0) & (points <= SIDE)).all(axis=1)]
        column, row = (points * (_DOT_CELLS / (SIDE + 1))).astype(int).T
        cells = column * _DOT_CELLS + row
        counts, chosen = np.bincount(cells, minlength=_DOT_CELLS**2), np.zeros(_DOT_CELLS**2, dtype=int)
        chosen[cells] = np.arange(len(cells))
        shown, counts = points[chosen[counts > 0]].astype(int), counts[counts > 0]
        few = len(points) < 400
        opacities = (0.7,) if few else (0.22, 0.38, 0.55, 0.75, 0.95)
        shades = (np.log(counts) / np.log(counts.max(initial=8) + 1) * len(opacities)).astype(int)
        return Markup().join(
            Markup('<path d="{}" stroke="{}" stroke-width="{}" stroke-opacity="{}"/>').format(
                "".join(f"M{across} {down}h0" for across, down in shown[shades == shade].tolist()),
                self.colour,
                self.size or (5.5 if few else 3.4),
                opacity,
            )
            for shade, opacity in enumerate(opacities)
        )


@dataclass(frozen=True)
class Cells(Mark):
    """A heat map between the two `x` and the two `y`. `cells` index into `palette`; their first row is the lowest."""

    cells: np.ndarray
    palette: Sequence[str]

    def draw(self, x: Scale, y: Scale) -> Markup:
        # PDF viewers blur a small image as they stretch it.
        rows, columns = (max(1, _SHARP_PIXELS // count) for count in self.cells.shape)
        pixels = self.cells[::-1].astype(np.uint8).repeat(rows, axis=0).repeat(columns, axis=1)
        image, encoded = Image.fromarray(pixels), io.BytesIO()
        image.putpalette([channel for colour in self.palette for channel in ImageColor.getrgb(colour)])
        image.save(encoded, "png")
        (left, bottom), (right, top) = _place(x, y, self.x, self.y)
        return Markup(
            '<image x="{}" y="{}" width="{}" height="{}" preserveAspectRatio="none" href="data:image/png;base64,{}"/>'
        ).format(left, top, right - left, bottom - top, base64.b64encode(encoded.getvalue()).decode("ascii"))


def side_by_side(positions: np.ndarray, series: dict, colours: tuple[str, ...], room: float = 0.8) -> list[Mark]:
    width = room / len(series)
    return [
        Bars(positions, values, width, (at + 0.5) * width - room / 2, label=label, colour=colours[at])
        for at, (label, values) in enumerate(series.items())
    ]


def binned(x: ArrayLike, y: ArrayLike, level: float, fewest: int = 50) -> tuple[pd.Series, pd.Series]:
    """A quantile of y in equal bins of x, without the bins that hold too few rows to show one."""
    table = pd.DataFrame({"x": x, "y": y}).dropna()
    bins = int(np.clip(np.sqrt(len(table)) / 2, 3, 20))
    groups = table.groupby(np.floor(table["x"] * bins / (table["x"].max() * 1.001 or 1)))
    filled = groups.size() >= min(fewest, len(table) // (2 * bins))
    return groups["x"].median()[filled], groups["y"].quantile(level)[filled]


def _place(x: Scale, y: Scale, across: ArrayLike, up: ArrayLike) -> np.ndarray:
    points = np.column_stack([x.share(across), 1 - y.share(up)])
    return np.rint(np.clip(points, -100, 100) * SIDE)


def _finite_runs(points: np.ndarray) -> list[slice]:
    changes = np.flatnonzero(np.diff(np.isfinite(points).all(axis=1), prepend=False, append=False))
    return [slice(start, end) for start, end in changes.reshape(-1, 2)]


def _join(points: np.ndarray) -> str:
    return " ".join(map(str, points.astype(int).ravel().tolist()))


# A chart: marks on two axes, with a title, a legend and a caption.

_LONGEST_LABEL = 16  # characters; a longer one ends in an ellipsis
_TEMPLATES = Environment(
    loader=PackageLoader("solarcurve.reports"),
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
