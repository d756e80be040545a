"""What a chart can show. Each mark draws itself in a square of SIDE units, which the page stretches to fit."""

import base64
import io
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from markupsafe import Markup
from numpy.typing import ArrayLike
from PIL import Image, ImageColor

from solarcurve.charts.axes import Scale, as_numbers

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
