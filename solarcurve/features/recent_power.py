"""Predictors from a curve's latest errors. Each looks only backward from one reading, the anchor.

Times are in hours, and power is per unit of capacity.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

LEVEL_WINDOWS = (336.0, 72.0, 24.0)  # hours in which a reading's weight falls to 1/e
_CLOUD_WINDOW = 2.0
_SHORTEST_WINDOW, _SHARE_OF_STEP = 0.1, 0.4
_FAINT = 0.03  # a window with no more power than this throughout says little
_LOWEST_LEVEL = 0.1
_SHARE_OF_CLEAR = 0.3  # errors grow with the expected power, and on dark days with what a clear sky would give
_LONGEST_RUN = 300  # windows, over which a weight still fits into a float


@dataclass(frozen=True)
class Track:
    """What the curve alone expects of some sunlit rows."""

    hours: np.ndarray  # the middle of each row
    expected: np.ndarray
    clear: np.ndarray
    lasting: np.ndarray  # the share of the variance that stems from an unknown level, such as snow
    quantiles: np.ndarray  # a column per level; there may be none

    @classmethod
    def of(cls, seconds: np.ndarray, table: np.ndarray, capacity_kw: float) -> Self:
        """From the columns power, clear-sky power and, if there are any, lasting and the quantiles."""
        lasting = np.nan_to_num(table[:, 2]) if table.shape[1] > 2 else np.zeros(len(table))
        power = table / capacity_kw
        return cls(seconds / 3600, power[:, 0], power[:, 1], lasting, power[:, 3:])

    def __len__(self) -> int:
        return len(self.hours)

    def select(self, rows: np.ndarray) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Readings:
    """Measured power beside what was expected, in time order."""

    track: Track
    power: np.ndarray
    lasts: np.ndarray  # the hours that each stands for
    step: float  # of the curve's training

    @property
    def shortest_window(self) -> float:
        return max(_SHORTEST_WINDOW, _SHARE_OF_STEP * self.step)

    @cached_property
    def sums(self) -> dict[float, np.ndarray]:
        """For each window, the fading sums of measured, expected and clear-sky energy up to each reading."""
        energy = np.column_stack([self.power, self.track.expected, self.track.clear]) * self.lasts[:, None]
        windows = (self.shortest_window, _CLOUD_WINDOW, *LEVEL_WINDOWS)
        return {window: _fading_sums(self.track.hours, energy, window) for window in windows}

    def surprise(self, window: float, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change of `level` that a window asks for, and its size against the noise, up to a factor."""
        measured, expected, clear = self.sums[window].T
        excess, ratio = measured - level * expected, measured / (expected + 1e-3)
        variance = (expected + _SHARE_OF_CLEAR * clear + 1e-3) * np.maximum([level, ratio], _LOWEST_LEVEL).prod(axis=0)
        return excess / (expected + 0.05 * clear + 1e-3), np.abs(excess) / np.sqrt(variance)

    def predictors(self, rows: Track, anchor: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Changes to each row's power that its anchor suggests, once the expected power is scaled by `level`."""
        expected, columns = level * rows.expected, []
        for window in (self.shortest_window, _CLOUD_WINDOW, LEVEL_WINDOWS[0]):
            measured, due, clear = self.sums[window][anchor].T
            due, faint = level * due, _FAINT * max(self.step, min(window, _CLOUD_WINDOW), window / 4)
            columns.append((measured - due) / (clear + faint) * rows.clear)  # the error in k_PV stays
            columns.append(((measured - due) / (due + faint)).clip(-1, 1) * expected)  # the relative error stays
            if window <= _CLOUD_WINDOW:
                columns.append((measured * rows.clear - clear * expected) / (clear + faint))  # k_PV itself stays
        return np.column_stack(columns)

    def persistence(self, rows: Track, anchor: np.ndarray) -> np.ndarray:
        """Smart persistence: the latest k_PV goes on. The further ahead, the longer the time that it is taken over."""
        age = rows.hours - self.track.hours[anchor]
        sums = [self.sums[window][anchor] for window in (self.shortest_window, _CLOUD_WINDOW, LEVEL_WINDOWS[-1])]
        measured, _, clear = np.choose(np.digitize(age, (2, 6), right=True)[:, None], sums).T
        return measured / clear * rows.clear


def _fading_sums(hours: np.ndarray, values: np.ndarray, window: float) -> np.ndarray:
    sums, carried, last = np.empty_like(values), 0.0, -np.inf
    firsts = np.flatnonzero(np.diff(hours // (_LONGEST_RUN * window), prepend=-np.inf))
    for first, end in zip(firsts, [*firsts[1:], len(hours)], strict=False):
        growth = np.exp((hours[first:end] - hours[first]) / window)[:, None]
        before = carried * np.exp((last - hours[first]) / window)
        sums[first:end] = (np.cumsum(values[first:end] * growth, axis=0) + before) / growth
        carried, last = sums[end - 1], hours[end - 1]
    return sums
