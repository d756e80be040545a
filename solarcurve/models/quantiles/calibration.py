"""The quantile levels that all methods work at, and their calibration."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from solarcurve import tuned
from solarcurve.features.predictors import Predictors
from solarcurve.models.scoring.metrics import pinball_loss
from solarcurve.physics.sun import DAYTIME_ZENITH

# The levels at which every method works. Others are read off between them, so 99 levels cost no more than 3.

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


# Conformalised quantile regression (Romano et al. 2019), for each knot and each sky condition.

CONDITIONS = (*tuned.SKY_CLASSES, "low sun")

_LEAST_UNIT = 0.02  # of clear-sky power, so that a band without width can still be widened
_BAND = np.searchsorted(KNOTS, [0.1, 0.9])


def sky_edges() -> tuple[float, ...]:
    """The k_PV at which each sky class but the first begins."""
    return tuple(tuned.SKY_CLASSES.values())[1:]


def sky_conditions(predictors: Predictors, edges: Sequence[float]) -> np.ndarray:
    """Each row's position in CONDITIONS, by the chain's k_PV."""
    by_cloud = np.digitize(predictors.physics_kw / predictors.power_clear_kw, edges)
    return np.where(predictors.solar_zenith < DAYTIME_ZENITH, by_cloud, len(CONDITIONS) - 1)


def fit_shifts(at_knots: np.ndarray, predictors: Predictors, power_kw: np.ndarray) -> np.ndarray:
    """How far to move each knot (columns) in each sky condition (rows), in widths of the 80% band."""
    condition, unit = sky_conditions(predictors, sky_edges()), _unit(at_knots, predictors)
    shifts = np.zeros((len(CONDITIONS), len(KNOTS)))
    for number in np.unique(condition):
        rows = condition == number
        trust = tuned.weight_of_evidence(len(np.unique(predictors.day[rows])), tuned.BAND_DAYS)
        scores = (power_kw[rows, None] - at_knots[rows]) / unit[rows]
        shape = (at_knots[rows] / unit[rows]).mean(axis=0)
        shifts[number] = [_shift(scores[:, at], shape - shape[at], knot, trust) for at, knot in enumerate(KNOTS)]
    # A past bias need not last, so the median stays, and a bias counts in full only in the far tails.
    shifts -= shifts[:, [MEDIAN]] * (1 - np.abs(2 * KNOTS - 1))
    # Width that the folds did not need may be needed in the next season, so narrowing counts by half.
    return np.where(shifts * (KNOTS - 0.5) > 0, shifts, shifts / 2)


def _shift(scores: np.ndarray, claimed: np.ndarray, level: float, trust: float) -> float:
    """The quantile of a mixture: of the `scores` seen, and of those that the band itself claims at its knots.

    So few days widen a band that misses more readily than they narrow one that had nothing to cover.
    """
    tried = np.sort(np.r_[scores, claimed])
    seen = np.searchsorted(np.sort(scores), tried, side="right") / len(scores)
    below = trust * seen + (1 - trust) * np.interp(tried, claimed, KNOTS, left=0, right=1)
    return float(np.interp(level, below, tried))


def apply_shifts(
    shifts: np.ndarray, edges: Sequence[float], at_knots: np.ndarray, predictors: Predictors, ceiling_kw: float
) -> np.ndarray:
    return bounded(at_knots + shifts[sky_conditions(predictors, edges)] * _unit(at_knots, predictors), ceiling_kw)


def _unit(at_knots: np.ndarray, predictors: Predictors) -> np.ndarray:
    return np.diff(at_knots[:, _BAND]) + _LEAST_UNIT * predictors.power_clear_kw[:, None]
