"""Predictors from the weather around a row. They never reach beyond its solar day."""

from collections.abc import Mapping, Sequence
from typing import Literal, get_args

import numpy as np
import pandas as pd

Context = Literal["full", "past", "none"]
CONTEXTS = get_args(Context)

_HOUR = 3600
_DAY = 24 * _HOUR
# Seconds before and after the row that each window covers.
_WINDOWS: dict[str, dict[str, tuple[int, int]]] = {
    "full": {
        "1h": (_HOUR // 2, _HOUR // 2),
        "3h": (3 * _HOUR // 2, 3 * _HOUR // 2),
        "7h": (7 * _HOUR // 2, 7 * _HOUR // 2),
        "day": (_DAY, _DAY),
        "before": (_HOUR, 0),
        "after": (0, _HOUR),
    },
    "past": {"1h": (_HOUR, 0), "3h": (3 * _HOUR, 0), "7h": (7 * _HOUR, 0), "day": (_DAY, 0)},
    "none": {},
}
_ONE_SIDED = ("before", "after")
_TREND = {"earlier": (3 * _HOUR, 0), "later": (0, 3 * _HOUR)}
_CHAIN_WINDOWS = ("3h", "7h")
_OTHER_WEATHER_WINDOWS = ("3h", "day")
_FAINT = 20.0  # W/m²
_LEAST_COVER = 0.3
_SHORT_DAY = 10 * _HOUR


class Days:
    """Rows in time order, laid out with one line per solar day, so that no sum runs from one day into the next."""

    def __init__(self, seconds: np.ndarray, day: np.ndarray, step_seconds: float) -> None:
        self.step_seconds = step_seconds
        self._clock = seconds + 2 * _DAY * day  # pulls the days apart, out of any window's reach
        _, firsts, line, lengths = np.unique(day, return_index=True, return_inverse=True, return_counts=True)
        self._shape = len(firsts), lengths.max(initial=0) + 1
        self._shift = line * self._shape[1] - firsts[line]
        self._places = np.arange(len(day)) + self._shift + 1
        self._windows: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def running_sums(self, terms: np.ndarray) -> np.ndarray:
        """One for each term (first axis)."""
        laid_out = np.zeros((len(terms), *self._shape))
        laid_out.reshape(len(terms), -1)[:, self._places] = terms
        return laid_out.cumsum(axis=2).reshape(len(terms), -1)

    def window(self, before: int, after: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the two places in a running sum whose difference is the sum over its window."""
        if (before, after) not in self._windows:
            first = np.searchsorted(self._clock, self._clock - before, side="left")
            last = np.searchsorted(self._clock, self._clock + after, side="right")
            self._windows[before, after] = first + self._shift, last + self._shift
        return self._windows[before, after]


def _window_means(
    days: Days, values: np.ndarray, weight: np.ndarray, windows: Mapping[str, tuple[np.ndarray, np.ndarray, float]]
) -> dict[str, np.ndarray]:
    """Weighted means; NaN where too few rows are given to speak for the window."""
    running = days.running_sums(np.where(np.isfinite(values), [np.ones(len(values)), weight, values * weight], 0))
    means = {}
    for name, (first, last, fewest_rows) in windows.items():
        counts, weights, sums = running.take(last, axis=1) - running.take(first, axis=1)
        means[name] = sums / np.where(counts >= fewest_rows, weights, np.nan)
    return means


def _windows(context: Context, days: Days) -> dict[str, tuple[np.ndarray, np.ndarray, float]]:
    windows = {}
    for name, (before, after) in _WINDOWS[context].items():
        fewest_rows = max(2.0, _LEAST_COVER * min(before + after, _SHORT_DAY) / days.step_seconds)
        windows[name] = (*days.window(before, after), fewest_rows)
    return windows


def sky_context(context: Context, days: Days, clearsky_index: np.ndarray, weight: np.ndarray) -> dict[str, np.ndarray]:
    """Weighted mean and spread of the clear-sky index in each window."""
    windows = _windows(context, days)
    means = _window_means(days, clearsky_index, weight, windows)
    columns = {f"clearsky_index_mean_{name}": mean.astype(np.float32) for name, mean in means.items()}
    for name, square in _window_means(days, clearsky_index**2, weight, windows).items():
        if name not in _ONE_SIDED:
            columns[f"clearsky_index_spread_{name}"] = np.sqrt((square - means[name] ** 2).clip(0), dtype=np.float32)
    # Trees cannot subtract, so they get the differences that show passing cloud and a clock that is a little off.
    if "3h" in means:
        columns["clearsky_index_anomaly"] = (clearsky_index - means["3h"]).astype(np.float32)
    if "after" in means:
        columns["clearsky_index_trend"] = (means["after"] - means["before"]).astype(np.float32)
    return columns


def weather_context(
    context: Context, days: Days, weather: Mapping[str, np.ndarray], weight: np.ndarray, infix: str = "mean"
) -> dict[str, np.ndarray]:
    """The weighted mean of each column in the longer windows."""
    if not weather:
        return {}
    windows = {name: it for name, it in _windows(context, days).items() if name in _OTHER_WEATHER_WINDOWS}
    return {
        f"{column}_{infix}_{name}": mean.astype(np.float32)
        for column, values in weather.items()
        for name, mean in _window_means(days, values, weight, windows).items()
    }


def trends(context: Context, days: Days, weather: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each column's mean over the next three hours less that over the last three. Forecasts come early or late."""
    if context != "full":
        return {}
    sides = {name: (*days.window(*reach), 1.0) for name, reach in _TREND.items()}
    means = {name: _window_means(days, values, np.ones(len(values)), sides) for name, values in weather.items()}
    return {f"{name}_trend_3h": (it["later"] - it["earlier"]).astype(np.float32) for name, it in means.items()}


def chain_context(context: Context, days: Days, k_chain: np.ndarray, weight: np.ndarray) -> dict[str, np.ndarray]:
    """How far the chain's k_PV stands from its mean over the hours around it."""
    windows = {name: it for name, it in _windows(context, days).items() if name in _CHAIN_WINDOWS}
    means = _window_means(days, k_chain, weight, windows)
    return {f"k_chain_anomaly_{name}": (k_chain - mean).astype(np.float32) for name, mean in means.items()}


def neighbour_context(
    neighbours: Sequence[np.ndarray], ghi: np.ndarray, ghi_clear: np.ndarray
) -> dict[str, np.ndarray]:
    """How the clear-sky index at other points stands to the plant's own. Forecasts misplace their clouds."""
    if not neighbours:
        return {}
    excess = pd.DataFrame(np.column_stack(neighbours) - ghi[:, None]).div(ghi_clear + _FAINT, axis=0)
    return {
        "neighbours_excess": excess.mean(axis=1).to_numpy(),
        "neighbours_spread": excess.std(axis=1, ddof=0).to_numpy(),
    }


def tells_the_season(name: str) -> bool:
    """Whether a predictor can serve as a calendar: a mean of temperature or the like, or the gain from tilting."""
    return name == "k_transposition" or ("_mean_" in name and not name.startswith("clearsky_index_"))
