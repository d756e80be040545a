"""The levels at which every method works. Others are read off between them, so 99 levels cost no more than 3."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from solarcurve.models.scoring.metrics import pinball_loss

KNOTS = np.array([0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995])
MEDIAN = len(KNOTS) // 2
SHARES = np.diff(np.r_[0, (KNOTS[1:] + KNOTS[:-1]) / 2, 1])
"""The probability that each knot stands for."""
KNOT_COLUMNS = [f"at {knot:g}" for knot in KNOTS]


def at_levels(at_knots: np.ndarray, levels: ArrayLike) -> np.ndarray:
    """Quantiles at any levels. They run straight on normal probability paper, also beyond the outer knots."""
    known, wanted = ndtri(KNOTS), ndtri(levels)
    below = (np.searchsorted(known, wanted, side="right") - 1).clip(0, len(KNOTS) - 2)
    along = (wanted - known[below]) / np.diff(known)[below]
    quantiles = at_knots[:, below] + along * np.diff(at_knots)[:, below]
    return np.maximum.accumulate(quantiles, axis=1)  # rounding must not make two levels cross


def at_own_levels(at_knots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles at levels that differ by row. They stay within the outer knots."""
    position = np.interp(levels, KNOTS, np.arange(len(KNOTS)))
    below = position.astype(int).clip(max=len(KNOTS) - 2)
    low, high = (np.take_along_axis(at_knots, side, axis=1) for side in (below, below + 1))
    return low + (position - below) * (high - low)


def bounded(quantiles: np.ndarray, ceiling_kw: float | None) -> np.ndarray:
    """In order and within the plant's range. Sorting never worsens the fit (Chernozhukov et al. 2010)."""
    return np.sort(quantiles, axis=1).clip(0, ceiling_kw)


def variance(at_knots: np.ndarray) -> np.ndarray:
    return (at_knots - (at_knots @ SHARES)[:, None]) ** 2 @ SHARES


def knot_loss(at_knots: np.ndarray, observed: np.ndarray) -> float:
    """The pinball loss, averaged over all levels from 0 to 1."""
    return float(pinball_loss(observed[:, None] - at_knots, KNOTS).mean(axis=0) @ SHARES)
