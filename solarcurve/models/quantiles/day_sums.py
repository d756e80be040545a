"""Quantiles of a day's energy.

Adding up the rows' quantiles would assume that they all err together. Their errors partly cancel, so that sum is drawn
toward the day's mean, by as much as one correlation between any two rows of a day implies. Errors that last, such as
snow or a drift in the plant's level, do not cancel.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from solarcurve import tuned
from solarcurve.models.quantiles.knots import KNOTS, MEDIAN, SHARES, knot_loss, variance

_DRIFT_DAYS = 30
_CORRELATIONS = np.linspace(0, 1, 51)


@dataclass(frozen=True)
class DaySums:
    days: np.ndarray
    together: np.ndarray  # days by knots: the sum of the rows' quantiles
    apart: np.ndarray  # the sum's variance if rows are independent, as a share of that if they err together

    @classmethod
    def of(cls, at_knots: np.ndarray, day: np.ndarray, lasting: np.ndarray | float = 0.0) -> Self:
        """From rows in time order. The `lasting` share of a row's variance is common to its whole day."""
        days, firsts = np.unique(day, return_index=True)
        spread = np.sqrt(variance(at_knots)) + 1e-12
        own, common = np.add.reduceat((1 - lasting) * spread**2, firsts), np.add.reduceat(lasting**0.5 * spread, firsts)
        apart = (own + common**2) / np.add.reduceat(spread, firsts) ** 2
        return cls(days, np.add.reduceat(at_knots, firsts), apart)

    def at_knots(self, correlation: float, drift: float = 0.0) -> np.ndarray:
        """`drift` is the standard deviation of the plant's level, as a share of it."""
        mean = (self.together @ SHARES)[:, None]
        sums = mean + np.sqrt(correlation + (1 - correlation) * self.apart)[:, None] * (self.together - mean)
        median = sums[:, [MEDIAN]]
        return median + np.sign(KNOTS - 0.5) * np.hypot(sums - median, drift * mean * ndtri(KNOTS))


def fit_correlation(at_knots: np.ndarray, day: np.ndarray, power_kw: np.ndarray) -> float:
    """The correlation with the least pinball loss on the days' sums."""
    sums = DaySums.of(at_knots, day)
    measured = np.bincount(np.searchsorted(sums.days, day), power_kw)
    best = min(_CORRELATIONS, key=lambda correlation: knot_loss(sums.at_knots(correlation), measured))
    return float(np.average([best, tuned.USUAL_DAY_CORRELATION], weights=[len(measured), tuned.USUAL_CORRELATION_DAYS]))


def fit_drift(at_knots: np.ndarray, day: np.ndarray, power_kw: np.ndarray) -> float:
    """How far a month's days are typically off together, beyond what their own scatter would give."""
    _, of_row = np.unique(day, return_inverse=True)
    expected = np.bincount(of_row, at_knots @ SHARES)
    error, month = np.bincount(of_row, power_kw) - expected, np.arange(len(expected)) // _DRIFT_DAYS
    together = (np.bincount(month, error) ** 2).sum() - error @ error
    share = np.sqrt(max(together, 0) / max((np.bincount(month, expected) ** 2).sum(), 1e-12))
    return float(np.hypot(share, tuned.LEAST_DRIFT))
