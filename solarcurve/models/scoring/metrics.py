"""Scores of point predictions and of quantiles. An error is predicted minus observed; rows with a NaN are dropped.

Quantiles come as an array of rows by levels, with the levels in rising order.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solarcurve import tuned

PHYSICS = "physics"  # the model that skill is measured against


def score(predicted: ArrayLike, observed: ArrayLike, capacity_kw: float | None = None) -> dict[str, float]:
    """RMSE, MAE and MBE (with a capacity, also as `*_percent` of it), R², Pearson's r, MAPE [%] and the row count.

    R² is the Nash-Sutcliffe efficiency, which can be negative. MAPE leaves out observations of zero.
    A score that the rows do not define is NaN.
    """
    predicted, observed = np.asarray(predicted, dtype=float), np.asarray(observed, dtype=float)
    known = np.isfinite(predicted) & np.isfinite(observed)
    predicted, observed = predicted[known], observed[known]
    error = predicted - observed
    squared_error = _mean(error**2)
    scores = {"rmse": math.sqrt(squared_error), "mae": _mean(np.abs(error)), "mbe": _mean(error)}
    if capacity_kw is not None:
        scores |= {f"{name}_percent": 100 * ratio(value, capacity_kw) for name, value in scores.items()}
    covariance = _mean((predicted - _mean(predicted)) * (observed - _mean(observed)))
    variance = _variance(observed)
    return scores | {
        "r2": 1 - ratio(squared_error, variance),
        "r": ratio(covariance, math.sqrt(variance * _variance(predicted))),
        "mape": 100 * _mean(np.abs(error[observed != 0] / observed[observed != 0])),
        "n": len(error),
    }


def ratio(part: float, whole: float) -> float:
    """`part / whole`, or NaN unless the whole is positive."""
    return float(part / whole) if whole > 0 else math.nan


def sky_class(clearsky_index: ArrayLike) -> np.ndarray:
    """The position in `tuned.SKY_CLASSES` of each clear-sky index, of irradiance or of power."""
    return np.digitize(np.asarray(clearsky_index), list(tuned.SKY_CLASSES.values())[1:])


def k_pv_of(power_kw: np.ndarray, clear_sky_kw: np.ndarray) -> np.ndarray:
    """Power over clear-sky power, and NaN where a clear sky gives none."""
    return power_kw / np.where(clear_sky_kw > 0, clear_sky_kw, np.nan)


def quantile_name(level: float) -> str:
    """The column that holds a level, such as q0.05."""
    return f"q{level:.15g}"


def pinball(quantiles: ArrayLike, observed: ArrayLike, levels: ArrayLike) -> float:
    """The pinball loss, averaged over rows and levels."""
    return _mean(pinball_by_row(*_known_rows(quantiles, observed), levels))


def pinball_by_row(quantiles: np.ndarray, observed: np.ndarray, levels: ArrayLike) -> np.ndarray:
    return pinball_loss(observed[:, None] - quantiles, np.asarray(levels)).mean(axis=1)


def pinball_loss(excess: Any, levels: Any) -> Any:
    """The loss of each observation's excess over its quantile (Koenker & Bassett 1978), on arrays or tensors."""
    return levels * excess - excess.clip(None, 0)


def crps(quantiles: ArrayLike, observed: ArrayLike, levels: ArrayLike) -> float:
    """The mean continuous ranked probability score. For a single quantile it equals the MAE.

    It is exact for the distribution whose quantiles run straight between the levels and stay flat beyond them.
    """
    return _mean(crps_by_row(*_known_rows(quantiles, observed), levels))


def crps_by_row(quantiles: np.ndarray, observed: np.ndarray, levels: ArrayLike) -> np.ndarray:
    """Twice the integral of the pinball loss over all levels, taken one straight piece at a time."""
    knots = np.concatenate([[0.0], np.asarray(levels, dtype=float), [1.0]])
    last = quantiles.shape[1] - 1
    total = np.zeros(len(observed))
    end = observed - quantiles[:, 0]
    for piece in range(last + 2):
        low, high = knots[piece], knots[piece + 1]
        start, end = end, observed - quantiles[:, min(piece, last)]
        weighted_excess = (start * (2 * low + high) + end * (low + 2 * high)) / 6
        shortfall = np.maximum(-start, 0) + np.maximum(-end, 0)
        share_short = np.divide(shortfall, np.abs(start) + np.abs(end), out=np.zeros_like(total), where=shortfall > 0)
        total += (high - low) * (weighted_excess + share_short * shortfall / 2)
    return 2 * total


def coverage(low: ArrayLike, high: ArrayLike, observed: ArrayLike) -> float:
    """The share of observations inside the band, its edges included."""
    band, observed = _known_rows(np.column_stack([low, high]), observed)
    return _mean((band[:, 0] <= observed) & (observed <= band[:, 1]))


def width(low: ArrayLike, high: ArrayLike) -> float:
    """The band's mean width."""
    widths = np.asarray(high, dtype=float) - np.asarray(low, dtype=float)
    return _mean(widths[np.isfinite(widths)])


def pit(quantiles: ArrayLike, observed: ArrayLike, levels: ArrayLike) -> np.ndarray:
    """The PIT histogram: the share of observations below the first level, between each two, and above the last.

    An observation that equals several quantiles, as at zero or the inverter limit, is spread evenly over the levels
    that it could have. Calibrated quantiles thus give each bin its own width, without drawing random numbers.
    """
    quantiles, observed = _known_rows(quantiles, observed)
    edges = np.concatenate([[0.0], np.asarray(levels, dtype=float), [1.0]])
    bins = len(edges) - 1
    if not len(observed):
        return np.full(bins, np.nan)
    first, last = (quantiles < observed[:, None]).sum(axis=1), (quantiles <= observed[:, None]).sum(axis=1)
    density = 1 / (edges[last + 1] - edges[first])
    steps = np.bincount(first, density, bins + 1) - np.bincount(last + 1, density, bins + 1)
    return np.maximum(np.cumsum(steps)[:bins], 0) * np.diff(edges) / len(observed)


def _known_rows(quantiles: ArrayLike, observed: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    quantiles, observed = np.asarray(quantiles, dtype=float), np.asarray(observed, dtype=float)
    quantiles = quantiles[:, None] if quantiles.ndim == 1 else quantiles
    known = np.isfinite(quantiles).all(axis=1) & np.isfinite(observed)
    return (quantiles, observed) if known.all() else (quantiles[known], observed[known])


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else math.nan


def _variance(values: np.ndarray) -> float:
    """Exactly zero for a constant series, whatever the rounding of its mean."""
    return float(values.var()) if values.size and np.ptp(values) > 0 else 0.0
