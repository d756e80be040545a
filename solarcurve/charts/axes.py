"""Axes, and where their ticks go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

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
